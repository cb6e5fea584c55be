"""Reading incidence tables that have rates and no counts."""

import pytest

import infer
from infer.tables.incidence import RATE, has_only_rates


@pytest.fixture
def read(tmp_path):
    def read_text(text, **options):
        path = tmp_path / "rates.csv"
        path.write_text(text, encoding="utf-8")
        return infer.read(path, **options)

    return read_text


@pytest.mark.parametrize(
    ("header", "per"),
    [
        ("incidence per 100000", 1e5),
        ("Incidence rate per 100,000 person-years", 1e5),
        ("Incidence (per 100 000)", 1e5),
        ("Incidence/100,000", 1e5),
        ("Age-specific incidence per 100k", 1e5),
        ("rate per 10^5", 1e5),
        ("rate per 10⁵ PY", 1e5),
        ("Cases (per 100,000)", 1e5),
        ("cases per 10,000 women", 1e4),
        ("Deaths per million", 1e6),
        ("Death rate per 1 million", 1e6),
        ("mortality per 1,000", 1e3),
        ("rate_per_thousand", 1e3),
    ],
)
def test_the_unit_comes_from_the_header(read, header, per):
    table = read(f'age,"{header}"\n40-44,1.5\n45-49,2.5\n')
    assert table.kind == "incidence" and has_only_rates(table)
    assert list(table.frame) == ["age_from", "age_to", RATE]
    assert table[RATE] == pytest.approx([1.5e5 / per, 2.5e5 / per])


@pytest.mark.parametrize(
    ("header", "ages", "options", "starts", "is_guess"),
    [
        ("age", (42.5, 47.5, 52.5), {}, [40, 45, 50], False),
        ("age", (42, 47, 52), {}, [39.5, 44.5, 49.5], False),
        ("Mid-age", (40, 50, 60), {}, [35, 45, 55], False),
        ("age (midpoint)", (40, 50, 70), {}, [35, 45, 60], False),
        ("age", (40, 50, 60), {"age_codes": "middles"}, [35, 45, 55], False),
        ("age", (40, 50, 60), {"age_codes": "years"}, [40, 50, 60], False),
        ("age", (40, 50, 60), {}, [40, 50, 60], True),
    ],
)
def test_lone_ages_are_middles_or_starts(read, header, ages, options, starts, is_guess):
    table = read(f"{header},rate per 1000\n" + "".join(f"{age},1.5\n" for age in ages), **options)
    assert table["age_from"].tolist() == starts
    assert bool(table.warnings) == is_guess


@pytest.mark.parametrize(
    ("text", "options", "column"),
    [
        ("age,sex,rate\n40-44,m,1.5\n45-49,m,2\n40-44,f,3\n45-49,f,4\n", {"units": {"rate": 100000}}, "sex"),
        ("age,Male rate per 100000,Female rate per 100000\n40-44,1.5,3\n45-49,2,4\n", {}, "sex"),
        ("age,Men (per 100000),Women (per 100000)\n40-44,1.5,3\n45-49,2,4\n", {}, "sex"),
        ("Rates per 100000\n\nage,1990,1995\n40-44,1.5,3\n45-49,2,4\n", {"columns": {"rate": "cases"}}, "period"),
    ],
)
def test_sexes_and_periods_are_kept_and_can_be_selected_later(read, text, options, column):
    table = read(text, **options)
    assert sorted(table[RATE]) == [1.5, 2, 3, 4]
    selected = infer.read(table, where={column: table[column][0]})
    assert selected[RATE].tolist() == [1.5, 2]
    assert infer.read(table.frame).fingerprint() == table.fingerprint()


@pytest.mark.parametrize("header", ["Cases (per 12 months)", "Cases (Jan/2010)"])
def test_counts_are_not_mistaken_for_rates(read, header):
    assert read(f"age,{header},population\n40-44,3,1000\n45-49,5,1000\n")["cases"].tolist() == [3, 5]


def test_zero_rates_are_left_out_with_a_warning(read):
    table = read("age,rate per 1000\n35-39,0.0\n40-44,1.5\n45-49,2.5\n")
    assert table["age_from"].tolist() == [40, 45]
    assert "1 zero rate makes the curve too high" in table.warnings[0]


@pytest.mark.parametrize(
    ("text", "way_out"),
    [
        ("age,incidence\n40-44,1.5\n45-49,2.5\n", "--unit rate="),
        ("age,rate per 1000\n40-44,0\n45-49,0\n", "Every rate"),
        ("age,rate per 1000\n40-44,-1.5\n45-49,2.5\n", "not their logarithms"),
        ("age,male,female\n40-44,1.5,3\n45-49,2,4\n", '--column "rate=cases"'),
    ],
)
def test_what_cannot_be_read_is_refused_with_the_way_out(read, text, way_out):
    with pytest.raises(infer.InputError, match=way_out):
        read(text)
