"""How a dose is delivered."""

from dataclasses import dataclass

import numpy as np

from likelihoods.errors import InputError
from likelihoods.math import Numbers


@dataclass(frozen=True, eq=False, init=False)
class Exposure:
    """A total `dose` in Gy, in equal `fractions`, each given at `dose_rate` in Gy/h, with `gap` hours between them.

    The gap runs from the end of one fraction to the start of the next. Left out, the dose rate is infinite (acute)
    and the gap long enough for complete repair. Each may be an array; they are broadcast together.

    >>> lk.LinearQuadratic(0.3, 0.03, repair=0.5).log_survival(lk.Exposure(8, fractions=2, gap=3))
    """

    dose: np.ndarray
    dose_rate: np.ndarray
    fractions: np.ndarray
    gap: np.ndarray

    def __init__(
        self,
        dose: Numbers | None,
        dose_rate: Numbers | None = np.inf,
        fractions: Numbers | None = 1,
        gap: Numbers | None = np.inf,
    ) -> None:
        given = zip((dose, dose_rate, fractions, gap), (np.nan, np.inf, 1, np.inf), strict=True)
        try:
            arrays = [np.array(default if value is None else value, float) for value, default in given]
            total, rate, count, hours = np.broadcast_arrays(*arrays)
        except (TypeError, ValueError):
            raise InputError("An Exposure takes numbers, or arrays of numbers that broadcast together.") from None
        self._keep("dose", total, np.isfinite(total) & (total >= 0), "zero or a positive number of Gy")
        self._keep("dose_rate", rate, (rate > 0) | ((rate == 0) & (total == 0)), "positive, in Gy/h")
        self._keep(
            "fractions", count, (count >= 1) & (count <= 1e6) & (np.floor(count) == count), "a whole number from 1"
        )
        self._keep("gap", hours, hours >= 0, "zero or a positive number of hours")

    def _keep(self, name: str, values: np.ndarray, valid: np.ndarray, words: str) -> None:
        if not np.all(valid):
            raise InputError(f"{name} must be {words}, not {values[~valid].flat[0]:g}.")
        object.__setattr__(self, name, values)

    @property
    def dose_per_fraction(self) -> np.ndarray:
        """The dose of one fraction."""
        return np.asarray(self.dose / self.fractions)

    @property
    def hours_per_fraction(self) -> np.ndarray:
        """How long one fraction takes, in hours."""
        return np.asarray(self.dose_per_fraction / np.where(self.dose > 0, self.dose_rate, np.inf))

    @property
    def carries_damage(self) -> np.ndarray:
        """Where damage may be carried from one fraction to the next."""
        return np.asarray((self.fractions > 1) & np.isfinite(self.gap) & (self.dose > 0))

    @property
    def depends_on_repair(self) -> bool:
        """Whether the speed of repair matters."""
        return bool(self.hours_per_fraction.any() or (self.carries_damage & (self.gap > 0)).any())
