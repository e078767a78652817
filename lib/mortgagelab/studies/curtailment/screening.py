"""The choice of terms (Driessens, 2021, section 3.3), and the check on "ever curtailed"."""

import warnings

import numpy as np
import pandas as pd

from mortgagelab.data.partitions.table import Table, gather, totals, where
from mortgagelab.errors import EstimationError
from mortgagelab.estimators.beta import beta_regression
from mortgagelab.estimators.binary import logit
from mortgagelab.estimators.fit import Fit
from mortgagelab.portfolio.formulas import MOST_MISSING
from mortgagelab.portfolio.histories import id_columns, picked
from mortgagelab.portfolio.terms import Terms

LEVEL, MOST_CORRELATION, MOST_VIF = 0.05, 0.8, 5.0
MOST_ROWS = 250_000


def _sample(panel: Table, response: str, columns: list[str], rows: int) -> pd.DataFrame:
    """Of the rows that the response's model uses."""
    flag = "at_risk" if response == "curtailed" else "curtailed"
    share = rows / max(totals(panel, flag)["rows"].get(True, 0), 1)
    needs = [flag, *id_columns(panel)]
    return gather(where(panel, lambda piece: piece[flag].to_numpy() & picked(piece, share), needs, columns))


def _alone(response: str, term: str, rows: pd.DataFrame) -> tuple[float, float, str]:
    if term not in rows or rows[term].isna().mean() > MOST_MISSING:
        return np.nan, np.nan, "not in the data"
    try:
        with warnings.catch_warnings(action="ignore"):
            fit = (logit if response == "curtailed" else beta_regression)(f"{response} ~ {term}", rows)
    except EstimationError as error:
        return np.nan, np.nan, "does not vary" if error.cause == "constant" else "cannot be estimated"
    return fit.tvalues.iloc[1], fit.pvalues.iloc[1], "kept" if fit.pvalues.iloc[1] < LEVEL else "not significant"


def screen(terms: list[str], panel: Table, response: str = "curtailed") -> pd.DataFrame:
    """A row a term: its z and p-value alone, its VIF with an intercept, and whether it is "kept".

    `response` is "curtailed" or "curtailment_rate". Of two terms correlated above 0.8 the weaker goes, and then the
    highest VIF above 5, one at a time. A large panel is screened on a random part of its loans.

    >>> screen(["december", "shoe_size"], panel).decision.tolist()
    ['kept', 'not in the data']
    """
    rows = _sample(panel, response, [response, *(term for term in terms if term in panel)], MOST_ROWS).astype(float)
    alone = [_alone(response, term, rows) for term in terms]
    table = pd.DataFrame(alone, pd.Index(terms, name="term"), ["z", "pvalue", "decision"])
    strongest = table[table["decision"] == "kept"]["z"].abs().sort_values(ascending=False).index
    complete = rows[strongest].dropna()
    correlation = pd.DataFrame(np.atleast_2d(np.corrcoef(complete.T)) if len(strongest) else None, strongest, strongest)
    kept: list[str] = []
    for term in strongest:
        if twins := [other for other in kept if abs(correlation.loc[term, other]) > MOST_CORRELATION]:
            table.loc[term, "decision"] = f"correlated with {twins[0]}"
        else:
            kept.append(term)
    table["vif"] = np.nan
    while kept:
        vif = pd.Series(np.diag(np.linalg.inv(correlation.loc[kept, kept] + 1e-10 * np.eye(len(kept)))), kept)
        table.loc[kept, "vif"] = vif
        if vif.max() <= MOST_VIF:
            break
        table.loc[vif.idxmax(), "decision"] = "VIF above 5"
        kept.remove(vif.idxmax())
    return table.reset_index()


def standardised(fit: Fit, panel: Table) -> pd.DataFrame:
    """The first equation's coefficients and intervals per standard deviation of each term, in the rows that the fit uses.

    >>> standardised(model.event, panel).term.tolist()
    ['december']
    """
    design, terms = next(iter(fit._designs.values())), Terms.of(fit)
    sources = [name for name in terms.sources(design.variables) if name in panel]
    rows = terms.added_to(_sample(panel, fit.response, sources, MOST_ROWS))[design.variables].dropna()
    spread = np.array([np.std(values) for values in design.columns(rows).values()])
    table = fit.table().iloc[: len(spread)].drop(columns="equation", errors="ignore")
    table[["estimate", "se", "lower", "upper"]] *= spread[:, None]
    return table[spread > 0].rename(columns={"lower": "estimate_lower", "upper": "estimate_upper"})


def habit_check(panel: Table) -> pd.DataFrame:
    """The effect of `ever_curtailed` on the monthly chance, in a linear model without and with loan fixed effects.

    >>> habit_check(panel).model.tolist()
    ['pooled', 'loan fixed effects']
    """
    from linearmodels.panel import PanelOLS

    terms = ["ever_curtailed", "december", "january"]
    rows = _sample(panel, "curtailed", ["loan_id", "month", "curtailed", *terms], MOST_ROWS // 2)
    rows = rows.set_index(["loan_id", "month"]).astype(float).assign(constant=1.0)
    terms = ["constant", *(name for name in terms if rows[name].nunique() > 1)]
    results = []
    for name, effects in {"pooled": False, "loan fixed effects": True}.items() if "ever_curtailed" in terms else ():
        model = PanelOLS(rows["curtailed"], rows[terms], entity_effects=effects)
        fit = model.fit(cov_type="clustered", cluster_entity=True)
        results.append((name, fit.params["ever_curtailed"], fit.std_errors["ever_curtailed"], int(fit.nobs)))
    return pd.DataFrame(results, columns=["model", "effect", "se", "loan_months"])
