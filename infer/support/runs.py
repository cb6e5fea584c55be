"""How many data sets a check simulates. This is kept apart so that a mistake is refused before the libraries load."""

from numbers import Integral

from infer.support.messages import InputError

USUAL_RUNS = 200  # measures a coverage near 95% with a standard error of 1.5 percentage points
_LEAST_RUNS = 2
_MOST_RUNS = 10_000  # gives 0.2 points, and no decision turns on less


def check_runs(runs: object) -> None:
    """Raise an InputError unless this is a sensible number of runs."""
    if not (isinstance(runs, Integral) and _LEAST_RUNS <= int(runs) <= _MOST_RUNS):
        raise InputError(
            f"runs must be a whole number from {_LEAST_RUNS} to {_MOST_RUNS:,}, not {runs!r}. The usual number is {USUAL_RUNS}."
        )
