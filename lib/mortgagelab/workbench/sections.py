"""What one notebook gives the report. Sections wait in outputs/sections/ until the report is built."""

from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import BaseModel, ValidationError

from mortgagelab.errors import InputError
from mortgagelab.workbench.workspace import Workspace


class DataUsed(BaseModel):
    kind: str
    synthetic: bool
    format: str
    files: list[str]
    rows: int
    hash: str
    notes: list[str]

    @classmethod
    def of(cls, kind: str, table: pd.DataFrame) -> "DataUsed":
        described = {key: table.attrs[key] for key in ("format", "files", "hash", "notes")}
        return cls(kind=kind, synthetic=table.attrs.get("synthetic", False), rows=len(table), **described)


class Exhibit(BaseModel):
    """A figure, by its file under outputs/, or a small table of formatted cells."""

    title: str
    caption: str
    image: str | None = None
    header: list[str] = []
    rows: list[list[str]] = []
    numeric: list[bool] = []


class Section(BaseModel):
    notebook: str
    study: str
    question: str
    written: str = ""
    seed: int = 0
    data: list[DataUsed] = []
    headline: str | None = None
    findings: list[str] = []
    exhibits: list[Exhibit] = []
    assumptions: list[str] = []
    cautions: list[str] = []
    replication: list[dict[str, Any]] = []

    @property
    def synthetic(self) -> bool:
        return any(used.synthetic for used in self.data)


def folder(workspace: Workspace) -> Path:
    return workspace.outputs / "sections"


def read_all(workspace: Workspace) -> list[Section]:
    found = []
    for path in sorted(folder(workspace).glob("*.json")):
        try:
            found.append(Section.model_validate_json(path.read_bytes()))
        except ValidationError:
            raise InputError(
                f"outputs/sections/{path.name} is damaged. Delete it, and run its notebook again."
            ) from None
    return found
