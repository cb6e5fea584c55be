import json
import shlex
import subprocess
import sys
import zipfile

import pytest
from support import ROOT

FIT = "fit danish-lung --model armitage-doll "


def test_fit_save_and_predict(cli, tmp_path):
    status, out, _ = cli(*FIT.split(), "--json", "--out", tmp_path / "f.nc", "--plot", tmp_path / "f.png")
    result = json.loads(out)
    assert status == 0 and result["diagnostics"] == {"ok": True, "divergences": 0} and "warnings" in result
    assert {"estimate", "sd", "lower", "upper", "ess", "r_hat", "identified"} <= set(result["parameters"]["stages"])
    assert (tmp_path / "f.png").read_bytes()[1:4] == b"PNG"
    status, out, _ = cli("predict", tmp_path / "f.nc", "--ages", "50,60", "--json")
    assert status == 0 and [row["age"] for row in json.loads(out)] == [50, 60]


def test_compare_json(cli):
    status, out, _ = cli(
        *["compare", "danish-lung", "--model", "armitage-doll", "--stages", "3-5", "--where", "period=1993", "--json"]
    )
    ranking = json.loads(out)["ranking"]
    assert status == 0 and sorted(row["stages"] for row in ranking) == [3, 4, 5]
    assert {"model", "elpd", "se", "elpd_diff", "diff_se", "weight", "probability"} <= set(ranking[0])
    assert ranking[0]["elpd"] == max(row["elpd"] for row in ranking)


def test_set_fixes_and_ties_and_prior_frees(cli):
    flags = "--set rates[1]=rates[0] --set rates[2]=0.5 --prior cells=default --set dispersion=0.3 --method mle --json"
    _, out, _ = cli(*f"fit danish-lung --model moolgavkar --stages 4 {flags}".split())
    assert list(json.loads(out)["parameters"])[:3] == ["rates[0]", "rates[3]", "cells"]


def test_failed_diagnostics_exit_3_and_still_write(cli, tmp_path):
    status, out, err = cli(*FIT.split(), "--draws", 20, "--out", tmp_path / "f.nc")
    assert status == 3 and "FAILED" in out and "more draws" in err and (tmp_path / "f.nc").exists()


@pytest.mark.parametrize(
    "command, message",
    [
        (FIT + "--set rat=1", "Unknown parameter 'rat'. Did you mean 'rate'"),
        (FIT + "--set rate=-1", "rate must be a positive number"),
        (FIT + "--set rate=fast", "needs a number or another parameter"),
        (FIT + "--set rate", "NAME=VALUE"),
        (FIT + "--prior 'rate=Banana(mu=1)'", "Unknown prior 'Banana'"),
        (FIT + "--noise student", "Unknown noise"),
        (FIT + "--stages 3-5", "multihit compare"),
        (FIT + "--stages many", "write numbers"),
        (FIT + "--where period=1993 --adjust cohort", "at least two periods"),
        (FIT + "--out no/such/folder.nc", "Cannot write"),
        (FIT + "--seed -1", "seed must be"),
        (FIT + "--stages 3 --set rate=0.01 --noise poisson", "nothing to fit"),
        ("fit danish-lung --model moolgavkar", "give stages"),
        ("fit danish-lung --model weibul-x", "Unknown model"),
        ("fit danish-lungs --model moolgavkar", "Did you mean 'danish-lung'"),
        ("fit danish-lung", "--model"),
        ("compare danish-lung --model armitage-doll", "at least two"),
        ("predict missing.nc", "no file"),
    ],
)
def test_bad_input_exits_2_with_one_message(cli, command, message):
    status, out, err = cli(*shlex.split(command))
    assert (status, out) == (2, "") and message in err.splitlines()[-1]


@pytest.mark.parametrize("command, name", [("models", "moolgavkar"), ("datasets", "italian-bladder")])
def test_listings(cli, command, name):
    assert name in cli(command)[1]
    assert name in [entry["name"] for entry in json.loads(cli(command, "--json")[1])]


def test_text_stays_text_in_csv(cli, tmp_path):
    (tmp_path / "d.csv").write_text("age,cases,population,=note\n30-34,1,10,=1+1\n35-39,2,10,@x\n")
    assert [line.split(",")[-1] for line in cli("read", tmp_path / "d.csv")[1].splitlines()] == [
        "'=note",
        "'=1+1",
        "'@x",
    ]


def test_reading_and_numbers_import_no_sampler():
    script = "import sys, infer.cli, likelihoods as lk; infer.cli.main(['read', 'danish-lung']); lk.ArmitageDoll(3, 1).logsf(1);"
    script += "sys.exit(any(name in sys.modules for name in ('pytensor', 'pymc', 'arviz', 'matplotlib')))"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True).returncode == 0


@pytest.mark.slow
@pytest.mark.parametrize("route", ["wheel", "git"])
def test_installs_and_runs_outside_the_checkout(route, tmp_path):
    uv, source = ROOT / ".tools/bin/uv", f"git+file://{ROOT}"
    if route == "wheel":
        subprocess.run([uv, "build", "--wheel", "--out-dir", tmp_path, ROOT], check=True)
        source = next(tmp_path.glob("*.whl"))
        assert not [name for name in zipfile.ZipFile(source).namelist() if name.startswith("datasets")]
    subprocess.run([uv, "venv", "--python", sys.executable, tmp_path / "env"], check=True)
    python = tmp_path / "env/bin/python"
    subprocess.run(
        [uv, "pip", "install", "--python", python, "--constraint", ROOT / "constraints.txt", source],
        check=True,
    )
    job = (ROOT / "README.md").read_text().partition("```console\nmultihit")[2].partition("\n")[0]
    done = subprocess.run([tmp_path / "env/bin/multihit", *job.split()], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0 and "The data point to" in done.stdout and (tmp_path / "stages.png").exists()
    assert subprocess.run([python, "-c", "import datasets"], cwd=tmp_path, capture_output=True).returncode == 1
