"""Value and gradient of single likelihoods, as the sampler evaluates them, against the obvious implementations."""

import math

import numpy as np
import pytensor
import pytensor.tensor as pt
from scipy import integrate, stats
from timing import medians, row

import likelihoods as lk
from infer.engine.lowering import lower
from likelihoods.kernels.refinement import at_level

AGES = np.arange(5.0, 95, 5)


def ours(function, at, calls=200):
    """A job that evaluates the tape `calls` times in compiled code, as nutpie does; and its gradient."""
    x = pt.vector(shape=(len(at),))
    tape, batch = lower(x, [function(x)]), np.tile(at, (calls, 1))
    return (lambda: tape.gradient(batch)), tape.gradient(at)[1]


def compiled(function, at):
    x = pt.vector(shape=(len(at),))
    both = pytensor.function([x], [function(x), pt.grad(function(x), x)], trust_input=True)
    return (lambda: both(at)), both(at)[1]


def faster(work, function, baseline, at, target, calls=200, rtol=1e-4):
    (fast, found), (slow, wanted) = ours(function, at, calls), baseline
    np.testing.assert_allclose(found, wanted, rtol=rtol)
    mine, theirs = medians(fast, slow, rounds=5)
    ratio = theirs / (mine / calls)
    row(
        work,
        f"{mine / calls * 1e6:.1f} µs",
        f"{theirs * 1e6:.0f} µs",
        ratio,
        f"at least {target} times faster",
        ratio >= target,
    )


def stages():
    def with_expm(rates):
        generator = pt.zeros((7, 7))[np.arange(6), np.arange(6)].set(-rates)[np.arange(6), np.arange(1, 7)].set(rates)
        return pt.log(pt.linalg.expm(generator[None] * AGES[:, None, None])[:, 0, -1]).sum()

    def with_kernel(rates):
        return lk.Moolgavkar(rates).logcdf(AGES).sum()

    rates = np.linspace(0.01, 0.06, 6)
    faster("Six stages at 18 ages, against expm", with_kernel, compiled(with_expm, rates), rates, 50)
    usual, stiff = medians(ours(with_kernel, rates)[0], ours(with_kernel, np.append(rates[:5], 1e4))[0])
    row(
        "The same with one rate of 1e4, against itself",
        f"{stiff * 5e3:.1f} µs",
        f"{usual * 5e3:.1f} µs",
        stiff / usual,
        "at most 5 times slower",
        stiff <= 5 * usual,
    )


def cells():
    dose, rate = (each.ravel() for each in np.meshgrid([1, 2.5, 5], [0.1, 0.25, 0.5, 1, 1.5, 2, 2.5, 3, 4]))

    def with_expm(x):
        damage = pt.zeros((4, 4))[[0, 0, 1, 2], [1, 2, 3, 3]].set(x[[0, 1, 1, 0]])
        repair = pt.zeros((4, 4))[[1, 2], [0, 0]].set(x[2:])
        moves = damage * dose[:, None, None] + repair * (dose / rate)[:, None, None]
        return pt.log1p(-pt.linalg.expm(moves - moves.sum(axis=2, keepdims=True) * np.eye(4))[:, 0, 3]).sum()

    def with_kernel(x):
        return lk.Irradiated(lk.TwoCompartment(*(x[n] for n in range(4)))).log_survival(lk.Exposure(dose, rate)).sum()

    at = np.array([0.04, 0.03, 0.06, 0.5])
    faster("Two compartments at 27 exposures, against expm", with_kernel, compiled(with_expm, at), at, 30)

    def gamma_repair(x):
        return (
            lk.Compartments(x[:2], [lk.Gamma(x[2], x[3]), lk.Gamma(x[4], x[5])]).logsf(np.linspace(0.5, 25, 50)).sum()
        )

    with at_level(0):  # as infer.fit starts; good to 1e-8 here
        seconds = medians(ours(gamma_repair, np.array([0.57, 0.4, 2.5, 3, 0.7, 0.4]), 50)[0])[0] / 50
    row("Two gamma repairs at 50 times", f"{seconds * 1e3:.2f} ms", "1 ms", seconds * 1e3, "under 1 ms", seconds < 1e-3)


def convolution():
    """Exponential(a) then Weibull(shape, scale), by adaptive quadrature and forward differences, both to 1e-7 at every age."""
    at = np.array([1e-3, 2.5, 5.0])

    def integrated(integrand):
        return np.log([integrate.quad(integrand, 0, t, args=(t,), epsabs=0, epsrel=1e-7)[0] for t in AGES])

    def by_quad(a, shape, scale):
        def integrand(y, t):
            return (
                -math.expm1(-a * (t - y))
                * shape
                / scale
                * (y / scale) ** (shape - 1)
                * math.exp(-((y / scale) ** shape))
            )

        return integrated(integrand)

    def by_stats(a, shape, scale):
        def integrand(y, t):
            return stats.expon.cdf(t - y, scale=1 / a) * stats.weibull_min.pdf(y, shape, scale=scale)

        return integrated(integrand)

    def with_kernel(x):
        return lk.InOrder(lk.Exponential(x[0]), lk.Weibull(x[1], x[2])).logcdf(AGES)

    for name, function in (("scipy.stats", by_stats), ("a hand-written integrand", by_quad)):

        def differenced(function=function):
            base = function(*at.tolist()).sum()
            return np.array(
                [(function(*(at + step).tolist()).sum() - base) / step.sum() for step in np.diag(1e-6 * at)]
            )

        with at_level(0):  # as infer.fit starts
            np.testing.assert_allclose(with_kernel(at), function(*at), rtol=0, atol=1e-7)
            work = f"A convolution at 18 ages, against quad with {name}"
            faster(work, lambda x: with_kernel(x).sum(), (differenced, differenced()), at, 100, rtol=1e-6)


if __name__ == "__main__":
    print("| Value and gradient | multihit | Baseline | Ratio | Target | Met |\n|---|---|---|---|---|---|")
    stages()
    cells()
    convolution()
