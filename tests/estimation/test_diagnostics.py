"""The checks of a sampler, on chains whose behaviour is known."""

import numpy as np
import pytest
from scipy import signal

from infer.estimation.diagnostics import diagnose


def independent_draws():
    return np.random.default_rng(0).normal(size=(4, 1000, 2))


def checked(draws, divergences=0):
    return diagnose(draws, {"diverging": np.arange(4000) < divergences}, ["alpha", "beta"])


def test_independent_draws_pass_unless_one_diverged():
    assert checked(independent_draws()).ok and not checked(independent_draws()).advice()
    diverged = checked(independent_draws(), divergences=1)
    assert diverged.mixed and not diverged.ok and "1 divergence" in diverged.advice()[0]


def test_autocorrelated_draws_have_their_known_effective_size():
    result = checked(signal.lfilter([1], [1, -0.9], independent_draws(), axis=1))
    assert result.ess == pytest.approx(4000 * (1 - 0.9) / (1 + 0.9), rel=0.35)
    assert not result.mixed and "too few effective draws" in result.advice()[-1]


def test_a_chain_that_is_elsewhere_is_named():
    draws = independent_draws()
    draws[0, :, 1] += 1
    assert "The chains disagree about beta (" in checked(draws).advice()[0]


def test_a_slot_that_never_moves_fails():
    draws = independent_draws()
    draws[..., 0] = 1.0
    assert not checked(draws).mixed
