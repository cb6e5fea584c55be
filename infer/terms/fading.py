"""Effects of period and of birth cohort whose trends fade, so that they can be carried into the future.

Each effect is a line that bends every five years. Its slope keeps a part of the slope before, and adds a random change.
That is a prior for the past, which smooths the effects where cases are few. It is also the forecast: a recent trend goes
on at first and then dies away, and every future period and unseen cohort adds its own uncertainty.

No drift needs assigning. The prior shares a steady trend between the two effects, and the rates do not depend on how.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from infer.tables.base import Table
from infer.terms.base import Declaration, Design, Values
from infer.terms.calendar import KNOT_SPACING, Calendar, Clock, TimeEffect
from likelihoods import Parameter, Prior
from likelihoods.math import Numeric

_ROUNDING = 1e-9  # of a number of steps


@dataclass(frozen=True)
class Walk:
    """How an effect's slope moves. `kept` is the share that it keeps over one step, and `change` the sd of what is added."""

    kept: float
    change: float  # in the log rate per step

    def levels(self, steps: int) -> np.ndarray:
        """Return the matrix that turns so many standard normal numbers into the effect at each knot, from 0 at the first."""
        lags = np.abs(np.subtract.outer(np.arange(steps), np.arange(steps)))
        slopes = np.linalg.cholesky(self.change**2 * self.kept**lags / (1 - self.kept**2))
        return np.vstack([np.zeros(steps), slopes.cumsum(axis=0)])


# These were chosen by backtesting, as docs/forecast.md describes.
WALKS = {"period": Walk(kept=0.6, change=0.09), "cohort": Walk(kept=0.8, change=0.08)}


class FadingEffect(TimeEffect):
    """A log rate ratio along one time scale. Its last knot is at the latest time in the data."""

    def __init__(self, scale: str, clock: Clock, frame: pd.DataFrame) -> None:
        super().__init__(scale, clock, frame, KNOT_SPACING, smooth=True, detrended=False)
        self._steps = math.ceil((self.times[-1] - self.times[0]) / KNOT_SPACING - _ROUNDING)
        self._knots = self.times[-1] + KNOT_SPACING * np.arange(-self._steps, 1)
        self._reference_knot = int(np.abs(self._knots - self.reference).argmin())
        self.reference = float(self._knots[self._reference_knot])
        self.times = np.union1d(self.times, [self.reference]) if self.reference >= self.times[0] else self.times
        self._name = f"{scale}_change"

    def declarations(self) -> list[Declaration]:
        parameter = Parameter(
            Prior("Normal", mu=0, sigma=1),
            domain="real",
            length=f"the number of five-year steps between {self.scale}s",
            role="nuisance",
            about=f"change in the trend by {self.scale}, in standard deviations",
        )
        return [Declaration(self._name, parameter, str(step + 1)) for step in range(self._steps)]

    def coefficients(self, values: Values, frame: pd.DataFrame | None) -> Sequence[Numeric]:
        return values.lists.get(self._name, [])

    def design_at(self, times: np.ndarray) -> Design:
        """Return the design at any times. Beyond the data it gives the trend as it is expected to fade."""
        design = self._with_future_changes(times)
        return Design(design.distinct[:, : self._steps], design.positions)

    def design_along(self, times: np.ndarray, margin: float) -> Design:
        """Return the design along a predicted curve. A trend that fades need not be held at its last value."""
        design = self.design_at(times.ravel())
        return Design(design.distinct, design.positions.reshape(times.shape))

    def unforeseen(self, frame: pd.DataFrame, count: int, rng: np.random.Generator) -> np.ndarray:
        """Return so many draws of what future changes of the trend add in each row of the frame."""
        matrix = self._with_future_changes(self._clock.times(self.scale, frame)).matrix[:, self._steps :]
        return np.asarray(rng.standard_normal((count, matrix.shape[1])) @ matrix.T)

    def _with_future_changes(self, times: np.ndarray) -> Design:
        """Return a design with a column for each fitted change, and then for each future one that these times reach."""
        distinct, positions = np.unique(times.round(9), return_inverse=True)
        future_steps = max(0, math.ceil((distinct[-1] - self._knots[-1]) / KNOT_SPACING - _ROUNDING))
        levels = WALKS[self.scale].levels(self._steps + future_steps)
        knots = self._knots[0] + KNOT_SPACING * np.arange(len(levels))
        columns = [np.interp(distinct, knots, column) for column in (levels - levels[self._reference_knot]).T]
        return Design(np.column_stack(columns), positions)


class FadingCalendar(Calendar):
    """Fading effects of both period and cohort."""

    def __init__(self, table: Table) -> None:
        super().__init__(table, "both", "cohort", smooth=True)
        clock = Clock(float(np.median(table["age_to"] - table["age_from"])))
        self.fading = [FadingEffect(scale, clock, table.frame) for scale in WALKS]
        self.effects = {effect.scale: effect for effect in self.fading}
        self.reference = {effect.scale: effect.reference for effect in self.fading}
        self.drift = None
        self.drift_to = None

    @property
    def words(self) -> str:
        return "period and cohort effects whose trends fade"
