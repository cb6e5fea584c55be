"""Pictures of fits and comparisons."""

from collections.abc import Hashable
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.typing import ColorType

from infer.estimation.uncertainty import Spread, Uncertainty
from infer.plots.events import plot_events
from infer.plots.style import BAND, LINE, plain
from infer.problem.problem import Problem
from infer.problem.vary import with_covariates
from infer.responses.base import Picture, RowResponse
from infer.responses.records import RecordResponse

type Lines = dict[tuple[Hashable, ...], ColorType]  # by the conditions that each stands for


def plot_fit(known: Uncertainty, seed: int, ax: Axes | None = None, from_prior: bool = False) -> Axes:
    """The data against the fit, and against data simulated from it or from the priors."""
    problem, response = known.problem, known.problem.response
    title = plain(f"{problem.model}\n{problem.table.source}")
    if isinstance(response, RecordResponse):
        axes = [ax] if ax else list(plt.subplots(1, 2, figsize=(11, 4.5), layout="constrained")[1])
        axes[0].set_title(title, fontsize=10)
        plot_events(
            known, response, axes, known.simulated(max(10, min(60, 10**6 // len(problem.table))), seed, from_prior)
        )
        return axes[0]
    assert isinstance(response, RowResponse)
    simulated = known.simulated(600, seed, from_prior)
    ax = ax or plt.subplots(figsize=(7, 5), layout="constrained")[1]
    picture = response.picture(problem.bind(list(np.median(known.pooled, axis=0)))[1])
    ax.set(xlabel=plain(picture.x_label), ylabel=plain(picture.y_label))
    ax.set_title(title, fontsize=10)
    ax.set(xscale="log" if picture.x_log else "linear", yscale="log" if picture.y_log else "linear")
    grid = with_covariates(picture.grid, problem.table.frame, problem.covariates, {})
    lines = _curves(ax, known, picture, grid)
    _points(ax, problem, picture, simulated, lines, list(grid.columns[1:]))
    if picture.x_log:
        wide = np.max(picture.x) > 8 * np.min(picture.x)
        ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if wide else range(1, 10)))
        ax.xaxis.set_major_formatter(ticker.FormatStrFormatter("%g"))
        ax.xaxis.set_minor_formatter(ticker.NullFormatter())
    ax.legend(frameon=False, fontsize=8)
    return ax


def _curves(ax: Axes, known: Uncertainty, picture: Picture, grid: pd.DataFrame) -> Lines:
    """Draws a line for each combination of conditions, and returns their colours."""
    along, *keys = grid.columns
    predicted = known.predict(grid.reset_index(drop=True))
    lines = list(predicted.groupby(keys, sort=False)) if keys else [((), predicted)]
    colours: Lines = {}
    for n, (key, line) in enumerate(lines):
        colours[key] = plt.get_cmap("viridis")(0.88 * n / (len(lines) - 1)) if len(lines) > 1 else LINE
        middle, lower, upper = (line[picture.curve + end] * picture.curve_scale for end in ("", "_lower", "_upper"))
        at = ", ".join(
            f"{name} {f'{value:.4g}' if isinstance(value, float) else value}"
            for name, value in zip(keys, key, strict=True)
        )
        ax.plot(line[along], middle, color=colours[key], label=plain(at or "fit") if n < 12 else None)
        ax.fill_between(line[along], lower, upper, color=colours[key], alpha=0.2, linewidth=0)
    ax.fill_between(
        [], [], [], color=LINE if len(lines) == 1 else "grey", alpha=0.2, linewidth=0, label="95% interval of the fit"
    )
    return colours


def _points(ax: Axes, problem: Problem, picture: Picture, simulated: xr.Dataset, lines: Lines, keys: list[str]) -> None:
    response, frame = problem.response, problem.table.frame
    varying = [n for n in range(len(keys)) if len({key[n] for key in lines}) > 1]
    position = {tuple(key[n] for n in varying): place for place, key in enumerate(lines)}
    line = np.array([position.get(tuple(row), -1) for row in frame[[keys[n] for n in varying]].to_numpy(object)])
    x, counts, per = (
        picture.x,
        np.vstack([response.observed, response.highest, simulated[response.outcome]]),
        picture.per,
    )
    if picture.pooled and len(x) > 30:  # sum the rows of each line in five classes of x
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
    elif picture.shade is not None and picture.shade.nunique() > 1:
        dots = scatter(c=picture.shade.to_numpy()[exact])
        ax.figure.colorbar(dots, ax=ax, label=plain(picture.shade.name), format="%g")
    else:
        scatter(color="black")


def plot_comparison(ranking: pd.DataFrame, best: Uncertainty, seed: int) -> Figure:
    figure, (left, right) = plt.subplots(
        1, 2, figsize=(13, max(5, 0.45 * len(ranking))), layout="constrained", width_ratios=(2, 3)
    )
    rows = -np.arange(len(ranking))
    for close, colour, label in (
        (True, LINE, "cannot be told from the best"),
        (False, "#52606d", "clearly worse"),
    ):
        if (chosen := ranking.indistinguishable.to_numpy() == close).any():
            gaps, errors = ranking.elpd_diff[chosen], 2 * ranking.diff_se[chosen]
            left.errorbar(gaps, rows[chosen], xerr=errors, fmt="o", color=colour, capsize=3, label=label)
    left.axvline(0, color=BAND, linewidth=1, zorder=0)
    left.set_yticks(rows, [plain(label, 45) for label in ranking.index], fontsize=8)
    left.set_xlabel("elpd against the best, ± 2 standard errors")
    left.legend(frameon=False, fontsize=8)
    plot_fit(best, seed, right)
    return figure
