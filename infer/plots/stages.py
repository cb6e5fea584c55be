"""The picture of a count of stages: the data with each mechanism's curve, and the counts that are supported."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from infer.checks.stage_curves import band_weights, curves_of, levels_in
from infer.checks.stage_study import Curve, StageStudy
from infer.checks.stage_words import percentage
from infer.estimation.estimate import Estimate
from infer.plots.calendar import RATE_LABEL, RATE_PERSON_YEARS
from infer.plots.curves import plot_fit
from infer.plots.points import mark_zeros
from infer.plots.style import log_ticks, plain
from infer.responses.incidence import IncidenceLikelihood
from infer.support.spread import Interval
from infer.terms.calendar import has_periods

# From the palette of Okabe and Ito, which people with colour blindness can tell apart.
_WITHOUT_GROWTH = "#d55e00"
_WITH_GROWTH = "#0072b2"
_SET_ASIDE = "#aab2bb"
_MARKERS = "os^Dv<>PX*ph"  # one for each group
_LEAST_AXIS = 8  # stages, so that a single bar does not fill the panel
_LEAST_BAR = 0.005  # a smaller probability would not be seen


def plot_stages(estimate: Estimate, seed: int, study: StageStudy) -> Figure:
    """Draw the data and the fitted curves, beside the probable counts and what they rest on."""
    figure = plt.figure(figsize=(11, 5.2), layout="constrained")
    panels = figure.subplot_mosaic([["data", "counts"], ["data", "detail"]], width_ratios=(3, 2))
    likelihood = estimate.problem.likelihood
    if isinstance(likelihood, IncidenceLikelihood):
        _plot_rates(panels["data"], estimate, likelihood, study)
    else:
        plot_fit(estimate, seed, panels["data"])
        _plot_curves(panels["data"], [curve for curve in study.curves if curve.growth], study, scale=1.0)
    panels["data"].legend(frameon=False, fontsize=9)
    panels["data"].set_title(plain(estimate.problem.table.source), fontsize=10)
    _plot_counts(panels["counts"], study)
    _plot_detail(panels["detail"], study)
    return figure


def _plot_rates(ax: Axes, estimate: Estimate, likelihood: IncidenceLikelihood, study: StageStudy) -> None:
    """Draw each group's observed and fitted incidence in each age band, summed over any periods."""
    column = study.compared.column if study.compared else None
    curves = study.curves or curves_of(estimate, column, growth=False)  # a count of format 2 has none
    _plot_curves(ax, curves, study, scale=RATE_PERSON_YEARS)
    # A count that is known only as a range is drawn at the range's midpoint.
    outcomes = np.where(
        np.isnan(likelihood.highest), likelihood.observed, (likelihood.observed + likelihood.highest) / 2
    )
    for marker, level in zip(_MARKERS, levels_in(estimate.problem, column), strict=False):
        ages, weights = band_weights(likelihood, column, level)
        rates = RATE_PERSON_YEARS * (outcomes / likelihood.person_years) @ weights
        label = plain(f"data, {column} {level}") if column else "data"
        ax.scatter(ages[rates > 0], rates[rates > 0], color="black", marker=marker, s=16, zorder=3, label=label)
        if not rates.all():
            mark_zeros(ax, ages[rates == 0])
    together = ", all periods together" if has_periods(likelihood.table) else ""
    ax.set(xscale="log", yscale="log", xlabel="age (years)", ylabel=RATE_LABEL + together)
    log_ticks(ax.xaxis, likelihood.middle_ages)
    log_ticks(ax.yaxis, np.array(ax.get_ylim()))


def _plot_curves(ax: Axes, curves: list[Curve], study: StageStudy, scale: float) -> None:
    """Draw fitted curves with their 95% intervals. Each mechanism gets one entry in the legend."""
    labels = {False: "fit without clonal growth"}
    if study.mechanisms:
        labels[True] = f"fit with {max(study.mechanisms[1:], key=lambda each: each.probability).name}"
    for curve in curves:
        colour = _WITH_GROWTH if curve.growth else _WITHOUT_GROWTH
        lower, estimate, upper = scale * np.array([curve.lower, curve.estimate, curve.upper])
        ax.fill_between(curve.x, lower, upper, color=colour, alpha=0.18, linewidth=0)
        ax.plot(curve.x, estimate, "--" if curve.growth else "-", color=colour, label=labels.pop(curve.growth, None))


def _plot_counts(ax: Axes, study: StageStudy) -> None:
    """Draw the probability of each mechanism and whole count. Those that are not supported are grey."""
    growth = study.growth.probability if study.growth else 0.0
    without = {int(count): share * (1 - growth) for count, share in study.probabilities.items()}
    is_supported = study.supported.without_growth if study.supported else study.finding
    label = f"without growth ({percentage(1 - growth)})" if study.growth else "without growth"
    _plot_bars(ax, without, list(without) if is_supported else [], _WITHOUT_GROWTH, label, side=1)
    if study.growth and study.supported:
        counts = {int(count): probability for count, probability in study.growth.counts.items()}
        _plot_bars(
            ax, counts, study.supported.with_growth, _WITH_GROWTH, f"with growth ({percentage(growth)})", side=-1
        )
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="stages", ylabel="probability", xlim=(0, max(ax.get_xlim()[1], _LEAST_AXIS)))
    ax.margins(y=0.45)  # room for the legend
    ax.set_yticks([tick for tick in ax.get_yticks() if tick <= min(1, ax.get_ylim()[1])])
    ax.legend(frameon=False, fontsize=8, ncols=2, loc="upper center")
    whose = plain(f" for {study.compared.column} {study.compared.reference}") if study.compared else ""
    has_grey = any(bar.get_facecolor() == to_rgba(_SET_ASIDE) for bar in ax.patches)
    title = f"The number of stages{whose}" + (" (grey: not supported)" if has_grey else "")
    if not study.has_answer:
        title = "No number of stages is a finding"
    ax.set_title(title, fontsize=10)


def _plot_bars(ax: Axes, shares: dict[int, float], supported: list[int], colour: str, label: str, side: int) -> None:
    """Draw a bar on one side of each whole count. The outline shows its mechanism, even if the bar is grey."""
    shown = {count: share for count, share in shares.items() if share >= _LEAST_BAR}
    colours = [colour if count in supported else _SET_ASIDE for count in shown]
    ax.bar(np.array(list(shown)) + 0.2 * side, list(shown.values()), 0.38, color=colours, edgecolor=colour)
    ax.plot([], [], "s", color=colour, label=label)


def _plot_detail(ax: Axes, study: StageStudy) -> None:
    """Draw the differences between groups; or else the count at each lag; or else that under each assumption."""
    rows: dict[str, tuple[Interval | None, Interval | None]]
    if study.compared:
        rows = {each.level: (each.stages, each.with_growth) for each in study.differences}
        title = f"Difference from {study.compared.column} {study.compared.reference}"
        ax.axvline(0, color=_SET_ASIDE, linewidth=1, zorder=0)
    elif study.by_lag:
        rows = {f"lag {each.lag:g}": (each.stages, each.with_growth) for each in study.by_lag}
        title = "If the lag is known"
    else:
        rows = {each.name: (each.stages, None) for each in study.assumptions}
        title = "Under each assumption"
    for height, pair in enumerate(rows.values()):
        for interval, colour, marker, offset in zip(
            pair, (_WITHOUT_GROWTH, _WITH_GROWTH), "os", (-0.1, 0.1), strict=True
        ):
            if interval and interval.lower is not None and interval.upper is not None:
                ax.hlines(height + offset, interval.lower, interval.upper, color=colour)
                ax.plot(interval.estimate, height + offset, marker, color=colour, markersize=5)
    ax.set_yticks(range(len(rows)), [plain(name, 30) for name in rows], fontsize=9)
    ax.set(xlabel="stages, with 95% intervals", ylim=(len(rows) - 0.5, -0.5))
    ax.set_title(plain(title), fontsize=10)
