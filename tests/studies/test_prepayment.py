import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st

import books
import mortgagelab as ml
from mortgagelab import prepayment
from mortgagelab.studies.prepayment.settings import PrepaymentSettings
from support import published

SETTINGS = PrepaymentSettings()
FORMULA = (
    "prepaid ~ incentive + january + february + december + flat + other_parts + subsidy + borrower_age + borrower_age_2"
)


@pytest.mark.parametrize(
    ("kind", "balance", "saved", "penalty_rate", "expected"),
    [
        ("annuity", 180_000, 0, 0.05, (13_976.39, 982.17)),
        ("annuity", 180_000, 0, 0.055, (10_506.63, 2962.89)),
        ("savings", 200_000, 20_000, 0.05, (15_897.21, 0)),
        ("savings", 200_000, 20_000, 0.055, (11_922.91, 1452.82)),
        ("interest_only", 200_000, 0, 0.05, (15_897.21, 1638.11)),
        ("interest_only", 200_000, 0, 0.055, (11_922.91, 3895.44)),
    ],
)
def test_check_values(kind, balance, saved, penalty_rate, expected):
    terms = {
        "original_balance": 200_000,
        "penalty_rate": penalty_rate,
        "tax_rate": 0.38,
        "fixed_cost": 500,
        "savings_balance": saved,
    }
    assert tuple(prepayment.refinancing_terms(kind, balance, 0.07, 0.05, 288, 60, **terms).iloc[0]) == pytest.approx(
        expected, abs=0.005
    )


def month_by_month(kind, balance, saved, rate, market, left, fixed):
    """The present values of the interest, and of all other payments with the closing debt."""
    c, v = rate / 12, 1 / (1 + market / 12)
    payment = balance / sum((1 + c) ** -j for j in range(1, left + 1))
    deposit = (balance - saved * (1 + c) ** left) / sum((1 + c) ** j for j in range(left)) if kind == "savings" else 0
    interest, others, original = 0.0, 0.0, balance
    for i in range(1, fixed + 1):
        principal = {"annuity": payment - c * balance, "linear": original / left}.get(kind, 0)
        interest += c * balance * v**i
        others += (principal + deposit) * v**i
        balance, saved = balance - principal, saved * (1 + c) + deposit
    return interest, others + (balance - saved) * v**fixed


RATES = st.one_of(st.sampled_from([0.0, 1e-12, 1e-8, 1e-6, 0.04, 0.04 + 1e-11]), st.floats(-0.01, 0.12))


@given(
    st.sampled_from(["annuity", "linear", "savings", "life"]),
    RATES,
    RATES,
    RATES,
    st.integers(1, 360),
    st.floats(0.01, 1),
    st.floats(0, 1),
)
@pytest.mark.parametrize("tax", [0, 0.38, 0.6])
def test_the_closed_forms_equal_a_month_by_month_version(tax, kind, rate, market, compared, left, part, free):
    fixed, saved = int(np.ceil(part * left)), 30_000 * (kind == "savings")
    above = max(0, 180_000 - free * 200_000)
    at_coupon, at_compared = (month_by_month(kind, above, 0, r, market, left, fixed)[0] for r in (rate, compared))
    penalty = max(0, at_coupon - at_compared)
    stay = month_by_month(kind, 180_000, saved, rate, market, left, fixed)
    switch = month_by_month(kind, 180_000 + (1 - tax) * (penalty + 300), saved, market, market, left, fixed)
    incentive = max(0, (1 - tax) * (stay[0] - switch[0]) + stay[1] - switch[1])
    terms = {
        "original_balance": 2e5,
        "penalty_free_share": free,
        "penalty_rate": compared,
        "tax_rate": tax,
        "fixed_cost": 300,
        "savings_balance": saved,
    }
    assert tuple(
        prepayment.refinancing_terms(kind, 180_000, rate, market, left, fixed, **terms).iloc[0]
    ) == pytest.approx((penalty, incentive), abs=0.01)


@given(st.lists(st.floats(0, 10), min_size=1, max_size=20))
def test_burnout(values):
    expected = [0, *(values[i] - max(values[:i]) for i in range(1, len(values)))]
    assert prepayment.burnout(values * 2, ["a"] * len(values) + ["b"] * len(values)).tolist() == expected * 2


def test_a_loan_first_seen_at_24_is_not_at_risk_before_and_covariates_are_from_the_months_start():
    history = books.history(
        [88_000, 87_500, 0], start="2021-12-01", exit=[None, None, "prepaid"], rate=[0.05, 0.06, 0.01]
    )
    macro = pd.DataFrame(
        {"date": pd.date_range("2021-11-01", periods=4, freq="MS"), "mortgage_rate": [0.01, 0.02, 0.03, 0.04]}
    )
    panel = prepayment.loan_months(history, macro, SETTINGS)
    assert panel.age.tolist() == [24, 25, 26]
    assert panel.iloc[-1][["prepaid", "balance", "rate", "market_rate"]].tolist() == [True, 87_500, 0.06, 0.03]


@pytest.mark.parametrize(("column", "theta_1"), [("savings", -2.401), ("interest_only", -0.405)])
def test_the_published_seasoning_constant(column, theta_1):
    assert prepayment.published_hazard(published("prepayment"), column).params["seasoning"][
        "Intercept"
    ] == pytest.approx(theta_1, abs=5e-4)


@pytest.fixture(scope="module")
def fitted():
    panel = prepayment.loan_months(books.book().history, books.book().macro, SETTINGS)
    return panel, prepayment.fit_hazards(FORMULA, panel)


@pytest.mark.parametrize(("kind", "column"), [("annuity", "savings"), ("interest_only", "interest_only")])
def test_the_study_recovers_what_the_book_planted(fitted, kind, column):
    fit, planted = fitted[1][kind], prepayment.published_hazard(published("prepayment"), column).params
    assert ((fit.params - planted) / fit.bse).abs().max() < 3.3
    assert fit.tvalues["factor"]["incentive"] > 3


def test_falling_rates_speed_up_the_forecast(fitted):
    paths = {"down": np.full(12, -0.03), "flat": np.zeros(12), "up": np.full(12, 0.02)}
    ahead = prepayment.forecast(fitted[1], books.book().history, books.book().macro, paths, SETTINGS, 1)
    down, flat, up = ahead.groupby("path").year_cpr.first()
    assert down > flat > up
    assert flat == pytest.approx(1 - (1 - fitted[0].query("year == 2023").prepaid.mean()) ** 12, rel=0.1)
    assert ((ahead.cpr_lower < ahead.cpr) & (ahead.cpr < ahead.cpr_upper)).all()


def test_out_of_time_the_hazard_beats_its_rivals(fitted):
    monthly, scores = prepayment.out_of_time(FORMULA + " + C(year)", fitted[0])
    assert len(monthly) == 12
    assert scores.set_index("model").log_loss.idxmin() == "hazard"


def test_a_thin_history_gets_a_plain_message():
    with pytest.raises(ml.EstimationError, match="too few events to estimate prepayment: 1 prepayment among 1 loan"):
        prepayment.fit_hazards(
            FORMULA, prepayment.loan_months(books.history([99_500, 0], exit=[None, "prepaid"]), None, SETTINGS)
        )
