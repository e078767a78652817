"""What one notebook gives the report. Sections wait in outputs/sections/ until the report is built."""

from pathlib import Path
from typing import Annotated, Any, Literal

import pandas as pd
from pydantic import BaseModel, Field, ValidationError, computed_field, model_validator

from mortgagelab.data.lineage import Origin
from mortgagelab.errors import InputError
from mortgagelab.workbench.evidence import HangsOn, Headline, Score
from mortgagelab.workbench.inputs import RECORDS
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
    def of(cls, kind: str, table: pd.DataFrame) -> DataUsed:
        described = {key: table.attrs[key] for key in ("format", "files", "hash", "notes")}
        return cls(kind=kind, synthetic=table.attrs.get("synthetic", False), rows=len(table), **described)


def basis_of(data: list[DataUsed]) -> str:
    """What results on this data rest on: synthetic records, the user's own, or only published figures."""
    if any(used.synthetic for used in data):
        return "synthetic"
    return "own" if any(used.kind in RECORDS for used in data) else "published"


class Exhibit(BaseModel):
    """A figure, by its file under outputs/, or a small table of formatted cells."""

    title: str
    caption: str
    image: str | None = None
    alt: str = ""
    header: list[str] = []
    rows: list[list[str]] = []
    numeric: list[bool] = []


class Brief(BaseModel):
    """A study's part of the summary, in plain words."""

    question: str
    answer: str
    chart: Exhibit | None = None


class Remark(BaseModel):
    kind: Literal["finding", "assumption", "caution"]
    text: str
    beside_headline: bool = False
    unused_input: bool = False


class Section(BaseModel):
    notebook: str
    study: str
    question: str
    written: str = ""
    seed: int = 0
    data: list[DataUsed] = []
    statements: list[Annotated[Remark | Headline, Field(discriminator="kind")]] = []
    exhibits: list[Exhibit] = []
    scores: list[Score] = []
    replication: list[dict[str, Any]] = []
    brief: Brief | None = None
    hangs_on: HangsOn | None = None
    beside_answer: list[str] = []  # the images that the report does not fold away
    tables: dict[str, list[str]] = {}  # by CSV file, its columns of text
    columns_read: list[Origin] | None = None  # of the user's; None in an earlier release's section
    behind_estimates: dict[str, list[Origin]] = {}  # those that were read when each was saved

    @model_validator(mode="before")
    @classmethod
    def _from_sentences(cls, stored: Any) -> Any:
        """Format 1 may hold the sentences alone."""
        if not isinstance(stored, dict) or "statements" in stored:
            return stored
        statements = [
            {"kind": "headline" if text == stored.get("headline") else kind, "text": text}
            for kind in ("finding", "assumption", "caution")
            for text in stored.get(f"{kind}s", [])
        ]
        return stored | {"statements": statements}

    def _texts(self, *kinds: str) -> list[str]:
        return list(dict.fromkeys(statement.text for statement in self.statements if statement.kind in kinds))

    @property
    def answer(self) -> Headline | None:
        return next((said for said in reversed(self.statements) if isinstance(said, Headline)), None)

    @computed_field  # type: ignore[prop-decorator]
    @property
    def headline(self) -> str | None:
        return self.answer.text if self.answer else None

    @computed_field  # type: ignore[prop-decorator]
    @property
    def findings(self) -> list[str]:
        return self._texts("finding", "headline")

    @computed_field  # type: ignore[prop-decorator]
    @property
    def assumptions(self) -> list[str]:
        return self._texts("assumption")

    @computed_field  # type: ignore[prop-decorator]
    @property
    def cautions(self) -> list[str]:
        return self._texts("caution")

    @property
    def headline_cautions(self) -> list[str]:
        remarks = (said for said in self.statements if isinstance(said, Remark))
        return [said.text for said in remarks if said.beside_headline and not said.unused_input]

    @property
    def unused_inputs(self) -> list[str]:
        return [said.text for said in self.statements if isinstance(said, Remark) and said.unused_input]


def folder(workspace: Workspace) -> Path:
    return workspace.outputs / "sections"


def read_all(workspace: Workspace) -> list[Section]:
    return read_folder(folder(workspace))


def read_folder(home: Path) -> list[Section]:
    found = []
    for path in sorted(home.glob("*.json")):
        try:
            found.append(Section.model_validate_json(path.read_bytes()))
        except ValidationError:
            raise InputError(
                f"outputs/sections/{path.name} is damaged. Delete it, and run its notebook again."
            ) from None
    return found
