"""How often the interval of `multihit stages` covers the true count, on tables that are distorted in known ways.

The simulator, in registries.py, shares no code with the models: it follows a population's hazard on a fine grid of ages.
Usage: calibrate_stages.py [DISTORTION …]. Prints a Markdown table, and exits with 1 if a check fails.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import pandas as pd
from calibrate import quietly
from registries import CHECKED, FOREIGN, with_one_distortion

import infer
from infer.estimation.settings import Settings
from infer.problem.distortions import Distortions
from infer.responses.options import Options
from infer.tasks.count_stages import fit_whole

TABLES = 60


def outcome(name, seed):
    truth, columns = with_one_distortion(name, seed)
    settings = Settings(seed, chains=2, draws=500, target_accept=0.95, progress=False)
    fit = fit_whole(Distortions(infer.Incidence(columns), Options()), settings)
    row = fit.summary().loc["stages"]
    return {
        "covers": row.lower < truth < row.upper,
        "width": row.upper - row.lower,
        "error": row.estimate - truth,
        "misfit": fit.to_dict()["misfit"],
    }


def main(names):
    passed = True
    print("| Distortion | 95% interval covers | Median width | Median error | Said to misfit |\n" + "|---" * 5 + "|")
    with ProcessPoolExecutor(mp_context=get_context("spawn"), initializer=quietly) as pool:
        for name in names:
            found = pd.DataFrame(pool.map(partial(outcome, name), range(TABLES)))
            covers, width = found.covers.mean(), found.width.median()
            passed &= name in FOREIGN or (covers >= 0.85 and width <= 3)
            print(
                f"| {name} | {covers:.0%} | {width:.1f} | {found.error.median():+.1f} | {found.misfit.mean():.0%} |",
                flush=True,
            )
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:] or [*CHECKED, *FOREIGN]))
