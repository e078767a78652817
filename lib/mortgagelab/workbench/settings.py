"""params/settings.toml, and the flags that override it."""

import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, create_model, field_validator, model_validator

from mortgagelab.data import describe_inputs
from mortgagelab.data.files import limits
from mortgagelab.data.files.options import ReadingOptions
from mortgagelab.data.files.strict import Strict, Watched, read_toml
from mortgagelab.data.formats.mapping import Mapping, load_mapping
from mortgagelab.errors import InputError, listing, suggest
from mortgagelab.portfolio.national import NationalRules, Nations, StudySettings
from mortgagelab.workbench.studies import STUDIES, section_of

Files = Annotated[list[str], BeforeValidator(lambda given: [given] if isinstance(given, str) else given)]
_NAMES = ("reading.sheet", "scenario_name", "lending_caps.headline_policy", "cash_flows.trace_loan")  # text, even 007
_FIELDS: dict[str, Any] = dict.fromkeys(describe_inputs(), (Files, []))
_Tables: Any = create_model("Tables", __base__=Strict, **_FIELDS)


class InputFiles(_Tables):
    """The [inputs] section: a key a table, and the scenarios and the mapping. Paths are relative to the workspace."""

    map: str | None = None


class CommonSettings(Watched):
    format: Literal[1] = 1
    seed: Annotated[int, Field(ge=0)] = 1
    """Every random draw follows from it."""
    draws: Annotated[int, Field(ge=1, le=limits.DRAWS)] | None = None
    """Replications of each simulation. Default: each study's own."""
    country: str | None = None
    """A two-letter code. Default: the data's, or NL for synthetic data."""
    scenario_name: str | None = None
    """The scenario of lending caps and cash flows, which take only one. Default: the baseline, or else the first. It also leads the rate shock."""
    holdout_year: int | None = None
    """The calendar year that loan-level back-tests hold out; later months are unused. Default: the last twelve months."""
    by: Annotated[list[str], BeforeValidator(lambda given: given.split(",") if isinstance(given, str) else given)] = []
    """Results by segment: income, age, ltv, vintage, or any column of yours, such as region."""
    scheduler: str | None = None
    """The address of a Dask scheduler to run blocks of rows on. Default: this machine alone, and no network."""
    national: dict[str, dict[str, Any]] = {}
    """Your own national rules, by country."""
    inputs: InputFiles = InputFiles()
    reading: ReadingOptions = ReadingOptions()

    @field_validator("country")
    @classmethod
    def _two_letters(cls, country: str | None) -> str | None:
        if country is not None and not (len(country) == 2 and country.isalpha()):
            raise ValueError(f"'{country}' is not a two-letter code such as NL or US.")
        return country and country.upper()

    @model_validator(mode="after")
    def _hand_out_national_rules(self) -> Self:
        sections = {name: section for name, section in vars(self).items() if isinstance(section, StudySettings)}
        nations = Nations(self.national, self.country, list(sections.values()))
        for name, section in sections.items():
            vars(self)[name] = section.under(nations, self.country)
        return self

    def mapping(self, root: Path) -> Mapping:
        """The mapping file, with the [reading] settings laid over its own."""
        mapping = load_mapping(self.inputs.map and root / self.inputs.map)
        reading = mapping.reading.changed(**self.reading.model_dump(exclude_unset=True))
        return mapping.model_copy(update={"reading": reading})


if TYPE_CHECKING:  # For editors only.
    from mortgagelab.studies.cash_flows.settings import CashFlowsSettings
    from mortgagelab.studies.curtailment.settings import CurtailmentSettings
    from mortgagelab.studies.default_risk.settings import DefaultRiskSettings
    from mortgagelab.studies.lending_caps.settings import LendingCapsSettings
    from mortgagelab.studies.prepayment.settings import PrepaymentSettings
    from mortgagelab.studies.rate_shock.settings import RateShockSettings

    class Settings(CommonSettings):
        default_risk: DefaultRiskSettings
        prepayment: PrepaymentSettings
        curtailment: CurtailmentSettings
        rate_shock: RateShockSettings
        lending_caps: LendingCapsSettings
        cash_flows: CashFlowsSettings

else:
    _SECTIONS = {section_of(name): (study.settings, study.settings()) for name, study in STUDIES.items()}
    Settings = create_model("Settings", __base__=CommonSettings, __module__=__name__, **_SECTIONS)


def _keys() -> list[str]:
    sections = {name: type(field.default) for name, field in Settings.model_fields.items() if name != "national"}
    return [
        key
        for name, kind in sections.items()
        for key in ([f"{name}.{inner}" for inner in kind.model_fields] if issubclass(kind, Strict) else [name])
    ]


def full_key(key: str) -> str:
    """A key needs its section only where two sections share the name."""
    keys, key = _keys(), key.strip().replace("-", "_")
    if key.startswith("national.") and key.count(".") == 2:  # Nations checks the rest.
        return key
    matches = [key] if key in keys else [k for k in keys if k.partition(".")[2] == key]
    if len(matches) > 1:
        raise InputError(f"Several studies have a setting '{key}'. Write one of {listing(matches)}.")
    if not matches:
        known = keys if "." in key else [k.rpartition(".")[2] for k in keys]
        hint = suggest(key, known)
        raise InputError(
            f"'{key}' is not a setting. {hint if 'Did you' in hint else 'params/settings.toml lists them all.'}"
        )
    return matches[0]


def _is_list(key: str) -> bool:
    section, _, name = key.partition(".")
    if section == "national":
        return "list[" in str(getattr(NationalRules.model_fields.get(name.partition(".")[2]), "annotation", ""))
    kind = name and str(type(Settings.model_fields[section].default).model_fields[name].annotation)
    return "list[" in kind or kind.startswith("tuple[")


def _value(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text.strip()


def parse_assignments(assignments: list[str]) -> dict[str, Any]:
    """--set KEY=VALUE. A list needs no brackets or quotes: countries=DE,NL."""
    flags = {}
    for assignment in assignments:
        name, equals, text = assignment.partition("=")
        if not equals:
            raise InputError(f"--set {assignment} needs a value, as in --set draws=200.")
        key, value = full_key(name), _value(text)
        if _is_list(key) and not isinstance(value, list) and value != "all":
            value = [part.strip() if key == "reading.missing" else _value(part) for part in text.strip("[]").split(",")]
        flags[key] = text.strip() if key in _NAMES and not isinstance(value, str) else value
    return flags


def load_settings(path: Path | None, flags: dict[str, Any]) -> Settings:
    given = read_toml(path) if path and path.exists() else {}
    if given.get("format", 1) != 1:
        raise InputError(f"{path} has format {given['format']}, but this release reads 1. Upgrade mortgagelab.")
    for section, table in [("", given), *((name + ".", t) for name, t in given.items() if isinstance(t, dict))]:
        for key in (k for k, value in table.items() if not isinstance(value, dict) and section + k not in _keys()):
            if homes := [k.rpartition(".")[0] for k in _keys() if k.rpartition(".")[2] == key]:
                place = f"under [{homes[0]}]" if homes[0] else "above the first [section]"
                raise InputError(f"{path}: '{key}' belongs {place}. Move it there.")
    Settings.checked(given, path)
    for key, value in flags.items():
        *sections, name = full_key(key).split(".")
        table = given
        for section in sections:
            table = table.setdefault(section, {})
        table[name] = value
    return Settings.checked(given, "--set")
