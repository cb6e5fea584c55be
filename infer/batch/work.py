"""What a batch does in each group: fit models, count the stages, forecast, or locate an exposure."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

from infer.checks.record import Cell
from infer.estimation.settings import Settings
from infer.problem.actions import Cohort
from infer.problem.building import build_problem
from infer.problem.distortions import GROWTH_COUNTS, Distortions, adults
from infer.problem.futures import checked_future, forecasting_problem
from infer.problem.problem import Problem
from infer.problem.stage_groups import Groups
from infer.reading.population import cells_of_group, future_in
from infer.reading.sheet import Sheet
from infer.responses.options import Options
from infer.results.fit import Fit
from infer.support.messages import InputError
from infer.tables.base import Table
from infer.tables.standards import Standard
from infer.tasks.compare import rank
from infer.tasks.count_stages import count
from infer.tasks.fit import solve
from infer.tasks.forecast import foresee
from infer.tasks.locate_exposure import locate
from likelihoods.interface import Model, Stated

type SummaryRow = dict[str, Cell]  # one group's row of the summary, by column


class Work(Protocol):
    """The analysis that a batch repeats in each group. It is pickled and sent to the workers."""

    def stated(self) -> Stated:
        """Return all that the result depends on besides the data and the settings, to tell if a fit can be reused."""

    def for_group(self, group: dict[str, str]) -> "Work":
        """Return the work for the group that has these levels, with any further input of its own. It runs in the driver."""

    def check(self, table: Table) -> None:
        """Raise an InputError if the work cannot be done on this table. Nothing is fitted."""

    def run(self, table: Table, settings: Settings) -> tuple[list[Fit], SummaryRow]:
        """Do the work. Return the fits, with the one to save first, and any further columns of the summary."""


@dataclass(frozen=True)
class Fitting:
    """Fit one model, or compare several."""

    models: list[Model]
    options: Options

    def stated(self) -> Stated:
        return [self.models, self.options.keywords()]

    def for_group(self, group: dict[str, str]) -> Work:
        return self

    def _problems(self, table: Table) -> list[Problem]:
        return [build_problem(model, table, self.options) for model in self.models]

    def check(self, table: Table) -> None:
        if not self._problems(table):
            raise InputError("Give at least one model.")

    def run(self, table: Table, settings: Settings) -> tuple[list[Fit], SummaryRow]:
        problems = self._problems(table)
        if len(problems) == 1:
            return [solve(problems[0], settings)], {}
        comparison = rank(problems, None, settings, table, with_baselines=False)
        columns: SummaryRow = {"best_stages": comparison.best.model.fixed_count, "verdict": comparison.verdict}
        return list(comparison.fits.values()), columns


@dataclass(frozen=True)
class Counting:
    """Count the stages."""

    youngest: float | None  # the lowest age to use; None keeps the adults
    options: Options
    groups: Groups | None = None

    def stated(self) -> Stated:
        return ["stages", self.youngest, self.options.keywords(), repr(self.groups)]

    def for_group(self, group: dict[str, str]) -> Work:
        return self

    def _distortions(self, table: Table) -> Distortions:
        return Distortions(adults(table, self.youngest), self.options, self.groups)

    def check(self, table: Table) -> None:
        self._distortions(table)  # building them checks the table and the options

    def run(self, table: Table, settings: Settings) -> tuple[list[Fit], SummaryRow]:
        stage_count = count(self._distortions(table), settings)
        results = stage_count.to_dict()
        columns: SummaryRow = {
            "finding": results["finding"],
            "power_law": results["power_law"]["estimate"],
            "growth_probability": results["growth"]["probability"],
            **{f"growth_{count}": results["growth"]["counts"][str(count)] for count in GROWTH_COUNTS},
            "verdict": stage_count.verdict,
        }
        for difference in results["differences"]:
            name = f"difference[{difference['level']}]"
            stages = difference["stages"]
            columns |= {name: stages["estimate"], f"{name}_lower": stages["lower"], f"{name}_upper": stages["upper"]}
        return [stage_count], columns


@dataclass(frozen=True)
class Forecasting:
    """Forecast. `future` holds the cells of every group's future population, until `for_group` keeps those of one."""

    model: Model | None
    options: Options
    future: Sheet
    reading: dict[str, Any]  # the keywords for reading the future population
    standard: Standard
    backtest: bool

    def stated(self) -> Stated:
        cells = [list(self.future.frame), self.future.frame.to_numpy().tolist()]
        return [
            "forecast",
            self.model,
            self.options.keywords(),
            repr([cells, self.reading, self.standard, self.backtest]),
        ]

    def for_group(self, group: dict[str, str]) -> Work:
        return replace(self, future=cells_of_group(self.future, group))

    def check(self, table: Table) -> None:
        forecasting_problem(self.model, table, self.options)
        checked_future(table, future_in(self.future, table, self.reading))

    def run(self, table: Table, settings: Settings) -> tuple[list[Fit], SummaryRow]:
        problem = forecasting_problem(self.model, table, self.options)
        result = foresee(problem, future_in(self.future, table, self.reading), self.standard, settings, self.backtest)
        last = result.periods.iloc[-1].rename({"period": "last_period"})
        return [result], {**{str(name): float(value) for name, value in last.items()}, "verdict": result.verdict}


@dataclass(frozen=True)
class Locating:
    """Find where an exposure acts."""

    options: Options
    covariates: str | Sequence[str] | None

    def stated(self) -> Stated:
        return ["exposure", self.options.keywords(), repr(self.covariates)]

    def for_group(self, group: dict[str, str]) -> Work:
        return self

    def check(self, table: Table) -> None:
        Cohort(table, self.options, self.covariates)

    def run(self, table: Table, settings: Settings) -> tuple[list[Fit], SummaryRow]:
        result = locate(Cohort(table, self.options, self.covariates), settings)
        study = result.analysis.record.action_study
        assert study is not None
        columns: SummaryRow = {"action": study.actions[0].name, "effect": study.effect, "located": study.located}
        columns |= {f"probability_{each.name.replace(' ', '_')}": each.probability for each in study.actions}
        columns |= study.yardstick.excess_relative_risk.columns("excess_relative_risk")
        return [result], columns | {"verdict": result.verdict}
