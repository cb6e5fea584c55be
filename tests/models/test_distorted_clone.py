"""The clonal mechanism of `count_stages`, against high-precision integrals and the full branching process."""

import mpmath
import numpy as np
import pytest

import likelihoods as lk
from likelihoods.multistage.distorted_clone import DistortedClone, RareClone

AGES = np.array([5.0, 30.0, 60.0, 85.0])


def integrated_slope(t, power, growth, sojourn):
    """The fractional integral of the logistic density, in a variable that removes its singularity."""

    def slope(y):
        return mpmath.sech(growth * (t * (1 - y ** (1 / power)) - sojourn) / 2) ** 2

    return t**power * mpmath.quad(slope, mpmath.linspace(0, 1, 9)) / mpmath.gamma(power + 1)


@pytest.mark.parametrize("stages", [1.3, 2, 2.7, 5])
@pytest.mark.parametrize("growth, sojourn", [(0.05, 120), (0.25, 40)])
def test_it_agrees_with_high_precision(stages, growth, sojourn):
    model = RareClone(stages, growth, sojourn, span=85, level=0.1)
    scale = 0.1 / integrated_slope(85, stages, growth, sojourn)
    cumulative = [float(scale * integrated_slope(age, stages, growth, sojourn)) for age in AGES]
    hazard = [float(scale * integrated_slope(age, stages - 1, growth, sojourn)) for age in AGES]
    assert model.cumulative_hazard(AGES) == pytest.approx(cumulative, rel=1e-6)
    assert model.hazard(AGES) == pytest.approx(hazard, rel=1e-5)


@pytest.mark.parametrize("stages", [2, 3, 4])
def test_it_is_clonal_expansion_with_rare_early_mutations(stages):
    full = lk.ClonalExpansion([1e-7] * (stages - 1), division=9, death=8.85, transformation=1e-7, cells=1e7)
    sojourn = np.log(0.15**2 / (9 * 1e-7)) / 0.15
    level = float(full.cumulative_hazard(85))
    limit = DistortedClone(85, stages, level, frailty=0, background=0, lag=0, net_growth=0.15, sojourn_time=sojourn)
    assert limit.hazard(AGES) == pytest.approx(full.hazard(AGES), rel=2e-3)
