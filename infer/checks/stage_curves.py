"""Each group's fitted curve under a mechanism, and how the groups differ in their stages and their rates."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from infer.checks.mechanisms import whole_shares
from infer.checks.stage_study import Curve, Difference, RateRatio
from infer.estimation.estimate import Estimate
from infer.problem.problem import Problem, Theta
from infer.responses.events import EventsLikelihood
from infer.responses.incidence import IncidenceLikelihood
from infer.support.spread import Spread
from infer.terms.base import level_text, levels_of
from likelihoods import Lifetime
from likelihoods.math import Numeric
from likelihoods.multistage.distorted_stages import DistortedStages

_MOST_DRAWS = 1000  # enough for the ends of a 95% band to look smooth
_CURVE_POINTS = 60  # along a survival curve
_RATIO_QUANTILES = (0.1, 0.25, 0.5, 0.75, 0.9)  # of the event times, at which hazards are compared


def levels_in(problem: Problem, column: str | None) -> list[Hashable]:
    """Return the groups that are compared, the reference first; or [None] if there are none."""
    return levels_of(problem.frame[column]) if column else [None]


def band_weights(likelihood: IncidenceLikelihood, column: str | None, level: Hashable) -> tuple[np.ndarray, np.ndarray]:
    """Return the middle of each of a group's age bands, and a matrix that turns the rows' rates into the bands'."""
    in_group = (likelihood.frame[column] == level).to_numpy() if column else np.ones(len(likelihood.frame), bool)
    ages = np.unique(likelihood.middle_ages[in_group])
    person_years = likelihood.person_years * in_group
    weights = (likelihood.middle_ages[:, None] == ages) * person_years[:, None]
    return ages, weights / weights.sum(axis=0)


@dataclass(frozen=True)
class _Draws:
    """Draws of a group's curve, by draw and place, at the ages or times `x`."""

    x: np.ndarray
    values: np.ndarray


def _rates(estimate: Estimate, column: str | None) -> list[_Draws]:
    """Return each group's fitted rate in its age bands, with everything that the observed rate includes."""
    problem = estimate.problem
    likelihood = problem.likelihood
    assert isinstance(likelihood, IncidenceLikelihood)
    log_expected = estimate.draws_of(problem.log_expected, _MOST_DRAWS)[0]
    row_rates = np.exp(log_expected) / likelihood.person_years
    bands = [band_weights(likelihood, column, level) for level in levels_in(problem, column)]
    return [_Draws(ages, row_rates @ weights) for ages, weights in bands]


def _in_time(estimate: Estimate, column: str | None, times: np.ndarray, curve: str) -> list[_Draws]:
    """Return each group's curve at these times. `curve` names its log among a lifetime's `Curves`."""
    problem = estimate.problem

    def logs(theta: Theta) -> list[Numeric]:
        by_group = []
        for level in levels_in(problem, column):
            model, _ = problem.bind(theta, pd.DataFrame({column: [level] * len(times)}) if column else None)
            assert isinstance(model, Lifetime)
            by_group.append(getattr(model.curves_at(times), curve))
        return by_group

    return [_Draws(times, np.exp(draws)) for draws in estimate.draws_of(logs, _MOST_DRAWS)]


def curves_of(estimate: Estimate, column: str | None, growth: bool) -> list[Curve]:
    """Return each group's fitted rates or, for event times, its survival."""
    likelihood = estimate.problem.likelihood
    if isinstance(likelihood, EventsLikelihood):
        times = np.linspace(likelihood.entry.min(), likelihood.last_time, _CURVE_POINTS + 1)[1:]
        by_group = _in_time(estimate, column, times, "log_sf")
    else:
        by_group = _rates(estimate, column)
    curves = []
    for level, draws in zip(levels_in(estimate.problem, column), by_group, strict=True):
        spread = Spread.of(draws.values)
        limits = [spread.estimate.tolist(), spread.lower.tolist(), spread.upper.tolist()]
        curves.append(Curve(level_text(level) if column else None, growth, draws.x.tolist(), *limits))
    return curves


def _rate_ratios(estimate: Estimate, column: str) -> list[_Draws]:
    """Return the rate of each group after the first over that of the first, wherever both have data."""
    likelihood = estimate.problem.likelihood
    if isinstance(likelihood, EventsLikelihood):
        event_times = likelihood.records.upper[likelihood.records["event"] == 1]
        times = np.unique([float(f"{time:.3g}") for time in np.quantile(event_times, _RATIO_QUANTILES)])
        reference, *others = _in_time(estimate, column, times, "log_hazard")
    else:
        reference, *others = _rates(estimate, column)
    ratios = []
    for group in others:
        x, in_group, in_reference = np.intersect1d(group.x, reference.x, return_indices=True)
        ratios.append(_Draws(x, group.values[:, in_group] / reference.values[:, in_reference]))
    return ratios


def _count_differences(estimate: Estimate, column: str) -> np.ndarray:
    """Return the stages of each group after the first less those of the first, by group and draw."""
    problem = estimate.problem

    def counts(theta: Theta) -> list[Numeric]:
        model, _ = problem.bind(theta, pd.DataFrame({column: levels_in(problem, column)}))
        assert isinstance(model, DistortedStages)
        return [model.stages]

    by_group = estimate.draws_of(counts)[0].T
    return np.asarray(by_group[1:] - by_group[0])


def differences_of(
    without_growth: Estimate, with_growth: Estimate, own_backgrounds: Estimate | None, column: str
) -> list[Difference]:
    """Return how each group differs from the reference, under both mechanisms and with any shared background undone."""
    unshared = Spread.of(_count_differences(own_backgrounds, column).T) if own_backgrounds else None
    counts = _count_differences(without_growth, column)
    growth_counts = _count_differences(with_growth, column)
    ratios = _rate_ratios(without_growth, column)
    growth_ratios = _rate_ratios(with_growth, column)
    differences = []
    for index, level in enumerate(levels_in(without_growth.problem, column)[1:]):
        plain = Spread.of(ratios[index].values)
        growing = Spread.of(growth_ratios[index].values)
        by_age = [
            RateRatio(float(age), plain.interval(at), growing.interval(at)) for at, age in enumerate(ratios[index].x)
        ]
        differences.append(
            Difference(
                level=level_text(level),
                stages=Spread.of(counts[index]).interval(),
                with_growth=Spread.of(growth_counts[index]).interval(),
                probabilities=whole_shares(counts[index]),
                probabilities_with_growth=whole_shares(growth_counts[index]),
                rate_ratios=by_age,
                with_own_background=unshared.interval(index) if unshared else None,
            )
        )
    return differences
