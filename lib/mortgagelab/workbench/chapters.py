"""A study's sections together, as the pages and the workbook show them."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from mortgagelab.errors import InputError
from mortgagelab.workbench import freshness, reads, sections
from mortgagelab.workbench.evidence import HangsOn, Headline, Standing, standing_of
from mortgagelab.workbench.reads import Present, Record
from mortgagelab.workbench.sections import Brief, DataUsed, Section, basis_of
from mortgagelab.workbench.studies import DATA, STUDIES, title_of
from mortgagelab.workbench.usage import Usage, columns_read
from mortgagelab.workbench.workspace import Workspace


@dataclass
class Chapter:
    study: str
    sections: list[Section]
    stale: dict[str, str]  # by notebook, what has changed since it ran
    usage: Usage | None = None

    @property
    def answers(self) -> list[Chapter]:
        """Itself, or its two parts where the study answers a second question. Of unused inputs, the second repeats the scenario's."""
        apart = STUDIES[self.study].apart if self.study in STUDIES else ()
        first, second = ([s for s in self.sections if (s.notebook in apart) == is_apart] for is_apart in (False, True))
        if not all(any(section.answer for section in part) for part in (first, second)):
            return [self]
        usage = self.usage and replace(
            self.usage, given=[(t, column) for t, column in self.usage.given if t == "scenario"]
        )
        return [replace(self, sections=first), replace(self, sections=second, usage=usage)]

    @property
    def title(self) -> str:
        return title_of(self.study)

    def _all(self, name: str) -> list[Any]:
        items = [item for section in self.sections for item in getattr(section, name)]
        return [item for i, item in enumerate(items) if item not in items[:i]]

    @property
    def data(self) -> list[DataUsed]:
        return self._all("data")

    @property
    def findings(self) -> list[str]:
        return sorted(self._all("findings"), key=lambda finding: finding != self.headline)

    @property
    def assumptions(self) -> list[str]:
        return self._all("assumptions")

    @property
    def cautions(self) -> list[str]:
        return self._all("cautions")

    @property
    def headline_cautions(self) -> list[str]:
        return self._all("headline_cautions")

    @property
    def unused_inputs(self) -> list[str]:
        return [*(self.usage.lines if self.usage else ()), *self._all("unused_inputs")]

    @property
    def basis(self) -> str:
        basis = basis_of(self.data)
        return "own" if basis == "published" and self.study not in STUDIES else basis

    @property
    def headline(self) -> str:
        return next(iter([*(s.headline for s in self.sections if s.headline), *self._all("findings")]), "")

    @property
    def answer(self) -> Headline | None:
        return next((section.answer for section in self.sections if section.answer), None)

    @property
    def _answering(self) -> Section | None:
        return next((s for s in self.sections if s.answer), None) or next((s for s in self.sections if s.brief), None)

    @property
    def brief(self) -> Brief | None:
        """A notebook that gives no plain words lends its own question and headline."""
        if (section := self._answering) is None:
            return None
        if section.answer and section.answer.failed:
            return Brief(
                question=section.question,
                answer="This run gives no figure. The full report has the cause and the remedy.",
            )
        return section.brief or Brief(question=section.question, answer=self.headline)

    @property
    def hangs_on(self) -> HangsOn | None:
        return self._answering.hangs_on if self._answering else None

    @property
    def plain_cautions(self) -> list[str]:
        """The first sentence of each one beside the headline. The rest is its remedy, and for the analyst."""
        first = (re.split(r"(?<=\.) (?=[A-Z])", text)[0] for text in self.headline_cautions)
        return list(
            dict.fromkeys(
                "The full report has a warning on this figure." if re.search(r"\w_\w|--\w|=", text) else text
                for text in first
            )
        )

    @property
    def standing(self) -> Standing | None:
        answer = self.answer
        return standing_of(answer, self._all("scores"), self.basis == "synthetic") if answer else None

    @property
    def scores(self) -> list[dict[str, Any]]:
        data = "synthetic" if self.basis == "synthetic" else "own"
        return [{"study": self.study, "data": data, "wins": score.wins, **vars(score)} for score in self._all("scores")]


def chapters_of(found: list[Section], stale: dict[str, str]) -> list[Chapter]:
    by_study = {study: [s for s in found if s.study == study] for study in dict.fromkeys(s.study for s in found)}
    return [
        Chapter(study, own, {s.notebook: stale[s.notebook] for s in own if s.notebook in stale})
        for study, own in by_study.items()
    ]


def present_chapters(workspace: Workspace) -> tuple[list[Chapter], list[str]]:
    """Those of the present inputs, which are the refresh's or else the latest notebook's; and the titles of the others."""
    found, records = sections.read_all(workspace), {name: r for name, r in Record.all_in(workspace).items() if r.step}
    latest = reads.run_flags() if workspace.staging else next((r.flags for r in reversed(records.values())), {})
    present, stale, foreign = Present(workspace, latest), dict[str, str](), set[str]()
    given = []
    with suppress(InputError):  # If an input has gone, nothing can be told.
        stale = {records[name].step: cause for name, cause in freshness.stale(present, records).items()}
        foreign = {records[name].step for name in freshness.of_other_inputs(present, records)}
        unrecorded = [s for s in found if s.notebook not in {record.step for record in records.values()}]
        foreign |= {s.notebook for s in unrecorded if basis_of(s.data) == "synthetic" and present.inputs.has_records}
        given = present.inputs.columns()
    found = [section for section in found if section.notebook not in foreign]
    chapters = chapters_of(found, stale)
    for chapter in chapters:
        if chapter.study != DATA and (read := columns_read(chapter.sections, found)) is not None:
            chapter.usage = Usage(given, read)
    return chapters, sorted(foreign)
