"""From a file to rows of text cells, whatever the encoding and separator."""

import codecs
import csv
import io
import re
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

from infer.support.messages import InputError
from infer.tables.base import MOST_ROWS

MOST_BYTES = 200 * 2**20
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


@dataclass
class Grid:
    rows: dict[int, list[str]]  # by line number; no empty rows
    separator: str | None  # None when numbers were stored as numbers
    notices: list[str] = field(default_factory=list)
    notes: str = ""  # what the file says about itself
    overlapping: list[str] = field(default_factory=list)  # columns whose groups share cases


def read_bytes(path: Path) -> bytes:
    try:
        if path.stat().st_size > MOST_BYTES:
            raise InputError(f"{path.name} is over the limit of {MOST_BYTES >> 20} MB. Export fewer rows or columns.")
        with path.open("rb") as file:
            return file.read(MOST_BYTES)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Give the path of a data file.") from None


def decode(raw: bytes, name: str, encoding: str | None, notices: list[str]) -> str:
    encoding = encoding or next((each for mark, each in _MARKS.items() if raw.startswith(mark)), None)
    if encoding is None and raw[:200].count(0) > len(raw[:200]) // 4:
        encoding = "utf-16-le" if raw[1:200:2].count(0) > raw[0:200:2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding or "utf-8")
    except (UnicodeError, LookupError):
        if encoding:
            raise InputError(f"{name} cannot be read as {encoding}. Save it as UTF-8, or give --encoding.") from None
        mostly = raw.decode("utf-8", errors="replace")
        encoding = "utf-8" if 3 * mostly.count("\ufffd") < len(re.findall(r"[^\x00-\x7f]", mostly)) else _code_page(raw)
        text = raw.decode(encoding, errors="replace")
        notices.append(f"{name} is not clean UTF-8; read it as {encoding}. If names look wrong, give --encoding.")
    if "\0" in text:
        raise InputError(f"{name} is not a text file or an .xlsx workbook. Save it as CSV.")
    return text.lstrip("\ufeff")


def _code_page(raw: bytes) -> str:
    """Numbers read the same in every code page. Mostly-ASCII text is too little to detect one, so Western comes first."""
    from charset_normalizer import from_bytes

    words = re.search(rb"[\x80-\xff]{3}", raw) or re.search(rb"[\x81\x8d\x8f\x90\x9d]", raw)
    best = from_bytes(raw[:200_000]).best() if words else None
    return best.encoding if best else "cp1252"


def read_text(raw: bytes, name: str, encoding: str | None = None) -> Grid:
    notices: list[str] = []
    text = decode(raw, name, encoding, notices)
    if text.count("\n") > MOST_ROWS + 1000:
        raise InputError(f"{name} has over {MOST_ROWS:,} rows, the limit. Select or aggregate first.")
    declared = re.match(r'"?sep=(.)"?[\r\n]', text)  # Excel's hint
    try:
        separator = declared[1] if declared else _separator(text)
        rows = _split(text, separator)
    except csv.Error as error:
        raise InputError(f"{name} is not a readable table ({error}). Check its quotation marks.") from None
    if declared:
        rows.pop(1, None)
    if not rows:
        raise InputError(f"{name} is empty. Give a file with a header row and data.")
    return Grid(rows, separator, notices)


def _split(text: str, separator: str) -> dict[int, list[str]]:
    if separator == " ":
        text = re.sub(r"(?m)^ +| +(?=\r?$)", "", text)
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)
    rows, line = {}, 1
    for cells in reader:
        cells = [tidy(cell) for cell in cells]
        if any(cells):
            rows[line] = cells
        line = reader.line_num + 1
    return rows


def tidy(cell: str) -> str:
    return " ".join(cell.replace("\u200b", "").replace("\ufeff", "").split())


def _separator(text: str) -> str:
    """The one that splits most lines into the same number of cells. Commas last: they also occur inside numbers."""
    sample = text[:30_000]

    def agreement(separator: str) -> int:
        widths = Counter(len(cells) for cells in _split(sample, separator).values() if len(cells) > 1)
        return max(widths.values(), default=0)

    scores = {separator: agreement(separator) for separator in "\t;|,"}
    best = max(scores.values())
    if best > 1:
        return next(each for each, score in scores.items() if score >= 0.8 * best)
    return " " if agreement(" ") > best else ","
