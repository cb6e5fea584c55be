"""What all pictures share: colours, safe text, and saving."""

import textwrap
from collections.abc import Hashable, Mapping
from pathlib import Path

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from infer.responses.base import AXIS_UNITS
from infer.support.files import atomic, picture_format

LINE, BAND = "#c0392b", "#d5dae0"


def plain(text: object, width: int = 70) -> str:
    """Users' text as text: matplotlib would read dollar signs as mathematics."""
    return "\n".join(textwrap.fill(line, width) for line in str(text).replace("$", r"\$").splitlines())


def finish(figure: Figure, path: str | Path | None) -> Figure:
    if path is not None:
        with atomic(path) as partial:
            figure.savefig(partial, format=picture_format(path), dpi=130)
    return figure


def figure_of(ax: Axes) -> Figure:
    figure = ax.get_figure(root=True)
    assert figure is not None
    return figure


def conditions_text(conditions: Mapping[str, Hashable]) -> str:
    """As in "dose rate 2 Gy/h, sex f"."""
    words = []
    for name, value in conditions.items():
        text = f"{name.replace('_', ' ')} {f'{value:.4g}' if isinstance(value, float) else value} {AXIS_UNITS.get(name, '')}"
        words.append({"dose_rate": "acute", "gap": "full repair"}.get(name, text) if value == np.inf else text.strip())
    return ", ".join(words)


def shade_beyond(ax: Axes, drawn: np.ndarray, span: tuple[float, float]) -> bool:
    """Mark where a curve drawn at these places leaves the span of the data. Returns whether it does."""
    parts = [
        (start, end) for start, end in ((drawn.min(), span[0]), (span[1], drawn.max())) if end - start > 1e-9 * abs(end)
    ]
    for n, (start, end) in enumerate(parts):
        ax.axvspan(start, end, color="#d9922b", alpha=0.15, linewidth=0, label=None if n else "beyond the data")
    return bool(parts)


def log_ticks(axis: Axis, x: np.ndarray) -> None:
    """Plain numbers along a logarithmic axis that shows x."""
    axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if x.max() > 8 * x.min() else range(1, 10)))
    axis.set_major_formatter(ticker.FormatStrFormatter("%g"))
    axis.set_minor_formatter(ticker.NullFormatter())
