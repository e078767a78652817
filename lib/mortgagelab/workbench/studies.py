"""The studies that are installed, and which of them a notebook belongs to."""

import importlib
import re

from mortgagelab.studies import SUBPACKAGES
from mortgagelab.studies.declaration import Study

_DECLARED = {
    name.replace("_", "-"): importlib.import_module(f"mortgagelab.studies.{name}.study").STUDY for name in SUBPACKAGES
}
STUDIES: dict[str, Study] = dict(sorted(_DECLARED.items(), key=lambda item: item[1].number))

# Notebooks outside the studies' numbers run in every refresh.
DATA, OWN, REPORT = "data", "own", "report"


def is_numbered(notebook: str) -> bool:
    return bool(re.match(r"\d\d[a-z]?_", notebook))


def study_of(notebook: str) -> str:
    by_number = {study.number: name for name, study in STUDIES.items()} | {0: DATA, 9: REPORT}
    return by_number.get(int(notebook[0]), OWN) if is_numbered(notebook) else OWN


def title_of(study: str) -> str:
    return STUDIES[study].title if study in STUDIES else {DATA: "Data", OWN: "Your own notebooks"}.get(study, study)


def section_of(study: str) -> str:
    """Its name in params/."""
    return study.replace("-", "_")
