"""The files that a command writes: checked before any work, and written so that one failure loses no other."""

from argparse import Namespace
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path

from infer.support.files import check_outputs, picture_format
from infer.support.messages import InputError

# The options that may each name one file to read.
_INPUTS = ("data", "population", "dictionary", "fit", "cases", "mortality", "standard", "future")


def inputs_of(options: Namespace) -> list[str | Path]:
    """Return every file that the command may read, so that no output is written over one."""
    single_files = [getattr(options, name) for name in _INPUTS if getattr(options, name, None)]
    model_files = getattr(options, "model", None) or ()
    saved_fits = getattr(options, "fits", ())
    return [*single_files, *model_files, *saved_fits, *_companions(getattr(options, "data", ""))]


def _companions(data: str) -> list[Path]:
    """Return the paths that the other half of a SEER*Stat export could have: its dictionary, or its rows."""
    path = Path(data.removesuffix(".gz") or "-")
    endings = (".txt", ".csv", ".gz", ".txt.gz") if path.suffix.lower() == ".dic" else (".dic",)
    return [path.parent / (path.stem + ending) for ending in endings]


def check(options: Namespace) -> None:
    """Raise an `InputError`, before any work is done, if an output file is unusable or would replace an input."""
    out_is_folder = options.command in ("batch", "stages", "forecast", "exposure") and options.by
    flags = ("plot", "report") if out_is_folder else ("out", "plot", "report")
    check_outputs([getattr(options, flag, None) for flag in flags], inputs_of(options))
    if getattr(options, "plot", None):
        picture_format(options.plot)  # refuses an unknown format


def deliver(options: Namespace, show: Callable[[], None], writers: Mapping[str, Callable[[str], object]]) -> None:
    """Print a result with `show`, and write each file that the options ask for.

    `writers` maps a flag to the function that writes its file. The writer for "out", if there is one, must come first:
    the fit is saved before anything is printed, and the other files are written afterwards. Every step is tried even
    if an earlier one fails, and only then is a failure raised.
    """
    steps: list[Callable[[], object]] = []
    for flag, write in writers.items():
        if path := getattr(options, flag):
            steps.append(partial(write, path))
    saves_fit = "out" in writers and options.out
    steps.insert(1 if saves_fit else 0, show)

    failures: list[Exception] = []
    for step in steps:
        try:
            step()
        except Exception as error:
            failures.append(error)
    if failures:
        raise _error_to_report(failures)


def _error_to_report(failures: list[Exception]) -> Exception:
    """Return one error for several: all the input errors together, or else the first that is not just a closed pipe."""
    refusals = [str(failure) for failure in failures if isinstance(failure, InputError)]
    if refusals:
        return InputError(f"{' '.join(refusals)} The other outputs were written.")
    serious = [failure for failure in failures if not isinstance(failure, BrokenPipeError)]
    return serious[0] if serious else failures[0]
