"""Contrasts in which the experiment is the unit of replication.

Dishes of one experiment share its errors: the cells' state that day, the drug's dilution, the dosimetry. So more dishes
cannot show that a difference would recur, and only more experiments can. The jackknife measures that directly. The model
is fitted again without each experiment in turn, and the scatter of the results gives each difference a standard error,
with Student's t on the number of experiments (Miller 1974). For a balanced design this is the paired t test of the
experiments' own estimates, and where each group has separate experiments it is Welch's test. It needs no model of how
experiments differ, and works for any formula and noise.

The overall p-value combines a test of the main ratio, such as the dose ratio, with one of each parameter that varies, by
a weighted Bonferroni bound. A joint test of them all would have almost no degrees of freedom with three or four experiments.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special
from scipy.sparse.csgraph import connected_components

from infer.checks.question import Question, design_differences, tested_variations
from infer.estimation.refitting import refitted
from infer.problem.problem import Problem
from infer.support.spread import COVERAGE

EXPERIMENT = "experiment"
_MAIN_SHARE = 0.8  # of the significance level goes to the main ratio. It is a judgement: most treatments act on it.
_MOST_LEFT_OUT = 100  # sets of experiments; more experiments than this are left out several at a time
_RANK_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Jackknife:
    """The u of the fit without each experiment, a row each, and the stratum of each experiment.

    Experiments that share no cell, directly or through others, are in different strata. `cells_in_stratum` counts those cells.
    """

    u: np.ndarray
    strata: np.ndarray
    cells_in_stratum: np.ndarray

    def deviations(self, values: np.ndarray) -> list[np.ndarray]:
        """Return each stratum's values less their mean, scaled so that their summed squares are its part of the variance."""
        parts = []
        for stratum in range(len(self.cells_in_stratum)):
            members = values[self.strata == stratum]
            with np.errstate(invalid="ignore"):  # A quantity that is infinite in a refit has no standard error.
                parts.append((members - members.mean(axis=0)) * np.sqrt(1 - 1 / len(members)))
        return parts

    def half_widths(self, values: np.ndarray) -> np.ndarray:
        """Return half the width of the 95% interval of each column of values, which has a row for each refit."""
        variances = np.array([np.sum(part**2, axis=0) for part in self.deviations(values)])
        dof = _satterthwaite(variances, (np.bincount(self.strata) - 1)[:, None])
        return np.asarray(special.stdtrit(dof, (1 + COVERAGE) / 2) * np.sqrt(variances.sum(axis=0)))

    def p_value(self, estimates: np.ndarray, values: np.ndarray, differences: np.ndarray, rank: int) -> float:
        """Return the F test that the `differences` between cells are zero in one measure, or NaN if it does not vary.

        `estimates` has the measure in each cell, and `values` the same for each refit. `rank` is how many of the
        differences can vary independently. All directions among them count alike, so no level is special.
        """
        projection = np.linalg.pinv(differences) @ differences
        variances = np.array([np.sum((part @ projection) ** 2) for part in self.deviations(values)])
        if not variances.sum() > 0:
            return np.nan
        directions = np.clip(self.cells_in_stratum - 1, 1, rank)
        dof = _satterthwaite(variances, directions * (np.bincount(self.strata) - 1))
        return float(special.fdtrc(rank, dof, np.sum((estimates @ projection) ** 2) / variances.sum()))


def _satterthwaite(variances: np.ndarray, dofs: np.ndarray) -> np.ndarray:
    """Return the degrees of freedom of a sum of independent variances along the first axis (Satterthwaite 1946)."""
    with np.errstate(invalid="ignore"):  # a quantity that does not vary has none
        return np.asarray(variances.sum(axis=0) ** 2 / np.sum(variances**2 / dofs, axis=0))


def combined_p(main: float, of_parameters: list[float]) -> float | None:
    """Return one p-value from those of the main ratio and the parameters. NaN stands for a test that could not be made."""
    others = [p for p in of_parameters if not np.isnan(p)]
    if not np.isnan(main) and len(others) <= 1:  # with one parameter, the two tests are of the same thing
        return main
    if not others:
        return None
    of_others = min(others) * len(others)
    return min(1.0, of_others if np.isnan(main) else min(main / _MAIN_SHARE, of_others / (1 - _MAIN_SHARE)))


def experiment_count(problem: Problem, question: Question) -> int | None:
    """Return the number of experiments that a contrast rests on, or None if the table does not name them."""
    if EXPERIMENT not in problem.frame:
        return None
    return 1 if EXPERIMENT in (*question.given, *question.within) else int(problem.frame[EXPERIMENT].nunique())


def is_in_model(problem: Problem, question: Question) -> bool:
    """Return whether a pooled term already lets the difference vary from one experiment to the next."""
    needed = {EXPERIMENT, *question.by}
    return any(needed <= set(term.columns) for variation in question.variations(problem) for term in variation.pooled)


def indispensable_experiment(problem: Problem, question: Question) -> str | None:
    """Return an experiment without which the groups could not be compared, if there is one."""
    experiments = problem.frame[EXPERIMENT]
    for variation in tested_variations(problem, question):
        assert variation.fixed is not None
        design = variation.fixed.data_design
        wanted = design_differences(problem, question, variation)
        occurs = pd.crosstab(experiments.to_numpy(), design.positions) > 0
        for name, has_row in occurs.iterrows():
            is_elsewhere = (occurs.sum() - has_row).to_numpy() > 0
            if is_elsewhere.all():
                continue
            rows = design.distinct[is_elsewhere]
            spanned = (rows - rows.mean(axis=0)).T if len(rows) else np.zeros((wanted.shape[1], 1))
            unexplained = wanted.T - spanned @ np.linalg.lstsq(spanned, wanted.T)[0]
            if np.abs(unexplained).max(initial=0) > _RANK_TOLERANCE:
                return str(name)
    return None


def rows_of_cells(problem: Problem, question: Question) -> np.ndarray:
    """Return whether each row of the table is in each cell, shaped (cell, row)."""
    return np.array([(problem.frame[list(cell)] == pd.Series(cell)).all(axis=1) for cell in question.cells])


def repeated_cells(problem: Problem, question: Question) -> np.ndarray:
    """Return whether each cell is seen in at least two experiments."""
    return np.array([problem.frame[EXPERIMENT][rows].nunique() > 1 for rows in rows_of_cells(problem, question)])


def jackknife(problem: Problem, question: Question, start: np.ndarray, is_compared: np.ndarray) -> Jackknife | None:
    """Fit the model without each experiment in turn. Return None if any of those fits fails.

    Only experiments with a row that `is_compared` are left out, since the others are no repeats of the comparison.
    """
    labels = pd.factorize(problem.frame[EXPERIMENT], use_na_sentinel=False)[0]
    left_out = np.unique(labels[is_compared])
    experiments = np.where(np.isin(labels, left_out), np.searchsorted(left_out, labels) % _MOST_LEFT_OUT, -1)
    refits = [
        refitted(problem, start, weights=(experiments != number).astype(float))
        for number in range(experiments.max() + 1)
    ]
    if not all(refits):
        return None
    cells = problem.frame.groupby([*question.by, *question.within], observed=True).ngroup().to_numpy()
    occurs = (pd.crosstab(experiments[is_compared], cells[is_compared]) > 0).to_numpy(float)
    strata = connected_components(occurs @ occurs.T)[1]
    if np.bincount(strata).min() < 2:  # as when each experiment has its own value of a slope's covariate
        strata = np.zeros_like(strata)
    cells_in_stratum = np.array([occurs[strata == stratum].any(axis=0).sum() for stratum in range(strata.max() + 1)])
    return Jackknife(np.array([refit.u for refit in refits if refit]), strata, cells_in_stratum)
