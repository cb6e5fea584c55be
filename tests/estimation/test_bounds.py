"""Intervals of curves and planning quantities when a maximum-likelihood estimate sits at its bound."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import fit, quiet

import infer
import likelihoods as lk
from infer.estimation.dose_curves import of_fit
from infer.problem.conditions import grid_for
from infer.results.idata import estimate_of

CHI2 = stats.chi2.ppf(0.95, 1)


@pytest.fixture(scope="module")
def no_beta():
    dose = np.repeat([0.0, 1, 2, 3, 4], 2)
    colonies = np.round(150 * np.exp(-0.5 * dose + 0.01 * dose**2))
    data = pd.DataFrame({"dose": dose, "seeded": 500, "colonies": colonies})
    return data, fit(lk.LinearQuadratic(), data, method="mle", noise="poisson")


def region(data, top):
    """Every alpha and beta of a fine grid whose deviance, with plating at its best, is within the 95% threshold."""
    alpha, beta = (each.ravel() for each in np.meshgrid(np.linspace(0.1, 0.7, 601), np.linspace(0, 0.08, 401)))
    dose, colonies = data.dose.to_numpy(), data.colonies.to_numpy()
    shape = np.exp(-np.outer(alpha, dose) - np.outer(beta, dose**2))
    there = stats.poisson.logpmf(colonies, shape * colonies.sum() / shape.sum(axis=1, keepdims=True)).sum(axis=1)
    inside = 2 * (top - there) < CHI2
    return alpha[inside], beta[inside]


def test_a_beta_of_zero_is_not_taken_for_known(no_beta):
    data, result = no_beta
    assert result.summary().bounded["beta"] == "above"
    alpha, beta = region(data, result.log_likelihood)
    bed = quiet(infer.plan, result, lk.Exposure(60, fractions=20)).loc["BED"]
    assert (bed.lower, bed.upper) == pytest.approx((60, 60 * (1 + 3 * (beta / alpha).max())), rel=0.01)
    for dose in (0.5, 2, 8, 12):
        row, effect = quiet(result.predict, dose=dose).iloc[0], alpha * dose + beta * dose**2
        found = -np.log([row.survival_upper, row.survival_lower])
        assert found == pytest.approx([effect.min(), effect.max()], rel=0.06)


def test_the_limits_are_saved_or_else_found_again(no_beta, tmp_path):
    result = no_beta[1]
    result.save(tmp_path / "a.nc")
    wanted = quiet(result.predict, dose=8).survival_lower[0]
    assert quiet(infer.load(tmp_path / "a.nc").predict, dose=8).survival_lower[0] == wanted
    problem, older = result.analysis.estimate.problem, result.idata.copy()
    del older["unconstrained"]["lone_limits"]
    found = estimate_of(problem, older).predict(grid_for(problem, None, {"dose": 8}))
    assert found.survival_lower[0] == pytest.approx(wanted, rel=0.02)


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
