"""Registry exports that do not explain themselves: SEER*Stat's coded files, and CI5's files without a header."""

import configparser
import re
from pathlib import Path, PureWindowsPath

from infer.reading.grid import Grid, decode, read_bytes
from infer.support.messages import InputError

_CI5_HEADER = ["sex", "site", "age", "cases", "person_years"]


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
    for candidate in (path.with_suffix(".txt"), path.with_suffix(".csv"), path.parent / named):
        if candidate.is_file():
            return candidate
    raise InputError(
        f"{path.name} is the dictionary of a SEER*Stat export, and holds no data. Put its data file, {named}, beside it."
    )


def decode_seerstat(grid: Grid, dictionary: Path, source: str) -> None:
    """Replace codes by their labels, and supply the header."""
    parser = read_dictionary(dictionary)
    names = [str(name) for key, name in parser["Variables"].items() if re.fullmatch(r"var\d+name", key)]
    if parser.get("Export Options", "Variable names included", fallback="true").lower() == "true":
        del grid.rows[next(iter(grid.rows))]
    coded = parser.get("Export Options", "Variable format", fallback="numeric") == "numeric"
    formats = {
        n: dict(parser[f"Format={name}"]) for n, name in enumerate(names) if coded and f"Format={name}" in parser
    }
    for line, cells in grid.rows.items():
        if len(cells) != len(names):
            raise InputError(
                f"{source}, line {line}: {len(cells)} cells, but {dictionary.name} lists {len(names)}. Export both again."
            )
        for n, labels in formats.items():
            if cells[n] not in labels:
                raise InputError(
                    f"{source}, line {line}: {dictionary.name} has no code {cells[n]!r} for {names[n]}. Export both again."
                )
            cells[n] = str(labels[cells[n]]).strip('" ')
    grid.rows = {0: names, **grid.rows}
    grid.notes = f"Rates are per {parser.get('Session Options', 'RatesAsCasesPer', fallback='')}"
    grid.notices.append(f"Decoded with {dictionary.name}.")


def decode_ci5(grid: Grid, source: str) -> None:
    """Cancer Incidence in Five Continents: sex, site, age index, cases and person-years, with no header."""
    rows = list(grid.rows.values())
    numbered = all(re.fullmatch(r"\d{3} .*", " ".join(cells)) for cells in rows)
    if numbered and any("(C" in " ".join(cells) for cells in rows):
        raise InputError(
            f"{source} is CI5's list of site names, and holds no counts. Give a registry's file, with --where site=CODE."
        )
    if not all(
        len(cells) == 5 and cells[0] in ("1", "2") and cells[1].isdigit() and cells[2].isdigit() for cells in rows
    ):
        return
    if {int(cells[2]) for cells in rows} not in (set(range(1, 20)), set(range(1, 19))):
        return
    for cells in rows:
        start = 5 * (int(cells[2]) - 1)
        cells[2] = {85: "85+", 90: "unknown"}.get(start, f"{start}-{start + 4}")
    grid.rows, grid.overlapping = {0: _CI5_HEADER, **grid.rows}, ["site"]
    grid.notices.append(
        "Read as a CI5 file: sex (1 male, 2 female), site, age index (1 is 0-4, 18 is 85+), cases, person-years."
    )
