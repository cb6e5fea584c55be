"""Progress on stderr: a bar in a terminal, a counter in Jupyter, and nothing in a log."""

import sys
from collections.abc import Iterable, Iterator


def track[T](items: Iterable[T], description: str, show: bool, total: int) -> Iterator[T]:
    if show and sys.stderr.isatty():
        from rich import progress
        from rich.console import Console

        yield from progress.track(items, description, total=total, console=Console(stderr=True), transient=True)
        return
    for done, item in enumerate(items):
        yield item
        if show and "ipykernel" in sys.modules:
            print(f"\r{description}: {done + 1} of {total}", end="\n" * (done + 1 == total), file=sys.stderr)
