"""Composed and multistage models against closed forms, other software, and simulation of their definitions."""

from itertools import pairwise

import mpmath as mp
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats
from support import model_from, shared

import likelihoods as lk

T = np.array([0.05, 1, 7, 60])


def follows(sample, model):
    """Compares the CDF at a few times, so that a sample may be censored."""
    t = np.quantile(sample[np.isfinite(sample)], [0.1, 0.3, 0.6, 0.9])
    wanted = np.exp(model.logcdf(t))
    return np.all(
        np.abs(np.mean(sample[:, None] <= t, axis=0) - wanted) < 4 * np.sqrt(wanted * (1 - wanted) / len(sample))
    )


def test_two_stage_equals_msce():
    for row in pd.read_csv(shared("reference/msce_two_stage.csv")).itertuples():
        model = lk.ClonalExpansion([row.Nnu0], row.alpha, row.alpha - row.gamma, row.nu1)
        assert (model.hazard(row.t), model.logsf(row.t)) == pytest.approx((row.hazard, row.lnSurvival), rel=1e-8, abs=0)


def density(*steps):
    return np.exp(lk.InOrder(*steps).logpdf(T))


def test_webster_27_gammas_with_one_rate():
    np.testing.assert_allclose(
        density(lk.Gamma(0.6, 0.3), lk.Gamma(2.2, 0.3), lk.Exponential(0.3)),
        stats.gamma.pdf(T, 3.8, scale=1 / 0.3),
        rtol=1e-12,
    )


def test_webster_46_pairs_of_stages():
    rates = [mp.mpf(each) for each in (0.1, 0.25, 0.7)]

    def f(t):
        chi = {a: mp.fprod(1 / (b - a) for b in rates if b != a) for a in rates}
        return mp.fprod(rates) ** 2 * mp.fsum(
            chi[a] ** 2 * mp.exp(-a * t) * (t - 2 * mp.fsum(1 / (b - a) for b in rates if b != a)) for a in rates
        )

    with mp.workdps(60):
        np.testing.assert_allclose(
            density(*(lk.Gamma(2, float(rate)) for rate in rates)), [float(f(mp.mpf(t))) for t in T], rtol=1e-10
        )


def test_webster_48_a_tie():
    a, b = 0.1, 0.4
    wanted = a * b**2 * ((np.exp(-a * T) - np.exp(-b * T)) / (a - b) ** 2 + T * np.exp(-b * T) / (a - b))
    np.testing.assert_allclose(density(lk.Exponential(a), lk.Exponential(b), lk.Exponential(b)), wanted, rtol=1e-9)


def test_webster_52_weibull_detection():
    a, b = 0.05, 0.08
    errors = special.erf(a / np.sqrt(2 * b)) + special.erf(np.sqrt(b / 2) * (T - a / b))
    wanted = (
        a * (np.exp(-a * T) - np.exp(-b * T**2 / 2))
        + a**2 * np.exp(-a * T + a**2 / (2 * b)) * np.sqrt(np.pi / (2 * b)) * errors
    )
    np.testing.assert_allclose(density(lk.Exponential(a), lk.Weibull(2, np.sqrt(2 / b))), wanted, rtol=1e-7)


@pytest.mark.parametrize(
    "a, b, p", [(0.05, 0.4, 2.5), (3, 0.1, 0.3), (1e-7, 1e4, 0.5), (1e5, 0.2, 40.5), (0.01, 30, 200.5)]
)
def test_webster_53_gamma_detection_for_any_rates(a, b, p):
    with mp.workdps(40):
        wanted = [
            float(mp.log(a * (mp.mpf(b) * t) ** p / mp.gamma(p + 1) * mp.hyp1f1(p, p + 1, (mp.mpf(a) - b) * t)) - a * t)
            for t in T
        ]
    for steps in ((lk.Exponential(a), lk.Gamma(p, b)), (lk.Gamma(p, b), lk.Weibull(1, 1 / a))):
        np.testing.assert_allclose(lk.InOrder(*steps).logpdf(T), wanted, rtol=1e-7)


@pytest.mark.parametrize("seed", range(6))
def test_many_general_steps_in_both_tails(seed):
    """Rates a hair apart force quadrature on a sum that is known."""
    shapes = 10 ** np.random.default_rng(seed).uniform(-0.5, 1.2, 3 + seed % 3)
    model, whole = (
        lk.InOrder(*(lk.Gamma(shape, 0.5 + n * 1e-13) for n, shape in enumerate(shapes))),
        lk.Gamma(shapes.sum(), 0.5),
    )
    t = whole.mean() * np.array([1e-4, 0.1, 1, 8])
    for method in ("logpdf", "logcdf", "logsf"):
        np.testing.assert_allclose(getattr(model, method)(t), getattr(whole, method)(t), rtol=1e-7)


def test_three_steps_on_very_different_scales():
    rates = [1e-5, 0.3, 2e3]
    general, exact = lk.InOrder(*(lk.Weibull(1, 1 / rate) for rate in rates)), lk.Moolgavkar(rates)
    np.testing.assert_allclose(general.logcdf([1e-3, 1, 60, 1e6]), exact.logcdf([1e-3, 1, 60, 1e6]), rtol=1e-7)


@pytest.mark.parametrize(
    "call",
    [
        "InOrder(Weibull(2, 3), Fixed(2), LogisticClone(0.4, 1.5, 1e5))",
        "InOrder(AnyOf(InOrder(Gamma(0.6, 1), Weibull(3, 2)), Exponential(0.1)), AllOf(LogNormal(0, 1), Gamma(2, 1)))",
        "InOrder(Mixture(Fixed(3), Gamma(2.5, 1), weights=[0.4, 0.6]), Exponential(1))",
        "Mixture(InOrder(Exponential(1), Fixed(1)), AllOf(Weibull(2, 3), Weibull(0.7, 1)), weights=[0.3, 0.7])",
    ],
)
def test_nested_combinators_follow_their_parts_draws(call):
    assert follows(model_from(call).rvs(40_000, 0), model_from(call))


def test_unordered_hits_by_division():
    hits = np.random.default_rng(0).geometric(0.002, (20_000, 5, 3))
    assert follows((hits.max(axis=2).min(axis=1) - 0.5) / 20, lk.UnorderedHits(3, 0.002, 20, 5))


def test_logistic_clone_by_thinning():
    rng = np.random.default_rng(0)
    tries = rng.exponential(1 / 0.4, (20_000, 40)).cumsum(axis=1)
    found = rng.random(tries.shape) < 1 / (1 + 999 * np.exp(-1.5 * tries))
    assert follows(np.where(found, tries, np.inf).min(axis=1), lk.LogisticClone(0.4, 1.5, 1000))


def test_power_law_steps_are_rare_weibull_steps():
    steps = [lk.Weibull(1 + p, ((1 + p) / c) ** (1 / (1 + p))) for c, p in ((1e-9, 0.5), (1e-12, 2))]
    assert lk.PowerLawSteps([1e-9, 1e-12], [0.5, 2]).logcdf(3) == pytest.approx(lk.InOrder(*steps).logcdf(3), rel=1e-8)


@pytest.mark.parametrize("parts", [3, 10])
def test_cascade_by_simulation(parts):
    rng = np.random.default_rng(0)
    rates, boosts = rng.uniform(0.1, 1, parts), rng.uniform(0.6, 1.6, (parts, parts))
    current, now = np.tile(rates, (20_000, 1)), 0
    for _ in range(parts):
        waits = np.where(
            current > 0, rng.standard_exponential(current.shape) / np.where(current > 0, current, 1), np.inf
        )
        now, current = now + waits.min(axis=1), current * (boosts * (1 - np.eye(parts)))[waits.argmin(axis=1)]
    assert follows(now, lk.Cascade(rates, boosts))
    assert np.exp(lk.Cascade([1, 1, 1], 1).logsf(2)) == pytest.approx(1 - (1 - np.exp(-2)) ** 3)


def test_drifting_stages_by_simulation():
    rng, rates, slopes, age = np.random.default_rng(0), [0.0, 0.3, 0.5], [0.05, 0.01, -0.01], np.zeros(40_000)
    for rate, slope in zip(rates, slopes, strict=True):
        start, needed = rate + slope * age, rng.standard_exponential(len(age))
        room = start**2 + 2 * slope * needed
        age = np.where((room > 0) & (age < 99), age + 2 * needed / (start + np.sqrt(np.abs(room))), 99)
    assert follows(np.where(age < 40, age, np.inf), lk.DriftingStages(rates, slopes))


def branching(rates, division, death, transformation, raised, rng, people=20_000, until=25):
    """Each cell's fate in turn. `raised(age)` multiplies every mutation rate and adds to division, by thinning."""
    most, extra = raised(np.array(7.0))
    counts, now, cancer = np.zeros((people, len(rates) + 1)), np.zeros(people), np.full(people, np.inf)
    counts[:, 0] = 1
    while len(who := np.flatnonzero((now < until) & np.isinf(cancer))):
        clone = counts[who, -1:]
        bounds = np.hstack([counts[who] * [*rates, transformation] * most, clone * (division + extra), clone * death])
        now[who] += rng.standard_exponential(len(who)) / bounds.sum(axis=1)
        event = (rng.random((len(who), 1)) * bounds.sum(axis=1, keepdims=True) > bounds.cumsum(axis=1)).sum(axis=1)
        factor, added = raised(now[who])
        chance = np.select(
            [event <= len(rates), event == len(rates) + 1], [factor / most, (division + added) / (division + extra)], 1
        )
        event[(rng.random(len(who)) > chance) | (now[who] > until)] = -1
        for stage in range(len(rates)):
            counts[who[event == stage], stage + 1] += 1
        cancer[who[event == len(rates)]] = now[who[event == len(rates)]]
        counts[who, -1] += (event == len(rates) + 1) * 1 - (event == len(rates) + 2)
    return cancer


@pytest.mark.parametrize("rates", [[0.3], [0.4, 0.1], [0.5, 0.2, 0.1]], ids=len)
@pytest.mark.parametrize("dose", [0, 2])
def test_clonal_expansion_against_a_branching_process(rates, dose):
    model = lk.ClonalExpansion(rates, 0.5, 0.4, 0.02)
    exposed = lk.Exposed(model, 0.5, 0.1, dose=[dose], start=[5], end=[11])

    def raised(age):
        inside = dose * ((age > 5) & (age < 11))
        return 1 + 0.5 * inside, 0.1 * inside

    assert follows(branching(rates, 0.5, 0.4, 0.02, raised, np.random.default_rng(1)), exposed if dose else model)
    if not dose:
        np.testing.assert_allclose(exposed.logpdf([3, 8, 20]), model.logpdf([3, 8, 20]), rtol=1e-7)


@pytest.mark.parametrize(
    "life",
    [
        lk.Moolgavkar([0.01, 0.3, 0.05], cells=4),
        lk.ClonalExpansion([0.3], 0.5, 0.4, 0.02),
        lk.ClonalExpansion([0.4, 0.1], 0.5, 0.4, 0.02),
    ],
    ids=repr,
)
def test_an_exposed_hazard_integrates_to_its_survival(life):
    model = lk.Exposed(life, 0.5, 0.1 * isinstance(life, lk.ClonalExpansion), dose=[2, 5], start=[5, 14], end=[11, 15])
    area = sum(integrate.fixed_quad(model.hazard, a, b, n=20)[0] for a, b in pairwise([0, 5, 11, 14, 15, 30]))
    assert area == pytest.approx(-model.logsf(30), rel=1e-7)


def test_exposed_moolgavkar_by_simulation():
    rng, age = np.random.default_rng(0), np.zeros(40_000)
    for rate, slope in ((0.1, 1.0), (0.3, 0.0), (0.2, 0.5)):
        ages = np.array([0, 5, 11, 1e4])
        cumulative = np.append(0, np.cumsum(np.diff(ages) * rate * np.array([1, 1 + 2 * slope, 1])))
        age = np.interp(np.interp(age, ages, cumulative) + rng.standard_exponential(len(age)), cumulative, ages)
    assert follows(age, lk.Exposed(lk.Moolgavkar([0.1, 0.3, 0.2]), [1, 0, 0.5], dose=[2], start=[5], end=[11]))


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: lk.Mixture(lk.Gamma(), lk.Gamma(), weights=[0.5, 0.6]), "add up to 1"),
        (lambda: lk.Mixture(lk.Gamma(), lk.Gamma(), weights=[1]), "needs 2 entries"),
        (lambda: lk.InOrder(), "at least one"),
        (lambda: lk.InOrder(lk.HitChain(2), lk.Gamma()), "has jumps"),
        (lambda: lk.Cascade(stages=11), "from 1 to 10"),
        (lambda: lk.Exposed(lk.Gamma()), "Moolgavkar or ClonalExpansion"),
        (lambda: lk.Exposed(lk.ClonalExpansion(), dose=[1], start=[5], end=[2]), "in order"),
    ],
)
def test_bad_compositions(make, message):
    with pytest.raises(lk.InputError, match=message):
        make()
