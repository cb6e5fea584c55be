"""Seven Moolgavkar stages in plain PyMC, with multihit's default priors. Usage: moolgavkar_pymc.py TABLE.csv"""

import math
import sys

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

STAGES = 7


def prior_mean(table):
    return math.log(0.05 * math.factorial(STAGES)) / STAGES - math.log(table.age_to.max())


def by_expm(rates, ages):
    stage = np.arange(STAGES)
    generator = pt.zeros((STAGES + 1, STAGES + 1))[stage, stage].set(-rates)[stage, stage + 1].set(rates)
    return -pt.log1p(-pt.linalg.expm(generator[None] * ages[:, None, None])[:, 0, -1])


def by_textbook_sum(rates, ages):
    ratios = rates[None, :] / (rates[None, :] - rates[:, None] + pt.diag(rates))
    return -pt.log(pt.exp(-ages[:, None] * rates) @ ratios.prod(axis=1))


def build(table, cumulative_hazard, free_height=False):
    """The rates' independent log-normal priors are written as their mean, which sets the curve's height, and the rest.

    With `free_height` the height has a parameter of its own. That is another model, whose posterior is easier.
    """
    edges = np.append(table.age_from, table.age_to.iloc[-1]).astype(float)
    with pm.Model() as model:
        mean = pm.Normal("mean", prior_mean(table), 2 / math.sqrt(STAGES))
        rest = pm.ZeroSumNormal("rest", 2, shape=STAGES, initval=np.linspace(-1, 1, STAGES))
        rates = pm.Deterministic("rates", pt.exp(mean + rest))
        dispersion = pm.LogNormal("dispersion", math.log(0.1), 1.5)
        expected = pt.diff(cumulative_hazard(rates, edges)) / np.diff(edges) * table.person_years.to_numpy()
        if free_height:
            expected *= pt.exp(pm.Normal("height", math.log(table.cases.sum()), 3)) / expected.sum()
        pm.NegativeBinomial("cases", mu=expected, alpha=dispersion**-2, observed=table.cases)
    return model


if __name__ == "__main__":
    trace = pm.sample(model=build(pd.read_csv(sys.argv[1]), by_expm), chains=4, nuts_sampler="nutpie", random_seed=0)
    print(pm.stats.summary(trace))
