"""Any layout as one row for each observation: wide by age, period, sex or dose; replicates side by side; measures in rows."""

import re
from collections import Counter
from itertools import pairwise

import numpy as np
import pandas as pd

from infer.reading import headers, levels
from infer.reading.ages import parse_band
from infer.reading.cells import TEXT, each, words_in
from infer.reading.numbers import MISSING
from infer.reading.radiation import distribution_headers
from infer.reading.sheet import Sheet
from infer.support.messages import InputError, listed, plural
from infer.tables.base import MOST_ROWS

type Splits = dict[str, levels.Split]  # by header

_MEASURES = ("cases", "person_years", "rate", "se")
_OUTCOMES = {"colonies": "colonies", "fraction": "surviving-fraction", "aberrations": "aberrations"}  # with their kinds
_SUMMARIES = r"(\w+ )?(mean|average|avg|sd|sem|se|stdev|std)( \w+)?"


def lengthen(sheet: Sheet, counts: str = "cases") -> None:
    """`counts` is what the cells of a table by age hold, unless a header says."""
    has_dose = bool(sheet.has("dose") or _named(sheet, "dose", "colonies")) and not _has_age(sheet)
    if has_dose or (sheet.has("time") and any(_outcome(levels.by_replicate(name)[0]) for name in sheet.frame)):
        _replicates(sheet)
    elif not _doses(sheet) and not (sheet.has("time", "event") or sheet.has("failed")):
        _split_intervals(sheet)
        _matrix(sheet, counts)
        _sexes(sheet, counts)
        _measures_in_rows(sheet, counts)
    _split_errors(sheet)


def _named(sheet: Sheet, role: str, kind: str) -> list[str]:
    return [name for name in sheet.frame if headers.rank(name, role, kind) is not None]


def _has_age(sheet: Sheet) -> bool:
    return sheet.has("age") or sheet.has("age_from") or bool(_named(sheet, "age", "incidence"))


def _splits(sheet: Sheet, splitter: levels.Splitter) -> Splits:
    free = [name for name in sheet.frame if name not in sheet.chosen.values() and len(name) < 120]
    return {name: found for name in free if (found := splitter(sheet.written.get(name, name)))}


def _measure(label: str) -> str | None:
    return next((role for role in _MEASURES if headers.rank(label, role, "incidence") is not None), None)


def _outcome(stub: str) -> str | None:
    return next(
        (
            role
            for role, kind in _OUTCOMES.items()
            if stub.lower() != "x" and headers.rank(stub, role, kind) is not None
        ),
        None,
    )


def stack(sheet: Sheet, blocks: list[tuple[dict[str, str], dict[str, str]]], what: str, sparse: bool = False) -> None:
    """Each block has its labels, by new column, and its headers, by the new column that their cells go to.

    If `sparse`, a block whose cells are all blank is no observation.
    """
    frame, taken = sheet.frame, [header for _, sources in blocks for header in sources.values()]
    values = list(dict.fromkeys(name for _, sources in blocks for name in sources))
    kept = frame.drop(columns=list(dict.fromkeys(taken)))
    kept = kept.rename(columns={name: f"{name} (other)" for name in [*values, *blocks[0][0]] if name in kept})
    if len(frame) * len(blocks) > MOST_ROWS:
        raise InputError(f"{sheet.source} would have over {MOST_ROWS:,} rows, the limit. Select or aggregate first.")
    parts = []
    for labels, sources in blocks:
        cells = {name: frame[sources[name]] if name in sources else "" for name in values}
        rows = frame.index.astype(str) + f" ({next(iter(sources.values()))})"
        parts.append(kept.assign(**labels, **cells).astype(TEXT).set_axis(rows.rename(frame.index.name)))
        sheet.fates |= {header: f"stacked into {name}" for name, header in sources.items()}
    long = pd.concat(parts).iloc[np.arange(len(frame) * len(blocks)).reshape(len(blocks), -1).T.ravel()]
    blank = np.all([each(long[name], lambda cell: cell.lower() in MISSING) for name in values], axis=0) & sparse
    sheet.frame = long[~blank]
    passed = f", passing over {plural(int(blank.sum()), 'empty cell')}" if blank.any() else ""
    sheet.notices.add(f"Read a column for each {what}{passed}.")


def _stack_levels(sheet: Sheet, splits: Splits, name: str, value: str, what: str) -> None:
    """Stubs that are measures, such as cases and population, go side by side. Others become a column of their own."""
    stubs = list(dict.fromkeys(stub for stub, _ in splits.values()))
    roles = [_measure(stub) for stub in stubs]
    if len(stubs) == 1 or (all(roles) and len(set(roles)) == len(roles)):
        blocks: dict[str, dict[str, str]] = {}
        for header, (stub, level) in splits.items():
            column = stub if _measure(stub) else value
            if column in blocks.setdefault(level, {}):
                raise InputError(
                    f"{sheet.source}: {blocks[level][column]!r} and {header!r} are the same {what}. Name what each holds, "
                    f"as in 'cases {level}' and 'population {level}'."
                )
            blocks[level][column] = header
        stack(sheet, [({name: level}, sources) for level, sources in blocks.items()], what)
    else:
        series = "sex" if set(stubs) <= {"m", "f"} or all(levels.by_sex(stub) for stub in stubs) else "series"
        stack(sheet, [({name: level, series: stub}, {value: header}) for header, (stub, level) in splits.items()], what)


def _regular(splits: Splits, least: int) -> Splits:
    """Those whose stub has this many levels, besides totals."""
    counts = Counter(stub for stub, level in splits.values() if not levels.is_summary(level))
    return {header: split for header, split in splits.items() if counts[split[0]] >= least}


def _age_likeness(labels: list[str]) -> int:
    """Ages have an open end or start from birth; failing that, they tend to start at multiples of five."""
    bands = [band for label in labels if (band := parse_band(label))]
    return 2 * any(end == np.inf or start == 0 for start, end in bands) + all(start % 5 == 0 for start, _ in bands)


def _matrix(sheet: Sheet, counts: str) -> None:
    ages, periods = _regular(_splits(sheet, levels.by_age), 3), _regular(_splits(sheet, levels.by_period), 1)
    if not (ages or periods):
        return
    first = next((name for name in sheet.frame if name not in ages and name not in periods), None)
    labels = (
        [] if first is None else [cell for cell in sheet.frame[first].unique()[:500] if not levels.is_summary(cell)]
    )
    unnamed = (
        first is not None and first not in sheet.chosen.values() and not headers.is_known(first) and len(labels) > 1
    )
    rows_are_ages = _has_age(sheet)
    if not rows_are_ages and unnamed and first is not None and all(map(parse_band, labels)):
        by_year = all(levels.by_period(label) for label in labels)
        if ages and by_year and periods and all(len(label) == 5 for label in labels):  # both are like 60-64
            down, across = _age_likeness(labels), _age_likeness([level for _, level in ages.values()])
            if down == across:
                raise InputError(
                    f"{sheet.source}: the rows ({listed(labels, 2)}) and the columns ({listed(ages, 2)}) could each be ages. "
                    'Say what the first column holds, with --column "age=#1" or --column "period=#1".'
                )
            by_year = across > down
        rows_are_ages = not (by_year and ages)
        if periods or not rows_are_ages:
            sheet.chosen["age" if rows_are_ages else "period"] = first
    if rows_are_ages and periods and not (sheet.has("cases") and counts == "cases") and not sheet.has("period"):
        if sheet.has("person_years") and counts != "cases":
            return
        sheet.drop([name for name in sheet.frame if levels.is_summary(name)], "left out: a total of other columns")
        _stack_levels(sheet, periods, "period", counts, "period")
    elif ages and not rows_are_ages:
        _stack_levels(sheet, ages, "age", counts, "age band")


def _sexes(sheet: Sheet, counts: str) -> None:
    splits = _regular(_splits(sheet, levels.by_sex), 2)
    splits = {header: split for header, split in splits.items() if not split[0] or _measure(split[0])}
    if (
        splits
        and _has_age(sheet)
        and (any(stub for stub, _ in splits.values()) or not sheet.has(_measure(counts) or ""))
    ):
        _stack_levels(sheet, splits, "sex", counts, "sex")


def spread(sheet: Sheet, name: str, value: str, renamed: dict[str, str] | None = None) -> None:
    """Where the column `name` says what each row's `value` is, put those rows side by side."""
    frame = sheet.frame
    keys = [key for key in frame if key not in (name, value)]
    sheet.refuse(frame.duplicated([name, *keys]), f"this {name} is given twice. Add a column that tells the rows apart")
    group = frame.groupby([frame[key] for key in keys], sort=False).ngroup()
    first = frame[~group.duplicated()][keys]
    for measure in frame[name].unique().tolist():
        values = frame[value][frame[name] == measure].set_axis(group[frame[name] == measure])
        first[(renamed or {}).get(measure, measure)] = (
            values.reindex(range(len(first))).fillna("").set_axis(first.index)
        )
    sheet.frame = first
    sheet.fates = {name: "names the measure of each row", value: "spread by measure"} | sheet.fates
    sheet.notices.add(f"Put the rows of each {name!r} side by side.")


def _measures_in_rows(sheet: Sheet, counts: str) -> None:
    values = [name for name in sheet.frame if name == counts or headers.words(name) in ("value", "val", "obs value")]
    for name in sheet.frame.columns.drop(values) if len(values) == 1 and _has_age(sheet) else ():
        if 1 < len(measures := words_in(sheet.frame[name])) < 6 and all(map(_measure, measures)):
            return spread(sheet, name, values[0])


def _doses(sheet: Sheet) -> bool:
    splits = _splits(sheet, levels.by_dose)
    if len({level for _, level in splits.values()}) < 2:
        return False
    names = list(sheet.frame)
    for before, name in pairwise(names):  # a blank header continues the one before
        if before in splits and _is_blank(sheet, name) and sheet.values_of(name) is not None:
            splits[name] = splits[before]
    splits = {name: splits[name] for name in names if name in splits}
    seeded = {
        header: level for header, (stub, level) in splits.items() if headers.rank(stub, "cells", "colonies") is not None
    }
    default = "colonies" if sheet.has("cells") or _named(sheet, "cells", "colonies") or seeded else "fraction"
    counted = {header: split for header, split in splits.items() if header not in seeded}
    groups = {stub for stub, _ in counted.values() if not _outcome(stub)}
    blocks = []
    for header, (stub, level) in counted.items():
        sources = {_outcome(stub) or default: header}
        if alike := [name for name, dose in seeded.items() if dose == level]:
            sources["cells"] = alike[-1]
        if len(alike) > 1:
            raise InputError(f"{sheet.source}: {listed(map(repr, alike))} all give the cells at {level}. Keep one.")
        blocks.append(({"dose": level} | ({"group": stub} if len(groups) > 1 else {}), sources))
    stack(sheet, blocks, "dose", sparse=True)
    return True


def _is_blank(sheet: Sheet, name: str) -> bool:
    return bool(re.fullmatch(r"|Unnamed: \d+|X(\.\d+)?|\.\.\.\d+", sheet.written.get(name, name)))


def _replicates(sheet: Sheet) -> None:
    """Columns that repeat an outcome; or, where none is named, that each hold a group's."""
    if distribution_headers(sheet):
        return
    runs: dict[str, list[str]] = {}
    stub = None
    for name in sheet.frame:
        if not (_is_blank(sheet, name) and stub is not None):
            stub = None if _is_blank(sheet, name) else levels.by_replicate(sheet.written.get(name, name))[0]
        if stub is not None and _is_numeric(sheet, name):
            runs.setdefault(stub, []).append(name)
    chosen = {header: role for role, header in sheet.chosen.items() if header}
    roles = {stub: chosen.get(names[0]) or _outcome(stub) for stub, names in runs.items()}
    if named := [
        stub for stub, role in roles.items() if role in _OUTCOMES and (len(runs[stub]) > 1 or not _is_summary(stub))
    ]:
        repeated = [
            stub
            for stub in named
            if any(not sheet.frame[name].equals(sheet.frame[runs[stub][0]]) for name in runs[stub])
        ]
        if len(repeated) != 1:
            return
        groups, role = {repeated[0]: runs[repeated[0]]}, str(roles[repeated[0]])
        value = repeated[0] if _outcome(repeated[0]) == role else role
        sheet.chosen.pop(role, None)
    else:
        groups = {
            stub: names
            for stub, names in runs.items()
            if not (_is_summary(stub) or roles[stub])
            and (not headers.is_known(stub) or (stub.lower() == "control" and _are_fractions(sheet, names[0])))
        }
        value = role = "colonies" if sheet.has("cells") or _named(sheet, "cells", "colonies") else "fraction"
        if any(len(names) > 1 for names in groups.values()):
            groups = {stub: names for stub, names in groups.items() if len(names) > 1}
        elif (
            role != "fraction"
            or len(groups) < 2
            or not all(_are_fractions(sheet, names[0]) for names in groups.values())
        ):
            return
        outcomes = {name for other in ("controlled", "event") for name in sheet.candidates(other)}
        if outcomes.difference(*groups.values()):
            return
    cells = next((names for stub, names in runs.items() if headers.rank(stub, "cells", "colonies") is not None), [])
    blocks = []
    for stub, names in groups.items():
        for n, name in enumerate(names):
            label = levels.by_replicate(sheet.written.get(name, name))[1]
            labels = {"experiment": label or str(n + 1)} if headers.rank(stub, "experiment") is not None else {}
            paired = {"cells": cells[n]} if len(cells) == len(names) > 1 else {}
            blocks.append(({"group": stub} if len(groups) > 1 else labels, {value: name} | paired))
    stacked = [name for _, sources in blocks for name in sources.values()]
    if summaries := [name for name in sheet.frame if name not in stacked and name not in chosen and _is_summary(name)]:
        sheet.drop(summaries, "left out: a summary of the replicates")
        sheet.notices.add(f"Left out {listed(map(repr, summaries))}, which only sum up the replicates.")
    stack(sheet, blocks, f"replicate of {role}" + (f" in {listed(groups)}" if len(groups) > 1 else ""), sparse=True)


def _is_summary(header: str) -> bool:
    return bool(re.fullmatch(_SUMMARIES, headers.words(header)))


def _is_numeric(sheet: Sheet, name: str) -> bool:
    """Mostly: a dish may be marked as too many to count."""
    cells = [cell for cell in sheet.frame[name].iloc[:200].tolist() if cell.lower() not in MISSING]
    return 2 * sum(bool(re.fullmatch(r"[\d.,% ]+([eE][-+]?\d+)?", cell)) for cell in cells) > len(cells)


def _are_fractions(sheet: Sheet, name: str) -> bool:
    values = sheet.values_of(name)
    return values is not None and bool(values.dropna().between(0, 1.5, "right").all()) and values.nunique() > 2


def _split_cells(sheet: Sheet, pattern: str, further: list[str]) -> None:
    """A column whose every cell holds several numbers, as several columns."""
    for name in list(sheet.frame):
        text = sheet.frame[name]
        if not any(re.fullmatch(pattern, cell) for cell in text.iloc[:20].tolist()) or set(further) & set(sheet.frame):
            continue
        parts = text.astype(object).str.extract(f"^{pattern}$")
        sheet.frame = sheet.frame.assign(
            **{name: parts[0].fillna(text).astype(TEXT)},
            **{new: parts[n + 1].fillna("").astype(TEXT) for n, new in enumerate(further)},
        )
        sheet.notices.add(f"Split {name!r} into its value, {listed(further)}.")


def _split_intervals(sheet: Sheet) -> None:
    _split_cells(sheet, r"([\d.,]+) ?[(\[]([\d.,]*\d) ?(?:[-–;]|, |to) ?([\d.,]+)[)\]]", ["lower", "upper"])


def _split_errors(sheet: Sheet) -> None:
    _split_cells(sheet, r"([\d.,]+%?) ?(?:±|\+/-|\+-) ?([\d.,]+%?)", ["sd"])
