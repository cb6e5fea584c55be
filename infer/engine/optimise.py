"""Find a density's mode and its curvature there."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from infer.engine.density import Density

_ROUNDING = 1e-14  # of a sum over many rows, relative to it: no line search could see a smaller gain


@dataclass(frozen=True)
class Mode:
    x: np.ndarray
    value: float
    precision: np.ndarray  # minus the Hessian, in the density's y
    converged: bool


def precision_at(density: Density, z: np.ndarray, step: float = 1e-5) -> np.ndarray:
    """Minus the Hessian at each z, by central differences of the exact gradient."""
    z, steps = z[..., None, :], step * np.eye(density.size)
    ahead, behind = density(np.stack([z + steps, z - steps]))[1]
    with np.errstate(invalid="ignore", over="ignore"):  # callers look for what is not finite
        slope = (behind - ahead) / (2 * step)
        return np.asarray((slope + slope.swapaxes(-1, -2)) / 2)


def maximise(
    density: Density, x: np.ndarray, tolerance: float, lost: Callable[[np.ndarray], object] = lambda x: False
) -> Mode | None:
    """Damped Newton steps from x, until they converge or are `lost`. None if the density cannot be evaluated there.

    SciPy's optimisers stop, or fail, at the infinite values that a step into a far tail can meet; this backs off.
    """
    origin, reach = np.zeros(density.size), 2.0
    tried, slopes, _ = density.around(x)(origin)
    for _ in range(300):
        local, value, gradient = density.around(x), tried, slopes
        precision = precision_at(local, origin)
        if not (np.isfinite(value) and np.isfinite(precision).all()):
            return None
        if lost(x):
            return Mode(x, float(value), precision, False)
        curvatures, axes = np.linalg.eigh(precision)
        pull = axes.T @ gradient
        if np.sum(pull**2 / (np.abs(curvatures) + 1e-6)) < max(tolerance, _ROUNDING * abs(value)):
            return Mode(x, float(value), precision, True)
        for _ in range(40):
            damping = 1e-9
            while np.max(np.abs(step := axes @ (pull / (np.abs(curvatures) + damping)))) > reach:
                damping = max(4 * damping, 1e-4)
            tried, slopes, moved = local(step)
            if tried > value and np.isfinite(slopes).all():
                x, reach = moved, min(2 * reach, 4.0)
                break
            reach = np.max(np.abs(step)) / 3
        else:  # nothing uphill within rounding error
            return Mode(x, float(value), precision, bool(np.sum(pull**2 / (np.abs(curvatures) + 1e-3)) < 1e-3))
    return Mode(x, float(tried), precision, bool(tried - value < 1e-5))


def spread(mode: Mode, widest: float = 2.0) -> np.ndarray:
    """A matrix that turns standard normal z into the mode's Gaussian approximation. It only scales the sampler."""
    curvatures, axes = np.linalg.eigh(mode.precision)
    return np.asarray(axes / np.sqrt(np.abs(curvatures) + widest**-2))
