import numpy as np
import pytest
from hypothesis import given, strategies as st

import mortgagelab as ml
from mortgagelab.data.tables.common.schema import LOAN_TYPES


@pytest.mark.parametrize("rate", [0, 1e-12])
def test_no_interest(rate):
    plan = ml.schedule(120_000, rate, 360)
    np.testing.assert_allclose(plan.payment, 333.33, atol=0.005)
    assert plan.closing.iloc[-1] == 0


def test_an_extra_payment_is_deducted_once_and_shortens_or_recasts():
    shorter, lower = (
        ml.schedule(100_000, 0, 100, extra={1: 5000}, after_curtailment=rule) for rule in ("shorten", "recast")
    )
    assert shorter.closing[0] == lower.closing[0] == 94_000
    assert (len(shorter) - 1, shorter.payment[1]) == (94, 1000)
    assert (len(lower) - 1, round(lower.payment[1], 2)) == (99, 949.49)


def test_a_reset():
    plan = ml.schedule(200_000, 0.04, 360, resets={61: 0.07})
    assert (plan.payment[59], plan.payment[60]) == pytest.approx((954.830591, 1278.5284), abs=5e-5)


def test_a_payment_below_the_interest_is_refused():
    with pytest.raises(ml.InputError, match=r"must cover its interest of 500\.00"):
        ml.schedule(100_000, 0.06, 360, payment=400)


@given(
    st.sampled_from(list(LOAN_TYPES)),
    st.floats(-0.02, 0.2),
    st.integers(1, 400),
    st.floats(0, 2e5),
    st.sampled_from(["recast", "shorten"]),
)
def test_any_schedule_repays_the_loan_and_is_worth_par(kind, rate, months, extra, rule):
    plan = ml.schedule(1e5, rate, months, kind, extra={2: extra}, after_curtailment=rule)
    assert (plan[["scheduled", "curtailed", "closing"]] >= 0).all().all()
    assert (plan.scheduled + plan.curtailed).sum() == pytest.approx(1e5)
    assert ((plan.payment + plan.curtailed) / (1 + rate / 12) ** plan.month).sum() == pytest.approx(1e5)


def test_a_balloon_stays_through_a_reset_and_an_extra_payment():
    plain, reset, extra = (
        ml.schedule(200_000, 0.06, 84, payment=1199.10, **change)
        for change in ({}, {"resets": {61: 0.06}}, {"extra": {12: 5000}})
    )
    np.testing.assert_allclose(reset.payment, plain.payment)
    assert (extra.payment[12:83] < 1199.10).all()
    assert extra.payment[83] - extra.payment[82] == pytest.approx(plain.payment[83] - 1199.10)
    stated = ml.schedule(200_000, 0.06, 84, balloon=plain.payment[83] - 1199.10)
    np.testing.assert_allclose(stated.payment, plain.payment)


def test_a_balloon_loans_penalty_is_its_lost_interest_month_by_month():
    def interest(rate):
        return ml.schedule(200_000, rate, 84, balloon=150_000).interest[:60] @ (1 + 0.04 / 12) ** -np.arange(1.0, 61)

    terms = ml.prepayment.refinancing_terms(
        "annuity", 200_000, 0.06, 0.04, 84, 60, penalty_free_share=0, balloon=150_000
    )
    assert terms.penalty[0] == pytest.approx(interest(0.06) - interest(0.04))
