"""Maximum-likelihood intervals of curves, plans and contrasts, against profile limits that are found in other ways."""

import pickle

import numpy as np
import pandas as pd
import pytensor
import pytest
from scipy import optimize, stats
from support import PYTHON_MODE, case, fit, quiet

import infer
import likelihoods as lk
from infer.estimation import output_limits
from infer.estimation.dose_curves import of_fit
from infer.problem.conditions import grid_for
from infer.results.idata import estimate_of
from likelihoods.kernels import jit

CHI2 = stats.chi2.ppf(0.95, 1)


@pytest.fixture(scope="module")
def no_beta():
    dose = np.repeat([0.0, 1, 2, 3, 4], 2)
    colonies = np.round(150 * np.exp(-0.5 * dose + 0.01 * dose**2))
    data = pd.DataFrame({"dose": dose, "seeded": 500, "colonies": colonies})
    return data, fit(lk.LinearQuadratic(), data, method="mle", noise="poisson")


@pytest.fixture(scope="module")
def small_alpha():
    data = pd.read_csv(case("conclusions/small_alpha.csv"))
    return data, fit(lk.LinearQuadratic(), data, method="mle", noise="poisson")


def colony_log_likelihood(data, alpha, beta):
    """Poisson's, for each alpha and beta, with the plating at its best. Experiments at the same doses may share one."""
    dose, colonies = data.dose.to_numpy(), data.colonies.to_numpy()
    shape = np.exp(-np.outer(alpha, dose) - np.outer(beta, dose**2))
    return np.log(shape / shape.sum(axis=1, keepdims=True)) @ colonies


def region(data, most_alpha, most_beta):
    """Every alpha and beta of a fine grid whose deviance is within the 95% threshold."""
    grid = np.meshgrid(np.linspace(0, most_alpha, 801), np.linspace(0, most_beta, 801))
    alpha, beta = (axis.ravel() for axis in grid)
    heights = colony_log_likelihood(data, alpha, beta)
    inside = 2 * (heights.max() - heights) < CHI2
    return alpha[inside], beta[inside]


def constrained_limits(log_likelihood, quantity, start, bounds=None):
    """The least and greatest value of a quantity within the 95% threshold, by SciPy's constrained optimiser."""
    best = optimize.minimize(lambda x: -log_likelihood(x), start, method="Nelder-Mead", bounds=bounds, tol=1e-8)
    inside = {"type": "ineq", "fun": lambda x: log_likelihood(x) + best.fun + CHI2 / 2}

    def extreme(sign):
        found = optimize.minimize(lambda x: sign * quantity(x), best.x, bounds=bounds, constraints=inside, tol=1e-10)
        assert inside["fun"](found.x) > -1e-4
        return quantity(found.x)

    return [extreme(1), extreme(-1)]


def assert_effects_are_the_grids(predicted, alpha, beta):
    dose = predicted.dose.to_numpy()
    effects = np.outer(alpha, dose) + np.outer(beta, dose**2)
    tolerance = 0.01 * np.ptp(effects, axis=0)
    assert np.all(np.abs(-np.log(predicted.survival_upper) - effects.min(axis=0)) <= tolerance)
    assert np.all(np.abs(-np.log(predicted.survival_lower) - effects.max(axis=0)) <= tolerance)


def test_a_beta_of_zero_is_not_taken_for_known(no_beta):
    data, result = no_beta
    assert result.summary().bounded["beta"] == "above"
    alpha, beta = region(data, 0.6, 0.04)
    bed = quiet(infer.plan, result, lk.Exposure(60, fractions=20)).loc["BED"]
    assert (bed.lower, bed.upper) == pytest.approx((60, 60 * (1 + 3 * (beta / alpha).max())), rel=0.003)
    for dose in (0.5, 2, 8, 12):
        assert_effects_are_the_grids(quiet(result.predict, dose=dose), alpha, beta)


def test_limits_of_survival_fall_with_dose(small_alpha):
    data, result = small_alpha
    predicted = quiet(result.predict, dose=np.linspace(0, 10, 201))
    assert_effects_are_the_grids(predicted, *region(data, 0.1, 0.06))
    assert np.all(np.diff(predicted[["survival_lower", "survival_upper"]], axis=0) < 0)
    assert list(predicted.loc[0, ["survival_lower", "survival_upper"]]) == [1, 1]


def test_bed_has_no_upper_limit_if_alpha_may_be_zero(small_alpha):
    data, result = small_alpha
    alpha, beta = region(data, 0.1, 0.06)
    planned = quiet(infer.plan, result, lk.Exposure(60, fractions=30))
    assert alpha.min() == 0 and planned.upper["BED"] == np.inf
    assert planned.lower["BED"] == pytest.approx(60 * (1 + 2 / (alpha / beta).max()), rel=0.005)
    assert list(planned.loc["EQD2"]) == pytest.approx([60, 60, 60])


def test_the_same_holds_with_a_fitted_dispersion():
    result = fit(lk.LinearQuadratic(), case("conclusions/small_alpha.csv"), method="mle")
    predicted = quiet(result.predict, dose=[0.05, 0.5, 2, 6])
    assert np.all(np.diff(predicted[["survival_lower", "survival_upper"]], axis=0) < 0)
    at_2_gy = list(predicted.loc[2, ["survival_lower", "survival_upper"]])
    assert at_2_gy == pytest.approx(list(result.summary().loc["SF2", ["lower", "upper"]]), abs=5e-4)
    planned = quiet(infer.plan, result, lk.Exposure(60, fractions=30))
    least_bed = 60 * (1 + 2 / result.summary().upper["alpha_over_beta"])
    assert list(planned.loc["BED", ["lower", "upper"]]) == pytest.approx([least_bed, np.inf], rel=0.005)


def test_a_plan_for_tumour_control():
    data = pd.read_csv(case("conclusions/tcp_bed.csv"))
    result = fit(lk.LinearQuadratic(), data, method="mle")
    planned = quiet(infer.plan, result, lk.Exposure(66, fractions=33), control=0.9)[["lower", "upper"]]
    dose, fractions, tumours, controlled = data.to_numpy(float).T

    def effect(x, dose, fractions):  # x holds 10 alpha, 100 beta and the log of the clonogens
        return x[0] / 10 * dose + x[1] / 100 * dose**2 / fractions

    def log_likelihood(x):
        control = (-np.expm1(-effect(x, dose, fractions))) ** np.exp(x[2])
        return stats.binom.logpmf(controlled, tumours, control).sum()

    def limits(quantity):
        return constrained_limits(log_likelihood, quantity, [0.7, 0.1, 3.7], [(0.4, 1), (0, 0.6), (2, 5)])

    def effect_needed(x):
        return -np.log1p(-(0.9 ** np.exp(-x[2])))

    def dose_needed(x):
        return optimize.brentq(lambda dose: effect(x, dose, 33) - effect_needed(x), 1, 1000)

    assert planned.lower["BED"] >= 66
    assert list(planned.loc["BED"]) == pytest.approx(limits(lambda x: effect(x, 66, 33) / x[0] * 10), rel=1e-3)
    assert list(planned.loc["dose_needed"]) == pytest.approx(limits(dose_needed), rel=1e-3)
    assert list(planned.loc["fractions_needed"]) == list(np.ceil(limits(lambda x: effect_needed(x) / effect(x, 2, 1))))


@pytest.mark.parametrize("name, unit", [("small", 1), ("large", 1e5)])
def test_a_prediction_at_a_covariate_of_any_scale(name, unit):
    data = pd.read_csv(case(f"conclusions/covariate_{name}.csv"))
    row = fit(lk.Weibull(), data, vary={"scale": "x"}, method="mle").predict(50, x=65 * unit).iloc[0]
    time, event, offset = data.time.to_numpy(), data.event.to_numpy(), (data.x.to_numpy() / unit - 65) / 50

    def log_likelihood(x):  # x holds the log cumulative hazard that is asked for, the log shape, and a slope
        log_cumulative = x[0] + np.exp(x[1]) * np.log(time / 50) + x[2] * offset
        return np.sum(event * (x[1] + log_cumulative) - np.exp(log_cumulative))

    wanted = constrained_limits(log_likelihood, lambda x: np.exp(-np.exp(x[0])), [-1, 0.5, 0.1])
    assert [row.survival_lower, row.survival_upper] == pytest.approx(wanted, abs=2e-4)


def test_a_model_that_needs_quadrature():
    """Two gamma steps with one rate take a gamma time, but the model finds that by convolution."""
    time = np.random.default_rng(0).gamma(5, 2, 25)
    rate = lk.Prior()
    model = lk.InOrder(lk.Gamma(rate=rate), lk.Gamma(shape=1.5, rate=rate))
    predicted = quiet(fit(model, {"time": time, "event": 1}, method="mle").predict, np.linspace(4, 20, 60))

    def gamma(x):
        return {"a": 1.5 + np.exp(x[0]), "scale": np.exp(x[1])}

    for _, row in predicted.iloc[[0, 17, 45]].iterrows():
        wanted = constrained_limits(
            lambda x: stats.gamma.logpdf(time, **gamma(x)).sum(),
            lambda x, at=row.time: stats.gamma.sf(at, **gamma(x)),
            [1, 1],
        )
        assert [row.survival_lower, row.survival_upper] == pytest.approx(wanted, abs=0.01 * np.ptp(wanted))


def test_a_model_that_the_engine_cannot_run(monkeypatch):
    compile_function = pytensor.function
    monkeypatch.setattr(jit, "obstacle", lambda: "a reason")
    # Numba would take far longer to compile these graphs than Python takes to run them.
    monkeypatch.setattr(pytensor, "function", lambda *args, **kw: compile_function(*args, **kw | {"mode": PYTHON_MODE}))
    time = np.array([1.0, 2, 4, 7, 11])
    result = fit(lk.Exponential(), {"time": time, "event": 1}, method="mle")
    assert result.analysis.estimate.coordinates.obstacle
    row = result.predict(3).iloc[0]
    wanted = constrained_limits(
        lambda x: 5 * x[0] - np.exp(x[0]) * time.sum(), lambda x: np.exp(-3 * np.exp(x[0])), [-1]
    )
    assert [row.survival_lower, row.survival_upper] == pytest.approx(wanted, rel=1e-3)


def test_outputs_that_are_constant_infinite_or_undefined(no_beta):
    result = no_beta[1]
    estimate = result.analysis.estimate
    position = estimate.problem.slot_names.index("alpha")
    alpha = result.summary().loc["alpha"]
    cliff = (alpha.estimate + alpha.upper) / 2

    def evaluate(theta):
        value = theta[:, position]
        constants = [np.full(len(theta), constant) for constant in (2.0, np.inf, np.nan)]
        return [*constants, np.where(value < cliff, value, np.inf), np.where(value < cliff, value, np.nan)]

    spreads = estimate.spreads_of(evaluate, [np.positive] * 5)
    wanted = [[2, 2], [np.inf, np.inf], [np.nan, np.nan], [alpha.lower, np.inf], [alpha.lower, cliff]]
    np.testing.assert_allclose([[spread.lower, spread.upper] for spread in spreads], wanted, rtol=0.01)


@pytest.mark.parametrize("rays, tolerance", [(500, 0.01), (0, 0.06)])
def test_outputs_beyond_the_budget_for_searches(monkeypatch, rays, tolerance):
    """Each group's rate rests on its own events alone, so its profile is that of a Poisson count."""
    counts = np.arange(30, 42)
    group = np.repeat([f"g{count}" for count in counts], counts)
    result = fit(lk.Exponential(), {"time": 1.0, "event": 1, "group": group}, vary={"rate": "group"}, method="mle")
    monkeypatch.setattr(output_limits, "_MOST_SEARCHES", 4)
    monkeypatch.setattr(output_limits, "_MOST_RAYS", rays)
    predicted = quiet(result.predict, 1, group=list(np.unique(group)))
    for count, row in zip(counts, predicted.itertuples(), strict=True):

        def excess(rate, count=count):
            return 2 * count * (rate - 1 - np.log(rate)) - CHI2

        wanted = [optimize.brentq(excess, 0.1, 1), optimize.brentq(excess, 1, 10)]
        assert [row.hazard_lower, row.hazard_upper] == pytest.approx(wanted, abs=tolerance * np.ptp(wanted))


def test_the_limits_are_saved_or_else_found_again(no_beta, tmp_path):
    result = no_beta[1]
    result.save(tmp_path / "a.nc")
    wanted = quiet(result.predict, dose=[1, 8])
    for copy in (infer.load(tmp_path / "a.nc"), pickle.loads(pickle.dumps(result))):
        pd.testing.assert_frame_equal(quiet(copy.predict, dose=[1, 8]), wanted, check_exact=True)
    problem, older = result.analysis.estimate.problem, result.idata.copy()
    for name in ("landmarks", "lone_limits"):  # format 2 lacks the first, and format 1 both
        del older["unconstrained"][name]
        found = estimate_of(problem, older).predict(grid_for(problem, None, {"dose": [1, 8]}))
        pd.testing.assert_frame_equal(found, wanted[found.columns], rtol=1e-3)


def test_a_calibration_curve_with_no_background_may_still_have_one():
    data = {"dose": [0, 1, 2, 3, 4], "cells": 500, "aberrations": [0, 40, 140, 300, 520]}
    result = fit(lk.LinearQuadratic(), data, method="mle", noise="poisson")
    background = of_fit(result.analysis.estimate, None, None, {}, np.random.default_rng(0)).yields[:, 0]
    assert np.quantile(background, 0.975) == pytest.approx(
        CHI2 / 2 / 500, rel=0.15
    )  # the profile limit of a zero count


def test_two_betas_of_zero_may_still_differ(no_beta):
    data, alone = no_beta
    both = pd.concat([data.assign(line=line) for line in "ab"])
    result = fit(lk.LinearQuadratic(), both, method="mle", noise="poisson", vary={"alpha": "line", "beta": "line"})
    row, limit = (
        result.contrast("line").table.set_index("quantity").loc["beta_difference"],
        alone.summary().upper["beta"],
    )
    assert (row.lower, row.upper) == pytest.approx((-limit, limit), rel=0.02)
    ratio = result.contrast("line").table.set_index("quantity").loc["SF2_ratio"]

    def log_likelihood(x):  # x holds each line's alpha and 10 beta
        return colony_log_likelihood(data, x[::2], x[1::2] / 10).sum()

    def log_ratio(x):
        return 2 * (x[0] - x[2]) + 0.4 * (x[1] - x[3])

    wanted = constrained_limits(log_likelihood, log_ratio, [0.46, 0, 0.46, 0], [(0.2, 0.7), (0, 0.5)] * 2)
    assert np.log([ratio.lower, ratio.upper]) == pytest.approx(wanted, rel=0.01)


def test_a_limit_that_needs_one_groups_beta_to_leave_zero():
    """With normal noise the log fractions follow a linear model, whose region is a bound on the sum of squares."""
    data = pd.read_csv(case("conclusions/rbe_beta_zero.csv"))
    result = fit(lk.LinearQuadratic(), data, method="mle", noise="normal", vary={"alpha": "beam", "beta": "beam"})
    row = quiet(result.predict, dose=0.7, beam="carbon").iloc[0]
    is_carbon, dose, effect = (data.beam == "carbon").to_numpy(), data.dose.to_numpy(), -np.log(data.SF.to_numpy())
    threshold = result.analysis.estimate.exploration.threshold.deviance

    def log_likelihood(x):  # scaled so that the usual threshold applies; x holds each beam's alpha and 10 beta
        fitted = np.where(is_carbon, x[0], x[2]) * dose + np.where(is_carbon, x[1], x[3]) / 10 * dose**2
        return -len(data) / 2 * np.log(np.sum((effect - fitted) ** 2)) * CHI2 / threshold

    wanted = constrained_limits(log_likelihood, lambda x: 0.7 * x[0] + 0.049 * x[1], [0.96, 0, 0.15, 0.3], [(0, 2)] * 4)
    assert -np.log([row.survival_upper, row.survival_lower]) == pytest.approx(wanted, abs=0.01 * np.ptp(wanted))
