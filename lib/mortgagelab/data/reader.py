"""The one reader: files in, a checked table out. `attrs` of the result says what was understood."""

import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mortgagelab.data.files.archives import unpack
from mortgagelab.data.files.layout import header_names
from mortgagelab.data.files.mapping import MappingLike, Rule, load_mapping
from mortgagelab.data.files.problems import FILE, ROW, Findings
from mortgagelab.data.files.sheet import Sheet, sheets
from mortgagelab.data.files.sources import Source, open_sources
from mortgagelab.data.files.writer import write_table
from mortgagelab.data.formats import FORMATS
from mortgagelab.data.formats.base import Request
from mortgagelab.data.formats.own_columns import expected_names, read_own, source_columns
from mortgagelab.data.partitions.blocks import runtime
from mortgagelab.data.partitions.spill import Spill, merged_notes
from mortgagelab.data.partitions.table import Partitions, of_parquet
from mortgagelab.data.tables import macro
from mortgagelab.data.tables.common import checks, contracts as loans
from mortgagelab.data.tables.common.schema import TABLES, Table, bare
from mortgagelab.errors import InputError, caution, listing, suggest

PathArg = str | PathLike[str]
OWN_COLUMNS = "own columns"


def _sources(paths: Iterable[PathArg], request: Request, scratch: Path) -> list[Source]:
    files = list(dict.fromkeys(Path(path) for path in paths))
    if not files:
        raise InputError(f"No file was given for the {request.kind}.")
    alike = len({path.name for path in files}) < len(files)
    return [
        source
        for path in files
        for name, plain in unpack(path, str(path) if alike else path.name, scratch)
        for source in open_sources(name, plain, request.mapping.reading, scratch, request.findings)
    ]


def _choose_sheets(sources: list[Source], request: Request) -> list[Source]:
    """Of a workbook's sheets, the one that holds this table."""
    names = expected_names(TABLES[request.kind], request.table_mapping)
    hits = {source: len(header_names(source, names) & set(map(bare, names))) for source in sources}
    chosen = [source for source in sources if source.workbook is None]
    for book in dict.fromkeys(source.workbook for source in sources if source.workbook):
        own = [source for source in sources if source.workbook == book]
        best = [source for source in own if hits[source] == max(hits[s] for s in own)]
        if len(best) > 1:
            raise InputError(
                f"{listing(s.name for s in best)} could each be the {request.kind}. Name one with the setting `sheet`."
            )
        request.findings.note(f"{best[0].name} is read; the workbook's other sheets are not.")
        chosen += best
    return chosen


def _pieces(sources: list[Source], request: Request, formats: list[str]) -> Iterator[pd.DataFrame]:
    """Typed rows in our columns, from each publisher's format and then from the user's own."""
    for module in FORMATS:
        if found := [source for source in sources if source.head and module.recognises(source)]:
            if request.kind not in module.KINDS:
                raise InputError(
                    f"{found[0].name} ({module.NAME}) holds {' and '.join(module.KINDS)}, not {request.kind}."
                )
            formats.append(module.NAME)
            yield from module.read(found, request)
            # The other files of a publisher's folder, archive or workbook are its documentation.
            bundles = {_bundle(source) for source in found} - {None}
            if beside := [s for s in sources if s not in found and _bundle(s) in bundles and not _any_format(s)]:
                request.findings.note(f"Not used: {listing(source.name for source in beside)}.")
            sources = [source for source in sources if source not in found and source not in beside]
    schema, mapping = TABLES[request.kind], request.table_mapping
    for source in _choose_sheets(sources, request):
        formats.append(OWN_COLUMNS)
        if not any(cell.strip() for row in source.head for cell in row):
            raise InputError(f"{source.name} is empty. Export it again.")
        for sheet in sheets(source, expected_names(schema, mapping), request.mapping.reading, request.findings):
            if request.kind == "history" and "month" not in sheet and "month" not in mapping.columns:
                yield _tape_as_history(sheet, request)
            else:
                yield read_own(sheet, schema, mapping, schema.required)


def _tape_as_history(sheet: Sheet, request: Request) -> pd.DataFrame:
    """Stacked tapes are a history whose month is `as_of`."""
    mapping = request.table_mapping if request.table_mapping.columns else request.mapping.loans
    if "as_of" not in sheet and "as_of" not in mapping.columns:
        return read_own(sheet, TABLES["history"], mapping, TABLES["history"].required)  # It says what is lacking.
    rules = {"month" if name == "as_of" else name: rule for name, rule in mapping.columns.items()}
    rules["month"] = rules.get("month", Rule()) if "as_of" in mapping.columns else Rule.model_validate("as_of")
    return read_own(
        sheet, TABLES["history"], mapping.model_copy(update={"columns": rules}), ["loan_id", "month", "balance"]
    )


def _bundle(source: Source) -> str | None:
    return source.workbook or (source.name.partition("/")[0] or None if "/" in source.name else None)


def _any_format(source: Source) -> bool:
    return bool(source.head) and any(module.recognises(source) for module in FORMATS)


def _holds(source: Source, kind: str) -> bool:
    return bool(source.head) and any(kind in module.KINDS and module.recognises(source) for module in FORMATS)


def conform(table: pd.DataFrame, schema: Table) -> pd.DataFrame:
    """Our columns first, each with its one type."""
    types: dict[str, object] = {}
    for name, column in schema.columns.items():
        if name in table and column.kind == "code":
            types[name] = pd.CategoricalDtype(list(column.codes))
        elif name in table:
            types[name] = {"id": "str", "text": "str", "flag": "boolean", "date": "datetime64[s]"}.get(
                column.kind, float
            )
    return table.astype(types)[[*types, *(name for name in table if name not in types)]]


def tidy(table: pd.DataFrame, schema: Table) -> pd.DataFrame:
    """Sorted by key, with plain types for the columns that have no gaps."""
    table = conform(table.drop(columns=[FILE, ROW], errors="ignore"), schema)
    plain = {"integer": "int64", "flag": bool}
    whole = {
        n: plain[c.kind] for n, c in schema.columns.items() if n in table and c.kind in plain and not table[n].hasnans
    }
    return table.astype(whole).sort_values([name for name in schema.key if name in table], ignore_index=True)


def _finish(table: pd.DataFrame, request: Request, files: list[str], households: pd.DataFrame | None) -> pd.DataFrame:
    schema, findings = TABLES[request.kind], request.findings
    if request.kind == "macro" and len(files) > 1:
        table = table.drop(columns="scenario", errors="ignore")
    if "country" in table:
        table["country"] = table["country"].str.upper()
    checks.check_values(table, schema, findings)
    if request.kind in ("loans", "history"):
        table = loans.check_dates(table, findings)
    if request.kind == "members":
        table = checks.number_members(table)
        if households is not None:
            checks.check_homes(table, households, findings)
    key = [name for name in schema.key if name in table]
    table = checks.drop_duplicates(table, [FILE, *key] if request.kind == "macro" else key, findings)
    table = findings.settle(table, request.mapping.reading.bad_rows)
    if request.kind == "history":
        table = loans.finish_history(table, findings)
        table = findings.settle(table, request.mapping.reading.bad_rows)
    if request.kind == "macro":
        if not any(name in table for name in (*macro.RATES, *macro.LEVELS)):
            raise InputError(
                f"{listing(files)} has none of the series {listing([*macro.RATES, *macro.LEVELS])}. "
                "Rename its columns, or say where they are with a mapping (--map)."
            )
        if len(files) > 1:
            table = macro.merge_files(table, files, findings)
    return table


def _check_mapping_was_used(request: Request, sources: list[Source]) -> None:
    mapping, seen = request.table_mapping, request.findings.seen
    wanted = [(name, part) for name, rule in mapping.columns.items() for part in source_columns(name, rule)]
    for ours, theirs in [*wanted, *((name, name) for name in mapping.where)]:
        if seen and bare(theirs) not in seen and bare(ours) not in seen:
            text = f"{listing(s.name for s in sources)} has no column '{theirs}', which the mapping names."
            if request.kind != "macro":  # A scenario may lack a series that the history has.
                raise InputError(f"{text} {suggest(theirs, seen)}")
            request.findings.note(text)


def _contract_files(sources: list[Source], request: Request) -> list[Source]:
    """Among a history's files in own columns, those without a month: they hold the loans' contracts."""
    month = source_columns("month", request.table_mapping.columns.get("month", Rule()))
    names = [*month, *TABLES["history"].columns]
    own = [source for source in sources if source.head and source.workbook is None and not _any_format(source)]
    undated = [source for source in own if month and not header_names(source, names) & {*map(bare, month), "month"}]
    return undated if len(undated) < len(own) else []


def _read_contracts(sources: list[Source], request: Request) -> pd.DataFrame:
    schema, findings, mapping = TABLES["loans"], request.findings, request.mapping.loans
    request = replace(request, kind="loans")
    if any(map(_any_format, sources)):
        pieces = list(_pieces(sources, request, []))
    else:
        chunks = (
            s
            for source in _choose_sheets(sources, request)
            for s in sheets(source, expected_names(schema, mapping), request.mapping.reading, findings)
        )
        pieces = [read_own(sheet, schema, mapping, ["loan_id"]) for sheet in chunks]
    table = pd.concat([conform(piece, schema) for piece in pieces], ignore_index=True)
    return checks.drop_duplicates(table, [name for name in schema.key if name in table], findings)


def _finish_history(
    table: pd.DataFrame, terms: pd.DataFrame | None, request: Request, files: list[str]
) -> pd.DataFrame:
    return _finish(
        table if terms is None else loans.join_contracts(table, terms, request.findings), request, files, None
    )


def _in_partitions(
    spill: Spill, terms: pd.DataFrame | None, request: Request, files: list[str], folder: Path
) -> Partitions:
    """Each partition is checked and sorted as a small history would be."""
    findings, options, notes = request.findings, request.mapping.reading, list[str]()
    unread = Findings(problems=list(findings.problems))
    findings.settle(pd.DataFrame({FILE: [], ROW: []}), options.bad_rows)
    bucket = np.zeros(0) if terms is None else spill.buckets(terms)
    if terms is not None:  # Every partition must get the same columns.
        terms = loans.joinable(terms, pd.concat(spill.loans), spill.columns, findings)
    for number, (buckets, table) in enumerate(spill.partitions(options.partition_rows)):
        own, table = replace(request, findings=Findings(origins=findings.origins)), table[~unread.flagged(table)]
        if len(table):
            table = _finish_history(
                conform(table, TABLES["history"]),
                None if terms is None else terms[np.isin(bucket, buckets)],
                own,
                files,
            )
            write_table(tidy(table, TABLES["history"]), folder / f"{number:03}.parquet")
            notes += own.findings.notes
    findings.notes += [note for note in merged_notes(notes) if note not in findings.notes]
    return of_parquet(folder, rows=np.inf)


def read(
    kind: str,
    paths: Iterable[PathArg],
    mapping: MappingLike = None,
    households: pd.DataFrame | None = None,
    contracts: Iterable[PathArg] = (),
    folder: Path | None = None,
) -> Any:
    """Members are checked against `households`, and a history is joined to the loans in `contracts`.

    With an empty `folder`, a large history is written there and comes back as Partitions.
    """
    request, formats, contracts = Request(kind, load_mapping(mapping), Findings()), list[str](), list(contracts)
    with tempfile.TemporaryDirectory(prefix="mortgagelab-", dir=runtime.scratch) as scratch:
        sources, beside = _sources(paths, request, Path(scratch)), []
        if kind == "history":
            beside = _sources(contracts, request, Path(scratch)) if contracts else []
            sources += [source for source in beside if _holds(source, "history")]
            beside = [source for source in beside if source not in sources] + _contract_files(sources, request)
        terms = _read_contracts(beside, request) if beside else None
        pieces, spill, found = list[pd.DataFrame](), Spill(Path(scratch)), set[str]()
        for piece in filter(len, _pieces([source for source in sources if source not in beside], request, formats)):
            pieces.append(conform(piece, TABLES[kind]))
            found.add(piece[FILE].iloc[0])
            if (
                folder
                and kind == "history"
                and (spill.files or sum(map(len, pieces)) > 4 * request.mapping.reading.partition_rows)
            ):
                if terms is not None and "borrower_id" in terms and not spill.files:
                    spill.buckets(terms)  # They know the borrowers.
                while pieces:
                    spill.add(pieces.pop(0))
        request.findings.stop_if_unreadable()
        _check_mapping_was_used(request, sources)
        if beside:
            _check_mapping_was_used(replace(request, kind="loans"), beside)
        files = [source.name for source in sources if source.name in found]
        table: Any = _in_partitions(spill, terms, request, files, folder) if folder and spill.files else None
    if table is None:
        table, pieces = pd.concat(pieces, ignore_index=True) if pieces else pd.DataFrame(), []
        if len(table):
            table = (
                _finish_history(table, terms, request, files)
                if kind == "history"
                else _finish(table, request, files, households)
            )
        if table.empty:
            if request.findings.problems:
                raise request.findings.error()
            names = listing(source.name for source in sources) or "The input"
            raise InputError(" ".join([f"{names} has no rows to use.", *request.findings.notes]))
        table = tidy(table, TABLES[kind])
    files = list(dict.fromkeys([*files, *(s.name for s in [*sources, *beside] if kind == "history")]))
    table.attrs.clear()
    table.attrs.update({"format": ", ".join(dict.fromkeys(formats)), "files": files, "notes": request.findings.notes})
    return table


def read_table(kind: str, paths: Iterable[PathArg], mapping: MappingLike = None) -> pd.DataFrame:
    """As `read`, with stacked tapes reduced to the latest."""
    table = read(kind, paths, mapping)
    return loans.latest_tape(table) if kind == "loans" else table


def _read_aloud(kind: str, paths: Iterable[PathArg], mapping: MappingLike) -> pd.DataFrame:
    table = read_table(kind, paths, mapping)
    for note in table.attrs["notes"]:
        if "dropped" in note.lower():
            caution(note)
    return table


def read_loans(*paths: PathArg, mapping: MappingLike = None) -> pd.DataFrame:
    """A row a loan part, with its yearly `rate` as a fraction. Of stacked tapes, the latest counts.

    >>> read_loans("mor23.csv", mapping="consumer_expenditure.toml")["balance"].sum()  # doctest: +SKIP
    """
    return _read_aloud("loans", paths, mapping)


def read_history(*paths: PathArg, mapping: MappingLike = None) -> pd.DataFrame:
    """A row a loan part and month, sorted by both, with the month-end balance. A file of contracts is joined on.

    >>> read_history("Performance_2007Q3.txt", "Acquisition_2007Q3.txt")["exit"].value_counts()  # doctest: +SKIP
    """
    return _read_aloud("history", paths, mapping)


def read_households(*paths: PathArg, mapping: MappingLike = None) -> pd.DataFrame:
    """A row a household and implicate. Weights add to the population over all implicates together.

    `mapping` is a TOML file or a dict. `attrs["notes"]` lists what the reading skipped or converted.

    >>> read_households("scfp2019s.zip")["weight"].sum()  # doctest: +SKIP
    128642411.0
    """
    return _read_aloud("households", paths, mapping)


def read_members(*paths: PathArg, mapping: MappingLike = None) -> pd.DataFrame:
    """A row a person and implicate, with yearly gross income in the data's currency.

    >>> read_members("scfp2019s.zip")["status"].value_counts()  # doctest: +SKIP
    """
    return _read_aloud("members", paths, mapping)


def read_macro(*paths: PathArg, mapping: MappingLike = None) -> pd.DataFrame:
    """A row a date, with rates as fractions and indices as levels. Where files overlap, the later one wins.

    >>> read_macro("UNRATE.csv", "USSTHPI.csv").columns.tolist()  # doctest: +SKIP
    ['date', 'unemployment', 'house_prices']
    """
    return _read_aloud("macro", paths, mapping)


def read_curve(*paths: PathArg, mapping: MappingLike = None) -> pd.DataFrame:
    """A row a tenor, in months, with its `zero_rate` as a fraction a year; and a `date` if the file has several curves.

    >>> read_curve("euro_zero_curve.csv").columns.tolist()  # doctest: +SKIP
    ['date', 'tenor_months', 'zero_rate']
    """
    return _read_aloud("curve", paths, mapping)
