"""A parameter that depends on columns of the table: link(value) = link(base) + the sum of its terms."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import pandas as pd

from infer.problem.scaling import ScaledQuantity
from infer.problem.slots import Link
from infer.responses.likelihood import DECLARED
from infer.support.messages import InputError, listed
from infer.terms import formula as formulas
from infer.terms.base import Declaration, Term, Values
from infer.terms.fixed import Coding, FixedTerm
from infer.terms.formula import FormulaError, PooledPart, Regressors
from infer.terms.pooled import Grouping, PooledTerm, Slope
from likelihoods import math as xp
from likelihoods.interface import Leaf, Path, Prior
from likelihoods.math import Array, Numeric

# The prior sd of an effect on the log or logit scale: a fiftyfold difference between two levels is just within it.
_EFFECT_WIDTH = 2.0
_SCALES = {"real": "additive", "probability": "on the logit scale"}

type Groupings = dict[frozenset[str], Grouping]  # by their columns


@dataclass(frozen=True, eq=False)
class Variation:
    """One formula of `vary`, with the parameters that it applies to and the terms that it stands for.

    A parameter in `centred` is fitted as its average over the levels, so that its default prior does not depend on
    which level comes first. Any other is fitted as it is reported, at the reference level.
    If the formula is for a `quantity` that is not a parameter, its one leaf is the factor on that quantity.
    """

    name: str
    formula: str
    leaves: tuple[Leaf, ...]
    fixed: FixedTerm | None
    pooled: tuple[PooledTerm, ...]
    centred: frozenset[Path]
    notices: tuple[str, ...]
    quantity: ScaledQuantity | None = None

    @property
    def moved(self) -> list[Path]:
        """The parameters whose values the formula changes."""
        return self.quantity.moved(self.leaves[0].owner) if self.quantity else [leaf.path for leaf in self.leaves]

    @property
    def terms(self) -> list[Term]:
        fixed: list[Term] = [self.fixed] if self.fixed else []
        return [*fixed, *self.pooled]

    @property
    def columns(self) -> list[str]:
        """The columns of the table that the formula reads."""
        return list(dict.fromkeys(column for term in self.terms for column in term.columns))

    @property
    def regressors(self) -> list[Regressors]:
        """The formulas of the fixed part and of any pooled slopes."""
        slopes = [term.slope.regressors for term in self.pooled if term.slope]
        return [self.fixed.regressors, *slopes] if self.fixed else slopes

    def fixed_declarations(self) -> list[Declaration]:
        return self.fixed.declarations() if self.fixed else []

    def shift(self, values: Values, frame: pd.DataFrame | None) -> Numeric:
        """Return the sum of the terms in each row of the frame, or of the data."""
        with explained(self.name, self.formula):
            return xp.total([term.shift(values, frame) for term in self.terms])

    def reference_shift(self, values: Values) -> Numeric:
        """Return the sum of the terms where the parameter is reported: at the reference level, in a typical group."""
        return self.fixed.reference_shift(values) if self.fixed else 0.0

    def shifted(self, leaf: Leaf, base: Numeric, shift: Numeric, values: Values) -> Array:
        """Return a parameter's value, from its fitted or fixed value and the sum of the terms."""
        if leaf.path not in self.centred:
            shift = shift - self.reference_shift(values)
        return on_link_scale(leaf, base, shift)

    def notice(self) -> str:
        """Return what the reported parameter and its effects mean."""
        scale = _SCALES.get(self.leaves[0].parameter.domain, "on the log scale")
        places = self._reference_in_words()
        if self.quantity:
            places += dict.fromkeys(f"a typical {term.grouping.name}" for term in self.pooled)
            return f"Effects on {self.name} are on the log scale. The model's values are those at {listed(places)}."
        if not self.pooled:
            return f"{self.name} is its value at {listed(places)}; {self.name}_effect is {scale}."
        groups = listed(dict.fromkeys(term.grouping.name for term in self.pooled))
        where = f" at {listed(places)}" if places else ""
        return f"{self.name} is that of a typical {groups}{where}; its effects and {self.name}_spread are {scale}."

    def _reference_in_words(self) -> list[str]:
        if not self.fixed:
            return []
        pairs = zip(self.fixed.labels, self.fixed.reported_at, strict=True)
        places = [f"{label} = {mean:.5g}" for label, mean in pairs if mean]
        if not self.fixed.reported_at.all():
            places.append("the level of each factor that has no effect listed")
        return places


def on_link_scale(leaf: Leaf, base: Numeric, shift: Numeric) -> Array:
    """Return a parameter's value after adding a shift to its log, its logit or itself, as suits its domain."""
    link = Link.of(leaf.parameter)
    return link.value(link.free(base) + shift)


def declared_values(by_path: Mapping[Path, Numeric]) -> Values:
    """Pick out the parameters that are not the model's. A list's entries have a position at the end of their path."""
    values = Values()
    for path, value in by_path.items():
        if path[0] == DECLARED and len(path) == 2:
            values.single[str(path[1])] = value
        elif path[0] == DECLARED:
            values.lists.setdefault(str(path[1]), []).append(value)
    return values


@contextmanager
def explained(name: str, formula: str) -> Iterator[None]:
    """Put the parameter and its formula in front of any error that is found in the formula."""
    try:
        yield
    except FormulaError as error:
        raise InputError(f"Cannot vary {name} by {formula!r}: {error}") from None


def variation_of(
    name: str,
    formula: str,
    leaves: Sequence[Leaf],
    frame: pd.DataFrame,
    default_priors: Sequence[Prior],
    coding: Coding,
    groupings: Groupings,
    quantity: ScaledQuantity | None,
) -> Variation:
    """Turn a formula into terms.

    `default_priors` are those of the leaves. `coding` is that of the fixed effects (see terms/fixed.py).
    `groupings` holds those of earlier formulas, so that their effects can be correlated, and gains this one's.
    """
    width = leaves[0].parameter.effect_sd or _EFFECT_WIDTH
    if leaves[0].parameter.domain == "real":  # it has units, and its own prior knows them
        width = dict(default_priors[0].arguments).get("sigma", _EFFECT_WIDTH)
    with explained(name, formula):
        if any(leaf.value == 0 and leaf.parameter.domain != "real" for leaf in leaves):
            raise FormulaError(f"it is fixed at zero. Free it with a Prior, or --prior {name}=default.")
        fixed_part, pooled_parts = formulas.split(formula, frame)
        regressors = Regressors(fixed_part, frame)
        if not regressors.has_intercept:
            raise FormulaError(f"keep the intercept, which is {name} itself.")
        fixed = None
        if regressors.columns or not pooled_parts:
            fixed = FixedTerm(f"{name}_effect", regressors, frame, width, coding)
        effects, notices = _pooled_effects(pooled_parts, frame, groupings)
    pooled = tuple(
        PooledTerm(name, grouping, slope, frame, width, index if len(effects) > 1 else None)
        for index, (grouping, slope) in enumerate(effects)
    )
    centred = frozenset(
        leaf.path for leaf, prior in zip(leaves, default_priors, strict=True) if _can_centre(leaf, prior)
    )
    if fixed and fixed.regressors.factors and not quantity and any(is_stated(leaf.value) for leaf in leaves):
        notices.append(f"The value or prior that you gave for {name} applies to the reference level of each factor.")
    return Variation(name, formula, tuple(leaves), fixed, pooled, centred, tuple(notices), quantity)


def is_stated(value: object) -> bool:
    """Return whether the user gave a number or a prior, and did not leave the default."""
    if isinstance(value, list | tuple | np.ndarray):
        return any(map(is_stated, value))
    return value is not None and not (isinstance(value, Prior) and value.family is None)


def _can_centre(leaf: Leaf, default_prior: Prior) -> bool:
    """Return whether a parameter has its default prior, and that allows every value which its effects can give it."""
    return not is_stated(leaf.value) and Link(*default_prior.support) == Link.of(leaf.parameter)


def _pooled_effects(
    parts: Sequence[PooledPart], frame: pd.DataFrame, groupings: Groupings
) -> tuple[list[tuple[Grouping, Slope | None]], list[str]]:
    """Return the grouping and any slope of each pooled term, without repeats, and notices of how they were read."""
    effects: dict[tuple[Grouping, str], Slope | None] = {}
    notices = []

    def grouping_by(columns: tuple[str, ...]) -> Grouping:
        if frozenset(columns) not in groupings:
            groupings[frozenset(columns)] = _new_grouping(columns, frame, groupings)
        return groupings[frozenset(columns)]

    for part in parts:
        grouping = grouping_by(part.grouping)
        regressors = Regressors(part.expression, frame)
        if regressors.has_intercept:
            effects[grouping, ""] = None
        elif regressors.factors or not regressors.labels:
            raise FormulaError(f"give the groups an intercept, as in (1 | {grouping.name}) or (x | {grouping.name}).")
        for block in regressors.blocks:
            if len(block.indices) > 1 and block.variables <= set(regressors.factors):
                # Slopes against a reference level would depend on which level that is (Scandola and Tidoni 2024).
                cells = grouping_by(tuple(dict.fromkeys([*part.grouping, *sorted(block.variables)])))
                effects[cells, ""] = None
                notices.append(
                    f"{listed(sorted(block.variables))} has more than two levels, so each gets an effect in each "
                    f"{grouping.name}, with one spread for all: (1 | {cells.name})."
                )
                continue
            for index in block.indices:
                slope = _checked_slope(regressors, index, grouping)
                effects[grouping, slope.label] = slope
                notices.append(f"The slopes of {slope.label} by {grouping.name} turn about {slope.centre:.5g}.")
    return [(grouping, slope) for (grouping, _), slope in effects.items()], notices


def _new_grouping(columns: tuple[str, ...], frame: pd.DataFrame, others: Groupings) -> Grouping:
    grouping = Grouping(columns, frame)
    for other in others.values():
        if grouping.count == other.count and grouping.is_within(other):
            raise FormulaError(
                f"{grouping.name} and {other.name} make the same groups, so their spreads cannot be told apart. Use one of them."
            )
    return grouping


def _checked_slope(regressors: Regressors, index: int, grouping: Grouping) -> Slope:
    if pd.Series(regressors.values[:, index]).groupby(grouping.rows).nunique().max() < 2:
        raise FormulaError(
            f"{regressors.labels[index]} is constant within every {grouping.name}, so no group has a slope. "
            f"Give it as a fixed term, beside (1 | {grouping.name})."
        )
    return Slope(regressors, index)
