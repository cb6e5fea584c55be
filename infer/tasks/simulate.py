"""`infer.simulate`: data from a model, laid out like a table you have or plan."""

from typing import Any

import numpy as np
import pandas as pd

from infer.problem.building import build_problem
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
    """A simulated table with the rows of `like`. Its `truth` holds the parameters that were drawn.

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
        problem, theta = model.analysis.estimate.problem, rng.choice(model.analysis.estimate.all_draws)
    elif like is None:
        raise InputError("Give `like`: a table, or its columns, whose rows are to be simulated.")
    else:
        if kind in Table.kinds and isinstance(like, pd.DataFrame | dict):
            frame = pd.DataFrame(like)
            like = frame.assign(**{name: value for name, value in Table.kinds[kind].blank.items() if name not in frame})
        reading = {name: options.pop(name) for name in OPTIONS if name in options}
        problem = build_problem(model, read(like, kind=kind, **reading), Options.of(options))
        theta = np.array([prior_draws(slot.prior, (), rng) for slot in problem.slots])
        theta = problem.with_fresh_effects(theta[None], rng)[0]
    outcomes = {name: values[0] for name, values in problem.replicate(theta[None], rng).items()}
    table = problem.likelihood.simulated_table(problem.bind(theta.tolist())[0], outcomes, rng)
    table.source, table.recipe = f"data simulated from {problem.model}", None
    table.truth = dict(zip(problem.all_names, problem.reported(problem.u_of(theta)).tolist(), strict=True))
    return table
