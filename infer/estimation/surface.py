"""A problem's log-likelihood, without its priors, as a surface on which to find peaks and profile limits.

The surface is a function of z, the standardised coordinates. Their origin is a point that the caller chooses near the
peak, and their unit is a stride, so that a step of one is a moderate change in any direction. Where it can, the density
also replaces one coordinate by an anchor, which straightens the likelihood's main ridge (see `engine/density.py`).

On the log scale, a parameter that goes to zero sits on a plateau, from which no search would bring it back. So searches
climb the log-likelihood less a faint penalty, the *pull*, which draws every coordinate towards the middle of its prior:

    pulled(z) = log-likelihood(z) - PULL × sum of sqrt(1 + (z - middle)²)

The slope of that penalty never exceeds PULL, however far a coordinate goes. It keeps such a parameter at the edge of its
plateau, and picks one point of a flat ridge. It costs the log-likelihood at most about PULL for each coordinate that it
holds. Deviances are always computed from the log-likelihood itself.
"""

from functools import partial

import numpy as np

from infer.engine.optimise import precision_at
from infer.estimation.coordinates import Coordinates
from infer.estimation.newton import Points, climb

# In log-likelihood per stride. The value is a judgement: about a thousandth of the fall of 1.92 that marks a 95% limit.
PULL = 0.002
# A climb ends when a step promises less than this share of the pull, so that it resolves even what the pull alone
# decides. The value is a judgement.
_PEAK_TOLERANCE = 1e-3
_HESSIAN_STEP = 1e-4  # In z, for central differences of the gradient. It balances rounding against truncation error.


class Surface:
    """The log-likelihood of a problem as a function of z, which has `size` coordinates."""

    def __init__(self, coordinates: Coordinates, u: np.ndarray) -> None:
        """Put the origin of z at the slot values u."""
        self.coordinates = coordinates
        self.size = coordinates.size
        problem = coordinates.problem
        origin = coordinates.x_of(coordinates.apart(u))
        prior_middle = coordinates.x_of(coordinates.apart(problem.prior_middle))
        self._density = coordinates.density(origin, prior=False).around(origin, np.diag(problem.strides))
        # A coordinate that is not finite at the middle of the priors is pulled towards the origin instead.
        self._pull_centre = np.nan_to_num(self._density.z_of(prior_middle[None])[0], posinf=0.0, neginf=0.0)

    def at(self, z: np.ndarray, pull: float = PULL) -> Points:
        """Evaluate the surface at each z. Where that fails, the log-likelihood is minus infinity and has no slope."""
        log_likelihood, slope, x = self._density(z)
        valid = np.isfinite(log_likelihood + slope.sum(axis=-1))
        log_likelihood = np.where(valid, log_likelihood, -np.inf)
        slope = np.where(valid[..., None], slope, 0.0)
        offset = z - self._pull_centre
        distance = np.hypot(1.0, offset)
        return Points(
            z=z,
            u=self.coordinates.u_of(x),
            value=log_likelihood,
            pulled=log_likelihood - pull * distance.sum(axis=-1),
            slope=slope - pull * offset / distance,
        )

    def u_of(self, z: np.ndarray) -> np.ndarray:
        """Return the slots on the real line at each z, without evaluating the likelihood."""
        return self.coordinates.u_of(self._density.x_of(z))

    def precision(self, z: np.ndarray, pull: float = PULL) -> np.ndarray:
        """Return minus the Hessian of the pulled log-likelihood at each z.

        Beside a point with no likelihood, some entries cannot be computed. They are set to zero, which leaves the length
        of a step in those directions to the trials of `damped_step`.
        """
        of_likelihood = precision_at(self._density, z, _HESSIAN_STEP)
        of_likelihood = np.where(np.isfinite(of_likelihood), of_likelihood, 0.0)
        of_pull = pull / np.hypot(1.0, z - self._pull_centre) ** 3
        return of_likelihood + of_pull[..., None] * np.eye(self.size)

    def peak(self, z: np.ndarray, pull: float = PULL) -> Points:
        """Climb the pulled log-likelihood from a single z, and return the one point reached."""
        return climb(partial(self.at, pull=pull), partial(self.precision, pull=pull), z, _PEAK_TOLERANCE * pull)
