"""The public face of any curve over time: checked input, the two ends, and refinement to full accuracy."""

from collections.abc import Callable

import numpy as np

from likelihoods import math as xp
from likelihoods._model import Model
from likelihoods.errors import InputError
from likelihoods.kernels.refinement import refine
from likelihoods.math import Array, Numbers, Numeric


class Timed(Model):
    def _over_time(
        self,
        t: Numbers,
        curve: Callable[[Array], Array],
        before: Numeric,
        end: Numeric,
        from_zero: bool = False,
        floor: float = 0.0,
    ) -> Array:
        """A curve at any t: `before` the start of time, `end` at infinity. These are vectors if it has a last axis."""
        numbers, t = self.parameter_values(), times(t)
        inside = ((t >= 0) if from_zero else (t > 0)) & (t < np.inf)
        if not xp.is_symbolic(t) and 0 in t.shape:
            return np.empty(t.shape + np.shape(before))
        # Where there is nothing to compute, use a time that is being computed anyway.
        safe = xp.where(inside, t, t[inside].min() if isinstance(t, np.ndarray) and np.any(inside) else 1.0)
        values = (
            curve(safe)
            if xp.is_symbolic(t, *numbers)
            else refine(curve, np.asarray(safe), self.finest_level, floor, self)
        )
        if xp.is_symbolic(t) or not np.all(inside):
            t, inside = (each[..., None] if np.ndim(before) else each for each in (t, inside))
            values = xp.where(inside, values, xp.where(t <= 0, before, xp.where(t > 0, end, np.nan)))
        return values if xp.is_symbolic(values) else np.asarray(values)[()]


def times(t: Numbers) -> Array:
    """Times as floats; an error for anything else."""
    try:
        t = xp.stack(t) if isinstance(t, list | tuple) and xp.is_symbolic(*t) else xp.array(t)
    except (TypeError, ValueError):
        raise InputError(f"Times must be numbers, not {t!r}.") from None
    if not xp.is_symbolic(t) and np.isnan(t).any():
        raise InputError("A time is missing (NaN). Leave it out or fill it in.")
    return t
