"""`infer.fit`: from a model and data to a checked result."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from importlib.metadata import version

import numpy as np

from infer.checks.cautions import about_priors, confounding, proviso, undetermined
from infer.checks.drift import about_drift
from infer.checks.groups import group_values
from infer.checks.misfit import assess
from infer.checks.record import Analysis, Diagnostics, Record, most_serious_first
from infer.checks.summary import Summary
from infer.estimation.coordinates import Coordinates
from infer.estimation.exploration import Exploration
from infer.estimation.maximum import maximum_likelihood
from infer.estimation.posterior import Posterior, sample_posterior
from infer.estimation.quantities import Quantities
from infer.estimation.settings import Settings, split_keywords
from infer.estimation.uncertainty import Uncertainty
from infer.problem.problem import Problem, Theta
from infer.reading.reader import Source, read
from infer.responses.options import Given, Keyword
from infer.results.fit import Fit
from infer.results.idata import build_idata
from infer.support.cores import plain_algebra
from infer.support.messages import InputError, announce
from likelihoods.interface import Model
from likelihoods.kernels.refinement import at_level
from likelihoods.math import Numeric

_MOST_ERROR = 0.05  # of a quadrature, in the whole log-likelihood


def fit(
    model: Model,
    data: Source,
    *,
    method: str = "nuts",
    noise: str | None = None,
    adjust: str | None = None,
    drift: str | Given = None,
    measure: str | None = None,
    vary: Mapping[str, str] | None = None,
    sampler: str = "nutpie",
    seed: int | None = 0,
    chains: int = 4,
    draws: int | None = None,
    tune: int | None = None,
    target_accept: float | None = None,
    progress: bool = True,
    **observation: Given,
) -> Fit:
    """Fit a model from `likelihoods` to a table, or to anything `infer.read` takes. Returns a `Fit`.

    method: "nuts" for the posterior, "mle" for maximum likelihood with profile intervals.
    noise: the observation model; each kind of table has its default.
    adjust: for incidence, effects of "cohort", "period" or "both"; or only a steady "drift".
    drift: whether that is assigned to "cohort", the default, or "period".
    measure: "viable" or "undamaged", for surviving fractions against time.
    vary: a formula of columns for any parameter, as in {"clonogens": "C(stage) + days"}; "(1 | registry)" pools.
    sampler: "nutpie", or "pymc" for `pm.sample` on `Fit.pymc_model`, which is slower but runs any PyTensor graph.
    seed: the same seed gives the same result; None picks one and records it.
    draws, tune, target_accept: when left out they are raised until the diagnostics pass, up to three times.
    Further keywords set parameters of the observation, such as `dispersion`, to a number or a Prior.

    >>> infer.fit(lk.Weibull(), "rats", vary={"scale": "rx"}).summary()
    """
    what: dict[str, Keyword] = {
        "noise": noise,
        "adjust": adjust,
        "drift": drift,
        "measure": measure,
        "vary": vary,
        **observation,
    }
    how = {"method": method, "sampler": sampler, "seed": seed, "chains": chains, "draws": draws, "tune": tune}
    settings, options = split_keywords({**what, **how, "target_accept": target_accept, "progress": progress})
    result = solve(Problem(model, read(data), options), settings)
    announce(result.notices, result.warnings)
    return result


@dataclass(frozen=True)
class _Estimate:
    coordinates: Coordinates
    quantities: Quantities
    known: Uncertainty
    exploration: Exploration | None
    covariance: np.ndarray  # of u, under the prior and the data together
    posterior: Posterior | None
    trouble: list[str]  # empty if the computation can be trusted
    notices: list[str]


@plain_algebra()
def solve(problem: Problem, settings: Settings, by_priors: bool = False) -> Fit:
    """Fit without printing anything.

    With `by_priors` the priors are meant to carry what the data cannot, so the likelihood is not asked what it determines.
    """
    if not problem.slots:
        raise InputError(f"{problem.model} has nothing to fit. Leave a parameter out, or give it a Prior.")
    if problem.pooling and settings.method == "mle":
        raise InputError(
            "Maximum likelihood would shrink the groups' spread to nothing, so it cannot pool. Use method nuts, or fixed "
            f"effects: C({problem.pooling.column})."
        )
    rng = np.random.default_rng([settings.seed, 1])
    found = _estimate(problem, settings, by_priors, rng)
    known, posterior, problem = found.known, found.posterior, found.known.problem
    prior = found.coordinates.prior_sample(1000, rng)
    summary = Summary(known, posterior, found.quantities, found.exploration, prior, found.covariance)
    idata = build_idata(known, posterior, summary.derived_draws, prior, rng)
    mode = posterior.mode if posterior else known.u[0, 0]
    assessment = assess(problem, mode, posterior is not None, rng)
    rows, misfit, confounded = (
        summary.rows,
        assessment.goodness.verdict == "misfit",
        [] if by_priors else confounding(problem),
    )
    if confounded:
        rows = {name: replace(row, identified=False, bounded="neither", limit=None) for name, row in rows.items()}
    unpaired = [
        f"These data fit equally well with {problem.slots[a].name} and {problem.slots[b].name} swapped, so they are shown "
        "in increasing order. Which goes with which repair rate is not determined."
        for a, b in found.coordinates.symmetry.unpaired
    ]
    worth_qualifying = not (misfit or confounded or (found.trouble and not posterior))
    cautions = most_serious_first(
        diagnostics=found.trouble,
        data=problem.table.warnings + problem.response.warnings,
        confounded=confounded,
        undetermined=unpaired
        + ([] if by_priors else about_drift(problem, mode, rows, posterior is not None))
        + (
            undetermined(rows, posterior is not None, bool(problem.response.proposals()) and not problem.pooling)
            if worth_qualifying
            else []
        ),
        prior=about_priors(rows, summary.led_by_prior if worth_qualifying else []),
        other=problem.response.remarks({name: (row.estimate, row.lower, row.upper) for name, row in rows.items()}),
        **assessment.cautions,
    )
    record = Record(
        settings=replace(settings, sampler=posterior.sampler) if posterior else settings,
        parameters=rows,
        diagnostics=Diagnostics(not found.trouble, posterior.convergence.divergences if posterior else 0),
        cautions=cautions,
        notices=problem.response.notices + found.notices,
        versions=_versions(),
        misfit=misfit,
        algorithm=posterior.algorithm if posterior else None,
        goodness=assessment.goodness,
        groups=group_values(known) if problem.pooling else None,
        proviso=None if by_priors else proviso(problem),
        log_likelihood=None
        if posterior
        else float(found.coordinates.density()(found.coordinates.x_of(known.u[0, 0]))[0]),
    )
    return Fit(Analysis(known, record), idata)


def _estimate(problem: Problem, settings: Settings, by_priors: bool, rng: np.random.Generator) -> _Estimate:
    """Estimate, and start again with finer quadrature if that would change the answer."""
    coordinates, quantities = Coordinates(problem, bayesian=settings.method == "nuts"), Quantities(problem)
    if settings.method == "nuts":
        posterior = sample_posterior(coordinates, settings, bent=by_priors)
        known, exploration = (
            Uncertainty(problem, posterior.u, built=coordinates),
            None if by_priors else Exploration(coordinates, quantities, posterior.mode[: coordinates.size]),
        )
        covariance = np.atleast_2d(np.cov(posterior.u[..., : coordinates.size].reshape(-1, coordinates.size).T))
        found = _Estimate(
            coordinates,
            quantities,
            known,
            exploration,
            covariance,
            posterior,
            posterior.convergence.advice(),
            posterior.notices,
        )
    else:
        top = maximum_likelihood(coordinates, quantities, rng)
        found = _Estimate(coordinates, quantities, top.known, top.exploration, top.covariance, None, top.trouble, [])
    if (error := _quadrature_error(found.known)) < _MOST_ERROR:
        return found
    if problem.level < min(problem.model.finest_level - 1, 3):
        finer = _estimate(problem.refined(), settings, by_priors, rng)
        notice = f"Fitted again with twice the quadrature nodes: the log-likelihood was off by {error:.2g}."
        return replace(finer, notices=[notice, *finer.notices])
    rough = (
        f"The log-likelihood may be off by {error:.2g}: a curve is too sharp for the quadrature. Use a smoother law."
    )
    return replace(found, trouble=[*found.trouble, rough])


def _quadrature_error(known: Uncertainty) -> float:
    """How far the log-likelihood moves, at some of the draws, when its nodes are doubled."""
    problem = known.problem
    if not problem.model.finest_level:
        return 0.0

    def gap(theta: Theta) -> list[Numeric]:
        with at_level(problem.level + 1):
            finer = problem.log_likelihood(theta)
        return [(finer - problem.log_likelihood(theta)).sum()]

    return float(np.sqrt(np.mean(known.draws(gap, most=100)[0] ** 2)))


@cache
def _versions() -> dict[str, str]:
    return {name: version(name) for name in ("multihit", "pymc", "pytensor", "nutpie", "arviz", "numba", "numpy")}
