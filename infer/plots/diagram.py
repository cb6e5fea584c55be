"""Draw a semi-Markov model as boxes for its states and arrows for its transitions."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from infer.plots.style import BAND, LINE, plain
from likelihoods import SemiMarkov
from likelihoods.interface import title

# The layout is a judgement. Its unit of length is half the height of the ellipse on which the states stand.
_HALF_WIDTH = 1.6  # of the ellipse
_BOW = 0.2  # how much an arrow curves, so that those in opposite directions do not overlap
_LOOP_LABEL_HEIGHT = 0.3  # above its state, for a transition from a state to itself
_STATE_CHARACTERS = 16  # in one line of a label
_LAW_CHARACTERS = 22


def plot_diagram(model: SemiMarkov) -> Figure:
    """Draw the states clockwise around an ellipse, and label each transition with the law of its waiting time.

    The starting state has a red edge, and the states with no way out are grey.
    """
    count = len(model.states)
    figure, ax = plt.subplots(figsize=(8, 3.5 + 0.25 * count), layout="constrained")
    angles = np.pi - 2 * np.pi * np.arange(count) / count
    points = np.column_stack([_HALF_WIDTH * np.cos(angles), np.sin(angles)])
    positions = dict(zip(model.states, points, strict=True))

    can_be_left = {source for source, _ in model.links}
    boxes = {}
    for state, (x, y) in positions.items():
        box = {
            "boxstyle": "round,pad=0.6",
            "facecolor": "white" if state in can_be_left else BAND,
            "edgecolor": LINE if state == model.first else "black",
        }
        text = ax.text(x, y, plain(state, _STATE_CHARACTERS), ha="center", va="center", bbox=box)
        boxes[state] = text.get_bbox_patch()

    for (source, target), law in model.laws.items():
        start, end = positions[source], positions[target]
        if source == target:
            _label_transition(ax, start + np.array([0, _LOOP_LABEL_HEIGHT]), f"↺ {title(law)}")
        else:
            _draw_arrow(ax, start, end, boxes[source], boxes[target])
            _label_transition(ax, _middle_of_arrow(start, end), title(law))
    ax.set(xlim=(-2.1, 2.1), ylim=(-1.4, 1.4), aspect="equal")
    ax.axis("off")
    return figure


def _draw_arrow(ax: Axes, start: np.ndarray, end: np.ndarray, start_box: Patch | None, end_box: Patch | None) -> None:
    """Draw a curved arrow between two states, which stops at the edges of their boxes."""
    style = {
        "arrowstyle": "-|>",
        "color": "black",
        "connectionstyle": f"arc3,rad={_BOW}",
        "patchA": start_box,
        "patchB": end_box,
    }
    ax.annotate("", tuple(end), tuple(start), arrowprops=style)


def _middle_of_arrow(start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Return the middle of a curved arrow, which lies to the right of the straight line by half the bow."""
    dx, dy = end - start
    to_the_right = np.array([dy, -dx])
    return (start + end) / 2 + _BOW / 2 * to_the_right


def _label_transition(ax: Axes, position: np.ndarray, label: str) -> None:
    x, y = position
    background = {"facecolor": "white", "linewidth": 0, "pad": 1}
    ax.text(x, y, plain(label, _LAW_CHARACTERS), ha="center", va="center", fontsize=8, bbox=background)
