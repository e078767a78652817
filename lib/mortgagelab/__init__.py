"""A workbench for household mortgage risk. The names in `__all__` are public; module paths are not."""

import importlib
from typing import Any

__version__ = "0.1.0"

# Imported on first use, so that `mortgagelab --help` does not wait for pandas and numba.
_HOMES = {
    "errors": ["InputError", "EstimationError", "AssumptionWarning", "ModelWarning"],
    "data.reader": ["read_loans", "read_history", "read_households", "read_members", "read_macro", "read_curve"],
    "data.partitions": ["Partitions", "totals"],
    "data.blocks": ["use_scheduler"],
    "studies.histories": ["some_loans"],
    "estimators.binary": ["logit", "probit"],
    "estimators.hazard": ["prepayment_hazard"],
    "estimators.beta": ["beta_regression"],
    "estimators.hurdle": ["hurdle"],
    "estimators.heckman": ["heckman"],
    "estimators.fit": ["Fit"],
    "estimators.pooling": ["pool"],
    "studies.schedule": ["schedule"],
    "studies.formulas": ["fit_supported"],
    "studies.survey": ["Survey"],
    "workbench.report": ["write_report"],
    "workbench.step": ["Step"],
}
_NAMESPACES = {
    "default_risk": "studies.default_risk",
    "prepayment": "studies.prepayment",
    "curtailment": "studies.curtailment",
    "rate_shock": "studies.rate_shock",
    "lending_caps": "studies.lending_caps",
    "cash_flows": "studies.cash_flows",
    "plots": "plots",
}
_MODULE_OF = {name: module for module, names in _HOMES.items() for name in names}

__all__ = [*_MODULE_OF, *_NAMESPACES]


def __getattr__(name: str) -> Any:
    if name in _NAMESPACES:
        return importlib.import_module(f"{__name__}.{_NAMESPACES[name]}")
    if name in _MODULE_OF:
        return getattr(importlib.import_module(f"{__name__}.{_MODULE_OF[name]}"), name)
    raise AttributeError(f"module 'mortgagelab' has no attribute '{name}'")


def __dir__() -> list[str]:
    return sorted(__all__)
