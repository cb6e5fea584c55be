"""Leave-one-out scores: ArviZ's importance sampling, and an exact refit for each row where that is unreliable."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from scipy.special import logsumexp

from infer.checks.record import Analysis
from infer.engine.bridge import log_ratio
from infer.estimation.samplers import Effort, resumed
from infer.estimation.uncertainty import MOST_CELLS, Uncertainty
from infer.responses.base import individuals
from infer.support.messages import plural

if TYPE_CHECKING:
    from arviz_stats.utils import ELPDDataLOO

REFIT_DRAWS = 1000
_STEADY = 0.02  # a row whose log-likelihood spans less than this over all draws needs no importance smoothing


@dataclass(frozen=True)
class Score:
    elpd: "ELPDDataLOO"
    refitted: int
    warnings: list[str]

    @property
    def pointwise(self) -> np.ndarray:
        return np.asarray(self.elpd.elpd_i)


def score(fit: Analysis) -> Score:
    if fit.record.settings.method == "mle":
        return _information_criterion(fit)
    effective = float(np.mean([row.ess for row in fit.record.parameters.values() if row.ess] or [np.inf]))
    return cross_validated(fit.known, effective, fit.record.settings.seed)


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
    problem = fit.known.problem
    count = len(problem.slots) - sum(node.fitting_hints.redundant for _, node in problem.model.walk_nodes())
    return penalised(
        fit.known.draws(lambda theta: [problem.log_likelihood(theta)])[0][0], count, problem.response.weights
    )


def cross_validated(known: Uncertainty, effective: float, seed: int) -> Score:
    """`effective` is the typical effective number of draws."""
    problem, copies = known.problem, individuals(known.problem.response.weights)
    theta = known.theta
    if theta[..., 0].size * len(copies) > MOST_CELLS:  # for a large table, 1000 draws in single precision
        theta = theta[:, :: -(-theta[..., 0].size // 1000)]
    evaluate = problem.evaluator(lambda theta: [problem.log_likelihood(theta) / copies])
    values = np.empty((*theta.shape[:2], len(copies)), float if theta.shape == known.u.shape else np.float32)
    for draws in np.array_split(np.arange(theta.shape[1]), 1 + values.size // 4_000_000):
        values[:, draws] = evaluate(theta[:, draws])[0]
    parts = [
        _importance_sampled(block, effective) for block in np.array_split(values, 1 + values.size // 4_000_000, axis=2)
    ]
    pointwise, within, reliable = map(np.concatenate, zip(*parts, strict=True))
    bad = np.flatnonzero(~reliable)
    errors = np.zeros(len(bad))
    if len(bad):
        pointwise[bad], errors = _refitted(known, bad, seed)
    found = []
    if shaky := int(np.sum(~(errors < 0.5))):
        found.append(
            f"The score of {plural(shaky, 'row')} is rough even after refitting, because the sampler struggled "
            "without them. Treat small differences in elpd with care."
        )
    return Score(
        _elpd(np.repeat(pointwise, copies), float((within - pointwise) @ copies), theta[..., 0].size), len(bad), found
    )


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


def _refitted(known: Uncertainty, rows: np.ndarray, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Each row's log probability given the others, and its Monte Carlo error.

    That is the ratio of the evidence with the row to the evidence without it. The plain average of the row's
    likelihood over the refit's draws would be far too low for just the rows that need a refit.
    """
    problem, coordinates = known.problem, known.coordinates
    copies = individuals(problem.response.weights)
    sampler = resumed(coordinates, known.u)
    log_likelihood = problem.evaluator(lambda theta: [(problem.log_likelihood(theta) / copies)[rows]])
    at_fit, rng = log_likelihood(known.theta)[0], np.random.default_rng(seed)
    evidence, results = None, []
    for n, row in enumerate(rows):
        keep = 1 - (np.arange(len(copies)) == row) / copies
        run = sampler.run(Effort(2, 200, REFIT_DRAWS // 2, 0.85, int(rng.integers(2**62))), keep)
        value, error = log_ratio(at_fit[..., n], log_likelihood(problem.theta_of(coordinates.u_of(run.x)))[0][..., n])
        if not error < 0.15:  # the two posteriors are far apart, so bridge each to a normal distribution instead
            evidence = evidence or coordinates.log_evidence(known.u, rng)
            without = coordinates.log_evidence(coordinates.u_of(run.x), rng, keep)
            error, value = min((error, value), (float(np.hypot(evidence[1], without[1])), evidence[0] - without[0]))
        results.append((value, np.inf if run.statistics["diverging"].mean() > 0.02 else error))
    values, errors = np.transpose(results)
    return values, errors
