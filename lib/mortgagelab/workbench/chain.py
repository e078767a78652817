"""Which notebooks a refresh runs, and which of them wait for each other."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from mortgagelab.data.tables.common.reporting import BY_MONTH
from mortgagelab.errors import InputError, suggest
from mortgagelab.studies.declaration import NAMED, NO_RECORDS, Needs
from mortgagelab.workbench.stamps import read_notebook, step_name
from mortgagelab.workbench.studies import DATA, REPORT, STUDIES, is_numbered, study_of
from mortgagelab.workbench.workspace import template

_NEEDS = {notebook: needs for study in STUDIES.values() for notebook, needs in study.needs.items()}
_LACKS = {
    BY_MONTH: "a history with a row a month, up to its end. Over longer intervals, a curtailment cannot be told from a late or early instalment",
    "country": "a country (--set country=…)",
    "delinquency": "delinquency in --macro",
    "unemployment": "unemployment in --macro",
    "mortgage_rate": "mortgage_rate in --macro",
    "loans.original_ltv": "original_ltv in --loans",
    "loans.income_y": "income_y in --loans",
}


@dataclass(frozen=True)
class Notebook:
    path: Path
    needs: Needs
    as_shipped: bool
    step: str | None  # the name under which it hands in its results

    @classmethod
    def at(cls, path: Path) -> Notebook:
        """Its needs are those in its metadata, or else those declared for the notebook that it began as."""
        (code, stored), shipped = read_notebook(path), template() / "notebooks" / path.name
        own, step = stored.get("mortgagelab") or {}, step_name(code)
        declared = next((_NEEDS[name] for name in (path.stem, step, own.get("shipped_as")) if name in _NEEDS), [])
        needs = [list(option) for option in own.get("needs", declared)]
        return cls(path, needs, shipped.exists() and read_notebook(shipped)[0] == code, step)

    @property
    def study(self) -> str:
        return study_of(self.path.stem)

    def waits_for(self, earlier: Notebook) -> bool:
        """A study declares what its shipped notebooks read. One that was added or edited could read anything."""
        if not (self.as_shipped and earlier.as_shipped) or REPORT in (self.study, earlier.study):
            return True
        if earlier.study == DATA or self.study not in STUDIES:
            return self.study == earlier.study
        declared = STUDIES[self.study]
        needed = {self.study, *declared.after, *declared.reads.get(self.path.stem, [])}
        return bool({earlier.study, earlier.path.stem} & needed)

    def lacks(self, features: set[str]) -> str:
        """What the user could give to make it run. Empty if it can run."""
        if not self.needs or any(set(option) <= features for option in self.needs):
            return ""
        options = [option for option in self.needs if NO_RECORDS not in option]
        missing = [[need for need in option if need not in features] for option in options]
        missing = [["history"] if option == ["history", BY_MONTH] else option for option in missing]
        remedies = [" and ".join(_LACKS.get(need, f"--{need}") for need in option) for option in missing]
        return ", or ".join(dict.fromkeys(remedies))


@dataclass
class Plan:
    notebooks: list[Notebook] = field(default_factory=list)
    skipped: dict[str, str] = field(default_factory=dict)  # study or notebook → what it lacks
    copies: dict[str, str] = field(default_factory=dict)  # file that is left out → its original
    # Studies that were not named, and whose estimates another can do without.
    helpers: set[str] = field(default_factory=set)

    @property
    def studies(self) -> list[str]:
        return list(dict.fromkeys(notebook.study for notebook in self.notebooks))


def check_names(names: list[str]) -> None:
    for name in names:
        if name not in STUDIES:
            raise InputError(f"'{name}' is not a study. {suggest(name, STUDIES)}")


def _copies(notebooks: list[Notebook]) -> dict[str, str]:
    """Those whose Step has the name of another notebook's, and those that JupyterLab or nbconvert named as a copy."""
    by_stem, found = {notebook.path.stem: notebook for notebook in notebooks}, {}
    for notebook in notebooks:
        alike = [other for other in notebooks if notebook.step and other.step == notebook.step]
        original = min(alike, key=lambda other: (other.path.stem != other.step, len(other.path.stem)), default=None)
        original = original or by_stem.get(re.sub(r"(-Copy\d+|\.nbconvert)+$", "", notebook.path.stem))
        if original not in (None, notebook):
            found[notebook.path.name] = original.path.name  # type: ignore[union-attr]
    return found


def _lacks(notebooks: list[Notebook], features: set[str]) -> str:
    """What a study needs for its easiest notebook, or else for the first of its second question."""
    easiest = max(notebooks, key=lambda notebook: len(notebook.needs))
    second = [notebook for notebook in notebooks if notebook.path.stem in STUDIES[notebook.study].apart]
    return ", or ".join(dict.fromkeys(notebook.lacks(features) for notebook in [easiest, *second[:1]]))


def plan(folder: Path, names: list[str], features: set[str] | None) -> Plan:
    """`features` says what the user's data offers. None: there is none, and everything runs on synthetic data."""
    asked = names or list(STUDIES)
    wanted = {study for name in asked for study in (name, *STUDIES[name].after)}
    notebooks = [Notebook.at(path) for path in sorted(folder.glob("*.ipynb")) if is_numbered(path.name)]
    notebooks = [n for n in notebooks if {n.study, n.path.stem, n.step} & wanted or n.study not in STUDIES]
    copies = _copies(notebooks)
    notebooks = [notebook for notebook in notebooks if notebook.path.name not in copies]
    if features is not None and names:
        features = features | {NAMED}
    unfed = [notebook for notebook in notebooks if features is not None and notebook.lacks(features)]
    chosen = Plan([notebook for notebook in notebooks if notebook not in unfed], copies=copies)
    for study in STUDIES:
        own = [notebook for notebook in unfed if notebook.study == study]
        if study in chosen.studies:
            chosen.skipped |= {notebook.path.stem: notebook.lacks(features or set()) for notebook in own}
        elif study in asked:
            chosen.skipped[study] = _lacks(own, features or set()) if own else "its notebooks"
    chosen.helpers = {name for study in chosen.studies if study in STUDIES for name in STUDIES[study].after} - set(
        names
    )
    refused = [name for name in asked if name in chosen.skipped]
    if refused and (names or not set(chosen.studies) & set(STUDIES)):
        reasons = [f"{name} cannot run on this data: it needs {chosen.skipped[name]}." for name in refused]
        raise InputError("\n".join(reasons))
    return chosen
