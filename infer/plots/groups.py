"""Groups side by side: pooled estimates, and contrasts."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, MaxNLocator, NullFormatter

from infer.checks.record import Row
from infer.estimation.estimate import Estimate
from infer.plots.curves import plot_fit
from infer.plots.style import BAND, LINE, plain


def plot_groups(table: pd.DataFrame, typical: dict[str, Row]) -> Figure:
    """A caterpillar for each parameter, with the groups in the order of the first."""
    names = [name for name in table if f"{name}_lower" in table]
    table, rows, labelled = table.sort_values(names[0]), np.arange(len(table)), len(table) <= 60
    size = (2.5 + 3.5 * len(names), 1.8 + 0.16 * len(table) if labelled else 6)
    figure, axes = plt.subplots(1, len(names), figsize=size, sharey=True, squeeze=False, layout="constrained")
    for ax, name in zip(axes[0], names, strict=True):
        ax.hlines(
            rows, table[f"{name}_lower"], table[f"{name}_upper"], color="#7b8794", linewidth=1 if labelled else 0.3
        )
        ax.plot(table[name], rows, "o", color="black", ms=3 if labelled else 1)
        if name in typical:
            ax.axvline(typical[name].estimate, color=LINE, linewidth=1, label="a typical group")
            ax.legend(frameon=False, fontsize=8, loc="lower right")
        ax.set_xlabel(plain(f"{name}, with 95% intervals"))
    axes[0, 0].set_yticks(
        rows if labelled else [], [plain(each[:50]) for each in table.index] if labelled else [], fontsize=8
    )
    axes[0, 0].set_ylabel(plain(f"{table.index.name}, in order of {names[0]}"))
    return figure


def plot_contrast(estimate: Estimate, seed: int, table: pd.DataFrame, reference: str) -> Figure:
    ratios = table[table.quantity.str.endswith("ratio")]
    shown = ratios if len(ratios) else table
    size = (12, max(5, 1 + 0.2 * len(shown)))
    figure, (left, right) = plt.subplots(1, 2, figsize=size, layout="constrained", width_ratios=(3, 2))
    plot_fit(estimate, seed, left)
    rows = -np.arange(len(shown))
    right.hlines(rows, shown.lower, shown.upper, color="black")
    right.plot(shown.estimate, rows, "o", color="black")
    right.axvline(1 if len(ratios) else 0, color=BAND, zorder=0)
    labels = shown.level + ": " + shown.quantity.str.replace("_", " ") + (", " + shown["at"]).str.removesuffix(", ")
    right.set_yticks(rows, [plain(each) for each in labels], fontsize=8)
    right.set(xlabel=plain(f"against {reference}, with 95% intervals"), ylim=(-len(shown), 1))
    if len(ratios):
        right.set_xscale("log")
        right.xaxis.set(major_formatter=FormatStrFormatter("%g"), minor_formatter=NullFormatter())
        if (limits := right.get_xlim())[1] < 20 * limits[0]:
            right.xaxis.set_major_locator(MaxNLocator(6))
    return figure
