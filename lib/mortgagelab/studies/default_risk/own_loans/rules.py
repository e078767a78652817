"""The country whose figures stand in for what a lender's history cannot show."""

from mortgagelab.data.files.published import Published
from mortgagelab.data.partitions.table import Table, totals
from mortgagelab.portfolio.currency import country_of
from mortgagelab.studies.default_risk.settings import DefaultRiskSettings, Rules, country_rules


def book_rules(
    history: Table, published: Published, settings: DefaultRiskSettings, country: str | None = None
) -> Rules:
    """`country_rules` for the country with most of the history's balance, or else for this one.

    >>> import pandas as pd
    >>> book_rules(pd.DataFrame({"country": ["US"], "balance": 1.0}), published, step.settings.default_risk, "NL").country
    'US'
    """
    if "country" in history:
        country = country_of(totals(history, "country", "balance").reset_index(), settings) or country
    return country_rules(country or "the tape's country", published, settings)
