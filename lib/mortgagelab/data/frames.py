"""Other libraries' tables as pandas, through narwhals."""

from typing import Any

import narwhals.stable.v2 as nw
import pandas as pd
import pyarrow as pa


def as_arrow(data: Any) -> pa.Table | None:
    """None if it is no table."""
    frame = nw.from_native(data, pass_through=True)
    frame = frame.collect() if isinstance(frame, nw.LazyFrame) else frame
    return frame.to_arrow() if isinstance(frame, nw.DataFrame) else None


def as_pandas(data: Any) -> Any:
    """Anything that is no table comes back as it is, for the caller to refuse."""
    if isinstance(data, pd.DataFrame) or (table := as_arrow(data)) is None:
        return data
    flags = {field.name: "boolean" for field in table.schema if pa.types.is_boolean(field.type)}
    return table.to_pandas(date_as_object=False).astype({n: t for n, t in flags.items() if table[n].null_count})
