"""The picture of the ratios and differences between two scenarios."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from infer.plots import style
from infer.support.spread import Spread


def plot_ratio(
    places: pd.DataFrame, spreads: Mapping[str, Spread], covered: tuple[float, float] | None, title: str
) -> Figure:
    """Draw a panel for each measure, with the ratios on the left. `places` says where each row is, with the axis first."""
    row_count = len(spreads) // 2
    figure = Figure(figsize=(10, 1 + 3 * row_count), layout="constrained")
    figure.suptitle(style.plain(title, 110), fontsize="medium")
    axes = figure.subplots(row_count, 2, squeeze=False)
    for ax, (name, spread) in zip(axes.flat, spreads.items(), strict=True):
        _plot_measure(ax, places, spread, covered)
        ax.axhline(1 if name.endswith("_ratio") else 0, color="black", linewidth=0.8, linestyle=":")
        ax.set_ylabel(f"{name.replace('_', ' ')}, with 95% interval")
    if axes[0, 0].get_legend_handles_labels()[0]:
        axes[0, 0].legend(frameon=False, fontsize=8)
    return figure


def _plot_measure(ax: Axes, places: pd.DataFrame, spread: Spread, covered: tuple[float, float] | None) -> None:
    """Draw one measure along the axis, or row by row if the rows do not lie along it alone."""
    x = places.iloc[:, 0].to_numpy(float)
    if len(places.columns) == 1 and len(x) > 1 and np.isfinite(x).all():
        order = np.argsort(x)
        ax.fill_between(x[order], spread.lower[order], spread.upper[order], color=style.BAND)
        ax.plot(x[order], spread.estimate[order], "o-", color=style.LINE, ms=3)
        ax.set_xlabel(places.columns[0])
        if covered:
            style.shade_beyond(ax, x, covered)
        return
    positions = np.arange(len(x))
    ax.vlines(positions, spread.lower, spread.upper, color=style.BAND, linewidth=4)
    ax.plot(positions, spread.estimate, "o", color=style.LINE)
    labels = [style.plain(style.conditions_text(dict(row))) for _, row in places.iterrows()]
    ax.set_xticks(positions, labels, rotation=30, ha="right", fontsize=8)
