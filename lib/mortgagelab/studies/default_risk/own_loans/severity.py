"""LGD from realised losses, by the forced sale of Gross et al. (2022, eqs. 11 to 14), allowing for open workouts."""

from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import optimize

from mortgagelab.errors import counted
from mortgagelab.evaluation.disclosure import can_show, hidden
from mortgagelab.kernels.credit import forced_sale_losses
from mortgagelab.portfolio.statistics import column, ratio
from mortgagelab.studies.default_risk.own_loans.events import WEIGHT
from mortgagelab.studies.default_risk.settings import Rules

LEAST_SEEN = 0.1  # No resolved workout stands for more than ten.
LONGEST_CURE = 36  # months
MOST_OPEN = 1 / 3  # of the exposure in default, beyond which the range is said
MOST_APART = 0.05  # of the formula's mean LGD from the losses' own
LTV_EDGES = [0.4, 0.6, 0.8, 1.0, 1.2]
# Each parameter's bounds and its prior's standard deviation. The prior's means are the country's settings, or the cures that were seen.
PARAMETERS = {
    "discount": (-1.0, 0.95, 0.2),
    "cure_rate": (0.0, 0.99, 0.15),
    "spread": (0.05, 1.5, 0.2),
    "guarantee_share": (0.0, 1.0, 0.3),
}


@dataclass(frozen=True)
class Severity:
    """What a default loses. Store `vars(severity)`, and restore it with `Severity(**stored)`.

    `mean` is the LGD by exposure, corrected for open workouts, and None if the history has too few losses. `forced_sale` has
    the fitted discount, cure rate and spread, and is empty without house values. `counts` has the workouts by kind, and
    `range` the LGD of the resolved ones alone and at both extremes of the open ones. `cures` is the share that cured of those
    which were still in default after 0, 1, 2 … months.

    >>> loans = ml.Step("18_loss_given_default", "What does a default lose?")
    >>> cases = ml.default_risk.workouts(loans.table("history"), None, loans.settings.default_risk)
    >>> list(Severity(**vars(fit_lgd(cases, rules))).by_ltv(cases))
    ['ltv', 'workouts', 'actual', 'fitted']
    """

    mean: float | None
    forced_sale: dict[str, float]
    counts: dict[str, int]
    range: dict[str, float] = field(default_factory=dict)
    fallbacks: list[str] = field(default_factory=list)
    cures: list[float] = field(default_factory=list)

    def _for_months_in_default(self, months: np.ndarray) -> np.ndarray:
        """A multiple of a new default's LGD. The longer a default has lasted, the less likely it is to cure."""
        cures = np.array(self.cures or [0.0])
        return np.asarray((1 - cures.take(months.astype(np.int64), mode="clip")) / max(1 - cures[0], 1e-9))

    def _guarantee_share(self, assumed: float) -> float:
        """A mean over guaranteed loans is net of their guarantee already."""
        if self.forced_sale:
            return self.forced_sale.get("guarantee_share", assumed)
        return 0.0 if self.mean is not None and self.counts["guaranteed"] else assumed

    def _predict(self, cases: pd.DataFrame) -> np.ndarray:
        if not (own := self.forced_sale):
            return np.full(len(cases), self.mean, float)
        sale = (1 - own["discount"]) / np.maximum(column(cases, "sale_ltv", np.nan), 1e-6)
        lost = forced_sale_losses(sale, column(cases, "rate"), own["spread"], own["cost"], int(own["quarters"]))
        uncovered = 1 - own["guarantee_share"] * column(cases, "guaranteed") if "guarantee_share" in own else 1.0
        return np.where(np.isnan(sale), self.mean or 0.0, (1 - own["cure_rate"]) * lost * uncovered)

    def by_ltv(self, cases: pd.DataFrame) -> pd.DataFrame:
        """The `actual` and `fitted` LGD of the resolved workouts, by band of LTV at default. Small bands are hidden."""
        weight = _weights(cases) * column(cases, "exposure") * cases["ltv"].notna()
        rows = cases.assign(weight=weight, actual=weight * cases["loss"] / cases["exposure"])
        rows = rows.assign(fitted=weight * self._predict(cases))[weight > 0]
        names = [*(f"{low:.0%} to {high:.0%}" for low, high in pairwise([0, *LTV_EDGES])), f"over {LTV_EDGES[-1]:.0%}"]
        bands = rows.groupby(
            pd.cut(rows["ltv"].astype(float), [-np.inf, *LTV_EDGES, np.inf], labels=names), observed=True
        )
        sums = bands[["weight", "actual", "fitted"]].sum()
        table = sums[["actual", "fitted"]].div(sums["weight"], axis=0)
        table.insert(0, "workouts", bands.size())
        return table[~hidden(bands["borrower"].nunique())].reset_index()


def _weights(cases: pd.DataFrame) -> np.ndarray:
    """A resolved workout also stands for those of its length that are still open (Bang and Tsiatis, 2000).

    Its weight is one over the Kaplan–Meier chance of being watched for so long.
    """
    months, is_open, weight = column(cases, "months").astype(np.int64), column(cases, "open") > 0, column(cases, WEIGHT)
    ending, cut_off = (np.bincount(months, weight * rows, minlength=1) for rows in (~is_open, is_open))
    watched = np.cumsum((ending + cut_off)[::-1])[::-1] - ending
    seen = np.r_[1.0, np.cumprod(1 - ratio(cut_off, watched))]
    return np.where(is_open, 0.0, weight / np.maximum(seen[months], LEAST_SEEN))


def _cures(cases: pd.DataFrame, weight: np.ndarray) -> list[float]:
    """For as long as enough workouts lasted."""
    months, cured = column(cases, "months")[weight > 0], column(cases, "cured")[weight > 0]
    lasting = [months > month for month in range(LONGEST_CURE)]
    lasting[0] = months >= 0
    return [float(np.average(cured[own], weights=weight[weight > 0][own])) for own in lasting if can_show(own.sum())]


def _counts(cases: pd.DataFrame) -> dict[str, int]:
    kinds = {
        "defaults": np.ones(len(cases), bool),
        "open": cases["open"],
        "cured": cases["cured"],
        "guaranteed": cases["guaranteed"] & ~cases["open"],
        "gains": cases["loss"] < 0,
        "above_balance": cases["loss"] > cases["exposure"],
    }
    return {name: round(float(column(cases, WEIGHT) @ np.asarray(rows, float))) for name, rows in kinds.items()}


def _forced_sale(plain: Severity, cases: pd.DataFrame, weight: np.ndarray, rules: Rules) -> dict[str, float]:
    """Least squares by exposure. The settings act as a prior, since few losses cannot tell the parameters apart."""
    s, lgd = rules.settings, column(cases, "loss") / column(cases, "exposure")
    prior = {
        "discount": s.forced_sale_discount,
        "cure_rate": float(np.average(cases["cured"], weights=weight)) or rules.cure_rate,
        "spread": float(np.clip(np.hypot(s.house_error, 2 * s.house_drift), 0.1, 1.0)),
    }
    if cases["guaranteed"].any():
        prior["guarantee_share"] = s.shared("guarantee_share", 0.9) * (not cases["guaranteed"].all())
    low, high, spread = np.array([PARAMETERS[name] for name in prior]).T
    start, fixed = np.clip(list(prior.values()), low, high), {"cost": s.sale_cost, "quarters": s.sale_quarters}
    noise = max(np.sqrt(np.cov(lgd, aweights=weight, ddof=0)), 1e-3)
    root = np.sqrt(weight * weight.sum() / (weight @ weight)) / noise  # They count as Kish's effective number.

    def residuals(values: np.ndarray) -> np.ndarray:
        trial = replace(plain, forced_sale=dict(zip(prior, values, strict=True)) | fixed)
        return np.r_[root * (trial._predict(cases) - lgd), (values - start) / spread]

    found = optimize.least_squares(residuals, start, bounds=(low, high), xtol=1e-12, ftol=1e-12).x
    return dict(zip(prior, map(float, found), strict=True)) | fixed


def fit_lgd(cases: pd.DataFrame, rules: Rules) -> Severity:
    """From `workouts`. Gains, and losses above the balance, count as they are.

    >>> loans = ml.Step("18_loss_given_default", "What does a default lose?")
    >>> cases = ml.default_risk.workouts(loans.table("history"), None, loans.settings.default_risk)
    >>> list(fit_lgd(cases, rules).forced_sale)[:3]
    ['discount', 'cure_rate', 'spread']
    """
    counts, sold = _counts(cases), ~cases["open"] & ~cases["cured"]
    if not can_show(cases["borrower"][sold].nunique()):
        shown = f"only {counted(int(sold.sum()), 'resolved workout')} with a loss" if sold.any() else "no resolved loss"
        text = f"The history has {shown}, so LGD is the country's and not this book's. Give loss and resolved for ten defaults or more."
        return Severity(None, {}, counts, fallbacks=[text])
    exposure, loss, sampled = column(cases, "exposure"), column(cases, "loss"), column(cases, WEIGHT)
    weight, is_open = _weights(cases), column(cases, "open")
    lost, whole, still_open = sampled @ loss, sampled @ exposure, sampled @ (exposure * is_open)
    ends = {"resolved": lost / (whole - still_open), "lowest": lost / whole, "highest": (lost + still_open) / whole}
    plain = Severity(
        float(weight @ loss / (weight @ exposure)), {}, counts, {name: float(x) for name, x in ends.items()}
    )
    plain = replace(plain, cures=_cures(cases, weight * exposure) if cases["cured"].any() else [])
    if still_open > MOST_OPEN * whole:
        text = f"Workouts with {still_open / whole:.0%} of the exposure are still open, so the history's LGD could lie from {ends['lowest']:.0%} to {ends['highest']:.0%}."
        plain = replace(plain, fallbacks=[text])
    valued = cases["sale_ltv"].notna().to_numpy() & (weight > 0)
    if not can_show(cases["borrower"][valued & sold].nunique()):
        text = f"The defaults have no house values, so LGD is their mean, {plain.mean:.0%}, and moves as the country's does."
        text += " It is held between 0% and 100%." * (not 0 <= (plain.mean or 0.0) <= 1)
        return replace(plain, fallbacks=[text, *plain.fallbacks])
    found = replace(plain, forced_sale=_forced_sale(plain, cases[valued], (weight * exposure)[valued], rules))
    fitted = np.average(found._predict(cases), weights=weight * exposure)
    text = f"The forced-sale formula gives the history's defaults an LGD of {fitted:.0%}, where they lost {plain.mean:.0%}. To use that, set lgd."
    return replace(found, fallbacks=plain.fallbacks + [text] * bool(abs(fitted - (plain.mean or 0.0)) > MOST_APART))
