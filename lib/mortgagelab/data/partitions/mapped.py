"""Arrays on disk that are mapped into memory as they lie. Only for a scratch folder of this process's own."""

import mmap
import pickle
from pathlib import Path
from typing import Any

ALIGNMENT = 64


def write_mapped(content: Any, path: Path) -> None:
    """Its arrays, and then the rest as a pickle."""
    buffers, places = list[pickle.PickleBuffer](), []
    rest, draft = pickle.dumps(content, protocol=5, buffer_callback=buffers.append), path.with_suffix(".draft")
    with draft.open("wb") as file:
        for buffer in buffers:
            places.append((file.tell(), file.write(buffer.raw())))
            file.write(bytes(-file.tell() % ALIGNMENT))
        end = file.tell()
        file.write(pickle.dumps((places, rest)) + end.to_bytes(8, "little"))
    draft.replace(path)


def read_mapped(path: Path) -> Any:
    with path.open("rb") as file:
        whole = memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY))
    places, rest = pickle.loads(whole[int.from_bytes(whole[-8:], "little") : -8])
    return pickle.loads(rest, buffers=[whole[start : start + size] for start, size in places])
