"""Posterior draws of a blood sample's *yield*, its mean number of chromosome aberrations per cell.

To estimate a dose, each draw of the yield is read back through a calibration curve. There are two models of a sample:

- After an even exposure, every cell has a Poisson count with the same mean. The posterior of that mean is a gamma
  distribution (`even`).
- After an uneven exposure, a share of the cells has a higher yield than the rest, so the counts are a mixture of two
  Poisson distributions (`uneven`). The posterior has no closed form, but it has only two or three dimensions. So it is
  evaluated on a grid that closes in on its mass, and the draws are taken from that grid (`draw_from_grid`).

The priors are flat in the square root of each yield, which is Jeffreys's prior for a Poisson mean, and flat in the share.
"""

from collections.abc import Callable

import numpy as np
from scipy import special, stats

# The square root of a Poisson count has a standard deviation of about a half. So the search for the square root of a
# yield goes four of those beyond the square root of the highest count.
_ROOT_YIELD_MARGIN = 2

# The settings of the grid are judgements.
_BINS_IN_TWO_DIMENSIONS = 96  # Along each axis.
_BINS_IN_THREE_DIMENSIONS = 48  # Fewer, because the cost is their cube.
_NEGLIGIBLE = 12  # A bin whose log density is this far below the highest, by a factor of 160,000, is left out.
_SPARE_BINS = 2  # These are kept on each side of the mass, in case a coarse grid has missed its edge.
_WELL_FILLED = 0.7  # The grid is fine enough when the mass spans more than this share of every axis.
_NARROWEST_BIN = 1e-7  # The grid stops shrinking here, in case the mass is all at one point.


def even(aberrations: np.ndarray, cells: np.ndarray, draws: int, rng: np.random.Generator) -> np.ndarray:
    """Draw the yield of evenly exposed samples from their totals, as an array shaped (sample, draw).

    Jeffreys's prior gives a gamma distribution whose shape is the count plus a half. For a count of zero that would put
    the upper limit too low, so the shape is then one, which gives the exact Poisson upper limit.
    """
    shapes = np.where(aberrations > 0, aberrations + 0.5, 1.0)
    return rng.gamma(shapes[:, None], size=(len(cells), draws)) / cells[:, None]


def uneven(
    counts: dict[int, float], open_ended: list[int], background: float | None, draws: int, rng: np.random.Generator
) -> np.ndarray:
    """Draw the two yields of one unevenly exposed sample.

    `counts` gives the number of cells with each number of aberrations. A number in `open_ended` means that many or more.
    If `background` is given, the lower yield is fixed at it, as when part of the body was not exposed.

    Returns three rows of draws: the higher yield, the share of the cells that have it, and the lower yield.
    """
    occupied = {aberrations: cells for aberrations, cells in counts.items() if cells}
    largest_root = np.sqrt(max(occupied) + (background or 0)) + _ROOT_YIELD_MARGIN

    # The priors are flat in the coordinates of the grid, so the posterior density there is the likelihood.
    def with_background(root_high: np.ndarray, share: np.ndarray) -> np.ndarray:
        return mixture_log_likelihood(occupied, open_ended, root_high**2, share, np.array(background))

    def with_two_yields(root_high: np.ndarray, share: np.ndarray, root_low: np.ndarray) -> np.ndarray:
        return mixture_log_likelihood(occupied, open_ended, root_high**2, share, root_low**2)

    if background is not None:
        root_high, share = draw_from_grid(with_background, [largest_root, 1.0], draws, rng)
        return np.array([root_high**2, share, np.full(draws, background)])

    root_high, share, root_low = draw_from_grid(with_two_yields, [largest_root, 1.0, largest_root], draws, rng)
    # Where the two yields are nearly equal, their places within a bin can put them in the wrong order.
    return np.array([np.maximum(root_high, root_low) ** 2, share, np.minimum(root_high, root_low) ** 2])


def mixture_log_likelihood(
    counts: dict[int, float], open_ended: list[int], high: np.ndarray, share: np.ndarray, low: np.ndarray
) -> np.ndarray:
    """Return the log-likelihood of the counts when a `share` of the cells has the yield `high` and the rest has `low`.

    It is minus infinity unless `high` is above `low`, so that the two populations cannot swap their labels.
    """
    log_likelihood = np.zeros(())
    for aberrations, cells in counts.items():
        or_more = aberrations in open_ended
        if_high = _poisson_probability(aberrations, high, or_more)
        if_low = _poisson_probability(aberrations, low, or_more)
        log_likelihood = log_likelihood + special.xlogy(cells, share * if_high + (1 - share) * if_low)
    return np.where(high > low, log_likelihood, -np.inf)


def _poisson_probability(count: int, mean: np.ndarray, or_more: bool) -> np.ndarray:
    """Return the Poisson probability of exactly this count, or with `or_more` of at least this count."""
    if or_more:
        return np.asarray(stats.poisson.sf(count - 1, mean))
    return np.asarray(np.exp(special.xlogy(count, mean) - mean - special.gammaln(count + 1)))


def draw_from_grid(
    log_density: Callable[..., np.ndarray], upper_bounds: list[float], draws: int, rng: np.random.Generator
) -> np.ndarray:
    """Draw from a density on the box between zero and `upper_bounds`, as an array shaped (coordinate, draw).

    `log_density` takes an array for each coordinate, and broadcasts them. The box is divided into bins, and shrunk
    around those that hold the mass, until they fill most of it. Each draw then picks a bin in proportion to the density
    at its centre, and a uniform place within that bin.
    """
    bins = _BINS_IN_THREE_DIMENSIONS if len(upper_bounds) > 2 else _BINS_IN_TWO_DIMENSIONS
    lower = np.zeros(len(upper_bounds))
    upper = np.array(upper_bounds)
    while True:
        width = (upper - lower) / bins
        centres = lower + width * (np.arange(bins)[:, None] + 0.5)  # shaped (bin, coordinate)
        log_densities = log_density(*np.meshgrid(*centres.T, indexing="ij", sparse=True))
        bins_with_mass = np.argwhere(log_densities > log_densities.max() - _NEGLIGIBLE)
        start = np.maximum(bins_with_mass.min(axis=0) - _SPARE_BINS, 0)
        stop = np.minimum(bins_with_mass.max(axis=0) + 1 + _SPARE_BINS, bins)
        if (stop - start).min() > _WELL_FILLED * bins or width.min() < _NARROWEST_BIN:
            break
        upper = lower + width * stop
        lower = lower + width * start

    weights = np.exp(log_densities[*bins_with_mass.T] - log_densities.max())
    chosen_bins = bins_with_mass[rng.choice(len(bins_with_mass), draws, p=weights / weights.sum())]
    return np.asarray(lower + width * (chosen_bins + rng.random(chosen_bins.shape))).T
