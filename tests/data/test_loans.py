"""The agency layouts, on rows that are made up, and histories in our own columns."""

import zipfile

import numpy as np
import pandas as pd
import pytest

import mortgagelab as ml
from support import write

# loan, month, balance, zero-balance code
MONTHS = [
    ("1", "2015-02", "", ""), ("1", "2015-03", "", ""), ("1", "2015-10", "98000.10", ""), ("1", "2015-11", "98000.10", "01"),
    ("2", "2029-12", "900", ""), ("2", "2030-01", "0", "01"),
    ("3", "2016-01", "97000", "06"), ("4", "2016-01", "97000", "96"), ("5", "2016-01", "97000", "09"), ("6", "2030-01", "96000", ""),
]  # fmt: skip
EXITS = ["", "", "", "prepaid", "", "matured", "sold", "sold", "defaulted", ""]


def line(width, **cells):
    return "|".join(str(cells.get(f"c{i}", "")) for i in range(1, width + 1)) + "\n"


def fannie_single(width):
    static = {
        "c8": 4.5,
        "c10": "100000.00",
        "c13": 180,
        "c14": "122014",
        "c20": 80,
        "c24": 700,
        "c28": "CO",
        "c35": "FRM",
    }
    live = {"c9": 4.5, "c19": "012030", "c40": "00"}
    rows = [
        line(
            width,
            c2=f"00{n}",
            c3=m[5:] + m[:4],
            c12="0.00" if code or not b else b,
            c44=code,
            **static,
            **({} if code else live),
        )
        for n, m, b, code in MONTHS
    ]
    return ["".join(rows)]


def fannie_pair():
    months = [
        line(31, c1=f"00{n}", c2=f"{m[5:]}/01/{m[:4]}", c4=4.5, c5=b, c9="01/2030", c11="X" if code else 0, c13=code)
        for n, m, b, code in MONTHS
    ]
    loans = [
        line(25, c1=f"00{n}", c2="R", c4=4.5, c5=100000, c6=180, c7="12/2014", c8="02/2015", c9=80, c13=700, c16="CO")
        for n in range(1, 8)
    ]
    return ["".join(months), "".join(loans)]


def freddie(origination_width, performance_width):
    def left(month):
        return (pd.Period("2030-01") - pd.Period(month)).n

    months = [
        line(
            performance_width,
            c1=f"F15Q1000000{n}",
            c2=m.replace("-", ""),
            c3=0 if code or not b else b,
            c4="00",
            c5=9,
            c6=left(m),
            c9=code,
            c11=4.5,
        )
        for n, m, b, code in MONTHS
    ]
    static = {"c1": 700, "c2": 201502, "c4": 203001, "c11": 100000, "c12": 80, "c13": 4.5, "c18": "CO", "c22": 180}
    return ["".join(months), "".join(line(origination_width, c20=f"F15Q1000000{n}", **static) for n in range(1, 7))]


LAYOUTS = {
    **{f"fannie {width}": fannie_single(width) for width in (108, 110, 113)},
    "fannie pair": fannie_pair(),
    **{f"freddie {a} and {b}": freddie(a, b) for a, b in ((26, 23), (31, 32), (32, 32), (31, 35))},
}


@pytest.mark.parametrize("zipped", [False, True])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_agency_layout_gives_the_same_history(tmp_path, layout, zipped):
    paths = [write(tmp_path, f"file{i}.txt", text) for i, text in enumerate(LAYOUTS[layout])][::-1]
    if zipped:
        with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
            for path in paths:
                archive.write(path, path.name)
        paths = [tmp_path / "all.zip"]
    history = ml.read_history(*paths)
    assert history.exit.astype("str").fillna("").tolist() == EXITS
    np.testing.assert_array_equal(history.balance, [np.nan, np.nan, 98000.1, 0, 900, 0, 0, 0, 0, 96000])
    assert history.loan_id[0] in ("001", "F15Q10000001")
    names = ["rate", "original_ltv", "penalty_free_share", "after_curtailment", "flat", "origination", "maturity"]
    assert history[names].drop_duplicates().to_numpy().tolist() == [
        [0.045, 0.8, 1, "shorten", True, pd.Timestamp("2014-12"), pd.Timestamp("2030-01")]
    ]
    assert ml.read_loans(*paths).balance.tolist() == [96_000]


def test_a_file_cut_off_in_mid_row_censors_that_loan(tmp_path):
    rows = fannie_single(108)[0].splitlines()
    with pytest.warns(ml.ModelWarning, match="cut off in mid-row"):
        history = ml.read_history(write(tmp_path, "cut.csv", "\n".join([*rows[:3], rows[3][:30]])))
    assert (len(history), history.exit.count()) == (3, 0)


def test_a_performance_file_alone_asks_for_its_twin(tmp_path):
    with pytest.raises(ml.InputError, match="Give its acquisition or origination file"):
        ml.read_history(write(tmp_path, "perf.txt", fannie_pair()[0]))


TAPE = "loan_id,as_of,type,origination,maturity,original_balance,balance,rate\n"


def tape_row(loan, as_of, balance):
    return f"{loan},{as_of},annuity,2020-01-01,2050-01-01,1000,{balance},0.03\n"


def test_own_history_is_sorted_deduplicated_and_joined(tmp_path):
    months = write(
        tmp_path,
        "h.csv",
        "loan_id,month,balance,exit\n000123,2021-04,900,prepaid\n000123,2021-01,910,\n000123,2021-01,910,\n",
    )
    with pytest.warns(ml.ModelWarning, match="Dropped 1 exact duplicate"):
        history = ml.read_history(write(tmp_path, "l.csv", TAPE + tape_row("000123", "2020-12-31", 920)), months)
    assert history[["loan_id", "balance", "rate"]].to_numpy().tolist() == [["000123", 910, 0.03], ["000123", 0, 0.03]]
    assert any("1 gap" in note for note in history.attrs["notes"])


def test_stacked_tapes_count_a_loan_once_or_read_as_a_history(tmp_path):
    rows = [tape_row(loan, f"2021-0{m}-28", 1000 - m) for m in range(1, 7) for loan in "ab" if loan == "a" or m < 4]
    path = write(tmp_path, "stack.csv", TAPE + "".join(rows))
    with pytest.warns(ml.ModelWarning, match="including 1 loan that had left"):
        assert ml.read_loans(path)[["loan_id", "balance"]].to_numpy().tolist() == [["a", 994]]
    assert ml.read_history(path).groupby("loan_id").month.max().dt.month.tolist() == [6, 3]


def test_a_date_column_may_be_spelt_differently_between_files(tmp_path):
    spellings = ["2021-01-31", "28/02/2021", "31MAR2021", "202104", "44347"]
    paths = [write(tmp_path, f"{i}.csv", TAPE + tape_row("a", date, 900)) for i, date in enumerate(spellings)]
    assert ml.read_history(*paths).month.tolist() == list(pd.date_range("2021-01", periods=5, freq="MS"))


CONTRACT = "annuity,2010-01-01,2040-01-01,1000,0.03"
TERMS = "type,origination,maturity,original_balance,rate"


def test_a_loan_that_falls_to_zero_without_an_exit_is_censored_there(tmp_path):
    rows = "".join(f"a,2020-0{month},{balance},,{CONTRACT}\n" for month, balance in enumerate([900, 0, 0, 0], 1))
    history = ml.read_history(write(tmp_path, "h.csv", f"loan_id,month,balance,exit,{TERMS}\n{rows}"))
    assert history.balance.tolist() == [900, 0]
    assert "1 loan fall" in " ".join(history.attrs["notes"])


def test_todays_tape_may_lack_the_loans_that_ended(tmp_path):
    rows = f"a,2020-01,900,,{CONTRACT}\nb,2020-01,0,prepaid,{CONTRACT}\n"
    history = write(tmp_path, "h.csv", f"loan_id,month,balance,exit,{TERMS}\n{rows}")
    tape = write(tmp_path, "t.csv", f"loan_id,as_of,balance,income_y,{TERMS}\na,2020-01-31,900,5,{CONTRACT}\n")
    joined = ml.read_history(history, tape)
    # A column that only the survivors have would give the outcome away.
    assert joined.loan_id.tolist() == ["a", "b"] and "income_y" not in joined


def test_a_later_tapes_reset_is_rolled_back_and_its_mapping_is_checked(tmp_path):
    history = write(tmp_path, "h.csv", "loan_id,month,balance\na,2019-06,900\na,2020-06,800\n")
    tape = write(tmp_path, "t.csv", f"loan_id,next_reset,reset_months,{TERMS}\na,2025-01,60,{CONTRACT}\n")
    assert ml.read_history(history, tape).next_reset.dt.year.tolist() == [2020, 2025]
    with pytest.raises(ml.InputError, match="no column 'INCOM'"):
        ml.read_history(history, tape, mapping={"loans": {"columns": {"income_y": "INCOM"}}})


@pytest.mark.parametrize("layout", [lambda: fannie_single(108), fannie_pair, lambda: freddie(32, 32)])
@pytest.mark.parametrize("header", [None, 0])
@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_saved_again_with_an_index_or_as_a_workbook(tmp_path, layout, header, suffix):
    files = [write(tmp_path, f"{i}.txt", text) for i, text in enumerate(layout())]
    for path in files:
        table = pd.read_csv(path, sep="|", header=None)
        save = table.to_csv if suffix == "csv" else table.to_excel
        save(path.with_suffix(f".{suffix}"), header=header is None)
    again, first = ml.read_history(*(path.with_suffix(f".{suffix}") for path in files)), ml.read_history(*files)
    pd.testing.assert_frame_equal(again.drop(columns="loan_id"), first.drop(columns="loan_id"))


def test_freddie_macs_note_sales_and_taken_houses_are_defaults(tmp_path):
    months, loans = freddie(32, 32)
    rows = [row.split("|") for row in months.splitlines()]
    rows[6][8], rows[-1][3], rows[-1][1], rows[-1][5] = "15", "RA", "202912", "1"
    files = write(tmp_path, "m.txt", "\n".join(map("|".join, rows))), write(tmp_path, "l.txt", loans)
    assert ml.read_history(*files).exit[6] == "defaulted"
    assert ml.read_loans(files[1], write(tmp_path, "m.txt", "|".join(rows[-1]))).defaulted.tolist() == [True]


def test_fannie_maes_adjustable_rate_and_interest_only_terms(tmp_path):
    loan = {
        "c2": "001",
        "c8": 3.0,
        "c9": 3.0,
        "c10": 1e5,
        "c12": 1e5,
        "c13": 360,
        "c14": "122014",
        "c19": "012045",
        "c40": "00",
    }
    terms = {"c35": "ARM", "c37": "Y", "c38": "022025", "c91": 12, "c92": "012020", "c97": 2, "c98": 5, "c99": 2.25}
    path = write(
        tmp_path, "arm.txt", line(108, c3="062016", **loan, **terms) + line(108, c3="072016", c64=700, **loan, **terms)
    )
    row = ml.read_history(path).iloc[-1]
    assert [row.margin, row.coupon_cap, row.reset_months, row.written_down] == pytest.approx([0.0225, 0.08, 12, 700])
    assert [f"{date:%Y-%m}" for date in (row.next_reset, row.interest_only_until)] == ["2020-01", "2025-01"]
    assert row.unmodelled == "a limit on each change of rate"
