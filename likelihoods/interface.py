"""What fitting needs of any model. `infer` reaches the model tree through this module alone.

- `Model` is a tree. `walk_nodes` and `walk_leaves` list its parts and its parameters, `with_values` puts numbers,
  arrays or tensors in their place, and `finest_level` says whether it is computed by quadrature.
- `Model.fitting_hints` holds what one node knows that makes a fit faster or its report fuller: see `Hints`.
- `to_spec` and `from_spec` turn a model into plain data and back.

The curves themselves come from `Lifetime.curves_at`, `DoseResponse.log_survival_at` and `System.unit_laws`.
"""

import likelihoods
from likelihoods._fields import DOMAINS, Count, Parameter, Part, Role, Value, log_normal
from likelihoods._model import Chart, Derived, Hints, Leaf, Model, Path, kebab, path_text, title
from likelihoods._prior import Prior, parse_prior
from likelihoods._spec import Json, Stated, build, to_spec

__all__ = [
    "DOMAINS", "Chart", "Count", "Derived", "Hints", "Json", "Leaf", "Model", "Parameter", "Part", "Path", "Prior",
    "Role", "Stated", "Value", "exported_models", "from_spec", "kebab", "log_normal", "parse_prior", "path_text",
    "restored", "title", "to_spec",
]  # fmt: skip


def exported_models() -> dict[str, type[Model]]:
    """The built-in models, by name."""
    found = {name: getattr(likelihoods, name) for name in dir(likelihoods)}
    return {
        name: kind for name, kind in found.items() if isinstance(kind, type) and getattr(kind, "declared_fields", None)
    }


def from_spec(spec: Json) -> Stated:
    """What `to_spec` was given. A model of the user's own must be defined in this process; the latest definition wins."""

    def descendants(kind: type[Model]) -> list[type[Model]]:
        return [each for child in kind.__subclasses__() for each in (child, *descendants(child))]

    def known() -> dict[str, type[Model]]:
        # The kernels are slow to import.
        from likelihoods.multistage.acting_exposure import ActingOnClone, ActingOnStages, ExcessRisk
        from likelihoods.multistage.distorted_stages import DistortedStages

        unexported = {kind.__name__: kind for kind in (DistortedStages, ActingOnClone, ActingOnStages, ExcessRisk)}
        own = {kind.__name__: kind for kind in descendants(Model) if not kind.__module__.startswith("likelihoods.")}
        return exported_models() | unexported | own

    return build(spec, known, {})


def restored[T](spec: Json, kind: type[T]) -> T:
    """`from_spec` of what must be of this kind."""
    if not isinstance(found := from_spec(spec), kind):
        raise TypeError(f"{found!r} is not a {kind.__name__}")
    return found
