"""A problem as an ordinary PyMC model, with the variables of the fit's DataTree. It defines what the engine samples."""

from collections.abc import Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import Transform
from pytensor.tensor import TensorVariable

from infer.problem.pooling import Pooling, solve_lower
from infer.problem.problem import Problem
from infer.problem.slots import Link, Slot, Variable, variables_of
from infer.responses.base import Values
from likelihoods import math as xp
from likelihoods.kernels.refinement import at_level
from likelihoods.math import Array, Numeric

KEEP = "keep"


def pymc_model(problem: Problem, weighted: bool = False) -> pm.Model:
    """If `weighted`, each row's log-likelihood is multiplied by its entry in the data variable KEEP."""
    response = problem.response

    def log_probability(observed: TensorVariable, *statistics: TensorVariable) -> Array:
        with at_level(problem.level):  # PyMC calls this whenever it likes
            return response.log_probability(observed, *map(_as_given, statistics))

    def draw(*statistics: np.ndarray, rng: np.random.Generator, size: Sequence[int]) -> np.ndarray:
        with at_level(problem.level):
            return response.outcomes(response.draw(rng, tuple(size), *statistics))[response.outcome]

    with pm.Model(coords={"row": range(len(response.observed))}) as model, at_level(problem.level):
        theta: list[Numeric] = [np.nan] * len(problem.slots)
        for variable in variables_of(problem.slots):
            entries = _prior(model, variable, [problem.slots[n] for n in variable.members])
            for position, n in enumerate(variable.members):
                theta[n] = entries if variable.labels is None else entries[position]
        if problem.pooling:
            theta.append(_effects(model, problem.pooling, problem.bind(theta, varied=False)[1]))
        for name, quantity in problem.derived(theta).items():
            pm.Deterministic(name, quantity.back(xp.array(quantity.value)))
        if weighted:
            keep = pm.Data(KEEP, np.ones(len(response.observed)))
            pm.Potential("likelihood", pt.switch(keep > 0, keep * problem.log_likelihood(theta), 0.0))
        else:
            statistics = map(xp.array, response.statistics(*problem.bind(theta)))
            pm.CustomDist(
                response.outcome, *statistics, logp=log_probability, random=draw, observed=response.observed, dims="row"
            )
    return model


def _effects(model: pm.Model, pooling: Pooling, own: Values) -> TensorVariable:
    """Each parameter's are normal, given those of the parameters before it."""
    factor, found = pooling.factor(own), list[Numeric]()
    for n, variable in enumerate(pooling.variables(0)):
        model.add_coord(variable.dimension, variable.labels)
        mean = xp.total([a * z for a, z in zip(factor[n], solve_lower(factor[:n], found), strict=False)])
        found.append(pm.Normal(variable.name, mean, factor[n][n], dims=variable.dimension))
    return pt.concatenate(found)


def _as_given(statistic: TensorVariable) -> Numeric:
    """PyMC pads a parameter with an axis and makes a number a tensor, which would hide the exact forms of a model."""
    if statistic.type.shape not in ((), (1,)):
        return statistic
    constant = pt.get_underlying_scalar_constant_value(statistic, raise_not_constant=False, elemwise=False)
    return statistic.squeeze() if xp.is_symbolic(constant) else float(constant)


def _prior(model: pm.Model, variable: Variable, slots: list[Slot]) -> TensorVariable:
    if variable.labels is None:
        return slots[0].prior.to_pymc(variable.name)
    model.add_coord(variable.dimension, variable.labels)
    arguments = [dict(slot.prior.arguments) for slot in slots]
    if len({(slot.prior.family, *sorted(each)) for slot, each in zip(slots, arguments, strict=True)}) == 1:
        stacked = {name: np.array([each[name] for each in arguments]) for name in arguments[0]}
        return getattr(pm, str(slots[0].prior.family))(variable.name, **stacked, dims=variable.dimension)
    links = _Links([slot.link for slot in slots])
    return pm.CustomDist(
        variable.name,
        dist=lambda size: pt.stack([slot.prior.to_pymc() for slot in slots]),
        support_point=lambda *_: links.backward(pt.zeros(len(slots))),
        default_transform=links,
        dims=variable.dimension,
    )


class _Links(Transform):
    """For a list whose entries have priors of different families."""

    name = "links"

    def __init__(self, links: list[Link]) -> None:
        self._links = links

    def forward(self, value: TensorVariable, *_: TensorVariable) -> TensorVariable:
        return pt.stack([link.free(value[n]) for n, link in enumerate(self._links)])

    def backward(self, value: TensorVariable, *_: TensorVariable) -> TensorVariable:
        return pt.stack([link.value(value[n]) for n, link in enumerate(self._links)])

    def log_jac_det(self, value: TensorVariable, *_: TensorVariable) -> TensorVariable:
        return pt.stack([link.log_slope(value[n]) for n, link in enumerate(self._links)])
