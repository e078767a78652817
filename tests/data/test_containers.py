"""A sample of our own columns and of each recognised format gives one table, whatever it is saved in."""

import io
import re
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pytest

import mortgagelab as ml
from data import test_downloads as downloads, test_european_tapes as european, test_hfcs_and_psid as surveys
from data.test_loans import LAYOUTS
from data.test_surveys import made_up_scf
from mortgagelab.data.formats import FORMATS
from mortgagelab.data.reader import read_table
from mortgagelab.data.tables import TABLES
from support import ROOT

pytestmark = pytest.mark.filterwarnings(
    "ignore::mortgagelab.errors.ModelWarning", "ignore::pandas.errors.InvalidColumnName"
)
MIR, CURVE = downloads.MIR.format("NO", "O"), downloads.CURVE
MAPPING = {"reading": {"series": ["NO"]}, "households": {"columns": {"survey_year": {"value": 2017}}}}


def csv(table):
    return pd.DataFrame(table).to_csv(index=False)


HFCS = [csv(part | {"im0100": 1}) for part in (surveys.H, surveys.P, surveys.D)]
# The table, and the files as their publisher writes them.
SAMPLES = {f"own {kind}": (kind, [(ROOT / f"tests/data/samples/{kind}.csv").read_text("utf-8")]) for kind in TABLES}
SAMPLES |= {name: ("history", files) for name, files in LAYOUTS.items()}
SAMPLES |= {
    "ECB template": ("loans", [european.ECB]),
    "ESMA": ("loans", [european.LOANS, european.COLLATERAL]),
    "SCF": ("households", [csv(made_up_scf())]),
    "SCF members": ("members", [csv(made_up_scf())]),
    "HFCS": ("households", HFCS),
    "HFCS members": ("members", HFCS),
    "PSID": ("households", [csv(surveys.PSID)]),
    "PSID members": ("members", [csv(surveys.PSID)]),
    "Fed": ("macro", [csv(downloads.fed("2016Q1", 13))]),
    "scenario": ("macro", ["Year,Unemployment rate,House price growth\n2025,6.5,-8\n2026,8,-14.5\n"]),
    "FRED": ("macro", ["observation_date,UNRATE,TB3MS\n2020-01-01,3.5,0.05\n2020-02-01,.,0.04\n2020-03-01,4.4,\n"]),
    "zero curves": ("curve", ["rate_dt,tenor,rate\n2024-01-02,3,0.1\n2024-01-02,120,0.15\n"]),
    "fixed periods": ("macro", ["period,fixed_period,interest\n2024-01-01,<= 1 year,4.9\n2024-01-01,5>10 years,3.9\n"]),
    "Eurostat": ("macro", [downloads.EUROSTAT]),
    "BIS": ("regions", [downloads.BIS]),
    "BIS SDMX": ("macro", ["FREQ,REF_AREA,VALUE,UNIT_MEASURE,TIME_PERIOD,OBS_VALUE\nQ,NO,N,628,2020-Q1,131.5\n"]),
    "ECB SDMX": ("macro", [f"KEY,FREQ,TIME_PERIOD,OBS_VALUE\n{MIR},M,2024-01,0.1\n"]),
    "ECB portal": ("macro", [f"DATE,TIME PERIOD,Rate ({MIR})\n2024-01-31,2024Jan,4.125\n"]),
    "ECB warehouse": ("curve", [f",{CURVE}SR_3M,{CURVE}SR_2Y\nCollection:,E,E\n2023-10-05,3.5,3\n"]),
    "FHFA": ("regions", ["NL,1975,1,61.64\nNO,1975,1,70.5\nNO,1975,2,71\n"]),
    "Treasury": ("curve", ["Date,3 Mo,6 Mo,1 Yr,2 Yr\n01/02/2024,1,2,3,5\n"]),
    "tenors": ("curve", ["tenor,zero_rate\n1M,2\n10Y,4\n"]),
}
WITHOUT_HEADER = [*LAYOUTS, "FHFA"]
BEYOND_STATA = ["Fed", "BIS", "ECB portal", "ECB warehouse", "Treasury"]  # Its names cannot hold their headers.


def loaded(text, name, as_text):
    """As pandas reads it. An id with a zero in front stays text, or the file would no longer hold it."""
    options = {"sep": "|" if name in LAYOUTS else ",", "header": None if name in WITHOUT_HEADER else 0}
    texts = pd.read_csv(io.StringIO(text), dtype="str", keep_default_na=False, **options)
    ids = [c for c in texts if texts[c].str.fullmatch(r"00\d+").any() or str(c).endswith("_id")]
    return texts if as_text else pd.read_csv(io.StringIO(text), dtype=dict.fromkeys(ids, "str"), **options)


def stata(table, path, name):
    table = table.rename(columns=lambda c: f"v{c + 1}" if name in WITHOUT_HEADER else re.sub(r"\W", "_", c))
    table.fillna(dict.fromkeys(table.select_dtypes("str"), "")).to_stata(path, version=118, write_index=False)


CONTAINERS = {
    "text": lambda table, path, name: table.to_csv(path, index=False),
    "xlsx": lambda table, path, name: table.to_excel(path, index=False, header=name not in WITHOUT_HEADER),
    "parquet": lambda table, path, name: table.rename(columns=str).to_parquet(path),
    "dta": stata,
    "DataFrame": None,
}


def original(name, folder):
    kind, texts = SAMPLES[name]
    for number, text in enumerate(texts):
        (folder / f"file{number}.txt").write_text(text, encoding="utf-8")
    return read_table(kind, [folder / f"file{number}.txt" for number in range(len(texts))], mapping_for(name))


def mapping_for(name):
    return None if name.startswith("own") else MAPPING


@pytest.mark.parametrize("name", SAMPLES)
def test_a_sample_gives_the_same_table_from_every_container(tmp_path, name):
    kind, texts = SAMPLES[name]
    expected = original(name, tmp_path)
    for container, save in CONTAINERS.items():
        for as_text in [] if container == "dta" and name in BEYOND_STATA else [False, True]:
            given = tables = [loaded(text, name, as_text) for text in texts]
            if save:
                given = [tmp_path / f"saved{number}.{container}" for number in range(len(tables))]
                for table, path in zip(tables, given, strict=True):
                    save(table, path, name)
            found = read_table(kind, given, mapping_for(name))
            assert found.attrs["formats"] == expected.attrs["formats"]
            pair = (table.drop(columns="file_row", errors="ignore") for table in (found, expected))
            pd.testing.assert_frame_equal(*pair, obj=f"{container}, as text: {as_text}")


def test_every_format_has_a_sample(tmp_path):
    met = {name for sample in SAMPLES for name in original(sample, tmp_path).attrs["formats"]}
    assert met >= {module.NAME for module in FORMATS}


def test_a_first_row_that_became_the_header_is_not_lost():
    months, loans = (pd.read_csv(io.StringIO(text), sep="|") for text in LAYOUTS["freddie 32 and 32"])
    with pytest.raises(ml.InputError, match=r"row of data as its columns' names.*header=None"):
        ml.read_history(months, loans)


def test_an_agencys_row_without_an_id_is_named():
    table = loaded(LAYOUTS["fannie 108"][0], "fannie 108", as_text=True)
    table.loc[9, 1] = ""
    with pytest.raises(ml.InputError, match="row 10, column loan_id"):
        ml.read_history(table)


IDS = [123456789012345670 + n for n in range(5)]
TAPE = {"as_of": "2023-12-31", "type": "annuity", "origination": "2020-01", "maturity": "2050-01", "rate": 0.03}
TAPE |= {"loan_id": list("abcdef"), "original_balance": 1000, "balance": 900}


@pytest.mark.parametrize("kind", ["int64", "uint64", "dictionary", "decimal"])
def test_long_ids_with_a_gap_stay_apart_in_parquet(tmp_path, kind):
    ids = pa.array([*IDS, None], "uint64" if kind == "uint64" else "int64")
    ids = pa.array([*map(Decimal, IDS), None]) if kind == "decimal" else ids
    table = pa.Table.from_pandas(pd.DataFrame(TAPE))
    table = table.append_column("borrower_id", ids.dictionary_encode() if kind == "dictionary" else ids)
    pyarrow.parquet.write_table(table, tmp_path / "tape.parquet")
    for given in (table, tmp_path / "tape.parquet"):
        assert ml.read_loans(given).borrower_id.dropna().tolist() == list(map(str, IDS))


@pytest.mark.parametrize("dtype", ["Int64", "category", object])
def test_long_ids_with_a_gap_stay_apart_in_a_dataframe(dtype):
    ids = pd.Series([*IDS, None], dtype="Int64").astype(dtype)
    found = ml.read_loans(pd.DataFrame(TAPE).assign(borrower_id=ids))
    assert found.borrower_id.dropna().tolist() == list(map(str, IDS))


@pytest.mark.parametrize("container", CONTAINERS)
def test_ids_that_floats_have_run_together_are_refused(tmp_path, container):
    given = pd.DataFrame(TAPE).assign(borrower_id=[*map(float, IDS), np.nan])
    if save := CONTAINERS[container]:
        save(given, given := tmp_path / f"tape.{container}", "own loans")
    with pytest.raises(ml.InputError, match=r"column borrower_id: .* is an id .* as text"):
        ml.read_loans(given)


def test_rounded_ids_in_single_precision_and_in_a_template_are_refused():
    with pytest.raises(ml.InputError, match="more digits"):
        ml.read_loans(pd.DataFrame(TAPE).assign(borrower_id=np.arange(10**8, 10**8 + 6).astype("float32")))
    with pytest.raises(ml.InputError, match=r"column RREL4: .* more digits"):
        ml.read_loans(pd.read_csv(io.StringIO(european.LOANS)).assign(RREL4=np.array(IDS[:4], float)))


def labelled(folder, column, labels):
    people = pd.DataFrame({"household_id": range(len(labels)), "age": 40, "status": "employed", "income_y": 9})
    people.assign(**{column: list(labels)}).to_stata(folder / "m.dta", value_labels={column: labels}, write_index=False)
    return folder / "m.dta"


@pytest.mark.parametrize(
    ("column", "labels", "expected"),
    [
        ("male", {0: "Male", 1: "Female"}, [True, False]),
        ("male", {0: "Female", 1: "Male"}, [False, True]),
        ("male", {1: "1. male", 2: "2. female"}, [True, False]),
        ("married", {0: "Married", 1: "Single"}, [True, False]),
        ("married", {0: "Living together", 1: "Not married"}, [True, False]),
        ("married", {0: "Yes, by law", 1: "No", 9: "Don't know"}, [True, False, pd.NA]),
        ("domestic", {0: "Inap.", 1: "Yes", 5: "No"}, [False, True, False]),
    ],
)
def test_a_flag_goes_by_statas_labels(tmp_path, column, labels, expected):
    found = ml.read_members(labelled(tmp_path, column, labels))[column]
    assert found.astype("boolean").equals(pd.Series(expected, dtype="boolean"))


@pytest.mark.parametrize("labels", [{0: "Man", 1: "Vrouw"}, {0: "M", 1: "F"}, {0: "Male", 1: "Female", 2: "Other"}])
def test_labels_that_leave_a_flag_open_are_asked_about(tmp_path, labels):
    path = labelled(tmp_path, "male", labels)
    with pytest.raises(ml.InputError, match=r"column male: the labels do not say yes or no.*codes"):
        ml.read_members(path)
    mapping = {"members": {"columns": {"male": {"codes": {"0": True, "*": False}}}}}
    assert ml.read_members(path, mapping=mapping).male.tolist()[:2] == [True, False]
