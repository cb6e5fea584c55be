"""`infer.simulate`: data from a model, laid out like a table you have or plan."""

from typing import Any

import numpy as np
import pandas as pd

from infer.problem.problem import Problem
from infer.problem.slots import prior_draws
from infer.reading.reader import OPTIONS, read
from infer.results.fit import Fit
from infer.results.idata import replicate
from infer.support.messages import InputError
from infer.tables.base import Table


def simulate(model: Any, like: Any = None, *, kind: str | None = None, seed: int | None = 0, **options: Any) -> Table:
    """A simulated table with the rows of `like`. Its `truth` holds the parameters that were drawn.

    model: parameters without a value are drawn from their priors; a Fit gives one draw of its posterior.
    like: anything `infer.read` takes. With `kind`, as in "colonies", it need not have the outcome column.
    Further keywords are those of `infer.read` and `infer.fit`, such as noise="poisson" or plating=0.5.
    """
    rng = np.random.default_rng(seed)
    if isinstance(model, Fit):
        if like is not None or options:
            raise InputError(
                "A fit is simulated on its own rows, with its own options. For others, give a model with numbers."
            )
        problem, theta = model._problem, rng.choice(model._known.theta.reshape(-1, len(model._problem.slots)))
    else:
        if kind in Table.kinds and isinstance(like, pd.DataFrame | dict):
            like = pd.DataFrame(like)
            like = like.assign(**{name: value for name, value in Table.kinds[kind].blank.items() if name not in like})
        reading = {name: options.pop(name) for name in OPTIONS if name in options}
        problem = Problem(model, read(like, kind=kind, **reading), options)
        theta = np.array([prior_draws(slot.prior, (), rng) for slot in problem.slots])
    outcomes = {name: values[0] for name, values in replicate(problem, theta[None], rng).items()}
    table = problem.response.simulated_table(problem.bind(theta.tolist())[0], outcomes, rng)
    table.source, table.recipe = f"data simulated from {problem.model}", None
    table.truth = dict(zip(map(str, problem.slot_names), theta.tolist(), strict=True))
    return table
