"""Can two exchangeable parameters be equal? A likelihood-ratio test, and the surface on which they are.

Parameters whose labels can be swapped, such as two repair rates, are reported in increasing order (see `symmetry.py`).
The smaller of two estimates is always below the larger, and each can have a narrow interval, even when the truth is one
value. So two such numbers are two findings only if the likelihood rejects their equality.

The test compares the peak with the best point at which a pair is *tied*. That point is found on a `TiedSurface`, where a
stiff spring holds the two together. If the pair varies by a formula, their effects are tied too, and each adds a degree
of freedom.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import special

from infer.estimation.coordinates import Coordinates
from infer.estimation.newton import Points, climb
from infer.estimation.surface import Surface
from infer.support.spread import COVERAGE, CRITICAL

# These are on the real line, and are judgements. A pair is held 0.2% apart, which is a tie for any real data but keeps
# the two in a definite order. The spring's slack is a quarter of that, so that the likelihood cannot push them across.
_HELD_GAP = 2e-3
_SLACK = 5e-4
_FAR_APART = 7.0  # For a positive parameter this is a factor of a thousand, which as a rule switches its part off.
_NEARLY_TIED = 0.05  # A profile that stalls with a pair this close has stalled because their labels swap there.
_GRADIENT_STEP = 1e-6  # In z, for forward differences of a gap.
_TOLERANCE = 1e-5  # In log-likelihood, which is ample for a likelihood ratio.


@dataclass(frozen=True)
class Pair:
    """Two slots that are neighbours in a sorted group, the smaller first.

    `differences @ u` is zero when they are tied. `swaps_labels` says that other parameters are sorted along with these
    two, and so jump where the two cross.
    """

    first: int
    second: int
    differences: np.ndarray
    swaps_labels: bool

    def threshold(self, for_one: float) -> float:
        """Return the deviance that rejects the tie, given the deviance that marks the limit of one parameter."""
        return float(special.chdtri(len(self.differences), 1 - COVERAGE) * for_one / CRITICAL**2)

    def is_nearly_tied(self, u: np.ndarray) -> np.ndarray:
        """Return whether the two are all but equal at each u."""
        return np.asarray(np.abs(u[..., self.second] - u[..., self.first]) < _NEARLY_TIED)

    def tied_at(self, u: np.ndarray, share: float) -> np.ndarray:
        """Return u with the two tied at a value that lies this share of the way from the smaller to the larger."""
        common = u[self.first] + share * (u[self.second] - u[self.first])
        tied = u.copy()
        tied[self.first] = common - _HELD_GAP / 2
        tied[self.second] = common + _HELD_GAP / 2
        return tied

    def far_apart(self, u: np.ndarray) -> list[np.ndarray]:
        """Return u with the smaller made far smaller, and u with the larger made far larger."""
        each_slot = np.eye(len(u))
        return [u - _FAR_APART * each_slot[self.first], u + _FAR_APART * each_slot[self.second]]

    def crossed(self, u: np.ndarray) -> np.ndarray:
        """Return u with the two exchanged, and any effects on them, but with the rest of their parts as they were."""
        return np.asarray(u - (self.differences @ u) @ self.differences)


@dataclass(frozen=True)
class Tie:
    """A pair whose equality the likelihood does not reject, and a point u at which they are equal."""

    pair: Pair
    u: np.ndarray


def pairs_of(coordinates: Coordinates) -> list[Pair]:
    """Return every pair of neighbours among the parameters by which exchangeable parts are sorted."""
    problem = coordinates.problem
    each_slot = np.eye(len(problem.slots))
    pairs = []
    for group in coordinates.symmetry.exchangeable:
        for lower, upper in pairwise(group):
            effects = {effect for base, effect in problem.effect_slots if base == lower[0]}
            places = [0, *(place for place, slot in enumerate(lower) if slot in effects)]
            differences = np.array([each_slot[upper[place]] - each_slot[lower[place]] for place in places])
            pairs.append(Pair(lower[0], upper[0], differences, swaps_labels=group in coordinates.relabelled))
    return pairs


class TiedSurface:
    """A `LikelihoodSurface` on which a pair is held together. The spring counts in `pulled`, and never in a deviance."""

    def __init__(self, coordinates: Coordinates, pair: Pair, u: np.ndarray) -> None:
        """Put the origin of z at u, where the pair should be tied already."""
        self._surface = Surface(coordinates, u)
        self.size = self._surface.size
        self._differences = pair.differences
        self._gaps = _HELD_GAP * np.eye(len(pair.differences))[0]

    def at(self, z: np.ndarray) -> Points:
        """Evaluate the surface at each z."""
        points = self._surface.at(z)
        stretches, gradients = self._stretches(z)
        energy = (stretches**2).sum(axis=-1) / 2
        force = np.einsum("...zs,...s->...z", gradients, stretches)
        return replace(points, pulled=points.pulled - energy, slope=points.slope - force)

    def u_of(self, z: np.ndarray) -> np.ndarray:
        """Return the slots on the real line at each z."""
        return self._surface.u_of(z)

    def precision(self, z: np.ndarray) -> np.ndarray:
        """Return minus the Hessian at each z. That of the spring leaves out the curvature of the gap."""
        _, gradients = self._stretches(z)
        return np.asarray(self._surface.precision(z) + gradients @ gradients.swapaxes(-1, -2))

    def peak(self) -> Points:
        """Climb from the origin, and return the one point reached."""
        return climb(self.at, self.precision, np.zeros(self.size), _TOLERANCE)

    def _stretches(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return how many slacks each spring is stretched by, and the gradients, shaped (..., coordinate, spring)."""
        # No step at first, then one along each coordinate.
        offsets = _GRADIENT_STEP * np.eye(self.size + 1, self.size, -1)
        u = self.u_of(z[..., None, :] + offsets)
        u = np.where(np.isfinite(u), u, 0.0)  # Such a point has no likelihood, and is never stepped to.
        stretches = (u @ self._differences.T - self._gaps) / _SLACK
        return stretches[..., 0, :], (stretches[..., 1:, :] - stretches[..., :1, :]) / _GRADIENT_STEP
