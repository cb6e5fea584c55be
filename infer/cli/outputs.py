"""The files that a command writes: checked before any work, and written so that one failure loses no other."""

from argparse import Namespace
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path

from infer.support.files import check_outputs, picture_format
from infer.support.messages import InputError

_INPUTS = ("data", "population", "dictionary", "fit", "cases")


def inputs_of(options: Namespace) -> list[str | Path]:
    named = [
        *filter(None, map(vars(options).get, _INPUTS)),
        *getattr(options, "model", ()),
        *getattr(options, "fits", ()),
    ]
    stem = Path(getattr(options, "data", "").removesuffix(".gz") or "-")  # SEER*Stat's export is two files
    companions = (".txt", ".csv", ".gz", ".txt.gz") if stem.suffix.lower() == ".dic" else (".dic",)
    return [*named, *(stem.parent / (stem.stem + end) for end in companions)]


def check(options: Namespace) -> None:
    in_groups = options.command in ("batch", "stages") and options.by
    names = ("plot", "report") if in_groups else ("out", "plot", "report")
    check_outputs([getattr(options, name, None) for name in names], inputs_of(options))
    if getattr(options, "plot", None):
        picture_format(options.plot)


def deliver(options: Namespace, show: Callable[[], None], writers: Mapping[str, Callable[[str], object]]) -> None:
    """`writers` are by flag. The saved fit comes first, then the printing, then the rest; the first failure is raised last."""
    steps: list[Callable[[], object]] = [
        partial(write, path) for flag, write in writers.items() if (path := getattr(options, flag))
    ]
    steps.insert(bool("out" in writers and options.out), show)
    failures: list[Exception] = []
    for step in steps:
        try:
            step()
        except Exception as error:
            failures.append(error)
    if refused := [str(each) for each in failures if isinstance(each, InputError)]:
        raise InputError(f"{' '.join(refused)} The other outputs were written.")
    if failures:
        raise max(failures, key=lambda each: not isinstance(each, BrokenPipeError))
