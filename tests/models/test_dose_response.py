"""Schedules, the hit chain and planning, against simulation and exact arithmetic."""

import mpmath as mp
import numpy as np
import pytest
from scipy import stats
from support import gradients

import likelihoods as lk


def schedule(dose, dose_rate, fractions, gap):
    """The moment at which each cumulative dose is delivered."""
    each = dose / fractions
    return lambda given: given / dose_rate + np.floor(given / each) * gap


@pytest.mark.parametrize("repair", [lk.Exponential(0.4), lk.Gamma(3, 1.5), lk.Gamma(2.5, 1.5)], ids=repr)
@pytest.mark.parametrize(
    "plan", [(6, np.inf, 1, 0), (6, 0.8, 1, 0), (9, 3, 3, 1.5), (9, np.inf, 4, 2), (9, 2, 3, 1e6)], ids=str
)
def test_irradiated_against_simulation(repair, plan):
    damage, laws, rng, cells = np.array([0.3, 0.2]), [repair, lk.Exponential(1)], np.random.default_rng(0), 100_000
    model, exposure = (
        lk.Irradiated(lk.Compartments(damage, laws), sites=2, direct=0.1),
        lk.Exposure(*plan[:3], np.inf if plan[3] > 1e5 else plan[3]),
    )
    if repair == lk.Gamma(2.5, 1.5) and 0 < plan[3] < 1e5:
        with pytest.raises(lk.InputError, match="whole shape"):
            model.log_survival(exposure)
        return
    given, until, held, lost = np.zeros(cells), np.full(cells, -1.0), np.zeros(cells, int), np.zeros(cells, bool)
    for _ in range(30):  # hits, in order of the dose at which they arrive
        given += rng.exponential(1 / damage.sum(), cells)
        now, struck = schedule(*plan)(given), (rng.random(cells) < damage[1] / damage.sum()).astype(int)
        busy = now < until
        lost |= (given < plan[0]) & busy & (struck != held)
        until, held = (
            np.where(busy, until, now + np.choose(struck, [law.rvs(cells, rng) for law in laws])),
            np.where(busy, held, struck),
        )
    assert np.exp((model.log_survival(exposure) + 0.1 * plan[0]) / 2) == pytest.approx(1 - lost.mean(), abs=0.006)


@pytest.mark.parametrize(
    "plan",
    [
        (4, np.inf, 1, 0),
        (5, 0.1, 1, 0),
        (5, 900, 1, 0),
        (9, 3, 3, 1.5),
        (9, np.inf, 30, 1e-4),
        (60, 60, 30, 24),
        (8, 5, 4, 0),
    ],
)
def test_many_sites_give_lea_catcheside(plan):
    """Two independent routes: the Markov chain and the closed form."""
    chain = lk.Irradiated(lk.TwoCompartment(1e-9, 1e-9, 0.4, 0.4), sites=0.03e18, direct=0.2)
    assert chain.log_survival(lk.Exposure(*plan)) == pytest.approx(
        lk.LinearQuadratic(0.2, 0.03, 0.4).log_survival(lk.Exposure(*plan)), rel=1e-7
    )


@pytest.mark.parametrize("rates", [(0.2, 0.1, 0.5, 2), (1e-7, 3e-7, 1e4, 1e-3), (5, 4, 0, 0)])
def test_one_fraction_is_the_cell_s_lifetime(rates):
    dose, rate = np.geomspace(1e-3, 50, 70), 0.3
    in_time = lk.TwoCompartment(rates[0] * rate, rates[1] * rate, *rates[2:])
    np.testing.assert_allclose(
        lk.Irradiated(lk.TwoCompartment(*rates)).log_survival(lk.Exposure(dose, rate)),
        in_time.logsf(dose / rate),
        rtol=1e-11,
    )


def test_linear_quadratic_needs_repair_only_when_it_matters():
    model = lk.LinearQuadratic(0.3, 0.03)
    assert model.log_survival(lk.Exposure(60, fractions=30)) == pytest.approx(-0.3 * 60 - 0.03 * 60 * 2)
    with pytest.raises(lk.InputError, match="no value for repair"):
        model.log_survival(lk.Exposure(2, dose_rate=1))


@pytest.mark.parametrize("arguments", [(-1,), (2, 0), (2, 1, 2.5), (2, 1, 2, -1), ("two",), (np.nan,)])
def test_bad_exposures(arguments):
    with pytest.raises(lk.InputError, match=r"must be|takes numbers"):
        lk.Exposure(*arguments)


def test_hit_chain_against_simulation():
    rng, chain, damaged = np.random.default_rng(0), lk.HitChain(4, 0.5, 0.3, start=1), np.ones(200_000, int)
    for _ in range(5):
        damaged += rng.binomial(4 - damaged, 0.5)
        damaged -= np.where(damaged < 4, rng.binomial(damaged, 0.3), 0)
    assert np.exp(chain.logcdf(5)) == pytest.approx(np.mean(damaged == 4), abs=0.004)
    assert chain.expected_damaged(5) == pytest.approx(damaged.mean(), abs=0.01)
    tumours = (damaged < 4).reshape(-1, 20).sum(axis=1)
    exposure = lk.Exposure(10, fractions=5)
    assert chain.control_probability(exposure, 20, 0.2) == pytest.approx(np.mean(tumours <= 4), abs=0.02)
    assert chain.complication_probability(exposure, 20, reserve=0.75) == pytest.approx(
        np.mean(20 - tumours > 15), abs=0.02
    )


def test_multi_target_is_a_hit_chain_and_keeps_tiny_survival():
    model = lk.MultiTarget(3, 0.3, 0.03, 0.6)
    assert model.log_survival(lk.Exposure(60, fractions=20)) == pytest.approx(
        lk.HitChain(3, (-np.expm1(-1.17)) ** (1 / 3), 0.6).logsf(20)
    )
    assert model.log_survival(lk.Exposure(60, fractions=20)) < model.log_survival(lk.Exposure(60, fractions=30)) - 0.1
    with mp.workdps(150):  # two fractions of 60 Gy with two targets, written out
        hit = mp.sqrt(1 - mp.exp(-126))
        left = [(1 - hit) ** 2 + 2 * hit * (1 - hit) * mp.mpf(0.6), 2 * hit * (1 - hit) * (1 - mp.mpf(0.6))]
        survival = left[0] * (1 - hit**2) + left[1] * (1 - hit)
    assert survival < 1e-100
    assert lk.MultiTarget(2, 0.3, 0.03, 0.6).log_survival(lk.Exposure(120, fractions=2)) == pytest.approx(
        float(mp.log(survival)), rel=1e-12
    )
    assert lk.HitChain(1, 0.9, 0).logsf(2000) == pytest.approx(2000 * np.log(0.1))


@pytest.mark.parametrize("tolerance", [0, 1e-6])
def test_planning_inverts_control_for_a_billion_cells(tolerance):
    model, cells = lk.MultiTarget(3, 0.3, 0.03, 0.6), 1e9
    exposure = lk.Exposure(model.dose_for_control(0.9, cells, tolerance, fractions=30), fractions=30)
    assert model.control_probability(exposure, cells, tolerance) == pytest.approx(0.9)
    assert stats.poisson.cdf(tolerance * cells, cells * np.exp(model.log_survival(exposure))) == pytest.approx(
        0.9, rel=1e-5
    )
    n = model.fractions_for_control(0.9, cells, 2, tolerance)
    short, enough = model.control_probability(lk.Exposure([2 * n - 2, 2 * n], fractions=[n - 1, n]), cells, tolerance)
    assert short < 0.9 <= enough
    hit = lk.HitChain(3, repair=0.3).hit_for_control(0.9, cells, 10, tolerance)
    assert lk.HitChain(3, hit, 0.3).control_probability(
        lk.Exposure(1, fractions=10), cells, tolerance
    ) == pytest.approx(0.9)


def test_serial_tissue_fails_with_any_unit():
    model = lk.LinearQuadratic(0.3, 0)
    assert model.complication_probability(10, units=7, cells=50) == pytest.approx(1 - (1 - (1 - np.exp(-3)) ** 50) ** 7)


def test_asymptotics_approach_or_bound_the_exact_values():
    found = list(lk.HitChain(4, 1 - 1e-4, 0.3, start=1).asymptotics(k=2, cells=1e9, tolerance=1e-5).values())
    for exact, approximate in found[:3]:
        assert approximate == pytest.approx(exact, rel=1e-3)
    assert found[3][0] <= found[3][1] and all(0.5 * exact < enough < exact for exact, enough in found[4:])


@pytest.mark.parametrize("seed", range(60))
def test_two_compartments_with_ties_zeros_and_extreme_rates(seed):
    """The value and gradient on the contour, against mpmath's matrix exponential."""
    at = 10 ** np.random.default_rng(seed).uniform(*[(-1.5, 1.5), (-12, 4), (0, 4)][seed % 3], 4)
    at[1], at[3] = at[0 if seed % 4 == 0 else 1], at[2 if seed % 5 == 0 else 3] * (1e9 if seed % 7 == 0 else 1)
    hours = 0 if seed % 8 == 0 else 3
    exposure = lk.Exposure(2, 2 / hours if hours else np.inf)

    def exact(lam, mu, theta1, theta2):
        (a, b), (c, d) = (2 * lam, 2 * mu), (hours * theta1, hours * theta2)
        row = mp.expm(mp.matrix([[-a - b, a, b], [c, -c - b, 0], [d, 0, -d - a]]))[0, :]
        return mp.log(mp.fsum(row))

    def ours(x):
        return lk.Irradiated(lk.TwoCompartment(*(x[n] for n in range(4)))).log_survival(exposure)

    with mp.workdps(100):
        step = mp.mpf(10) ** -25
        value, *moved = (exact(*(mp.mpf(x) * (1 + step * (n == k)) for k, x in enumerate(at))) for n in range(-1, 4))
        slopes = [float((each - value) / step / value) for each in moved]
    assert ours(at) == pytest.approx(float(value), rel=1e-11, abs=0)
    for found in gradients(ours, at):
        np.testing.assert_allclose(found * at / float(value), slopes, atol=1e-8)
