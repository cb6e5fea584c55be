"""How a dose is delivered."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from likelihoods.errors import InputError


@dataclass(frozen=True, eq=False)
class Exposure:
    """A total `dose` in Gy, in equal `fractions`, each given at `dose_rate` in Gy/h, with `gap` hours between them.

    The gap runs from the end of one fraction to the start of the next. Left out, the dose rate is infinite (acute)
    and the gap long enough for complete repair. Each may be an array; they are broadcast together.
    """

    dose: Any
    dose_rate: Any = np.inf
    fractions: Any = 1
    gap: Any = np.inf

    def __post_init__(self) -> None:
        defaults = {"dose": np.nan, "dose_rate": np.inf, "fractions": 1, "gap": np.inf}
        given = [default if getattr(self, name) is None else getattr(self, name) for name, default in defaults.items()]
        try:
            dose, rate, fractions, gap = np.broadcast_arrays(*(np.array(value, float) for value in given))
        except (TypeError, ValueError):
            raise InputError("An Exposure takes numbers, or arrays of numbers that broadcast together.") from None
        for name, values, valid, words in (
            ("dose", dose, np.isfinite(dose) & (dose >= 0), "zero or a positive number of Gy"),
            ("dose_rate", rate, (rate > 0) | ((rate == 0) & (dose == 0)), "positive, in Gy/h"),
            (
                "fractions",
                fractions,
                (fractions >= 1) & (fractions <= 1e6) & (np.floor(fractions) == fractions),
                "a whole number from 1",
            ),
            ("gap", gap, gap >= 0, "zero or a positive number of hours"),
        ):
            if not np.all(valid):
                raise InputError(f"{name} must be {words}, not {values[~valid].flat[0]:g}.")
            object.__setattr__(self, name, values)

    @property
    def dose_per_fraction(self) -> np.ndarray:
        """The dose of one fraction."""
        return np.asarray(self.dose / self.fractions)

    @property
    def _hours(self) -> np.ndarray:
        """How long one fraction takes."""
        return np.asarray(self.dose_per_fraction / np.where(self.dose > 0, self.dose_rate, np.inf))

    @property
    def _incomplete(self) -> np.ndarray:
        """Where damage may be carried from one fraction to the next."""
        return np.asarray((self.fractions > 1) & np.isfinite(self.gap) & (self.dose > 0))

    @property
    def _timed(self) -> bool:
        """Whether the speed of repair matters."""
        return bool(self._hours.any() or (self._incomplete & (self.gap > 0)).any())
