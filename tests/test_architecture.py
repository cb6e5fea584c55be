"""What the linters cannot say about imports."""

import re

from support import ROOT


def test_infer_imports_no_private_module_of_likelihoods():
    private = re.compile(r"^\s*(from|import) likelihoods[\w.]*(\._| import _)", re.MULTILINE)
    files = list((ROOT / "infer").rglob("*.py"))
    assert len(files) > 50 and [path.name for path in files if private.search(path.read_text(encoding="utf-8"))] == []
