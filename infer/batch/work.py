"""What a batch does in each group."""

from dataclasses import dataclass
from typing import Protocol

from infer.checks.record import Cell
from infer.estimation.settings import Settings
from infer.problem.building import build_problem
from infer.problem.distortions import Distortions, adults
from infer.problem.problem import Problem
from infer.responses.options import Options
from infer.results.fit import Fit
from infer.support.messages import InputError
from infer.tables.base import Table
from infer.tasks.compare import rank
from infer.tasks.count_stages import count
from infer.tasks.fit import solve
from likelihoods.interface import Model, Stated

type SummaryRow = dict[str, Cell]


class Work(Protocol):
    def stated(self) -> Stated:
        """All that the result depends on, besides the data and the settings."""

    def check(self, table: Table) -> None:
        """Raise an InputError if this cannot be done."""

    def run(self, table: Table, settings: Settings) -> tuple[list[Fit], SummaryRow]:
        """The fits, the one to save first; and any further columns of the summary."""


@dataclass(frozen=True)
class Fitting:
    """Fit one model, or compare several."""

    models: list[Model]
    options: Options

    def stated(self) -> Stated:
        return [self.models, self.options.keywords()]

    def _problems(self, table: Table) -> list[Problem]:
        return [build_problem(model, table, self.options) for model in self.models]

    def check(self, table: Table) -> None:
        if not self._problems(table):
            raise InputError("Give at least one model.")

    def run(self, table: Table, settings: Settings) -> tuple[list[Fit], SummaryRow]:
        if len(problems := self._problems(table)) == 1:
            return [solve(problems[0], settings)], {}
        found = rank(problems, None, settings, table, with_baselines=False)
        return list(found.fits.values()), {"best_stages": found.best.model.fixed_count, "verdict": found.verdict}


@dataclass(frozen=True)
class Counting:
    """Count the stages."""

    youngest: float | None
    options: Options

    def stated(self) -> Stated:
        return ["stages", self.youngest, self.options.keywords()]

    def check(self, table: Table) -> None:
        Distortions(adults(table, self.youngest), self.options)

    def run(self, table: Table, settings: Settings) -> tuple[list[Fit], SummaryRow]:
        found = count(Distortions(adults(table, self.youngest), self.options), settings)
        plain = found.to_dict()
        return [found], {
            "finding": plain["finding"],
            "power_law": plain["power_law"]["estimate"],
            "verdict": found.verdict,
        }
