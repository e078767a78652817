"""A synthetic macro history with one housing bust, so that the back-test can be shown without data."""

import numpy as np
import pandas as pd
from scipy import special

from mortgagelab.data.draws import Draws
from mortgagelab.data.synthetic.autoregression import autoregression


def synthetic_cycle(seed: int, bust: float = 0.25) -> pd.DataFrame:
    """Delinquency follows a made-up reduced form, not the model under test."""
    dates = pd.date_range("1997-10-01", "2019-10-01", freq="QS")
    year, draws = dates.year + dates.month / 12, Draws(seed, "cycle", len(dates))

    def wobble(purpose: str, size: float) -> np.ndarray:
        return autoregression(draws.normal(purpose), size, 0.8)

    jobless = np.interp(year, [1998, 2001, 2003, 2007, 2010, 2020], [0.05, 0.045, 0.065, 0.045, 0.095, 0.045])
    unemployment = jobless + wobble("jobs", 0.001)
    houses = np.interp(year, [1998, 2006.5, 2011, 2020], [0, 0.45, 0.45 - bust, 0.55]) + wobble("houses", 0.004)
    strain = 15 * (unemployment - 0.05) + 3 * (np.maximum.accumulate(houses) - houses)
    log_odds = special.logit(0.02) + autoregression(strain, 0.3, 0.7) + wobble("arrears", 0.03)
    columns = {
        "date": dates,
        "unemployment": unemployment,
        "short_rate": np.clip(0.07 - 0.7 * unemployment, 0, None),
        "delinquency": special.expit(log_odds),
        "house_prices": 100 * np.exp(houses),
        "wages": 100 * np.exp(0.025 * (year - year[0])),
    }
    return pd.DataFrame(columns)
