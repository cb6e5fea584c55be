"""Draws of a sample's yield, against closed forms and quadrature."""

import numpy as np
import pytest
from scipy import stats

from infer.estimation.yields import draw_from_grid, even, mixture_log_likelihood, uneven

QUANTILES = [0.025, 0.5, 0.975]


def test_an_even_exposure_has_jeffreys_s_interval_or_for_no_aberrations_the_exact_limit():
    some, none = even(np.array([12, 0]), np.array([500, 200]), 100_000, np.random.default_rng(0))
    assert np.quantile(some, QUANTILES) == pytest.approx(stats.chi2.ppf(QUANTILES, 25) / 2 / 500, rel=0.02)
    assert stats.poisson.pmf(0, 200 * np.quantile(none, 0.975)) == pytest.approx(0.025, abs=0.002)


def test_the_mixture_likelihood_counts_an_open_class_as_that_many_or_more():
    chances = 0.3 * stats.poisson.pmf([0, 1], 2.0) + 0.7 * stats.poisson.pmf([0, 1], 0.1)
    expected = [50, 8, 5] @ np.log([*chances, 1 - chances.sum()])
    values = mixture_log_likelihood({0: 50, 1: 8, 2: 5}, [2], np.array([2.0, 0.05]), np.array(0.3), np.array(0.1))
    assert values == pytest.approx([expected, -np.inf])


def test_the_grid_closes_in_on_a_narrow_density():
    narrow = stats.norm(3.3, 0.002)
    skewed = stats.beta(2, 30)
    draws = draw_from_grid(lambda a, b: narrow.logpdf(a) + skewed.logpdf(b), [10, 1], 5000, np.random.default_rng(0))
    assert stats.kstest(draws[0], narrow.cdf).pvalue > 0.01
    assert stats.kstest(draws[1], skewed.cdf).pvalue > 0.01


def test_a_partial_exposure_has_the_posterior_means_of_a_zero_inflated_poisson():
    counts = {0: 160, 1: 18, 2: 13, 3: 6, 4: 3}
    high, share, low = uneven(counts, [], 0.0, 20_000, np.random.default_rng(0))
    means, shares = np.meshgrid(np.linspace(0.3, 4, 200), np.linspace(0.01, 0.99, 200))
    density = means**-0.5
    for count, cells in counts.items():
        density = density * (shares * stats.poisson.pmf(count, means) + (1 - shares) * (count == 0)) ** cells
    assert high.mean() == pytest.approx(np.average(means, weights=density), rel=0.01)
    assert share.mean() == pytest.approx(np.average(shares, weights=density), rel=0.01)
    assert not low.any()


def test_two_yields_are_recovered_from_their_expected_counts():
    classes = np.arange(15)
    cells = 20_000 * (0.4 * stats.poisson.pmf(classes, 3.0) + 0.6 * stats.poisson.pmf(classes, 0.3))
    draws = uneven(dict(enumerate(cells)), [], None, 2000, np.random.default_rng(0))
    assert np.median(draws, axis=1) == pytest.approx([3.0, 0.4, 0.3], rel=0.02)
