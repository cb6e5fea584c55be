"""Pictures of fits and comparisons."""

from collections.abc import Hashable, Sequence
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.typing import ColorType
from numpy.typing import ArrayLike

from infer.estimation.estimate import Estimate
from infer.plots.calendar import plot_cohorts, plot_effects
from infer.plots.events import plot_events
from infer.plots.style import BAND, LINE, conditions_text, log_ticks, plain, shade_beyond
from infer.problem.conditions import spans_of, with_covariates
from infer.problem.problem import Problem
from infer.responses.display import Picture, SurvivalPicture
from infer.support.spread import Spread
from infer.tables.radiation import ACUTE

type Lines = dict[tuple[Hashable, ...], ColorType]  # by the conditions that each stands for


def plot_fit(
    estimate: Estimate, seed: int, ax: Axes | None = None, from_prior: bool = False, at: ArrayLike | None = None
) -> Axes:
    """The data against the fit, and against data simulated from it or from the priors. The curve reaches `at` too."""
    problem = estimate.problem
    reach = np.ravel(np.asarray([] if at is None else at, float))
    reach = reach[np.isfinite(reach)]
    typical_values = problem.bind(list(np.median(estimate.all_draws, axis=0)))[1]
    pictures: Sequence[Picture | SurvivalPicture] = problem.display.pictures(typical_values)
    first = pictures[0]
    calendar = first.calendar if isinstance(first, Picture) and not ax else None
    has_effects = calendar is not None and bool(calendar.effects)
    axes = [ax] if ax else _new_axes(len(pictures) + (2 if has_effects else 0))
    if calendar and has_effects:
        plot_cohorts(axes[1], estimate)
        plot_effects(axes[2], estimate, calendar)
    # A survival curve has to be estimated from each simulated table, which is slow, so there are fewer of those.
    table_count = 600 if isinstance(first, Picture) else max(10, min(60, 10**6 // len(problem.table)))
    simulated = estimate.simulated(table_count, seed, from_prior)
    for panel, picture in zip(axes, pictures, strict=False):
        if isinstance(picture, SurvivalPicture):
            plot_events(panel, estimate, picture, simulated, reach)
        else:
            _draw(panel, estimate, picture, simulated, reach if picture.grid.columns[0] != "gap" else reach[:0])
    axes[0].set_title(plain(f"{problem.title}\n{problem.table.source}"), fontsize=10)
    return axes[0]


def _new_axes(count: int) -> list[Axes]:
    return list(plt.subplots(1, count, figsize=(2 + 5 * count, 5), layout="constrained", squeeze=False)[1][0])


def _draw(ax: Axes, estimate: Estimate, picture: Picture, simulated: xr.Dataset, reach: np.ndarray) -> None:
    problem, grid, along = estimate.problem, picture.grid, picture.grid.columns[0]
    ax.set(xlabel=plain(picture.x_label), ylabel=plain(picture.y_label))
    ax.set(xscale="log" if picture.x_log else "linear", yscale="log" if picture.y_log else "linear")
    ends = np.concatenate([grid[along], reach[reach > 0]])
    if reach.size:
        wider = pd.DataFrame({along: (np.geomspace if picture.x_log else np.linspace)(ends.min(), ends.max(), 100)})
        grid = wider.merge(grid.iloc[:, 1:].drop_duplicates(), how="cross") if grid.shape[1] > 1 else wider
    grid = with_covariates(problem, grid, {})
    lines = _curves(ax, estimate, picture, grid)
    _points(ax, problem, picture, simulated, lines, list(grid.columns[1:]))
    if shade_beyond(ax, ends, spans_of(problem)[along]) and picture.y_log:
        drawn = np.concatenate([np.ravel(line.get_ydata()) for line in ax.lines[: len(lines)]])
        ax.set_ylim(min(ax.get_ylim()[0], drawn[drawn > 0].min() / 2), max(ax.get_ylim()[1], drawn.max() * 2))
    if picture.x_log:
        log_ticks(ax.xaxis, ends)
    ax.legend(frameon=False, fontsize=8)


def _curves(ax: Axes, estimate: Estimate, picture: Picture, grid: pd.DataFrame) -> Lines:
    """Draws a line for each combination of conditions, and returns their colours."""
    along, *keys = grid.columns
    predicted = estimate.predict(grid.reset_index(drop=True))
    lines = list(predicted.groupby(keys, sort=False)) if keys else [((), predicted)]
    colours: Lines = {}
    labelled = np.linspace(0, len(lines) - 1, len(lines) if len(lines) <= 12 else 6).round()
    told = [name for name in keys if (grid[name] != ACUTE.get(name)).any()]
    for n, (key, line) in enumerate(lines):
        colours[key] = plt.get_cmap("viridis")(0.88 * n / (len(lines) - 1)) if len(lines) > 1 else LINE
        middle, lower, upper = (line[picture.curve + end] * picture.curve_scale for end in ("", "_lower", "_upper"))
        label = conditions_text({name: value for name, value in zip(keys, key, strict=True) if name in told})
        ax.plot(line[along], middle, color=colours[key], label=plain(label or "fit") if n in labelled else None)
        ax.fill_between(
            line[along], lower, upper, color=colours[key], alpha=0.2 if len(lines) < 7 else 0.07, linewidth=0
        )
    ax.fill_between(
        [], [], [], color=LINE if len(lines) == 1 else "grey", alpha=0.2, linewidth=0, label="95% interval of the fit"
    )
    return colours


def _points(ax: Axes, problem: Problem, picture: Picture, simulated: xr.Dataset, lines: Lines, keys: list[str]) -> None:
    response, frame = problem.likelihood, problem.table.frame
    varying = [n for n in range(len(keys)) if len({key[n] for key in lines}) > 1]
    position = {tuple(key[n] for n in varying): place for place, key in enumerate(lines)}
    line = np.array([position.get(tuple(row), -1) for row in frame[[keys[n] for n in varying]].to_numpy(object)])
    x, counts, per = (
        picture.x,
        np.vstack([response.observed, picture.highest, simulated[response.outcome]]),
        picture.per,
    )
    shade = picture.shade
    if shade is None and (numbers := [name for name in problem.covariates if name in spans_of(problem)]):
        shade = frame[numbers[0]]
    if picture.rows is not None:
        x, line, counts, per = x[picture.rows], line[picture.rows], counts[:, picture.rows], per[picture.rows]
        frame, shade = frame[picture.rows], None if shade is None else shade[picture.rows]
    if picture.summed and len(x) > 30:  # sum the rows of each line in five classes of x
        classes = pd.Series(x).groupby(line).rank(pct=True, method="first").mul(5).apply(np.ceil)
        pools = pd.get_dummies(line * 10 + classes).to_numpy(float)
        x, line, counts, per = x @ pools / pools.sum(axis=0), line[pools.argmax(axis=0)], counts @ pools, per @ pools
    y, top, expected = counts[0] / per, counts[1] / per, Spread.of(counts[2:] / per)
    shown = np.concatenate([y, top])
    shown = shown[np.isfinite(shown) & (shown > 0)]
    if picture.y_log and len(shown):
        ax.set_ylim(shown.min() / 3, max(shown.max(), expected.estimate.max()) * 2.5)
    ax.vlines(x, expected.lower, expected.upper, color=BAND, linewidth=4, zorder=0, label="95% of simulated data")
    ranged = ~np.isnan(top)
    zero = (y == 0) & ~ranged & picture.y_log
    if ranged.any():
        ends = np.where(np.isinf(top), ax.get_ylim()[1], top)[ranged]
        ax.vlines(x[ranged], y[ranged], ends, color="black", linewidth=1, label="known only as a range")
    if zero.any():
        ax.plot(
            x[zero],
            np.full(zero.sum(), 0.015),
            "v",
            color="black",
            ms=4,
            transform=ax.get_xaxis_transform(),
            label="zero",
        )
    exact = ~ranged & ~zero
    scatter = partial(
        ax.scatter, x[exact], y[exact], s=15, zorder=3, label="data, pooled" if len(x) < len(frame) else "data"
    )
    if len(lines) > 1:
        scatter(c=[[*lines.values(), (0, 0, 0, 1)][n] for n in line[exact]])
    elif shade is not None and shade.nunique() > 1 and len(x) == len(frame):
        dots = scatter(c=shade.to_numpy()[exact])
        ax.figure.colorbar(dots, ax=ax, label=plain(shade.name), format="%g")
    else:
        scatter(color="black")


def plot_comparison(ranking: pd.DataFrame, best: Estimate, seed: int) -> Figure:
    figure, (left, right) = plt.subplots(
        1, 2, figsize=(13, max(5, 0.45 * len(ranking))), layout="constrained", width_ratios=(2, 3)
    )
    rows = -np.arange(len(ranking))
    for close, colour, label in (
        (True, LINE, "cannot be told from the best"),
        (False, "#52606d", "behind the best"),
    ):
        if (chosen := ranking.indistinguishable.to_numpy() == close).any():
            gaps, errors = ranking.elpd_diff[chosen], 2 * ranking.diff_se[chosen]
            left.errorbar(gaps, rows[chosen], xerr=errors, fmt="o", color=colour, capsize=3, label=label)
    left.axvline(0, color=BAND, linewidth=1, zorder=0)
    left.set_yticks(rows, [plain(label, 45) for label in ranking.title], fontsize=8)
    left.set_xlabel("elpd against the best, ± 2 standard errors")
    left.legend(frameon=False, fontsize=8)
    plot_fit(best, seed, right)
    return figure
