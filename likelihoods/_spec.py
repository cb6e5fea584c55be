"""Models to and from plain data, for JSON and TOML. A model is named, never imported by path."""

from typing import Any

import likelihoods
from likelihoods._model import DEEPEST, Model
from likelihoods._prior import Prior
from likelihoods.errors import InputError, unknown


def exported_models() -> dict[str, type[Model]]:
    found = {name: getattr(likelihoods, name) for name in dir(likelihoods)}
    return {
        name: kind for name, kind in found.items() if isinstance(kind, type) and getattr(kind, "declared_fields", None)
    }


def _known_models() -> dict[str, type[Model]]:
    """The exported models, and those a user has defined in this process; the latest definition wins."""

    def descendants(kind: type[Model]) -> list[type[Model]]:
        return [each for child in kind.__subclasses__() for each in (child, *descendants(child))]

    exported = exported_models()
    own = {kind.__name__: kind for kind in descendants(Model) if not kind.__module__.startswith("likelihoods.")}
    return exported | own


def to_spec(value: Any, ties: dict[Prior, int] | None = None) -> Any:
    """A model, a prior, a number, or a list or dict of them. Priors with the same `id` are one object."""
    ties = {} if ties is None else ties
    if isinstance(value, Model):
        return {"model": type(value).__name__, **to_spec(value.shortest_arguments(), ties)}
    if isinstance(value, Prior):
        return {
            "prior": value.family or "default",
            **dict(value.arguments),
            "id": ties.setdefault(value, len(ties)),
        }
    if isinstance(value, dict):
        return {name: to_spec(entry, ties) for name, entry in value.items()}
    if isinstance(value, tuple | list):
        return [to_spec(entry, ties) for entry in value]
    if value is None or isinstance(value, int | float | str):
        return value
    raise InputError(f"{value!r} cannot be saved or fitted: use numbers and Priors, not PyTensor variables.")


def from_spec(spec: Any, ties: dict[Any, Prior] | None = None, depth: int = 0) -> Any:
    ties = {} if ties is None else ties
    if depth > 4 * DEEPEST:
        raise InputError(f"Models nest at most {DEEPEST} deep. Put steps of one kind side by side.")
    if isinstance(spec, list):
        return [from_spec(entry, ties, depth + 1) for entry in spec]
    if not isinstance(spec, dict):
        return spec
    rest = {name: from_spec(entry, ties, depth + 1) for name, entry in spec.items()}
    if "prior" in rest:
        family, tie = rest.pop("prior"), rest.pop("id", None)
        prior = Prior(None if family == "default" else family, **rest)
        return prior if tie is None else ties.setdefault(str(tie), prior)
    if "model" not in rest:
        return rest
    models, name = _known_models(), str(rest.pop("model"))
    if name not in models:
        raise InputError(f"{unknown('model', name, models)} A model of your own must be defined before it is loaded.")
    variadic = [key for key, field in models[name].declared_fields.items() if getattr(field, "variadic", False)]
    parts = rest.pop(variadic[0], []) if variadic else []
    return models[name](*(parts if isinstance(parts, list) else [parts]), **rest)
