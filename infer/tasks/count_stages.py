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

_WORDS = {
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
    given: dict[str, Keyword] = {"stages": stages, "frailty": frailty, "background": background, "lag": lag}
    settings, own = split_keywords(given | {"drift": drift, "missed": missed, "dispersion": dispersion} | options)
    result = count(Distortions(adults(read(data), youngest), own), settings)
    announce(result.notices, result.warnings)
    return result


def fit_whole(distortions: Distortions, settings: Settings) -> Fit:
    """The model with every distortion, on its own."""
    if settings.method != "nuts":
        raise InputError("Only priors can carry a lag or a drift, so stages are not counted by maximum likelihood.")
    fit = solve(distortions.whole, settings, led_by_priors=True)
    record = judged(fit.analysis.record, not has_periods(distortions.table))
    return Fit(replace(fit.analysis, record=record), fit.idata)


def count(distortions: Distortions, settings: Settings) -> StageCount:
    """Without printing anything but progress."""
    fit, singles, halves = fit_whole(distortions, settings), distortions.singles(), distortions.halves()
    record, brief = fit.analysis.record, replace(settings, chains=2, progress=False)
    found = [
        _assumption(name, problem, brief, scored=name in singles)
        for name, problem in track(
            (singles | halves).items(), "Other assumptions", settings.progress, len(singles | halves)
        )
    ]
    whole = Assumption(ALL, record.parameters["stages"].interval, score(fit.analysis).elpd.elpd, record.diagnostics.ok)
    assumptions, by_age = [*found[: len(singles)], whole], found[len(singles) :]
    nearest, often = np.unique(np.floor(fit.idata["posterior"]["stages"] + 0.5), return_counts=True)
    study = StageStudy(
        {f"{each:.0f}": float(times / often.sum()) for each, times in zip(nearest, often, strict=True)},
        assumptions,
        by_age,
        *verdict(record, [text for name, text in _WORDS.items() if name in record.parameters], assumptions, by_age),
    )
    rough = [f"“{each.name}”" for each in found if not each.ok]
    cautions = [Caution("other", f"The sampler struggled with {listed(rough)}, so read that row as rough.")] * bool(
        rough
    )
    record = replace(record, study=study, cautions=record.cautions + cautions)
    return StageCount(replace(fit.analysis, record=record), fit.idata)


def _assumption(name: str, problem: Problem, settings: Settings, scored: bool) -> Assumption:
    estimate = estimated(problem, settings, np.random.default_rng(settings.seed))
    assert isinstance(estimate, Posterior) and estimate.convergence is not None
    fixed_count = problem.model.fixed_count
    counts = np.array([fixed_count]) if fixed_count else estimate.all_draws[:, problem.slots_with("stages")[0]]
    spread = Spread.of(counts)
    interval = Interval(float(spread.estimate), float(spread.lower), float(spread.upper))
    elpd = (
        cross_validated(estimate, float(estimate.convergence.ess.mean()), settings.seed).elpd.elpd if scored else None
    )
    return Assumption(name, interval, elpd, not estimate.computation.trouble)
