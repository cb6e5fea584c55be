"""The parameters of each pooled group."""

import numpy as np

from infer.checks.record import Interval
from infer.estimation.estimate import Estimate
from infer.problem.problem import Problem, Theta
from infer.problem.variation import Variation
from infer.responses.likelihood import DECLARED
from infer.support.messages import InputError, unknown
from infer.support.spread import Spread
from infer.terms.base import Values
from infer.terms.pooled import Grouping, PooledTerm
from likelihoods.math import Numeric

type GroupValues = dict[str, str | Interval]  # the group's `level`, and each of its parameters


def grouping_named(problem: Problem, name: str | None) -> Grouping:
    """Return one of a fit's groupings, by default the first."""
    groupings = {pool.grouping.name: pool.grouping for pool in problem.pools}
    if not groupings:
        raise InputError('Only a pooled fit has groups. Fit with a formula such as vary={"stages": "(1 | registry)"}.')
    if name is not None and name not in groupings:
        raise unknown("pooled grouping", name, groupings)
    return groupings[name or next(iter(groupings))]


def group_values(estimate: Estimate, grouping: Grouping) -> list[GroupValues]:
    """Return each group's value of every parameter that is pooled over it, and its slopes.

    Covariates count at their mean over the group's rows. The effects of groupings that it is nested in are included, and
    those of crossed or finer ones are not.
    """
    problem = estimate.problem
    theta = list(estimate.all_draws.T)
    values = problem.bind_unvaried(theta)[1]

    def all_effects(theta: Theta) -> list[Numeric]:
        return list(problem.effects(theta).values())

    effects = dict(zip(problem.pooled_terms, estimate.draws_of(all_effects), strict=True))  # each by draw and group
    draws = {}  # of each column, by group and draw
    for variation in problem.variations:
        if not any(term.grouping is grouping for term in variation.pooled):
            continue
        enclosing = {term: effects[term] for term in variation.pooled if grouping.is_within(term.grouping)}
        shift = _mean_shift(variation, grouping, values, enclosing)
        for leaf in variation.leaves:
            draws[str(problem.names[leaf.path])] = variation.shifted(leaf, problem.base(leaf, theta), shift, values)
        for label in dict.fromkeys(term.slope.label for term in enclosing if term.slope):
            draws[f"{variation.name}_effect[{label}]"] = _slopes(estimate, variation, grouping, label, enclosing)
    groups: list[GroupValues] = [{"level": label} for label in grouping.labels]
    for name, by_group in draws.items():
        spread = Spread.of(np.asarray(by_group).T)
        for group, *interval in zip(groups, spread.estimate, spread.lower, spread.upper, strict=True):
            group[name] = Interval(*map(float, interval))
    return groups


def _mean_shift(
    variation: Variation, grouping: Grouping, values: Values, effects: dict[PooledTerm, np.ndarray]
) -> np.ndarray:
    """Return the sum of a formula's terms, averaged over each group's rows, by group and draw."""
    shift = sum(
        term.data_design.means(grouping.rows) * draws.T[_enclosing_groups(grouping, term.grouping)]
        for term, draws in effects.items()
    )
    if variation.fixed:
        means = variation.fixed.data_design.means(grouping.rows)
        for column, coefficient in zip(means.T, variation.fixed.coefficients(values, None), strict=True):
            shift = shift + column[:, None] * coefficient
    return np.asarray(shift)


def _slopes(
    estimate: Estimate, variation: Variation, grouping: Grouping, label: str, effects: dict[PooledTerm, np.ndarray]
) -> np.ndarray:
    """Return each group's slope per unit, with any fixed effect of the same covariate, by group and draw."""
    problem = estimate.problem
    slopes = sum(
        term.unit * draws.T[_enclosing_groups(grouping, term.grouping)]
        for term, draws in effects.items()
        if term.slope and term.slope.label == label
    )
    if variation.fixed and label in variation.fixed.labels:
        path = (DECLARED, variation.fixed.name, variation.fixed.labels.index(label))
        leaf = next(leaf for leaf in problem.leaves if leaf.path == path)
        slopes = slopes + problem.base(leaf, list(problem.reported(estimate.u).reshape(-1, problem.size).T))
    return np.asarray(slopes)


def _enclosing_groups(grouping: Grouping, outer: Grouping) -> np.ndarray:
    """Return the group of `outer` that each group lies in."""
    enclosing = np.empty(grouping.count, int)
    enclosing[grouping.rows] = outer.rows
    return enclosing
