"""`infer.fit`: from a model and data to a checked result."""

from collections.abc import Mapping

import numpy as np

from infer.checks.conclusions import record_of
from infer.checks.misfit import assess
from infer.checks.record import Analysis
from infer.checks.summary import summarise
from infer.estimation.estimate import Estimate
from infer.estimation.methods import estimated
from infer.estimation.settings import Settings, split_keywords
from infer.problem.building import build_problem
from infer.problem.problem import Problem
from infer.reading.reader import Source, read
from infer.responses.options import Given, Keyword
from infer.results.fit import Fit
from infer.results.idata import build_idata
from infer.support.cores import plain_algebra
from infer.support.messages import announce
from likelihoods.interface import Model

_PRIOR_DRAWS = 1000  # draws of u from the priors, which the summary uses and the fit keeps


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
    model_keywords: dict[str, Keyword] = {
        "noise": noise,
        "adjust": adjust,
        "drift": drift,
        "measure": measure,
        "vary": vary,
        **observation,
    }
    method_keywords: dict[str, Keyword] = {
        "method": method,
        "sampler": sampler,
        "seed": seed,
        "chains": chains,
        "draws": draws,
        "tune": tune,
        "target_accept": target_accept,
        "progress": progress,
    }
    settings, options = split_keywords(model_keywords | method_keywords)
    problem = build_problem(model, read(data), options)
    result = solve(problem, settings)
    announce(result.notices, result.warnings)
    return result


@plain_algebra()
def solve(problem: Problem, settings: Settings, led_by_priors: bool = False) -> Fit:
    """Fit a problem and check the result, without printing anything.

    `led_by_priors` says that the priors are meant to carry what the data cannot. The summary then does not examine
    which parameters the likelihood alone determines.
    """
    rng = np.random.default_rng([settings.seed, 1])
    return concluded(estimated(problem, settings, rng, led_by_priors), settings, rng, led_by_priors)


def concluded(estimate: Estimate, settings: Settings, rng: np.random.Generator, led_by_priors: bool) -> Fit:
    """Summarise an estimate and test its fit."""
    prior_draws = estimate.coordinates.prior_sample(_PRIOR_DRAWS, rng)
    summary = summarise(estimate, prior_draws, ask_likelihood=not led_by_priors)
    idata = build_idata(estimate, summary.derived_draws, prior_draws, rng)
    assessment = assess(estimate, rng)
    record = record_of(estimate, summary, assessment, settings, led_by_priors)
    return Fit(Analysis(estimate, record), idata)
