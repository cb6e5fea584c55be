"""A model, a table and the options of a fit, joined: what is fitted, with which priors, and the likelihood.

`building.build_problem` makes one. It does not change afterwards.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, cast

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from infer.engine.program import Program, program_for
from infer.problem.coding import Coding
from infer.problem.scaling import scaled
from infer.problem.slots import Name, Slot, Variable, storable, variables_of
from infer.problem.variation import Variation, declared_values, on_link_scale
from infer.responses import response_for
from infer.responses.display import Display
from infer.responses.likelihood import DECLARED, Likelihood, Outcomes
from infer.responses.options import Options
from infer.responses.predictions import Predictions
from infer.responses.rows import RowLikelihood
from infer.tables.base import Table
from infer.terms.base import Values
from infer.terms.pooled import Pool, PooledTerm
from likelihoods import Lifetime
from likelihoods import math as xp
from likelihoods.interface import Leaf, Model, Path, Prior, Role, title
from likelihoods.kernels.refinement import at_level
from likelihoods.math import Array, Numeric

# A value for each slot, in the user's units. Any pooled effects follow, either one by one or as a single vector.
type Theta = Sequence[Numeric]
type Function = Callable[[Theta], Sequence[Numeric]]


@dataclass(frozen=True, eq=False)
class Problem:
    """Everything that defines a fit but the method.

    `leaves` are the scalar parameters, fixed or fitted, of the model and then those that were declared for the data.
    `inputs` are the parameters that are read from columns. `height_terms` are the pooled terms whose effects are on the
    log hazard at a central time: groups that differ in the curve's shape would otherwise differ absurdly in height.
    `refinement` is how fine any quadrature is (see likelihoods/kernels/refinement.py).

    `programs` keeps what has been compiled. If the problem `is_reusable`, those programs take the outcomes as
    settings, and serve every problem that comes from `with_outcomes`.
    """

    likelihood: Likelihood[Model]
    refinement: int
    leaves: tuple[Leaf, ...]
    names: Mapping[Path, Name]
    inputs: Mapping[Path, str]
    variations: tuple[Variation, ...]
    pools: tuple[Pool, ...]
    height_terms: tuple[PooledTerm, ...]
    slots: tuple[Slot, ...]
    slot_of: Mapping[Path, int]
    coding: Coding
    builder: Callable[..., "Problem"]
    notices: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    is_reusable: bool = False
    programs: dict[Hashable, Any] = field(default_factory=dict, repr=False)

    def __reduce__(self) -> tuple[Callable[..., "Problem"], tuple[object, ...]]:
        """A copy is built afresh from what a saved fit holds, since compiled programs cannot be copied."""
        return self.builder, (self.model, self.table, self.options, self.priors, self.refinement)

    # What it is made of

    @property
    def model(self) -> Model:
        return self.likelihood.model

    @property
    def table(self) -> Table:
        return self.likelihood.table

    @property
    def options(self) -> Options:
        return self.likelihood.options

    @property
    def frame(self) -> pd.DataFrame:
        """The rows of the likelihood."""
        return self.likelihood.frame

    @cached_property
    def predictions(self) -> Predictions[Model]:
        return response_for(self.table, self.model).predictions(self.likelihood)

    @cached_property
    def display(self) -> Display:
        return response_for(self.table, self.model).display(self.likelihood)

    @property
    def title(self) -> str:
        return title(self.model)

    @property
    def covariates(self) -> list[str]:
        """The columns that parameters depend on."""
        varied_by = [column for variation in self.variations for column in variation.columns]
        return list(dict.fromkeys([*varied_by, *self.inputs.values()]))

    # What is fitted

    @property
    def size(self) -> int:
        """The number of slots and pooled effects."""
        return len(self.slots) + sum(pool.size for pool in self.pools)

    @property
    def pooled_terms(self) -> list[PooledTerm]:
        """The pooled terms, in the order in which their effects follow the slots."""
        return [term for pool in self.pools for term in pool.terms]

    @cached_property
    def effect_variables(self) -> list[Variable]:
        """A variable for each pooled term."""
        variables = []
        start = len(self.slots)
        for term in self.pooled_terms:
            members = list(range(start, start + term.grouping.width))
            variables.append(Variable(storable(term.name), members, [*term.grouping.effect_labels]))
            start += term.grouping.width
        return variables

    @property
    def variables(self) -> list[Variable]:
        return variables_of(self.slots) + self.effect_variables

    @property
    def slot_names(self) -> list[str]:
        return [str(slot.name) for slot in self.slots]

    @property
    def all_names(self) -> list[str]:
        """The names of the slots and then of the pooled effects."""
        effects = [f"{variable.name}[{label}]" for variable in self.effect_variables for label in variable.labels or ()]
        return self.slot_names + effects

    def slots_with(self, role: Role) -> list[int]:
        """Return the positions of the slots that have this role."""
        return [index for index, slot in enumerate(self.slots) if slot.role == role]

    def fitted_in(self, prefix: Path) -> dict[Path, int]:
        """Return the slots of the fitted parameters in one part of the model, by their paths within it."""
        return {path[len(prefix) :]: index for path, index in self.slot_of.items() if path[: len(prefix)] == prefix}

    @property
    def priors(self) -> dict[str, Prior]:
        return {str(slot.name): slot.prior.copy() for slot in self.slots}

    @property
    def prior_precision(self) -> np.ndarray:
        """The precision of each slot's prior on the real line."""
        return np.array([slot.prior_precision for slot in self.slots])

    @property
    def prior_middle(self) -> np.ndarray:
        """The median of each slot's prior on the real line."""
        return np.array([slot.prior_median for slot in self.slots])

    @property
    def strides(self) -> np.ndarray:
        """A moderate change in each slot on the real line."""
        return np.array([slot.stride for slot in self.slots])

    @property
    def link_scales(self) -> np.ndarray:
        """The scale of each slot's link, and 1 for each pooled effect. Saved fits hold u times these."""
        return np.array([slot.link.scale for slot in self.slots] + [1.0] * (self.size - len(self.slots)))

    @property
    def effect_slots(self) -> list[tuple[int, int]]:
        """The slot of each fitted fixed effect, after that of the fitted parameter which it shifts."""
        pairs = [
            (variation.leaves[0].path, (DECLARED, variation.fixed.name, index))
            for variation in self.variations
            if variation.fixed
            for index in range(len(variation.fixed.labels))
        ]
        return [
            (self.slot_of[base], self.slot_of[effect])
            for base, effect in pairs
            if {base, effect} <= self.slot_of.keys()
        ]

    def theta_of(self, u: np.ndarray) -> np.ndarray:
        """Return theta for values on the real line, with slots along the last axis. Absent pooled effects are zero."""
        theta = np.zeros((*u.shape[:-1], self.size))
        theta[..., : u.shape[-1]] = u
        for index, slot in enumerate(self.slots):
            theta[..., index] = slot.link.value(u[..., index])
        return theta

    def u_of(self, theta: np.ndarray) -> np.ndarray:
        """Return the values on the real line for theta."""
        u = np.array(theta, float)
        for index, slot in enumerate(self.slots):
            u[..., index] = slot.link.free(theta[..., index])
        return u

    def reported(self, u: np.ndarray) -> np.ndarray:
        """Return the parameters as the user sees them: in their units, and with effects against a reference level."""
        return self.theta_of(self.coding.reported(u))

    # From values to a model

    def bind(self, theta: Theta, frame: pd.DataFrame | None = None) -> tuple[Model, Values]:
        """Return the model and the declared parameters, given a number, array or variable for each slot.

        A parameter that varies gets a value for each row of the frame, which by default is the data. The frame
        need not have the columns that follow from its others, such as a year of birth.
        """
        if frame is not None:
            frame = self.likelihood.completed(frame)
        by_path = self.by_path(theta)
        for path, column in self.inputs.items():
            by_path[path] = (self.frame if frame is None else frame)[column].to_numpy(float)
        values = replace(declared_values(by_path), effects=self.effects(theta))
        for variation in self.variations:
            shift = variation.shift(values, frame)
            for leaf in variation.leaves:
                base = by_path.get(leaf.path, self.base(leaf, theta))
                by_path[leaf.path] = variation.shifted(leaf, base, shift, values)
        return self._varied(self.model, by_path), declared_values(by_path)

    def _varied[M: Model](self, model: M, by_path: Mapping[Path, Numeric]) -> M:
        """Return the model with these values of its parameters, and then these factors on its other quantities."""
        quantities = [variation.quantity for variation in self.variations if variation.quantity]
        return scaled(model.with_values(by_path), quantities, by_path)

    def bind_unvaried(self, theta: Theta) -> tuple[Model, Values]:
        """Return the model and the declared parameters with no terms added: each has the value that is fitted for it."""
        by_path = self.by_path(theta)
        return self.model.with_values(by_path), declared_values(by_path)

    def by_path(self, theta: Theta) -> dict[Path, Numeric]:
        """Return the value of every parameter before any terms are added. One that is read from a column has its median."""
        by_path = {leaf.path: self.base(leaf, theta) for leaf in self.leaves}
        return by_path | {path: float(np.median(self.frame[column])) for path, column in self.inputs.items()}

    def base(self, leaf: Leaf, theta: Theta) -> Numeric:
        """Return a parameter's fixed or fitted value."""
        return leaf.value if isinstance(leaf.value, float) else theta[self.slot_of[leaf.path]]

    def split_effects(self, tail: Theta) -> dict[str, Array]:
        """Return each pooled term's effects by name, from what follows the slots in theta. With nothing there, they are zero."""
        if len(tail) == 1:
            flat = xp.array(tail[0])
        else:
            flat = np.array(tail) if len(tail) else np.zeros(self.size - len(self.slots))
        effects = {}
        start = 0
        for term in self.pooled_terms:
            effects[term.name] = flat[start : start + term.grouping.width]
            start += term.grouping.width
        return effects

    def effects(self, theta: Theta) -> dict[str, Array]:
        """Return what each pooled term adds to its parameter on the link scale, for each group."""
        effects = self.split_effects(theta[len(self.slots) :])
        return effects | {term.name: self._giving_height(term, effects, theta) for term in self.height_terms}

    def _giving_height(self, height_term: PooledTerm, effects: Mapping[str, Array], theta: Theta) -> Array:
        """Return the shifts of a parameter that give each group its effect on the log hazard, whatever its shape."""
        typical = self.bind_unvaried(theta)[0]
        anchor = self.likelihood.anchor()
        assert anchor is not None and isinstance(typical, Lifetime)
        intercepts = {
            term: variation
            for variation in self.variations
            for term in variation.pooled
            if term.grouping is height_term.grouping and not term.slope
        }

        def log_hazard(shifts: Mapping[str, Numeric]) -> Array:
            shifted = {
                leaf.path: on_link_scale(leaf, self.base(leaf, theta), shifts.get(term.name, 0.0))
                for term, variation in intercepts.items()
                for leaf in variation.leaves
            }
            return self._varied(typical, shifted).curves_at(np.array(anchor.time)).log_hazard

        wanted = log_hazard({}) + effects[height_term.name]
        unshifted = log_hazard({**effects, height_term.name: 0.0})
        slope = log_hazard({**effects, height_term.name: 1.0}) - unshifted
        return (wanted - unshifted) / slope  # one secant step, which is exact for a power law

    def log_likelihood(self, theta: Theta) -> Array:
        """Return the log-likelihood of each row."""
        return self.likelihood.log_likelihood(*self.bind(theta))

    def log_expected(self, theta: Theta) -> list[Numeric]:
        """Return the log of each row's expected outcome, for a table whose rows are points."""
        return [cast("RowLikelihood[Model]", self.likelihood).log_expected(*self.bind(theta))]

    # Compiled functions. They take an array whose last axis is theta.

    def evaluator(self, function: Function, settings: TensorVariable | None = None) -> Program:
        """Compile a function of theta."""
        vector = pt.vector("theta", shape=(self.size,))
        theta = [vector[index] for index in range(len(self.slots))]
        if self.pools:
            theta.append(vector[len(self.slots) :])
        with at_level(self.refinement):
            return program_for(vector, [*map(xp.array, function(theta))], settings)

    def pointwise(self, theta: np.ndarray) -> np.ndarray:
        """Return the log-likelihood of each row."""
        return self._program("pointwise", lambda problem, theta: [problem.log_likelihood(theta)])(theta)[0]

    def statistics(self, theta: np.ndarray) -> list[np.ndarray]:
        """Return the likelihood's statistics, for a row of theta each. One that all rows of data share has one column."""
        program = self._program(
            "statistics", lambda problem, theta: problem.likelihood.statistics(*problem.bind(theta))
        )
        return [statistic.reshape(len(theta), -1) for statistic in program(theta)]

    def replicate(
        self, theta: np.ndarray, rng: np.random.Generator, order: np.ndarray | None = None
    ) -> dict[str, np.ndarray]:
        """Return a simulated outcome for every row of the table, for each row of theta.

        `order` says in which order the rows of the table take their random numbers, if not from first to last.
        """
        statistics = self.statistics(theta)
        shape = (len(theta), len(self.frame))
        with at_level(self.refinement):
            if order is None:
                return self.likelihood.draw(rng, shape, *statistics)
            in_order = [values[:, order] if values.shape == shape else values for values in statistics]
            drawn = self.likelihood.reordered(order).draw(rng, shape, *in_order)
        return {name: values[:, np.argsort(order)] for name, values in drawn.items()}

    def with_fresh_effects(self, theta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return rows of theta whose pooled effects are drawn anew from their distribution."""
        slots = theta[:, : len(self.slots)]
        values = self.bind_unvaried(list(slots.T))[1]
        return np.hstack([slots, *(pool.draw(values, len(theta), rng) for pool in self.pools)])

    def _program(self, name: str, function: Callable[["Problem", Theta], Sequence[Numeric]]) -> Program:
        def build() -> Program:
            settings = pt.vector("data", shape=self.data_vector.shape)
            reading = self.reading_data_from(settings)
            return reading.evaluator(lambda theta: function(reading, theta), settings)

        program = self.compiled_once(name, build)
        return program.with_settings(self.data_vector) if self.is_reusable else program

    # Fitting other outcomes without compiling again

    def reusable(self) -> "Problem":
        """Return the same problem with programs that take the outcomes as settings. They run a little more slowly."""
        return self if self.is_reusable else replace(self, is_reusable=True, programs={})

    def with_outcomes(self, outcomes: Outcomes) -> "Problem":
        """Return the problem for other outcomes in the same rows, with the same priors. Call `reusable` first."""
        assert self.is_reusable, "the programs would hold the old outcomes"
        return replace(self, likelihood=self.likelihood.with_outcomes(outcomes))

    def compiled_once[T](self, name: Hashable, build: Callable[[], T]) -> T:
        """Return what `build` makes, which is kept under this name. It may read the outcomes only through `data_vector`."""
        key = (name, self.likelihood.variant)
        if key not in self.programs:
            self.programs[key] = build()
        return cast("T", self.programs[key])

    @cached_property
    def data_vector(self) -> np.ndarray:
        """The likelihood's data as settings of a program. It is empty unless the problem is reusable."""
        arrays = self.likelihood.data.values() if self.is_reusable else []
        return np.concatenate([np.empty(0), *map(np.ravel, arrays)])

    def reading_data_from(self, vector: TensorVariable) -> "Problem":
        """Return a copy whose formulas take the data from a variable that will hold `data_vector`."""
        if not self.is_reusable:
            return self
        data = {}
        start = 0
        for name, array in self.likelihood.data.items():
            data[name] = vector[start : start + array.size] if array.ndim else vector[start]
            start += array.size
        return replace(self, likelihood=self.likelihood.with_data(data))
