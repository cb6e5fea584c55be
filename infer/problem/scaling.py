"""Quantities that are not parameters, but that `vary` may name, such as a clone's net growth.

The model says how to multiply each by a factor (see `Model._scalings`). That factor is treated as a parameter which is
fixed at 1 at the reference level, so its formula, effects and pooled groups are those of any other parameter.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from likelihoods.interface import Leaf, Model, Parameter, Path, log_normal, path_text
from likelihoods.math import Numeric

_FACTOR = Parameter(log_normal(1, 1))  # it is never fitted, so its prior is not used
_STAND_IN = np.array(0.25)  # a value that nearly every parameter can take


@dataclass(frozen=True)
class ScaledQuantity:
    """The quantity called `name` in the part of the model at `prefix`."""

    prefix: Path
    name: str

    def factor(self, model: Model) -> Leaf:
        """Return the leaf that stands for the factor on this quantity."""
        return Leaf(self.path, _FACTOR, 1.0, model)

    @property
    def path(self) -> Path:
        """The path of the factor, which is that of no parameter."""
        return (*self.prefix, f"{self.name} factor")

    def parameters(self, model: Model, factor: Numeric) -> dict[Path, Numeric]:
        """Return the new value of each parameter that changes when the quantity is multiplied by the factor."""
        part = dict(model.walk_nodes())[self.prefix]
        changed = part.fitting_hints.scalings()[self.name](factor)
        return {self.prefix + path: value for path, value in changed.items()}

    def moved(self, model: Model) -> list[Path]:
        """Return the parameters that change with this quantity."""
        return list(self.parameters(with_stand_ins(model), 1.0))


def with_stand_ins(model: Model) -> Model:
    """Return the model with an arbitrary value for every parameter, to ask it what its hooks offer."""
    return model.with_values({leaf.path: _STAND_IN for leaf in model.walk_leaves()})


def by_reported_name[T](model: Model, offered: Callable[[Path, Model], Mapping[str, T]]) -> dict[str, T]:
    """Gather what each part of a model offers. A name that an earlier part has taken gets its path in front."""
    gathered: dict[str, T] = {}
    for path, node in model.walk_nodes():
        for name, entry in offered(path, node).items():
            gathered[f"{path_text(path)}.{name}" if name in gathered else name] = entry
    return gathered


def scalable_in(model: Model) -> dict[str, ScaledQuantity]:
    """Return the quantities that can be varied, by the names under which they are reported."""
    return by_reported_name(
        with_stand_ins(model),
        lambda path, node: {name: ScaledQuantity(path, name) for name in node.fitting_hints.scalings()},
    )


def scaled[M: Model](model: M, quantities: Iterable[ScaledQuantity], factors: Mapping[Path, Numeric]) -> M:
    """Return the model with each quantity multiplied by its factor, if `factors` has one at its path."""
    for quantity in quantities:
        if quantity.path in factors:
            model = model.with_values(quantity.parameters(model, factors[quantity.path]))
    return model
