"""Whether a count of stages is a finding, and the answer in words."""

from dataclasses import replace

from infer.checks.goodness import SMALL
from infer.checks.record import Assumption, Caution, Interval, Record, most_serious_first
from infer.support.messages import listed, relative

MOST_DISPERSION = 0.1
MOST_WIDTH = 2.5  # the upper limit over the lower, beyond which the count says little that its prior did not


def judged(record: Record, one_period: bool) -> Record:
    """With a stricter test of misfit. This model bends so freely that what it leaves over is no longer mere scatter."""
    goodness, dispersion = record.goodness, record.parameters.get("dispersion")
    if record.misfit or goodness is None:
        return record
    strained = [name for name, row in record.parameters.items() if row.conflict and name in ("drift", "lag", "missed")]
    if goodness.verdict == "scatter" and one_period and (goodness.departure or 0) >= SMALL:
        why = f"the data lie typically {relative(goodness.departure or 0)} from the curve, beyond counting error"
    elif dispersion and dispersion.estimate >= (
        MOST_DISPERSION if goodness.verdict == "follows" or not one_period else 0.06
    ):
        why = f"the model needs a dispersion of {dispersion.estimate:.2f} to reach the data"
    elif strained and one_period:
        why = f"the model follows the data only with a value of {listed(strained)} that its prior all but rules out"
    else:
        return record
    kept = [each for each in record.cautions if each.concern != "departure"]
    misfit = Caution("misfit", f"Misfit: {why}. Look at the plot, or try fewer ages with --ages.")
    cautions = most_serious_first([*kept, misfit])
    return replace(record, misfit=True, goodness=replace(goodness, verdict="misfit"), cautions=cautions)


def verdict(
    record: Record, allowed: list[str], assumptions: list[Assumption], by_age: list[Assumption]
) -> tuple[str, bool]:
    """The text, and whether the count is a finding. `assumptions` run from the plain power law to the whole model."""
    if not record.diagnostics.ok:
        return "Do not use this count: the fit failed its diagnostics.", False
    count, allowing = record.parameters["stages"].interval, f"{listed(allowed)}" if allowed else "no distortion"
    power_law = f"plain power law gives {_text(assumptions[0].stages)}"
    if len(by_age) == 2 and _apart(by_age[0].stages, by_age[1].stages):
        slopes = " and ".join(f"{each.stages.estimate:.1f} at {each.name}" for each in by_age)
        power_law += f", and its slope differs between young and old: {slopes}"
    if record.misfit:
        return (
            f"No stage model follows these data, even allowing for {allowing}, so no count is a finding. "
            f"A {power_law}; that describes a slope, and not a number of stages."
        ), False
    if (count.upper or 0) > MOST_WIDTH * (count.lower or 0):
        return (
            f"These data hardly narrow the number of stages: allowing for {allowing}, it may be anything from "
            f"{count.lower:.1f} to {count.upper:.1f}, so no count is a finding. A {power_law}."
        ), False
    rival, whole = assumptions[-2:]
    other = ""
    if rival.ok and rival.elpd is not None and whole.elpd is not None and rival.elpd > whole.elpd - 4:
        other = ", and two stages with clonal expansion explain the data as well"
    return (
        f"The data point to {_text(count)} stages, allowing for {allowing}. A {power_law}. "
        f"The count is of rate-limiting steps under these assumptions, not of driver mutations{other}."
    ), True


def _text(count: Interval) -> str:
    return f"{count.estimate:.1f} ({count.lower:.1f} to {count.upper:.1f})"


def _apart(a: Interval, b: Interval) -> bool:
    """Whether the difference is beyond its own 95% error, and over half a stage."""
    error = sum((((each.upper or 0) - (each.lower or 0)) / 2) ** 2 for each in (a, b)) ** 0.5
    return abs(a.estimate - b.estimate) > max(error, 0.5)
