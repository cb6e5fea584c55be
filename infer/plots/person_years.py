"""Incidence in a cohort with too many histories of exposure to draw a curve for each.

The cells are summed in groups of exposure and classes of age. The fitted cases are summed over the very same cells, so
a line and its points can be compared although the histories within a group differ.
"""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from infer.estimation.estimate import Estimate
from infer.plots.grouping import members_by_label
from infer.plots.points import mark_zeros, set_log_limits
from infer.plots.style import log_ticks, plain, shade_beyond
from infer.problem.conditions import MOST_CURVES, spans_of
from infer.problem.histories import dose_columns, typical_history
from infer.problem.problem import Problem
from infer.responses.display import Picture
from infer.support.spread import Spread

_AGE_CLASSES = 12  # about as many as a table of adults in five-year bands has
_MOST_POINTS = 200  # more would hide each other
_DRAWS = 100  # enough for a median
_CURVE_POINTS = 40


def is_drawn_in_groups(problem: Problem, picture: Picture) -> bool:
    """Return whether this is incidence with exposures that cannot each be given a curve and points of their own."""
    frame = problem.frame
    doses = [name for name in dose_columns(frame) if frame[name].nunique() > 1]
    if picture.curve != "incidence" or not doses or not np.isnan(picture.highest).any():
        return False
    if len(frame) > _MOST_POINTS or not set(doses) <= set(problem.covariates):
        return True
    return len(frame[problem.covariates].drop_duplicates()) > MOST_CURVES


def plot_person_years(ax: Axes, estimate: Estimate, picture: Picture, simulated: xr.Dataset, reach: np.ndarray) -> None:
    """Draw each group's observed and fitted rates. Cells whose count is known only as a range are left out."""
    problem = estimate.problem
    likelihood = problem.likelihood
    frame = problem.frame
    doses = dose_columns(frame)
    fitted = np.exp(np.median(estimate.draws_of(problem.log_expected, _DRAWS)[0], axis=0))
    outcomes = np.vstack([likelihood.observed, fitted, simulated[likelihood.outcome]])
    is_counted = np.isnan(picture.highest)
    age_classes = _age_classes(picture.x)
    reach = reach[reach > 0]
    ax.set(xlabel=picture.x_label, ylabel=plain(picture.y_label), xscale="log", yscale="log")

    heights = []
    empty_ages = []
    groups = members_by_label(frame[list(dict.fromkeys(doses + problem.covariates))], doses)
    for index, (label, members) in enumerate(groups.items()):
        rows = members & is_counted
        colour = f"C{index}"
        in_class = pd.get_dummies(age_classes[rows]).to_numpy(float)
        per = picture.per[rows] @ in_class
        ages = (picture.x * picture.per)[rows] @ in_class / per
        rates = outcomes[:, rows] @ in_class / per
        band = Spread.of(rates[2:])
        has_cases = rates[0] > 0
        ax.vlines(ages, band.lower, band.upper, color=colour, alpha=0.2, linewidth=4, zorder=0)
        ax.plot(ages, rates[1], color=colour, label=plain(label))
        ax.scatter(ages[has_cases], rates[0, has_cases], color=colour, s=15, zorder=3)
        heights.append(rates[:2])
        empty_ages.extend(ages[~has_cases])
        if reach.size:
            span = np.append(reach, ages)
            curve = _plot_typical(ax, estimate, picture, frame[members], span, colour)
            heights.append(np.array([curve, curve]))

    observed, expected = np.hstack(heights)
    set_log_limits(ax, observed, expected)
    ax.scatter([], [], color="grey", s=15, label="data, summed")
    ax.plot([], [], color="grey", label="fit, summed over the same rows")
    ax.plot([], [], color="grey", alpha=0.3, linewidth=4, label="95% of simulated data")
    if reach.size:
        ax.plot([], [], "--", color="grey", linewidth=1, label="fit for a typical member")
    if empty_ages:
        mark_zeros(ax, np.array(empty_ages))
    drawn = np.append(picture.x, reach)
    shade_beyond(ax, drawn, spans_of(problem)["age"])
    log_ticks(ax.xaxis, drawn)
    ax.legend(frameon=False, fontsize=8)


def _age_classes(ages: np.ndarray) -> np.ndarray:
    """Return each row's class of age: its own age if the table has few, and otherwise one of some equal bands."""
    if len(np.unique(ages)) <= 2 * _AGE_CLASSES:
        return ages
    return np.asarray(pd.cut(ages, _AGE_CLASSES, labels=False))


def _plot_typical(
    ax: Axes, estimate: Estimate, picture: Picture, rows: pd.DataFrame, ages: np.ndarray, colour: str
) -> np.ndarray:
    """Draw the curve of a group's typical history over the range of these ages, and return its heights."""
    conditions = {**rows.iloc[0], **typical_history(rows)}
    grid = pd.DataFrame({"age": np.geomspace(ages.min(), ages.max(), _CURVE_POINTS)})
    grid = grid.assign(**{name: conditions[name] for name in estimate.problem.covariates})
    curve = estimate.predict(grid, only=picture.curve)[picture.curve].to_numpy() * picture.curve_scale
    ax.plot(grid["age"], curve, "--", color=colour, linewidth=1)
    return curve
