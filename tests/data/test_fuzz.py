"""Any input gives a table or an InputError. FUZZ_EXAMPLES=20000 makes a long, unseeded run."""

import contextlib
import os
import re
import tempfile
import warnings
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings, strategies as st

import mortgagelab as ml
from esma_xml import collateral, document, record
from mortgagelab.data.formats.mapping import Rule
from support import ROOT, write

EXAMPLES = int(os.environ.get("FUZZ_EXAMPLES", "0"))
fuzzed = settings(
    max_examples=EXAMPLES or 15,
    derandomize=not EXAMPLES,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
KEY = "YC.B.U2.EUR.4F.G_N_A.SV_C_YM.IF_"
SEEDS = {
    name: (name, "\n".join((ROOT / "tests/data/samples" / f"{name}.csv").read_text().splitlines()[:4]))
    for name in ("loans", "history", "households", "macro", "curve")
} | {
    "xml": ("loans", document(record(1, collateral("H", "RBLD", 5)))),
    "sdmx": ("macro", "DATAFLOW,unit,geo,TIME_PERIOD,OBS_VALUE\nESTAT:UNE_RT_M,PC_ACT,NL,2024-01,3.5\n"),
    "bis": ("regions", "FREQ,REF_AREA,Series,2020-Q1,2020-Q2\nQ,NL,Q:NL:N:628,100,101\n"),
    "warehouse": ("curve", f"Source,,\n,{KEY}3M,{KEY}1Y\n2023-10-05,3.1,3.2\n"),
    "fhfa": ("macro", "AK,1975,1,61.64\nAK,1975,2,63.79\n"),
    "treasury": ("curve", "Date,1 Mo,1 Yr,10 Yr\n01/02/2024,5.5,4.8,3.9\n"),
    "tenors": ("curve", "tenor,rate\n1M,2\n10Y,3\n"),
}
ODD = [
    "",
    " ",
    '"',
    "1e999",
    "-",
    "nan",
    "inf",
    "٣",
    "²",
    "0",
    "-1",
    "9" * 25,
    "1,5",
    "1.234",
    "5%",
    "$ -",
    "31/02/2020",
    "12/31/9999",
]
ODD += [
    "0000-00-00",
    "99999",
    "2020Q5",
    "Total",
    "\n",
    "\r",
    ",",
    ";",
    "\0",
    "ND5",
    "<",
    "&",
    "True",
    "0M",
    "-200",
    "date",
    "9999999Y",
]
cells = st.sampled_from(ODD) | st.text(max_size=6) | st.text("0123456789.,-/ eE%()", max_size=12)


def attempt(kind, text, mapping=None):
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.suppress(ml.InputError),
        warnings.catch_warnings(action="ignore"),
    ):
        (Path(folder) / "f").write_bytes(text.encode(errors="replace"))
        table = getattr(ml, f"read_{kind}")(Path(folder) / "f", mapping=mapping)
        assert len(table) > 0


@pytest.mark.parametrize("seed", SEEDS)
@fuzzed
@given(st.lists(st.tuples(st.integers(0, 999), cells), min_size=1, max_size=3), st.sampled_from(["stop", "drop"]))
def test_cells_headers_and_tags(seed, changes, bad_rows):
    kind, text = SEEDS[seed]
    parts = re.split(r"([,\n<>])", text)
    for place, cell in changes:
        parts[2 * place % (len(parts) + 1)] = cell
    attempt(kind, "".join(parts), {"reading": {"bad_rows": bad_rows}})


names = st.sampled_from(["loan_id", "as_of", "type", "maturity", "balance", "rate", "guaranteed", "country", "mine"])
keys = st.sampled_from([field.alias or name for name, field in Rule.model_fields.items()])
scalars = (
    names
    | cells
    | st.integers()
    | st.floats()
    | st.booleans()
    | st.sampled_from(["%Y", "%", "%Y%Y", "excel", "percent"])
)
values = scalars | st.lists(names, max_size=2) | st.dictionaries(cells | st.just("*"), scalars, max_size=2)


@fuzzed
@given(names, st.dictionaries(keys, values, max_size=2))
def test_mappings(name, rule):
    attempt(*SEEDS["loans"], {"loans": {"columns": {name: rule}}})


@pytest.mark.parametrize(
    ("kind", "text"), [("macro", "\n,1975,1,61.64\n,1975,2,63.79\n"), ("curve", "tenor_months,zero_rate\n1,٣\n")]
)
def test_what_once_failed(tmp_path, kind, text):
    with pytest.raises(ml.InputError, match=r"no header|not a number"):
        getattr(ml, f"read_{kind}")(write(tmp_path, "f", text))
