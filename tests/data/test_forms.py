"""A sample of each table, saved again as people save it, reads the same; what is ambiguous or senseless is named."""

import csv
import datetime as dt
import gzip
import io
import re
import zipfile

import pandas as pd
import pytest
from hypothesis import given, strategies as st

import mortgagelab as ml
from mortgagelab.data.files import dates, limits
from mortgagelab.data.files.numbers import Spelling
from mortgagelab.data.reader import read, read_table
from mortgagelab.data.tables import TABLES
from mortgagelab.studies.default_risk import scenario_drivers
from mortgagelab.workbench.settings import load_settings
from support import ROOT, cli, write, write_xport

SAMPLES = ROOT / "tests" / "data" / "samples"
DUTCH = {
    "yes": "ja",
    "no": "nee",
    "annuity": "Annuïteit",
    "linear": "Lineair",
    "savings": "Spaarhypotheek",
    "interest_only": "Aflossingsvrij",
    "": "n.v.t.",
}
SWAP = str.maketrans(",.", ".,")


def cells(kind, **spell):
    """The sample's rows, with each kind of value spelt by a function."""
    header, *rows = csv.reader(io.StringIO((SAMPLES / f"{kind}.csv").read_text(encoding="utf-8")))
    kinds = [TABLES[kind].columns[name].kind if name in TABLES[kind].columns else "text" for name in header]
    return [
        header,
        *(
            [
                spell[k](cell) if k in spell and (cell or k in ("code", "flag")) else cell
                for k, cell in zip(kinds, row, strict=True)
            ]
            for row in rows
        ),
    ]


def text(rows, delimiter=",", **options):
    stream = io.StringIO()
    csv.writer(stream, delimiter=delimiter, **options).writerows(rows)
    return stream.getvalue()


def day(form):
    return lambda cell: dt.date.fromisoformat(cell).strftime(form)


def dutch(kind):
    comma = {
        "number": lambda c: c.replace(".", ","),
        "money": lambda c: f"€ {float(c):,.2f}".translate(SWAP),
        "rate": lambda c: f"{100 * float(c):.4g}%".translate(SWAP),
    }
    return text(
        cells(kind, date=day("%d-%m-%Y"), **comma, **dict.fromkeys(["code", "flag"], lambda c: DUTCH.get(c, c))), ";"
    )


def dressed(kind):
    header, *rows = cells(kind)
    blank = [""] * (len(header) - 1)
    titles = [f" {name.replace('_', ' ').upper()} " for name in header]
    return text(
        [
            ["Export of the risk department", *blank],
            [],
            titles,
            [f"what {name} means" for name in header],
            *rows[:1],
            [],
            *rows[1:],
            ["Total", *blank[1:], "12"],
        ]
    )


def typed(kind):
    numbers = dict.fromkeys(["money", "rate", "number", "integer"], float)
    header, *rows = cells(kind, date=pd.Timestamp, **numbers)
    return pd.DataFrame([[None if cell == "" else cell for cell in row] for row in rows], columns=header)


def zipped(path, kind):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("export/table.txt", dutch(kind).encode("cp1252"))
        archive.writestr("__MACOSX/._table.txt", b"\0\5")


def stata(path, kind):
    table = typed(kind)
    table.fillna({name: "" for name in table.select_dtypes("str")}).to_stata(path, write_index=False, version=118)


TEXTS = {
    "tabs in UTF-16": lambda kind: text(cells(kind), "\t").encode("utf-16"),
    "pipes with a byte-order mark": lambda kind: text(cells(kind), "|", quoting=csv.QUOTE_ALL).encode("utf-8-sig"),
    "Dutch Excel": lambda kind: dutch(kind).encode("cp1252"),
    "German dates": lambda kind: text(cells(kind, date=day("%d.%m.%Y")), ";").encode(),
    "American": lambda kind: text(
        cells(kind, date=day("%m/%d/%Y"), money=lambda c: f"${float(c):,.2f}", rate=lambda c: f"{100 * float(c):.4g}")
    ).encode(),
    "SAS dates": lambda kind: text(cells(kind, date=lambda c: day("%d%b%Y")(c).upper())).encode(),
    "Excel serials": lambda kind: text(
        cells(kind, date=lambda c: (dt.date.fromisoformat(c) - dt.date(1899, 12, 30)).days)
    ).encode(),
    "title, descriptions and total": lambda kind: dressed(kind).encode(),
    "gzip": lambda kind: gzip.compress(text(cells(kind)).encode()),
}
FORMS = {name: lambda path, kind, form=form: path.write_bytes(form(kind)) for name, form in TEXTS.items()} | {
    "zip": zipped,
    "Excel": lambda path, kind: typed(kind).to_excel(path, index=False, startrow=2, engine="xlsxwriter"),
    "Parquet": lambda path, kind: typed(kind).to_parquet(path),
    "Stata": stata,
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("kind", TABLES)
def test_a_sample_saved_in_another_form_reads_the_same(tmp_path, kind, form):
    FORMS[form](path := tmp_path / ("export.xlsx" if form == "Excel" else "export.dat"), kind)
    saved, sample = (read_table(kind, [file]) for file in (path, SAMPLES / f"{kind}.csv"))
    pd.testing.assert_frame_equal(*(table.drop(columns="file_row", errors="ignore") for table in (saved, sample)))


def test_a_sas_transport_file(tmp_path):
    write_xport(tmp_path / "curve.xpt", {"TENOR": [0, 12, 120], "ZERO": [0.0378, 0.0305, -0.002]})
    curve = ml.read_curve(
        tmp_path / "curve.xpt", mapping={"curve": {"columns": {"tenor_months": "TENOR", "zero_rate": "ZERO"}}}
    )
    assert curve.to_numpy().ravel().tolist() == pytest.approx([0, 0.0378, 12, 0.0305, 120, -0.002], abs=1e-15)


def test_check_writes_the_same_clean_table_from_a_dutch_export_and_a_utf16_mapping(tmp_path):
    (tmp_path / "tape.csv").write_bytes(dutch("loans").replace(";balance;", ";Restschuld €;").encode("cp1252"))
    (tmp_path / "map.toml").write_text('[loans.columns]\r\nbalance = "Restschuld €"\r\n', encoding="utf-16", newline="")
    done = cli("check", "loans", tmp_path / "tape.csv", "--map", tmp_path / "map.toml", "--out", tmp_path / "clean.csv")
    assert done.returncode == 0, done.stderr
    pd.testing.assert_frame_equal(ml.read_loans(tmp_path / "clean.csv"), ml.read_loans(SAMPLES / "loans.csv"))


@pytest.mark.parametrize(
    ("content", "message", "setting", "value"),
    [
        (
            "date;cpi\n01/02/2024;100\n01/03/2024;101",
            "day or the month first.*date_order",
            {"date_order": "mdy"},
            ("date", pd.Timestamp("2024-01-02")),
        ),
        (
            "date;cpi\n2024-01;1.234\n2024-02;1.240",
            "decimal or a thousands mark.*decimal=",
            {"decimal": ","},
            ("cpi", 1234),
        ),
        (
            "date,short_rate\n2024-01,0.5\n2024-02,0.25",
            "fractions or percent.*rate_unit",
            {"rate_unit": "percent"},
            ("short_rate", 0.005),
        ),
    ],
)
def test_what_is_ambiguous_names_the_setting_that_resolves_it(tmp_path, content, message, setting, value):
    path = write(tmp_path, "series.csv", content)
    with pytest.raises(ml.InputError, match=message):
        ml.read_macro(path)
    assert ml.read_macro(path, mapping={"reading": setting})[value[0]][0] == value[1]


def test_a_stray_byte_and_float_ids_are_not_misread(tmp_path):
    (tmp_path / "homes.csv").write_bytes((SAMPLES / "households.csv").read_bytes().replace(b"Fry", b"Fr\xeb"))
    with pytest.raises(ml.InputError, match="stray byte, near line 2"):
        ml.read_households(tmp_path / "homes.csv")
    assert ml.read_members(write(tmp_path, "people.csv", text(cells("members", id=float)))).household_id.tolist() == [
        "1",
        "1",
        "2",
        "3",
    ]


def test_all_problems_come_at_once_and_can_be_dropped_and_counted(tmp_path):
    rows = cells("loans")
    rows[1][6], rows[2][4] = "-5", "2001-01-01"
    path = write(tmp_path, "tape.csv", text([*rows, [*rows[3][:6], "1", *rows[3][7:]], rows[4]]))
    with pytest.raises(ml.InputError) as refusal:
        ml.read_loans(path)
    for problem in (
        "row 2, column balance: the value is negative",
        "row 3, column maturity",
        "rows 4, 6, column loan_id",
        "bad_rows=drop",
    ):
        assert problem in str(refusal.value)
    with pytest.warns(ml.ModelWarning) as caught:
        assert ml.read_loans(path, mapping={"reading": {"bad_rows": "drop"}}).loan_id.tolist() == ["000126"]
    assert re.search("1 exact duplicate.*dropped 4 bad rows", " ".join(str(warning.message) for warning in caught))


def test_a_member_without_a_household_and_a_scenario_with_a_gap_are_named():
    with pytest.raises(ml.InputError, match="row 5, column household_id: the member has no household"):
        read("members", [SAMPLES / "members.csv"], parent=ml.read_households(SAMPLES / "households.csv")[:2])
    scenario = pd.DataFrame({"date": pd.date_range("2025", periods=9, freq="QS").delete(4), "unemployment": 0.05})
    with pytest.raises(ml.InputError, match="has a gap: column unemployment has no value for 2026Q1"):
        scenario_drivers({"slump": scenario})


def test_the_limits(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "RATIO_FROM_BYTES", 2**20)
    (tmp_path / "bomb.gz").write_bytes(gzip.compress(b"0" * 2**24))
    files = {
        "the limit is 20,000": write(tmp_path, "wide.csv", ",".join(f"c{i}" for i in range(limits.COLUMNS + 1))),
        "more than 32,767": write(tmp_path, "long.csv", "date,cpi,note\n2024-01,1," + "x" * 40_000),
        "unpack": tmp_path / "bomb.gz",
    }
    for message, path in files.items():
        with pytest.raises(ml.InputError, match=message):
            ml.read_macro(path)
    for key in ("draws", "horizon_years"):
        with pytest.raises(ml.InputError, match=f"{key} = 1000000"):
            load_settings(None, {key: 10**6})


@given(
    st.integers(-(10**12), 10**12),
    st.sampled_from(".,"),
    st.sampled_from(["", "other", " ", "\u00a0", "'"]),
    st.sampled_from(["{}", "€ {}", "{} EUR", "${}"]),
)
def test_any_amount_survives_any_locale(cents, decimal, thousands, currency):
    mark = {".": ",", ",": "."}[decimal] if thousands == "other" else thousands
    spelling = Spelling.of(pd.Series([currency.format(f"{cents / 100:,.2f}".translate({44: mark, 46: decimal}))]))
    assert spelling.votes[decimal] == 1 and spelling.values(decimal)[0] == cents / 100


@given(
    st.dates(dt.date(1971, 1, 1), dt.date(2068, 12, 31)),
    st.sampled_from(
        ["%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d %B %Y", "%d-%b-%y", "%d%b%Y", "%B %d, %Y", "%Y-%m-%dT13:45:00"]
    ),
)
def test_a_date_that_names_its_order_is_read_under_either(date, form):
    assert [dates.parse(dates.tidy(date.strftime(form)), order) for order in ("dmy", "mdy")] == [date, date]


@given(st.dates(dt.date(1900, 1, 1), dt.date(2100, 1, 1)), st.sampled_from("-/."))
def test_day_and_month_are_never_guessed(date, mark):
    spelt = f"{date.day}{mark}{date.month}{mark}{date.year}"
    assert dates.parse(spelt, "dmy") == date
    assert {name for name, count in dates.order_votes([spelt]).items() if count} == (
        {"dmy"} if date.day > 12 else {"open"} if date.day != date.month else set()
    )
