"""A problem as an ordinary PyMC model, with the variables of the fit's DataTree. It defines what the engine samples.

Its variables are the parameters as they are reported. Where a formula is fitted in the balanced coding, the effects
therefore have a joint normal prior, and the parameter's own prior applies to its average over the levels.
"""

from collections.abc import Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import Transform
from pytensor.tensor import TensorVariable

from infer.problem.coding import Recoding
from infer.problem.derived import derived_quantities
from infer.problem.problem import Problem
from infer.problem.slots import Link, Slot, Variable, prior_draws, variables_of
from infer.terms.base import Values
from infer.terms.pooled import solve_lower
from likelihoods import math as xp
from likelihoods.kernels.refinement import at_level
from likelihoods.math import Array, Numeric

KEEP = "keep"


def pymc_model(problem: Problem, weighted: bool = False) -> pm.Model:
    """Return the PyMC model. If `weighted`, each row's log-likelihood is multiplied by its entry in the data KEEP."""
    likelihood = problem.likelihood

    def log_probability(observed: TensorVariable, *statistics: TensorVariable) -> Array:
        with at_level(problem.refinement):  # PyMC calls this whenever it likes
            return likelihood.log_probability(likelihood.data_for(observed), *map(_as_given, statistics))

    def draw(*statistics: np.ndarray, rng: np.random.Generator, size: Sequence[int]) -> np.ndarray:
        with at_level(problem.refinement):
            return likelihood.draw(rng, tuple(size), *statistics)[likelihood.outcome]

    with pm.Model(coords={"row": range(len(problem.frame))}) as model, at_level(problem.refinement):
        for variable in problem.variables:
            if variable.labels is not None:
                model.add_coord(variable.dimension, variable.labels)
        theta = _slots(problem)
        if problem.pools:
            theta.append(_pooled_effects(problem, problem.bind_unvaried(theta)[1]))
        for name, quantity in derived_quantities(problem, theta).items():
            pm.Deterministic(name, quantity.back(xp.array(quantity.value)))
        if weighted:
            keep = pm.Data(KEEP, np.ones(len(problem.frame)))
            pm.Potential("likelihood", pt.switch(keep > 0, keep * problem.log_likelihood(theta), 0.0))
        else:
            statistics = map(xp.array, likelihood.statistics(*problem.bind(theta)))
            pm.CustomDist(
                likelihood.outcome,
                *statistics,
                logp=log_probability,
                random=draw,
                observed=likelihood.observed,
                dims="row",
            )
    return model


def _slots(problem: Problem) -> list[Numeric]:
    """Add a variable for each reported parameter to the model, and return the slots as they are fitted."""
    theta: list[Numeric] = [np.nan] * len(problem.slots)
    offsets: dict[int, Numeric] = {}  # of a reported parameter from its average, on the real line
    remaining = {variable.members[0]: variable for variable in variables_of(problem.slots)}
    for recoding in problem.coding.recodings:
        effects = _balanced_effects(remaining.pop(recoding.effects[0]), recoding, problem.slots)
        for position, index in enumerate(recoding.effects):
            theta[index] = effects[position]
        for index in recoding.bases:
            offsets[index] = offsets.get(index, 0.0) + (effects * recoding.reference).sum()
    for variable in remaining.values():
        slots = [problem.slots[index] for index in variable.members]
        if any(index in offsets for index in variable.members):
            entries = _with_prior_on_average(variable, slots, [offsets.get(index, 0.0) for index in variable.members])
        else:
            value = _with_prior(variable, slots)
            entries = [value] if variable.labels is None else [value[position] for position in range(len(slots))]
        for index, entry in zip(variable.members, entries, strict=True):
            theta[index] = entry
    return theta


def _balanced_effects(variable: Variable, recoding: Recoding, slots: Sequence[Slot]) -> TensorVariable:
    """Add a formula's reported effects, and return the fitted coefficients, whose priors are independent."""
    sds = np.array([dict(slots[index].prior.arguments)["sigma"] for index in recoding.effects])
    upper = np.linalg.qr((recoding.matrix * sds).T, mode="r")
    cholesky = upper.T * np.sign(np.diag(upper))
    reported = pm.MvNormal(variable.name, mu=np.zeros(len(sds)), chol=cholesky, dims=variable.dimension)
    return (recoding.inverse * reported).sum(axis=1)


def _with_prior_on_average(variable: Variable, slots: list[Slot], offsets: list[Numeric]) -> list[Numeric]:
    """Add a parameter at its reference level, and return its averages over the levels, which have the slots' priors."""
    is_list = variable.labels is not None

    def entries(vector: TensorVariable) -> list[TensorVariable]:
        return [vector[position] for position in range(len(slots))] if is_list else [vector]

    def joined(parts: list[Array]) -> Array:
        return xp.stack(parts) if is_list else parts[0]

    def free_averages(value: TensorVariable, offset: TensorVariable) -> list[Array]:
        return [slot.link.free(at) - by for slot, at, by in zip(slots, entries(value), entries(offset), strict=True)]

    def log_density(value: TensorVariable, offset: TensorVariable) -> Array:
        terms = []
        for slot, reported, average in zip(slots, entries(value), free_averages(value, offset), strict=True):
            stretch = slot.link.log_slope(average) - slot.link.log_slope(slot.link.free(reported))
            terms.append(pm.logp(slot.prior.to_pymc(), slot.link.value(average)) + stretch)
        return joined(terms)

    def draw(offset: np.ndarray, rng: np.random.Generator, size: Sequence[int] | None) -> np.ndarray:
        pairs = zip(slots, np.ravel(offset), strict=True)
        return joined([slot.link.value(slot.link.free(prior_draws(slot.prior, (), rng)) + by) for slot, by in pairs])

    offset = joined([pt.as_tensor(xp.array(by)) for by in offsets])
    reported = pm.CustomDist(
        variable.name,
        offset,
        logp=log_density,
        random=draw,
        support_point=lambda *_: joined([pt.as_tensor(slot.link.value(slot.prior_median)) for slot in slots]),
        default_transform=_Links([slot.link for slot in slots], is_list),
        dims=variable.dimension if is_list else None,
    )
    return [slot.link.value(average) for slot, average in zip(slots, free_averages(reported, offset), strict=True)]


def _with_prior(variable: Variable, slots: list[Slot]) -> TensorVariable:
    """Add a scalar, or a list whose entries have independent priors."""
    if variable.labels is None:
        return slots[0].prior.to_pymc(variable.name)
    arguments = [dict(slot.prior.arguments) for slot in slots]
    forms = {(slot.prior.family, *sorted(given)) for slot, given in zip(slots, arguments, strict=True)}
    if len(forms) == 1:
        stacked = {name: np.array([given[name] for given in arguments]) for name in arguments[0]}
        return getattr(pm, str(slots[0].prior.family))(variable.name, **stacked, dims=variable.dimension)
    links = _Links([Link(*slot.prior.support) for slot in slots], is_list=True)
    return pm.CustomDist(
        variable.name,
        dist=lambda size: pt.stack([slot.prior.to_pymc() for slot in slots]),
        support_point=lambda *_: links.backward(pt.zeros(len(slots))),
        default_transform=links,
        dims=variable.dimension,
    )


def _pooled_effects(problem: Problem, values: Values) -> TensorVariable:
    """Add each pooled term's effects, which are normal given those of the pool's earlier terms. Return them as fitted."""
    variables = iter(problem.effect_variables)
    all_effects: list[Numeric] = []
    for pool in problem.pools:
        factor = pool.cholesky(values)
        effects: list[Numeric] = []
        for index, (term, row) in enumerate(zip(pool.terms, factor, strict=True)):
            scores = solve_lower(factor[:index], effects)
            mean = xp.total([weight * score for weight, score in zip(row, scores, strict=False)])
            variable = next(variables)
            reported = pm.Normal(variable.name, mean * term.unit, row[-1] * term.unit, dims=variable.dimension)
            effects.append(reported / term.unit)
        all_effects += effects
    return pt.concatenate(all_effects)


def _as_given(statistic: TensorVariable) -> Numeric:
    """Undo PyMC's padding of a parameter with an axis, and its turning a number into a tensor.

    Both would hide the exact forms that a model has for special values.
    """
    if statistic.type.shape not in ((), (1,)):
        return statistic
    constant = pt.get_underlying_scalar_constant_value(statistic, raise_not_constant=False, elemwise=False)
    return statistic.squeeze() if xp.is_symbolic(constant) else float(constant)


class _Links(Transform):
    """Takes a scalar, or each entry of a list, to the real line by its own link."""

    name = "links"

    def __init__(self, links: list[Link], is_list: bool) -> None:
        self._links = links
        self._is_list = is_list

    def _apply(self, method: str, value: TensorVariable) -> TensorVariable:
        if not self._is_list:
            return getattr(self._links[0], method)(value)
        return pt.stack([getattr(link, method)(value[index]) for index, link in enumerate(self._links)])

    def forward(self, value: TensorVariable, *_: TensorVariable) -> TensorVariable:
        return self._apply("free", value)

    def backward(self, value: TensorVariable, *_: TensorVariable) -> TensorVariable:
        return self._apply("value", value)

    def log_jac_det(self, value: TensorVariable, *_: TensorVariable) -> TensorVariable:
        return self._apply("log_slope", value)
