"""How to estimate."""

import secrets
from collections.abc import Mapping
from dataclasses import dataclass, fields
from numbers import Integral
from typing import Literal, cast, get_args

from infer.responses.options import Keyword, Options
from infer.support.messages import InputError, unknown

Method = Literal["nuts", "mle"]
SamplerName = Literal["nutpie", "pymc"]


@dataclass(frozen=True)
class Settings:
    seed: int
    chains: int = 4
    draws: int | None = None  # None: 1000 a chain, and more if the diagnostics ask
    tune: int | None = None
    target_accept: float | None = None
    sampler: SamplerName = "nutpie"
    method: Method = "nuts"
    progress: bool = True
    command: str | None = None  # as it was typed, for the report


def split_keywords(keywords: Mapping[str, Keyword], command: str | None = None) -> tuple[Settings, Options]:
    """The keywords of `infer.fit`, checked: how to estimate, and what."""

    def whole(name: str, default: int | None, least: int, most: int) -> int | None:
        value = keywords.get(name, default)
        if value is None:
            return None
        if not (isinstance(value, Integral) and least <= int(value) <= most):
            raise InputError(f"{name} must be a whole number from {least} to {most:,}, not {value!r}.")
        return int(value)

    def choice(name: str, valid: tuple[str, ...]) -> str:
        if (value := keywords.get(name) or valid[0]) not in valid:
            raise unknown(name, value, valid)
        return str(value)

    seed, accept = whole("seed", 0, 0, 2**64), keywords.get("target_accept")
    if accept is not None and not (isinstance(accept, float) and 0 < accept < 1):
        raise InputError(f"target_accept must lie between 0 and 1, not {accept!r}.")
    settings = Settings(
        seed=secrets.randbelow(2**31) if seed is None else seed,
        chains=whole("chains", None, 2, 64) or 4,
        draws=whole("draws", None, 10, 10**6),
        tune=whole("tune", None, 10, 10**6),
        target_accept=accept,
        sampler=cast("SamplerName", choice("sampler", get_args(SamplerName))),
        method=cast("Method", choice("method", get_args(Method))),
        progress=bool(keywords.get("progress", True)),
        command=command,
    )
    if settings.method == "mle" and settings.sampler == "pymc":
        raise InputError("Maximum likelihood draws no samples. Leave out either the sampler or the method.")
    mine = {each.name for each in fields(Settings)} - {"command"}
    return settings, Options.of({name: value for name, value in keywords.items() if name not in mine})
