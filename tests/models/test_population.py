"""Frailty, a susceptible share, senescence and a free hazard, against their definitions in high precision."""

import mpmath as mp
import numpy as np
import pytest

import likelihoods as lk
from likelihoods.multistage.distorted_stages import DistortedStages


def power(t):
    return 1e8 * (mp.mpf(8e-4) * t) ** 6 / 720


def two_stages(t):
    a, b = mp.mpf(0.05), mp.mpf(0.1)
    return -mp.log((b * mp.exp(-a * t) - a * mp.exp(-b * t)) / (b - a))


def over_gamma_factors(cumulative, variance):
    """Survival averaged over the factor, by quadrature."""
    k = 1 / mp.mpf(variance)

    def failed(t):
        return mp.quad(lambda z: -mp.expm1(-z * cumulative(t)) * z ** (k - 1) * mp.exp(-k * z), [0, 1, 10, mp.inf])

    return lambda t: -mp.log1p(-failed(t) * k**k / mp.gamma(k))


def faded(cumulative, limit):
    return lambda t: mp.quad(lambda x: mp.diff(cumulative, x) * (1 - x / limit), [0, min(t, limit)])


POWER, TWO = lk.ArmitageDoll(6, 8e-4, 1e8), lk.Moolgavkar([0.05, 0.1])
CASES = [
    (lk.Frailty(POWER, 0.5), over_gamma_factors(power, 0.5)),
    (lk.Frailty(TWO, 0.25), over_gamma_factors(two_stages, 0.25)),
    (lk.Frailty(POWER, 1e-14), power),
    (lk.Susceptible(POWER, 1e-3), lambda t: -mp.log1p(mp.mpf(1e-3) * mp.expm1(-power(t)))),
    (lk.Susceptible(TWO, 0.9), lambda t: -mp.log1p(mp.mpf(0.9) * mp.expm1(-two_stages(t)))),
    (lk.Senescence(POWER, 100), faded(power, 100)),
    (lk.Senescence(TWO, 100), faded(two_stages, 100)),
    (lk.FreeHazard([1e-9, 0.02], [50]), lambda t: mp.mpf(1e-9) * min(t, 50) + mp.mpf(0.02) * max(t - 50, 0)),
]


@pytest.mark.parametrize("model, cumulative", CASES, ids=[repr(model) for model, _ in CASES])
@pytest.mark.parametrize("t", [0.01, 40, 99, 150])
def test_against_high_precision(model, cumulative, t):
    with mp.workdps(40):
        step = mp.mpf(t) * mp.mpf(10) ** -10
        behind, ahead = cumulative(t - step), cumulative(t + step)
        wanted, hazard = float((behind + ahead) / 2), float((ahead - behind) / (2 * step))
    assert model.cumulative_hazard(t) == pytest.approx(wanted, rel=1e-7, abs=0)
    assert model.hazard(t) == pytest.approx(hazard, rel=1e-7, abs=0)


def test_the_model_of_a_count_is_a_composition_of_public_ones():
    model = DistortedStages(oldest=85, stages=5.5, level=0.03, frailty=2, background=0.4, lag=7)
    inner = lk.ArmitageDoll(5.5, 1 / 78, 1)
    cumulative = 0.03 * 2 / np.log(3)
    frail = lk.Frailty(lk.ArmitageDoll(5.5, 1 / 78, cumulative / inner.cumulative_hazard(78)), 2 / cumulative)
    same = lk.AnyOf(lk.InOrder(frail, lk.Fixed(7)), lk.Exponential(0.4 * frail.hazard(78 * 37.5 / 85)))
    np.testing.assert_allclose(model.logpdf([3, 40, 85]), same.logpdf([3, 40, 85]), rtol=1e-12)
    assert frail.cumulative_hazard(78) == pytest.approx(0.03)
