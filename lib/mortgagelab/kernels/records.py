"""Typed records for kernels. A class lists the fields for the reader and for mypy, and gives numba its dtype."""

from typing import Annotated, get_type_hints

import numpy as np

Code = Annotated[int, np.int8]
Flag = Annotated[bool, np.bool_]
Whole = Annotated[float, np.float32]  # a count of months, which may be infinite


def dtype_of(record: type, length: int = 0) -> np.dtype:
    """A field annotated as an array holds `length` floats. In one record, the compiler sees that arrays do not overlap."""
    fields: list[tuple] = []
    for name, hint in get_type_hints(record, include_extras=True).items():
        if hint is np.ndarray:
            fields.append((name, float, length))
        else:
            fields.append((name, *getattr(hint, "__metadata__", [hint])))
    return np.dtype(fields, align=True)
