"""One group's work. A job travels to a worker whole, and its fit comes back as bytes, so no disk is shared."""

import copy
import hashlib
import json
import re
import threading
import warnings
from dataclasses import dataclass, replace
from typing import Any

from infer.batch.work import SummaryRow, Work
from infer.checks.record import Batch
from infer.estimation.settings import Settings
from infer.problem.sharing import sharing_programs
from infer.reading.reader import table_of
from infer.reading.sheet import Sheet
from infer.results.fit import Fit
from infer.results.storage import to_bytes
from infer.support.messages import InputError
from infer.tables.base import Table
from likelihoods.interface import to_spec

MOST_GROUPS = 20_000
_ONE_AT_A_TIME = threading.Lock()  # a Dask worker may have several threads, and PyTensor is not made for them


def _digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()


@dataclass(frozen=True)
class Job:
    group: dict[str, str]
    sheet: Sheet
    reading: dict[str, Any]
    work: Work
    settings: Settings
    stamp: str = ""  # of the code

    @property
    def file(self) -> str:
        """Readable, safe on any file system, and distinct for every group."""
        words = "_".join(
            re.sub(r"[^A-Za-z0-9]+", "-", f"{name}-{value}").strip("-") for name, value in self.group.items()
        )
        return f"{words[:80]}_{_digest(sorted(self.group.items()))[:8]}.nc"

    @property
    def key(self) -> str:
        """Changes with this group's data or the options, and not with the other groups or the order of the work."""
        reading = {name: value for name, value in self.reading.items() if name != "where"}
        if "population" in reading:
            reading["population"] = reading["population"].frame.to_numpy().tolist()
        cells = list(self.sheet.frame), self.sheet.frame.to_numpy().tolist()
        return _digest(
            cells,
            reading,
            to_spec(self.work.stated()),
            replace(self.settings, progress=False, command=None),
            self.stamp,
        )

    def table(self) -> Table:
        return table_of(copy.deepcopy(self.sheet), copy.deepcopy(self.reading))


def _headers(sheet: Sheet, names: str) -> list[str]:
    """From a list with commas between, in which a header may have commas of its own."""
    parts, found = names.split(","), []
    while parts:
        for count in range(len(parts), 0, -1):
            joined = ",".join(parts[:count]).strip()
            if count == 1 or joined.lower() in (name.lower() for name in sheet.frame):
                found.append(sheet.header(joined))
                parts = parts[count:]
                break
    return found


def split(sheet: Sheet, by: list[str]) -> list[tuple[dict[str, str], Sheet]]:
    columns = list(dict.fromkeys(header for names in by for header in _headers(sheet, names)))
    groups = sheet.frame.groupby([sheet.frame[name] for name in columns], sort=False)
    if groups.ngroups > MOST_GROUPS:
        raise InputError(f"That is {groups.ngroups:,} groups; the limit is {MOST_GROUPS:,}. Check --by.")
    found = []
    for values, rows in groups:
        group = dict(zip(columns, values, strict=True))
        label = ", ".join(f"{name}={value}" for name, value in group.items())
        found.append((group, sheet.part(rows, f"{sheet.source} ({label})")))
    return found


def run(job: Job) -> tuple[SummaryRow, bytes | None]:
    """The group's row of the summary, and its saved fit. Never raises: one group must not stop the rest."""
    try:
        with _ONE_AT_A_TIME, sharing_programs(job.stamp), warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("default")
            row, fit = _fit(job)
            row["warnings"] = " ".join([*fit.warnings, *dict.fromkeys(str(each.message) for each in caught)])
            record = replace(fit.analysis.record, batch=Batch(job.key, row))
            return row, to_bytes(replace(fit.analysis, record=record), fit.idata)
    except Exception as error:
        return failure(str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"), None


def failure(reason: str) -> SummaryRow:
    return {"status": "error", "reason": reason}


def _fit(job: Job) -> tuple[SummaryRow, Fit]:
    table = job.table()
    settings = replace(
        job.settings, seed=int(_digest(job.settings.seed, sorted(job.group.items()))[:12], 16), progress=False
    )
    fits, extra = job.work.run(table, settings)
    failed = [fit for fit in fits if not fit.diagnostics["ok"]]
    row: SummaryRow = {
        "status": "failed diagnostics" if failed else "ok",
        "reason": failed[0].warnings[0] if failed else "",
    }
    row |= {"model": repr(fits[0].model), "rows": len(fits[0].data), **extra}
    if goodness := fits[0].analysis.record.goodness:
        row |= {"misfit": fits[0].analysis.record.misfit, "departure": goodness.departure}
    for name, found in fits[0].analysis.record.parameters.items():
        if found.role != "nuisance" or "[" not in name:
            row |= {
                name: found.estimate,
                f"{name}_lower": found.lower,
                f"{name}_upper": found.upper,
            }
            row |= {f"{name}_identified": found.identified} if found.bounded else {}
    return row, fits[0]
