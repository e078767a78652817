"""Files that once gave a wrong figure in silence. All rows are synthetic."""

import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import mortgagelab as ml
from mortgagelab.data.files import limits


@pytest.fixture(autouse=True)
def _in_tmp(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def tape(n=4, **columns):
    dates = {"as_of": "2023-12-31", "origination": "2018-12-01", "maturity": "2048-12-01"}
    terms = {"type": "annuity", "original_balance": 220_000, "balance": 200_000, "rate": 0.04}
    return pd.DataFrame({"loan_id": [f"A{i:03}" for i in range(n)], **dates, **terms, **columns})


def homes(n=4, **columns):
    home = {"weight": 10, "house_value": 3e5, "mortgage_balance": 2e5, "mortgage_payment_m": 950, "deposits": 8000}
    return pd.DataFrame({"household_id": [str(i) for i in range(n)], **home, **columns})


def csv(table, name="t.csv"):
    table.to_csv(name, index=False)
    return name


def notes(table):
    return " ".join(table.attrs["notes"])


def workbook(table, change):
    table.to_excel("t.xlsx", index=False, engine="openpyxl")
    book = openpyxl.load_workbook("t.xlsx")
    change(book.active)
    book.save("t.xlsx")
    return "t.xlsx"


@pytest.mark.parametrize(
    ("cell", "text", "cause"), [("I3", "#REF!", "row 3.*#REF!"), ("G4", "=F4-1", "row 4.*never calc")]
)
def test_a_workbooks_errors_and_empty_formulas_are_refused(cell, text, cause):
    with pytest.raises(ml.InputError, match=cause):
        ml.read_loans(workbook(tape(next_reset="2028-12-01"), lambda sheet: sheet.__setitem__(cell, text)))


def test_a_formula_stored_as_zero_is_refused():
    tape(house_value=[1e5, "=2*G3", 1e5, 1e5]).to_excel("t.xlsx", index=False, engine="xlsxwriter")
    with pytest.raises(ml.InputError, match=r"row 3.*never calculated"):
        ml.read_loans("t.xlsx")


def test_merged_cells_and_a_sheet_of_notes_are_noted():
    def change(sheet):
        sheet.merge_cells("I2:I3")
        sheet.parent.create_sheet("Notes")["A1"] = "balance"

    found = ml.read_loans(workbook(tape(house_value=3e5), change))
    assert len(found) == 4 and "merged cells (row 2)" in notes(found) and "Notes holds no table" in notes(found)


def test_accounting_zeros_currency_codes_and_never():
    resets = ["12/31/9999", "9999-12-31", "2958465", "2030-01-01"]
    found = ml.read_loans(csv(tape(balance=[" $-   ", "200000 SEK", "SEK 5", "7"], next_reset=resets)))
    assert found.balance.tolist() == [0, 200_000, 5, 7] and found.next_reset.isna().tolist() == [True] * 3 + [False]
    with pytest.raises(ml.InputError, match=r"row 5.*another currency than SEK"):
        ml.read_loans(csv(tape(balance=["1 SEK", "2 SEK", "3", "€ 4"])))


@pytest.mark.parametrize("remarks", [["a", '"b', "c", "d"], ["a", '"b', 'c"', "d"], ["a", '"b', "c", '"d']])
def test_an_open_quote_is_refused_by_row(remarks, tmp_path):
    lines = tape().to_csv(index=False).splitlines()
    (tmp_path / "t.csv").write_text("".join(f"{a},{b}\n" for a, b in zip(lines, ["remark", *remarks], strict=True)))
    with pytest.raises(ml.InputError, match="row 3, column 9: a quote is never closed"):
        ml.read_loans("t.csv")


def test_a_cell_of_several_lines_is_no_open_quote():
    assert len(ml.read_loans(csv(tape(remark=["one,\ntwo", '5" pipe', "", "x"])))) == 4


@pytest.mark.parametrize(("name", "usual"), [("mortgage_rate", 0.04), ("unemployment", 0.06), ("original_ltv", 0.8)])
def test_one_stray_percentage_is_named(name, usual):
    values = np.where(np.arange(300) == 7, 4.5, usual)
    macro = pd.DataFrame({"date": pd.date_range("1990", periods=300, freq="MS"), name: values})
    with pytest.raises(ml.InputError, match=f"row 9, column {name}"):
        ml.read_loans(csv(tape(300, original_ltv=values))) if name == "original_ltv" else ml.read_macro(csv(macro))


@pytest.mark.parametrize("other", ["unemployment", "mortgage_rate"])
def test_a_rate_near_zero_has_its_files_unit(other):
    macro = pd.DataFrame({"date": ["2014-01", "2014-02"], "short_rate": [0.04, 0.05], other: [6.6, 6.7]})
    assert ml.read_macro(csv(macro)).short_rate.tolist() == [0.0004, 0.0005]
    with pytest.raises(ml.InputError, match="rate_unit"):
        ml.read_curve(csv(pd.DataFrame({"tenor_months": [3, 12, 60], "zero_rate": [0.02, 0.06, 0.19]})))


def test_parquet_folders_lists_and_bytes():
    waves = pd.concat([homes(survey_year=2016), homes(survey_year=2019)])
    waves.assign(household_id=waves.household_id.str.encode("utf-8"), tags=[["a"]] * 8).to_parquet(
        "p", partition_cols=["survey_year"]
    )
    found = ml.read_households("p")
    assert found.survey_year.tolist() == [2016] * 4 + [2019] * 4 and found.household_id[1] == "1"
    assert "tags holds lists" in notes(found)


def test_statas_labels():
    labels = {"deposits": {9999998: "Don't know", 9999999: "Refusal", 500: "500 or more"}}
    homes(deposits=[9999998, 9999999, 500, 20]).to_stata("h.dta", value_labels=labels, write_index=False)
    with pytest.warns(ml.ModelWarning, match="dropped 2"):
        found = ml.read_households("h.dta", mapping={"reading": {"bad_rows": "drop"}})
    assert found.deposits.tolist() == [500, 20] and "missing in 2 rows" in notes(found)
    people = pd.DataFrame({"household_id": [1, 2], "age": 40, "status": [1, 3], "income_y": 9})
    people.to_stata("m.dta", value_labels={"status": {1: "1. Employed", 3: "[3] Retired"}})
    assert ml.read_members("m.dta").status.tolist() == ["employed", "retired"]


def test_totals_are_told_from_ids_and_countries_from_their_dots():
    assert len(ml.read_loans(csv(tape(loan_id=["A", "B", "C", "SUM-6"])))) == 4
    found = ml.read_households(csv(homes(household_id=["1", "2", "Total", "Average"], country=["NL", "NL.", "", ""])))
    assert found.country.tolist() == ["NL", "NL"]


@pytest.mark.parametrize(
    "convert", [lambda t: t, lambda t: t.set_index("loan_id"), pl.from_pandas, pa.Table.from_pandas]
)
def test_a_table_in_memory_reads_as_its_file(convert):
    table = tape(rate=4.1, guaranteed=True, region=pd.Categorical(list("abab")), next_reset=pd.Timestamp("2030-01-01"))
    pd.testing.assert_frame_equal(ml.read_loans(convert(table)), ml.read_loans(csv(table)))
    with pytest.raises(ml.InputError, match="The table, row 2, column balance"):
        ml.read_loans(convert(tape(balance=[1, -1, 1, 1])))


def test_a_newer_sas_transport_file_is_named(tmp_path):
    (tmp_path / "t.xpt").write_bytes(b"HEADER RECORD*******LIBV8   HEADER RECORD!!!!!!!".ljust(800))
    with pytest.raises(ml.InputError, match="version 8"):
        ml.read_loans("t.xpt")


def test_limits(monkeypatch):
    with pytest.raises(ml.InputError, match="row 1,048,576 and column 16,384, past the limit"):
        ml.read_loans(workbook(tape(), lambda sheet: sheet.__setitem__("XFD1048576", 1)))
    pq.write_table(pa.table({"balance": pa.repeat(pa.scalar(1, pa.int8()), 6_000_000)}), "t.parquet")
    with pytest.raises(ml.InputError, match="6,000,000 rows; the limit"):
        ml.read_history("t.parquet")
    monkeypatch.setattr(limits, "ROWS", 3)
    with pytest.raises(ml.InputError, match="limit of 3 rows"):
        ml.read_loans(csv(tape()))


def test_archives_inside_an_archive_share_its_limit(monkeypatch):
    monkeypatch.setattr(limits, "RATIO_FROM_BYTES", 2**21)
    inner = io.BytesIO()
    with zipfile.ZipFile(inner, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", "0" * 2**20)
    with zipfile.ZipFile("t.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for i in range(20):
            archive.writestr(f"{i}.zip", inner.getvalue())
    with pytest.raises(ml.InputError, match=r"t\.zip unpacks to more than"):
        ml.read_loans("t.zip")


@pytest.mark.parametrize("content", [b"a,b\n1,2\n", b"\0\1\2 x", None])
def test_no_file_is_open_when_a_refused_archive_is_cleaned_up(content, monkeypatch):
    import tempfile

    import psutil

    held, cleanup = [], tempfile.TemporaryDirectory.cleanup

    def watched(folder):
        held.append(
            [f.path for f in psutil.Process().open_files() if folder.name in f.path or f.path.endswith("t.zip")]
        )
        cleanup(folder)

    monkeypatch.setattr(tempfile.TemporaryDirectory, "cleanup", watched)
    with zipfile.ZipFile("t.zip", "w") as archive:
        archive.writestr("a", content or tape().drop(columns="rate").to_parquet())
    with pytest.raises(ml.InputError):
        ml.read_loans("t.zip")
    assert held == [[]]


def test_a_file_that_shows_two_units_has_two():
    macro = pd.DataFrame({"date": ["2023-01"], "unemployment": 3.6, "short_rate": 0.045, "mortgage_rate": 0.062})
    assert ml.read_macro(macro).short_rate.tolist() == [0.045]
    assert ml.read_curve(pd.DataFrame({"tenor_months": [1, 120], "zero_rate": [0.16, 0.08]})).zero_rate[0] == 0.16


@pytest.mark.parametrize("cell", ["- %", "٣"])
def test_what_is_no_rate(cell):
    with pytest.raises(ml.InputError, match="not a number"):
        ml.read_loans(tape(rate=["4%", "4%", "4%", cell]))


def test_bands_in_a_table_become_text():
    assert ml.read_loans(tape(band=pd.cut([1, 2, 5, 6], [0, 3, 9]))).band.nunique() == 2


@pytest.mark.parametrize("rule", [{"year": "as_of"}, {"value": [1]}, {"from": "balance", "scale": float("nan")}])
def test_a_rule_that_cannot_make_its_column(rule):
    with pytest.raises(ml.InputError, match="The mapping"):
        ml.read_loans(tape(), mapping={"loans": {"columns": {"balance": rule}}})


def test_a_country_is_text_whatever_made_it():
    assert ml.read_loans(tape(), mapping={"loans": {"columns": {"country": {"year": 2020}}}}).country.dtype == "str"


def test_an_accent_has_one_spelling():
    rows = pd.DataFrame({"region": ["Libert\u00e9", "Liberte\u0301"], "date": ["2020", "2021"], "house_prices": 1})
    assert ml.read_regions(rows).region.nunique() == 1
