"""Draw estimated doses: the cases against the calibration curve, and the distribution of each dose."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from infer.estimation.dose_curves import DOSES, DoseCurves
from infer.plots.style import LINE, plain, shade_beyond
from infer.support.spread import Spread

# These are judgements of appearance.
_DOSE_MARGIN = 1.15  # the doses shown run this factor beyond the highest upper limit of any case
_SHORTEST_AXIS = 0.1  # Gy, in case every dose is near zero
_CURVE_MARGIN = 1.03  # the curve runs this factor further, so that it does not stop short on its grid of doses
_BINS = 40
# These two keep a histogram's range from being empty, if the draws are all equal or all beyond the doses shown.
_NARROWEST_HISTOGRAM = 1e-3  # Gy
_LATEST_START = 0.9  # as a fraction of the highest dose shown

_COLOURS = 10  # in matplotlib's default cycle


def plot_doses(curves: DoseCurves, cases: pd.DataFrame, draws: np.ndarray, whole: bool) -> Figure:
    """Draw the cases on the calibration curve and, beside it, histograms of their doses.

    `draws` has a row of draws of the dose for each of the first cases. Only those get a colour and a histogram.
    `whole` says whether the exposure was of the whole body.
    """
    figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.5), layout="constrained")
    highest_shown = min(_DOSE_MARGIN * max(cases.dose_upper.max(), _SHORTEST_AXIS), DOSES[-1])
    colours = [f"C{index % _COLOURS}" if index < len(draws) else "black" for index in range(len(cases))]
    _draw_cases_on_curve(left, curves, cases, colours, highest_shown, whole)
    _draw_histograms(right, cases, draws, colours, highest_shown)
    return figure


def _draw_cases_on_curve(
    ax: Axes, curves: DoseCurves, cases: pd.DataFrame, colours: list[str], highest_shown: float, whole: bool
) -> None:
    """Draw the calibration curve, and each case's dose with its interval."""
    curve = Spread.of(curves.yields)
    curve_end = _CURVE_MARGIN * max(highest_shown, curves.highest_dose or 0)
    shown = curve_end >= DOSES
    ax.plot(DOSES[shown], curve.estimate[shown], color=LINE, label="the curve, with its 95% interval")
    ax.fill_between(DOSES[shown], curve.lower[shown], curve.upper[shown], color=LINE, alpha=0.2, linewidth=0)

    if whole:
        yields = cases.aberrations / cases.cells
        label = "cases"
    else:  # the yield in the most exposed cells is not observed, so it is read off the curve
        yields = np.interp(cases.dose, DOSES, curve.estimate)
        label = "cases' most exposed cells"
    ax.hlines(yields, cases.dose_lower, np.minimum(cases.dose_upper, highest_shown), colors=colours)
    ax.scatter(cases.dose, yields, c=colours, s=18, zorder=3, label=label)
    shade_beyond(ax, np.array([0, highest_shown]), (0, curves.highest_dose or np.inf))
    ax.set(xlabel="dose (Gy)", ylabel="aberrations per cell")
    ax.legend(frameon=False, fontsize=8)


def _draw_histograms(
    ax: Axes, cases: pd.DataFrame, draws: np.ndarray, colours: list[str], highest_shown: float
) -> None:
    """Draw the distribution of the dose for each case that has draws."""
    for name, doses, colour in zip(cases.id, draws, colours, strict=False):
        start = min(doses.min(), _LATEST_START * highest_shown)
        end = min(doses.max() + _NARROWEST_HISTOGRAM, highest_shown)
        counts, edges = np.histogram(doses, _BINS, (start, end))
        densities = counts / len(doses) / np.diff(edges)
        label = plain(f" {name}")  # without the space, matplotlib would hide a name that starts with an underscore
        ax.stairs(densities, edges, color=colour, fill=len(draws) == 1, label=label)
    title = f"The first {len(draws)} cases" if len(draws) < len(cases) else ""
    ax.set(xlabel="dose (Gy)", ylabel="probability density", title=title)
    ax.legend(frameon=False, fontsize=8)
