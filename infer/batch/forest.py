"""The forest plot of a batch: every group's estimates and intervals, one above the other."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from infer.plots.style import CAUTION, LINE, finish, plain

# These limits are judgements of what can be read.
_MOST_PARAMETERS = 3
_MOST_LABELS = 150  # with more groups than this, the rows are not labelled and the figure grows no taller
_LONGEST_LABEL = 60  # characters
_LOG_SCALE_RATIO = 20  # positive estimates that differ by more than this factor get a logarithmic axis

_UNDETERMINED = "#9aa5b1"
_GRID = "#e8ebee"


def plot_forest(summary: pd.DataFrame, groups: list[str], path: Path) -> None:
    """Draw a batch's summary with a panel for each main quantity, and save it. `groups` are the columns that name a row."""
    quantities = _quantities_to_show(summary)
    width = 3 + 3 * max(len(quantities), 1.5)  # inches
    height = 1.8 + 0.16 * min(len(summary), _MOST_LABELS)
    figure = Figure(figsize=(width, height), layout="constrained")
    axes = figure.subplots(1, max(len(quantities), 1), sharey=True, squeeze=False)[0]
    positions = -np.arange(len(summary))  # the first group is at the top
    for ax, quantity in zip(axes, quantities, strict=False):
        _draw_panel(ax, summary, quantity, positions, in_legend=ax is axes[0])
    _label_rows(axes[0], summary, groups, positions)
    if quantities:
        figure.legend(
            loc="outside upper center",
            ncols=4 if len(quantities) > 1 else 2,
            frameon=False,
            title="Estimates with 95% intervals",
        )
    finish(figure, path)


def _counts_stages(summary: pd.DataFrame) -> bool:
    """Say whether the summary is of counts of stages, and not of fits or comparisons."""
    return "finding" in summary


def _quantities_to_show(summary: pd.DataFrame) -> list[str]:
    """Return the columns to draw: the count of stages, or else the parameters that most groups determine.

    For a comparison, the best model's number of stages comes first.
    """

    def share_determined(name: str) -> float:
        """Return the share of groups that determine a parameter, rounded so that near ties keep the model's order."""
        return float(summary[f"{name}_identified"].eq(True).mean().round(1))

    with_intervals = [name for name in summary if f"{name}_lower" in summary]
    if "last_period" in summary:  # of a forecast
        return ["cases", "standardised_rate"]
    if "located" in summary:  # of an exposure
        return ["excess_relative_risk"]
    if _counts_stages(summary):
        quantities = with_intervals[:1]
    else:
        quantities = sorted(with_intervals, key=share_determined, reverse=True)[:_MOST_PARAMETERS]
    if "best_stages" in summary and summary.best_stages.notna().any():
        quantities.insert(0, "best_stages")
    return quantities


def _draw_panel(ax: Axes, summary: pd.DataFrame, quantity: str, positions: np.ndarray, in_legend: bool) -> None:
    """Draw one quantity's estimate in each group, with its interval if it has one."""
    estimates = summary[quantity].to_numpy(float)
    lower = summary.get(f"{quantity}_lower", summary[quantity]).to_numpy(float)
    upper = summary.get(f"{quantity}_upper", summary[quantity]).to_numpy(float)
    for rows, colour, label in _categories(summary, quantity):
        ax.hlines(positions[rows], lower[rows], upper[rows], color=colour, linewidth=1)
        ax.plot(estimates[rows], positions[rows], "o", color=colour, ms=3, label=label if in_legend else None)
    ax.set(xscale=_scale_for(estimates), title=plain(quantity), ylim=(-len(summary), 1))
    ax.grid(axis="x", color=_GRID)


def _categories(summary: pd.DataFrame, quantity: str) -> list[tuple[np.ndarray, str, str]]:
    """Sort the groups by how far their estimate can be trusted. Return a mask, a colour and a label for each category."""
    if _counts_stages(summary):
        determined_column = "finding"
        determined_label, undetermined_label = "a finding", "too wide"
    else:
        determined_column = f"{quantity}_identified"
        determined_label, undetermined_label = "determined", "not determined"
    ok = (summary.status == "ok").to_numpy()
    misfit = summary.get("misfit", pd.Series(~ok)).eq(True).to_numpy()
    determined = summary.get(determined_column, pd.Series(ok)).eq(True).to_numpy()
    return [
        (ok & ~misfit & determined, "black", determined_label),
        (ok & ~misfit & ~determined, _UNDETERMINED, undetermined_label),
        (ok & misfit, CAUTION, "misfit: not a finding"),
        (~ok, LINE, "failed diagnostics"),
    ]


def _scale_for(estimates: np.ndarray) -> str:
    """Return "log" if the estimates are all positive and differ widely, and otherwise "linear"."""
    positive = estimates[estimates > 0]
    all_positive = len(positive) > 0 and len(positive) == np.isfinite(estimates).sum()
    if all_positive and positive.max() > _LOG_SCALE_RATIO * positive.min():
        return "log"
    return "linear"


def _label_rows(ax: Axes, summary: pd.DataFrame, groups: list[str], positions: np.ndarray) -> None:
    """Name each row by its group, unless there are too many to read."""
    title = plain(", ".join(groups))
    if len(summary) > _MOST_LABELS:
        ax.set_yticks([], [])
        ax.set_ylabel(f"{title}, in the order of summary.csv")
        return
    names = summary[groups].astype(str).agg(", ".join, axis=1)
    labels = names + np.where(summary.status == "error", " (no fit)", "")
    ax.set_yticks(positions, [plain(label[:_LONGEST_LABEL]) for label in labels], fontsize=7)
    ax.set_ylabel(title)
