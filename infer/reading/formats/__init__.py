"""Named export formats, each in a file of its own. This module finds them, so adding one touches nothing else.

A format defines either or both of these, and each returns at once if the file is not its own:

    on_cells(grid)    before the header is looked for: to supply one, or to lay the cells out anew
    on_sheet(sheet)   before the layout is worked out: to say what the format knows of its columns
"""

import importlib
import pkgutil
from collections.abc import Callable
from functools import cache


@cache
def steps[T](name: str, _: type[T]) -> list[Callable[[T], None]]:
    """Return the function `name` of every format that has one. The second argument is the type that they take."""
    modules = [importlib.import_module(f"{__name__}.{module.name}") for module in pkgutil.iter_modules(__path__)]
    return [getattr(module, name) for module in modules if hasattr(module, name)]
