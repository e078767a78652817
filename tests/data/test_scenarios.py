"""A scenario gives the same paths as growth or as levels, in any layout and under any of the usual labels. The figures are made up."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st

import mortgagelab as ml
from mortgagelab import default_risk
from mortgagelab.data.formats.mapping import load_mapping
from mortgagelab.data.formats.series_labels import meaning_of
from mortgagelab.data.scenarios import one_history, read_scenarios
from mortgagelab.portfolio.scenarios import scenario_drivers
from mortgagelab.studies.default_risk.settings import DefaultRiskSettings
from support import DATA, cli, published, write

pytestmark = pytest.mark.filterwarnings("ignore::mortgagelab.ModelWarning")
HOUSES, JOBS = [0.92, 0.92 * 0.86, 0.92 * 0.86 * 0.93], [0.06, 0.08, 0.09]
GROWTH = {"house_prices": "house_price_growth", "wages": "wage_growth", "stock_prices": "stock_price_growth"}


def read(path, macro=None, **reading):
    found = read_scenarios([path], load_mapping({"reading": reading}))
    return scenario_drivers({name: rows for name, (_, rows) in found.items()}, macro)


def assert_the_crash(drivers):
    assert str(drivers.start) == "2024Q4"
    np.testing.assert_allclose(np.exp(drivers.house_prices[4::4]), HOUSES)
    np.testing.assert_allclose(drivers.unemployment[4::4], JOBS)


def workbook(path, sheets):
    with pd.ExcelWriter(path) as book:
        for title, rows in sheets.items():
            pd.DataFrame(dict(enumerate(pd.Series(row, dtype=object) for row in rows))).T.to_excel(
                book, sheet_name=title, header=False, index=False
            )
    return path


@given(
    st.sampled_from(["YS", "QS"]),
    st.lists(st.floats(-0.06, 0.06), min_size=16, max_size=16),
    st.sampled_from(list(GROWTH)),
    st.booleans(),
)
def test_growth_rates_give_the_paths_of_their_index_levels(frequency, steps, level, across):
    index = pd.Series(130 * np.exp(np.cumsum(steps)), pd.date_range("2024", periods=16, freq="QS"))
    history = pd.DataFrame({"date": index.index[:4], level: index[:4].to_numpy()})
    levels, growth = index[4:], (index / index.shift(4) - 1)[4:]
    if frequency == "YS":
        levels, growth = levels[3::4], growth[3::4]
    periods = levels.index.to_period(frequency[0]).astype(str)
    typed = pd.DataFrame({GROWTH[level]: [f"{100 * x:.12f}%" for x in growth]}, periods)
    typed = (
        typed.T.rename_axis("Variable") if across else typed.rename_axis({"Y": "year", "Q": "quarter"}[frequency[0]])
    )
    with tempfile.TemporaryDirectory() as folder:
        typed.to_csv(first := Path(folder) / "a.csv")
        pd.DataFrame({"date": periods, level: levels.to_numpy()}).to_csv(second := Path(folder) / "b.csv", index=False)
        ours, theirs = read(first, history)["a"], read(second, history)["b"]
    np.testing.assert_allclose(getattr(ours, level), getattr(theirs, level), atol=1e-10)
    np.testing.assert_allclose(getattr(ours, level)[4::4], np.log(index[7::4] / index.iloc[3]), atol=1e-10)


LAYOUTS = {
    "our names": "date,unemployment,house_price_growth\n2025-12-31,6,-8\n2026-12-31,8,-14\n2027-12-31,9,-7",
    "fractions": "year,unemployment,house_price_growth\n2025,0.06,-0.08\n2026,0.08,-0.14\n2027,0.09,-0.07",
    "words": 'Year,Unemployment rate (%),"Residential real estate prices, annual growth (%)"\n2025,6,-8\n2026,8,-14\n2027,9,-7',
    "a starting row": "year,unemployment,house_price_growth\n2024,4,\n2025,6,-8\n2026,8,-14\n2027,9,-7",
    "across": "Adverse scenario\n\nVariable;2025;2026;2027\nReal GDP growth (%);-2,1;-4;0\nUnemployment rate (%);6;8;9\n"
    "House prices (% change);-8,0;-14;-7\nSource: made up.",
    "across, forecasts marked": ",2025f,2026f,2027f\nunemployment,6,8,9\nhouse_price_growth,-8,-14,-7",
    "with units": "Indicator,Unit,2025,2026,2027\nUnemployment,% of labour force,6,8,9\nHouse prices,% y/y,-8,-14,-7",
    "the ECB's": "(annual percentage changes),,,\n,2025,2026,2027\nHICP,2,2,2\nHICP excluding energy and food,3,3,3\n"
    "Unemployment rate (% of labour force),6,8,9\nResidential property prices,-8,-14,-7",
    "a misleading title": "Cumulative fall from peak (in %)\ndate,unemployment,house_price_growth\n2025,6,-8\n2026,8,-14\n2027,9,-7",
    "footnotes": ",2024A,2025F,2026 (proj.),2027¹\nUnemployment,4,6,8,9\nHouse price growth,5,-8,-14,-7",
    "actuals first": "year,kind,unemployment,House price growth\n2024,actual,4,5\n2025,forecast,6,-8\n2026,forecast,8,-14\n2027,forecast,9,-7",
    "sections": "year,unemployment,House price growth\nActual,,\n2024,4,5\nAdverse scenario,,\n2025,6,-8\n2026,8,-14\n2027,9,-7",
    "a span at the end": ",2025,2026,2027,2025-27\nUnemployment,6,8,9,\nHouse price growth,-8,-14,-7,-26.4",
    "units below": "year,Unemployment,House prices\n,%,% change\n2025,6,-8\n2026,8,-14\n2027,9,-7",
    "a title in two cells": "Source,House prices\nyear,Unemployment,House price growth\n2025,6,-8\n2026,8,-14\n2027,9,-7",
    "a divider": "year,unemployment,House price growth\n2024,4,5\nStress scenario begins,,\n2025,6,-8\n2026,8,-14\n2027,9,-7",
    "revisions": ",June,,,Revisions,\n,2025,2026,2027,2025,2026\nGDP,1,1,1,0,2\nUnemployment,6,8,9,0.1,0.2\nHouse price growth,-8,-14,-7,1,1",
    "long": "variable,year,value\n"
    + "".join(f"Unemployment rate,{2025 + i},{100 * x:g}\n" for i, x in enumerate(JOBS))
    + "".join(f"House price growth,{2025 + i},{x}\n" for i, x in enumerate([-8, -14, -7])),
    "since the start": "year,unemployment,House prices (cumulative growth %)\n"
    + "".join(f"{2025 + i},{100 * JOBS[i]:g},{100 * x - 100:.10f}\n" for i, x in enumerate(HOUSES)),
    "year and quarter": "year,quarter,unemployment,house_price_growth\n"
    + "".join(
        f"{2025 + i},{q},{100 * JOBS[i]:g},{x * q / 4}\n" for i, x in enumerate([-8, -14, -7]) for q in (1, 2, 3, 4)
    ),
    "by quarter": "quarter,Unemployment rate,House price growth (q/q %)\n"
    + "".join(
        f"Q{q} {2025 + i},{100 * JOBS[i]:g},{100 * (x**0.25 - 1):.10f}\n"
        for i, x in enumerate([0.92, 0.86, 0.93])
        for q in (1, 2, 3, 4)
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("container", ["csv", "xlsx"])
def test_each_layout_gives_the_crash(tmp_path, layout, container):
    path = write(tmp_path, "crash.csv", LAYOUTS[layout])
    if container == "xlsx":
        grid = pd.read_csv(path, header=None, names=range(6), sep=";" if ";" in LAYOUTS[layout] else ",", dtype=str)
        numbers = grid.apply(lambda column: pd.to_numeric(column.str.replace(",", "."), errors="coerce"))
        path = workbook(tmp_path / "crash.xlsx", {"Sheet1": numbers.astype(object).fillna(grid).to_numpy()})
    (drivers,) = read(path).values()
    assert_the_crash(drivers)


def eba_sheet(title, measure, rows, summary="Cumulative growth from the starting point (%)"):
    groups = [f"Historical {measure} (%)", f"Baseline {measure} (%)", None, None, f"Adverse {measure} (%)", None, None]
    years = [2024, 2025, 2026, 2027, 2025, 2026, 2027]
    head = [[None], [None, title], [None], [None] * 3 + groups + [summary], [None] * 3 + [*years, 2027]]
    return [*head, *([None, *row, -99] for row in rows), [None, "Notes: annual averages."]]


def eba_workbook(path):
    def countries(*ours):
        return [["Belgium", "BE", *[5] * 7], ["Netherlands", "NL", *ours], ["Euro area", "EA", *[3] * 7]]

    stocks = [[None, None, "Deviation from the starting point (%)"], [None, None, 2025, 2026, 2027]]
    stocks += [[None, "European Union", -50, -46, -42], [None, "United States", -60, -50, -40]]
    swaps = [["EUR", "1M", *[9] * 7], [None, "3M", 3.5, 2, 2, 2, 4, 4.2, 4.4], ["USD", "3M", *[7] * 7]]
    sheets = {
        "GDP": eba_sheet("Real GDP", "growth", countries(1, 1, 1, 1, -2, -4, 0)),
        "HICP": eba_sheet("HICP", "growth", countries(3, 2, 2, 2, 5, 4, 2)),
        "Unemployment": eba_sheet("Unemployment rate", "rate", countries(3.7, 4, 4, 4, 6, 8, 9), "Maximum"),
        "RRE prices": eba_sheet("Residential real estate prices", "growth", countries(8, 3, 3, 3, -8, -14, -7)),
        "CRE prices": eba_sheet("Commercial real estate prices", "growth", countries(0, 1, 1, 1, -20, -9, -2)),
        "SWAP rates": eba_sheet("Swap rates", "rates", swaps, "Maximum"),
        "Stock prices": stocks,
    }
    return workbook(path, sheets)


def test_the_ebas_workbook_gives_a_countrys_two_scenarios(tmp_path):
    path = eba_workbook(tmp_path / "eba.xlsx")
    with pytest.raises(ml.InputError, match=r"several countries: Belgium BE, Netherlands NL.*setting country"):
        read(path)
    found = read(path, series="NL")
    assert set(found) == {"baseline", "adverse"}
    assert_the_crash(adverse := found["adverse"])
    assert adverse.unemployment[0] == 0.037 and adverse.short_rate[::4].tolist() == [0.035, 0.04, 0.042, 0.044]
    np.testing.assert_allclose(np.exp(adverse.stock_prices[4::4]), [0.5, 0.54, 0.58])
    assert np.exp(found["baseline"].house_prices[-1]) == pytest.approx(1.03**3)
    assert not found["baseline"].stock_prices.any()


def boe_sheet(houses, jobs):
    labels = ["UK real GDP", "UK unemployment rate", "UK residential property price index", "Bank Rate"]
    labels += ["UK commercial real estate price index - aggregate", None, "US unemployment rate", "ECB policy rate"]
    past = [[f"Q{q} {year}", 5e5, 4.4, 250, 5, 80, None, 4, 3] for year in (2023, 2024) for q in (1, 2, 3, 4)]
    ahead = [
        [f"Q{q} {2025 + i}", 5e5, 100 * jobs[i], 250 * houses[i], 8, 50, None, 10, 6]
        for i in range(3)
        for q in (1, 2, 3, 4)
    ]
    return [
        [None, "UK variables"],
        [None, *labels],
        ["Historical data"],
        *past,
        ["Projections"],
        *ahead,
        ["Sources: made up."],
    ]


def test_the_bank_of_englands_workbook_starts_from_its_own_history(tmp_path):
    sheets = {
        "Disclaimer": [["These are", "no forecasts"], ["and", "made up"]],
        "Macroeconomic variables (Base) ": boe_sheet([1, 1, 1], [0.044] * 3),
        "Macroeconomic variables(Stress)": boe_sheet(HOUSES, JOBS),
    }
    path = workbook(tmp_path / "boe.xlsx", sheets)
    other_base = pd.DataFrame({"date": [pd.Timestamp("2024-10")], "house_prices": 100.0})
    found = read(path, other_base)
    assert list(found) == ["Base", "Stress"] and found["Stress"].short_rate[:2].tolist() == [0.05, 0.08]
    assert_the_crash(found["Stress"])
    assert read(path, series="US")["Stress"].unemployment[1] == 0.1
    assert one_history(ml.read_macro(path)).date.max() == pd.Timestamp("2024-10")


def test_a_column_for_each_series_and_scenario(tmp_path):
    header = "year,Unemployment rate,House price growth (baseline),House price growth (adverse)"
    found = read(write(tmp_path, "a.csv", f"{header}\n2025,6,2,-8\n2026,8,2,-14\n2027,9,2,-7"))
    assert_the_crash(found["adverse"])
    assert np.exp(found["baseline"].house_prices[-1]) == pytest.approx(1.02**3)
    assert found["baseline"].unemployment[-1] == 0.09


def test_fractions_under_a_percent_sign_get_a_caution(tmp_path):
    path = write(tmp_path, "a.csv", "Variable,Unit,2025,2026\nUnemployment,%,0.06,0.08")
    assert "fractions may have been read as percent" in cli("check", "scenario", path, cwd=tmp_path).stdout


def test_scenarios_and_countries_down_the_left(tmp_path):
    rows = ["Country,Scenario,Variable,2025,2026,2027"]
    for country in ("Ireland", "Spain"):
        rows += [f"{country},Baseline,Unemployment rate,4,4,4", ",,House price growth,2,2,2"]
        rows += [
            ",Adverse,Unemployment rate,6,8,9",
            f",,House price growth,{'-8,-14,-7' if country == 'Spain' else '1,1,1'}",
        ]
    assert_the_crash(read(write(tmp_path, "a.csv", "\n".join(rows)), series="Spain")["Adverse"])


@pytest.mark.parametrize(
    ("label", "column"),
    [
        ("Short-term interest rate (%)", "short_rate"),
        ("Three-month EURIBOR (percentage per annum)", "short_rate"),
        ("HICP inflation (%)", "inflation"),
        ("UK CPI", "cpi"),
        ("Compensation per employee (% change)", "wage_growth"),
        ("UK equity prices", "stock_prices"),
        ("House price inflation", "house_price_growth"),
        ("Lending rate on new mortgages", "mortgage_rate"),
        ("Long-term interest rate (%)", None),
        ("Commercial real estate prices, annual growth (%)", None),
        ("Core inflation", None),
        ("House price fall (%)", None),
        ("House prices (monthly growth %)", None),
        ("Increase in unemployment rate (%)", None),
        ("House prices (% of 2024 level)", "house_prices"),
        ("Real house price growth", None),
        ("Youth unemployment rate", None),
        ("Unemployment rate, deviation from baseline (p.p.)", None),
        ("Change in unemployment", None),
    ],
)
def test_labels(label, column):
    assert getattr(meaning_of(label), "column", None) == column


@pytest.mark.parametrize(
    ("text", "error"),
    [
        ("year,house_prices\n2025,-8\n2026,-14\n2027,-7", "column house_prices: .* look like growth rates.*house_price_growth"),
        ("date,cpi\n2025,2.1\n2026,2.0\n2027,2.2", "column cpi: .* look like growth rates.*inflation"),
        (",2025,2026\nHouse prices,0.03,0.02", "column House prices: .* look like growth rates"),
        ("year,house_price_growth\n2025,92\n2026,79\n2027,74", "looks like an index.*house_prices"),
        ("year,inflation,unemployment\n2025,2,6\n2026,,6\n2027,2,6", "inflation has no value for 2026"),
        ("Variable,2025,2026\nGDP,1,1\nUnemployment rate,6,six", r"row 3, column Unemployment rate: 'six' is not a number"),
        ("Variable,2025,2026\nGDP,1,1\nUnemployment rate (%),6,80", r"row 3, column Unemployment rate \(%\): the value is above 60%"),
        ("year,CPI inflation,HICP inflation\n2025,2,3\n2026,2,3", "could each be inflation.*mapping"),
        ("year,house_prices,house_price_growth\n2025,92,-8\n2026,90,-14", "is not the growth of house_prices"),
        ("year,unemployment,house_price_growth\n2025,6,-0.08\n2026,8,-0.14", "could be fractions or percent"),
        (",2025,2026,2027/8x\nUnemployment,6,8,9", "row 1, column 4: .* is not a period"),
        ("year,inflation\n2025,0.5\n2026,0.4", "could be fractions or percent"),
    ],
)  # fmt: skip
def test_what_is_unclear_is_refused_with_its_remedy(tmp_path, text, error):
    with pytest.raises(ml.InputError, match=error):
        read(write(tmp_path, "a.csv", text))


def test_a_sheet_a_scenario_with_a_spreadsheets_percent_cells(tmp_path):
    def sheet(years, jobs, houses):
        return [["Variable", "Unit", *years], ["Unemployment", "%", *jobs], ["House price growth", "%", *houses]]

    sheets = {
        "History": sheet([2023, 2024], [0.04] * 2, [0.1] * 2),
        "Baseline": sheet([2025, 2026, 2027], [0.04] * 3, [0.02] * 3),
        "Adverse (historical)": sheet([2025, 2026, 2027], JOBS, [-0.08, -0.14, -0.07]),
    }
    found = read(workbook(tmp_path / "a.xlsx", sheets))
    assert len(found) == 2 and found["Baseline"].unemployment[0] == 0.04
    assert_the_crash(found["Adverse (historical)"])


def test_a_table_in_memory_may_have_its_years_across():
    table = pd.DataFrame({"Country": "Germany", "Variable": ["Unemployment rate"], "2025": 6, "2026": 8})
    with pytest.warns(ml.ModelWarning, match="holds DE, and not NL"):
        assert ml.read_macro(table, mapping={"reading": {"series": "NL"}}).unemployment.tolist() == [0.06, 0.08]


def test_code_names_beside_our_own_stay_extra_columns(tmp_path):
    text = "House price crash\ndate,unemployment,hpi_yoy,inflation_target,code\n2025,6,0.03,2,1\n2026,7,0.02,2,2"
    assert list(ml.read_macro(write(tmp_path, "a.csv", text))) == text.splitlines()[1].split(",")


def test_a_mapping_chooses_among_labels(tmp_path):
    path = write(tmp_path, "a.csv", "year,CPI inflation,HICP inflation,WW\n2025,2,3,5\n2026,2,3,6")
    rules = {"inflation": "HICP inflation", "unemployment": {"from": "WW", "unit": "percent"}}
    table = ml.read_macro(path, mapping={"macro": {"columns": rules}})
    assert table.inflation.tolist() == [0.03] * 2 and table.unemployment.tolist() == [0.05, 0.06]
    assert table.cpi.tolist() == pytest.approx([103, 106.09])


def test_several_scenarios_are_no_history(tmp_path):
    table = ml.read_macro(
        write(tmp_path, "a.csv", "scenario,date,unemployment\na,2025,5\na,2026,5\nb,2025,9\nb,2026,9")
    )
    with pytest.raises(ml.InputError, match="holds the scenarios a, b"):
        one_history(table)
    with pytest.raises(ml.InputError, match="several scenarios"):
        scenario_drivers({"both": table})


@pytest.mark.shared
def test_a_fed_table_that_holds_history_says_so(tmp_path):
    files = ["2025-Table_1A_Historic_Domestic.csv", "2025-Table_3A_Supervisory_Severely_Adverse_Domestic.csv"]
    both = pd.concat(pd.read_csv(DATA / "macro" / name) for name in files).drop(columns="Scenario Name")
    both.to_csv(path := tmp_path / "fed.csv", index=False)
    with pytest.raises(ml.InputError, match="holds history, from 1976 until 2025-01"):
        scenario_drivers({"all": ml.read_macro(path)})
    apart = read(DATA / "macro" / files[1], ml.read_macro(DATA / "macro" / files[0]))
    np.testing.assert_allclose(read(path)["fed"].house_prices, next(iter(apart.values())).house_prices)


def test_a_fall_is_quoted_as_a_fall_and_only_if_it_moves_the_figure(tmp_path):
    text = "year,unemployment,house_price_growth\n2024,5,\n2025,9.5,-60\n2026,9.5,0"
    drivers, paper = read(write(tmp_path, "a.csv", text))["a"], published("default_risk")
    bridge = default_risk.Bridge.published(paper, default_risk.country_rules("NL", paper, DefaultRiskSettings()))
    assert "house prices change by -60.0%, outside the grid of -39% to +28%" in bridge.cause(drivers)
    assert drivers.in_words() == "If unemployment rises to 9.5% and house prices fall 60%"
    assert drivers.in_words(lambda d: bridge.paths({"": d}).pd.max()) == "If unemployment rises to 9.5%"
    assert drivers.in_words(lambda d: bridge.paths({"": d}).lgd.max()) == "If house prices fall 60%"


def test_check_prints_the_path_as_understood(tmp_path):
    done = cli("check", "scenario", write(tmp_path, "crash.csv", LAYOUTS["across"]), cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert ["2027", "9.00%", "-26.4%"] in [line.split() for line in done.stdout.splitlines()]
    assert "Not used, because no notebook names them: real_gdp_growth" in done.stdout
