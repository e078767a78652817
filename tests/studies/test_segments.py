"""Segments add up to the whole, each gives what its borrowers give alone, and no small one can be had."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st

import books
import households
import mortgagelab as ml
from mortgagelab import cash_flows, default_risk, lending_caps, rate_shock
from mortgagelab.evaluation.segments import POOLED, by_segment, check_columns
from mortgagelab.studies.lending_caps.settings import LendingCapsSettings
from mortgagelab.studies.rate_shock.settings import RateShockSettings
from support import published

pytestmark = pytest.mark.filterwarnings("ignore::mortgagelab.errors.ModelWarning")


def members(by, owner=None, **columns):
    """Each segment, with the rows that it holds."""
    traits = pd.DataFrame(columns)
    traits["_owner"] = np.arange(len(traits)) if owner is None else owner
    return by_segment(traits, by, lambda among: {"rows": among, "count": among.sum()})


def test_bands_hold_their_lower_edge_and_gaps_are_a_segment():
    table = members(
        ["age", "LTV"], age=np.repeat([34, 35, 65, np.nan], 10), ltv=np.repeat([0.1 * 6, 0.8, 0.7999, 1], 10)
    )
    assert list(zip(table.segment, table["count"], strict=True)) == [
        *[(name, 10) for name in ("under 35", "35 to under 45", "65 and over", "unknown")],
        *[("60% to under 80%", 20), ("80% to under 90%", 10), ("100% and over", 10)],
    ]


def test_numbers_are_cut_by_what_they_are():
    rows = np.arange(1200)
    table = members("other_debt", other_debt=np.maximum(rows - 999, 0) * 10.5)
    assert (table.segment[0], table["count"][0], len(table)) == ("none", 1000, 6)
    assert len(members("rent_per_year", rent_per_year=6000 + 7 * rows)) == 5
    assert members("build_year", build_year=1990 + rows % 20).segment[1] == "1995 to 1999"
    with pytest.raises(ml.InputError, match="by = zip gives 120 segments"):
        members("zip", zip=100 + rows % 120)


def test_a_policy_is_put_in_words_whole():
    policy = lending_caps.Policy(ltv=0.875, exempt_share=0.15, first_time_buyer={"ltv": 0.95})
    assert policy.in_words() == (
        "An LTV cap of 87.5%, with other limits for first-time buyers and 15% of lending exempt and bound borrowers refused,"
    )


def test_a_borrower_counts_once_however_many_rows_they_have():
    table = members("region", np.r_[np.zeros(30), np.arange(1, 61)], region=["a"] * 30 + ["b"] * 20 + ["c"] * 40)
    assert dict(zip(table.segment, table["count"], strict=True)) == {"c": 40, POOLED: 50}


def test_a_region_less_its_large_town_does_not_give_the_small_one():
    sizes = {"Aa": 3, "Ab": 500, "Bc": 20, "Bd": 400, "Be": 300}
    town = np.repeat(list(sizes), list(sizes.values()))
    table = members(["region", "town"], region=[name[0] for name in town], town=town)
    assert table.segment.tolist() == ["A", "B", "Bd", "Be", POOLED]


@given(st.lists(st.lists(st.sampled_from([0, 0, 1, 4, 9, 10, 30]), min_size=4, max_size=4), min_size=3, max_size=3))
def test_no_sum_or_difference_of_segments_holds_under_ten_borrowers(counts):
    cells = np.repeat(np.arange(12), np.ravel(counts))
    table = members(["a", "b"], a=(cells // 4).astype(str), b=(cells % 4).astype(str))
    if len(cells) < 10:
        assert table.empty
        return
    for _, own in table.groupby("by"):
        assert (sum(own.rows) == 1).all()
    signs = np.array(list(itertools.product([0, 1], repeat=len(table)))) * np.where(table.by == "a", 1, -1)
    left = np.count_nonzero(signs @ np.stack(table.rows), axis=1)
    assert not ((left > 0) & (left < 10)).any()


def test_a_column_that_cannot_serve_is_named():
    with pytest.raises(ml.InputError, match=r"by = regoin.*Did you mean 'region'"):
        check_columns(["regoin"], {"region"})
    with pytest.raises(ml.InputError, match="by = street gives 101 segments"):
        members("street", street=np.repeat(np.arange(101), 10).astype(str))
    with pytest.warns(ml.ModelWarning, match="no segments by age"):
        assert members("age", age=[np.nan] * 20).empty


@pytest.mark.parametrize("rule", ["paper", "double_trigger"])
def test_default_risk_adds_up_to_the_books_pd_and_loss(rule):
    model, slump = households.model(draws=4, lgd_anchor=0.6), households.shock(unemployment=0.12, house_prices=-0.3)
    if rule == "double_trigger":
        trouble = default_risk.fit_trouble("in_arrears ~ margin", default_risk.mortgagors(model))
        model = default_risk.DoubleTrigger(model, trouble, draws=2)
    paths = default_risk.simulate(model, {"slump": slump}, uncertainty=False)
    homes = model.survey.households.query("mortgage_balance > 0")
    table = default_risk.segments(model, slump, ["income", "ltv", "age"])
    for _, own in table.groupby("by"):
        assert own.households.sum() == pytest.approx(homes.weight.sum())
        assert np.average(own.pd, weights=own.exposure) == pytest.approx(paths.pd.max())
        assert own.loss_amount.sum() / own.debt.sum() == pytest.approx(default_risk.cumulative_loss(paths))
    assert table.lgd.between(0, 1).all()
    loss = table.query("by == 'ltv'").loss
    assert loss.iloc[-1] > loss.iloc[0]


def with_regions(loans):
    return loans.assign(region=np.array(["east", "west", "north"])[pd.factorize(loans.borrower_id)[0] % 3])


def test_a_segment_of_the_rate_shock_is_its_borrowers_alone():
    loans, shock = with_regions(books.tapes(600).query("as_of == as_of.max()")), rate_shock.Shock(0.07)

    def run(tape):
        book = rate_shock.Book.of(tape, published("rate_shock"), RateShockSettings())
        return book, rate_shock.simulate(book, {"S": shock}, {}, 1).summary.iloc[0]

    book, whole = run(loans)
    table = rate_shock.segments(book, loans.sample(frac=1, random_state=0), shock, ["region", "income", "vintage"])
    for _, own in table.groupby("by"):
        assert own.borrowers.sum() == loans.borrower_id.nunique()
        assert own.added_year_5.sum() / own.base_year_5.sum() == pytest.approx(whole.effect_year_5)
        assert own.critical_borrowers.sum() == round(whole.critical * own.borrowers.sum())
    west = table.set_index("segment").loc["west"]
    assert west.effect_year_5 == pytest.approx(run(loans.query("region == 'west'"))[1].effect_year_5)


def test_a_segment_of_the_cash_flows_is_its_parts_alone():
    loans, shock = with_regions(books.tape(500)), cash_flows.Shock(0.02)

    def run(tape):
        book = books.cash_flow_book(tape, cpr=0.08, cdr=0.01, lgd=0.2, curtailment_rate=0.01, curve=curve)
        return book, cash_flows.project(book, {"up": shock}).summary.set_index("scenario")

    curve = pd.DataFrame({"tenor_months": [12, 360], "zero_rate": [0.02, 0.03]})
    book, whole = run(loans)
    table = cash_flows.segments(book, loans, shock, ["region", "type"])
    for _, own in table.groupby("by"):
        assert own.balance.sum() == pytest.approx(loans.balance.sum())
        assert own.expected_loss.sum() == pytest.approx(whole.expected_loss["base"])
        assert own.economic_value.sum() == pytest.approx(whole.economic_value["base"])
        assert own.value_change.sum() == pytest.approx(whole.value_change["up"])
    west, alone = table.set_index("segment").loc["west"], run(loans.query("region == 'west'"))[1]
    assert [west.average_life, west.value_change] == pytest.approx(
        [alone.average_life["base"], alone.value_change["up"]]
    )


def test_lending_caps_on_a_survey_add_up_to_the_lending_lost():
    baseline = lending_caps.calibrate(households.german_model())
    policy = lending_caps.Policy(
        ltv=0.9, start_year=2020, responses={"refused": 0.4, "cheaper_home": 0.3, "save_first": 0.3}
    )
    whole, table = (
        lending_caps.frontier(baseline, {"cap": policy}),
        lending_caps.segments(baseline, policy, ["ltv", "age"]),
    )
    for _, own in table.groupby("by"):
        assert own.lending_lost_amount.sum() / own.new_lending.sum() == pytest.approx(whole.lending_lost.iloc[0])
    assert table.set_index("segment").lending_lost["60% to under 80%"] == 0


def test_lending_caps_on_a_tape_are_a_count():
    loans = with_regions(books.tape(500).drop_duplicates("borrower_id"))
    new = lending_caps.NewLoans.of(loans, LendingCapsSettings())
    table = lending_caps.segments(new, lending_caps.Policy(ltv=0.9, responses={"refused": 1}), ["region"])
    lost = loans.original_balance.where(loans.original_ltv > 0.9).groupby(loans.region).sum()
    assert lost.min() > 0
    np.testing.assert_allclose(table.lending_lost_amount, lost[table.segment])
