"""The count of stages as the literature makes it: a straight line through log rate against log age.

If a disease needs k stages, its incidence rises as age to the power k - 1 (Armitage and Doll 1954). So papers fit a line by
unweighted least squares, with one point for each age band, and report its slope plus one. Some also fit a *broken stick*:
two lines that meet at a fitted age, the *knot*. Neither allows for anything that bends a real curve. They are here so that
a published analysis can be repeated.

The results are plain data, and a saved fit holds them as JSON, so the names of their fields are part of the file format.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np
import pandas as pd
from scipy import special

from infer.checks.band_rates import band_width, events_by_band, incidence_by_band
from infer.support.messages import figure, plural, unknown
from infer.support.spread import COVERAGE, Interval
from infer.tables.base import Table
from infer.tables.events import EventTimes
from infer.tables.incidence import Incidence, has_only_rates

# Where the rates come from:
#   counts  cases over person-years, each summed over periods and strata
#   rates   the table's own rates, averaged over periods and strata because it has no counts
#   events  events over time at risk, in bands of time
Basis = Literal["counts", "rates", "events"]

# Each fit needs one band more than it has parameters, or it would pass through every point.
_LEAST_BANDS_FOR_LINE = 3
_LEAST_BANDS_FOR_STICK = 5
_ROUNDING = 1e-9  # Log rates that differ by less than this are equal but for floating-point error.


@dataclass(frozen=True)
class BrokenStick:
    """Two straight lines on log scales that meet at the age `knot`."""

    knot: float
    slope_before: float
    slope_after: float
    r_squared: float


@dataclass(frozen=True)
class LogLog:
    """The least-squares line of log rate on the log of the middle of each band."""

    level: str | None  # of the column that divides the table, or None for the whole table
    slope: Interval  # the interval is from Student's t
    stages: Interval  # the slope plus one
    r_squared: float
    broken_stick: BrokenStick | None  # None if the bands are too few, or lie exactly on one line
    bands: int  # those that were used
    empty_bands: int  # those that were left out because they have no cases
    basis: Basis
    band_width: float | None  # of the bands into which event times were divided; None for incidence
    midpoint_rows: int  # rows whose count or time is known only as a range, and was taken at its midpoint


def log_log(table: Table, by: str | None = None) -> list[LogLog]:
    """Return the line for the whole table, or one for each level of the column `by`.

    There is no entry where a line cannot be fitted: for fewer than three bands with cases, for rates that are all equal,
    for groups that share cases and would be added up, and for a table that holds neither incidence nor event times.
    """
    if by is not None and by not in table:
        raise unknown(f"column of {table.source}", by, table.frame.columns)
    if not isinstance(table, Incidence | EventTimes):
        return []
    if any(name != by for name in table.settings.get("overlapping", [])):
        return []
    width = band_width(table) if isinstance(table, EventTimes) else None  # All levels share it.
    results = [_for_level(part, level, width) for level, part in _levels(table, by)]
    return [result for result in results if result]


def _levels[T: Table](table: T, by: str | None) -> list[tuple[str | None, T]]:
    """Return the name and the rows of each level, in sorted order unless the column is a categorical with its own."""
    if by is None:
        return [(None, table)]
    codes, levels = pd.factorize(table.frame[by], sort=True)
    names = [f"{level:g}" if isinstance(level, float) else str(level) for level in levels]
    return [(name, table.without(codes != code, f"{by} is not {name}")) for code, name in enumerate(names)]


def _for_level(table: Incidence | EventTimes, level: str | None, width: float | None) -> LogLog | None:
    """Fit the line and the broken stick to all the rows of a table, if they allow it."""
    basis: Basis
    if isinstance(table, Incidence):
        basis = "rates" if has_only_rates(table) else "counts"
        bands = incidence_by_band(table)
        is_range = table["cases_max"] > table["cases"] if "cases_max" in table else np.zeros(len(table), bool)
    elif width is None:
        return None
    else:
        basis = "events"
        bands = events_by_band(table, width)
        is_range = (table["event"] == 1) & ~table.exact

    used = bands[bands.rate > 0]
    log_ages = np.log(used.middle.to_numpy())
    log_rates = np.log(used.rate.to_numpy())
    if used.middle.nunique() < _LEAST_BANDS_FOR_LINE or np.ptp(log_rates) < _ROUNDING:
        return None
    (_, slope), residual_squares = _least_squares([log_ages], log_rates)
    dof = len(used) - 2
    standard_error = np.sqrt(residual_squares / dof / _centred_squares(log_ages))
    margin = float(special.stdtrit(dof, (1 + COVERAGE) / 2) * standard_error)
    is_straight = np.sqrt(residual_squares) < _ROUNDING
    has_stick = used.middle.nunique() >= _LEAST_BANDS_FOR_STICK and not is_straight
    return LogLog(
        level=level,
        slope=_around(slope, margin),
        stages=_around(slope + 1, margin),
        r_squared=_r_squared(residual_squares, log_rates),
        broken_stick=_broken_stick(log_ages, log_rates) if has_stick else None,
        bands=len(used),
        empty_bands=len(bands) - len(used),
        basis=basis,
        band_width=width,
        midpoint_rows=int(is_range.sum()),
    )


def _around(estimate: float, margin: float) -> Interval:
    return Interval(estimate, estimate - margin, estimate + margin)


def _least_squares(regressors: list[np.ndarray], y: np.ndarray) -> tuple[list[float], float]:
    """Return the intercept followed by the coefficient of each regressor, and the residual sum of squares."""
    design = np.column_stack([np.ones(len(y)), *regressors])
    coefficients = np.linalg.lstsq(design, y)[0]
    residuals = y - design @ coefficients
    return coefficients.tolist(), float(residuals @ residuals)


def _centred_squares(values: np.ndarray) -> float:
    return float(np.sum((values - values.mean()) ** 2))


def _r_squared(residual_squares: float, y: np.ndarray) -> float:
    return 1 - residual_squares / _centred_squares(y)


def _broken_stick(log_ages: np.ndarray, log_rates: np.ndarray) -> BrokenStick:
    """Return the broken stick with the least sum of squares over all knots."""
    sticks = [_stick_at(log_knot, log_ages, log_rates) for log_knot in _possible_knots(log_ages, log_rates)]
    return max(sticks, key=lambda stick: stick.r_squared)


def _stick_at(log_knot: float, log_ages: np.ndarray, log_rates: np.ndarray) -> BrokenStick:
    """Return the best broken stick with this knot."""
    before = np.minimum(log_ages - log_knot, 0)
    after = np.maximum(log_ages - log_knot, 0)
    (_, slope_before, slope_after), residual_squares = _least_squares([before, after], log_rates)
    return BrokenStick(float(np.exp(log_knot)), slope_before, slope_after, _r_squared(residual_squares, log_rates))


def _possible_knots(x: np.ndarray, y: np.ndarray) -> list[float]:
    """Return a few knots, of which one is the best of all (Hudson 1966).

    The best knot between two neighbouring points is where the separate lines through the points on each side cross, if
    they cross there, and otherwise at one of the two points. A knot in the first or the last gap fits no better than one
    at that gap's inner end.
    """
    inner_points = np.unique(x)[1:-1].tolist()
    knots = list(inner_points)
    for left, right in pairwise(inner_points):
        is_before = x <= left
        (intercept_before, slope_before), _ = _least_squares([x[is_before]], y[is_before])
        (intercept_after, slope_after), _ = _least_squares([x[~is_before]], y[~is_before])
        if slope_before != slope_after:
            crossing = (intercept_after - intercept_before) / (slope_before - slope_after)
            if left < crossing < right:
                knots.append(crossing)
    return knots


def log_log_text(results: Sequence[LogLog]) -> str:
    """Return the results in up to three sentences: the lines, the broken sticks, and how the rates were found."""
    if not results:
        return ""
    axis = "time" if results[0].basis == "events" else "age"
    lines = "; ".join(_line_text(result) for result in results)
    sentences = [f"The usual straight line of log rate on log {axis} gives {lines}."]
    sticks = [_stick_text(result.broken_stick, result.level, axis) for result in results if result.broken_stick]
    if sticks:
        sentences.append(
            f"With one bend allowed, which always fits at least as well, the slope is {'; '.join(sticks)}."
        )
    sentences.append(_method_text(results))
    return " ".join(sentences)


def _for(level: str | None) -> str:
    return "" if level is None else f" for {level}"


def _line_text(result: LogLog) -> str:
    slope = result.slope
    return (
        f"{result.stages.estimate:.1f} stages{_for(result.level)}, from a slope of {slope.estimate:.2f} "
        f"(95% confidence interval {slope.lower:.2f} to {slope.upper:.2f}, R² {result.r_squared:.3f})"
    )


def _stick_text(stick: BrokenStick, level: str | None, axis: str) -> str:
    return (
        f"{stick.slope_before:.2f} before {axis} {figure(stick.knot, 3)} and {stick.slope_after:.2f} after it{_for(level)} "
        f"(R² {stick.r_squared:.3f})"
    )


def _method_text(results: Sequence[LogLog]) -> str:
    """Return the sentence that says what was fitted, and what was left out or approximated."""
    width = results[0].band_width
    clauses = ["Every age band has the same weight"]
    if width is not None:
        clauses = [f"Rates are events over time at risk in equally weighted bands {width:g} wide"]
    if empty_bands := sum(result.empty_bands for result in results):
        clauses.append(f"the fit leaves out {plural(empty_bands, 'band')} with no cases")
    if midpoint_rows := sum(result.midpoint_rows for result in results):
        clauses.append(f"the midpoint stands in for a range in {plural(midpoint_rows, 'row')}")
    clauses.append("nothing that distorts the slope is allowed for")
    return f"{', '.join(clauses[:-1])}, and {clauses[-1]}."
