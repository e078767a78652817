"""What a draft must notice in a history: numbered periods, a column a period, and the status that gives the exit."""

import json
import re

from mortgagelab.data.files.columns import bare, snake_case
from mortgagelab.data.files.sheet import FLAGS
from mortgagelab.data.files.sources import Source
from mortgagelab.data.formats.guesses import NAMES, Profile
from mortgagelab.data.formats.mapping import PERIOD
from mortgagelab.data.formats.period_names import NUMBER, families, is_date, period_in
from mortgagelab.data.tables.common.schema import EXITS

_STATUS = (
    r"status|exit|event|outcome|zero_?bal|termin|reason|disposition|reden|grund|(^|_)(stat|state|sts|st)(_?\d*$|_c)"
)
_FLAGS = {
    "defaulted": r"default|(^|_)def(_|$)|dflt|charge.*off|forecl|ausfall",
    "prepaid": r"pa(y|id)_?off|prepa|repaid|redeem|afgelost",
    "matured": r"matured",
    "sold": r"sold",
}
_NUMBERED = {
    "month": r"^(t|q|time|period|month|quarter|qtr|year|wave)(_?(id|no|nr|num|number|index|idx))?$|period|quarter|qtr|obs|report|mob|month$|time$",
    "origination": r"^ori?g\w*_(t|q|time|period|month|quarter|qtr|year)$|^(origination|vintage)$|^start",
    "maturity": r"^mat(ur\w*)?(_|$)",
}
_YES_OR_NO = ["true", "false", *FLAGS[True], *FLAGS[False]]
MOST_CODES = 20


def quoted(text: object) -> str:
    """As TOML. No line break survives, so a column's name cannot end a comment."""
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")


def _is_named(profile: Profile, signs: str) -> bool:
    return bool(re.search(signs, snake_case(profile.label.replace(PERIOD, ""))))


def wide_header(source: Source) -> list[str]:
    """A name that marks the header, where that is mostly dates and would pass for data below a title."""
    filled = [[cell for cell in row if cell.strip()] for row in source.head]
    widest = max(map(len, filled))
    first = next(row for row in filled if 2 * len(row) > widest or not widest)
    words = [cell for cell in first if not is_date(cell)]
    return words[:1] if len(first) - len(words) > 2 else []


def by_period(profiles: list[Profile]) -> tuple[list[Profile], Profile | None]:
    """The profiles with each set of columns by period as one, and the balance's. Unchanged if no set holds balances."""
    named = {profile.label: profile for profile in profiles}
    sets = families(named, fewest=2)
    stacked = [Profile.stacked(pattern, [named[label] for label in labels]) for pattern, labels in sets.items()]
    amounts = [profile for profile in stacked if profile.usually(100, 1e12)]
    balances = [profile for profile in amounts if _is_named(profile, NAMES["balance"])]
    balances += [profile for profile in amounts if len(sets[profile.label]) > 2]
    if not balances:
        return profiles, None
    members = {label for labels in sets.values() for label in labels}
    others = [*stacked, *(profile for profile in profiles if profile.label not in members)]
    return [profile for profile in others if profile is not balances[0]], balances[0]


def _ask_numbered(name: str, label: str, said: str) -> list[str]:
    return [
        f"# Question: {said}. Which month is number 0, and is a period 1, 3 or 12 months (scale)?",
        f'# {name} = {{ value = "YYYY-MM", add_months = {quoted(label)}, scale = 3 }}',
    ]


def month_from_names(balance: Profile, labels: list[str]) -> list[str]:
    own = families(labels, fewest=2)[balance.label]
    periods = [period_in(label, balance.label) or "" for label in own]
    said = f"the file has a column a period, from {quoted(own[0])} to {quoted(own[-1])}"
    if all(map(is_date, periods)) or not all(map(NUMBER.fullmatch, periods)):
        return [f"# No rule for month: {said}."]
    return _ask_numbered("month", PERIOD, f"{said}, and numbers them")


def numbered(name: str, profiles: list[Profile]) -> list[str]:
    """The question for a date that the file seems to give as the number of a period."""
    signs = re.split(r"\|(?![^(]*\))", _NUMBERED[name]) if name in _NUMBERED else []
    for profile in (profile for sign in signs for profile in profiles if _is_named(profile, sign)):
        if profile.whole(-1200, 1200) and (name != "month" or profile.numbers.nunique() > 1):
            span = f"from {profile.numbers.min():g} to {profile.numbers.max():g}"
            return _ask_numbered(name, profile.label, f"{quoted(profile.label)} seems to number periods, {span}")
    return []


def _code(text: str) -> str:
    """Our word for a code that says it, and a question mark for any other."""
    return next((ours for ours, words in EXITS.items() if bare(text) in map(bare, [ours, *words])), "?")


def exit_questions(profiles: list[Profile]) -> list[str]:
    """Always asked: without an exit, no loan would ever prepay or default."""
    flags = {}
    for profile in profiles:
        meant = [ours for ours, signs in _FLAGS.items() if _is_named(profile, signs)]
        if meant and len(profile.texts) and profile.texts.str.lower().isin(_YES_OR_NO).all():
            flags[profile.label] = meant[0]
    statuses = [p for p in profiles if _is_named(p, _STATUS) and 0 < p.texts.nunique() <= MOST_CODES]
    rules = []
    for status in statuses[:3]:
        codes = ", ".join(f"{quoted(text)} = {quoted(_code(text))}" for text in sorted(status.texts.unique()))
        rules.append(f"from = {quoted(status.label)}, codes = {{ {codes} }}")
    if flags:
        rules.append(f"flags = {{ {', '.join(f'{quoted(label)} = {quoted(ours)}' for label, ours in flags.items())} }}")
    return [
        f'# Question: what is the exit? Each code is one of {", ".join(EXITS)}, or "" while the loan goes on.',
        "# Without an exit, a loan that leaves counts as censored.",
        *(f"# exit = {{ {rule} }}" for rule in rules or ['from = "COLUMN", codes = { "CODE" = "prepaid", "*" = "" }']),
    ]
