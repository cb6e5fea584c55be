"""`infer.count_stages`: the number of stages, allowing for what bends a real incidence curve."""

from dataclasses import replace

import numpy as np

from infer.checks.loo import cross_validated, score
from infer.checks.record import Assumption, Caution, Interval, StageStudy
from infer.checks.stage_verdict import judged, verdict
from infer.estimation.methods import estimated
from infer.estimation.posterior import Posterior
from infer.estimation.settings import Settings, split_keywords
from infer.problem.distortions import ALL, Distortions, adults
from infer.problem.problem import Problem
from infer.reading.reader import Source, read
from infer.responses.options import Given, Keyword
from infer.results.fit import Fit
from infer.results.stage_count import StageCount
from infer.support.messages import InputError, announce, listed
from infer.support.progress import track
from infer.support.spread import Spread
from infer.tasks.fit import solve
from infer.terms.calendar import has_periods

_COMPARISON_CHAINS = 2  # for the fits under other assumptions: the fewest that can be checked against each other
# What the verdict calls each distortion, by the name of its parameter.
_DISTORTION_WORDS = {
    "frailty": "frailty",
    "background": "a background",
    "lag": "a lag",
    "drift": "calendar drift",
    "missed": "cases missed in old age",
}


def count_stages(
    data: Source,
    *,
    stages: Given = None,
    frailty: Given = None,
    background: Given = None,
    lag: Given = None,
    drift: str | Given = None,
    missed: Given = None,
    dispersion: Given = None,
    youngest: float | None = None,
    **options: Keyword,
) -> StageCount:
    """Count the stages behind an incidence table or event times. Returns a `StageCount`, which is a `Fit`.

    One model allows for every distortion at once. Give one a Prior to replace its default, or 0 to switch it off.
    frailty: its variance × the cumulative hazard at the oldest age.
    background: a constant rate, as a multiple of that from the stages at about age 37.
    lag: from the last stage to diagnosis.
    drift: the change in the log rate per year; or with several periods, "cohort" or "period" to assign it.
    missed: the log rate lost by incomplete registration at ages 80-84.
    dispersion: the relative scatter of the rates around the curve.
    youngest: the first age to use. By default it is 30 if the table includes children.
    Further keywords are those of `infer.fit` that steer the sampler, such as `seed`.

    >>> infer.count_stages(infer.read("danish-lung", where={"period": 1993}), lag=0).verdict
    """
    given: dict[str, Keyword] = {
        "stages": stages,
        "frailty": frailty,
        "background": background,
        "lag": lag,
        "drift": drift,
        "missed": missed,
        "dispersion": dispersion,
    }
    settings, model_options = split_keywords(given | options)
    table = adults(read(data), youngest)
    result = count(Distortions(table, model_options), settings)
    announce(result.notices, result.warnings)
    return result


def fit_whole(distortions: Distortions, settings: Settings) -> Fit:
    """Fit only the model with every distortion, and judge it by the stricter test of misfit that a count needs."""
    if settings.method != "nuts":
        raise InputError("Only priors can carry a lag or a drift, so stages are not counted by maximum likelihood.")
    fit = solve(distortions.whole, settings, led_by_priors=True)
    record = judged(fit.analysis.record, one_period=not has_periods(distortions.table))
    return Fit(replace(fit.analysis, record=record), fit.idata)


def count(distortions: Distortions, settings: Settings) -> StageCount:
    """Count the stages, without printing anything but progress.

    The count comes from the model with every distortion. For comparison, each distortion is also fitted alone, and a
    plain power law is fitted to the younger and the older half of the ages.
    """
    fit = fit_whole(distortions, settings)
    record = fit.analysis.record
    singles, by_age = _other_assumptions(distortions, settings)
    elpd = score(fit.analysis).elpd.elpd
    whole = Assumption(ALL, record.parameters["stages"].interval, elpd, record.diagnostics.ok)
    assumptions = [*singles, whole]

    allowed_for = [words for name, words in _DISTORTION_WORDS.items() if name in record.parameters]
    verdict_text, is_finding = verdict(record, allowed_for, assumptions, by_age)
    study = StageStudy(_count_probabilities(fit), assumptions, by_age, verdict_text, is_finding)
    record = replace(record, study=study, cautions=record.cautions + _sampling_cautions(singles + by_age))
    return StageCount(replace(fit.analysis, record=record), fit.idata)


def _other_assumptions(distortions: Distortions, settings: Settings) -> tuple[list[Assumption], list[Assumption]]:
    """Return the counts under the simpler models of all the data, and then those in each half of the ages."""
    singles = distortions.singles()
    problems = singles | distortions.halves()
    brief = replace(settings, chains=_COMPARISON_CHAINS, progress=False)
    assumptions = [
        _assumption(name, problem, brief, scored=name in singles)
        for name, problem in track(problems.items(), "Other assumptions", settings.progress, len(problems))
    ]
    return assumptions[: len(singles)], assumptions[len(singles) :]


def _assumption(name: str, problem: Problem, settings: Settings, scored: bool) -> Assumption:
    """Fit one problem, and return its count. Only a fit to all the data is `scored`, so that the elpds can be compared."""
    posterior = estimated(problem, settings, np.random.default_rng(settings.seed))
    assert isinstance(posterior, Posterior) and posterior.convergence is not None
    fixed_count = problem.model.fixed_count
    if fixed_count:
        stage_draws = np.array([fixed_count])
    else:
        stage_draws = posterior.all_draws[:, problem.slots_with("stages")[0]]
    spread = Spread.of(stage_draws)
    interval = Interval(float(spread.estimate), float(spread.lower), float(spread.upper))
    elpd = None
    if scored:
        effective_draws = float(posterior.convergence.ess.mean())
        elpd = cross_validated(posterior, effective_draws, settings.seed).elpd.elpd
    return Assumption(name, interval, elpd, ok=not posterior.computation.trouble)


def _count_probabilities(fit: Fit) -> dict[str, float]:
    """Return the share of the draws that round to each whole number of stages. The keys are text, as JSON needs."""
    rounded = np.floor(fit.idata["posterior"]["stages"] + 0.5)
    whole_counts, frequencies = np.unique(rounded, return_counts=True)
    shares = frequencies / frequencies.sum()
    return {f"{stages:.0f}": float(share) for stages, share in zip(whole_counts, shares, strict=True)}


def _sampling_cautions(assumptions: list[Assumption]) -> list[Caution]:
    """Return a warning that names the assumptions whose fits failed their diagnostics, if any did."""
    failed = [f"“{assumption.name}”" for assumption in assumptions if not assumption.ok]
    if not failed:
        return []
    return [Caution("other", f"The sampler struggled with {listed(failed)}, so read that row as rough.")]
