"""The picture of where an exposure acts: the relative risk over time, as observed and under each action."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from infer.checks.action_study import ActionStudy, Course
from infer.checks.stage_words import percentage
from infer.plots.points import mark_zeros
from infer.plots.style import BAND, log_ticks, plain

# Colours from the palette of Okabe and Ito, which people with colour blindness can tell apart, and a dash for each.
_STYLES = {"early": ("#0072b2", "--"), "late": ("#d55e00", ":"), "promotion": ("#009e73", "-.")}
_PAIR_STYLE = ("#cc79a7", "-")
_TITLES = {"starting": "While exposed", "stopping": "After stopping", "exposure": "After an acute dose"}


def plot_courses(study: ActionStudy, source: str) -> Figure:
    """Draw a panel for each course. A class mixes doses and ages, and so do its fitted values."""
    count = len(study.courses)
    figure, axes = plt.subplots(
        1, count, figsize=(1.5 + 4.75 * count, 4.4), layout="constrained", sharey=True, squeeze=False
    )
    for ax, course in zip(axes[0], study.courses, strict=True):
        _plot_course(ax, course, {action.name: action.probability for action in study.actions})
    first = axes[0, 0]
    first.set(ylabel="relative risk of the exposed")
    log_ticks(first.yaxis, np.array(first.get_ylim()))
    figure.legend(*first.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False, fontsize=9)
    figure.suptitle(plain(f"{source}\nEach point mixes doses and ages, and the lines do so alike."), fontsize=10)
    return figure


def _plot_course(ax: Axes, course: Course, probabilities: dict[str, float]) -> None:
    ax.axhline(1, color=BAND, zorder=0)
    for name, ratios in course.fitted.items():
        colour, dash = _STYLES.get(name, _PAIR_STYLE)
        ax.plot(
            course.times,
            ratios,
            color=colour,
            linestyle=dash,
            marker="_",
            label=f"{name} ({percentage(probabilities[name])})",
        )
    times = np.array(course.times)
    ratios, lower, upper = np.array([[each.estimate, each.lower, each.upper] for each in course.observed], float).T
    seen = ratios > 0
    errors = [(ratios - lower)[seen], (upper - ratios)[seen]]
    ax.errorbar(
        times[seen], ratios[seen], errors, fmt="o", color="black", markersize=4, label="data, with 95% intervals"
    )
    if not seen.all():
        mark_zeros(ax, times[~seen])
    ax.set(yscale="log", xlabel=f"time since {course.since}")
    ax.set_title(_TITLES[course.since], fontsize=10)
