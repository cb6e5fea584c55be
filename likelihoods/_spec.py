"""Models to and from plain data, for JSON and TOML. A model is named, never imported by path."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, overload

from likelihoods._fields import Entry
from likelihoods._model import DEEPEST, Model
from likelihoods._prior import Prior
from likelihoods.errors import InputError, unknown

type Json = float | str | Sequence[Json] | Mapping[str, Json] | None  # whole numbers and truth values too
type Stated = Entry | str | Sequence[Stated] | Mapping[str, Stated]  # plain data with models and priors in it


@overload
def to_spec(value: Model | Prior | Mapping[str, Stated], ties: dict[Prior, int] | None = None) -> dict[str, Json]: ...
@overload
def to_spec(value: Stated, ties: dict[Prior, int] | None = None) -> Json: ...
def to_spec(value: Stated, ties: dict[Prior, int] | None = None) -> Json:
    """A model, a prior, a number, or a list or dict of them. Priors with the same `id` are one object."""
    ties = {} if ties is None else ties
    if isinstance(value, Model):
        return {"model": type(value).__name__, **to_spec(value.shortest_arguments(), ties)}
    if isinstance(value, Prior):
        return {"prior": value.family or "default", **dict(value.arguments), "id": ties.setdefault(value, len(ties))}
    if isinstance(value, dict):
        return {name: to_spec(entry, ties) for name, entry in value.items()}
    if isinstance(value, tuple | list):
        return [to_spec(entry, ties) for entry in value]
    if value is None or isinstance(value, int | float | str):
        return value
    raise InputError(f"{value!r} cannot be saved or fitted: use numbers and Priors, not PyTensor variables.")


def build(spec: Json, known: Callable[[], dict[str, type[Model]]], ties: dict[str, Prior], depth: int = 0) -> Stated:
    """The reverse of `to_spec`. `known()` gives the models by name."""
    if depth > 4 * DEEPEST:
        raise InputError(f"Models nest at most {DEEPEST} deep. Put steps of one kind side by side.")
    if isinstance(spec, list):
        return [build(entry, known, ties, depth + 1) for entry in spec]
    if not isinstance(spec, dict):
        return spec
    # Constructors check what they are given.
    rest: dict[str, Any] = {name: build(entry, known, ties, depth + 1) for name, entry in spec.items()}
    if "prior" in rest:
        family, tie = rest.pop("prior"), rest.pop("id", None)
        prior = Prior(None if family == "default" else family, **rest)
        return prior if tie is None else ties.setdefault(str(tie), prior)
    if "model" not in rest:
        return rest
    models, name = known(), str(rest.pop("model"))
    if name not in models:
        raise InputError(f"{unknown('model', name, models)} A model of your own must be defined before it is loaded.")
    variadic = [key for key, field in models[name].declared_fields.items() if getattr(field, "variadic", False)]
    parts = rest.pop(variadic[0], []) if variadic else []
    return models[name](*(parts if isinstance(parts, list) else [parts]), **rest)
