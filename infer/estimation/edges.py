"""Maxima at the edge of the parameter space: which are ordinary results, and which are failures.

The likelihood is often highest where a parameter is zero or infinite, as with a β of zero for ions, or two compartments
with endlessly many sites. Such a parameter is found by its *drift*: it moves when the pull (see `surface.py`) is
weakened, and the likelihood never falls on that side. A parameter that varies by a factor is judged by its value in each
group, so that nothing depends on which group is the reference.

An estimate at the edge is an ordinary result if both of these hold.

1. The data set a limit on the other side of some parameter that is at the edge. Otherwise they do not even say which end
   the fit is near, and there is nothing to report.
2. The fit tends to a proper distribution for every row. It does not if outcomes are *separated*, so that the drift makes
   some of them certain, as in a group with no events. A parameter that simply reaches a value which it may take, such
   as a background of zero, is a proper model whatever it makes certain.
"""

from dataclasses import dataclass

import numpy as np

from infer.estimation.exploration import Exploration
from infer.estimation.levels import by_group
from infer.problem.problem import Problem
from infer.problem.slots import Slot
from likelihoods.interface import DOMAINS

# The values of these constants are judgements.
_FLAT = 0.05  # a deviance this small at the end of a search means that the likelihood never fell
_DRIFTING = 0.1  # strides that a parameter moves when the pull is weakened, if only the pull was holding it
# Under a hundredth of the pull, a parameter on its way to zero shrinks at least tenfold, which is 2.3 strides. One that
# moves less than this many is only making some outcome ever more certain.
_REACHING = 1.0
# An outcome is becoming certain if minus its log probability is under the first of these with the pull, and under the
# second share of that with the weaker pull.
_NEARLY_CERTAIN = 0.05
_SHRUNK = 0.2


@dataclass(frozen=True)
class Edge:
    """A parameter whose estimate is at `end`, one end of its range. `has_limit` says that the data bound its other side."""

    name: str
    end: float
    has_limit: bool

    @property
    def end_in_words(self) -> str:
        return {0: "zero", -np.inf: "minus infinity", np.inf: "infinity"}.get(self.end, f"{self.end:g}")


@dataclass(frozen=True)
class Edges:
    """The estimates at the edge, divided into ordinary results and those that leave the likelihood with no maximum."""

    ordinary: list[Edge]
    failing: list[Edge]


@dataclass(frozen=True)
class _Candidate:
    """A reported parameter, or its value in one group. On the real line it is `weights @ u`, and it ranges as `slot` does."""

    name: str
    slot: Slot
    weights: np.ndarray
    stride: float
    is_nuisance: bool


def edges_of(exploration: Exploration) -> Edges:
    """Return the estimates that lie at the edge of the parameter space."""
    drift = exploration.drift
    candidates = _candidates(exploration)
    moves = np.array([candidate.weights @ drift / candidate.stride for candidate in candidates])  # in strides
    drifting = [index for index in np.flatnonzero(np.abs(moves) > _DRIFTING) if not candidates[index].is_nuisance]
    ends, far = _limits(exploration, [candidates[index] for index in drifting])

    edges = []
    is_allowed = []
    for index, its_ends, its_far in zip(drifting, ends, far, strict=True):
        candidate = candidates[index]
        side = int(moves[index] > 0)
        if not np.isnan(its_ends[side]):
            continue
        # A profile can stall on a curved ridge, so the way that the peak was drifting is tried too.
        if its_far[side] > _FLAT and exploration.fall_along_drift(1 / abs(moves[index])) > _FLAT:
            continue
        edges.append(Edge(candidate.name, _end(candidate.slot, side), has_limit=not np.isnan(its_ends[1 - side])))
        is_allowed.append(_reaches_allowed_value(candidate.slot, moves[index]))

    is_improper = not all(is_allowed) and (exploration.is_unbounded or _is_separated(exploration, candidates, moves))
    has_any_limit = any(edge.has_limit for edge in edges)
    result = Edges([], [])
    for edge, allowed in zip(edges, is_allowed, strict=True):
        is_ordinary = (allowed and edge.has_limit) or (has_any_limit and not is_improper)
        (result.ordinary if is_ordinary else result.failing).append(edge)
    return result


def _candidates(exploration: Exploration) -> list[_Candidate]:
    """Return the reported parameters, with the groups' values in the place of a reference value and its effects."""
    problem = exploration.problem
    quantities = exploration.quantities.all
    varied = by_group(problem)
    replaced = {slot for parameter in varied for slot in parameter.slots}
    named = [(quantities[slot].name, slot, weights) for slot, weights in enumerate(problem.coding.matrix)]
    named = [(name, slot, weights) for name, slot, weights in named if slot not in replaced]
    named += [(value.name, value.base, value.weights) for parameter in varied for value in parameter.values]
    return [
        _Candidate(name, problem.slots[slot], weights, quantities[slot].stride, quantities[slot].kind == "nuisance")
        for name, slot, weights in named
    ]


def _limits(exploration: Exploration, candidates: list[_Candidate]) -> tuple[np.ndarray, np.ndarray]:
    """Return `ends` and `far`, as in `Limits`, for these candidates. Only what is not known already is profiled."""
    ends = np.empty((len(candidates), 2))
    far = np.empty((len(candidates), 2))
    to_reported = exploration.problem.coding.matrix
    unknown = []
    for index, candidate in enumerate(candidates):
        same = np.flatnonzero(np.isclose(to_reported, candidate.weights).all(axis=1))
        if same.size:
            ends[index] = exploration.limits.ends[same[0]]
            far[index] = exploration.limits.far[same[0]]
        else:
            unknown.append(index)
    if unknown:
        weights = np.array([candidates[index].weights for index in unknown])

        def measure(u: np.ndarray, which: np.ndarray) -> np.ndarray:
            return np.asarray(np.einsum("pts,ps->pt", u, weights[which]))

        profiled = exploration.limits_from_all_peaks(measure, np.array([candidates[index].stride for index in unknown]))
        ends[unknown] = profiled.ends
        far[unknown] = profiled.far
    return ends, far


def _end(slot: Slot, side: int) -> float:
    return slot.link.upper if side else slot.link.lower


def _reaches_allowed_value(slot: Slot, move: float) -> bool:
    """Return whether a parameter that drifts by so many strides is reaching a value that the model allows it to have."""
    end = _end(slot, int(move > 0))
    _, _, may_be_lowest, _ = DOMAINS[slot.leaves[0].parameter.domain]
    return bool(abs(move) > _REACHING and np.isfinite(end) and (end != 0 or may_be_lowest))


def _is_separated(exploration: Exploration, candidates: list[_Candidate], moves: np.ndarray) -> bool:
    """Return whether the drift makes the outcome of any row certain, even with no parameter reaching an allowed value."""
    is_stopped = [
        _reaches_allowed_value(candidate.slot, move) for candidate, move in zip(candidates, moves, strict=True)
    ]
    weights = np.array([candidate.weights / candidate.stride for candidate in candidates])
    rest_of_drift = np.linalg.lstsq(weights, np.where(is_stopped, 0.0, moves))[0]
    held = exploration.u - exploration.drift
    before, after = _surprises(exploration.problem, np.array([held, held + rest_of_drift]))
    return bool(np.any((before < _NEARLY_CERTAIN) & (np.abs(after) < _SHRUNK * before)))


def _surprises(problem: Problem, u: np.ndarray) -> np.ndarray:
    """Return minus the log-likelihood of each row at each u. It is zero for an outcome that is certain."""
    return -problem.pointwise(problem.theta_of(u))
