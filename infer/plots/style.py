"""What all pictures share: colours, safe text, and saving."""

import textwrap
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from infer.support.files import atomic
from infer.support.messages import unknown

LINE, BAND = "#c0392b", "#d5dae0"


def plain(text: object, width: int = 70) -> str:
    """Users' text as text: matplotlib would read dollar signs as mathematics."""
    return "\n".join(textwrap.fill(line, width) for line in str(text).replace("$", r"\$").splitlines())


def finish(figure: Figure, path: str | Path | None) -> Figure:
    if path is not None:
        kind, kinds = Path(path).suffix.lstrip(".").lower() or "png", figure.canvas.get_supported_filetypes()
        if kind not in kinds:
            raise unknown("picture format", kind, kinds)
        with atomic(path) as partial:
            figure.savefig(partial, format=kind, dpi=130)
    return figure


def figure_of(ax: Axes) -> Figure:
    figure = ax.get_figure(root=True)
    assert figure is not None
    return figure
