"""Which of a download's series are taken: totals, nominal prices, and the fullest of FRED's."""

import pandas as pd
import pytest

import mortgagelab as ml
from support import DATA, write


@pytest.fixture
def macro(tmp_path):
    return lambda text, **mapping: ml.read_macro(write(tmp_path, "download.csv", text), mapping=mapping)


def notes(table):
    return " ".join(table.attrs["notes"])


def eurostat(flow, dimension, unit, *rows):
    lines = [f"ESTAT:{flow}(1.0),Q,{code},{unit},NL,2024-Q1,{value}\n" for code, value in rows]
    return f"DATAFLOW,freq,{dimension},unit,geo,TIME_PERIOD,OBS_VALUE\n" + "".join(lines)


def ecb(*rows):
    return "KEY,TIME_PERIOD,OBS_VALUE\n" + "".join(f"{key},2024-01,{value}\n" for key, value in rows)


@pytest.mark.parametrize(
    "text",
    [
        *(
            eurostat(flow, "purchase", "I15_Q", ("TOTAL", 90))
            for flow in ("PRC_HPI_HSNQ", "PRC_HPI_HSVQ", "PRC_HPI_OOQ")
        ),
        eurostat("PRC_HICP_CIND", "coicop", "I15", ("CP00", 90)),
        ecb(("MNA.Q.Y.I9.W0.S13.S1.D.P31._Z._Z._T.IX.D.N", 90)),
        "FREQ,REF_AREA,UNIT_MEASURE,TIME_PERIOD,OBS_VALUE\nM,NL,628,2024-01,130\n",  # the BIS's consumer prices
        "FREQ,REF_AREA,VALUE,UNIT_MEASURE,TIME_PERIOD,OBS_VALUE\nQ,NL,R,628,2024-Q1,130\n",
    ],
    ids=range(7),
)
def test_an_index_of_another_matter_is_refused(macro, text):
    with pytest.raises(ml.InputError, match="no series that is known"):
        macro(text)


def labelled(*rows):
    header = (
        "STRUCTURE,STRUCTURE_ID,STRUCTURE_NAME,freq,Time frequency,unit,Unit of measure,coicop18,Classification,geo"
    )
    start = 'dataflow,ESTAT:PRC_HICP_MINR(1.0),Prices,M,Monthly,I25,"Index, 2025=100"'
    lines = [f"{start},{code},{code.title()} goods,NL,Netherlands,2024-01,,{value}\n" for code, value in rows]
    return f"{header},Geopolitical entity (reporting),TIME_PERIOD,Time,OBS_VALUE\n" + "".join(lines)


def keyed(key):
    return lambda *rows: ecb(*((key.format(code), value) for code, value in rows))


@pytest.mark.parametrize(
    ("download", "column", "total", "part"),
    [
        (lambda *rows: eurostat("PRC_HICP_MINR", "coicop18", "I25", *rows), "cpi", "TOTAL", "NRG"),
        (lambda *rows: eurostat("PRC_HICP_MINR", "coicop18", "I25", *rows), "cpi", "TOTAL", "TOT_X_NRG"),
        (lambda *rows: eurostat("PRC_HPI_Q", "purchase", "I15_Q", *rows), "house_prices", "TOTAL", "DW_NEW"),
        (lambda *rows: eurostat("UNE_RT_Q", "isced11", "PC_ACT", *rows), "unemployment", "TOTAL", "ED0-2"),
        (labelled, "cpi", "TOTAL", "NRG"),
        (keyed("LFSI.M.NL.S.UNEHRT.TOTAL0.{}.T"), "unemployment", "15_74", "15_24"),
        (keyed("LFSI.M.NL.S.UNEHRT.TOTAL0.15_74.{}"), "unemployment", "T", "F"),
        (keyed("RESR.Q.NL._T.N.{}.TVAL.4D0.TB.N.IX"), "house_prices", "_TR", "NTR"),
        (keyed("RPP.Q.NL.N.{}.00.3.00"), "house_prices", "TD", "EF"),
        (keyed("ICP.M.NL.N.{}.4.INX"), "cpi", "000000", "NRGY00"),
    ],
)
def test_only_a_total_is_taken_as_one(macro, download, column, total, part):
    unit = 0.01 if column == "unemployment" else 1
    assert macro(download((part, 20), (total, 5)))[column].tolist() == [5 * unit]
    with pytest.raises(ml.InputError, match=rf'no total for {column}.*series=\["{part}"\]'):
        macro(download((part, 20)))
    assert macro(download((part, 20)), reading={"series": part})[column].tolist() == [20 * unit]


def test_the_national_accounts_are_chosen_by_country(macro):
    text = keyed("MNA.Q.Y.{}.W2.S1.S1.B.B1GQ._Z._Z._Z.IX.D.N")(("NL", 110), ("DE", 120))
    assert macro(text, reading={"series": "DE"}).cpi.tolist() == [120]


SERIES = [
    (area, name, value, unit, first + shift)
    for area, name, shift in [("NL", "Netherlands", 0), ("NO", "Norway", 50)]
    for value, unit, first in [("R:Real", "628:Index", 110), ("N:Nominal", "628:Index", 130), ("N:Nominal", "771:%", 7)]
]
ABOVE = "Time Series Search Export,Search term,Source\n,,BIS\n\n"
PORTAL = "KEY:Timeseries Key,FREQ:Frequency,REF_AREA:Reference area,VALUE:Value,UNIT_MEASURE:Unit of measure,Unit"


def bis(header, *lines):
    def cells(area, name, value, unit, first):
        key, codes = f"Q.{area}.{value[0]}.{unit[:3]}", f"Q,{area},{value[0]},{unit[:3]}"
        portal = f"{key},Q:Quarterly,{area}:{name},{value},{unit},Index"
        return {"key": key, "codes": codes, "portal": portal, "first": first, "second": first + 1}

    return "\n".join([header, *(line.format(**cells(*series)) for series in SERIES for line in lines)])


BIS = {
    "the portal": bis(
        f"{ABOVE}DATAFLOW_ID:Dataflow ID,{PORTAL},Unit multiplier,TIME_PERIOD:Period,OBS_STATUS:Status,OBS_VALUE:Value",
        '"BIS,WS_SPP,1.0",{portal},Units,2023-03-31,A:Normal,{first}',
        '"BIS,WS_SPP,1.0",{portal},Units,2023-06-30,A:Normal,{second}',
    ),
    "the portal, wide": bis(
        f"{ABOVE}{PORTAL},TIME_PERIOD:Period,31/03/2023,30/06/2023", "{portal},Observation Value,{first},{second}"
    ),
    "keys alone": bis(
        "KEY:Timeseries Key,TIME_PERIOD:Period,OBS_VALUE:Value", "{key},2023-03-31,{first}", "{key},2023-06-30,{second}"
    ),
    "no dataflow": bis(
        "FREQ,REF_AREA,VALUE,UNIT_MEASURE,UNIT_MULT,BREAKS,COVERAGE,TITLE_TS,TIME_PERIOD,OBS_VALUE,OBS_STATUS",
        "{codes},0,,All dwellings,Prices,2023-Q1,{first},A",
        "{codes},0,,All dwellings,Prices,2023-Q2,{second},A",
    ),
    "SDMX 2": bis(
        "STRUCTURE,STRUCTURE_ID,ACTION,FREQ,REF_AREA,VALUE,UNIT_MEASURE,TIME_PERIOD,OBS_VALUE",
        "dataflow,BIS:WS_SPP(1.0),I,{codes},2023-Q1,{first}",
        "dataflow,BIS:WS_SPP(1.0),I,{codes},2023-Q2,{second}",
    ),
}


@pytest.mark.parametrize("export", BIS)
def test_every_export_of_the_bis_gives_its_nominal_index(macro, tmp_path, export):
    table = macro(BIS[export], reading={"series": "NO"})
    assert table.to_dict("list") == {"date": list(pd.to_datetime(["2023-01", "2023-04"])), "house_prices": [180, 181]}
    assert ml.read_regions(tmp_path / "download.csv").region.tolist() == ["NL", "NL", "NO", "NO"]


@pytest.mark.parametrize(
    "periods",
    [
        ["<= 1 year", "1>5 years", "5>10 years", ">10 years"],
        ["Up to 1 year", "1-5 years", "5 to 10 years", "> 10 years"],
    ],
)
def test_mortgage_rates_by_fixed_period(macro, periods):
    text = "period,fixed_period,interest\n" + "".join(f"2024-01,{p},{n}\n" for n, p in enumerate(periods, start=1))
    columns = ["mortgage_rate_1y", "mortgage_rate_5y", "mortgage_rate_10y", "mortgage_rate_long", "mortgage_rate"]
    assert macro(text).loc[0, columns].tolist() == [0.01, 0.02, 0.03, 0.04, 0.03]
    for other in ("> 1 year", "<= 10 years"):
        with pytest.raises(ml.InputError, match=f"row 2, column fixed_period: '{other}' is not a known period"):
            macro(text.replace(periods[0], other))


@pytest.mark.shared
@pytest.mark.parametrize(
    ("pattern", "series", "column", "date", "value"),
    [
        ("macro/nl_mortgage_rates*", [], "mortgage_rate_10y", "2010-06", 0.0483),
        ("downloads/estat*", ["Austria"], "unemployment", "2019-01", 0.049),
        ("downloads/WS_SPP*", ["4T"], "house_prices", "2007-10", 84.9201),
        ("downloads/ECB*", [], "cpi", "1995-01", 67.16),
        ("downloads/hpi*", ["AK"], "house_prices", "1975-01", 61.64),
    ],
)
def test_the_real_downloads(pattern, series, column, date, value):
    table = ml.read_macro(*DATA.glob(pattern), mapping={"reading": {"series": series}})
    assert table.set_index("date")[column][pd.Timestamp(date)] == value


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("whole", "gappy", "column", "expected"),
    [("DFF", "DGS3MO", "short_rate", [0.01, 0.02, 0.03]), ("CSUSHPINSA", "USSTHPI", "house_prices", [1, 2, 3])],
)
def test_of_two_fred_series_the_fuller_is_read(macro, whole, gappy, column, expected, order):
    series = dict([(whole, [1, 2, 3]), (gappy, [5, ".", ""])][::order])
    table = macro(pd.DataFrame({"DATE": ["2024-01", "2024-02", "2024-03"], **series}).to_csv(index=False))
    assert table[column].tolist() == expected and notes(table) == f"download.csv: the column {gappy} is not used."


def test_our_own_columns_beside_freds_are_kept_and_go_first(macro):
    table = macro("date,UNRATE,House Prices,short_rate,TB3MS,GDP\n2024-01,3.5,210,0.04,5,9\n")
    assert table.loc[0, ["unemployment", "house_prices", "short_rate"]].tolist() == [0.035, 210, 0.04]
    assert [name for name in ("UNRATE", "House", "short_rate", "TB3MS", "GDP") if name in notes(table)] == [
        "TB3MS",
        "GDP",
    ]


def test_a_mapped_column_is_not_called_unused(macro):
    rules = {"where": {"area": "US"}, "columns": {"wages": "PAY", "cpi": {"sum": ["A", "B"]}}}
    table = macro("date,UNRATE,PAY,A,B,area\n2024-01,3.5,30,60,40,US\n", macro=rules)
    assert table.loc[0, ["wages", "cpi"]].tolist() == [30, 100] and "not used" not in notes(table)
    wide = pd.DataFrame([{"1Y": 3, "10Y": 4, "ccy": "SEK"}])
    curve = ml.read_curve(wide, mapping={"curve": {"columns": {"currency": "ccy"}}})
    assert curve.currency.tolist() == ["SEK", "SEK"] and "not used" not in notes(curve)
