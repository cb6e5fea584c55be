"""Whether tests and intervals hold on a grid of designs, for every kind of table (see `designs.py`).

Usage: calibrate_grid.py [WORD …], for the designs whose names hold one of the words. Prints a Markdown table, and exits
with 1 if a share is outside its range.
"""

import sys
from functools import partial

import numpy as np
from calibrate import COVERAGE, settled_shares, workers
from designs import DESIGNS

import infer
from infer.checks import likelihood_ratio
from infer.problem.sharing import sharing_programs

REJECTS = (0.02, 0.08)
POWER = (0.8, 1.0)
FALSE_MISFIT = (0.0, 0.03)
FAILED = (0.0, 0.05)
# A simulated test has the same size with few tables as with many, and only less power. So few are used, to save time.
likelihood_ratio.USUAL_EFFORT = likelihood_ratio.POOLED_EFFORT = likelihood_ratio.Effort(39, 2)


def covers(lower, upper, truth):
    """A missing limit covers."""
    return not (truth < lower or truth > upper)


def outcome(name, seed):
    design = DESIGNS[name]
    data = design.simulate(np.random.default_rng([seed, *name.encode()]))
    with sharing_programs("calibration"):
        fit = infer.fit(design.model, data, vary=design.vary, seed=seed, **design.options)
    rows = fit.summary()
    contrast = fit.contrast("arm")
    ratio = contrast.table.iloc[0]
    return {key: covers(rows.lower[key], rows.upper[key], truth) for key, truth in design.truth.items()} | {
        ratio.quantity: covers(ratio.lower, ratio.upper, design.ratio if ratio.quantity.endswith("ratio") else 0),
        "rejects": contrast.p is not None and contrast.p <= 0.05,
        "misfit": fit.to_dict()["misfit"],
        # Short chains may have too few effective draws, which is no failure of the method.
        "failed": contrast.p is None or (fit.method == "mle" and not fit.diagnostics["ok"]),
    }


def range_of(design, key):
    others = {"rejects": REJECTS if design.ratio == 1 else POWER, "misfit": FALSE_MISFIT, "failed": FAILED}
    return others.get(key, (COVERAGE[0], 1.0) if design.at_boundary else COVERAGE)


def main(words):
    passed = True
    print(
        "| Design | Data sets | 95% intervals cover | Contrast rejects | Said to misfit | No result |\n"
        + "|---" * 6
        + "|"
    )
    with workers() as pool:
        for name, design in DESIGNS.items():
            if words and not any(word in name for word in words):
                continue
            shares, count, outside = settled_shares(pool, partial(outcome, name), partial(range_of, design))
            passed &= not outside
            texts = {key: f"**{share:.1%}**" if key in outside else f"{share:.1%}" for key, share in shares.items()}
            last = [texts.pop(key) for key in ("rejects", "misfit", "failed")]
            coverage = ", ".join(f"`{key}` {text}" for key, text in texts.items())
            print(f"| {name} | {count:,} | {coverage} | {' | '.join(last)} |", flush=True)
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
