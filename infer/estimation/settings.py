"""How to run the sampler."""

import secrets
from dataclasses import dataclass, fields
from numbers import Integral
from typing import Any

from infer.support.messages import InputError


@dataclass(frozen=True)
class Settings:
    seed: int
    chains: int = 4
    draws: int | None = None  # None: 1000 a chain, and more if the diagnostics ask
    tune: int | None = None
    target_accept: float | None = None
    progress: bool = True

    @classmethod
    def checked(
        cls,
        seed: Any = 0,
        chains: Any = 4,
        draws: Any = None,
        tune: Any = None,
        target_accept: Any = None,
        progress: bool = True,
    ) -> "Settings":
        limits = {
            "seed": (seed, 0, 2**64),
            "chains": (chains, 2, 64),
            "draws": (draws, 10, 10**6),
            "tune": (tune, 10, 10**6),
        }
        for name, (value, least, most) in limits.items():
            if value is not None and not (isinstance(value, Integral) and least <= int(value) <= most):
                raise InputError(f"{name} must be a whole number from {least} to {most:,}, not {value!r}.")
        if target_accept is not None and not (isinstance(target_accept, float) and 0 < target_accept < 1):
            raise InputError(f"target_accept must lie between 0 and 1, not {target_accept!r}.")
        seed = secrets.randbelow(2**31) if seed is None else int(seed)
        return cls(seed, int(chains), draws and int(draws), tune and int(tune), target_accept, progress)

    @classmethod
    def taken_from(cls, options: dict[str, Any]) -> "Settings":
        """Removes its own keywords from the options."""
        return cls.checked(**{each.name: options.pop(each.name) for each in fields(cls) if each.name in options})
