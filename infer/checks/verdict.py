"""A comparison in plain words, from the numbers of its ranking alone."""

from collections.abc import Mapping

import pandas as pd

from infer.checks.cautions import count_proviso
from infer.support.messages import listed
from likelihoods.interface import Model, title

LEAST_GAP, LEAST_ERRORS = 4.0, 2.0  # a smaller gap is within the noise of the method (Sivula et al. 2020)
LEAST_ODDS = 1 / 20  # longer odds are strong evidence (Kass and Raftery 1995)


def indistinguishable(ranking: pd.DataFrame) -> pd.Series:
    """The one rule. The ranking comes best first; probabilities are missing after maximum likelihood."""
    return _predicts_as_well(ranking) & ~(ranking.probability < LEAST_ODDS * ranking.probability.iloc[0])


def _predicts_as_well(ranking: pd.DataFrame) -> pd.Series:
    return ranking.elpd_diff.abs() <= (LEAST_ERRORS * ranking.diff_se).clip(lower=LEAST_GAP)


def verdict(ranking: pd.DataFrame, models: Mapping[str, Model]) -> str:
    """`models` are by label, and lack another package's baselines."""
    best, others, ours = ranking.iloc[0], ranking.iloc[1:], ranking.loc[list(models)]
    sentences = []
    if not ranking.ok.all():
        sentences.append(f"Do not rely on this ranking: {_names(ranking[~ranking.ok])} failed diagnostics.")
    if all_misfit := ours.misfit.all():
        whose = "these models" if len(ours) == len(ranking) else "our models"
        what = "neither a count nor any other parameter" if ours.stages.notna().any() else "no parameter"
        sentences.append(f"None of {whose} follows the data, so {what} of theirs is a finding.")
    elif best.misfit is True:
        sentences.append(f"{best.title} ranks first but does not follow the data, so its parameters are not findings.")
    lead = f"{best.title} {'misses least' if best.misfit is True and all_misfit else 'predicts best'}"
    if others.indistinguishable.any():
        sentences.append(f"{lead}, but the data cannot tell it apart from {_names(others[others.indistinguishable])}.")
    else:
        sentences.append(f"{lead}.")
    if (improbable := _predicts_as_well(ranking) & ~ranking.indistinguishable).any():
        sentences.append(
            f"Within error of it, but over 20 times less probable under these priors: {_names(ranking[improbable])}."
        )
    if (likelier := ranking.probability * LEAST_ODDS > best.probability).any():
        sentences.append(f"Over 20 times more probable than it under these priors: {_names(ranking[likelier])}.")
    families: dict[str, list[str]] = {}
    for label, model in models.items():
        if model.fixed_count is not None:
            families.setdefault(title(model, counts=False), []).append(label)
    counted = {name: labels for name, labels in families.items() if ranking.stages[labels].nunique() > 1}
    for name, labels in counted.items():
        if text := _about_counts(ranking.loc[labels], models[labels[0]]):
            sentences.append(f"{name}: {text}")
    if staged := [model for labels in counted.values() if _noun(model := models[labels[0]]) == "stages"]:
        sentences.append(count_proviso(staged[0]))
    return " ".join(sentences)


def _names(rows: pd.DataFrame) -> str:
    return listed((f"“{each}”" for each in rows.title), 10)


def _noun(model: Model) -> str:
    return "targets" if any("targets" in node.declared_fields for _, node in model.walk_nodes()) else "stages"


def _about_counts(members: pd.DataFrame, model: Model) -> str:
    nodes = [node for _, node in model.walk_nodes()]
    noun = _noun(model)
    tried, top = sorted(set(members.stages)), members.stages.iloc[0]
    close = sorted(set(members.stages[members.indistinguishable]))
    alike = f"the data cannot tell {listed((f'{count:g}' for count in close), 20)} {noun} apart"
    sentences = []
    if not close:
        sentences.append("every count tried is behind the best model.")
    elif members.misfit[members.indistinguishable].all():
        pass
    elif any(node.fitting_hints.hides_fast_stages for node in nodes):
        sentences.append(f"{close[0]:g} is the fewest {noun} that suffice{f'; {alike}' if len(close) > 1 else ''}.")
        sentences.append("A fast stage is invisible, so this is a lower bound.")
    else:
        sentences.append(
            f"{alike}." if len(close) > 1 else f"the data favour {close[0]:g} {noun} over every other count tried."
        )
    edges = {tried[-1]} | ({tried[0]} if tried[0] > 1 else set())
    if top in edges:
        sentences.append(
            f"{'Its' if sentences else 'its'} best count, {top:g}, is at the edge of those tried, so try more."
        )
    elif sentences and edges & set(close):
        sentences.append("These reach the edge of the counts tried, so try more.")
    return " ".join(sentences)
