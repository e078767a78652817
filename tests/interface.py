"""The public interface, a line a promise. `python tests/interface.py` prints it."""

import dataclasses
import inspect
from types import ModuleType

import typer
from pydantic import BaseModel

import mortgagelab as ml
from mortgagelab import cli
from mortgagelab.data.formats import mapping
from mortgagelab.data.tables import TABLES
from mortgagelab.workbench import settings, studies


def public(module=ml, prefix=""):
    for name in module.__all__:
        item = getattr(module, name)
        yield from public(item, f"{name}.") if isinstance(item, ModuleType) else [(prefix + name, item)]


def _signature(function):
    parameters = [
        p.replace(annotation=p.empty)
        for p in inspect.signature(function).parameters.values()
        if p.name != "self" and p.name[0] != "_"
    ]
    return str(inspect.Signature(parameters, __validate_parameters__=False))


def _members(name, kind):
    if issubclass(kind, Exception):
        yield f"{name} is a {kind.__base__.__name__}"
    elif issubclass(kind, BaseModel):
        yield from (f"{name}.{field}" for field in kind.model_fields)
    else:
        fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
        if not any(field[0] == "_" for field in fields[:-1]) and "of" not in vars(kind):
            yield name + _signature(kind)
        for member in (member for member in dict.fromkeys([*fields, *vars(kind)]) if member[0] != "_"):
            value = getattr(kind, member, None)
            yield f"{name}.{member}" + (_signature(value) if inspect.isroutine(value) and callable(value) else "")


def lines():
    for name, item in public():
        yield from _members(name, item) if inspect.isclass(item) else [name + _signature(item)]
    for name, command in typer.main.get_command(cli.app).commands.items():
        yield from (f"command {name} {option}" for parameter in command.params for option in parameter.opts)
    yield from (f"study {name}" for name in studies.STUDIES)
    yield from (f"setting {key}" for key in settings._keys())
    yield from (f"mapping key {field.alias or name}" for name, field in mapping.Rule.model_fields.items())
    for name, table in TABLES.items():
        yield from (f"column {name}.{column}" + " required" * (column in table.required) for column in table.columns)


if __name__ == "__main__":
    print(*lines(), sep="\n")
