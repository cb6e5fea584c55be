"""Gather everything that was learnt about a fit into its `Record`."""

from dataclasses import replace
from functools import cache
from importlib.metadata import version

from infer.checks.calendar_effects import with_every_level
from infer.checks.cautions import (
    about_priors,
    about_profiles,
    at_edges,
    confounding,
    many_units,
    not_distinct,
    proviso,
    undetermined,
)
from infer.checks.drift import about_drift
from infer.checks.groups import group_values
from infer.checks.misfit import Assessment
from infer.checks.record import Caution, Concern, Diagnostics, Record, Row, most_serious_first
from infer.checks.summary import Summary
from infer.estimation.edges import edges_of
from infer.estimation.estimate import Estimate
from infer.estimation.settings import Settings


def record_of(
    estimate: Estimate, summary: Summary, assessment: Assessment, settings: Settings, led_by_priors: bool
) -> Record:
    """Return the record. With `led_by_priors`, no warning is given that the data leave something open."""
    problem = estimate.problem
    computation = estimate.computation
    is_misfit = assessment.goodness.verdict == "misfit"
    confounded = [] if led_by_priors else confounding(problem)
    rows = _as_undetermined(summary.rows) if confounded else summary.rows
    # What the data determine is not worth saying if the model is wrong, or the maximum from which it is judged is.
    lost_maximum = bool(computation.trouble) and not estimate.uses_priors
    is_worth_qualifying = not (is_misfit or confounded or lost_maximum)

    left_open = _about_swaps(estimate)
    if not led_by_priors:
        left_open += about_drift(estimate)
    if is_worth_qualifying and not led_by_priors:
        left_open = _about_likelihood(estimate, summary) + left_open
    if is_worth_qualifying:
        can_suggest = bool(problem.predictions.proposals()) and not problem.pools
        left_open += undetermined(rows, estimate.uses_priors, can_suggest)
    texts: dict[Concern, list[str]] = {
        "diagnostics": computation.trouble,
        "data": [*problem.table.warnings, *problem.warnings],
        "confounded": confounded,
        "undetermined": left_open,
        "prior": about_priors(rows, summary.owed_to_priors if is_worth_qualifying else []),
        "other": problem.display.remarks({name: (row.estimate, row.lower, row.upper) for name, row in rows.items()}),
    }
    cautions = [Caution(concern, text) for concern, of_concern in texts.items() for text in of_concern]
    return Record(
        settings=replace(settings, sampler=computation.sampler or settings.sampler),
        parameters=with_every_level(estimate, rows),
        diagnostics=Diagnostics(not computation.trouble, computation.divergences),
        cautions=most_serious_first(cautions + assessment.cautions),
        notices=[*problem.notices, *computation.notices],
        versions=_versions(),
        misfit=is_misfit,
        algorithm=computation.algorithm,
        goodness=assessment.goodness,
        groups=group_values(estimate, problem.pools[0].grouping) if problem.pools else None,
        proviso=None if led_by_priors else proviso(problem),
        log_likelihood=computation.log_likelihood,
    )


def _about_likelihood(estimate: Estimate, summary: Summary) -> list[str]:
    """Return what the shape of the likelihood means for the table: estimates at an edge, ties and further peaks."""
    exploration = estimate.exploration
    is_maximum = not estimate.uses_priors  # The estimates and intervals of a posterior do not come from the profiles.
    return [
        *many_units(estimate.problem, summary.rows),
        *at_edges(summary.rows, edges_of(exploration).ordinary if is_maximum else []),
        *not_distinct(estimate.problem, summary.rows, summary.indistinct),
        *about_profiles(summary.unfinished, exploration.peak_count if is_maximum else 1, exploration.is_settled),
    ]


def _as_undetermined(rows: dict[str, Row]) -> dict[str, Row]:
    return {name: replace(row, identified=False, bounded="neither", limit=None) for name, row in rows.items()}


def _about_swaps(estimate: Estimate) -> list[str]:
    names = estimate.problem.slot_names
    return [
        f"These data fit equally well with {names[first]} and {names[second]} swapped, so they are shown "
        "in increasing order. Which goes with which repair rate is not determined."
        for first, second in estimate.coordinates.symmetry.unpaired
    ]


@cache
def _versions() -> dict[str, str]:
    return {name: version(name) for name in ("multihit", "pymc", "pytensor", "nutpie", "arviz", "numba", "numpy")}
