"""Arguments in, exit code out: 0 on success, 2 for bad input or settings, 1 for anything else.

The heavy imports wait inside the commands, so that --help is quick.
"""

import gc
import inspect
import signal
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, NoReturn

import typer
lazy from rich.console import Console

from mortgagelab import __version__
from mortgagelab.data import describe_inputs, table_names
from mortgagelab.errors import InputError, RunError
from mortgagelab.studies import SUBPACKAGES

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
*_TABLES, _LAST_TABLE = table_names()
_STUDIES = ", ".join(name.replace("_", "-") for name in SUBPACKAGES)


def _with_input_options(command: Callable[..., None]) -> Callable[..., None]:
    """Typer reads a signature, so the command's `**files` becomes an option for each kind of input, after the workspace."""
    studies, workspace, *others, _ = inspect.signature(command).parameters.values()
    options = []
    for name, text in describe_inputs().items():
        option = typer.Option(metavar="FILE", help=f"{text} Repeatable.", show_default=False)
        options.append(workspace.replace(name=name, default=None, annotation=Annotated[Paths, option]))
    vars(command)["__signature__"] = inspect.Signature([studies, workspace, *options, *others])
    return command


Paths = list[Path] | None
WorkspaceOption = Annotated[Path, typer.Option("--workspace", "-w", metavar="DIR", help="The workspace.")]
MapOption = Annotated[
    Path | None, typer.Option("--map", metavar="FILE", help="TOML: your columns, codes and units as ours.")
]
SetOption = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Override a setting. Repeatable.")
]


def _console() -> Console:
    return Console(markup=False, highlight=False, emoji=False, soft_wrap=True)


def _flags(assignments: list[str] | None, mapping: Path | None, **files: Paths) -> dict[str, Any]:
    flags = {}
    if assignments:
        from mortgagelab.workbench.settings import parse_assignments

        flags = parse_assignments(assignments)
    for kind, paths in files.items():
        if paths:
            flags[f"inputs.{kind}"] = [str(path.expanduser().absolute()) for path in paths]
    return flags | ({"inputs.map": str(mapping.absolute())} if mapping else {})


def _print_version(asked: bool) -> None:
    if asked:
        print(f"mortgagelab {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Show the version.")] = False,
) -> None:
    """A workbench of reproducible notebooks for household mortgage risk."""


@app.command()
def init(folder: Annotated[Path, typer.Argument(metavar="DIR")]) -> None:
    """Make a workspace: notebooks/, params/ and outputs/. No file is overwritten."""
    from mortgagelab.workbench.workspace import initialise

    added, kept = initialise(folder)
    print(f"Added {added} files to {folder}" + (f", and left the {kept} that were there as they are." if kept else "."))
    print(f'Next: mortgagelab refresh -w "{folder}", with your files (see --help) or, without any, on synthetic data.')


@app.command()
@_with_input_options
def refresh(
    studies: Annotated[
        list[str] | None, typer.Argument(metavar="[STUDY]...", help=f"{_STUDIES}. Default: all that the data can feed.")
    ] = None,
    workspace: WorkspaceOption = Path(),
    mapping: MapOption = None,
    assignments: SetOption = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run blocks of rows on this Dask scheduler.")
    ] = None,
    synthetic: Annotated[bool, typer.Option("--synthetic", help="Forget the remembered inputs.")] = False,
    force: Annotated[bool, typer.Option("--force", help="Run notebooks that are up to date, too.")] = False,
    name: Annotated[str | None, typer.Option("--name", metavar="NAME", help="Keep this run, as runs/NAME/.")] = None,
    **files: Paths,
) -> None:
    """Run the notebooks that are out of date, and write the summary and the report. Inputs are remembered; with none, data is synthetic."""
    from mortgagelab.workbench import idle, runs
    from mortgagelab.workbench.workspace import Workspace

    live = Workspace.at(workspace)
    flags = _flags(assignments, mapping, **files) | ({"scheduler": scheduler} if scheduler else {})
    if name is not None:
        runs.check_free(live, name)
    if not force and (said := idle.lines(live, [studies or [], flags, synthetic])) is not None:
        print(*said, f"Everything is up to date. {idle.pages(live)}", sep="\n")
    else:
        gc.disable()  # Imports leave no garbage, and looking for it takes a quarter of their time.
        from mortgagelab.workbench.refresh import refresh as run

        gc.freeze()
        gc.enable()
        run(workspace, studies or [], flags, _console(), synthetic, force)
    if name is not None:
        print(f"Kept as {runs.keep(live, name)}")


@app.command()
def compare(
    first: Annotated[str, typer.Argument(metavar="A")],
    second: Annotated[str, typer.Argument(metavar="B")],
    workspace: WorkspaceOption = Path(),
) -> None:
    """Write one page on two runs that were kept with `refresh --name`."""
    from mortgagelab.workbench.compare import compare as run

    print(f"Wrote {run(workspace, first, second)}")


@app.command()
def upgrade(workspace: WorkspaceOption = Path()) -> None:
    """Bring a workspace's notebooks and published tables to this release. No edit of yours is overwritten."""
    from mortgagelab.workbench.upgrade import upgrade as run
    from mortgagelab.workbench.workspace import template

    done = run(workspace)
    print(f"Replaced {len(done.replaced)} files, and added {len(done.added)}.")
    for name in done.edited:
        print(f"Kept {name}, which you edited. This release's is {template() / name}")
    if any(name.endswith(".ipynb") for name in done.edited):
        print("A notebook that was kept fits the earlier release's model, and the later notebooks then use that one.")
    if done.replaced or done.added:
        print("Run `mortgagelab refresh` before you open a notebook: the new ones need new estimates.")
    for name in done.deleted:
        print(f"Left out {name}, which you deleted. `mortgagelab init` restores it.")


@app.command()
def check(
    kind: Annotated[str, typer.Argument(metavar="KIND", help=f"scenario, {', '.join(_TABLES)} or {_LAST_TABLE}.")],
    files: Annotated[list[Path], typer.Argument(metavar="FILE...")],
    mapping: MapOption = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the clean table, as .csv or .parquet.")
    ] = None,
    assignments: SetOption = None,
    draft_map: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a draft of a mapping for an unknown tape, and stop.")
    ] = None,
    workspace: WorkspaceOption = Path(),
) -> None:
    """Say what was understood of a file, and which of its columns the workspace's last refresh used."""
    from mortgagelab.workbench.check import check as run, draft

    if draft_map:
        return draft(kind, files, _flags(assignments, mapping), draft_map, _console())
    run(kind, files, _flags(assignments, mapping), out, _console(), workspace)


class _Stopped(BaseException):
    """Not KeyboardInterrupt, which papermill swallows."""


def _stop(*_: object) -> NoReturn:
    for name in (signal.SIGINT, signal.SIGTERM):
        signal.signal(name, signal.SIG_IGN)  # A second Ctrl-C must not cut the clean-up short.
    raise _Stopped


def _fail(message: str, code: int) -> NoReturn:
    print(message, file=sys.stderr)
    sys.exit(code)


def main() -> None:
    # jsonschema, under nbformat, would spend two seconds on this grammar of web addresses. No notebook needs it.
    sys.modules.setdefault("rfc3987_syntax", None)  # type: ignore[arg-type]
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # A Windows console may lack a character of a file's name.
    for name in (signal.SIGINT, signal.SIGTERM):
        signal.signal(name, _stop)
    kept = "\nparams/ and outputs/ are as they were." if sys.argv[1:2] == ["refresh"] else ""
    try:
        app(prog_name="mortgagelab")
    except InputError as error:
        _fail(f"Error: {error}", 2)
    except _Stopped:
        _fail(f"Stopped.{kept}", 1)
    except (RunError, OSError) as error:
        _fail(f"Error: {error}{kept}", 1)
