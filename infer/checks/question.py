"""What a contrast asks: which groups are compared, within which others, and with what held fixed.

A *cell* is one combination of the levels that are compared and of the factors that interact with them. Each row of a
contrast's table is a difference between cells, and the hypothesis of no difference is a linear constraint on the effects.
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from infer.estimation.refitting import Constraint
from infer.problem.conditions import (
    Setting,
    filled_alike,
    grouping_columns,
    is_factor,
    level_named,
    one_curve_error,
    typed,
)
from infer.problem.histories import age_columns, exposed_rows
from infer.problem.problem import Problem
from infer.problem.variation import Variation
from infer.responses.likelihood import DECLARED
from infer.support.messages import InputError, listed, unknown
from infer.terms.base import is_numeric, levels_of
from likelihoods.interface import Path

MOST_LEVELS = 50
MOST_CELLS = 200  # more would make a table that nobody could read
_NO_SPREAD = 1e-8  # stands for a spread of zero between groups, which has no log
_RANK_TOLERANCE = 1e-6  # relative to the largest singular value; a large shift of a covariate leaves rounding below it


@dataclass(frozen=True)
class Question:
    """`by` holds one column, or two whose interaction is asked about, and `levels` their values with the reference first.

    `within` holds the levels of each other factor that the comparison is repeated for. `given` is what the user held
    fixed, and `held` adds the usual value of every remaining covariate.
    """

    by: tuple[str, ...]
    levels: tuple[list[Hashable], ...]
    within: dict[str, list[Hashable]]
    given: Setting
    held: Setting

    @property
    def name(self) -> str:
        return ":".join(self.by)

    @property
    def cells(self) -> list[Setting]:
        """Each cell's levels. Those of `by` change fastest."""
        columns = [*self.within, *self.by]
        return [dict(zip(columns, values, strict=True)) for values in product(*self.within.values(), *self.levels)]

    @property
    def differences(self) -> np.ndarray:
        """The weight of each cell in each row: a level against the reference, or for an interaction a difference of those."""
        matrix: np.ndarray = np.eye(int(np.prod([len(levels) for levels in self.within.values()])))
        for levels in self.levels:
            matrix = np.kron(matrix, np.eye(len(levels))[1:] - np.eye(len(levels))[:1])
        return matrix

    @property
    def rows(self) -> list[Setting]:
        """The levels that each row of `differences` is about."""
        references = dict(zip(self.by, (levels[0] for levels in self.levels), strict=True))
        return [cell for cell in self.cells if all(cell[column] != level for column, level in references.items())]

    def variations(self, problem: Problem) -> list[Variation]:
        """Return the formulas whose parameters can differ between the cells."""
        return [variation for variation in problem.variations if set(self.by) <= set(variation.columns)]

    def is_about_spread(self, problem: Problem) -> bool:
        """Return whether the groups that are compared are pooled ones."""
        return bool(set(self.by) & set(grouping_columns(problem)))


def question_of(problem: Problem, by: str, reference: Hashable | None, at: Mapping[str, Hashable]) -> Question:
    """Return the question, or raise an InputError if the fit cannot answer it."""
    columns = (by,) if by in problem.frame else tuple(name.strip() for name in by.split(":"))
    if len(set(columns)) != len(columns) or len(columns) > 2:
        raise InputError(f"Contrast one column, or the interaction of two as in A:B; not {by}.")
    references: list[Hashable | None] = [reference, None]
    if len(columns) == 2 and isinstance(reference, str) and ":" in reference:
        references = [*reference.split(":", 1)]
    levels = tuple(_levels(problem, column, first) for column, first in zip(columns, references, strict=False))
    partners = _interacting_with(problem, columns)
    if partners is None:
        raise InputError(
            f"This fit has no interaction of {listed(columns)}. Fit again with --vary 'NAME={'*'.join(columns)}' (vary= in Python)."
        )
    for name in set(at) & set(columns):
        raise InputError(
            f"{name} is what is contrasted, so it cannot also be held fixed. Choose its reference level instead."
        )
    for name in at:
        if name not in problem.covariates:
            raise unknown("argument or covariate", name, problem.covariates)
    given = {name: typed(problem, name, value) for name, value in at.items()}
    setting = filled_alike(problem, [{columns[0]: level, **given} for level in levels[0]])[0]
    within = {
        name: _sorted_levels(problem.frame[name])
        for name in partners
        if name not in at and (is_factor(problem, name) or problem.frame[name].nunique() == 2)
    }
    held = {name: value for name, value in setting.items() if name not in (*columns, *within)}
    cell_count = np.prod([float(len(values)) for values in (*levels, *within.values())])
    if cell_count > MOST_CELLS:
        raise InputError(
            f"That is {cell_count:,.0f} combinations of levels, and the limit is {MOST_CELLS}. Hold some fixed with --at."
        )
    return Question(columns, levels, within, given, held)


def _sorted_levels(values: pd.Series) -> list[Hashable]:
    return list(np.unique(values).tolist()) if is_numeric(values) else levels_of(values)


def _levels(problem: Problem, column: str, reference: Hashable | None) -> list[Hashable]:
    if column not in problem.covariates:
        raise one_curve_error(problem, column)
    rows = exposed_rows(problem.frame) if column in age_columns(problem.frame) else problem.frame
    levels = _sorted_levels(rows[column])
    if len(levels) == 1 and column in problem.inputs.values():
        raise InputError(
            f"The data have only one {column} to contrast. Compare chosen values with `multihit ratio` (ratio in Python)."
        )
    if len(levels) > MOST_LEVELS:
        raise InputError(
            f"{column} has {len(levels):,} values, and the limit is {MOST_LEVELS}. Use groups(), or compare chosen "
            "values with `multihit ratio` (ratio in Python)."
        )
    first = levels[0] if reference is None else level_named(problem, column, reference)
    return [first, *(level for level in levels if level != first)]


def _interacting_with(problem: Problem, columns: tuple[str, ...]) -> list[str] | None:
    """Return the other columns of the fixed terms that hold all of these, or None if two columns share no such term."""
    blocks = [
        block for variation in problem.variations if variation.fixed for block in variation.fixed.regressors.blocks
    ]
    sharing = [block.variables for block in blocks if block.variables >= set(columns)]
    if len(columns) > 1 and not sharing:
        return None
    return [
        name for name in problem.covariates if name not in columns and any(name in variables for variables in sharing)
    ]


def tested_variations(problem: Problem, question: Question) -> list[Variation]:
    """Return the formulas whose fixed effects are tested. A difference in plating alone is no difference in response."""
    variations = [variation for variation in question.variations(problem) if variation.fixed]
    of_response = [variation for variation in variations if variation.leaves[0].parameter.role != "normalisation"]
    return of_response or variations


def design_differences(problem: Problem, question: Question, variation: Variation) -> np.ndarray:
    """Return the differences between the cells' designs that are zero under the hypothesis, as an orthonormal basis.

    A covariate that the user did not hold fixed takes each of its values in the data, so its interactions are tested too.
    """
    assert variation.fixed is not None
    columns = list(variation.fixed.columns)
    others = [
        name for name in _interacting_with(problem, question.by) or [] if name in columns and name not in question.given
    ]
    rows = problem.frame[columns].drop_duplicates(others) if others else problem.frame[columns].iloc[:1]
    rows = rows.assign(**question.given)
    plain = Question(question.by, question.levels, {}, {}, {})
    designs = np.array([variation.fixed.design(rows.assign(**cell)).matrix for cell in plain.cells])
    differences = np.tensordot(plain.differences, designs, axes=1).reshape(-1, designs.shape[-1])
    _, strengths, directions = np.linalg.svd(differences * variation.fixed.prior_sds, full_matrices=False)
    kept = directions[strengths > _RANK_TOLERANCE * max(strengths[0], 1.0)] / variation.fixed.prior_sds
    return np.linalg.qr(kept.T)[0].T


def no_difference(problem: Problem, question: Question) -> Constraint | None:
    """Return the hypothesis that the cells do not differ, or None if no fitted parameter could make them."""
    equations = []  # each is the weights of the slots' u, and then the value of their sum
    for variation in tested_variations(problem, question):
        assert variation.fixed is not None
        leaves = [leaf for leaf in problem.leaves if leaf.path[:2] == (DECLARED, variation.fixed.name)]
        for weights in design_differences(problem, question, variation):
            equation = np.zeros(len(problem.slots) + 1)
            for leaf, weight in zip(leaves, weights, strict=True):
                if isinstance(leaf.value, float):
                    equation[-1] -= weight * leaf.value
                else:
                    index = problem.slot_of[leaf.path]
                    equation[index] += weight * problem.slots[index].link.scale
            length = np.linalg.norm(equation[:-1])
            if length:
                equations.append(equation / length)
    if question.is_about_spread(problem):
        equations += _without_spread(problem, question)
    if not equations:
        return None
    system = np.array(equations)
    mixes, strengths, rows = np.linalg.svd(system[:, :-1], full_matrices=False)
    is_real = strengths > _RANK_TOLERANCE
    return Constraint(rows[is_real], mixes.T[is_real] @ system[:, -1] / strengths[is_real])


def _without_spread(problem: Problem, question: Question) -> list[np.ndarray]:
    """Return an equation that sets each spread and correlation of the compared groups to zero."""
    zeros: dict[Path, float] = {}
    for pool in problem.pools:
        if set(question.by) <= set(pool.grouping.columns):
            zeros |= {
                (DECLARED, "correlation", pool.first_correlation + index): 0.0 for index in range(len(pool.pairs))
            }
            for term in pool.terms:
                position = () if term.spread_index is None else (term.spread_index,)
                zeros[DECLARED, term.spread_name, *position] = _NO_SPREAD * term.unit
    equations = []
    for path in filter(problem.slot_of.__contains__, zeros):
        index = problem.slot_of[path]
        link = problem.slots[index].link
        if link.lower < zeros[path] < link.upper:
            equations.append(np.append(np.eye(len(problem.slots))[index], link.free(zeros[path])))
    return equations
