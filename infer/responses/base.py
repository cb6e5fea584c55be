"""What the fitting code needs to know about a kind of data."""

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from infer.support.messages import InputError, unknown
from infer.tables.base import Table
from likelihoods import math as xp
from likelihoods.interface import Derived, Parameter, Path
from likelihoods.math import Array

OWN = "observation"  # the first step in the path of a parameter of the observation
CHOICES = ("noise", "adjust", "measure")
Values = dict[str, Any]  # the observation's own parameters, by name
Declared = dict[str, tuple[Parameter, Sequence[Any] | None]]  # each with the labels of its entries, if it is a list
Predicted = dict[str, tuple[Array, Callable[[np.ndarray], np.ndarray]]]  # on an unbounded scale, and the way back


@dataclass(frozen=True)
class Picture:
    """How to draw a table against a fit. Counts become points by dividing by `per`."""

    x: np.ndarray
    x_label: str
    y_label: str
    per: np.ndarray
    curve: str  # the predicted quantity that is drawn through the points
    grid: pd.DataFrame  # where to predict it: x first, and a line for each combination of the other columns
    x_log: bool = False
    y_log: bool = True
    curve_scale: float = 1.0
    shade: pd.Series | None = None  # a number that colours the points, when there is one line
    pooled: bool = False  # rows are too small to show one by one


class Response:
    # The values of each option; the first noise and measure are the defaults.
    noises: ClassVar[tuple[str, ...]]
    adjustments: ClassVar[tuple[str, ...]] = ()
    measures: ClassVar[tuple[str, ...]] = ()
    outcome: ClassVar[str]  # the name of the observed variable
    along: ClassVar[str]  # the condition that predict takes as its first argument
    most_replicates: ClassVar[int] = 10**6  # of the data, kept with a fit
    has_records: ClassVar[bool] = False  # its rows are censored times
    nuisances = ("dispersion", "scatter", "cohort", "period")  # not worth a warning when the data leave them open

    def __init__(self, table: Table, options: Mapping[str, Any]) -> None:
        for name, valid in zip(CHOICES, (self.noises, self.adjustments, self.measures), strict=True):
            if options.get(name) not in (None, *valid):
                raise unknown(f"{name} for these {table.kind} data", options[name], valid)
        self.table, self.noise, self.adjust = table, options.get("noise") or self.noises[0], options.get("adjust")
        self.measure = options.get("measure") or next(iter(self.measures), None)
        self._varied = bool(options.get("vary"))
        self.notices: list[str] = []
        self.warnings: list[str] = []

    @property
    def observed(self) -> np.ndarray:
        return self.frame[self.outcome].to_numpy()

    @property
    def frame(self) -> pd.DataFrame:
        """The rows of the likelihood."""
        return self.table.frame

    @property
    def ordered(self) -> bool:
        """Whether the data give the model's parts an order, so that they must not be relabelled."""
        return False

    def check_variation(self, paths: list[Path], columns: list[str]) -> None:
        """Refuse a formula that these data cannot support."""

    def remarks(self, rows: dict[str, Any]) -> list[str]:
        """Warnings about the finished results."""
        return []

    def scale_for(self, path: Path) -> float:
        return self.scale

    @property
    def highest(self) -> np.ndarray:
        """The upper end of an outcome known only as a range; NaN for an exact one."""
        name = f"{self.outcome}_max"
        return self.table[name].astype(float) if name in self.table else np.full(len(self.observed), np.nan)

    @property
    def scale(self) -> float:
        """A time typical of the data. Default priors are stated in multiples of it."""
        raise NotImplementedError

    @property
    def design(self) -> list[str]:
        """The columns at whose values `predict` works by default. If none, `grid` chooses."""
        return []

    def groups(self) -> list[str]:
        """Further columns that look as if they divide the rows into groups."""
        frame = self.table.frame.drop(columns=[*self.table.required, *self.table.optional], errors="ignore")
        return [
            name
            for name in frame
            if 1 < frame[name].nunique() <= min(len(frame) // 3, 12 if frame[name].dtype.kind in "if" else 200)
        ]

    def unit(self, unit: str) -> str:
        return "per time" if unit == "per exposure" else unit

    def wrap(self, model: Any) -> Any:
        """The model that a bare name or constructor stands for with these data."""
        return model

    def unused(self, model: Any) -> set[Path]:
        """Parameters that these data have no need of."""
        return set()

    def derived(self, model: Any, own: Values) -> dict[str, Derived]:
        return {}

    def levels(self, model: Any) -> list[list[Path]]:
        """Sets of parameters that move the anchor."""
        return list(model.fitting_hints.levels())

    def prepare(self, model: Any) -> Any:
        """The model to fit; an error if it does not describe this kind of data."""
        raise NotImplementedError

    def parameters(self) -> Declared:
        return {}

    def statistics(self, model: Any, own: Values) -> list[Array]:
        """All that the distribution of the rows depends on, such as their means and a dispersion."""
        raise NotImplementedError

    def log_probability(self, observed: Array, *statistics: Array) -> Array:
        raise NotImplementedError

    def log_likelihood(self, model: Any, own: Values) -> Array:
        return self.log_probability(self.observed, *map(xp.array, self.statistics(model, own)))

    @property
    def weights(self) -> np.ndarray:
        """How many individuals each row stands for."""
        return np.ones(len(self.observed))

    def axes(self) -> dict[str, np.ndarray]:
        """What residuals are checked against, the main one first."""
        return {name: self.table[name] for name in self.design}

    def advice(self, axis: str) -> str:
        return "The estimates describe a curve that the data do not follow. Compare other models."

    def simulated_table(self, model: Any, outcomes: dict[str, np.ndarray], rng: np.random.Generator) -> Table:
        """The table with these outcomes, all exact. Unchecked: a wide prior can give values that a reader would query."""
        table = copy.copy(self.table)
        table.frame, table.notices = (
            table.frame.drop(columns=f"{self.outcome}_max", errors="ignore").assign(**outcomes),
            [],
        )
        return table

    def outcomes(self, drawn: np.ndarray) -> dict[str, np.ndarray]:
        """The table's columns from what `draw` gives."""
        return {self.outcome: drawn}

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...], *statistics: np.ndarray) -> np.ndarray:
        """New outcomes, rows along the last axis."""
        raise NotImplementedError

    def anchor(self, model: Any, own: Values) -> Array | None:
        """The one quantity that the data determine best."""
        return None

    def anchor_guess(self) -> float:
        """Where the search for a mode begins. By default, log(-log survival) for a survival of about a half."""
        return -0.5

    def _upper_quartile(self, column: str) -> pd.DataFrame:
        """The row at the upper quartile of a column."""
        order = np.argsort(self.table[column], kind="stable")
        return self.table.frame.iloc[[order[(3 * len(order)) // 4]]]

    def grid(self, **at: Any) -> pd.DataFrame:
        """The conditions to predict at, from the user's arguments; by default, those of the data."""
        raise NotImplementedError

    def predict(self, model: Any, own: Values, grid: pd.DataFrame) -> Predicted:
        raise NotImplementedError

    def picture(self, own: Values) -> Picture:
        raise NotImplementedError

    def _require(self, model: Any, kind: type, example: str) -> None:
        if not isinstance(model, kind):
            raise InputError(
                f"{type(model).__name__} does not describe {self.table.kind} data. Use a model such as {example}."
            )


def conditions(at: dict[str, Any], allowed: Sequence[str], defaults: dict[str, Any]) -> pd.DataFrame:
    """Numbers to predict at, broadcast to a table."""
    for name in at:
        if name not in allowed:
            raise unknown("condition to predict at", name, allowed)
    given = defaults | {name: value for name, value in at.items() if value is not None}
    try:
        columns = np.broadcast_arrays(*(np.atleast_1d(np.asarray(value, float)) for value in given.values()))
        frame = pd.DataFrame(dict(zip(given, columns, strict=True)))
    except (TypeError, ValueError):
        raise InputError(f"Give {', '.join(at)} as numbers, or lists of numbers of one length.") from None
    for name in frame:
        if frame.empty or not (frame[name] >= 0).all():
            raise InputError(f"Cannot predict at {name} = {given[name]}. Give numbers that are not negative.")
    return frame


def by_row(entries: Sequence[Array], positions: np.ndarray) -> Array:
    """For each row, its entry of a list. The entries may themselves differ by row."""
    stacked = xp.stack(entries)
    return stacked[positions] if stacked.ndim == 1 else stacked[positions, np.arange(len(positions))]


def individuals(weights: np.ndarray) -> np.ndarray:
    """A whole weight stands for that many individuals, each of whom is left out in turn."""
    whole = not (weights % 1).any() and weights.sum() <= 5e6
    return weights.astype(int) if whole else np.ones(len(weights), int)


def from_log_log(x: np.ndarray) -> np.ndarray:
    """The chance p for which x = -log(-log p)."""
    return np.exp(-np.exp(-x))
