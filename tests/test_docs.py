"""Every example in the docs, the docstrings and the notebooks runs."""

import doctest
import inspect
import re
import runpy
import shlex
import sys

import nbformat
import numpy as np
import pytest
from nbclient import NotebookClient
from support import ROOT

import infer
import likelihoods as lk

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.filterwarnings("ignore::infer.FitWarning")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples(page, tmp_path, monkeypatch, cli):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "example.py").write_text("\n".join(blocks(page, "python")))
    runpy.run_path(str(tmp_path / "example.py"), run_name="__main__")
    for text in blocks(page, "toml"):
        (tmp_path / "model.toml").write_text(text)
        assert infer.read_model(tmp_path / "model.toml")
    for line in (
        "".join(blocks(page, "console")).replace("\\\n", "").splitlines()
    ):  # `sh` blocks need the user's own files
        assert cli(*shlex.split(line, comments=True)[1:])[0] == 0, line


EXPORTS = [each for package in (infer, lk) for name in package.__all__ if callable(each := getattr(package, name))]


@pytest.mark.filterwarnings("ignore::infer.FitWarning")
@pytest.mark.parametrize("export", EXPORTS, ids=lambda export: export.__name__)
def test_docstrings(export, tmp_path, monkeypatch):
    """Each call has an example. It runs, and gives its result if it shows one."""
    monkeypatch.chdir(tmp_path)
    is_made_for_you = inspect.isclass(export) and (
        "infer.results" in export.__module__ or issubclass(export, Exception)
    )
    assert is_made_for_you or ">>>" in export.__doc__
    for test in doctest.DocTestFinder().find(export, globs={"infer": infer, "lk": lk, "np": np}):
        for example in test.examples:
            example.want = example.want or "..."
        assert not doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(test).failed


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem)
def test_notebooks(path, tmp_path, monkeypatch):
    notebook = nbformat.read(path, as_version=4)
    assert all(cell.execution_count for cell in notebook.cells if cell.cell_type == "code"), "commit it with outputs"
    monkeypatch.setenv("DRAWS", "150")
    monkeypatch.setenv("PATH", str(sys.exec_prefix) + "/bin", prepend=":")
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
