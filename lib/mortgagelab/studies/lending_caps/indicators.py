"""Flows, stocks and who is shut out, for each policy."""

import numpy as np
import pandas as pd

from mortgagelab.kernels.budgets import Economy
from mortgagelab.studies.lending_caps.buyers import Purchases
from mortgagelab.studies.lending_caps.calibration import Baseline
from mortgagelab.studies.lending_caps.caps import capped
from mortgagelab.studies.lending_caps.owners import Stock
from mortgagelab.studies.lending_caps.policy import Policy
from mortgagelab.studies.statistics import ratio, weighted_quantile

HIGH_LTV, HIGH_DSTI = 0.9, 0.4
CEILINGS = {"ltv": 3.0, "dti": 30.0, "dsti": 3.0, "leverage": 5.0}  # so that one wild answer cannot move a mean
AGE_BANDS = {"under 30": 30, "30 to 39": 40, "40 to 49": 50, "50 and over": np.inf}


def sale_discount(house_growth: np.ndarray) -> np.ndarray:
    """Eq. 29, as its text describes it."""
    return np.asarray(1 + np.clip(-0.25 + 2.5 * house_growth, -0.5, 0))


def stock_ratios(stock: Stock, economy: Economy) -> dict[str, np.ndarray]:
    """By (year, owner), with the `weight` of those who have a mortgage. Income is at least the minimum consumption."""
    p = stock.paths
    income, debt = (
        np.maximum(stock.income, np.outer(economy.cpi, np.maximum(stock.owners.least_consumption, 1))),
        p["mortgage"] + p["consumer"],
    )
    discount = sale_discount(np.r_[0, economy.house_prices[1:] / economy.house_prices[:-1] - 1])[:, None]
    ratios = {
        "ltv": ratio(p["mortgage"], p["house"]),
        "dti": debt / income,
        "dsti": (p["payment"] + p["consumer_payment"]) / income,
        "leverage": ratio(debt, p["house"] * discount + p["liquid"] + stock.other_assets),  # eq. 28
    }
    return {name: np.minimum(values, CEILINGS[name]) for name, values in ratios.items()} | {
        "weight": stock.weight * (p["mortgage"] > 0)
    }


def _stock_sums(stock: Stock, economy: Economy) -> dict[str, np.ndarray]:
    r = stock_ratios(stock, economy)
    high_ltv, high_dsti = r["ltv"] >= HIGH_LTV, r["dsti"] >= HIGH_DSTI
    values = {"stock_ltv": r["ltv"], "stock_dti": r["dti"], "stock_dsti": r["dsti"], "leverage": r["leverage"]}
    values |= {
        "high_ltv": high_ltv,
        "high_risk": high_ltv & high_dsti,
        "low_risk": ~high_ltv & ~high_dsti,
        "mortgagors": np.ones(1),
    }
    return {name: (r["weight"] * x).sum(axis=1) for name, x in values.items()} | {
        "debt": stock.debt,
        "owners": stock.weight.sum(axis=1),
    }


def purchases_under(baseline: Baseline, policy: Policy) -> Purchases:
    return capped(baseline._buyers, policy, baseline.parameters["delta"].to_numpy())


def _one_policy(baseline: Baseline, p: Purchases, surveyed: dict[str, np.ndarray]) -> pd.DataFrame:
    model, buyers = baseline.model, baseline._buyers
    sums = {name: values + surveyed[name] for name, values in _stock_sums(buyers.stock(p), model._economy).items()}
    debt, owners, mortgagors = (sums.pop(name) for name in ("debt", "owners", "mortgagors"))
    new, years, highest = buyers.ratios(p), len(debt), np.full(len(debt), np.nan)
    np.fmax.at(highest, p.year, new["ltv"])

    def total(values: np.ndarray | float) -> np.ndarray:
        return np.bincount(p.year, p.weight * values, years)

    count = np.where(total(1.0) > 0, total(1.0), np.nan)
    columns = {
        "year": model.scenario["year"].iloc[0] - 1 + np.arange(years),
        "debt_growth": np.r_[np.nan, debt[1:] / debt[:-1] - 1],
        "mean_new_loan": total(p.loan) / count,
        "mean_new_ltv": total(new["ltv"]) / count,
        "max_new_ltv": highest,
        **{name: values / mortgagors for name, values in sums.items()},
        **{f"mean_new_{name}": total(new[name]) / count for name in ("dti", "dsti")},
        "debt": debt,
        "new_lending": total(p.loan),
        "exempt_lending": total(p.loan * p.exempt),
        "top_ups": total(p.top_up),
        "buyers": total(1.0),
        "vocational_buyers": total(buyers.homes["vocational"][p.buyer]) / count,
        "owners": owners,
    }
    return pd.DataFrame(columns)[1:]


def indicators(baseline: Baseline, policies: dict[str, Policy]) -> pd.DataFrame:
    """A row a policy and year. Ratios are means over mortgagors (`stock_`) or over that year's buyers (`mean_new_`).

    `high_risk` is the share of mortgagors with both an LTV from 90% and a DSTI from 40%. Policies share the baseline's draws.

    >>> indicators(baseline, {"baseline": Policy(), "ltv80": Policy(ltv=0.8)})  # doctest: +SKIP
    """
    surveyed = _stock_sums(baseline.model._stock, baseline.model._economy)
    tables = {
        name: _one_policy(baseline, purchases_under(baseline, policy), surveyed) for name, policy in policies.items()
    }
    return pd.concat(tables, names=["policy"]).reset_index(level=0).reset_index(drop=True)


def frontier(baseline: Baseline, policies: dict[str, Policy]) -> pd.DataFrame:
    """A row a policy, against no cap: the shares of lending and buyers lost from its start, and the last year's stock.

    `high_ltv_removed` and `high_risk_removed` are the falls in those shares of mortgagors, relative to their level without a cap.

    >>> frontier(baseline, {f"LTV {cap}": Policy(ltv=cap) for cap in (0.8, 0.9)})  # doctest: +SKIP
    """
    table = indicators(baseline, {"": Policy()} | policies).set_index(["policy", "year"])
    base, rows = table.loc[""], []
    for name, policy in policies.items():
        own, since = table.loc[name], slice(policy.start_year, None)
        flows = {
            f"{label}_lost": (own[flow].loc[since].sum(), base[flow].loc[since].sum())
            for label, flow in (("lending", "new_lending"), ("buyers", "buyers"))
        }
        flows |= {
            f"{share}_removed": (own[share].iloc[-1], base[share].iloc[-1]) for share in ("high_ltv", "high_risk")
        }
        last = own.iloc[-1][["stock_ltv", "stock_dti", "stock_dsti", "leverage", "high_ltv", "high_risk"]]
        rows.append(
            {
                "policy": name,
                **{label: float(ratio(without - under, without)) for label, (under, without) in flows.items()},
                **last,
            }
        )
    return pd.DataFrame(rows)


def shut_out(baseline: Baseline, policies: dict[str, Policy]) -> pd.DataFrame:
    """The share of would-be buyers since a policy's start who have not bought by the last year, by age and by income.

    >>> shut_out(baseline, step.policies()).query("by == 'age'")  # doctest: +SKIP
    """
    buyers, planned, rows = baseline._buyers, baseline._buyers.planned, []
    income = buyers.income[planned.year, planned.buyer]
    quartile = np.searchsorted(weighted_quantile(income, planned.weight, [0.25, 0.5, 0.75]), income)
    bands = {
        "age": (list(AGE_BANDS), np.searchsorted(list(AGE_BANDS.values()), buyers.homes["age"], "right")),
        "income": (["lowest quarter", "second quarter", "third quarter", "highest quarter"], quartile),
    }
    for name, policy in policies.items():
        made, affected = (
            purchases_under(baseline, policy),
            baseline.model.scenario["year"].to_numpy()[planned.year - 1] >= (policy.start_year or 0),
        )
        missing = np.maximum(planned.weight - np.bincount(made.buyer, made.weight, len(planned.buyer)), 0)
        for by, (labels, band) in bands.items():
            shares = ratio(*(np.bincount(band, weight * affected, len(labels)) for weight in (missing, planned.weight)))
            rows += [(name, by, label, round(share, 12)) for label, share in zip(labels, shares, strict=True)]
    return pd.DataFrame(rows, columns=["policy", "by", "group", "shut_out"])
