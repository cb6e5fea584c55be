"""Everything that a fit reports, as functions of u."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from infer.engine.program import Program
from infer.estimation.levels import GroupValue
from infer.problem.derived import derived_quantities
from infer.problem.problem import Problem, Theta
from infer.problem.slots import Slot
from likelihoods import math as xp
from likelihoods.interface import Derived
from likelihoods.math import Numeric

type Back = Callable[[np.ndarray], Numeric]  # a monotone map from an unbounded scale to the user's units
Kind = Literal["parameter", "nuisance", "derived", "combination"]


@dataclass(frozen=True)
class Quantity:
    """One reported number. `stride` is a moderate change on its unbounded scale, and `slot` is set for a parameter."""

    name: str
    kind: Kind
    back: Back
    unit: str = ""
    stride: float = 1.0
    slot: Slot | None = None
    is_group_value: bool = False


class Quantities:
    """The reported parameters, then what the model derives from them, then any groups' values and products of powers.

    `products` gives each product's name, and the power of each parameter in it.
    """

    def __init__(
        self,
        problem: Problem,
        products: Mapping[str, np.ndarray] | None = None,
        group_values: Sequence[GroupValue] = (),
    ) -> None:
        products = products or {}
        self.problem = problem
        self._derived, derived = problem.compiled_once("derived", lambda: _compile_derived(problem))
        self._powers = np.column_stack([np.zeros((len(problem.slots), 0)), *products.values()])
        self._group_weights = np.column_stack(
            [np.zeros((len(problem.slots), 0)), *(value.weights for value in group_values)]
        )
        effect_strides = np.sqrt(problem.coding.matrix**2 @ problem.strides**2)
        self.all = [
            Quantity(
                str(slot.name),
                "nuisance" if slot.role in ("noise", "nuisance") else "parameter",
                slot.link.value,
                slot.leaves[0].parameter.unit,
                effect_stride if slot.role == "effect" else slot.stride,
                slot,
            )
            for slot, effect_stride in zip(problem.slots, effect_strides, strict=True)
        ]
        self.all += [Quantity(name, "derived", quantity.back, quantity.unit) for name, quantity in derived.items()]
        for value in group_values:
            base = self.all[value.base]
            kind: Kind = "nuisance" if base.kind == "nuisance" else "derived"
            self.all.append(Quantity(value.name, kind, base.back, base.unit, base.stride, is_group_value=True))
        self.all += [Quantity(name, "combination", xp.exp) for name in products]

    @property
    def names(self) -> list[str]:
        return [quantity.name for quantity in self.all]

    def __call__(self, u: np.ndarray) -> np.ndarray:
        """Return every quantity on its unbounded scale, along the last axis."""
        u = u[..., : len(self.problem.slots)]
        with np.errstate(over="ignore", invalid="ignore"):  # far along a profile, a value may be beyond the floats
            reported = self.problem.coding.reported(u)
            derived = np.stack(self._derived(self.problem.theta_of(u)), axis=-1)[..., 1:]
            return np.concatenate([reported, derived, u @ self._group_weights, reported @ self._powers], axis=-1)

    def chosen(self, u: np.ndarray, which: np.ndarray) -> np.ndarray:
        """Return one quantity for each point, from u shaped (point, trial, slot). Only what is needed is computed."""
        values = np.empty(u.shape[:2])
        is_parameter = which < u.shape[-1]
        values[is_parameter] = np.einsum("pts,ps->pt", u[is_parameter], self.problem.coding.matrix[which[is_parameter]])
        others = np.flatnonzero(~is_parameter)
        if len(others):
            values[others] = self(u[others])[np.arange(len(others)), :, which[others]]
        return values


def _compile_derived(problem: Problem) -> tuple[Program, dict[str, Derived]]:
    derived: dict[str, Derived] = {}

    def values(theta: Theta) -> list[Numeric]:
        derived.update(derived_quantities(problem, theta))
        return [0.0, *(quantity.value for quantity in derived.values())]  # a program needs at least one output

    return problem.evaluator(values), derived
