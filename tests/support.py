"""Helpers that several test files use."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared"
DATA = SHARED / "data"


def reference(name):
    case = json.loads((SHARED / "reference" / f"{name}.json").read_text())
    return case, pd.read_csv(SHARED / "reference" / case["data"])


def assert_matches(params, bse, equation, errors="se"):
    """Coefficients to 1e-6 of a standard error, and standard errors to 1e-5 relative."""
    coef, se = pd.Series(equation["coef"]), pd.Series(equation[errors])
    assert sorted(params.index) == sorted(coef.index)
    assert ((params - coef).abs() / se).max() < 1e-6
    np.testing.assert_allclose(bse[se.index], se, rtol=1e-5)


def write(folder, name, text):
    path = folder / name
    path.write_text(text, encoding="utf-8")
    return path
