"""Draw the rows of a table as points, each over the interval of the data that were simulated for it."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.typing import ColorType

from infer.plots.style import BAND, plain
from infer.problem.conditions import spans_of
from infer.problem.problem import Problem
from infer.responses.display import Picture
from infer.support.spread import Spread

type LineColours = dict[tuple[Hashable, ...], ColorType]  # of the fitted lines, by the conditions that each stands for

_NO_LINE = -1  # in place of the index of a line, for a row whose conditions are those of none
_BLACK = (0, 0, 0, 1)
_MOST_UNSUMMED_ROWS = 30  # so few rows are shown one by one, even if each is small
_CLASSES = 5  # small rows are summed in this many classes of x: enough to show the shape of a curve
_ZERO_HEIGHT = 0.015  # of the mark for a zero, as a fraction of the height of the panel


@dataclass(frozen=True)
class _Points:
    """The points of one panel. The last axis of each array runs over them."""

    x: np.ndarray
    line: np.ndarray  # the index of the fitted line that each point belongs to
    outcomes: np.ndarray  # first the observed ones, then the upper ends of any ranges, then each simulated table's
    per: np.ndarray  # an outcome is divided by this to give the height of its point

    def select(self, rows: np.ndarray) -> "_Points":
        """Return only these points."""
        return _Points(self.x[rows], self.line[rows], self.outcomes[:, rows], self.per[rows])

    def summed(self) -> "_Points":
        """Return the points of each line summed in classes of x that hold equal numbers of them."""
        quantiles = pd.Series(self.x).groupby(self.line).rank(pct=True, method="first")
        classes = np.ceil(quantiles * _CLASSES)
        # This matrix has a row for each point, and a column for each combination of line and class.
        members = pd.get_dummies(self.line * (_CLASSES + 1) + classes).to_numpy(float)
        return _Points(
            x=self.x @ members / members.sum(axis=0),
            line=self.line[members.argmax(axis=0)],
            outcomes=self.outcomes @ members,
            per=self.per @ members,
        )


def plot_points(
    ax: Axes,
    problem: Problem,
    picture: Picture,
    simulated: xr.Dataset,
    line_colours: LineColours,
    condition_names: list[str],
) -> None:
    """Draw the data over the intervals of the simulated data.

    With several fitted lines, a point has the colour of its line. `condition_names` names the conditions in the keys
    of `line_colours`.
    """
    likelihood = problem.likelihood
    points = _Points(
        x=picture.x,
        line=_line_of_rows(problem.frame, line_colours, condition_names),
        outcomes=np.vstack([likelihood.observed, picture.highest, simulated[likelihood.outcome]]),
        per=picture.per,
    )
    if picture.rows is not None:
        points = points.select(picture.rows)
    row_count = len(points.x)
    if picture.summed and row_count > _MOST_UNSUMMED_ROWS:
        points = points.summed()
    is_summed = len(points.x) < row_count

    x = points.x
    y = points.outcomes[0] / points.per
    y_highest = points.outcomes[1] / points.per
    y_simulated = Spread.of(points.outcomes[2:] / points.per)
    if picture.y_log:
        set_log_limits(ax, np.concatenate([y, y_highest]), y_simulated.estimate)
    noun = "adjusted rates" if picture.is_adjusted else "data"
    band_label = f"95% of simulated {noun}"
    ax.vlines(x, y_simulated.lower, y_simulated.upper, color=BAND, linewidth=4, zorder=0, label=band_label)

    is_range = ~np.isnan(y_highest)
    if is_range.any():
        tops = np.where(np.isinf(y_highest), ax.get_ylim()[1], y_highest)
        ax.vlines(x[is_range], y[is_range], tops[is_range], color="black", linewidth=1, label="known only as a range")
    is_off_axis = (y == 0) & ~is_range & picture.y_log
    if is_off_axis.any():
        mark_zeros(ax, x[is_off_axis])

    is_dot = ~is_range & ~is_off_axis
    scatter = partial(ax.scatter, x[is_dot], y[is_dot], s=15, zorder=3, label=f"{noun}, summed" if is_summed else noun)
    shade = _shade_of_rows(problem, picture)
    if len(line_colours) > 1:
        colours = list(line_colours.values())
        scatter(c=[_BLACK if line == _NO_LINE else colours[line] for line in points.line[is_dot]])
    elif shade is not None and shade.nunique() > 1 and not is_summed:
        dots = scatter(c=shade.to_numpy()[is_dot])
        ax.figure.colorbar(dots, ax=ax, label=plain(shade.name), format="%g")
    else:
        scatter(color="black")


def mark_zeros(ax: Axes, x: np.ndarray) -> None:
    """Mark observations of zero, which a logarithmic axis cannot show, with triangles at the foot of the panel."""
    heights = np.full(len(x), _ZERO_HEIGHT)
    ax.plot(x, heights, "v", color="black", ms=4, transform=ax.get_xaxis_transform(), label="zero")


def _line_of_rows(frame: pd.DataFrame, line_colours: LineColours, condition_names: list[str]) -> np.ndarray:
    """Return the index of each row's fitted line, matched on the conditions that differ between the lines."""
    lines = list(line_colours)
    differing = [column for column in range(len(condition_names)) if len({line[column] for line in lines}) > 1]
    index_of = {tuple(line[column] for column in differing): index for index, line in enumerate(lines)}
    rows = frame[[condition_names[column] for column in differing]].to_numpy(object)
    return np.array([index_of.get(tuple(row), _NO_LINE) for row in rows])


def _shade_of_rows(problem: Problem, picture: Picture) -> pd.Series | None:
    """Return a number to colour the picture's rows by: the one it names, or else the first numeric covariate."""
    shade = picture.shade
    if shade is None:
        numeric_names = [name for name in problem.covariates if name in spans_of(problem)]
        if not numeric_names:
            return None
        shade = problem.frame[numeric_names[0]]
    return shade if picture.rows is None else shade[picture.rows]


def set_log_limits(ax: Axes, observed: np.ndarray, expected: np.ndarray) -> None:
    """Fit the logarithmic y axis to the data, with margins. The intervals may reach far lower, and are cut off."""
    visible = observed[np.isfinite(observed) & (observed > 0)]
    if len(visible):
        ax.set_ylim(visible.min() / 3, max(visible.max(), expected.max()) * 2.5)
