"""The value of a varied parameter in each group, as a linear function of u.

A parameter that varies by a factor is reported at the reference level, with an effect for every other level. When one
group's value is zero those numbers say little: on the log scale its effect is minus infinity, or, if it is the reference,
all the other effects are infinite. Each group's own value is still an ordinary estimate with ordinary limits, and it does
not depend on which group comes first.
"""

from dataclasses import dataclass

import numpy as np

from infer.problem.problem import Problem
from infer.problem.slots import Link
from infer.problem.variation import Variation
from infer.responses.likelihood import DECLARED
from infer.terms.base import level_text
from infer.terms.formula import FormulaError

_MOST_GROUPS = 200  # Several crossed factors can make more groups than anyone would read. The value is a judgement.


@dataclass(frozen=True)
class GroupValue:
    """One parameter in one group. On the real line it is `weights @ u`, and `base` is the parameter's slot."""

    name: str
    base: int
    weights: np.ndarray


@dataclass(frozen=True)
class ByGroup:
    """The values of one parameter in all the groups, which say the same as the reported parameters in `slots`."""

    slots: list[int]
    values: list[GroupValue]


def by_group(problem: Problem) -> list[ByGroup]:
    """Return the groups' values of each fitted parameter that varies by factors, or by columns with only two values."""

    def build() -> list[ByGroup]:
        return [values for variation in problem.variations for values in _of_variation(problem, variation)]

    return problem.compiled_once("values by group", build)


def _of_variation(problem: Problem, variation: Variation) -> list[ByGroup]:
    """Return the groups' values of each parameter of one formula. Other numbers in the formula are held at their means."""
    fixed = variation.fixed
    if fixed is None:
        return []
    paths = [(DECLARED, fixed.name, index) for index in range(len(fixed.labels))]
    if not all(path in problem.slot_of and problem.slots[problem.slot_of[path]].link.is_linear for path in paths):
        return []
    effects = [problem.slot_of[path] for path in paths]
    frame = fixed.frame[list(fixed.columns)]
    grouping = [name for name in frame if name in fixed.regressors.factors or frame[name].nunique() == 2]
    if not grouping:
        return []
    groups = frame[grouping].drop_duplicates()
    if len(groups) > _MOST_GROUPS:
        return []
    means = {name: frame[name].mean() for name in fixed.columns if name not in grouping}
    held = [f"{name}={mean:.5g}" for name, mean in means.items()]
    labels = [
        ", ".join([*(f"{name}={level_text(level)}" for name, level in group.items()), *held])
        for group in groups.to_dict("records")
    ]
    try:
        design = fixed.regressors.at(groups.assign(**means))
    except FormulaError:  # A term such as 1/x may have no value at the mean.
        return []

    to_reported = problem.coding.matrix
    effects_in_units = problem.link_scales[effects, None] * to_reported[effects]
    shifts = (design - fixed.reported_at) @ effects_in_units
    between_groups = [
        effects[index]
        for block in fixed.regressors.blocks
        if block.variables <= set(grouping)
        for index in block.indices
    ]
    parameters = {}
    for leaf in variation.leaves:
        base = problem.slot_of.get(leaf.path)
        if base is None or problem.slots[base].link != Link.of(leaf.parameter):
            continue  # Its value is fixed, or its prior has other limits, so the effects do not add to its u.
        values = [
            GroupValue(f"{problem.slots[base].name}[{label}]", base, to_reported[base] + shift)
            for label, shift in zip(labels, shifts, strict=True)
        ]
        parameters[base] = ByGroup([base, *between_groups], values)
    return list(parameters.values())
