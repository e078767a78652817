"""A synthetic household survey for a country of Gross et al. (2022).

Sample sizes and the medians of LTV, DTI and DSTI are calibrated to the paper's Table 2, and employment
is drawn from its Table A5. Incomes and assets have one shape for all countries, so comparisons between
synthetic countries only illustrate.
"""

import numpy as np
import pandas as pd
from scipy import optimize, special

from mortgagelab.data.draws import Draws
from mortgagelab.data.tables import TABLES
from mortgagelab.data.tables.common.cleaning import tidy
from mortgagelab.kernels.annuities import annuity_factors

IMPLICATES = 5
CONSUMER_RATE = 0.06
HEAD, PARTNER, CHILD = range(3)


def _top(score: np.ndarray, count: float) -> np.ndarray:
    chosen = np.zeros(len(score), bool)
    chosen[np.argsort(-score, kind="stable")[: int(count)]] = True
    return chosen


def _members(paper: pd.Series, seed: int) -> pd.DataFrame:
    n, people = int(paper["households"]), int(paper["members"])
    home = Draws(seed, f"survey/{paper.name}/household", n)
    head_age = np.floor(22 + 63 * special.betaincinv(1.6, 1.9, home.uniform("age")))
    couple = home.uniform("couple") < 0.62
    parents = np.flatnonzero((head_age < 58) & (couple | (home.uniform("lone parent") < 0.25)))
    children = Draws(seed, f"survey/{paper.name}/child", people - n - int(couple.sum()))
    of_children = parents[(children.uniform("home") * len(parents)).astype(int)]
    household = np.concatenate([np.arange(n), np.flatnonzero(couple), of_children])
    role = np.repeat([HEAD, PARTNER, CHILD], [n, int(couple.sum()), len(children.units)])
    person = Draws(seed, f"survey/{paper.name}/member", people)
    partner_age = np.maximum(18, head_age[household] + np.round(3 * person.normal("age")))
    child_age = np.clip(head_age[household] - 30 + np.round(4 * person.normal("age")), 0, 28)
    age = np.choose(role, [head_age[household], partner_age, child_age])
    tertiary = (0.7 * home.normal("education")[household] + 0.71 * person.normal("education") > 0.45) & (age > 22)
    male_head = (home.uniform("sex") < 0.55)[household]
    male = np.choose(role, [male_head, ~male_head, person.uniform("sex") < 0.5])
    married, domestic = couple[household] & (role != CHILD), (home.uniform("origin") < 0.87)[household]
    keenness = person.normal("active") - ((age - 42) / 15) ** 2
    active = _top(np.where((age >= 18) & (age < 70), keenness, -np.inf), paper["labour_force"])
    terms = {"intercept": 1, "single": ~married, "no_degree": ~tertiary, "male": male, "domestic": domestic, "age": age}
    employed = person.uniform("employed") < special.expit(sum(paper[f"employment_{k}"] * x for k, x in terms.items()))
    status = np.select([active & employed, active, age >= 60], ["employed", "unemployed", "retired"], "inactive")
    wage = person.lognormal("wage", np.exp(0.35 * tertiary + 0.15 * male - ((age - 48) / 45) ** 2), 0.45)
    wage *= 12 * paper["benefit_ceiling_m"] / paper["replacement_year_1"] / np.median(wage[status == "employed"])
    benefit = np.minimum(paper["replacement_year_1"] * wage, 12 * paper["benefit_ceiling_m"])
    income = np.select([status == s for s in ("employed", "unemployed", "retired")], [wage, benefit, 0.7 * wage])
    members = {
        "home": household,
        "age": age,
        "status": status,
        "income_y": income,
        "last_wage_y": np.where(status == "unemployed", wage, np.nan),
        "male": male,
        "married": married,
        "domestic": domestic,
        "education": np.where(tertiary, "tertiary", np.where(person.uniform("school") < 0.6, "vocational", "basic")),
    }
    return pd.DataFrame(members).round(0)


def _households(paper: pd.Series, members: pd.DataFrame, variable_share: float, seed: int) -> pd.DataFrame:
    n = int(paper["households"])
    home = Draws(seed, f"survey/{paper.name}/household", n)
    age, earned = members["age"].to_numpy()[:n], np.bincount(members["home"], members["income_y"], n)
    typical = np.median(earned)
    other_income = home.lognormal("other income", 0.04 * typical + 0.2 * typical * (earned == 0), 0.6)
    income = earned + other_income
    mortgagor = _top(home.normal("mortgage") + np.log(income) - ((age - 44) / 18) ** 2, paper["mortgagors"])
    want = home.normal("credit") - ((age - 42) / 25) ** 2
    only_credit = paper["debtors"] - paper["mortgagors"]
    credit = _top(np.where(mortgagor, -np.inf, want), only_credit)
    credit |= _top(np.where(mortgagor, want, -np.inf), paper["consumer_debtors"] - only_credit)
    debtor = mortgagor | credit

    size = home.normal("loan size")
    mortgage = mortgagor * income * 1.7 * np.exp(0.6 * size)
    other = credit * income * home.lognormal("other debt", 0.14, 0.9)
    scale = paper["median_dti"] / np.median(((mortgage + other) / income)[debtor])
    mortgage, other = scale * mortgage, scale * other
    ltv = special.expit(0.7 * size + 0.6 * home.normal("ltv") + special.logit(paper["median_ltv"] / 1.25))
    ltv *= paper["median_ltv"] / np.median(ltv[mortgagor])
    outright = ~mortgagor & (home.uniform("owner") < special.expit((age - 50) / 15))
    house = np.where(mortgagor, mortgage / ltv, outright * home.lognormal("house", 4 * income, 0.4))

    rate = np.round(home.lognormal("rate", paper["mortgage_rate"], 0.25), 4)
    months = home.lognormal("term", 200 * np.exp(0.35 * size), 0.25)
    other_months = home.lognormal("other term", 40, 0.4)

    def payments(stretch: float) -> tuple[np.ndarray, np.ndarray]:
        consumer = annuity_factors(np.full(n, CONSUMER_RATE / 12), stretch * other_months)
        return mortgage / annuity_factors(rate / 12, stretch * months), other / consumer

    def dsti_gap(stretch: float) -> float:
        return float(np.median((12 * np.add(*payments(stretch)) / income)[debtor]) - paper["median_dsti"])

    payment, other_payment = payments(optimize.brentq(dsti_gap, 0.05, 50))
    savings = home.lognormal("savings", 0.3 * income * np.exp((age - 45) / 40), 1.3)
    stocks = savings * (home.uniform("shareholder") < 0.2) * home.uniform("stock share") * 0.6
    bonds = savings * (home.uniform("bondholder") < 0.05) * 0.2
    amounts = {
        "weight": home.lognormal("weight", 1000 / IMPLICATES, 0.4),
        "house_value": house,
        "mortgage_balance": mortgage,
        "mortgage_payment_m": payment,
        "deposits": 0.7 * (savings - stocks - bonds),
        "other_debt": other,
        "other_debt_payment_m": other_payment,
        "bonds": bonds,
        "stocks": stocks,
        "other_financial_assets": 0.3 * (savings - stocks - bonds),
        "other_income_y": other_income,
        "living_costs_y": home.lognormal("living costs", 0.45 * income, 0.15),
        "rent_m": (house == 0) * home.lognormal("rent", 0.2 * income / 12, 0.3),
    }
    variable = mortgagor & (home.uniform("rate type") < variable_share)
    households = pd.DataFrame(amounts).round(2)
    return households.assign(mortgage_rate=np.where(mortgagor, rate, np.nan), variable_rate=variable)


def synthetic_survey(paper: pd.Series, variable_share: float, seed: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Households and members. Deposits and some degrees differ between the five implicates."""
    members = _members(paper, seed)
    households = _households(paper, members, variable_share, seed)
    ids = pd.array([f"{paper.name}{i:05d}" for i in range(len(households))], dtype="str")
    households["household_id"], members["household_id"] = ids, ids[members["home"].to_numpy()]
    members["member_id"] = (members.groupby("home").cumcount() + 1).astype("str")
    home, person = (Draws(seed, f"survey/{paper.name}/{len(t)}", len(t)) for t in (households, members))
    all_households, all_members = [], []
    for implicate in range(1, IMPLICATES + 1):
        wave = {"survey_year": 2017, "country": paper.name, "implicate": implicate}
        noise = np.exp(0.5 * home.normal("deposits", implicate) * (home.uniform("imputed") < 0.2))
        all_households.append(households.assign(deposits=(households["deposits"] * noise).round(2), **wave))
        imputed = (person.uniform("imputed") < 0.02) & (members["age"] > 22)
        guess = np.where(person.uniform("education", implicate) < 0.33, "tertiary", "vocational")
        education = members["education"].mask(imputed, guess)
        all_members.append(members.drop(columns="home").assign(education=education, **wave))
    return tidy(pd.concat(all_households), TABLES["households"]), tidy(pd.concat(all_members), TABLES["members"])
