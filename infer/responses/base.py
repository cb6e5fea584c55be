"""What the fitting code needs to know about a kind of data."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from infer._messages import InputError, unknown
from infer.tables.base import Table
from likelihoods._fields import Parameter
from likelihoods.math import Array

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
    grid: Sequence[dict[str, Any]]  # arguments of predict, one set for each line
    x_log: bool = False
    y_log: bool = True
    curve_scale: float = 1.0
    curve_x: str | None = None  # the predicted column along x, if not the first
    groups: pd.Series | None = None  # colours the points
    line_labels: Sequence[str] = field(default_factory=list)


class Response:
    noises: ClassVar[tuple[str, ...]]  # the first is the default
    adjustments: ClassVar[tuple[str, ...]] = ()
    outcome: ClassVar[str]  # the name of the observed variable
    along: ClassVar[str]  # the condition that predict takes as its first argument

    def __init__(self, table: Table, noise: str | None, adjust: str | None) -> None:
        if noise not in (None, *self.noises):
            raise unknown(f"noise for {table.kind} data", noise, self.noises)
        if adjust not in (None, *self.adjustments):
            raise unknown(f"adjustment for {table.kind} data", adjust, self.adjustments)
        self.table, self.noise, self.adjust = table, noise or self.noises[0], adjust
        self.notices: list[str] = []
        self.warnings: list[str] = []

    @property
    def observed(self) -> np.ndarray:
        return self.table[self.outcome]

    @property
    def highest(self) -> np.ndarray:
        """The upper end of an outcome known only as a range; NaN for an exact one."""
        name = f"{self.outcome}_max"
        return self.table[name].astype(float) if name in self.table else np.full(len(self.observed), np.nan)

    @property
    def scale(self) -> float:
        """A time typical of the data. Default priors are stated in multiples of it."""
        raise NotImplementedError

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

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...], *statistics: np.ndarray) -> np.ndarray:
        """New outcomes, rows along the last axis."""
        raise NotImplementedError

    def anchor(self, model: Any, own: Values) -> Array | None:
        """The one quantity that the data determine best."""
        return None

    def anchor_guess(self) -> float:
        raise NotImplementedError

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
