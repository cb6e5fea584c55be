import numpy as np
import pandas as pd
import pytest
from support import shared

import infer

HEADER = "age_from,age_to,cases,person_years\n"
WONDER = """\ufeff"Notes","Year","Year Code","Age Groups","Age Groups Code",Count,Population,Crude Rate
,"2001","2001","< 1 year","1",0,3000000000,0.0
,"2001 ","2001","1-4 years","1-4",Suppressed,1200,Suppressed
,"2001","2001","5-9 years","5-9",17,1500,1.1
,"2001","2001","85+ years","85+",90,700,9.9
"Total","2001","2001",,,107,4000,1
"---"
"Help: See http://wonder.cdc.gov/ for more."
"""


@pytest.fixture
def read(tmp_path):
    def write_and_read(text, **options):
        (tmp_path / "data.csv").write_text(text, encoding="utf-8")
        return infer.read(tmp_path / "data.csv", **options)

    return write_and_read


def test_wonder_layout(read):
    table = read(WONDER, where={"year": 2001})
    wanted = [[0, 1, 0, 3e9, 2001, np.nan], [1, 5, 1, 1200, 2001, 15], [5, 10, 17, 1500, 2001, np.nan]]
    np.testing.assert_array_equal(table.frame.iloc[:, :6], wanted)
    assert any("line 5" in notice and "open age band" in notice for notice in table.notices)
    assert read(WONDER, open_end=100)["age_to"][-1] == 100


def test_what_read_prints_reads_back(read, cli, tmp_path):
    table = read(WONDER)
    again = read(cli("read", tmp_path / "data.csv")[1])
    np.testing.assert_array_equal(again.frame.iloc[:, :6], table.frame.iloc[:, :6])


@pytest.mark.parametrize(
    "rows, message",
    [
        ("30,35,4,100\n35,40,-1,100", "line 3: cases is negative"),
        ("30,35,4.5,100\n35,40,1,100", "line 2: cases is fractional"),
        ("30,35,4,100\n35,40,,100", "line 3: cases is missing"),
        ("30,35,4,100\n35,40,many,100", "line 3: cases is 'many'"),
        ("30,35,4,0\n35,40,1,100", "line 2: there are 4 cases but no person-years"),
        ("30,35,4,100\n33,40,1,100", "line 3: the age band 33 to 40 overlaps 30 to 35 in line 2"),
        ("30,35,4,100\n30,35,5,100\n35,40,5,100", "line 3: .* overlaps"),
        ("30,35,4,100\n40,35,1,100", "line 3: .* reversed"),
        ("30,34,4,100\n35,39,1,100\n40,44,1,100", "age_to is exclusive"),
        ("30,35,4,100\n35,40,1,1,000", "line 3: 5 cells under 4 headers"),
        ("", "no rows"),
    ],
)
def test_bad_rows_are_named(read, rows, message):
    with pytest.raises(infer.InputError, match=message):
        read(HEADER + rows)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"where": {"period": 1800}}, "none has period = 1800"),
        ({"where": {"perod": 1943}}, "Did you mean 'period'"),
        ({"ages": "0-30"}, "No rows .* selected"),
        ({"ages": "old"}, "Cannot read the ages"),
        ({"columns": {"deaths": "cases"}}, "Unknown column role 'deaths'"),
        ({"age": "40-50"}, "Did you mean 'ages'"),
    ],
)
def test_bad_selections_are_named(options, message):
    with pytest.raises(infer.InputError, match=message):
        infer.load_dataset("danish-lung", **options)


def test_dataframes_keep_their_groups_and_are_left_alone():
    frame = pd.DataFrame(
        {"Age": ["30-34", "35-39"] * 2, "Sex": list("FFMM"), "Deaths": [1, 2, 3, 4], "Population": 1234.567}
    )
    before = frame.copy()
    table = infer.read(frame, where={"sex": "m"})
    assert table.frame.values.tolist() == [[30, 35, 3, 1234.567, "M"], [35, 40, 4, 1234.567, "M"]]
    assert len(infer.read(frame)) == 4 and frame.equals(before)


def test_real_wonder_exports():
    table = infer.read(shared("data/incidence/wonder_myeloma_rows_dropped.csv"))
    assert any("Absent rows are not read as zero" in notice for notice in table.notices)
    with pytest.raises(infer.InputError, match="Export again"):
        infer.read(shared("data/incidence/wonder_prostate_no_age.txt"))
