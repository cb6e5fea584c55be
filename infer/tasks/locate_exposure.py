"""`infer.locate_exposure`: whether an exposure acts on an early stage, on a late one, or by promotion."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import softmax

from infer.checks.action_study import Action, ActionStudy, Yardstick, clear_parts
from infer.checks.exposure_course import courses, lacking
from infer.checks.mechanisms import LEAST_PROBABILITY, NEGLIGIBLE, Candidate, fitted_candidates
from infer.checks.record import Caution, Diagnostics, most_serious_first
from infer.estimation.settings import Settings, split_keywords
from infer.problem.actions import PRIOR_PROBABILITIES, Cohort, name_of
from infer.reading.reader import Source, read
from infer.report.action_words import is_undecidable, verdict
from infer.responses.options import Given, Keyword
from infer.results.exposure_action import ExposureAction
from infer.support.cores import plain_algebra
from infer.support.messages import InputError, announce
from infer.support.spread import Spread
from infer.tasks.fit import concluded
from likelihoods.multistage.acting_exposure import ACTIONS, ActingOnClone


def locate_exposure(
    data: Source,
    *,
    covariates: str | Sequence[str] | None = None,
    lag: Given = None,
    power: Given = None,
    **options: Keyword,
) -> ExposureAction:
    """Rank no effect, an early stage, a late stage, promotion and their pairs. Returns an `ExposureAction`, which is a `Fit`.

    data: a cohort's person-year table or event times, with the columns `exposure`, `exposure_from` and `exposure_to`; or
        for an acute dose `exposure` and `exposure_at`.
    covariates: the columns that the baseline depends on besides age. By default they are sex and period, where present.
    lag: from malignancy to diagnosis, as a number or a Prior. By default it is fitted.
    power: of the dose, as a number or a Prior. By default it is fitted if there are at least three doses.
    Further keywords are those of `infer.fit` that steer the sampler, such as `seed`.

    >>> cells = {"age_from": [50, 60, 70] * 2, "age_to": [60, 70, 80] * 2, "person_years": [1e5] * 6}
    >>> cells |= {"exposure": [0, 0, 0, 1, 1, 1], "exposure_from": [20] * 6, "exposure_to": [45] * 6}
    >>> infer.locate_exposure(infer.Incidence(cells, cases=[21, 48, 95, 60, 118, 190]), lag=0).verdict
    """
    settings, model_options = split_keywords({"lag": lag, "power": power, **options})
    result = locate(Cohort(read(data), model_options, covariates), settings)
    announce(result.notices, result.warnings)
    return result


@plain_algebra()
def locate(cohort: Cohort, settings: Settings) -> ExposureAction:
    """Weigh the actions, without printing anything but progress."""
    if settings.method != "nuts":
        raise InputError("Actions are weighed by their evidence, which maximum likelihood does not give.")
    actions, best_of = _weighed(cohort, settings)
    (empirical,) = fitted_candidates([cohort.yardstick()], settings, "The yardstick")
    has_effect = next(action for action in actions if action.name == "none").probability < LEAST_PROBABILITY
    # A model with no effect would give every rate ratio as exactly 1, so the yardstick stands in for it.
    main = best_of[actions[0].name] if has_effect else empirical
    fit = concluded(main.posterior, settings, np.random.default_rng([settings.seed, 1]), led_by_priors=True)
    record = fit.analysis.record

    failed = [action.name for action in actions if not action.ok and action.probability > NEGLIGIBLE]
    failed += [] if empirical.ok else ["the yardstick"]
    cautions = [
        Caution("diagnostics", f"The sampler failed for “{name}”. Fix the lag, as with --set lag=5.") for name in failed
    ]
    is_ok = record.diagnostics.ok and not failed
    lacks = lacking(cohort)
    shown = {name: best_of[name].posterior for name in (*ACTIONS, actions[0].name) if name != "none"}
    study = ActionStudy(
        actions=actions,
        effect=has_effect,
        located=has_effect and bool(clear_parts(actions)) and not (is_undecidable(lacks) or record.misfit),
        yardstick=_yardstick(empirical),
        courses=courses(cohort, main.posterior, shown),
        lacking=lacks,
        has_unexposed=not cohort.is_exposed.all(),
        covariates=cohort.covariates,
        verdict="",
    )
    record = replace(
        record,
        action_study=replace(study, verdict=verdict(study, is_ok, record.misfit)),
        diagnostics=Diagnostics(is_ok, record.diagnostics.divergences),
        cautions=most_serious_first(record.cautions + cautions),
        notices=cohort.notices + main.posterior.computation.notices,
    )
    return ExposureAction(replace(fit.analysis, record=record), fit.idata)


def _weighed(cohort: Cohort, settings: Settings) -> tuple[list[Action], dict[str, Candidate]]:
    """Return the actions, the most probable first, and by name each one's most probable fit.

    The mechanisms that can show an action share its prior probability equally.
    """
    names = []
    problems = []
    log_priors = []
    for action, probability in PRIOR_PROBABILITIES.items():
        of_action = cohort.problems(action)
        names += [name_of(action)] * len(of_action)
        problems += of_action
        log_priors += [np.log(probability / len(of_action))] * len(of_action)
    candidates = fitted_candidates(problems, settings, "Actions")
    log_weights = np.add(log_priors, [candidate.log_evidence[0] for candidate in candidates])
    probabilities = softmax(log_weights)

    actions = []
    best_of = {}
    for name in dict.fromkeys(names):
        members = [index for index, each in enumerate(names) if each == name]
        best = best_of[name] = candidates[max(members, key=log_weights.__getitem__)]
        mechanism = "clonal expansion" if isinstance(best.posterior.problem.model, ActingOnClone) else "Armitage-Doll"
        is_ok = all(candidates[index].ok or probabilities[index] <= NEGLIGIBLE for index in members)
        actions.append(Action(name, float(probabilities[members].sum()), best.elpd, mechanism, is_ok))
    return sorted(actions, key=lambda action: -action.probability), best_of


def _yardstick(empirical: Candidate) -> Yardstick:
    log_ratios = empirical.draws("log_ratio")
    typical_dose = empirical.interval("typical_dose")
    assert log_ratios is not None and typical_dose is not None
    excess = Spread.of(np.expm1(log_ratios) / typical_dose.estimate).interval()
    return Yardstick(excess, typical_dose.estimate, Spread.of(np.exp(log_ratios)).interval(), empirical.elpd)
