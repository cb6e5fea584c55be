"""Split a table into groups, and do the work of one group.

A job travels to a worker whole, and its fit comes back as bytes, so the workers need not share a disk.
"""

import copy
import hashlib
import json
import re
import threading
import warnings
from dataclasses import dataclass, replace
from typing import Any

from infer.batch.work import SummaryRow, Work
from infer.checks.record import Batch, Record
from infer.estimation.settings import Settings
from infer.problem.sharing import sharing_programs
from infer.reading.reader import table_of
from infer.reading.sheet import Sheet
from infer.results.fit import Fit
from infer.results.storage import to_bytes
from infer.support.messages import InputError
from infer.tables.base import Table
from likelihoods.interface import to_spec

MOST_GROUPS = 20_000  # each gets a fit and a file; so many suggest that --by names the wrong column
_ONE_AT_A_TIME = threading.Lock()  # a Dask worker may have several threads, and PyTensor is not made for them
_LONGEST_NAME = 80  # characters of a group's name in that of its file, well within every file system's limit
_NAME_DIGITS = 8  # hexadecimal digits that tell apart the files of groups whose names look alike
_SEED_DIGITS = 12  # hexadecimal digits in a group's seed: 48 bits, which a JSON number holds exactly


def _digest(*parts: object) -> str:
    """Return a hash of the parts, in hexadecimal, that is the same in every process."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()


@dataclass(frozen=True)
class Job:
    """Everything that a worker needs to fit one group."""

    group: dict[str, str]  # the group's level in each column of --by
    sheet: Sheet  # the group's rows of the file
    reading: dict[str, Any]  # the keywords for reading a table from them
    work: Work
    settings: Settings
    stamp: str = ""  # a digest of the code, from `code_stamp`

    @property
    def file(self) -> str:
        """The name of the saved fit. It is readable, safe on any file system, and distinct for every group."""
        words = [re.sub(r"[^A-Za-z0-9]+", "-", f"{column}-{level}").strip("-") for column, level in self.group.items()]
        readable = "_".join(words)[:_LONGEST_NAME]
        distinct = _digest(sorted(self.group.items()))[:_NAME_DIGITS]
        return f"{readable}_{distinct}.nc"

    @property
    def key(self) -> str:
        """A digest that tells whether a saved fit can be reused.

        It changes with this group's data, the options or the code, but not with the other groups or their order.
        """
        reading = {name: value for name, value in self.reading.items() if name != "where"}
        if "population" in reading:
            reading["population"] = reading["population"].frame.to_numpy().tolist()
        headers = list(self.sheet.frame)
        cells = self.sheet.frame.to_numpy().tolist()
        settings = replace(self.settings, progress=False, command=None)  # neither changes the result
        return _digest((headers, cells), reading, to_spec(self.work.stated()), settings, self.stamp)

    def table(self) -> Table:
        """Read the group's table. The reader is given copies, so that the job and its key stay as they are."""
        return table_of(copy.deepcopy(self.sheet), copy.deepcopy(self.reading))


def split(sheet: Sheet, by: list[str]) -> list[tuple[dict[str, str], Sheet]]:
    """Split a sheet by the columns that `by` names, and return each group's levels and its part of the sheet."""
    columns = list(dict.fromkeys(header for names in by for header in _headers(sheet, names)))
    groups = sheet.frame.groupby([sheet.frame[column] for column in columns], sort=False)
    if groups.ngroups > MOST_GROUPS:
        raise InputError(f"That is {groups.ngroups:,} groups; the limit is {MOST_GROUPS:,}. Check --by.")
    parts = []
    for levels, rows in groups:
        group = dict(zip(columns, levels, strict=True))
        label = ", ".join(f"{column}={level}" for column, level in group.items())
        parts.append((group, sheet.part(rows, f"{sheet.source} ({label})")))
    return parts


def _headers(sheet: Sheet, names: str) -> list[str]:
    """Return the headers in a list with commas between. A header may hold commas too, so the longest match is taken."""
    pieces = names.split(",")
    headers = []
    while pieces:
        for count in range(len(pieces), 0, -1):
            candidate = ",".join(pieces[:count]).strip()
            if count == 1 or candidate.lower() in (header.lower() for header in sheet.frame):
                headers.append(sheet.header(candidate))
                pieces = pieces[count:]
                break
    return headers


def run(job: Job) -> tuple[SummaryRow, bytes | None]:
    """Do a job, and return the group's row of the summary and its saved fit.

    An error gives a row that says so, and no fit. It is not raised, because one group must not stop the rest.
    """
    try:
        with _ONE_AT_A_TIME, sharing_programs(job.stamp), warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("default")
            row, fit = _fit_group(job)
            python_warnings = dict.fromkeys(str(warning.message) for warning in caught)
            row["warnings"] = " ".join([*fit.warnings, *python_warnings])
            record = replace(fit.analysis.record, batch=Batch(job.key, row))
            return row, to_bytes(replace(fit.analysis, record=record), fit.idata)
    except InputError as error:
        return failure(str(error)), None
    except Exception as error:
        return failure(f"{type(error).__name__}: {error}"), None


def failure(reason: str) -> SummaryRow:
    """Return the row of the summary for a group that could not be fitted."""
    return {"status": "error", "reason": reason}


def _fit_group(job: Job) -> tuple[SummaryRow, Fit]:
    """Fit one group, and return its row of the summary and the fit to save."""
    table = job.table()
    settings = replace(job.settings, seed=_group_seed(job), progress=False)
    fits, further_columns = job.work.run(table, settings)

    row: SummaryRow = {"status": "ok", "reason": ""}
    failed = [fit for fit in fits if not fit.diagnostics["ok"]]
    if failed:
        row = {"status": "failed diagnostics", "reason": failed[0].warnings[0]}
    saved_fit = fits[0]
    record = saved_fit.analysis.record
    row |= {"model": repr(saved_fit.model), "rows": len(saved_fit.data), **further_columns}
    if record.goodness:
        row |= {"misfit": record.misfit, "departure": record.goodness.departure}
    return row if record.outlook or record.action_study else row | _parameter_columns(record), saved_fit


def _group_seed(job: Job) -> int:
    """Return a seed that depends only on the batch's seed and the group, and so not on the order of the work."""
    return int(_digest(job.settings.seed, sorted(job.group.items()))[:_SEED_DIGITS], 16)


def _parameter_columns(record: Record) -> SummaryRow:
    """Return the summary's columns for the estimates and their limits. Lists of nuisance parameters are left out."""
    columns: SummaryRow = {}
    for name, parameter in record.parameters.items():
        if parameter.role == "nuisance" and "[" in name:
            continue
        columns[name] = parameter.estimate
        columns[f"{name}_lower"] = parameter.lower
        columns[f"{name}_upper"] = parameter.upper
        if parameter.bounded:  # the likelihood was examined
            columns[f"{name}_identified"] = parameter.identified
    return columns
