"""Composed models from TOML files."""

import tomllib
from pathlib import Path

from infer.support.messages import InputError
from likelihoods.interface import Json, Model, exported_models, from_spec, kebab, parse_prior


def read_model(path: str | Path) -> Model:
    """The model that a TOML file describes, ready for `infer.fit`. A file that describes none raises an InputError.

    The file gives `model`, then its arguments, with tables for the models inside it. A number is fixed; a prior,
    "default" or a parameter left out is fitted.

    >>> with open("two-steps.toml", "w") as file:
    ...     print('model = "in-order"', file=file)
    ...     print('steps = [{ model = "exponential", rate = 0.01 }, { model = "weibull", shape = 2 }]', file=file)
    >>> infer.read_model("two-steps.toml")
    """
    path = Path(path).expanduser()
    try:
        if path.stat().st_size > 2**20:
            raise InputError("a model file is limited to 1 MB.")
        model = from_spec(_spec(tomllib.loads(path.read_text(encoding="utf-8-sig")), None))
    except OSError as error:
        raise InputError(f"Cannot read the model file {path}: {error.strerror}.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path.name}: {error}") from None
    if not isinstance(model, Model):
        raise InputError(f'{path.name} names no model. Start it with a line such as model = "in-order".')
    return model


def _spec(value: Json, key: str | None) -> Json:
    if isinstance(value, list):
        return [_spec(entry, key) for entry in value]
    if isinstance(value, dict):
        if isinstance(value.get("prior"), str) and "(" in value["prior"]:
            return {**value, **_prior(value["prior"])}
        words = ("prior", "id", "start") if "arrows" in value else ("prior", "id")
        return {name: entry if name in words else _spec(entry, name) for name, entry in value.items()}
    if key == "model":
        return {kebab(name): name for name in exported_models()}.get(str(value), value)
    return _prior(value) if isinstance(value, str) else value


def _prior(text: str) -> dict[str, Json]:
    prior = parse_prior(text)
    return {"prior": prior.family or "default", **dict(prior.arguments)}
