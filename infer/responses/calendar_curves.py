"""The age curve of a calendar period or of a birth cohort: the model's hazard times the calendar terms along it."""

from dataclasses import dataclass

import numpy as np

from infer.terms.base import Values
from infer.terms.calendar import Calendar
from likelihoods import Lifetime
from likelihoods import math as xp
from likelihoods.math import Array, Numeric

# Four Gauss-Legendre nodes in each panel are exact for a polynomial of degree 7, and so nearly for a power law.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
# Panels also end at these fractions of the age. They shrink towards birth, where a hazard may be infinite.
_FRACTIONS = np.array([0, 1 / 256, 1 / 32, 1 / 8, 1 / 4, 1 / 2, 3 / 4, 1])


@dataclass(frozen=True)
class CalendarCurves:
    """A curve for each row of a prediction.

    If `scale` is "period", `years` holds the first year of each row's period. If it is "cohort", they are years of birth.
    In every array of ages the last axis runs over the rows.
    """

    calendar: Calendar
    scale: str
    years: np.ndarray

    def dates(self, ages: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the calendar year and the year of birth at these ages."""
        if self.scale == "cohort":
            return self.years + ages, np.broadcast_to(self.years, ages.shape)
        return np.broadcast_to(self._middles, ages.shape), self._middles - ages

    @property
    def _middles(self) -> np.ndarray:
        """The middle of each row's period."""
        return self.years + self.calendar.to_years["period"]

    def log_ratio(self, values: Values, ages: np.ndarray) -> Numeric:
        """Return what the calendar terms add to the log rate at these ages."""
        return self.calendar.log_ratio_at(values, *self.dates(ages))

    def log_rate(self, model: Lifetime, values: Values, ages: np.ndarray) -> Array:
        """Return the log of the incidence at these ages, with complete registration."""
        return model.curves_at(ages).log_hazard + self.log_ratio(values, ages)

    def log_cumulative(self, model: Lifetime, values: Values, ages: np.ndarray, jumps: np.ndarray) -> Array:
        """Return the log of that incidence integrated from birth to each row's age. The hazard may jump at `jumps`.

        It is the model's own cumulative hazard times the mean rate ratio, weighted by the hazard. Only the mean needs
        quadrature, so most of the error cancels, and a constant rate ratio gives an exact result.
        """
        edges = self._panel_edges(ages, jumps)
        half_widths = np.diff(edges, axis=0)[:, None] / 2
        nodes = (edges[:-1, None] + half_widths * (1 + _NODES[:, None])).reshape(-1, len(ages))
        weights = (half_widths * _WEIGHTS[:, None]).reshape(-1, len(ages))
        log_shares = xp.where(weights > 0, model.curves_at(nodes).log_hazard, 0.0) + xp.log(weights)
        log_total = xp.logsumexp(log_shares)
        log_adjusted = xp.logsumexp(log_shares + self.log_ratio(values, nodes))
        # Where no node has any hazard, as during a lag, whatever has accumulated did so just before the row's age.
        log_mean_ratio = xp.branch(
            ~(log_total <= -np.inf), log_total, 0.0, lambda total: log_adjusted - total, self.log_ratio(values, ages)
        )
        return model.curves_at(ages).log_cumulative + log_mean_ratio

    def _panel_edges(self, ages: np.ndarray, jumps: np.ndarray) -> np.ndarray:
        """Return a column of rising ages for each row, from birth to its age, between which the incidence is smooth.

        A row that needs fewer panels than another ends in panels of no width.
        """
        if self.scale == "cohort":
            joins = self.calendar.joins("period")[:, None] - self.years
        else:
            joins = self._middles - self.calendar.joins("cohort")[:, None]
        columns = []
        for age, joins_of_row in zip(ages, joins.T, strict=True):
            edges = np.concatenate([age * _FRACTIONS, jumps, joins_of_row])
            columns.append(np.unique(edges[(edges >= 0) & (edges <= age)]))
        count = max(len(_FRACTIONS), *map(len, columns))
        return np.column_stack([np.pad(column, (0, count - len(column)), mode="edge") for column in columns])
