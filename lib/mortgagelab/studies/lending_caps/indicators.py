"""Each policy's flows and stocks, its effects with their errors, and whom it shuts out."""

import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from mortgagelab.estimators.uncertainty import drawn_fits
from mortgagelab.kernels.budgets import Economy
from mortgagelab.portfolio.statistics import ratio, weighted_quantile
from mortgagelab.studies.lending_caps.calibration import Baseline, calibrate
from mortgagelab.studies.lending_caps.caps import purchases_under
from mortgagelab.studies.lending_caps.owners import Stock
from mortgagelab.studies.lending_caps.policy import Policy

HIGH_LTV, HIGH_DSTI = 0.9, 0.4
CEILINGS = (3.0, 30.0, 3.0, 5.0)  # of StockRatios, so that one wild answer cannot move a mean
AGE_BANDS = {"under 30": 30, "30 to 39": 40, "40 to 49": 50, "50 and over": np.inf}


class StockRatios(NamedTuple):
    """By (year, owner). Income is at least the minimum consumption."""

    ltv: np.ndarray
    dti: np.ndarray
    dsti: np.ndarray
    leverage: np.ndarray
    weight: np.ndarray  # of those who have a mortgage


def sale_discount(house_growth: np.ndarray) -> np.ndarray:
    """Eq. 29, as its text describes it."""
    return np.asarray(1 + np.clip(-0.25 + 2.5 * house_growth, -0.5, 0))


def stock_ratios(stock: Stock, economy: Economy) -> StockRatios:
    p = stock.paths
    income = np.maximum(stock.income, np.outer(economy.cpi, np.maximum(stock.owners.least_consumption, 1)))
    debt, service = p.mortgage + p.consumer, p.payment + p.consumer_payment
    discount = sale_discount(np.r_[0, economy.house_prices[1:] / economy.house_prices[:-1] - 1])[:, None]
    leverage = ratio(debt, p.house * discount + p.liquid + stock.other_assets)  # eq. 28
    ratios = map(
        np.minimum, (ratio(p.mortgage, p.house), debt / income, service / income, leverage), CEILINGS, strict=True
    )
    return StockRatios._make([*ratios, stock.weight * (p.mortgage > 0)])


def _stock_sums(stock: Stock, economy: Economy) -> dict[str, np.ndarray]:
    r = stock_ratios(stock, economy)
    high_ltv, high_dsti = r.ltv >= HIGH_LTV, r.dsti >= HIGH_DSTI
    values = {"stock_ltv": r.ltv, "stock_dti": r.dti, "stock_dsti": r.dsti, "leverage": r.leverage}
    values |= {"high_ltv": high_ltv, "high_risk": high_ltv & high_dsti, "low_risk": ~high_ltv & ~high_dsti}
    sums = {name: (r.weight * x).sum(axis=1) for name, x in values.items()}
    return sums | {"mortgagors": r.weight.sum(axis=1), "debt": stock.debt, "owners": stock.weight.sum(axis=1)}


def _one_policy(baseline: Baseline, policy: Policy, surveyed: dict[str, np.ndarray]) -> pd.DataFrame:
    model, buyers, p = baseline.model, baseline._buyers, purchases_under(baseline, policy)
    parts = [surveyed, *(_stock_sums(stock, model._economy) for stock in (buyers.stock(p), buyers.turned_away(p)[1]))]
    sums = {name: np.sum([part[name] for part in parts], axis=0) for name in surveyed}
    debt, owners, mortgagors = (sums.pop(name) for name in ("debt", "owners", "mortgagors"))
    new, years, highest, first_time = buyers.ratios(p), len(debt), np.full(len(debt), np.nan), buyers.first_time(p)
    np.fmax.at(highest, p.year, new.ltv)

    def total(values: np.ndarray | float, among: np.ndarray | bool = first_time) -> np.ndarray:
        return np.bincount(p.year, p.weight * values * among, years)

    count = np.where(total(1.0) > 0, total(1.0), np.nan)
    columns = {
        "year": model.scenario["year"].iloc[0] - 1 + np.arange(years),
        "debt_growth": np.r_[np.nan, debt[1:] / debt[:-1] - 1],
        "mean_new_loan": total(p.loan) / count,
        "mean_new_ltv": total(new.ltv) / count,
        "max_new_ltv": highest,
        **{name: values / mortgagors for name, values in sums.items()},
        "mean_new_dti": total(new.dti) / count,
        "mean_new_dsti": total(new.dsti) / count,
        "debt": debt,
        "new_lending": total(p.loan, True),
        "exempt_lending": total(p.loan * p.exempt, True),
        "top_ups": total(p.top_up, True),
        "buyers": total(1.0),
        "vocational_buyers": total(buyers.homes["vocational"][p.buyer]) / count,
        "owners": owners,
        "owners_borrowing": total(1.0, ~first_time),
        "lending_to_owners": total(p.loan, ~first_time),
    }
    return pd.DataFrame(columns)[1:]


def indicators(baseline: Baseline, policies: dict[str, Policy]) -> pd.DataFrame:
    """A row a policy and year. Ratios are means over mortgagors (`stock_`) or over that year's first-time buyers (`mean_new_`).

    `high_risk` is the share of mortgagors with both an LTV from 90% and a DSTI from 40%. Policies share the baseline's draws.

    >>> indicators(baseline, policies).max_new_ltv.round(1).tolist()
    [0.8, 0.8]
    """
    surveyed = _stock_sums(baseline._buyers.standing(), baseline.model._economy)
    tables = {name: _one_policy(baseline, policy, surveyed) for name, policy in policies.items()}
    return pd.concat(tables, names=["policy"]).reset_index(level=0).reset_index(drop=True)


def _fall(without: float, under: float) -> float:
    return float(ratio(without - under, without))


def frontier(baseline: Baseline, policies: dict[str, Policy]) -> pd.DataFrame:
    """A row a policy, against no cap: the shares of lending and buyers lost from its start, and the last year's stock.

    `high_ltv_removed` and `high_risk_removed` are the falls in those shares of mortgagors, relative to their level without a cap.

    >>> frontier(baseline, {"loose": Policy(ltv=1.1)}).lending_lost.tolist()
    [0.0]
    """
    table = indicators(baseline, {"": Policy()} | policies).set_index(["policy", "year"])
    rows = []
    for name, policy in policies.items():
        own, base = table.loc[name], table.loc[""]
        row: dict[str, str | float] = {"policy": name}
        for label, flow in (("lending_lost", "new_lending"), ("buyers_lost", "buyers")):
            row[label] = _fall(base[flow].loc[policy.start_year :].sum(), own[flow].loc[policy.start_year :].sum())
        for share in ("high_ltv", "high_risk"):
            row[f"{share}_removed"] = _fall(base[share].iloc[-1], own[share].iloc[-1])
        last = own.iloc[-1][["stock_ltv", "stock_dti", "stock_dsti", "leverage", "high_ltv", "high_risk"]]
        rows.append(row | last.to_dict())
    return pd.DataFrame(rows)


def standard_errors(baseline: Baseline, policies: dict[str, Policy], runs: int = 5) -> pd.DataFrame:
    """Of `frontier`'s figures, by policy: their spread over runs with new draws and drawn coefficients, each calibrated anew.

    So they hold the Monte Carlo error and that of the ownership and price equations.

    >>> standard_errors(baseline, policies, runs=2).index.tolist()
    ['ltv80']
    """
    model = baseline.model
    drawn = {name: drawn_fits(model.estimates[name], runs, model.seed, name) for name in ("ownership", "price")}
    tables = []
    for run in range(runs):
        estimates = model.estimates | {name: fits[run] for name, fits in drawn.items()} | {"kappa": model.kappa}
        settings = model.settings.changed(education_dummy=float(baseline.parameters["education_dummy"].iloc[0]))
        redrawn = replace(model, estimates=estimates, settings=settings, seed=1000 * model.seed + run + 1)
        with warnings.catch_warnings(action="ignore"):  # They repeat the baseline's.
            tables.append(frontier(calibrate(redrawn), policies))
    return pd.concat(tables).groupby("policy", sort=False).std()


def shut_out(baseline: Baseline, policies: dict[str, Policy]) -> pd.DataFrame:
    """The share of would-be first-time buyers since a policy's start who have not bought by the last year, by age and by income.

    >>> shut_out(baseline, policies).query("by == 'age'").group.tolist()
    ['under 30', '30 to 39', '40 to 49', '50 and over']
    """
    buyers, planned, rows = baseline._buyers, baseline._buyers.planned, []
    income, renting = buyers.income[planned.year, planned.buyer], buyers.first_time(planned)
    quartile = np.searchsorted(weighted_quantile(income, planned.weight * renting, [0.25, 0.5, 0.75]), income)
    bands = {
        "age": (list(AGE_BANDS), np.searchsorted(list(AGE_BANDS.values()), buyers.homes["age"], "right")),
        "income": (["lowest quarter", "second quarter", "third quarter", "highest quarter"], quartile),
    }
    for name, policy in policies.items():
        made = purchases_under(baseline, policy)
        affected = baseline.model.scenario["year"].to_numpy()[planned.year - 1] >= (policy.start_year or 0)
        missing = np.maximum(planned.weight - np.bincount(made.buyer, made.weight, len(planned.buyer)), 0)
        for by, (labels, band) in bands.items():
            shares = ratio(
                *(np.bincount(band, weight * affected * renting, len(labels)) for weight in (missing, planned.weight))
            )
            rows += [(name, by, label, round(share, 12)) for label, share in zip(labels, shares, strict=True)]
    return pd.DataFrame(rows, columns=["policy", "by", "group", "shut_out"])
