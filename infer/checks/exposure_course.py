"""What a cohort's design can show about an exposure, and its relative risk over time, observed and fitted."""

from collections.abc import Mapping

import numpy as np
from scipy import special

from infer.checks.action_study import Course
from infer.estimation.estimate import Estimate
from infer.problem.actions import Cohort
from infer.problem.problem import Theta
from infer.responses.incidence import IncidenceLikelihood
from infer.support.spread import COVERAGE, Interval
from likelihoods import Lifetime
from likelihoods.math import Numeric

# These are judgements.
_MOST_DRAWS = 200  # over which expected cases are averaged
_MOST_CLASSES = 7  # of time, in a picture
_CASES_IN_CLASS = 15
_LEAST_SPREAD = 0.03  # of the oldest age: ages at starting with a smaller standard deviation are all alike
_FEWEST_AFTER_STOPPING = 5  # cases that are needed to show what happens then


def _times_since_stopping(cohort: Cohort) -> np.ndarray:
    """Return the time since each cell's last window closed. It is not positive for those who are still exposed."""
    exposures = cohort.exposures
    ends = [
        np.where(cohort.table[dose] > 0, cohort.table[end], 0)
        for dose, end in zip(exposures.doses, exposures.ends, strict=True)
    ]
    # A cell counts as having stopped only if it did so before its age band began.
    return np.where(np.max(ends, axis=0) <= cohort.table["age_from"], cohort.ages - np.max(ends, axis=0), 0.0)


def lacking(cohort: Cohort) -> list[str]:
    """Return which of the contrasts that tell the actions apart are absent from the cohort."""
    weights = cohort.table["person_years"] * cohort.is_exposed
    starts = cohort.table[cohort.exposures.starts[0]]
    spread = np.sqrt(np.average((starts - np.average(starts, weights=weights)) ** 2, weights=weights))
    lacks = ["starts"] if spread < _LEAST_SPREAD * cohort.oldest else []
    if not cohort.exposures.ends:
        return [*lacks, "duration"]
    after_stopping = cohort.table["cases"][cohort.is_exposed & (_times_since_stopping(cohort) > 0)].sum()
    return [*lacks, "stopped"] if after_stopping < _FEWEST_AFTER_STOPPING else lacks


def _expected(estimate: Estimate, without: list[str]) -> np.ndarray:
    """Return each cell's expected cases, with the doses in these columns set to zero."""
    problem = estimate.problem
    likelihood = problem.likelihood
    assert isinstance(likelihood, IncidenceLikelihood)
    frame = problem.frame.assign(**dict.fromkeys(without, 0.0))

    def log_expected(theta: Theta) -> list[Numeric]:
        model, values = problem.bind(theta, frame)
        assert isinstance(model, Lifetime)
        return [likelihood.log_expected(model, values)]

    return np.asarray(np.exp(np.median(estimate.draws_of(log_expected, _MOST_DRAWS)[0], axis=0)))


def courses(cohort: Cohort, main: Estimate, by_action: Mapping[str, Estimate]) -> list[Course]:
    """Return the relative risk of the exposed against time. The unexposed take no part but to set the baseline of `main`."""
    baseline = _expected(main, cohort.exposures.doses)
    expected = {name: _expected(estimate, []) for name, estimate in by_action.items()}
    since_starting = cohort.ages - cohort.table[cohort.exposures.starts[0]]
    if cohort.exposures.ends:
        since_stopping = _times_since_stopping(cohort)
        clocks = {"starting": np.where(since_stopping > 0, 0.0, since_starting), "stopping": since_stopping}
    else:
        clocks = {"exposure": since_starting}
    results = []
    for since, times in clocks.items():
        rows = cohort.is_exposed & (times > 0)
        cases = cohort.table["cases"] * rows
        if not cases.any():
            continue
        count = int(min(_MOST_CLASSES, max(1, cases.sum() // _CASES_IN_CLASS)))
        # The classes hold about equal numbers of cells, so that the early years with few cases are seen too.
        cuts = np.quantile(times[rows], np.arange(1, count) / count)
        classes = np.searchsorted(cuts, times)
        members = np.array([rows & (classes == each) for each in np.unique(classes[rows])], float)
        unexposed = members @ baseline
        results.append(
            Course(
                since=since,
                times=(members @ (baseline * times) / unexposed).tolist(),
                observed=[_ratio(*pair) for pair in zip(members @ cases, unexposed, strict=True)],
                fitted={name: (members @ each / unexposed).tolist() for name, each in expected.items()},
            )
        )
    return results


def _ratio(cases: float, expected: float) -> Interval:
    """Return observed over expected cases, with the exact Poisson interval."""
    tail = (1 - COVERAGE) / 2
    lower = special.gammaincinv(cases, tail) if cases else 0.0
    return Interval(
        float(cases / expected), float(lower / expected), float(special.gammaincinv(cases + 1, 1 - tail) / expected)
    )
