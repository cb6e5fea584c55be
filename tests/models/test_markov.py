"""The Markov kernels against mpmath's matrix exponential."""

from itertools import pairwise

import mpmath as mp
import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from support import PYTHON_MODE, gradients

import likelihoods as lk
from infer.engine.lowering import lower
from likelihoods.kernels.chain import Chain
from likelihoods.lifetimes.curves import Curves


def exact_tails(size, links, rates, t):
    q = mp.zeros(size)
    for (source, target), rate in zip(links, rates, strict=True):
        q[source, target] += mp.mpf(rate)
        q[source, source] -= mp.mpf(rate)
    row = mp.expm(q * mp.mpf(t))[0, :]
    alive = [row[n] for n in range(size - 1)]
    return [
        mp.log(mp.fsum(p * q[n, size - 1] for n, p in enumerate(alive))),
        mp.log(row[size - 1]),
        mp.log(mp.fsum(alive)),
    ]


def random_chain(seed):
    rng = np.random.default_rng(seed)
    size = int(rng.integers(2, 7))
    links = [(n, n + 1) for n in range(size - 1)]
    links += [(a, b) for a in range(size - 1) for b in range(size) if a != b and rng.random() < 0.3]
    low, high = sorted(rng.uniform(-12, 6, 2)) if seed % 2 else (-12, 6)
    rates = 10 ** rng.uniform(low, high, len(links))
    return size, links, np.where(rng.random(len(links)) < 0.3, rates[0], rates), 10 ** rng.uniform(-2, 2.5)


def curves(size, links, rates, t):
    return Curves.from_tails(*Chain(size, [(*link, rates[n]) for n, link in enumerate(links)]).log_tails(t))


@pytest.mark.parametrize("seed", range(60))
def test_any_chain_with_cycles_ties_and_extreme_rates(seed):
    size, links, rates, t = random_chain(seed)
    found = curves(size, links, rates, t)
    with mp.workdps(400):
        wanted = [float(each) for each in exact_tails(size, links, rates, t)]
    np.testing.assert_allclose([found.log_pdf, found.log_cdf, found.log_sf], wanted, rtol=1e-10, atol=1e-300)


@pytest.mark.parametrize("seed", range(12))
def test_gradient_in_rates_and_time(seed):
    size, links, rates, t = random_chain(seed)
    at = np.append(rates, t)
    with mp.workdps(200):
        step = mp.mpf(10) ** -40
        points = [[mp.mpf(x) * (1 + step * (n == k)) for k, x in enumerate(at)] for n in range(-1, len(at))]
        values = [exact_tails(size, links, point[:-1], point[-1])[0] for point in points]
        wanted = np.array([float((value - values[0]) / step) for value in values[1:]])
    for found in gradients(lambda x: curves(size, links, x, x[-1]).log_pdf, at):
        np.testing.assert_allclose(found * at, wanted, rtol=1e-7, atol=1e-8)


@pytest.mark.parametrize("stages, rate, t", [(40, 1e-12, 60), (3, 1e6, 100), (100, 1.0, 1e-3), (7, 1e3, 3)])
def test_tails_beyond_the_range_of_floats(stages, rate, t):
    model, x = lk.Moolgavkar([rate] * stages), mp.mpf(rate) * t
    with mp.workdps(60):
        low, high = (
            mp.gammainc(stages, 0, x, regularized=True),
            mp.gammainc(stages, x, mp.inf, regularized=True),
        )
        smaller = float(mp.log(min(low, high)))
    assert smaller < -700
    assert min(model.logcdf(t), model.logsf(t)) == pytest.approx(smaller, rel=1e-12)


def in_sequence(seed):
    """Two to thirteen rates, with ties and near ties, at a time in either tail or near the mean."""
    rng = np.random.default_rng(seed)
    count, (low, high) = 2 + seed % 12, sorted(rng.uniform(-12, 6, 2))
    rates = 10 ** rng.uniform(low, high if seed % 5 else low + 1, count)
    rates = np.where(rng.random(count) < rng.random(), rates[0] * (1 + seed % 2 * 1e-9 * rng.random(count)), rates)
    return list(pairwise(range(count + 1))), rates, np.sum(1 / rates) * 10 ** (rng.uniform(-8, 4) * rng.random() ** 2)


@pytest.mark.parametrize("seed", range(36))
def test_stages_in_sequence(seed):
    links, rates, t = in_sequence(seed)
    found = curves(len(rates) + 1, links, rates, t)
    with mp.workdps(300):
        wanted = [float(each) for each in exact_tails(len(rates) + 1, links, rates, t)]
    np.testing.assert_allclose(found.tails, wanted, rtol=1e-11, atol=1e-280)


@pytest.mark.parametrize("seed", range(36))
def test_the_contour_and_the_series_have_the_same_gradient(seed):
    links, rates, t = in_sequence(seed)
    at, weights = np.append(rates, t), np.random.default_rng(seed).normal(size=3)

    def gradient(order):  # edges out of order are not recognised as a sequence
        x = pt.vector(shape=at.shape)
        chain = Chain(len(rates) + 1, [(*link, x[n]) for n, link in enumerate(links)][::order])
        return lower(x, [pt.stack(chain.log_tails(x[-1])) @ weights]).gradient(at)[1] * at

    np.testing.assert_allclose(gradient(1), gradient(-1), rtol=1e-7, atol=1e-8)


def test_many_times_in_any_order_equal_one_at_a_time():
    model, t = lk.Moolgavkar([1e-3, 0.2, 40.0]), np.random.default_rng(0).permutation(np.linspace(0, 90, 700))
    np.testing.assert_allclose(model.logpdf(t.reshape(7, 100)).ravel(), [model.logpdf(each) for each in t], rtol=1e-12)


def test_time_zero():
    assert lk.Moolgavkar([0.5]).logpdf(0) == pytest.approx(np.log(0.5))
    two = lk.Moolgavkar([0.5, 1])
    assert (two.logpdf(0), two.logcdf(0), two.logsf(0), two.hazard(0)) == (-np.inf, -np.inf, 0, 0)


def test_invalid_symbolic_rates_give_nan_not_a_number_that_looks_right():
    x = pt.vector(shape=(2,))
    assert np.isnan(lk.Moolgavkar(x).logpdf(1.0).eval({x: [-1.0, 2.0]}, mode=PYTHON_MODE))


def test_compiles_under_numba_without_object_mode(recwarn):
    x, at = pt.vector(shape=(3,)), np.array([0.01, 0.01, 50.0])

    def total(x):
        return lk.Moolgavkar(x).logcdf(np.array([1.0, 60.0])).sum()

    found = pytensor.function([x], pt.grad(total(x), x), mode="NUMBA")(at)
    np.testing.assert_allclose(found, gradients(total, at)[0], rtol=1e-9)
    assert not [warning for warning in recwarn if "object mode" in str(warning.message)]
