"""The [inputs] section of the settings: a key a table, and the scenarios and the mapping."""

from typing import Annotated, Any

from pydantic import BeforeValidator, create_model

from mortgagelab.data import describe_inputs
from mortgagelab.data.files.strict import Strict

Files = Annotated[list[str], BeforeValidator(lambda given: [given] if isinstance(given, str) else given)]
_FIELDS: dict[str, Any] = dict.fromkeys(describe_inputs(), (Files, []))
_Tables: Any = create_model("Tables", __base__=Strict, **_FIELDS)


class InputFiles(_Tables):
    """Paths are relative to the workspace."""

    map: str | None = None
