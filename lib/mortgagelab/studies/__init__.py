"""A subpackage a study: tables and fits in, tables out. Each declares itself in its `study.py`."""

import pkgutil

SUBPACKAGES = [found.name for found in pkgutil.iter_modules(__path__) if found.ispkg]
