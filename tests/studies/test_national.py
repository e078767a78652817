import pickle
from dataclasses import replace

import pandas as pd
import pytest

import books
import households
import mortgagelab as ml
from mortgagelab.portfolio.national import SHIPPED
from mortgagelab.workbench.settings import Settings, load_settings, parse_assignments
from support import published

LIKE_THE_US = {"ZZ": SHIPPED["US"]}
pytestmark = pytest.mark.filterwarnings("ignore::mortgagelab.errors.ModelWarning")


def default_risk(country, national):
    """With the paper's figures for the US, which are no national rules."""
    us = households.rules("US")
    names = ["pd_anchor", "lgd_anchor", "tax_rate", "replacement_rates", "benefit_ceiling_m", "mortgage_rate"]
    given = {name: getattr(us, name) for name in [*names, "cure_rate"]}
    settings = Settings(national=national, default_risk=given).default_risk
    rules = ml.default_risk.country_rules(country, households.PAPER, settings)
    model = ml.default_risk.Model(households.survey("US"), households.employment("US"), rules, 1, 3)
    bust = households.shock(unemployment=0.12, house_prices=-0.4)
    return ml.default_risk.simulate(model, {"bust": bust})[["pd", "lgd"]]


def prepayment(country, national):
    book, settings = books.book(500), pickle.loads(pickle.dumps(Settings(national=national).prepayment))
    return ml.prepayment.loan_months(book.history.assign(country=country), book.macro, settings)[["incentive"]]


def cash_flows(country, national):
    book = books.cash_flow_book(books.tape(500).assign(country=country), national=national, cdr=0.01, lgd=0.2)
    shocks = ml.cash_flows.supervisory_shocks(published("cash_flows"), book.market.currency)
    return ml.cash_flows.project(book, shocks | {"deep": replace(shocks["parallel_down"], parallel=-0.08)}).summary


@pytest.mark.parametrize("study", [default_risk, prepayment, cash_flows])
def test_a_country_with_the_rules_of_the_us_gets_its_results(study):
    us = study("US", {})
    pd.testing.assert_frame_equal(study("ZZ", LIKE_THE_US), us, check_exact=True)
    assert not study("ZZ", {}).equals(us)


def test_each_loan_follows_its_own_country():
    history = books.book(500).history
    american = history.loan_id.isin(history.loan_id.unique()[::2])
    mixed = prepayment(american.map({True: "US", False: None}), {})
    assert mixed[american].equals(prepayment("US", {})[american])
    assert mixed[~american].equals(prepayment("NL", {})[~american])


def test_a_setting_comes_before_the_country_and_the_country_before_the_default():
    national = {"default": {"tax_relief": 0.1, "relief_years": 5, "spell_quarters": 9}, "be": {"tax_relief": 0.2}}
    settings = Settings(country="BE", national=national)
    assert (settings.rate_shock.tax_relief, settings.rate_shock.relief_years) == (0.2, 5)
    assert settings.rate_shock.changed(horizon_years=3).tax_relief == 0.2
    assert Settings(country="BE", national=national, rate_shock={"tax_relief": 0.3}).rate_shock.tax_relief == 0.3
    assert [settings.default_risk.nations.of(code).spell_quarters for code in ("BE", "US")] == [9, 2]
    assert Settings().rate_shock.tax_relief == 0.42


@pytest.mark.parametrize(("country", "currency", "floored"), [("US", "EUR", True), ("NL", "USD", False)])
def test_the_floor_goes_with_the_currency(country, currency, floored):
    market = books.cash_flow_book(books.tape(500).assign(country=country), currency=currency).market
    assert (market._floor is not None) == floored


def test_rules_can_be_set_on_the_command_line():
    flags = parse_assignments(["country=BE", "national.BE.pension_rate=0.4", "national.BE.replacement_rates=0.6,0.3"])
    settings = load_settings(None, flags)
    assert settings.lending_caps.pension_rate == 0.4
    assert ml.default_risk.country_rules("BE", households.PAPER, settings.default_risk).replacement_rates == (0.6, 0.3)


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ("national.BE.tax_releif=0.3", "national.BE: 'tax_releif' is not a known key. Did you mean 'tax_relief'"),
        ("national.BE.tax_relief=30", "national.BE: tax_relief = 30.*fractions"),
        ("national.Belgium.tax_relief=0.3", "two-letter code"),
    ],
)
def test_a_slip_in_the_rules_is_named(assignment, message):
    with pytest.raises(ml.InputError, match=message):
        load_settings(None, parse_assignments([assignment]))
