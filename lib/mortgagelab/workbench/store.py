"""params/estimated/: JSON without clock times, rounded so that an unchanged refresh changes no byte."""

import json
import math
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mortgagelab.errors import InputError
from mortgagelab.estimators.fit import FORMAT, Fit, read_stored
from mortgagelab.workbench.workspace import write_whole

DIGITS = 9


def _encode(value: Any) -> Any:
    if isinstance(value, Fit):
        return {"fit": _encode(value.to_dict())}
    if isinstance(value, pd.DataFrame):
        return {"table": {str(name): _encode(value[name].tolist()) for name in value}}
    if isinstance(value, dict | pd.Series):
        return {str(key): _encode(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_encode(item) for item in value]
    if isinstance(value, float | np.floating):
        return float(f"{value:.{DIGITS}g}") + 0.0 if math.isfinite(value) else None
    return value.item() if isinstance(value, np.generic) else value


def _decode(stored: Any) -> Any:
    if not isinstance(stored, dict):
        return stored
    if list(stored) == ["fit"]:
        return Fit.from_dict(stored["fit"])
    if list(stored) == ["table"]:
        return pd.DataFrame(stored["table"])
    return {key: _decode(item) for key, item in stored.items()}


def _keep_states(value: Any, encoded: Any) -> Any:
    """A formula's levels and scaling keep every digit: a rounded level would no longer match the data."""
    if isinstance(value, Fit):
        encoded["fit"]["designs"] = value.to_dict()["designs"]
    elif isinstance(value, dict):
        for key, item in value.items():
            _keep_states(item, encoded[str(key)])
    return encoded


def save(path: Path, value: Any, origin: dict[str, Any]) -> None:
    encoded = _keep_states(value, _encode(value))
    content = encoded if isinstance(value, Fit) else {"estimates": encoded}
    text = json.dumps({"format": FORMAT, **origin, **content}, indent=1, ensure_ascii=False, allow_nan=False)
    # A list of numbers goes on one line, so that a covariance matrix reads as one.
    write_whole(path, re.sub(r"\[\n[-+\d.e,\snul]*\]", lambda m: " ".join(m[0].split()), text) + "\n")


def load(path: Path) -> tuple[Any, dict[str, Any]]:
    """The estimates, and where they came from."""
    stored = read_stored(path)
    try:
        origin = {
            "synthetic": bool(stored["synthetic"]),
            "input_hash": str(stored["input_hash"]),
            "inputs": dict(stored.get("inputs", {})),
        }
        return Fit.from_dict(stored["fit"]) if "fit" in stored else _decode(stored["estimates"]), origin
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None
    except KeyError, TypeError, ValueError:
        raise InputError(
            f"{path.name} is damaged. Restore it, or run `mortgagelab refresh` to write it again."
        ) from None
