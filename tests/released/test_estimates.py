"""Fitting the same model to the same data gives what it gave in each release."""

from math import sqrt

import pytest
from release_cases import ESTIMATED, RELEASES, recorded

ERRORS = 5  # Monte Carlo standard errors of the difference between two runs


def cases(method):
    return [
        pytest.param(release, ESTIMATED[name], then, id=f"{release.name}-{name}")
        for release in RELEASES
        for name, then in recorded(release / "estimates.json").items()
        if ESTIMATED[name].options.get("method", "nuts") == method
    ]


@pytest.mark.parametrize("release, case, then", cases("mle"))
def test_maximum_likelihood(release, case, then):
    fit = case.fit(release)
    assert fit.log_likelihood == pytest.approx(then["log_likelihood"], rel=0, abs=1e-6)
    assert fit.summary().estimate[list(then["estimates"])].to_dict() == pytest.approx(
        then["estimates"], rel=1e-4, abs=0
    )


@pytest.mark.parametrize("release, case, then", cases("nuts"))
def test_posterior(release, case, then):
    """The tolerance comes from the recorded run alone, so a sampler that mixes worse does not widen it."""
    summary, draws = case.fit(release).summary(), case.options["chains"] * case.options["draws"]
    for name, old in then.items():
        # NUTS can beat independent draws for a mean, but not for a median or a variance.
        error = ERRORS * old["sd"] * sqrt(2 / min(old["ess"], draws / 2))
        assert summary.estimate[name] == pytest.approx(old["estimate"], rel=0, abs=1.25 * error), name
        assert summary.sd[name] == pytest.approx(old["sd"], rel=0, abs=sqrt(old["kurtosis"] - 1) / 2 * error), name
