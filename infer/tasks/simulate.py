"""`infer.simulate`: data from a model, laid out like a table you have or plan."""

from typing import Any

import numpy as np
import pandas as pd

from infer.problem.building import build_problem
from infer.problem.problem import Problem
from infer.problem.slots import prior_draws
from infer.reading.reader import OPTIONS, Source, read
from infer.responses.options import Options
from infer.results.fit import Fit
from infer.support.messages import InputError
from infer.tables.base import Table
from likelihoods.interface import Model


def simulate(
    model: Model | Fit, like: Source | None = None, *, kind: str | None = None, seed: int | None = 0, **options: Any
) -> Table:
    """Return a simulated table with the rows of `like`. Its `truth` holds the parameters that were drawn.

    model: parameters without a value are drawn from their priors; a Fit gives one draw of its posterior.
    like: anything `infer.read` takes. With `kind`, as in "colonies", it need not have the outcome column.
    Further keywords are those of `infer.read` and `infer.fit`, such as noise="poisson" or plating=0.5.

    >>> infer.simulate(lk.LinearQuadratic(0.3, 0.03), {"dose": [0, 2, 4], "cells": 500}, kind="colonies", plating=0.5)
    """
    rng = np.random.default_rng(seed)
    if isinstance(model, Fit):
        if like is not None or options:
            raise InputError(
                "A fit is simulated on its own rows, with its own options. For others, give a model with numbers."
            )
        problem = model.analysis.estimate.problem
        theta = rng.choice(model.analysis.estimate.all_draws)
    elif like is None:
        raise InputError("Give `like`: a table, or its columns, whose rows are to be simulated.")
    else:
        reading_options = {name: options.pop(name) for name in OPTIONS if name in options}
        layout = read(_with_blank_outcomes(like, kind), kind=kind, **reading_options)
        problem = build_problem(model, layout, Options.of(options))
        theta = _draw_from_priors(problem, rng)
    return _simulated_table(problem, theta, rng)


def _with_blank_outcomes(like: Source, kind: str | None) -> Source:
    """Return the source with a placeholder for any outcome column that it lacks, so that it can be read as this kind."""
    if kind not in Table.kinds or not isinstance(like, pd.DataFrame | dict):
        return like
    frame = pd.DataFrame(like)
    blank = Table.kinds[kind].class_for(frame).blank
    placeholders = {name: value for name, value in blank.items() if name not in frame}
    return frame.assign(**placeholders)


def _draw_from_priors(problem: Problem, rng: np.random.Generator) -> np.ndarray:
    """Return one draw of theta from the priors, followed by any pooled effects, which are drawn given that theta."""
    theta = np.array([prior_draws(slot.prior, (), rng) for slot in problem.slots])
    return np.asarray(problem.with_fresh_effects(theta[None], rng)[0])


def _simulated_table(problem: Problem, theta: np.ndarray, rng: np.random.Generator) -> Table:
    """Return the problem's table with outcomes simulated at theta, and with those parameters as its `truth`."""
    outcomes = {name: draws[0] for name, draws in problem.replicate(theta[None], rng).items()}
    model, _ = problem.bind(theta.tolist())
    table = problem.likelihood.simulated_table(model, outcomes, rng)
    table.source = f"data simulated from {problem.model}"
    table.recipe = None  # it was not read from anything
    true_parameters = problem.reported(problem.u_of(theta))
    table.truth = dict(zip(problem.all_names, true_parameters.tolist(), strict=True))
    return table
