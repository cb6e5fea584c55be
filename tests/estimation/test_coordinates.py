"""The sampler's coordinates against the posterior they stand for."""

import numpy as np
import pytest
from support import PYTHON_MODE, differences

import infer
import likelihoods as lk
from infer.estimation.coordinates import Coordinates
from infer.problem.building import build_problem
from infer.problem.pymc_model import pymc_model as as_pymc
from infer.responses.options import Options


@pytest.mark.parametrize(
    "model",
    [
        lk.Moolgavkar(stages=4, cells=10),
        lk.ArmitageDoll(cells=lk.Prior()),
        lk.ClonalExpansion(stages=3),
        lk.ClonalExpansion(division=9),
    ],
    ids=repr,
)
def test_the_density_is_the_pymc_model_in_other_coordinates(model):
    problem = build_problem(model, infer.load_dataset("italian-bladder"), Options({"adjust": "period"}))
    coordinates = Coordinates(problem, bayesian=True)
    density = coordinates.density(
        coordinates.x_of(np.median(coordinates.prior_sample(99, np.random.default_rng(0)), axis=0))
    )
    assert density.anchor is not None
    z = np.random.default_rng(1).uniform(0.1, 0.3, density.size)
    value, gradient, _ = density(z)

    def u_at(z):
        return coordinates.u_of(density(z)[2])

    pymc_model, point = as_pymc(problem), {}
    for variable in pymc_model.free_RVs:
        entries = u_at(z)[[slot.name.variable == variable.name for slot in problem.slots]]
        point[pymc_model.rvs_to_values[variable].name] = entries if variable.ndim else entries[0]
    labellings = 24 if isinstance(model, lk.Moolgavkar) else 1
    wanted = (
        pymc_model.compile_logp(mode=PYTHON_MODE)(point)
        + np.linalg.slogdet(differences(u_at, z, 1e-2))[1]
        + np.log(labellings)
    )
    assert value == pytest.approx(wanted, abs=1e-4)
    np.testing.assert_allclose(gradient, differences(lambda z: density(z)[0], z, 1e-2), rtol=1e-3, atol=1e-2)
