"""The lending-caps equations one by one, and owners who borrow."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

import mortgagelab as ml
from households import german_model
from mortgagelab.kernels import labour
from mortgagelab.kernels.budgets import Economy, Owners, Paths, Terms
from mortgagelab.portfolio.scenarios import Drivers
from mortgagelab.portfolio.statistics import weighted_quantile
from mortgagelab.studies.lending_caps import (
    Policy,
    calibrate,
    credit_risk,
    frontier,
    indicators,
    own_scale,
    validate,
    yearly_scenario,
)
from mortgagelab.studies.lending_caps.caps import purchases_under
from mortgagelab.studies.lending_caps.indicators import _stock_sums
from mortgagelab.studies.lending_caps.owners import Stock, paths_of, with_exits
from mortgagelab.studies.lending_caps.scale import first_purchases
from mortgagelab.studies.lending_caps.traits import heads_of, people_of
from support import DATA, published

PAPER, CALM = published("lending_caps"), Economy(*np.ones((4, 2)), *np.zeros((3, 2)))
TERMS = Terms(0.0, 0.0, 0.0, 0.0083, np.ones(1), np.ones(1), np.uint64(1))
pytestmark = pytest.mark.filterwarnings("ignore::mortgagelab.ModelWarning")


@cache
def baseline(owners_borrow=False):
    model = german_model().changed(owners_borrow=owners_borrow)
    return calibrate(replace(model, scenario=model.scenario[:3].assign(debt_growth=0.05 + 0.1 * owners_borrow)))


def owners(n=1, **given):
    made = Owners(**{name: np.full(n, given.get(name, 0.0), float) for name in Owners._fields})
    return made._replace(start=np.zeros(n, np.int64), source=np.arange(n), unit=np.arange(n, dtype=np.uint64))


@pytest.mark.parametrize(
    ("status", "age", "goes_to", "income"),
    [("EMPLOYED", 40, 0, 50_000 * 1.02 * 1.01), ("EMPLOYED", 40, 1, 35_000), ("SHORT_TERM", 40, 2, 50_000 * 1.02 * 0.4),
     ("SHORT_TERM", 40, 1, 30_600), ("LONG_TERM", 40, 0, 51_000), ("EMPLOYED", 64, 0, 28_900), ("RETIRED", 70, 0, 30_600)],
)  # fmt: skip
def test_incomes_follow_table_2(status, age, goes_to, income):
    given = (0, 0, np.uint64(1), 1, True, [0.7, 0.4], age, getattr(labour, status), 50_000.0, 30_000.0, False)
    people, matrices = labour.People(*(np.array([x]) for x in given)), np.tile(np.eye(3)[goes_to], (3, 2, 3, 1))
    year = labour.Year(matrices, np.full((3, 91), 1.01), np.zeros((3, 91)), 0.02, 0.0, 0.578, 65, np.uint64(1), 0, 1)
    labour.advance(people, year, np.empty(1))
    assert people.income[0] == pytest.approx(income)


def test_other_income_follows_prices_pensions_wages_and_capital_income_its_own_index():
    model = german_model()
    homes = model.survey.households.assign(other_income_y=1000.0, capital_income_y=100.0)
    members = model.survey.members.assign(pension_y=10.0 * ~model.survey.members.home.duplicated())
    scenario = model.scenario[:1].assign(inflation=0.01, wage_growth=0.2, capital_income_growth=0.5)
    changed = replace(model, survey=replace(model.survey, households=homes, members=members), scenario=scenario)
    np.testing.assert_allclose(changed._net(np.zeros((2, len(homes))))[1], (1 - model._tax) * (1010 + 12 + 150))


def test_leverage_and_the_risk_shares():
    values = {
        "house": 200.0,
        "mortgage": [190.0, 190, 100, 100],
        "consumer": 10.0,
        "liquid": 30.0,
        "payment": [50.0, 10, 50, 10],
    }
    paths = Paths(*(np.broadcast_to(values.get(name, 0.0), (2, 4)) for name in Paths._fields))
    sums = _stock_sums(
        Stock(owners(4), paths, np.tile([1.0, 2, 4, 8], (2, 1)), np.full((2, 4), 100.0), np.full((2, 4), 20.0)), CALM
    )
    assert [sums[name][1] for name in ("high_risk", "high_ltv", "low_risk")] == [1, 3, 8]
    assert sums["leverage"][1] == pytest.approx((3 * 200 + 12 * 110) / (0.75 * 200 + 30 + 20))


def test_as_many_outright_owners_leave_at_each_age_after_52():
    age, weight = np.array([52, 88, 60, 60, 40]), np.tile([1000.0, 50, 100, 100, 100], (2, 1))
    left = with_exits(weight, age, np.tile([0.0, 0, 0, 1, 0], (2, 1)))[1]
    np.testing.assert_allclose(weight[1] - left, [5, 5, 5, 0, 0])  # (1000 - 50) / 5 / 38


def test_a_refix_takes_the_ltv_premium_and_a_payment_from_normal_income():
    economy, income = (
        CALM._replace(mortgage_rate=np.full(2, 0.03), mean_new_ltv=np.full(2, 0.8)),
        np.array([[100.0], [110_000.0]]),
    )
    one = owners(
        house=2e5, mortgage=199_200, payment=19_200, fixed_years=1, least_consumption=7000, normal_income=100_000
    )
    paths = paths_of(one, income, income, economy, TERMS)
    assert (paths.rate[1, 0], paths.payment[1, 0]) == pytest.approx((0.03 + 0.00083, 19_200 * 1.1))
    buyers = baseline()._buyers
    p = buyers.planned
    np.testing.assert_allclose(
        buyers.rate(replace(p, loan=0.9 * p.price)), PAPER["mortgage_rate"].to_numpy()[p.year - 1] + 0.00083
    )


def test_the_unemployed_have_a_normal_income_at_their_shadow_wage():
    market = german_model()._labour
    jobless = np.bincount(market.people[0].home, market.people[0].surveyed_spell) > 0
    assert np.median((market.normal / market.income[0])[jobless]) > 1.2
    np.testing.assert_array_equal(market.normal[~jobless], market.income[0][~jobless])


def test_consumer_credit_that_revolves_keeps_pace_with_wages():
    one, income = owners(consumer=1000, consumer_payment=400, revolving=1000, fixed_years=9), np.full((2, 1), 5000.0)
    paths = paths_of(one, income, income, CALM._replace(wages=np.array([1, 1.1])), TERMS)
    assert (paths.consumer[1, 0], paths.consumer_payment[1, 0], paths.consumption[1, 0]) == pytest.approx(
        (1100, 440, 5100)
    )


def test_the_education_dummy_gives_the_papers_share():
    assert indicators(baseline(), {"x": Policy()}).vocational_buyers[0] == pytest.approx(0.46, abs=0.03)


def test_a_missing_education_is_the_middle_level_everywhere():
    survey = german_model().survey
    blank = replace(
        survey, members=survey.members.assign(education=survey.members.education.where(survey.members.home > 99))
    )
    with pytest.warns(ml.AssumptionWarning, match="no education"):
        assert (
            people_of(blank).query("home <= 99").vocational.eq(1).all() and heads_of(blank).vocational[:100].eq(1).all()
        )


@pytest.mark.parametrize("owners_borrow", [False, True])
def test_with_cheaper_homes_all_still_buy_and_a_wholly_exempt_rule_is_the_baseline(owners_borrow):
    policies = {
        "cheaper": Policy(ltv=0.7, responses={"cheaper_home": 1}),
        "exempt": Policy(amortisation=0.06, exempt_share=1),
        "half": Policy(amortisation=0.06, exempt_share=0.5),
    }
    assert frontier(baseline(owners_borrow), policies).buyers_lost[0] == pytest.approx(0, abs=1e-12)
    table = indicators(baseline(owners_borrow), policies | {"none": Policy()}).set_index("policy")
    np.testing.assert_array_equal(table.loc["exempt"], table.loc["none"])
    np.testing.assert_allclose(table.loc["half"].eval("exempt_lending / new_lending"), 0.5)
    assert table.loc["cheaper"].max_new_ltv.max() <= 0.7


def test_owners_borrow_what_renters_leave_and_a_refused_one_keeps_the_old_loan():
    base = baseline(True)
    table = indicators(
        base, {"none": Policy(), "all": Policy(ltv=1e-9), "owners": Policy(ltv=1e-9, first_time_buyer={"ltv": 2})}
    ).set_index("policy")
    np.testing.assert_allclose(table.loc["none"].debt_growth, 0.15)
    assert base.parameters.met.all() and (table.loc["none"].owners_borrowing > 0).all()
    np.testing.assert_allclose(table.loc["all"].debt, base.model._stock.debt[1:])
    np.testing.assert_allclose(table.loc["owners"].buyers, table.loc["none"].buyers)
    np.testing.assert_allclose(table.loc["owners"].owners, table.loc["none"].owners, rtol=0.005)
    assert table.loc["owners"].lending_to_owners.sum() == 0


def test_owners_who_save_first_or_borrow_less_comply_and_are_counted_once():
    base = baseline(True)
    made = purchases_under(
        base,
        Policy(ltv=0.6, dsti=0.3, responses=dict.fromkeys(["refused", "cheaper_home", "save_first", "top_up"], 0.25)),
    )
    ratios, owner = base._buyers.ratios(made), ~base._buyers.first_time(made)
    assert owner.any() and (ratios.ltv[owner] <= 0.6).all() and (ratios.dsti[owner] <= 0.3).all()
    assert (
        np.bincount(made.buyer, made.weight, len(base._buyers.planned.weight))
        <= base._buyers.planned.weight * (1 + 1e-12)
    ).all()


def test_first_purchases_are_the_rise_of_ownership_with_age():
    homes = pd.DataFrame(
        {"age": [22, 22, 27, 27, 32, 32], "house_value": [0, 1] * 3, "weight": [450, 50, 250, 250, 300, 200]}
    )
    assert first_purchases(homes) == pytest.approx(100 * 0.5)


def test_stress_raises_the_pd_and_a_cap_lowers_the_loss_in_money():
    stress = replace(Drivers.flat(0.04, 0.02, 8), unemployment=np.r_[0.04, np.full(8, 0.09)])
    risk = credit_risk(
        calibrate(german_model()), {"none": Policy(), "dsti": Policy(dsti=0.2)}, None, stress, draws=2
    ).set_index("policy")
    assert (risk.pd > 1.05 * risk.calm_pd).all()
    assert risk.loss["dsti"] < risk.loss["none"] and risk.new_pd["dsti"] < risk.new_pd["none"]


def test_a_scenario_keeps_its_years_and_debt_its_recent_gain_on_wages():
    history = pd.DataFrame(
        {
            "date": pd.date_range("2021", periods=16, freq="QS"),
            "wages": 100.0,
            "mortgage_debt": np.repeat(1.02 ** np.arange(4), 4),
        }
    )
    scenario = pd.DataFrame({"date": pd.date_range("2025", periods=8, freq="QS"), "wages": 100.0, "unemployment": 0.05})
    table = yearly_scenario(PAPER, german_model().settings, 2019, ("s", scenario), history)
    assert table.year.tolist() == [2025, 2026] and table.debt_growth.tolist() == pytest.approx([0.02] * 2)


@pytest.mark.shared
def test_on_the_scf_targets_are_met_assets_stay_and_the_next_wave_is_nearer_than_with_renters_alone():
    files = [DATA / "scf" / f"scfp{year}s.zip" for year in (2001, 2004)]
    waves = ml.Survey.of(ml.read_households(*files), ml.read_members(*files))
    macro = ml.read_macro(
        *(DATA / "macro" / f"{name}.csv" for name in ("UNRATE", "CPIAUCSL", "USSTHPI", "CES0600000008", "MORTGAGE30US"))
    )
    model = replace(german_model(), survey=waves.select("US"))
    table = validate(model, waves, macro)
    errors = (table[["simulated", "no_change", "paper"]].div(table.actual, axis=0) - 1).abs().mean()
    assert table.targets_met.all() and errors.simulated < errors.no_change < errors.paper
    assert 0.8 < own_scale(model.settings, model.survey).mean_new_ltv < 0.92
    stock = replace(
        model, estimates=ml.lending_caps.estimate(model.estimates["formulas"], model.survey, PAPER, model.settings)
    )._stock
    before, after = (
        weighted_quantile(stock.paths.liquid[t], stock.weight[0] * (stock.paths.mortgage[0] > 0), 0.5) for t in (0, 3)
    )
    assert after == pytest.approx(before, rel=0.25)
