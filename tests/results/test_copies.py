"""Results survive pickle, deepcopy, joblib and a spawned pool."""

import copy
import pickle
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import joblib
import pandas as pd
import pytest
from kinds import DESIGNS, simulated
from support import compare, fit

import infer
import likelihoods as lk


@pytest.mark.parametrize("kind", DESIGNS)
@pytest.mark.parametrize(
    "twin", [copy.deepcopy, lambda each: pickle.loads(pickle.dumps(each))], ids=["deepcopy", "pickle"]
)
def test_a_copy_is_whole(kind, twin):
    result = fit(DESIGNS[kind][1], simulated(kind), draws=50)
    assert result.pymc_model.free_RVs and result.log_evidence()  # so that there is something compiled to lose
    other = twin(result)
    assert repr(other.to_dict()) == repr(result.to_dict()) and other.log_evidence() == result.log_evidence()
    pd.testing.assert_frame_equal(other.predict(), result.predict())


def test_a_tie_between_the_model_and_the_observation_is_kept():
    tie = lk.Prior("LogNormal", mu=-2, sigma=1)
    result = fit(lk.LinearQuadratic(alpha=tie), "survival", scatter=tie, method="mle")
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(result)).predict(), result.predict())


def test_fits_from_joblib_are_compared():
    models = [lk.Moolgavkar(stages=stages) for stages in (2, 3)]
    job = joblib.delayed(infer.fit)
    theirs = joblib.Parallel(2)(job(model, "italian-bladder", draws=200, progress=False) for model in models)
    pd.testing.assert_frame_equal(compare(theirs).ranking, compare(models, "italian-bladder", draws=200).ranking)


@pytest.mark.slow
def test_a_comparison_goes_to_a_spawned_process_and_back():
    first = compare([lk.Gamma(), lk.Weibull()], simulated("event-times"), draws=200)
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        again = pool.submit(infer.compare, first.fits).result()
    pd.testing.assert_frame_equal(*(each.ranking.drop(columns="title") for each in (again, first)))
    pd.testing.assert_frame_equal(copy.deepcopy(again).predict(), first.predict())
