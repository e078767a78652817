"""What a reading says of itself: sentences that keep their counts and their kind."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Literal

from mortgagelab.errors import counted

NoteKind = Literal["remark", "dropped rows", "contracts only", "caution"]


@dataclass(frozen=True)
class Count:
    number: int
    noun: str = ""

    def __str__(self) -> str:
        return counted(self.number, self.noun) if self.noun else f"{self.number:,}"


@dataclass(frozen=True)
class Note:
    parts: tuple[str | Count, ...]
    kind: NoteKind = "remark"

    def __str__(self) -> str:
        return "".join(map(str, self.parts))

    def without_counts(self) -> Note:
        return replace(self, parts=tuple(Count(0, p.noun) if isinstance(p, Count) else p for p in self.parts))

    def __add__(self, other: Note) -> Note:
        parts = list(self.parts)
        for i, (own, more) in enumerate(zip(self.parts, other.parts, strict=True)):
            if isinstance(own, Count) and isinstance(more, Count):
                parts[i] = Count(own.number + more.number, own.noun)
        return replace(self, parts=tuple(parts))


def added_up(notes: Iterable[Note]) -> list[Note]:
    """Notes that differ only in their counts become one."""
    sums: dict[Note, Note] = {}
    for note in notes:
        blank = note.without_counts()
        sums[blank] = sums.get(blank, blank) + note
    return list(sums.values())


def with_notes(attrs: dict[Any, Any], notes: Iterable[Note]) -> dict[Any, Any]:
    """A table's `attrs` must fit in JSON, so they hold the sentences, and beside them the kind of each."""
    kinds = {str(note): note.kind for note in notes}
    return attrs | {"notes": [*attrs.get("notes", []), *kinds], "note_kinds": attrs.get("note_kinds", {}) | kinds}


def notes_of(attrs: dict[Any, Any], kind: NoteKind) -> list[str]:
    return [sentence for sentence, own in attrs.get("note_kinds", {}).items() if own == kind]
