"""The picture of a risk as it grows with age."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from infer.plots import style
from infer.support.spread import Spread


def plot_risk(
    ages: np.ndarray, curves: Mapping[str, Spread], axis: str, covered: tuple[float, float], whose: str
) -> Figure:
    """Draw the risks from the first age to each later one. The first curve has its interval; any others are dashed."""
    figure = Figure(figsize=(6.4, 4.2), layout="constrained")
    ax = figure.subplots()

    def percent(risks: np.ndarray) -> np.ndarray:
        return 100 * np.append(0.0, risks)

    (label, main), *others = curves.items()
    ax.plot(ages, percent(main.estimate), color=style.LINE, label=label)
    ax.fill_between(ages, percent(main.lower), percent(main.upper), color=style.BAND, label="95% interval")
    for label, other in others:
        ax.plot(ages, percent(other.estimate), color="black", linestyle="--", linewidth=1, label=label)
    style.shade_beyond(ax, ages, covered)
    ax.set(xlabel=axis, ylabel=f"risk since {axis} {ages[0]:g} (%)", xlim=(ages[0], ages[-1]), ylim=(0, None))
    ax.set_title(style.plain(f"Risk {whose}"), fontsize="medium")
    ax.legend(frameon=False, loc="upper left")
    return figure
