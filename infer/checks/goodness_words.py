"""The warnings of the test of fit: how far the data lie from the curve, where, and which part of the model to change."""

from infer.checks.goodness import ALARM, SMALL, Judgement
from infer.checks.record import Caution, Goodness
from infer.problem.design_notes import ignored_groups
from infer.problem.problem import Problem
from infer.responses.likelihood import Tally
from infer.support.messages import listed, plural, relative

# These values are judgements.
_LEAST_DOF_FOR_SCATTER = 6  # With fewer degrees of freedom, a pattern could not have been told from scatter.
_WORTH_MENTIONING = 3 * SMALL  # Scatter without a pattern is warned of from this size on.
_SUGGESTIVE = 0.05  # A pattern with a p-value under this is mentioned, although it does not reject the model.
_MOST_NAMED_GROUPS = 10  # `goodness.groups` has them all.


def cautions_about(problem: Problem, tally: Tally, judgement: Judgement, goodness: Goodness) -> list[Caution]:
    """Return the warnings about one tally."""
    return _about_curve(problem, tally, judgement, goodness) + _about_noise(problem, judgement, goodness)


def as_sentence(clause: str) -> str:
    """Return a clause with a capital letter and a full stop."""
    return f"{clause[0].upper()}{clause[1:]}."


def _could_fit_scatter(problem: Problem) -> bool:
    """Return whether the noise is Poisson or binomial, where negative binomial could have been chosen."""
    return "negbin" in problem.likelihood.noises and problem.likelihood.noise != "negbin"


def _about_noise(problem: Problem, judgement: Judgement, goodness: Goodness) -> list[Caution]:
    """Warn if the curve fits, but the data scatter more than the chosen noise allows."""
    if goodness.verdict == "misfit" or problem.likelihood.has_scatter:
        return []
    reason = problem.display.overdispersion() if _could_fit_scatter(problem) else None
    if reason is None and judgement.replicates.p <= ALARM:
        amount = f" by {relative(judgement.replicates.scatter)}" if judgement.replicates.scatter else ""
        reason = f"Replicates scatter{amount} beyond counting error"
    if reason is None:
        return []
    remedies = []
    if ignored_groups(problem):
        remedies.append(
            f"They may differ by {listed(ignored_groups(problem))}: if so, let a parameter vary by that (--vary)."
        )
    if _could_fit_scatter(problem):
        remedies.append("Otherwise use negbin noise." if remedies else "Use negbin noise.")
    remedy = " ".join(remedies) or "Add a column for whatever sets them apart, and let a parameter vary by it (--vary)."
    return [Caution("noise", f"{reason}, so the intervals are too narrow. {remedy}")]


def _about_curve(problem: Problem, tally: Tally, judgement: Judgement, goodness: Goodness) -> list[Caution]:
    """Say how far the data lie from the curve, where, and what to try."""
    display = problem.display
    places = judgement.places
    hint = _hint(problem, judgement, goodness)
    is_slight_scatter = goodness.verdict == "scatter" and (goodness.departure or 0) < _WORTH_MENTIONING and not hint
    if goodness.verdict in ("follows", "untested") or is_slight_scatter:
        return []
    size = f"typically {goodness.distance} from the curve"
    yardstick = display.yardstick(judgement.replicates.dof > 0)
    if yardstick:
        size += f", beyond {yardstick}"
    if goodness.verdict == "scatter":
        text = (
            f"The data lie {size}, and no clear pattern was found. Without replicates that may be scatter or misfit. "
            f"The intervals treat it as scatter.{hint}"
        )
        return [Caution("departure", text)]

    if places.axis:
        size += f", in a pattern over {places.axis}"
    details = [goodness.interaction, about_groups(goodness)]
    details.append("; ".join(display.describe(tally, cells) for cells in places.worst))
    where = " ".join(as_sentence(detail) for detail in details if detail)
    if goodness.verdict == "small":
        text = (
            f"The departure from the curve is significant but small: the data lie {size}. {where} The systematic part is "
            f"under {SMALL:.0%}, but an estimate may still be off by more than its interval shows."
        )
        return [Caution("departure", text)]
    fault = display.fault(tally)
    opening = "Systematic misfit: " if places.axis or places.interaction or fault else "Misfit: "
    if fault:
        opening += f"{fault}, and "
    return [Caution("misfit", f"{opening}the data lie {size}. {where} {_advice(problem, tally, judgement)}")]


def _hint(problem: Problem, judgement: Judgement, goodness: Goodness) -> str:
    """Return a sentence, with a space before it, about a pattern that is nearly significant."""
    places = judgement.places
    if goodness.p is None or goodness.p > _SUGGESTIVE or not (places.interaction or places.axis):
        return ""
    pattern = f"of a pattern over {places.axis}"
    if places.interaction:
        pattern = f"that {problem.display.interaction(*places.interaction)}"
    return f" But there is a hint {pattern} (p = {goodness.p:.2g})."


def about_groups(goodness: Goodness, most: int = _MOST_NAMED_GROUPS) -> str | None:
    """Return a clause that names the pooled groups that do not fit, if there are any."""
    if not goodness.groups:
        return None
    names = goodness.groups[:most]
    if len(goodness.groups) > len(names):
        names.append(plural(len(goodness.groups) - len(names), "other group"))
    where = "where" if len(names) == 1 else "in the worst of which"
    distance = goodness.in_words(goodness.local_departure or 0.0)
    return f"the model does not fit {listed(names)}, {where} the data lie typically {distance} from the curve"


def _advice(problem: Problem, tally: Tally, judgement: Judgement) -> str:
    """Name the part of the model to change: a formula for groups or an interaction, the noise, or the curve itself."""
    places = judgement.places
    if places.groups and not places.axis:
        return "Check those data. If they are right, let the shape of the curve vary by group too (--vary), or fit them apart."
    if places.interaction and not places.axis:
        return problem.display.advice_on_interaction(places.interaction[1])
    may_be_scatter = not (places.axis or places.local_departure or judgement.replicates.dof or judgement.is_too_wide)
    if _could_fit_scatter(problem) and may_be_scatter and judgement.dof >= _LEAST_DOF_FOR_SCATTER:
        return "No smooth pattern was found. If such counts scatter beyond chance, use negbin noise; if not, try other models."
    return problem.display.advice(tally, places.axis)
