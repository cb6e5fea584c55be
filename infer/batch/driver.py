"""`infer.fit_many`: split the table, run what is not yet done, and summarise."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import pandas as pd

from infer.batch.jobs import Job, split
from infer.batch.stamp import code_stamp
from infer.batch.work import Counting, Fitting, Forecasting, Locating, SummaryRow, Work
from infer.batch.workers import results
from infer.estimation.settings import split_keywords
from infer.problem.futures import OPEN_END
from infer.problem.stage_groups import Groups
from infer.reading.population import prepared_future
from infer.reading.reader import OPTIONS, Source, prepare
from infer.reading.standards import standard_named
from infer.responses.options import Options
from infer.results.fit import Fit
from infer.results.storage import opened
from infer.support.cores import cores
from infer.support.files import check_outputs, csv_text, write_bytes
from infer.support.messages import InputError, notify, plural
from infer.support.progress import track
from infer.tables.base import Table
from infer.tasks.count_stages import count_stages
from infer.tasks.forecast import forecast
from infer.tasks.locate_exposure import locate_exposure
from likelihoods.interface import Model

type Build = Callable[[Table, Options], Work]  # makes the work, once it has seen one group's table

_MOST_WORKERS = 1024  # a judgement: a larger number is more likely a mistake than a machine
_TRIAL_GROUPS = 50  # from each end of the table, on which the options are tried before they are refused; a judgement


def fit_many(
    models: Model | Sequence[Model] | Callable[..., Fit],
    data: Source,
    *,
    by: str | Sequence[str],
    out: str | Path,
    scheduler: str | None = None,
    workers: int | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Fit one model, or compare a list of them, in each group of the columns `by`. Returns the summary.

    With `infer.count_stages` in place of the models, it counts the stages in each group. With `infer.forecast`
    and `future=`, it forecasts each group from its own rows of the future population. It takes `infer.locate_exposure` too.
    The folder `out` gets each group's (best) fit, summary.csv and forest.png. A rerun redoes only the groups whose
    data, options or code changed. `scheduler` is the address of a Dask cluster; without one, `workers` local processes
    run. Further options are those of `infer.read` and `infer.fit`.

    >>> infer.fit_many(lk.Weibull(), "rats", by="rx", out="by-treatment", method="mle", workers=1)
    """
    youngest = None
    if models is count_stages:
        default = 0 if options.get("ages") else None  # ages that the user chose are all kept
        youngest = options.pop("youngest", default)
        groups = Groups.asked(*(options.pop(name, None) for name in ("compare", "reference", "separate")))

    if models is locate_exposure:
        covariates = options.pop("covariates", None)
    if models is forecast:
        options.setdefault("open_end", OPEN_END)
        if "future" not in options:
            raise InputError("A forecast needs the future population. Give future=.")
        future, reading = prepared_future(options.pop("future"), options)
        model = options.pop("model", None)
        standard = standard_named(options.pop("standard", None))
        backtest = options.pop("backtest", True)

    def build(table: Table, shared: Options) -> Work:
        if models is locate_exposure:
            return Locating(shared, covariates)
        if models is forecast:
            return Forecasting(model, shared, future, reading, standard, backtest)
        if models is count_stages:
            return Counting(youngest, shared, groups)
        return Fitting(list(models) if isinstance(models, Sequence) else [cast("Model", models)], shared)

    check_folder(Path(out), [data, options.get("population")])
    columns = [by] if isinstance(by, str) else list(by)
    return run_batch(build, data, columns, Path(out), scheduler, workers, options)


def check_folder(out: Path, inputs: Sequence[object]) -> None:
    """Raise an `InputError` if the folder's summary or picture cannot be written, or would replace an input."""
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
    """Do the work in each group that has no up-to-date fit in the folder `out`. Write and return the summary.

    `options` holds the keywords for reading and for fitting; those for reading are removed from it. `command` is the
    command line, if there was one, for the saved fits to record. The other arguments are as in `fit_many`.
    """
    workers_are_valid = workers is None or (isinstance(workers, int) and 1 <= workers <= _MOST_WORKERS)
    if not by or not workers_are_valid:
        raise InputError(f"Give at least one column to group by, and from 1 to {_MOST_WORKERS} workers.")
    reading_options = {name: options.pop(name) for name in OPTIONS if name in options}
    sheet, reading = prepare(data, reading_options)
    settings, shared = split_keywords(options, command)

    # The work depends on a group's table, which only a job can read. So the jobs start with no models.
    jobs = [Job(group, part, reading, Fitting([], shared), settings) for group, part in split(sheet, by)]
    work = _first_that_works(jobs, build, shared)
    stamp = code_stamp(_models_of(work))
    jobs = [replace(job, work=work.for_group(job.group), stamp=stamp) for job in jobs]
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {out}: {error.strerror}. Choose another.") from None

    rows = _run_unfinished(jobs, out, scheduler, workers, settings.progress)
    summary, group_columns = _summary(jobs, rows)
    write_bytes(out / "summary.csv", csv_text(summary).encode())
    from infer.batch.forest import plot_forest  # matplotlib is slow to import

    plot_forest(summary, group_columns, out / "forest.png")
    return summary


def _models_of(work: Work) -> list[Model]:
    """Return the models that the user chose, whose code may be the user's own."""
    if isinstance(work, Forecasting) and work.model is not None:
        return [work.model]
    return work.models if isinstance(work, Fitting) else []


def _run_unfinished(
    jobs: list[Job], out: Path, scheduler: str | None, workers: int | None, progress: bool
) -> dict[str, SummaryRow]:
    """Run the jobs that have no up-to-date fit, and save their fits. Return every job's row, by the name of its file."""
    rows = {}
    for job in jobs:
        if row := _saved_row(out / job.file, job.key):
            rows[job.file] = row
    unfinished = [job for job in jobs if job.file not in rows]
    notify([f"{plural(len(jobs), 'group')}: {len(rows)} already done, {len(unfinished)} to fit."])

    outcomes = results(unfinished, scheduler, workers or cores())
    for job, row, fit_bytes in track(outcomes, "Fitting groups", progress, len(unfinished)):
        rows[job.file] = row
        path = out / job.file
        if fit_bytes is not None:
            write_bytes(path, fit_bytes)
        elif path.exists():  # a fit of earlier data must not pass for this one
            path.replace(out / f"{job.file}.outdated")
    return rows


def _summary(jobs: list[Job], rows: dict[str, SummaryRow]) -> tuple[pd.DataFrame, list[str]]:
    """Return the summary, with a row for each job, and the names of its first columns, which identify the groups."""
    records = []
    for job in jobs:
        row = rows[job.file]
        records.append(row | {"file": None if row["status"] == "error" else job.file})
    outcomes = pd.DataFrame(records)
    groups = pd.DataFrame([job.group for job in jobs])
    groups = groups.rename(columns=lambda name: f"{name} (group)" if name in outcomes else name)
    long_texts = [name for name in ("verdict", "warnings", "file") if name in outcomes]  # which go last
    summary = pd.concat([groups, outcomes.drop(columns=long_texts), outcomes[long_texts]], axis=1)
    return summary, list(groups)


def _first_that_works(jobs: list[Job], build: Build, options: Options) -> Work:
    """Return the work as built for the first group that accepts it, or else raise the first group's error.

    This runs before any worker starts, so that a mistake in the options is one message and not one for each group.
    """
    first_jobs = jobs[:_TRIAL_GROUPS]
    last_jobs = jobs[_TRIAL_GROUPS:][-_TRIAL_GROUPS:]
    errors = []
    for job in first_jobs + last_jobs:
        try:
            table = job.table()
            work = build(table, options)
            work.for_group(job.group).check(table)
        except InputError as error:
            errors.append(error)
        else:
            notify([f"The first group, {table.source}, has {plural(len(table), 'row')}.", *table.notices])
            return work
    raise errors[0]


def _saved_row(path: Path, key: str) -> SummaryRow | None:
    """Return the summary row kept in a saved fit, or None unless that fit is of the same data, options and code."""
    try:
        batch = opened(path)[1]["result"].get("batch")
    except InputError:  # missing, damaged, or not ours: fit it again
        return None
    return dict(batch["row"]) if batch and batch["key"] == key else None
