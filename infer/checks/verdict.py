"""Which models of a comparison the data can tell apart, and the comparison's verdict in plain words.

Everything here is read from the *ranking*, a table with a row for each model, best first. Models are ranked by their
elpd, the expected log density that they give to new data. A model is *indistinguishable* from the best if both hold:

1. It predicts as well: its elpd is within `LEAST_GAP` of the best, or within `LEAST_ERRORS` standard errors.
2. It is at least `LEAST_ODDS` times as probable. A fit by maximum likelihood has no probability, and passes this.

The verdict then says, in this order and leaving out what does not apply:

1. that the ranking cannot be relied on, because a fit failed its diagnostics;
2. that the best model, or every model, does not fit the data;
3. which model is best, and which are indistinguishable from it;
4. where the probabilities disagree with the ranking;
5. for each family of models that differ in a count of stages or targets, which counts the data allow;
6. what a count of stages takes for granted.
"""

from collections.abc import Mapping
from typing import Literal

import pandas as pd

from infer.checks.cautions import count_proviso
from infer.support.messages import listed
from likelihoods.interface import Model, title

LEAST_GAP = 4.0  # A smaller gap in elpd is within the noise of the method (Sivula et al. 2020).
LEAST_ERRORS = 2.0  # So is a gap of fewer standard errors than this, by the usual convention for a coverage of 95%.
LEAST_ODDS = 1 / 20  # Longer odds are strong evidence (Kass and Raftery 1995).

# Longer lists are cut short, to keep a sentence readable. Both lengths are judgements.
_MOST_TITLES_LISTED = 10
_MOST_COUNTS_LISTED = 20


def indistinguishable(ranking: pd.DataFrame) -> pd.Series:
    """Return whether each model of the ranking is indistinguishable from the first, which is the best."""
    much_less_probable = ranking.probability < LEAST_ODDS * ranking.probability.iloc[0]  # False where it is missing
    return _predicts_as_well(ranking) & ~much_less_probable


def _predicts_as_well(ranking: pd.DataFrame) -> pd.Series:
    """Return whether each model's elpd is within the noise of the best one's."""
    noise = (LEAST_ERRORS * ranking.diff_se).clip(lower=LEAST_GAP)
    return ranking.elpd_diff.abs() <= noise


def verdict(ranking: pd.DataFrame, models: Mapping[str, Model]) -> str:
    """Return the conclusion of a comparison, as a paragraph.

    `models` holds this package's models by their labels, in the order of the ranking. The ranking may also have rows for
    another package's baselines, whose `misfit` is None because their fit is not tested.
    """
    our_rows = ranking.loc[list(models)]
    sentences = [
        *_about_diagnostics(ranking),
        *_about_misfit(ranking, our_rows),
        _about_the_best(ranking, our_rows),
        *_about_probabilities(ranking),
        *_about_families(ranking, models),
    ]
    return " ".join(sentences)


def _about_diagnostics(ranking: pd.DataFrame) -> list[str]:
    """Warn of any fits that failed their diagnostics."""
    if ranking.ok.all():
        return []
    return [f"Do not rely on this ranking: {_titles(ranking[~ranking.ok])} failed diagnostics."]


def _about_misfit(ranking: pd.DataFrame, our_rows: pd.DataFrame) -> list[str]:
    """Warn if none of this package's models fits the data, or if the best does not. Some model always ranks first."""
    best = ranking.iloc[0]
    if our_rows.misfit.all():
        whose = "these models" if len(our_rows) == len(ranking) else "our models"
        what = "neither a count nor any other parameter" if our_rows.stages.notna().any() else "no parameter"
        return [f"None of {whose} follows the data, so {what} of theirs is a finding."]
    if best.misfit is True:
        return [f"{best.title} ranks first but does not follow the data, so its parameters are not findings."]
    return []


def _about_the_best(ranking: pd.DataFrame, our_rows: pd.DataFrame) -> str:
    """Name the best model, and any that are indistinguishable from it."""
    best = ranking.iloc[0]
    others = ranking.iloc[1:]
    merit = "misses least" if best.misfit is True and our_rows.misfit.all() else "predicts best"
    if others.indistinguishable.any():
        rivals = _titles(others[others.indistinguishable])
        return f"{best.title} {merit}, but the data cannot tell it apart from {rivals}."
    return f"{best.title} {merit}."


def _about_probabilities(ranking: pd.DataFrame) -> list[str]:
    """Name the models that predict as well as the best but are far less probable, and those that are far more so."""
    factor = f"{1 / LEAST_ODDS:g} times"
    sentences = []
    less_probable = ranking[_predicts_as_well(ranking) & ~ranking.indistinguishable]
    if len(less_probable):
        sentences.append(
            f"Within error of it, but over {factor} less probable under these priors: {_titles(less_probable)}."
        )
    more_probable = ranking[ranking.probability * LEAST_ODDS > ranking.probability.iloc[0]]
    if len(more_probable):
        sentences.append(f"Over {factor} more probable than it under these priors: {_titles(more_probable)}.")
    return sentences


def _about_families(ranking: pd.DataFrame, models: Mapping[str, Model]) -> list[str]:
    """Say which counts the data allow in each family, and then, once, what a count of stages takes for granted."""
    sentences = []
    models_with_stages = []
    for family, labels in _families(ranking, models).items():
        model = models[labels[0]]
        if text := _about_counts(ranking.loc[labels], model):
            sentences.append(f"{family}: {text}")
        if _what_is_counted(model) == "stages":
            models_with_stages.append(model)
    if models_with_stages:
        sentences.append(count_proviso(models_with_stages[0]))
    return sentences


def _families(ranking: pd.DataFrame, models: Mapping[str, Model]) -> dict[str, list[str]]:
    """Return the labels in each family of models that was tried with more than one count, by the family's title."""
    families: dict[str, list[str]] = {}
    for label, model in models.items():
        if model.fixed_count is not None:
            families.setdefault(title(model, counts=False), []).append(label)
    return {family: labels for family, labels in families.items() if ranking.stages[labels].nunique() > 1}


def _about_counts(members: pd.DataFrame, model: Model) -> str:
    """Say which counts of one family the data allow, and whether more should be tried. The text may be empty.

    `members` holds the family's rows of the ranking, and `model` is any one of them. The text is to follow a colon.
    """
    allowed = sorted(set(members.stages[members.indistinguishable]))
    sentences = _about_allowed_counts(members, allowed, model)

    tried = sorted(set(members.stages))
    edges = {tried[-1]}
    if tried[0] > 1:  # No count is lower than one.
        edges.add(tried[0])
    best_count = members.stages.iloc[0]
    if best_count in edges:
        its = "Its" if sentences else "its"
        sentences.append(f"{its} best count, {best_count:g}, is at the edge of those tried, so try more.")
    elif sentences and edges & set(allowed):
        sentences.append("These reach the edge of the counts tried, so try more.")
    return " ".join(sentences)


def _about_allowed_counts(members: pd.DataFrame, allowed: list[float], model: Model) -> list[str]:
    """Describe the `allowed` counts: those that are indistinguishable from the best model, in increasing order."""
    if not allowed:
        return ["every count tried is behind the best model."]
    if members.misfit[members.indistinguishable].all():  # A count from a model that does not fit means nothing.
        return []

    noun = _what_is_counted(model)
    counts = listed((f"{count:g}" for count in allowed), _MOST_COUNTS_LISTED)
    tie = f"the data cannot tell {counts} {noun} apart"
    if any(node.fitting_hints.hides_fast_stages for _, node in model.walk_nodes()):
        fewest = f"{allowed[0]:g} is the fewest {noun} that suffice"
        if len(allowed) > 1:
            fewest += f"; {tie}"
        return [f"{fewest}.", "A fast stage is invisible, so this is a lower bound."]
    if len(allowed) > 1:
        return [f"{tie}."]
    return [f"the data favour {allowed[0]:g} {noun} over every other count tried."]


def _what_is_counted(model: Model) -> Literal["targets", "stages"]:
    """Return the word for what this model has a count of."""
    has_targets = any("targets" in node.declared_fields for _, node in model.walk_nodes())
    return "targets" if has_targets else "stages"


def _titles(rows: pd.DataFrame) -> str:
    """List the titles of these rows of the ranking, in quotation marks."""
    return listed((f"“{model_title}”" for model_title in rows.title), _MOST_TITLES_LISTED)
