"""The fan charts of a forecast."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from infer.checks.outlook import FAN, Outlook
from infer.plots.style import plain

# From the palette of Okabe and Ito, which people with colour blindness can tell apart.
_FORECAST = "#0072b2"
_BACKTEST = "#d55e00"
_LAYER_OPACITY = 0.18  # The layers of a fan add up, so its middle is darkest.
_HALF_A_BAR = 0.3  # of a period: the half-width of the fan of a single period


def plot_fans(outlook: Outlook, source: str) -> Figure:
    """Draw the cases and the standardised rate, as observed and as forecast."""
    figure, (cases, rates) = plt.subplots(1, 2, figsize=(11, 4.4), layout="constrained")
    past = [each.period for each in outlook.observed]
    cases.plot(past, [each.cases for each in outlook.observed], "o", color="black", markersize=4, label="observed")
    rates.plot(past, [each.standardised_rate for each in outlook.observed], "o", color="black", markersize=4)
    periods = outlook.periods
    _plot_fan(cases, outlook, [each.cases.estimate for each in periods], [each.cases_fan for each in periods])
    _plot_fan(
        rates, outlook, [each.standardised_rate.estimate for each in periods], [each.rate_fan for each in periods]
    )
    if outlook.backtest:
        held = outlook.backtest.periods
        years = [each.first for each in held]
        limits = np.array([[each.forecast.lower, each.forecast.upper] for each in held], float)
        cases.vlines(years, *limits.T, color=_BACKTEST, linewidth=1, zorder=1)
        estimates = [each.forecast.estimate for each in held]
        cases.plot(years, estimates, "_", color=_BACKTEST, markersize=9, label="backtest, with its 95% interval")

    is_annual = outlook.period_length == 1
    cases.set(ylabel="cases a year" if is_annual else f"cases in {outlook.period_length:g} years")
    rates.set(ylabel=plain(f"standardised rate per 100,000\n({outlook.standard})", 45))
    for ax in (cases, rates):
        ax.set(xlabel="year" if is_annual else "first year of the period", ylim=(0, None))
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    cases.legend(frameon=False, fontsize=9)
    figure.suptitle(plain(source), fontsize=10)
    return figure


def _plot_fan(ax: Axes, outlook: Outlook, estimates: list[float], fans: list[list[float]]) -> None:
    years = [each.period for each in outlook.periods]
    quantiles = np.array(fans).T
    edges = years
    if len(years) == 1:
        edges = [years[0] + side * _HALF_A_BAR * outlook.period_length for side in (-1, 1)]
        quantiles = quantiles.repeat(2, axis=1)
    for layer in range(len(FAN) // 2):
        ax.fill_between(
            edges, quantiles[layer], quantiles[-1 - layer], color=_FORECAST, alpha=_LAYER_OPACITY, linewidth=0
        )
    ax.plot(years, estimates, ".-", color=_FORECAST, label="forecast, with 50, 80 and 95% intervals")
