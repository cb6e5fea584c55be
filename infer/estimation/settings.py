"""The settings that say how a fit is estimated: the method, the sampler, its effort and the seed.

The keywords of `infer.fit` are of two kinds. `split_keywords` checks those that are fields of `Settings`, and hands the
rest, which say what is fitted, to `Options`. A saved fit holds its settings, so their names are part of the file format.
"""

import secrets
from collections.abc import Mapping
from dataclasses import dataclass, fields
from numbers import Integral
from typing import Literal, cast, get_args

from infer.responses.options import Keyword, Options
from infer.support.messages import InputError, unknown

Method = Literal["nuts", "mle"]
SamplerName = Literal["nutpie", "pymc"]

_USUAL_CHAINS = 4
_LEAST_CHAINS = 2  # so that R-hat has chains to compare
_MOST_CHAINS = 64  # A sampler has this many starting points.
# Limits on the draws and on the tuning steps of a chain. They are judgements, meant only to catch a mistake.
_LEAST_STEPS = 10
_MOST_STEPS = 10**6
_MOST_SEED = 2**64
_FRESH_SEEDS = 2**31  # A seed that is chosen at random lies below this, and so is short enough to type again.


@dataclass(frozen=True)
class Settings:
    """How to estimate. Where `draws`, `tune` or `target_accept` is None, sampling.py chooses it and may raise it."""

    seed: int
    chains: int = _USUAL_CHAINS
    draws: int | None = None  # None: 1000 a chain, and more if the diagnostics ask
    tune: int | None = None
    target_accept: float | None = None
    sampler: SamplerName = "nutpie"
    method: Method = "nuts"
    progress: bool = True
    command: str | None = None  # as it was typed, for the report


def split_keywords(keywords: Mapping[str, Keyword], command: str | None = None) -> tuple[Settings, Options]:
    """Check the keywords of `infer.fit`, and return those that say how to estimate and those that say what to fit.

    The seed is 0 unless it is given. A seed of None asks for a random one.
    """
    seed = _whole_number("seed", keywords.get("seed", 0), 0, _MOST_SEED)
    accept = keywords.get("target_accept")
    if accept is not None and not (isinstance(accept, float) and 0 < accept < 1):
        raise InputError(f"target_accept must lie between 0 and 1, not {accept!r}.")
    settings = Settings(
        seed=secrets.randbelow(_FRESH_SEEDS) if seed is None else seed,
        chains=_whole_number("chains", keywords.get("chains"), _LEAST_CHAINS, _MOST_CHAINS) or _USUAL_CHAINS,
        draws=_whole_number("draws", keywords.get("draws"), _LEAST_STEPS, _MOST_STEPS),
        tune=_whole_number("tune", keywords.get("tune"), _LEAST_STEPS, _MOST_STEPS),
        target_accept=accept,
        sampler=cast("SamplerName", _one_of("sampler", keywords.get("sampler"), get_args(SamplerName))),
        method=cast("Method", _one_of("method", keywords.get("method"), get_args(Method))),
        progress=bool(keywords.get("progress", True)),
        command=command,
    )
    if settings.method == "mle" and settings.sampler == "pymc":
        raise InputError("Maximum likelihood draws no samples. Leave out either the sampler or the method.")
    setting_names = {field.name for field in fields(Settings)} - {"command"}
    return settings, Options.of({name: value for name, value in keywords.items() if name not in setting_names})


def _whole_number(name: str, value: object, least: int, most: int) -> int | None:
    """Return a keyword's value, which must be None or a whole number within these limits."""
    if value is None:
        return None
    if not (isinstance(value, Integral) and least <= int(value) <= most):
        raise InputError(f"{name} must be a whole number from {least} to {most:,}, not {value!r}.")
    return int(value)


def _one_of(name: str, value: Keyword, valid: tuple[str, ...]) -> str:
    """Return a keyword's value, which must be one of the valid words. The first of them is the default."""
    word = value or valid[0]
    if word not in valid:
        raise unknown(name, word, valid)
    return str(word)
