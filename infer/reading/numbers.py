"""Numbers as people write them: decimal commas, thousands marks, and words for a missing value."""

import math
import re
from collections.abc import Iterable

MISSING = {"", "na", "n/a", "n.a.", "nan", "null", "none", "#n/a", ".", "..", "-", "–", "—", "<na>", "nat"}
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPS = re.compile(r"[-+]?\d{1,3}([ '’_]\d{3})+([.,]\d*)?")
_FORMS = {
    decimal: re.compile(
        rf"[-+]?((\d+|[1-9]\d{{0,2}}(\{group}\d{{2,3}})*\{group}\d{{3}})(\{decimal}\d*)?|\{decimal}\d+)([eE][-+]?\d+)?",
        re.ASCII,
    )
    for decimal, group in (".,", ",.")
}


def _plain(text: str) -> str:
    text = text.strip().replace("−", "-").removeprefix("'")
    if text.startswith('="') and text.endswith('"'):  # a spreadsheet's way to keep a cell as text
        text = text[2:-1]
    return re.sub(r"[ '’_]", "", text) if _GROUPS.fullmatch(text) else text


def parse_number(text: str, decimal: str = ".") -> float | None:
    """NaN for a missing value; None for text that is not a number with this decimal mark."""
    text = _plain(text)
    if text.lower() in MISSING:
        return math.nan
    if text.lower() in ("inf", "infinity"):
        return math.inf
    if not _FORMS[decimal].fullmatch(text):
        return None
    return float(text.replace("," if decimal == "." else ".", "").replace(",", "."))


def is_ambiguous(text: str) -> bool:
    """Whether the mark could be a decimal or a thousands mark, as in 1,234."""
    return bool(_EITHER.fullmatch(text.strip()))


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that these cells prove to be in use."""
    proven = set()
    for cell in cells:
        if "." in cell or "," in cell:
            fits = [mark for mark in ".," if _FORMS[mark].fullmatch(_plain(cell))]
            proven.update(fits if len(fits) == 1 else [])
    return proven
