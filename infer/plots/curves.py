"""Pictures of fits and comparisons."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib import ticker

from infer.estimation.uncertainty import Spread
from infer.plots.events import plot_events
from infer.plots.style import BAND, LINE, finish, plain
from infer.problem.vary import with_covariates
from infer.responses.base import Picture

if TYPE_CHECKING:
    from infer.results.comparison import Comparison
    from infer.results.fit import Fit


def plot_fit(fit: "Fit", path: str | Path | None, ax: Any, simulated: Any = None) -> Any:
    """The data against the fit, and against data simulated from it unless others are given."""
    if fit._problem.response.has_records:
        axes = [ax] if ax else list(plt.subplots(1, 2, figsize=(11, 4.5), layout="constrained")[1])
        axes[0].set_title(plain(f"{fit.model}\n{fit.data.source}"), fontsize=10)
        plot_events(
            fit,
            axes,
            fit.posterior_predictive(max(10, min(60, 10**6 // len(fit.data)))) if simulated is None else simulated,
        )
        finish(axes[0].figure, path)
        return axes[0]
    simulated = fit.posterior_predictive(600) if simulated is None else simulated
    ax = ax or plt.subplots(figsize=(7, 5), layout="constrained")[1]
    theta = np.median(fit._known.theta, axis=(0, 1))
    picture = fit._problem.response.picture(fit._problem.bind(list(theta))[1])
    ax.set(xlabel=plain(picture.x_label), ylabel=plain(picture.y_label))
    ax.set_title(plain(f"{fit.model}\n{fit.data.source}"), fontsize=10)
    ax.set(xscale="log" if picture.x_log else "linear", yscale="log" if picture.y_log else "linear")
    grid = with_covariates(picture.grid, fit.data.frame, fit._problem.covariates, {})
    lines = _curves(ax, fit, picture, grid)
    _points(ax, fit, picture, simulated, lines, list(grid.columns[1:]))
    if picture.x_log:
        wide = np.max(picture.x) > 8 * np.min(picture.x)
        ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if wide else range(1, 10)))
        ax.xaxis.set_major_formatter(ticker.FormatStrFormatter("%g"))
        ax.xaxis.set_minor_formatter(ticker.NullFormatter())
    ax.legend(frameon=False, fontsize=8)
    finish(ax.figure, path)
    return ax


def _curves(ax: Any, fit: "Fit", picture: Picture, grid: pd.DataFrame) -> dict[Any, Any]:
    """Draws a line for each combination of conditions, and returns their colours."""
    along, *keys = grid.columns
    predicted = fit._predict(grid.reset_index(drop=True))
    lines = list(predicted.groupby(keys, sort=False)) if keys else [((), predicted)]
    colours = {}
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


def _points(ax: Any, fit: "Fit", picture: Picture, simulated: Any, lines: dict[Any, Any], keys: list[str]) -> None:
    response, frame = fit._problem.response, fit.data.frame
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
    exact, style = ~ranged & ~zero, {"s": 15, "zorder": 3, "label": "data, pooled" if len(x) < len(frame) else "data"}
    if len(lines) > 1:
        ax.scatter(x[exact], y[exact], c=[[*lines.values(), (0, 0, 0, 1)][n] for n in line[exact]], **style)
    elif picture.shade is not None and picture.shade.nunique() > 1:
        dots = ax.scatter(x[exact], y[exact], c=picture.shade.to_numpy()[exact], **style)
        ax.figure.colorbar(dots, ax=ax, label=plain(picture.shade.name), format="%g")
    else:
        ax.scatter(x[exact], y[exact], color="black", **style)


def plot_comparison(comparison: "Comparison", path: str | Path | None) -> Any:
    ranking = comparison.ranking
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
    plot_fit(comparison.best, None, right)
    finish(figure, path)
    return figure
