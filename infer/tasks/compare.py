"""`infer.compare`: rank models by how well they predict rows they have not seen."""

import warnings
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from infer.checks.baselines import baselines as lifelines_baselines
from infer.checks.loo import Score, penalised, score
from infer.checks.verdict import Entry, contenders, verdict
from infer.estimation.settings import Settings, split_keywords
from infer.problem.problem import Problem
from infer.reading.reader import Source, read
from infer.responses.events import EventsResponse
from infer.responses.options import Keyword
from infer.results.comparison import Comparison
from infer.results.fit import Fit
from infer.support.messages import InputError, announce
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
    **options: Keyword,
) -> Comparison:
    """Compare models, or finished fits, on the same data. A dict gives them labels. Options are those of `infer.fit`.

    By maximum likelihood, event times are also fitted with lifelines' parametric families, unless `baselines` is off.
    """
    settings, shared = split_keywords({**options, "method": method})
    if not isinstance(models, Iterable):
        raise InputError("Give a list of at least two models or fits to compare.")
    items = list(models.values() if isinstance(models, Mapping) else models)
    table = read(data) if data is not None else next((item.data for item in items if isinstance(item, Fit)), None)
    if table is None:
        raise InputError("Give the data to compare the models on.")
    candidates = [item if isinstance(item, Fit) else Problem(item, table, shared) for item in items]
    labels = list(map(str, models)) if isinstance(models, Mapping) else None
    result = rank(candidates, labels, settings, table, baselines)
    announce([notice for fit in result.fits.values() for notice in fit.notices], result.warnings)
    return result


def rank(
    candidates: Sequence[Problem | Fit],
    labels: list[str] | None,
    settings: Settings,
    table: Table,
    with_baselines: bool = True,
) -> Comparison:
    """Compare problems and fits without printing anything but progress."""
    if len(candidates) < (1 if with_baselines and table.kind == "event-times" and settings.method == "mle" else 2):
        raise InputError("Give at least two models or stage counts to compare.")
    problems = [each.analysis.known.problem if isinstance(each, Fit) else each for each in candidates]
    labels = labels or _labels(problems)
    for label, problem in zip(labels, problems, strict=True):
        if problem.table.fingerprint() != table.fingerprint():
            raise InputError(
                f"{label} was fitted to different data ({problem.table.source}, {len(problem.table)} rows, against "
                f"{table.source}, {len(table)} rows). Scores compare only on the same rows: fit every model to one table."
            )
    if not all(np.array_equal(problem.response.observed, problems[0].response.observed) for problem in problems):
        raise InputError(
            "These designs divide the log into different spells, so their scores are of different data. Use one design."
        )
    if len({each.method if isinstance(each, Fit) else settings.method for each in candidates}) > 1:
        raise InputError("Some fits are by NUTS and some by maximum likelihood. Use one method for all.")

    fits, scores = {}, {}
    for label, each in track(
        list(zip(labels, candidates, strict=True)), "Fitting and scoring", settings.progress, len(labels)
    ):
        fits[label] = each if isinstance(each, Fit) else solve(each, replace(settings, progress=False))
        scores[label] = score(fits[label].analysis)
    found: list[str] = []
    if (
        with_baselines
        and isinstance(response := problems[0].response, EventsResponse)
        and next(iter(fits.values())).method == "mle"
    ):
        others, found = lifelines_baselines(response)
        scores |= {label: penalised(*each, response.weights) for label, each in others.items()}
    order = sorted(scores, key=lambda label: -scores[label].elpd.elpd)
    entries = [
        Entry(
            label,
            fit.model if (fit := fits.get(label)) else None,
            scores[label].pointwise,
            not fit or fit.diagnostics["ok"],
        )
        for label in order
    ]
    ranking, fits = _ranking(entries, scores), {label: fits[label] for label in order if label in fits}
    found += [f"{label}: {text}" for label in order for text in scores[label].warnings]
    found += [
        f"{label}: {text}"
        for n, (label, fit) in enumerate(fits.items())
        for text in fit.warnings
        if n == 0 or not ranking.ok[label]
    ]
    if next(iter(fits.values())).method == "nuts":
        ranking = ranking.assign(**_probabilities(np.array([fit.log_evidence() for fit in fits.values()])))
        found += [
            f"{label}: its probability is unreliable. Take more draws."
            for label in order
            if not ranking.log_evidence_error[label] < 0.3
        ]
    return Comparison(ranking, verdict(entries), found, fits)


def _ranking(entries: list[Entry], scores: dict[str, Score]) -> pd.DataFrame:
    import arviz as az

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(due to chance|selection)")  # the verdict says which models are too close
        table = az.compare({label: each.elpd for label, each in scores.items()}, round_to="none")
    counts = [entry.count if entry.count is None or entry.count % 1 else int(entry.count) for entry in entries]
    rows = [
        {
            "model": kebab(type(_named(entry.model)).__name__) if entry.model else entry.label,
            "stages": None,
            **{ours: float(table.loc[entry.label, theirs]) for ours, theirs in _FROM_ARVIZ.items()},
            "probability": np.nan,
            "probability_error": np.nan,
            "indistinguishable": entry in contenders(entries),
            "refitted": scores[entry.label].refitted,
            "ok": entry.ok,
        }
        for entry in entries
    ]
    ranking = pd.DataFrame(rows, pd.Index([entry.label for entry in entries], name="label"))
    return ranking.assign(stages=pd.Series(counts, ranking.index, object))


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
    options = [problem.options.keywords() for problem in problems]
    names = {name for each in options for name in each}
    differing = sorted(name for name in names if len({repr(each.get(name)) for each in options}) > 1)
    labels, seen = [], Counter[str]()
    for problem, own in zip(problems, options, strict=True):
        label = ", ".join([repr(problem.model), *(f"{name}={own[name]}" for name in differing if name in own)])
        seen[label] += 1
        labels.append(label if seen[label] == 1 else f"{label} #{seen[label]}")
    return labels
