"""The scalars to be fitted: their names in results, their priors, and the real line that each is mapped to."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from likelihoods import math as xp
from likelihoods.interface import DOMAINS, Leaf, Parameter, Path, Prior, Role, path_text
from likelihoods.math import Array, Numeric

_REFERENCE_DRAWS = 4000  # enough to give a prior's variance to about 2%
_DIMENSIONS = ("chain", "draw", "row")  # of a fit's DataTree, which a variable may not be called


@dataclass(frozen=True)
class Link:
    """Maps the real line onto an interval: by the exponential, the logistic function, or multiplying by `scale`."""

    lower: float
    upper: float
    scale: float = 1.0  # used only when there are no limits

    @classmethod
    def of(cls, parameter: Parameter) -> "Link":
        """Return the link onto all the values that a parameter can take. Its effects add up on this scale."""
        return cls(*DOMAINS[parameter.domain][:2])

    @property
    def is_log(self) -> bool:
        return (self.lower, self.upper) == (0, math.inf)

    @property
    def is_linear(self) -> bool:
        return math.isinf(self.lower) and math.isinf(self.upper)

    def value(self, u: Numeric) -> Array:
        """Return the value in the interval for a point of the real line."""
        if self.is_linear:
            return xp.array(u) if self.scale == 1 else xp.array(u) * self.scale
        if math.isinf(self.lower):
            return self.upper - xp.exp(-u)
        if math.isinf(self.upper):
            return xp.exp(u) + self.lower
        return xp.logistic(u) * (self.upper - self.lower) + self.lower

    def free(self, value: Numeric) -> Array:
        """Return the point of the real line for a value in the interval."""
        if self.is_linear:
            return xp.array(value) if self.scale == 1 else xp.array(value) / self.scale
        if math.isinf(self.lower):
            return -xp.log(self.upper - value)
        if math.isinf(self.upper):
            return xp.log(value - self.lower)
        return xp.log(value - self.lower) - xp.log(self.upper - value)

    def log_slope(self, u: Numeric) -> Array:
        """Return the log of the derivative of `value`."""
        u = xp.array(u)
        if self.is_linear:
            return 0.0 * u + math.log(self.scale)
        if math.isinf(self.lower):
            return -u
        if math.isinf(self.upper):
            return u
        return math.log(self.upper - self.lower) - xp.softplus(u) - xp.softplus(-u)


@dataclass(frozen=True)
class Name:
    """`variable[label]`: the ArviZ variable, and the position in it of a list's entry."""

    variable: str
    labels: tuple[str | int, ...] = ()

    def __str__(self) -> str:
        return self.variable + "".join(f"[{label}]" for label in self.labels)


@dataclass(frozen=True)
class Slot:
    """One fitted scalar. It fills several `leaves` of the model when parameters are tied.

    `default_prior` is the prior that it would have if the user had stated none.
    """

    name: Name
    prior: Prior
    default_prior: Prior
    leaves: tuple[Leaf, ...]
    link: Link

    @property
    def role(self) -> Role:
        return self.leaves[0].parameter.role

    @cached_property
    def prior_sample(self) -> np.ndarray:
        """A fixed sample of the prior on the real line, for judging what the data added."""
        return reference_draws(self.prior) / self.link.scale

    @cached_property
    def prior_precision(self) -> float:
        return float(1 / self.prior_sample.var())

    @cached_property
    def starting_sample(self) -> np.ndarray:
        """Values on the real line from which a search may start. As a rule they are the prior sample.

        A user's prior for an effect may be far too wide for the units of its covariate. The default then stands in.
        """
        if self.role == "effect" and self.link.is_linear:
            moderate = reference_draws(self.default_prior) / self.link.scale
            if self.prior_sample.min() < moderate.min() and moderate.max() < self.prior_sample.max():
                return moderate
        return self.prior_sample

    @cached_property
    def prior_median(self) -> float:
        """The middle of the starting sample."""
        return float(np.median(self.starting_sample))

    @cached_property
    def stride(self) -> float:
        """A moderate change on the real line, however tight the prior: a factor of e for a positive parameter.

        A parameter with no limits has units, so its stride is about half a standard deviation of its prior.
        """
        if not self.link.is_linear:
            return 1.0
        # The user's prior for an effect may be far too wide for the units of its covariate.
        priors = [self.default_prior] if self.role == "effect" else [self.default_prior, self.prior]
        widths = [np.ptp(np.quantile(reference_draws(prior), [0.3, 0.7])) for prior in priors]
        return float(max(widths)) / 2 / self.link.scale


@dataclass(frozen=True)
class Variable:
    """A scalar, or the fitted entries of a list, as both ArviZ and PyMC know it.

    `members` are its positions in a vector of values, and `labels` the names of its entries if it is a list.
    """

    name: str
    members: list[int]
    labels: list[str | int] | None

    @property
    def dimension(self) -> str:
        return f"{self.name}_index"


def storable(name: str) -> str:
    """Return a name that netCDF will not take for a group or for one of our dimensions."""
    return f"{name}_" if name in _DIMENSIONS else name.replace("/", "÷")


def variables_of(slots: Sequence[Slot]) -> list[Variable]:
    """Gather the slots that are entries of one list."""
    members: dict[str, list[int]] = {}
    for index, slot in enumerate(slots):
        members.setdefault(slot.name.variable, []).append(index)
    variables = []
    for name, indices in members.items():
        places = [slots[index].name.labels for index in indices]
        labels = [place[0] if len(place) == 1 else ",".join(map(str, place)) for place in places]
        variables.append(Variable(storable(name), indices, None if places == [()] else labels))
    return variables


def names_of(paths: Iterable[Path], labels: Mapping[Path, str] | None = None) -> dict[Path, Name]:
    """Name each parameter by its argument, with as much of its path in front as it takes to be unique.

    `labels` replace the positions of some entries of lists.
    """
    labels = labels or {}
    stems = {path: _stem(path) for path in paths}
    candidates = {stem: _endings(stem) for stem in stems.values()}

    def shortest(stem: Path) -> str:
        unique = (name for name in candidates[stem] if sum(name in others for others in candidates.values()) == 1)
        return next(unique, candidates[stem][-1])

    variables = {stem: shortest(stem) for stem in candidates}
    return {
        path: Name(variables[stem], (labels[path],) if path in labels else path[len(stem) :])
        for path, stem in stems.items()
    }


def _stem(path: Path) -> Path:
    """Return a path without the positions in lists that end it."""
    last_name = max(index for index, step in enumerate(path) if isinstance(step, str))
    return path[: last_name + 1]


def _endings(stem: Path) -> list[str]:
    """Return the ways to name a path by its last steps, the shortest first."""
    return [path_text(stem[start:]) for start in reversed(range(len(stem))) if isinstance(stem[start], str)]


def prior_draws(prior: Prior, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """Return independent draws from a prior."""
    import pymc as pm
    from pytensor.compile.mode import Mode

    return np.asarray(pm.draw(prior.to_pymc(size=shape), random_seed=rng, mode=Mode("py", None)))


def reference_draws(prior: Prior) -> np.ndarray:
    """Return a fixed sample of a prior, mapped to the real line."""
    return _reference_draws(prior.key)


@lru_cache(maxsize=512)
def _reference_draws(key: tuple[str | None, tuple[tuple[str, float], ...]]) -> np.ndarray:
    prior = Prior(key[0], **dict(key[1]))
    free = Link(*prior.support).free(prior_draws(prior, (_REFERENCE_DRAWS,), np.random.default_rng(0)))
    return np.asarray(free[np.isfinite(free)])  # a very diffuse prior has draws that round to its limits
