"""Publishers' layouts, with synthetic values."""

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

import mortgagelab as ml
from mortgagelab.data.scenarios import history_in

CURVE, MIR = "YC.B.U2.EUR.4F.G_N_A.SV_C_YM.", "MIR.M.{}.B.A2C.{}.R.A.2250.EUR.N"
EUROSTAT = "DATAFLOW,LAST UPDATE,freq,s_adj,unit,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG\n" + "".join(
    f"ESTAT:UNE_RT_M(1.0),06/06/25,M,{adjusted},{unit},{geo},2024-0{month},{value + month / 10 + shift},\n"
    for adjusted, unit, value in [("NSA", "PC_ACT", 4), ("SA", "PC_ACT", 3), ("SA", "THS_PER", 300)]
    for geo, shift in [("NL", 0), ("NO", 5)]
    for month in (1, 2)
)
BIS = (
    "FREQ,Frequency,REF_AREA,Reference area,VALUE,Value,UNIT_MEASURE,Unit of measure,Series,2020-Q1,2020-Q2\n"
    + "".join(
        f'Q,Quarterly,{geo},{name},{kind[0]},{kind},{unit},"{words}",Q:{geo}:{kind[0]}:{unit},,{value + shift}\n'
        for geo, name, shift in [("NL", "Netherlands", 0), ("NO", "Norway", 1)]
        for kind, unit, words, value in [
            ("Nominal", 628, "Index, 2010 = 100", 130),
            ("Real", 628, "Index, 2010 = 100", 110),
            ("Nominal", 771, "Changes", 7),
        ]
    )
)


@pytest.fixture
def saved(tmp_path):
    def save(text, name="download.csv"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return save


def choosing(*words):
    return {"reading": {"series": list(words)}}


@pytest.mark.parametrize(
    ("text", "column", "expected"),
    [
        (EUROSTAT, "unemployment", [0.081, 0.082]),
        (BIS, "house_prices", [131]),
        ("NL,1975,1,61.64\nNO,1975,1,70.5\nNO,1975,2,71\n", "house_prices", [70.5, 71]),
        (
            f"KEY,FREQ,TIME_PERIOD,OBS_VALUE\n{MIR.format('NL', 'O')},M,2024-01,3.9\n{MIR.format('NO', 'O')},M,2024-01,0.1\n",
            "mortgage_rate",
            [0.001],
        ),
        (
            f'"DATE","TIME PERIOD","Rate ({MIR.format("NL", "F")})","Rate ({MIR.format("NO", "F")})"\n2024-01-31,2024Jan,4,5\n',
            "mortgage_rate_1y",
            [0.05],
        ),
    ],
    ids=["Eurostat", "BIS", "FHFA", "ECB SDMX", "ECB portal"],
)
def test_a_download_is_chosen_from_and_never_averaged(saved, text, column, expected):
    path = saved(text)
    with pytest.raises(ml.InputError, match=r"NL.*NO.*setting series"):
        ml.read_macro(path)
    assert ml.read_macro(path, mapping=choosing("NO", "for another file"))[column].tolist() == pytest.approx(expected)
    assert set(ml.read_regions(path).region) == {"NL", "NO"}
    again = pd.read_csv(path, header=None if text.startswith("NL") else 0)
    for save, name in ((again.to_csv, "again.csv"), (again.to_excel, "again.xlsx")):
        save(path.with_name(name))
        assert ml.read_macro(path.with_name(name), mapping=choosing("NO"))[column].tolist() == pytest.approx(expected)


def test_a_mapping_still_reads_a_download_as_own_columns(saved):
    rules = {"where": {"geo": "NL", "s_adj": "NSA"}, "columns": {"date": "TIME_PERIOD", "unemployment": "OBS_VALUE"}}
    assert ml.read_macro(saved(EUROSTAT), mapping={"macro": rules}).unemployment.tolist() == [0.041, 0.042]


@pytest.mark.parametrize(("kind", "expected"), [("SR", [0.02, 0.03, 0.04]), ("IF", [0.02, 0.36 / 15, 0.675 / 24])])
def test_the_old_warehouses_curves(saved, kind, expected):
    keys = ",".join(f"{CURVE}{kind}_{tenor}" for tenor in ("2Y", "3M", "1Y3M"))
    text = f"Data Source in SDW: x,,,\n,{keys}\n,a,b,c\nCollection:,E,E,E\nPeriod\\Unit:,%,%,%\n2023-10-05,4,2,3\n2023-10-04,-,-,-\n"
    curve = ml.read_curve(saved(text))
    assert curve.tenor_months.tolist() == [3, 15, 24] and curve.zero_rate.tolist() == pytest.approx(expected)
    with pytest.raises(ml.InputError, match="no zero rates"):
        ml.read_curve(saved(text.replace(f"{kind}_", "PY_")))


@pytest.mark.parametrize(
    "text", ["tenor,zero_rate\n1M,2\n6M,2.5\n1Y,3\n10Y,4\n", "date,1M,6M,1Y,10Y\n2024-01-02,2,2.5,3,4\n"]
)
def test_tenors_in_words(saved, text):
    curve = ml.read_curve(saved(text))
    assert curve.tenor_months.tolist() == [1, 6, 12, 120] and curve.zero_rate.tolist() == [0.02, 0.025, 0.03, 0.04]


def test_the_treasurys_par_yields_are_bootstrapped_as_quantlib_does(saved):
    curve = ml.read_curve(saved('Date,"3 Mo","6 Mo","1 Yr","2 Yr"\n01/02/2024,1,2,3,5\n'))
    today, basis = ql.Date(2, 1, 2024), ql.Thirty360(ql.Thirty360.BondBasis)
    ql.Settings.instance().evaluationDate = today
    terms = (ql.Period(6, ql.Months), ql.NullCalendar(), ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Forward, False)
    bonds = [
        ql.FixedRateBondHelper(
            ql.QuoteHandle(ql.SimpleQuote(100)),
            0,
            100,
            ql.Schedule(today, today + ql.Period(m, ql.Months), *terms),
            [par],
            basis,
        )
        for m, par in [(6, 0.02), (12, 0.03), (18, 0.04), (24, 0.05)]
    ]
    reference = ql.PiecewiseLogLinearDiscount(today, bonds, basis)
    assert curve.zero_rate[1:].tolist() == pytest.approx([-np.log(reference.discount(t)) / t for t in (0.5, 1.0, 2.0)])
    assert curve.date[0] == pd.Timestamp("2024-01-02")


def fed(first, quarters, **columns):
    dates = pd.period_range(first, periods=quarters, freq="Q").strftime("%Y Q%q")
    rates = {"Unemployment rate": 5, "3-month Treasury yield": 1, "Nominal disposable income growth": 4}
    return pd.DataFrame({**columns, "Date": dates, **rates, "House Price Index": 200})


def test_the_feds_history_and_scenario_join_and_split():
    history, baseline = fed("1976Q1", 160), fed("2016Q1", 13)
    for files in ((history, baseline), (baseline, history)):
        macro = ml.read_macro(*files)
        assert macro.wages.pct_change()[1:].tolist() == pytest.approx([1.04**0.25 - 1] * 172)
        assert (macro.house_prices == 200).all() and (macro.short_rate == 0.01).all()
    assert history_in(ml.read_macro(fed("1976Q1", 173))).tolist() == [True] * 160 + [False] * 13
    assert not history_in(ml.read_macro(baseline)).any()


def test_freds_older_workbook_and_its_index(tmp_path):
    above = [
        ["FRED Graph Observations", ""],
        ["UNRATE", "Unemployment Rate, Percent"],
        ["", ""],
        ["Frequency: Monthly", ""],
    ]
    rows = [["observation_date", "UNRATE"], [pd.Timestamp("2020-01-01"), 3.5], [pd.Timestamp("2020-02-01"), 3.6]]
    pd.DataFrame(above + rows).to_excel(tmp_path / "f.xlsx", header=False, index=False)
    pd.DataFrame(rows[1:], columns=rows[0]).to_csv(tmp_path / "f.csv")
    for name in ("f.xlsx", "f.csv"):
        macro = ml.read_macro(tmp_path / name)
        assert macro.unemployment.tolist() == [0.035, 0.036] and macro.date[1] == rows[2][0]


def test_countries_are_not_mixed_across_columns(saved):
    rows = [("NL", "F", 4.9), ("DE", "O", 3.3)]
    path = saved("KEY,TIME_PERIOD,OBS_VALUE\n" + "".join(f"{MIR.format(c, f)},2024-01,{x}\n" for c, f, x in rows))
    with pytest.raises(ml.InputError, match=r"NL, DE|NL and DE"):
        ml.read_macro(path)
    assert ml.read_macro(path, mapping=choosing("NL")).mortgage_rate.tolist() == [0.049]


def test_a_breakdown_is_not_the_headline(saved):
    rows = "".join(
        f"ESTAT:UNE_RT_M,{row}\n" for row in ("SA,Y_LT25,PC_ACT,NL,2024-01,18", "NSA,TOTAL,PC_ACT,NL,2024-01,4")
    )
    path = saved("DATAFLOW,s_adj,age,unit,geo,TIME_PERIOD,OBS_VALUE\n" + rows)
    assert ml.read_macro(path).unemployment.tolist() == [0.04]
    assert ml.read_macro(path, mapping=choosing("Y_LT25")).unemployment.tolist() == [0.18]


def test_years_alone_do_not_make_a_curve_the_treasurys(saved):
    curve = ml.read_curve(saved("last_update;date;1 Yr;1,5Y;10 Yr\nx;2024-01-02;0.031;0.028;0.027\n"))
    assert curve.zero_rate.tolist() == [0.031, 0.028, 0.027] and curve.tenor_months[1] == 18 and "currency" not in curve
