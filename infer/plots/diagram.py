"""A semi-Markov model's states and arrows."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from infer.plots.style import BAND, LINE, plain
from likelihoods import SemiMarkov
from likelihoods.interface import title


def plot_diagram(model: SemiMarkov) -> Figure:
    """The states stand around an ellipse. The start has a red edge, and those with no way out are grey."""
    figure, ax = plt.subplots(figsize=(8, 3.5 + 0.25 * len(model.states)), layout="constrained")
    angles = np.pi - 2 * np.pi * np.arange(len(model.states)) / len(model.states)
    places = dict(zip(model.states, np.column_stack([1.6 * np.cos(angles), np.sin(angles)]), strict=True))
    boxes = {}
    for state, (x, y) in places.items():
        fill, edge = "white" if state in dict(model.links) else BAND, LINE if state == model.first else "black"
        box = {"boxstyle": "round,pad=0.6", "facecolor": fill, "edgecolor": edge}
        boxes[state] = ax.text(x, y, plain(state, 16), ha="center", va="center", bbox=box).get_bbox_patch()
    for (a, b), law in model.laws.items():
        across = (places[b] - places[a])[::-1] * [1, -1]
        if a != b:
            style = {
                "arrowstyle": "-|>",
                "color": "black",
                "connectionstyle": "arc3,rad=0.2",
                "patchA": boxes[a],
                "patchB": boxes[b],
            }
            ax.annotate("", places[b], places[a], arrowprops=style)
        x, y = (places[a] + places[b]) / 2 + (0.1 * across if a != b else [0, 0.3])
        words = plain("↺ " * (a == b) + title(law), 22)
        ax.text(
            x, y, words, ha="center", va="center", fontsize=8, bbox={"facecolor": "white", "linewidth": 0, "pad": 1}
        )
    ax.set(xlim=(-2.1, 2.1), ylim=(-1.4, 1.4), aspect="equal")
    ax.axis("off")
    return figure
