"""The test of goodness of fit for each sort of table, and its result in words."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from infer.checks.classes import classes_of
from infer.checks.goodness import SMALL, Evidence, Judgement, judge
from infer.checks.record import Goodness
from infer.engine.program import Program
from infer.problem.pooling import Pooling
from infer.problem.problem import Problem
from infer.responses.base import Counting, RowResponse
from infer.responses.records import RecordResponse
from infer.support.messages import figure, relative
from likelihoods import Lifetime
from likelihoods.interface import Model

_NUDGE = 1e-5
_RANKED = ("untested", "follows", "scatter", "small", "misfit")


@dataclass(frozen=True)
class Assessment:
    goodness: Goodness
    cautions: dict[str, list[str]] = field(default_factory=dict)  # by concern


@dataclass(frozen=True)
class _Curve:
    """As in `Evidence`."""

    expected: np.ndarray
    slopes: np.ndarray
    floors: np.ndarray


def assess(problem: Problem, u: np.ndarray, sampled: bool, rng: np.random.Generator) -> Assessment:
    """Of the curve at u, the mode."""
    freedom = problem.prior_precision**-0.5 if sampled else 2 * problem.strides
    steps = _NUDGE * np.minimum(freedom, problem.strides)
    theta = problem.theta_of(u + np.vstack([0 * u, np.eye(len(steps), len(u)) * steps[:, None]]))

    def with_slopes(expected: np.ndarray) -> _Curve:
        slopes = np.nan_to_num((expected[1:] - expected[0]).T * freedom / steps, posinf=0.0, neginf=0.0)
        return _Curve(
            expected[0], slopes, np.where([slot.link.is_log for slot in problem.slots], -1 / freedom, -np.inf)
        )

    if isinstance(response := problem.response, RowResponse):
        evaluate = problem.evaluator(problem.log_expected)
        curve = with_slopes(np.exp(evaluate(theta)[0]) * np.ones(len(response.observed)))
        if problem.pooling:
            return _of_groups(problem, problem.pooling, response, curve, theta[0], evaluate)
        return _of_rows(problem, response, curve, np.ones(len(response.observed), bool))
    assert isinstance(response, RecordResponse)
    parts = [
        _of_classes(response, name, frame, with_slopes(expected))
        for name, (frame, expected) in classes_of(problem, response, theta, rng, by_risk=True).items()
    ]
    each, worst = [part.goodness for part in parts], max(parts, key=lambda part: _RANKED.index(part.goodness.verdict))
    total = sum(one.deviance for one in each), sum(one.dof for one in each)
    texts = {
        concern: [text for part in parts for text in part.cautions.get(concern, [])]
        for concern in ("misfit", "departure")
    }
    return Assessment(Goodness(*total, worst.goodness.departure, worst.goodness.p, worst.goodness.verdict, None), texts)


def _of_groups(
    problem: Problem,
    pooling: Pooling,
    response: RowResponse[Model],
    curve: _Curve,
    theta: np.ndarray,
    evaluate: Program,
) -> Assessment:
    """Many groups are dealt into sets, and the set with the middle verdict speaks for all. The deviances are summed."""
    slots, count = len(problem.slots), len(pooling.names)
    factor = pooling.factor(problem.bind(theta.tolist(), varied=False)[1])
    moves = np.repeat(
        [[row[n] if n < len(row) else 0.0 for row in factor] for n in range(count)], pooling.width, axis=1
    )
    slopes = (np.exp(evaluate(theta + _NUDGE * np.pad(moves, ((0, 0), (slots, 0))))[0]) - curve.expected).T / _NUDGE
    sets, parts = 2 * (len(pooling.levels) // 60) + 1, []
    for n in range(sets):
        members = pooling.rows[:, None] == np.arange(n, len(pooling.levels), sets)
        own = np.hstack([members * slopes[:, [each]] for each in range(count)])
        floors = np.append(curve.floors, np.full(own.shape[1], -np.inf))
        some = _Curve(curve.expected, np.hstack([curve.slopes, np.nan_to_num(own)]), floors)
        parts.append(_of_rows(problem, response, some, members.any(axis=1)))
    ranked = sorted(parts, key=lambda part: (_RANKED.index(part.goodness.verdict), part.goodness.departure or 0))
    deviance, dof = sum(part.goodness.deviance for part in parts), sum(part.goodness.dof for part in parts)
    return replace(ranked[sets // 2], goodness=replace(ranked[sets // 2].goodness, deviance=deviance, dof=dof))


def _of_rows(problem: Problem, response: RowResponse[Model], curve: _Curve, chosen: np.ndarray) -> Assessment:
    ranged, expected = ~np.isnan(response.highest), curve.expected
    observed = np.where(ranged, np.clip(expected, response.observed, response.highest), response.observed)
    rows = np.flatnonzero(chosen & (~ranged | (observed != expected)))  # a range that holds the curve is no evidence
    conditions = response.frame[problem.covariates].reset_index(drop=True).assign(**response.axes())
    conditions = conditions[list(dict.fromkeys([*response.axes(), *problem.covariates]))]
    if not rows.size:
        return Assessment(Goodness(0.0, 0, None, None, "untested", None))
    has_scatter = bool({"dispersion", "scatter"} & set(response.parameters()))
    counting = response.counting().of_rows(rows)
    evidence = Evidence(
        observed[rows],
        expected[rows],
        curve.slopes[rows],
        curve.floors,
        counting,
        conditions.iloc[rows],
        response.most_scatter * has_scatter,
    )
    found = judge(evidence)

    def describe(some: np.ndarray) -> str:
        some = rows[some]
        amounts = response.amounts(some, float(observed[some].sum()), float(expected[some].sum()))
        return f"at {response.place(conditions.iloc[some], conditions)} the model gives {amounts}"

    advice, goodness = response.advice(found.axis), found.goodness
    can_widen = "negbin" in response.noises and not has_scatter
    if (
        can_widen
        and not (found.axis or found.replicates)
        and goodness.dof >= 6
        and (goodness.departure or 0) < response.most_scatter
    ):
        advice = "No smooth pattern was found. If such counts scatter beyond chance, use negbin noise; if not, try other models."
    cautions = _in_words(found, "", response.yardstick(found.replicates), describe, advice)
    if (
        goodness.verdict != "misfit"
        and can_widen
        and (
            why := response.overdispersion()
            or (
                found.overdispersed
                and f"Replicates scatter by {relative(goodness.replicate_scatter or 0)} beyond counting error"
            )
        )
    ):
        cautions["noise"] = [f"{why}, so the intervals are too narrow. Use negbin noise."]
    return Assessment(goodness, cautions)


def _of_classes(response: RecordResponse[Lifetime], name: str, frame: pd.DataFrame, curve: _Curve) -> Assessment:
    observed, expected, unit = frame["observed"].to_numpy(), curve.expected, response.time_unit
    found = judge(
        Evidence(
            observed,
            expected,
            curve.slopes,
            curve.floors,
            Counting(np.full(len(frame), np.inf)),
            frame[["time", "risk"]],
            0.0,
        )
    )

    def describe(some: np.ndarray) -> str:
        rows = frame.iloc[some]
        among = (
            f" among those at {rows.risk.iloc[0]} risk" if frame.risk.nunique() > 1 and rows.risk.nunique() == 1 else ""
        )
        span = f"from {figure(rows.start.min(), 3)} to {figure(rows.end.max(), 3)}{f' {unit}' if unit else ''}{among}"
        return f"{span} the model gives {figure(expected[some].sum(), 3)} events where {figure(observed[some].sum(), 3)} are observed"

    lead = f"the hazard{f' of {name} times' if name else ''} has the wrong shape, and "
    advice = (
        "The intervals are then too narrow. Try another law of running time, as in --model repairable-unit --set failure=weibull."
        if name == "running"
        else "Compare other models."
    )
    return Assessment(found.goodness, _in_words(found, lead, "counting error", describe, advice))


def _in_words(
    found: Judgement, lead: str, yardstick: str, describe: Callable[[np.ndarray], str], advice: str
) -> dict[str, list[str]]:
    goodness = found.goodness
    if goodness.verdict in ("follows", "untested") or (
        goodness.verdict == "scatter" and (goodness.departure or 0) < 3 * SMALL
    ):
        return {}
    size = f"typically {goodness.distance} from the curve{f', beyond {yardstick}' if yardstick else ''}"
    pattern = f", in a pattern over {found.axis}" if found.axis else ""
    where = "; ".join(map(describe, found.worst))
    where = where[0].upper() + where[1:]
    if goodness.verdict == "misfit":
        return {
            "misfit": [
                f"{'Systematic misfit' if found.axis or lead else 'Misfit'}: {lead}the data lie {size}{pattern}. {where}. {advice}"
            ]
        }
    if goodness.verdict == "small":
        text = (
            f"The departure from the curve is significant but small: the data lie {size}{pattern}. {where}. That is under "
            f"{SMALL:.0%}, but an estimate may still be off by more than its interval shows."
        )
    else:
        text = (
            f"The data lie {size}, and no pattern was found. Without replicates that may be scatter or misfit. "
            "The intervals treat it as scatter."
        )
    return {"departure": [text]}
