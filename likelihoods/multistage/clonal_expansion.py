"""Clonal expansion (Moolgavkar and Venzon 1979; Moolgavkar and Knudson 1981; Luebeck and Moolgavkar 2002).

Normal cells pass through mutations at `rates`. Cells with them all divide, die, and transform into malignant cells.
With u_i(t) the chance that a cell in stage i has a malignant descendant by t:

    last stage     u' = (division - death) u - division u² + transformation (1 - u)
    earlier ones   u_i = 1 - exp(-rates[i] ∫ u_(i+1))
    hazard = cells × rates[0] × u_1

One rate gives the two-stage model, in closed form. Each further stage adds a quadrature.
"""

from collections.abc import Callable, Collection

import numpy as np

from likelihoods import math as xp
from likelihoods._fields import Count, Parameter, log_normal
from likelihoods._model import Chart, Derived, Path, Scaling
from likelihoods.kernels.interpolation import positive, tabulated
from likelihoods.kernels.quadrature import End, smooth_rule
from likelihoods.lifetimes.any_cell import cells_parameter
from likelihoods.lifetimes.base import Lifetime
from likelihoods.lifetimes.curves import Curves
from likelihoods.math import Array, Numeric
from likelihoods.multistage._clone import Clone
from likelihoods.multistage._priors import rare_rate


def _turnover(about: str, domain: str = "positive") -> Parameter:
    return Parameter(lambda _, scale: log_normal(100 / scale, 1.5), unit="per time", about=about, domain=domain)


class ClonalExpansion(Lifetime):
    """Mutations, then a premalignant clone that grows and transforms. Two stages have one rate.

    >>> lk.ClonalExpansion([1e-7], division=9, death=8.85, transformation=1e-7, cells=1e7).hazard(60)
    """

    _words = "clonal expansion"
    _citation = "Luebeck and Moolgavkar (2002)"
    rates = Parameter(
        lambda model, scale: log_normal(rare_rate(len(model.rates), model.cells, 1.0) / scale, 3),
        unit="per time",
        about="rate of each mutation before the clone grows",
    ).per("stages", shorter=1)
    division = _turnover("division rate of premalignant cells")
    death = _turnover("their rate of death or differentiation", domain="nonnegative")
    transformation = Parameter(
        lambda _, scale: log_normal(1e-3 / scale, 3), unit="per time", about="their rate of becoming malignant"
    )
    cells = cells_parameter()
    stages = Count(default=2, least=2, most=10, about="number of stages: one more than the rates")

    @property
    def _clone(self) -> Clone:
        return Clone(self.division, self.death, self.transformation)

    def _curves(self, t: Array) -> Curves:
        like, clone = self.parameter_values(), self._clone
        integral: Callable[[Array], Array] = lambda x: clone.back(x).integral  # noqa: E731
        chance: Callable[[Array], Array] = lambda x: clone.back(x).chance  # noqa: E731
        for depth, rate in enumerate(self.rates[:0:-1]):
            chance = _earlier(rate, _table_of(integral, t, like) if depth else integral)
            integral = _integral_of(chance, like)
        log_level = xp.log(self.cells) + xp.log(self.rates[0])
        return Curves(log_level + xp.log(integral(t)), lambda: log_level + xp.log(chance(t)))

    def own_finest_level(self) -> int | None:
        return {2: None, 3: 9}.get(self.stages, 4)

    def density_onset(self) -> End:
        return End(True, xp.constant(self._clone.sojourn))

    def _levels(self) -> list[list[Path]]:
        return [[("rates", 0)], [("cells",)]]

    def _derived(self) -> dict[str, Derived]:
        log_rates = xp.total([xp.log(each) for each in (self.cells, *self.rates)])
        return {
            "net_growth": Derived(self.division - self.death, xp.array, "per time"),
            "sojourn_time": Derived(xp.log(self._clone.sojourn), xp.exp, "time"),
            "initiation_over_division": Derived(log_rates - xp.log(self.division), xp.exp),
            "division_times_transformation": Derived(xp.log(self.division * self.transformation), xp.exp, "per time²"),
        }

    def _scalings(self) -> dict[str, Scaling]:
        def initiation(factor: Numeric) -> dict[Path, Numeric]:
            return {("rates", 0): self.rates[0] * factor}

        return {
            "net_growth": lambda factor: self._with_clone_scaled(growth=factor, sojourn=1.0),
            "sojourn_time": lambda factor: self._with_clone_scaled(growth=1.0, sojourn=factor),
            "initiation_over_division": initiation,
            "initiation": initiation,
        }

    def _with_clone_scaled(self, growth: Numeric, sojourn: Numeric) -> dict[Path, Numeric]:
        """Return the parameters after the root a and the sojourn time are multiplied by these factors.

        The root is the net growth as data identify it, and is positive even if clones shrink. Division keeps step with
        it, so that the death rate cannot become negative. The last rate does too, since data identify their ratio.
        """
        a, q = self._clone.roots
        new_a = a * growth
        new_q = new_a / xp.expm1(new_a * self._clone.sojourn * sojourn)
        division = self.division * growth
        return {
            ("division",): division,
            ("death",): self.death * (division + new_q) / (self.division + q),
            ("transformation",): new_a * new_q / division,
            ("rates", self.stages - 2): self.rates[-1] * growth,
        }

    def _guesses(self, scale: float, fitted: Collection[Path]) -> dict[Path, float]:
        """A clone that takes much of a lifetime to grow. A far faster one gives a flat hazard, and no slope to climb."""
        growth = 10 / scale
        if ("death",) in fitted and self.division > growth:
            return {("death",): float(self.division) - growth}
        return {("division",): float(self.death) + growth} if ("division",) in fitted else {}

    def _chart(self, fitted: Collection[Path]) -> Chart | None:
        """Data identify the root a, the sojourn time, and the last rate over the division rate. Sample in those."""
        paths: list[Path] = [("death",), ("transformation",)]
        free_division = ("division",) in fitted
        if not set(paths) <= set(fitted) or not (free_division or isinstance(self.division, float)):
            return None
        last: Path = ("rates", self.stages - 2)
        paths += [("division",)] * free_division + [last] * (free_division and self.stages > 2 and last in fitted)

        def to_logs(x: list[Array]) -> tuple[list[Array], Array]:
            log_a, log_gap = (
                (x[0], x[2])
                if free_division
                else (np.log(self.division) - xp.softplus(sign * x[0]) for sign in (-1, 1))
            )
            a, grown, gap = xp.exp(log_a), xp.exp(log_a + x[1]), xp.exp(log_gap)  # gap = division - a
            log_q_by_sojourn = log_a + x[1] - xp.log1mexp(-grown)  # the log of minus d log q / d log sojourn
            log_q = log_q_by_sojourn - x[1] - grown
            q = xp.exp(log_q)
            log_division = xp.log(a + gap)
            logs = [
                log_gap + xp.log1p(q / (a + gap)),
                log_a + log_q - log_division,
                log_division,
                *(each + log_division for each in x[3:]),
            ]
            return logs[: len(x)], xp.log(a + q * gap / (a + gap + q)) - log_division + log_q_by_sojourn

        def from_logs(logs: list[np.ndarray]) -> list[np.ndarray]:
            division = np.exp(logs[2]) if free_division else self.division
            clone = Clone(division, np.exp(logs[0]), np.exp(logs[1]))
            a, q = clone.roots
            log_gap = logs[0] - np.log1p(q / division)
            if not free_division:
                return [np.log(a) - log_gap, np.log(clone.sojourn)]
            return [np.log(a), np.log(clone.sojourn), log_gap, *(each - logs[2] for each in logs[3:])]

        return Chart(paths, to_logs, from_logs)


def _earlier(rate: Numeric, integral: Callable[[Array], Array]) -> Callable[[Array], Array]:
    return lambda x: -xp.expm1(-rate * integral(x))


def _integral_of(function: Callable[[Array], Array], like: list[Numeric]) -> Callable[[Array], Array]:
    def integral(t: Array) -> Array:
        x, weights = smooth_rule(0.0, t, *like)
        return (weights * function(x)).sum(axis=0)

    return integral


def _table_of(function: Callable[[Array], Array], t: Array, like: list[Numeric]) -> Callable[[Array], Array]:
    table = tabulated(lambda x: [xp.log(function(x))], positive(t), *like, depth=25.0)
    return lambda x: xp.branch(x > 0, x, 1.0, lambda x: xp.exp(table(x)[0]), 0.0)
