"""Inputs on which relief, capital and the published bridges once gave a wrong figure."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import households
import mortgagelab as ml
from households import PAPER, shock
from mortgagelab import default_risk
from mortgagelab.studies.default_risk import Bridge, Relief


def ten_loans():
    """One is short of cash, and one is rich and goes under water when prices fall."""
    homes = pd.DataFrame(
        {"household_id": list("abcdefghij"), "weight": 1.0, "mortgage_balance": 1e5, "variable_rate": False}
    )
    homes = homes.assign(house_value=[1e6, 1.1e5, *[1e6] * 8], deposits=[0.0, *[1e6] * 9], mortgage_payment_m=500.0)
    people = homes[["household_id"]].assign(member_id="1", age=70, status="retired", income_y=[0.0, *[5e4] * 9])
    return default_risk.Model(ml.Survey.of(homes, people), None, households.rules("US", strategic_default=1), 1, 1)


def test_cash_stops_no_default_by_choice():
    policies = {"none": Relief(), "grant": Relief(grant=1e6)}
    found = default_risk.compare_policies(ten_loans(), shock(house_prices=-0.3), policies).query("year == 1")
    assert found.pd.tolist() == pytest.approx([0.106, 0.1])


def test_a_moratorium_that_raises_pd_says_why():
    homes = households.one_household({"strategic_default": 1}, house_value=182_000.0, deposits=1e5)
    with pytest.warns(ml.ModelWarning, match="'pause' raises PD in year 1.*more debt against the same house"):
        default_risk.compare_policies(homes, shock(), {"pause": Relief(moratorium_months=9)})


def test_capital_is_for_a_constant_exposure():
    paths = pd.DataFrame({"year": [1, 2, 3], "pd": 0.2, "lgd": 0.5})
    change = default_risk.capital_effect(paths, households.rules("US", irb_share=0)).change
    assert change.iloc[-1] == pytest.approx(-0.8 * 3 * (0.1 - 0.006 * 0.1))


def test_under_the_double_trigger_calm_times_cost_no_capital():
    paths = pd.DataFrame({"year": [1, 2], "pd": [0.004, 0.005], "lgd": 0.3}).eval("calm_pd = pd\ncalm_lgd = lgd")
    assert (
        default_risk.capital_effect(paths, replace(households.rules("US"), rule="double_trigger")).change.abs().max()
        < 1e-15
    )


def test_mortgages_cannot_weigh_more_than_the_bank():
    paths = pd.DataFrame({"year": [1], "pd": 0.03, "lgd": 0.22})
    with pytest.raises(ml.InputError, match=r"mortgages_to_rwa = 3 is not possible in LV.*Set it below 1\.\d\d"):
        default_risk.capital_effect(paths, households.rules("LV", mortgages_to_rwa=3))
    with pytest.warns(ml.AssumptionWarning, match="mortgages_to_rwa is lowered"):
        default_risk.capital_effect(paths, households.rules("LV", pd_anchor=0.1, lgd_anchor=0.6))


def published(drivers, country="US", **settings):
    return Bridge.published(PAPER, households.rules(country, **settings)).paths({"s": drivers}).iloc[0]


def test_the_published_lgd_follows_the_cure_rate():
    index = np.log(0.1 / 0.9) - 0.95 * (0.4 - 0.05) - 0.74 * (0.4**2 - 0.05**2)
    assert published(shock(), cure_rate=0.05).lgd == pytest.approx(0.1)
    assert published(shock(), cure_rate=0.4).lgd == pytest.approx(1 / (1 + np.exp(-index)))


def test_the_published_pd_follows_the_chance_of_strategic_default():
    none, few, half = (published(shock(house_prices=-0.3), strategic_default=x).pd for x in (0, 0.01, 0.5))
    assert half == pytest.approx(1 / (1 + 0.994 / 0.006 * np.exp(-9.28 * 0.3)))
    assert few - none == pytest.approx((half - none) / 50)


def test_a_driver_outside_the_grid_is_named_only_where_it_has_a_coefficient():
    crash = shock(stock_prices=-0.7)
    assert "stock prices change by -50.3%" in Bridge.published(PAPER, households.rules("US")).cause(crash)
    assert Bridge.published(PAPER, households.rules("AT")).cause(crash) == ""


@pytest.mark.parametrize("country", ["HU", "IE"])
def test_calm_losses_past_the_limit_give_no_multiple(country):
    with pytest.warns(ml.ModelWarning, match="Losses in calm times already pass the limit"):
        assert np.isnan(
            default_risk.breaking_multiple(households.model(country, draws=1), shock(unemployment=0.1), 0.02)
        )
