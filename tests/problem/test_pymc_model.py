"""`fit.idata` and `fit.pymc_model` work together in PyMC and ArviZ."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
from kinds import DESIGNS, simulated
from support import fit

import likelihoods as lk

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
FAST = {"progressbar": False, "compile_kwargs": {"mode": "FAST_COMPILE"}}


def agrees(result):
    model, idata = result.pymc_model, result.idata.isel(draw=slice(25))
    assert {each.name for each in model.free_RVs + model.deterministics} == set(idata["posterior"].data_vars)
    (name,) = idata["log_likelihood"].data_vars
    with np.errstate(all="ignore"):
        theirs = pm.compute_log_likelihood(idata, model=model, extend_inferencedata=False, **FAST)
        drawn = pm.sample_posterior_predictive(idata, model=model, random_seed=0, **FAST)["posterior_predictive"][name]
    np.testing.assert_allclose(theirs[name], idata["log_likelihood"][name], rtol=1e-7, atol=1e-9)
    ours = result.idata["posterior_predictive"][name]
    assert drawn.sum("row").median() == pytest.approx(float(ours.sum("row").median()), rel=0.1)


@pytest.mark.parametrize("kind", DESIGNS)
def test_every_kind_of_table(kind):
    agrees(result := fit(DESIGNS[kind][1], simulated(kind), draws=200))
    assert np.isfinite(az.loo(result.idata).elpd)
    if kind not in ("event-times", "repair-log"):
        (chances,) = az.loo_pit(result.idata).data_vars.values()
        assert 0.25 < chances.mean() < 0.75
        assert az.plot_ppc_interval(result.idata).viz and az.plot_ppc_dist(result.idata, kind="ecdf").viz


def test_effects_with_priors_of_different_widths():
    agrees(fit(lk.Weibull(), "rats", vary={"scale": "rx + litter"}, draws=100))
    agrees(fit(lk.ArmitageDoll(), "italian-bladder", vary={"rate": "period + I(period ** 2)"}, draws=100))


def test_a_list_with_a_tie_a_number_and_priors_of_different_families():
    tie = lk.Prior("Uniform", lower=0, upper=0.1)
    agrees(
        fit(lk.Moolgavkar([tie, tie, 0.5, lk.Prior("Gamma", alpha=2, beta=100), None]), "italian-bladder", draws=100)
    )
