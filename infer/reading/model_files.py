"""Composed models from TOML files."""

import tomllib
from pathlib import Path
from typing import Any

from infer.support.messages import InputError
from likelihoods.interface import Model, exported_models, from_spec, kebab, parse_prior


def read_model(path: str | Path) -> Any:
    """A model from a TOML file: `model = "in-order"`, then its arguments, with tables for the models inside it."""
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


def _spec(value: Any, key: str | None) -> Any:
    if isinstance(value, list):
        return [_spec(entry, key) for entry in value]
    if isinstance(value, dict):
        if isinstance(value.get("prior"), str) and "(" in value["prior"]:
            return {**value, **_spec(value["prior"], None)}
        return {name: entry if name in ("prior", "id") else _spec(entry, name) for name, entry in value.items()}
    if key == "model":
        return {kebab(name): name for name in exported_models()}.get(str(value), value)
    if isinstance(value, str):
        prior = parse_prior(value)
        return {"prior": prior.family or "default", **dict(prior.arguments)}
    return value
