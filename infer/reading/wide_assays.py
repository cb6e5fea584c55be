"""Lengthens the tables of laboratory assays that have a column for each dose, replicate or group."""

import re
from dataclasses import dataclass
from itertools import pairwise

from infer.reading import header_values, headers
from infer.reading.aberrations import distribution_headers
from infer.reading.numbers import MISSING
from infer.reading.reshaping import Block, Splits, split_headers, stack
from infer.reading.sheet import Sheet
from infer.support.messages import InputError, listed

type Runs = dict[str, list[str]]  # the headers of the numeric columns that share each stub, such as "SF 1" and "SF 2"

# The roles that an assay's outcome can have, each with its kind of table.
_OUTCOME_KINDS = {"colonies": "colonies", "fraction": "surviving-fraction", "aberrations": "aberrations"}
_SUMMARY = r"(\w+ )?(mean|average|avg|sd|sem|se|stdev|std)( \w+)?"
_BLANK_HEADER = r"|Unnamed: \d+|X(\.\d+)?|\.\.\.\d+"  # empty, or what pandas and R put in its place

_CELLS_SEARCHED = 200  # to see whether a column is numeric
_HIGHEST_FRACTION = 1.5  # Unnamed columns are taken for surviving fractions only if no value is above this.
_FEWEST_DISTINCT_FRACTIONS = 3


def is_time_course(sheet: Sheet) -> bool:
    """Return whether the sheet holds an assay's outcome against time."""
    return sheet.has("time") and any(_outcome(header_values.by_replicate(header).stub) for header in sheet.frame)


# A column for each dose


def has_dose_columns(sheet: Sheet) -> bool:
    """Return whether the headers hold several doses, as in "0 Gy" and "2 Gy"."""
    doses = {split.level for split in split_headers(sheet, header_values.by_dose).values()}
    return len(doses) > 1


def stack_doses(sheet: Sheet) -> None:
    """Stack a table that has a column of outcomes for each dose, and perhaps a column of cells seeded for each."""
    splits = _dose_columns(sheet)
    seeded = {header: split for header, split in splits.items() if _names_cells(split.stub)}
    outcomes = {header: split for header, split in splits.items() if header not in seeded}
    unnamed_role = "colonies" if seeded else _unnamed_outcome(sheet)
    groups = {split.stub for split in outcomes.values() if not _outcome(split.stub)}
    blocks = []
    for header, (stub, dose) in outcomes.items():
        block = Block({"dose": dose}, {_outcome(stub) or unnamed_role: header})
        if len(groups) > 1:
            block.labels["group"] = stub
        cells_headers = [name for name, split in seeded.items() if split.level == dose]
        if len(cells_headers) > 1:
            raise InputError(
                f"{sheet.source}: {listed(map(repr, cells_headers))} all give the cells at {dose}. Keep one."
            )
        if cells_headers:
            block.sources["cells"] = cells_headers[0]
        blocks.append(block)
    stack(sheet, blocks, "dose", sparse=True)


def _dose_columns(sheet: Sheet) -> Splits:
    """Return the columns that belong to a dose, in order. A blank header continues the one before it."""
    splits = split_headers(sheet, header_values.by_dose)
    for previous, header in pairwise(sheet.frame):
        if previous in splits and _has_blank_header(sheet, header) and sheet.values_of(header) is not None:
            splits[header] = splits[previous]
    return {header: splits[header] for header in sheet.frame if header in splits}


# A column for each replicate or group


@dataclass(frozen=True)
class _Replicates:
    """The columns that repeat an assay's outcome."""

    groups: Runs  # a single run, unless the stubs name groups such as cell lines
    role: str
    new_header: str  # of the column that they are stacked into


def stack_replicates(sheet: Sheet) -> None:
    """Stack the columns that repeat an outcome or, if no header names an outcome, that each hold a group's."""
    if distribution_headers(sheet):
        return  # C0, C1, … are not replicates
    runs = _runs(sheet)
    chosen_roles = {header: role for role, header in sheet.chosen.items() if header}
    roles = {stub: chosen_roles.get(run[0]) or _outcome(stub) for stub, run in runs.items()}
    outcome_runs = {
        stub: run
        for stub, run in runs.items()
        if roles[stub] in _OUTCOME_KINDS and (len(run) > 1 or not _is_summary(stub))
    }
    if outcome_runs:
        replicates = _named_replicates(sheet, outcome_runs, roles)
    else:
        replicates = _unnamed_replicates(sheet, {stub: run for stub, run in runs.items() if not roles[stub]})
    if replicates is None:
        return

    blocks = _replicate_blocks(sheet, replicates, runs)
    stacked = [header for block in blocks for header in block.sources.values()]
    summaries = [name for name in sheet.frame if name not in stacked and name not in chosen_roles and _is_summary(name)]
    if summaries:
        sheet.drop(summaries, "left out: a summary of the replicates")
        sheet.notices.add(f"Left out {listed(map(repr, summaries))}, which only sum up the replicates.")
    description = f"replicate of {replicates.role}"
    if len(replicates.groups) > 1:
        description += f" in {listed(replicates.groups)}"
    stack(sheet, blocks, description, sparse=True)


def _runs(sheet: Sheet) -> Runs:
    """Group the numeric columns by stub. A blank header continues the one before it."""
    runs: Runs = {}
    stub = None
    for header in sheet.frame:
        if not _has_blank_header(sheet, header):
            stub = header_values.by_replicate(sheet.as_written(header)).stub
        if stub is not None and _is_mostly_numeric(sheet, header):
            runs.setdefault(stub, []).append(header)
    return runs


def _named_replicates(sheet: Sheet, outcome_runs: Runs, roles: dict[str, str | None]) -> _Replicates | None:
    """Return the one run of outcomes whose columns differ, or None if there is no such run or there are several."""
    varied = [stub for stub, run in outcome_runs.items() if not sheet.are_identical(run)]
    if len(varied) != 1:
        return None
    stub = varied[0]
    role = str(roles[stub])
    sheet.chosen.pop(role, None)  # the column that the user named is about to be stacked with the others
    new_header = stub if _outcome(stub) == role else role  # a stub may carry the unit
    return _Replicates({stub: outcome_runs[stub]}, role, new_header)


def _unnamed_replicates(sheet: Sheet, runs: Runs) -> _Replicates | None:
    """Return the runs whose stubs name groups, such as cell lines, or None if the columns may be something else."""
    groups = {stub: run for stub, run in runs.items() if _may_name_group(sheet, stub, run[0])}
    role = _unnamed_outcome(sheet)
    replicated = {stub: run for stub, run in groups.items() if len(run) > 1}
    if replicated:
        groups = replicated
    else:
        # Single columns are groups only if there are several, and all look like surviving fractions.
        may_be_groups = role == "fraction" and len(groups) > 1
        if not may_be_groups or not all(_holds_fractions(sheet, run[0]) for run in groups.values()):
            return None
    other_outcomes = {*sheet.candidates("controlled"), *sheet.candidates("event")}
    if other_outcomes.difference(*groups.values()):
        return None  # the sheet has an outcome of another kind, so these columns are covariates
    return _Replicates(groups, role, role)


def _may_name_group(sheet: Sheet, stub: str, first_header: str) -> bool:
    """Return whether a stub may name a group. "Control" also names a role, so its values decide."""
    if _is_summary(stub):
        return False
    return not headers.is_known(stub) or (stub.lower() == "control" and _holds_fractions(sheet, first_header))


def _replicate_blocks(sheet: Sheet, replicates: _Replicates, runs: Runs) -> list[Block]:
    """Return a block for each replicate, with its own column of cells seeded if there is one for each."""
    cells_run = next((run for stub, run in runs.items() if _names_cells(stub)), [])
    blocks = []
    for stub, run in replicates.groups.items():
        for position, header in enumerate(run):
            block = Block({}, {replicates.new_header: header})
            if len(replicates.groups) > 1:
                block.labels["group"] = stub
            elif headers.names_role(stub, "experiment"):
                label = header_values.by_replicate(sheet.as_written(header)).level
                block.labels["experiment"] = label or str(position + 1)
            if len(run) > 1 and len(cells_run) == len(run):
                block.sources["cells"] = cells_run[position]
            blocks.append(block)
    return blocks


# What a header or a column appears to be


def _outcome(stub: str) -> str | None:
    """Return the outcome that a stub names, as a role, or None."""
    if stub.lower() == "x":
        return None  # it may mean aberrations, but it is also R's name for a blank header
    return next((role for role, kind in _OUTCOME_KINDS.items() if headers.names_role(stub, role, kind)), None)


def _unnamed_outcome(sheet: Sheet) -> str:
    """Return the role of outcomes that no header names: colonies if the cells seeded are given, or else fractions."""
    return "colonies" if sheet.could_have("cells", "colonies") else "fraction"


def _names_cells(stub: str) -> bool:
    return headers.names_role(stub, "cells", "colonies")


def _is_summary(header: str) -> bool:
    return bool(re.fullmatch(_SUMMARY, headers.words(header)))


def _has_blank_header(sheet: Sheet, header: str) -> bool:
    return bool(re.fullmatch(_BLANK_HEADER, sheet.as_written(header)))


def _is_mostly_numeric(sheet: Sheet, header: str) -> bool:
    """Return whether over half of a column's cells are numbers. The rest may mark dishes with too many to count."""
    cells = [cell for cell in sheet.frame[header].iloc[:_CELLS_SEARCHED].tolist() if cell.lower() not in MISSING]
    numbers = [cell for cell in cells if re.fullmatch(r"[\d.,% ]+([eE][-+]?\d+)?", cell)]
    return len(numbers) > len(cells) / 2


def _holds_fractions(sheet: Sheet, header: str) -> bool:
    """Return whether a column's values could be surviving fractions, and are too varied to be a flag."""
    values = sheet.values_of(header)
    if values is None or values.nunique() < _FEWEST_DISTINCT_FRACTIONS:
        return False
    return bool(values.dropna().between(0, _HIGHEST_FRACTION, inclusive="right").all())
