"""A book has its country's currency, or none."""

import pandas as pd
import pytest

import mortgagelab as ml
from mortgagelab.errors import HeadlineWarning
from mortgagelab.portfolio.currency import currency_of, floored
from mortgagelab.workbench.settings import Settings
from tapes import loan

SETTINGS = Settings().cash_flows


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("country", "currency"),
    [
        *[("RU", "RUB"), ("JP", "JPY"), ("NZ", "NZD"), ("TR", "TRY"), ("ME", "EUR"), ("EC", "USD"), ("NL", "EUR")],
        *[("UK", "GBP"), ("EL", "EUR"), ("USA", "USD"), ("Netherlands", "EUR"), ("Australia", "AUD")],
    ],
)
def test_every_country_has_its_own(country, currency):
    assert currency_of(loan(country=country), SETTINGS) == currency


@pytest.mark.parametrize("country", ["ZZ", "Atlantis", "PA"])  # Panama has two.
def test_a_currency_that_is_not_known_is_none(country):
    with pytest.warns(HeadlineWarning, match="is not known, and is shown as XXX. Set currency"):
        assert currency_of(loan(country=country), SETTINGS) == "XXX"


def test_the_tape_and_the_settings_go_before_the_country():
    assert currency_of(loan(country="RU", currency="USD"), SETTINGS) == "USD"
    for given in ({"cash_flows": {"currency": "CHF"}}, {"national": {"RU": {"currency": "CHF"}}}):
        assert currency_of(loan(country="RU"), Settings(**given).cash_flows) == "CHF"


def test_roubles_are_not_added_to_euros_and_lack_the_eus_floor():
    with pytest.raises(ml.InputError, match="EUR, RUB, which cannot be added up"):
        currency_of(pd.concat([loan(country="RU"), loan(country="NL")], ignore_index=True), SETTINGS)
    assert not floored("RUB", "RU", SETTINGS)
