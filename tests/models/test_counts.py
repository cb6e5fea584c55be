import mpmath as mp
import numpy as np
import pytest
from support import differences, gradients

from likelihoods.observations.counts import draw, log_probability


def exact(low, high, mean, dispersion):
    def mass(y):
        if dispersion == 0:
            return mp.exp(-mp.mpf(mean)) * mp.mpf(mean) ** y / mp.factorial(y)
        size = 1 / mp.mpf(dispersion) ** 2
        return mp.rf(size, y) / mp.factorial(y) * (size / (size + mean)) ** size * (mean / (size + mean)) ** y

    with mp.workdps(900 if high == np.inf else 100):
        return float(
            mp.log(1 - mp.fsum(map(mass, range(low))) if high == np.inf else mp.fsum(map(mass, range(low, high + 1))))
        )


@pytest.mark.parametrize("dispersion", [0, 1e-7, 0.05, 0.4, 3])
@pytest.mark.parametrize(
    "low, high, mean",
    [
        (0, 0, 2.5),
        (3, 3, 1e-9),
        (90000, 90000, 91000.0),
        (1, 15, 5000.0),
        (1, 15, 1e-30),
        (0, 400, 200.0),
        (40, np.inf, 3.0),
        (40, np.inf, 60.0),
    ],
)
def test_counts_and_ranges(low, high, mean, dispersion):
    assert log_probability(low, high, np.log(mean), dispersion) == pytest.approx(
        exact(low, high, mean, dispersion), rel=1e-10, abs=1e-12
    )
    if dispersion > 0.01:
        at = np.array([np.log(mean), dispersion])
        for found in gradients(lambda x: log_probability(low, high, x[0], x[1]), at):
            np.testing.assert_allclose(
                found, differences(lambda x: log_probability(low, high, *x), at), rtol=1e-5, atol=1e-6
            )


def test_draws_have_the_stated_variance():
    sample = draw(np.full(100_000, np.log(50)), 0.3, np.random.default_rng(0))
    assert (sample.mean(), sample.var()) == pytest.approx((50, 50 + 15**2), rel=0.02)
