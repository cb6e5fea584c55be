"""Value and gradient of single likelihoods, as the sampler evaluates them, against the obvious implementations."""

import numpy as np
import pytensor
import pytensor.tensor as pt
from timing import medians, row

import likelihoods as lk
from infer.engine.lowering import lower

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


def faster(work, function, baseline, at, target, calls=200):
    (fast, found), (slow, wanted) = ours(function, at, calls), baseline
    np.testing.assert_allclose(found, wanted, rtol=1e-4)
    mine, theirs = medians(fast, slow)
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


if __name__ == "__main__":
    print("| Value and gradient | multihit | Baseline | Ratio | Target | Met |\n|---|---|---|---|---|---|")
    stages()
