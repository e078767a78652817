"""The tables that one notebook gets: the user's, or else its study's synthetic ones. Each is noted as used."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import pandas as pd

from mortgagelab.data.files.notes import notes_of
from mortgagelab.data.files.published import Published
from mortgagelab.data.partitions.table import with_origins
from mortgagelab.errors import InputError, assume, caution, listing, passed_over, suggest
from mortgagelab.portfolio.scenarios import is_baseline
from mortgagelab.studies.declaration import Recipe, Tables
from mortgagelab.workbench import reads
from mortgagelab.workbench.inputs import KINDS, RECORDS, Inputs, origins_in
from mortgagelab.workbench.sections import DataUsed, Section, basis_of
from mortgagelab.workbench.settings import Settings
from mortgagelab.workbench.stamps import files_in, short_hash, stamps
from mortgagelab.workbench.studies import STUDIES, section_of
from mortgagelab.workbench.workspace import Workspace, checked_name, template

SYNTHETIC_COUNTRY = "NL"
# A study's notebooks often share a kernel, so the latest synthetic tables are kept, with what was read to make them.
_LATEST: dict[str, tuple[Tables, list[str]]] = {}


class Supply:
    def __init__(self, workspace: Workspace, settings: Settings, section: Section) -> None:
        self.workspace, self.settings, self.used = workspace, settings, section.data
        self.inputs = Inputs(workspace, settings)
        self._notebook = section.notebook
        self._study = section.study if section.study in STUDIES else next(iter(STUDIES))

    @property
    def synthetic(self) -> bool:
        return basis_of(self.used) == "synthetic"

    @property
    def country(self) -> str | None:
        if self._has_records:
            return self.settings.country
        return STUDIES[self._study].synthetic_country or self.settings.country or SYNTHETIC_COUNTRY

    def has(self, kind: str) -> bool:
        reads.note(f"input:{kind}")
        with reads.unwatched():
            return self.inputs.has(kind)

    def published(self, study: str) -> Published:
        return Published(self.workspace.params / "published" / f"{section_of(checked_name(study))}.toml")

    @property
    def _generator(self) -> Callable[[Recipe], Tables]:
        study = STUDIES[self._study]
        return study.synthetic_by_notebook.get(self._notebook, study.synthetic)

    @property
    def _has_records(self) -> bool:
        with reads.unwatched():
            return self.inputs.has_records

    @property
    def source(self) -> str:
        """The same for two notebooks only if both get the user's records, or the same synthetic ones."""
        return "" if self._has_records else f"{self._generator.__module__}.{self._generator.__name__}"

    @cached_property
    def generated(self) -> Tables:
        with reads.unwatched():
            key = short_hash(self.source, self.settings.model_dump(), stamps([self.workspace.params / "published"]))
        if key not in _LATEST:
            _LATEST.clear()
            with reads.captured() as keys:
                own_settings = getattr(self.settings, section_of(self._study))
                tables = self._generator(Recipe(self.settings.seed, str(self.country), own_settings, self.published))
            _LATEST[key] = tables, keys
        tables, keys = _LATEST[key]
        reads.note(*keys)
        return {kind: table.copy(deep=False) for kind, table in tables.items()}

    def _noted(self, kind: str, table: Any) -> Any:
        used = DataUsed.of(kind, table)
        if used not in self.used:
            self.used.append(used)
            for note in notes_of(table.attrs, "caution"):
                caution(note, beside_headline=True)
        if isinstance(table, pd.DataFrame):
            table = table.copy(deep=False)
            table.attrs = {key: value for key, value in table.attrs.items() if key != "hashes"}
        return self._followed(table)

    @staticmethod
    def _followed(table: Any) -> Any:
        return with_origins(table, origins_in(table)) if table.attrs.get("table") else table

    def table(self, kind: str) -> Any:
        if kind not in KINDS:
            raise InputError(f"'{kind}' is not a table. {suggest(kind, KINDS)}")
        if self.has(kind):
            with reads.unwatched():
                return self._noted(kind, self.inputs.table(kind))
        if not self._has_records and (kind in RECORDS or self.synthetic) and kind in self.generated:
            return self._noted(kind, self.generated[kind])
        if kind in RECORDS:
            raise InputError(
                f"This notebook needs the {kind}. Give them with --{kind}, or under [inputs] in params/settings.toml."
            )
        return None

    def scenarios(self) -> Tables:
        folder, own = self.workspace.params / "scenarios" / "macro", self.has("scenario")
        files = files_in(folder)
        for path in [] if own else files:
            reads.note_file(path)
        with reads.unwatched():
            found = self.inputs.scenarios()
            given, shipped = self.inputs.paths("scenario"), template() / "params" / "scenarios" / "macro"
        if own:
            if unused := [path.name for path in files if not ((shipped / path.name).exists() or path in given)]:
                caution(
                    f"The files of --scenario are used, and not {listing(unused)} in params/scenarios/macro/. Name them all with --scenario."
                )
            return {name: self._noted("scenario", table) for name, table in found.items()}
        assume("The scenarios are those in params/scenarios/macro/. As shipped they are illustrations, not forecasts.")
        return {name: self._followed(table) for name, table in found.items()}

    def scenario(self) -> tuple[str, pd.DataFrame]:
        found = self.scenarios()
        baselines = [name for name in found if is_baseline(name)]
        name = self.settings.scenario_name or [*baselines, *found][0]
        if name not in found:
            raise InputError(f"scenario_name = '{name}' is not a scenario. {suggest(name, found)}")
        assume(f"The macro scenario is '{name}' (setting scenario_name).")
        if others := [other for other, table in found.items() if other != name and table.attrs["table"]]:
            passed_over(f"Of your scenarios, '{name}' is taken here, and not {listing(map(repr, others))}.")
        return name, found[name]
