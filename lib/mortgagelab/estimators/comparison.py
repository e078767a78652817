"""Several fits side by side."""

from collections.abc import Mapping

import pandas as pd

from mortgagelab.errors import InputError
from mortgagelab.estimators.fit import Fit


def compare_fits(fits: Mapping[str, Fit]) -> pd.DataFrame:
    """A column a fit, and a row a (term, statistic): each term's estimate, se and pvalue, NaN where a fit lacks it.

    The last rows, under "Model", are nobs, llf, aic and bic. Terms are named as in `Fit.wald_test`.

    >>> import mortgagelab as ml
    >>> data = pd.DataFrame({"y": [0, 0, 1, 0, 1, 0, 1, 1], "x": range(1, 9)})
    >>> table = compare_fits({"flat": ml.logit("y ~ 1", data), "sloped": ml.logit("y ~ x", data)})
    >>> table.loc["Model", "aic"].round(2).to_dict()
    {'flat': 13.09, 'sloped': 12.45}
    """
    if not (isinstance(fits, Mapping) and fits and all(isinstance(fit, Fit) for fit in fits.values())):
        raise InputError('compare_fits takes one or more fits by name, as in {"short": fit, "long": other}.')
    rows: dict[tuple[str, str], dict[str, float]] = {}
    for name, fit in fits.items():
        for term, *values in zip(fit._labels, fit.params, fit.bse, fit.pvalues, strict=True):
            for statistic, value in zip(("estimate", "se", "pvalue"), values, strict=True):
                rows.setdefault((term, statistic), {})[name] = value
    for statistic in ("nobs", "llf", "aic", "bic"):
        rows["Model", statistic] = {name: getattr(fit, statistic) for name, fit in fits.items()}
    index = pd.MultiIndex.from_tuples(rows, names=["term", "statistic"])
    return pd.DataFrame(list(rows.values()), index=index, columns=list(fits), dtype=float)
