"""Known tables, written in random ways, are read exactly or refused with a cause; damaged files never give a traceback."""

import os

import numpy as np
import pandas as pd
import pytest
from support import ROOT

import infer

ROUNDS = int(os.environ.get("ROUNDS", 40))
TITLES = [[], [["Table 2. Results of the study"]], [["Our registry", "2021"], []], [["# exported 2024-01-05"]]]
FOOTERS = [[], [[], ["Source: our own records"]], [["Note: counts are provisional", "see text"]]]
EXTRAS = {"site": "colon", "operator": "A. N.", "lab code": "007", "temperature": 37.5}


def incidence(rng):
    ages, years = np.arange(40, 45 + 5 * rng.integers(3, 8), 5), 1990 + 5 * np.arange(rng.integers(2, 4))
    truth = pd.MultiIndex.from_product([ages, years], names=["age_from", "period"]).to_frame(index=False)
    truth = truth.assign(cases=rng.integers(0, 900, len(truth)), person_years=rng.integers(1e4, 1e6, len(truth)))
    form = rng.choice(["{}-{}", "{} to {}", "{}–{} years"])
    age = [form.format(start, start + 4) for start in truth.age_from]
    long = pd.DataFrame({"Age": age, "Year": truth.period, "Cases": truth.cases, "Population": truth.person_years})
    if (across := rng.choice(["", "Age", "Year"])) == "":
        return truth, long.iloc[:, rng.permutation(4)]
    wide = long.pivot(index="Year" if across == "Age" else "Age", columns=across)
    return truth, wide.set_axis([f"{name} {level}" for name, level in wide], axis=1).reset_index()


def colonies(rng):
    doses, count = np.array([0, 1.5, 3, 6]), rng.integers(2, 5)
    counts = rng.integers(5, 99, (4, count))
    truth = pd.DataFrame({"dose": np.repeat(doses, count), "cells": 400, "colonies": counts.ravel()})
    if rng.random() < 0.3:
        return truth, truth
    names = [rng.choice(["Colonies {}", "colonies_rep{}", "Dish {}", "Colonies"]).format] * count
    wide = pd.DataFrame(counts, columns=[name(n + 1) for n, name in enumerate(names)])
    return truth, pd.concat([pd.DataFrame({"Dose (Gy)": doses, "Cells seeded": 400}), wide], axis=1)


def events(rng):
    truth = pd.DataFrame({"time": rng.uniform(1, 90, 12).round(2), "event": rng.permutation(np.arange(12) % 2)})
    codings = [("status", 0, 1), ("status", 1, 2), ("censored", "TRUE", "FALSE"), ("CNSR", 1, 0), ("state", "S", "F")]
    header, *codes = codings[rng.integers(len(codings))]
    return truth, pd.DataFrame(
        {rng.choice(["time", "futime", "Days"]): truth.time, header: np.take(codes, truth.event)}
    )


def fractions(rng):
    truth = pd.DataFrame({"dose": [1, 2.5, 4, 8], "fraction": rng.integers(1, 99, 4) / 100})
    return truth, pd.DataFrame({"Dose (cGy)": 100 * truth.dose, "Survival (%)": (100 * truth.fraction).round()})


def aberrations(rng):
    counts = rng.integers(1, 300, (3, 3))
    truth = pd.DataFrame({"dose": [0.5, 1, 3], "cells": counts.sum(axis=1), "aberrations": counts @ [0, 1, 2]})
    form = rng.choice(["C{}", "X{}", "{}"])
    return truth, pd.DataFrame(counts, columns=[form.format(n) for n in range(3)]).assign(Dose=truth.dose)


def control(rng):
    truth = pd.DataFrame({"dose": [40, 52.5, 66], "fractions": 20, "controlled": rng.integers(0, 9, 3), "tumours": 9})
    return truth, truth.iloc[:, rng.permutation(4)]


def faults(rng):
    failed = np.append(0, np.cumsum(rng.integers(300, 400, 5)))
    truth = pd.DataFrame({"failed": failed, "repaired": failed + rng.integers(1, 20, 6)})
    form = rng.choice(["%Y-%m-%d %H:%M", "%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M", "%d %b %Y %H:%M", "%d.%m.%Y %H:%M"])
    times = {
        name: (pd.Timestamp("2024-01-20") + pd.to_timedelta(truth[name], "h")).dt.strftime(str(form)) for name in truth
    }
    return truth, pd.DataFrame({"Unit": rng.choice(["Pump north", "fan"], 6), **times})


def written(frame, rng):
    frame = frame.assign(**{name: EXTRAS[name] for name in rng.choice(list(EXTRAS), rng.integers(3), replace=False)})
    separator = rng.choice([",", ";", "\t", "|"])
    header = [rng.choice([str, str.upper, str.lower])] * frame.shape[1]
    text = frame.to_csv(sep=separator, decimal="," if separator == ";" else ".", index=False, header=False)
    rows = [[case(name) for case, name in zip(header, frame, strict=True)], *([line] for line in text.splitlines())]
    rows.insert(rng.integers(2, len(rows)), [""] * rng.choice([1, frame.shape[1]]))
    rows = [*TITLES[rng.integers(len(TITLES))], *rows, *FOOTERS[rng.integers(len(FOOTERS))]]
    text = rng.choice(["\n", "\r\n", "\r"]).join(separator.join(row) for row in rows)
    return text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))


@pytest.mark.parametrize("make", [incidence, colonies, events, fractions, aberrations, control, faults])
def test_a_known_table_is_read_exactly_or_refused(make, tmp_path):
    refusals = []
    for seed in range(ROUNDS):
        truth, frame = make(rng := np.random.default_rng(seed))
        (tmp_path / "a.csv").write_bytes(raw := written(frame, rng))
        try:
            found = infer.read(tmp_path / "a.csv").frame[list(truth)]
        except infer.InputError as error:
            refusals.append((str(error), raw))
        else:
            ours, theirs = (sorted(map(tuple, each.to_numpy(float).round(9))) for each in (found, truth))
            assert ours == theirs, raw
    assert len(refusals) <= ROUNDS // 10, refusals[0]


def test_a_damaged_file_is_read_or_refused(tmp_path):
    paths, outcomes = sorted((ROOT / "tests/cases").glob("*/*")), set()
    marks = [b",", b"\n", b'"', b"\t", b"-", b"NA", b"1e999", b"\xff", b" ", b"+", b"{", b"0", b"#", b";", b"%", b""]
    for seed in range(5 * ROUNDS):
        rng = np.random.default_rng(seed)
        raw = paths[seed % len(paths)].read_bytes()
        for at in (len(raw) * rng.random(rng.integers(1, 5)) ** 2).astype(int):
            raw = (
                raw[:at]
                + marks[rng.integers(len(marks))]
                + raw[at + rng.choice([0, 1, 5, 40, 9999], p=[0.4, 0.3, 0.15, 0.1, 0.05]) :]
            )
        (tmp_path / "a.csv").write_bytes(raw)
        try:
            outcomes.add(infer.read(tmp_path / "a.csv").kind)
        except infer.InputError:
            outcomes.add("refused")
    assert {"refused", "incidence", "event-times", "colonies"} <= outcomes
