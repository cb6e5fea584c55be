"""The files people really have."""

import io
from datetime import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import fit, shared

import infer
import likelihoods as lk
from infer.reading.ages import parse_band
from infer.reading.numbers import parse_number

SAMPLES = {
    "incidence": "age,cases,person_years,place\n30-34,1204,1250300.5,Köln\n35-39,2,980000,Köln\n40-44,31,875000.25,Köln\n",
    "events": "time,event,entry\n1250.5,1,0\n3.25,0,1.5\n7,1,2\n",
    "colonies": "dose,cells,colonies\n0,1500,120\n2.5,20000,0\n4,30000,31\n",
    "fractions": "dose,fraction\n1.5,0.61\n3,0.25\n6,0.012\n",
    "aberrations": "dose,cells,aberrations,dose_rate\n0.5,5000,12,0.25\n2,1200,340,1\n4,300,301,1\n",
    "control": "dose,fractions,controlled,tumours\n52.5,20,1100,2400\n60,30,12,20\n66,33,9,10\n",
}


def grouped(frame, mark):
    """Numbers as text with thousands marks, and the other mark for decimals."""
    swap = str.maketrans({",": mark, ".": "," if mark != "," else "."})
    return frame.map(lambda cell: cell if isinstance(cell, str) else f"{cell:,.10g}".translate(swap))


def as_workbook(frame):
    with pd.ExcelWriter(buffer := io.BytesIO()) as book:
        pd.DataFrame({"About": ["Our study"]}).to_excel(book, sheet_name="Notes", index=False)
        frame.to_excel(book, sheet_name="Data", index=False, startrow=2, startcol=1)
    return buffer.getvalue()


WAYS = {
    "tsv": lambda f: f.to_csv(sep="\t", index=False).encode(),
    "pipes": lambda f: f.to_csv(sep="|", index=False).encode(),
    "aligned text": lambda f: f.to_string(index=False).encode(),
    "utf-16": lambda f: f.to_csv(sep="\t", index=False, lineterminator="\r\n").encode("utf-16"),
    "utf-16 unmarked": lambda f: f.to_csv(index=False).encode("utf-16-le"),
    "windows": lambda f: f.to_csv(index=False, lineterminator="\r\n").encode("cp1252"),
    "decimal commas": lambda f: f.to_csv(sep=";", decimal=",", index=False).encode("utf-8-sig"),
    "thousands commas": lambda f: grouped(f, ",").to_csv(index=False).encode(),
    "thousands points": lambda f: grouped(f, ".").to_csv(sep=";", index=False).encode(),
    "thousands spaces": lambda f: grouped(f, "\u202f").to_csv(sep=";", index=False).encode(),
    "title and footer": lambda f: (
        f"Table 1: our data, by row\n\n{f.to_csv(index=False)},,\n\nSource: us, and others\n".encode()
    ),
    "shouting": lambda f: (
        f.rename(columns=lambda name: name if name == "place" else name.upper().replace("_", " "))
        .to_csv(index=False)
        .encode()
    ),
    "xlsx": as_workbook,
}


@pytest.fixture
def write(tmp_path):
    def written(content, name="data.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return written


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("kind", SAMPLES)
def test_every_way_of_saving_reads_the_same(kind, way, write, cli):
    wanted = cli("read", write(SAMPLES[kind]))
    assert wanted[0] == 0
    assert cli("read", write(WAYS[way](pd.read_csv(io.StringIO(SAMPLES[kind])))))[:2] == wanted[:2]


@pytest.mark.parametrize(
    "labels, band",
    [
        (["85+", "85 and over", "≥85", "85+ years", "18=85+ years"], (85, np.inf)),
        (["<1", "< 1 year", "under 1"], (0, 1)),
        (["00–04", "0-4", "Ages 0 to 4", "[0, 5)"], (0, 5)),
        (["5 to 9", "05-Sep", "9-May", "May-09", "2024-05-09 00:00:00", "05.09.2024", "5. Sep"], (5, 10)),
        (["Oct-14", "14-Oct", "2014-10-01", "10/14/2023", "Okt 14"], (10, 15)),
        (["old", "15-Mar", "", "5-9-"], None),
    ],
)
def test_age_labels(labels, band):
    assert [parse_band(label) for label in labels] == [band] * len(labels)


@given(st.text(max_size=20) | st.text("0123456789-+<>=.,eE _/Septoyrs٣²", max_size=12))
def test_parsers_never_raise(text):
    band = parse_band(text)
    assert band is None or band[0] >= 0
    assert all(value is None or isinstance(value, float) for value in (parse_number(text, mark) for mark in ".,"))


@given(st.integers(0, 10**12), st.integers(0, 99))
def test_numbers_round_trip(whole, cents):
    text = f"{whole:,}.{cents:02}"
    assert (
        parse_number(text)
        == parse_number(text.translate(str.maketrans(",.", ".,")), ",")
        == float(f"{whole}.{cents:02}")
    )


@given(st.text('agecs,;\t\n"0123-+. ', max_size=60))
def test_any_text_gives_a_table_or_a_message(tmp_path_factory, text):
    (path := tmp_path_factory.getbasetemp() / "any.csv").write_text("age,cases,population\n" + text)
    try:
        assert len(infer.read(path))
    except infer.InputError as error:
        assert "any.csv" in str(error)


LONG = [[30, 35, 2, 1000], [35, 40, 6, 2000], [40, 45, 20, 4000]]


@pytest.mark.parametrize(
    "text",
    [
        "age,cases,pop\n30,2,1000\n35,6,2000\n40,20,4000",
        "measure,30-34,35-39,40-44,Total\ncases,2,6,20,28\npopulation,1000,2000,4000,7000",
        'age,"rate per 100,000",population\n30-34,200,1000\n35-39,300,2000\n40-44,500,4000',
        "age,count,rate (per 1000)\n30-34,2,2\n35-39,6,3\n40-44,20,5",
        "age,cases,population (thousands)\n30-34,2,1\n35-39,6,2\n40-44,20,4",
        "type,sex,age,cases,pop\nActual,F,30-34,2,1000\nActual,M,35-39,6,2000\nActual,M,40-44,20,4000\n"
        "Actual,M,Unknown,1,0\nActual,M,All ages,27,6000\n"
        "Actual,Both sexes,40-44,29,7000\nProjections,M,45-49,30,4000",
    ],
)
def test_other_shapes_of_incidence(text, write):
    np.testing.assert_allclose(infer.read(write(text)).frame.iloc[:, :4], LONG)


def test_cases_and_population_in_two_files(write):
    cases = write("Sex,30-34,35-39,40-44\nF,2,6,20\nM,1,1,1")
    people = write("age,sex,population\n40-44,f,4000\n30-34,f,1000\n35-39,f,2000\n30-34,m,7", "people.csv")
    np.testing.assert_allclose(infer.read(cases, population=people, where={"sex": "F"}).frame.iloc[:, :4], LONG)
    with pytest.raises(infer.InputError, match=r"line 3 \(35-39\): people.csv has no population"):
        infer.read(cases, population=people)


def test_seerstat_with_its_dictionary(write):
    dictionary = write(
        "[Export Options]\nVariable names included=false\n[Variables]\nVar1Name=Age recode with <1 year olds\nVar2Name=Count\n"
        'Var3Name=Population\n[Format=Age recode with <1 year olds]\n0=30-34 years\n1="  35-39 years"\n2=40-44 years\n3=Unknown\n',
        "export.dic",
    )
    for path in (write("0\t2\t1000\n1\t6\t2000\n2\t20\t4000\n3\t0\t0\n", "export.txt"), dictionary):
        np.testing.assert_allclose(infer.read(path).frame, LONG)


def test_a_workbook_with_dates_for_bands_and_two_tables(write):
    frame = pd.DataFrame({"Age": ["0-4", datetime(2025, 9, 5), datetime(2014, 10, 1)], "Cases": 1, "Population": 10})
    with pd.ExcelWriter(path := write(b"", "book.xlsx")) as book:
        frame.to_excel(book, sheet_name="Men", index=False)
        frame.to_excel(book, sheet_name="Women", index=False)
    assert list(infer.read(path, sheet="Women")["age_to"]) == [5, 10, 15]
    with pytest.raises(infer.InputError, match="--sheet"):
        infer.read(path)


def test_too_many_to_count_is_censored(write):
    table = infer.read(write("Cells seeded,0 Gy,200 cGy\n100,50,\n400,210,95\n2000,TNTC,>300"))
    assert table.frame.fillna(0).values.tolist() == [
        [0, 100, 50, 0],
        [0, 400, 210, 0],
        [2, 400, 95, 0],
        [0, 2000, 210, np.inf],
        [2, 2000, 301, np.inf],
    ]
    assert fit(lk.LinearQuadratic(beta=0), table, method="mle", noise="poisson").summary().estimate[
        "plating"
    ] == pytest.approx(0.52, abs=0.01)


@pytest.mark.parametrize(
    "text, message",
    [
        ("age;cases;population\n30-34;2;1.250\n35-39;3;1.300", "--decimal"),
        ("age,cases,count of x,pop,population\n30-34,2,2,10,20", '--column "person_years='),
        ("age,cases,population\n" + "".join(f"{n},1,10\n" for n in range(1, 19)), "like codes"),
        ("age,cases,population\n30,1,10\n35,1,10\n45,1,10", "unevenly spaced"),
        ("age,cases,rate\n30-34,1,10", "--unit rate="),
        ("age,cases\n30-34,1", "--population"),
        ("age,year,cases,pop\n30-34,2001,1,10\n30-34,2001-2002,2,20", "may repeat"),
        ("dose,cells,colonies,aberrations\n1,10,1,1", "--kind"),
        (b"PK\x03\x04broken", "not an .xlsx"),
        (b"\xd0\xcf\x11\xe0" + bytes(range(256)), "not a text file"),
    ],
)
def test_doubt_names_the_option_that_settles_it(text, message, write):
    with pytest.raises(infer.InputError, match=message):
        infer.read(write(text))


def test_limits_refuse_quickly(write, monkeypatch):
    with (path := write(b"")).open("wb") as file:
        file.truncate(2**30)
    with pytest.raises(infer.InputError, match="limit of 200 MB"):
        infer.read(path)
    with pytest.raises(infer.InputError, match="2,000,000 rows"):
        infer.read(write("time,event\n" + "1,1\n" * 2_002_000))
    with pytest.raises(infer.InputError, match="1,024"):
        lk.InOrder(*[lk.Moolgavkar([1.0] * 100)] * 11).logsf(1)
    with pytest.raises(infer.InputError, match="at most 12 deep"):
        life = lk.Exponential()
        for _ in range(13):
            life = lk.AnyOf(life)


def real(name, **options):
    return infer.read(shared(f"data/{name}"), **options)


def raw(name, **options):
    return pd.read_csv(shared(f"data/{name}"), **options)


def test_real_registry_files_keep_their_totals():
    for name in ("wonder_colorectal.csv", "wonder_myeloma_rows_dropped.csv"):
        table, source = real(f"incidence/{name}", open_end=100).frame, raw(f"incidence/{name}")
        assert (
            table.cases[table.get("cases_max", table.cases * np.nan).isna()].sum()
            == pd.to_numeric(source.Count, errors="coerce").sum()
        )
        assert table.person_years.sum() == source.Population.sum()
    for name in ("seer_cml_single_year.csv", "seerstat_breast_edited.csv"):
        table, source = real(f"incidence/{name}", open_end=100), raw(f"incidence/{name}")
        assert (table["cases"].sum(), table["person_years"].sum()) == (source.Count.sum(), source.Population.sum())
        assert table["age_from"][-1] == 85
    table, source = (
        real("incidence/british_doctors.csv", columns={"age": "yrs_smk"}),
        raw("incidence/british_doctors.csv"),
    )
    assert table["cases"].sum() == source.deaths.sum()


def test_real_ci5():
    source = raw("incidence/ci5_cali.csv", names=["sex", "site", "age", "cases", "years"]).query(
        "sex == 2 and site == 1 and age < 18"
    )
    table = real("incidence/ci5_cali.csv", where={"sex": 2, "site": 1})
    assert (
        table.frame[["age_from", "cases", "person_years"]].values.tolist()
        == np.c_[5 * source.age - 5, source.cases, source.years].tolist()
    )
    with pytest.raises(infer.InputError, match="count cases twice"):
        fit(lk.ArmitageDoll(), real("incidence/ci5_cali.csv"))


def test_real_aihw():
    source = raw("incidence/aihw_melanoma.csv", encoding="utf-8-sig").query(
        "`Data type` == 'Actual' and Sex != 'Persons'"
    )
    ages = source["Age group (years)"]
    table = real("incidence/aihw_melanoma.csv", open_end=105)
    assert set(table["Sex"]) == {"Males", "Females"} and table["period"].max() == 2019
    assert table["cases"].sum() == source.Count[ages != "All ages combined"].sum()
    assert table.frame.query("period == 2019 and age_from >= 15").person_years.sum() == pytest.approx(20.6e6, rel=0.02)


def test_real_seer_explorer():
    everyone = {"Race/Ethnicity": "All Races (includes Hispanic)"}
    both, apart = (
        real("incidence/seer_explorer_rates_only.csv", where=everyone | extra) for extra in ({"Sex": "Both Sexes"}, {})
    )
    assert both["cases"][0] == 1317 and both["cases"].sum() == apart["cases"].sum() and len(apart) == 2 * len(both)
    with pytest.raises(infer.InputError, match="count cases twice"):
        fit(lk.ArmitageDoll(), real("incidence/seer_explorer_rates_only.csv"))


@pytest.mark.parametrize(
    "name, reason", [("seerstat_example.dic", "dictionary .* holds no data"), ("ci5_sites.txt", "site names")]
)
def test_real_files_without_data(name, reason):
    with pytest.raises(infer.InputError, match=reason):
        real(f"incidence/{name}")


def test_real_radiation_files_keep_their_totals():
    source, table = raw("radiation/colonies_wide.csv").iloc[:, 2:], real("radiation/colonies_wide.csv")
    assert (len(table), list(table.frame.groupby("dose").colonies.sum())) == (source.count().sum(), list(source.sum()))
    assert (
        real("radiation/colonies_cfassay.txt")["colonies"].sum()
        == raw("radiation/colonies_cfassay.txt", sep="\t").ncolonies.sum()
    )
    assert (
        real("radiation/lymphocyte_dose_rate.csv")["aberrations"].sum()
        == raw("radiation/lymphocyte_dose_rate.csv").ca.sum()
    )
    assert (
        real("radiation/lymphocyte_dicentrics.csv")["cells"].sum()
        == raw("radiation/lymphocyte_dicentrics.csv").iloc[:, 1:].sum().sum()
    )
    assert real("radiation/larynx_control.csv")["controlled"].sum() == raw("radiation/larynx_control.csv").control.sum()


@pytest.mark.parametrize(
    "rows, times",
    [
        ("id,time,status\n1,5,0\n2,7,1e+00\n3,2,0\nTotal,14,1", [5, 7, 2]),
        ("id,start,stop,event\n1,2020-01-01,2020-01-04,1\n2,2020-01-01,2020-01-03,0\nTotal,,,1", [3, 2]),
        ("firm,time,status\nShell,5,0\nEni,7,1\nTotal,3,1", [5, 7, 3]),
    ],
)
def test_a_total_under_event_times_is_left_out_but_not_a_namesake(rows, times, tmp_path):
    (tmp_path / "events.csv").write_text(rows)
    assert infer.read(tmp_path / "events.csv")["time"].tolist() == times


def test_dates_that_a_spreadsheet_left_as_numbers_get_a_warning():
    assert "dates" in infer.read({"start": [43835, 43866], "stop": [44259, 44624], "event": [1, 0]}).warnings[0]
    assert not infer.read({"start": [20, 35], "stop": [50, 61], "event": [1, 0]}).warnings
