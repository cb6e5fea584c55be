"""Straighten a posterior, from the draws of an earlier run: a triangular map (Parno and Marzouk 2018).

The troublesome coordinates are taken in turn, and each gets a *layer*. A layer moves its coordinate by a rising function
of one z, chosen so that this z is nearly standard normal, which shortens a long shoulder or the valley between two
modes. The later coordinates then follow their conditional means along it, which unbends a ridge:

    y = centre + matrix z;    for each layer:  y[along] += rise · basis(z[layer]),  y += bends · basis(y[along], scaled)

The matrix ignores the layers' z. The basis is a line and smooth hinges. The sampler is given the Jacobian, so a poor
warp costs speed and nothing else. The constants here are judgements, and likewise affect only the speed.

This module fits a warp and inverts it. The map from z to y is compiled, in `evaluation`.
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

KNOTS = np.linspace(-2.1, 2.1, 15)  # where the hinges turn, in standard deviations; beyond them the basis is linear
WIDTH = 0.08  # over which a hinge's corner is rounded, so that the gradient is continuous
TERMS = len(KNOTS) + 1  # the number of functions in the basis
MOST_LAYERS = 10  # since every layer adds to the cost of every gradient

# Penalties on the squared coefficients of a bend, in the regressions.
_ROUGHNESS_PENALTY = 400  # on the difference between neighbouring hinges, so that a bend is smooth
_HINGE_PENALTY = 20.0  # on each hinge, so that a bend is straight unless the draws say otherwise
_LINE_PENALTY = 1e-3  # on the line, only so that the equations can always be solved
_PENALTY_ROUNDS = 3  # times that a regression is fitted, with the penalties scaled by the last residual variance
_LEAST_PENALTY_SCALE = 1e-4  # keeps some penalty when the fit is perfect
_TINY_RESIDUAL = 1e-9  # keeps the ratio of two residual variances finite when a fit is perfect

_MATCHED_PROBABILITIES = np.linspace(0.002, 0.998, 250)  # at whose quantiles a rising function is fitted
_LEAST_SLOPE = 0.1  # of a rising function, in interquartile ranges for each unit of z, so that it can be inverted
_TINY = 1e-12  # is added to what must be strictly positive
_LEAST_VARIANCE = 1e-6  # is added to the variances that `whitening` shrinks towards, in case a coordinate never moved

# A rising function is inverted by interpolation on this grid. It is linear far out, so two distant points cover the tails.
_INVERSION_GRID = np.concatenate([[-1e4], np.linspace(-6, 6, 2401), [1e4]])


@dataclass(frozen=True)
class Layer:
    """The part of a warp that straightens one coordinate of y."""

    along: int  # the index of that coordinate
    mean: float  # its mean and standard deviation, which scale it for the bends
    sd: float
    rise: np.ndarray  # the coefficients of its rising function of z, one for each term of the basis
    bends: np.ndarray  # the coefficients of the later coordinates' means along it, shaped (term, coordinate)

    def bend_at(self, y: np.ndarray) -> np.ndarray:
        """Return how far this layer moves the later coordinates, for each row of y."""
        return np.asarray(_basis((y[:, self.along] - self.mean) / self.sd) @ self.bends)


@dataclass(frozen=True)
class Warp:
    """A map from z to y under which a posterior is close to standard normal. The module's docstring has its formula."""

    layers: list[Layer]
    centre: np.ndarray
    matrix: np.ndarray

    @classmethod
    def fitted(cls, y: np.ndarray, troublesome: list[int]) -> "Warp":
        """Fit a warp to draws shaped (draw, coordinate), with a layer for each of the troublesome coordinates."""
        size = y.shape[1]
        mean = y.mean(axis=0)
        sd = y.std(axis=0)
        standardised = (y - mean) / sd
        regressions = _Regressions(standardised, troublesome)
        order = regressions.order()
        others = [coordinate for coordinate in range(size) if coordinate not in troublesome]
        all_bends = _fit_bends(regressions, order, others, sd)

        # Take the bends out of the draws. Their means go into the centre, so that the residuals keep a mean of zero.
        residuals = y - mean
        centre = mean.copy()
        for coordinate, bends in zip(order, all_bends, strict=True):
            shifts = _basis(standardised[:, coordinate]) @ bends
            residuals = residuals - shifts + shifts.mean(axis=0)
            centre = centre - shifts.mean(axis=0)

        # A rising function describes the residuals of each troublesome coordinate, and the matrix those of the others.
        layers = []
        for coordinate, bends in zip(order, all_bends, strict=True):
            intercept, *rise = _fit_rising_function(residuals[:, coordinate])
            centre[coordinate] += intercept
            layers.append(Layer(coordinate, mean[coordinate], sd[coordinate], np.array(rise), bends))
        matrix = np.zeros((size, size))
        if others:
            matrix[others, len(order) :] = whitening(residuals[:, others])
        return cls(layers, centre, matrix)

    def packed(self) -> list[np.ndarray]:
        """Return each layer as one flat array, in the order in which `evaluation` reads it."""
        return [
            np.concatenate([[layer.along, layer.mean, layer.sd], layer.rise, layer.bends.ravel()])
            for layer in self.layers
        ]

    def z_of(self, y: np.ndarray) -> np.ndarray:
        """Return z for each row of y. It is approximate, because the rising functions are inverted by interpolation."""
        residuals = y - self.centre - sum(layer.bend_at(y) for layer in self.layers)
        z_of_layers = [
            np.interp(residuals[:, layer.along], _basis(_INVERSION_GRID) @ layer.rise, _INVERSION_GRID)
            for layer in self.layers
        ]
        z_of_others = np.linalg.lstsq(self.matrix[:, len(self.layers) :], residuals.T)[0].T
        return np.column_stack([*z_of_layers, z_of_others])


class _Regressions:
    """Penalised regressions of standardised coordinates (the targets) on the bases of others (the predictors).

    The cross-products of all the candidate predictors are computed once, so that each regression is a small solve.
    """

    def __init__(self, standardised: np.ndarray, candidates: list[int]) -> None:
        draws = len(standardised)
        design = np.hstack([_basis(standardised[:, coordinate]) for coordinate in candidates])
        design -= design.mean(axis=0)
        self._candidates = candidates
        self._gram = design.T @ design / draws
        self._cross = design.T @ standardised / draws

        hinge_differences = np.diff(np.eye(TERMS)[1:], axis=0)
        roughness = _ROUGHNESS_PENALTY * hinge_differences.T @ hinge_differences
        ridge = np.diag([_LINE_PENALTY] + [_HINGE_PENALTY] * len(KNOTS))
        self._penalty = (roughness + ridge) / draws

    def solve(self, predictors: list[int], targets: list[int], bent: bool = True) -> tuple[np.ndarray, np.ndarray]:
        """Return the coefficients, with a column for each target, and the share of each target's variance that is left.

        Unless `bent`, the hinges are left out and the regression is linear.
        """
        terms = np.arange(TERMS if bent else 1)
        rows = np.array([self._candidates.index(predictor) * TERMS + terms for predictor in predictors], int).ravel()
        gram = self._gram[np.ix_(rows, rows)]
        cross = self._cross[np.ix_(rows, targets)]
        penalty = np.kron(np.eye(len(predictors)), self._penalty[np.ix_(terms, terms)])
        unexplained = np.ones(len(targets))
        for _ in range(_PENALTY_ROUNDS):  # the less noise is left, the more sharply a bend can be trusted to turn
            penalty_scale = unexplained.max(initial=0) + _LEAST_PENALTY_SCALE
            coefficients = np.linalg.solve(gram + penalty * penalty_scale, cross)
            unexplained = 1 - (coefficients * (2 * cross - gram @ coefficients)).sum(axis=0)
        return coefficients, unexplained

    def order(self) -> list[int]:
        """Return the candidates in the order of their layers.

        A coordinate can follow only those before it. So the last is the one that gains most from following the others
        along curves, and the rest are chosen in the same way, backwards.
        """
        remaining = list(self._candidates)
        last_first = []
        while remaining:
            gains = [self._gain_from_bending(target, remaining) for target in remaining]
            last_first.append(remaining.pop(int(np.argmax(gains))))
        return last_first[::-1]

    def _gain_from_bending(self, target: int, coordinates: list[int]) -> float:
        """Return the target's residual variance on straight lines in the other coordinates, over that on curves."""
        predictors = [coordinate for coordinate in coordinates if coordinate != target]
        _, after_lines = self.solve(predictors, [target], bent=False)
        _, after_curves = self.solve(predictors, [target], bent=True)
        return float((after_lines[0] + _TINY_RESIDUAL) / (after_curves[0] + _TINY_RESIDUAL))


def _fit_bends(regressions: _Regressions, order: list[int], others: list[int], sd: np.ndarray) -> np.ndarray:
    """Return the bends of every layer in the units of y, shaped (layer, term, coordinate).

    Each coordinate in `order` is regressed on those before it, and the `others` are regressed on all of them.
    """
    bends = np.zeros((len(order), TERMS, len(sd)))
    target_groups = [[coordinate] for coordinate in order] + [others]
    for earlier_layers, targets in enumerate(target_groups):
        coefficients, _ = regressions.solve(order[:earlier_layers], targets)
        bends[:earlier_layers, :, targets] = (coefficients * sd[targets]).reshape(earlier_layers, TERMS, len(targets))
    return bends


def _fit_rising_function(values: np.ndarray) -> np.ndarray:
    """Fit a rising function from normal scores to the values' quantiles. Return its intercept, then its coefficients.

    The unknowns are the intercept and the slopes between the knots, so that rising is a lower bound on each slope.
    """
    quantiles = np.quantile(values, _MATCHED_PROBABILITIES)
    normal_scores = special.ndtri(_MATCHED_PROBABILITIES)
    design = np.column_stack([np.ones(len(normal_scores)), _basis(normal_scores)])

    # The intercept and the first slope are coefficients already. That of a hinge is the change of slope at its knot.
    to_coefficients = np.eye(1 + TERMS) - np.diag(np.arange(TERMS) > 0, -1)
    slope_changes = to_coefficients[2:]

    upper_quartile, lower_quartile = np.quantile(values, [0.75, 0.25])
    least_slope = _LEAST_SLOPE * (upper_quartile - lower_quartile) + _TINY
    lower_bounds = np.append(-np.inf, np.full(TERMS, least_slope))

    # Further rows pull the changes of slope towards zero, because uneven slopes would make the sampler's steps short.
    penalised_design = np.vstack([design @ to_coefficients, slope_changes])
    response = np.append(quantiles, np.zeros(len(slope_changes)))
    solution = optimize.lsq_linear(penalised_design, response, bounds=(lower_bounds, np.inf), method="bvls")
    return np.asarray(to_coefficients @ solution.x)


def whitening(draws: np.ndarray) -> np.ndarray:
    """Return a matrix that gives standard normal z the covariance of these draws, shaped (draw, coordinate).

    Few draws cannot give a whole covariance, so it is shrunk towards its diagonal. The shrinkage is one half at about
    two draws for each coordinate, and fades quickly with more.
    """
    count, size = draws.shape
    shrinkage = _TINY + 1 / (1 + (count / (2 * size + 1)) ** 4)
    covariance = np.atleast_2d(np.cov(draws.T))
    diagonal = np.diag(np.diag(covariance) + _LEAST_VARIANCE)
    return np.asarray(np.linalg.cholesky((1 - shrinkage) * covariance + shrinkage * diagonal))


def _basis(points: np.ndarray) -> np.ndarray:
    """Return a row for each point: the point itself, then a smooth version of max(0, point - knot) for each knot."""
    past_knot = points[:, None] - KNOTS
    return np.column_stack([points, (past_knot + np.hypot(past_knot, WIDTH)) / 2])
