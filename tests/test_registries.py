"""The simulators of the calibration studies give the hazards and tables that they claim."""

import runpy
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import integrate
from support import ROOT

import infer

registries = SimpleNamespace(**runpy.run_path(str(ROOT / "scripts/registries.py")))
AGE = registries.AGE
ADULT = AGE > 20


def two_stage_hazard(cells, age):
    """Return the closed form of the two-stage hazard for each normal cell."""
    net = cells.division - cells.death - cells.transformation
    root = np.sqrt(net**2 + 4 * cells.division * cells.transformation)
    p = -(net + root) / 2
    q = -cells.division * cells.transformation / p  # This avoids the cancellation in (root - net) / 2.
    shape = (np.exp(-q * age) - np.exp(-p * age)) / (q * np.exp(-p * age) - p * np.exp(-q * age))
    return cells.mutation / cells.division * p * q * shape


@pytest.mark.parametrize("seed", range(5))
def test_two_stages_match_the_closed_form(seed):
    cells = registries.random_cells(np.random.default_rng(seed))
    np.testing.assert_allclose(registries.clonal_expansion(2, cells), two_stage_hazard(cells, AGE), rtol=1e-6)


@pytest.mark.parametrize("stages", [3, 4, 5])
@pytest.mark.parametrize("mutation", [1e-6, 0.1])
def test_a_cell_with_one_mutation_is_a_normal_cell_with_one_stage_fewer(stages, mutation):
    cells = registries.Cells(mutation, division=2, death=1.85, transformation=1e-5)
    shorter = registries.clonal_expansion(stages - 1, cells)
    chance = -np.expm1(-integrate.cumulative_simpson(np.append(0, shorter), x=np.append(0, AGE)))
    np.testing.assert_allclose(registries.clonal_expansion(stages, cells)[ADULT], mutation * chance[ADULT], rtol=1e-5)


@pytest.mark.parametrize("growth, counts", [(True, {2, 3, 4, 5}), (False, {4, 5, 6, 7, 8})])
def test_consecutive_seeds_give_valid_tables_with_every_count(growth, counts):
    seen = set()
    for seed in range(5):
        stages, columns = registries.one_group(seed, growth=growth)
        seen.add(stages)
        infer.Incidence(columns)
        assert 1_800 < columns["cases"].sum() < 202_000
    assert seen == counts


@pytest.mark.parametrize("growth", [False, True])
@pytest.mark.parametrize("absolute_background", [False, True])
@pytest.mark.parametrize("fewer", [0, 1, 2])
def test_two_groups_have_the_stated_difference_and_sizes(fewer, absolute_background, growth):
    stages, columns = registries.two_groups(0, fewer, growth=growth, absolute_background=absolute_background)
    infer.Incidence(columns)
    totals = pd.DataFrame(columns).groupby("group").cases.sum()
    assert stages["a"] - stages["b"] == fewer
    assert totals.to_dict() == pytest.approx({"a": 20_000, "b": 3_000}, rel=0.08)


def test_a_seed_still_gives_the_table_behind_the_published_figures():
    stages, columns = registries.with_one_distortion("frailty, background and drift", 1)
    assert stages == 5
    assert columns["cases"].tolist() == [2515, 3255, 4207, 5412, 6581, 7737, 8879, 9704, 9360, 7992, 5737]
