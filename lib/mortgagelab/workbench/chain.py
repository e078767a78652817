"""Which notebooks a refresh runs. A notebook's number says which study it belongs to."""

import json
import re
from dataclasses import dataclass, field
from pathlib import Path

from mortgagelab.errors import InputError, suggest


@dataclass(frozen=True)
class Study:
    tens: str
    title: str
    after: tuple[str, ...] = ()  # studies whose estimates it reads


STUDIES = {
    "default-risk": Study("1", "Default risk"),
    "prepayment": Study("2", "Prepayment"),
    "curtailment": Study("3", "Curtailment"),
    "rate-shock": Study("4", "Rate shock"),
    "lending-caps": Study("5", "Lending caps"),
    "cash-flows": Study("6", "Cash flows", after=("prepayment", "curtailment")),
}
# Notebooks outside the studies' numbers run in every refresh.
DATA, OWN, REPORT = "data", "own", "report"

# Features of a run, beside its inputs: it has no microdata, so synthetic records may serve; and it names its studies.
NO_RECORDS, NAMED = "no records", "named"
ANY = "*"
_LACKS = {
    "country": "a country (--set country=…)",
    "delinquency": "delinquency in --macro",
    "unemployment": "unemployment in --macro",
    "mortgage_rate": "mortgage_rate in --macro",
}


def study_of(notebook: str) -> str:
    if not re.match(r"\d\d[a-z]?_", notebook):
        return OWN
    known = {study.tens: name for name, study in STUDIES.items()} | {"0": DATA, "9": REPORT}
    return known.get(notebook[0], OWN)


def title_of(study: str) -> str:
    return STUDIES[study].title if study in STUDIES else {DATA: "Data", OWN: "Your own notebooks"}.get(study, study)


@dataclass(frozen=True)
class Notebook:
    path: Path
    needs: list[list[str]]  # from its metadata: any one of these sets of inputs will do
    saves: frozenset[str] = frozenset()  # the names in params/estimated/, by its code
    loads: frozenset[str] = frozenset()

    @classmethod
    def at(cls, path: Path) -> "Notebook":
        try:
            stored = json.loads(path.read_text(encoding="utf-8-sig"))
            code = "\n".join("".join(cell["source"]) for cell in stored["cells"] if cell["cell_type"] == "code")
            # A name that is not written out could be any.
            saves, loads = (
                frozenset(name or ANY for name in re.findall(rf"\.{verb}\(\s*(?:[\"']([\w.-]+)[\"']\s*[,)])?", code))
                for verb in ("save", "load")
            )
            return cls(
                path,
                [list(option) for option in stored["metadata"].get("mortgagelab", {}).get("needs", [])],
                saves,
                loads,
            )
        except (ValueError, KeyError, TypeError, AttributeError):
            raise InputError(
                f"{path} is not a valid notebook. Restore it, or take its number off to leave it out."
            ) from None

    @property
    def study(self) -> str:
        return study_of(self.path.stem)

    def waits_for(self, earlier: "Notebook") -> bool:
        """The report and an analyst's own notebooks run alone. Others wait for their study, and for the estimates that they use."""
        if (
            {self.study, earlier.study} & {OWN, REPORT}
            or self.study == earlier.study
            or not ((self.needs and earlier.needs) or earlier.study == DATA)
        ):
            return True
        mine, theirs = self.saves | self.loads, earlier.saves | earlier.loads
        return bool(mine & earlier.saves or self.saves & theirs or ANY in mine | theirs)

    def lacks(self, features: set[str]) -> str:
        missing = [[need for need in option if need not in features] for option in self.needs]
        options = (" and ".join(_LACKS.get(need, f"--{need}") for need in option) for option in missing)
        told = (text for text, option in zip(options, self.needs, strict=True) if NO_RECORDS not in option)
        return ", or ".join(dict.fromkeys(told)) if all(missing) else ""


@dataclass
class Plan:
    notebooks: list[Notebook] = field(default_factory=list)
    skipped: dict[str, str] = field(default_factory=dict)  # study or notebook → what it lacks

    @property
    def studies(self) -> list[str]:
        return list(dict.fromkeys(notebook.study for notebook in self.notebooks))


def check_names(names: list[str]) -> None:
    for name in names:
        if name not in STUDIES:
            raise InputError(f"'{name}' is not a study. {suggest(name, STUDIES)}")


def plan(folder: Path, names: list[str], features: set[str] | None) -> Plan:
    """`features` says what the user's data offers. None: there is none, and everything runs on synthetic data."""
    notebooks = [Notebook.at(path) for path in sorted(folder.glob("*.ipynb")) if re.match(r"\d\d[a-z]?_", path.name)]
    wanted = {study for name in names or STUDIES for study in (name, *STUDIES[name].after)}
    features = features | {NAMED} if names and features is not None else features
    lacking = {n.path.stem: n.lacks(features) for n in notebooks if features is not None and n.lacks(features)}
    chosen = Plan(
        [n for n in notebooks if (n.study in wanted or n.study not in STUDIES) and n.path.stem not in lacking]
    )
    for study in (s for s in STUDIES if s in wanted):
        own = {stem: lack for stem, lack in lacking.items() if study_of(stem) == study}
        if study in chosen.studies:
            chosen.skipped |= own
        elif study in (names or STUDIES):
            chosen.skipped[study] = max(own.values(), key=lambda lack: lack.count(", or ")) if own else "its notebooks"
    unfed = [name for name in names or STUDIES if name in chosen.skipped]
    if unfed and (names or not set(chosen.studies) & set(STUDIES)):
        raise InputError(
            "\n".join(f"{name} cannot run on this data: it needs {chosen.skipped[name]}." for name in unfed)
        )
    return chosen
