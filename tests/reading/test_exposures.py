"""Reading histories of exposure, and cells of person-years at mean ages."""

import numpy as np
import pytest
from support import shared

import infer
import likelihoods as lk
from infer.support.messages import InputError

WINDOW = ["exposure", "exposure_from", "exposure_to"]
SMOKERS = "age,ageStart,ageQuit,cigsPerDay,pyr,cases\n50,20,50,10,900,1\n51,18,40,20,800,2\n57,,,0,700,0\n"


@pytest.fixture
def read(tmp_path):
    def read_text(text, **columns):
        path = tmp_path / "cohort.csv"
        path.write_text(text, encoding="utf-8")
        return infer.read(path, columns=columns)

    return read_text


def test_bands_may_overlap_if_every_row_has_its_own_exposure():
    rows = {"age_from": [40] * 4, "age_to": [45] * 4, "cases": [1] * 4, "person_years": [90] * 4}
    assert len(infer.Incidence(rows, exposure=[1, 2, 3, 4], exposure_at=[5, 6, 7, 8])) == 4
    with pytest.raises(InputError, match="overlaps"):
        infer.Incidence(rows, exposure=[1, 1, 3, 4], exposure_at=[5, 5, 7, 8])


def test_quitting_at_the_mean_age_covers_the_whole_cell(read):
    table = read(SMOKERS)
    assert (table["age_from"] + table["age_to"]) / 2 == pytest.approx([50, 51, 57])
    assert table.frame[WINDOW].to_numpy().tolist() == [[10, 20, 58], [20, 18, 40], [0, 0, 58]]


def test_cells_can_be_selected_by_age_and_read_again(read, tmp_path):
    table = read(SMOKERS)
    assert len(infer.read(tmp_path / "cohort.csv", ages="50-51")) == 2
    assert infer.read(table, where={"exposure": 10}).frame.to_numpy().tolist() == table.frame[:1].to_numpy().tolist()


@pytest.mark.parametrize(
    ("names", "cells", "expected"),
    [
        ("age at start,duration", "20,15", [20, 35]),
        ("age at exposure,duration of exposure", "20,15", [20, 35]),
        ("age at first exposure,years since quitting", "20,10", [20, 50]),
        ("age at first exposure,age quit", "20,", [20, 61]),
    ],
)
def test_windows_follow_from_the_usual_columns(read, names, cells, expected):
    table = read(f"mean age,pyr,cases,dose rate,{names}\n60,100,1,3,{cells}\n")
    assert table.frame[WINDOW].iloc[0].tolist() == pytest.approx([3, *expected])


def test_an_acute_dose_follows_from_the_time_since_it(read):
    table = read("mean age,pyr,cases,dose,tsx\n60,100,1,3,25\n", time_since_exposure="tsx")
    assert table["exposure_at"] == pytest.approx([35])


def test_classes_of_dose_become_numbers(read):
    text = "smoked,pys,num_cigs,deaths\n20-24,90,0,0\n20-24,80,5-9,1\n20-24,70,35+,2\n"
    table = read(text, age="smoked", exposure_from=0)
    assert table.frame[WINDOW].to_numpy().tolist() == [[0, 0, 25], [7, 0, 25], [42, 0, 25]]
    assert any("35+ as 42" in notice for notice in table.notices)


def test_attained_age_follows_from_the_year_of_exposure(read):
    text = "age_at_exposure,dose,year,pyr,leuk,lung,colon,liver,sex\n5,0,1952,900,1,4,2,1,0\n5,2,1960,9,0,0,0,0,1\n"
    table = read(text, cases="leuk", exposure_year=1945)
    assert (table["age_from"] + table["age_to"]) / 2 == pytest.approx([12, 20])
    assert list(table.frame)[4:] == ["period", "exposure", "exposure_at", "sex"]
    with pytest.raises(InputError, match="exposure_year=1945"):
        read(text, cases="leuk")


def test_an_exposure_may_start_at_entry_and_an_event_precede_the_exit(read):
    text = "entry,exit,onset,ml\n20,60,50,10\n30,70,,0\n"
    table = read(text, exposure="ml", exposure_from="entry", event_time="onset")
    assert table.frame.to_numpy().tolist() == [[50, 1, 20, 10, 20, 70], [70, 0, 30, 0, 30, 70]]


def test_a_dose_with_no_age_at_exposure_stays_a_covariate(read):
    assert list(read("time,event,dose,age start\n5,1,2,1\n6,0,3,2\n").frame) == ["time", "event", "entry", "dose"]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("60,30,25,5,10,0", "line 5: the exposure ends at 25, before it starts at 30"),
        ("60,20,30,-5,10,0", "line 5: the dose is negative"),
        ("60,,30,5,10,0", "line 5: the age at exposure is missing"),
    ],
)
def test_an_impossible_exposure_is_refused_by_line(read, row, message):
    with pytest.raises(InputError, match=message):
        read(f"{SMOKERS}{row}\n")


@pytest.mark.parametrize(
    ("name", "columns", "outcome", "total"),
    [
        ("incidence/msce_smoking_hypothetical.csv", {}, "cases", 869),
        ("events/radon_rats.csv", {}, "event", 174),
        ("incidence/british_doctors.csv", {"age": "yrs_smk", "exposure_from": 0}, "cases", 170),
        ("incidence/lss_report10.csv", {"cases": "nonleuk", "exposure_year": 1945}, "cases", 6050),
        (
            "events/thorotrast.csv",
            {"exposure": "volume_ml", "exposure_from": "entry", "event_time": "liver_age"},
            "event",
            130,
        ),
    ],
)
def test_real_cohorts_are_read(name, columns, outcome, total):
    table = infer.read(shared(f"data/{name}"), columns=columns)
    assert table[outcome].sum() == total
    assert "exposure_at" in table or "exposure_to" in table


def test_thorotrast_is_bundled():
    frame = infer.load_dataset("thorotrast").frame
    assert frame.groupby(frame.exposure > 0).event.sum().tolist() == [0, 130]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::infer.FitWarning")
def test_the_published_growth_rates_of_msce_are_recovered():
    cells = infer.read(shared("data/incidence/msce_smoking_hypothetical.csv")).frame
    smoking = np.where(cells.exposure > 5, "heavy", "light")
    table = infer.Incidence(cells.assign(exposure=np.sign(cells.exposure), smoking=smoking, cigarettes=cells.exposure))
    life = lk.Exposed(lk.ClonalExpansion(division=10, cells=1e7), slopes=[0, 0])
    fit = infer.fit(lk.InOrder(life, lk.Fixed(5)), table, vary={"promotion": "smoking"}, noise="poisson", method="mle")
    estimates = fit.summary()["estimate"]
    heavy = estimates["promotion"]
    light = heavy * np.exp(estimates["promotion_effect[smoking=light]"])
    assert [estimates["net_growth"], light, heavy - light] == pytest.approx([0.0898, 0.0210, 0.0368], rel=0.03)
