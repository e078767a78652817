"""Several fits side by side."""

from collections.abc import Mapping

import pandas as pd

from mortgagelab.errors import InputError, suggest
from mortgagelab.estimators.fit import Fit, Summary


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


def format_fits(fits: Mapping[str, Fit], style: str = "text") -> Summary:
    """The fits as a paper prints them, with errors in brackets. `style` is "text", "html" or "latex" (booktabs).

    >>> import mortgagelab as ml
    >>> fit = ml.logit("y ~ x", pd.DataFrame({"y": [0, 0, 1, 0, 1, 0, 1, 1], "x": range(1, 9)}))
    >>> "(0.4322)" in format_fits({"sloped": fit}, "latex")
    True
    """
    if style not in (styles := ("text", "html", "latex")):
        raise InputError(f"'{style}' is not a style. {suggest(style, styles)}")
    forms = {
        "estimate": "{:.4g}",
        "se": "({:.4g})",
        "nobs": "{:,.0f}",
        "llf": "{:,.2f}",
        "aic": "{:,.1f}",
        "bic": "{:,.1f}",
    }
    names = {"se": "", "nobs": "Rows", "llf": "Log-likelihood", "aic": "AIC", "bic": "BIC", "r2": "Pseudo R-squared"}
    numbers = compare_fits(fits).drop(index="pvalue", level="statistic")
    rows = [*numbers.iterrows(), (("Model", "r2"), [fit.prsquared for fit in fits.values()])]
    cells = [["" if pd.isna(x) else forms.get(what, "{:.3f}").format(x) for x in row] for (_, what), row in rows]
    table = pd.DataFrame(cells, [names.get(what, term) for (term, what), _ in rows], [str(name) for name in fits])
    if style == "latex":
        return Summary(table.to_latex(escape=True, column_format="l" + "r" * len(fits)))
    return Summary(table.to_html() if style == "html" else table.to_string())
