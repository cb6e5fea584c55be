"""`infer.fit_many`: split the table, run what is not yet done, and summarise."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import pandas as pd

from infer.batch.jobs import Job, split
from infer.batch.stamp import code_stamp
from infer.batch.work import Counting, Fitting, SummaryRow, Work
from infer.batch.workers import results
from infer.estimation.settings import split_keywords
from infer.reading.reader import OPTIONS, Source, prepare
from infer.responses.options import Options
from infer.results.stage_count import StageCount
from infer.results.storage import opened
from infer.support.cores import cores
from infer.support.files import check_outputs, csv_text, write_bytes
from infer.support.messages import InputError, notify, plural
from infer.support.progress import track
from infer.tables.base import Table
from infer.tasks.count_stages import count_stages
from likelihoods.interface import Model

type Build = Callable[[Table, Options], Work]  # makes the work, once it has seen one group's table


def fit_many(
    models: Model | Sequence[Model] | Callable[..., StageCount],
    data: Source,
    *,
    by: str | Sequence[str],
    out: str | Path,
    scheduler: str | None = None,
    workers: int | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Fit one model, or compare a list of them, in each group of the columns `by`. Returns the summary.

    With `infer.count_stages` in place of the models, it counts the stages in each group.
    The folder `out` gets each group's (best) fit, summary.csv and forest.png. A rerun redoes only the groups whose
    data, options or code changed. `scheduler` is the address of a Dask cluster; without one, `workers` local processes
    run. Further options are those of `infer.read` and `infer.fit`.

    >>> infer.fit_many(lk.Weibull(), "rats", by="rx", out="by-treatment", method="mle", workers=1)
    """
    youngest = options.pop("youngest", 0 if options.get("ages") else None) if models is count_stages else None

    def build(table: Table, shared: Options) -> Work:
        if models is count_stages:
            return Counting(youngest, shared)
        return Fitting(list(models) if isinstance(models, Sequence) else [cast("Model", models)], shared)

    check_folder(Path(out), [data, options.get("population")])
    return run_batch(build, data, [by] if isinstance(by, str) else list(by), Path(out), scheduler, workers, options)


def check_folder(out: Path, inputs: Sequence[object]) -> None:
    if out.is_dir():
        check_outputs([out / "summary.csv", out / "forest.png"], inputs)


def run_batch(
    build: Build,
    data: Source,
    by: list[str],
    out: Path,
    scheduler: str | None,
    workers: int | None,
    options: dict[str, Any],
    command: str | None = None,
) -> pd.DataFrame:
    if not by or not (workers is None or (isinstance(workers, int) and 1 <= workers <= 1024)):
        raise InputError("Give at least one column to group by, and from 1 to 1024 workers.")
    sheet, reading = prepare(data, {name: options.pop(name) for name in OPTIONS if name in options})
    settings, shared = split_keywords(options, command)
    jobs = [Job(group, part, reading, Fitting([], shared), settings) for group, part in split(sheet, by)]
    work = _first_that_works(jobs, build, shared)
    stamp = code_stamp(work.models if isinstance(work, Fitting) else [])
    jobs = [replace(job, work=work, stamp=stamp) for job in jobs]
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {out}: {error.strerror}. Choose another.") from None

    rows = {job.file: row for job in jobs if (row := _finished(out / job.file, job.key))}
    left = [job for job in jobs if job.file not in rows]
    notify([f"{plural(len(jobs), 'group')}: {len(rows)} already done, {len(left)} to fit."])
    for job, row, saved in track(
        results(left, scheduler, workers or cores()), "Fitting groups", settings.progress, len(left)
    ):
        rows[job.file] = row
        if saved is not None:
            write_bytes(out / job.file, saved)
        elif (out / job.file).exists():  # a fit of earlier data must not pass for this one
            (out / job.file).replace(out / f"{job.file}.outdated")

    table = pd.DataFrame(
        [rows[job.file] | {"file": job.file if rows[job.file]["status"] != "error" else None} for job in jobs]
    )
    groups = pd.DataFrame([job.group for job in jobs]).rename(
        columns=lambda name: f"{name} (group)" if name in table else name
    )
    last = [name for name in ("verdict", "warnings", "file") if name in table]
    summary = pd.concat([groups, table.drop(columns=last), table[last]], axis=1)
    write_bytes(out / "summary.csv", csv_text(summary).encode())
    from infer.batch.forest import plot_forest

    plot_forest(summary, list(groups), out / "forest.png")
    return summary


def _first_that_works(jobs: list[Job], build: Build, options: Options) -> Work:
    """Try the work on the groups here, so that a mistake in the options is one message and not one for each group."""
    errors = []
    for job in jobs[:50] + jobs[50:][-50:]:
        try:
            table = job.table()
            work = build(table, options)
            work.check(table)
        except InputError as error:
            errors.append(error)
        else:
            notify([f"The first group, {table.source}, has {plural(len(table), 'row')}.", *table.notices])
            return work
    raise errors[0]


def _finished(path: Path, key: str) -> SummaryRow | None:
    """The summary row kept in a saved fit, if that fit is of the same data and options."""
    try:
        batch = opened(path)[1]["result"].get("batch")
    except InputError:  # missing, damaged, or not ours: fit it again
        return None
    return dict(batch["row"]) if batch and batch["key"] == key else None
