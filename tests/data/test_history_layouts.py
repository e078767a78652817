"""Histories with a column a month, a status or flags, and drafts of their mappings. All files are made up."""

import datetime as dt
import tomllib

import numpy as np
import pandas as pd
import pytest

import mortgagelab as ml
from mortgagelab.data import reader
from mortgagelab.data.files.options import ReadingOptions
from mortgagelab.data.formats import wide
from mortgagelab.data.formats.draft import draft_mapping
from mortgagelab.data.partitions.table import gather
from support import ROOT, write

pytestmark = pytest.mark.filterwarnings("ignore::mortgagelab.errors.ModelWarning")

CODES = {"C": "", "P": "prepaid", "D": "defaulted"}
STATUS = {"from": "status", "codes": CODES}
BALANCES = [[900, 800, 700, 600], [None, 500, 400, None], [300, 0, 0, 0]]
EXPECTED = [
    *[("a", "2023-01", 900), ("a", "2023-02", 800), ("a", "2023-03", 700), ("a", "2023-04", 600)],
    *[("b", "2023-02", 500), ("b", "2023-03", 400), ("c", "2023-01", 300), ("c", "2023-02", 0)],
]
WIDE = """loan_id,bal_2023_01,bal_2023_02,bal_2023_03,st_2023_01,st_2023_02,st_2023_03,r_2023_01,r_2023_02,r_2023_03
a,900,800,700,C,C,C,0.15,3,4
b,500,,,C,P,P,5,,
c,,300,300,,D,D,,6,6
"""
BY_MONTH = {"balance": "bal_{period}", "exit": {"from": "st_{period}", "codes": CODES}, "rate": "r_{period}"}


def mapping(columns, **reading):
    return {"reading": reading, "history": {"columns": columns}}


def read(path, columns, **reading):
    return ml.read_history(path, mapping=mapping(columns, **reading))


def rows(table, *names):
    shown = table.assign(month=table.month.dt.strftime("%Y-%m"), exit=table.exit.astype(object).fillna(""))
    return list(shown[["loan_id", "month", *names]].itertuples(index=False, name=None))


def notes(table):
    return "\n".join(table.attrs["notes"])


def save(table, folder, form):
    path = folder / f"book.{form}"
    if form == "parquet":
        table.rename(columns=str).to_parquet(path)
    else:
        (table.to_excel if form == "xlsx" else table.to_csv)(path, index=False)
    return path


NUMBERED = {"value": "2022-12", "add_months": "{period}"}
HEADERS = [
    ([f"bal_2023_0{m}" for m in (1, 2, 3, 4)], "bal_{period}", None),
    ([f"{m} 2023" for m in ("Jan", "Feb", "Mar", "Apr")], "{period}", None),
    ([f"{m}-23 Balance (€)" for m in ("Jan", "Feb", "Mrt", "Apr")], "{period} balance (€)", None),
    ([202301, 202302, 202303, 202304], "{period}", None),
    ([dt.datetime(2023, m, 28) for m in (1, 2, 3, 4)], "{period}", None),
    (["31/01/2023", "28/02/2023", "31/03/2023", "30/04/2023"], "{period}", None),
    (["BAL1", "BAL2", "BAL3", "BAL4"], "BAL{period}", NUMBERED),
    (["B9", "B10", "B11", "B12"], "B{period}", NUMBERED | {"value": "2022-04"}),
    (["m_-1", "m_0", "m_1", "m_2"], "m_{period}", NUMBERED | {"value": "2023-02"}),
    (["ago3", "ago2", "ago1", "ago0"], "ago{period}", NUMBERED | {"value": "2023-04", "scale": -1}),
    (["b01", "b02", "b03", "b04"], "b{period}", {"year": 2023, "month": "{period}"}),
    (["U2301", "U2302", "U2303", "U2304"], "U{period}", {"from": "{period}", "date_format": "%y%m"}),
]


@pytest.mark.parametrize("form", ["csv", "xlsx", "parquet"])
@pytest.mark.parametrize(("labels", "pattern", "month"), HEADERS)
def test_a_column_a_month(tmp_path, form, labels, pattern, month):
    table = pd.DataFrame(BALANCES, columns=labels).iloc[:, [2, 0, 3, 1]].assign(Loan=list("abc"), bal_orig=1000)
    columns = {"loan_id": "Loan", "balance": pattern} | ({"month": month} if month else {})
    history = read(save(table, tmp_path, form), columns)
    assert rows(history, "balance") == EXPECTED and (history.bal_orig == 1000).all()
    assert "left out 2 blank balances" in notes(history)


def test_rates_and_statuses_by_month(tmp_path):
    history = read(write(tmp_path, "w.csv", WIDE), BY_MONTH)
    assert rows(history, "balance", "rate", "exit") == [
        *[("a", "2023-01", 900, 0.0015, ""), ("a", "2023-02", 800, 0.03, ""), ("a", "2023-03", 700, 0.04, "")],
        *[("b", "2023-01", 500, 0.05, ""), ("b", "2023-02", 0, 0.05, "prepaid")],
        ("c", "2023-02", 0, 0.06, "defaulted"),
    ]
    assert "Dropped 2 rows in which a loan's exit is repeated" in notes(history)


def test_columns_by_month_that_no_rule_names_are_left_out(tmp_path):
    history = read(write(tmp_path, "w.csv", WIDE), {"balance": "bal_{period}"})
    assert list(history) == ["loan_id", "month", "balance", "exit"] and "st_{period}, r_{period}" in notes(history)


def test_periods_that_count_from_each_loans_start(tmp_path):
    path = write(tmp_path, "w.csv", "loan_id,start,Q1,Q2\na,2020-01,9,8\nb,2021-06,7,\n")
    month = {"from": "start", "add_months": "{period}", "scale": 3}
    history = read(path, {"balance": "Q{period}", "month": month})
    assert rows(history, "balance") == [("a", "2020-04", 9), ("a", "2020-07", 8), ("b", "2021-09", 7)]


def test_one_status_a_loan_falls_after_its_last_balance(tmp_path):
    text = "loan_id,status,2023Q1,2023Q2,2023Q3\na,C,9,,7\nb,P,5,4,\nc,D,3,0,0\nd,P,0,2,2\ne,C,,,\n"
    history = read(write(tmp_path, "w.csv", text), {"balance": "{period}", "exit": STATUS})
    assert rows(history[history.exit.notna()], "exit") == [("b", "2023-07", "prepaid"), ("c", "2023-04", "defaulted")]
    for said in ("blank for 1 loan", "1 loan with no balance", "1 zero balance", "kept 1 blank balance"):
        assert said in notes(history)


def test_a_wide_file_with_its_loans_file_and_a_second_year(tmp_path):
    first = write(tmp_path, "2022.csv", "loan_id,bal_2022_11,bal_2022_12\na,9,8\n")
    second = write(tmp_path, "2023.csv", "loan_id,bal_2023_01\na,7\n")
    loans = write(tmp_path, "loans.csv", "loan_id,rate\na,0.03\n")
    history = ml.read_history(first, loans, second, mapping=mapping({"balance": "bal_{period}"}))
    assert rows(history, "balance", "rate") == [
        ("a", month, balance, 0.03) for month, balance in [("2022-11", 9), ("2022-12", 8), ("2023-01", 7)]
    ]


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("800", "8x0", "w.csv, row 2, column bal_2023_02: '8x0' is not a number"),
        ("300,300", "300,-3", "w.csv, row 4, column bal_2023_03: the value is negative"),
        ("C,P,P", "C,X,P", "w.csv, row 3, column st_2023_02: 'X' is not a known value"),
        (",6,6", ",6,66", "w.csv, row 4, column r_2023_03: the value is above 50%"),
        ("D,D", "D,C", "w.csv, row 4, column bal_2023_03: the loan goes on after its exit"),
        ("bal_2023_03", "bal_2023_13", "w.csv, column bal_2023_13: '2023_13' is not a date"),
        ("bal_2023_03", "bal_2023_02", "the columns bal_2023_02, bal_2023_02 are for one month"),
        ("bal_", "upb_", "w.csv has no columns like 'bal_{period}'"),
        ("\nb,", "\n,", "w.csv, row 3, column loan_id: the value is missing"),
    ],
)
def test_errors_name_the_files_own_cell(tmp_path, old, new, said):
    with pytest.raises(ml.InputError) as error:
        read(write(tmp_path, "w.csv", WIDE.replace(old, new)), BY_MONTH)
    assert said in str(error.value)


def test_numbered_columns_need_a_rule_for_the_month(tmp_path):
    with pytest.raises(ml.InputError, match=r'column BAL1: .* add_months = "\{period\}"'):
        read(write(tmp_path, "w.csv", "loan_id,BAL1,BAL2\na,2,1\n"), {"balance": "BAL{period}"})


@pytest.mark.parametrize(
    "given",
    [
        {"loans": {"columns": {"balance": "b{period}"}}},
        mapping({"rate": "r{period}"}),
        mapping({"balance": "b{period}", "month": "DATE"}),
        mapping({"balance": "b{period}_{period}"}),
        mapping({"exit": {"flags": {"defaulted": "DEF"}}}),
        mapping({"exit": {"from": "status", "codes": {"1": "?"}}}),
    ],
)
def test_mappings_that_cannot_work(given):
    with pytest.raises(ml.InputError, match="The mapping"):
        ml.read_history(pd.DataFrame(), mapping=given)


def test_a_bad_cell_costs_its_loan_and_the_exit_is_counted(tmp_path):
    history = read(write(tmp_path, "w.csv", WIDE.replace("500", "-5")), BY_MONTH, bad_rows="drop")
    assert set(history.loan_id) == {"a", "c"}
    assert "dropped 1 bad row (1 for bal_2023_01)" in notes(history) and "exit is lost with 1 bad row" in notes(history)


def long(*loans, **columns):
    """A letter a month."""
    cells = [(f"L{i}", f"2023-{m:02}", 100 - m, s) for i, loan in enumerate(loans) for m, s in enumerate(loan, 1)]
    return pd.DataFrame(cells, columns=["loan_id", "month", "balance", "status"]).assign(**columns)


def exits(history):
    return rows(history[history.exit.notna()], "exit")


def test_a_status_that_repeats_and_flags_give_one_history():
    table = long("CCC", "CDDD", "CCPP", "DD").sample(frac=1, random_state=0)
    flags = table.assign(bad=(table.status == "D").astype(int), paid=table.status.map({"P": "Y"}))
    for history in (
        read(table, {"exit": STATUS}),
        read(flags, {"exit": {"flags": {"bad": "defaulted", "paid": "prepaid"}}}),
    ):
        assert exits(history) == [
            ("L1", "2023-02", "defaulted"),
            ("L2", "2023-03", "prepaid"),
            ("L3", "2023-01", "defaulted"),
        ]
        assert len(history) == 9 and "Dropped 4 rows in which a loan's exit is repeated" in notes(history)


def test_two_flags_in_one_row():
    with pytest.raises(ml.InputError, match="row 2, column paid: '1' is set, and so is bad"):
        read(long("CC", bad=[0, 1], paid=[0, 1]), {"exit": {"flags": {"bad": "defaulted", "paid": "prepaid"}}})


@pytest.mark.parametrize("loan", ["CDC", "CPD"])
def test_a_loan_that_goes_on_after_its_exit(loan):
    with pytest.raises(ml.InputError, match="row 3, column status: the loan goes on after its exit"):
        read(long(loan), {"exit": STATUS})


def test_a_final_status_in_every_row_is_no_exit():
    with pytest.raises(ml.InputError, match="column status: every loan with an exit has it from its first row"):
        read(long("CCC", "PPP", "DD", "PPPP"), {"exit": STATUS}, bad_rows="drop")


@pytest.mark.parametrize(
    "change", [{"balance": -1}, {"balance": "x"}, {"status": "X"}, {"month": "x"}, {"month": "2023-01"}]
)
def test_an_exit_in_a_bad_row_is_counted(change):
    table = long("CD", "CP").astype(object)
    table.loc[1, list(change)] = list(change.values())
    with pytest.warns(ml.ModelWarning, match="An exit is lost with 1 bad row"):
        history = read(table, {"exit": STATUS}, bad_rows="drop")
    assert notes(history).count("exit is lost") == 1


def test_a_bad_row_without_an_exit_loses_none():
    history = read(long("CCD", balance=[9, -1, 7]), {"exit": STATUS}, bad_rows="drop")
    assert len(exits(history)) == 1 and "exit is lost" not in notes(history)


@pytest.mark.parametrize("is_wide", [True, False])
def test_in_partitions(tmp_path, monkeypatch, is_wide):
    monkeypatch.setattr(wide, "CELLS_AT_ONCE", 5000)
    # Loan i starts in quarter 1 + i % 3. Each fourth one defaults in quarter 8, and stays on the file.
    table = pd.DataFrame([(i, q) for i in range(600) for q in range(1 + i % 3, 13)], columns=["loan_id", "q"])
    table["status"] = np.where((table.loan_id % 4 == 0) & (table.q >= 8), "D", "C")
    table["balance"] = (1000 - table.q).astype(str)
    table.loc[(table.loan_id == 0) & (table.q == 8), "balance"] = "x"
    table.loc[(table.loan_id == 12) & (table.q == 8), "balance"] = "-1"
    columns = {"month": {"value": "2000-03", "add_months": "q", "scale": 3}, "exit": STATUS}
    if is_wide:
        table = table.pivot(index="loan_id", columns="q")
        table = table.set_axis([f"{name}{q}" for name, q in table], axis=1).reset_index()
        columns["month"]["add_months"] = "{period}"
        columns |= {"balance": "balance{period}", "exit": STATUS | {"from": "status{period}"}}
    path, given = save(table, tmp_path, "parquet"), mapping(columns, bad_rows="drop", partition_rows=1000)
    (tmp_path / "parts").mkdir()
    parts = reader.read("history", [path], given, folder=tmp_path / "parts")
    assert not isinstance(parts, pd.DataFrame)
    history = gather(parts).sort_values(["loan_id", "month"], ignore_index=True)
    assert rows(history, "balance", "exit") == rows(ml.read_history(path, mapping=given), "balance", "exit")
    assert (history.month[history.exit.notna()] == "2002-03-01").sum() == 148
    assert len(history) == 600 * 11 - 150 * 4 - (16 if is_wide else 0)
    if is_wide:
        assert "left out 600 blank balances" in notes(parts) and "exit is lost with 2 bad rows" in notes(parts)
    else:
        assert notes(parts).count("exit is lost with 1 bad row") == 2


def draft(path):
    return draft_mapping("history", [path], ReadingOptions())


def answered(text, *answers):
    for old, new in answers:
        assert old in text
        text = text.replace(old, new, 1)
    return tomllib.loads(text)


def test_a_draft_asks_about_numbered_periods_and_the_status(tmp_path):
    table = long("CCP", "CD", month=[1, 2, 3, 1, 2], default_flag=[0, 0, 0, 0, 1])
    path = save(table, tmp_path, "csv")
    text = draft(path)
    assert '# exit = { flags = { "default_flag" = "defaulted" } }' in text
    answers = [("# month =", "month ="), ("YYYY-MM", "2000-03"), ("# exit = { from", "exit = { from")]
    given = answered(text, *answers, ('"?"', '""'), ('"?"', '"defaulted"'), ('"?"', '"prepaid"'))
    assert exits(ml.read_history(path, mapping=given)) == [("L0", "2000-12", "prepaid"), ("L1", "2000-09", "defaulted")]


@pytest.mark.parametrize("form", ["csv", "xlsx"])
@pytest.mark.parametrize("labels", [labels for labels, _, _ in HEADERS[:7]])
def test_a_draft_notices_a_column_a_month(tmp_path, labels, form):
    path = save(pd.DataFrame(BALANCES, columns=labels).assign(Loan_ID=list("abc")), tmp_path, form)
    text = draft(path)
    answers = [("# month =", "month ="), ("YYYY-MM", "2022-12"), ("scale = 3", "scale = 1")] * ("BAL1" in labels)
    assert "# Question: what is the exit?" in text
    assert rows(ml.read_history(path, mapping=answered(text, *answers)), "balance") == EXPECTED


def test_a_draft_finds_a_header_of_dates_below_a_title(tmp_path):
    text = draft(write(tmp_path, "w.csv", "Our book,,,\nAccount No,202301,202302,202303\n1,900,800,700\n"))
    assert tomllib.loads(text)["history"]["columns"] == {"loan_id": "Account No", "balance": "{period}"}


def test_a_draft_notices_rates_and_statuses_by_month(tmp_path):
    text = draft(write(tmp_path, "w.csv", WIDE.replace("r_2", "rate_2")))
    assert 'rate = { from = "rate_{period}", unit = "percent" }' in text and 'exit = { from = "st_{period}"' in text


def test_the_mapping_for_deep_credit_risk(tmp_path):
    table = pd.DataFrame(
        {"id": [1, 1, 3, 5], "time": [1, 2, 60, 4], "status_time": [0, 1, 2, 1], "res_time": [None, 6, None, None]}
    ).assign(orig_time=-1, mat_time=119, balance_time=60_000, balance_orig_time=80_000, interest_rate_time=7.5)
    table = table.assign(LTV_orig_time=80, hpi_orig_time=100, hpi_time=120, FICO_orig_time=700, investor_orig_time=0)
    path = save(table.assign(lgd_time=[None, 0.25, None, 0.5]), tmp_path, "csv")
    history = ml.read_history(path, mapping=ROOT / "params" / "mappings" / "deep_credit_risk.toml")
    assert exits(history) == [("1", "2000-09", "defaulted"), ("3", "2015-03", "prepaid"), ("5", "2001-03", "defaulted")]
    assert history.loss.fillna(0).tolist() == [0, 15_000, 0, 0]
    loan = history.iloc[1]
    assert [str(loan[name])[:7] for name in ("origination", "maturity", "resolved")] == [
        "1999-12",
        "2029-12",
        "2001-09",
    ]
    assert (loan.house_value, loan.original_ltv, loan.rate, loan.credit_score) == (120_000, 0.8, 0.075, 700)
