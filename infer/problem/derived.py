"""The quantities that follow from a problem's parameters, and are reported with them."""

from infer.problem.problem import Problem, Theta
from infer.problem.scaling import by_reported_name
from infer.problem.slots import Link, storable
from infer.problem.variation import declared_values, on_link_scale
from infer.terms.base import Values
from infer.terms.pooled import PooledTerm
from likelihoods import math as xp
from likelihoods.interface import Derived, Leaf, Path
from likelihoods.math import Numeric


def derived_quantities(problem: Problem, theta: Theta) -> dict[str, Derived]:
    """Return the further quantities worth reporting that depend on something fitted, at the reference level."""
    by_path = _at_reference(problem, theta)
    model = problem.model.with_values(by_path)
    values = declared_values(by_path)
    derived = by_reported_name(model, lambda _, node: node.fitting_hints.derived())
    for name, (leaf, term) in sds_between_groups(problem).items():
        derived[name] = _sd_between_groups(leaf, by_path[leaf.path], term.spread(values))
    derived |= problem.predictions.derived(model, values)
    return {name: quantity for name, quantity in derived.items() if xp.is_symbolic(quantity.value)}


def sds_between_groups(problem: Problem) -> dict[str, tuple[Leaf, PooledTerm]]:
    """Return the name of each reported standard deviation between pooled groups, with its parameter and its term."""
    sds = {}
    for variation in problem.variations:
        for term in variation.pooled:
            if not term.slope and not variation.quantity and term not in problem.height_terms:
                suffix = "" if term.spread_index is None else f"_by_{storable(term.grouping.name)}"
                sds[f"{variation.name}_sd{suffix}"] = (variation.leaves[0], term)
    return sds


def values_at_reference(problem: Problem, theta: Theta) -> Values:
    """Return the declared parameters as they are reported: at the reference level, in a typical group."""
    return declared_values(_at_reference(problem, theta))


def _at_reference(problem: Problem, theta: Theta) -> dict[Path, Numeric]:
    """Return each parameter as it is reported."""
    by_path = problem.by_path(theta)
    values = declared_values(by_path)
    for variation in problem.variations:
        for leaf in variation.leaves:
            if variation.fixed and leaf.path in variation.centred:
                by_path[leaf.path] = on_link_scale(leaf, by_path[leaf.path], variation.reference_shift(values))
    return by_path


def _sd_between_groups(leaf: Leaf, typical: Numeric, spread: Numeric) -> Derived:
    """Return the standard deviation in a parameter's own units: that of a log-normal, or otherwise to first order."""
    link = Link.of(leaf.parameter)
    if leaf.parameter.domain in ("real", "probability"):
        log_sd = xp.log(spread) + link.log_slope(link.free(typical))
    else:
        log_sd = link.free(typical) + 0.5 * (spread**2 + xp.log(xp.expm1(spread**2)))
    return Derived(log_sd, xp.exp, leaf.parameter.unit)
