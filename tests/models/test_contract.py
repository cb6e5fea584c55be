"""What every exported model promises. New models are discovered, and need no test code here."""

import copy
import inspect
import json
import pickle
from functools import cache
from itertools import pairwise

import numpy as np
import pytensor.tensor as pt
import pytest
from examples import examples_of
from scipy import integrate, stats
from support import PYTHON_MODE, differences, freed, gradients, model_from

import likelihoods as lk
from likelihoods.interface import exported_models, from_spec, to_spec
from likelihoods.radiation.dose_response import DoseResponse

MODELS = [model for kind in exported_models().values() for model in examples_of(kind)]
LIFETIMES = [model for model in MODELS if isinstance(model, lk.Lifetime)]
DISCRETE = [model for model in LIFETIMES if model.is_discrete]
LIFETIMES = [model for model in LIFETIMES if not model.is_discrete]
every_model = pytest.mark.parametrize("model", MODELS, ids=lambda model: repr(model)[:70])
every_lifetime = pytest.mark.parametrize("model", LIFETIMES, ids=lambda model: repr(model)[:70])
every_copy = pytest.mark.parametrize(
    "copied", [copy.deepcopy, lambda value: pickle.loads(pickle.dumps(value))], ids=["deepcopy", "pickle"]
)


@cache
def draws(model):
    return model.rvs(3000, np.random.default_rng(1))


def typical_times(model):
    return np.quantile(draws(model)[np.isfinite(draws(model))], [0.05, 0.5, 0.95], method="nearest")


@every_model
def test_json_and_printing_round_trip(model):
    assert from_spec(json.loads(json.dumps(to_spec(model)))) == model
    assert model_from(repr(model)).parameter_values() == model.parameter_values()


@every_model
@every_copy
def test_copies_keep_values_and_ties(model, copied):
    assert copied(model) == model and copied(model).parameter_values() == model.parameter_values()
    tie, paths = lk.Prior(), [leaf.path for leaf in model.walk_leaves()]
    free = model.with_values({path: lk.Prior() if n == 1 else tie for n, path in enumerate(paths)})
    twin, twins_tie = copied((free, tie))
    assert twin == free and twins_tie is not tie
    assert [leaf.value is twins_tie for leaf in twin.walk_leaves()] == [n != 1 for n in range(len(paths))]


@every_copy
def test_priors_and_exposures_are_copied(copied):
    prior, exposure = lk.Prior("Gamma", mu=2, sigma=1), lk.Exposure([2, 4], 0.5, fractions=2)
    assert copied(prior).key == prior.key
    np.testing.assert_equal(vars(copied(exposure)), vars(exposure))


@every_model
def test_derived_quantities_come_back_alike_from_arrays_and_variables(model):
    at, make = freed(model)
    u = np.array([-0.5, 2.0])
    for _, node in make(pt.as_tensor(at)).walk_nodes():
        for derived in node.fitting_hints.derived().values():
            np.testing.assert_allclose(derived.back(pt.as_tensor(u)).eval(mode=PYTHON_MODE), derived.back(u))


@every_model
def test_is_immutable_and_documented(model):
    with pytest.raises(AttributeError, match="immutable"):
        setattr(model, next(iter(model.declared_fields)), 1.0)
    assert model.__doc__ and all(field.about for field in model.declared_fields.values())
    members = inspect.getmembers(type(model), lambda member: callable(member) or isinstance(member, property))
    assert not [name for name, member in members if not name.startswith("_") and not inspect.getdoc(member)]
    for leaf in model.walk_leaves():
        leaf.parameter.accept_one(leaf.parameter.default_prior(leaf.owner, 50.0), "default prior")


@every_lifetime
def test_density_integrates_to_the_cdf(model):
    low, _, high = typical_times(model)
    edges = np.union1d(np.geomspace(low, high, 41), getattr(model, "cuts", []))
    area = sum(integrate.fixed_quad(lambda t: np.exp(model.logpdf(t)), a, b, n=12)[0] for a, b in pairwise(edges))
    assert area == pytest.approx(np.exp(model.logcdf(high)) - np.exp(model.logcdf(low)), rel=1e-6)


@every_lifetime
def test_curves_agree(model):
    t = typical_times(model)
    np.testing.assert_allclose(np.exp(model.logcdf(t)) + np.exp(model.logsf(t)), 1, rtol=1e-12)
    np.testing.assert_allclose(np.log(model.hazard(t)), model.logpdf(t) - model.logsf(t), atol=1e-10)
    np.testing.assert_allclose(model.cumulative_hazard(t), -model.logsf(t), rtol=1e-12)
    assert np.shape(model.logsf(t[1])) == () and model.logsf(t.reshape(3, 1)).shape == (3, 1)


@every_lifetime
def test_draws_follow_the_cdf_and_the_moments(model):
    sample = draws(model)
    ever, ended = np.exp(model.logcdf(np.inf)), np.isfinite(sample)
    assert stats.kstest(sample[ended], lambda t: np.exp(model.logcdf(t)) / ever).pvalue > 1e-3
    if ever < 1:
        assert stats.binomtest(ended.sum(), len(sample), ever).pvalue > 1e-3 and model.mean() == np.inf
        return
    assert abs(sample.mean() - model.mean()) < 4 * np.sqrt(model.variance() / len(sample))
    assert model.variance() == pytest.approx(sample.var(), rel=0.3)


@every_lifetime
@pytest.mark.parametrize("method", ["logpdf", "logcdf", "logsf"])
def test_gradients(model, method):
    at, make = freed(model)
    at, t = np.append(at, 1.0), typical_times(model)

    def total(x):
        return getattr(make(x), method)(t * x[-1]).sum()

    wanted = differences(total, at) * at
    for found in gradients(total, at):
        np.testing.assert_allclose(found * at, wanted, rtol=1e-5, atol=1e-6 * np.abs(wanted).max())


@every_lifetime
def test_tails_are_finite_and_the_ends_are_right(model):
    low, _, high = typical_times(model)
    t = np.array([low * 1e-4, min(high * 20, 0.999 * getattr(model, "limit", np.inf))])
    assert np.isfinite([model.logpdf(t), model.logcdf(t), model.logsf(t)]).all()
    never = model.logsf(1e6) if isinstance(model, lk.Susceptible | lk.Senescence) else -np.inf
    assert list(model.logsf([-1, 0, np.inf])) == pytest.approx([0, 0, never])
    assert list(model.logcdf([-1, 0, np.inf])) == pytest.approx([-np.inf, -np.inf, np.log(-np.expm1(never))])
    assert not np.isnan(model.logpdf(0.0))
    at, make = freed(model)
    for found in gradients(lambda x: make(x).logsf(np.array([0.0, *t])).sum(), at):
        assert np.isfinite(found).all()


@pytest.mark.parametrize("model", DISCRETE, ids=repr)
def test_discrete_lifetimes(model):
    k, sample = np.arange(200.0), draws(model)
    mass = np.exp(model.logpdf(k))
    np.testing.assert_allclose(np.cumsum(mass), np.exp(model.logcdf(k + 0.5)), atol=1e-13)
    np.testing.assert_allclose(np.exp(model.logcdf(k)) + np.exp(model.logsf(k)), 1)
    assert (model.mean(), model.variance()) == pytest.approx((mass @ k, mass @ k**2 - (mass @ k) ** 2))
    assert np.abs(np.mean(sample[:, None] <= k, axis=0) - np.cumsum(mass)).max() < 0.03
    at, make = freed(model)
    for found in gradients(lambda x: make(x).logsf(1.0) + make(x).logcdf(7.0) + make(x).mean(), at):
        np.testing.assert_allclose(
            found, differences(lambda x: make(x).logsf(1.0) + make(x).logcdf(7.0) + make(x).mean(), at), rtol=1e-7
        )


@pytest.mark.parametrize("model", [model for model in MODELS if isinstance(model, DoseResponse)], ids=repr)
@pytest.mark.parametrize("schedule", [(), (0.7,), (np.inf, 5), (2.0, [1, 2, 3, 30], 1.5)], ids=str)
def test_dose_responses(model, schedule):
    exposure = lk.Exposure([0, 1e-3, 4, 300], *schedule)
    values = model.log_survival(exposure)
    assert values[0] == 0 and np.isfinite(values).all() and (values[1:] < 0).all() and (np.diff(values) <= 0).all()
    at, make = freed(model)

    def total(x):
        return (make(x).log_survival(exposure) / np.append(1, values[1:])).sum()

    for found in gradients(total, at):
        np.testing.assert_allclose(found * at, differences(total, at) * at, rtol=1e-6, atol=1e-9)
