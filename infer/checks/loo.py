"""Leave-one-out scores: ArviZ's importance sampling, and an exact refit for each row where that is unreliable."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse
from scipy.special import logsumexp

from infer.checks.record import Analysis
from infer.engine.bridge import log_ratio
from infer.estimation.estimate import MOST_CELLS, Estimate
from infer.estimation.samplers import Effort, resumed
from infer.responses.likelihood import individuals
from infer.support.messages import plural

if TYPE_CHECKING:
    from arviz_stats.utils import ELPDDataLOO

REFIT_DRAWS = 1000
_MOST_POOLED_REFITS = 10
_STEADY = 0.02  # a row whose log-likelihood spans less than this over all draws needs no importance smoothing


@dataclass(frozen=True)
class Score:
    elpd: "ELPDDataLOO"
    refitted: int
    warnings: list[str]

    @property
    def pointwise(self) -> np.ndarray:
        return np.asarray(self.elpd.elpd_i)


def score(fit: Analysis, leave_out: str | None = None) -> Score:
    """By row, or by the groups of the column `leave_out`."""
    if fit.record.settings.method == "mle":
        return _information_criterion(fit)
    effective = float(np.mean([row.ess for row in fit.record.parameters.values() if row.ess] or [np.inf]))
    return cross_validated(fit.estimate, effective, fit.record.settings.seed, leave_out)


def _elpd(pointwise: np.ndarray, parameters: float, samples: int) -> "ELPDDataLOO":
    from arviz_stats.utils import ELPDDataLOO

    return ELPDDataLOO(
        elpd=float(pointwise.sum()),
        se=float(np.sqrt(len(pointwise) * pointwise.var())),
        p=parameters,
        n_samples=samples,
        n_data_points=len(pointwise),
        scale="log",
        warning=False,
        good_k=0.7,
        elpd_i=xr.DataArray(pointwise, dims="row"),
    )


def penalised(pointwise: np.ndarray, parameters: int, weights: np.ndarray) -> Score:
    """Without draws, elpd is estimated as the log-likelihood less the number of parameters: -AIC/2."""
    each = np.repeat(pointwise / individuals(weights), individuals(weights))
    return Score(_elpd(each - parameters / len(each), parameters, 1), 0, [])


def _information_criterion(fit: Analysis) -> Score:
    problem = fit.estimate.problem
    count = len(problem.slots) - sum(node.fitting_hints.redundant for _, node in problem.model.walk_nodes())
    return penalised(problem.pointwise(fit.estimate.all_draws)[0], count, problem.likelihood.weights)


class _Units:
    """What is left out in turn: one individual of a row, or a whole group."""

    def __init__(self, estimate: Estimate, column: str | None) -> None:
        problem = self._problem = estimate.problem
        copies = individuals(problem.likelihood.weights)
        self.rows = (
            np.arange(len(copies)) if column is None else pd.factorize(problem.frame[column], use_na_sentinel=False)[0]
        )
        self.copies = copies if column is None else np.ones(self.rows.max() + 1, int)
        self._sums = (
            None if column is None else sparse.csr_array((np.ones(len(copies)), (np.arange(len(copies)), self.rows)))
        )
        self._effects = None
        if [pool.grouping.columns for pool in problem.pools] == [(column,)]:  # a new group's effects are unknown
            self._effects, self.rows = estimate.coordinates.effects, problem.pools[0].grouping.rows

    def __call__(self, u: np.ndarray) -> np.ndarray:
        """Their log-likelihoods, by chain and draw."""
        flat = u.reshape(-1, u.shape[-1])
        if self._effects:
            found = self._effects.integrated(flat)
        else:
            found = self._problem.pointwise(self._problem.theta_of(flat)) / self.copies[self.rows]
        return np.asarray(found if self._effects or self._sums is None else found @ self._sums).reshape(
            *u.shape[:2], -1
        )


def cross_validated(estimate: Estimate, effective: float, seed: int, leave_out: str | None = None) -> Score:
    """`effective` is the typical effective number of draws."""
    units, u = _Units(estimate, leave_out), estimate.u
    copies, noun = units.copies, "group" if leave_out else "row"
    if u[..., 0].size * len(units.rows) > MOST_CELLS / (10 if leave_out else 1):  # 1000 draws, in single precision
        u = u[:, :: -(-u[..., 0].size // 1000)]
    values = np.empty((*u.shape[:2], len(copies)), float if u.shape == estimate.u.shape else np.float32)
    for draws in np.array_split(np.arange(u.shape[1]), 1 + u[..., 0].size * len(units.rows) // 4_000_000):
        values[:, draws] = units(u[:, draws])
    parts = [
        _importance_sampled(block, effective) for block in np.array_split(values, 1 + values.size // 4_000_000, axis=2)
    ]
    pointwise, within, reliable = map(np.concatenate, zip(*parts, strict=True))
    bad = np.flatnonzero(~reliable)
    bad = bad[np.argsort((pointwise - within)[bad])]
    refitted = bad[: _MOST_POOLED_REFITS if estimate.problem.pools else None]
    errors = np.full(len(bad), np.inf)
    if len(bad):
        pointwise[refitted], errors[: len(refitted)] = _refitted(estimate, units, refitted, seed)
    found = []
    if shaky := int(np.sum(~(errors < 0.5))):
        why = "only the worst were refitted" if len(refitted) < len(bad) else "the sampler struggled without them"
        found.append(
            f"The score of {plural(shaky, noun)} is rough, because {why}. Treat small differences in elpd with care."
        )
    elpd = _elpd(np.repeat(pointwise, copies), float((within - pointwise) @ copies), u[..., 0].size)
    return Score(elpd, len(refitted), found)


def _importance_sampled(values: np.ndarray, effective: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From values by (chain, draw, row): each row's smoothed score, its in-sample score, and if its Pareto k is good."""
    from arviz_stats.base import array_stats

    rows = np.ascontiguousarray(values.reshape(-1, values.shape[2]).T, float)
    samples = rows.shape[1]
    log_weights, reliable = -rows, np.ones(len(rows), bool)
    # A row that no parameter affects has no tail to smooth, which ArviZ takes for an error. Pareto k ignores scale,
    # so it would also send a nearly certain outcome, whose weights are all but equal, to a refit.
    varied = (np.mean(rows == rows.min(axis=1, keepdims=True), axis=1) < 0.02) & (np.ptp(rows, axis=1) > _STEADY)
    if varied.any():
        efficiency = min(1.0, effective / samples)
        log_weights[varied], pareto_k = array_stats.psislw(rows[varied], r_eff=efficiency, axis=-1)
        reliable[varied] = pareto_k <= min(1 - 1 / np.log10(samples), 0.7)
    pointwise = logsumexp(log_weights + rows, axis=1) - logsumexp(log_weights, axis=1)
    return pointwise, logsumexp(rows, axis=1) - np.log(samples), reliable


def _refitted(estimate: Estimate, units: _Units, chosen: np.ndarray, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Each row's log probability given the others, and its Monte Carlo error.

    That is the ratio of the evidence with the row to the evidence without it. The plain average of the row's
    likelihood over the refit's draws would be far too low for just the rows that need a refit.
    """
    coordinates, rng = estimate.coordinates, np.random.default_rng(seed)
    sampler, evidence, results = resumed(coordinates, estimate.u), None, []
    parts = np.array_split(estimate.u, 1 + estimate.u[..., 0].size * len(units.rows) // 4_000_000, axis=1)
    at_fit = np.concatenate([units(part)[..., chosen] for part in parts], axis=1)
    for n, unit in enumerate(chosen):
        keep = 1 - (units.rows == unit) / units.copies[unit]
        run = sampler.run(Effort(2, 200, REFIT_DRAWS // 2, 0.85, int(rng.integers(2**62))), keep)
        parts = np.array_split(run.u, 1 + REFIT_DRAWS * len(units.rows) // 4_000_000, axis=1)
        value, error = log_ratio(at_fit[..., n], np.concatenate([units(part)[..., unit] for part in parts], axis=1))
        if not (error < 0.15 or coordinates.effects):  # the posteriors are far apart: bridge each to a normal one
            evidence = evidence or coordinates.log_evidence(estimate.u, rng)
            without = coordinates.log_evidence(run.u, rng, keep)
            error, value = min((error, value), (float(np.hypot(evidence[1], without[1])), evidence[0] - without[0]))
        results.append((value, np.inf if run.statistics["diverging"].mean() > 0.02 else error))
    values, errors = np.transpose(results)
    return values, errors
