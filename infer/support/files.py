"""Checks the paths of outputs, and writes each file completely or not at all."""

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
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")  # A spreadsheet runs a cell that starts with one of these.


def check_writable(path: str | Path) -> Path:
    """Return the expanded path, or raise an InputError if it cannot be written. Call this before a long fit."""
    path = Path(path).expanduser()
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file to write.")
    if not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise InputError(f"Cannot write {path}: the folder {path.parent} is missing or read-only. Choose another.")
    return path


@contextmanager
def atomic(path: str | Path) -> Iterator[Path]:
    """Yield a temporary path beside `path`. The file written there replaces `path` once the block succeeds."""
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
    """Return the frame as CSV. Text that starts like a formula gets an apostrophe, so a spreadsheet does not run it."""

    def inert[T](cell: T) -> T | str:
        return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell

    safe = frame.rename(columns=inert)
    for name in safe.select_dtypes(exclude=["number", "bool"]):
        safe[name] = safe[name].map(inert)
    return str(safe.to_csv(index=False, float_format="%.15g", lineterminator="\n"))


def write_bytes(path: str | Path, content: bytes) -> None:
    """Write the content to a file, completely or not at all.

    Where the system allows, the file has no name until it is whole, so even a killed process leaves no fragment.
    """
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
    """Check that each output can be written, and is neither an input nor another output, however its path is spelt."""
    uses = {
        Path(source).expanduser(): "an input"
        for source in inputs
        if isinstance(source, str | os.PathLike) and os.path.isfile(os.path.expanduser(source))
    }
    for output in outputs:
        if not output:
            continue
        path = check_writable(output)
        for other, use in uses.items():
            if _is_same_file(path, other):
                raise InputError(f"{path} is also {use}, which would be overwritten. Choose another name.")
        uses[path] = "another output"


def _is_same_file(path: Path, other: Path) -> bool:
    """Return whether two paths lead to one file, through symbolic or hard links. The file need not exist yet."""
    if path.resolve() == other.resolve():
        return True
    return path.exists() and other.exists() and path.samefile(other)


def picture_format(path: str | Path) -> str:
    """Return the picture format that the path's suffix names, or "png" if it has no suffix."""
    suffix = Path(path).suffix.lstrip(".").lower() or "png"
    if suffix not in _PICTURES:
        raise unknown("picture format", suffix, _PICTURES)
    return suffix
