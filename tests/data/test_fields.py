"""The readers of loan formats do what the tables in docs/formats.md say of each field."""

import re
from dataclasses import dataclass
from functools import cache

import pandas as pd
import pytest

import mortgagelab as ml
from support import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::mortgagelab.errors.ModelWarning")
PAGE = (ROOT / "docs" / "formats.md").read_text(encoding="utf-8")


def numbered(prefix, *spans):
    """From numbers, and from pairs of a first and a last."""
    ranges = [range(span[0], span[1] + 1) if isinstance(span, tuple) else [span] for span in spans]
    return [f"{prefix}{number}" for numbers in ranges for number in numbers]


def documented(heading, row=""):
    """The fields that are read, those that are named, and those of the named that are marked as not modelled."""
    section = PAGE.partition(f"### {heading}\n")[2].partition("\n#")[0]
    rows = [line.split("|")[2:4] for line in section.splitlines() if line.startswith(f"| {row}")]
    found = {"read": [], "named": [], "unmodelled": []}
    for cells in rows:
        for use, cell in zip(("read", "named"), cells, strict=True):
            for prefix, first, last, dagger in re.findall(r"([A-Z]*)(\d+)(?:–(\d+))?(†?)", cell):
                fields = numbered(prefix, (int(first), int(last or first)))
                found[use] += fields
                found["unmodelled"] += fields if dagger else []
    return found


@dataclass(eq=False)
class Format:
    """`changes` gives each field another value, with what else the loan needs for that field to count."""

    listed: dict
    fields: list
    descriptive: list  # ids, names, places, and traits of the borrower or the house
    loan: dict
    changes: dict
    positional: bool = False
    twin: Format | None = None

    def frame(self, cells):
        row = dict.fromkeys(self.fields, "") | self.loan | cells
        return pd.DataFrame([row], dtype="str").rename(columns=lambda name: f"v{name}" if self.positional else name)

    def read(self, cells, twin_cells=None):
        twin = [self.twin.frame(twin_cells or {})] if self.twin else []
        return (ml.read_history if self.positional else ml.read_loans)(self.frame(cells), *twin)

    def before_and_after(self, name):
        change = self.changes.get(name, "77")
        value, needs, *twin_needs = change if isinstance(change, tuple) else (change, {})
        before = self.read(needs, *twin_needs) if needs or twin_needs else plain(self)
        return before, self.read(needs | {name: value}, *twin_needs)


@cache
def plain(form):
    return form.read({})


def cells(text):
    return dict(pair.split("=") for pair in text.split())


ESMA = Format(
    documented("ESMA"),
    numbered("RREL", (1, 84)) + numbered("RREC", (1, 23)),
    numbered("RREL", (1, 5), (10, 15), 19, 21, 22, 26, 27, 70, 75, (79, 84))
    + numbered("RREC", (1, 4), 6, 7, (9, 11), 14, 18),
    cells("""RREL2=A RREL6=2023-12-31 RREL16=50000 RREL23=2019-06-30 RREL24=2049-06-30 RREL29=220000 RREL30=200000
        RREL35=FRXX RREL42=FXPR RREL43=3.5 RREL47=60 RREL51=2024-06-30 RREC17=300000"""),
    cells("""RREL6=2023-09-30 RREL17=NITS RREL23=2018-06-30 RREL24=2048-06-30 RREL28=SEK RREL29=230000 RREL33=250000
        RREL35=FIXE RREL36=2030-01-31 RREL37=QUTR RREL38=YEAR RREL42=FXRL RREL43=4 RREL46=1.2 RREL48=6 RREL49=1
        RREL50=1.5 RREL51=2029-06-30 RREL60=2030-01-31 RREL65=2022-01-31 RREL69=DFLT RREC5=GUAR RREC23=NHGX""")
    | {"RREL18": ("CHF", {"RREL16": "50000 EUR"}), "RREC22": ("SEK", {"RREC13": "310000"})},
)
ECB = Format(
    documented("ECB"),
    numbered("AR", (1, 183)),
    numbered("AR", (2, 17), (19, 23), 25, 27, (29, 54), (58, 60), 68, 75, 78, 96, (102, 106), (123, 134), 137, 139)
    + numbered("AR", 140, 144, 146, 147, 152, 153, 155, (158, 165), 174, 183),
    cells("""AR1=2023-12-31 AR3=A AR55=2019-06 AR56=2049-06 AR66=220000 AR67=200000 AR69=2 AR107=4 AR109=3.5 AR111=60
        AR114=2024-06"""),
    cells("""AR1=2023-09-30 AR18=1980 AR55=2018-06 AR56=2048-06 AR65=2 AR66=230000 AR69=1 AR70=2 AR72=2 AR74=7
        AR87=250000 AR107=3 AR109=4 AR110=1.2 AR112=6 AR113=1.5 AR114=2029-06 AR122=Y AR166=3"""),
)
ADJUSTABLE = cells("35=ARM 91=12 92=012020 98=5 99=2")
FANNIE = Format(
    documented("Fannie Mae, one file"),
    numbered("", (1, 113)),
    numbered("", 1, 2, (4, 7), 22, (24, 33), (69, 74), 79, 81, 83, (86, 89), 101, (103, 105), 109, (111, 113)),
    cells("2=001 3=062016 8=4.5 9=4.5 10=100000 12=98000 13=360 14=122014 19=012045 20=80 35=FRM 40=00"),
    cells("3=072016 9=5 14=112014 19=012044 35=ARM 36=Y 37=Y 38=022025 42=Y 44=01 100=Y")
    | {name: (value, ADJUSTABLE) for name, value in cells("8=4 91=6 92=012021 98=6 99=3").items()}
    | {name: ("77", cells("44=09 59=60000")) for name in numbered("", 46, (54, 62))}
    | {name: ("032016", cells("44=09 51=012016 59=60000")) for name in ("51", "53")},
    positional=True,
)
ACQUISITION = Format(
    documented("The agencies' pairs of files", "Fannie Mae acquisition"),
    numbered("", (1, 25)),
    numbered("", (1, 3), 11, (13, 20), (23, 25)),
    cells("1=001 2=R 4=4.5 5=100000 6=360 7=12/2014 8=02/2015 9=80 22=FRM"),
    cells("7=11/2014 22=ARM") | {"4": ("5", {}, {"4": ""}), "8": ("03/2015", {}, {"9": ""})},
    positional=True,
)
PERFORMANCE = Format(
    documented("The agencies' pairs of files", "Fannie Mae performance"),
    numbered("", (1, 31)),
    numbered("", 1, 3, 10, 29, 31),
    cells("1=001 2=06/01/2016 4=4.5 5=98000 9=01/2045 11=0"),
    cells("2=07/01/2016 4=5 9=01/2044 12=Y 13=01")
    | {name: ("77", cells("13=09 23=60000")) for name in numbered("", (18, 26))}
    | {name: ("03/01/2016", cells("13=09 15=01/01/2016 23=60000")) for name in ("15", "17")},
    positional=True,
)
ORIGINATION = Format(
    documented("The agencies' pairs of files", "Freddie Mac origination"),
    numbered("", (1, 32)),
    numbered("", 1, 3, 5, 7, 8, 14, (17, 21), (23, 30)),
    cells("2=201502 4=204501 11=100000 12=80 13=4.5 16=FRM 20=F15Q10000001 22=360"),
    cells("2=201503 15=Y 16=ARM 31=Y") | {"4": ("204401", {}, {"6": ""}), "13": ("5", {}, {"11": ""})},
    positional=True,
)
MONTHLY = Format(
    documented("The agencies' pairs of files", "Freddie Mac performance"),
    numbered("", (1, 35)),
    numbered("", 1, 29, 34),
    cells("1=F15Q10000001 2=201506 3=98000 4=0 5=5 6=355 11=4.5"),
    cells("2=201507 8=Y 9=01 11=5 24=Y")
    | {name: ("99000", cells("9=09 22=-500")) for name in numbered("", (14, 16), 22)}
    | {name: ("150000", cells("9=09 15=99000 22=-500")) for name in ("17", "27", "28")},
    positional=True,
)
ACQUISITION.twin, PERFORMANCE.twin, ORIGINATION.twin, MONTHLY.twin = PERFORMANCE, ACQUISITION, MONTHLY, ORIGINATION
FORMATS = {
    "ESMA": ESMA,
    "ECB": ECB,
    "Fannie Mae": FANNIE,
    "Fannie Mae acquisition": ACQUISITION,
    "Fannie Mae performance": PERFORMANCE,
    "Freddie Mac origination": ORIGINATION,
    "Freddie Mac performance": MONTHLY,
}


def every(use):
    return [(layout, name) for layout, form in FORMATS.items() for name in form.listed[use]]


def mentions(text, name):
    return bool(re.search(rf"\b{name}\b" if name[0].isalpha() else rf"column {name}\b", text))


@pytest.mark.parametrize("layout", FORMATS)
def test_every_field_is_listed_once_or_is_descriptive(layout):
    form = FORMATS[layout]
    assert sorted(form.listed["read"] + form.listed["named"] + form.descriptive) == sorted(form.fields)


@pytest.mark.parametrize(("layout", "name"), every("read"))
def test_a_field_that_is_read_changes_the_table(layout, name):
    before, after = (
        table.drop(columns="unmodelled", errors="ignore") for table in FORMATS[layout].before_and_after(name)
    )
    assert not before.equals(after)


@pytest.mark.parametrize(("layout", "name"), every("unmodelled"))
def test_a_feature_that_is_not_modelled_marks_the_loan(layout, name):
    before, after = FORMATS[layout].before_and_after(name)
    assert "unmodelled" not in before and after["unmodelled"].notna().all()
    assert all(feature.count("(") == feature.count(")") for feature in after["unmodelled"][0].split("; "))


@pytest.mark.parametrize("layout", FORMATS)
def test_a_named_field_is_in_a_note_when_it_is_filled_and_changes_nothing(layout):
    """Each half of a binary code is filled in turn, so that any two fields are once told apart."""
    form = FORMATS[layout]
    named = [name for name in form.listed["named"] if name not in form.listed["unmodelled"]]
    for bit in range(len(named).bit_length()):
        for half in (0, 1):
            filled = [name for place, name in enumerate(named) if place >> bit & 1 == half]
            table = form.read(dict.fromkeys(named, "0") | {name: form.changes.get(name, "77") for name in filled})
            notes = " ".join(table.attrs["notes"])
            assert [name for name in named if mentions(notes, name)] == filled
            pd.testing.assert_frame_equal(table, plain(form))


@pytest.mark.parametrize(("form", "name", "label"), [(ESMA, "RREL67", "RREL67"), (FANNIE, "23", "column 23")])
def test_a_named_field_can_be_mapped_and_is_then_not_called_unused(form, name, label):
    loans = ml.read_loans(form.frame({name: "41"}), mapping={"loans": {"columns": {"extra": label}}})
    assert loans["extra"].tolist() == [41] and not mentions(" ".join(loans.attrs["notes"]), name)


def test_the_ecbs_currency_grace_period_and_restructuring():
    loan = ECB.read(cells("AR62=60 AR65=2 AR122=Y")).iloc[0]
    assert (loan.interest_only_until, loan.currency, loan.modified) == (pd.Timestamp("2024-06"), "GBP", True)
    assert ECB.read({"AR65": "chf"}).currency[0] == "CHF"
    with pytest.raises(ml.InputError, match="row 1, column AR65: '99' is not a known currency"):
        ECB.read({"AR65": "99"})


@pytest.mark.parametrize(("code", "exit_"), [("97", "defaulted"), ("98", "defaulted"), ("96", "sold"), ("16", "sold")])
def test_fannie_maes_credit_events_are_defaults(code, exit_):
    assert FANNIE.read({"44": code}).exit.tolist() == [exit_]


def test_fannie_maes_loss_is_the_balance_interest_and_costs_less_the_proceeds():
    sold = cells("9=6 44=09 46=90000 51=012015 53=052016 54=3000 58=1000 59=70000 60=5000")
    loan = FANNIE.read(sold).iloc[0]
    assert (loan.loss, loan.resolved) == (90_000 + 16 * 450 + 4000 - 75_000, pd.Timestamp("2016-05"))
    assert "loss" not in FANNIE.read(sold | {"59": "", "60": ""}) and "loss" not in FANNIE.read(sold | {"44": "06"})


@pytest.mark.parametrize("sign", ["", "-"])
@pytest.mark.parametrize(("proceeds", "loss"), [("60000", 700), ("U", 700), ("120000", -700)])
def test_freddie_macs_loss_has_one_sign_in_every_release(sign, proceeds, loss):
    sale = proceeds if sign or proceeds == "U" else f"-{proceeds}"
    assert MONTHLY.read(cells(f"3=0 9=09 15={sale} 22={sign}700 27=98000")).loss.tolist() == [loss]
