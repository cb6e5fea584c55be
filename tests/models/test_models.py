"""Parameters, priors, and use inside other people's PyMC models."""

import numpy as np
import pymc as pm
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import PYTHON_MODE, model_from

import likelihoods as lk
from likelihoods._prior import parse_prior
from likelihoods.interface import from_spec, to_spec


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: lk.Moolgavkar(rates=[0.1, -1]), r"rates\[1\] must be a positive number"),
        (lambda: lk.Moolgavkar(rates=[0.1, np.nan]), r"rates\[1\]"),
        (lambda: lk.Moolgavkar(), "give stages"),
        (lambda: lk.Moolgavkar(stages=2.5), "whole number"),
        (lambda: lk.Moolgavkar(stages=10**6), "from 1 to 100"),
        (lambda: lk.Moolgavkar([1, 2], stages=3), "needs 3 entries"),
        (lambda: lk.ArmitageDoll(stagse=3), "'stagse'. Did you mean 'stages'"),
        (lambda: lk.ArmitageDoll(rate="fast"), "rate must be"),
        (lambda: lk.ArmitageDoll(rate=lk.Prior("Normal", mu=0, sigma=1)), "allows other values"),
        (lambda: lk.ArmitageDoll(stages=3).logsf(1), "no value for rate"),
        (lambda: lk.ArmitageDoll(3, 0.1).logsf([1, np.nan]), "NaN"),
        (lambda: lk.AnyCell(3, cells=2), "must be a Lifetime"),
        (lambda: lk.Prior("Lognormal", mu=0, sigma=1), "Did you mean 'LogNormal'"),
        (lambda: lk.Prior("LogNormal", mu=0, sd=1), r"takes \(mu, sigma\)"),
        (lambda: lk.Prior("LogNormal", mu=0, sigma=-1), "sigma .* positive"),
        (lambda: parse_prior("__import__('os').getcwd()"), "Cannot read the prior"),
        (lambda: parse_prior("LogNormal(mu=len('ab'), sigma=1)"), "Cannot read the prior"),
    ],
)
def test_bad_models_get_one_clear_message(make, message):
    with pytest.raises(lk.InputError, match=message):
        make()


@given(
    st.text(max_size=40)
    | st.from_regex(r"(LogNormal|Beta|Uniform)\(((mu|sigma|alpha|lower|upper|self|family)=[-\d.ej]{0,6},?){0,3}\)")
)
def test_the_prior_parser_gives_a_prior_or_a_message(text):
    try:
        assert isinstance(parse_prior(text), lk.Prior)
    except lk.InputError as error:
        assert str(error)


def test_ties_survive_printing_and_json():
    shared, alike = (lk.Prior("LogNormal", mu=-5, sigma=1) for _ in range(2))
    model = lk.Moolgavkar([shared, alike, shared, None, 0.5])
    for twin in (model_from(repr(model)), from_spec(to_spec(model))):
        assert twin == model and twin.rates[0] is twin.rates[2] is not twin.rates[1]
    assert repr(lk.Moolgavkar(stages=6, cells=1e8)) == "Moolgavkar(stages=6, cells=1e8)"


def test_moolgavkar_matches_its_definition():
    rng, rates = np.random.default_rng(0), np.array([0.01, 0.05, 0.05])
    earliest = (rng.standard_exponential((3000, 20, 3)) / rates).sum(axis=2).min(axis=1)
    assert stats.kstest(earliest, lambda t: np.exp(lk.Moolgavkar(rates, cells=20).logcdf(t))).pvalue > 0.01


def test_armitage_doll_is_the_slow_limit():
    assert lk.Moolgavkar([1e-9, 4e-9], 1e15).logsf(50) == pytest.approx(
        lk.ArmitageDoll(2, 2e-9, 1e15).logsf(50), rel=1e-6
    )


def test_distribution_with_censoring_keeps_the_far_tail():
    with pm.Model() as model:
        life = lk.Moolgavkar(pm.LogNormal("rates", shape=2))
        life.distribution("t", observed=[1.0, 2.0])
        pm.Censored("c", life.dist(), lower=0.5, upper=3000.0, observed=[0.5, 1.0, 3000.0])
    found = model.compile_logp(model.observed_RVs, mode=PYTHON_MODE)({"rates_log__": np.zeros(2)})
    erlang = stats.gamma(2)
    assert found == pytest.approx(erlang.logpdf([1, 2, 1]).sum() + erlang.logcdf(0.5) + np.log(3001) - 3000)


def test_distribution_draws_with_a_parameter_for_each_row():
    life = lk.ArmitageDoll(1, pm.math.constant(np.array([1.0, 100.0])))
    with pytest.raises(lk.InputError, match="needs numbers"):
        life.rvs(3)
    sample = pm.draw(life.dist(shape=(4000, 2)), random_seed=1, mode=PYTHON_MODE)
    np.testing.assert_allclose(sample.mean(axis=0), [1, 0.01], rtol=0.06)
