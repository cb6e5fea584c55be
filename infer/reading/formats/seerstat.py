"""Reads SEER*Stat's exports, which hold codes, with the dictionary (.dic) file that explains them."""

import configparser
import re
from pathlib import Path, PureWindowsPath

import pandas as pd

from infer.reading.cells import TEXT, map_cells
from infer.reading.decoding import decode
from infer.reading.grid import Grid, read_bytes
from infer.reading.sheet import Sheet
from infer.support.messages import InputError

_DATA_SUFFIXES = (".txt", ".csv", ".gz", ".txt.gz")
_DEFAULT_SUPPRESSED = (0, 15)  # the counts that ^ hides, unless the export states another limit


def read_dictionary(path: Path) -> configparser.ConfigParser:
    """Return the sections of a dictionary file, or raise an InputError if it is not one."""
    parser = configparser.ConfigParser(interpolation=None, strict=False, delimiters=("=",), allow_no_value=True)
    try:
        parser.read_string(decode(read_bytes(path), path.name, None, []))
        is_dictionary = parser.has_section("Variables")
    except configparser.Error:
        is_dictionary = False
    if not is_dictionary:
        raise InputError(f"{path.name} is not a SEER*Stat dictionary. Give the .dic file that came with the export.")
    return parser


def dictionary_beside(path: Path) -> Path | None:
    """Return the dictionary that has the same name as this data file, if there is one."""
    unzipped = path.with_name(path.name.removesuffix(".gz") or path.name)
    for candidate in (path.with_suffix(".dic"), unzipped.with_suffix(".dic")):
        if candidate.is_file():
            return candidate
    return None


def data_file_of(path: Path) -> Path:
    """Return the export that a dictionary describes: the file beside it with the same name, or with the name it records."""
    recorded_path = read_dictionary(path).get("System", "Output filename", fallback=path.stem + ".txt")
    recorded_name = PureWindowsPath(recorded_path).name
    for candidate in (*map(path.with_suffix, _DATA_SUFFIXES), path.parent / recorded_name):
        if candidate.is_file():
            return candidate
    raise InputError(
        f"{path.name} is the dictionary of a SEER*Stat export, and holds no data. Put its data file, {recorded_name}, beside it."
    )


def on_cells(grid: Grid) -> None:
    """Replace codes by their labels, and supply the header and the notes."""
    if grid.dictionary is None:
        return
    sections = read_dictionary(grid.dictionary)
    dictionary_name = grid.dictionary.name
    names = [str(name) for key, name in sections["Variables"].items() if re.fullmatch(r"var\d+name", key)]
    if sections.get("Export Options", "Variable names included", fallback="true").lower() == "true":
        grid.cells = grid.cells.iloc[1:]
    if grid.cells.shape[1] != len(names):
        raise InputError(
            f"{grid.source} has {grid.cells.shape[1]} columns, but {dictionary_name} lists {len(names)}. Export both again."
        )
    if sections.get("Export Options", "Variable format", fallback="numeric") == "numeric":
        grid.cells = _with_labels(grid, names, sections, dictionary_name)
    grid.names = names
    grid.notes = _notes(sections)
    grid.notices.append(f"Decoded with {dictionary_name}.")


def _with_labels(
    grid: Grid, names: list[str], sections: configparser.ConfigParser, dictionary_name: str
) -> pd.DataFrame:
    """Return the cells with labels in place of codes, in each column for which the dictionary has a list of codes."""
    cells = grid.cells.copy()
    for position, name in enumerate(names):
        if f"Format={name}" not in sections:
            continue
        labels = {code: str(label).strip('" ') for code, label in sections[f"Format={name}"].items()}
        codes = cells[position]
        is_unlisted = ~codes.isin(list(labels))
        if is_unlisted.any():
            line = is_unlisted.idxmax()
            raise InputError(
                f"{grid.source}, line {line}: {dictionary_name} has no code {codes[line]!r} for {name}. Export both again."
            )
        cells[position] = map_cells(codes, labels.__getitem__, TEXT)
    return cells


def _notes(sections: configparser.ConfigParser) -> str:
    """Return what the dictionary says about the unit of the rates and about suppressed counts, as a footer would."""
    footnotes = []
    for section in sections:
        if "footnote" in section.lower():
            footnotes += [f"{mark} {text}" for mark, text in sections[section].items()]
    per = sections.get("Session Options", "RatesAsCasesPer", fallback="")
    return f"Rates are per {per}; {' '.join(footnotes)}"


def on_sheet(sheet: Sheet) -> None:
    """Supply the range of a count that is hidden by ^, with a warning, if the export does not state its limit."""
    if sheet.suppressed or "fewer than" in sheet.notes:
        return
    if any((sheet.frame[header] == "^").any() for header in sheet.candidates("cases")):
        sheet.suppressed = _DEFAULT_SUPPRESSED
        sheet.notices.warn(
            "SEER*Stat's ^ is taken as under 16 cases. If the limit was another, give it, as in --suppressed 0-9."
        )
