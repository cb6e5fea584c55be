"""Every group's estimates, one above the other."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from infer.plots.style import LINE, finish, plain


def plot_forest(summary: pd.DataFrame, groups: list[str], path: Path) -> None:
    names = [name for name in summary if f"{name}_lower" in summary]
    counted = "finding" in summary  # a count of stages
    names = sorted(names, key=lambda name: 0 if counted else -summary[f"{name}_identified"].eq(True).mean().round(1))
    names = names[: 1 if counted else 3]
    names = ["best_stages"] * bool("best_stages" in summary and summary.best_stages.notna().any()) + names
    labelled = len(summary) <= 150
    figure = Figure(figsize=(3 + 3 * max(len(names), 1.5), 1.8 + 0.16 * min(len(summary), 150)), layout="constrained")
    axes, rows = figure.subplots(1, max(len(names), 1), sharey=True, squeeze=False)[0], -np.arange(len(summary))
    ok = (summary.status == "ok").to_numpy()
    misfit = summary.get("misfit", pd.Series(~ok)).eq(True).to_numpy()
    for ax, name in zip(axes, names, strict=False):
        middle, lower, upper = (
            summary.get(name + end, summary[name]).to_numpy(float) for end in ("", "_lower", "_upper")
        )
        known = summary.get("finding" if counted else f"{name}_identified", pd.Series(ok)).eq(True).to_numpy()
        for chosen, colour, label in (
            (ok & ~misfit & known, "black", "a finding" if counted else "determined"),
            (ok & ~misfit & ~known, "#9aa5b1", "too wide" if counted else "not determined"),
            (ok & misfit, "#d9922b", "misfit: not a finding"),
            (~ok, LINE, "failed diagnostics"),
        ):
            ax.hlines(rows[chosen], lower[chosen], upper[chosen], color=colour, linewidth=1)
            ax.plot(middle[chosen], rows[chosen], "o", color=colour, ms=3, label=label if ax is axes[0] else None)
        positive = middle[middle > 0]
        wide = len(positive) == np.isfinite(middle).sum() > 0 and positive.max() > 20 * positive.min()
        ax.set(xscale="log" if wide else "linear", title=plain(name), ylim=(-len(summary), 1))
        ax.grid(axis="x", color="#e8ebee")
    labels = summary[groups].astype(str).agg(", ".join, axis=1) + np.where(summary.status == "error", " (no fit)", "")
    axes[0].set_yticks(
        rows if labelled else [], [plain(label[:60]) for label in labels] if labelled else [], fontsize=7
    )
    axes[0].set_ylabel(plain(", ".join(groups)) + ("" if labelled else ", in the order of summary.csv"))
    if names:
        figure.legend(
            loc="outside upper center",
            ncols=4 if len(names) > 1 else 2,
            frameon=False,
            title="Estimates with 95% intervals",
        )
    finish(figure, path)
