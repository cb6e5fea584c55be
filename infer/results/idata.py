"""A fit's draws as an ArviZ DataTree, and back."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from infer.estimation.coordinates import Coordinates
from infer.estimation.exploration import Exploration
from infer.estimation.posterior import Posterior
from infer.estimation.quantities import Quantities
from infer.estimation.uncertainty import CRITICAL, MOST_CELLS, Uncertainty
from infer.problem.problem import Problem

_SAMPLE = ("chain", "draw")
type Arrays = dict[str, tuple[tuple[str, ...], np.ndarray]]  # each with its dimensions


def build_idata(
    known: Uncertainty,
    posterior: Posterior | None,
    derived: dict[str, np.ndarray],
    prior: np.ndarray,
    rng: np.random.Generator,
) -> xr.DataTree:
    problem, response = known.problem, known.problem.response
    rows = {"row": np.arange(len(response.observed))}
    names = problem.all_names
    groups = {
        "observed_data": xr.Dataset({response.outcome: ("row", response.observed)}, rows),
        "unconstrained": _dataset({"u": ((*_SAMPLE, "parameter"), known.u)}, {"parameter": names}),
    }
    if posterior is None:
        groups["unconstrained"]["covariance"] = (("parameter", "other"), known.covariance)
        groups["unconstrained"]["critical"] = known.critical
        groups["unconstrained"]["lone_limits"] = (("other", "parameter"), known.lone_limits)
        return xr.DataTree.from_dict(groups)

    def by_row(outcomes: dict[str, np.ndarray]) -> xr.Dataset:
        return _dataset(
            {name: ((*_SAMPLE, "row"), values.reshape(chains, -1, count)) for name, values in outcomes.items()}, rows
        )

    chains, draws, count = *known.u.shape[:2], len(response.observed)
    log_slopes = np.stack(
        [np.asarray(slot.link.log_slope(known.u[..., n])) for n, slot in enumerate(problem.slots)], axis=-1
    )
    statistics: Arrays = {name: (_SAMPLE, values) for name, values in posterior.statistics.items()}
    groups |= {
        "posterior": by_variable(problem, known.theta).assign(
            {name: (_SAMPLE, draws) for name, draws in derived.items()}
        ),
        "sample_stats": _dataset(statistics, {}),
        "prior": by_variable(problem, problem.theta_of(prior[None])[..., : len(problem.slots)]),
        "log_prior": by_variable(problem, posterior.log_priors - log_slopes),
    }
    if chains * draws * count <= MOST_CELLS:
        groups["log_likelihood"] = by_row(
            {response.outcome: known.draws(lambda theta: [problem.log_likelihood(theta)])[0]}
        )
    cells = MOST_CELLS if response.most_replicates >= chains * draws else MOST_CELLS // 50
    kept = max(1, min(draws, response.most_replicates // chains, cells // (chains * count)))
    groups["posterior_predictive"] = by_row(problem.replicate(known.theta[:, :kept].reshape(-1, len(names)), rng))
    return xr.DataTree.from_dict(groups)


def uncertainty_of(problem: Problem, idata: xr.DataTree) -> Uncertainty:
    group = idata["unconstrained"].to_dataset()
    u = group["u"].values
    if "covariance" not in group:
        return Uncertainty(problem, u)
    if "lone_limits" in group:
        limits = group["lone_limits"].values
    else:  # format 1 has no profiles
        limits = Exploration(Coordinates(problem, bayesian=False), Quantities(problem), u[0, 0]).lone_limits()
    return Uncertainty(problem, u, group["covariance"].values, float(group.get("critical", CRITICAL)), limits)


def by_variable(problem: Problem, values: np.ndarray) -> xr.Dataset:
    """Values shaped (chain, draw, slot), with the entries of a list gathered into one variable."""
    arrays: Arrays = {}
    labels = {}
    for each in (each for each in problem.variables if each.members[-1] < values.shape[-1]):
        if each.labels is None:
            arrays[each.name] = (_SAMPLE, values[..., each.members[0]])
        else:
            arrays[each.name], labels[each.dimension] = (
                ((*_SAMPLE, each.dimension), values[..., each.members]),
                each.labels,
            )
    return _dataset(arrays, labels)


def _dataset(arrays: Arrays, labels: Mapping[str, Sequence[str | int] | np.ndarray]) -> xr.Dataset:
    chains, draws = next(iter(arrays.values()))[1].shape[:2]
    return xr.Dataset(arrays, {"chain": np.arange(chains), "draw": np.arange(draws), **labels})
