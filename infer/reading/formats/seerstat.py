"""SEER*Stat: an export of codes, and the dictionary that explains them."""

import configparser
import re
from pathlib import Path, PureWindowsPath

from infer.reading.cells import TEXT, each
from infer.reading.grid import Grid, decode, read_bytes
from infer.reading.sheet import Sheet
from infer.support.messages import InputError


def read_dictionary(path: Path) -> configparser.ConfigParser:
    parser = configparser.ConfigParser(interpolation=None, strict=False, delimiters=("=",), allow_no_value=True)
    try:
        parser.read_string(decode(read_bytes(path), path.name, None, []))
        parser["Variables"]
    except (configparser.Error, KeyError):
        raise InputError(
            f"{path.name} is not a SEER*Stat dictionary. Give the .dic file that came with the export."
        ) from None
    return parser


def data_file_of(path: Path) -> Path:
    """The export that a dictionary describes."""
    named = PureWindowsPath(read_dictionary(path).get("System", "Output filename", fallback=path.stem + ".txt")).name
    for candidate in (*map(path.with_suffix, (".txt", ".csv", ".gz", ".txt.gz")), path.parent / named):
        if candidate.is_file():
            return candidate
    raise InputError(
        f"{path.name} is the dictionary of a SEER*Stat export, and holds no data. Put its data file, {named}, beside it."
    )


def on_cells(grid: Grid) -> None:
    """Replace codes by their labels, and supply the header."""
    if grid.dictionary is None:
        return
    parser, source, dictionary = read_dictionary(grid.dictionary), grid.source, grid.dictionary.name
    names = [str(name) for key, name in parser["Variables"].items() if re.fullmatch(r"var\d+name", key)]
    if parser.get("Export Options", "Variable names included", fallback="true").lower() == "true":
        grid.cells = grid.cells.iloc[1:]
    if grid.cells.shape[1] != len(names):
        raise InputError(
            f"{source} has {grid.cells.shape[1]} columns, but {dictionary} lists {len(names)}. Export both again."
        )
    coded = parser.get("Export Options", "Variable format", fallback="numeric") == "numeric"
    cells = grid.cells.copy()
    for n, name in enumerate(names):
        if coded and f"Format={name}" in parser:
            labels = {code: str(label).strip('" ') for code, label in parser[f"Format={name}"].items()}
            if (strange := ~cells[n].isin(list(labels))).any():
                line = strange.idxmax()
                raise InputError(
                    f"{source}, line {line}: {dictionary} has no code {cells[n][line]!r} for {name}. Export both again."
                )
            cells[n] = each(cells[n], labels.__getitem__, TEXT)
    grid.cells, grid.names = cells, names
    footnotes = " ".join(
        f"{key} {text}" for section in parser if "footnote" in section.lower() for key, text in parser[section].items()
    )
    grid.notes = f"Rates are per {parser.get('Session Options', 'RatesAsCasesPer', fallback='')}; {footnotes}"
    grid.notices.append(f"Decoded with {dictionary}.")


def on_sheet(sheet: Sheet) -> None:
    """Its ^ hides a count that is below a limit, which is 16 unless it says otherwise."""
    if sheet.suppressed or "fewer than" in sheet.notes:
        return
    if any((sheet.frame[name] == "^").any() for name in sheet.candidates("cases")):
        sheet.suppressed = (0, 15)
        sheet.warn(
            "SEER*Stat's ^ is taken as under 16 cases. If the limit was another, give it, as in --suppressed 0-9."
        )
