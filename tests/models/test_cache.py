"""Compiled code is reused, and never trusted when it is stale or damaged."""

import os
import subprocess
import sys

import pytest
from numba.core import event
from support import fit

import infer
import likelihoods as lk

FILES = {
    "__init__.py": "",
    "helper.py": "from likelihoods.kernels.jit import inner\n@inner\ndef factor():\n    return 2\n",
    "kernel.py": (
        "from likelihoods.kernels.jit import entry\nfrom toy.helper import factor\n"
        "@entry\ndef scaled(x):\n    return factor() * x\n"
    ),
}
SCRIPT = "from toy.kernel import scaled; print(scaled(10), sum(scaled.stats.cache_misses.values()))"


@pytest.fixture
def start(tmp_path):
    """Starts a process that prints a compiled function's value, and how often it had to compile it."""
    (tmp_path / "toy").mkdir()
    for name, text in FILES.items():
        (tmp_path / "toy" / name).write_text(text)

    def started(cache="cache", before=""):
        environment = os.environ | {"MULTIHIT_CACHE": str(tmp_path / cache)}
        command = [sys.executable, "-B", "-c", before + SCRIPT]
        return subprocess.Popen(command, cwd=tmp_path, env=environment, stdout=subprocess.PIPE, text=True)

    return started


def outcome(process):
    return tuple(map(int, process.communicate()[0].split()))


def test_an_entry_is_shared_reused_and_rebuilt(start, tmp_path):
    assert [outcome(process)[0] for process in [start(), start()]] == [20, 20]
    (stored,) = (tmp_path / "cache").iterdir()
    assert outcome(start()) == (20, 0)

    damaged = bytearray(stored.read_bytes())
    damaged[len(damaged) // 2] ^= 1
    stored.write_bytes(damaged)
    assert [outcome(start()), outcome(start())] == [(20, 1), (20, 0)]

    assert outcome(start(before="import llvmlite, numba; llvmlite.__version__ += '+1'; ")) == (20, 1)
    (tmp_path / "toy/helper.py").write_text(FILES["helper.py"].replace("2", "3"))
    assert outcome(start()) == (30, 1)


def test_a_cache_that_cannot_be_written_is_bypassed(start):
    assert outcome(start(cache="toy/helper.py/cache")) == (20, 1)  # unlike permissions, this stops root too


@pytest.mark.parametrize(
    "change",
    [
        "del numba.core.compiler.CompileResult._rebuild",
        "del numba.core.compiler.CompileResult._reduce",
        "numba.core.caching.NullCache.load_overload = lambda self, *arguments: None",
    ],
)
def test_a_numba_whose_cache_has_changed_compiles_without_it(start, change):
    assert [outcome(start(before=f"import numba; {change}; ")) for _ in range(2)] == [(20, 1)] * 2


def test_other_data_and_stage_counts_compile_nothing():
    fit(lk.Moolgavkar(stages=3), "italian-bladder", draws=50)
    with event.install_recorder("numba:compile") as recorder:
        fit(lk.Moolgavkar(stages=5, cells=100), infer.read("danish-lung", ages="50-79"), draws=50)
    assert not recorder.buffer
