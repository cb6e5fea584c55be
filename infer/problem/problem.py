"""A model, a table and the options of a fit, joined: what is fitted, with which priors, and the likelihood."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from infer.engine.program import Program, program_for
from infer.problem.pooling import Pooling, standard_deviations
from infer.problem.slots import Slot, Variable, names_of, reference_draws, variables_of
from infer.problem.vary import MOST_FITTED, Variation
from infer.responses import response_for
from infer.responses.base import OWN, Declared, RowResponse, Values
from infer.responses.options import Options
from infer.support.messages import InputError, listed, unknown
from infer.tables.base import Table
from likelihoods import Lifetime
from likelihoods import math as xp
from likelihoods.interface import Derived, Leaf, Model, Parameter, Path, Prior, Value, path_text, title, to_spec
from likelihoods.kernels.refinement import at_level
from likelihoods.math import Array, Numeric

type Theta = Sequence[Numeric]  # a value for each slot, in the user's units; then any pooled effects
type Function = Callable[[Theta], Sequence[Numeric]]


class Problem:
    def __init__(
        self, model: Model, table: Table, options: Options, priors: Mapping[str, Prior] | None = None, level: int = 0
    ) -> None:
        """`priors` are a saved fit's, by name. `level` is that of `kernels.refinement`, for models that use quadrature."""
        if not isinstance(model, Model):
            hint = f" Call it: {model.__name__}(...)." if isinstance(model, type) else ""
            raise InputError(f"{model!r} is not a model from likelihoods.{hint}")
        if overlapping := table.settings.get("overlapping"):
            raise InputError(
                f"The groups in {overlapping[0]} of {table.source} overlap, so fitting them together would count cases twice. "
                f"Select one with --where, or fit each with batch --by."
            )
        self.table, self.options, self.level = table, options, level
        self.response = response_for(table, model, options)
        self.model = self.response.prepare(model)
        to_spec([self.model, options.keywords()])  # refuses PyTensor variables
        unused = self.response.unused(self.model)
        self.leaves = [leaf for leaf in self.model.walk_leaves() if leaf.path not in unused]
        self._labels = {
            prefix + path: label
            for prefix, node in self.model.walk_nodes()
            for path, label in node.fitting_hints.labels().items()
        }
        self._columns = self._find_columns()
        self._add_own(self.response.parameters())
        self.variations = self._add_variations()
        self.pooling: Pooling | None = None
        if pooled := [each for each in self.variations if each.group]:
            self.pooling = Pooling(pooled, self.response.frame)
            widths = [each.width(self.response.scale_for(each.leaves[0].path)) for each in pooled]
            self._add_own(self.pooling.parameters(widths))
        self.response.notices += [self._notice(each) for each in self.variations]
        self.names = names_of([leaf.path for leaf in self.leaves], self._labels)
        self._check_options()
        self.slots = self._slots(priors or {})
        self.slot_of = {leaf.path: n for n, slot in enumerate(self.slots) for leaf in slot.leaves}
        if len(self.slots) > MOST_FITTED:
            raise InputError(
                f"That is {len(self.slots):,} fitted parameters; the limit is {MOST_FITTED:,}. Use fewer groups."
            )

    @property
    def size(self) -> int:
        """The number of slots and pooled effects."""
        return len(self.slots) + (self.pooling.size if self.pooling else 0)

    @property
    def variables(self) -> list[Variable]:
        return variables_of(self.slots) + (self.pooling.variables(len(self.slots)) if self.pooling else [])

    @property
    def all_names(self) -> list[str]:
        pooled = self.pooling.variables(0) if self.pooling else []
        return self.slot_names + [f"{each.name}[{label}]" for each in pooled for label in each.labels or ()]

    @property
    def priors(self) -> dict[str, Prior]:
        return {str(slot.name): slot.prior.copy() for slot in self.slots}

    @cached_property
    def prior_precision(self) -> np.ndarray:
        """Of each slot on the real line."""
        return np.array([1 / reference_draws(slot.prior).var() for slot in self.slots])

    @cached_property
    def prior_middle(self) -> np.ndarray:
        return np.array([np.median(reference_draws(slot.prior)) for slot in self.slots])

    @cached_property
    def strides(self) -> np.ndarray:
        """A moderate change in each slot on the real line, whatever its prior: a factor of e, for a positive one."""

        def stride(slot: Slot) -> float:
            if np.isfinite([slot.link.lower, slot.link.upper]).any():
                return 1.0
            leaf = slot.leaves[0]
            default = leaf.parameter.default_prior(leaf.owner, self.response.scale_for(leaf.path))
            return max(
                float(np.subtract(*np.quantile(reference_draws(each), [0.7, 0.3]))) / 2
                for each in (default, slot.prior)
            )

        return np.array([stride(slot) for slot in self.slots])

    def __reduce__(self) -> tuple[type["Problem"], tuple[Model, Table, Options, dict[str, Prior], int]]:
        """A copy is built afresh from what a saved fit holds."""
        return Problem, (self.model, self.table, self.options, self.priors, self.level)

    def refined(self) -> "Problem":
        """With twice the quadrature nodes."""
        return Problem(self.model, self.table, self.options, self.priors, self.level + 1)

    def _find_columns(self) -> dict[Path, str]:
        """The parameters that are read from the data. The second entry of a list reads `column_2`, and so on."""
        found = {}
        for leaf in (leaf for leaf in self.leaves if leaf.value is None and leaf.parameter.column):
            found[leaf.path] = column = (
                f"{leaf.parameter.column}{f'_{int(leaf.path[-1]) + 1}' if leaf.path[-1] else ''}"
            )
            if column not in self.table or self.response.frame[column].dtype.kind not in "if":
                raise InputError(
                    f"{self.table.source} has no numeric column {column!r}. Add it, or give {path_text(leaf.path)} a value."
                )
            self.table.need(column)
        for start, end in pairwise(
            column for column in sorted(found.values(), key=_window_order) if "_from" in column or "_to" in column
        ):
            self.table.refuse(
                self.table[end] < self.table[start], f"{end} is before {start}. Put the exposure windows in order"
            )
        self.leaves = [leaf for leaf in self.leaves if leaf.path not in found]
        return found

    def _add_own(self, declared: Declared) -> None:
        for name, (parameter, labels) in declared.items():
            parameter.name = name
            given = self.options.own.get(name)
            if labels is None:
                value = parameter.accept_one(parameter.default if given is None else given, name)
                self.leaves.append(Leaf((OWN, name), parameter, value, self.model))
            else:
                self._add_list(name, [parameter] * len(labels), labels, parameter.accept_list(given, len(labels)))

    def _add_list(
        self, name: str, parameters: Sequence[Parameter], labels: Sequence[str], values: Sequence[Value]
    ) -> None:
        for n, label in enumerate(labels):
            self.leaves.append(Leaf((OWN, name, n), parameters[n], values[n], self.model))
            self._labels[OWN, name, n] = label

    def _add_variations(self) -> list[Variation]:
        found = []
        names, originals = names_of([leaf.path for leaf in self.leaves], self._labels), list(self.leaves)
        for name, formula in self.options.vary.items():
            named = [leaf for leaf in originals if name in (names[leaf.path].variable, str(names[leaf.path]))]
            if not named:
                raise unknown("parameter to vary", name, dict.fromkeys(each.variable for each in names.values()))
            tied = [
                leaf
                for leaf in originals
                if isinstance(leaf.value, Prior) and any(leaf.value is each.value for each in named)
            ]
            variation = Variation(name, formula, list(dict.fromkeys(named + tied)), self.response.frame)
            self.response.check_variation([leaf.path for leaf in variation.leaves], variation.columns)
            common = Parameter(Prior(), domain="real", length="the number of terms")
            common.name = variation.variable
            values = common.accept_list(self.options.own.get(variation.variable), len(variation.labels))
            self._add_list(
                variation.variable,
                variation.parameters(self.response.scale_for(named[0].path)),
                variation.labels,
                values,
            )
            found.append(variation)
        return found

    def _notice(self, variation: Variation) -> str:
        if variation != self.levelled:
            return variation.notice
        at = f"{self.response.central_time:.3g} {self.response.time_unit or ''}".strip()
        return (
            f"{variation.name} is that of a typical group; {variation.name}_spread is the sd of the log hazard at {at}."
        )

    def _check_options(self) -> None:
        own = list(dict.fromkeys(str(leaf.path[1]) for leaf in self.leaves if leaf.path[0] == OWN))
        for name in self.options.own:
            if name not in (*own, *self.response.parameters()):
                raise unknown(f"parameter of {self.table.kind} data with {self.response.noise} noise", name, own)
        mixed = [name for name in self.response.groups() if name not in self.covariates]
        if plainly := [name for name in mixed if self.response.sets_apart(name)]:
            values = self.response.frame[plainly[0]].unique()
            levels = listed((f"{each:g}" if isinstance(each, float) else each for each in values), 3)
            self.response.warnings.append(
                f"Rows that differ in {listed(plainly)} ({levels}) share one curve, which may describe none of them. "
                "Select one with --where, let parameters differ with --vary, or fit each with batch --by."
            )
        if others := [name for name in mixed if name not in plainly]:
            self.response.notices.append(
                f"Rows that differ in {listed(others)} share one curve. If unwanted, use --where or --vary."
            )

    @property
    def covariates(self) -> list[str]:
        return list(
            dict.fromkeys([*(column for each in self.variations for column in each.columns), *self._columns.values()])
        )

    def _slots(self, saved: Mapping[str, Prior]) -> list[Slot]:
        groups: dict[Prior | Path, list[Leaf]] = {}
        for leaf in self.leaves:
            if leaf.value is None or isinstance(leaf.value, Prior):
                groups.setdefault(leaf.value or leaf.path, []).append(leaf)
        slots = []
        for first, *tied in groups.values():
            name = self.names[first.path]
            stated = first.value if isinstance(first.value, Prior) and first.value.family else None
            prior = (
                saved.get(str(name))
                or stated
                or first.parameter.default_prior(first.owner, self.response.scale_for(first.path))
            )
            for leaf in (first, *tied):
                leaf.parameter.accept_one(prior, str(self.names[leaf.path]))
            slots.append(Slot(name, prior, (first, *tied)))
        return slots

    @property
    def slot_names(self) -> list[str]:
        return [str(slot.name) for slot in self.slots]

    def fitted_in(self, prefix: Path) -> dict[Path, int]:
        """The slots of the fitted parameters in one part of the model, by their paths within it."""
        return {path[len(prefix) :]: n for path, n in self.slot_of.items() if path[: len(prefix)] == prefix}

    @property
    def effect_slots(self) -> list[tuple[int, int]]:
        """Each fitted fixed effect's slot, after that of the fitted parameter which it shifts."""
        return [
            (self.slot_of[leaf.path], self.slot_of[path])
            for each in self.variations
            for leaf in each.leaves[:1]
            for n in range(len(each.labels))
            if leaf.path in self.slot_of and (path := (OWN, each.variable, n)) in self.slot_of
        ]

    def base(self, leaf: Leaf, theta: Theta) -> Numeric:
        """A parameter's value before any effects."""
        return leaf.value if isinstance(leaf.value, float) else theta[self.slot_of[leaf.path]]

    def bind(self, theta: Theta, frame: pd.DataFrame | None = None, varied: bool = True) -> tuple[Model, Values]:
        """The model and the observation's parameters, given a value (number, array or variable) for each slot.

        A parameter that varies has a value for each row of the frame, by default the data; or else its base value.
        """
        values = {leaf.path: self.base(leaf, theta) for leaf in self.leaves}
        for path, column in self._columns.items():
            data = (self.response.frame if frame is None else frame)[column].to_numpy(float)
            values[path] = data if varied else float(np.median(data))
        pooled = self.group_shifts(theta) if varied else []
        for variation in self.variations if varied else ():
            effects = [values[OWN, variation.variable, n] for n in range(len(variation.labels))]
            shift = variation.shift(effects, frame)
            if self.pooling and variation.group:
                shift = self.pooling.at(pooled[self.pooling.variations.index(variation)], frame) + shift
            values |= {leaf.path: variation.apply(leaf, values[leaf.path], shift) for leaf in variation.leaves}
        own = Values()
        for path, value in values.items():
            if path[0] == OWN and len(path) == 2:
                own.single[str(path[1])] = value
            elif path[0] == OWN:
                own.lists.setdefault(str(path[1]), []).append(value)
        return self.model.with_values(values), own

    @cached_property
    def levelled(self) -> Variation | None:
        """A pooled parameter that sets the curve's height, beside others that set its shape.

        Groups that differ in shape would differ absurdly in height, so this one's effects are on the height itself.
        """
        pooled, levels = self.pooling.variations if self.pooling else [], self.model.fitting_hints.levels()
        found = [each for each in pooled if len(each.leaves) == 1 and [each.leaves[0].path] in levels]
        return found[0] if len(pooled) > len(found) == 1 and self.response.central_time else None

    def group_shifts(self, theta: Theta) -> list[Array]:
        """What each pooled parameter gains on its link's scale, in each group."""
        if not self.pooling:
            return []
        shifts, pooled = self.pooling.split(theta[len(self.slots) :]), self.pooling.variations
        if not self.levelled:
            return shifts
        typical, n = self.bind(theta, varied=False)[0], pooled.index(self.levelled)

        def height(shifts: Sequence[Numeric]) -> Array:
            moved = zip(pooled, shifts, strict=True)
            values = {
                leaf.path: each.apply(leaf, self.base(leaf, theta), by) for each, by in moved for leaf in each.leaves
            }
            life = typical.with_values(values)
            assert isinstance(life, Lifetime)
            return life.curves_at(np.array(self.response.central_time)).log_hazard

        still, raised = (height([*shifts[:n], by, *shifts[n + 1 :]]) for by in (0.0, 1.0))
        # One secant step, which is exact for a power law.
        return [*shifts[:n], (height([0.0] * len(pooled)) + shifts[n] - still) / (raised - still), *shifts[n + 1 :]]

    def derived(self, theta: Theta) -> dict[str, Derived]:
        """The quantities worth reporting that depend on something fitted, at the base value of whatever varies."""
        model, own = self.bind(theta, varied=False)
        found: dict[str, Derived] = {}
        for path, node in model.walk_nodes():
            found |= {
                f"{path_text(path)}.{name}" if name in found else name: each
                for name, each in node.fitting_hints.derived().items()
            }
        if self.pooling:
            bases = {
                each: self.base(each.leaves[0], theta) for each in self.pooling.variations if each != self.levelled
            }
            found |= standard_deviations(own, bases)
        return {
            name: each
            for name, each in (found | self.response.derived(model, own)).items()
            if xp.is_symbolic(each.value)
        }

    @property
    def factors(self) -> list[str]:
        """The covariates whose values are levels, even if they are numbers."""
        return [column for each in self.variations for column in each.factors]

    @property
    def title(self) -> str:
        return title(self.model)

    def log_expected(self, theta: Theta) -> list[Numeric]:
        """Of each row, for a table whose rows are points."""
        assert isinstance(self.response, RowResponse)
        return [self.response.log_expected(*self.bind(theta))]

    def log_likelihood(self, theta: Theta) -> Array:
        """One term for each row."""
        return self.response.log_likelihood(*self.bind(theta))

    def evaluator(self, function: Function) -> Program:
        """Turns a function of the slots into one that runs quickly over many draws, slots along the last axis."""
        theta, slots = pt.vector("theta", shape=(self.size,)), len(self.slots)
        entries = [theta[n] for n in range(slots)] + ([theta[slots:]] if self.pooling else [])
        with at_level(self.level):
            return program_for(theta, [*map(xp.array, function(entries))])

    def theta_of(self, u: np.ndarray) -> np.ndarray:
        """Values in the user's units from values on the real line; slots along the last axis. Absent effects are zero."""
        theta = np.zeros((*u.shape[:-1], self.size))
        theta[..., : u.shape[-1]] = u
        for n, slot in enumerate(self.slots):
            theta[..., n] = slot.link.value(u[..., n])
        return theta

    def with_fresh_effects(self, theta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Rows of the slots' values, with any pooled effects drawn from their distribution."""
        if not self.pooling:
            return theta
        slots = theta[:, : len(self.slots)]
        return np.hstack([slots, self.pooling.drawn(self.bind(list(slots.T), varied=False)[1], len(theta), rng)])

    def replicate(self, theta: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """A simulated outcome for every row of the table, for each row of parameter values."""
        response = self.response
        evaluate = self.evaluator(lambda theta: [xp.array(each) for each in response.statistics(*self.bind(theta))])
        statistics = [each.reshape(len(theta), -1) for each in evaluate(theta)]
        with at_level(self.level):
            return response.outcomes(response.draw(rng, (len(theta), len(response.observed)), *statistics))


def _window_order(column: str) -> tuple[int, bool]:
    return int(column.rpartition("_")[2]) if column[-1].isdigit() else 1, "_to" in column
