"""Adaptive importance sampling, on densities whose integrals are known."""

import numpy as np
import pytest
from scipy import stats

from infer.engine.importance import Mixture, approach, sample


def wide_start(size, bent=None):
    return Mixture.single(np.zeros(size), 25 * np.eye(size), bent or size)


def integrate(log_density, start, seed=0):
    rng = np.random.default_rng(seed)
    return sample(log_density, approach(log_density, start, rng), 400, rng)


def banana(points):
    """A thin curved ridge. Its integral is 1, and its first coordinate is standard normal."""
    return stats.norm.logpdf(points[:, 0]) + stats.norm.logpdf(points[:, 1], points[:, 0] ** 2, 0.1)


@pytest.mark.parametrize("seed", range(3))
def test_a_curved_ridge(seed):
    weighted = integrate(banana, wide_start(2), seed)
    draws = weighted.resampled(2000, np.random.default_rng(0))
    assert weighted.log_integral[0] == pytest.approx(0, abs=0.15) and weighted.effective_size >= 400
    assert draws[:, 0].std() == pytest.approx(1, abs=0.2)  # The far ends of so thin a ridge are cut short.


def test_a_minor_peak_survives_beside_a_major_one_on_another_scale():
    def two_peaks(points):
        narrow = np.log(0.9) + stats.norm.logpdf(points, 0, 0.01).sum(axis=1)
        wide = np.log(0.1) + stats.norm.logpdf(points, 1000, 100).sum(axis=1)
        return np.logaddexp(narrow, wide)

    starts = [Mixture.single(np.full(3, centre), sd**2 * np.eye(3), 3) for centre, sd in ((0.01, 0.03), (900, 150))]
    weighted = sample(two_peaks, Mixture.of_all(starts), 2000, np.random.default_rng(0))
    assert weighted.weights[weighted.points[:, 0] > 1].sum() == pytest.approx(0.1, abs=0.02)
    assert weighted.log_integral[0] == pytest.approx(0, abs=0.06)


def test_many_nearly_normal_coordinates_beside_bent_ones():
    def log_density(points):
        return banana(points) + stats.norm.logpdf(points[:, 2:], points[:, :1], 2).sum(axis=1) + 7

    start = Mixture.single(np.zeros(14), np.diag([1, 2] + [5] * 12), bent=2)
    assert integrate(log_density, start).log_integral[0] == pytest.approx(7, abs=0.15)


def test_a_density_that_is_nowhere_possible_gives_nothing():
    assert sample(lambda points: np.full(len(points), np.nan), wide_start(2), 400, np.random.default_rng(0)) is None
