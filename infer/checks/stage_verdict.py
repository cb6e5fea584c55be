"""Decide whether a count of stages may be reported.

A model that counts stages has frailty, a lag, a background and more, so it can bend to almost any curve. `judged`
therefore tests its fit more strictly than that of other models.
"""

from dataclasses import replace

import numpy as np

from infer.checks.conclusions import record_of
from infer.checks.goodness import SMALL
from infer.checks.misfit import assess
from infer.checks.record import Caution, Goodness, Interval, Record, most_serious_first
from infer.checks.summary import summarise
from infer.estimation.estimate import Estimate
from infer.estimation.settings import Settings
from infer.support.messages import listed, relative
from infer.tables.base import Table
from infer.terms.calendar import has_periods

# All these thresholds are judgements.
_MOST_WIDTH = 2.5  # the upper limit of a count over the lower
_LEAST_CENSORED = 0.05  # of the records. A series of patients often includes a few relatives who are still well.
_PRIOR_DRAWS = 1000  # against which a conflict with the data is judged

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
    # The test allows for what other values could do to first order, which can excuse a curve that none of them would fit.
    dispersion = record.parameters.get("dispersion")
    if goodness.of == "counts" and dispersion and (dispersion.lower or 0) >= SMALL:
        return f"the data scatter by {relative(dispersion.estimate)} about the curve, beyond counting error"
    strained = [name for name, row in record.parameters.items() if row.conflict and name in _CARRIED_BY_PRIORS]
    if strained:
        return f"the model follows the data only with a value of {listed(strained)} that its prior all but rules out"
    return None


def is_misfit(estimate: Estimate, seed: int) -> bool | None:
    """Return whether a model of the stages fails the stricter test, or None if it cannot be tested."""
    rng = np.random.default_rng(seed)
    summary = summarise(estimate, estimate.coordinates.prior_sample(_PRIOR_DRAWS, rng), ask_likelihood=False)
    record = record_of(estimate, summary, assess(estimate, rng), Settings(seed), led_by_priors=True)
    return misfit_in(judged(record, one_period=not has_periods(estimate.problem.table)))


def misfit_in(record: Record) -> bool | None:
    """Return whether a record shows a misfit, or None if its fit could not be tested."""
    is_tested = record.goodness is not None and record.goodness.verdict != "untested"
    return record.misfit if is_tested or record.misfit else None


def is_vague(count: Interval) -> bool:
    """Return whether the interval of a count is so wide that it says little which its prior did not."""
    return (count.upper or 0) > _MOST_WIDTH * (count.lower or 0)


def has_only_cases(table: Table) -> bool:
    """Return whether event times have next to no censored records, as a series of patients has."""
    if table.kind != "event-times":
        return False
    weights = table.frame.get("weight")
    return bool(np.average(table["event"] == 0, weights=weights) < _LEAST_CENSORED)
