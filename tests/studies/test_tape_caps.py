"""Caps on a tape of new loans, against figures worked out by hand."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st

import mortgagelab as ml
from mortgagelab.studies.lending_caps import NewLoans, Policy, cap_overlap, caps_that_bind, tape_caps, who_is_bound
from mortgagelab.studies.lending_caps.settings import LendingCapsSettings
from support import DATA, ROOT, keep_notebooks, refresh
from tapes import loan


def new(*rows, **settings):
    """Each row is (amount, LTV, income), and then other columns."""
    loans = [
        loan(loan_id=str(i), original_balance=float(amount), original_ltv=ltv, income_y=income, **dict(*more))
        for i, (amount, ltv, income, *more) in enumerate(rows)
    ]
    return NewLoans.of(pd.concat(loans, ignore_index=True), LendingCapsSettings(**settings))


def row(loans, **policy):
    return tape_caps(loans, {"x": Policy(**policy)}).iloc[0]


FOUR = [(95_000, 0.95, 50_000), (90_000, 0.9, 15_000), (200_000, 1.0, 25_000), (115_000, 0.5, np.nan)]


def test_a_loan_is_bound_above_a_cap_and_one_that_lacks_the_ratio_is_counted():
    assert row(new(*FOUR), ltv=0.9)[["loans_bound", "volume_bound", "volume_lost", "loans_lacking"]].tolist() == [
        0.5,
        0.59,
        0.59,
        0,
    ]
    assert row(new(*FOUR), dti=6)[["loans_bound", "volume_bound", "loans_lacking"]].tolist() == pytest.approx(
        [1 / 3, 200 / 385, 1]
    )
    assert row(new(*FOUR), ltv=0.9)[["ltv_p90_before", "ltv_p90_after"]].tolist() == pytest.approx([1.0, 0.9])
    overlap = cap_overlap(new(*FOUR), Policy(ltv=0.9, dti=5)).set_index("rules").loans_bound
    assert overlap.to_dict() == pytest.approx({"LTV": 1 / 3, "DTI": 1 / 3, "LTV and DTI": 1 / 3})


def test_ratios_take_a_borrowers_parts_and_other_debts_together():
    parts = [
        (200_000, 0.8, 60_000, {"borrower_id": "a", "other_debt_payment_m": 100.0}),
        (100_000, 0.8, 60_000, {"borrower_id": "a", "type": "interest_only"}),
    ]
    found = new(*parts, income_tax=0.5).borrowers.iloc[0]
    assert [found.dti, found.dsti] == pytest.approx([10, (12 * 954.830591 + 4000 + 1200) / 30_000])
    assert found.redemption == pytest.approx((200_000 - ml.schedule(200_000, 0.04, 360).closing[11]) / 300_000)


def test_codes_for_missing_figures_are_never_values():
    with pytest.warns(ml.AssumptionWarning, match="is a code"):
        loans = new((1e5, 0.8, 12, {"original_dsti": 9.9999}), (1e5, 0.8, 5e4, {"original_dsti": 0.35}))
    assert row(loans, dti=5, dsti=0.3)[["loans_bound", "loans_lacking"]].tolist() == [1, 1]


@pytest.mark.parametrize(
    ("policy", "left"),
    [
        ({"ltv": 0.9, "responses": {"cheaper_home": 1}}, 45_000),  # the same 5,000 down
        ({"dti": 1.5, "responses": {"cheaper_home": 1}}, 75_000),
        ({"dsti": 0.06, "responses": {"cheaper_home": 1}}, 3000 / 12 / 954.830591 * 200_000),
        ({"ltv": 0.9, "responses": {"top_up": 1}}, 90_000),
        ({"ltv": 0.8, "responses": {"top_up": 1}}, 0),
        ({"ltv": 0.8, "responses": {"save_first": 1}}, 80_000),
        ({"ltv": 0.5, "responses": {"save_first": 1}}, 0),
        ({"ltv": 0.9, "responses": {"refused": 0.5, "top_up": 0.5}}, 45_000),
        ({"amortisation": 0.05}, 95_000),
        ({"amortisation": 0.05, "dsti": 0.15}, 0),
        ({"ltv": 0.9, "exempt_share": 1}, 95_000),
    ],
)
def test_responses(policy, left):
    found = row(new(FOUR[0]), **policy)
    assert (found.loans_bound, found.volume_lost) == pytest.approx((1, 1 - left / 95_000))


def test_ragged_tapes():
    no_incomes = new((1e5, 0.95, np.nan), (1e5, 0.7, np.nan))
    assert np.isnan((both := row(no_incomes, ltv=0.9, dti=5)).loans_bound) and both.loans_lacking == 2
    stated = row(new((1e5, 0.8, np.nan, {"original_dsti": 0.5})), dsti=0.3, responses={"cheaper_home": 1})
    assert (stated.volume_lost, stated.dsti_p50_after) == pytest.approx((0.4, 0.3))
    assert row(new((2e5, 1.04, 3e4)), ltv=1.05, dti=4, responses={"cheaper_home": 1}).ltv_p50_after == pytest.approx(
        1.04
    )


def test_exempt_loans_make_up_their_share_of_what_is_lent():
    assert row(new(*FOUR), ltv=0.9, exempt_share=0.2).volume_lost == pytest.approx(1 - 205 / 0.8 / 500)


def test_first_time_buyers_have_their_own_limit():
    loans = new(*[(1e5, 0.95, 1e4 * (1 + i), {"first_time_buyer": i < 10}) for i in range(50)])
    hit = who_is_bound(loans, {"x": Policy(ltv=0.9, first_time_buyer={"ltv": 0.95})}).set_index("group").loans_bound
    assert hit[["first-time", "other", "lowest fifth", "highest fifth"]].tolist() == [0, 1, 0, 1]


@given(st.lists(st.sampled_from([0.5, 0.8, 0.9]) | st.floats(0.1, 1.2), min_size=1, max_size=12), st.floats(0.01, 0.99))
def test_the_cap_for_a_share_binds_no_more_and_any_tighter_one_does(ltvs, share):
    loans = new(*[(1e5, round(ltv, 3), 5e4) for ltv in ltvs])
    cap = caps_that_bind(loans, [share]).cap[0]
    assert row(loans, ltv=cap).loans_bound - 1e-9 <= share < row(loans, ltv=cap - 1e-4).loans_bound + 1e-9


@pytest.mark.shared
def test_the_real_tape(workspace):
    keep_notebooks(workspace, 53, 90)
    tape = DATA / "originations" / "AMA_PUDB_Export_123109.csv.zip"
    outputs = refresh(
        workspace, "lending-caps", "--loans", tape, "--map", ROOT / "params" / "mappings" / "fhlb_originations.toml"
    )
    table = pd.read_csv(outputs / "lending-caps" / "tape_caps.csv").set_index("policy")
    assert table.loans_bound["ltv90_refused"] == pytest.approx(0.113, abs=5e-4)
    assert table.loans_lacking[["dti5", "dsti30"]].tolist() == [567, 562]
