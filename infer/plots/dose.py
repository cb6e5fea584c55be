"""Cases against a calibration curve."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from infer.estimation.dose_curves import DOSES, DoseCurves
from infer.estimation.uncertainty import Spread
from infer.plots.style import LINE, plain, shade_beyond


def plot_doses(curves: DoseCurves, cases: pd.DataFrame, draws: np.ndarray, whole: bool) -> Figure:
    """`draws` are of the first cases' doses."""
    figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.5), layout="constrained")
    reach = min(1.15 * max(cases.dose_upper.max(), 0.1), DOSES[-1])
    shown, curve = max(reach, curves.highest_dose or 0) * 1.03 >= DOSES, Spread.of(curves.yields)
    left.plot(DOSES[shown], curve.estimate[shown], color=LINE, label="the curve, with its 95% interval")
    left.fill_between(DOSES[shown], curve.lower[shown], curve.upper[shown], color=LINE, alpha=0.2, linewidth=0)
    heights = cases.aberrations / cases.cells if whole else np.interp(cases.dose, DOSES, curve.estimate)
    colours = [f"C{n % 10}" if n < len(draws) else "black" for n in range(len(cases))]
    left.hlines(heights, cases.dose_lower, np.minimum(cases.dose_upper, reach), colors=colours)
    left.scatter(
        cases.dose, heights, c=colours, s=18, zorder=3, label="cases" if whole else "cases' most exposed cells"
    )
    shade_beyond(left, np.array([0, reach]), (0, curves.highest_dose or np.inf))
    left.set(xlabel="dose (Gy)", ylabel="aberrations per cell")
    left.legend(frameon=False, fontsize=8)
    for name, each, colour in zip(cases.id, draws, colours, strict=False):
        counts, edges = np.histogram(each, 40, (min(each.min(), 0.9 * reach), min(each.max() + 1e-3, reach)))
        right.stairs(
            counts / len(each) / np.diff(edges), edges, color=colour, fill=len(draws) == 1, label=plain(f" {name}")
        )
    right.set(
        xlabel="dose (Gy)",
        ylabel="probability density",
        title=f"The first {len(draws)} cases" * (len(draws) < len(cases)),
    )
    right.legend(frameon=False, fontsize=8)
    return figure
