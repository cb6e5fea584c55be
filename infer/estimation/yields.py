"""A sample's aberrations per cell, as draws: from even exposure, or from two populations of cells.

Priors are flat in the square root of each yield, which is Jeffreys's for a Poisson mean, and flat in the share of cells.
"""

from collections.abc import Callable

import numpy as np
from scipy import special, stats


def even(aberrations: np.ndarray, cells: np.ndarray, draws: int, rng: np.random.Generator) -> np.ndarray:
    """A row for each sample. With no aberrations the upper limit is the exact one."""
    return (
        rng.gamma(np.where(aberrations > 0, aberrations + 0.5, 1.0)[:, None], size=(len(cells), draws)) / cells[:, None]
    )


def uneven(
    counts: dict[int, float], open_ended: list[int], background: float | None, draws: int, rng: np.random.Generator
) -> np.ndarray:
    """The higher yield, its share of the cells, and the lower yield, which is the `background` if that is given."""
    seen = {k: cells for k, cells in counts.items() if cells}

    def chance(k: int, mean: np.ndarray) -> np.ndarray:
        return np.asarray(
            stats.poisson.sf(k - 1, mean)
            if k in open_ended
            else np.exp(special.xlogy(k, mean) - mean - special.gammaln(k + 1))
        )

    def log_likelihood(high: np.ndarray, share: np.ndarray, *low: np.ndarray) -> np.ndarray:
        other = low[0] ** 2 if low else np.array(background)
        terms = (
            special.xlogy(cells, share * chance(k, high**2) + (1 - share) * chance(k, other))
            for k, cells in seen.items()
        )
        return np.where(high**2 > other, sum(terms), -np.inf)

    top = np.sqrt(max(seen) + (background or 0)) + 2
    found = _from_grid(log_likelihood, [top, 1.0, *([top] if background is None else [])], draws, rng)
    if background is not None:
        return np.array([found[0] ** 2, found[1], np.full(draws, background)])
    return np.array([np.maximum(found[0], found[2]) ** 2, found[1], np.minimum(found[0], found[2]) ** 2])


def _from_grid(
    log_density: Callable[..., np.ndarray], tops: list[float], draws: int, rng: np.random.Generator
) -> np.ndarray:
    """Draws from a box that starts at zero, by a grid that closes in on where the mass is."""
    low, high, size = np.zeros(len(tops)), np.array(tops), 48 if len(tops) > 2 else 96
    while True:
        width = (high - low) / size
        values = log_density(
            *np.meshgrid(*(low + width * (np.arange(size)[:, None] + 0.5)).T, indexing="ij", sparse=True)
        )
        places = np.argwhere(values > values.max() - 12)
        first, last = np.maximum(places.min(axis=0) - 2, 0), np.minimum(places.max(axis=0) + 3, size)
        if (last - first).min() > 0.7 * size or width.min() < 1e-7:
            break
        low, high = low + width * first, low + width * last
    weights = np.exp(values[*places.T] - values.max())
    chosen = places[rng.choice(len(places), draws, p=weights / weights.sum())]
    return np.asarray(low + width * (chosen + rng.random(chosen.shape))).T
