"""A progress bar on stderr."""

from collections.abc import Iterable


def track[T](items: Iterable[T], description: str, show: bool, total: int | None = None) -> Iterable[T]:
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    visible = show and (console.is_terminal or console.is_jupyter)
    return progress.track(items, description, total=total, console=console, transient=True) if visible else items
