"""Who falls behind: a logit of arrears on terms that are free of the currency, and that move in the simulation."""

import numpy as np
import pandas as pd

from mortgagelab.errors import EstimationError, InputError, assume, caution, counted, listing
from mortgagelab.estimators.binary import logit
from mortgagelab.estimators.design import parse_terms, split_formula, term_columns
from mortgagelab.estimators.fit import Fit
from mortgagelab.estimators.given import given_fit
from mortgagelab.estimators.pooling import pool
from mortgagelab.estimators.shrinkage import shrunk
from mortgagelab.kernels.double_trigger import Trouble, cover, margin
from mortgagelab.portfolio.formulas import fit_supported
from mortgagelab.portfolio.statistics import column, weighted_mean, weighted_quantile
from mortgagelab.studies.default_risk.model import Model
from mortgagelab.studies.default_risk.settings import SHIPPED

MOVING = ["liquid_cover", "asset_cover", "margin", "unemployed"]
BASIC_NEEDS = 0.3  # of the median net income, both per root of the household's size
FEWEST = 30  # mortgagors in arrears that an own fit needs


def _basic_needs(model: Model) -> np.ndarray:
    """A quarter's, for every household of the survey."""
    survey = model.survey
    adults = survey.by_household(column(survey.members, "age", 18.0) >= 18)
    young = np.maximum(
        survey.by_household(np.ones(len(survey.members))) - adults, column(survey.households, "children")
    )
    size = np.sqrt(np.maximum(adults + young, 1))
    median = weighted_quantile(survey.income_y / size, survey.households["weight"], 0.5)
    return BASIC_NEEDS * median * (1 - model.rules.tax_rate) * size / 4


def mortgagors(model: Model) -> pd.DataFrame:
    """The survey's mortgagors, with the terms of the trouble logit beside the households' own columns.

    `liquid_cover` and `asset_cover` are the log of 0.1 + assets over monthly debt service, without and with pension
    accounts. `margin` is the share of last year's net income left after debt service and basic needs.

    >>> mortgagors(model).margin.between(-1, 1).all().item()
    True
    """
    homes, workers, _, rows = model._sample
    home = np.repeat(np.arange(len(rows)), np.diff(homes.first_worker))
    # Last year's income holds the wage of those who are now unemployed.
    wages = np.bincount(home, workers.wage, len(rows))
    income = wages * (1 - model.rules.tax_rate) + homes.fixed_income
    service = np.maximum(homes.payment, homes.debt * homes.debt_rate / 12)
    liquid, needs = homes.deposits + homes.bonds + homes.stocks, _basic_needs(model)[rows]
    heads = model.survey.members.drop_duplicates("home").set_index("home").reindex(rows)
    terms = {
        "liquid_cover": cover.py_func(liquid, service),
        "asset_cover": cover.py_func(liquid + homes.other_assets, service),
        "margin": margin.py_func(income, 3 * service, needs),
        "unemployed": 1.0 * (np.bincount(home, workers.unemployed, len(rows)) > 0),
        "age": column(heads, "age", np.nan),
        "dsti": 3 * service / np.maximum(wages + homes.fixed_income, 1e-9),
        "net_income_y": 4 * income,
        "basic_needs_y": 4 * needs,
    }
    return model.survey.households.take(rows).reset_index(drop=True).assign(**terms)


def answered(table: pd.DataFrame) -> pd.DataFrame:
    """The rows that say whether they are in arrears."""
    return table.assign(in_arrears=column(table, "in_arrears", np.nan)).dropna(subset="in_arrears")


def cases_of_arrears(table: pd.DataFrame) -> int:
    behind = answered(table).query("in_arrears == 1")
    return len(behind.drop_duplicates(["survey_year", "household_id"]))


def shipped_trouble(name: str = "trouble") -> Fit:
    return given_fit("logit", "in_arrears", {"main": SHIPPED[name].to_dict()}, SHIPPED.source(name))


def _check_terms(formula: str) -> None:
    for term in parse_terms(split_formula(formula)[1]):
        if set(term_columns(term)) & set(MOVING) and str(term) not in MOVING:
            raise InputError(f"The term {term} cannot be simulated. {listing(MOVING)} move, so each must stand alone.")


def _fitted(formula: str, table: pd.DataFrame) -> Fit:
    rows = answered(table)
    # Every wave counts alike in each implicate, whatever the scale of its weights. Ids repeat across waves.
    rows["weight"] /= rows.groupby(["survey_year", "implicate"])["weight"].transform("mean")
    rows["household"] = rows.groupby(["survey_year", "household_id"]).ngroup()
    rank = rows.groupby("survey_year")["implicate"].rank(method="dense") - 1
    available = rank.groupby(rows["survey_year"]).transform("max") + 1
    implicates = [rows[rank == i % available] for i in range(int(available.max()))]

    def pooled(terms: str) -> Fit:
        return pool(logit(terms, one, "weight", "household") for one in implicates)

    fit = fit_supported(pooled, formula, rows)
    asked = map(str, parse_terms(split_formula(formula)[1]))
    if lost := [term for term in asked if term in MOVING and term not in fit.params]:
        raise EstimationError(f"It says nothing of {listing(lost)}, which a scenario moves.")
    return fit


def _shrunk(fit: Fit) -> Fit:
    """Under a prior on the moving slopes. One wave has so few unemployed in arrears that their sign can turn."""
    note = f"The slopes are shrunk toward those on {SHIPPED.source('trouble_prior')}, as far as this survey leaves them uncertain."
    assume(f"Trouble logit: {note[0].lower()}{note[1:]}")
    return shrunk(fit, SHIPPED["trouble_prior"], SHIPPED["trouble_prior_spread"], note)


def fit_trouble(formula: str, table: pd.DataFrame) -> Fit:
    """A weighted logit on the `mortgagors` of one or more waves, pooled over implicates and shrunk toward earlier US waves.

    Where the survey does not ask about arrears, or finds too few, the estimates shipped from the SCF stand in.

    >>> fit_trouble("in_arrears ~ liquid_cover + unemployed", mortgagors(model)).nobs
    0
    """
    _check_terms(formula)
    cases, stand_in = cases_of_arrears(table), f"The odds of trouble are those estimated on {SHIPPED.source('trouble')}"
    if answered(table).empty:
        assume(f"{stand_in}, because the survey has no column in_arrears.")
    elif cases < FEWEST:
        caution(f"{stand_in}: the survey has {counted(cases, 'mortgagor')} in arrears, and a fit needs {FEWEST}.")
    else:
        try:
            return _shrunk(_fitted(formula, table))
        except EstimationError as error:
            caution(f"{stand_in}, because the survey's own cannot be fitted. {error}")
    return shipped_trouble()


def earlier_trouble(formula: str, waves: dict[int, Model], fit_until: int) -> Fit:
    """For a back-test: the logit on the waves up to `fit_until`, or else the estimates from the US waves up to 2007.

    >>> earlier_trouble("in_arrears ~ margin", {2017: model}, fit_until=2009).nobs
    0
    """
    tables = [mortgagors(model) for year, model in waves.items() if year <= fit_until]
    if tables and cases_of_arrears(table := pd.concat(tables)) >= FEWEST:
        return fit_trouble(formula, table)
    assume(
        f"No wave up to {fit_until} has enough arrears, so the back-test's odds of trouble are those on {SHIPPED.source('trouble_prior')}."
    )
    return shipped_trouble("trouble_prior")


def trouble_arrays(fit: Fit, table: pd.DataFrame) -> Trouble:
    slopes = fit.params.reindex(MOVING, fill_value=0.0)
    offset = fit.predict(table, "index") - table[MOVING] @ slopes
    if offset.isna().any():
        assume(
            f"{counted(int(offset.isna().sum()), 'mortgagor row')} lack a term of the trouble logit, and get its mean."
        )
    offset = offset.fillna(weighted_mean(offset, table["weight"]))
    return Trouble(np.array(offset), np.array(table["basic_needs_y"] / 4), np.array(table["net_income_y"] / 4), *slopes)
