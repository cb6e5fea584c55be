"""Pictures of groups side by side: their pooled estimates, and their contrasts with a reference level."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, MaxNLocator, NullFormatter

from infer.checks.record import Row
from infer.estimation.estimate import Estimate
from infer.plots.curves import plot_fit
from infer.plots.style import BAND, LINE, plain

_MOST_LABELLED_GROUPS = 60  # the names of more would make the figure taller than a page
_LONGEST_LABEL = 50  # in characters; longer names would squeeze the panels
_NARROW_RATIO = 20  # a logarithmic axis that spans less than this factor has too few powers of ten to serve as ticks
_INTERVAL_COLOUR = "#7b8794"  # grey


def plot_groups(table: pd.DataFrame, typical: dict[str, Row]) -> Figure:
    """Draw a caterpillar plot for each parameter, with the groups sorted by the first parameter.

    `table` has a row for each group, and `typical` holds each parameter's value in a typical group.
    """
    names = [name for name in table if f"{name}_lower" in table]
    table = table.sort_values(names[0])
    heights = np.arange(len(table))
    is_labelled = len(table) <= _MOST_LABELLED_GROUPS
    line_width = 1 if is_labelled else 0.3
    size = (2.5 + 3.5 * len(names), 1.8 + 0.16 * len(table) if is_labelled else 6)
    figure, axes = plt.subplots(1, len(names), figsize=size, sharey=True, squeeze=False, layout="constrained")
    for ax, name in zip(axes[0], names, strict=True):
        ax.hlines(heights, table[f"{name}_lower"], table[f"{name}_upper"], color=_INTERVAL_COLOUR, linewidth=line_width)
        ax.plot(table[name], heights, "o", color="black", ms=3 if is_labelled else 1)
        if name in typical:
            ax.axvline(typical[name].estimate, color=LINE, linewidth=1, label="a typical group")
            ax.legend(frameon=False, fontsize=8, loc="lower right")
        ax.set_xlabel(plain(f"{name}, with 95% intervals"))

    leftmost = axes[0, 0]
    if is_labelled:
        leftmost.set_yticks(heights, [plain(level[:_LONGEST_LABEL]) for level in table.index], fontsize=8)
    else:
        leftmost.set_yticks([], [])
    leftmost.set_ylabel(plain(f"{table.index.name}, in order of {names[0]}"))
    return figure


def plot_contrast(estimate: Estimate, seed: int, table: pd.DataFrame, reference: str) -> Figure:
    """Draw the fit beside each level's contrasts with the reference level. If some are ratios, only those are shown."""
    ratios = table[table.quantity.str.endswith("ratio")]
    has_ratios = len(ratios) > 0
    contrasts = ratios if has_ratios else table
    size = (12, max(5, 1 + 0.2 * len(contrasts)))
    figure, (left, right) = plt.subplots(1, 2, figsize=size, layout="constrained", width_ratios=(3, 2))
    plot_fit(estimate, seed, left)

    heights = -np.arange(len(contrasts))
    no_difference = 1 if has_ratios else 0
    right.hlines(heights, contrasts.lower, contrasts.upper, color="black")
    right.plot(contrasts.estimate, heights, "o", color="black")
    right.axvline(no_difference, color=BAND, zorder=0)
    right.set_yticks(heights, _contrast_labels(contrasts), fontsize=8)
    right.set(xlabel=plain(f"against {reference}, with 95% intervals"), ylim=(-len(contrasts), 1))
    if has_ratios:
        _use_ratio_axis(right)
    return figure


def _contrast_labels(contrasts: pd.DataFrame) -> list[str]:
    """Label each contrast with its level, its quantity, and any conditions at which it is taken."""
    quantities = contrasts.quantity.str.replace("_", " ")
    conditions = (", " + contrasts["at"]).str.removesuffix(", ")
    return [plain(label) for label in contrasts.level + ": " + quantities + conditions]


def _use_ratio_axis(ax: Axes) -> None:
    """Make the x axis logarithmic, and label it with plain numbers."""
    ax.set_xscale("log")
    ax.xaxis.set(major_formatter=FormatStrFormatter("%g"), minor_formatter=NullFormatter())
    low, high = ax.get_xlim()
    if high < _NARROW_RATIO * low:
        ax.xaxis.set_major_locator(MaxNLocator(6))
