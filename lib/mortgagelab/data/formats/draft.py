"""A draft of a mapping for an unknown tape. Nothing reads it until the user passes it."""

import re
import tempfile
import textwrap
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pandas as pd

from mortgagelab.data.files.columns import bare
from mortgagelab.data.files.opening import open_files
from mortgagelab.data.files.options import ReadingOptions
from mortgagelab.data.files.problems import Findings
from mortgagelab.data.files.sheet import Sheet, sheets
from mortgagelab.data.formats.draft_history import (
    by_period,
    exit_questions,
    month_from_names,
    numbered,
    quoted,
    wide_header,
)
from mortgagelab.data.formats.guesses import Profile, guess
from mortgagelab.data.formats.mapping import PERIOD
from mortgagelab.data.tables import TABLES
from mortgagelab.errors import InputError

ROWS = 20_000
_EXAMPLES = {"as_of": '{ value = "2024-12-31" }', "type": '{ value = "annuity" }', "country": '{ value = "NL" }'}


def _first_rows(paths: list[Path], names: list[str], options: ReadingOptions) -> Sheet:
    with tempfile.TemporaryDirectory(prefix="mortgagelab-") as scratch:
        sources = open_files(paths, options, Path(scratch), Findings())
        for source in sorted((s for s in sources if s.head), key=lambda s: -s.width)[:1]:
            with closing(source):
                for sheet in sheets(source, [*names, *wide_header(source)], options, Findings()):
                    if len(sheet.cells):
                        return replace(sheet, cells=sheet.cells.head(ROWS))
    raise InputError(f"{paths[0].name} has no rows to draft a mapping from.")


def _identifier(first: Profile, profiles: list[Profile]) -> dict[str, object]:
    """Columns of numbering are joined on for as long as they tell more rows apart."""
    chosen, others = (
        [first],
        [p for p in profiles if re.search(r"(?i)(id|_no\w?|nr|number)$", p.label) and p is not first],
    )

    def distinct(parts: list[Profile]) -> int:
        return len(pd.concat([p.texts for p in parts], axis=1).drop_duplicates())

    for other in others:
        if len(other.texts) == len(first.texts) and distinct([*chosen, other]) > distinct(chosen):
            chosen.append(other)
    chosen.sort(key=lambda p: -p.texts.nunique())
    return {"join": [p.label for p in chosen]} if len(chosen) > 1 else {"from": first.label}


def _date(found: Profile, profiles: list[Profile], month: int) -> dict[str, object]:
    if found.is_date:
        return {"from": found.label}
    beside = [p for p in profiles if p.whole(1, 12) and re.search("(?i)mo|mm|maand", p.label)]
    twins = [p.label for p in beside if p.label[:4] == found.label[:4] or bare(p.label) == "month"]
    return {"year": found.label, "month": twins[0] if twins else month}


def _rule(name: str, found: Profile, profiles: list[Profile], kind: str) -> dict[str, object]:
    column = TABLES[kind].columns[name]
    if name == "loan_id" and bare(found.label) != "loanid":
        return _identifier(found, profiles)
    if column.kind == "date":
        return _date(found, profiles, 12 if name in ("as_of", "month") else 6)
    if column.kind == "rate" and len(found.numbers) and not found.texts.str.endswith("%").any():
        return {"from": found.label, "unit": "fraction" if found.numbers.median() <= column.units[0] else "percent"}
    return {"from": found.label}


def _toml(rule: dict[str, object]) -> str:
    if list(rule) == ["from"]:
        return quoted(rule["from"])
    return "{ " + ", ".join(f"{key} = {quoted(value)}" for key, value in rule.items()) + " }"


def _questions(name: str, rule: dict[str, object], found: Profile, kind: str) -> list[str]:
    column, asked = TABLES[kind].columns[name], []
    if isinstance(rule.get("month"), int) and name != "maturity":
        asked.append(f"The file gives {name} as a year. Is month {rule['month']} right?")
    known = {bare(word) for ours, words in column.codes.items() for word in [ours, *words]}
    if column.codes and (unknown := [text for text in found.texts.unique() if bare(text) not in known][:12]):
        codes = ", ".join(f'{quoted(text)} = "?"' for text in unknown)
        asked.append(f"Which of {', '.join(column.codes)} are these? Add codes = {{ {codes} }}")
    if (
        column.required
        and not column.blank_allowed
        and PERIOD not in found.label
        and (blank := 1 - len(found.texts) / (found.texts.index.max() - found.texts.index.min() + 1)) > 0.001
    ):
        asked.append(f"{name} is blank in {blank:.1%} of rows. Give `blank` a value, or set bad_rows=drop?")
    return asked


def _of_history(
    profiles: list[Profile], found: dict[str, list[Profile]]
) -> tuple[dict[str, list[Profile]], dict[str, list[str]]]:
    """The guesses again, and the questions that a history raises."""
    columns, labels = TABLES["history"].columns, [profile.label for profile in profiles]
    ids_repeat = "loan_id" in found and found["loan_id"][0].texts.duplicated().mean() > 0.1
    profiles, balance = (profiles, None) if ids_repeat else by_period(profiles)
    if balance:
        found = guess(profiles, {name: columns[name] for name in columns if name not in ("month", "balance")})
        found["balance"] = [balance]
    asked = {name: numbered(name, profiles) for name in ("month", "origination", "maturity")}
    # A column under our own name may still hold numbers, or a calendar's months beside a year.
    for name in [name for name in asked if name in found and not found[name][0].could_be(name, columns[name])]:
        years = [p for p in profiles if bare(p.label) == "year" and p.whole(1950, 2100)]
        if name == "month" and years:
            found[name] = years
        elif asked[name]:
            del found[name]
    if balance:
        asked["month"] = month_from_names(balance, labels)
    return found, asked | {"exit": exit_questions(profiles)}


def draft_mapping(kind: str, paths: list[Path], options: ReadingOptions) -> str:
    table = TABLES[kind]
    sheet = _first_rows(paths, list(table.columns), options)
    profiles = [Profile.of(sheet, label) for label in sheet.cells.columns]
    found = guess(profiles, table.columns)
    asked: dict[str, list[str]] = {}  # in place of a rule
    if table.panel:
        found, asked = _of_history(profiles, found)
    rules = {name: _rule(name, own[0], profiles, kind) for name, own in found.items() if name in table.columns}
    if "maturity" not in rules and "origination" in rules and "term" in found:
        term, found["maturity"] = found["term"][0], found["term"]
        rules["maturity"] = rules["origination"] | {"add_years" if term.usually(0, 50) else "add_months": term.label}
    lines = [
        f"# A draft for {quoted(sheet.source.name)}, from its first {len(sheet.cells):,} rows.",
        "# Check each guess, answer each question, and pass this file with --map.",
        "format = 1",
        "",
        f"[{kind}.columns]",
    ]
    for name, column in table.columns.items():
        if name in rules:
            best, *others = found[name]
            also = f"; or {', '.join(quoted(p.label) for p in others[:3])}" if others else ""
            lines.append(
                f"{name} = {_toml(rules[name])}" + ("" if bare(best.label) == bare(name) else f"  # guess{also}")
            )
            lines += [f"# Question: {text}" for text in _questions(name, rules[name], best, kind) if len(best.texts)]
        elif asked.get(name):
            lines += asked[name]
        elif column.required:
            lines += [
                f"# Question: which column, or which value, is {name}?",
                f"# {name} = {_EXAMPLES.get(name, quoted('COLUMN'))}",
            ]
    if "country" in table.asks and "country" not in rules:
        lines += ["# Question: which country are these loans in?", f"# country = {_EXAMPLES['country']}"]
    if "loan_id" in rules and kind == "loans" and "as_of" not in rules and found["loan_id"][0].texts.duplicated().any():
        lines.append(
            f"# Question: ids repeat. Are several dates stacked? Add a table [{kind}.where], with COLUMN = VALUE."
        )
    absent = [
        name for name, column in table.columns.items() if not (name in rules or asked.get(name) or column.required)
    ]
    return "\n".join(
        [
            *lines,
            "",
            *textwrap.wrap(
                f"Optional, and not found: {', '.join(absent)}.", 100, initial_indent="# ", subsequent_indent="# "
            ),
            "",
        ]
    )
