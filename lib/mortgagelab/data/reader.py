"""The one reader: files → formats → a checked table, or its partitions. `attrs` of the result says what was understood."""

import tempfile
from collections.abc import Iterable
from contextlib import ExitStack
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mortgagelab.data.files.notes import Note, added_up, with_notes
from mortgagelab.data.files.opening import open_files
from mortgagelab.data.files.problems import FILE, ROW, Findings
from mortgagelab.data.files.sources import Source
from mortgagelab.data.files.writer import write_table
from mortgagelab.data.formats import dispatch
from mortgagelab.data.formats.base import Request
from mortgagelab.data.formats.mapping import MappingLike, load_mapping
from mortgagelab.data.partitions.blocks import runtime, side_by_side
from mortgagelab.data.partitions.spill import Spill
from mortgagelab.data.partitions.table import Partitions, of_parquet
from mortgagelab.data.tables import TABLES
from mortgagelab.data.tables.common.cleaning import checked, conform, tidy
from mortgagelab.data.tables.common.contracts import UNMODELLED
from mortgagelab.data.tables.common.table import Panel, Reading
from mortgagelab.errors import InputError, listing

PathArg = str | PathLike[str]


def read(
    kind: str,
    paths: Iterable[Any],
    mapping: MappingLike = None,
    parent: pd.DataFrame | None = None,
    contracts: Iterable[PathArg] = (),
    folder: Path | None = None,
) -> Any:
    """The rows are checked against the `parent` that they belong to, and a panel is joined to the files of `contracts`.

    With an empty `folder`, a large panel is written there and comes back as Partitions.
    """
    request, paths = Request(kind, load_mapping(mapping), Findings()), list(paths)
    if not paths:
        raise InputError(f"No file was given for the {kind}.")
    with tempfile.TemporaryDirectory(prefix="mortgagelab-", dir=runtime.scratch) as scratch, ExitStack() as stack:
        sources = open_files(paths, request.mapping.reading, Path(scratch), request.findings)
        beside = open_files(contracts, request.mapping.reading, Path(scratch), request.findings)
        for source in [*sources, *beside]:
            stack.callback(source.close)
        if panel := request.table.panel:
            sources, beside = dispatch.sort_out(sources, beside, panel, request)
            rows, joined = _read_panel(sources, beside, panel, request, Path(scratch), folder)
        else:
            joined = []
            pieces = list(dispatch.pieces(sources, request, held=True))
            rows = _whole(pieces, None, sources, request, _reading(sources, request, parent))
    named = [*request.used(sources), *(source.name for source in [*sources, *beside] if panel)]
    formats = list(dict.fromkeys(request.formats))
    described: dict[str, Any] = {"format": ", ".join(formats), "formats": formats, "files": list(dict.fromkeys(named))}
    described |= _columns_given(request, joined, list(rows.columns))
    rows.attrs.clear()
    rows.attrs.update(with_notes(described, request.findings.notes))
    return rows


def _columns_given(request: Request, joined: list[str], columns: list[str]) -> dict[str, Any]:
    """The columns of the table's own files and of its contracts' files; those that the reader made of them; and those left unread."""
    derived, own = request.table.derived(set(request.columns)), (FILE, ROW, UNMODELLED)
    return {
        "table": request.kind,
        "given": [name for name in request.columns if name not in (*own, *derived)],
        "joined": [name for name in joined if name not in own],
        "derived": {name: source for name, source in derived.items() if name in columns},
        "unread": list(dict.fromkeys(request.findings.unread)),
    }


def read_table(kind: str, paths: Iterable[Any], mapping: MappingLike = None) -> pd.DataFrame:
    """As `read`, with stacked snapshots reduced to the latest."""
    rows, snapshots = read(kind, paths, mapping), TABLES[kind].snapshots
    return snapshots.latest(rows) if snapshots else rows


def _reading(sources: list[Source], request: Request, parent: pd.DataFrame | None = None) -> Reading:
    """Once the formats are through: stop at what no dropping of rows can mend."""
    request.findings.stop_if_unreadable()
    dispatch.check_mapping_was_used(sources, request)
    return Reading(request.findings, request.used(sources), parent)


def _read_panel(
    sources: list[Source], beside: list[Source], panel: Panel, request: Request, scratch: Path, folder: Path | None
) -> tuple[pd.DataFrame | Partitions, list[str]]:
    """With the columns of the contracts' files."""
    of_contracts = Request(panel.contracts, request.mapping, request.findings)
    contracts = dispatch.read_contracts(beside, panel.unit, of_contracts) if beside else None
    spill = Spill(scratch, panel.unit, panel.owner)
    limit = 4 * request.mapping.reading.partition_rows if folder else np.inf
    pieces = spill.hold(
        dispatch.pieces([s for s in sources if s not in beside], request, held=not folder), limit, contracts
    )
    reading = _reading(sources, request)
    if beside:
        dispatch.check_mapping_was_used(beside, of_contracts)
    joined = [] if contracts is None else list(contracts.columns)
    if folder and spill.files:
        return _in_partitions(spill, contracts, panel, request, reading.files, folder), joined
    return _whole(pieces, contracts, sources, request, reading), joined


def _finished(rows: pd.DataFrame, contracts: pd.DataFrame | None, request: Request, reading: Reading) -> pd.DataFrame:
    table = request.table
    if table.panel and contracts is not None:
        rows = table.panel.join(rows, contracts, reading.findings)
    return checked(rows, table, reading, request.mapping.reading.bad_rows)


def _whole(
    pieces: list[pd.DataFrame],
    contracts: pd.DataFrame | None,
    sources: list[Source],
    request: Request,
    reading: Reading,
) -> pd.DataFrame:
    if pieces:
        rows = pd.concat(pieces, ignore_index=True)
        pieces.clear()  # Or the table would be held twice.
        rows = _finished(rows, contracts, request, reading)
        if not rows.empty:
            return tidy(rows, request.table)
    if request.findings.problems:
        raise request.findings.error()
    names = listing(source.name for source in sources) or "The input"
    raise InputError(" ".join([f"{names} has no rows to use.", *map(str, request.findings.notes)]))


def _in_partitions(
    spill: Spill, contracts: pd.DataFrame | None, panel: Panel, request: Request, files: list[str], folder: Path
) -> Partitions:
    """Each partition is checked and sorted as a small panel would be."""
    findings, options = request.findings, request.mapping.reading
    unread = Findings(problems=list(findings.problems))
    findings.settle(pd.DataFrame({FILE: [], ROW: []}), options.bad_rows)
    if contracts is not None:
        bucket = spill.buckets(contracts)
        # Every partition must get the same columns.
        contracts = panel.joinable(contracts, spill.units, spill.columns, findings)

    def finish(partition: tuple[int, np.ndarray]) -> list[Note]:
        number, buckets = partition
        rows, reading = spill.read(buckets), Reading(Findings(origins=findings.origins), files)
        rows = conform(rows[~unread.flagged(rows)], request.table)
        if len(rows):
            own = None if contracts is None else contracts[np.isin(bucket, buckets)]
            rows = _finished(rows, own, request, reading)
            write_table(tidy(rows, request.table), folder / f"{number:03}.parquet")
        return reading.findings.notes

    found = side_by_side(finish, enumerate(spill.partitions(-(-options.partition_rows // 2))))  # Two are held at once.
    for note in added_up([note for notes in found for note in notes]):
        findings.note(*note.parts, kind=note.kind)
    return of_parquet(folder, rows=np.inf)
