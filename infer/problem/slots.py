"""The scalars to be fitted: their names in results, their priors, and the real line each is mapped to."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from likelihoods import math as xp
from likelihoods.interface import Leaf, Path, Prior, path_text
from likelihoods.math import Array, Numeric


@dataclass(frozen=True)
class Link:
    """Maps the real line onto an interval: identity, exponential or logistic."""

    lower: float
    upper: float

    @property
    def is_log(self) -> bool:
        return (self.lower, self.upper) == (0, math.inf)

    def value(self, u: Numeric) -> Array:
        if math.isinf(self.lower):
            return xp.array(u) if math.isinf(self.upper) else self.upper - xp.exp(-u)
        if math.isinf(self.upper):
            return xp.exp(u) + self.lower
        return xp.logistic(u) * (self.upper - self.lower) + self.lower

    def free(self, value: Numeric) -> Array:
        if math.isinf(self.lower):
            return xp.array(value) if math.isinf(self.upper) else -xp.log(self.upper - value)
        return xp.log(value - self.lower) - (0.0 if math.isinf(self.upper) else xp.log(self.upper - value))

    def log_slope(self, u: Numeric) -> Array:
        u = xp.array(u)
        if math.isinf(self.lower):
            return 0.0 * u if math.isinf(self.upper) else -u
        return u if math.isinf(self.upper) else math.log(self.upper - self.lower) - xp.softplus(u) - xp.softplus(-u)


@dataclass(frozen=True)
class Name:
    """`variable[label]`: the ArviZ variable, and the position in it of a list's entry."""

    variable: str
    labels: tuple[str | int, ...] = ()

    def __str__(self) -> str:
        return self.variable + "".join(f"[{label}]" for label in self.labels)


@dataclass(frozen=True)
class Slot:
    name: Name
    prior: Prior
    leaves: tuple[Leaf, ...]  # several when parameters are tied

    @property
    def link(self) -> Link:
        return Link(*self.prior.support)

    @property
    def unit(self) -> str:
        return self.leaves[0].parameter.unit


@dataclass(frozen=True)
class Variable:
    """A scalar, or the fitted entries of a list, as both ArviZ and PyMC know it."""

    name: str
    members: list[int]  # its slots
    labels: list[str | int] | None  # of its entries, if it is a list

    @property
    def dimension(self) -> str:
        return f"{self.name}_index"


def variables_of(slots: Sequence[Slot]) -> list[Variable]:
    members: dict[str, list[int]] = {}
    for n, slot in enumerate(slots):
        members.setdefault(slot.name.variable, []).append(n)
    found = []
    for name, own in members.items():
        places = [slots[n].name.labels for n in own]
        labels = [each[0] if len(each) == 1 else ",".join(map(str, each)) for each in places]
        safe = name.replace("/", "÷") + "_" * (name in ("chain", "draw", "row"))  # a group of netCDF, or a dimension
        found.append(Variable(safe, own, None if places == [()] else labels))
    return found


def names_of(paths: Iterable[Path], labels: Mapping[Path, str] | None = None) -> dict[Path, Name]:
    """Each parameter keeps its argument's name, with as much of its path in front as it takes to be unique."""

    def split(path: Path) -> tuple[Path, Path]:
        last = max(n for n, step in enumerate(path) if isinstance(step, str))
        return path[: last + 1], path[last + 1 :]

    def tails(stem: Path) -> list[str]:
        return [path_text(stem[n:]) for n in reversed(range(len(stem))) if isinstance(stem[n], str)]

    parts = {path: split(path) for path in paths}
    stems = {stem: tails(stem) for stem, _ in parts.values()}
    shortest = {
        stem: next((name for name in own if sum(name in each for each in stems.values()) == 1), own[-1])
        for stem, own in stems.items()
    }
    labels = labels or {}
    return {
        path: Name(shortest[stem], (labels[path],) if path in labels else index)
        for path, (stem, index) in parts.items()
    }


def prior_draws(prior: Prior, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """Independent draws from a prior."""
    import pymc as pm
    from pytensor.compile.mode import Mode

    return np.asarray(pm.draw(prior.to_pymc(size=shape), random_seed=rng, mode=Mode("py", None)))


def reference_draws(prior: Prior) -> np.ndarray:
    """A fixed sample of the prior on the real line, for starting points and for judging what the data added."""
    return _reference_draws(prior.key)


@lru_cache(maxsize=512)
def _reference_draws(key: tuple[str | None, tuple[tuple[str, float], ...]]) -> np.ndarray:
    prior = Prior(key[0], **dict(key[1]))
    free = Link(*prior.support).free(prior_draws(prior, (4000,), np.random.default_rng(0)))
    return np.asarray(free[np.isfinite(free)])  # a very diffuse prior has draws that round to its limits
