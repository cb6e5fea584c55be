"""The picture of a check by simulation: each quantity's coverage and bias, and how often the tests reject."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from infer.checks.performance import GOOD_POWER, MOST_FALSE_MISFIT, Performance, Rate
from infer.checks.trials import SIGNIFICANCE
from infer.plots.style import BAND, LINE, plain
from infer.support.spread import COVERAGE, CRITICAL

_MOST_QUANTITIES = 40  # more would make the figure taller than a page, so those with the lowest coverage are shown
_LABEL_WIDTH = 40  # characters in a line
_WIDTH = 9.0  # inches
_ROW_HEIGHT = 0.27  # inches
_MARGIN_HEIGHT = 0.8  # inches, for a panel's title and axis
_ERROR_OF_MEDIAN = np.sqrt(np.pi / 2)  # of normal values, over that of their mean
_GREY = "#7b8794"


def plot_performance(performance: Performance) -> Figure:
    """Draw coverage beside bias, above the rates of the tests. Whatever the verdict calls off is a red diamond."""
    by_coverage = sorted(performance.quantities, key=lambda name: performance.quantities[name].covered.share)
    names = [name for name in performance.quantities if name in by_coverage[:_MOST_QUANTITIES]]
    row_counts = (len(names), 1 + 2 * len(performance.contrasts) + bool(performance.failures))
    heights = [_ROW_HEIGHT * (count + 1) for count in row_counts]
    figure, axes = plt.subplot_mosaic(
        [["coverage", "bias"], ["tests", "tests"]],
        figsize=(_WIDTH, sum(heights) + 2 * _MARGIN_HEIGHT),
        height_ratios=heights,
        layout="constrained",
    )
    _draw_coverage(axes["coverage"], performance, names)
    _draw_bias(axes["bias"], performance, names)
    _draw_tests(axes["tests"], performance)
    return figure


def _draw_coverage(ax: Axes, performance: Performance, names: list[str]) -> None:
    undercovered = performance.undercovered
    for row, name in enumerate(names):
        _draw_rate(ax, row, performance.quantities[name].covered, name in undercovered)
    ax.axvline(COVERAGE, color=_GREY, linewidth=1, linestyle="--")
    ax.set_xlim(min(ax.get_xlim()[0], 0.8), 1.01)
    ax.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    ax.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    _label_rows(ax, names)
    is_cut = len(names) < len(performance.quantities)
    ax.set_title(f"Coverage: the lowest {len(names)}" if is_cut else "Coverage of the 95% intervals", fontsize=10)
    ax.set_xlabel("share of runs, with its 95% Monte Carlo interval")


def _draw_bias(ax: Axes, performance: Performance, names: list[str]) -> None:
    biased = performance.biased
    biases = np.array([performance.quantities[name].bias_in_se for name in names])
    for row, (name, bias) in enumerate(zip(names, biases, strict=True)):
        if np.isfinite(bias):
            chance = CRITICAL * _ERROR_OF_MEDIAN / np.sqrt(performance.quantities[name].covered.runs)
            ax.hlines(row, bias - chance, bias + chance, color=BAND, linewidth=5, zorder=0)
            _draw_point(ax, row, bias, name in biased)
        else:
            ax.text(0, row, " no standard error", color=_GREY, fontsize=8, va="center")
    reach = 1.1 * np.abs(biases[np.isfinite(biases)]).max(initial=1.0)
    ax.axvline(0, color=_GREY, linewidth=1, linestyle="--")
    ax.set_xlim(-reach, reach)
    ax.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    _label_rows(ax, [""] * len(names))
    ax.set_title("Bias of the estimates", fontsize=10)
    ax.set_xlabel("median error, in standard errors")


def _draw_tests(ax: Axes, performance: Performance) -> None:
    rows = [("false misfit", performance.false_misfit, MOST_FALSE_MISFIT, performance.cries_misfit)]
    for name, detection in performance.contrasts.items():
        is_off = name in performance.too_eager
        rows.append((f"{name}: false positives", detection.false_positives, SIGNIFICANCE, is_off))
        rows.append((f"{name}: power", detection.power, GOOD_POWER, False))
    if performance.failures:
        rows.append(("failed refits", performance.failed, 0.0, performance.often_fails))
    for row, (_, rate, aim, is_off) in enumerate(rows):
        ax.vlines(aim, row - 0.4, row + 0.4, color=_GREY, linewidth=1, linestyle="--")
        _draw_rate(ax, row, rate, is_off)
    ax.set_xlim(-0.01, 1.01)
    ax.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    _label_rows(ax, [row[0] for row in rows])
    ax.set_title(f"The tests, in {performance.runs:,} runs", fontsize=10)
    ax.set_xlabel("share of runs. In every panel, dashes mark the aim, and a red diamond is off by more than chance")


def _draw_rate(ax: Axes, row: int, rate: Rate, is_off: bool) -> None:
    """Draw a rate with its interval, if there were any runs to measure it in."""
    if rate.runs:
        ax.hlines(row, *rate.limits, color=BAND, linewidth=5, zorder=0)
        _draw_point(ax, row, rate.share, is_off)


def _draw_point(ax: Axes, row: int, value: float, is_off: bool) -> None:
    ax.plot(value, row, "D" if is_off else "o", color=LINE if is_off else "black", ms=5)


def _label_rows(ax: Axes, labels: list[str]) -> None:
    """Name the rows, with the first at the top."""
    ax.set_yticks(range(len(labels)), [plain(label, _LABEL_WIDTH) for label in labels], fontsize=9)
    ax.set_ylim(len(labels) - 0.4, -0.6)
