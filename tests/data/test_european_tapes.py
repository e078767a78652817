"""Made-up files in the ECB's and ESMA's templates, and the worked mapping."""

import io

import pandas as pd
import pytest

import mortgagelab as ml
from support import DATA, ROOT, write

ECB = """AR1,AR3,AR7,AR18,AR26,AR28,AR55,AR56,AR66,AR67,AR69,AR72,AR74,AR107,AR109,AR111,AR114,AR135,AR143,AR166
2015-12-31,001,B1,1970,50000,"ND,5",2010-06,2040-06,100000,100000,1,6,7,4,4.15,120,2020-06,80,150000,1
2015-12-31,"002,902",B1,1970,50000,"ND,5",2010-06,2040-06,60000,55000,8,13,7,3,5,360,"ND,5",80,90000,1
2015-12-31,003,B2,"ND,1",30000,12000,2012-01,2042-01,90000,85000,2,1,1,1,2.5,"ND,6","ND,4,2016-03",95,100000,2
2015-12-31,004,B3,1980,1,1,2012-01,2042-01,90000,0,2,1,1,1,2.5,1,2016-01,95,100000,4
"""
LOANS = """RREL2,RREL3,RREL4,RREL6,RREL16,RREL20,RREL23,RREL24,RREL29,RREL30,RREL35,RREL42,RREL43,RREL47,RREL51,RREL69
001,N1,B1,2023-12-31,50000,ND5,2010-06-15,2040-06-15,100000,100000,BLLT,FXPR,4.15,120,2030-06-15,PERF
002,N2,B1,2023-12-31,50000,ND5,2010-06-15,2040-06-15,60000,40000,FRXX,FXRL,5,ND5,ND5,PERF
003,N3,B2,2023-12-31,30000,12000,2012-01-01,2042-01-01,90000,55000,FIXE,FLCF,2.5,60,2025-01-01,ARRE
004,N4,B3,2023-12-31,1,1,2012-01-01,2042-01-01,90000,0,FIXE,FLIF,2.5,1,ND1,RDMD
"""
COLLATERAL = """RREC2,RREC3,RREC13,RREC16,RREC17,RREC23
N1,H1,240000,80,200000,NHGX
N2,H1,240000,80,200000,NHGX
N3,H2,ND1,95,100000,NGUA
N3,H3,20000,95,10000,NGUA
"""


def test_the_ecb_template(tmp_path):
    with pytest.warns(ml.ModelWarning, match="dropped 1 row whose AR166"):
        loans = ml.read_loans(write(tmp_path, "pool.csv", ECB))
    assert loans.loan_id.tolist() == ["001", "002", "003"]
    assert loans.type.tolist() == ["interest_only", "savings", "annuity"]
    assert loans.rate.tolist() == [0.0415, 0.05, 0.025]
    assert loans.house_value.tolist() == [240_000, 240_000, 100_000]
    assert loans.income_y.tolist() == [50_000, 50_000, 42_000]
    assert loans.guaranteed.tolist() == [True, True, False]
    assert loans.next_reset.dt.strftime("%Y-%m").fillna("").tolist() == ["2020-06", "", "2016-01"]
    assert loans.birth_year.isna().tolist() == [False, False, True]


def test_an_unknown_code_is_named_with_its_field(tmp_path):
    with pytest.raises(ml.InputError, match="row 2, column AR72: '66' is not a known value"):
        ml.read_loans(write(tmp_path, "pool.csv", ECB.replace(",1,6,7,", ",1,66,7,")))


@pytest.mark.filterwarnings("ignore::mortgagelab.errors.ModelWarning")
@pytest.mark.parametrize("form", ["two files", "workbook", "one table"])
def test_esma_annex_2(tmp_path, form):
    tables = [pd.read_csv(io.StringIO(text), dtype=str) for text in (LOANS, COLLATERAL)]
    paths = [write(tmp_path, "collateral.csv", COLLATERAL), write(tmp_path, "loans.csv", LOANS)]
    if form == "workbook":
        with pd.ExcelWriter(paths := tmp_path / "tape.xlsx") as book:
            for name, table in zip(["Loans", "Collateral"], tables, strict=True):
                table.to_excel(book, sheet_name=name, index=False)
    elif form == "one table":
        tables[0].merge(tables[1], "left", left_on="RREL3", right_on="RREC2").to_csv(
            paths := tmp_path / "flat.csv", index=False
        )
    loans = ml.read_loans(*paths) if form == "two files" else ml.read_loans(paths)
    assert loans.type.tolist() == ["interest_only", "annuity", "linear"]
    assert loans.house_value.tolist() == [240_000, 240_000, 120_000]
    assert loans.original_ltv.tolist() == [0.8, 0.8, 0.95]
    assert loans.guaranteed.tolist() == [True, True, False]
    assert loans.next_reset.isna().tolist() == [False, True, False]
    assert loans.reset_months.fillna(0).tolist() == [120, 0, 1]


@pytest.mark.shared
def test_the_worked_mapping():
    with pytest.warns(ml.ModelWarning, match="dropped 30 bad rows"):
        loans = ml.read_loans(
            DATA / "ce" / "mor23.csv", mapping=ROOT / "params" / "mappings" / "consumer_expenditure.toml"
        )
    assert (len(loans), loans.balance.sum()) == (1874, 411_289_507)


@pytest.mark.filterwarnings("ignore::mortgagelab.errors.ModelWarning")
def test_copies_float_codes_and_mixed_units(tmp_path):
    lines = ECB.splitlines()
    loans = ml.read_loans(write(tmp_path, "twice.csv", "\n".join([*lines[:-1], lines[1], lines[-1] + ".0"])))
    assert loans.house_value.tolist() == [240_000, 240_000, 100_000]
    with pytest.raises(ml.InputError, match="could be fractions or percent"):
        ml.read_loans(write(tmp_path, "mixed.csv", ECB.replace("4.15", "0.0415")))
    with pytest.raises(ml.InputError, match="no rows to use"):
        ml.read_loans(write(tmp_path, "ended.csv", "\n".join([lines[0], lines[-1]])))
