"""Does the model fit? This file gathers the evidence, has `goodness.judge` weigh it, and puts the verdict into words.

The likelihood supplies *tallies*: observed against expected amounts, for the rows of a table or for classes of records.
Evaluating them again with each slot nudged shows how the fit could have moved them, which the test allows for.
"""

from dataclasses import dataclass, replace

import numpy as np

from infer.checks.goodness import SMALL, Evidence, Judgement, judge
from infer.checks.record import Caution, Goodness, Verdict
from infer.estimation.estimate import Estimate
from infer.problem.problem import Problem
from infer.responses.likelihood import Tally
from infer.support.messages import relative

_NUDGE = 1e-5  # in strides, for a forward difference
_FREEDOM_WITHOUT_PRIORS = 2  # strides: about one standard deviation of a default prior
_GROUPS_IN_TWO_SETS = (
    60  # pooled groups are judged in an odd number of sets of about 30, which keeps the matrices small
)
_LEAST_DOF_FOR_SCATTER = 6  # with fewer degrees of freedom, a pattern could not have been told from scatter
_WORTH_MENTIONING = 3 * SMALL  # scatter without a pattern is warned of from this size on
_BEST_TO_WORST: tuple[Verdict, ...] = ("untested", "follows", "scatter", "small", "misfit")
_UNTESTED = Goodness(0.0, 0, None, None, "untested", None)


@dataclass(frozen=True)
class Assessment:
    """The result of the test, and the warnings that it gives rise to."""

    goodness: Goodness
    cautions: list[Caution]


def assess(estimate: Estimate, rng: np.random.Generator) -> Assessment:
    """Test the curve at the estimate's peak: the maximum, or the posterior's mode in x.

    With several tallies, as for runs and repairs, the worst decides.
    """
    problem = estimate.problem
    # A slot's freedom is how far it could plausibly have moved to absorb a residual.
    freedom = problem.prior_precision**-0.5 if estimate.uses_priors else _FREEDOM_WITHOUT_PRIORS * problem.strides
    steps = _NUDGE * np.minimum(freedom, problem.strides)
    nudges = np.eye(len(steps), problem.size) * steps[:, None]
    theta = problem.theta_of(
        estimate.peak + np.vstack([np.zeros(problem.size), nudges, _effect_nudges(problem, estimate.peak)])
    )
    # To first order a positive parameter is multiplied by 1 + Δu, so it reaches zero at Δu = -1, or -1/freedom in these units.
    floors = np.where([slot.link.is_log for slot in problem.slots], -1 / freedom, -np.inf)
    parts = []
    for tally in problem.likelihood.tallies(problem, theta, rng):
        changes = np.nan_to_num((tally.expected[1:] - tally.expected[0]).T, posinf=0.0, neginf=0.0)
        slopes = changes[:, : len(steps)] * freedom / steps
        if problem.pools and tally.rows is not None:
            parts.append(_in_sets_of_groups(problem, tally, slopes, floors, changes[:, len(steps) :] / _NUDGE))
        else:
            parts.append(_assessed(problem, tally, slopes, floors))
    worst = max(parts, key=lambda part: _BEST_TO_WORST.index(part.goodness.verdict))
    return Assessment(_with_summed_deviance(worst, parts), [caution for part in parts for caution in part.cautions])


def _effect_nudges(problem: Problem, u: np.ndarray) -> np.ndarray:
    """Return a nudge for each pooled term, which moves all the groups along one column of the effects' Cholesky factor."""
    values = problem.bind_unvaried(problem.theta_of(u).tolist())[1]
    nudges = np.zeros((len(problem.pooled_terms), problem.size))
    first = 0
    for pool in problem.pools:
        for row_index, row in enumerate(pool.cholesky(values)):
            members = problem.effect_variables[first + row_index].members
            nudges[first : first + len(row), members] = _NUDGE * np.array(row)[:, None]
        first += len(pool.terms)
    return nudges


def _in_sets_of_groups(
    problem: Problem, tally: Tally, slopes: np.ndarray, floors: np.ndarray, effect_slopes: np.ndarray
) -> Assessment:
    """Deal many groups into sets, by their size. The set with the middle verdict speaks for all, so that testing many
    sets does not multiply the false alarms.

    `effect_slopes` has a column for each pooled term: each cell's change for a change in its group's effect.
    """
    assert tally.rows is not None
    finest = max(problem.pools, key=lambda pool: pool.grouping.count).grouping
    set_count = 2 * (finest.count // _GROUPS_IN_TWO_SETS) + 1
    group_of_cell = finest.rows[tally.rows]
    rank_of_group = np.argsort(np.argsort(np.bincount(group_of_cell, tally.observed, finest.count), kind="stable"))
    parts = []
    for number in range(set_count):
        cells = np.flatnonzero(rank_of_group[group_of_cell] % set_count == number)
        columns = [slopes[cells]]
        for term, of_term in zip(problem.pooled_terms, effect_slopes.T, strict=True):
            groups = term.grouping.rows[tally.rows[cells]]
            columns.append((groups[:, None] == np.unique(groups)) * of_term[cells, None])
        all_slopes = np.hstack(columns)
        all_floors = np.pad(floors, (0, all_slopes.shape[1] - len(floors)), constant_values=-np.inf)
        parts.append(_assessed(problem, tally.of_cells(cells), all_slopes, all_floors))
    ranked = sorted(parts, key=lambda part: (_BEST_TO_WORST.index(part.goodness.verdict), part.goodness.departure or 0))
    middle = ranked[set_count // 2]
    return Assessment(_with_summed_deviance(middle, parts), middle.cautions)


def _with_summed_deviance(chosen: Assessment, parts: list[Assessment]) -> Goodness:
    deviance = sum(part.goodness.deviance for part in parts)
    return replace(chosen.goodness, deviance=deviance, dof=sum(part.goodness.dof for part in parts))


def _assessed(problem: Problem, tally: Tally, slopes: np.ndarray, floors: np.ndarray) -> Assessment:
    if not len(tally.observed):
        return Assessment(_UNTESTED, [])
    allowed = tally.most_scatter if problem.likelihood.has_scatter else 0.0
    evidence = Evidence(tally.observed, tally.expected[0], slopes, floors, tally.counting, tally.conditions, allowed)
    judgement = judge(evidence)
    return Assessment(judgement.goodness, _about_curve(problem, tally, judgement) + _about_noise(problem, judgement))


def _could_fit_scatter(problem: Problem) -> bool:
    """Return whether the noise is Poisson or binomial, where negative binomial could have been chosen."""
    return "negbin" in problem.likelihood.noises and problem.likelihood.noise != "negbin"


def _about_noise(problem: Problem, judgement: Judgement) -> list[Caution]:
    """Warn if the curve fits, but the counts scatter more than the chosen noise allows."""
    if judgement.goodness.verdict == "misfit" or not _could_fit_scatter(problem):
        return []
    reason = problem.display.overdispersion()
    if reason is None and judgement.overdispersed:
        reason = f"Replicates scatter by {relative(judgement.goodness.replicate_scatter or 0)} beyond counting error"
    return [Caution("noise", f"{reason}, so the intervals are too narrow. Use negbin noise.")] if reason else []


def _about_curve(problem: Problem, tally: Tally, judgement: Judgement) -> list[Caution]:
    """Say how far the data lie from the curve, where, and what to try."""
    goodness = judgement.goodness
    display = problem.display
    is_slight_scatter = goodness.verdict == "scatter" and (goodness.departure or 0) < _WORTH_MENTIONING
    if goodness.verdict in ("follows", "untested") or is_slight_scatter:
        return []
    size = f"typically {goodness.distance} from the curve"
    if display.yardstick(judgement.replicates):
        size += f", beyond {display.yardstick(judgement.replicates)}"
    if goodness.verdict == "scatter":
        text = (
            f"The data lie {size}, and no pattern was found. Without replicates that may be scatter or misfit. "
            "The intervals treat it as scatter."
        )
        return [Caution("departure", text)]
    if judgement.axis:
        size += f", in a pattern over {judgement.axis}"
    where = "; ".join(display.describe(tally, cells) for cells in judgement.worst)
    where = where[0].upper() + where[1:]
    if goodness.verdict == "small":
        text = (
            f"The departure from the curve is significant but small: the data lie {size}. {where}. That is under "
            f"{SMALL:.0%}, but an estimate may still be off by more than its interval shows."
        )
        return [Caution("departure", text)]
    fault = display.fault(tally)
    opening = "Systematic misfit: " if judgement.axis or fault else "Misfit: "
    if fault:
        opening += f"{fault}, and "
    return [Caution("misfit", f"{opening}the data lie {size}. {where}. {_advice(problem, tally, judgement)}")]


def _advice(problem: Problem, tally: Tally, judgement: Judgement) -> str:
    goodness = judgement.goodness
    may_be_scatter = (
        _could_fit_scatter(problem)
        and not (judgement.axis or judgement.replicates)
        and goodness.dof >= _LEAST_DOF_FOR_SCATTER
        and (goodness.departure or 0) < tally.most_scatter
    )
    if may_be_scatter:
        return "No smooth pattern was found. If such counts scatter beyond chance, use negbin noise; if not, try other models."
    return problem.display.advice(tally, judgement.axis)
