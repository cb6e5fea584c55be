"""Shows progress on stderr: a bar in a terminal, a counter in Jupyter, and nothing in a log."""

import sys
from collections.abc import Iterable, Iterator


def track[T](items: Iterable[T], description: str, show: bool, total: int) -> Iterator[T]:
    """Yield the items and, if `show` is true, display how many of `total` are done."""
    if show and sys.stderr.isatty():
        from rich import progress
        from rich.console import Console

        yield from progress.track(items, description, total=total, console=Console(stderr=True), transient=True)
        return
    for done, item in enumerate(items, start=1):
        yield item
        if show and "ipykernel" in sys.modules:
            ending = "\n" if done == total else ""
            print(f"\r{description}: {done} of {total}", end=ending, file=sys.stderr)
