"""ESMA's XML and its table form, on synthetic loans."""

import zipfile

import pandas as pd
import pytest

import mortgagelab as ml
from esma_xml import collateral, document, record

ROW = {"RREL2": "L1", "RREL6": "2023-12-31", "RREL23": "2018-11-15", "RREL24": "2048-11-15", "RREL29": 220_000}
ROW |= {"RREL30": 200_000, "RREL35": "FRXX", "RREL43": 3.5}


def read(text, tmp_path):
    (tmp_path / "tape.xml").write_text(text)
    return ml.read_loans(tmp_path / "tape.xml")


def test_a_part_with_a_house_and_a_guarantee(tmp_path):
    items = collateral("H", "RBLD", 250_000) + collateral("G", "GUAR", 180_000)
    text = document(
        record(1, items)
        + record(2, collateral("J", "RBLD", 99_000), original="<NoDataOptn><NoData>ND1</NoData></NoDataOptn>")
    )
    loans = read(text, tmp_path)
    expected = {"loan_id": "L1", "balance": 200_000, "original_balance": 220_000, "rate": 0.035, "margin": 0.012}
    expected |= {
        "house_value": 250_000,
        "guaranteed": True,
        "original_ltv": 0.88,
        "income_y": 50_000,
        "currency": "EUR",
    }
    assert loans.loc[0, list(expected)].to_dict() == expected
    assert (loans.as_of[0], loans.next_reset[0]) == (pd.Timestamp("2023-12-31"), pd.Timestamp("2028-11-15"))
    assert loans.loc[1, ["original_balance", "house_value", "guaranteed"]].tolist() == [200_000, 99_000, False]
    assert "1 part have no RREL29" in " ".join(loans.attrs["notes"])
    with zipfile.ZipFile(tmp_path / "tape.zip", "w") as archive:
        archive.writestr("tape.xml", text.replace('"UTF-8"', '"UTF-16"').encode("utf-16"))
    pd.testing.assert_frame_equal(ml.read_loans(tmp_path / "tape.zip"), loans)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('<?xml version="1.0"?><!DOCTYPE d [<!ENTITY a "b">]><d>&a;</d>', "DOCTYPE"),
        (document("<a>" * 70), "limit of 64"),
        (document(record(1))[:-30], "not well-formed"),
        ('<?xml version="1.0"?><other/>', "auth.099"),
        (document(record(1) + record(2).replace("EUR", "SEK") + record(3)), "row 2.*not in EUR"),
        (document(record(1).replace("200000</Amt>", "200000</Amt><Sgn>false</Sgn>")), "negative"),
        (document(record(1, collateral("H", "RBLD", 9).replace("EUR", "SEK"))), "RREC13.*not in the loan's currency"),
    ],
    ids=range(7),
)
def test_refusals(tmp_path, text, cause):
    with pytest.raises(ml.InputError, match=cause):
        read(text, tmp_path)


def test_a_floating_part_resets_by_its_interval_and_a_full_balloon_is_interest_only():
    changed = {"RREL42": "DISC", "RREL47": 3, "RREL51": "2028-12-31", "RREL35": "OTHR", "RREL41": 200_000}
    loan = ml.read_loans(pd.DataFrame([ROW | changed | {"RREL30": "200000 SEK"}])).iloc[0]
    assert (loan.next_reset, loan.reset_months) == (pd.Timestamp("2024-02-01"), 3)
    assert (loan["type"], loan.balance, loan.currency) == ("interest_only", 200_000, "SEK")
