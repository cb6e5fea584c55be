"""What all pictures share: colours, safe text, and saving."""

import textwrap
from collections.abc import Hashable, Mapping
from pathlib import Path

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from infer.responses.display import AXIS_UNITS
from infer.support.files import atomic, picture_format

LINE = "#c0392b"  # red, for fitted curves
BAND = "#d5dae0"  # grey, for bands and other backgrounds
CAUTION = "#d9922b"  # amber, for what should not be relied on

_DOTS_PER_INCH = 130
_WHEN_INFINITE = {"dose_rate": "acute", "gap": "full repair"}  # the words for a condition whose value is infinite
_ROUNDING = 1e-9  # a curve that passes the end of the data by less than this fraction does so only by rounding
_WIDE_RATIO = 8  # a logarithmic axis that spans more than this factor gets only three ticks in a decade; a judgement


def plain(text: object, width: int = 70) -> str:
    """Wrap a user's text to this width, and escape its dollar signs, which matplotlib would read as mathematics."""
    return "\n".join(textwrap.fill(line, width) for line in str(text).replace("$", r"\$").splitlines())


def finish(figure: Figure, path: str | Path | None) -> Figure:
    """Save the figure if a path is given, in the format that its ending names, and return the figure."""
    if path is not None:
        with atomic(path) as partial:
            figure.savefig(partial, format=picture_format(path), dpi=_DOTS_PER_INCH)
    return figure


def figure_of(ax: Axes) -> Figure:
    """Return the whole figure that these axes are in, even if they belong to a subfigure."""
    figure = ax.get_figure(root=True)
    assert figure is not None
    return figure


def conditions_text(conditions: Mapping[str, Hashable]) -> str:
    """Describe the conditions of a curve for a legend, as in "dose rate 2 Gy/h, sex f"."""
    return ", ".join(_condition_text(name, value) for name, value in conditions.items())


def _condition_text(name: str, value: Hashable) -> str:
    """Describe one condition by its name, its value and any unit."""
    shown = f"{value:.4g}" if isinstance(value, float) else value
    text = f"{name.replace('_', ' ')} {shown} {AXIS_UNITS.get(name, '')}"
    if value == np.inf:
        return _WHEN_INFINITE.get(name, text)
    return text.strip()


def shade_beyond(ax: Axes, drawn: np.ndarray, span: tuple[float, float]) -> bool:
    """Shade where a curve drawn at these places leaves the span of the data. Return whether it does."""
    below = (drawn.min(), span[0])
    above = (span[1], drawn.max())
    stretches = [(start, end) for start, end in (below, above) if end - start > _ROUNDING * abs(end)]
    for index, (start, end) in enumerate(stretches):
        label = "beyond the data" if index == 0 else None
        ax.axvspan(start, end, color=CAUTION, alpha=0.15, linewidth=0, label=label)
    return bool(stretches)


def log_ticks(axis: Axis, x: np.ndarray) -> None:
    """Label a logarithmic axis that shows x with plain numbers, in place of powers of ten."""
    multiples = (1, 2, 5) if x.max() > _WIDE_RATIO * x.min() else range(1, 10)
    axis.set_major_locator(ticker.LogLocator(subs=multiples))
    axis.set_major_formatter(ticker.FormatStrFormatter("%g"))
    axis.set_minor_formatter(ticker.NullFormatter())
