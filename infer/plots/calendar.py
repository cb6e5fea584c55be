"""Rates by age in each birth cohort, and the effects of period and cohort."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from infer.estimation.estimate import Estimate
from infer.plots.style import BAND, LINE, log_ticks
from infer.problem.problem import Theta
from infer.terms.calendar import Calendar, cohorts_of
from likelihoods.math import Numeric


def plot_cohorts(ax: Axes, estimate: Estimate) -> None:
    problem, table = estimate.problem, estimate.problem.table
    expected = np.exp(np.median(estimate.draws_of(problem.log_expected, most=200)[0], axis=0))
    rows = table.frame[["cases", "person_years"]].reset_index(drop=True)
    rows = rows.assign(expected=expected, age=(table["age_from"] + table["age_to"]) / 2, cohort=cohorts_of(table))
    sums = rows.groupby(["cohort", "age"]).sum().reset_index()
    colours = ScalarMappable(Normalize(sums.cohort.min(), sums.cohort.max()), plt.get_cmap("viridis"))
    for cohort, each in sums.groupby("cohort"):
        colour, per = colours.to_rgba(cohort), each.person_years / 1e5
        ax.plot(each.age, each.expected / per, color=colour, linewidth=1)
        ax.scatter(each.age, (each.cases / per).where(each.cases > 0), color=colour, s=10)
    ax.figure.colorbar(colours, ax=ax, label="born about", format="%g")
    ax.set(xscale="log", yscale="log", xlabel="age (years)", ylabel="incidence per 100,000 person-years")
    ax.set_title("Each birth cohort: data and fit", fontsize=10)
    log_ticks(ax.xaxis, sums.age.to_numpy())


def plot_effects(ax: Axes, estimate: Estimate, calendar: Calendar) -> None:
    problem = estimate.problem

    def curves(theta: Theta) -> list[Numeric]:
        return [calendar.curve(problem.bind_unvaried(theta)[1], name) for name in calendar.effects]

    spreads = estimate.spreads_of(problem.evaluator(curves), [np.exp] * len(calendar.effects))
    for (name, effect), spread in zip(calendar.effects.items(), spreads, strict=True):
        colour = LINE if name == "cohort" else "#1f5f8b"
        ax.plot(
            effect.times, spread.estimate, color=colour, label=name + ", with the drift" * (calendar.drift_to == name)
        )
        ax.fill_between(effect.times, spread.lower, spread.upper, color=colour, alpha=0.2, linewidth=0)
    ax.axhline(1, color=BAND, linewidth=1, zorder=0)
    ax.set(yscale="log", xlabel="year of birth, or of the period", ylabel="rate ratio, with its 95% interval")
    low, high = ax.get_ylim()
    if high > 2 * low:
        ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    ax.yaxis.set_major_formatter(FormatStrFormatter("%g"))
    ax.yaxis.set_minor_formatter(NullFormatter() if high > 2 * low else FormatStrFormatter("%g"))
    ax.set_title("Calendar time", fontsize=10)
    ax.legend(frameon=False, fontsize=8)
