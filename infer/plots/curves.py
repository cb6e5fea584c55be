"""Pictures of a fit against its data, and of a comparison of models.

The problem's display says what to draw, as a list of pictures, and each of them gets a panel. This module draws the
fitted curves. The data are drawn by `points.py`, or by `events.py` if they are event times.
"""

from collections.abc import Sequence
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.typing import ColorType
from numpy.typing import ArrayLike

from infer.estimation.estimate import Estimate
from infer.estimation.simulation import why_not_simulated
from infer.plots.calendar import plot_cohorts, plot_effects
from infer.plots.events import MOST_SIMULATED_CURVES, plot_events
from infer.plots.person_years import is_drawn_in_groups, plot_person_years
from infer.plots.points import LineColours, plot_points
from infer.plots.style import BAND, LINE, conditions_text, log_ticks, plain, shade_beyond
from infer.problem.building import rebuilt
from infer.problem.conditions import spans_of, with_covariates
from infer.responses.display import Picture, SurvivalPicture
from infer.tables.radiation import ACUTE

_SIMULATED_TABLES = 600  # this leaves 15 beyond each end of a 95% interval
# A survival curve has to be estimated from each simulated table, which is slow, so there are fewer of those.
_MOST_SIMULATED_RECORDS = 10**6  # in all the tables together
_FEWEST_SIMULATED_CURVES = 10  # however large the table is

_CURVE_POINTS = 100  # along a curve that is extended beyond the data
_MOST_LABELLED_LINES = 12  # a longer legend would cover the picture
_SAMPLED_LABELS = 6  # with more lines than that, this many are labelled, evenly spaced
_MOST_DARK_BANDS = 6  # more bands than this overlap so much that they are drawn paler
_COLOUR_MAP_END = 0.88  # viridis ends in a yellow that is hard to see on white
_CAPTION_WIDTH = 40  # characters, which is about the width of the legend
_GREY = "#52606d"


def plot_fit(
    estimate: Estimate, seed: int, ax: Axes | None = None, from_prior: bool = False, at: ArrayLike | None = None
) -> Axes:
    """Draw the data against the fit and against simulated data, and return the axes of the main panel.

    The data are simulated from the fit, or from the priors if `from_prior` is true. If `ax` is given, only the main
    panel is drawn. The fitted curve is extended to reach any values of x in `at`.
    """
    estimate = _with_a_row_for_each_individual(estimate)
    problem = estimate.problem
    reach = np.ravel(np.asarray([] if at is None else at, float))
    reach = reach[np.isfinite(reach)]
    _, typical_values = problem.bind(list(np.median(estimate.all_draws, axis=0)))
    pictures: Sequence[Picture | SurvivalPicture] = problem.display.pictures(typical_values)
    axes = [ax] if ax else _new_panels(estimate, pictures)
    simulated = estimate.simulated(_simulation_count(pictures[0], len(problem.frame)), seed, from_prior)
    for panel, picture in zip(axes, pictures, strict=False):
        if isinstance(picture, SurvivalPicture):
            plot_events(panel, estimate, picture, simulated, reach)
        elif is_drawn_in_groups(problem, picture):
            plot_person_years(panel, estimate, picture, simulated, reach)
        elif picture.grid.columns[0] == "gap":  # `at` holds doses, which do not belong on an axis of time
            _plot_rows(panel, estimate, picture, simulated, np.empty(0))
        else:
            _plot_rows(panel, estimate, picture, simulated, reach)
    axes[0].set_title(plain(f"{problem.title}\n{problem.table.source}"), fontsize=10)
    return axes[0]


def _with_a_row_for_each_individual(estimate: Estimate) -> Estimate:
    """Return the same estimate with rows that have counts taken apart, so that each individual is simulated by itself."""
    expanded = None if why_not_simulated(estimate.problem) else estimate.problem.likelihood.one_row_each()
    return estimate if expanded is None else replace(estimate, problem=rebuilt(estimate.problem, expanded))


def _new_panels(estimate: Estimate, pictures: Sequence[Picture | SurvivalPicture]) -> list[Axes]:
    """Make a figure with an empty panel for each picture. Effects of period or cohort are drawn here, in more."""
    calendar = pictures[0].calendar if isinstance(pictures[0], Picture) else None
    if calendar and calendar.effects:
        axes = _new_axes(len(pictures) + 2)
        plot_effects(axes[2], estimate, calendar)
    elif "cohort" in estimate.problem.predictions.dated_covariates:
        axes = _new_axes(len(pictures) + 1)
    else:
        return _new_axes(len(pictures))
    plot_cohorts(axes[1], estimate)
    return axes


def _new_axes(count: int) -> list[Axes]:
    """Make a figure with this many panels side by side."""
    _, axes = plt.subplots(1, count, figsize=(2 + 5 * count, 5), layout="constrained", squeeze=False)
    return list(axes[0])


def _simulation_count(picture: Picture | SurvivalPicture, row_count: int) -> int:
    """Return how many tables to simulate for the picture's grey intervals."""
    if isinstance(picture, Picture):
        return _SIMULATED_TABLES
    affordable = _MOST_SIMULATED_RECORDS // row_count
    return max(_FEWEST_SIMULATED_CURVES, min(MOST_SIMULATED_CURVES, affordable))


def _plot_rows(ax: Axes, estimate: Estimate, picture: Picture, simulated: xr.Dataset, reach: np.ndarray) -> None:
    """Draw one panel for a table whose rows are points. The curves are extended to the values of x in `reach`."""
    problem = estimate.problem
    ax.set(xlabel=plain(picture.x_label), ylabel=plain(picture.y_label))
    ax.set(xscale="log" if picture.x_log else "linear", yscale="log" if picture.y_log else "linear")

    x_name = picture.grid.columns[0]
    x_covered = np.concatenate([picture.grid[x_name], reach[reach > 0]])
    grid = _extended_grid(picture, x_covered) if reach.size else picture.grid
    grid = with_covariates(problem, grid, {})
    line_colours = _plot_curves(ax, estimate, picture, grid)
    plot_points(ax, problem, picture, simulated, line_colours, list(grid.columns[1:]))

    is_extrapolated = shade_beyond(ax, x_covered, spans_of(problem)[x_name])
    if is_extrapolated and picture.y_log:
        _widen_to_curves(ax, len(line_colours))
    if picture.x_log:
        log_ticks(ax.xaxis, x_covered)
    caption = plain(picture.caption, _CAPTION_WIDTH) if picture.caption else None
    ax.legend(frameon=False, fontsize=8, title=caption, title_fontsize=8, alignment="left")


def _extended_grid(picture: Picture, x_covered: np.ndarray) -> pd.DataFrame:
    """Return the picture's grid with x spread over the whole range of these values."""
    x_name, *condition_names = picture.grid.columns
    spaced = np.geomspace if picture.x_log else np.linspace
    grid = pd.DataFrame({x_name: spaced(x_covered.min(), x_covered.max(), _CURVE_POINTS)})
    if not condition_names:
        return grid
    return grid.merge(picture.grid[condition_names].drop_duplicates(), how="cross")


def _widen_to_curves(ax: Axes, curve_count: int) -> None:
    """Widen the logarithmic y axis, which was set to suit the data, to show the curves with a margin."""
    heights = np.concatenate([np.ravel(line.get_ydata()) for line in ax.lines[:curve_count]])
    bottom, top = ax.get_ylim()
    ax.set_ylim(min(bottom, heights[heights > 0].min() / 2), max(top, heights.max() * 2))


def _plot_curves(ax: Axes, estimate: Estimate, picture: Picture, grid: pd.DataFrame) -> LineColours:
    """Draw a fitted line and its interval for each combination of conditions in the grid, and return their colours."""
    x_name, *condition_names = grid.columns
    predicted = estimate.predict(grid.reset_index(drop=True), only=picture.curve)
    lines = (
        list(predicted.groupby(condition_names, sort=False, observed=True)) if condition_names else [((), predicted)]
    )
    label_count = len(lines) if len(lines) <= _MOST_LABELLED_LINES else _SAMPLED_LABELS
    labelled_lines = np.linspace(0, len(lines) - 1, label_count).round()
    # The legend leaves out a condition that is always that of a single acute dose.
    legend_names = [name for name in condition_names if (grid[name] != ACUTE.get(name)).any()]
    band_alpha = 0.2 if len(lines) <= _MOST_DARK_BANDS else 0.07

    colours: LineColours = {}
    for index, (conditions, line) in enumerate(lines):
        colour = _line_colour(index, len(lines))
        colours[conditions] = colour
        label = None
        if index in labelled_lines:
            by_name = dict(zip(condition_names, conditions, strict=True))
            label = plain(conditions_text({name: by_name[name] for name in legend_names}) or "fit")
        middle, lower, upper = (line[picture.curve + end] * picture.curve_scale for end in ("", "_lower", "_upper"))
        ax.plot(line[x_name], middle, color=colour, label=label)
        ax.fill_between(line[x_name], lower, upper, color=colour, alpha=band_alpha, linewidth=0)

    # An empty band gives all the bands one entry in the legend.
    legend_colour = LINE if len(lines) == 1 else "grey"
    ax.fill_between([], [], [], color=legend_colour, alpha=0.2, linewidth=0, label="95% interval of the fit")
    return colours


def _line_colour(index: int, line_count: int) -> ColorType:
    """Return the colour of one line: red if it is alone, and otherwise its place along a colour map."""
    if line_count == 1:
        return LINE
    return plt.get_cmap("viridis")(_COLOUR_MAP_END * index / (line_count - 1))


def plot_comparison(ranking: pd.DataFrame, best: Estimate, seed: int) -> Figure:
    """Draw each model's score against that of the best, beside the best model's fit."""
    size = (13, max(5, 0.45 * len(ranking)))
    figure, (left, right) = plt.subplots(1, 2, figsize=size, layout="constrained", width_ratios=(2, 3))
    _plot_ranking(left, ranking)
    plot_fit(best, seed, right)
    return figure


def _plot_ranking(ax: Axes, ranking: pd.DataFrame) -> None:
    """Draw the differences in elpd with two standard errors on each side, the best model at the top."""
    heights = -np.arange(len(ranking))
    for is_close, colour, label in ((True, LINE, "cannot be told from the best"), (False, _GREY, "behind the best")):
        chosen = ranking.indistinguishable.to_numpy() == is_close
        if chosen.any():
            differences = ranking.elpd_diff[chosen]
            margins = 2 * ranking.diff_se[chosen]
            ax.errorbar(differences, heights[chosen], xerr=margins, fmt="o", color=colour, capsize=3, label=label)
    ax.axvline(0, color=BAND, linewidth=1, zorder=0)
    ax.set_yticks(heights, [plain(title, 45) for title in ranking.title], fontsize=8)
    ax.set_xlabel("elpd against the best, ± 2 standard errors")
    ax.legend(frameon=False, fontsize=8)
