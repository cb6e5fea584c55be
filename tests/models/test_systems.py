"""Repairable systems against discrete-event simulation, and fits of fault logs."""

import json

import numpy as np
import pandas as pd
import pytest
from support import compare, differences, fit, freed, gradients, recovers, shared

import infer
import likelihoods as lk
from likelihoods.kernels.refinement import at_level

LAWS = {
    "exponential": lambda mean: lk.Exponential(1 / mean),
    "gamma": lambda mean: lk.Gamma(2.5, 2.5 / mean),
    "lognormal": lambda mean: lk.LogNormal(np.log(mean) - 0.32, 0.8),
    "fixed": lk.Fixed,
}
DESIGNS = {  # who repairs each unit, and when the system is up
    lk.IndependentPair: ([0, 1], lambda down: ~down.all(axis=0)),
    lk.SeriesPair: ([0, 0], lambda down: ~down.any(axis=0)),
    lk.ParallelPair: ([0, 0], lambda down: ~down.all(axis=0)),
    lk.ThreeUnits: ([0, 0, 1], lambda down: ~down[2] & ~down[:2].all(axis=0)),
}


def simulate(system, until, copies, rng):
    """Every event of many copies: arrays of (copy, time, unit, whether it is a failure, up after it, all up after it)."""
    repairers, is_up = DESIGNS[type(system)]
    back, free, now, log = np.full((len(repairers), copies), np.inf), np.zeros((2, copies)), np.zeros(copies), []
    while (now < until).any():
        down = np.isfinite(back)
        fails = now + rng.standard_exponential(back.shape) / np.array(system.failure)[:, None]
        coming = np.where(down, back, np.where(is_up(down), fails, np.inf))
        unit, now = coming.argmin(axis=0), coming.min(axis=0)
        failing = ~down[unit, np.arange(copies)]
        for n, repairer in enumerate(repairers):
            starts = (unit == n) & failing
            free[repairer, starts] = np.maximum(now, free[repairer])[starts] + system.repair[n].rvs(
                int(starts.sum()), rng
            )
            back[n] = np.where(starts, free[repairer], np.where(unit == n, np.inf, back[n]))
        log.append([now, unit, failing, is_up(np.isfinite(back)), ~np.isfinite(back).any(axis=0)])
    return np.array(log, float).transpose(1, 0, 2)


def example(design, law):
    count = len(DESIGNS[design][0])
    return design([1, 2, 0.3][:count], [LAWS[law](mean) for mean in [0.25, 0.33, 0.67][:count]])


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("design", DESIGNS)
def test_against_simulation(design, law):
    system, copies = example(design, law), 30_000
    time, _, _, up, all_up = simulate(system, 14, copies, np.random.default_rng(0))
    before = np.vstack([np.ones(copies), up[:-1]])
    approximate = design is lk.ThreeUnits and law != "exponential"  # its stated error
    with at_level(2):
        for start, end in ((0.3, 1.1), (8, 14)):
            at = np.linspace(start, end, 201)[1::2] if start < 1 else np.array([np.inf])
            spans = np.diff(np.clip(time, start, end), axis=0, prepend=start)
            inside = (start < time) & (time <= end)
            samples = [
                (spans * before).sum(axis=0),
                (inside * before * (1 - up)).sum(axis=0),
                (inside * all_up).sum(axis=0),
            ]
            for sample, method in zip(samples, ("availability", "failure_frequency", "renewal_frequency"), strict=True):
                wanted, sample = getattr(system, method)(at).mean(), sample / (end - start)
                assert abs(sample.mean() - wanted) < 4 * sample.std() / copies**0.5 + 0.025 * wanted * approximate, (
                    method
                )
        first = np.where(up == 0, time, np.inf).min(axis=0)
        assert np.mean(first > 1.5) == pytest.approx(np.exp(system.logsf(1.5)), abs=0.011)


@pytest.mark.parametrize("design", DESIGNS)
def test_transforms_equal_the_chain(design):
    exact = example(design, "exponential")
    near = design(exact.failure, [lk.Gamma(1 + 1e-12, law.rate) for law in exact.repair])
    for method in ("availability", "unavailability", "failure_frequency", "renewal_frequency"):
        t = [0, 0.01, 0.7, 30, np.inf]
        np.testing.assert_allclose(getattr(near, method)(t), getattr(exact, method)(t), rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize(
    "design", [pytest.param(each, marks=[pytest.mark.slow] * ("Three" in str(each))) for each in DESIGNS]
)
def test_gradients(design, law):
    at, make = freed(example(design, law))

    def total(x):
        return (
            make(x).availability([1.9, np.inf]) + make(x).failure_frequency(np.inf) + make(x).renewal_frequency(1.9)
        ).sum()

    with at_level(0):
        for found in gradients(total, at):
            np.testing.assert_allclose(found, differences(total, at), rtol=1e-4, atol=1e-6)


def test_the_three_unit_approximation_against_the_exact_chain():
    """Erlang repair can go either way. The error falls with the square of the failure rates."""
    for scale, bound in ((1, 0.02), (0.1, 4e-4), (0.01, 5e-6)):
        exact, near = (
            lk.ThreeUnits(scale * np.array([1, 2, 0.3]), [lk.Gamma(8 + hair, 8 / mean) for mean in (0.25, 0.33, 0.67)])
            for hair in (0, 1e-9)
        )
        assert (
            np.abs(near.availability([0.3, 0.7, 1.5, np.inf]) - exact.availability([0.3, 0.7, 1.5, np.inf])).max()
            < bound
        )


def test_fast_repair_limit():
    system = lk.IndependentPair([0.5, 0.5], [lk.Gamma(2.5, 2.5 / 1e-4)] * 2)
    assert system.fast_repair_limit().rate == pytest.approx(2 * 1e-4 / 2**2)  # Ali's Theorem 2.6.1
    assert system.logsf(3e4) == pytest.approx(system.fast_repair_limit().logsf(3e4), rel=1e-3)
    assert lk.IndependentPair([1, 2], [lk.Exponential(4), lk.Exponential(3)]).availability(np.inf) == pytest.approx(
        0.92
    )


def log_of(system, until):
    time, unit, failing = simulate(system, until, 1, np.random.default_rng(0))[:3, :, 0]
    events = pd.DataFrame({"unit": unit.astype(int) + 1, "time": time, "event_type": np.where(failing, "down", "up")})
    return infer.read(events[events.time < until], window=(0, until))


@pytest.mark.parametrize("design", [lk.ParallelPair, lk.ThreeUnits])
def test_parameters_are_recovered_from_a_busy_system(design):
    truth = example(design, "gamma")
    result = fit(
        design(repair=lk.Gamma()), log_of(truth, 700), method="nuts" if design is lk.ParallelPair else "mle", draws=500
    )
    assert result.diagnostics["ok"] and not result.to_dict()["misfit"]
    for n, (rate, law) in enumerate(zip(truth.failure, truth.repair, strict=True)):
        assert recovers(result, f"failure[{n}]", rate) and recovers(result, f"mean_repair{n + 1}", law.mean())
    assert recovers(result, "repair[0].shape", 2.5) and recovers(result, "availability", truth.availability(np.inf))


def test_a_log_that_the_design_forbids():
    with pytest.raises(infer.InputError, match="while the system is down"):
        fit(lk.SeriesPair(), log_of(example(lk.ParallelPair, "gamma"), 30))


LOG = pd.DataFrame(
    [
        ("a", 1, 3, "x"),
        ("a", 2, 4, "y"),
        ("a", 6, 6, "x"),
        ("b", 2, 3, "y"),
        ("b", 5, 5.5, "x"),
        ("b", 9, None, "x"),
        ("c", None, None, None),
    ],
    columns=["unit", "failed", "repaired", "type"],
)


def test_overlapping_zero_length_unfinished_and_absent(tmp_path):
    log = infer.read(LOG, fleet=4, window=(0, 10))
    result = fit(lk.Exponential(), log, method="mle")
    assert log.availability == pytest.approx(1 - 5.5 / 40) and result.summary().estimate["failure"] == pytest.approx(
        5 / 34.5
    )
    rate = result.summary().estimate["rate"]
    assert 3 / rate - 5.5 + 0.5 / np.expm1(0.5 * rate) == pytest.approx(0, abs=1e-5)  # the score of the repairs
    result.save(tmp_path / "fit.nc")
    found = infer.load(tmp_path / "fit.nc").predict().set_index("design").availability
    assert found["parallel-pair"] == pytest.approx(
        lk.ParallelPair([5 / 34.5] * 2, lk.Exponential(rate)).availability(np.inf)
    )
    assert list(found.sort_values().index) == [
        "series-pair",
        "three-units",
        "repairable-unit",
        "parallel-pair",
        "independent-pair",
    ]


def test_failure_types_are_the_parts_of_a_mixture():
    found = (
        fit(lk.Mixture(lk.Exponential(), lk.Exponential()), infer.read(LOG, window=(0, 10)), method="mle")
        .summary()
        .estimate
    )
    assert (found["weights[0]"], found["parts[1].rate"]) == pytest.approx((0.8, 1), rel=1e-4)


@pytest.mark.parametrize(
    "failed, repaired, options",
    [
        ("2024-02-01 06:00", "2024-02-03T06:30:00", {}),
        ("01/02/2024 06:00", "03/02/2024 6:30", {"dates": "day-first"}),
        ("2/27/24 6:00 AM", "2/29/24 6:30 AM", {}),
        ("1 Feb 2024 06:00", "3 Feb 2024 06:30", {}),
        ("2024-02-01T06:00:00+01:00", "2024-02-03T05:30:00Z", {}),
    ],
)
def test_timestamps(failed, repaired, options):
    log = infer.read({"Machine": ["a"], "Down at": [failed], "Up at": [repaired]}, **options)
    assert list(log.frame.iloc[0, 1:]) == [0, 48.5]


@pytest.mark.parametrize(
    "columns, message",
    [
        ({"unit": ["a"], "failed": [5], "repaired": [4]}, r"row 0: the repair ends \(4\) before it starts \(5\)"),
        ({"unit": ["a"], "failed": ["01/02/2024"], "repaired": ["03/02/2024"]}, "day and month are ambiguous"),
        ({"unit": ["a"], "failed": ["2024-02-01"], "repaired": ["soon"]}, "cannot read the repaired time"),
        ({"unit": "a", "time": [1, 2], "event_type": ["end", "start"]}, "row 0: a repair ends before any fault"),
    ],
)
def test_bad_logs(columns, message):
    with pytest.raises(infer.InputError, match=message):
        infer.read(columns)


def test_gpu_servers(cli, tmp_path):
    path = shared("data/repair/gpu_server_faults.csv")
    assert infer.read(path, fleet=400).availability == pytest.approx(0.9769, abs=5e-5)
    result = compare(
        [lk.Exponential(), lk.Gamma(), lk.Weibull(), lk.LogNormal()], infer.read(path, fleet=400), method="mle"
    )
    assert result.ranking.model.iloc[-1] == "exponential"
    assert result.fits["RepairableUnit()"].summary().estimate["availability"] == pytest.approx(0.9769, abs=5e-4)
    out = cli(
        "fit", path, "--fleet", 400, "--model", "weibull", "--method", "mle", "--json", "--out", tmp_path / "f.nc"
    )[1]
    assert "0.9769" in " ".join(json.loads(out)["notices"])
    assert (
        len(cli("predict", tmp_path / "f.nc", "--at", "design=parallel-pair", "--at", "time=10,inf")[1].splitlines())
        == 3
    )


def test_units_that_never_failed_at_the_end_of_a_log_are_not_a_footer(tmp_path):
    (tmp_path / "log.csv").write_text("unit,failed,repaired\npump-1,1,2\npump-2,3,4\npump-10,,\nExported today\n```\n")
    assert infer.read(tmp_path / "log.csv").settings["fleet"] == 3
