"""Score a fit by how well it predicts data that it has not seen: leave-one-out cross-validation.

A *unit* is what is left out in turn: one individual of a row, or a whole group of rows. The score, elpd, is the sum
over units of the log probability of the unit given all the others.

1. Evaluate each unit's log-likelihood at each draw of the posterior.
2. Reweight the draws to stand for the posterior without the unit, by ArviZ's Pareto-smoothed importance sampling.
3. Where the Pareto k of the weights says that this is unreliable, sample the posterior again without the unit.
4. Warn of any units whose score is still rough.

A maximum-likelihood fit has no draws. Its score is -AIC/2, which estimates the same quantity.
"""

import math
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
from infer.estimation.integrating import Integrated
from infer.estimation.samplers import Effort, resumed
from infer.responses.likelihood import individuals
from infer.support.messages import plural

if TYPE_CHECKING:
    from arviz_stats.utils import ELPDDataLOO

# Limits on memory and time. A cell is one row at one draw.
_BLOCK_CELLS = 4_000_000  # are worked on at once: 32 MB in each array
_GROUP_COST = 10  # When groups are left out, the draws are thinned at this many times fewer cells.
_THINNED_DRAWS = 1000  # in all chains together
_MOST_POOLED_REFITS = 10  # since a refit with pooled effects is slow

_GOOD_PARETO_K = 0.7  # ArviZ's limit for reliable importance sampling
# A unit's weights are not smoothed in either of these cases. Both figures are judgements.
_STEADY = 0.02  # Its log-likelihood spans no more than this over all draws.
_TIED_SHARE = 0.02  # At least this share of the draws tie for its lowest log-likelihood.

# A refit starts from the draws of the whole fit, so a short run will do. These figures are judgements too.
REFIT_DRAWS = 1000  # in all chains together
_REFIT_CHAINS = 2
_REFIT_TUNING = 200
_REFIT_ACCEPT = 0.85
_MOST_DIVERGING = 0.02  # the share of divergent draws beyond which a refit is not trusted
_GOOD_ERROR = 0.15  # the Monte Carlo error in a unit's score from which a second estimate is tried
_ROUGH_ERROR = 0.5  # and that from which the user is warned


@dataclass(frozen=True)
class Score:
    """A fit's elpd in the form that ArviZ compares, the number of units that were refitted, and any warnings."""

    elpd: "ELPDDataLOO"
    refitted: int
    warnings: list[str]

    @property
    def pointwise(self) -> np.ndarray:
        """The score of each individual or group."""
        return np.asarray(self.elpd.elpd_i)


def score(fit: Analysis, leave_out: str | None = None) -> Score:
    """Return the score of a fit, leaving out either individuals or the groups of the column `leave_out`."""
    if fit.record.settings.method == "mle":
        return _information_criterion(fit)
    effective_sizes = [row.ess for row in fit.record.parameters.values() if row.ess]
    effective = float(np.mean(effective_sizes)) if effective_sizes else np.inf
    return cross_validated(fit.estimate, effective, fit.record.settings.seed, leave_out)


def _elpd(pointwise: np.ndarray, parameters: float, samples: int) -> "ELPDDataLOO":
    """Return ArviZ's summary of pointwise scores. `parameters` is the effective number of parameters."""
    from arviz_stats.utils import ELPDDataLOO

    return ELPDDataLOO(
        elpd=float(pointwise.sum()),
        se=float(np.sqrt(len(pointwise) * pointwise.var())),
        p=parameters,
        n_samples=samples,
        n_data_points=len(pointwise),
        scale="log",
        warning=False,
        good_k=_GOOD_PARETO_K,
        elpd_i=xr.DataArray(pointwise, dims="row"),
    )


def penalised(pointwise: np.ndarray, parameters: int, weights: np.ndarray) -> Score:
    """Return the score -AIC/2 from each row's maximised log-likelihood. The individuals share the penalty equally."""
    copies = individuals(weights)
    by_individual = np.repeat(pointwise / copies, copies)
    return Score(_elpd(by_individual - parameters / len(by_individual), parameters, 1), 0, [])


def _information_criterion(fit: Analysis) -> Score:
    """Return the score of a maximum-likelihood fit. Parameters that the model declares redundant are not counted."""
    problem = fit.estimate.problem
    redundant = sum(node.fitting_hints.redundant for _, node in problem.model.walk_nodes())
    at_maximum = problem.pointwise(fit.estimate.all_draws)[0]
    return penalised(at_maximum, len(problem.slots) - redundant, problem.likelihood.weights)


class _Units:
    """The units that are left out in turn: one individual of each row, or each group of a column.

    `of_row` gives each row's unit. `copies` says how many identical individuals each unit stands for; a group is one.
    """

    def __init__(self, estimate: Estimate, column: str | None) -> None:
        problem = estimate.problem
        row_copies = individuals(problem.likelihood.weights)
        rows = np.arange(len(row_copies))
        self._problem = problem
        self._membership = None  # (row, group)
        self._effects = None
        if column is None:
            self.of_row = rows
            self.copies = row_copies
            return
        self.of_row = pd.factorize(problem.frame[column], use_na_sentinel=False)[0]
        self.copies = np.ones(self.of_row.max() + 1, int)
        self._membership = sparse.csr_array((np.ones(len(rows)), (rows, self.of_row)))
        if [pool.grouping.columns for pool in problem.pools] == [(column,)]:
            # The pooled effects of a new group are unknown, so they are integrated out.
            self._effects = estimate.coordinates.effects
            self.of_row = problem.pools[0].grouping.rows

    def cell_count(self, u: np.ndarray) -> int:
        """Return the number of rows times the number of draws in u."""
        return _draw_count(u) * len(self.of_row)

    def log_likelihoods(self, u: np.ndarray) -> np.ndarray:
        """Return the log-likelihoods by (chain, draw, unit), for u by (chain, draw, coordinate)."""
        flat = u.reshape(-1, u.shape[-1])
        if self._effects:
            by_unit = self._effects.integrated(flat)
        else:
            by_row = self._problem.pointwise(self._problem.theta_of(flat)) / self.copies[self.of_row]
            by_unit = by_row if self._membership is None else by_row @ self._membership
        return np.asarray(by_unit).reshape(*u.shape[:2], -1)

    def log_likelihoods_of(self, chosen: np.ndarray, u: np.ndarray) -> np.ndarray:
        """Return the log-likelihoods of one unit or a few, without holding those of all units at all draws."""
        blocks = np.array_split(u, _block_count(self.cell_count(u)), axis=1)
        return np.concatenate([self.log_likelihoods(block)[..., chosen] for block in blocks], axis=1)

    def weights_without(self, unit: int) -> np.ndarray:
        """Return the weight that each row's log-likelihood keeps when this unit is left out."""
        return np.asarray(1 - (self.of_row == unit) / self.copies[unit])


def _draw_count(by_chain_and_draw: np.ndarray) -> int:
    return int(by_chain_and_draw.shape[0] * by_chain_and_draw.shape[1])


def _block_count(cells: int) -> int:
    return 1 + cells // _BLOCK_CELLS


def cross_validated(estimate: Estimate, effective: float, seed: int, leave_out: str | None = None) -> Score:
    """Return the leave-one-out score of a posterior. `effective` is its typical effective number of draws."""
    units = _Units(estimate, leave_out)
    most_cells = MOST_CELLS / _GROUP_COST if leave_out else MOST_CELLS
    log_likelihoods = _at_draws(units, estimate.u, most_cells)

    blocks = np.array_split(log_likelihoods, _block_count(log_likelihoods.size), axis=2)
    by_block = [_importance_sampled(block, effective) for block in blocks]
    scores, in_sample, is_reliable = map(np.concatenate, zip(*by_block, strict=True))

    unreliable = np.flatnonzero(~is_reliable)
    unreliable = unreliable[np.argsort((scores - in_sample)[unreliable])]  # the most influential first
    refitted = unreliable[:_MOST_POOLED_REFITS] if estimate.problem.pools else unreliable
    errors = np.full(len(unreliable), np.inf)
    if len(unreliable):
        scores[refitted], errors[: len(refitted)] = _refitted(estimate, units, refitted, seed)

    effective_parameters = float((in_sample - scores) @ units.copies)
    elpd = _elpd(np.repeat(scores, units.copies), effective_parameters, _draw_count(log_likelihoods))
    return Score(elpd, len(refitted), _about_rough_scores(errors, len(refitted), "group" if leave_out else "row"))


def _at_draws(units: _Units, all_u: np.ndarray, most_cells: float) -> np.ndarray:
    """Return the log-likelihoods by (chain, draw, unit). A large table has fewer draws, in single precision."""
    u = all_u
    if units.cell_count(all_u) > most_cells:
        step = math.ceil(_draw_count(all_u) / _THINNED_DRAWS)
        u = all_u[:, ::step]
    is_thinned = u.shape != all_u.shape
    log_likelihoods = np.empty((*u.shape[:2], len(units.copies)), np.float32 if is_thinned else float)
    for draws in np.array_split(np.arange(u.shape[1]), _block_count(units.cell_count(u))):
        log_likelihoods[:, draws] = units.log_likelihoods(u[:, draws])
    return log_likelihoods


def _about_rough_scores(errors: np.ndarray, refit_count: int, noun: str) -> list[str]:
    """Return a warning if any score is rough. `errors` has an entry for each unit that needed a refit."""
    rough_count = int(np.sum(~(errors < _ROUGH_ERROR)))  # NaN counts as rough
    if not rough_count:
        return []
    why = "only the worst were refitted" if refit_count < len(errors) else "the sampler struggled without them"
    return [
        f"The score of {plural(rough_count, noun)} is rough, because {why}. Treat small differences in elpd with care."
    ]


def _importance_sampled(log_likelihoods: np.ndarray, effective: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each unit's leave-one-out score, its in-sample score, and whether the first is reliable.

    `log_likelihoods` are by (chain, draw, unit).
    """
    from arviz_stats.base import array_stats

    by_unit = np.ascontiguousarray(log_likelihoods.reshape(-1, log_likelihoods.shape[2]).T, float)
    draw_count = by_unit.shape[1]
    log_weights = -by_unit
    is_reliable = np.ones(len(by_unit), bool)
    # A unit that no parameter affects has no tail to smooth, which ArviZ takes for an error. Pareto k ignores scale,
    # so it would also send a nearly certain outcome, whose weights are all but equal, to a refit.
    tied_share = np.mean(by_unit == by_unit.min(axis=1, keepdims=True), axis=1)
    has_tail = (tied_share < _TIED_SHARE) & (np.ptp(by_unit, axis=1) > _STEADY)
    if has_tail.any():
        efficiency = min(1.0, effective / draw_count)
        log_weights[has_tail], pareto_k = array_stats.psislw(by_unit[has_tail], r_eff=efficiency, axis=-1)
        most_k = min(1 - 1 / np.log10(draw_count), _GOOD_PARETO_K)  # as in ArviZ, fewer draws need a lighter tail
        is_reliable[has_tail] = pareto_k <= most_k
    scores = logsumexp(log_weights + by_unit, axis=1) - logsumexp(log_weights, axis=1)
    in_sample = logsumexp(by_unit, axis=1) - np.log(draw_count)
    return scores, in_sample, is_reliable


def _refitted(estimate: Estimate, units: _Units, chosen: np.ndarray, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each chosen unit's log probability given the others, and its Monte Carlo error.

    That probability is the ratio of the evidence with the unit to the evidence without it, which bridge sampling
    estimates from the draws of both posteriors. The plain average of the unit's likelihood over the refit's draws
    would be far too low for just the units that need a refit.
    """
    coordinates = estimate.coordinates
    rng = np.random.default_rng(seed)
    if isinstance(estimate, Integrated):  # which finds evidences directly
        evidences = [estimate.log_evidence_keeping(units.weights_without(unit), rng) for unit in chosen]
        if all(evidences):
            logs_without, errors_without = np.array(evidences).T
            return estimate.log_evidence(rng)[0] - logs_without, errors_without
    sampler = resumed(coordinates, estimate.u)
    at_fit = units.log_likelihoods_of(chosen, estimate.u)
    evidence_with = None  # the whole fit's log evidence and its error, once they are needed
    scores = np.empty(len(chosen))
    errors = np.empty(len(chosen))
    for index, unit in enumerate(chosen):
        keep = units.weights_without(unit)
        refit_seed = int(rng.integers(2**62))
        effort = Effort(_REFIT_CHAINS, _REFIT_TUNING, REFIT_DRAWS // _REFIT_CHAINS, _REFIT_ACCEPT, refit_seed)
        refit = sampler.run(effort, keep)
        unit_score, error = log_ratio(at_fit[..., index], units.log_likelihoods_of(unit, refit.u))
        if not (error < _GOOD_ERROR or coordinates.effects):
            # The two posteriors are far apart. Bridge each to a normal one instead, and keep the more precise answer.
            if evidence_with is None:
                evidence_with = coordinates.log_evidence(estimate.u, rng)
            log_with, error_with = evidence_with
            log_without, error_without = coordinates.log_evidence(refit.u, rng, keep)
            second_error = float(np.hypot(error_with, error_without))
            error, unit_score = min((error, unit_score), (second_error, log_with - log_without))
        scores[index] = unit_score
        errors[index] = np.inf if refit.statistics["diverging"].mean() > _MOST_DIVERGING else error
    return scores, errors
