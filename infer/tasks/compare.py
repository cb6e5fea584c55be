"""`infer.compare`: rank models by how well they predict rows they have not seen."""

import warnings
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from infer.checks.baselines import baselines as lifelines_baselines
from infer.checks.loo import Score, penalised, score
from infer.checks.record import CONCERNS, Caution
from infer.checks.verdict import indistinguishable, verdict
from infer.estimation.settings import Settings, split_keywords
from infer.problem.building import build_problem
from infer.problem.problem import Problem
from infer.reading.reader import Source, read
from infer.responses.events import EventsLikelihood
from infer.responses.options import Keyword
from infer.results.comparison import Comparison
from infer.results.fit import Fit
from infer.support.messages import InputError, announce, unknown
from infer.support.progress import track
from infer.tables.base import Table
from infer.tasks.fit import solve
from likelihoods import Irradiated, RepairableUnit
from likelihoods.interface import Model, kebab

# Our name for each column that is taken from ArviZ's comparison, and ArviZ's name.
_FROM_ARVIZ = {"elpd": "elpd", "se": "se", "elpd_diff": "elpd_diff", "diff_se": "dse", "weight": "weight"}
_FEWEST_GROUPS = 3  # to leave out in turn, so that each is predicted from at least two others
_MOST_EVIDENCE_ERROR = 0.3  # a judgement: this Monte Carlo error in a log evidence changes its odds by about a third


def compare(
    models: Iterable[Model | Fit] | Mapping[str, Model | Fit],
    data: Source | None = None,
    *,
    method: str = "nuts",
    baselines: bool = True,
    leave_out: str | None = None,
    **options: Keyword,
) -> Comparison:
    """Compare models, or finished fits, on the same data. Returns a `Comparison`. Options are those of `infer.fit`.

    models: a list, or a dict that gives them labels.
    data: a table, or anything `infer.read` takes; left out for finished fits.
    method: "nuts" ranks by leave-one-out cross-validation, and "mle" by AIC.
    baselines: whether maximum likelihood also fits event times with lifelines' parametric families.
    leave_out: a column, to score models by how well they predict its whole groups in place of single rows.

    >>> infer.compare([lk.Weibull(), lk.LogNormal()], "rats", method="mle", baselines=False).ranking
    """
    settings, shared_options = split_keywords({**options, "method": method})
    if not isinstance(models, Iterable):
        raise InputError("Give a list of at least two models or fits to compare.")
    if isinstance(models, Mapping):
        labels = [str(label) for label in models]
        entries = list(models.values())
    else:
        labels = None
        entries = list(models)
    table = _common_table(entries, data)
    candidates = [entry if isinstance(entry, Fit) else build_problem(entry, table, shared_options) for entry in entries]
    result = rank(candidates, labels, settings, table, baselines, leave_out)
    announce([notice for fit in result.fits.values() for notice in fit.notices], result.warnings)
    return result


def _common_table(entries: Sequence[Model | Fit], data: Source | None) -> Table:
    """Return the table to compare on: the data if they are given, or else those of the first finished fit."""
    if data is not None:
        return read(data)
    for entry in entries:
        if isinstance(entry, Fit):
            return entry.data
    raise InputError("Give the data to compare the models on.")


def rank(
    candidates: Sequence[Problem | Fit],
    labels: list[str] | None,
    settings: Settings,
    table: Table,
    with_baselines: bool = True,
    leave_out: str | None = None,
) -> Comparison:
    """Compare problems and finished fits, without printing anything but progress.

    A label is a model's key in the results, and a title is its name in sentences. Labels that are given serve as both.
    """
    expects_baselines = with_baselines and table.kind == "event-times" and settings.method == "mle"
    fewest_candidates = 1 if expects_baselines else 2
    if len(candidates) < fewest_candidates:
        raise InputError("Give at least two models or stage counts to compare.")
    problems = [_problem_of(candidate) for candidate in candidates]
    titles = dict(zip(labels or _labels(problems), labels or _titles(problems), strict=True))
    labels = list(titles)
    _check_same_data(labels, problems, table)
    method = _common_method(candidates, settings)
    if leave_out is not None:
        _check_leave_out(leave_out, problems[0].frame, method)

    fits, scores = _fit_and_score(labels, candidates, settings, leave_out)
    baseline_failures: list[str] = []
    likelihood = problems[0].likelihood
    if with_baselines and isinstance(likelihood, EventsLikelihood) and method == "mle":
        baseline_scores, baseline_failures = _score_baselines(likelihood)
        scores |= baseline_scores

    best_first = sorted(scores, key=lambda label: -scores[label].elpd.elpd)
    scores = {label: scores[label] for label in best_first}
    fits = {label: fits[label] for label in best_first if label in fits}
    ranking = _ranking(scores, fits, titles)
    cautions = [Caution("other", text) for text in baseline_failures] + _fit_cautions(fits, scores, titles)
    if method == "nuts" and not any(problem.pools for problem in problems):
        evidences = np.array([fit.log_evidence() for fit in fits.values()])
        ranking = ranking.assign(**_probabilities(evidences))
        cautions += _evidence_cautions(ranking)
    ranking["indistinguishable"] = indistinguishable(ranking)

    cautions.sort(key=lambda caution: CONCERNS.index(caution.concern))
    models = {label: fit.model for label, fit in fits.items()}
    return Comparison(ranking, verdict(ranking, models), [caution.text for caution in cautions], fits)


def _problem_of(candidate: Problem | Fit) -> Problem:
    return candidate.analysis.estimate.problem if isinstance(candidate, Fit) else candidate


def _check_same_data(labels: list[str], problems: list[Problem], table: Table) -> None:
    """Raise InputError unless every problem has this table, and takes the same observations from it."""
    for label, problem in zip(labels, problems, strict=True):
        if problem.table.fingerprint() != table.fingerprint():
            raise InputError(
                f"{label} was fitted to different data ({problem.table.source}, {len(problem.table)} rows, against "
                f"{table.source}, {len(table)} rows). Scores compare only on the same rows: fit every model to one table."
            )
    observed = problems[0].likelihood.observed
    if not all(np.array_equal(problem.likelihood.observed, observed) for problem in problems):
        raise InputError(
            "These designs divide the log into different spells, so their scores are of different data. Use one design."
        )


def _common_method(candidates: Sequence[Problem | Fit], settings: Settings) -> str:
    """Return the method by which every candidate has been fitted, or will be. Raises InputError if they differ."""
    methods = {candidate.method if isinstance(candidate, Fit) else settings.method for candidate in candidates}
    if len(methods) > 1:
        raise InputError("Some fits are by NUTS and some by maximum likelihood. Use one method for all.")
    return methods.pop()


def _check_leave_out(column: str, frame: pd.DataFrame, method: str) -> None:
    """Raise InputError unless the groups of this column can be left out in turn."""
    if column not in frame:
        raise unknown("column to leave out by", column, frame.columns)
    if frame[column].nunique() < _FEWEST_GROUPS or method == "mle":
        raise InputError("Leaving out groups needs at least three, and method nuts. Leave out rows instead.")


def _fit_and_score(
    labels: list[str], candidates: Sequence[Problem | Fit], settings: Settings, leave_out: str | None
) -> tuple[dict[str, Fit], dict[str, Score]]:
    """Fit the candidates that are not yet fitted. Return every fit and its score, by label."""
    fits = {}
    scores = {}
    labelled = list(zip(labels, candidates, strict=True))
    for label, candidate in track(labelled, "Fitting and scoring", settings.progress, len(labelled)):
        fit = candidate if isinstance(candidate, Fit) else solve(candidate, replace(settings, progress=False))
        fits[label] = fit
        scores[label] = score(fit.analysis, leave_out)
    return fits, scores


def _score_baselines(likelihood: EventsLikelihood) -> tuple[dict[str, Score], list[str]]:
    """Return the score of each of lifelines' families by label, and a warning for any that could not be fitted."""
    fitted, failures = lifelines_baselines(likelihood)
    scores = {
        label: penalised(pointwise, parameter_count, likelihood.weights)
        for label, (pointwise, parameter_count) in fitted.items()
    }
    return scores, failures


def _fit_cautions(fits: dict[str, Fit], scores: dict[str, Score], titles: dict[str, str]) -> list[Caution]:
    """Return the warnings about each fit's score, all those about the best fit, and any other fit's failed diagnostics.

    `fits` is in order, best first.
    """
    cautions = [Caution("other", f"{titles[label]}: {text}") for label in fits for text in scores[label].warnings]
    best_label = next(iter(fits))
    for label, fit in fits.items():
        for caution in fit.analysis.record.cautions:
            if label == best_label or caution.concern == "diagnostics":
                cautions.append(Caution(caution.concern, f"{titles[label]}: {caution.text}"))
    return cautions


def _evidence_cautions(ranking: pd.DataFrame) -> list[Caution]:
    """Return a warning for each model whose log evidence has a large or unknown Monte Carlo error."""
    is_reliable = ranking.log_evidence_error < _MOST_EVIDENCE_ERROR  # False where the error is NaN
    return [
        Caution("other", f"{title}: its probability is unreliable. Take more draws.")
        for title in ranking.title[~is_reliable]
    ]


def _ranking(scores: dict[str, Score], fits: dict[str, Fit], titles: dict[str, str]) -> pd.DataFrame:
    """Return the ranking, with a row for each score in their order. A score with no fit is one of lifelines' baselines.

    The columns for probabilities and `indistinguishable` only hold their places here; `rank` fills them in.
    """
    import arviz_stats

    elpds = {label: model_score.elpd for label, model_score in scores.items()}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(due to chance|selection)")  # the verdict says which models are too close
        by_arviz = arviz_stats.compare(elpds, round_to="none")
    rows = []
    stage_counts = []
    misfits = []
    for label, model_score in scores.items():
        fit = fits.get(label)
        stage_counts.append(_fixed_stages(fit.model) if fit else None)
        misfits.append(fit.analysis.record.misfit if fit else None)
        rows.append(
            {
                "model": kebab(type(_unwrapped(fit.model)).__name__) if fit else label,
                "stages": None,
                **{ours: float(by_arviz.loc[label, theirs]) for ours, theirs in _FROM_ARVIZ.items()},
                "probability": np.nan,
                "probability_error": np.nan,
                "indistinguishable": True,
                "refitted": model_score.refitted,
                "ok": fit.diagnostics["ok"] if fit else True,
                "title": titles.get(label, label),
            }
        )
    ranking = pd.DataFrame(rows, index=pd.Index(list(scores), name="label"))
    # These columns hold objects, so that pandas does not turn None into NaN, or a whole count into a float.
    ranking["stages"] = pd.Series(stage_counts, index=ranking.index, dtype=object)
    ranking["misfit"] = pd.Series(misfits, index=ranking.index, dtype=object)
    return ranking


def _fixed_stages(model: Model) -> float | None:
    """Return the number of stages that the model fixes, as an int if it is whole; or None if it fixes none."""
    count = model.fixed_count
    if count is not None and count % 1 == 0:
        return int(count)
    return count


def _unwrapped(model: Model) -> Model:
    """Return the part of the model that the user named: a unit's law of repair, an irradiated cell, or the whole."""
    if isinstance(model, RepairableUnit):
        _, repair_laws = model.unit_laws
        return repair_laws[0]
    return model.cell if isinstance(model, Irradiated) else model


def _probabilities(evidences: np.ndarray) -> dict[str, np.ndarray]:
    """Return the ranking's columns for the posterior probabilities of the models, given equal prior odds.

    `evidences` has a row for each model: its log evidence and the Monte Carlo error of that. The errors are carried
    over to the probabilities by the delta method.
    """
    log_evidences, errors = evidences.T
    odds = np.exp(log_evidences - log_evidences.max())
    probabilities = odds / odds.sum()
    slopes = probabilities[:, None] * (np.eye(len(odds)) - probabilities)  # of each probability in each log evidence
    variances = np.where(np.isfinite(errors), errors, np.nan) ** 2
    return {
        "probability": probabilities,
        "probability_error": np.sqrt(slopes**2 @ variances),
        "log_evidence": log_evidences,
        "log_evidence_error": errors,
    }


def _labels(problems: list[Problem]) -> list[str]:
    """Return a label for each problem: its model's call, and the options in which they differ. Repeats are numbered."""
    labels = []
    times_seen = Counter[str]()
    for problem, options in zip(problems, _differing_options(problems), strict=True):
        label = ", ".join([repr(problem.model), *(f"{name}={value}" for name, value in options.items())])
        times_seen[label] += 1
        labels.append(label if times_seen[label] == 1 else f"{label} #{times_seen[label]}")
    return labels


def _titles(problems: list[Problem]) -> list[str]:
    """Return a title in words for each problem. Problems that would share a title get their labels instead."""
    titles = [
        ", ".join([problem.title, *(f"{name} {value}" for name, value in options.items())])
        for problem, options in zip(problems, _differing_options(problems), strict=True)
    ]
    labels = _labels(problems)
    return [title if titles.count(title) == 1 else label for title, label in zip(titles, labels, strict=True)]


def _differing_options(problems: list[Problem]) -> list[dict[str, Keyword]]:
    """Return the options of each problem, without those that are the same in all of them."""
    all_options = [problem.options.keywords() for problem in problems]
    names = sorted({name for options in all_options for name in options})
    differing = [name for name in names if len({repr(options.get(name)) for options in all_options}) > 1]
    return [{name: options[name] for name in differing if name in options} for options in all_options]
