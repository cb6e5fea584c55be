"""The log-likelihood alone, in anchored coordinates z, and Newton's method on it from many points at once.

On the log scale a parameter that goes to zero sits on a plateau, from which no search would bring it back. So a faint,
constant pull draws every coordinate towards the middle of its prior. It keeps such a parameter at the plateau's edge, and
picks one point of a flat ridge. It costs the log-likelihood at most about PULL for each coordinate that it holds.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields

import numpy as np

from infer.engine.optimise import precision_at
from infer.estimation.coordinates import Coordinates

PULL = 0.002
_RADII = 4.0 / 4 ** np.arange(5)  # a step is tried at each of these fractions of its greatest length


@dataclass
class Points:
    """Along the first axis."""

    z: np.ndarray
    u: np.ndarray
    value: np.ndarray  # the log-likelihood; minus infinity where there is none
    pulled: np.ndarray  # with the pull
    slope: np.ndarray  # of that

    def __getitem__(self, rows: np.ndarray | tuple[np.ndarray, np.ndarray]) -> "Points":
        return Points(*(getattr(self, each.name)[rows] for each in fields(self)))

    def __setitem__(self, rows: np.ndarray, other: "Points") -> None:
        for each in fields(self):
            getattr(self, each.name)[rows] = getattr(other, each.name)


class Surface:
    def __init__(self, coordinates: Coordinates, u: np.ndarray) -> None:
        """z is zero at u, and a step of one in it is a moderate change."""
        self.coordinates, self.size = coordinates, coordinates.size
        x, middle = (coordinates.x_of(coordinates.apart(each)) for each in (u, coordinates.problem.prior_middle))
        self._density = coordinates.density(x, prior=False).around(x, np.diag(coordinates.problem.strides))
        self._home = np.nan_to_num(self._density.z_of(middle[None])[0], posinf=0.0, neginf=0.0)

    def at(self, z: np.ndarray, pull: float = PULL) -> Points:
        value, slope, x = self._density(z)
        valid, away = np.isfinite(value + slope.sum(axis=-1)), z - self._home
        value, slope = np.where(valid, value, -np.inf), np.where(valid[..., None], slope, 0.0)
        distance = np.hypot(1.0, away)
        return Points(
            z, self.coordinates.u_of(x), value, value - pull * distance.sum(axis=-1), slope - pull * away / distance
        )

    def u_of(self, z: np.ndarray) -> np.ndarray:
        return self.coordinates.u_of(self._density.x_of(z))

    def precision(self, z: np.ndarray, pull: float = PULL) -> np.ndarray:
        """Minus the Hessian at each z. Next to a point with no likelihood, what is unknown is left to the line search."""
        of_pull = pull / np.hypot(1.0, z - self._home) ** 3
        found = precision_at(self._density, z, 1e-4)
        return np.where(np.isfinite(found), found, 0.0) + of_pull[..., None] * np.eye(self.size)

    def step(
        self,
        here: Points,
        slope: np.ndarray,
        precision: np.ndarray,
        cost: Callable[[np.ndarray], np.ndarray],
        pull: float = PULL,
    ) -> tuple[Points, np.ndarray]:
        """One damped Newton step up `pulled - cost(u)` from each point, and the gain that seemed to be left before it.

        `cost` gets u shaped (point, trial, slot). The gain is zero where no step helps.
        """
        curvatures, axes = np.linalg.eigh(precision)
        along, curvatures = np.einsum("kij,ki->kj", axes, slope), np.abs(curvatures) + 1e-12
        # Shorten the long components first: they lie along the directions in which the curvature says least.
        lengths = np.clip((along / curvatures)[:, None], -_RADII[:, None], _RADII[:, None])
        lengths *= np.array([1, 1, 1, 0.4, 0.1])[:, None]
        tried = self.at(here.z[:, None] + np.einsum("kij,ktj->kti", axes, lengths), pull)
        with np.errstate(over="ignore"):  # beside a spike, the gain that is left or a step's cost is rightly infinite
            best, left = here[np.arange(len(slope))], (along**2 / curvatures).sum(axis=-1) / 2
            before = here.pulled - cost(here.u[:, None])[:, 0]
            gains = np.nan_to_num(tried.pulled - cost(tried.u) - before[:, None], nan=-np.inf)
        better = np.flatnonzero(gains.max(axis=1) > 0)
        best[better] = tried[better, gains.argmax(axis=1)[better]]
        return best, np.where(gains.max(axis=1) > 0, left, 0.0)

    def peak(self, z: np.ndarray, pull: float = PULL) -> Points:
        """The highest point that a climb from z reaches, as a list of one."""
        here = self.at(z[None], pull)
        for _ in range(100):
            here, left = self.step(here, here.slope, self.precision(here.z, pull), _free, pull)
            if left[0] < 1e-3 * pull:
                break
        return here


def _free(u: np.ndarray) -> np.ndarray:
    return np.zeros(u.shape[:-1])
