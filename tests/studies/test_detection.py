"""Detection on lenders' schedules that are not ours, written out here month by month."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st

import books
import mortgagelab as ml
from mortgagelab import curtailment
from mortgagelab.studies.curtailment.settings import CurtailmentSettings

DAY_COUNTS = {
    "30/360": lambda month: 1 / 12,
    "actual/365": lambda month: month.days_in_month / 365,
    "actual/365, a month behind": lambda month: (month - 1).days_in_month / 365,
    "actual/360": lambda month: month.days_in_month / 360,
}


def lender(
    balance, rate, day_count="30/360", extra=None, recast=False, stray=None, start="2020-01", months=48, term=300
):
    def annuity(left):
        return balance * rate / 12 / (1 - (1 + rate / 12) ** -left)

    first, original, payment, balances = pd.Period(start), balance, annuity(term), []
    for i in range(months):
        paid = payment * (1 + (stray[i] if stray is not None else 0)) + (extra or {}).get(i, 0)
        balance += balance * rate * DAY_COUNTS[day_count](first + i) - paid
        payment = annuity(term - i - 1) if recast and i in extra else payment
        balances.append(round(balance, 2))
    dates = {"origination": (first - 1).to_timestamp(), "maturity": (first + term - 1).to_timestamp()}
    history = books.history(
        balances, start=f"{start}-01", type="annuity", rate=rate, original_balance=float(original), **dates
    )
    return history.drop(columns="after_curtailment", errors="ignore")


def found(history):
    amounts = curtailment.detect(history).amount
    return amounts[amounts > 0].to_dict()


@given(
    st.sampled_from(list(DAY_COUNTS)), st.floats(0.01, 0.14), st.sampled_from([3e5, 1.5e6, 1.2e8]), st.integers(1, 12)
)
def test_no_day_count_is_a_curtailment_and_each_is_recognised(day_count, rate, balance, month):
    history = lender(balance, rate, day_count, start=f"2020-{month:02}", term=240)
    assert found(history) == {}
    if rate > 0.03:
        known = curtailment.loan_months(history, None, CurtailmentSettings()).day_count.iloc[-1]
        assert known.replace("360", "365") == day_count.replace("360", "365")  # They differ by too little to tell.


@pytest.mark.parametrize("day_count", DAY_COUNTS)
@pytest.mark.parametrize("recast", [False, True])
@pytest.mark.parametrize("month", [1, 13, 20])
def test_one_extra_payment_is_one_curtailment_under_either_custom(day_count, recast, month):
    history = lender(300_000, 0.04, day_count, {month: 30_000, 30: 400}, recast)
    assert found(history) == pytest.approx({month: 30_000, 30: 400}, abs=80 if month == 1 else 20)
    assert curtailment.loan_months(history, None, CurtailmentSettings()).shorten.iloc[-1] == (not recast)


def test_a_loan_that_was_shortened_before_it_was_first_seen():
    assert found(lender(300_000, 0.04, extra={3: 60_000})[10:].reset_index(drop=True)) == {}


@pytest.mark.parametrize("scale", [0.1, 1, 400])
@pytest.mark.parametrize(
    "stray", [0.01 * (-1) ** np.arange(48), np.full(48, 0.01), np.random.default_rng(1).uniform(-0.01, 0.01, 48)]
)
def test_straying_by_a_hundredth_of_an_instalment_is_none_in_any_currency(scale, stray):
    assert found(lender(1.5e6 * scale, 0.13, stray=stray, term=180)) == {}


def test_the_floor_follows_the_loans_own_noise():
    stray, extra = -0.06 * (-1) ** np.arange(48), {30: 1000}
    noisy, tidy = (lender(1.5e6, 0.13, stray=s, extra=extra | {40: 50_000}, term=180)[3:] for s in (stray, None))
    assert [i for i in found(noisy) if i > 6] == [40] and list(found(tidy)) == [30, 40]


def test_an_extra_payment_that_brings_the_maturity_forward_is_a_curtailment():
    history = lender(300_000, 0.04, extra={12: 30_000})
    earlier = history.maturity.mask(history.index >= 12, history.maturity - pd.DateOffset(months=45))
    assert found(history.assign(maturity=earlier)) == pytest.approx({12: 30_000}, abs=1)
    later = history.maturity.mask(history.index >= 12, history.maturity + pd.DateOffset(months=45))
    assert curtailment.detect(history.assign(maturity=later)).verdict[12] == "modification"


def test_a_steady_extra_is_found_each_month_and_flagged():
    history = lender(300_000, 0.04, "actual/365", dict.fromkeys(range(48), 250)).assign(after_curtailment="shorten")
    assert list(found(history).values()) == pytest.approx([250] * 47, abs=90)
    with pytest.warns(UserWarning, match="1 loan .* in most months by a steady amount"):
        table = curtailment.conventions(curtailment.loan_months(history, None, CurtailmentSettings()))
    assert table.loans.sum() == 1


@given(st.integers(6, 40), st.floats(500, 50_000))
def test_later_balances_change_no_earlier_amount(month, amount):
    before, after = (lender(300_000, 0.05, "actual/365", {4: 5000} | more) for more in ({}, {month: amount}))
    assert {i: x for i, x in found(after).items() if i < month} == found(before)


def test_a_kept_instalment_is_recognised_through_noise():
    for seed in range(30):
        stray = np.random.default_rng(seed).uniform(-0.02, 0.02, 48)
        assert list(found(lender(1.5e6, 0.13, extra={11: 150_000}, stray=stray))) == [11]


def test_a_flag_on_an_earlier_maturity_hides_no_curtailment_unless_the_loan_was_behind():
    history = lender(300_000, 0.04, extra={11: 30_000}).assign(modified=lambda t: t.index >= 11)
    history.loc[11:, "maturity"] -= pd.DateOffset(months=47)
    assert found(history) == {11: pytest.approx(30_000, abs=1)}
    assert found(history.assign(months_delinquent=3 * (history.index == 10))) == {}


def test_later_exits_do_not_move_the_income_that_fills_a_gap():
    loans = [lender(3e5, 0.04).assign(loan_id=str(i), income_y=income) for i, income in enumerate([np.nan, 3e4, 9e4])]
    whole, cut = pd.concat(loans, ignore_index=True), pd.concat([*loans[:2], loans[2][:5]], ignore_index=True)
    for history in (whole, cut):
        panel = curtailment.loan_months(history, None, CurtailmentSettings())
        assert panel.income_to_principal[0] == pytest.approx(0.2)


def test_a_last_month_that_is_not_complete_is_named():
    history = pd.concat([lender(3e5, 0.04), lender(3e5, 0.04, months=47).assign(loan_id="b")], ignore_index=True)
    with pytest.warns(ml.ModelWarning, match="lacks 1 loan with 50% of the balance"):
        curtailment.next_month(history, None, CurtailmentSettings())
