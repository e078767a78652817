"""ESMA's units, no-data codes, incomes and other annexes, as its schema has them."""

import pandas as pd
import pytest

import mortgagelab as ml
from data.test_esma_xml import ROW, read
from esma_xml import amount, collateral, document, record

ND4 = "<NoDataOptn><NoData4><Dt>2025-06-30</Dt><NoData>ND4</NoData></NoData4></NoDataOptn>"


def table(*changes, **reading):
    rows = [ROW | {"RREL2": f"L{number}"} | change for number, change in enumerate(changes)]
    return ml.read_loans(pd.DataFrame(rows), mapping={"reading": reading})


def notes(loans):
    return " ".join(loans.attrs["notes"])


def test_the_day_from_which_there_will_be_data_is_no_value(tmp_path):
    added = f"<GracePrdEndDt>{ND4}</GracePrdEndDt><RstrgDt>{ND4}</RstrgDt><PmtDue>{ND4}</PmtDue>"
    text = record(1, added).replace("<Dt>2028-11-15</Dt>", ND4).replace("<Rate>1.2</Rate>", ND4)
    loans = read(document(text.replace(amount(50000), ND4)), tmp_path)
    assert not {"interest_only_until", "modified", "margin", "income_y"} & set(loans)
    assert loans.next_reset[0] == pd.Timestamp("2028-11-01") and "RREL39" not in notes(loans)  # ten years on


def test_small_rates_in_xml_are_percent_whatever_the_setting(tmp_path):
    text = record(1, collateral("H", "RBLD", 9)).replace(">3.5<", ">0.15<").replace(">1.2<", ">0.2<")
    (tmp_path / "tape.xml").write_text(document(text.replace(">88<", ">2<") + record(2).replace(">3.5<", ">-0.04<")))
    for mapping in (None, {"reading": {"rate_unit": "fraction"}}):
        loans = ml.read_loans(tmp_path / "tape.xml", mapping=mapping)
        assert (loans.rate.tolist(), loans.margin[0], loans.original_ltv[0]) == ([0.0015, -0.0004], 0.002, 0.02)


def test_small_rates_in_a_table_are_percent_unless_the_user_says_otherwise():
    changes = [{"RREL42": "FLIF", "RREL43": rate, "RREL46": 0.02, "RREL49": 0.01} for rate in (-0.04, 0.15)]
    with pytest.warns(ml.ModelWarning, match="RREL43 is read as percent.*rate_unit=fraction"):
        loans = table(*changes)
    assert (loans.rate.tolist(), loans.margin[0], loans.coupon_floor[0]) == ([-0.0004, 0.0015], 0.0002, 0.0001)
    loans = table(*changes, rate_unit="fraction")
    assert (loans.rate.tolist(), loans.margin[0]) == ([-0.04, 0.15], 0.02)


@pytest.mark.filterwarnings("error::mortgagelab.errors.ModelWarning")
def test_rates_that_show_their_unit_get_no_caution():
    assert table({"RREL43": 0.05}, {"RREL43": 4.15}).rate.tolist() == [0.0005, 0.0415]
    assert table({"RREL43": "4.15%"}).rate.tolist() == [0.0415]


def test_an_income_that_is_not_gross_is_noted(tmp_path):
    loans = table(*({"RREL16": 40_000, "RREL17": kind} for kind in ("GRAN", "NITS", "DSPL", "EITX", "CORP")))
    assert "3 parts net or disposable" in notes(loans) and "1 part a firm's revenue" in notes(loans)
    assert "RREL17" not in notes(table({"RREL16": 40_000, "RREL17": "GRAN"}))
    loans = read(document(record(1).replace("</IncmVal>", "</IncmVal><Tp><Cd>NITX</Cd></Tp>")), tmp_path)
    assert "1 part net" in notes(loans) and loans.income_y[0] == 50_000 and loans.reset_months[0] == 120


def test_an_amount_in_another_currency_is_refused():
    with pytest.raises(ml.InputError, match=r"column RREL16: .* not in the loan's currency"):
        table({"RREL16": 40_000, "RREL18": "CHF", "RREL28": "EUR"})
    homes = pd.DataFrame([{"RREC2": "L1", "RREC13": 3e6, "RREC22": "SEK"}])
    with pytest.raises(ml.InputError, match="row 1, column RREL28: the collateral's value is in another currency"):
        ml.read_loans(pd.DataFrame([ROW | {"RREL28": "EUR"}]), homes)


@pytest.mark.parametrize("tag", ["AutomblLn", "CsmrLn", "ComrclRealEsttLn", "LeasgLn"])
def test_records_of_the_other_annexes_are_refused(tmp_path, tag):
    def of_kind(number, kind):
        opened = record(number).replace("<UndrlygXpsrData>", f"<UndrlygXpsrData><{kind}>")
        return opened.replace("</UndrlygXpsrData>", f"</{kind}></UndrlygXpsrData>")

    assert len(read(document(of_kind(1, "ResdtlRealEsttLn")), tmp_path)) == 1
    with pytest.raises(ml.InputError, match=rf"tape.xml, row 2: the record is .*\({tag}\).*Annex 2"):
        read(document(of_kind(1, "ResdtlRealEsttLn") + of_kind(2, tag)), tmp_path)


def test_xml_names_the_fields_that_a_table_does(tmp_path):
    added = f"<PrrPrncplBal>{amount(9)}</PrrPrncplBal><PmtDue>{amount(900)}</PmtDue><Dpst>{amount(0)}</Dpst>"
    added += "<IntrstPmtFrqcy><Cd>YEAR</Cd></IntrstPmtFrqcy>" + collateral("H", "RBLD", 250_000)
    loans = read(document(record(1, added)), tmp_path)
    assert "RREL31" in loans.unmodelled[0] and "RREL38" in loans.unmodelled[0]
    assert "not used: RREL39 (payment due), RREL53 (second revision date), RREC12 (current LTV)." in notes(loans)


def test_a_tape_of_ended_loans_alone_says_so(tmp_path):
    with pytest.raises(ml.InputError, match=r"no rows to use.*redeemed or repurchased"):
        read(document(record(1, collateral("H", "RBLD", 9)).replace("PERF", "RDMD")), tmp_path)
