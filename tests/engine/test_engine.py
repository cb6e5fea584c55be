"""Check the tape against PyTensor itself, and the samplers against densities with known answers."""

import mpmath as mp
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats
from support import PYTHON_MODE, differences, fit, gradients

import infer
import likelihoods as lk
from infer.engine import nuts
from infer.engine.density import Density
from infer.engine.lowering import lower
from infer.engine.metropolis import Metropolis
from infer.engine.warp import Warp
from infer.problem.slots import Link, reference_draws
from likelihoods._prior import _FAMILIES

AT = np.array([0.3, 1.7, 0.9, 2.2])
UNARY = (
    "exp log log1p expm1 sqrt abs sign softplus sigmoid gammaln erf erfc sin cos tanh arctan floor neg sqr reciprocal"
)
GRAPHS = {name: lambda x, name=name: getattr(pt, name)(x) * x[::-1] for name in UNARY.split()} | {
    "log1mexp": lambda x: pt.log1mexp(-x),
    "power": lambda x: x**2 + x ** x[0] + 2.0**x / x,
    "extremes": lambda x: pt.maximum(x, x[2] + 0.1) * pt.minimum(x[::-1], 1.0) + x.max() + pt.clip(x, 0.5, 2),
    "arctan2": lambda x: pt.arctan2(x, -x[::-1]),
    "logic": lambda x: pt.switch(((x > 1) & ~(x >= 2)) | pt.eq(x, 0.3), x**3, -x) + pt.all(x > 0) + pt.any(x > 5),
    "shapes": lambda x: (x.reshape((2, 2)).T[:, None] * pt.stack([x[:2], x[[3, 3]]])).sum(axis=(0, 2)),
    "products": lambda x: pt.concatenate([x.reshape((2, 2)) @ x[:2], np.arange(8.0).reshape(2, 4) @ x]),
    "logsumexp": lambda x: pt.logsumexp(x) + pt.logaddexp(x, 1.0),
}


@pytest.mark.parametrize("name", GRAPHS)
def test_tape_equals_pytensor(name):
    x = pt.vector(shape=(4,))
    np.testing.assert_allclose(
        lower(x, [GRAPHS[name](x)])(AT)[0], GRAPHS[name](x).eval({x: AT}, mode=PYTHON_MODE), rtol=1e-13
    )
    np.testing.assert_allclose(*gradients(lambda x: (GRAPHS[name](x) ** 2).sum(), AT), rtol=1e-11)


@pytest.mark.parametrize("name", ["exp", "expm1", "log", "log1p", "log1mexp", "softplus", "sigmoid"])
def test_simd_functions_keep_every_digit_over_the_whole_range(name):
    exact = {
        "log1mexp": lambda x: mp.log1p(-mp.exp(x)) if x < -1 else mp.log(-mp.expm1(x)),
        "softplus": lambda x: mp.log1p(mp.exp(x)),
    }.get(name) or getattr(mp, name)
    rng = np.random.default_rng(0)
    sizes = np.concatenate([10 ** rng.uniform(-320, 308, 300), rng.uniform(0, 3, 600), rng.uniform(0, 760, 300)])
    at = np.concatenate([sizes, -sizes, 1 + 1e-9 * rng.normal(size=50), [709.7, -745.1, 5e-324, 1.79e308]])
    edges = np.array([0.0, -1.0, 1.0, np.inf, -np.inf, np.nan])
    x = pt.vector(shape=(1,))
    tape = lower(x, [getattr(pt, name)(x)])
    with mp.workdps(40):
        # Far below zero every exponential has underflowed already, so mpmath need go no further.
        points = at if name in ("log", "log1p") else np.maximum(at, -1e4)
        precise = [exact(mp.mpf(point)) for point in points]
    wanted = np.array([np.nan if isinstance(value, mp.mpc) else float(value) for value in precise])
    np.testing.assert_allclose(tape(at[:, None])[0][:, 0], wanted, rtol=7e-16, atol=2e-323)
    with np.errstate(all="ignore"):
        by_pytensor = getattr(pt, name)(pt.as_tensor(edges)).eval(mode=PYTHON_MODE)
    np.testing.assert_allclose(tape(edges[:, None])[0][:, 0], by_pytensor, rtol=1e-15)


@pytest.mark.parametrize("rows, columns", [(1, 1), (3, 40), (7, 9), (8, 8), (9, 17), (41, 2)])
def test_sizes_that_do_not_fill_the_lanes(rows, columns):
    """Gradients are right whatever the padding, and one run leaves nothing behind for the next."""
    rng = np.random.default_rng(rows)
    picks = rng.integers(rows * columns, size=(rows, columns))
    at = rng.uniform(0.5, 2, rows * columns)

    def graph(x):
        grid = pt.log(x.reshape((rows, columns)) * x[:columns] + x[picks] / x[:rows, None])
        return (grid.max(axis=0) ** 2).sum() + pt.exp(grid.sum(axis=1) / columns) @ (grid @ x[-columns:])

    by_tape, by_pytensor = gradients(graph, at)
    np.testing.assert_allclose(by_tape, by_pytensor, rtol=1e-10)
    x = pt.vector(shape=at.shape)
    np.testing.assert_array_equal(lower(x, [graph(x)]).gradient(np.stack([-at, np.nan * at, at]))[1][-1], by_tape)


@pytest.mark.parametrize("family, form", [(family, form) for family, (_, forms) in _FAMILIES.items() for form in forms])
def test_every_prior_is_a_density_on_the_real_line(family, form):
    prior = lk.Prior(family, **{name: {"lower": 0.5, "upper": 4.0}.get(name, 2.5) for name in form.split()})
    link = Link(*prior.support)
    u = pt.vector(shape=(1,))
    tape = lower(u, [(pm.logp(prior.to_pymc(), link.value(u)) + link.log_slope(u)).sum()])
    grid = np.linspace(*np.quantile(reference_draws(prior), [0.05, 0.95]), 2001)
    assert np.trapezoid(np.exp(tape(grid[:, None])[0]), grid) == pytest.approx(0.9, abs=0.02)


def two_bent_modes(x):
    """x[1] is an even mixture of N(-3, 1) and N(2, 0.5²); x[0] is within 0.1 of a V in it."""
    modes = pt.logaddexp(-0.5 * (x[1] + 3) ** 2, np.log(2) - 2 * (x[1] - 2) ** 2)
    return modes - 50 * (x[0] - pt.sqrt(1 + x[1] ** 2)) ** 2


def test_a_warp_from_lopsided_draws_keeps_the_density_and_joins_its_modes():
    rng = np.random.default_rng(0)
    x = pt.vector(shape=(2,))
    second = np.where(rng.random(4000) < 0.7, rng.normal(-3, 1, 4000), rng.normal(2, 0.5, 4000))
    draws = np.column_stack([np.hypot(1, second) + 0.1 * rng.normal(size=4000), second])
    density = Density(lower(x, [two_bent_modes(x)]), np.zeros(2), np.eye(2)).warped(Warp.fitted(draws, [0, 1]))
    z = density.z_of(draws)
    np.testing.assert_allclose(density.x_of(z), draws, atol=1e-3)
    for at in z[:5]:
        np.testing.assert_allclose(density(at)[1], differences(lambda z: density(z)[0], at), rtol=1e-6, atol=1e-7)
    run = nuts.sample(density, z, chains=4, tune=400, draws=10_000, accept=0.98, seed=0, progress=False)
    assert np.mean(density.x_of(run.z)[..., 1] > 0.3) == pytest.approx(0.5, abs=0.1)
    _, moved = Metropolis(density, 8).moved(run.z, 3, rng)
    bimodal = moved[..., 1]
    assert np.mean(bimodal > 0.3, axis=1) == pytest.approx([0.5] * 4, abs=0.1)
    assert (bimodal.mean(), bimodal[bimodal < 0].std()) == pytest.approx((-0.5, 1), abs=0.2)


def test_metropolis_draws_the_exact_density_from_a_wrong_proposal():
    x = pt.vector(shape=(1,))
    rng = np.random.default_rng(0)
    log_gamma = Density(lower(x, [3 * x[0] - pt.exp(x[0])]), np.array([1.4]), np.array([[0.9]]))
    steps = Metropolis(log_gamma, 8)
    assert not steps.suffices(rng)
    drawn, statistics = steps.chains(4, 20_000, rng)
    assert stats.kstest(np.exp(drawn[:, ::10]).ravel(), stats.gamma(3).cdf).pvalue > 0.01
    assert np.array_equal(statistics["accepted"][:, 1:], np.diff(drawn[..., 0]) != 0)
    start = log_gamma.z_of(np.log(rng.gamma(3, size=(8000, 1))))
    assert stats.kstest(np.exp(steps.moved(start, 2, rng)[1]).ravel(), stats.gamma(3).cdf).pvalue > 0.01


def test_a_normal_peak_with_a_long_shoulder_is_left_to_nuts():
    x = pt.vector(shape=(1,))
    rng = np.random.default_rng(0)
    normal = -(x[0] ** 2) / 2
    for graph, suffices in ((normal, True), (pt.log(pt.exp(normal) + 2e-3 * pt.exp(normal / 1e4)), False)):
        assert Metropolis(Density(lower(x, [graph]), np.zeros(1), np.eye(1)), 30).suffices(rng) == suffices


def test_a_large_table_gives_the_same_posterior_without_nuts():
    table = infer.simulate(lk.Weibull(2, 10), {"time": np.linspace(5, 20, 5000)}, kind="event-times", seed=1)
    quick = fit(lk.Weibull(), table)
    usual = fit(lk.Weibull(), table, target_accept=0.8)  # which asks for NUTS
    assert "Metropolis-Hastings" in str(quick) and "Metropolis" not in str(usual)
    assert quick.diagnostics["ok"]
    cells = ["shape", "scale"], ["lower", "estimate", "upper"]
    by_metropolis = quick.summary().loc[cells]
    by_nuts = usual.summary().loc[cells]
    assert ((by_metropolis - by_nuts).abs().max(axis=1) < 0.06 * (by_nuts.upper - by_nuts.lower)).all()


def test_a_likelihood_with_a_ledge_below_its_peak_is_profiled_from_the_peak():
    result = fit(lk.ClonalExpansion(stages=3, cells=1e8), "danish-lung", adjust="cohort", draws=200)
    assert result.summary().loc["net_growth", "identified"]


def test_one_parameter_can_be_warped():
    draws = np.random.default_rng(0).gamma(2, size=(2000, 1))
    assert stats.kstest(Warp.fitted(draws, [0]).z_of(draws)[:, 0], "norm").statistic < 0.01


@pytest.mark.parametrize(
    "steps",
    [
        (lk.ArmitageDoll(5), lk.Weibull(2)),
        pytest.param((lk.ArmitageDoll(4, cells=1e8), lk.Gamma()), marks=pytest.mark.slow),
    ],
    ids=repr,
)
def test_a_convolution_in_which_either_step_may_be_the_slow_one_converges(steps):
    table = infer.load_dataset("danish-lung").frame.groupby(["age_from", "age_to"], as_index=False).sum()
    assert fit(lk.InOrder(*steps), table.drop(columns="period")).diagnostics["ok"]


def test_without_information_the_sampler_returns_the_stated_prior():
    nothing = {"age_from": [40, 50], "age_to": [50, 60], "cases": [0, 0], "person_years": [1e-12, 1e-12]}
    result = fit(lk.Moolgavkar(lk.Prior("LogNormal", mu=-3, sigma=1), stages=3), nothing, noise="poisson")
    logs = np.log(result.idata.posterior["rates"].values.reshape(-1, 3))
    wanted = np.sort(np.random.default_rng(0).normal(-3, 1, (20000, 3)))
    assert all(stats.ks_2samp(logs[::4, n], wanted[:, n]).pvalue > 0.005 for n in range(3))
    assert not result.summary().identified.any()
