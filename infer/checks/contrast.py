"""How groups differ in a fit: a test of no difference at all, and ratios and differences with their intervals.

`question.py` says what is compared. If the table has repeated experiments, the test and the intervals come from how the
difference varies between them (`replication.py`). Otherwise the rows are taken to be independent: the test is a ratio of
likelihoods (`likelihood_ratio.py`), and the intervals are the fit's own.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Literal

import numpy as np
import pandas as pd

from infer.checks import replication
from infer.checks.likelihood_ratio import Effort, Test, likelihood_ratio_test, quasi_f_test, takes_quasi_f_test
from infer.checks.question import Question, design_differences, no_difference, tested_variations
from infer.checks.replication import Jackknife
from infer.estimation.estimate import Estimate
from infer.estimation.refitting import refitted
from infer.problem.building import rebuilt
from infer.problem.conditions import in_words, setting_text
from infer.problem.problem import Problem, Theta
from infer.responses.likelihood import DECLARED
from infer.support.messages import listed
from infer.support.spread import Spread
from likelihoods import math as xp
from likelihoods.interface import Prior
from likelihoods.math import Numeric

Unit = Literal["experiments", "dishes"]  # what is taken to be independent
# A jackknife interval under this share of the fit's own means that the parameter was at its bound in every refit.
_STUCK = 0.01
_MOST_LISTED = 8  # groups in one warning, so that it stays readable


@dataclass(frozen=True)
class Measure:
    """Something that is compared between cells: a ratio, by its log, or else a parameter, by its value."""

    quantity: str
    at: str
    is_ratio: bool


@dataclass(frozen=True)
class Answer:
    """The test, if there is one; any jackknife that it rests on; and warnings about it."""

    test: Test | None
    jackknife: Jackknife | None
    warnings: list[str]


class Contraster:
    """Answers one question about a problem, and about any other outcomes in the same rows."""

    def __init__(self, problem: Problem, question: Question, survival: float | None, unit: Unit) -> None:
        self.question = question
        self.unit = unit
        self._survival = survival
        self._fitted_problem = problem
        self.problem = _without_priors_of_effects(problem)
        self.hypothesis = no_difference(self.problem, question)
        self.measures: list[Measure] = []
        self._in_cells = self.problem.evaluator(lambda theta: self._measured(self.problem, theta))

    def _measured(self, problem: Problem, theta: Theta) -> list[Numeric]:
        """Return each measure as a vector with an entry for each cell, and note what the measures are."""
        question = self.question
        varied = [leaf.path for variation in question.variations(problem) for leaf in variation.leaves]
        by_measure: dict[Measure, list[Numeric]] = {}
        for cell in question.cells:
            model, values = problem.bind(theta, pd.DataFrame([question.held | cell]))
            for ratio in problem.predictions.contrasted(model, values, self._survival):
                by_measure.setdefault(Measure(ratio.ratio, ratio.at, True), []).append(xp.array(ratio.log).sum())
            parameters = {leaf.path: leaf.value for leaf in model.walk_leaves()}
            parameters |= {(DECLARED, name): value for name, value in values.single.items()}
            for path in filter(parameters.__contains__, varied):
                measure = Measure(f"{problem.names[path]}_difference", "", False)
                by_measure.setdefault(measure, []).append(xp.array(parameters[path]).sum())  # type: ignore[arg-type]
        self.measures = list(by_measure)
        return [xp.stack(entries) for entries in by_measure.values()]

    def start_from(self, u: np.ndarray) -> np.ndarray:
        """Return the slots of `problem` for a u of the problem that was fitted."""
        if self.problem is self._fitted_problem:
            return u[: len(self.problem.slots)]
        reported = dict(zip(self._fitted_problem.slot_names, self._fitted_problem.reported(u), strict=False))
        values = np.array([reported.get(name, 0.0) for name in self.problem.slot_names])
        return self.problem.coding.fitted(self.problem.u_of(values))

    # The test

    @cached_property
    def experiments(self) -> int | None:
        """The number of experiments that the contrast rests on, if the table names them."""
        return replication.experiment_count(self.problem, self.question)

    @cached_property
    def _is_replicated(self) -> bool:
        """Whether the difference is to be judged by how it varies between experiments, and the model does not do so."""
        is_possible = (self.experiments or 0) > 1 and replication.EXPERIMENT not in self.question.by
        if self.unit != "experiments" or not is_possible or self.question.is_about_spread(self.problem):
            return False
        return not self.is_in_model

    @property
    def is_in_model(self) -> bool:
        """Whether a pooled term of the model lets the difference vary between experiments."""
        return replication.is_in_model(self.problem, self.question)

    @cached_property
    def _indispensable(self) -> str | None:
        return replication.indispensable_experiment(self.problem, self.question) if self._is_replicated else None

    @cached_property
    def _is_lone(self) -> np.ndarray:
        """Whether each cell rests on one experiment, in a table that repeats other cells."""
        if self._indispensable:
            is_repeated = replication.repeated_cells(self.problem, self.question)
            if is_repeated.any():
                return ~is_repeated
        return np.zeros(len(self.question.cells), bool)

    @cached_property
    def _is_testable(self) -> np.ndarray:
        """Whether each difference is between cells that were repeated. Nothing shows how far the others could vary."""
        return np.asarray(~self.question.differences[:, self._is_lone].any(axis=1))

    def answer(
        self, problem: Problem, start: np.ndarray, rng: np.random.Generator, effort: Effort | None = None
    ) -> Answer:
        """Test the hypothesis in `self.problem`, or in the same with other outcomes. `start` is near its maximum."""
        full = refitted(problem, start)
        if full is None or self.hypothesis is None:
            return Answer(None, None, [])
        warnings = []
        if self._is_lone.any():
            warnings.append(self._about_lone_cells())
            if not self._is_testable.any():
                return Answer(None, None, warnings)
        if self._indispensable and not self._is_lone.any():
            warnings.append(
                f"The groups cannot be compared without experiment {self._indispensable}, so the result holds for these "
                "dishes only. Repeat every group in at least two experiments."
            )
        elif self._is_replicated:
            is_compared = np.ones(len(problem.frame), bool)
            if self._is_lone.any():
                is_compared = replication.rows_of_cells(problem, self.question)[~self._is_lone].any(axis=0)
            jackknife = replication.jackknife(problem, self.question, full.u, is_compared)
            if jackknife:
                return Answer(self._between_experiments(full.u, jackknife), jackknife, warnings)
            warnings.append(
                "The model could not be fitted without each experiment, so the result holds for these dishes only."
            )
        if self.unit == "dishes" and takes_quasi_f_test(problem):
            test = quasi_f_test(problem, self.hypothesis, full)
        else:
            test = likelihood_ratio_test(problem, self.question, self.hypothesis, full, rng, effort)
        if test and test.warning:
            warnings.append(test.warning)
        return Answer(test, None, warnings)

    def _about_lone_cells(self) -> str:
        lone = [setting_text(cell) for cell in compress(self.question.cells, self._is_lone)]
        return (
            f"Fewer than two experiments have {listed(lone, _MOST_LISTED)}. Such a group is left out of the test and gets no "
            "interval, because nothing shows how far it would vary in another experiment. Repeat it, or use --test dishes "
            "for a result that holds for these dishes only."
        )

    @cached_property
    def _rank(self) -> int:
        """How many of the differences between cells the formulas let vary independently, in any one parameter."""
        ranks = [
            len(design_differences(self.problem, self.question, each))
            for each in tested_variations(self.problem, self.question)
        ]
        return min(max(ranks), int(self._is_testable.sum()))

    def _between_experiments(self, u: np.ndarray, jackknife: Jackknife) -> Test | None:
        by_measure = self._in_cells(self.problem.theta_of(np.vstack([u, jackknife.u])))
        of_ratios: list[float] = []
        of_parameters: list[float] = []
        differences = self.question.differences[self._is_testable][:, ~self._is_lone]
        for measure, in_cells in zip(self.measures, by_measure, strict=True):
            values = in_cells[:, ~self._is_lone]
            p = np.nan
            if np.isfinite(values).all():
                p = jackknife.p_value(values[0], values[1:], differences, self._rank)
            (of_ratios if measure.is_ratio else of_parameters).append(p)
        main = next((p for p in of_ratios if not np.isnan(p)), np.nan)
        combined = replication.combined_p(main, of_parameters)
        return None if combined is None else Test(combined, "test between experiments")

    # The table

    def table(self, estimate: Estimate, jackknife: Jackknife | None) -> pd.DataFrame:
        """Return a row for each difference between cells and each measure."""
        spreads = self._spreads(estimate)
        if jackknife:
            refits = self._in_cells(self.problem.theta_of(jackknife.u))
            spreads = [
                self._between(spread, measure, jackknife.half_widths(self._differences(values)))
                for spread, measure, values in zip(spreads, self.measures, refits, strict=True)
            ]
        question = self.question
        rows = []
        for index, levels in enumerate(question.rows):
            others = {name: levels[name] for name in question.within}
            for measure, spread in zip(self.measures, spreads, strict=True):
                row = {
                    "level": ":".join(str(levels[name]) for name in question.by),
                    "quantity": measure.quantity,
                    "at": ", ".join(filter(None, [measure.at, setting_text(others) if others else ""])),
                    "estimate": float(spread.estimate[index]),
                    "lower": float(spread.lower[index]) if self._is_testable[index] else np.nan,
                    "upper": float(spread.upper[index]) if self._is_testable[index] else np.nan,
                }
                rows.append(row | {name: in_words(level) for name, level in others.items() if name not in row})
        return pd.DataFrame(rows, columns=None if rows else ["level", "quantity", "at", "estimate", "lower", "upper"])

    def _differences(self, values: np.ndarray) -> np.ndarray:
        """Return the differences between cells along the last axis. A cell that a difference does not use may be infinite."""
        weights = self.question.differences
        with np.errstate(invalid="ignore"):  # a survival that neither curve reaches has no ratio
            return np.asarray(np.where(weights != 0, values[..., None, :] * weights, 0.0).sum(axis=-1))

    def _spreads(self, estimate: Estimate) -> list[Spread]:
        """Return the fit's own estimate and interval of every difference, for each measure."""
        in_cells = self._in_cells
        if estimate.problem is not self.problem:
            in_cells = estimate.problem.evaluator(lambda theta: self._measured(estimate.problem, theta))
        backs = [np.exp if measure.is_ratio else np.positive for measure in self.measures]
        with np.errstate(invalid="ignore"):  # as above
            return estimate.spreads_of(lambda theta: [self._differences(values) for values in in_cells(theta)], backs)

    def _between(self, spread: Spread, measure: Measure, half_widths: np.ndarray) -> Spread:
        """Return the same estimates with the jackknife's intervals. Where it has none to give, the fit's own stay."""
        forth, back = (xp.log, np.exp) if measure.is_ratio else (np.positive, np.positive)
        with np.errstate(invalid="ignore", over="ignore"):  # an undetermined ratio has an unbounded interval
            centre = forth(spread.estimate)
            own_width = forth(spread.upper) - forth(spread.lower)
            is_usable = (half_widths > _STUCK * own_width) | (np.isinf(own_width) & (half_widths > 0))
            lower = np.where(is_usable, back(centre - half_widths), spread.lower)
            upper = np.where(is_usable, back(centre + half_widths), spread.upper)
        return replace(spread, lower=lower, upper=upper)


def _without_priors_of_effects(problem: Problem) -> Problem:
    """Return the problem with default priors for its effects. No test uses priors, but a bounded one could exclude zero."""
    bounded = {
        str(slot.leaves[0].path[1]) for slot in problem.slots if slot.role == "effect" and not slot.link.is_linear
    }
    if not bounded:
        return problem
    parameters = dict(problem.options.parameters)
    for name in bounded:
        given = parameters[name]
        parameters[name] = (
            [None if isinstance(entry, Prior) else entry for entry in given]
            if isinstance(given, list | tuple)
            else None
        )
    return rebuilt(problem, options=replace(problem.options, parameters=parameters))
