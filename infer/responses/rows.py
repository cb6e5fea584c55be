"""Likelihoods of tables in which each row is a point to draw and to check. `records` has the other sort."""

import copy
from abc import abstractmethod
from collections.abc import Callable, Hashable
from typing import ClassVar, Self

import numpy as np
import pandas as pd
from scipy import special

from infer.responses.hiding import range_holding, shared_ranges
from infer.responses.likelihood import (
    Counting,
    Data,
    Fitted,
    Likelihood,
    Outcomes,
    Tally,
    with_outcome_columns,
    with_rows,
)
from infer.support.spread import Spread
from infer.tables.base import Table
from infer.terms.base import Declaration, Values, is_numeric
from likelihoods import math as xp
from likelihoods.interface import Model, Parameter, log_normal
from likelihoods.math import Array, Numeric
from likelihoods.observations import counts

# A further column looks as if it names groups when it has few values, with a few rows for each. These are judgements.
_MOST_NUMBERED_GROUPS = 12
_MOST_NAMED_GROUPS = 200
_LEAST_ROWS_IN_A_GROUP = 3


def grouping_columns(table: Table) -> list[str]:
    """Return the further columns of a table that look as if they divide its rows into groups."""
    others = table.frame.drop(columns=[*table.required, *table.optional], errors="ignore")
    names = []
    for name, values in others.items():
        most = _MOST_NUMBERED_GROUPS if is_numeric(values) else _MOST_NAMED_GROUPS
        if 1 < values.nunique() <= min(most, len(others) // _LEAST_ROWS_IN_A_GROUP):
            names.append(str(name))
    return names


class RowLikelihood[M: Model](Likelihood[M]):
    """Each row has an expected outcome. `design` names the columns that the model's curve is a function of."""

    swapped_columns: ClassVar[tuple[str, ...]] = ()  # those besides the outcome that reach the formulas only in `data`

    @property
    def design(self) -> list[str]:
        return []

    @abstractmethod
    def log_expected(self, model: M, values: Values) -> Array:
        """Return the log of each row's expected outcome."""

    def expected(self, *statistics: np.ndarray) -> np.ndarray:
        """Return each row's expected outcome from the `statistics`, the first of which is as a rule its log."""
        return np.asarray(np.exp(statistics[0]))

    @abstractmethod
    def information(self, *statistics: np.ndarray) -> np.ndarray:
        """Return the Fisher information of each row about the log of its expected outcome."""

    def counting(self) -> Counting:
        """Return the error that the rows would have if nothing but chance made them differ from the curve."""
        return Counting(np.full(len(self.frame), np.inf))

    def axes(self) -> dict[str, np.ndarray]:
        """Return what sets the rows apart, the main one first. Rows that agree in these and the covariates are replicates."""
        return {name: self.table[name] for name in self.design}

    @property
    def highest(self) -> np.ndarray:
        """The upper end of each outcome that is known only as a range, and NaN for an exact one."""
        name = f"{self.outcome}_max"
        return self.frame[name].to_numpy(float) if name in self.frame else np.full(len(self.frame), np.nan)

    def upper_quartile(self, column: str) -> pd.DataFrame:
        """Return the row at the upper quartile of a column. Ties are broken by the design, not by the order of rows."""
        ordered = self.frame.sort_values(list(dict.fromkeys([column, *self.design])), kind="stable")
        return ordered.iloc[[(3 * len(ordered)) // 4]]

    @property
    def variant(self) -> Hashable:
        return self.has_hidden_outcomes

    @property
    def has_hidden_outcomes(self) -> bool:
        return not np.isnan(self.highest).all()

    def informative_counts(self, fitted: Fitted, theta: np.ndarray) -> np.ndarray:
        counting = self.counting()
        if counting.errors is not None:
            return np.full(len(self.frame), np.inf)
        expected = self.expected(*fitted.statistics(theta[None]))[0] * np.ones(len(self.frame))
        return np.asarray(np.minimum(expected, counting.trials - expected))

    def layout(self) -> list[object]:
        swapped = (self.outcome, f"{self.outcome}_max", *self.swapped_columns)
        standard = [name for name in self.table.required + self.table.optional if name in self.frame]
        return [self.noise, *((name, self.frame[name].tolist()) for name in standard if name not in swapped)]

    def with_outcomes(self, outcomes: Outcomes) -> Self:
        twin = copy.copy(self)
        twin.table = with_outcome_columns(self.table, self.outcome, outcomes)
        twin.frame = self.completed(twin.table.frame)
        return twin.with_data(twin.data_for(twin.observed))

    def reordered(self, order: np.ndarray) -> Self:
        twin = copy.copy(self)
        twin.table = with_rows(self.table, order)
        twin.frame = self.completed(twin.table.frame)
        return twin

    def as_recorded(self, outcomes: Outcomes, rng: np.random.Generator) -> Outcomes:
        is_range = ~np.isnan(self.highest)
        if not is_range.any():
            return outcomes
        values = outcomes[self.outcome]
        lows, highs = self.observed, self.highest
        ranges = shared_ranges(lows[is_range], highs[is_range], lows[~is_range], closed=True)
        if ranges is None:
            is_hidden = (lows <= values) & (values <= highs)
        else:
            holder = range_holding(values, ranges, closed=True)
            is_hidden = holder >= 0
            lows, highs = ranges[holder].T
        return {
            self.outcome: np.where(is_hidden, lows, values),
            f"{self.outcome}_max": np.where(is_hidden, highs, np.nan),
        }

    def tallies(self, fitted: Fitted, theta: np.ndarray, rng: np.random.Generator) -> list[Tally]:
        statistics = fitted.statistics(theta)
        expected = self.expected(*statistics) * np.ones(len(self.frame))
        observed = self._completed(*(statistic[0] for statistic in statistics))
        conditions = pd.DataFrame(self.axes())
        for name in fitted.covariates:
            if name not in conditions:
                conditions[name] = self.frame[name].array
        return [Tally("", observed, expected, conditions, self.counting(), np.arange(len(observed)))]

    def _completed(self, *statistics: np.ndarray) -> np.ndarray:
        """Return the outcomes, with a value for each that is known only as a range. Only counts can be hidden so."""
        return self.observed

    def residuals(
        self, fitted: Fitted, theta: np.ndarray, simulated: Callable[[], Outcomes], rng: np.random.Generator
    ) -> pd.DataFrame:
        """These are randomised quantile residuals (Dunn and Smyth 1996), from the simulated outcomes.

        `expected` is the fitted mean.
        """
        draws = simulated()[self.outcome].reshape(-1, len(self.frame))
        is_below, is_not_above = self._compared_with(draws)
        share_below = rng.uniform(is_below.mean(axis=0), is_not_above.mean(axis=0))
        quantile = (len(draws) * share_below + 0.5) / (len(draws) + 1)  # never exactly 0 or 1
        spread = Spread.of(draws)
        some_draws = theta[:: 1 + len(theta) // len(draws)]
        expected = self.expected(*fitted.statistics(some_draws)).mean(axis=0) * np.ones(len(self.frame))
        columns = {
            "observed": self.observed,
            "expected": expected,
            "lower": spread.lower,
            "upper": spread.upper,
            "residual": special.ndtri(quantile),
        }
        return pd.DataFrame(self.axes() | columns, self.frame.index)

    def quantile_bounds(
        self, fitted: Fitted, theta: np.ndarray, simulated: Callable[[], Outcomes]
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        draws = simulated()[self.outcome]
        used = theta[:, : draws.shape[1]].reshape(-1, theta.shape[-1])
        return used, *self._compared_with(draws.reshape(-1, len(self.frame)))

    def _compared_with(self, draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return whether each simulated outcome is below the observed one, and whether it is not above it."""
        return draws < self.observed, draws <= np.fmax(self.observed, self.highest)


class CountLikelihood[M: Model](RowLikelihood[M]):
    """Counts that are Poisson, or negative binomial with a fitted dispersion. A count may be known only as a range."""

    def declarations(self) -> list[Declaration]:
        if self.noise != "negbin":
            return []
        about = "relative scatter of the true rate around the curve: variance = mean + (dispersion × mean)²"
        return [Declaration("dispersion", Parameter(log_normal(0.1, 1.5), role="noise", about=about))]

    def statistics(self, model: M, values: Values) -> list[Numeric]:
        return [self.log_expected(model, values), values.single.get("dispersion", 0.0)]

    def data_for(self, observed: Array) -> dict[str, Array]:
        data = {"observed": observed, "log_factorial": xp.gammaln(observed + 1.0)}
        is_exact = np.isnan(self.highest)
        if not is_exact.all():
            data["highest"] = xp.where(is_exact, observed, self.highest)
        return data

    def log_probability(self, data: Data, *statistics: Numeric) -> Array:
        log_mean, dispersion = statistics
        return counts.log_probability(
            data["observed"], data.get("highest"), log_mean, dispersion, data["log_factorial"]
        )

    def _completed(self, *statistics: np.ndarray) -> np.ndarray:
        """A hidden count is given its expected value within its range, so that residuals still average zero.

        y P(y) = mean × Q(y - 1), where Q is the negative binomial whose size is greater by one, with the same odds. So
        that expected value is the mean times a ratio of the chances of two ranges.
        """
        is_hidden = ~np.isnan(self.highest)
        if not is_hidden.any():
            return self.observed
        log_mean, dispersion = (np.broadcast_to(values, is_hidden.shape)[is_hidden] for values in statistics)
        low = self.observed[is_hidden].astype(float)
        high = self.highest[is_hidden]
        growth = 1 + dispersion**2
        log_chance = counts.log_probability(low, high, log_mean, dispersion)
        log_shifted = counts.log_probability(
            np.maximum(low - 1, 0), np.maximum(high - 1, 0), log_mean + np.log(growth), dispersion / np.sqrt(growth)
        )
        completed = self.observed.astype(float)
        with np.errstate(invalid="ignore"):  # A range that the model rules out is given its lower end.
            completed[is_hidden] = np.fmin(np.fmax(np.exp(log_mean + log_shifted - log_chance), low), high)
        return completed

    def information(self, *statistics: np.ndarray) -> np.ndarray:
        log_mean, dispersion = statistics
        return np.asarray(1 / (np.exp(-log_mean) + dispersion**2))

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...], *statistics: np.ndarray) -> dict[str, np.ndarray]:
        log_mean, dispersion = statistics
        return {self.outcome: counts.draw(np.broadcast_to(log_mean, shape), dispersion, rng)}
