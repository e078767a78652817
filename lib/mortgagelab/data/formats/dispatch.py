"""Which format reads which file. A file that no publisher's format recognises is in the user's own columns."""

from collections.abc import Iterator

import pandas as pd

from mortgagelab.data.files import limits
from mortgagelab.data.files.columns import bare
from mortgagelab.data.files.layout import header_names
from mortgagelab.data.files.problems import FILE
from mortgagelab.data.files.sheet import Sheet, sheets
from mortgagelab.data.files.sources import Source
from mortgagelab.data.formats import FORMATS, GIVE_WAY
from mortgagelab.data.formats.base import Request
from mortgagelab.data.formats.mapping import Rule, TableMapping
from mortgagelab.data.formats.own_columns import expected_names, read_own, source_columns
from mortgagelab.data.formats.wide import in_parts, is_wide
from mortgagelab.data.tables.common.checks import drop_duplicates
from mortgagelab.data.tables.common.cleaning import conform
from mortgagelab.data.tables.common.table import Panel
from mortgagelab.errors import InputError, listing, suggest

OWN_COLUMNS = "own columns"


def _held(source: Source) -> list[str]:
    """The tables that a publisher's file holds; none for any other file."""
    return [
        kind
        for module in FORMATS
        if module not in GIVE_WAY and source.head and module.recognises(source)
        for kind in module.KINDS
    ]


def _bundle(source: Source) -> str:
    """The workbook, folder or archive that a file came in, if any."""
    folder, slash, _ = source.name.partition("/")
    return source.workbook or (folder if slash else "")


def _choose_sheets(sources: list[Source], request: Request) -> list[Source]:
    """Of a workbook's sheets, the one that holds this table."""
    names = expected_names(request.table, request.table_mapping)
    chosen = [source for source in sources if source.workbook is None]
    for book in dict.fromkeys(source.workbook for source in sources if source.workbook):
        hits = {s: len(header_names(s, names) & set(map(bare, names))) for s in sources if s.workbook == book}
        best = [source for source, count in hits.items() if count == max(hits.values())]
        if len(best) > 1:
            raise InputError(
                f"{listing(s.name for s in best)} could each be the {request.kind}. Name one with the setting `sheet`."
            )
        request.findings.note(f"{best[0].name} is read; the workbook's other sheets are not.")
        chosen += best
    return chosen


def _own_sheets(source: Source, request: Request) -> Iterator[Sheet]:
    names = expected_names(request.table, request.table_mapping)
    return sheets(source, names, request.mapping.reading, request.findings)


def _mapping_for(sheet: Sheet, request: Request) -> TableMapping:
    """The table's own, but for stacked snapshots, which are a panel whose period is their date."""
    panel, mapping = request.table.panel, request.table_mapping
    if not panel or panel.period in sheet or panel.period in mapping.columns:
        return mapping
    mapping = mapping if mapping.columns else request.mapping.of(panel.contracts)
    rules = {panel.period if name == panel.stacked_period else name: rule for name, rule in mapping.columns.items()}
    if panel.stacked_period in sheet and panel.stacked_period not in mapping.columns:
        rules[panel.period] = Rule.model_validate(panel.stacked_period)
    return mapping.model_copy(update={"columns": rules})


def _is_own(source: Source, request: Request) -> bool:
    """Whether the file has the table's required columns and a value under our names or the mapping's."""
    table, rules = request.table, request.table_mapping.columns
    header = header_names(source, expected_names(table, request.table_mapping))
    has = {n for n in table.columns if all(bare(part) in header for part in source_columns(n, rules.get(n, Rule())))}
    return has >= set(table.required) and bool(has - set(table.key))


def _by_format(sources: list[Source], request: Request) -> Iterator[pd.DataFrame]:
    for module in FORMATS:
        gives_way = getattr(module, "gives_way", _is_own)
        offered = [
            source for source in sources if source.head and not (module in GIVE_WAY and gives_way(source, request))
        ]
        if found := [source for source in offered if module.recognises(source)]:
            if request.kind not in module.KINDS:
                raise InputError(
                    f"{found[0].name} ({module.NAME}) holds {' and '.join(module.KINDS)}, not {request.kind}."
                )
            request.formats.append(module.NAME)
            yield from module.read(found, request)
            # The other files of a publisher's folder, archive or workbook are its documentation.
            bundles = {_bundle(source) for source in found} - {""}
            if beside := [s for s in sources if s not in found and _bundle(s) in bundles and not _held(s)]:
                request.findings.note(f"Not used: {listing(source.name for source in beside)}.")
            sources = [source for source in sources if source not in found and source not in beside]
    for source in _choose_sheets(sources, request):
        request.formats.append(OWN_COLUMNS)
        if not any(cell.strip() for row in source.head for cell in row):
            raise InputError(f"{source.name} is empty. Export it again.")
        for sheet in _own_sheets(source, request):
            for part in in_parts(sheet, request.table_mapping):
                yield read_own(part, request.table, _mapping_for(part, request), request.table.required)


def pieces(sources: list[Source], request: Request, held: bool) -> Iterator[pd.DataFrame]:
    """Typed rows in our columns, from each publisher's format and then from the user's own. `held`: in memory."""
    rows = 0
    for piece in filter(len, _by_format(sources, request)):
        if held and (rows := rows + len(piece)) > limits.ROWS:
            raise InputError(f"{piece[FILE].iloc[0]} passes the limit of {limits.ROWS:,} rows in memory. Give fewer.")
        request.files.add(piece[FILE].iloc[0])
        request.columns.update(dict.fromkeys(piece.columns))
        yield conform(piece, request.table)


def sort_out(
    sources: list[Source], beside: list[Source], panel: Panel, request: Request
) -> tuple[list[Source], list[Source]]:
    """A panel's files and its contracts' files, by what they hold and not by how they were given."""
    sources = sources + [source for source in beside if request.kind in _held(source)]
    beside = [source for source in beside if source not in sources]
    period = source_columns(panel.period, request.table_mapping.columns.get(panel.period, Rule()))
    names, dates = [*period, *request.table.columns], set(map(bare, [*period, panel.period]))
    own = [source for source in sources if source.head and source.workbook is None and not _held(source)]
    undated = [source for source in own if period and not header_names(source, names) & dates]
    undated = [source for source in undated if not is_wide(source, request.table_mapping)]
    return sources, beside + (undated if len(undated) < len(own) else [])


def read_contracts(sources: list[Source], unit: str, request: Request) -> pd.DataFrame:
    """Beside a panel, a file in own columns needs only the unit's id."""
    table = request.table
    if any(map(_held, sources)):
        found = list(_by_format(sources, request))
    else:
        chunks = (sheet for source in _choose_sheets(sources, request) for sheet in _own_sheets(source, request))
        found = [read_own(sheet, table, request.table_mapping, [unit]) for sheet in chunks]
    rows = pd.concat([conform(piece, table) for piece in found], ignore_index=True)
    return drop_duplicates(rows, table.key_in(rows), request.findings)


def check_mapping_was_used(sources: list[Source], request: Request) -> None:
    mapping, seen = request.table_mapping, request.findings.seen
    wanted = [(name, part) for name, rule in mapping.columns.items() for part in source_columns(name, rule)]
    for ours, theirs in [*wanted, *((name, name) for name in mapping.where)]:
        if seen and bare(theirs) not in seen and bare(ours) not in seen:
            text = f"{listing(s.name for s in sources)} has no column '{theirs}', which the mapping names."
            if not request.table.merges_files:
                raise InputError(f"{text} {suggest(theirs, seen)}")
            request.findings.note(text)
