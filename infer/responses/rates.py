"""A lifetime fitted to rates of incidence that come without counts, as papers print them."""

from dataclasses import replace

import numpy as np

from infer.responses.incidence import IncidenceLikelihood
from infer.responses.incidence_display import IncidenceDisplay
from infer.responses.likelihood import Counting, Data, with_outcome_columns
from infer.responses.options import Options
from infer.support.messages import InputError
from infer.tables.base import Table
from infer.tables.incidence import RATE
from infer.terms.base import Declaration, Values
from likelihoods import Lifetime, Parameter
from likelihoods import math as xp
from likelihoods.interface import Model, log_normal
from likelihoods.math import Array, Numeric
from likelihoods.observations import fractions

_TYPICAL_SCATTER = log_normal(0.1, 1.5)  # as for the dispersion of counts: about 10%, within a factor of twenty
_UNKNOWN_ERRORS = (
    "The table has rates but no counts, so their errors are unknown. Every log rate gets the same weight, although rates "
    "from few cases are less certain. So the intervals may be too narrow, and chance at the rarest ages may look like "
    "misfit. The test of fit can find a pattern, but cannot say whether the scatter is more than chance. If you have the "
    "cases, the population or standard errors, add them."
)


class RatesLikelihood(IncidenceLikelihood):
    """The log of each rate is normal around the log of the expected rate, with the standard deviation `dispersion`."""

    noises = ("normal",)
    outcome = RATE
    added_for_zero = 0.0  # no rate is zero

    def __init__(self, table: Table, model: Model, options: Options) -> None:
        if options.choices.get("noise") in ("poisson", "negbin") or options.parameters.get("dispersion") == 0:
            raise InputError(
                f"{table.source} has rates but no counts, so its only noise is a dispersion above zero. Leave out --noise "
                "and any dispersion of zero, or give the population with --population."
            )
        super().__init__(table, model, options)
        if self.is_saturated and options.parameters.get("dispersion") is None:
            self.warnings.append(
                "A free rate for every row leaves no scatter from which to learn the rates' errors, so the data do not set "
                "the intervals. Use another model, or state the relative error, as in --set dispersion=0.1."
            )
        self.warnings.append(_UNKNOWN_ERRORS)

    def _weighted_table(self) -> Table:
        """Every row has the same error, and so the same weight."""
        return with_outcome_columns(self.table, self.outcome, {"cases": np.ones(len(self.table))})

    def declarations(self) -> list[Declaration]:
        about = "standard deviation of the log rates around the curve"
        dispersion = Declaration("dispersion", Parameter(_TYPICAL_SCATTER, role="noise", about=about))
        return [dispersion, *super().declarations()]

    def statistics(self, model: Lifetime, values: Values) -> list[Numeric]:
        return [self.log_expected(model, values), values["dispersion"]]

    def counting(self) -> Counting:
        return replace(super().counting(), errors=np.zeros(len(self.frame)))

    def information(self, *statistics: np.ndarray) -> np.ndarray:
        log_expected, dispersion = statistics
        return np.asarray(np.ones_like(log_expected) / dispersion**2)

    def log_probability(self, data: Data, *statistics: Numeric) -> Array:
        log_expected, dispersion = map(xp.array, statistics)
        return fractions.log_density(data["observed"], log_expected, dispersion, student=False)

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...], *statistics: np.ndarray) -> dict[str, np.ndarray]:
        log_expected, dispersion = statistics
        return {self.outcome: fractions.draw(log_expected, dispersion, student=False, shape=shape, rng=rng)}


class RatesDisplay(IncidenceDisplay):
    """The pictures of incidence, with words that claim no counts."""

    def yardstick(self, has_replicates: bool) -> str:
        return "the scatter of replicates" if has_replicates else ""

    def _amounts(self, rows: np.ndarray, observed: float, expected: float) -> str:
        return f"{expected / len(rows):.3g} per 100,000 where {observed / len(rows):.3g} is observed"
