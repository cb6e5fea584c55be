"""The four pictures that say whether to believe a fit."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from infer.estimation.estimate import Estimate
from infer.plots.curves import plot_fit
from infer.plots.style import BAND, LINE, plain

_NORMAL_95 = 1.96  # 95% of standard normal residuals lie within this distance of zero
_KOLMOGOROV_95 = 1.36  # the 95% point of Kolmogorov's distribution: divided by √n, it bounds an empirical distribution
_CROWDED_ROWS = 300  # this many residuals are drawn as smaller dots, so that they do not hide each other


def plot_checks(estimate: Estimate, seed: int, table: pd.DataFrame, pit: np.ndarray) -> Figure:
    """Draw the prior and posterior predictive checks, the residuals, and the calibration of the predictions.

    `table` holds the residuals, which are drawn against its first column. `pit` holds the probability integral
    transform of each row: the quantile of the observation in its predictive distribution.
    """
    figure, axes = plt.subplots(2, 2, figsize=(11.5, 8.5), layout="constrained")
    plot_fit(estimate, seed, axes[0, 0], from_prior=True)
    plot_fit(estimate, seed, axes[0, 1])
    axes[0, 0].set_title("Prior predictive: the grey should cover the data amply", fontsize=10)
    axes[0, 1].set_title("Posterior predictive: the grey should cover most of the data", fontsize=10)
    _plot_residuals(axes[1, 0], table)
    _plot_calibration(axes[1, 1], pit, "LOO-PIT" if estimate.uses_priors else "PIT")
    return figure


def _plot_residuals(ax: Axes, table: pd.DataFrame) -> None:
    """Draw the residuals against the table's first column. A fault log gets a colour for each kind of spell."""
    ax.axhspan(-_NORMAL_95, _NORMAL_95, color=BAND, linewidth=0, zorder=0)
    ax.axhline(0, color=LINE, linewidth=1)
    dot_size = 14 if len(table) < _CROWDED_ROWS else 4
    if "spell" in table:
        for spell, rows in table.groupby("spell"):
            ax.scatter(rows.iloc[:, 0], rows["residual"], s=dot_size, color=None if spell else "black", label=spell)
        ax.set_xscale("log")
        ax.legend(frameon=False)
    else:
        ax.scatter(table.iloc[:, 0], table["residual"], s=dot_size, color="black")
    ax.set(xlabel=plain(table.columns[0]), ylabel="residual")
    ax.set_title("Residuals should show no pattern, with 95% in the grey", fontsize=10)


def _plot_calibration(ax: Axes, pit: np.ndarray, name: str) -> None:
    """Draw how far the distribution of the PIT values is from the uniform, which it follows if the model is right."""
    half_width = _KOLMOGOROV_95 / np.sqrt(len(pit))
    ax.axhspan(-half_width, half_width, color=BAND, linewidth=0, zorder=0)
    ax.axhline(0, color=LINE, linewidth=1)
    uniform = np.linspace(0, 1, 401)
    empirical = np.searchsorted(np.sort(pit), uniform, side="right") / len(pit)
    ax.plot(uniform, empirical - uniform, color="black")
    ax.set(xlabel=name, ylabel="its distribution, less the uniform")
    ax.set_title(f"{name}: the line should stay in the grey", fontsize=10)
