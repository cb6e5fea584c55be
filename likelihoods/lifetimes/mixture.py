"""A population made of groups, each with its own lifetime."""

from collections.abc import Iterator

import numpy as np

from likelihoods import math as xp
from likelihoods._fields import Entry, Field, Parameter, Part
from likelihoods._model import Derived, Path, swappable
from likelihoods._prior import Prior
from likelihoods.errors import InputError
from likelihoods.kernels.laplace import Complex, Points, summed
from likelihoods.lifetimes.base import Lifetime
from likelihoods.lifetimes.curves import Curves
from likelihoods.lifetimes.phases import Phases
from likelihoods.math import Array, Numeric


class Mixture(Lifetime):
    """Each individual follows one of the parts. Weights that are left out share what remains, with a flat prior.

    >>> lk.Mixture(lk.Exponential(1), lk.Gamma(2, 0.3), weights=[0.3, None]).mean()
    """

    _words = "a mixture"
    parts = Part(Lifetime, about="the lifetime of each group").several()
    weights = Parameter(Prior("Beta", alpha=1, beta=1), domain="probability", about="fraction in each group").per(
        "parts"
    )
    # Independent exponentials, divided by their sum, are flat on the simplex and can be relabelled with their parts.
    _shares = Parameter(
        Prior("Exponential", lam=1), role="internal", about="relative size of each weight that is left out"
    ).per("parts")

    def _check(self) -> None:
        stated = sum(weight for weight in self.weights if isinstance(weight, float))
        if stated > 1 + 1e-9 or (all(isinstance(weight, float) for weight in self.weights) and stated < 1 - 1e-9):
            raise InputError(f"weights must add up to 1, not {stated:g}.")
        if not self._open and any(isinstance(weight, Prior) for weight in self.weights):
            raise InputError("leave one weight out (None), so that it can make the fitted ones add up to 1.")

    @property
    def _open(self) -> list[int]:
        return [n for n, weight in enumerate(self.weights) if weight is None]

    @property
    def _redundant(self) -> int:
        return int(len(self._open) > 1)

    def walk_entries(self) -> Iterator[tuple[Path, Field[Entry], Entry]]:
        for path, field, value in super().walk_entries():
            is_open = path[1] in self._open
            if path[0] == "parts" or (not is_open if path[0] == "weights" else is_open and len(self._open) > 1):
                yield path, field, value

    def all_weights(self) -> list[Numeric]:
        """The weight of each part, those that were left out included."""
        rest = 1 - xp.total([weight for weight in self.weights if weight is not None])
        shares = {n: self._shares[n] if len(self._open) > 1 else 1.0 for n in self._open}
        return [
            rest * shares[n] / xp.total(list(shares.values())) if n in shares else w for n, w in enumerate(self.weights)
        ]

    def _curves(self, t: Array) -> Curves:
        return mixed([part.curves_at(t) for part in self.parts], self.all_weights())

    def log_never(self) -> Numeric:
        each = zip(self.all_weights(), (part.log_never() for part in self.parts), strict=True)
        return xp.logaddexp(*(xp.log(weight) + never for weight, never in each))

    def _moments(self) -> tuple[Numeric, Numeric]:
        each = list(zip(self.all_weights(), (part.mean_and_variance() for part in self.parts), strict=True))
        mean = xp.total([weight * first for weight, (first, _) in each])
        return mean, xp.total([weight * (variance + (first - mean) ** 2) for weight, (first, variance) in each])

    def _draw(self, shape: tuple[int, ...], rng: np.random.Generator) -> Numeric:
        chance, chosen = rng.random(shape), np.zeros(shape)
        below: Numeric = 0.0
        for weight, part in zip(self.all_weights(), self.parts, strict=True):
            chosen, below = np.where(chance >= below, part.draw_times(shape, rng), chosen), below + weight
        return chosen

    def as_phases(self) -> Phases | None:
        each = [phases for part in self.parts if (phases := part.as_phases()) is not None]
        return Phases.side_by_side(each, self.all_weights()) if len(each) == len(self.parts) else None

    def survival_transform(self, points: Points, killing: Numeric) -> Complex:
        each = zip(self.parts, self.all_weights(), strict=True)
        return summed([part.survival_transform(points, killing) * weight for part, weight in each])

    def density_transform(self, points: Points, killing: Numeric) -> Complex:
        each = zip(self.parts, self.all_weights(), strict=True)
        return summed([part.density_transform(points, killing) * weight for part, weight in each])

    def _exchangeable(self) -> list[tuple[Path, ...]]:
        units = swappable("parts", self.parts) if len(self._open) == len(self.parts) > 1 else []
        return [(*unit, ("_shares", unit[0][1])) for unit in units]

    def _derived(self) -> dict[str, Derived]:
        weights = self.all_weights()
        return {
            f"weights[{n}]": Derived(xp.log(weights[n]) - xp.log1p(-weights[n]), xp.logistic)
            for n in self._open
            if xp.is_symbolic(weights[n])
        }


def mixed(each: list[Curves], weights: list[Numeric]) -> Curves:
    logs = [xp.log(weight) for weight in weights]
    weighted = [[log + tail for tail in curves.tails] for log, curves in zip(logs, each, strict=True)]
    return Curves.from_tails(*(xp.logaddexp(*tails) for tails in zip(*weighted, strict=True)))
