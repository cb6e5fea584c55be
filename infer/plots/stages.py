"""The picture of a count of stages: the fitted curve, and the count under each assumption."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from infer.checks.record import StageStudy
from infer.estimation.estimate import Estimate
from infer.plots.calendar import RATE_LABEL, RATE_PERSON_YEARS
from infer.plots.curves import plot_fit
from infer.plots.points import mark_zeros
from infer.plots.style import BAND, LINE, log_ticks, plain
from infer.responses.incidence import IncidenceLikelihood
from infer.support.spread import Spread

_GREY = "#52606d"
_MOST_DRAWS = 1000  # enough for the ends of a 95% band to look smooth


def plot_stages(estimate: Estimate, seed: int, table: pd.DataFrame, study: StageStudy) -> Figure:
    """Draw the fit beside the counts of stages. `table` has the count and its limits under each assumption."""
    figure, (left, right) = plt.subplots(1, 2, figsize=(12, 5), layout="constrained", width_ratios=(3, 2))
    likelihood = estimate.problem.likelihood
    if isinstance(likelihood, IncidenceLikelihood):
        _plot_rates(left, estimate, likelihood, power_law_stages=study.assumptions[0].stages.estimate)
    else:
        plot_fit(estimate, seed, left)
    left.set_title(plain(estimate.problem.table.source), fontsize=10)
    _plot_counts(right, table, study)
    return figure


def _plot_counts(ax: Axes, table: pd.DataFrame, study: StageStudy) -> None:
    """Draw each count with its interval, over a band for the model that allows for all the distortions together."""
    full_model = table.iloc[len(study.assumptions) - 1]
    heights = -np.arange(len(table))
    colours = [LINE if name == full_model.name and study.finding else _GREY for name in table.index]
    ax.axvspan(full_model.lower, full_model.upper, color=BAND, alpha=0.5, linewidth=0, zorder=0)
    ax.hlines(heights, table.lower, table.upper, colors=colours)
    ax.scatter(table.stages, heights, c=colours, zorder=3)
    ax.set_yticks(heights, table.index, fontsize=9)
    ax.set_xlabel("stages, with 95% intervals")
    ax.set_title("Under each assumption" if study.finding else "None of these is a finding", fontsize=10)


def _plot_rates(ax: Axes, estimate: Estimate, likelihood: IncidenceLikelihood, power_law_stages: float) -> None:
    """Draw the observed and the fitted incidence in each age band, summed over any periods."""
    ages, band_of_row = np.unique(likelihood.axes()["age"], return_inverse=True)
    members = np.eye(len(ages))[band_of_row]  # multiplying by this matrix sums the rows of each band
    row_exposure, y_label = _adjusted_exposure(estimate, likelihood)
    exposure = row_exposure @ members

    expected = np.exp(estimate.draws_of(estimate.problem.log_expected, most=_MOST_DRAWS)[0])
    fitted = Spread.of(expected @ members / exposure)
    ax.fill_between(ages, fitted.lower, fitted.upper, color=LINE, alpha=0.2, linewidth=0)
    ax.plot(ages, fitted.estimate, color=LINE, label="fit, with its 95% interval")
    _plot_power_law(ax, ages, fitted.estimate, power_law_stages)

    # A count that is known only as a range is drawn at the range's midpoint.
    midpoints = (likelihood.observed + likelihood.highest) / 2
    cases = np.where(np.isnan(likelihood.highest), likelihood.observed, midpoints) @ members
    rates = cases / exposure
    ax.scatter(ages[cases > 0], rates[cases > 0], color="black", s=15, zorder=3, label="data")
    if not cases.all():
        mark_zeros(ax, ages[cases == 0])

    ax.set(xscale="log", yscale="log", xlabel="age (years)", ylabel=y_label)
    log_ticks(ax.xaxis, ages)
    log_ticks(ax.yaxis, np.array(ax.get_ylim()))
    ax.legend(frameon=False, fontsize=9)


def _adjusted_exposure(estimate: Estimate, likelihood: IncidenceLikelihood) -> tuple[np.ndarray, str]:
    """Return what each row's cases are divided by to give a rate, and the label of such rates.

    With several periods it includes the effects of calendar time, which thus leave the data and the fit alike.
    """
    exposure = likelihood.table["person_years"] / RATE_PERSON_YEARS
    calendar = likelihood.calendar
    if calendar is None or not calendar.has_periods:
        return exposure, RATE_LABEL
    _, typical_values = estimate.problem.bind(list(np.median(estimate.all_draws, axis=0)))
    rate_ratios = np.exp(calendar.log_ratio(typical_values))
    return exposure * rate_ratios, f"{RATE_LABEL}\n(adjusted to {calendar.adjusted_to})"


def _plot_power_law(ax: Axes, ages: np.ndarray, fitted_rates: np.ndarray, stages: float) -> None:
    """Draw the straight line of a power law with this many stages, at the mean height of the fitted curve."""
    power_law = ages ** (stages - 1)
    log_factor = np.average(np.log(fitted_rates / power_law))
    label = f"the slope of a plain power law, {stages:.1f} stages"
    ax.plot(ages, power_law * np.exp(log_factor), "--", color=_GREY, linewidth=1, label=label)
