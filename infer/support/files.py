"""Write a file completely or not at all."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from infer.support.messages import InputError

if TYPE_CHECKING:
    import pandas as pd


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
