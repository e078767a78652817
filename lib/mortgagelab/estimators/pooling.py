"""One fit from those on the implicates of a survey."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from mortgagelab.errors import InputError, listing
from mortgagelab.estimators.fit import Fit
from mortgagelab.estimators.rubin import Estimates, combined


def _check_alike(first: Fit, other: Fit) -> None:
    alike = all(first.options.get(name) == other.options.get(name) for name in ("link", "method", "threshold"))
    if (first.model, first.response) != (other.model, other.response) or not alike:
        raise InputError("Only fits of one model and response can be pooled.")
    if not first.params.index.equals(other.params.index):
        terms = listing(first.params.index.symmetric_difference(other.params.index)) or "their order"
        raise InputError(f"The fits differ in their terms ({terms}). Use one formula and the same levels in all.")
    for a, b in zip(first._designs.values(), other._designs.values(), strict=True):
        if (a.transforms, a.levels) != (b.transforms, b.levels):
            raise InputError(
                f"The fits scale or code '{a.formula}' differently, so their coefficients mean different things. "
                "Scale the column once, over all implicates, before fitting. Give a spline its knots, lower_bound and "
                "upper_bound, and write powers in place of poly."
            )


def pool(fits: Iterable[Fit]) -> Fit:
    """One Fit from a fit on each implicate: the mean estimate, with variance W + (1 + 1/m)·B.

    P-values and intervals use Rubin's degrees of freedom, `df`. `nobs` and `llf` are means, and so `aic` is.

    >>> import mortgagelab as ml
    >>> y = [0, 0, 1, 0, 1, 0, 1, 1]
    >>> fits = [ml.logit("y ~ x", pd.DataFrame({"y": y, "x": [*range(1, 8), last]})) for last in (7, 8, 9)]
    >>> pool(fits).cov_type
    'observed information, pooled over 3 implicates'
    """
    fits = list(fits)
    if not all(isinstance(fit, Fit) for fit in fits):
        raise InputError("pool takes a list of fits, one for each implicate.")
    if not fits:
        raise InputError("There are no fits to pool.")
    first, m = fits[0], len(fits)
    for other in fits[1:]:
        _check_alike(first, other)
    if m == 1:
        return first
    implicates = Estimates(np.array([fit.params for fit in fits]), np.array([fit._covariance for fit in fits]))
    mean, covariance, df = combined(implicates)
    options = dict(first.options)
    if "sigma" in options:
        options["sigma"] = float(np.sqrt(np.mean([fit.options["sigma"] ** 2 for fit in fits])))
    if "llnull" in options:
        options["llnull"] = float(np.mean([fit.llnull for fit in fits]))
    return replace(
        first,
        options=options,
        params=pd.Series(mean, index=first.params.index),
        _covariance=covariance,
        df=pd.Series(df, index=first.params.index),
        llf=float(np.mean([fit.llf for fit in fits])),
        nobs=round(float(np.mean([fit.nobs for fit in fits]))),
        dropped=sum(fit.dropped for fit in fits),
        converged=all(fit.converged for fit in fits),
        cov_type=f"{first.cov_type}, pooled over {m} implicates",
        notes=list(dict.fromkeys(note for fit in fits for note in fit.notes)),
        _implicates=implicates,
        _data=tuple(rows for fit in fits for rows in fit._data),
    )
