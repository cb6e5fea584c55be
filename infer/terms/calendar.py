"""How incidence changes with calendar time: effects of period and of birth cohort, and their steady drift.

These terms add to the log rate. Age is period minus cohort, so no data can say whether a steady trend belongs to
periods or to cohorts (Clayton and Schifflers 1987). With both effects, each is therefore held to no trend, and the
trend is one parameter, `drift`, which the user assigns (Holford 1983; Carstensen 2007).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from infer.support.messages import InputError, listed
from infer.tables.base import Table
from infer.terms.base import Declaration, Design, Term, Values
from likelihoods import Parameter, Prior
from likelihoods import math as xp
from likelihoods.math import Numeric

KNOT_SPACING = 5.0  # years between the knots of a smooth effect, as in the usual five-year tables
_SAME_TIME = 1e-6  # years: times closer than this differ only by rounding
_EFFECT_SD = 1.5  # of a log rate ratio: a twentyfold change is just within the prior
_DRIFT_SD = 0.05  # per year: few cancers have changed by more than 5% a year
_DRIFT_SD_IN_ONE_PERIOD = 0.013  # with one period only the prior carries the drift, so it is that of a typical cancer
_EMPTY_ROW_WEIGHT = 0.5  # added to the cases, so that a row with none still counts in an average
_SCALES = {"cohort": ["cohort"], "period": ["period"], "both": ["period", "cohort"], "drift": []}


@dataclass(frozen=True)
class Clock:
    """Reads the period and the birth cohort of a row. A cohort is named by the period less the start of the age band.

    A band that is wider or narrower than `usual_width` is placed by its middle. None leaves every band at its start.
    """

    usual_width: float | None

    def times(self, scale: str, frame: pd.DataFrame) -> np.ndarray:
        """Return each row's "period" or "cohort"."""
        period = frame["period"].to_numpy(float) if "period" in frame else np.zeros(len(frame))
        if scale == "period":
            return period
        age = frame["age_from"].to_numpy(float)
        if self.usual_width is not None:
            age = age + (frame["age_to"].to_numpy(float) - age - self.usual_width) / 2
        return period - age


class TimeEffect(Term):
    """A log rate ratio along one time scale: a natural cubic spline whose coefficients are its values at the knots.

    There is a knot every `spacing` years, or with no spacing at every time in the data. Without `smooth` the effect is
    constant from one knot to the next. It is zero at the knot with the most cases, the `reference`. If it is
    `detrended`, the value at one more knot, `implied`, follows from the others.
    """

    columns = ("period", "age_from", "age_to")

    def __init__(
        self, scale: str, clock: Clock, frame: pd.DataFrame, spacing: float | None, smooth: bool, detrended: bool
    ) -> None:
        self.scale = scale
        self.frame = frame
        self._clock = clock
        self._smooth = smooth
        self.times, rows = np.unique(clock.times(scale, frame).round(9), return_inverse=True)
        classes = self.times
        if spacing is not None:
            classes = self.times[0] + spacing * np.floor((self.times - self.times[0]) / spacing + 1e-9)
        self._knots, knot_of_time = np.unique(classes, return_inverse=True)
        cases = frame["cases"].to_numpy()
        busiest = int(np.bincount(knot_of_time[rows], cases).argmax())
        self.reference = float(self._knots[busiest])
        self.labels = [f"{knot:g}" for knot in np.delete(self._knots, busiest)]
        self._to_knots = np.delete(np.eye(len(self._knots)), busiest, axis=1)
        self.implied: str | None = None
        if detrended and self.labels:
            self._remove_trend(np.bincount(rows, cases + _EMPTY_ROW_WEIGHT))

    def _remove_trend(self, weights: np.ndarray) -> None:
        """Hold the weighted least-squares slope at zero, at the cost of the coefficient with the most leverage."""
        centred_times = self.times - np.average(self.times, weights=weights)
        leverage = (weights * centred_times) @ self.design_at(self.times).matrix
        dropped = int(np.abs(leverage).argmax())
        constrained = self._to_knots - np.outer(self._to_knots[:, dropped], leverage / leverage[dropped])
        self._to_knots = np.delete(constrained, dropped, axis=1)
        self.implied = self.labels.pop(dropped)

    def declarations(self) -> list[Declaration]:
        parameter = Parameter(
            Prior("Normal", mu=0, sigma=_EFFECT_SD),
            domain="real",
            length=f"the number of other {self.scale}s",
            role="nuisance",
            about=f"log rate ratio against the reference {self.scale}",
        )
        return [Declaration(self.scale, parameter, label) for label in self.labels]

    def design(self, frame: pd.DataFrame) -> Design:
        return self.design_at(self._clock.times(self.scale, frame))

    def design_at(self, times: np.ndarray) -> Design:
        """Return the design at any times. Beyond the knots a smooth effect goes on in a straight line."""
        distinct, positions = np.unique(times.round(9), return_inverse=True)
        knots = self._knots
        previous_knot = np.maximum(np.searchsorted(knots, distinct + _SAME_TIME) - 1, 0)
        weights = np.eye(len(knots))[previous_knot]
        between_knots = np.abs(distinct - knots[previous_knot]) > _SAME_TIME
        if self._smooth and len(knots) > 1 and between_knots.any():
            from scipy.interpolate import CubicSpline

            spline = CubicSpline(knots, np.eye(len(knots)), bc_type="natural")
            nearest_inside = np.clip(distinct, knots[0], knots[-1])
            weights = spline(nearest_inside) + (distinct - nearest_inside)[:, None] * spline(nearest_inside, 1)
        return Design(weights @ self._to_knots, positions)

    def coefficients(self, values: Values, frame: pd.DataFrame | None) -> Sequence[Numeric]:
        return values.lists.get(self.scale, [])


class Drift(Term):
    """A steady change in the log rate, assigned to cohorts, to periods, or with "mixed" in a fitted share to each.

    `origins` holds the time on each of those scales at which the drift adds nothing.
    """

    columns = TimeEffect.columns

    def __init__(
        self, assigned_to: str, clock: Clock, frame: pd.DataFrame, origins: dict[str, float], sd: float
    ) -> None:
        self.frame = frame
        self.scales = ["period", "cohort"] if assigned_to == "mixed" else [assigned_to]
        self.origins = origins
        self._clock = clock
        self._sd = sd

    def declarations(self) -> list[Declaration]:
        about = "steady change in the log rate"
        drift = Parameter(Prior("Normal", mu=0, sigma=self._sd), domain="real", unit="per year", about=about)
        if len(self.scales) == 1:
            return [Declaration("drift", drift)]
        about = "the cohorts' part of the drift"
        share = Parameter(Prior("LogitNormal", mu=0, sigma=2), domain="probability", role="nuisance", about=about)
        return [Declaration("drift", drift), Declaration("cohort_share", share)]

    def design(self, frame: pd.DataFrame) -> Design:
        return Design.of(
            np.column_stack([self._clock.times(scale, frame) - self.origins[scale] for scale in self.scales])
        )

    def coefficients(self, values: Values, frame: pd.DataFrame | None) -> Sequence[Numeric]:
        if len(self.scales) == 1:
            return [values["drift"]]
        return [values["drift"] * (1 - values["cohort_share"]), values["drift"] * values["cohort_share"]]


def has_periods(table: Table) -> bool:
    """Return whether a table covers more than one period."""
    return "period" in table and len(set(table["period"])) > 1


class Calendar:
    """The terms that `adjust` asks for, and the words that describe them."""

    def __init__(self, table: Table, adjust: str, drift_to: str, smooth: bool) -> None:
        """Without `smooth`, cohorts are classes, as in fits of format 1."""
        self.adjust = adjust
        self.has_periods = has_periods(table)
        self.drift_to = drift_to if adjust in ("both", "drift") else None
        if adjust != "drift" and not self.has_periods:
            raise InputError(f"Adjusting for {adjust} needs a period column with at least two periods. Leave it out.")
        if self.drift_to not in (None, "cohort") and not self.has_periods:
            raise InputError("A drift by period needs at least two periods. Leave out drift.")
        frame = table.frame
        band_width = float(np.median(table["age_to"] - table["age_from"]))
        clock = Clock(band_width if smooth else None)
        spacings = self._spacings(table, band_width, smooth)
        self.effects = {
            scale: TimeEffect(scale, clock, frame, spacings[scale], smooth, detrended=adjust == "both")
            for scale in _SCALES[adjust]
        }
        weights = table["cases"] + _EMPTY_ROW_WEIGHT
        self.reference = {
            scale: float(np.round(np.average(clock.times(scale, frame), weights=weights)))
            for scale in ("period", "cohort")
        }
        if self.drift_to != "mixed":
            self.reference |= {scale: effect.reference for scale, effect in self.effects.items()}
        self.drift: Drift | None = None
        if self.drift_to:
            sd = _DRIFT_SD if self.has_periods else _DRIFT_SD_IN_ONE_PERIOD
            self.drift = Drift(self.drift_to, clock, frame, self.reference, sd)

    def _spacings(self, table: Table, band_width: float, smooth: bool) -> dict[str, float | None]:
        """Return the years between the knots on each scale, or None for a knot at every time."""
        period_step = float(np.diff(np.unique(table["period"])).min()) if self.has_periods else 0.0
        is_nearly_annual = period_step < KNOT_SPACING - 1
        return {
            "cohort": max(band_width, period_step, KNOT_SPACING if smooth else 0.0),
            "period": KNOT_SPACING if self.adjust == "both" and is_nearly_annual else None,
        }

    @property
    def terms(self) -> list[Term]:
        drift: list[Term] = [self.drift] if self.drift else []
        return [*drift, *self.effects.values()]

    def curve(self, values: Values, scale: str) -> Numeric:
        """Return one effect at its times in the data, with its part of the drift."""
        effect = self.effects[scale]
        log_ratio = effect.design_at(effect.times).times(effect.coefficients(values, None)) + np.zeros(
            len(effect.times)
        )
        if self.drift and scale in self.drift.scales:
            slope = self.drift.coefficients(values, None)[self.drift.scales.index(scale)]
            log_ratio = log_ratio + slope * (effect.times - self.reference[scale])
        return log_ratio

    def log_ratio(self, values: Values, frame: pd.DataFrame | None = None) -> Numeric:
        """Return what all the terms add to the log rate in each row of the frame, by default the data."""
        return xp.total([term.shift(values, frame) for term in self.terms])

    def matrix(self) -> np.ndarray:
        """Return the designs of all the terms side by side."""
        return np.hstack([term.data_design.matrix for term in self.terms])

    @property
    def words(self) -> str:
        """What is fitted, as a phrase."""
        drift = "shared between periods and cohorts" if self.drift_to == "mixed" else f"by {self.drift_to}"
        phrases = {"both": f"period and cohort effects, drift {drift}", "drift": f"drift {drift}"}
        return phrases.get(self.adjust, f"{self.adjust} effects")

    @property
    def adjusted_to(self) -> str:
        """The period or cohort whose age curve the model gives."""
        if not self.has_periods:
            return "one birth cohort"
        scales = self.drift.scales if self.drift else [self.adjust]
        return listed(f"{scale} {self.reference[scale]:g}" for scale in scales)

    @property
    def notice(self) -> str:
        implied = [f"{scale} {effect.implied}" for scale, effect in self.effects.items() if effect.implied]
        fixed = f" The effects have no trend of their own, which fixes that of {listed(implied)}." if implied else ""
        return f"The curve is that of {self.adjusted_to}.{fixed}"


def cohorts_of(table: Table) -> pd.Series:
    """Return each row's class of birth cohort, for drawing."""
    births = table["period"] - table["age_from"]
    period_step = np.diff(np.unique(table["period"])).min()
    width = max(KNOT_SPACING, period_step, np.median(table["age_to"] - table["age_from"]))
    return pd.Series(births.min() + width * np.round((births - births.min()) / width), name="cohort")
