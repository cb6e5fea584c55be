"""Check `multihit exposure` on cohorts in which the exposure acts early, late, by promotion, or not at all.

It asks whether the true action comes first, whether the intervals for rate ratios cover the truth, and how often an
effect is claimed where there is none. The tables come from cohorts.py. Prints Markdown tables, and exits with 1 if a
check fails.
"""

import argparse
import json
import sys
from concurrent.futures import as_completed
from pathlib import Path

import pandas as pd
from calibrate import workers
from calibrate_mechanisms import print_header, print_row, verdict
from cohorts import ACTIONS, NEVER, cohort

import infer
from infer.problem.sharing import sharing_programs

TABLES_PER_ACTION = 20
AGES = [55, 65, 75]
HISTORIES = {"continuing": (20, 15, NEVER), "stopped": (40, 18, 42)}  # Both are groups of every table.

LEAST_FIRST = 0.85  # Guessing among three actions would be right a third of the time.
COVERAGE = (0.92, 0.98)  # The intervals claim 95%. The margins are for chance in so few tables.
MOST_FALSE_CLAIMS = 0.05  # the usual level of a test


def compare_ratios(result, truth, dose, start, end):
    """Return the estimated rate ratio of one history at each age, with its interval and its true value."""
    history = {"exposure": dose, "exposure_from": start, "exposure_to": end, "ages": AGES}
    table = result.ratio(history, {"exposure": 0}).table[["age", "rate_ratio", "rate_ratio_lower", "rate_ratio_upper"]]
    table = table.assign(truth=truth.rate_ratio(table.age.to_numpy(), dose, start, end))
    return table.assign(covers=table.truth.between(table.rate_ratio_lower, table.rate_ratio_upper))


def outcome(action, seed):
    """Fit one cohort, and compare the action and the rate ratios with the truth."""
    columns, truth = cohort(seed, action)
    with sharing_programs("calibration"):
        result = infer.locate_exposure(infer.Incidence(columns), seed=seed, progress=False)
    summary = result.to_dict()
    ratios = {name: compare_ratios(result, truth, *history) for name, history in HISTORIES.items()}
    return {
        "action": action,
        "seed": seed,
        "mechanism": truth.mechanism,
        "stages": truth.stages,
        "lag": truth.lag,
        "cases": int(columns["cases"].sum()),
        "truth_first": summary["actions"][0]["name"] == action,
        "effect": bool(summary["effect"]),
        **{f"coverage_{name}": float(table.covers.mean()) for name, table in ratios.items()},
        "diagnostics_ok": bool(summary["diagnostics"]["ok"]),
        "actions": summary["actions"],
        "ratios": {name: table.to_dict("records") for name, table in ratios.items()},
    }


def collect(pool, arguments):
    """Return each cohort's outcome as a row of a frame, and append each to the file of rows as it finishes.

    The actions take turns, so that a run which is cut short is still balanced.
    """
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.tables)
    rows = []
    for future in as_completed([pool.submit(outcome, action, seed) for seed in seeds for action in ACTIONS]):
        row = future.result()
        rows.append(row)
        if arguments.rows:
            with arguments.rows.open("a", encoding="utf-8") as file:
                print(json.dumps(row), file=file)
    return pd.DataFrame(rows)


def print_actions(rows):
    """Print how well each true action and its rate ratios are recovered."""
    print_header(
        "True action",
        "Cohorts",
        "True action first",
        "Effect claimed",
        *(f"Interval covers, {name}" for name in HISTORIES),
        "Diagnostics pass",
    )
    shares = ["truth_first", "effect", *(f"coverage_{name}" for name in HISTORIES), "diagnostics_ok"]
    for action in ACTIONS:
        chosen = rows[rows.action == action]
        print_row(action, len(chosen), *(f"{chosen[share].mean():.0%}" for share in shares))


def print_checks(rows):
    """Print the checks, and return whether all pass.

    Coverage leaves out the cohorts with no effect, where an answer that favours no effect covers almost always.
    """
    with_effect = rows[rows.action != "none"]
    first = with_effect.truth_first.mean()
    coverage = with_effect[[f"coverage_{name}" for name in HISTORIES]].to_numpy().mean()
    false_claims = rows[rows.action == "none"].effect.mean()
    least, most = COVERAGE
    checks = (
        ("With an effect, the true action is first", first, f"at least {LEAST_FIRST:.0%}", first >= LEAST_FIRST),
        ("With an effect, the interval covers", coverage, f"{least:.0%} to {most:.0%}", least <= coverage <= most),
        (
            "With no effect, one is claimed",
            false_claims,
            f"at most {MOST_FALSE_CLAIMS:.0%}",
            false_claims <= MOST_FALSE_CLAIMS,
        ),
    )
    print_header("Question", "Share", "Limit", "Check")
    for question, share, limit, passed in checks:
        print_row(question, f"{share:.1%}", limit, verdict(passed))
    return all(passed for *_, passed in checks)


def parse_arguments():
    """Read the command line, and refuse a mistake before any fit starts."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", type=int, default=TABLES_PER_ACTION, metavar="N", help="cohorts for each action")
    parser.add_argument("--first-seed", type=int, default=0, metavar="S", help="the seed of each action's first cohort")
    parser.add_argument("--rows", type=Path, metavar="FILE", help="append each cohort's outcome as a line of JSON")
    arguments = parser.parse_args()
    if arguments.tables < 1:
        parser.error("--tables must be at least 1.")
    if arguments.first_seed < 0:
        parser.error("--first-seed must not be negative.")
    if arguments.rows and not arguments.rows.parent.is_dir():
        parser.error(f"The folder {arguments.rows.parent} does not exist.")
    return arguments


def main():
    """Run the study, and return the exit status."""
    arguments = parse_arguments()
    with workers() as pool:
        rows = collect(pool, arguments)
    print_actions(rows)
    print()
    return 0 if print_checks(rows) else 1


if __name__ == "__main__":
    sys.exit(main())
