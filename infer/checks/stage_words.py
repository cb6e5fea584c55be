"""The answer of a count of stages, in words: what the data support, and then what that rests on."""

import math
from collections.abc import Sequence
from itertools import groupby

from infer.checks.goodness_words import as_sentence
from infer.checks.mechanisms import LEAST_PROBABILITY
from infer.checks.record import Record
from infer.checks.stage_study import Assumption, Difference, StageStudy
from infer.checks.stage_verdict import is_vague
from infer.support.messages import figure, listed
from infer.support.spread import Interval

# These thresholds are judgements.
_CLOSE_ELPD = 4  # A model whose elpd is within this of another's explains the data as well.
_LEAST_DIFFERENCE = 0.5  # in stages: a smaller one between young and old is not worth a mention
_NOTABLE_REACH = 0.25  # in stages: half the distance from one whole difference to where the next is nearer
_NOTABLE_MOVE = 1.0  # in stages: an assumption that moves the count further is named in the answer

# What a sentence calls each parameter.
PARAMETER_WORDS = {
    "stages": "the number of stages",
    "level": "the height of the curve",
    "frailty": "frailty",
    "background": "the background rate",
    "lag": "the lag",
    "drift": "the trend over calendar time",
    "cohort_share": "the cohorts' share of the trend",
    "period": "the period effects",
    "cohort": "the cohort effects",
    "missed": "cases missed in old age",
    "dispersion": "the scatter",
    "net_growth": "the net growth",
    "sojourn_time": "the sojourn time",
}
CASES_ONLY = (
    "Hardly any record is censored, so this seems to be a table of cases alone, with no one at risk. "
    "Its hazard is then not the population's, and the count describes only how the ages at onset are spread among "
    "those affected. It is a count of stages only if this is a whole cohort, followed until nearly all were affected."
)
_MEANING = "A stage is a rate-limiting step under these assumptions, not a driver mutation."


def verdict(record: Record, study: StageStudy, time_unit: str) -> str:
    """Return the answer. `record` is that of the model without clonal growth, and `time_unit` may be empty."""
    assert study.supported is not None
    if not record.diagnostics.ok:
        return "Do not use this count: the fit failed its diagnostics."
    sentences = [CASES_ONLY] if study.cases_only else []
    if study.supported.without_growth or study.supported.with_growth:
        for difference in study.differences:
            sentences += [_about_difference(difference, study), _about_background(difference)]
        sentences += [_what_is_supported(study), _about_fit(record), _about_lag(study, time_unit), _about_priors(study)]
        sentences += [_about_power_law(study), _MEANING]
    else:
        sentences += [_why_no_count(record), _about_power_law(study), "That is a slope, and not a number of stages."]
    return " ".join(filter(None, sentences))


def _why_no_count(record: Record) -> str:
    interaction = record.goodness.interaction if record.goodness else None
    if interaction:
        reason = as_sentence(f"{interaction}, so no one count describes all these data")
        return f"{reason} Do not report one: count the parts of the table separately."
    return "The probable mechanisms do not fit these data well enough, with clonal growth or without, so do not report a count."


def _what_is_supported(study: StageStudy) -> str:
    """Return the sentences that say which counts the data leave open, and under which mechanism."""
    assert study.supported is not None and study.growth is not None
    count = study.mechanisms[0].stages
    plain = _range_text(count)
    growing = _wholes_text(study.supported.with_growth)
    probability = study.growth.probability
    chance = f"the probability of growth is {percentage(probability)}"
    opening = f"For {study.compared.column} {study.compared.reference}, the" if study.compared else "The"
    if study.supported.without_growth and growing:
        text = (
            f"{opening} data support either {plain} stages without clonal growth, or {growing} with it. "
            f"These data cannot tell which: {chance}."
        )
    elif growing:
        noun = "stage" if growing == "1" else "stages"
        why = "is clearly worse" if 1 - probability < LEAST_PROBABILITY else "does not fit"
        text = (
            f"{opening} data support {growing} {noun} with clonal growth{_most_probable(study)}. "
            f"A mechanism without growth {why} ({chance})."
        )
    else:
        why = "is clearly worse" if probability < LEAST_PROBABILITY else "does not fit"
        text = f"{opening} data support {plain} stages without clonal growth. A mechanism with growth {why} ({chance})."
    if study.supported.without_growth and is_vague(count):
        text += " They hardly narrow the count without growth, so do not report that as an estimate."
    return text


def _most_probable(study: StageStudy) -> str:
    """Return a clause that names the most probable count with growth, if there are several."""
    assert study.supported is not None and study.growth is not None
    counts = {count: study.growth.counts[str(count)] for count in study.supported.with_growth}
    best = max(counts, key=counts.__getitem__)
    return f", and most probably {best} ({percentage(counts[best])})" if len(counts) > 1 else ""


def _about_difference(difference: Difference, study: StageStudy) -> str:
    """Return the sentence that compares one group with the reference, under each mechanism that is supported."""
    assert study.supported is not None and study.compared is not None
    intervals = {}
    if study.supported.without_growth:
        intervals["without clonal growth"] = difference.stages
    if study.supported.with_growth:
        intervals["with clonal growth"] = difference.with_growth
    signs = {words: _sign(interval) for words, interval in intervals.items()}
    group = f"{study.compared.column} {difference.level}"
    reference = f"{study.compared.column} {study.compared.reference}"
    figures = listed(f"{interval_text(interval, '+')} {words}" for words, interval in intervals.items())
    clear = {sign for sign in signs.values() if sign}
    if not clear:
        return f"There is no evidence that {group} and {reference} differ in stages: the difference is {figures}."
    if len(clear) > 1:
        return (
            f"Whether {group} has more stages than {reference} depends on the mechanism: the difference is {figures}."
        )
    direction = "more" if clear == {1} else "fewer"
    proviso = (
        "" if all(signs.values()) else f", but that is clear only {max(signs, key=lambda words: abs(signs[words]))}"
    )
    return f"There are {direction} stages for {group} than for {reference}{proviso}: the difference is {figures}."


def _about_background(difference: Difference) -> str:
    """Return a sentence that gives the difference without a shared background, if its interval then reaches further."""
    unshared = difference.with_own_background
    shared = difference.stages
    if unshared is None:
        return ""
    reach = max((shared.lower or 0) - (unshared.lower or 0), (unshared.upper or 0) - (shared.upper or 0))
    if reach < _NOTABLE_REACH:
        return ""
    return (
        "That assumes a background rate in proportion to each group's risk. With a background of its own for each group, "
        f"the difference without growth is {interval_text(unshared, '+')}."
    )


def _sign(interval: Interval) -> int:
    """Return 1 or -1 if the whole interval lies on that side of zero, and otherwise 0."""
    assert interval.lower is not None and interval.upper is not None
    return int(interval.lower > 0) - int(interval.upper < 0)


def _about_fit(record: Record) -> str:
    goodness = record.goodness
    if goodness and goodness.interaction:
        return as_sentence(f"{goodness.interaction}, so any count is an average")
    if goodness and goodness.of == "logs" and goodness.verdict == "untested":
        return "The rates have no counts, so whether the model fits them within their errors could not be tested."
    return ""


def _about_lag(study: StageStudy, time_unit: str) -> str:
    """Return the sentences that name the assumed lag, and say whether another that fits as well moves the count."""
    assert study.supported is not None
    is_plain = study.supported.without_growth
    mechanism = study.mechanisms[0] if is_plain else max(study.mechanisms[1:], key=lambda each: each.probability)
    unit = f" {time_unit}" if time_unit else ""
    assumed = "no lag"
    if mechanism.lag:
        about = "" if mechanism.lag.lower == mechanism.lag.upper else "about "
        assumed = f"a lag of {about}{figure(mechanism.lag.estimate, 2)}{unit}"
    text = f"This assumes {assumed} before the first stage or after the last."

    counts = {}
    for at_lag in study.by_lag:
        count, elpd = (at_lag.stages, at_lag.elpd) if is_plain else (at_lag.with_growth, at_lag.elpd_with_growth)
        if count and elpd is not None and elpd > mechanism.elpd - _CLOSE_ELPD:
            counts[at_lag.lag] = count.estimate
    estimates = [*counts.values(), *([mechanism.stages.estimate] if is_plain else [])]
    if not counts or max(estimates) - min(estimates) <= _NOTABLE_MOVE:
        return text
    figures = listed(
        f"{count:.1f} with a lag of {lag:g}{unit}" if lag else f"{count:.1f} with no lag"
        for lag, count in counts.items()
    )
    return (
        f"{text} The count rests on that assumption, which the data cannot check: "
        f"{'without' if is_plain else 'with'} growth it is {figures}, with about as good a fit."
    )


def _about_priors(study: StageStudy) -> str:
    """Return the sentences about other priors that move a supported count, or the choice of mechanism."""
    assert study.supported is not None and study.growth is not None
    moves = []
    for shift in study.by_prior:
        if shift.name == "lag" and study.by_lag:  # The fixed lags have said more.
            continue
        if study.supported.without_growth and _span(shift.stages) > _NOTABLE_MOVE:
            moves.append(f"{PARAMETER_WORDS[shift.name]} ({_ends_text(shift.stages)} without growth)")
        if study.supported.with_growth and _span(shift.with_growth) > _NOTABLE_MOVE:
            moves.append(f"{PARAMETER_WORDS[shift.name]} ({_ends_text(shift.with_growth)} with growth)")
    sentences = []
    if moves:
        sentences.append(f"Other reasonable priors move the count by more than a stage: those for {listed(moves)}.")
    probabilities = [probability for shift in study.by_prior for probability in shift.growth_probability]
    is_settled = abs(study.growth.probability - 0.5) > 0.5 - LEAST_PROBABILITY
    if is_settled and any(LEAST_PROBABILITY < probability < 1 - LEAST_PROBABILITY for probability in probabilities):
        sentences.append(f"Under other reasonable priors the mechanism is less clear: {growth_range_text(study)}.")
    return " ".join(sentences)


def growth_range_text(study: StageStudy) -> str:
    """Return a clause that gives the lowest and the highest probability of growth under the priors that were tried."""
    probabilities = [probability for shift in study.by_prior for probability in shift.growth_probability]
    lowest = percentage(min(probabilities))
    highest = percentage(max(probabilities))
    return f"the probability of growth is {lowest}" + ("" if lowest == highest else f" to {highest}")


def _about_power_law(study: StageStudy) -> str:
    """Return a sentence that gives the plain power law's count, and its count by age if young and old differ."""
    text = f"A plain power law gives {interval_text(study.assumptions[0].stages)}"
    if len(study.by_age) == 2 and _differ(*study.by_age):
        slopes = " and ".join(f"{half.stages.estimate:.1f} at {half.name}" for half in study.by_age)
        text += f", and its slope differs between young and old: {slopes}"
    return f"{text}."


def _differ(first: Assumption, second: Assumption) -> bool:
    """Return whether two independent counts differ by more than the 95% error of their difference, and enough to matter."""
    error = math.hypot(_half_width(first.stages), _half_width(second.stages))
    return abs(first.stages.estimate - second.stages.estimate) > max(error, _LEAST_DIFFERENCE)


def _half_width(count: Interval) -> float:
    return ((count.upper or 0) - (count.lower or 0)) / 2


def _span(values: Sequence[float]) -> float:
    return max(values) - min(values)


def _ends_text(values: Sequence[float]) -> str:
    return f"{min(values):.1f} to {max(values):.1f}"


def interval_text(count: Interval, sign: str = "") -> str:
    """Return a count with its interval, as in "6.2 (5.1 to 7.0)". A `sign` of "+" is written before positive numbers."""
    return f"{count.estimate:{sign}.1f} ({count.lower:{sign}.1f} to {count.upper:{sign}.1f})"


def _range_text(count: Interval) -> str:
    """Return the whole numbers that are nearest to the points of an interval."""
    assert count.lower is not None and count.upper is not None
    return _wholes_text(range(max(1, round(count.lower)), max(1, round(count.upper)) + 1))


def _wholes_text(wholes: Sequence[int]) -> str:
    """Return rising whole numbers as in "3", "3 to 5" or "2 or 4 to 5"."""
    runs = [[whole for _, whole in run] for _, run in groupby(enumerate(wholes), key=lambda pair: pair[1] - pair[0])]
    return " or ".join(str(run[0]) if len(run) == 1 else f"{run[0]} to {run[-1]}" for run in runs)


def percentage(probability: float) -> str:
    """Return a probability as a whole percentage. None is shown as a certainty."""
    text = f"{probability:.0%}"
    return {"0%": "under 1%", "100%": "over 99%"}.get(text, text)
