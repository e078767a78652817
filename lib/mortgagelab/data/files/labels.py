"""What Stata's value labels say of a column's codes."""

import re
from typing import Any

from mortgagelab.data.files.columns import bare, snake_case

FLAGS: dict[Any, list[str]] = {
    True: ["1", "1.0", "yes", "y", "t", "ja", "j", "waar", "wahr"],
    False: ["0", "0.0", "no", "n", "f", "nee", "nein", "onwaar", "falsch"],
}
_NUMBERED = re.compile(r"^\W*-?\d+[.):\]]?\s+(?:[-=]\s+)?")  # as in "1. Employed"
_NON_ANSWER = re.compile(
    r"(don?o?n?tknow|doesnotknow|dk|refus|noanswer|not(applicable|ascertained|asked|stated|known|answered)|inap|missing"
    r"|unknown|weetniet|geenantwoord|keineangabe|wei(ss|ß)nicht|trifftnichtzu|verweigert)\w*|na(refused)?"
)
# No single letters: as a label, F is as likely to be female or fixed as false.
_ANSWERS = dict.fromkeys(["1", "yes", "y", "true", "ja", "waar", "wahr"], True)
_ANSWERS |= dict.fromkeys(["0", "no", "n", "false", "nee", "nein", "onwaar", "falsch"], False)


def unnumbered(label: str) -> str:
    return _NUMBERED.sub("", label)


def is_non_answer(label: str) -> bool:
    return bool(_NON_ANSWER.fullmatch(bare(unnumbered(label))))


def yes_or_no(label: str) -> bool | None:
    """From "Yes", "2. No" or "Yes, in full". A zero for "not applicable" is a no too."""
    return False if is_non_answer(label) else _ANSWERS.get(snake_case(unnumbered(label).partition(",")[0]))


def by_column_name(column: str, labels: dict[str, str]) -> dict[str, bool]:
    """In a column `male`, the code labelled "Male" is yes, and "Not male" is no. Of two codes, one tells the other."""
    name = bare(column)
    meanings = {name: True} | {f"{negation}{name}": False for negation in ("not", "no", "non", "un")}
    answers = {code: bare(unnumbered(label)) for code, label in labels.items() if not is_non_answer(label)}
    found = {code: meanings[word] for code, word in answers.items() if word in meanings}
    if len(answers) == 2 and len(found) == 1:
        (known,) = found.values()
        return dict.fromkeys(answers, not known) | found
    return found
