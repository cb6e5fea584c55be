"""Reads a composed model from a TOML file."""

import tomllib
from pathlib import Path

from infer.support.messages import InputError
from likelihoods.interface import Json, Model, exported_models, from_spec, kebab, parse_prior

_MOST_BYTES = 2**20  # A judgement: any model takes far less, so a larger file is something else.


def read_model(path: str | Path) -> Model:
    """Return the model that a TOML file describes, ready for `infer.fit`. A file with none raises an InputError.

    The file gives `model`, then its arguments, with tables for the models inside it. A number is fixed; a prior,
    "default" or a parameter left out is fitted.

    >>> with open("two-steps.toml", "w") as file:
    ...     print('model = "in-order"', file=file)
    ...     print('steps = [{ model = "exponential", rate = 0.01 }, { model = "weibull", shape = 2 }]', file=file)
    >>> infer.read_model("two-steps.toml")
    """
    path = Path(path).expanduser()
    try:
        if path.stat().st_size > _MOST_BYTES:
            raise InputError("a model file is limited to 1 MB.")
        content = tomllib.loads(path.read_text(encoding="utf-8-sig"))
        model = from_spec(_spec(content, None))
    except OSError as error:
        raise InputError(f"Cannot read the model file {path}: {error.strerror}.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path.name}: {error}") from None
    if not isinstance(model, Model):
        raise InputError(f'{path.name} names no model. Start it with a line such as model = "in-order".')
    return model


def _spec(value: Json, key: str | None) -> Json:
    """Convert a value of the file, found under `key`, to the specification that a saved fit would hold."""
    if isinstance(value, list):
        return [_spec(entry, key) for entry in value]
    if isinstance(value, dict):
        if isinstance(value.get("prior"), str) and "(" in value["prior"]:
            return {**value, **_prior_spec(value["prior"])}
        # The text under these keys is a name. Any other text is a model or a prior.
        name_keys = ("prior", "id", "start") if "arrows" in value else ("prior", "id")
        return {name: entry if name in name_keys else _spec(entry, name) for name, entry in value.items()}
    if key == "model":
        class_names = {kebab(name): name for name in exported_models()}
        return class_names.get(str(value), value)
    return _prior_spec(value) if isinstance(value, str) else value


def _prior_spec(text: str) -> dict[str, Json]:
    """Return the specification of a prior that is written as a call, or as "default"."""
    prior = parse_prior(text)
    return {"prior": prior.family or "default", **dict(prior.arguments)}
