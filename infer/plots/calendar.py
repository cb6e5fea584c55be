"""Pictures of an age-period-cohort fit: the rates by age in each birth cohort, and the effects of period and cohort."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from infer.checks.calendar_effects import rate_ratios
from infer.estimation.estimate import Estimate
from infer.plots.style import BAND, LINE, log_ticks
from infer.responses.incidence import IncidenceLikelihood
from infer.terms.calendar import Calendar, cohorts_of

RATE_PERSON_YEARS = 1e5  # registries quote incidence for this many person-years
RATE_LABEL = "incidence per 100,000 person-years"

_PERIOD_COLOUR = "#1f5f8b"  # blue
_MOST_DRAWS = 200  # only the median of the draws is shown, so few are needed
_WIDE_RATIO = 5  # an axis that spans a smaller factor may hold only one of 1, 2 and 5, so its minor ticks get labels


def plot_cohorts(ax: Axes, estimate: Estimate) -> None:
    """Draw incidence against age for each birth cohort, with the data as points and the fit as lines."""
    totals = _totals_by_cohort_and_age(estimate)
    colours = ScalarMappable(Normalize(totals.cohort.min(), totals.cohort.max()), plt.get_cmap("viridis"))
    for cohort, rows in totals.groupby("cohort"):
        colour = colours.to_rgba(cohort)
        exposure = rows.person_years / RATE_PERSON_YEARS
        observed_rates = (rows.cases / exposure).where(rows.cases > 0)  # a logarithmic axis has no zero
        ax.plot(rows.age, rows.expected / exposure, color=colour, linewidth=1)
        ax.scatter(rows.age, observed_rates, color=colour, s=10)
    ax.figure.colorbar(colours, ax=ax, label="born about", format="%g")
    ax.set(xscale="log", yscale="log", xlabel="age (years)", ylabel=RATE_LABEL)
    ax.set_title("Each birth cohort: data and fit", fontsize=10)
    log_ticks(ax.xaxis, totals.age.to_numpy())


def _totals_by_cohort_and_age(estimate: Estimate) -> pd.DataFrame:
    """Return the cases, the person-years and the expected cases, summed within each birth cohort and age band."""
    log_expected = estimate.draws_of(estimate.problem.log_expected, most=_MOST_DRAWS)[0]
    likelihood = estimate.problem.likelihood
    assert isinstance(likelihood, IncidenceLikelihood)
    rows = pd.DataFrame({"cases": likelihood.observed, "person_years": likelihood.person_years})
    rows = rows.assign(
        expected=np.exp(np.median(log_expected, axis=0)),
        age=likelihood.middle_ages,
        cohort=cohorts_of(likelihood.centred_table),
    )
    return rows.groupby(["cohort", "age"]).sum().reset_index()


def plot_effects(ax: Axes, estimate: Estimate, calendar: Calendar) -> None:
    """Draw the effects of period and cohort as rate ratios against the year, with their intervals."""
    ratios = rate_ratios(estimate)
    assert ratios is not None
    for name, effect in calendar.effects.items():
        ratio = ratios[ratios.scale == name]
        colour = LINE if name == "cohort" else _PERIOD_COLOUR
        label = f"{name}, with the drift" if calendar.drift_to == name else name
        years = effect.times + calendar.to_years[name]
        ax.plot(years, ratio.rate_ratio, color=colour, label=label)
        ax.fill_between(years, ratio.lower, ratio.upper, color=colour, alpha=0.2, linewidth=0)
    ax.axhline(1, color=BAND, linewidth=1, zorder=0)
    ax.set(yscale="log", xlabel="year of birth, or middle of the period", ylabel="rate ratio, with its 95% interval")
    _ratio_ticks(ax)
    ax.set_title("Calendar time", fontsize=10)
    ax.legend(frameon=False, fontsize=8)


def _ratio_ticks(ax: Axes) -> None:
    """Label the logarithmic axis of rate ratios with plain numbers."""
    low, high = ax.get_ylim()
    ax.yaxis.set_major_formatter(FormatStrFormatter("%g"))
    if high > _WIDE_RATIO * low:
        ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        ax.yaxis.set_minor_formatter(NullFormatter())
    else:
        ax.yaxis.set_minor_formatter(FormatStrFormatter("%g"))
