"""Each kind of fault in reading: the file in tests/cases, then other shapes of the same kind."""

import gzip
import json
import re

import numpy as np
import pandas as pd
import pytest
from support import case, fit

import infer
import likelihoods as lk

NINE = {"rows": 9, "cases": 3586, "person_years": 1_704_000}
MATRIX = {"rows": 36, "cases": 13_904, "person_years": 6_762_000}
AGES = "age,cases,population\n40-44,5,100\n45-49,7,200\n50-54,9,300\n"
THREE = {"rows": 3, "cases": 21, "person_years": 600}
LOG = "unit,failed,repaired,notes\npump,1,2,\nfan,3,4,loud\npump,6,7,\n"


@pytest.fixture
def read(tmp_path):
    """From the name of a case, or from text."""

    def path_of(source, name):
        if isinstance(source, str) and "\n" not in source:
            return case(source)
        (tmp_path / name).write_bytes(source.encode() if isinstance(source, str) else source)
        return tmp_path / name

    def run(source, population=None, **options):
        return infer.read(path_of(source, "a.csv"), population=population and path_of(population, "b.csv"), **options)

    return run


# The source, the options, and the number of rows or the sum of each column; "says" is in a notice.
READ = {
    "matrix": [
        ("incidence/matrix_cases.csv", {"population": "incidence/matrix_pop.csv"}, MATRIX),
        ("incidence/matrix4_cases.csv", {"population": "incidence/matrix4_pop.csv"}, MATRIX),
        ("incidence/apc_pairs.csv", {}, MATRIX),
        ("year,40-44,45-49,50-54\n2001,5,7,9\n", {"population": "year,40-44,45-49,50-54\n2001,100,200,300\n"}, THREE),
        (
            "age;cases 1990;pop 1990;cases 1995;pop 1995\n40-44;1;50;4;50\n45-49;3;90;4;110\n",
            {},
            {"rows": 4, "cases": 12, "person_years": 300, "period": 7970},
        ),
        (
            "Start year: 2000,\nStart age: 40,\nInterval (years): 5,\n5,100\n7,200\n9,300\n",
            {},
            THREE | {"age_from": 135},
        ),
    ],
    "codes for ages": [
        ("incidence/ci5_index.csv", {"age_codes": "ci5"}, {"cases": 1887}),
        ("age,cases,py\n9,5,100\n10,7,200\n11,9,300\n19,4,0\n", {"age_codes": "ci5"}, THREE | {"age_from": 135}),
        ("age,cases,py\n9,5,100\n10,7,200\n11,9,300\n12,8,50\n13,0,0\n", {"age_codes": "ci5"}, THREE | {"says": "55+"}),
    ],
    "named exports": [
        (
            "incidence/hmd_deaths.txt",
            {"population": "incidence/hmd_exposures.txt", "where": {"sex": "Male"}},
            {"rows": 9, "person_years": 1_704_000, "says": "3,588.25"},
        ),
        ("incidence/gbd_long.csv", {}, {"rows": 9, "says": "3,589.6.*modelled estimates|modelled estimates.*3,589.6"}),
        ("incidence/wide_underscore.csv", {"population": "incidence/wide_underscore_pop.csv"}, NINE),
        ("incidence/wide_count_and_rate.csv", {}, NINE),
        ("incidence/wonder_not_applicable.txt", {}, NINE),
        ("incidence/hash_footer.txt", {}, NINE),
        (
            "Age Groups\tAge Groups Code\tDeaths\tPopulation\n40-44 years\t40-44\tSuppressed\t100\n45-49 years\t45-49\t12\t200\n",
            {},
            {"cases": 13, "cases_max": 9},
        ),
        (gzip.compress(AGES.replace(",5,", ",^,").encode(), mtime=0), {}, {"cases": 16, "cases_max": 15}),
        (
            "Age,Male cases,Female cases,Male pop,Female pop\n40-44,1,2,10,20\n45-49,3,4,30,40\n",
            {},
            {"rows": 4, "cases": 10},
        ),
        (
            "age,measure,value\n40-44,cases,5\n40-44,population,100\n45-49,cases,7\n45-49,population,200\n",
            {},
            {"cases": 12},
        ),
    ],
    "rates with intervals": [
        ("incidence/rate_ci.csv", {}, {"rows": 9, "cases": 3586}),
        ("age,rate per 100000\n40-44,50.0 (40.2-59.8)\n45-49,100.0 (90.2-109.8)\n", {}, {"cases": 500}),
        (
            "age,rate per 100000,lower 95% CI,upper 95% CI\n40-44,50,40.2,59.8\n45-49,100,90.2,109.8\n",
            {},
            {"cases": 500},
        ),
    ],
    "the header": [
        ("radiation/no_header.txt", {"columns": {"dose": "#1", "fraction": "#2"}}, {"rows": 5}),
        ("radiation/r_export_na.csv", {}, {"says": "'doses' as dose"}),
        ("events/times_only_r.csv", {}, {"says": "every time is an event"}),
        ("events/interval_r.csv", {}, {"says": "'left' as time"}),
        (
            "incidence/time_header.csv",
            {"columns": {"age": "years.smok", "cases": "y", "person_years": "Time"}},
            {"says": "'Time' as person_years"},
        ),
        (
            "40-44,5,100\n45-49,7,200\n50-54,9,300\n",
            {"columns": {"age": "#1", "cases": "#2", "person_years": "#3"}},
            THREE,
        ),
        ("Cases by age,cases,of 2001\n" + AGES, {"header": 2}, THREE),
    ],
    "an open class": [
        ("radiation/plus_class.csv", {}, {"cells": 4600, "says": "the least"}),
        ("dose,0,1,2,>=3\n1,90,5,3,2\n2,80,10,6,4\n", {}, {"cells": 200, "aberrations": 51}),
        ("dose,C0,C1,C2plus,dicentrics\n1,90,5,5,17\n2,80,10,10,33\n", {}, {"cells": 200, "aberrations": 50}),
        ("radiation/dnx.csv", {}, {"says": "'X' as aberrations"}),
    ],
    "replicates": [
        ("radiation/replicate_columns.csv", {}, {"rows": 24}),
        ("radiation/colonies_unnamed_reps.csv", {}, {"rows": 12}),
        ("radiation/colony_reps.csv", {}, {"rows": 12}),
        ("radiation/prism_sf_reps.csv", {}, {"rows": 9}),
        ("radiation/prism_groups.csv", {}, {"rows": 18}),
        ("dose,cells,Dish A,Dish B,mean\n0,100,50,52,51\n2,200,40,,40\n", {}, {"rows": 3, "colonies": 142}),
        ("dose,SF_rep1,SF_rep2\n2,0.5,0.6\n4,0.2,0.1\n", {}, {"rows": 4, "fraction": 1.4}),
    ],
    "errors and schedules": [
        ("dose,survival (%),SD\n2,50,4\n4,20,2\n", {}, {"sd": 0.06}),
        ("dose,SF\n2,0.5 ± 0.04\n4,0.2 ± 0.02\n", {}, {"sd": 0.06}),
        ("radiation/rate_no_unit.csv", {}, {"says": "Warning.*Gy/h"}),
        ("dose,DR,SF\n2,1,0.5\n4,1,0.2\n", {}, {"says": "Warning.*Gy/h"}),
        ("dose,Dose rate (cGy/min),SF\n2,100,0.5\n4,100,0.2\n", {}, {"dose_rate": 120}),
        ("radiation/split_no_fractions.csv", {"fractions": 2}, {"says": "as gap"}),
        ("radiation/tcd50.csv", {}, {"says": "single one"}),
    ],
    "weights": [
        ("time,status,Weight (kg)\n1,1,70\n2,0,64\n", {}, {"Weight (kg)": 134}),
        ("time,status,weight\n1,1,70\n2,0,64\n", {}, {"says": "--column weight=none"}),
        ("time,status,freq\n1,1,3\n2,0,20\n", {}, {"weight": 23}),
        ("time,status,wt\n1,1,3\n2,0,20\n", {}, {"says": "Warning.*weight=wt"}),
    ],
    "event codes": [
        ("AVAL,CNSR\n5,0\n6,1\n7,2\n", {}, {"event": 1}),
        ("time,is_censored\n5,yes\n6,no\n7,no\n", {}, {"event": 2}),
        ("events/status_0_1_2.csv", {"event": "1,2"}, {"says": "'1' and '2' is an event"}),
        ("events/status_F_S.csv", {}, {"says": "'f' is an event"}),
        ("OS_MONTHS,OS_STATUS\n5,1:DECEASED\n6,0:LIVING\n7,0:LIVING\n", {}, {"event": 1}),
        ("weeks\n6\n6+\n7\n", {}, {"event": 2}),
    ],
    "clocks": [
        ("id,t0,t,dead\n1,2,5,1\n2,3,9,0\n", {}, {"entry": 5, "time": 14}),
        ("events/dates_as_times.csv", {}, {"time": 424 + 758 + 253}),
        ("dob,entry date,exit date,dead\n1950-01-01,2010-01-01,2014-01-01,1\n", {}, {"entry": 60, "time": 64}),
        ("installed date,removal date,failed\n13/01/2020,23/01/2020,1\n", {"columns": {"entry": "#1"}}, {"time": 10}),
        ("events/mixed_clocks.csv", {"columns": {"duration": "#2"}}, {"says": "Took the exit"}),
    ],
    "the last rows": [
        ("events/log_names_with_spaces.csv", {}, {"rows": 6}),
        ("events/log_open_repair_last.csv", {}, {"rows": 4}),
        ("events/log_empty_column.csv", {}, {"rows": 4}),
        ("events/log_two_word_units.csv", {}, {"rows": 6}),
        (LOG + "the big old boiler,8,,\n", {}, {"rows": 4}),
        (LOG + "Source: our own records\n", {}, {"rows": 3, "says": "below the table"}),
        ("events/log_unit_case.csv", {}, {"says": "differ only in case"}),
        (LOG + "PUMP,8,9,\n", {}, {"says": "differ only in case"}),
    ],
}


@pytest.mark.parametrize(
    "source, options, wanted", [pytest.param(*each, id=kind) for kind, some in READ.items() for each in some]
)
def test_is_read(read, source, options, wanted):
    table = read(source, **options)
    assert re.search(wanted.get("says", ""), " ".join(table.notices)) and len(table) == wanted.get("rows", len(table))
    sums = {name: value for name, value in wanted.items() if name not in ("says", "rows")}
    assert table.frame[list(sums)].sum().to_dict() == pytest.approx(sums, rel=1e-3)


@pytest.mark.parametrize(
    "source, message",
    [
        ("radiation/split_no_fractions.csv", "--fractions 2"),
        ("dose,split time (h),SF\n4,1,0.3\n4,2,0.4\n", "--fractions 2"),
        ("events/mixed_clocks.csv", "in years and .* in days"),
        ("entry (months),time (days),status\n1,400,1\n", "in months and .* in days"),
        ("events/status_0_1_2.csv", "--event 1,2"),
        ("time,censor\n1,0\n2,1\n", "--event 1"),
        ("incidence/ci5_index.csv", "--age-codes ci5"),
        ("incidence/time_header.csv", "'years.smok', 'cigarettes'"),
        ("radiation/no_header.txt", "--column dose=#1"),
        (AGES.replace(",5,", ",5.4,"), '"rate=cases"'),
        ('<?xml version="1.0"?>\n<GraphPadPrismFile>\n', "Export its data table"),
    ],
)
def test_is_refused_with_a_way_through(read, source, message):
    with pytest.raises(infer.InputError, match=message):
        read(source)


def test_every_matrix_is_the_long_table(read):
    wanted = read("incidence/matrix_long.csv").frame.to_numpy()
    for table in (read("incidence/matrix_cases.csv", "incidence/matrix_pop.csv"), read("incidence/apc_pairs.csv")):
        assert sorted(map(tuple, table.frame.to_numpy())) == sorted(map(tuple, wanted))


@pytest.mark.parametrize(
    "source, reading, model, options, wanted",
    [
        ("incidence/ci5_ends_at_75.csv", {"ages": "30+"}, lk.ArmitageDoll(), {}, {"stages": 6.01}),
        (
            "radiation/replicate_columns.csv",
            {},
            lk.LinearQuadratic(),
            {"noise": "poisson"},
            {"alpha": 0.2564, "beta": 0.03321},
        ),
        (
            "radiation/rate_no_unit.csv",
            {"units": {"dose_rate": "Gy/min"}},
            lk.LinearQuadratic(),
            {},
            {"repair_half_time": 0.996},
        ),
        ("events/body_weight.csv", {}, lk.Weibull(), {}, {"shape": 1.328, "scale": 373.6}),
        ("events/censored_flag.csv", {}, lk.Weibull(), {}, {"shape": 1.328}),
        ("events/censored_flag.csv", {"columns": {"event": "censored"}}, lk.Weibull(), {}, {"shape": 1.328}),
        ("events/status_1_2.csv", {}, lk.Weibull(), {}, {"shape": 1.328}),
        ("events/grouped_quantity.csv", {}, lk.Weibull(), {}, {"shape": 1.770, "scale": 278.7}),
        ("events/tstart_tstop.csv", {}, lk.Weibull(), {}, {"shape": 2.049, "scale": 367.8}),
        ("events/times_only.csv", {}, lk.Weibull(), {}, {"shape": 1.1765, "scale": 147.86}),
    ],
)
def test_gives_the_known_estimates(read, source, reading, model, options, wanted):
    found = fit(model, read(source, **reading), method="mle", **options).summary().estimate
    assert found[list(wanted)].to_dict() == pytest.approx(wanted, rel=2e-3)


def test_a_standard_error_weights_the_rows(read):
    assert 0.03 < fit(lk.LinearQuadratic(), read("radiation/sem.csv"), method="mle").summary().sd["alpha"] < 0.07


def test_notices_travel_with_the_result(cli, tmp_path):
    data, how = case("events/body_weight.csv"), ["--model", "weibull", "--method", "mle", "--json"]
    found = json.loads(cli("fit", data, *how, "--out", tmp_path / "a.nc")[1])
    loaded = infer.load(tmp_path / "a.nc")
    for text in (found["notices"], found["warnings"], loaded.warnings, [loaded.report()]):
        assert "like a body weight" in " ".join(text)
    assert "'status': read as event" in cli("read", data)[2]


@pytest.mark.parametrize("header", ["line", "Cell line, passage 3"])
def test_a_batch_takes_any_header(cli, tmp_path, header):
    pd.read_csv(case("radiation/by_line.csv")).rename(columns={"line": header}).to_csv(tmp_path / "a.csv", index=False)
    how = ["--model", "linear-quadratic", "--method", "mle", "--workers", 1, "--json"]
    assert len(json.loads(cli("batch", tmp_path / "a.csv", "--by", header, "--out", tmp_path / "out", *how)[1])) == 2


@pytest.mark.parametrize(
    "encoding, labels",
    [
        ("gbk", ["北京市", "上海市"]),
        ("shift_jis", ["東京都", "おきなわ"]),
        ("cp1251", ["Москва", "Казань"]),
        ("cp1252", ["Köln", "Orléans"]),
    ],
)
def test_labels_in_a_code_page(read, encoding, labels):
    text = "place,age,cases,population\n" + "".join(f"{place},40-44,5,100\n" for place in labels)
    assert read(text.encode(encoding))["place"].tolist() == labels


def test_constructors_understand_or_refuse():
    import polars

    t, seen = [1.0, 2.0, 3.0], [1, 0, 1]
    for table in (
        infer.EventTimes(t, events=seen),
        infer.EventTimes(t, censored=[False, True, False]),
        infer.EventTimes(pd.DataFrame({"time": t, "status": seen})),
        infer.EventTimes(pd.to_timedelta(t, "D"), np.array(seen, "uint8")),
        infer.EventTimes(lower_bound=t, upper_bound=[1, np.nan, 3]),
        infer.EventTimes(polars.DataFrame({"time": t, "event": [True, False, True]})),
        infer.read(polars.DataFrame({"time": t, "dead": seen})),
    ):
        assert (table["time"].tolist(), table["event"].tolist()) == (t, seen)
    assert "dose" in infer.EventTimes(t, dose=t)
    with pytest.raises(infer.InputError, match="holds dates"):
        infer.EventTimes(pd.to_datetime(["2020-01-01"]))
    with pytest.raises(infer.InputError, match="Did you mean entry"):
        infer.EventTimes(t, entery=t)


def test_covariates_mean_what_they_do_in_pandas(tmp_path):
    rng = np.random.default_rng(0)
    grade = pd.Categorical(["high", "low"] * 20, ["low", "unused", "high"], ordered=True)
    data = infer.EventTimes(rng.weibull(2, 40), grade=grade, n=np.arange(40, dtype="uint8"), x=rng.random(40) < 0.5)
    result = fit(lk.Weibull(), data, method="mle", vary={"scale": "grade + n + x"})
    assert [name[13:-1] for name in result.summary().index[2:]] == ["grade=high", "n", "x=True"]
    result.save(tmp_path / "a.nc")
    assert infer.load(tmp_path / "a.nc").predict(1.0, x=True).equals(result.predict(1.0, x=True))
