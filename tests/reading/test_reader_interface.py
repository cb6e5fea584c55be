import subprocess
import sys

import infer
from infer.reading.kinds import KINDS
from infer.reading.reader import OPTIONS, prepare, table_of


def test_every_option_is_declared_and_explained():
    assert all(set(kind.options) <= set(OPTIONS) for kind in KINDS.values())
    assert [name for name in OPTIONS if name not in infer.read.__doc__] == []


def test_a_part_takes_its_decimal_mark_from_the_whole_file(tmp_path):
    (tmp_path / "data.csv").write_text("line;dose;fraction\na;1,250;1\nb;2,5;0,4\n")
    sheet, options = prepare(tmp_path / "data.csv", {})
    table = table_of(sheet.part(sheet.frame[:1], "line a"), options)
    assert table.source == "line a" and list(table["dose"]) == [1.25] and len(sheet.frame) == 2


def test_the_catalogue_needs_no_pandas():
    code = (
        "import sys; from infer.reading.datasets import catalogue; assert catalogue() and 'pandas' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
