"""A fit's draws as an ArviZ DataTree, and back."""

from typing import Any

import numpy as np
import xarray as xr

from infer.estimation.estimate import Posterior
from infer.estimation.uncertainty import Uncertainty, theta_of
from infer.problem.problem import Problem
from likelihoods.kernels.refinement import at_level

MOST_CELLS = 20_000_000  # draws × rows in one array; a larger table keeps no pointwise log-likelihood
_SAMPLE = ("chain", "draw")
_RENAMED = {
    "logp": "lp",
    "depth": "tree_depth",
    "mean_tree_accept": "acceptance_rate",
    "maxdepth_reached": "reached_max_treedepth",
}


def build_idata(
    known: Uncertainty,
    posterior: Posterior | None,
    derived: dict[str, np.ndarray],
    prior: np.ndarray,
    rng: np.random.Generator,
) -> xr.DataTree:
    problem, response = known.problem, known.problem.response
    rows = {"row": np.arange(len(response.observed))}
    names = [str(name) for name in problem.slot_names]
    groups = {
        "observed_data": xr.Dataset({response.outcome: ("row", response.observed)}, rows),
        "unconstrained": _dataset({"u": ((*_SAMPLE, "parameter"), known.u)}, {"parameter": names}),
    }
    if posterior is None:
        groups["unconstrained"]["covariance"] = (("parameter", "other"), known.covariance)
        return xr.DataTree.from_dict(groups)

    def by_row(outcomes: dict[str, np.ndarray]) -> xr.Dataset:
        return _dataset(
            {name: ((*_SAMPLE, "row"), values.reshape(chains, -1, count)) for name, values in outcomes.items()}, rows
        )

    chains, draws, count = *known.u.shape[:2], len(response.observed)
    log_slopes = np.stack([slot.link.log_slope(known.u[..., n]) for n, slot in enumerate(problem.slots)], axis=-1)
    statistics = {_RENAMED.get(name, name): (_SAMPLE, values) for name, values in posterior.run.statistics.items()}
    groups |= {
        "posterior": by_variable(problem, known.theta).assign(
            {name: (_SAMPLE, draws) for name, draws in derived.items()}
        ),
        "sample_stats": _dataset(statistics, {}),
        "prior": by_variable(problem, theta_of(problem, prior[None])),
        "log_prior": by_variable(problem, posterior.log_priors - log_slopes),
    }
    if chains * draws * count <= MOST_CELLS:
        groups["log_likelihood"] = by_row(
            {response.outcome: known.draws(lambda theta: [problem.log_likelihood(theta)])[0]}
        )
    cells = MOST_CELLS if response.most_replicates >= chains * draws else MOST_CELLS // 50
    kept = max(1, min(draws, response.most_replicates // chains, cells // (chains * count)))
    groups["posterior_predictive"] = by_row(replicate(problem, known.theta[:, :kept].reshape(-1, len(names)), rng))
    return xr.DataTree.from_dict(groups)


def uncertainty_of(problem: Problem, idata: xr.DataTree) -> Uncertainty:
    group = idata["unconstrained"].to_dataset()
    return Uncertainty(problem, group["u"].values, group["covariance"].values if "covariance" in group else None)


def replicate(problem: Problem, theta: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """A simulated outcome for every row of the table, for each row of parameter values."""
    statistics = [each.reshape(len(theta), -1) for each in problem.evaluator(problem.statistics)(theta)]
    with at_level(problem.level):
        return problem.response.outcomes(
            problem.response.draw(rng, (len(theta), len(problem.response.observed)), *statistics)
        )


def by_variable(problem: Problem, values: np.ndarray) -> xr.Dataset:
    """Values shaped (chain, draw, slot), with the entries of a list gathered into one variable."""
    variables: dict[str, Any] = {}
    coordinates: dict[str, Any] = {}
    for variable in dict.fromkeys(name.variable for name in problem.slot_names):
        members = [n for n, name in enumerate(problem.slot_names) if name.variable == variable]
        labels = [problem.slot_names[n].labels for n in members]
        variable = variable.replace("/", "÷")  # netCDF reads a slash as a group
        if labels == [()]:
            variables[variable] = (_SAMPLE, values[..., members[0]])
        else:
            variables[variable] = ((*_SAMPLE, f"{variable}_index"), values[..., members])
            coordinates[f"{variable}_index"] = [
                each[0] if len(each) == 1 else ",".join(map(str, each)) for each in labels
            ]
    return _dataset(variables, coordinates)


def _dataset(variables: dict[str, Any], coordinates: dict[str, Any]) -> xr.Dataset:
    chains, draws = next(iter(variables.values()))[1].shape[:2]
    return xr.Dataset(variables, {"chain": np.arange(chains), "draw": np.arange(draws), **coordinates})
