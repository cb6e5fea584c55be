"""Pictures of fits and comparisons."""

import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib import ticker

from infer._files import atomic
from infer._messages import unknown
from infer._uncertainty import Spread
from infer.responses.base import Picture

if TYPE_CHECKING:
    from infer._compare import Comparison
    from infer._fit import Fit

LINE, BAND = "#c0392b", "#9aa5b1"


def plain(text: object, width: int = 70) -> str:
    """Users' text as text: matplotlib would read dollar signs as mathematics."""
    return "\n".join(textwrap.fill(line, width) for line in str(text).replace("$", r"\$").splitlines())


def finish(figure: Any, path: str | Path | None) -> None:
    if path is not None:
        kind, kinds = Path(path).suffix.lstrip(".").lower() or "png", figure.canvas.get_supported_filetypes()
        if kind not in kinds:
            raise unknown("picture format", kind, kinds)
        with atomic(path) as partial:
            figure.savefig(partial, format=kind, dpi=130)


def plot_fit(fit: "Fit", path: str | Path | None, ax: Any) -> Any:
    ax = ax or plt.subplots(figsize=(7, 5), layout="constrained")[1]
    theta = np.median(fit._known.theta, axis=(0, 1))
    picture = fit._problem.response.picture(fit._problem.bind(list(theta))[1])
    ax.set(xlabel=plain(picture.x_label), ylabel=plain(picture.y_label))
    ax.set_title(plain(f"{fit.model}\n{fit.data.source}"), fontsize=10)
    ax.set(xscale="log" if picture.x_log else "linear", yscale="log" if picture.y_log else "linear")
    _curves(ax, fit, picture)
    _points(ax, fit, picture)
    if picture.x_log:
        wide = np.max(picture.x) > 8 * np.min(picture.x)
        ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if wide else range(1, 10)))
        ax.xaxis.set_major_formatter(ticker.FormatStrFormatter("%g"))
        ax.xaxis.set_minor_formatter(ticker.NullFormatter())
    ax.legend(frameon=False, fontsize=8)
    finish(ax.figure, path)
    return ax


def _curves(ax: Any, fit: "Fit", picture: Picture) -> None:
    several = len(picture.grid) > 1
    for n, at in enumerate(picture.grid):
        line = fit.predict(**at)
        x = line.iloc[:, 0] if picture.curve_x is None else line[picture.curve_x]
        middle, lower, upper = (line[picture.curve + end] * picture.curve_scale for end in ("", "_lower", "_upper"))
        colour = plt.get_cmap("viridis")(0.9 * n / (len(picture.grid) - 1)) if several else LINE
        ax.plot(
            x,
            middle,
            color=colour,
            label=plain(picture.line_labels[n]) if several else "fit, with 95% interval",
        )
        ax.fill_between(x, lower, upper, color=colour, alpha=0.22, linewidth=0)


def _points(ax: Any, fit: "Fit", picture: Picture) -> None:
    response = fit._problem.response
    x, y, top = picture.x, response.observed / picture.per, response.highest / picture.per
    expected = Spread.of(fit.posterior_predictive(600) / picture.per)
    shown = np.concatenate([y, top])
    shown = shown[np.isfinite(shown) & (shown > 0)]
    if picture.y_log and len(shown):
        ax.set_ylim(shown.min() / 3, max(shown.max(), expected.estimate.max()) * 3)
    ax.vlines(
        x,
        expected.lower,
        expected.upper,
        color=BAND,
        alpha=0.4,
        linewidth=4,
        zorder=0,
        label="95% of simulated data",
    )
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
    groups = picture.groups
    if groups is None or groups.nunique() < 2:
        ax.scatter(x[exact], y[exact], s=14, color="black", zorder=3, label="data")
    elif len(picture.grid) > 1:  # the same colours as the lines
        codes = groups.to_numpy()[exact]
        ax.scatter(
            x[exact],
            y[exact],
            s=14,
            c=plt.get_cmap("viridis")(0.9 * codes / (len(picture.grid) - 1)),
            zorder=3,
        )
    else:
        dots = ax.scatter(x[exact], y[exact], s=14, c=groups.to_numpy()[exact], zorder=3, label="data")
        ax.figure.colorbar(dots, ax=ax, label=plain(groups.name), format="%g")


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
