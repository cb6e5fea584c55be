"""How incidence changes with calendar time: effects of period and of birth cohort, and their steady drift.

These terms add to the log rate. Age is period minus cohort, so no data can say whether a steady trend belongs to
periods or to cohorts (Clayton and Schifflers 1987). With both effects, each is therefore held to no trend, and the
trend is one parameter, `drift`, which the user assigns (Holford 1983; Carstensen 2007).

The fitted terms are indexed by the labels of `Clock`. Users speak of calendar years and years of birth, and `Calendar`
translates between the two.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from infer.support.messages import InputError
from infer.tables.base import Table
from infer.terms.base import Declaration, Design, Term, Values
from likelihoods import Parameter, Prior
from likelihoods import math as xp
from likelihoods.math import Numeric

KNOT_SPACING = 5.0  # years between the knots of a smooth effect, as in the usual five-year tables
_SAME_TIME = 1e-6  # years: times closer than this differ only by rounding
_DESIGN_DIGITS = 12  # Rounding to these makes an effect exactly zero at its reference.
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
    `detrended`, the value at one more knot, `implied`, follows from the others. A coefficient's label is its knot plus
    `label_offset`.
    """

    columns = ("period", "age_from", "age_to")

    def __init__(
        self,
        scale: str,
        clock: Clock,
        frame: pd.DataFrame,
        spacing: float | None,
        smooth: bool,
        detrended: bool,
        label_offset: float = 0.0,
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
        self.labels = [f"{knot + label_offset:g}" for knot in np.delete(self._knots, busiest)]
        self._to_knots = np.delete(np.eye(len(self._knots)), busiest, axis=1)
        self.implied: str | None = None
        if detrended and self.labels:
            self._remove_trend(np.bincount(rows, cases + _EMPTY_ROW_WEIGHT))
        if smooth and np.abs(self.times - self.reference).min() > _SAME_TIME:
            # With bands of unequal width no row may lie at the reference, which a table of the effect must still show.
            self.times = np.union1d(self.times, [self.reference])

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

    def design_along(self, times: np.ndarray, margin: float) -> Design:
        """Return the design along a predicted curve, for an array of times of any shape.

        Further than `margin` beyond the data the effect keeps its last value. The slope at the end of a spline rests on
        few cases, and would otherwise be carried on over a lifetime. An effect by class is that of the nearest time.
        """
        held = np.clip(times, self.times[0] - margin, self.times[-1] + margin)
        if not self._smooth:
            held = self.times[np.searchsorted(self._boundaries, held)]
        design = self.design_at(held.ravel())
        return Design(design.distinct, design.positions.reshape(times.shape))

    def joins(self, margin: float) -> np.ndarray:
        """Return the times at which `design_along` passes from one smooth piece to the next."""
        if not self._smooth:
            return self._boundaries
        return np.array([self.times[0] - margin, *self._knots, self.times[-1] + margin])

    @property
    def _boundaries(self) -> np.ndarray:
        """The times half way between those of the data."""
        return (self.times[1:] + self.times[:-1]) / 2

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
        return self.design_along({scale: self._clock.times(scale, frame) for scale in self.scales})

    def design_along(self, times: dict[str, np.ndarray]) -> Design:
        """Return the design for the times on each scale, which are arrays of any one shape."""
        elapsed = [times[scale] - self.origins[scale] for scale in self.scales]
        design = Design.of(np.column_stack([years.ravel() for years in elapsed]))
        return Design(design.distinct, design.positions.reshape(elapsed[0].shape))

    def coefficients(self, values: Values, frame: pd.DataFrame | None) -> Sequence[Numeric]:
        if len(self.scales) == 1:
            return [values["drift"]]
        return [values["drift"] * (1 - values["cohort_share"]), values["drift"] * values["cohort_share"]]


def has_periods(table: Table) -> bool:
    """Return whether a table covers more than one period."""
    return "period" in table and len(set(table["period"])) > 1


def period_length(table: Table) -> float:
    """Return the years in one period: the usual step between the periods of the table, or 1 if there is no step."""
    if not has_periods(table):
        return 1.0
    return float(np.quantile(np.diff(np.unique(table["period"])), 0.5, method="lower"))


def period_words(table: Table) -> str:
    """Return a phrase for the period of a table that has only one."""
    return f"the period {table['period'][0]:g}" if "period" in table else "the period of the data"


class Calendar:
    """The terms that `adjust` asks for, and the words that describe them.

    A period is named by its first year. `to_years` holds what turns a label of each scale into a date: for a period
    its middle, and for a cohort its year of birth, which is the middle of the period less the age.
    """

    def __init__(self, table: Table, adjust: str, drift_to: str, smooth: bool, by_birth: bool = True) -> None:
        """Without `smooth`, cohorts are classes, as in fits of format 1.

        Without `by_birth`, their coefficients are labelled by the times of `Clock`, as in formats 1 and 2.
        """
        self._by_birth = by_birth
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
        self._table = table
        self.period_length = period_length(table)
        self.to_years = {"period": self.period_length / 2, "cohort": (self.period_length - band_width) / 2}
        # The rows of the data reach this many years to each side of their labels.
        self._margins = {"period": self.period_length / 2, "cohort": (self.period_length + band_width) / 2}
        spacings = self._spacings(table, band_width, smooth)
        label_offsets = {"period": 0.0, "cohort": self.to_years["cohort"] if by_birth else 0.0}
        self.effects = {
            scale: TimeEffect(scale, clock, frame, spacings[scale], smooth, adjust == "both", label_offsets[scale])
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

    def years(self, scale: str) -> np.ndarray:
        """Return the names of the times in `curve`: the first year of each period, or each year of birth."""
        times = self.effects[scale].times
        return times + self.to_years["cohort"] if scale == "cohort" else times

    def curve(self, values: Values, scale: str) -> Numeric:
        """Return one effect at its times in the data, with its part of the drift."""
        effect = self.effects[scale]
        design = effect.design_at(effect.times)
        design = Design(design.distinct.round(_DESIGN_DIGITS), design.positions)
        log_ratio = design.times(effect.coefficients(values, None)) + np.zeros(len(effect.times))
        if self.drift and scale in self.drift.scales:
            slope = self.drift.coefficients(values, None)[self.drift.scales.index(scale)]
            log_ratio = log_ratio + slope * (effect.times - self.reference[scale])
        return log_ratio

    def log_ratio(self, values: Values, frame: pd.DataFrame | None = None) -> Numeric:
        """Return what all the terms add to the log rate in each row of the frame, by default the data."""
        return xp.total([term.shift(values, frame) for term in self.terms])

    def log_ratio_at(self, values: Values, years: np.ndarray, births: np.ndarray) -> Numeric:
        """Return what all the terms add to the log rate in these calendar years, for people born in these years.

        The arrays have one shape. If a parameter differs by row, the rows are their last axis.
        """
        labels = {"period": years - self.to_years["period"], "cohort": births - self.to_years["cohort"]}
        designs: dict[Term, Design] = {
            effect: effect.design_along(labels[scale], self._margins[scale]) for scale, effect in self.effects.items()
        }
        if self.drift:
            designs[self.drift] = self.drift.design_along(labels)
        return xp.total([design.times(term.coefficients(values, None)) for term, design in designs.items()])

    def joins(self, scale: str) -> np.ndarray:
        """Return the calendar years ("period") or the years of birth ("cohort") between which the terms are smooth."""
        if scale not in self.effects:
            return np.empty(0)
        return self.effects[scale].joins(self._margins[scale]) + self.to_years[scale]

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
    def reference_times(self) -> dict[str, float]:
        """The period and the year of birth at which the terms are held in the model's own age curve.

        A scale that has no term is left out.
        """
        scales = {*self.effects, *(self.drift.scales if self.drift else [])}
        times = {"period": self.reference["period"], "cohort": self.reference["cohort"] + self.to_years["cohort"]}
        return {scale: time for scale, time in times.items() if scale in scales}

    @property
    def adjusted_to(self) -> str:
        """Whose age curve is shown by default, as a phrase."""
        if not self.has_periods:
            return period_words(self._table)
        times = self.reference_times
        if "cohort" not in times:
            return f"the period {times['period']:g}"
        people = f"people born around {times['cohort']:g}"
        return f"{people}, at the rates of {times['period']:g}" if "period" in times else people

    @property
    def notice(self) -> str:
        """The sentences with which a fit says whose curve it shows, and how its cohorts are named."""
        shown = f"The age curve is shown for {self.adjusted_to}."
        if not self.has_periods:
            return f"{shown} The model's parameters describe one birth cohort, before the drift is added."
        offset = self.to_years["cohort"]
        if "cohort" in self.effects and self.effects["cohort"].labels and offset and not self._by_birth:
            label = self.effects["cohort"].labels[-1]
            return f"{shown} Among the parameters, cohort[{label}] is for people born around {float(label) + offset:g}."
        return shown


def cohorts_of(table: Table) -> pd.Series:
    """Return each row's year of birth, rounded to a class for drawing."""
    births = table["period"] + period_length(table) / 2 - (table["age_from"] + table["age_to"]) / 2
    width = max(KNOT_SPACING, period_length(table), np.median(table["age_to"] - table["age_from"]))
    return pd.Series(births.min() + width * np.round((births - births.min()) / width), name="cohort")
