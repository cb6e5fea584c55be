"""Find a density's mode and its curvature there, by Newton's method with a limit on the length of a step."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from infer.engine.density import Density

# These limits and thresholds are all judgements. A step is measured by its largest change in any coordinate of y.
_MOST_STEPS = 300
_MOST_RETREATS = 40  # ever shorter tries at one step, by the last of which it is lost in rounding
_FIRST_REACH = 2.0  # the limit on the first step; for a parameter on the log scale, a factor of about 7
_LONGEST_REACH = 4.0
_REACH_GROWTH = 2  # multiplies the limit after a step that goes uphill
_RETREAT = 3  # divides the length of a step that does not

# Damping is added to every curvature. It shortens a step most along the flattest axes.
_LEAST_DAMPING = 1e-9  # only prevents a division by zero
_FIRST_REAL_DAMPING = 1e-4  # is tried next if the step is too long
_DAMPING_GROWTH = 4

_FLAT_CURVATURE = 1e-6  # is added in the test of convergence, so that a flat axis with almost no slope can pass
_ROUNDING = 1e-14  # the relative error of a sum over many rows: no line search could see a smaller gain
# If no step goes uphill, the point still counts as a mode when it passes this looser test of convergence.
_STALLED_CURVATURE = 1e-3
_STALLED_DECREMENT = 1e-3
_NEGLIGIBLE_GAIN = 1e-5  # if the steps run out, the last must have raised the log density by less than this


@dataclass(frozen=True)
class Mode:
    """The point at which a search for the maximum ended. It is a true mode only if the search `converged`."""

    x: np.ndarray
    value: float  # the log density at x
    precision: np.ndarray  # minus the Hessian, in the density's y
    converged: bool


def precision_at(density: Density, z: np.ndarray, step: float = 1e-5) -> np.ndarray:
    """Return minus the Hessian at each z, by central differences of the exact gradient.

    The default step is near the cube root of the machine's precision, which balances truncation against rounding.
    """
    points = z[..., None, :]
    offsets = step * np.eye(density.size)
    _, gradients, _ = density(np.stack([points + offsets, points - offsets]))
    ahead, behind = gradients
    with np.errstate(invalid="ignore", over="ignore"):  # callers look for what is not finite
        unsymmetric = (behind - ahead) / (2 * step)
        return np.asarray((unsymmetric + unsymmetric.swapaxes(-1, -2)) / 2)


@dataclass(frozen=True)
class _Quadratic:
    """The quadratic approximation of a log density at a point, along the eigenvectors of its Hessian.

    The curvatures are absolute values, so that a step goes uphill even where the density is not concave.
    """

    axes: np.ndarray  # one in each column
    curvatures: np.ndarray
    slopes: np.ndarray

    @classmethod
    def of(cls, gradient: np.ndarray, precision: np.ndarray, free: np.ndarray | None) -> "_Quadratic":
        """Return the approximation in the space of the columns of `free`, or else in all directions."""
        if free is None:
            eigenvalues, axes = np.linalg.eigh(precision)
        else:
            eigenvalues, axes = np.linalg.eigh(free.T @ precision @ free)
            axes = free @ axes
        return cls(axes, np.abs(eigenvalues), axes.T @ gradient)

    def decrement(self, damping: float) -> float:
        """Return the squared Newton decrement, which is twice the gain in log density that a full step promises."""
        return float(np.sum(self.slopes**2 / (self.curvatures + damping)))

    def step_within(self, reach: float) -> np.ndarray:
        """Return Newton's step, damped until no coordinate changes by more than `reach`."""
        damping = _LEAST_DAMPING
        step = self._step(damping)
        while np.max(np.abs(step)) > reach:
            damping = max(_DAMPING_GROWTH * damping, _FIRST_REAL_DAMPING)
            step = self._step(damping)
        return step

    def _step(self, damping: float) -> np.ndarray:
        return np.asarray(self.axes @ (self.slopes / (self.curvatures + damping)))


def maximise(
    density: Density,
    x: np.ndarray,
    tolerance: float,
    lost: Callable[[np.ndarray], object] = lambda x: False,
    free: np.ndarray | None = None,
) -> Mode | None:
    """Climb from x by damped Newton steps. Return None if the density or its curvature is not finite on the way.

    The search has converged when the squared Newton decrement is below `tolerance`. It stops without converging as
    soon as `lost(x)` is true, which lets the caller give up on a parameter that is running off to infinity. If `free`
    is given, the steps are combinations of its orthonormal columns.

    SciPy's optimisers stop, or fail, at the infinite values that a step into a far tail can meet; this backs off.
    """
    origin = np.zeros(density.size)
    reach = _FIRST_REACH
    next_value, next_gradient, _ = density.around(x)(origin)
    for _ in range(_MOST_STEPS):
        value, gradient = next_value, next_gradient
        local = density.around(x)  # in which z is a step from x
        precision = precision_at(local, origin)
        if not (np.isfinite(value) and np.isfinite(precision).all()):
            return None
        if lost(x):
            return Mode(x, float(value), precision, converged=False)

        quadratic = _Quadratic.of(gradient, precision, free)
        if quadratic.decrement(_FLAT_CURVATURE) < max(tolerance, _ROUNDING * abs(float(value))):
            return Mode(x, float(value), precision, converged=True)

        for _ in range(_MOST_RETREATS):
            step = quadratic.step_within(reach)
            next_value, next_gradient, next_x = local(step)
            if next_value > value and np.isfinite(next_gradient).all():
                break
            reach = np.max(np.abs(step)) / _RETREAT
        else:  # nothing is uphill, within rounding error
            converged = quadratic.decrement(_STALLED_CURVATURE) < _STALLED_DECREMENT
            return Mode(x, float(value), precision, converged)
        x = next_x
        reach = min(_REACH_GROWTH * reach, _LONGEST_REACH)
    return Mode(x, float(next_value), precision, converged=bool(next_value - value < _NEGLIGIBLE_GAIN))


def spread(mode: Mode, widest: float = 2.0) -> np.ndarray:
    """Return a matrix that turns standard normal z into the normal approximation at the mode.

    No axis gets a standard deviation above `widest`, however flat it is. That limit is a judgement. The matrix only
    scales the sampler, so it affects the speed of sampling and not the posterior.
    """
    curvatures, axes = np.linalg.eigh(mode.precision)
    return np.asarray(axes / np.sqrt(np.abs(curvatures) + widest**-2))
