"""An estimate with its 95% interval."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

COVERAGE = 0.95
CRITICAL = 1.959963984540054  # the standard errors on each side that give a normal interval that coverage


@dataclass(frozen=True)
class Interval:
    """An estimate and its 95% interval. A missing limit is None."""

    estimate: float
    lower: float | None
    upper: float | None

    def columns(self, name: str) -> dict[str, float | None]:
        """Return the three cells of a table: NAME, NAME_lower and NAME_upper."""
        return {name: self.estimate, f"{name}_lower": self.lower, f"{name}_upper": self.upper}


@dataclass(frozen=True)
class Spread:
    """A quantity's estimate, standard deviation and 95% interval. Each may be an array."""

    estimate: np.ndarray
    sd: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    @classmethod
    def of(cls, draws: np.ndarray) -> "Spread":
        """Summarise draws along the first axis by their median and equal-tailed interval."""
        shares = [0.5, (1 - COVERAGE) / 2, (1 + COVERAGE) / 2]
        # Interpolating between draws would turn infinite ones into NaN.
        median, lower, upper = np.quantile(draws, shares, axis=0, method="inverted_cdf")
        with np.errstate(invalid="ignore", over="ignore"):  # an infinite quantity has no standard deviation
            return cls(median, draws.std(axis=0), lower, upper)

    def interval(self, index: int | tuple[int, ...] = ()) -> Interval:
        """Return the interval of a single quantity, or of the one at this place in the arrays."""
        limits = [float(np.asarray(limit)[index]) for limit in (self.lower, self.upper)]
        lower, upper = (limit if np.isfinite(limit) else None for limit in limits)
        return Interval(float(np.asarray(self.estimate)[index]), lower, upper)


def with_intervals(table: pd.DataFrame, spreads: dict[str, Spread]) -> pd.DataFrame:
    """Return the table with three more columns for each quantity: NAME, NAME_lower and NAME_upper."""
    for name, spread in spreads.items():
        table = table.assign(**{name: spread.estimate, f"{name}_lower": spread.lower, f"{name}_upper": spread.upper})
    return table
