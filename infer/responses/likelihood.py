"""The probability of a table under a model: all that estimation needs to know about a kind of data."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Protocol, Self

import numpy as np
import pandas as pd

from infer.responses.options import Options
from infer.support.messages import InputError, unknown
from infer.tables.base import Table
from infer.terms.base import Declaration, Values
from infer.terms.pooled import Pool
from likelihoods import math as xp
from likelihoods.interface import Model, Path
from likelihoods.math import Array, Numeric

DECLARED = "observation"  # the first step in the path of a parameter that is not the model's
CODINGS = ("balanced", "reference")  # of fixed effects; see infer/terms/fixed.py
_HALF_SURVIVAL = -0.5  # log(-log survival) for a survival of about a half
_MOST_INDIVIDUALS = 5e6  # beyond this, a score for each individual would not fit in memory

type Data = Mapping[str, Array]
type Outcomes = Mapping[str, np.ndarray]  # columns of a table


@dataclass(frozen=True)
class Anchor:
    """The one quantity that the data determine best, which the sampler uses as a coordinate (see engine/density.py).

    `value` computes it from a model and the declared parameters, and `guess` is where the search for a mode begins.
    `heights` lists sets of parameters that move it. `time` is where it is taken, if it is a point of a hazard curve.
    """

    value: Callable[[Model, Values], Numeric]
    heights: list[list[Path]]
    guess: float = _HALF_SURVIVAL
    time: float | None = None


@dataclass(frozen=True)
class Counting:
    """The error that rows would have if the model were right and nothing else varied."""

    trials: np.ndarray  # infinite for Poisson counts
    index: float = 1.0  # their variance over their mean
    errors: np.ndarray | None = None  # for measurements in place of counts: the stated sd of the log, or zero
    batches: np.ndarray | None = None  # the experiment that each row belongs to


@dataclass(frozen=True)
class Tally:
    """Observed against expected amounts, in cells that are rows of the table or classes of its records.

    `expected` has a row for each set of parameter values that was asked about. Cells that agree in all the
    `conditions` are replicates. `rows` gives each cell's row of the table; for a class, one of its records.
    """

    name: str
    observed: np.ndarray
    expected: np.ndarray
    conditions: pd.DataFrame
    counting: Counting
    rows: np.ndarray
    limits: pd.DataFrame | None = None  # the `start` and `end` of each class of time


class Fitted(Protocol):
    """What a likelihood needs of a `Problem` to check a fit. `theta` holds a set of parameter values in each row."""

    @property
    def covariates(self) -> list[str]:
        """The columns that parameters depend on."""

    @property
    def pools(self) -> Sequence[Pool]:
        """The groupings whose effects are pooled. Those effects come last in theta."""

    @property
    def refinement(self) -> int:
        """How fine any quadrature is."""

    def bind(self, theta: Sequence[Numeric]) -> tuple[Model, Values]:
        """Return the model and the declared parameters with these values."""

    def evaluator(
        self, function: Callable[[Sequence[Numeric]], Sequence[Numeric]]
    ) -> Callable[[np.ndarray], list[np.ndarray]]:
        """Compile a function of the parameters."""

    def pointwise(self, theta: np.ndarray) -> np.ndarray:
        """Return each row's log-likelihood."""

    def statistics(self, theta: np.ndarray) -> list[np.ndarray]:
        """Return the likelihood's `statistics`."""


class Likelihood[M: Model](ABC):
    """The probability of one table under a model of type M. It does not change once it is made.

    `model` is the model to fit, `frame` has a row for each term of the log-likelihood, and `noise` names the
    distribution. `notices` and `warnings` say what was assumed on the way.

    The outcomes reach the formulas only through `data`. So the formulas can be compiled once, with variables in place
    of `data`, and then run on other outcomes: see `with_outcomes` and `layout`.
    """

    noises: ClassVar[tuple[str, ...]]  # the first is the default
    choices: ClassVar[dict[str, tuple[str, ...]]] = {}  # the words that each further option may take
    outcome: ClassVar[str]  # the name of the observed variable
    most_replicates: ClassVar[int] = 10**6  # simulated tables that are kept with a fit
    is_ordered = False  # whether the data give the model's parts an order, so that they must not be relabelled

    def __init__(self, table: Table, model: Model, options: Options) -> None:
        valid = {"noise": self.noises, "coding": CODINGS, "exposures": ("suited", "as-given")} | self.choices
        for name, word in options.choices.items():
            if word not in valid.get(name, ()):
                raise unknown(f"{name.removesuffix('_to')} for these {table.kind} data", word, valid.get(name, ()))
        self.table = table
        self.frame = table.frame
        self.options = options
        self.noise = options.choices.get("noise", self.noises[0])
        self.notices: list[str] = []
        self.warnings: list[str] = []
        self.model = self._suited(model)

    # The parameters

    @abstractmethod
    def _suited(self, model: Model) -> M:
        """Return the model to fit, which may wrap the given one. Refuse one that does not describe these data."""

    def _unsuited(self, model: Model, example: str) -> InputError:
        return InputError(
            f"{type(model).__name__} does not describe {self.table.kind} data. Use a model such as {example}."
        )

    def declarations(self) -> list[Declaration]:
        """Return the parameters that the data add to the model's, such as a dispersion."""
        return []

    @property
    def has_scatter(self) -> bool:
        """Whether the noise has a parameter, fixed or fitted, for how far the rows scatter."""
        return any(declaration.parameter.role == "noise" for declaration in self.declarations())

    def unused(self) -> set[Path]:
        """Return the parameters of the model that these data have no need of."""
        return set()

    @abstractmethod
    def scale_for(self, path: Path) -> float:
        """Return a time that is typical of the data. This parameter's default prior is stated in multiples of it."""

    def completed(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Return the rows with any further columns that follow from them, and that a formula reads."""
        return frame

    def check_variation(self, paths: list[Path], columns: list[str]) -> None:  # noqa: B027
        """Raise an InputError if these parameters cannot vary by these columns."""

    @abstractmethod
    def anchor(self) -> Anchor | None:
        """Return the quantity that the data determine best, if there is one."""

    # The probability

    @property
    def observed(self) -> np.ndarray:
        """Each row's outcome, or the lower end of its range."""
        return self.frame[self.outcome].to_numpy()

    @property
    def weights(self) -> np.ndarray:
        """How many individuals each row stands for."""
        return np.ones(len(self.frame))

    @abstractmethod
    def statistics(self, model: M, values: Values) -> list[Numeric]:
        """Return all that the distribution of the rows depends on, such as their means and a dispersion."""

    @abstractmethod
    def log_probability(self, data: Data, *statistics: Numeric) -> Array:
        """Return the log probability of each row."""

    def log_likelihood(self, model: M, values: Values) -> Array:
        """Return the log probability of each row of the data."""
        return self.log_probability(self.data, *map(xp.array, self.statistics(model, values)))

    @abstractmethod
    def draw(self, rng: np.random.Generator, shape: tuple[int, ...], *statistics: np.ndarray) -> dict[str, np.ndarray]:
        """Return simulated outcomes as columns of the table, with the rows along the last axis."""

    @abstractmethod
    def reordered(self, order: np.ndarray) -> Self:
        """Return a copy that serves only to `draw`, with the rows of `frame` in this order."""

    def as_recorded(self, outcomes: Outcomes, rng: np.random.Generator) -> Outcomes:
        """Return one table of simulated outcomes as it would have been recorded: hidden or censored as the data were."""
        return outcomes

    def one_row_each(self) -> Table | None:
        """Return the table with a row for each individual, or None if it has that already or cannot be given it."""
        return None

    def simulated_table(self, model: M, outcomes: Outcomes, rng: np.random.Generator) -> Table:
        """Return a table with these outcomes. It is not checked: a wide prior can give values that a reader would query."""
        table = with_outcome_columns(self.table, self.outcome, outcomes)
        table.notices = []
        return table

    # Other outcomes in the same layout

    @cached_property
    def data(self) -> Data:
        """The arrays that may be swapped without compiling anything again."""
        return self.data_for(self.observed)

    def data_for(self, observed: Array) -> dict[str, Array]:
        """Return `data` for these values of the outcome, which may be a PyTensor variable."""
        return {"observed": observed}

    @property
    def variant(self) -> Hashable:
        """Whatever about the outcomes changes the formulas, such as whether any is known only as a range."""
        return None

    def layout(self) -> list[object] | None:
        """Return all that the formulas take from the table besides `data`, or None if tables cannot share them."""
        return None

    def with_data(self, data: Data) -> Self:
        """Return a copy whose formulas read these arrays or variables."""
        twin = copy.copy(self)
        vars(twin)["data"] = data
        return twin

    @abstractmethod
    def with_outcomes(self, outcomes: Outcomes) -> Self:
        """Return a copy for other outcomes in the same rows. Whatever was chosen by looking at the first ones is kept."""

    # Checking a fit

    @abstractmethod
    def tallies(self, fitted: Fitted, theta: np.ndarray, rng: np.random.Generator) -> list[Tally]:
        """Return the evidence of misfit: observed against expected at the first row of theta, and expected at the rest."""

    @abstractmethod
    def residuals(
        self, fitted: Fitted, theta: np.ndarray, simulated: Callable[[], Outcomes], rng: np.random.Generator
    ) -> pd.DataFrame:
        """Return observed against expected, with a residual that is standard normal if the model is right.

        `theta` holds the fit's draws, and `simulated` gives outcomes that were simulated from the first of them.
        """

    @abstractmethod
    def quantile_bounds(
        self, fitted: Fitted, theta: np.ndarray, simulated: Callable[[], Outcomes]
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return some of the draws, and under each the chance of an outcome below, and not above, each row's.

        `theta` is shaped (chain, draw, slot), and the results have one axis of draws.
        """

    @abstractmethod
    def informative_counts(self, fitted: Fitted, theta: np.ndarray) -> np.ndarray:
        """Return how much each row tells at one set of values, as the events that it has or is expected to have.

        Large-sample approximations need enough of these. A measurement with continuous noise counts as infinite.
        """

    @property
    def has_hidden_outcomes(self) -> bool:
        """Whether any outcome is known only to lie in a range. Censoring on the right does not count."""
        return False

    def confounding(self, regressors: np.ndarray) -> list[str]:
        """Return warnings that the design cannot separate what is fitted. `regressors` are the formulas' columns."""
        return []


def with_outcome_columns[T: Table](table: T, outcome: str, columns: Outcomes) -> T:
    """Return a copy of a table with other outcomes, which are exact unless the columns say otherwise."""
    twin = copy.copy(table)
    twin.frame = table.frame.drop(columns=f"{outcome}_max", errors="ignore").assign(**columns)
    return twin


def with_rows[T: Table](table: T, rows: np.ndarray) -> T:
    """Return a copy of a table with the rows at these positions. It is not checked again."""
    twin = copy.copy(table)
    twin.frame = table.frame.iloc[rows]
    return twin


def individuals(weights: np.ndarray) -> np.ndarray:
    """Return how many individuals to count in each row: its weight if all weights are whole, and otherwise one."""
    are_whole = not (weights % 1).any() and weights.sum() <= _MOST_INDIVIDUALS
    return weights.astype(int) if are_whole else np.ones(len(weights), int)
