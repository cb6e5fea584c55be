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

_FROM_ARVIZ = {"elpd": "elpd", "se": "se", "elpd_diff": "elpd_diff", "diff_se": "dse", "weight": "weight"}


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
    settings, shared = split_keywords({**options, "method": method})
    if not isinstance(models, Iterable):
        raise InputError("Give a list of at least two models or fits to compare.")
    items = list(models.values() if isinstance(models, Mapping) else models)
    table = read(data) if data is not None else next((item.data for item in items if isinstance(item, Fit)), None)
    if table is None:
        raise InputError("Give the data to compare the models on.")
    candidates = [item if isinstance(item, Fit) else build_problem(item, table, shared) for item in items]
    labels = list(map(str, models)) if isinstance(models, Mapping) else None
    result = rank(candidates, labels, settings, table, baselines, leave_out)
    announce([notice for fit in result.fits.values() for notice in fit.notices], result.warnings)
    return result


def rank(
    candidates: Sequence[Problem | Fit],
    labels: list[str] | None,
    settings: Settings,
    table: Table,
    with_baselines: bool = True,
    leave_out: str | None = None,
) -> Comparison:
    """Compare problems and fits without printing anything but progress."""
    if len(candidates) < (1 if with_baselines and table.kind == "event-times" and settings.method == "mle" else 2):
        raise InputError("Give at least two models or stage counts to compare.")
    problems = [each.analysis.estimate.problem if isinstance(each, Fit) else each for each in candidates]
    titles = dict(zip(labels or _labels(problems), labels or _titles(problems), strict=True))
    labels = list(titles)
    for label, problem in zip(labels, problems, strict=True):
        if problem.table.fingerprint() != table.fingerprint():
            raise InputError(
                f"{label} was fitted to different data ({problem.table.source}, {len(problem.table)} rows, against "
                f"{table.source}, {len(table)} rows). Scores compare only on the same rows: fit every model to one table."
            )
    if not all(np.array_equal(problem.likelihood.observed, problems[0].likelihood.observed) for problem in problems):
        raise InputError(
            "These designs divide the log into different spells, so their scores are of different data. Use one design."
        )
    if len({each.method if isinstance(each, Fit) else settings.method for each in candidates}) > 1:
        raise InputError("Some fits are by NUTS and some by maximum likelihood. Use one method for all.")

    if leave_out is not None:
        frame = problems[0].frame
        if leave_out not in frame:
            raise unknown("column to leave out by", leave_out, frame.columns)
        if frame[leave_out].nunique() < 3 or "mle" in {getattr(each, "method", settings.method) for each in candidates}:
            raise InputError("Leaving out groups needs at least three, and method nuts. Leave out rows instead.")
    fits, scores = {}, {}
    for label, each in track(
        list(zip(labels, candidates, strict=True)), "Fitting and scoring", settings.progress, len(labels)
    ):
        fits[label] = each if isinstance(each, Fit) else solve(each, replace(settings, progress=False))
        scores[label] = score(fits[label].analysis, leave_out)
    found: list[str] = []
    if (
        with_baselines
        and isinstance(response := problems[0].likelihood, EventsLikelihood)
        and next(iter(fits.values())).method == "mle"
    ):
        others, found = lifelines_baselines(response)
        scores |= {label: penalised(*each, response.weights) for label, each in others.items()}
    order = sorted(scores, key=lambda label: -scores[label].elpd.elpd)
    fits = {label: fits[label] for label in order if label in fits}
    ranking = _ranking({label: scores[label] for label in order}, fits, titles)
    cautions = [Caution("other", text) for text in found]
    cautions += [Caution("other", f"{titles[label]}: {text}") for label in fits for text in scores[label].warnings]
    for n, (label, fit) in enumerate(fits.items()):  # all about the best fit, and of the others only why they failed
        own = [each for each in fit.analysis.record.cautions if n == 0 or each.concern == "diagnostics"]
        cautions += [Caution(each.concern, f"{titles[label]}: {each.text}") for each in own]
    if next(iter(fits.values())).method == "nuts" and not any(problem.pools for problem in problems):
        ranking = ranking.assign(**_probabilities(np.array([fit.log_evidence() for fit in fits.values()])))
        unreliable = ranking.title[~(ranking.log_evidence_error < 0.3)]
        cautions += [
            Caution("other", f"{each}: its probability is unreliable. Take more draws.") for each in unreliable
        ]
    ranking["indistinguishable"] = indistinguishable(ranking)
    texts = [each.text for each in sorted(cautions, key=lambda each: CONCERNS.index(each.concern))]
    return Comparison(ranking, verdict(ranking, {label: fit.model for label, fit in fits.items()}), texts, fits)


def _ranking(scores: dict[str, Score], fits: dict[str, Fit], titles: dict[str, str]) -> pd.DataFrame:
    """In the order of the scores. Those with no fit are another package's baselines."""
    import arviz_stats

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(due to chance|selection)")  # the verdict says which models are too close
        table = arviz_stats.compare({label: each.elpd for label, each in scores.items()}, round_to="none")
    rows, counts, misfits = [], [], []
    for label, each in scores.items():
        fit = fits.get(label)
        count = fit.model.fixed_count if fit else None
        counts.append(count if count is None or count % 1 else int(count))
        misfits.append(fit.analysis.record.misfit if fit else None)
        rows.append(
            {
                "model": kebab(type(_named(fit.model)).__name__) if fit else label,
                "stages": None,
                **{ours: float(table.loc[label, theirs]) for ours, theirs in _FROM_ARVIZ.items()},
                "probability": np.nan,
                "probability_error": np.nan,
                "indistinguishable": True,
                "refitted": each.refitted,
                "ok": not fit or fit.diagnostics["ok"],
                "title": titles.get(label, label),
            }
        )
    ranking = pd.DataFrame(rows, pd.Index(list(scores), name="label"))
    return ranking.assign(
        stages=pd.Series(counts, ranking.index, object), misfit=pd.Series(misfits, ranking.index, object)
    )


def _named(model: Model) -> Model:
    """The part that the user named, where we wrapped it."""
    if isinstance(model, RepairableUnit):
        return model.unit_laws[1][0]
    return model.cell if isinstance(model, Irradiated) else model


def _probabilities(evidences: np.ndarray) -> dict[str, np.ndarray]:
    """With equal prior odds, and their Monte Carlo errors by the delta method."""
    logs, errors = evidences.T
    chances = np.exp(logs - logs.max()) / np.exp(logs - logs.max()).sum()
    slopes = chances[:, None] * (np.eye(len(logs)) - chances)
    spread = np.sqrt(slopes**2 @ np.where(np.isfinite(errors), errors, np.nan) ** 2)
    return {"probability": chances, "probability_error": spread, "log_evidence": logs, "log_evidence_error": errors}


def _labels(problems: list[Problem]) -> list[str]:
    """Each model's call, with the options in which the fits differ."""
    labels, seen = [], Counter[str]()
    for problem, options in zip(problems, _differences(problems), strict=True):
        label = ", ".join([repr(problem.model), *(f"{name}={value}" for name, value in options.items())])
        seen[label] += 1
        labels.append(label if seen[label] == 1 else f"{label} #{seen[label]}")
    return labels


def _titles(problems: list[Problem]) -> list[str]:
    """In words, unless only their labels tell two models apart."""
    titles = [
        ", ".join([problem.title, *(f"{name} {value}" for name, value in options.items())])
        for problem, options in zip(problems, _differences(problems), strict=True)
    ]
    return [each if titles.count(each) == 1 else label for each, label in zip(titles, _labels(problems), strict=True)]


def _differences(problems: list[Problem]) -> list[dict[str, Keyword]]:
    options = [problem.options.keywords() for problem in problems]
    names = sorted({name for each in options for name in each})
    differing = [name for name in names if len({repr(each.get(name)) for each in options}) > 1]
    return [{name: each[name] for name in differing if name in each} for each in options]
