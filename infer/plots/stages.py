"""A count of stages: the curve, and the count under each assumption."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from infer.checks.record import StageStudy
from infer.estimation.estimate import Estimate
from infer.plots.curves import plot_fit
from infer.plots.style import BAND, LINE, log_ticks, plain
from infer.responses.incidence import IncidenceLikelihood
from infer.support.spread import Spread

_GREY = "#52606d"


def plot_stages(estimate: Estimate, seed: int, table: pd.DataFrame, study: StageStudy) -> Figure:
    """`table` has the count and its limits under each assumption."""
    figure, (left, right) = plt.subplots(1, 2, figsize=(12, 5), layout="constrained", width_ratios=(3, 2))
    if isinstance(response := estimate.problem.likelihood, IncidenceLikelihood):
        _rates(left, estimate, response, study.assumptions[0].stages.estimate)
    else:
        plot_fit(estimate, seed, left)
    left.set_title(plain(estimate.problem.table.source), fontsize=10)

    whole, rows = table.iloc[len(study.assumptions) - 1], -np.arange(len(table))
    colours = [LINE if name == whole.name and study.finding else _GREY for name in table.index]
    right.axvspan(whole.lower, whole.upper, color=BAND, alpha=0.5, linewidth=0, zorder=0)
    right.hlines(rows, table.lower, table.upper, colors=colours)
    right.scatter(table.stages, rows, c=colours, zorder=3)
    right.set_yticks(rows, table.index, fontsize=9)
    right.set_xlabel("stages, with 95% intervals")
    right.set_title("Under each assumption" if study.finding else "None of these is a finding", fontsize=10)
    return figure


def _rates(ax: Axes, estimate: Estimate, response: IncidenceLikelihood, slope: float) -> None:
    """By age band, with any effects of several periods divided out of the data and the fit alike."""
    problem, table, calendar = estimate.problem, response.table, response.calendar
    ages, band = np.unique(response.axes()["age"], return_inverse=True)
    exposure, label = table["person_years"] / 1e5, "incidence per 100,000 person-years"
    if calendar and calendar.has_periods:
        exposure = exposure * np.exp(calendar.log_ratio(problem.bind(list(np.median(estimate.all_draws, axis=0)))[1]))
        label += f"\n(adjusted to {calendar.adjusted_to})"
    members = np.eye(len(ages))[band]
    expected = np.exp(estimate.draws_of(problem.log_expected, most=1000)[0])
    fit = Spread.of(expected @ members / (exposure @ members))
    cases = (
        np.where(np.isnan(response.highest), response.observed, (response.observed + response.highest) / 2) @ members
    )
    rates = cases / (exposure @ members)

    ax.fill_between(ages, fit.lower, fit.upper, color=LINE, alpha=0.2, linewidth=0)
    ax.plot(ages, fit.estimate, color=LINE, label="fit, with its 95% interval")
    straight = ages ** (slope - 1)
    height = np.average(np.log(fit.estimate / straight))
    ax.plot(
        ages,
        straight * np.exp(height),
        "--",
        color=_GREY,
        linewidth=1,
        label=f"the slope of a plain power law, {slope:.1f} stages",
    )
    ax.scatter(ages[cases > 0], rates[cases > 0], color="black", s=15, zorder=3, label="data")
    if not cases.all():
        zero = ages[cases == 0]
        ax.plot(zero, 0.015 + 0 * zero, "v", color="black", ms=4, transform=ax.get_xaxis_transform(), label="zero")
    ax.set(xscale="log", yscale="log", xlabel="age (years)", ylabel=label)
    log_ticks(ax.xaxis, ages)
    log_ticks(ax.yaxis, np.array(ax.get_ylim()))
    ax.legend(frameon=False, fontsize=9)
