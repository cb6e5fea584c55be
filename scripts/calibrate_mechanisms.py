"""Check `multihit stages` on tables with and without clonal growth, and on differences between two groups.

The study `mechanisms` asks whether the true mechanism and count are among those that the result supports. The study
`differences` asks whether the interval for a difference in stages covers the truth. The tables come from registries.py.
Prints Markdown tables, and exits with 1 if a check fails.
"""

import argparse
import json
import sys
from concurrent.futures import as_completed
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import pandas as pd
from calibrate import workers
from registries import in_turn, one_group, two_groups

import infer
from infer.estimation.settings import Settings
from infer.problem.distortions import Distortions, Groups
from infer.problem.sharing import sharing_programs
from infer.responses.options import Options
from infer.tasks.count_stages import count

TABLES_PER_MECHANISM = 40
TABLES_PER_DIFFERENCE = 20
TABLES_IF_ONLY_REPORTED = 15

LEAST_COVERAGE = 0.9  # The intervals claim 95%. The margin is for chance in so few tables.
MOST_BRIER_SCORE = 0.2  # Always answering "one half" scores 0.25.
MOST_WIDTH = 1.2  # stages: a much wider interval could seldom tell a difference of one from none


@dataclass(frozen=True)
class Comparison:
    """One kind of table with two groups. The tables take the values of `fewer` in turn."""

    label: str
    fewer: tuple[int, ...]
    growth: bool = False
    absolute_background: bool = False
    is_checked: bool = True


COMPARISONS = (
    Comparison("no growth, the same stages", (0,)),
    Comparison("no growth, 1 stage fewer", (1,)),
    Comparison("no growth, 2 stages fewer", (2,)),
    Comparison("growth", (0, 1, 2), growth=True, is_checked=False),
    Comparison("no growth, absolute background", (0, 1, 2), absolute_background=True, is_checked=False),
)


def count_stages(columns, seed, *groups):
    """Count the stages in a simulated table, and return the result as a dictionary.

    A short run is tried first, to save time. If it fails its diagnostics, the sampler chooses its draws as it does for users.
    """
    with sharing_programs("calibration"):
        distortions = Distortions(infer.Incidence(columns), Options(), *groups)
        for draws in (500, None):
            result = count(distortions, Settings(seed, chains=2, draws=draws, progress=False), with_assumptions=False)
            if result.diagnostics["ok"]:
                break
        return result.to_dict()


def covers(interval, truth):
    """Return whether an interval holds the true value."""
    return bool(interval["lower"] <= truth <= interval["upper"])


def mechanism_outcome(growth, seed):
    """Fit one table of one group, and compare what the result supports with the truth."""
    stages, columns = one_group(seed, growth=growth)
    result = count_stages(columns, seed)
    supports_no_growth = bool(result["supported"]["without_growth"])
    counts_kept = result["supported"]["with_growth"]
    if growth:
        truth_supported = stages in counts_kept
        wrong_alone = supports_no_growth and not counts_kept
    else:
        truth_supported = supports_no_growth and covers(result["stages"], stages)
        wrong_alone = bool(counts_kept) and not supports_no_growth
    return {
        "study": "mechanisms",
        "seed": seed,
        "growth": growth,
        "true_stages": stages,
        "cases": int(columns["cases"].sum()),
        "truth_supported": truth_supported,
        "wrong_alone": wrong_alone,
        "counts_kept": len(counts_kept),
        "squared_error": (result["growth"]["probability"] - growth) ** 2,
        "diagnostics_ok": bool(result["diagnostics"]["ok"]),
        "result": {key: result[key] for key in ("stages", "growth", "supported")},
    }


def difference_outcome(comparison, seed):
    """Fit one table of two groups, and compare both intervals for their difference with the truth."""
    fewer = in_turn(comparison.fewer, seed)
    stages, columns = two_groups(
        seed, fewer, growth=comparison.growth, absolute_background=comparison.absolute_background
    )
    result = count_stages(columns, seed, Groups("group", reference="a"))
    (difference,) = result["differences"]
    truth = stages["b"] - stages["a"]
    without_growth = difference["stages"]
    with_growth = difference["with_growth"]
    return {
        "study": "differences",
        "seed": seed,
        "comparison": comparison.label,
        "true_stages": stages,
        "covers": covers(without_growth, truth),
        "width": without_growth["upper"] - without_growth["lower"],
        "covers_with_own_background": covers(difference["with_own_background"], truth),
        "covers_with_growth": covers(with_growth, truth),
        "width_with_growth": with_growth["upper"] - with_growth["lower"],
        "diagnostics_ok": bool(result["diagnostics"]["ok"]),
        "result": difference,
    }


def collect(pool, outcome, default_tables, arguments):
    """Return `outcome(seed)` for each table as a row of a frame, and append each to the file of rows as it finishes."""
    tables = arguments.tables or default_tables
    seeds = range(arguments.first_seed, arguments.first_seed + tables)
    rows = []
    for future in as_completed([pool.submit(outcome, seed) for seed in seeds]):
        row = future.result()
        rows.append(row)
        if arguments.rows:
            with arguments.rows.open("a", encoding="utf-8") as file:
                print(json.dumps(row), file=file)
    return pd.DataFrame(rows)


def print_row(*cells):
    """Print one row of a Markdown table."""
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_header(*titles):
    """Print the head of a Markdown table."""
    print_row(*titles)
    print("|---" * len(titles) + "|", flush=True)


def verdict(passed):
    """Return the word for the outcome of a check."""
    return "passed" if passed else "FAILED"


def study_mechanisms(pool, arguments):
    """Print how well the mechanism and the count are recovered, and return whether the checks pass."""
    print_header(
        "True mechanism",
        "Tables",
        "True mechanism and count supported",
        "Only the wrong mechanism offered",
        "Median number of counts kept with growth",
        "Diagnostics pass",
        "Check",
    )
    checks = []
    squared_errors = []
    for label, growth in (("growth", True), ("no growth", False)):
        rows = collect(pool, partial(mechanism_outcome, growth), TABLES_PER_MECHANISM, arguments)
        supported = rows.truth_supported.mean()
        checks.append(supported >= LEAST_COVERAGE)
        squared_errors.append(rows.squared_error)
        print_row(
            label,
            len(rows),
            f"{supported:.0%}",
            f"{rows.wrong_alone.mean():.0%}",
            f"{rows.counts_kept.median():g}",
            f"{rows.diagnostics_ok.mean():.0%}",
            verdict(checks[-1]),
        )
    brier_score = pd.concat(squared_errors).mean(skipna=False)
    checks.append(brier_score <= MOST_BRIER_SCORE)
    print(
        f"\nThe Brier score for growth is {brier_score:.3f}, with a limit of {MOST_BRIER_SCORE}: {verdict(checks[-1])}."
    )
    return all(checks)


def study_differences(pool, arguments):
    """Print how well a difference in stages is recovered, and return whether the checks pass."""
    print_header(
        "Truth",
        "Tables",
        "Interval without growth covers",
        "Its median width",
        "With own backgrounds it covers",
        "Interval with growth covers",
        "Its median width",
        "Diagnostics pass",
        "Check",
    )
    checks = []
    for comparison in COMPARISONS:
        tables = TABLES_PER_DIFFERENCE if comparison.is_checked else TABLES_IF_ONLY_REPORTED
        rows = collect(pool, partial(difference_outcome, comparison), tables, arguments)
        coverage = rows.covers.mean()
        width = rows.width.median()
        if comparison.is_checked:
            checks.append(coverage >= LEAST_COVERAGE and width <= MOST_WIDTH)
        print_row(
            comparison.label,
            len(rows),
            f"{coverage:.0%}",
            f"{width:.2f}",
            f"{rows.covers_with_own_background.mean():.0%}",
            f"{rows.covers_with_growth.mean():.0%}",
            f"{rows.width_with_growth.median():.2f}",
            f"{rows.diagnostics_ok.mean():.0%}",
            verdict(checks[-1]) if comparison.is_checked else "only reported",
        )
    return all(checks)


STUDIES = {"mechanisms": study_mechanisms, "differences": study_differences}


def parse_arguments():
    """Read the command line, and refuse a mistake before any fit starts."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", metavar="STUDY", help=f"{' or '.join(STUDIES)}; by default both")
    parser.add_argument("--tables", type=int, metavar="N", help="the number of tables behind each printed row")
    parser.add_argument("--first-seed", type=int, default=0, metavar="S", help="the seed of each row's first table")
    parser.add_argument("--rows", type=Path, metavar="FILE", help="append each table's outcome as a line of JSON")
    arguments = parser.parse_args()
    for name in arguments.studies:
        if name not in STUDIES:
            parser.error(f"Unknown study {name!r}. Choose from: {', '.join(STUDIES)}.")
    if arguments.tables is not None and arguments.tables < 1:
        parser.error("--tables must be at least 1.")
    if arguments.first_seed < 0:
        parser.error("--first-seed must not be negative.")
    if arguments.rows and not arguments.rows.parent.is_dir():
        parser.error(f"The folder {arguments.rows.parent} does not exist.")
    return arguments


def main():
    """Run the chosen studies, and return the exit status."""
    arguments = parse_arguments()
    checks = []
    with workers() as pool:
        for name in arguments.studies or STUDIES:
            checks.append(STUDIES[name](pool, arguments))
            print()
    return 0 if all(checks) else 1


if __name__ == "__main__":
    sys.exit(main())
