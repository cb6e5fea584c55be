"""Read data, fit and compare models, and report. `__init__.pyi` is the export list."""

import lazy_loader

from infer.support import home as _home

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

_home.allow_for_read_only_home()
