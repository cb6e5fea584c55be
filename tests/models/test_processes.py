"""A PyMC model that uses kernels can be sent to a fresh process."""

import subprocess
import sys

import cloudpickle
import pymc as pm
import pytest
from support import PYTHON_MODE

import likelihoods as lk

LOAD = """
import pickle, sys
from pytensor.compile.mode import Mode
model = pickle.load(sys.stdin.buffer)
print(*model.compile_dlogp(mode=Mode("py", None))(model.initial_point()))
"""


def test_a_pymc_model_is_unpickled_in_a_fresh_process():
    with pm.Model() as model:
        life = lk.Moolgavkar([pm.LogNormal("rate"), 0.5])
        pm.Potential("exact", life.logpdf([1.0, 3.0]).sum())
        pm.Potential("repaired", lk.TwoCompartment(0.2, 0.1, life.rates[0], 2).logsf(4.0))
    there = subprocess.run([sys.executable, "-c", LOAD], input=cloudpickle.dumps(model), capture_output=True)
    assert there.returncode == 0, there.stderr.decode()
    assert [float(there.stdout)] == pytest.approx(model.compile_dlogp(mode=PYTHON_MODE)(model.initial_point()))
