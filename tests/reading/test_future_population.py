"""Reading a future population."""

import pandas as pd
import pytest
from support import shared

import infer
from infer.reading.population import future_in, prepared_future

AGES = ["40-44", "45-49", "50+"]
LONG = pd.DataFrame({"age": AGES * 2, "year": [2030] * 3 + [2035] * 3, "population": [900, 800, 700, 950, 850, 750]})
STANDARD = ["age_from", "age_to", "cases", "person_years", "period"]


def read_population(source, open_end=None, **options):
    """Read it for data whose last band is open, if `open_end` is given."""
    data = {"age_from": [0, 5, 10], "age_to": [5, 10, open_end or 15], "cases": [1] * 3, "person_years": [9] * 3}
    sheet, reading = prepared_future(source, options)
    return future_in(sheet, infer.Incidence(data, open_bands=[[10, open_end]] if open_end else []), reading)


def rows(table):
    return sorted(table.frame[STANDARD].to_numpy().tolist())


@pytest.mark.parametrize(
    "text",
    [
        LONG.to_csv(index=False),
        "age,2030,2035\n40-44,900,950\n45-49,800,850\n50+,700,750\n",
        "year,40-44,45-49,50+\n2030,900,800,700\n2035,950,850,750\n",
        LONG.assign(status="Projected").to_csv(index=False),
        LONG.assign(cases=["Suppressed", "", 3, 4, 5, 6], rate=1.5).to_csv(index=False),
    ],
)
def test_every_layout_gives_the_same_table(text, tmp_path):
    path = tmp_path / "future.csv"
    path.write_text(text)
    table = read_population(path, open_end=60, ages="45-59")
    assert rows(table) == [
        [45, 50, 0, 800, 2030],
        [45, 50, 0, 850, 2035],
        [50, 60, 0, 700, 2030],
        [50, 60, 0, 750, 2035],
    ]


@pytest.mark.parametrize("sexes", [("male", "female"), (1, 2)])
def test_groups_are_kept_and_measurements_ignored(sexes):
    frame = pd.concat([LONG.assign(sex=sex) for sex in sexes], ignore_index=True).assign(expected=range(12))
    table = read_population(frame)
    assert list(table.frame) == [*STANDARD, "sex"]
    assert any("Ignored 'expected'" in notice for notice in table.notices)
    assert len(read_population(frame, where={"sex": sexes[0]})) == 4


def test_an_incidence_table_is_accepted_and_left_unchanged():
    lung = infer.read("danish-lung")
    table = read_population(lung)
    assert rows(table) == sorted(lung.frame.assign(cases=0)[STANDARD].to_numpy().tolist())
    assert lung["cases"].sum() == 76178
    assert read_population(table).notices == []


@pytest.mark.parametrize(
    "source, options, message",
    [
        (LONG.rename(columns={"population": "cases"}), {}, "no person-years among"),
        (LONG.assign(population=-1), {}, "negative"),
        (LONG.drop(columns="age"), {}, "age"),
        ("absent.csv", {}, "no file"),
    ],
)
def test_errors_speak_of_the_future_population(source, options, message):
    with pytest.raises(infer.InputError, match=f"future population.*{message}"):
        read_population(source, **options)


def test_a_table_of_another_kind_is_refused():
    with pytest.raises(infer.InputError, match="no person-years by age"):
        read_population(infer.read("rats"))


def test_the_population_of_a_published_forecast():
    table = read_population(shared("data/incidence/nordpred_forecast.csv"), open_end=100)
    assert list(table.frame) == STANDARD
    assert len(table) == 18 * 5
    assert any("nordpred_cases" in notice for notice in table.notices)
