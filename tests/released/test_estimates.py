"""Fitting the same model to the same data gives what it gave in each release."""

from math import sqrt

import pytest
from release_cases import ESTIMATED, RELEASES, recorded

ERRORS = 5  # Monte Carlo standard errors of the difference between two runs


RECORDS = {release: recorded(release / "estimates.json") for release in RELEASES}
RECORDED_CASES = sorted({name for record in RECORDS.values() for name in record})


@pytest.mark.parametrize("name", RECORDED_CASES)
def test_estimates(name, subtests):
    """One test takes a case through every release, so that parallel workers do not each fit it."""
    case = ESTIMATED[name]
    for release, record in RECORDS.items():
        if name not in record:
            continue
        with subtests.test(release=release.name):
            fit = case.fit(release)
            if case.options.get("method") == "mle":
                assert_same_maximum(fit, record[name])
            else:
                assert_same_posterior(fit, record[name], case.options["chains"] * case.options["draws"])


def assert_same_maximum(fit, then):
    assert fit.log_likelihood == pytest.approx(then["log_likelihood"], rel=0, abs=1e-6)
    estimates = fit.summary().estimate
    if "drift" in estimates:  # the recorded cohort effects leave out the drift, which is assigned to them
        effects = fit.calendar_effects().query("scale == 'cohort'")
        reference = effects.year[effects.rate_ratio == 1].item()
        for year in effects.year:
            estimates[f"cohort[{year:g}]"] -= estimates["drift"] * (year - reference)
    assert estimates[list(then["estimates"])].to_dict() == pytest.approx(then["estimates"], rel=1e-4, abs=0)


def assert_same_posterior(fit, then, draws):
    """The tolerance comes from the recorded run alone, so a sampler that mixes worse does not widen it."""
    summary = fit.summary()
    for name, old in then.items():
        # NUTS can beat independent draws for a mean, but not for a median or a variance.
        error = ERRORS * old["sd"] * sqrt(2 / min(old["ess"], draws / 2))
        assert summary.estimate[name] == pytest.approx(old["estimate"], rel=0, abs=1.25 * error), name
        assert summary.sd[name] == pytest.approx(old["sd"], rel=0, abs=sqrt(old["kurtosis"] - 1) / 2 * error), name
