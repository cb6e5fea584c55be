"""Decide whether a count of stages may be reported, and put the answer in words.

The model that counts stages has frailty, a lag, a background and more, so it can bend to almost any curve. `judged`
therefore tests its fit more strictly than that of other models. `verdict` then asks, in this order:

1. Did the fit pass its diagnostics?
2. Does the model fit the data?
3. Is the interval of the count narrow enough to say something?

Only a count that passes all three is a *finding*, which means that it may be reported as a number of stages.
"""

from dataclasses import replace

from infer.checks.goodness import SMALL
from infer.checks.goodness_words import as_sentence
from infer.checks.record import Assumption, Caution, Goodness, Interval, Record, most_serious_first
from infer.support.messages import listed, relative

# All these thresholds are judgements.
MOST_WIDTH = 2.5  # the upper limit over the lower, beyond which the count says little that its prior did not
_CLOSE_ELPD = 4  # A model whose elpd is within this of another's explains the data as well.
_LEAST_DIFFERENCE = 0.5  # in stages: a smaller one between young and old is not worth a mention

_CARRIED_BY_PRIORS = ("drift", "lag", "missed")  # The model must not fit by stretching one of these beyond its prior.


def judged(record: Record, one_period: bool) -> Record:
    """Return the record, marked as a misfit if it fails the stricter test.

    `one_period` says that the data do not distinguish calendar periods. Several periods repeat each age, so the ordinary
    test can tell a wrong age curve from scatter, and nothing stricter is needed.
    """
    goodness = record.goodness
    if record.misfit or goodness is None or not one_period:
        return record
    reason = _reason_for_misfit(record, goodness)
    if reason is None:
        return record
    kept = [caution for caution in record.cautions if caution.concern != "departure"]
    misfit = Caution("misfit", f"Misfit: {reason}. Look at the plot, or try fewer ages with --ages.")
    cautions = most_serious_first([*kept, misfit])
    goodness = replace(goodness, verdict="misfit", p=goodness.p_without_scatter)
    return replace(record, misfit=True, goodness=goodness, cautions=cautions)


def _reason_for_misfit(record: Record, goodness: Goodness) -> str | None:
    """Return why the fit to one period fails the stricter test, or None.

    So flexible a model leaves too few degrees of freedom to tell a pattern from scatter, so scatter is no excuse.
    """
    departure = goodness.departure or 0
    if goodness.verdict == "scatter" and departure >= SMALL:
        return f"the data lie typically {relative(departure)} from the curve, beyond counting error"
    strained = [name for name, row in record.parameters.items() if row.conflict and name in _CARRIED_BY_PRIORS]
    if strained:
        return f"the model follows the data only with a value of {listed(strained)} that its prior all but rules out"
    return None


def verdict(
    record: Record, allowed: list[str], assumptions: list[Assumption], by_age: list[Assumption]
) -> tuple[str, bool]:
    """Return the answer in words, and whether the count is a finding.

    `allowed` names the distortions that the model allows for. `assumptions` begin with the plain power law, and end
    with two-stage clonal expansion and then the whole model. `by_age` is the power law in each half of the ages, or empty.
    """
    if not record.diagnostics.ok:
        return "Do not use this count: the fit failed its diagnostics.", False
    count = record.parameters["stages"].interval
    distortions = listed(allowed) if allowed else "no distortion"
    power_law = _about_power_law(assumptions[0], by_age)
    interaction = record.goodness.interaction if record.goodness else None
    shape = ""
    if interaction:
        shape = f" {as_sentence(f'{interaction}, so any count is an average')}"
    if record.misfit and interaction:
        text = (
            f"{as_sentence(f'{interaction}, so no one count describes all these data')} Allowing for {distortions}, "
            f"their average is {_interval_text(count)}, but do not report it as a number of stages: count the parts of "
            f"the table separately. A {power_law}."
        )
        return text, False
    if record.misfit:
        text = (
            f"No stage model follows these data, even allowing for {distortions}, so no count is a finding. "
            f"A {power_law}; that describes a slope, and not a number of stages."
        )
        return text, False
    if (count.upper or 0) > MOST_WIDTH * (count.lower or 0):
        text = (
            f"These data hardly narrow the number of stages: allowing for {distortions}, it may be anything from "
            f"{count.lower:.1f} to {count.upper:.1f}, so no count is a finding.{shape} A {power_law}."
        )
        return text, False
    clonal_expansion, whole = assumptions[-2:]
    about_rival = ""
    if _explains_as_well(clonal_expansion, whole):
        about_rival = ", and two stages with clonal expansion explain the data as well"
    text = (
        f"The data point to {_interval_text(count)} stages, allowing for {distortions}.{shape} A {power_law}. "
        f"The count is of rate-limiting steps under these assumptions, not of driver mutations{about_rival}."
    )
    return text, True


def _about_power_law(power_law: Assumption, by_age: list[Assumption]) -> str:
    """Return a clause that gives the plain power law's count, and its count by age if young and old differ."""
    text = f"plain power law gives {_interval_text(power_law.stages)}"
    if len(by_age) == 2 and _differ(by_age[0].stages, by_age[1].stages):
        slopes = " and ".join(f"{half.stages.estimate:.1f} at {half.name}" for half in by_age)
        text += f", and its slope differs between young and old: {slopes}"
    return text


def _explains_as_well(rival: Assumption, whole: Assumption) -> bool:
    """Return whether the rival passed its diagnostics and predicts the data about as well as the whole model."""
    if not rival.ok or rival.elpd is None or whole.elpd is None:
        return False
    return rival.elpd > whole.elpd - _CLOSE_ELPD


def _interval_text(count: Interval) -> str:
    return f"{count.estimate:.1f} ({count.lower:.1f} to {count.upper:.1f})"


def _differ(first: Interval, second: Interval) -> bool:
    """Return whether two independent counts differ by more than the 95% error of their difference, and enough to matter."""
    error = (_half_width(first) ** 2 + _half_width(second) ** 2) ** 0.5
    return abs(first.estimate - second.estimate) > max(error, _LEAST_DIFFERENCE)


def _half_width(count: Interval) -> float:
    return ((count.upper or 0) - (count.lower or 0)) / 2
