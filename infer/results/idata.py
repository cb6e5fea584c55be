"""A fit's draws as an ArviZ DataTree, and back. Every group but `unconstrained` holds the parameters as they are reported."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from infer.estimation.coordinates import Coordinates
from infer.estimation.estimate import MOST_CELLS, Estimate
from infer.estimation.exploration import Exploration
from infer.estimation.maximum import Maximum
from infer.estimation.posterior import Posterior
from infer.estimation.quantities import Quantities
from infer.estimation.region_points import Landmarks
from infer.problem.problem import Problem
from infer.support.spread import CRITICAL

_SAMPLE = ("chain", "draw")
_SLOW_SIMULATION = 50  # times fewer outcomes are kept for a kind of table that is slow to simulate

type Arrays = Mapping[str, tuple[tuple[str, ...], np.ndarray]]  # each with the names of its dimensions


def build_idata(
    estimate: Estimate, derived: dict[str, np.ndarray], prior_draws: np.ndarray, rng: np.random.Generator
) -> xr.DataTree:
    """Return the groups of a fit. `derived` holds the draws of the derived quantities, and `prior_draws` those of u."""
    problem = estimate.problem
    likelihood = problem.likelihood
    groups = {
        "observed_data": xr.Dataset({likelihood.outcome: ("row", likelihood.observed)}, _row_numbers(problem)),
        "unconstrained": _dataset(estimate.stored(), {"parameter": problem.all_names}),
    }
    if estimate.uses_priors:
        groups |= _groups_of_draws(estimate, derived, prior_draws) | _groups_by_row(estimate, rng)
    return xr.DataTree.from_dict(groups)


def _groups_of_draws(
    estimate: Estimate, derived: dict[str, np.ndarray], prior_draws: np.ndarray
) -> dict[str, xr.Dataset]:
    problem = estimate.problem
    reported = problem.coding.reported(estimate.u)
    log_slopes = np.stack(
        [slot.link.log_slope(reported[..., index]) for index, slot in enumerate(problem.slots)], axis=-1
    )
    log_priors = estimate.coordinates.log_priors(estimate.u) - log_slopes  # as densities in the user's units
    for recoding in problem.coding.recodings:
        log_priors[..., recoding.effects] -= np.linalg.slogdet(recoding.matrix)[1] / len(recoding.effects)
    posterior = by_variable(problem, problem.theta_of(reported))
    return {
        "posterior": posterior.assign({name: (_SAMPLE, draws) for name, draws in derived.items()}),
        "sample_stats": _dataset(
            {name: (_SAMPLE, values) for name, values in estimate.computation.statistics.items()}, {}
        ),
        "prior": by_variable(problem, problem.reported(prior_draws[None])[..., : len(problem.slots)]),
        "log_prior": by_variable(problem, log_priors),
    }


def _groups_by_row(estimate: Estimate, rng: np.random.Generator) -> dict[str, xr.Dataset]:
    """Return the pointwise log-likelihood, if it fits in memory, and outcomes simulated from the first draws of each chain."""
    problem = estimate.problem
    likelihood = problem.likelihood
    chain_count, draw_count = estimate.u.shape[:2]
    row_count = len(problem.frame)

    def by_row(arrays: dict[str, np.ndarray]) -> xr.Dataset:
        shaped = {
            name: ((*_SAMPLE, "row"), values.reshape(chain_count, -1, row_count)) for name, values in arrays.items()
        }
        return _dataset(shaped, _row_numbers(problem))

    groups = {}
    if chain_count * draw_count * row_count <= MOST_CELLS:
        groups["log_likelihood"] = by_row({likelihood.outcome: problem.pointwise(estimate.all_draws)})
    is_slow = likelihood.most_replicates < chain_count * draw_count
    most_cells = MOST_CELLS // _SLOW_SIMULATION if is_slow else MOST_CELLS
    most_tables = min(likelihood.most_replicates, most_cells // row_count)
    kept = max(1, most_tables // chain_count)
    groups["posterior_predictive"] = by_row(problem.replicate(estimate.theta[:, :kept].reshape(-1, problem.size), rng))
    return groups


def estimate_of(problem: Problem, idata: xr.DataTree) -> Estimate:
    """Return the estimate that `Estimate.stored` put in the group `unconstrained`."""
    group = idata["unconstrained"].to_dataset()
    scales = problem.link_scales
    u = group["u"].values / scales
    if "covariance" not in group:
        return Posterior(problem, u)
    covariance = group["covariance"].values / np.outer(scales, scales)
    critical = float(group.get("critical", CRITICAL))
    if "lone_limits" not in group:  # format 1 has no profiles
        exploration = Exploration(Coordinates(problem, bayesian=False), Quantities(problem), u[0, 0])
        return Maximum(problem, u, covariance, critical, exploration.lone_limits()).keeping(exploration=exploration)
    maximum = Maximum(problem, u, covariance, critical, group["lone_limits"].values / scales)
    if "landmarks" not in group:  # they are found again when an interval first needs them
        return maximum
    landmarks = Landmarks(
        threshold=float(group["threshold"]),
        centre=group["centre"].values / scales,
        u=group["landmarks"].values / scales,
        is_limit=group["is_limit"].values,
    )
    return maximum.keeping(landmarks=landmarks)


def by_variable(problem: Problem, values: np.ndarray) -> xr.Dataset:
    """Return values shaped (chain, draw, slot) as a dataset, with the entries of each list in one variable."""
    arrays: dict[str, tuple[tuple[str, ...], np.ndarray]] = {}
    labels = {}
    for variable in problem.variables:
        if variable.members[-1] >= values.shape[-1]:  # pooled effects, which these values lack
            continue
        if variable.labels is None:
            arrays[variable.name] = (_SAMPLE, values[..., variable.members[0]])
        else:
            arrays[variable.name] = ((*_SAMPLE, variable.dimension), values[..., variable.members])
            labels[variable.dimension] = variable.labels
    return _dataset(arrays, labels)


def _row_numbers(problem: Problem) -> dict[str, np.ndarray]:
    return {"row": np.arange(len(problem.frame))}


def _dataset(arrays: Arrays, labels: Mapping[str, Sequence[str | int] | np.ndarray]) -> xr.Dataset:
    """Return a dataset whose first array is shaped (chain, draw, ...)."""
    chain_count, draw_count = next(iter(arrays.values()))[1].shape[:2]
    return xr.Dataset(arrays, {"chain": np.arange(chain_count), "draw": np.arange(draw_count), **labels})
