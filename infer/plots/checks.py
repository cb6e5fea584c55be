"""The four pictures that say whether to believe a fit."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from infer.estimation.estimate import Estimate
from infer.plots.curves import plot_fit
from infer.plots.style import BAND, LINE, plain


def plot_checks(estimate: Estimate, seed: int, table: pd.DataFrame, pit: np.ndarray) -> Figure:
    """`table` holds the residuals, and `pit` each row's quantile in its prediction."""
    figure, axes = plt.subplots(2, 2, figsize=(11.5, 8.5), layout="constrained")
    plot_fit(estimate, seed, axes[0, 0], from_prior=True)
    plot_fit(estimate, seed, axes[0, 1])
    axes[0, 0].set_title("Prior predictive: the grey should cover the data amply", fontsize=10)
    axes[0, 1].set_title("Posterior predictive: the grey should cover most of the data", fontsize=10)

    ax = axes[1, 0]
    ax.axhspan(-1.96, 1.96, color=BAND, linewidth=0, zorder=0)
    ax.axhline(0, color=LINE, linewidth=1)
    for name, rows in table.groupby("spell") if "spell" in table else [(None, table)]:
        ax.scatter(
            rows.iloc[:, 0],
            rows["residual"],
            s=14 if len(table) < 300 else 4,
            color=None if name else "black",
            label=name,
        )
    if "spell" in table:
        ax.set_xscale("log")
        ax.legend(frameon=False)
    ax.set(xlabel=plain(table.columns[0]), ylabel="residual")
    ax.set_title("Residuals should show no pattern, with 95% in the grey", fontsize=10)

    chances, ax = np.sort(pit), axes[1, 1]
    width = 1.36 / np.sqrt(len(chances))  # Kolmogorov's 95% band
    ax.axhspan(-width, width, color=BAND, linewidth=0, zorder=0)
    ax.axhline(0, color=LINE, linewidth=1)
    at = np.linspace(0, 1, 401)
    ax.plot(at, np.searchsorted(chances, at, side="right") / len(chances) - at, color="black")
    name = "LOO-PIT" if estimate.uses_priors else "PIT"
    ax.set(xlabel=name, ylabel="its distribution, less the uniform")
    ax.set_title(f"{name}: the line should stay in the grey", fontsize=10)
    return figure
