"""Wald's test of linear restrictions, and the results of tests."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import patsy
from numpy.typing import ArrayLike
from scipy import special

from mortgagelab.errors import InputError, listing

Restrictions = str | list[str] | ArrayLike | tuple[ArrayLike, ArrayLike]


class WaldTest(NamedTuple):
    statistic: float  # χ², and so statistic ÷ df is F
    pvalue: float
    df: int  # the number of independent restrictions
    df_denom: float  # infinite, unless the fit is pooled


class RatioTest(NamedTuple):
    statistic: float  # χ²
    pvalue: float
    df: int


def wald(restrictions: Restrictions, params: pd.Series, covariance: np.ndarray, df: np.ndarray) -> WaldTest:
    try:
        parsed = patsy.DesignInfo(list(params.index)).linear_constraint(restrictions)
    except (patsy.PatsyError, ValueError, TypeError, IndexError) as error:
        raise InputError(
            f"The restrictions cannot be read: {error}\nWrite linear ones, as in 'a = 0, b = 2 * c', or give a "
            f"matrix with a column for each term: {listing(params.index, most=25)}."
        ) from None
    matrix, values = parsed.coefs, parsed.constants[:, 0]
    variance = matrix @ covariance @ matrix.T
    if not (np.isfinite(np.c_[matrix, values]).all() and (np.diag(variance) > 0).all()):
        raise InputError("Each restriction must be finite, and name a term that has a standard error.")
    if np.linalg.matrix_rank(np.c_[matrix, values]) > np.linalg.matrix_rank(matrix):
        raise InputError("The restrictions contradict each other.")
    # In units of their errors, so that the rank does not depend on a column's unit.
    se = np.sqrt(np.diag(variance))
    z = (matrix @ params.to_numpy() - values) / se
    solution, _, rank, _ = np.linalg.lstsq(variance / np.outer(se, se), z, rcond=1e-13)
    statistic, df_denom = float(z @ solution), float(df[matrix.any(axis=0)].min())
    pvalue = special.chdtrc(rank, statistic) if np.isinf(df_denom) else special.fdtrc(rank, df_denom, statistic / rank)
    return WaldTest(statistic, float(pvalue), int(rank), df_denom)
