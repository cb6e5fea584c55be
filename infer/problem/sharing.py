"""Let the groups of a batch share their compiled programs, when their tables differ only in the outcomes."""

import hashlib
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from functools import lru_cache
from typing import Any

from infer.problem.problem import Problem
from likelihoods.interface import to_spec

_MOST_LAYOUTS = 64  # kept in one process: counting stages takes about a dozen, and a comparison one for each model
_BATCH: ContextVar[str | None] = ContextVar("batch", default=None)


@contextmanager
def sharing_programs(stamp: str) -> Iterator[None]:
    """Share programs between the problems that are built inside this block, or in another with the same stamp.

    The stamp must change whenever the code of a model does.
    """
    token = _BATCH.set(stamp)
    try:
        yield
    finally:
        _BATCH.reset(token)


def shared(problem: Problem) -> Problem:
    """Return the problem with the programs of any earlier one of the same layout, if programs are being shared."""
    stamp = _BATCH.get()
    layout = problem.likelihood.layout() if stamp is not None else None
    if layout is None:
        return problem
    anchor = problem.likelihood.anchor()
    everything_compiled = [
        stamp,
        layout,
        to_spec([problem.model, problem.options.keywords(), problem.priors]),
        problem.refinement,
        problem.all_names,
        [problem.frame[name].tolist() for name in problem.covariates],
        anchor.time if anchor and problem.height_terms else None,
    ]
    digest = hashlib.sha256(repr(everything_compiled).encode()).hexdigest()
    return replace(problem, is_reusable=True, programs=_programs_for(digest))


@lru_cache(maxsize=_MOST_LAYOUTS)
def _programs_for(digest: str) -> dict[Hashable, Any]:
    return {}
