"""The one error raised for bad input, and help in wording it."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A model, table, file or option cannot be used. The message names the cause and the way out."""


def unknown(what: str, name: object, valid: Iterable[object]) -> InputError:
    """The error for a name that is not among the valid ones, which it lists."""
    names = [str(each) for each in valid]
    near = get_close_matches(str(name), names, n=1)
    hint = f" Did you mean {near[0]!r}?" if near else ""
    listed = ", ".join(names[:40]) + (", …" if len(names) > 40 else "")
    return InputError(f"Unknown {what} {name!r}.{hint} Choose from: {listed or '(none)'}.")
