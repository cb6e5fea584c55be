"""Does the curve follow the data? Judged against counting error and replicates, never against a fitted dispersion.

Rows become units that are large enough to be normal on the log scale. What the fitted parameters could absorb is
projected out of their residuals, so the tests hold wherever near the best curve the estimate lies (Dzhaparidze and
Nikulin 1974). What remains is split into scatter between replicates, a smooth pattern, and the rest.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import optimize, special

from infer.checks.record import Goodness
from infer.responses.base import Counting

ALARM, PATTERN = 0.005, 0.01  # the levels of the tests
SMALL = 0.05  # a departure below this is no misfit, however significant
_ENOUGH = 5.0  # expected in a unit


@dataclass(frozen=True)
class Evidence:
    """Observed against expected, for rows of a table or classes of records."""

    observed: np.ndarray
    expected: np.ndarray
    slopes: np.ndarray  # of the expected values, by a prior standard deviation of each slot
    floors: np.ndarray  # the change in each slot, in those units, that takes it to zero
    counting: Counting
    conditions: pd.DataFrame  # rows that agree in all of these are replicates; the main one is first
    allowed: float  # the scatter, with no pattern and no replicates, that the noise model may claim as its own


@dataclass(frozen=True)
class Judgement:
    goodness: Goodness
    replicates: bool  # whether there are enough to judge by
    overdispersed: bool  # they scatter by clearly more than counting error
    axis: str | None  # along which the residuals form a pattern
    worst: list[np.ndarray]  # the rows of the conditions that lie furthest above and below the curve, the worse first


@dataclass(frozen=True)
class _Units:
    residual: np.ndarray  # log observed / expected; for a binomial, of the odds
    variance: np.ndarray  # from counting
    slopes: np.ndarray
    condition: np.ndarray  # numbered from zero


def judge(evidence: Evidence) -> Judgement:
    condition, unit = _grouped(evidence)
    units = _units(evidence, unit, condition)
    least = 0.0 if evidence.counting.errors is None else SMALL
    scatter, pure_dof, overdispersed = _replicate_scatter(units, _fitted_directions(units, least))
    as_fitted, units = units.residual, _within_limits(units, evidence.floors, max(least, scatter))
    directions = _fitted_directions(units, least)
    has_yardstick = bool(scatter or units.variance.all())

    weights = 1 / (units.variance + scatter**2) if has_yardstick else np.ones(len(units.residual))
    precision = np.bincount(units.condition, weights)
    mean = np.bincount(units.condition, weights * as_fitted) / precision
    variance = 1 / precision if has_yardstick else 0 * precision
    (total, total_dof), (pure, within_dof) = (_left(units, directions, weights, within) for within in (False, True))
    lack, dof = total - pure, total_dof - within_dof
    deviance = _deviance(evidence, units, directions.shape[1])
    of = "odds" if np.isfinite(evidence.counting.trials).any() else "counts" if units.variance.all() else "logs"
    if dof < 1:
        return Judgement(
            Goodness(*deviance, None, None, "untested", scatter or None, of), pure_dof > 0, overdispersed, None, []
        )

    def chance(squares: float, count: int) -> float:
        return float(special.fdtrc(count, pure_dof, squares / count) if pure_dof else special.chdtrc(count, squares))

    departure = _excess(mean, variance, dof)
    p = chance(max(lack, 0.0), dof) if has_yardstick else 1.0
    axis, smooth, shapes = None, 1.0, _shapes(evidence.conditions, condition)
    spread = 1 / (units.variance + scatter**2 + departure**2 * np.bincount(units.condition)[units.condition] + 1e-12)
    for name, shape in shapes.items():
        wider = np.column_stack([directions, _new_directions(shape[units.condition], directions, spread)])
        if not (count := min(wider.shape[1] - directions.shape[1], dof)):
            continue
        explained = max(total - _left(units, wider, weights)[0], 0.0)
        if has_yardstick and (directed := len(shapes) * chance(explained, count)) < ALARM:
            p, departure = min(p, directed), max(departure, np.sqrt((explained - count) / weights.sum()))
        (before, _), (after, after_dof) = (_left(units, each, spread) for each in (directions, wider))
        if after_dof > 0:  # the pattern against the rest, whatever their size
            ratio = max(before - after, 0.0) / count / max(after / after_dof, 1e-12)
            if (alone := len(shapes) * special.fdtrc(count, after_dof, ratio)) < min(smooth, PATTERN):
                axis, smooth = name, alone

    # A few thin rows can make a departure look large by chance.
    surely = special.chdtrc(dof, np.sum(mean**2 / (variance + (evidence.allowed / 1.5) ** 2))) < 0.02
    too_wide = departure > evidence.allowed and (surely or not evidence.allowed)
    if not has_yardstick:
        p = min(smooth, 1.0)
    if p >= ALARM and (has_yardstick or not (axis or too_wide)):
        verdict = "follows" if has_yardstick else "untested"
    elif axis or pure_dof or too_wide:
        verdict = "misfit" if departure >= SMALL else "small"
    else:
        verdict = "scatter"
    surprise = mean / np.sqrt(variance + departure**2 + 1e-12)
    ends = sorted({int(surprise.argmax()), int(surprise.argmin())}, key=lambda n: -abs(surprise[n]))
    worst = [np.flatnonzero(condition == n) for n in ends if n == ends[0] or mean[n] ** 2 > 9 * variance[n]]
    return Judgement(
        Goodness(*deviance, float(departure), p, verdict, scatter or None, of), pure_dof > 0, overdispersed, axis, worst
    )


def _grouped(evidence: Evidence) -> tuple[np.ndarray, np.ndarray]:
    """Each row's condition and unit. Conditions with too few counts are merged with those of the nearest rates."""
    counting, rows = evidence.counting, np.arange(len(evidence.observed))
    condition = evidence.conditions.groupby(list(evidence.conditions), dropna=False).ngroup().to_numpy()
    # Dishes of one experiment share its errors. Only where there is just one are they the replicates.
    batch = rows if counting.batches is None or len(set(counting.batches)) < 2 else pd.factorize(counting.batches)[0]
    if counting.errors is not None:
        return condition, rows
    size = evidence.expected * (1 - evidence.expected / counting.trials) / counting.index
    sizes, surplus = np.bincount(condition, size), np.bincount(condition, np.abs(evidence.observed - evidence.expected))
    binomial = np.isfinite(counting.trials).any()
    sparse = np.flatnonzero((sizes < _ENOUGH) & (binomial | (surplus < 3 * _ENOUGH * counting.index)))
    if len(sparse):
        rates = np.bincount(condition, evidence.expected) / np.bincount(
            condition, np.where(binomial, counting.trials, 1)
        )
        sparse = sparse[np.argsort(rates[sparse], kind="stable")]
        classes = int(np.clip(sizes[sparse].sum() // _ENOUGH, 1, 10))
        share = (np.cumsum(sizes[sparse]) - sizes[sparse] / 2) / max(sizes[sparse].sum(), 1e-300)
        merged = np.arange(len(sizes))
        merged[sparse] = len(sizes) + np.minimum(classes * share, classes - 1).astype(int)
        batch, condition = np.where(np.isin(condition, sparse), 0, batch), pd.factorize(merged[condition])[0]
    unit = pd.factorize(condition * len(rows) + batch)[0]
    thin = np.isin(condition, condition[np.bincount(unit, size)[unit] < 2])
    return condition, pd.factorize(condition * len(rows) + np.where(thin, 0, batch))[0]


def _units(evidence: Evidence, unit: np.ndarray, condition: np.ndarray) -> _Units:
    counting, slopes = evidence.counting, pd.DataFrame(evidence.slopes).groupby(unit).sum().to_numpy()
    observed, expected, trials = (
        np.bincount(unit, each) for each in (evidence.observed, evidence.expected, counting.trials)
    )
    condition = condition[np.unique(unit, return_index=True)[1]]
    if counting.errors is not None:
        return _Units(np.log(observed / expected), counting.errors**2, slopes / expected[:, None], condition)

    def log_odds(count: np.ndarray) -> np.ndarray:
        return np.log(count + 0.5) - np.log1p(-(count + 0.5) / (trials + 1))

    # The variance is chosen so that residual² / variance is the deviance, which is nearer to chi-squared.
    residual, deviance = log_odds(observed) - log_odds(expected), _deviances(observed, expected, trials)
    size = (expected + 0.5) * (1 - (expected + 0.5) / (trials + 1))
    variance = np.where(deviance > 1e-6, residual**2 / np.maximum(deviance, 1e-6), 1 / size)
    return _Units(residual, counting.index * np.maximum(variance, 1e-14), slopes / size[:, None], condition)


def _deviances(observed: np.ndarray, expected: np.ndarray, trials: np.ndarray) -> np.ndarray:
    failures = [np.where(np.isfinite(trials), np.maximum(trials - each, 0.0), 0.0) for each in (observed, expected)]
    return 2 * (special.kl_div(observed, expected) + special.kl_div(*failures))


def _deviance(evidence: Evidence, units: _Units, fitted: int) -> tuple[float, int]:
    """With its degrees of freedom: over the rows, but for successes, whose rows may be single trials, over the units."""
    counting = evidence.counting
    if counting.errors is None and np.isinf(counting.trials).all():
        terms = _deviances(evidence.observed, evidence.expected, counting.trials) / counting.index
    else:
        terms = units.residual**2 / (units.variance if units.variance.all() else 1.0)
    return float(terms.sum()), max(len(terms) - fitted, 0)


def _within_limits(units: _Units, floors: np.ndarray, scatter: float) -> _Units:
    """With any parameter that the data would take below zero put at zero, where it can absorb no more."""
    while True:
        weighted = units.slopes.T / (units.variance + scatter**2)
        overshoot = np.linalg.solve(weighted @ units.slopes + np.eye(len(floors)), weighted @ units.residual) / floors
        if not overshoot[worst := overshoot.argmax()] > 1:
            return units
        residual = units.residual - floors[worst] * units.slopes[:, worst]
        units = replace(units, residual=residual, slopes=units.slopes * (np.arange(len(floors)) != worst))


def _fitted_directions(units: _Units, least: float) -> np.ndarray:
    """The changes in the residuals that the fit could make. A parameter held at a limit, or by its prior, can make none."""
    _, strengths, mixes = np.linalg.svd(units.slopes / np.sqrt(units.variance + least**2)[:, None], full_matrices=False)
    return np.asarray(units.slopes @ (mixes.T / np.maximum(strengths, 1))[:, strengths > 1])


def _left(units: _Units, directions: np.ndarray, weights: np.ndarray, within: bool = False) -> tuple[float, int]:
    """The weighted sum of squares that these directions leave, and its degrees of freedom; perhaps within conditions."""
    columns, dof = np.column_stack([units.residual, directions]), len(weights)
    lengths = np.sqrt(weights @ directions**2)
    if within:
        sums = pd.DataFrame(columns * weights[:, None]).groupby(units.condition).sum().to_numpy()
        columns, dof = (
            columns - (sums / np.bincount(units.condition, weights)[:, None])[units.condition],
            dof - len(sums),
        )
    columns = columns * np.sqrt(weights)[:, None]
    basis, strengths, _ = np.linalg.svd(columns[:, 1:] / lengths, full_matrices=False)
    basis = basis[:, strengths > (0.05 if within else 1e-7)]
    return float(np.sum((columns[:, 0] - basis @ (basis.T @ columns[:, 0])) ** 2)), dof - basis.shape[1]


def _replicate_scatter(units: _Units, directions: np.ndarray) -> tuple[float, int, bool]:
    """The relative scatter between replicates beyond counting error, its degrees of freedom, and if it is significant."""

    def left(scatter: float) -> tuple[float, int]:
        return _left(units, directions, 1 / (units.variance + scatter**2), within=True)

    least, dof = left(1e-6)
    if dof < 3 or (least < 1e-6 and not units.variance.all()):  # copies of one row are no replicates
        return 0.0, 0, False
    found = optimize.brentq(lambda scatter: left(scatter)[0] - dof, 1e-6, 1e4, rtol=1e-4) if least > dof else 0.0
    return found, dof, bool(special.chdtrc(dof, least) < ALARM)


def _excess(residual: np.ndarray, variance: np.ndarray, dof: int) -> float:
    """The spread that must be added to the variances to explain the residuals (Paule and Mandel 1982)."""

    def surplus(spread: float) -> float:
        return float(np.sum(residual**2 / (variance + spread**2)) - dof)

    return float(optimize.brentq(surplus, 1e-9, 1e5)) if surplus(1e-9) > 0 else 0.0


def _shapes(conditions: pd.DataFrame, condition: np.ndarray) -> dict[str, np.ndarray]:
    """The patterns looked for along each column, a row for each condition: a cubic in its ranks, or its levels."""
    found = {}
    for name, values in conditions.items():
        if not 1 < (levels := values.nunique()) <= (np.inf if values.dtype.kind in "if" else 50):
            continue
        if values.dtype.kind in "if":
            ranks = values.rank(method="dense").groupby(condition).mean().to_numpy()
            found[str(name)] = np.polynomial.legendre.legvander(2 * (ranks - 1) / (levels - 1) - 1, min(3, levels - 1))
        else:
            found[str(name)] = pd.get_dummies(values, dtype=float).groupby(condition).mean().to_numpy()
    return found


def _new_directions(shape: np.ndarray, directions: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Those mixes of the shapes that the fit could not have absorbed."""
    root = np.sqrt(weights)[:, None]
    basis, strengths, _ = np.linalg.svd(root * shape, full_matrices=False)
    basis, fitted = basis[:, strengths > 1e-7 * strengths[0]], np.linalg.qr(root * directions)[0]
    new, strengths, _ = np.linalg.svd(basis - fitted @ (fitted.T @ basis), full_matrices=False)
    return np.asarray(new[:, strengths > 0.4] / root)
