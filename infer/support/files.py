"""Write a file completely or not at all."""

import os
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from infer.support.messages import InputError, unknown

if TYPE_CHECKING:
    import pandas as pd

_PICTURES = (
    "png",
    "pdf",
    "svg",
    "svgz",
    "eps",
    "ps",
    "jpg",
    "jpeg",
    "tif",
    "tiff",
    "webp",
    "gif",
    "avif",
    "raw",
    "rgba",
    "pgf",
)


def check_writable(path: str | Path) -> Path:
    """Fail now rather than after a long fit."""
    path = Path(path).expanduser()
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file to write.")
    if not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise InputError(f"Cannot write {path}: the folder {path.parent} is missing or read-only. Choose another.")
    return path


@contextmanager
def atomic(path: str | Path) -> Iterator[Path]:
    """Yields a temporary name beside `path`, which replaces it once the block succeeds."""
    path = check_writable(path)
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        yield partial
        with partial.open("rb+") as written:
            os.fsync(written.fileno())
        partial.replace(path)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from None
    finally:
        partial.unlink(missing_ok=True)


def csv_text(frame: "pd.DataFrame") -> str:
    """CSV in which a user's text stays text: a spreadsheet would run a cell that starts like a formula."""

    def inert[T](cell: T) -> T | str:
        return f"'{cell}" if isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r")) else cell

    safe = frame.rename(columns=inert)
    for name in safe.select_dtypes(exclude=["number", "bool"]):
        safe[name] = safe[name].map(inert)
    return str(safe.to_csv(index=False, float_format="%.15g", lineterminator="\n"))


def write_bytes(path: str | Path, content: bytes) -> None:
    """Where the system allows, the file has no name until it is whole, so even a killed process leaves no fragment."""
    with atomic(path) as partial:
        try:
            with open(os.open(partial.parent, os.O_TMPFILE | os.O_WRONLY, 0o666), "wb") as unnamed:
                unnamed.write(content)
                unnamed.flush()
                os.fsync(unnamed.fileno())
                # Giving a src_dir_fd, whichever, makes os.link follow the link in /proc.
                os.link(f"/proc/self/fd/{unnamed.fileno()}", partial, src_dir_fd=unnamed.fileno())
        except (AttributeError, OSError):
            partial.write_bytes(content)


def check_outputs(outputs: Iterable[str | Path | None], inputs: Iterable[object]) -> None:
    """Each can be written, and is neither an input nor another output, however its path is spelt."""
    taken = {
        Path(each).expanduser(): "an input"
        for each in inputs
        if isinstance(each, str | os.PathLike) and os.path.isfile(os.path.expanduser(each))
    }
    for path in map(check_writable, filter(None, outputs)):
        for other, what in taken.items():
            if path.resolve() == other.resolve() or (path.exists() and other.exists() and path.samefile(other)):
                raise InputError(f"{path} is also {what}, which would be overwritten. Choose another name.")
        taken[path] = "another output"


def picture_format(path: str | Path) -> str:
    if (kind := Path(path).suffix.lstrip(".").lower() or "png") not in _PICTURES:
        raise unknown("picture format", kind, _PICTURES)
    return kind
