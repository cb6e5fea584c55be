"""Cell models against event-by-event simulation of their assumptions, and against exact special cases."""

import mpmath as mp
import numpy as np
import pytest
from scipy import stats
from support import differences, freed, gradients, model_from

import likelihoods as lk
from likelihoods.kernels.gamma_transform import gamma_transform
from likelihoods.kernels.kernel import Kernel
from likelihoods.kernels.refinement import at_level

CELLS = 60_000


def wait(law, size, rng):
    if isinstance(law, lk.Lifetime):
        return law.rvs(size, rng)
    return rng.exponential(1 / law, size) if law else np.full(size, np.inf)


def clocks(model, state):
    """The competing (waiting time or rate, next state) pairs. 0 is undamaged and -1 is lost."""
    if isinstance(model, lk.TwoCompartment):
        return [
            [(model.lam, 1), (model.mu, 2)],
            [(model.theta1, 0), (model.mu, -1)],
            [(model.theta2, 0), (model.lam, -1)],
        ][state]
    if state == 0:
        return [(law, n + 1) for n, law in enumerate(model.damage)]
    repaired = (model.repair[state - 1], 0)
    if isinstance(model, lk.Compartments):
        return [repaired, *((law, -1) for n, law in enumerate(model.damage) if n != state - 1)]
    escalated = [(model.escalate[state - 1], len(model.damage))] if state < len(model.damage) else []
    return [repaired, (model.alter[state - 1], -1), *escalated]


def simulate(model, t, rng):
    """Each cell's state at t, its lifetime, its returns to state 0 by t, and its time in each state."""
    count = len(clocks(model, 0)) + 1
    state, now, at_t = np.zeros(CELLS, int), np.zeros(CELLS), np.full(CELLS, -1)
    renewals, spent = np.zeros(CELLS), np.zeros((count, CELLS))
    while (state >= 0).any():
        for current in range(count):
            cells = np.flatnonzero(state == current)
            laws, targets = zip(*clocks(model, current), strict=True)
            times = np.array([wait(law, len(cells), rng) for law in laws])
            end, state[cells] = now[cells] + times.min(axis=0), np.array(targets)[times.argmin(axis=0)]
            at_t[cells[(now[cells] <= t) & (t < end)]] = current
            renewals[cells] += (state[cells] == 0) & (end <= t)
            spent[current, cells] += end - now[cells]
            now[cells] = end
    return at_t % (count + 1), now, renewals, spent


def agrees(sample, wanted):
    return np.all(np.abs(sample.mean(axis=-1) - wanted) <= 4.2 * sample.std(axis=-1) / np.sqrt(sample.shape[-1]) + 1e-6)


@pytest.mark.filterwarnings("ignore::likelihoods.AccuracyWarning")
@pytest.mark.parametrize(
    "call",
    [
        "TwoCompartment(0.57, 0.4, 0.3, 1.5)",
        "Compartments([0.3, 0.2, 0.1], [Gamma(3, 2), Exponential(1), Gamma(2, 5)])",
        "Compartments([0.35, 0.3], [Weibull(0.7, 2), LogNormal(0.3, 0.8)])",
        "Compartments([0.35, 0.3], [Fixed(2), Fixed(0.5)])",
        "Compartments([Weibull(2, 3), Gamma(0.6, 0.3), 0.1], [Gamma(2.5, 3), Exponential(0.5), LogNormal(0, 0.5)])",
        "Compartments([Weibull(2, 3), 0.3], [Fixed(1.3), Exponential(0.5)])",
        "SemiMarkovCell([0.3, 0.2, 0.1], [Gamma(2, 3), Exponential(1), Gamma(3, 1)], [0.4, 0.1], [0.05, 0, 0.6])",
        "SemiMarkovCell([0.3, 0.1], [Fixed(1.5), Gamma(2.5, 1)], [0.4], [0.05, 0.6])",
    ],
)
def test_against_simulation(call):
    model, t = model_from(call), 3.7
    at_t, life, renewals, spent = simulate(model, t, np.random.default_rng(0))
    states = model.state_probabilities(t)
    assert agrees(at_t == np.arange(len(states))[:, None], states)
    assert np.log(states[0]) == pytest.approx(model.log_undamaged(t)) and states.sum() == pytest.approx(1)
    assert agrees(life > np.array([[1], [t], [15]]), np.exp(model.logsf([1, t, 15])))
    assert agrees(spent, model.time_in_states()) and agrees(life, model.mean())
    assert agrees((life - model.mean()) ** 2, model.variance())
    with at_level(1):
        middles = (np.arange(74) + 0.5) * t / 74
        assert renewals.mean() == pytest.approx(model.renewal_frequency(middles).mean() * t, rel=0.025)


def test_fixed_repair_at_and_beside_its_kinks():
    """The delay equation for the undamaged state has an exact series."""
    rates, delays = (0.35, 0.3), (2, 0.5)
    returning = [rate * mp.exp(-other * delay) for rate, other, delay in zip(rates, rates[::-1], delays, strict=True)]

    def undamaged(t):
        terms = [(i, j, t - i * delays[0] - j * delays[1]) for i in range(4) for j in range(14)]
        return mp.fsum(
            returning[0] ** i
            * returning[1] ** j
            * left ** (i + j)
            * mp.exp(-sum(rates) * left)
            / (mp.factorial(i) * mp.factorial(j))
            for i, j, left in terms
            if left >= 0
        )

    def alive(t):
        def waiting(rate, other, delay):
            cuts = sorted({0, min(t, delay), *(x for x in t - np.arange(0, t, 0.5) if x < delay)})
            return rate * mp.quad(lambda x: undamaged(t - x) * mp.exp(-other * x), cuts, method="gauss-legendre")

        return undamaged(t) + sum(map(waiting, rates, rates[::-1], delays))

    model = lk.Compartments(rates, [*map(lk.Fixed, delays)])
    t = np.array([0.49, 0.5, 0.501, 1, 1.99, 2, 2.01, 2.5, 4, 6])
    np.testing.assert_allclose(model.logsf(t), [float(mp.log(alive(each))) for each in t], rtol=1e-7)
    with pytest.warns(lk.AccuracyWarning, match="may be off"):  # its slope jumps at 0.5 and 2
        errors = np.abs(model.log_undamaged(t) - [float(mp.log(undamaged(each))) for each in t])
    assert errors.max() < 3e-6 and errors[~np.isin(t, delays)].max() < 1e-7
    assert model.renewal_frequency([0.49, 0.51]) == pytest.approx([0, float(returning[1] * undamaged(0.01))], abs=1e-8)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("method", ["logpdf", "logcdf", "logsf", "log_undamaged"])
def test_inversion_equals_the_chain_far_into_both_tails(seed, method):
    """A shape a hair from whole, and a Weibull of shape 1, take the general route to a known answer."""
    rng = np.random.default_rng(seed)
    damage, (a, b), shape = 10 ** rng.uniform(-2, 0.5, 2), 10 ** rng.uniform(-1.5, 2, 2), int(rng.integers(1, 12))
    exact = lk.Compartments(damage, [lk.Gamma(shape, a), lk.Exponential(b)])
    t = exact.mean() * np.array([1e-5, 0.01, 0.5, 3, 40, 500])
    for damages, second in (
        (damage, lk.Gamma(1 + 1e-13, b)),
        ([lk.Weibull(1, 1 / damage[0]), damage[1]], lk.Weibull(1, 1 / b)),
    ):
        general = lk.Compartments(damages, [lk.Gamma(shape + 1e-13, a), second])
        np.testing.assert_allclose(getattr(general, method)(t), getattr(exact, method)(t), rtol=1e-7)
        assert (general.mean(), general.variance()) == pytest.approx((exact.mean(), exact.variance()), rel=1e-9)


@pytest.mark.parametrize(
    "call",
    [
        "Compartments([0.35, 0.3], [Fixed(2), Fixed(0.5)])",
        "Compartments([Weibull(2, 3), 0.3], [Fixed(1.3), Weibull(2, 1)])",
    ],
)
def test_general_laws_are_differentiable(call):
    at, make = freed(model_from(call))

    def total(x):
        return make(x).logsf(np.array([1.7, 7.3])).sum() + make(x).mean()

    with at_level(1):
        for found in gradients(total, at):
            np.testing.assert_allclose(found, differences(total, at), rtol=1e-4)


def test_means_in_the_thesis():
    assert lk.TwoCompartment(1, 1, 4, 4).mean() == pytest.approx(3.5)  # (θ + 3λ) / 2λ², (4.3.28)
    assert lk.SemiMarkovCell([1], [lk.Exponential(1)], [], [0]).mean() == np.inf


@pytest.mark.parametrize(
    "shape, x", [(0.01, 1e-200), (0.01, 3), (6, 1e-60), (6, 5000), (200, 199), (200, 202), (1e4, 9000)]
)
def test_gamma_tails(shape, x):
    with mp.workdps(50):
        tails = [mp.gammainc(shape, *ends, regularized=True) for ends in ((0, x), (x, mp.inf))]
        wanted = [mp.log(a) if a < 0.5 else mp.log1p(-b) for a, b in (tails, tails[::-1])]
    law = lk.Gamma(shape, 1)
    np.testing.assert_allclose([law.logcdf(x), law.logsf(x)], np.array(wanted, float), rtol=1e-10)


@pytest.mark.parametrize(
    "law, known",
    [(lk.LogNormal(1, 0.3), stats.lognorm(0.3, scale=np.e)), (lk.Weibull(2.5, 3), stats.weibull_min(2.5, scale=3))],
)
def test_other_waiting_times_in_the_tails(law, known):
    t = np.array([1e-12, 0.01, 3, 40, 1e9])
    for method in ("logpdf", "logcdf", "logsf"):
        np.testing.assert_allclose(getattr(law, method)(t), getattr(known, method)(t), rtol=1e-11)


@pytest.mark.parametrize("groups", [1, 8, 61])
def test_gamma_transform(groups):
    rng = np.random.default_rng(groups)
    shape, re = 10 ** rng.uniform(-1.5, 2.5, groups), 10 ** rng.uniform(-6, 2, groups) - (rng.random(groups) < 0.2) / 2
    im = 10 ** rng.uniform(-6, 3, (5, groups)) * rng.choice([-1, 1], (5, groups))
    found = np.moveaxis(Kernel(gamma_transform, 6).whole([shape, re], im), 0, -1).copy().view(complex)

    def exact(a, z):
        return (1 - (1 + z) ** -a) / z

    with mp.workdps(40):
        for (point, group), part in np.ndenumerate(im):
            at = mp.mpf(shape[group]), mp.mpc(re[group], part)
            wanted = [complex(mp.diff(exact, at, orders)) for orders in ((0, 0), (0, 1), (1, 0))]
            assert found[point, group, 0] == pytest.approx(wanted[0], rel=1e-12)
            assert found[point, group] == pytest.approx(wanted, rel=1e-9, abs=1e-30)
