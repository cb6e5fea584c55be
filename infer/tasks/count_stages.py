"""`infer.count_stages`: the number of stages, with clonal growth and without, allowing for what bends a real curve."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

from infer.checks.log_log import log_log
from infer.checks.mechanisms import NEGLIGIBLE, Candidate, Weighing, fitted_candidates, whole_shares
from infer.checks.record import Caution, Diagnostics, Record, most_serious_first
from infer.checks.stage_curves import curves_of, differences_of
from infer.checks.stage_study import Assumption, AtLag, Compared, Mechanism, StageStudy
from infer.checks.stage_verdict import has_only_cases, is_misfit, is_vague, judged, misfit_in
from infer.checks.stage_words import CASES_ONLY, PARAMETER_WORDS, verdict
from infer.estimation.posterior import Posterior
from infer.estimation.settings import Settings, split_keywords
from infer.problem.distortions import ALL, POWER_LAW, Distortions, adults
from infer.problem.problem import Problem
from infer.problem.stage_groups import Groups, cases_by_group
from infer.reading.reader import Source, read
from infer.responses.incidence import IncidenceLikelihood
from infer.responses.options import Given, Keyword
from infer.results.fit import Fit
from infer.results.stage_count import StageCount
from infer.support.cores import plain_algebra
from infer.support.messages import InputError, announce, listed
from infer.tables.base import Table
from infer.tasks.fit import solve
from infer.terms.base import level_text, levels_of
from infer.terms.calendar import has_periods

_OF_FIT = ("misfit", "departure", "noise", "prior")  # the concerns of warnings that hold for one mechanism alone
_FEW_CASES = 50  # a judgement: with fewer, the standard error of a slope is about a stage
_MOST_EVIDENCE_ERROR = 0.3  # a judgement: this Monte Carlo error in a log evidence changes its odds by about a third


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
    net_growth: Given = None,
    sojourn_time: Given = None,
    youngest: float | None = None,
    compare: str | None = None,
    reference: Hashable | None = None,
    separate: str | Sequence[str] | None = None,
    **options: Keyword,
) -> StageCount:
    """Count the stages behind an incidence table or event times. Returns a `StageCount`, which is a `Fit`.

    It weighs any number of stages without clonal growth against 2 to 5 with it. Every mechanism allows for the same
    distortions of the age curve. Give one a Prior to replace its default, or 0 to switch it off.
    stages: a Prior for the count without growth.
    frailty: its variance × the cumulative hazard at the oldest age.
    background: a constant rate, as a multiple of that from the stages at about age 37.
    lag: from the last stage to diagnosis.
    drift: the change in the log rate per year; or with several periods, "cohort" or "period" to assign it.
    missed: the log rate lost by incomplete registration at ages 80-84.
    dispersion: the relative scatter of the rates around the curve.
    net_growth, sojourn_time: of the premalignant clone, as numbers or Priors.
    youngest: the first age to use. By default it is 30 if the table includes children.
    compare: a column whose groups are fitted together, to find how many stages each has more than the `reference`.
    separate: the parts that those groups do not share, besides their count and height. By default it is ["frailty"].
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
        "net_growth": net_growth,
        "sojourn_time": sojourn_time,
    }
    settings, model_options = split_keywords(given | options)
    groups = Groups.asked(compare, reference, separate)
    result = count(Distortions(adults(read(data), youngest), model_options, groups), settings)
    announce(result.notices, result.warnings)
    return result


def fit_whole(distortions: Distortions, settings: Settings) -> Fit:
    """Fit the model without growth that has every distortion, and judge it by the stricter test of misfit that a count needs."""
    if settings.method != "nuts":
        raise InputError("Only priors can carry a lag or a drift, so stages are not counted by maximum likelihood.")
    fit = solve(distortions.whole, settings, led_by_priors=True)
    record = judged(fit.analysis.record, one_period=not has_periods(distortions.table))
    return Fit(replace(fit.analysis, record=record), fit.idata)


@plain_algebra()
def count(distortions: Distortions, settings: Settings, with_assumptions: bool = True) -> StageCount:
    """Count the stages, without printing anything but progress.

    Without `with_assumptions` it leaves out the fits that only show what the count rests on, as a calibration may.
    """
    fit = fit_whole(distortions, settings)
    record = fit.analysis.record
    assert isinstance(fit.analysis.estimate, Posterior)
    plain = Candidate(fit.analysis.estimate, settings.seed)
    rivals = fitted_candidates(distortions.with_growth(), settings, "Clonal growth")
    weighing = Weighing([plain, *rivals])
    mechanisms = _mechanisms(weighing, misfit_in(record))
    supported = weighing.supported([mechanism.ok and not mechanism.misfit for mechanism in mechanisms])

    singles, by_age = _other_assumptions(distortions, settings, with_assumptions)
    if not distortions.groups:
        singles.append(Assumption("two-stage clonal expansion", rivals[0].count, rivals[0].elpd, rivals[0].ok))
    is_only_growth = bool(supported.with_growth) and not supported.without_growth
    by_lag, failed_lags = _by_lag(distortions, settings, is_only_growth) if with_assumptions else ([], [])
    column = distortions.groups.column if distortions.groups else None
    growing = weighing.best_with_growth.posterior
    cases_only = has_only_cases(distortions.table)
    study = StageStudy(
        probabilities=whole_shares(plain.count_draws),
        assumptions=[*singles, Assumption(ALL, plain.count, plain.elpd, plain.ok)],
        by_age=by_age,
        verdict="",
        finding=supported.without_growth and not (is_vague(plain.count) or cases_only),
        mechanisms=mechanisms,
        growth=weighing.growth,
        supported=supported,
        by_lag=by_lag,
        by_prior=weighing.prior_shifts(),
        compared=_compared(growing.problem, column) if column else None,
        differences=differences_of(plain.posterior, growing, _own_backgrounds(distortions, settings), column)
        if column
        else [],
        curves=curves_of(plain.posterior, column, growth=False) + curves_of(growing, column, growth=True),
        log_log=log_log(distortions.table, column),
        growth_priors={
            name: float(given) if isinstance(given, int | float) else str(given)
            for name, given in distortions.growth_arguments.items()
        },
        cases_only=cases_only,
    )
    failed = [each.name for each in singles + by_age if not each.ok] + failed_lags
    record = _with_cautions(record, study, weighing, failed)
    time_unit = "years" if distortions.table.kind == "incidence" else ""
    study = replace(study, verdict=verdict(record, study, time_unit), finding=study.finding and record.diagnostics.ok)
    record = replace(record, study=study, notices=_without_details(record.notices, distortions.whole))
    return StageCount(replace(fit.analysis, record=record), fit.idata)


def _without_details(notices: list[str], problem: Problem) -> list[str]:
    """Leave out the notices about what the user did not ask for: the groups' formulas, and the drift within one period."""
    about_formulas = {notice for variation in problem.variations for notice in (variation.notice(), *variation.notices)}
    calendar = problem.likelihood.calendar if isinstance(problem.likelihood, IncidenceLikelihood) else None
    about_drift = {calendar.notice} if calendar and not calendar.has_periods else set()
    return [notice for notice in notices if notice not in about_formulas | about_drift]


def _own_backgrounds(distortions: Distortions, settings: Settings) -> Posterior | None:
    """Fit the groups again without a shared background, if they had one. A difference in stages can rest on that."""
    problem = distortions.with_own_backgrounds()
    return fitted_candidates([problem], settings, "Separate backgrounds")[0].posterior if problem else None


def _mechanisms(weighing: Weighing, plain_misfit: bool | None) -> list[Mechanism]:
    """Return what is recorded about each candidate. The fit of one with growth is tested if it could be the answer."""
    mechanisms = []
    for index, candidate in enumerate(weighing.candidates):
        name = "no clonal growth"
        misfit: bool | None = plain_misfit
        if index:
            fixed_count = candidate.posterior.problem.model.fixed_count
            name = f"clonal growth, {fixed_count:g} stages" if fixed_count else "clonal growth"
            misfit = is_misfit(candidate.posterior, candidate.seed) if weighing.plausible[index] else None
        mechanisms.append(
            Mechanism(
                name=name,
                stages=candidate.count,
                probability=float(weighing.probabilities[index]),
                elpd=candidate.elpd,
                ok=candidate.ok,
                misfit=misfit,
                lag=candidate.interval("lag"),
                net_growth=candidate.interval("net_growth"),
                sojourn_time=candidate.interval("sojourn_time"),
            )
        )
    return mechanisms


def _other_assumptions(
    distortions: Distortions, settings: Settings, all_of_them: bool
) -> tuple[list[Assumption], list[Assumption]]:
    """Return the counts under the simpler models of all the data, and then those in each half of the ages.

    Only a fit to all the data is scored, so that the elpds can be compared.
    """
    singles = distortions.singles()
    if not all_of_them:
        singles = {POWER_LAW: singles[POWER_LAW]}
    problems = singles | (distortions.halves() if all_of_them else {})
    candidates = fitted_candidates(list(problems.values()), settings, "Other assumptions")
    assumptions = [
        Assumption(name, candidate.count, candidate.elpd if name in singles else None, candidate.ok)
        for name, candidate in zip(problems, candidates, strict=True)
    ]
    return assumptions[: len(singles)], assumptions[len(singles) :]


def _by_lag(distortions: Distortions, settings: Settings, with_growth: bool) -> tuple[list[AtLag], list[str]]:
    """Return the count at each of the fixed lags, and the names of any fits that failed their diagnostics."""
    problems = {
        (lag, growth): problem
        for lag in distortions.lags
        for growth in ([False, True] if with_growth else [False])
        if (problem := distortions.at_lag(lag, growth))
    }
    candidates = dict(zip(problems, fitted_candidates(list(problems.values()), settings, "Other lags"), strict=True))
    by_lag = []
    for lag in distortions.lags:
        plain = candidates.get((lag, False))
        growing = candidates.get((lag, True))
        at_lag = AtLag(lag, plain.count, plain.elpd) if plain else AtLag(lag, None, None)
        by_lag.append(replace(at_lag, with_growth=growing.count, elpd_with_growth=growing.elpd) if growing else at_lag)
    failed = [f"a lag of {lag:g}" for (lag, _), candidate in candidates.items() if not candidate.ok]
    return by_lag, list(dict.fromkeys(failed))


def _compared(problem: Problem, column: str) -> Compared:
    """Return which parameters the groups share, from the problem with growth, which has them all."""
    separate = [variation.name for variation in problem.variations]
    fitted = {slot.name.variable for slot in problem.slots}
    shared = [name for name in PARAMETER_WORDS if name in fitted and name not in separate]
    return Compared(column, level_text(levels_of(problem.frame[column])[0]), separate, shared)


def _with_cautions(record: Record, study: StageStudy, weighing: Weighing, failed: list[str]) -> Record:
    """Return the record of the model without growth, with the warnings and diagnostics of the whole study."""
    assert study.supported is not None
    cautions = list(record.cautions)
    if study.supported.with_growth and not study.supported.without_growth:
        cautions = [_about_no_growth(caution) for caution in cautions]
        text = (
            "The parameters and predictions of this result are those of the mechanism without clonal growth, which the "
            "data do not support. To predict with growth, fit the model clonal-expansion."
        )
        cautions.append(Caution("other", text))
    if study.cases_only:
        cautions.append(Caution("data", CASES_ONLY))
    if study.compared:
        cautions += _about_small_groups(weighing.candidates[0].posterior.problem.table, study.compared.column)
    is_ok = record.diagnostics.ok
    for mechanism, candidate in zip(study.mechanisms[1:], weighing.candidates[1:], strict=True):
        if not mechanism.ok and mechanism.probability > NEGLIGIBLE:
            is_ok = False
            cautions.append(
                Caution("diagnostics", f"With {mechanism.name}: {candidate.posterior.computation.trouble[0]}")
            )
        elif not mechanism.ok:
            failed = [*failed, mechanism.name]
    for mechanism, candidate in zip(study.mechanisms, weighing.candidates, strict=True):
        if mechanism.probability > NEGLIGIBLE and not candidate.log_evidence[1] < _MOST_EVIDENCE_ERROR:
            cautions.append(Caution("other", f"The probability of {mechanism.name} is imprecise. Take more draws."))
    if failed:
        names = listed(f"“{name}”" for name in dict.fromkeys(failed))
        cautions.append(Caution("other", f"The sampler struggled with {names}, so read those figures as rough."))
    return replace(
        record, cautions=most_serious_first(cautions), diagnostics=Diagnostics(is_ok, record.diagnostics.divergences)
    )


def _about_no_growth(caution: Caution) -> Caution:
    """Return a warning about the main fit, with its mechanism named if it would not hold for another."""
    return replace(caution, text=f"Without clonal growth: {caution.text}") if caution.concern in _OF_FIT else caution


def _about_small_groups(table: Table, column: str) -> list[Caution]:
    """Return a warning that names the groups with few cases, if there are any."""
    small = [
        f"{column} {level} ({cases:g})" for level, cases in cases_by_group(table, column).items() if cases < _FEW_CASES
    ]
    if not small:
        return []
    return [Caution("other", f"There are few cases for {listed(small)}, so the difference rests partly on its prior.")]
