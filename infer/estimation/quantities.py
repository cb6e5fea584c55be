"""Everything that a fit reports, as functions of the slots on the real line."""

from dataclasses import dataclass

import numpy as np

from infer.estimation.uncertainty import Back
from infer.problem.problem import Problem, Theta
from likelihoods import math as xp
from likelihoods.interface import Derived
from likelihoods.math import Numeric


@dataclass(frozen=True)
class Quantity:
    name: str
    role: str  # parameter, nuisance, derived or combination
    back: Back  # from its unbounded scale to the user's units
    unit: str = ""
    prior: str | None = None
    stride: float = 1.0  # a moderate change on that scale


class Quantities:
    """The slots, then what the model derives from them, then any products of their powers."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        extra: dict[str, Derived] = {}

        def derived(theta: Theta) -> list[Numeric]:
            extra.update(problem.derived(theta))
            return [0.0, *(each.value for each in extra.values())]

        self._derived = problem.evaluator(derived)
        self.all = []
        for slot, stride in zip(problem.slots, problem.strides, strict=True):
            role = "nuisance" if slot.name.variable in problem.response.nuisances else "parameter"
            self.all.append(Quantity(str(slot.name), role, slot.link.value, slot.unit, str(slot.prior), stride))
        self.all += [Quantity(name, "derived", each.back, each.unit) for name, each in extra.items()]
        self._exponents = np.zeros((len(problem.slots), 0))

    def add_products(self, exponents: dict[str, np.ndarray]) -> None:
        self._exponents = np.column_stack([self._exponents, *exponents.values()])
        self.all += [Quantity(name, "combination", xp.exp) for name in exponents]

    def __call__(self, u: np.ndarray) -> np.ndarray:
        """Every quantity on its unbounded scale, along the last axis."""
        u = u[..., : len(self.problem.slots)]
        with np.errstate(over="ignore", invalid="ignore"):  # far along a profile, a value may be beyond the floats
            derived = np.stack(self._derived(self.problem.theta_of(u)), axis=-1)[..., 1:]
            return np.concatenate([u, derived, u @ self._exponents], axis=-1)

    def chosen(self, u: np.ndarray, which: np.ndarray) -> np.ndarray:
        """From u shaped (point, trial, slot), one quantity for each point."""
        found, slot = np.empty(u.shape[:2]), which < u.shape[-1]
        found[slot] = u[np.flatnonzero(slot), :, which[slot]]
        if not slot.all():
            found[~slot] = self(u[~slot])[np.arange(np.sum(~slot)), :, which[~slot]]
        return found
