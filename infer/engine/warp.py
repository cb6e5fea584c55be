"""Straighten a posterior, from the draws of an earlier run: a triangular map (Parno and Marzouk 2018).

The troublesome coordinates are taken in turn. Each is moved by a rising function of its own z, chosen so that z is
nearly standard normal, which shortens a long shoulder or the valley between two modes. The later coordinates then follow
their means along it, which unbends a ridge:

    y = centre + matrix z;    for each layer:  y[along] += rise · basis(z[layer]),  y += bends · basis(y[along], scaled)

The matrix ignores the layers' z. The basis is a line and smooth hinges. The sampler is given the Jacobian, so a poor
warp costs speed and nothing else.
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

KNOTS, WIDTH = np.linspace(-2.1, 2.1, 15), 0.08
MOST_LAYERS = 10
_TERMS = len(KNOTS) + 1


@dataclass(frozen=True)
class Layer:
    along: int
    mean: float
    sd: float
    rise: np.ndarray
    bends: np.ndarray  # (term of the basis, coordinate)


@dataclass(frozen=True)
class Warp:
    layers: list[Layer]
    centre: np.ndarray
    matrix: np.ndarray

    @classmethod
    def fitted(cls, y: np.ndarray, troublesome: list[int]) -> "Warp":
        """To draws shaped (draw, coordinate)."""
        mean, sd, size = y.mean(axis=0), y.std(axis=0), y.shape[1]
        fits = _Regressions((y - mean) / sd, troublesome)
        order, others = fits.order(), [n for n in range(size) if n not in troublesome]
        bends, left = np.zeros((len(order), _TERMS, size)), y - mean
        for place, some in [*((place, [n]) for place, n in enumerate(order)), (len(order), others)]:
            coefficients = fits.solve(order[:place], some)[0] * sd[some]
            bends[:place, :, some] = coefficients.reshape(place, _TERMS, len(some))
        centre = mean.copy()
        for n, bend in zip(order, bends, strict=True):
            moved = _basis((y[:, n] - mean[n]) / sd[n]) @ bend
            left, centre = left - moved + moved.mean(axis=0), centre - moved.mean(axis=0)
        layers, matrix = [], np.zeros((size, size))
        for n, bend in zip(order, bends, strict=True):
            offset, *rise = _rising(left[:, n])
            centre[n] += offset
            layers.append(Layer(n, mean[n], sd[n], np.array(rise), bend))
        if others:
            matrix[others, len(order) :] = whitening(left[:, others])
        return cls(layers, centre, matrix)

    def packed(self) -> list[np.ndarray]:
        """As `evaluation` reads it."""
        return [
            np.concatenate([[each.along, each.mean, each.sd], each.rise, each.bends.ravel()]) for each in self.layers
        ]

    def z_of(self, y: np.ndarray) -> np.ndarray:
        left = (
            y - self.centre - sum(_basis((y[:, each.along] - each.mean) / each.sd) @ each.bends for each in self.layers)
        )
        grid = np.concatenate([[-1e4], np.linspace(-6, 6, 2401), [1e4]])
        first = [np.interp(left[:, each.along], _basis(grid) @ each.rise, grid) for each in self.layers]
        return np.column_stack([*first, np.linalg.lstsq(self.matrix[:, len(first) :], left.T)[0].T])


class _Regressions:
    """Of standardised coordinates on the bases of others."""

    def __init__(self, y: np.ndarray, sources: list[int]) -> None:
        terms = np.hstack([_basis(y[:, n]) for n in sources])
        terms -= terms.mean(axis=0)
        self._sources, self._gram, self._cross = sources, terms.T @ terms / len(y), terms.T @ y / len(y)
        # Neighbouring hinges are held to be alike, so that a bend is smooth.
        steps = np.diff(np.eye(_TERMS)[1:], axis=0)
        self._stiffness = (400 * steps.T @ steps + np.diag([1e-3] + [20.0] * len(KNOTS))) / len(y)

    def solve(self, sources: list[int], targets: list[int], bent: bool = True) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients, and the share of each target's variance that is left."""
        used = np.arange(_TERMS if bent else 1)
        rows = np.array([self._sources.index(n) * _TERMS + used for n in sources], int).ravel()
        gram, cross = self._gram[np.ix_(rows, rows)], self._cross[np.ix_(rows, targets)]
        stiffness, left = np.kron(np.eye(len(sources)), self._stiffness[np.ix_(used, used)]), np.ones(len(targets))
        for _ in range(3):  # the less noise is left, the more sharply a bend can be trusted to turn
            found = np.linalg.solve(gram + stiffness * (left.max(initial=0) + 1e-4), cross)
            left = 1 - (found * (2 * cross - gram @ found)).sum(axis=0)
        return found, left

    def order(self) -> list[int]:
        """Last comes the coordinate that gains most from following the others along curves, and so on backwards."""

        def gain(n: int) -> float:
            straight, bent = (self.solve([m for m in left if m != n], [n], each)[1][0] for each in (False, True))
            return (straight + 1e-9) / (bent + 1e-9)

        left, found = list(self._sources), []
        while left:
            found.append(left.pop(int(np.argmax([gain(n) for n in left]))))
        return found[::-1]


def _rising(values: np.ndarray) -> np.ndarray:
    """A constant and the basis's coefficients, for a rising function from normal scores to these values."""
    chances = np.linspace(0.002, 0.998, 250)
    quantiles, terms = np.quantile(values, chances), np.column_stack([0 * chances + 1, _basis(special.ndtri(chances))])
    least = np.append(-np.inf, np.full(_TERMS, 0.1 * np.subtract(*np.quantile(values, [0.75, 0.25])) + 1e-12))
    from_slopes = np.eye(len(least)) - np.diag(np.arange(len(least) - 1) > 0, -1)  # those between the knots
    smooth = from_slopes[2:]  # uneven slopes would make the sampler's steps short
    wanted = np.append(quantiles, np.zeros(len(smooth)))
    return (
        from_slopes @ optimize.lsq_linear(np.vstack([terms @ from_slopes, smooth]), wanted, (least, np.inf), "bvls").x
    )


def whitening(draws: np.ndarray) -> np.ndarray:
    """A matrix that gives standard normal z the spread of these draws."""
    doubt = 1e-12 + 1 / (1 + (len(draws) / (2 * draws.shape[1] + 1)) ** 4)  # few draws cannot give a whole covariance
    covariance = np.atleast_2d(np.cov(draws.T))
    return np.asarray(np.linalg.cholesky((1 - doubt) * covariance + doubt * np.diag(np.diag(covariance) + 1e-6)))


def _basis(x: np.ndarray) -> np.ndarray:
    past = x[:, None] - KNOTS
    return np.column_stack([x, (past + np.hypot(past, WIDTH)) / 2])
