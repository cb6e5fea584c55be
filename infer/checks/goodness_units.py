"""The first step of the test of fit: turn rows of data into residuals that are nearly normal. See `goodness.py`.

Rows are grouped in two ways:

- A *condition* is a set of rows that agree in everything that the curve depends on, such as age, dose and covariates.
- A *unit* is a set of rows within one condition that are added up to give one residual. Most units are a single row. The
  units of a condition are its replicates.

Small counts are far from normal, so conditions that expect few are merged, and so are replicates that expect few. They
are merged within a pooled group, unless the whole group is too small to show a shape.

Each unit's residual is the log of observed over expected, or for successes out of trials the log of the odds ratio.
On that scale a residual of 0.05 means that the data lie about 5% above the curve, whatever the kind of table.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from infer.checks.record import Scale
from infer.responses.likelihood import Counting

# The *size* of a count is one over the variance of its log: for a Poisson count, its expected value.
LEAST_SIZE = 5.0  # The usual rule of thumb for a chi-squared test. Smaller conditions are merged.
_LEAST_GROUP_SIZE = 2 * LEAST_SIZE  # A group needs two conditions to show a shape.
# The next three values are judgements.
_GLARING_ERROR = 15.0  # A small condition that is wrong by so many counts is evidence that merging would hide.
_MOST_MERGED_CLASSES = 10  # Small conditions are merged into at most this many classes.
_LEAST_REPLICATE_SIZE = 2  # A smaller count says almost nothing about the scatter between replicates.

_CONTINUITY = 0.5  # The customary half that is added to a count, so that zero has a logarithm.
_LEAST_DEVIANCE = 1e-6  # Below this, residual² / deviance is nearly 0 / 0, and its limit is used instead.
_LEAST_VARIANCE = 1e-14  # A count's variance is kept above zero, which is how a measurement says that it has no error.
_LEAST_TOTAL_SIZE = 1e-300  # This avoids 0 / 0 where the curve expects nothing at all.


NO_GROUP = -1  # the group of a condition that was merged from several groups


@dataclass(frozen=True)
class Groups:
    """One division of the rows into pooled groups, each of which has fitted effects of its own."""

    name: str
    labels: list[str]
    member: np.ndarray  # the group of each row, as a position in `labels`
    slopes: np.ndarray  # the derivatives of the expected values in their group's effects, shaped (row, effect)


@dataclass(frozen=True)
class Evidence:
    """The observed and expected values of the rows of a table, or of classes of records, and how the fit could move them.

    A change in a slot is measured here in units of its *freedom*: its prior standard deviation, or a like amount for a fit
    that has no priors.
    """

    observed: np.ndarray
    expected: np.ndarray
    slopes: np.ndarray  # the derivatives of the expected values, shaped (row, slot)
    floors: np.ndarray  # the change that takes each slot's parameter to zero; minus infinity if it has no such bound
    counting: Counting  # the error that the rows would have if the model were right
    conditions: pd.DataFrame  # rows that agree in all of these columns are replicates; the main column is first
    fits_scatter: bool = False  # whether the noise has a parameter for scatter, such as a dispersion
    expects_outliers: bool = False  # whether the noise has heavy tails, as Student's t does
    groupings: tuple[Groups, ...] = ()  # the one with the most groups is first

    @property
    def sizes(self) -> np.ndarray:
        """The size of each row's count. A measurement's is infinite, since it is taken to be normal already."""
        if self.counting.errors is not None:
            return np.full(len(self.expected), np.inf)
        return np.asarray(self.expected * (1 - self.expected / self.counting.trials) / self.counting.index)


@dataclass(frozen=True)
class Units:
    """Residuals on the log scale, with what is needed to test them. Each array has a row for each unit."""

    residual: np.ndarray  # the log of observed over expected; for successes out of trials, of their odds
    variance: np.ndarray  # of the residual, from counting or a stated error; zero for a measurement with no error
    slopes: np.ndarray  # the derivatives of the curve on the residual's scale, shaped (unit, slot or effect)
    condition: np.ndarray  # the condition of each unit, numbered from zero

    @property
    def have_errors(self) -> bool:
        """Whether every unit has an error of its own, from counting or as stated in the table."""
        return bool(self.variance.all())


def group_rows(evidence: Evidence) -> tuple[np.ndarray, np.ndarray]:
    """Return the condition and the unit of each row, both numbered from zero."""
    counting = evidence.counting
    columns = list(evidence.conditions)
    condition = evidence.conditions.groupby(columns, dropna=False, observed=True).ngroup().to_numpy()
    if counting.errors is not None:  # Measurements are taken to be normal on the log scale already.
        return condition, np.arange(len(condition))

    sizes = evidence.sizes
    replicate = _replicate_labels(counting)
    sparse = _sparse_conditions(evidence, condition, sizes)
    if len(sparse):
        replicate = np.where(np.isin(condition, sparse), 0, replicate)  # A merged class is a single unit.
        condition = _merge_conditions(evidence, condition, sizes, sparse)

    # If any replicate of a condition is too small, all of them are added into one unit.
    unit = _number_pairs(condition, replicate)
    in_small_unit = np.bincount(unit, sizes)[unit] < _LEAST_REPLICATE_SIZE
    replicate = np.where(np.isin(condition, condition[in_small_unit]), 0, replicate)
    return condition, _number_pairs(condition, replicate)


def _replicate_labels(counting: Counting) -> np.ndarray:
    """Return a label for each row, such that rows of one condition are independent replicates if their labels differ.

    The dishes of one experiment share its errors, so the experiments are the replicates. Only if there is just one
    experiment is each row a replicate.
    """
    if counting.batches is None or len(set(counting.batches)) < 2:
        return np.arange(len(counting.trials))
    return np.asarray(pd.factorize(counting.batches)[0])


def _number_pairs(condition: np.ndarray, replicate: np.ndarray) -> np.ndarray:
    """Number the distinct pairs of condition and replicate from zero, and return the number of each row."""
    return np.asarray(pd.factorize(condition * len(condition) + replicate)[0])


def _is_binomial(counting: Counting) -> bool:
    """Return whether the rows are successes out of a number of trials."""
    return bool(np.isfinite(counting.trials).any())


def _sparse_conditions(evidence: Evidence, condition: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Return the conditions that are too small to stand alone, except for Poisson counts that are glaringly wrong."""
    too_small = np.bincount(condition, sizes) < LEAST_SIZE
    if _is_binomial(evidence.counting):
        return np.flatnonzero(too_small)
    errors = np.bincount(condition, np.abs(evidence.observed - evidence.expected))
    return np.flatnonzero(too_small & (errors < _GLARING_ERROR * evidence.counting.index))


def _merge_conditions(evidence: Evidence, condition: np.ndarray, sizes: np.ndarray, sparse: np.ndarray) -> np.ndarray:
    """Merge the `sparse` conditions into classes of about equal size, and return the new condition of each row."""
    rows = np.flatnonzero(np.isin(condition, sparse))
    # A run is the rows of one stratum that tie in the order of merging. Runs are never split, so row order plays no part.
    keys = np.column_stack([_strata(evidence, sizes)[rows], _merging_order(evidence, condition)[rows]])
    runs, run_of_row = np.unique(keys, axis=0, return_inverse=True)
    stratum = np.unique(runs[:, 0], return_inverse=True)[1]
    run_sizes = np.bincount(run_of_row, sizes[rows])
    totals = np.bincount(stratum, run_sizes)
    size_before_stratum = (np.cumsum(totals) - totals)[stratum]
    midpoints = np.cumsum(run_sizes) - run_sizes / 2 - size_before_stratum
    shares = midpoints / np.maximum(totals, _LEAST_TOTAL_SIZE)[stratum]  # from 0 to 1 in each stratum
    classes = np.clip(totals // LEAST_SIZE, 1, _MOST_MERGED_CLASSES)[stratum]
    class_of_run = np.clip(classes * shares, 0, classes - 1).astype(int)

    labels = condition.copy()
    labels[rows] = len(condition) + (stratum * _MOST_MERGED_CLASSES + class_of_run)[run_of_row]  # These are not in use.
    return np.asarray(pd.factorize(labels)[0])


def _strata(evidence: Evidence, sizes: np.ndarray) -> np.ndarray:
    """Number the sets of rows that may be merged: those in the same pooled groups, and as one set all that are too small."""
    stratum = np.zeros(len(sizes), int)
    for groups in evidence.groupings:
        stratum = pd.factorize(stratum * len(groups.labels) + groups.member)[0]
    return np.where(np.bincount(stratum, sizes)[stratum] < _LEAST_GROUP_SIZE, NO_GROUP, stratum)


def _merging_order(evidence: Evidence, condition: np.ndarray) -> np.ndarray:
    """Return a number for each row that is close for similar conditions: the expected count per row, or per trial.

    A pooled group's expected counts depend on its own outcomes, so sorting by them would sort the residuals too. With
    pooling, the main column gives the order instead.
    """
    if evidence.groupings:
        return evidence.conditions.iloc[:, 0].to_numpy(float)
    counting = evidence.counting
    denominators = counting.trials if _is_binomial(counting) else np.ones(len(condition))
    return np.asarray((np.bincount(condition, evidence.expected) / np.bincount(condition, denominators))[condition])


def sums_by(labels: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Add up the rows of a matrix that share a label. The labels are numbered from zero, with none left out."""
    order = np.argsort(labels, kind="stable")
    starts = np.flatnonzero(np.diff(labels[order], prepend=-1))
    return np.add.reduceat(columns[order], starts, axis=0)


def sum_into_units(evidence: Evidence, condition: np.ndarray, unit: np.ndarray) -> Units:
    """Add up the rows of each unit, and return the units' residuals. `group_rows` gives the last two arguments.

    The slopes in the slots are followed by those in the effects of each grouping.
    """
    counting = evidence.counting
    observed = np.bincount(unit, evidence.observed)
    expected = np.bincount(unit, evidence.expected)
    slopes = sums_by(unit, np.hstack([evidence.slopes, *(groups.slopes for groups in evidence.groupings)]))
    _, first_rows = np.unique(unit, return_index=True)
    unit_condition = condition[first_rows]
    if counting.errors is not None:
        variance = _usable_errors(counting.errors) ** 2
        return Units(np.log(observed / expected), variance, slopes / expected[:, None], unit_condition)

    trials = np.bincount(unit, counting.trials)
    residual = _log_odds(observed, trials) - _log_odds(expected, trials)
    chance = (expected + _CONTINUITY) / (trials + 1)
    size = (expected + _CONTINUITY) * (1 - chance)

    # The usual variance is 1 / size. This one makes residual² / variance equal to the deviance, whose distribution is
    # nearer to chi-squared. The two agree as the residual goes to zero.
    deviance = count_deviances(observed, expected, trials)
    variance = np.where(deviance > _LEAST_DEVIANCE, residual**2 / np.maximum(deviance, _LEAST_DEVIANCE), 1 / size)
    variance = counting.index * np.maximum(variance, _LEAST_VARIANCE)

    # The signed root of a deviance is too low by a sixth of the count's skewness, and its variance is too high by about
    # 1 / (6 × size). Neither matters in one unit, but over thousands they would add up to a false misfit.
    skewness = (1 - 2 * chance) * np.sqrt(counting.index / size)
    residual = residual + np.sqrt(variance) * skewness / 6
    variance = variance * (1 + counting.index / (6 * size))
    return Units(residual, variance, slopes / size[:, None], unit_condition)


def _usable_errors(stated: np.ndarray) -> np.ndarray:
    """Return the stated errors, with the median of the others in place of a zero. No measurement is exact."""
    is_stated = stated > 0
    return np.where(is_stated, stated, np.median(stated[is_stated])) if is_stated.any() else stated


def _log_odds(count: np.ndarray, trials: np.ndarray) -> np.ndarray:
    """Return the empirical log odds of each count, plus log(trials + 1). With infinite trials, it is the log count."""
    return np.asarray(np.log(count + _CONTINUITY) - np.log1p(-(count + _CONTINUITY) / (trials + 1)))


def count_deviances(observed: np.ndarray, expected: np.ndarray, trials: np.ndarray) -> np.ndarray:
    """Return the binomial deviance of each count, or its Poisson deviance where the trials are infinite."""

    def failures(successes: np.ndarray) -> np.ndarray:
        return np.where(np.isfinite(trials), np.maximum(trials - successes, 0.0), 0.0)

    return 2 * (special.kl_div(observed, expected) + special.kl_div(failures(observed), failures(expected)))


def reported_deviance(evidence: Evidence, unit: np.ndarray, fitted: int) -> tuple[float, int]:
    """Return the deviance that is shown to the user, and its degrees of freedom after `fitted` parameters.

    For Poisson counts it is summed over the rows, as other software does. For successes, whose rows may be single trials,
    it is summed over the units. Measurements with no errors give a plain sum of squares.
    """
    counting = evidence.counting
    if counting.errors is not None:
        errors = _usable_errors(counting.errors) if counting.errors.any() else 1.0
        terms = (np.log(evidence.observed / evidence.expected) / errors) ** 2
    elif _is_binomial(counting):
        totals = [np.bincount(unit, values) for values in (evidence.observed, evidence.expected, counting.trials)]
        terms = count_deviances(*totals)
    else:
        terms = count_deviances(evidence.observed, evidence.expected, counting.trials) / counting.index
    return float(terms.sum()), max(len(terms) - fitted, 0)


def scale_of(evidence: Evidence, units: Units) -> Scale:
    """Return how to read the deviance and the departure: of odds, of values that have errors, or of bare logs."""
    if _is_binomial(evidence.counting):
        return "odds"
    return "counts" if units.have_errors else "logs"
