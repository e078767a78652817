"""A workbench for household mortgage risk. The names in `__all__` are public; module paths are not."""

import importlib
from typing import Any

import lazy_loader

from mortgagelab.studies import SUBPACKAGES

__version__ = "0.1.0"

# Names are imported on first use, so that `mortgagelab --help` does not wait for pandas and numba.
# __init__.pyi lists them, for this loader and for editors and type checkers alike.
_load, _, _listed = lazy_loader.attach_stub(__name__, __file__)
__all__ = sorted({*_listed, *SUBPACKAGES})


def __getattr__(name: str) -> Any:
    return importlib.import_module(f"{__name__}.studies.{name}") if name in SUBPACKAGES else _load(name)


def __dir__() -> list[str]:
    return __all__
