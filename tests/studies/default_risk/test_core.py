from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st

import households
import mortgagelab as ml
from households import PAPER, one_household, shock
from mortgagelab import default_risk
from mortgagelab.kernels.annuities import annuity_term, whole_periods
from mortgagelab.studies.default_risk.model import expected_return
from mortgagelab.studies.default_risk.paths import anchored
from mortgagelab.studies.default_risk.policy import Case
from support import one_thread


def quarters(start="2025-01-01", n=8, **columns):
    return pd.DataFrame({"date": pd.date_range(start, periods=n, freq="QS"), **columns})


def test_residual_term():
    assert annuity_term(180_000.0, 0.03 / 12, 1000.0) == pytest.approx(239.43, abs=0.005)
    assert whole_periods(annuity_term(180_000.0, 0.03 / 12, 1000.0)) == 240
    assert annuity_term(180_000.0, 0.0, 1000.0) == 180
    assert annuity_term(180_000.0, 0.03 / 12, 450.0) == np.inf


@pytest.mark.parametrize(("debt", "growth", "lgd"), [(180_000.0, -0.30, 0.253554), (100_000.0, 0.0, 0.055257)])
def test_lgd_check_values(debt, growth, lgd):
    assert one_household(mortgage_balance=debt).raw_lgd([Case(shock(house_prices=growth))])[0, 0] == pytest.approx(
        lgd, abs=5e-7
    )


def test_economic_lgd_discounts_at_the_mean_expected_return():
    model = one_household({"lgd_mode": "economic"}, mortgage_balance=100_000.0)
    rate = 0.034 - 0.007 * 0.10 / 0.993 + 0.03
    assert model.raw_lgd([Case(shock(short_rate=0.05))])[0, 0] == pytest.approx(0.95 * (1 - (1 + rate / 12) ** -24))


def test_expected_return_matches_table_4():
    assert expected_return(0.047, 0.033, 0.40) == pytest.approx(0.0333, abs=5e-5)
    ours = expected_return(PAPER["mortgage_rate"], PAPER["pd_anchor"], PAPER["lgd_anchor"])
    np.testing.assert_allclose(ours, PAPER["expected_return"], atol=0.0013)  # The table has one decimal.


def test_a_fitted_cure_rate_brings_the_calm_lgd_nearest_its_anchor():
    uncured = 0.055257 / 0.95
    assert one_household(
        {"cure_rate": "fit", "lgd_anchor": 0.74 * uncured}, mortgage_balance=1e5
    ).cure_rate == pytest.approx(0.25)


def test_a_household_defaults_in_the_quarter_its_savings_run_out():
    # 12,500 a quarter in; 11,000 + 3,000 out. 8,000 of other assets last five quarters.
    model = one_household(living_costs_y=44_000.0, other_financial_assets=8000.0)
    assert model.raw_pd([Case(shock())], period=1)[0].argmax() == 5
    assert model.raw_pd([Case(shock())])[0].tolist() == [0, 1, 0]


@given(st.floats(0, 1), st.floats(0, 1), st.floats(1e-4, 0.5))
def test_anchoring_stays_a_probability_and_keeps_the_order(raw, calm, anchor):
    result = anchored(np.array(raw), np.array(calm), anchor)
    assert 0 <= result <= 1
    assert result >= anchor if raw >= calm else result <= anchor


def test_the_calm_case_stays_at_the_anchors():
    paths = default_risk.simulate(households.model(), {"calm": shock()})
    np.testing.assert_allclose(paths[["pd", "lgd"]], [[0.007, 0.10]] * 3)
    assert (paths.raw_pd > 0).all()


def test_simulated_unemployment_follows_the_scenario():
    path = replace(shock(), unemployment=np.r_[0.06, np.linspace(0.08, 0.2, 6), np.linspace(0.18, 0.03, 6)])
    jobs = households.model("DE").unemployment(path)
    assert ((jobs.simulated - jobs.target).abs() < 4 * jobs.simulated_mc_error).all()
    assert jobs.simulated_mc_error.max() < 0.001


@pytest.mark.parametrize("spell", [2, 4, 8])
def test_spells_have_the_set_mean_length(spell):
    jobs = households.model("DE", spell_quarters=spell).unemployment(shock(quarters=24))
    assert 1 / jobs.exit_rate[8:].mean() == pytest.approx(spell, rel=0.03)


def test_threads_and_row_order_change_no_digit():
    model, scenarios = households.model(), {"adverse": shock(unemployment=0.12, house_prices=-0.2)}
    expected = default_risk.simulate(model, scenarios)
    with one_thread():
        pd.testing.assert_frame_equal(default_risk.simulate(replace(model), scenarios), expected, check_exact=True)
    tables = (table.sample(frac=1, random_state=0) for table in (model.survey.households, model.survey.members))
    shuffled = replace(model, survey=ml.Survey.of(*tables))
    pd.testing.assert_frame_equal(default_risk.simulate(shuffled, scenarios), expected, check_exact=True)


def test_the_monte_carlo_error_is_the_spread_over_seeds():
    scenarios = {"adverse": shock(4, unemployment=0.12)}
    runs = pd.concat(
        default_risk.simulate(replace(households.model(), seed=s), scenarios, uncertainty=False) for s in range(25)
    )
    assert runs.pd_mc_error.mean() == pytest.approx(runs.pd.std(), rel=0.4)


def test_history_gives_the_starting_levels():
    history = quarters("2024-01-01", 4, unemployment=0.04, house_prices=200.0)
    scenario = quarters(unemployment=0.09, house_prices=180.0)
    with pytest.warns(ml.AssumptionWarning, match="has no short_rate, wages, stock_prices: held flat"):
        drivers = default_risk.scenario_drivers({"s": scenario}, history, 0.07)["s"]
    assert drivers.unemployment[:2].tolist() == [0.04, 0.09]
    assert drivers.house_prices[1] == pytest.approx(np.log(0.9))
    with (
        pytest.warns(ml.AssumptionWarning, match=r"starts from 7.00% \(the survey\)"),
        pytest.warns(ml.ModelWarning, match="shock in it is missed"),
    ):
        assert default_risk.scenario_drivers({"s": scenario}, None, 0.07)["s"].house_prices[1] == 0
    with pytest.raises(ml.InputError, match="Put both on one base"):
        default_risk.scenario_drivers({"s": scenario}, history.assign(house_prices=690.0))


def test_a_yearly_scenario_reaches_each_level_at_the_years_end():
    yearly = pd.DataFrame({"date": pd.date_range("2026", periods=3, freq="YS"), "house_prices": [70.0, 60, 60]})
    with pytest.warns(ml.AssumptionWarning, match="ends in 2025Q3. That value stands in for 2025Q4"):
        drivers = default_risk.scenario_drivers({"s": yearly}, quarters(n=3, house_prices=100.0))["s"]
    np.testing.assert_allclose(np.exp(drivers.house_prices[[2, 4, 8]]), [np.sqrt(0.7), 0.7, 0.6])


def test_a_scenario_with_a_gap_is_refused():
    with pytest.raises(ml.InputError, match="column unemployment has no value for 2025Q3"):
        default_risk.scenario_drivers({"s": quarters(unemployment=0.09).drop(index=2)})


@pytest.mark.parametrize("country", PAPER["households"].index)
def test_the_synthetic_survey_is_calibrated_to_table_2(country):
    survey, paper = households.survey(country), PAPER.row(country)
    first = survey.where(survey.households.implicate == 1)
    homes, debt = first.households, first.households.mortgage_balance + first.households.other_debt
    counts = [
        len(homes),
        len(first.members),
        (homes.mortgage_balance > 0).sum(),
        (homes.other_debt > 0).sum(),
        (debt > 0).sum(),
    ]
    assert counts == paper[["households", "members", "mortgagors", "consumer_debtors", "debtors"]].tolist()
    service = 12 * (homes.mortgage_payment_m + homes.other_debt_payment_m)
    medians = [
        (homes.mortgage_balance / homes.house_value)[homes.mortgage_balance > 0],
        *((x / first.income_y)[debt > 0] for x in (service, debt)),
    ]
    np.testing.assert_allclose(
        [m.median() for m in medians], paper[["median_ltv", "median_dsti", "median_dti"]], rtol=1e-3
    )


def test_the_employment_logit_recovers_table_a5():
    fit, paper = households.employment("FR"), PAPER.row("FR")
    planted = [
        -paper.employment_single,
        -paper.employment_no_degree,
        paper.employment_male,
        paper.employment_domestic,
        paper.employment_age,
    ]
    assert (np.abs(fit.params[1:] - planted) < 3 * fit.bse[1:]).all()
