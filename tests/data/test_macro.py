import numpy as np
import pytest

import mortgagelab as ml
from mortgagelab.data.tables.macro import resample
from support import DATA, write


def test_fred_files_of_any_frequency_and_header(tmp_path):
    monthly = write(tmp_path, "a.csv", "ATE,UNRATE\n2020-01-01,3.0\n2020-02-01,.\n2020-03-01,5.0\n2020-04-01,6.0\n")
    weekly = write(tmp_path, "MORTGAGE30US (1).csv", "date,value\n2020-01-02,3.5\n2020-01-09,3.7\n2020-01-16,3.9\n")
    low = write(tmp_path, "b.csv", "observation_date,TB3MS\n2020-01-01,0.05\n2020-02-01,0.05\n")
    quarterly = resample(ml.read_macro(monthly, weekly, low), "Q")
    assert quarterly.loc["2020Q1"].to_dict() == pytest.approx(
        {"unemployment": 0.04, "mortgage_rate": 0.037, "short_rate": 0.0005}
    )


def test_the_later_file_wins_and_indices_join_without_a_jump(tmp_path):
    early = write(
        tmp_path,
        "a.csv",
        "date,house_prices,unemployment\n2020-01-01,50,0.04\n2020-04-01,55,0.04\n2020-07-01,99,0.04\n",
    )
    late = write(tmp_path, "b.csv", "date,house_prices,unemployment\n2020-04-01,220,0.05\n2020-07-01,230,0.05\n")
    macro = ml.read_macro(early, late)
    assert macro.house_prices.tolist() == [200, 220, 230]
    assert macro.unemployment.tolist() == [0.04, 0.05, 0.05]
    assert "b.csv overlaps an earlier file" in macro.attrs["notes"][0]


def test_yearly_rows_become_quarters(tmp_path):
    table = resample(
        ml.read_macro(write(tmp_path, "s.csv", "date,unemployment,wages\n2025,5%,100\n2026,9%,116\n")), "Q"
    )
    assert table.unemployment.tolist() == [0.05] * 4 + [0.09] * 4
    assert table.wages["2026Q2"] == pytest.approx(100 * np.sqrt(1.16))


def test_a_fed_scenario_has_annualised_growth(tmp_path):
    header = "Scenario Name,Date,Nominal disposable income growth,Unemployment rate,3-month Treasury rate\n"
    rows = "".join(f"Made up,2030 Q{q},8.0,6.5,0.1\n" for q in range(1, 5))
    macro = ml.read_macro(write(tmp_path, "fed.csv", header + rows))
    assert macro.iloc[-1][["wages", "unemployment", "short_rate"]].tolist() == pytest.approx([108, 0.065, 0.001])


@pytest.mark.shared
def test_the_real_files_read_together():
    quarterly = resample(ml.read_macro(*sorted((DATA / "macro").glob("[A-Z]*.csv"))), "Q")
    assert quarterly.loc["1991Q1":"2019Q4"].notna().all().all()
    assert quarterly.loc["1991Q1", "delinquency"] == 0.0309
    assert np.log(quarterly.house_prices["2007":"2013"]).pipe(np.ptp) == pytest.approx(-np.log(0.81), abs=0.01)
