"""The tables that one notebook gets: the user's, or else its study's synthetic ones. Each is noted as used."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import pandas as pd

from mortgagelab.data.files.published import Published
from mortgagelab.errors import InputError, assume, suggest
from mortgagelab.studies.declaration import Recipe, Tables
from mortgagelab.workbench.inputs import KINDS, RECORDS, Inputs, short_hash
from mortgagelab.workbench.sections import DataUsed, Section, basis_of
from mortgagelab.workbench.settings import Settings
from mortgagelab.workbench.studies import STUDIES, section_of
from mortgagelab.workbench.workspace import Workspace, checked_name

SYNTHETIC_COUNTRY = "NL"
_LATEST: dict[str, Tables] = {}  # A study's notebooks often share a kernel, so the latest synthetic tables are kept.


class Supply:
    def __init__(self, workspace: Workspace, settings: Settings, section: Section) -> None:
        self.workspace, self.settings, self.used = workspace, settings, section.data
        self.inputs = Inputs(workspace, settings)
        self._notebook = section.notebook
        self._study = section.study if section.study in STUDIES else next(iter(STUDIES))
        self.origin = self._origin()  # Now, because a file may be replaced after it was read.

    @property
    def synthetic(self) -> bool:
        return basis_of(self.used) == "synthetic"

    @property
    def country(self) -> str | None:
        if self.inputs.has_records:
            return self.settings.country
        return STUDIES[self._study].synthetic_country or self.settings.country or SYNTHETIC_COUNTRY

    def published(self, study: str) -> Published:
        return Published(self.workspace.params / "published" / f"{section_of(checked_name(study))}.toml")

    @property
    def _generator(self) -> Callable[[Recipe], Tables]:
        study = STUDIES[self._study]
        return study.synthetic_by_notebook.get(self._notebook, study.synthetic)

    def _origin(self) -> str:
        """The same for two notebooks only if they get the same tables and settings, whichever they have read so far."""
        generator = None if self.inputs.has_records else (self._generator.__module__, self._generator.__name__)
        return short_hash(self.inputs.stamps(), generator, self.country, self.settings.model_dump())

    @cached_property
    def generated(self) -> Tables:
        generate = self._generator
        edited = [(path, path.stat().st_mtime_ns) for path in sorted((self.workspace.params / "published").glob("*"))]
        key = short_hash(generate.__module__, generate.__name__, self.settings.model_dump(), edited)
        if key not in _LATEST:
            own_settings = getattr(self.settings, section_of(self._study))
            _LATEST.clear()
            _LATEST[key] = generate(Recipe(self.settings.seed, str(self.country), own_settings, self.published))
        return {kind: table.copy(deep=False) for kind, table in _LATEST[key].items()}

    def _noted(self, kind: str, table: Any) -> Any:
        used = DataUsed.of(kind, table)
        if used not in self.used:
            self.used.append(used)
        if isinstance(table, pd.DataFrame):
            table = table.copy(deep=False)
            table.attrs = {key: value for key, value in table.attrs.items() if key != "hashes"}
        return table

    def table(self, kind: str) -> Any:
        if kind not in KINDS:
            raise InputError(f"'{kind}' is not a table. {suggest(kind, KINDS)}")
        if self.inputs.has(kind):
            return self._noted(kind, self.inputs.table(kind))
        if not self.inputs.has_records and (kind in RECORDS or self.synthetic) and kind in self.generated:
            return self._noted(kind, self.generated[kind])
        if kind in RECORDS:
            raise InputError(
                f"This notebook needs the {kind}. Give them with --{kind}, or under [inputs] in params/settings.toml."
            )
        return None

    def scenarios(self) -> Tables:
        found = self.inputs.scenarios()
        if self.inputs.has("scenario"):
            return {name: self._noted("scenario", table) for name, table in found.items()}
        assume("The scenarios are those in params/scenarios/macro/. As shipped they are illustrations, not forecasts.")
        return found

    def scenario(self) -> tuple[str, pd.DataFrame]:
        found = self.scenarios()
        baselines = [name for name in found if "base" in name.lower()]
        name = self.settings.scenario_name or [*baselines, *found][0]
        if name not in found:
            raise InputError(f"scenario_name = '{name}' is not a scenario. {suggest(name, found)}")
        assume(f"The macro scenario is '{name}' (setting scenario_name).")
        return name, found[name]
