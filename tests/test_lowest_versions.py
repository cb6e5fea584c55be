"""The lower bounds in pyproject.toml are true: the package works with every direct dependency at its bound."""

import json
import os
import subprocess
import sys
import tomllib

import pytest
from packaging.requirements import Requirement
from support import ROOT

pytestmark = pytest.mark.slow

UV = ROOT / ".tools/bin/uv"
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
REQUIREMENTS = [Requirement(text) for text in PROJECT["dependencies"]]


def at_its_bound(requirement):
    """A constraint to the series of releases that the lower bound names, such as scipy==1.15.* for scipy>=1.15."""
    [bound] = [clause.version for clause in requirement.specifier if clause.operator == ">="]
    return f"{requirement.name}=={bound}.*"


@pytest.fixture(scope="module")
def python(tmp_path_factory):
    """The interpreter of a new environment that holds the package and its oldest allowed dependencies."""
    environment = tmp_path_factory.mktemp("lowest")
    subprocess.run([UV, "venv", "--python", sys.executable, environment], check=True)
    python = environment / "bin/python"
    # Without constraints, uv passes over a bound in silence when the newest indirect dependency needs a later version.
    bounds = environment / "bounds.txt"
    bounds.write_text("\n".join(map(at_its_bound, REQUIREMENTS)))
    # uv lowers only what it is asked for directly, so it is given the list of dependencies as well as the package.
    wanted = ["--requirement", ROOT / "pyproject.toml", "--constraint", bounds, ROOT]
    subprocess.run([UV, "pip", "install", "--python", python, "--resolution", "lowest-direct", *wanted], check=True)
    return python


@pytest.fixture
def run(python, tmp_path):
    """Run a program of that environment in an empty folder, and return what it prints. It must succeed."""
    # Without PYTHONPATH it cannot import the checkout in place of the installed package.
    variables = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}

    def run(program, *arguments):
        line = [python.with_name(program), *arguments]
        done = subprocess.run(line, cwd=tmp_path, env=variables, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run


@pytest.fixture
def multihit(run):
    """Run `multihit LINE` in that environment."""
    return lambda line: run("multihit", *line.split())


def test_a_posterior_is_sampled_saved_loaded_and_reported(multihit, tmp_path):
    result = json.loads(multihit("fit rats --model weibull --vary scale=rx --out rats.nc --json"))
    assert result["method"] == "nuts"
    assert json.loads(multihit("predict rats.nc --at time=80,100 --json"))
    multihit("report rats.nc --out rats.html")
    assert "</html>" in (tmp_path / "rats.html").read_text(encoding="utf-8")


def test_models_are_compared(multihit, tmp_path):
    multihit("compare italian-bladder --where period=1955 --model armitage-doll --stages 6-7 --plot ranking.png")
    assert (tmp_path / "ranking.png").exists()


def test_groups_are_fitted_by_workers(multihit, tmp_path):
    multihit("batch rats --by rx --model weibull --method mle --workers 2 --out groups")
    assert (tmp_path / "groups/summary.csv").exists()


def test_a_workbook_is_read(run, multihit):
    run("python", "-c", "import infer; infer.read('rats').frame.to_excel('rats.xlsx', index=False)")
    assert len(json.loads(multihit("read rats.xlsx --json"))) == 300
