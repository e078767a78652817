"""Quoted names and texts are set aside while a formula is parsed, so that they may hold any character."""

import ast
import keyword
import re

from mortgagelab.errors import InputError

BACKTICKS = "Put a name with spaces or signs in backticks, as in `Note Rate`."
_TEXT = r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\""""
_QUOTED = re.compile(rf"`(?P<name>[^`]+)`|(?<![\w.])Q\(\s*(?P<asked>{_TEXT})\s*\)|(?P<text>{_TEXT})")


def spelt(name: str) -> str:
    """A column's name as a formula writes it."""
    return name if name.isidentifier() and not keyword.iskeyword(name) else f"`{name}`"


def blanked(formula: str) -> str:
    """With dots for whatever is quoted, so that its signs are not taken for the formula's."""
    return _QUOTED.sub(lambda found: "." * len(found[0]), formula)


def _text(literal: str) -> str:
    try:
        return str(ast.literal_eval(literal))
    except SyntaxError, ValueError:
        raise InputError(f"The text {literal} cannot be read. Double its backslashes.") from None


class Masked:
    """`source` has a plain word for each quoted name and text. Q("a name") counts as `a name`."""

    def __init__(self, formula: str) -> None:
        self.names: dict[str, str] = {}
        self.texts: dict[str, str] = {}
        self._stem = "quoted"
        while self._stem in formula:
            self._stem += "_"
        self.source = _QUOTED.sub(self._word, formula)

    def _word(self, found: re.Match[str]) -> str:
        value = found["name"] or _text(found["asked"] or found["text"])
        if found["asked"] and ("`" in value or not value):
            raise InputError(f"A formula cannot name the column '{value}'. Rename it.")
        kind, words = ("text", self.texts) if found["text"] else ("name", self.names)
        word = f"{self._stem}{kind}_{value.encode().hex()}"
        words[word] = value
        return f" {word} "

    def restored(self, part: str) -> str:
        """A part of `source`, with its names in backticks and its texts in quotes."""
        originals = {word: f"`{name}`" for word, name in self.names.items()}
        originals |= {word: repr(text) for word, text in self.texts.items()}
        return re.sub(r"\w+", lambda found: originals.get(found[0], found[0]), part)
