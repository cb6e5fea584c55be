"""What the fitting code needs to know about a kind of data."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from infer.responses.options import Options
from infer.support.messages import InputError, figure, listed, unknown
from infer.tables.base import Table
from likelihoods import math as xp
from likelihoods.interface import Derived, Model, Parameter, Path
from likelihoods.math import Array, Numeric

OWN = "observation"  # the first step in the path of a parameter of the observation
AXIS_UNITS = {"dose": "Gy", "dose_rate": "Gy/h", "gap": "h"}
type Declared = dict[
    str, tuple[Parameter, Sequence[str] | None]
]  # each with the labels of its entries, if it is a list
type Predicted = dict[str, Derived]
type Conditions = Mapping[str, ArrayLike | None]  # where to predict, as the user gave it


@dataclass(frozen=True)
class Values:
    """The observation's own parameters, by name."""

    single: dict[str, Numeric] = field(default_factory=dict)
    lists: dict[str, list[Numeric]] = field(default_factory=dict)

    def __getitem__(self, name: str) -> Numeric:
        return self.single[name]


@dataclass(frozen=True)
class Measure:
    """Something of which two groups' ratio means something."""

    ratio: str  # its name
    log: Numeric
    at: str = ""  # where it is taken, in words


@dataclass(frozen=True)
class Counting:
    """The error that rows would have if the model were right and nothing else varied."""

    trials: np.ndarray  # infinite for Poisson counts
    index: float = 1.0  # their variance over their mean
    errors: np.ndarray | None = None  # for measurements in place of counts: the stated sd of the log, or zero
    batches: np.ndarray | None = None  # the experiment that each row belongs to

    def of_rows(self, rows: np.ndarray) -> "Counting":
        errors, batches = (None if each is None else each[rows] for each in (self.errors, self.batches))
        return Counting(self.trials[rows], self.index, errors, batches)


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
    rows: np.ndarray | None = None  # those that it shows, if not all


class Response[M: Model](ABC):
    """What fitting needs of a kind of table, which models of type M describe. The rest has defaults."""

    # The values of each option; the first noise and measure are the defaults.
    noises: ClassVar[tuple[str, ...]]
    adjustments: ClassVar[tuple[str, ...]] = ()
    measures: ClassVar[tuple[str, ...]] = ()
    choices: ClassVar[dict[str, tuple[str, ...]]] = {}  # any further options
    outcome: ClassVar[str]  # the name of the observed variable
    along: ClassVar[str]  # the condition that predict takes as its first argument
    most_replicates: ClassVar[int] = 10**6  # of the data, kept with a fit
    # Not worth a warning when the data leave them open.
    nuisances: ClassVar[tuple[str, ...]] = ("dispersion", "scatter", "cohort", "period", "correlation")

    def __init__(self, table: Table, options: Options) -> None:
        valid = {"noise": self.noises, "adjust": self.adjustments, "measure": self.measures} | self.choices
        for name, choice in options.choices.items():
            if choice not in valid.get(name, ()):
                raise unknown(f"{name.removesuffix('_to')} for these {table.kind} data", choice, valid.get(name, ()))
        self.table, self.options = table, options
        self.noise, self.adjust = options.choices.get("noise", self.noises[0]), options.choices.get("adjust")
        self.notices: list[str] = []
        self.warnings: list[str] = []

    # The model and the parameters

    @abstractmethod
    def prepare(self, model: Model) -> M:
        """The model to fit; an error if it does not describe this kind of data."""

    def wrap(self, model: Model) -> Model:
        """The model that a bare name or constructor stands for with these data."""
        return model

    def parameters(self) -> Declared:
        """Those of the observation, such as a dispersion."""
        return {}

    def unused(self, model: M) -> set[Path]:
        """Parameters that these data have no need of."""
        return set()

    @property
    @abstractmethod
    def scale(self) -> float:
        """A time typical of the data. Default priors are stated in multiples of it."""

    @property
    def central_time(self) -> float | None:
        """Where the data pin a lifetime's hazard down best."""
        return None

    def scale_for(self, path: Path) -> float:
        return self.scale

    @property
    def ordered(self) -> bool:
        """Whether the data give the model's parts an order, so that they must not be relabelled."""
        return False

    def check_variation(self, paths: list[Path], columns: list[str]) -> None:  # noqa: B027
        """Refuse a formula that these data cannot support."""

    # The likelihood

    @property
    def frame(self) -> pd.DataFrame:
        """The rows of the likelihood."""
        return self.table.frame

    @property
    def observed(self) -> np.ndarray:
        return self.frame[self.outcome].to_numpy()

    @property
    def highest(self) -> np.ndarray:
        """The upper end of an outcome known only as a range; NaN for an exact one."""
        name = f"{self.outcome}_max"
        return self.table[name].astype(float) if name in self.table else np.full(len(self.observed), np.nan)

    @property
    def weights(self) -> np.ndarray:
        """How many individuals each row stands for."""
        return np.ones(len(self.observed))

    @abstractmethod
    def statistics(self, model: M, own: Values) -> list[Numeric]:
        """All that the distribution of the rows depends on, such as their means and a dispersion."""

    @abstractmethod
    def log_probability(self, observed: Array, *statistics: Numeric) -> Array:
        """One term for each row."""

    def log_likelihood(self, model: M, own: Values) -> Array:
        return self.log_probability(self.observed, *map(xp.array, self.statistics(model, own)))

    @abstractmethod
    def draw(self, rng: np.random.Generator, shape: tuple[int, ...], *statistics: np.ndarray) -> np.ndarray:
        """New outcomes, rows along the last axis."""

    def outcomes(self, drawn: np.ndarray) -> dict[str, np.ndarray]:
        """The table's columns from what `draw` gives."""
        return {self.outcome: drawn}

    def simulated_table(self, model: M, outcomes: dict[str, np.ndarray], rng: np.random.Generator) -> Table:
        """The table with these outcomes, all exact. Unchecked: a wide prior can give values that a reader would query."""
        table = copy.copy(self.table)
        table.frame = table.frame.drop(columns=f"{self.outcome}_max", errors="ignore").assign(**outcomes)
        table.notices = []
        return table

    # Help for the sampler

    def anchor(self, model: M, own: Values) -> Numeric | None:
        """The one quantity that the data determine best."""
        return None

    def anchor_guess(self) -> float:
        """Where the search for a mode begins. By default, log(-log survival) for a survival of about a half."""
        return -0.5

    def levels(self, model: M) -> list[list[Path]]:
        """Sets of parameters that move the anchor."""
        return model.fitting_hints.levels()

    # Results

    def derived(self, model: M, own: Values) -> dict[str, Derived]:
        return {}

    @property
    def adjustment(self) -> str | None:
        """What `adjust` adds, in words."""
        return None

    @property
    def time_unit(self) -> str | None:
        """In the plural, if it is known."""
        return self.table.settings.get("time_unit")

    def unit(self, unit: str) -> str:
        """A model's unit in the terms of the data."""
        if unit == "time":
            return self.time_unit or "units of time"
        one = self.time_unit.removesuffix("s") if self.time_unit else "unit of time"
        return unit.replace("per exposure", "per time").replace("per time", f"per {one}")

    def spans(self) -> dict[str, tuple[float, float]]:
        """The range that the data cover, for the columns of `grid`."""
        return {}

    def confounding(self, terms: np.ndarray) -> list[str]:
        """Warnings that these terms of the formulas, a column each, leave the model's parameters to its shape alone."""
        return []

    @property
    def design(self) -> list[str]:
        """The columns at whose values `predict` works by default. If none, `grid` chooses."""
        return []

    @abstractmethod
    def grid(self, at: Conditions) -> pd.DataFrame:
        """The conditions to predict at, from the user's arguments; by default, those of the data."""

    @abstractmethod
    def predict(self, model: M, own: Values, grid: pd.DataFrame) -> Predicted:
        """Each curve at the rows of the grid."""

    def groups(self) -> list[str]:
        """Further columns that look as if they divide the rows into groups."""
        frame = self.table.frame.drop(columns=[*self.table.required, *self.table.optional], errors="ignore")
        most = {name: min(len(frame) // 3, 12 if frame[name].dtype.kind in "if" else 200) for name in frame}
        return [name for name in frame if 1 < frame[name].nunique() <= most[name]]

    def details(self) -> pd.DataFrame | None:
        """Figures of the data themselves that are reported with a fit."""
        return None

    def proposals(self) -> dict[str, pd.DataFrame]:
        """Rows that could be measured next, by the kind of experiment in words. That of the data comes first."""
        return {}

    def sets_apart(self, name: str) -> bool:
        """Whether one of those columns plainly names things that should not share a curve."""
        return False

    def contrasted(self, model: M, own: Values, survival: float | None) -> list[Measure]:
        """What is worth comparing between groups, besides their parameters."""
        return []

    def remarks(self, intervals: Mapping[str, tuple[float, float | None, float | None]]) -> list[str]:
        """Warnings about the finished results, given each one's estimate and limits."""
        return []

    def _upper_quartile(self, column: str) -> pd.DataFrame:
        """The row at the upper quartile of a column."""
        order = np.argsort(self.table[column], kind="stable")
        return self.table.frame.iloc[[order[(3 * len(order)) // 4]]]

    def _unsuited(self, model: Model, example: str) -> InputError:
        return InputError(
            f"{type(model).__name__} does not describe {self.table.kind} data. Use a model such as {example}."
        )


class RowResponse[M: Model](Response[M]):
    """A table in which each row is a point to draw and to check. `RecordResponse` is the other sort."""

    most_scatter: ClassVar[float] = 0.3  # with no pattern or replicates to go by, more than this is taken for misfit

    @abstractmethod
    def log_expected(self, model: M, own: Values) -> Array:
        """The log of each row's expected outcome."""

    @abstractmethod
    def pictures(self, own: Values) -> list[Picture]:
        """How to draw the rows, the main view first."""

    def counting(self) -> Counting:
        return Counting(np.full(len(self.table), np.inf))

    @abstractmethod
    def information(self, *statistics: np.ndarray) -> np.ndarray:
        """Fisher's, of each row about the log of its expected outcome."""

    def sized(self, rows: pd.DataFrame, expected: np.ndarray) -> pd.DataFrame:
        """Proposed rows, made as large as an experimenter would, given what they are expected to show."""
        return rows

    def axes(self) -> dict[str, np.ndarray]:
        """What sets the rows apart, the main one first. Rows that agree in these and the covariates are replicates."""
        return {name: self.table[name] for name in self.design}

    def overdispersion(self) -> str | None:
        """Anything in the table itself that shows its counts are not Poisson."""
        return None

    # The words for a misfit

    def yardstick(self, replicates: bool) -> str:
        return "counting error and the scatter of replicates" if replicates else "counting error"

    def place(self, rows: pd.DataFrame, everywhere: pd.DataFrame) -> str:
        """Some rows of the axes and covariates, by those that tell them from the others."""
        words = []
        for name, values in rows.items():
            if (
                values.dtype.kind in "if"
                and everywhere[name].nunique() > 1
                and values.nunique() < everywhere[name].nunique()
            ):
                ends = "-".join(dict.fromkeys(f"{each:g}" for each in (values.min(), values.max())))
                words.append(f"{name} {ends} {AXIS_UNITS.get(str(name), '')}".strip().replace("_", " "))
            elif values.nunique() == 1 < everywhere[name].nunique():
                words.append(f"{name} {values.iloc[0]}")
        return ", ".join(words[:3]) or "these rows"

    def amounts(self, rows: np.ndarray, observed: float, expected: float) -> str:
        return f"{figure(expected, 3)} {self.outcome} where {figure(observed, 3)} are observed"

    def advice(self, axis: str | None) -> str:
        """What to try, given any axis along which the residuals form a pattern."""
        if groups := [name for name in self.groups() if name not in " ".join(self.options.vary.values())]:
            return f"Let a parameter vary by {listed(groups)} (--vary), or compare other models."
        return "Compare other models."


def conditions(at: Conditions, allowed: Sequence[str], defaults: dict[str, ArrayLike]) -> pd.DataFrame:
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
            raise InputError(f"Cannot predict at {name} = {given[name]!s}. Give numbers that are not negative.")
    return frame


def by_row(entries: Sequence[Numeric], positions: np.ndarray) -> Array:
    """For each row, its entry of a list. The entries may themselves differ by row."""
    stacked = xp.stack(entries)
    return stacked[positions] if stacked.ndim == 1 else stacked[positions, np.arange(len(positions))]


def individuals(weights: np.ndarray) -> np.ndarray:
    """A whole weight stands for that many individuals, each of whom is left out in turn."""
    whole = not (weights % 1).any() and weights.sum() <= 5e6
    return weights.astype(int) if whole else np.ones(len(weights), int)


def from_log_log(x: Numeric) -> Array:
    """The chance p for which x = -log(-log p)."""
    return xp.exp(-xp.exp(-x))


def log_crossing(heights: Array, grid: np.ndarray) -> Array:
    """The log of the place on a geometric grid at which rising heights pass zero, by interpolation; or ±infinity."""
    below, above = heights[:-1], heights[1:]
    crossing = (below < 0) & (above >= 0)
    steps = xp.where(crossing, -below / xp.where(crossing, above - below, 1.0), xp.array(above < 0)).sum(axis=0)
    place = np.log(grid[0]) + steps * np.log(grid[1] / grid[0])
    return xp.where(heights[-1] < 0, np.inf, xp.where(heights[0] > 0, -np.inf, place))


def time_measure(log_cumulative: Callable[[np.ndarray], Array], scale: float, survival: float | None) -> Measure:
    """The time at which survival falls to this, by default a half."""
    times, survival = scale * np.geomspace(1e-3, 1e3, 140), survival or 0.5
    return Measure(
        "time_ratio", log_crossing(log_cumulative(times) - np.log(-np.log(survival)), times), f"survival {survival:g}"
    )
