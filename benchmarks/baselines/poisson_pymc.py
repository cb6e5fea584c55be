"""A two-parameter Poisson regression on log age. Usage: poisson_pymc.py TABLE.csv"""

import sys

import numpy as np
import pandas as pd
import pymc as pm

table = pd.read_csv(sys.argv[1])
log_age = np.log((table.age_from + table.age_to).to_numpy() / 130)
with pm.Model():
    log_rate = pm.Normal("level", -7, 3) + pm.Normal("slope", 4, 3) * log_age
    pm.Poisson("cases", pm.math.exp(log_rate) * table.person_years.to_numpy(), observed=table.cases)
    trace = pm.sample(chains=4, nuts_sampler="nutpie", random_seed=0)
print(pm.stats.summary(trace))
