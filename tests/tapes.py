"""Made-up loans and curves for the cash-flow tests."""

import numpy as np
import pandas as pd
from hypothesis import strategies as st

from mortgagelab.data.tables.common.schema import LOAN_TYPES

NOW, PLAIN = pd.Timestamp("2023-12-31"), {"cpr": 0, "cdr": 0, "curtailment_rate": 0}
CURRENCIES = st.sampled_from(["EUR", "USD", "GBP", "CHF", "SEK", "DKK", "PLN", "CZK", "HUF"])


def loan(months=360, reset=None, **columns):
    dates = {"as_of": NOW, "origination": NOW, "maturity": NOW + pd.DateOffset(months=months)}
    dates["next_reset"] = pd.NaT if reset is None else NOW + pd.DateOffset(months=reset)
    contract = {
        "loan_id": "a",
        "type": "annuity",
        "original_balance": 200_000.0,
        "balance": 200_000.0,
        "rate": 0.04,
        "reset_months": 360,
    }
    return pd.DataFrame([dates | contract | columns]).astype({"next_reset": "datetime64[s]"})


def flat(rate):
    return pd.DataFrame({"tenor_months": [12.0], "zero_rate": [rate]})


@st.composite
def random_books(draw):
    loans = [
        loan(
            draw(st.integers(1, 400)),
            draw(st.none() | st.integers(-5, 130)),
            loan_id=str(i),
            type=draw(st.sampled_from(list(LOAN_TYPES))),
            balance=draw(st.floats(1, 250_000)),
            rate=draw(st.sampled_from([0, 1e-12, -0.005]) | st.floats(0.001, 0.12)),
            reset_months=draw(st.sampled_from([1, 12, 120])),
            after_curtailment=draw(st.sampled_from(["recast", "shorten"])),
            balloon=draw(st.sampled_from([0.0, 0.0, 80_000.0])),
            house_value=draw(st.sampled_from([np.nan, 150_000.0, 600_000.0])),
            penalty_free_share=draw(st.sampled_from([0.0, 0.1, 1.0])),
        )
        for i in range(draw(st.integers(1, 4)))
    ]
    return pd.concat(loans, ignore_index=True)


def sloping(*rates):
    return pd.DataFrame({"tenor_months": np.linspace(1, 120, len(rates)), "zero_rate": rates})


CURVES = st.lists(st.floats(-0.005, 0.08), min_size=1, max_size=3).map(lambda rates: sloping(*rates))
