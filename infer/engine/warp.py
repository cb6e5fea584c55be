"""Straighten a posterior along one troublesome coordinate, from the draws of an earlier run.

That coordinate, standardised, becomes a rising function of z[0], chosen so that z[0] is nearly standard normal. This
shortens a long shoulder, or the valley between two modes. The others follow their means along it, which unbends a ridge:

    s = rise · basis(z[0]),    y = bends · basis(s) + matrix z,    where the matrix ignores z[0]

The basis is a line and smooth hinges. The sampler is given the Jacobian, so a poor warp costs speed and nothing else.
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special, stats

KNOTS, WIDTH = np.linspace(-2.1, 2.1, 15), 0.1


@dataclass(frozen=True)
class Warp:
    along: int
    rise: np.ndarray
    bends: np.ndarray  # (term of the basis, coordinate)
    matrix: np.ndarray

    @classmethod
    def fitted(cls, y: np.ndarray, along: int) -> "Warp":
        """To draws shaped (draw, coordinate)."""
        mean, sd, others = y[:, along].mean(), y[:, along].std(), np.delete(np.arange(y.shape[1]), along)
        s = (y[:, along] - mean) / sd
        scores, basis = special.ndtri((stats.rankdata(s) - 0.5) / len(s)), _basis(s)
        least = np.append(-np.inf, np.full(len(KNOTS) + 1, 0.1 * stats.iqr(s)))  # of the slope between any two knots
        from_slopes = np.eye(len(least)) - np.diag(np.arange(len(least) - 1) > 0, -1)
        rise = from_slopes @ optimize.lsq_linear(_basis(scores) @ from_slopes, s, (least, np.inf), "bvls").x
        bends, matrix = np.zeros((len(rise), y.shape[1])), np.zeros((y.shape[1], y.shape[1]))
        stiffness = np.diag(np.append([0, 0], np.full(len(KNOTS), len(s) / 1000)))
        bends[:2, along] = mean, sd
        bends[:, others] = np.linalg.solve(basis.T @ basis + stiffness, basis.T @ y[:, others])
        matrix[others, 1:] = whitening(y[:, others] - basis @ bends[:, others])
        return cls(along, rise, bends, matrix)

    def z_of(self, y: np.ndarray) -> np.ndarray:
        s = (y[:, self.along] - self.bends[0, self.along]) / self.bends[1, self.along]
        grid = np.concatenate([[-1e4], np.linspace(-6, 6, 2401), [1e4]])
        rest = np.linalg.lstsq(self.matrix[:, 1:], (y - _basis(s) @ self.bends).T)[0]
        return np.column_stack([np.interp(s, _basis(grid) @ self.rise, grid), rest.T])


def whitening(draws: np.ndarray) -> np.ndarray:
    """A matrix that gives standard normal z the spread of these draws."""
    doubt = 1e-12 + 1 / (1 + (len(draws) / (2 * draws.shape[1] + 1)) ** 4)  # few draws cannot give a whole covariance
    covariance = np.atleast_2d(np.cov(draws.T))
    return np.asarray(np.linalg.cholesky((1 - doubt) * covariance + doubt * np.diag(np.diag(covariance) + 1e-6)))


def _basis(first: np.ndarray) -> np.ndarray:
    return np.column_stack([np.ones(len(first)), first, WIDTH * np.logaddexp(0, (first[:, None] - KNOTS) / WIDTH)])
