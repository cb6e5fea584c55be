"""Where an exposure acts, in words, and its table as it is printed."""

import pandas as pd

from infer.checks.action_study import ActionStudy, clear_parts, probability_of_parts
from infer.checks.stage_words import percentage
from infer.report.wording import Opening
from infer.support.messages import figure, listed, with_limits
from infer.support.spread import Interval

METHOD = (
    "No effect, an effect on the first stage, on a late stage or on clonal growth, and their pairs, were weighed by their "
    "evidence under two-stage clonal expansion and under the Armitage-Doll model. In each, the baseline was multiplied by a "
    "cubic function of age, and the effect was a power of the dose."
)
ACTION_WORDS = {
    "none": "no effect",
    "early": "an early stage",
    "late": "a late stage",
    "promotion": "promotion",
    "early and late": "an early and a late stage",
    "early and promotion": "an early stage and promotion",
    "late and promotion": "a late stage and promotion",
}
_PART_WORDS = {
    "early": "on an early stage (it starts more cells on the way to cancer)",
    "late": "on a late stage (it pushes cells that are nearly malignant further)",
    "promotion": "by promotion (it makes premalignant cells multiply faster)",
}
_CLOSE_ELPD = 4  # A model whose elpd is within this of another's explains the data as well. It is a judgement.
_WORTH_NAMING = 0.05  # the least probability of an action that the answer names


def verdict(study: ActionStudy, is_ok: bool, is_misfit: bool) -> str:
    """Return the answer: whether there is an effect, where it acts, and how large it is."""
    if not is_ok:
        return "Do not use this result: a fit failed its diagnostics."
    sentences = [_where(study, is_misfit), _about_design(study), _about_yardstick(study)]
    if not study.has_unexposed:
        sentences.append("No one is unexposed, so any risk relative to no exposure is an extrapolation.")
    if is_misfit and not study.effect:
        sentences.append("That model does not fit these data, so do not report its figures.")
    return " ".join(filter(None, sentences))


def _where(study: ActionStudy, is_misfit: bool) -> str:
    best = study.actions[0]
    if not study.effect and (study.yardstick.excess_relative_risk.upper or 0) < 0:
        return "The risk is lower with more exposure. The mechanisms allow only for harm, so they cannot say where it acts."
    if not study.effect:
        none = next(action for action in study.actions if action.name == "none")
        chance = f"the probability of no effect is {percentage(none.probability)}"
        return f"These data do not show that the exposure raises the risk: {chance}."
    likely = [
        f"{ACTION_WORDS[each.name]} ({percentage(each.probability)})"
        for each in study.actions
        if each.probability >= _WORTH_NAMING
    ]
    if study.located:
        parts = clear_parts(study.actions)
        where = " and ".join(_PART_WORDS[part] for part in parts)
        probability = percentage(probability_of_parts(study.actions, parts))
        text = f"The exposure raises the risk. Under these models it acts {where}, with a probability of {probability}."
        return (
            f"{text} It may act elsewhere as well: the leading actions are {listed(likely)}."
            if len(likely) > 1
            else text
        )
    opening = "The exposure raises the risk, but these data cannot tell where it acts."
    if is_misfit:
        return f"{opening} The best of the mechanisms, {ACTION_WORDS[best.name]}, does not fit them."
    return f"{opening} The models favour {listed(likely, len(likely))}."


def is_undecidable(lacking: list[str]) -> bool:
    """Return whether the design has nothing by which to tell the actions apart."""
    return "starts" in lacking and len(lacking) > 1


def _about_design(study: ActionStudy) -> str:
    """Return what the design lacks, and what data would settle the question."""
    if is_undecidable(study.lacking):
        stopping = ", and hardly anyone stops" if "stopped" in study.lacking else ""
        remedy = "start at different ages, or who stop" if stopping else "are exposed at different ages"
        return (
            f"The design cannot tell the actions apart: everyone starts at about the same age{stopping}. So any ranking "
            f"rests on the shapes that the models assume. It would take people who {remedy}."
        )
    if study.located or not study.effect:
        return ""
    if "stopped" in study.lacking:
        return "Following people after their exposure stops would help most."
    if "starts" in study.lacking:
        return "People who start at other ages would help most."
    return ""


def _interval_text(interval: Interval) -> str:
    return with_limits(interval.estimate, interval.lower, interval.upper)


def _about_yardstick(study: ActionStudy) -> str:
    yardstick = study.yardstick
    unit = "unit of dose" if "duration" in study.lacking else "unit of cumulative dose (dose rate × time)"
    text = (
        f"With no mechanism assumed, the excess relative risk is {_interval_text(yardstick.excess_relative_risk)} per {unit}, "
        f"or a relative risk of {_interval_text(yardstick.relative_risk)} at a typical dose of {figure(yardstick.typical_dose, 3)}."
    )
    if not study.effect:
        return text
    gap = study.actions[0].elpd - yardstick.elpd
    comparison = "about as well as" if abs(gap) < _CLOSE_ELPD else "worse than" if gap > 0 else "better than"
    return f"{text} That model predicts the data {comparison} the best mechanism."


def actions_section(study: ActionStudy) -> Opening:
    """Return the table of the actions."""
    rows = {
        ACTION_WORDS[each.name]: {
            "probability": percentage(each.probability),
            "elpd": f"{each.elpd:.1f}",
            "mechanism": each.mechanism,
        }
        for each in study.actions
    }
    rows["linear excess relative risk"] = {
        "probability": "-",
        "elpd": f"{study.yardstick.elpd:.1f}",
        "mechanism": "none",
    }
    adjusted = f" The baseline depends on {listed(['age', *study.covariates])}." if study.covariates else ""
    if study.effect:
        adjusted += (
            " Rate ratios from this result assume the most probable model, so their intervals are somewhat narrow."
        )
    else:
        adjusted += " A protective effect is not among the actions."
    note = f"A higher elpd (the leave-one-out score) predicts unseen rows better; a gap under 4 means little.{adjusted}"
    return Opening("Where the exposure acts", "", True, [], pd.DataFrame.from_dict(rows, orient="index"), note=note)
