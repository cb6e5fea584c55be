"""Diagrams, cascades and units that wear, against simulations from their definitions and against Markov chains."""

import numpy as np
import pytest
from scipy import linalg, special, stats
from support import compare, fit

import infer
import likelihoods as lk

N, TIMES = 40_000, np.array([0.4, 1.5, 4.0])


def draw(law, size, rng):
    if isinstance(law, float):
        return rng.exponential(1 / law, size)
    if isinstance(law, lk.Weibull):
        return law.scale * rng.weibull(law.shape, size)
    if isinstance(law, lk.LogNormal):
        return rng.lognormal(law.mu, law.sigma, size)
    return np.full(size, law.time) if isinstance(law, lk.Fixed) else rng.gamma(law.shape, 1 / law.rate, size)


def walk(arrows, start, states, size=N):
    """Each walker's time to the end, its state at TIMES, and its time in each state."""
    rng, state = np.random.default_rng(0), np.full(size, states.index(start))
    now, seen, spent = np.zeros(size), np.full((len(TIMES), size), -1), np.zeros((len(states), size))
    while np.isin(state, [states.index(a) for a, _ in arrows]).any():
        for source in dict.fromkeys(a for a, _ in arrows):
            here, out = np.flatnonzero(state == states.index(source)), [link for link in arrows if link[0] == source]
            clocks = np.array([draw(arrows[link], len(here), rng) for link in out])
            now[here] += clocks.min(axis=0)
            spent[states.index(source), here] += clocks.min(axis=0)
            seen[:, here] = np.where((seen[:, here] < 0) & (now[here] > TIMES[:, None]), state[here], seen[:, here])
            state[here] = np.array([states.index(b) for _, b in out])[clocks.argmin(axis=0)]
    return now, np.where(seen < 0, state, seen), spent.mean(axis=1)


def assert_follows(model, arrows, start, states):
    lives, seen, spent = walk(arrows, start, states)
    shares = np.array([np.bincount(each, minlength=len(states)) / N for each in seen])
    np.testing.assert_allclose(model.state_probabilities(TIMES), shares, atol=0.009)
    np.testing.assert_allclose(np.exp(model.logsf(TIMES)), (lives > TIMES[:, None]).mean(axis=1), atol=0.009)
    np.testing.assert_allclose(model.time_in_states(), spent[: len(model.time_in_states())], rtol=0.03)
    assert (model.mean(), model.variance()) == pytest.approx((lives.mean(), lives.var()), rel=0.05)


@pytest.mark.filterwarnings("ignore::likelihoods.AccuracyWarning")  # a fixed time makes kinks
@pytest.mark.parametrize("start", ["well", "ill"])
@pytest.mark.parametrize("cure", [lk.LogNormal(-0.5, 0.6), lk.Fixed(0.7)], ids=repr)
def test_a_diagram_against_simulation(start, cure):
    arrows = {
        ("well", "ill"): lk.Weibull(2, 1),
        ("well", "lost"): 0.1,
        ("ill", "well"): cure,
        ("ill", "worse"): lk.Gamma(1.5, 1),
    }
    arrows |= {("worse", "ill"): 0.5, ("worse", "worse"): 0.3, ("worse", "dead"): lk.Weibull(1.5, 1)}
    model = lk.SemiMarkov(arrows, start=start)
    assert_follows(model, arrows, start, list(model.states))
    assert model.state_probabilities(np.inf).sum() == pytest.approx(1)


def test_a_cell_with_waiting_times_that_starts_damaged():
    damage, repair, escalate, alter = (
        [lk.Weibull(2, 1), 0.2],
        [lk.Gamma(2.5, 4), lk.Gamma(2, 1)],
        [lk.Weibull(2, 1)],
        [0.1, lk.Gamma(1.5, 2)],
    )
    arrows = dict(
        zip([(0, 1), (0, 2), (1, 0), (2, 0), (1, 2), (1, 3), (2, 3)], damage + repair + escalate + alter, strict=True)
    )
    model = lk.SemiMarkovCell(damage, repair, escalate, alter, start=1)
    assert_follows(model, arrows, 1, [0, 1, 2, 3])
    np.testing.assert_allclose(
        np.exp(model.log_undamaged([0, *TIMES])), model.state_probabilities([0, *TIMES])[:, 0], atol=1e-7
    )


def test_a_cascade_restarts_and_hastens_its_clocks():
    laws, boosts, rng = (
        [lk.Weibull(2, 1), lk.Gamma(1.5, 1), 0.7],
        np.array([[1, 3, 0.5], [2, 1, 2], [1, 4, 1]]),
        np.random.default_rng(0),
    )
    failed, lives = np.zeros((N, 3), bool), np.zeros(N)
    for _ in laws:
        clocks = np.column_stack([draw(law, N, rng) for law in laws]) / np.exp(failed @ np.log(boosts))
        clocks[failed] = np.inf
        lives, failed[np.arange(N), clocks.argmin(axis=1)] = lives + clocks.min(axis=1), True
    model = lk.Cascade(laws, boosts.tolist())
    np.testing.assert_allclose(np.exp(model.logsf(TIMES)), (lives > TIMES[:, None]).mean(axis=1), atol=0.009)
    assert model.mean() == pytest.approx(lives.mean(), rel=0.01)


@pytest.mark.parametrize(
    "make",
    [
        lambda k: lk.SemiMarkov(
            {"a -> b": lk.Gamma(k, 2), "b -> a": lk.Gamma(k, 3), "b -> c": lk.Gamma(k, 1), "a -> d": 0.1}
        ),
        lambda k: lk.SemiMarkovCell(
            [lk.Gamma(k, 2), 0.1], [lk.Gamma(k, 3), lk.Gamma(k, 1)], [0.4], [0.05, lk.Gamma(k, 2)], start=2
        ),
        lambda k: lk.Cascade([lk.Gamma(k, 1), lk.Gamma(k, 2), 0.5], [[1, 3, 1], [2, 1, 2], [1, 0.5, 1]]),
    ],
)
def test_inversion_agrees_with_the_chain_for_erlang_laws(make):
    chain, inverted = make(2.0), make(2 + 1e-11)
    assert not chain.finest_level and inverted.finest_level
    for method in {"logpdf", "logcdf", "logsf", "state_probabilities"} & set(dir(chain)):
        np.testing.assert_allclose(
            getattr(inverted, method)(TIMES), getattr(chain, method)(TIMES), rtol=1e-7, atol=1e-9
        )


def test_units_that_wear_agree_with_the_chain():
    rates = np.array([[-2.0, 2, 0, 0], [0, -2, 2, 0], [0, 0, -5, 5], [5, 0, 0, -5]])
    phases = np.array([linalg.expm(rates * t)[0] for t in TIMES])
    up, fails = phases[:, :2].sum(axis=1), 2 * phases[:, 1]
    unit, pair = lk.RepairableUnit(lk.Gamma(2, 2), lk.Gamma(2, 5)), lk.IndependentPair(lk.Gamma(2, 2), lk.Gamma(2, 5))
    np.testing.assert_allclose([unit.availability(TIMES), unit.failure_frequency(TIMES)], [up, fails], atol=1e-7)
    np.testing.assert_allclose(
        pair.state_probabilities(TIMES).T, [up**2, up * (1 - up), up * (1 - up), (1 - up) ** 2], atol=1e-7
    )
    np.testing.assert_allclose(pair.failure_frequency(TIMES), 2 * fails * (1 - up), atol=1e-7)


def outages(repair, count, rng):
    """When a Weibull unit goes down and comes back."""
    back = np.cumsum(rng.weibull(2.5, count) + (down := repair * rng.gamma(2, 0.5, count)))
    return back - down, back


def test_a_weibull_unit_against_simulation():
    rng, unit = np.random.default_rng(0), lk.RepairableUnit(lk.Weibull(2.5, 1), lk.Gamma(2, 4))
    down = [
        ((start[:, None] < TIMES) & (end[:, None] > TIMES)).any(axis=0)
        for start, end in (outages(0.5, 12, rng) for _ in range(20_000))
    ]
    np.testing.assert_allclose(unit.unavailability(TIMES), np.mean(down, axis=0), atol=0.012)
    assert unit.availability(np.inf) == pytest.approx(special.gamma(1.4) / (special.gamma(1.4) + 0.5))


def test_the_first_failure_of_a_pair_becomes_exponential_as_repairs_get_faster():
    rng, distances = np.random.default_rng(0), []

    def first_failure(repair):
        (a, a_back), (b, b_back) = (outages(repair, int(8 / repair), rng) for _ in range(2))
        both = [
            x[(np.searchsorted(start, x) > np.searchsorted(end, x))]
            for x, start, end in ((a, b, b_back), (b, a, a_back))
        ]
        return np.concatenate(both).min()

    for repair in (0.3, 0.003):
        limit = lk.IndependentPair(lk.Weibull(2.5, 1), lk.Gamma(2, 2 / repair)).fast_repair_limit()
        distances.append(
            stats.kstest([first_failure(repair) for _ in range(1000)], stats.expon(0, limit.mean()).cdf).statistic
        )
    assert distances[1] < 0.06 < distances[0] / 2


@pytest.mark.parametrize(
    "design", [lk.RepairableUnit, lk.SeriesPair, lk.IndependentPair, lk.ParallelPair, lk.ThreeUnits]
)
def test_every_design_gives_its_state_probabilities(design):
    count = len(design.repairers)
    failure = [0.1, 0.2, 0.05][:count] if count > 1 else 0.1
    chain, inverted = (
        design(failure, lk.Gamma(shape, 2)).state_probabilities([0, 1, 9, np.inf]) for shape in (1, 1 + 1e-11)
    )
    np.testing.assert_allclose(inverted, chain, atol=1e-7)
    assert chain.shape == (4, len(design.states)) and chain.sum(axis=1) == pytest.approx(1) and chain[0, 0] == 1


def test_a_three_state_diagram_is_recovered_from_a_model_file(tmp_path):
    arrows = {("well", "ill"): lk.Gamma(3.5, 1), ("well", "dead"): 0.05, ("ill", "dead"): 2.0}
    data = infer.EventTimes(walk(arrows, "well", ["well", "ill", "dead"], 300)[0])
    (tmp_path / "a.toml").write_text(
        'model = "semi-markov"\nstart = "well"\n[arrows]\n'
        '"ill -> dead" = 2\n"well -> dead" = "default"\n"well -> ill" = { model = "gamma" }\n'
    )
    result = fit(infer.read_model(tmp_path / "a.toml"), data, method="mle")
    rows = result.summary().loc[["well_to_dead.rate", "shape", "well_to_ill.rate"]]
    assert ((rows.lower < [0.05, 3.5, 1]) & (rows.upper > [0.05, 3.5, 1]) & (rows.upper < 4 * rows.lower)).all()
    result.save(tmp_path / "a.nc")
    assert infer.load(tmp_path / "a.nc").model == result.model


def test_the_report_draws_the_diagram():
    model = lk.SemiMarkov({"<b> -> ill": None, "ill -> <b>": 1, "ill -> dead": 2})
    assert "It starts in &lt;b&gt;" in fit(model, infer.EventTimes([1.0, 2, 4, 5]), method="mle").report()


def test_wear_is_found_in_a_log(cli, tmp_path):
    log = infer.simulate(
        lk.RepairableUnit(lk.Weibull(2.5, 10), lk.Exponential(1)),
        {"unit": range(20)},
        kind="repair-log",
        window=(0, 100),
    )
    result = compare([lk.RepairableUnit(lk.Weibull()), lk.RepairableUnit()], log, method="mle")
    assert result.best.summary().estimate[["shape", "scale"]].tolist() == pytest.approx([2.5, 10], rel=0.12)
    assert not result.ranking.indistinguishable.iloc[1] and set(result.best.predict().design) == {
        "repairable-unit",
        "independent-pair",
    }
    log.frame.to_csv(tmp_path / "a.csv", index=False)
    assert (
        "Weibull failure"
        in cli("fit", tmp_path / "a.csv", "--model", "repairable-unit", "--set", "failure=weibull", "--method", "mle")[
            1
        ]
    )


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: lk.SemiMarkov({("a", "b"): 1}, start="c"), "start"),
        (lambda: lk.SemiMarkov({("a", "b"): 1, ("c", "b"): 1}), "'c' cannot be reached"),
        (lambda: lk.SemiMarkov({("a", "b"): 1, ("b", "a"): 1}), "never ends"),
        (lambda: lk.SemiMarkov({"a": 1}), "not an arrow"),
        (lambda: lk.SemiMarkovCell(start=3), "no state 3"),
        (lambda: lk.ParallelPair(lk.Weibull()), "no exact solution"),
        (lambda: lk.IndependentPair(lk.Weibull(2, 1), lk.Exponential(9)).mean(), "fast_repair_limit"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(lk.InputError, match=message):
        make()
