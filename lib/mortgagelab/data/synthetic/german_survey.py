"""A synthetic German survey of renters and owners.

Ownership and prices are drawn from eqs. 1 and 5 of Barasińska, Ludwig and Vogel (2021), and wages from its Table A.3.
Mortgagors' LTV, DTI and DSTI are calibrated to the PHF 2017 rows of its Tables 6 and 7. The rest is our assumption.
"""

import numpy as np
import pandas as pd
from scipy import optimize, special

from mortgagelab.data.draws import Draws
from mortgagelab.data.files.published import Published
from mortgagelab.data.tables import TABLES
from mortgagelab.data.tables.common.cleaning import tidy

YEAR, IMPLICATES, POPULATION, OWNERS, MORTGAGORS, INFLATION = 2017, 5, 40.4e6, 0.44, 0.21, 0.015
HEAD, PARTNER, CHILD = range(3)
EDUCATION = {"basic": 0.14, "vocational": 0.56, "tertiary": 0.3}
UNEMPLOYMENT = {"basic": 0.11, "vocational": 0.045, "tertiary": 0.025}  # among renters; owners have a third of it
OWN_FUNDS = 50  # thousands; enough for renters to meet the baseline's targets
PEAK_WAGE_AGE, WAGE_SIGMA = 50, 0.75  # Table A.3's squared ages are too rounded to use.


def _index(terms: pd.Series, columns: dict[str, np.ndarray]) -> np.ndarray:
    known = columns | {"Intercept": 1.0}
    return np.asarray(sum(value * known[name] for name, value in terms.items() if name in known))


def _heads(paper: Published, home: Draws) -> pd.DataFrame:
    """Each household as it was on the day on which it bought, or is today if it rents."""
    age = np.floor(20 + 66 * special.betaincinv(1.3, 2.1, home.uniform("age")))
    education, couple = home.choice("education", EDUCATION), home.uniform("couple") < 0.55
    parent = (age < 50) & (age > 23) & (couple | (home.uniform("parent") < 0.2))
    children = home.choice("children", {0: 0.5, 1: 0.25, 2: 0.19, 3: 0.06}) * parent
    experience = np.round(np.clip(age - 20, 0, 45) * (1 - 0.5 * home.uniform("experience") ** 2))
    funds = home.lognormal("funds", OWN_FUNDS * np.exp(0.6 * (education == "tertiary") + 0.6 * couple - 0.5), 1.2)
    terms = {"age": age, "I(age ** 2)": age**2, "experience": experience, "I(experience ** 2)": experience**2}
    terms |= {"two_adults": couple, "one_child": children == 1, "tertiary": education == "tertiary"}
    terms |= {"own_funds": funds, "log(own_funds)": np.log(funds)}
    score = _index(paper["ownership"], terms) + special.logit(home.uniform("owner"))
    owner = score > np.quantile(score, 1 - OWNERS)
    heads = pd.DataFrame(dict(age=age, education=education, couple=couple, children=children, experience=experience))
    return heads.assign(
        funds=1000 * funds,
        owner=owner,
        years_ago=owner * np.floor(home.uniform("years ago") * np.minimum(36, 90 - age)),
        price=np.clip(_index(paper["price"], terms) + 90_000 * home.normal("price"), 60_000, None),
        weight=home.lognormal("weight", 1.0, 0.35),
    )


def _members(paper: Published, heads: pd.DataFrame, seed: int) -> pd.DataFrame:
    at_home = heads["children"] * (heads["years_ago"] < 12)
    home = np.r_[heads.index, heads.index[heads["couple"]], heads.index.repeat(at_home)]
    role = np.repeat([HEAD, PARTNER, CHILD], [len(heads), heads["couple"].sum(), at_home.sum()])
    own = heads.take(home).reset_index(drop=True)
    person = Draws(seed, "germany/member", len(home))
    household = Draws(seed, "germany/household", home.astype(np.uint64))
    partner_age = np.maximum(own["age"] + np.round(3 * person.normal("age")), 19)
    age = own["years_ago"] + np.choose(role, [own["age"], partner_age, np.floor(6 * person.uniform("age"))])
    like_head = (role == HEAD) | (person.uniform("alike") < 0.5)
    education = np.where(like_head, own["education"], person.choice("education", EDUCATION))
    male = (household.uniform("sex") < 0.6) == (role == HEAD)
    married = own["couple"] & (role != CHILD)
    has_children = at_home.to_numpy()[home] > 0
    terms = {"male": male, "married": married, "male:married": male & married, "has_children": has_children}
    terms |= {name: education == name for name in ("vocational", "tertiary")}
    # Those with more funds are likelier to work and earn more, which gives the two errors a correlation of 0.3.
    means = household.normal("funds")
    luck = 0.4 * means + np.sqrt(1 - 0.4**2) * person.normal("works")
    works = _index(paper["works"].drop("Intercept"), terms) + 0.8 - ((age - 42) / 20) ** 2
    active = (works + luck > 0) & (age >= 19) & (age < 65)
    jobless = person.uniform("jobless") < pd.Series(education).map(UNEMPLOYMENT) * np.where(own["owner"], 1 / 3, 1)
    old = age >= 65 - 8 * person.uniform("early")
    status = np.select([active & jobless, active, old], ["unemployed", "employed", "retired"], "inactive")
    working_age, slope = np.minimum(age, 64), paper["wage"]["age"]
    error = WAGE_SIGMA * (0.75 * means + np.sqrt(1 - 0.75**2) * person.normal("wage"))
    wage = np.exp(_index(paper["wage"], terms) + slope * working_age * (1 - working_age / (2 * PEAK_WAGE_AGE)) + error)
    wage *= paper["mean_wage"] / np.average(wage, weights=own["weight"] * (status == "employed"))
    income = np.select([status == s for s in ("employed", "unemployed", "retired")], [wage, 0.55 * wage, 0.578 * wage])
    columns = {
        "home": home,
        "age": age,
        "status": status,
        "income_y": income.round(),
        "male": male,
        "married": married,
        "domestic": person.uniform("origin") < 0.87,
        "education": np.where(role == CHILD, "basic", education),
        "years_worked": np.where(role == HEAD, own["experience"] + own["years_ago"], np.nan),
    }
    return pd.DataFrame(columns)


def _mapped(score: np.ndarray, weight: np.ndarray, knots: dict[float, float]) -> np.ndarray:
    """Values in the order of `score`, whose weighted quantiles are the knots."""
    order, rank = np.argsort(score), np.empty(len(score))
    rank[order] = (np.cumsum(weight[order]) - weight[order] / 2) / weight.sum()
    return np.asarray(np.interp(rank, list(knots), list(knots.values())))


def _ratios(paper: Published, age_of_loan: np.ndarray, weight: np.ndarray, home: Draws) -> list[np.ndarray]:
    """LTV, DTI and DSTI. The first and last are as correlated as it takes for Table 7's joint share."""
    shares = paper["risk_shares"]
    first = home.normal("ltv") * 0.6 - 0.8 * (age_of_loan - age_of_loan.mean()) / age_of_loan.std()
    second = home.normal("dsti")

    def knots(name: str, low: float, tail: dict[float, float]) -> dict[float, float]:
        return {0.0: low, **dict(zip([0.25, 0.5, 0.75], paper[f"{name}_quartiles"], strict=True)), **tail}

    def dsti(rho: float) -> np.ndarray:
        quantiles = knots("dsti", 0.03, {1 - shares["dsti_only"] - shares["both"]: 0.4, 1.0: 0.65})
        return _mapped(rho * first + np.sqrt(1 - rho**2) * second, weight, quantiles)

    ltv = _mapped(first, weight, knots("ltv", 0.02, {1 - shares["ltv_only"] - shares["both"]: 0.9, 1.0: 1.2}))
    rhos = sorted(np.linspace(-0.5, 0.5, 41), key=abs)
    joint = {rho: np.average((ltv >= 0.9) & (dsti(rho) >= 0.4), weights=weight) for rho in rhos}
    rho = min(joint, key=lambda rho: abs(joint[rho] - shares["both"]))
    score = 0.75 * first + 0.55 * second + 0.3 * home.normal("dti")
    dti = _mapped(score, weight, knots("dti", 0.15, {0.95: 6.0, 1.0: 10.0}))
    return [ltv, dti, dsti(rho)]


def _households(paper: Published, heads: pd.DataFrame, members: pd.DataFrame, tax: float, home: Draws) -> pd.DataFrame:
    earned = np.bincount(members["home"], members["income_y"])
    weight, ago = heads["weight"].to_numpy(), heads["years_ago"].to_numpy()
    other = home.lognormal("other income", 2500 + np.maximum(11_000 - earned, 0), 0.4)
    net, owner = (1 - tax) * (earned + other), heads["owner"].to_numpy()
    score = np.where(owner, home.normal("mortgage") - ago / 6 + 3 * np.log(net / 40_000), -np.inf)
    cut = optimize.brentq(lambda x: np.average(score > x, weights=weight) - MORTGAGORS, -20, 30)
    debtor, (ltv, dti, dsti) = score > cut, np.zeros((3, len(heads)))
    debtors = Draws(home.seed, home.name, home.units[debtor])
    ltv[debtor], dti[debtor], dsti[debtor] = _ratios(paper, ago[debtor], weight[debtor], debtors)
    most = np.where(debtor, net * np.minimum(dti / 4, dsti), np.inf)
    consumer = (home.uniform("consumer") < 0.3) * np.minimum(net * home.lognormal("consumer debt", 0.12, 0.8), most)
    mortgage, deflator = debtor * (dti * net - consumer), (1 + INFLATION) ** -ago
    liquid = np.where(owner, home.lognormal("liquid", 0.5 * net * (net / 40_000) ** 0.25, 1.1), heads["funds"])
    stocks = liquid * (home.uniform("shareholder") < 0.2) * home.uniform("stock share") * 0.6
    amounts = {
        "weight": weight * POPULATION / weight.sum() / IMPLICATES,
        "house_value": np.where(debtor, mortgage / np.maximum(ltv, 1e-9), owner * heads["price"]),
        "mortgage_balance": mortgage,
        "mortgage_payment_m": debtor * (dsti * net - 0.25 * consumer) / 12,
        "deposits": liquid - stocks,
        "stocks": stocks,
        "bonds": 0.0,
        "other_debt": consumer,
        "other_debt_payment_m": 0.25 * consumer / 12,
        "other_financial_assets": home.lognormal("other assets", 0.3 * net, 1.0),
        "other_income_y": other,
        "purchase_year": np.where(owner, YEAR - ago, np.nan),
        "purchase_price": np.where(owner, heads["price"] * deflator, np.nan),
        "original_mortgage": np.where(owner, np.maximum(heads["price"] - heads["funds"], 0) * deflator, np.nan),
    }
    rate = np.where(debtor, home.lognormal("rate", 0.026, 0.3).round(4), np.nan)
    return pd.DataFrame(amounts).round(2).assign(mortgage_rate=rate)


def german_survey(paper: Published, tax: float, seed: int, count: int = 5000) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Households and members. Some deposits and wages differ between the five implicates."""
    home = Draws(seed, "germany/household", count)
    heads = _heads(paper, home)
    members = _members(paper, heads, seed)
    households = _households(paper, heads, members, tax, home).assign(household_id=[f"DE{i:05d}" for i in range(count)])
    members["household_id"] = households["household_id"].to_numpy()[members["home"]]
    members["member_id"] = (members.groupby("home").cumcount() + 1).astype("str")

    def imputed(table: pd.DataFrame, name: str, share: float, spread: float) -> pd.DataFrame:
        draws, implicates = Draws(seed, f"germany/{name}", len(table)), []
        for m in range(IMPLICATES):
            noise = np.exp(spread * draws.normal("value", m) * (draws.uniform("imputed") < share))
            values = {name: (table[name] * noise).round(2)}
            implicates.append(table.assign(**values, survey_year=YEAR, country="DE", implicate=m + 1))
        return pd.concat(implicates)

    households = imputed(households, "deposits", 0.2, 0.4)
    members = imputed(members.drop(columns="home"), "income_y", 0.05, 0.2)
    households = tidy(households, TABLES["households"])
    households.attrs["synthetic"] = True
    return households, tidy(members, TABLES["members"])
