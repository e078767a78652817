"""From the groups' hurdles to what the kernel evaluates each year."""

import numpy as np
import pandas as pd

from mortgagelab.estimators.fit import Fit
from mortgagelab.kernels.rate_shock import MOVING, Behaviour
from mortgagelab.kernels.stream import stream_key
from mortgagelab.studies.moving_terms import by_powers

EQUATIONS = ("participation", "amount")


def behaviour_of(fits: list[Fit], still: pd.DataFrame, seed: int) -> Behaviour:
    """`fits` has one for each interest-only group. Without any, no one repays."""
    sums = {
        (e, g): by_powers(fit, equation, still, MOVING)
        for g, fit in enumerate(fits)
        for e, equation in enumerate(EQUATIONS)
    }
    powers = sorted({key for found in sums.values() for key in found})
    coefficient = np.zeros((len(still), 2, len(fits), len(powers)))
    for (e, g), found in sums.items():
        for key, values in found.items():
            coefficient[:, e, g, powers.index(key)] = values
    sigma = np.array([fit.params["error"]["sigma"] for fit in fits], float)
    keys = stream_key(seed, "voluntary repayment"), stream_key(seed, "repayment amount")
    return Behaviour(coefficient, np.array(powers, np.int64).reshape(-1, len(MOVING)), sigma, *keys)
