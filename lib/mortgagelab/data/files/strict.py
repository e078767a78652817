"""Settings, mappings and scenario files: TOML checked by pydantic, with unknown keys refused."""

import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from mortgagelab.data.files.encoding import decode
from mortgagelab.errors import InputError, suggest

Share = Annotated[float, Field(ge=0, le=1)]


class Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        known = [field.alias or name for name, field in cls.model_fields.items()]
        for key in given if isinstance(given, dict) else ():
            if key not in known:
                raise ValueError(f"'{key}' is not a known key. {suggest(key, known)}")
            kind = str(getattr(cls.model_fields.get(key), "annotation", "bool"))
            if isinstance(given[key], bool) and not ("bool" in kind or "Any" in kind):  # pydantic would take it for 1.
                raise ValueError(f"{key} = {str(given[key]).lower()}: it is not a yes-or-no setting. Give a value.")
        return given

    @classmethod
    def checked(cls, given: Any, where: object) -> Self:
        try:
            return cls.model_validate(given)
        except ValidationError as error:
            raise InputError("\n".join(f"{where}: {_explain(e)}" for e in error.errors()[:10])) from None

    def changed(self, **changes: Any) -> Self:
        """A checked copy with some values replaced."""
        return self.checked(
            BaseModel.model_dump(self, by_alias=True, exclude_unset=True) | changes, type(self).__name__
        )


listeners: list[Callable[[type, str], None]] = []


class Watched(Strict):
    """Settings that tell the `listeners` which of them are read, so that a refresh can skip what a change leaves alone."""

    def _tell(self, names: Any) -> None:
        for listener in listeners:
            for name in names:
                listener(type(self), name)

    if not TYPE_CHECKING:  # A type checker would accept any attribute.

        def __getattribute__(self, name: str) -> Any:
            if listeners and (name in type(self).__pydantic_fields__ or name in _WHOLE):
                self._tell(type(self).__pydantic_fields__ if name in _WHOLE else [name])
            return super().__getattribute__(name)

    def is_set(self, name: str) -> bool:
        """Whether the user gave it, be it only its default."""
        self._tell([name])
        return name in self.__pydantic_fields_set__

    def __iter__(self) -> Any:
        self._tell(type(self).model_fields)
        return super().__iter__()


_WHOLE = {"model_dump", "model_dump_json", "model_fields_set", "__repr_args__"}


def _explain(error: Any) -> str:
    key = ".".join(str(part) for part in error["loc"])
    if error["type"] == "value_error":
        return f"{key + ': ' if key else ''}{error['ctx']['error']}"
    if error["type"] == "missing":
        return f"{key} is missing. Add it."
    hint = " Rates and shares are fractions: 0.05 for 5%." if error.get("ctx", {}).get("le") == 1 else ""
    return f"{key} = {error['input']!r}: {error['msg'].replace('Input should', 'it should')}.{hint}"


def read_toml(path: Path) -> dict[str, Any]:
    try:
        text = decode(path.read_bytes(), path.name)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from None
    try:
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        hint = "Text needs straight quotes, numbers need a decimal point, and a Windows path needs 'single quotes'."
        raise InputError(f"{path} is not valid TOML: {error}. {hint}") from None
