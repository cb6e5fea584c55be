"""A problem that is compiled once gives, for other outcomes, what a fresh fit to them gives."""

import numpy as np
import pandas as pd
import pytest
from kinds import DESIGNS, simulated
from support import fit, quiet

import infer
import likelihoods as lk
from infer.engine import program
from infer.estimation.maximising import maximum_likelihood
from infer.estimation.refitting import refitted
from infer.problem.sharing import sharing_programs


@pytest.fixture
def compilations(monkeypatch):
    counted, lower = [], program.lower
    monkeypatch.setattr(program, "lower", lambda *arguments: counted.append(1) or lower(*arguments))
    return counted


@pytest.mark.parametrize("kind", [kind for kind in DESIGNS if kind != "repair-log"])
def test_a_refit_is_a_fresh_fit_without_compiling(kind, compilations):
    model, rng = DESIGNS[kind][1], np.random.default_rng(0)
    first = fit(model, simulated(kind), method="mle").analysis.estimate
    problem = first.problem.reusable()
    drawn = problem.replicate(np.repeat(first.all_draws, 3, axis=0), rng)
    others = [problem.with_outcomes({name: values[n] for name, values in drawn.items()}) for n in range(3)]
    maximum_likelihood(others[0], rng, first.peak)
    compilations.clear()
    refits = [maximum_likelihood(other, rng, first.peak) for other in others[1:]]
    assert not compilations
    for other, refit in zip(others[1:], refits, strict=True):
        fresh = fit(model, other.table, method="mle")
        assert refit.computation.log_likelihood == pytest.approx(fresh.log_likelihood, abs=1e-4)
        assert refitted(other, first.peak).log_likelihood == pytest.approx(fresh.log_likelihood, abs=1e-4)


def test_censoring_and_ranges_may_change_between_refits():
    events = infer.EventTimes(
        time=[1, 2, 3, 4, 0, 6.0], event=[1, 0, 1, 1, 1, 0], time_max=[None, None, 5, None, 2, None]
    )
    counts = simulated("incidence")
    counts.frame["cases_max"] = [counts["cases"][0] + 9, *[np.nan] * 10]
    for model, wanted, columns in (
        (lk.Weibull(), events, ["time", "event", "time_max"]),
        (lk.ArmitageDoll(), counts, ["cases", "cases_max"]),
    ):
        start = type(wanted)(wanted.frame.drop(columns=columns[-1]).assign(**{columns[0]: wanted[columns[0]] + 1}))
        first = fit(model, start, method="mle").analysis.estimate
        problem = first.problem.reusable()
        refitted(problem, first.peak)
        other = problem.with_outcomes({name: wanted[name] for name in columns})
        assert refitted(other, first.peak).log_likelihood == pytest.approx(
            fit(model, wanted, method="mle").log_likelihood, abs=1e-4
        )


def test_the_spells_of_a_fault_log_can_be_swapped():
    first = fit(lk.Weibull(), simulated("repair-log"), method="mle")
    problem = first.analysis.estimate.problem.reusable()
    doubled = problem.with_outcomes({"time": 2 * problem.frame.time.to_numpy()})
    height = refitted(doubled, first.analysis.estimate.peak).log_likelihood
    assert height == pytest.approx(first.log_likelihood - problem.frame.event.sum() * np.log(2), abs=1e-4)


@pytest.mark.parametrize("kind", ["incidence", "colonies", "aberrations", "tumour-control", "surviving-fraction"])
def test_the_groups_of_a_batch_share_programs_and_keep_their_own_answers(kind, tmp_path, compilations):
    frames = [simulated(kind, seed).frame.assign(group=f"g{seed}") for seed in range(4)]
    if kind == "incidence":
        frames[2]["person_years"] *= 3
    frames[3] = frames[3].iloc[1:]  # another layout
    options = {"by": "group", "method": "mle", "workers": 1, "progress": False, "kind": kind}
    summary = quiet(infer.fit_many, DESIGNS[kind][1], pd.concat(frames), out=tmp_path, **options)
    counts = []
    for frame, name in zip(frames, summary.file, strict=True):
        table = infer.read(frame, kind=kind)
        alone = fit(DESIGNS[kind][1], table, method="mle")
        compilations.clear()
        with sharing_programs(kind):
            shared = fit(DESIGNS[kind][1], table, method="mle")
        counts.append(len(compilations))
        for other in (shared, infer.load(tmp_path / name)):
            assert other.log_likelihood == pytest.approx(alone.log_likelihood, abs=1e-5)
    assert counts[1] == counts[2] == 0 and counts[0] == counts[3] > 0
