"""Which of an unknown tape's columns could be ours, from their names and from what they hold."""

import re
from dataclasses import dataclass, replace

import pandas as pd

from mortgagelab.data.files.columns import Column, bare, snake_case
from mortgagelab.data.files.problems import Findings
from mortgagelab.data.files.sheet import Sheet
from mortgagelab.data.formats.mapping import PERIOD

# Words and the abbreviations made of them, in English, Dutch and German. An earlier one is the better sign.
NAMES = {
    "loan_id": r"loan_?(id|n[ou]|nr|ref)|(contract|account|acct|deel|lening|darlehen).*(id|n[or]|num)|id$|n(umber|ummer|r|o)$",
    "as_of": r"as_?of|cut_?off|report|snapshot|peil|stichtag|period|year$|^date$",
    "month": r"^(month|date|period|quarter|time)$|as_?of|cut_?off|report|snapshot|peil|stichtag|period|month$|maand",
    "origination": r"ori?g|start|ingang|beginn|clos|fi?rst|mo?rt.*d|^date",
    "maturity": r"matur|mat_?d|end|eind|expir",
    "original_balance": r"ori?g|init|oorspr|ursprung|hoofdsom|amount|amt|betrag",
    "balance": r"upb|ba?la?nc|bal|outst|saldo|rest|schuld|curr",
    "rate": r"int.*ra?te?|^rate|coupon|rente|zins|ra?te?$",
    "type": r"amort|(^|_)repay|aflos|tilgung|^(loan|mortgage)?_?type|product|vorm",
    "term": r"term|looptijd|laufzeit|tenor",
    "next_reset": r"reset|herzien|fix.*(end|until)|zinsbind",
    "original_ltv": r"ori?g.*ltv|ltv.*ori?g|ltv|loan_?to_?value",
    "original_dsti": r"dsti|^dti|^back",
    "house_value": r"(house|home|prop|coll|market).*val|valuation|apprais|waarde|^price",
    "income_y": r"^income|income|inkomen|einkommen",
    "borrower_id": r"(borrower|obligor|client|cust|klant|kunde).*(id|n[or]|num)",
    "country": r"country|^land",
    "currency": r"currency|ccy|valuta|währung",
}


@dataclass(frozen=True)
class Profile:
    """A column's first rows, as far as they can be read each way."""

    label: str
    texts: pd.Series
    numbers: pd.Series  # empty unless nearly all are
    is_date: bool

    @classmethod
    def of(cls, sheet: Sheet, label: str) -> Profile:
        trial = replace(sheet.only(label), findings=Findings())
        trial.options = trial.options.changed(date_order=trial.options.date_order or "dmy")
        texts, numbers = trial.text(label).dropna(), trial.number(label, "extra").dropna()
        numbers = numbers if len(numbers) > 0.9 * len(texts) else numbers[:0]
        dated = len(texts) > 0 and (numbers.empty or numbers.between(190001, 21001231).all())
        return cls(label, texts, numbers, dated and trial.date(label).count() > 0.9 * len(texts))

    @classmethod
    def stacked(cls, pattern: str, parts: list[Profile]) -> Profile:
        """Columns by period, as one. Zeros would hide what a balance usually is."""
        texts = pd.concat([part.texts for part in parts], ignore_index=True)
        numbers = pd.concat([part.numbers for part in parts], ignore_index=True)
        numbers = numbers[numbers != 0] if len(numbers) > 0.9 * len(texts) else numbers[:0]
        return cls(pattern, texts, numbers, is_date=False)

    def whole(self, low: float, high: float) -> bool:
        return len(self.numbers) > 0 and (self.numbers.between(low, high) & (self.numbers % 1 == 0)).mean() > 0.98

    def usually(self, low: float, high: float) -> bool:
        return len(self.numbers) > 0 and low <= self.numbers.median() <= high

    def could_be(self, name: str, column: Column | None) -> bool:
        if name == "term" or column is None:
            return self.whole(0, 720) and self.usually(8, 600)
        if column.kind == "date":
            return self.is_date or self.whole(1950, 2100)
        if column.kind == "money":
            return self.usually(3000, 1e10) and not self.is_date and self.texts.nunique() > min(20, len(self.texts) / 2)
        if name == "rate":
            return self.usually(0.002, 20) and not self.whole(0, 100)
        if column.kind == "rate":
            return self.usually(0.05, 150) and not self.whole(0, 10)
        if column.kind == "code":
            return self.texts.nunique() in range(1, 13) and self.numbers.empty
        return len(self.texts) > 0


def guess(profiles: list[Profile], columns: dict[str, Column]) -> dict[str, list[Profile]]:
    """For each of our names, the candidates, best first. The best is offered for no later name."""
    found: dict[str, list[Profile]] = {}
    exact = {name: [p for p in profiles if bare(p.label) == bare(name)] for name in columns}
    free = [p for p in profiles if not any(p is q for own in exact.values() for q in own)]
    for name in dict.fromkeys([*NAMES, *columns]):
        if exact.get(name):
            found[name] = exact[name]
        elif name in NAMES and (name in columns or (name == "term" and "maturity" in columns)):
            signs = re.split(r"\|(?![^(]*\))", NAMES[name])
            named = [p for sign in signs for p in free if re.search(sign, snake_case(p.label.replace(PERIOD, "")))]
            if fitting := list({p.label: p for p in named if p.could_be(name, columns.get(name))}.values()):
                found[name], free = fitting, [p for p in free if p is not fitting[0]]
    return found
