"""Correlated effects on the stages and the level of each registry. Usage: pooled_pymc.py TABLE.csv. Prints the least ESS."""

import sys

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm

table = pd.read_csv(sys.argv[1])
rows, names = pd.factorize(table.registry)
start, end = (np.log(table[name].to_numpy() / 60) for name in ("age_from", "age_to"))
with pm.Model():
    factor, _, _ = pm.LKJCholeskyCov("factor", n=2, eta=1, sd_dist=pm.HalfNormal.dist(1))
    mean = pm.Normal("mean", [1.6, -8], [0.6, 3])
    # Centred, because most registries hold many cases. The non-centred form hardly mixes here.
    effects = pm.MvNormal("effects", mean, chol=factor, shape=(len(names), 2))
    stages, level = pm.math.exp(effects[:, 0])[rows], effects[rows, 1]
    rate = 12 / stages * (pm.math.exp(level + stages * end) - pm.math.exp(level + stages * start))
    pm.Poisson("cases", rate * table.person_years.to_numpy(), observed=table.cases)
    trace = pm.sample(chains=4, nuts_sampler="nutpie", random_seed=0, var_names=["mean", "factor"], progressbar=False)
print(min(float(each.min()) for each in az.ess(trace).data_vars.values()))
