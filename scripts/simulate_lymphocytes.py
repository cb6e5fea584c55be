"""Writes datasets/simulated-lymphocytes.csv: SIMULATED fractions of undamaged cells over time.

The parameters are the fitted values in Ali (2003), Table 4.1, which gives no time unit. The measurements behind them
are not in the thesis. The times and the 5% log-normal noise are our own choices.
"""

from pathlib import Path

import numpy as np
import pandas as pd

import likelihoods as lk

DAMAGE_BY_DOSE = {0.2: (0.21, 0.2), 0.8: (0.35, 0.3), 2.0: (0.57, 0.4)}  # Gy: lam, mu
TIMES = np.repeat([0.5, 1, 2, 3, 4, 6, 8, 10, 12, 15, 20], 2)


def simulate(seed=2003):
    rng, rows = np.random.default_rng(seed), []
    for dose, (lam, mu) in DAMAGE_BY_DOSE.items():
        log_fraction = lk.TwoCompartment(lam, mu, 0.01, 0.009).log_undamaged(TIMES) + rng.normal(0, 0.05, len(TIMES))
        rows.append(
            pd.DataFrame({"dose": dose, "time": TIMES, "fraction": np.exp(log_fraction), "origin": "simulated"})
        )
    return pd.concat(rows).to_csv(index=False, float_format="%.4g", lineterminator="\n")


if __name__ == "__main__":
    (Path(__file__).parent.parent / "datasets/simulated-lymphocytes.csv").write_text(simulate())
