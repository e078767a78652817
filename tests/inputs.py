"""Small made-up inputs with every recognised column, a change to each, and a quick run of the notebooks on them."""

import json
import re
import warnings
from contextlib import contextmanager, redirect_stdout
from functools import reduce
from io import StringIO
from unittest.mock import MagicMock

import numpy as np
import pandas as pd
import pytest

import books
import defaults
import mortgagelab as ml
from mortgagelab import plots
from mortgagelab.data.synthetic.cycle import synthetic_cycle
from mortgagelab.data.synthetic.german_survey import german_survey
from mortgagelab.data.synthetic.pools import synthetic_pools
from mortgagelab.data.tables import TABLES
from mortgagelab.data.tables.common.schema import FIXATIONS
from mortgagelab.workbench import chain, results
from mortgagelab.workbench.reads import Present
from mortgagelab.workbench.stamps import read_notebook
from mortgagelab.workbench.workspace import Workspace
from support import published

# These say which row it is, or whose. No other value of them describes the same book.
NAMES_ROWS = {"loan_id", "pool_id", "household_id", "member_id", "implicate", "survey_year", "region", "scenario"}
NAMES_ROWS |= {"date", "month", "as_of", "currency", "country", "tenor_months"}


def by_unit(table, seed):
    """A number from 0 to 1 for each row, the same in all of a loan's."""
    unit = pd.factorize(table["loan_id"])[0] if "loan_id" in table else np.arange(len(table))
    return np.random.default_rng(seed).random(unit.max() + 1)[unit]


def with_contracts(rows, now):
    """Every optional column of a contract, each on some of the loans."""
    u = {name: by_unit(rows, seed) for seed, name in enumerate("abcdefghijklmn")}
    floats, plain = u["a"] < 0.3, rows.type == "annuity"
    return rows.assign(
        borrower_id=(pd.factorize(rows.loan_id)[0] // 1.3).astype(int),
        next_reset=rows.next_reset.mask(floats, now + pd.DateOffset(months=1)),
        reset_months=rows.reset_months.mask(floats, 1),
        margin=np.where(u["b"] < 0.5, 0.015, np.nan),
        coupon_cap=np.where(u["c"] < 0.3, 0.045, np.nan),
        coupon_floor=np.where(u["c"] > 0.7, 0.06, np.nan),
        interest_only_until=(rows.maturity - pd.DateOffset(years=3)).where(plain & (u["d"] < 0.2)),
        payments_per_year=np.where(u["e"] < 0.2, 4, 12),
        balloon=np.where(plain & (u["f"] < 0.2), 0.1 * rows.original_balance, 0),
        deferred_balance=np.where(u["g"] < 0.1, 0.05 * rows.balance, 0),
        savings_balance=np.where(rows.type == "savings", 0.2 * rows.balance, np.nan),
        guaranteed=u["h"] < 0.3,
        house_value=np.where(u["i"] < 0.7, rows.original_balance * (1.1 + u["j"]), np.nan),
        original_ltv=np.where(u["i"] > 0.3, 0.5 + 0.5 * u["j"], np.nan),
        income_y=rows.original_balance * (0.15 + 0.3 * u["k"]),
        tax_rate=np.where(u["l"] < 0.5, 0.3, np.nan),
        penalty_free_share=0.1,
        after_curtailment=np.where(u["m"] < 0.5, "shorten", "recast"),
        credit_score=(550 + 250 * u["n"]).round(),
        months_delinquent=np.select([u["n"] < 0.03, u["n"] < 0.1], [4, 1], 0),
        written_down=0.0,
        modified=False,
        colour=u["a"].round(2),
    )


def tape(parts=300):
    rows = books.tape(parts)
    rows = rows[[name for name in rows if name in TABLES["loans"].columns]]
    rows = with_contracts(rows, rows.as_of.max()).assign(country="DE", currency="EUR")
    new = by_unit(rows, 20)
    return rows.assign(
        defaulted=new > 0.97,
        first_time_buyer=new < 0.4,
        other_debt=20_000 * new,
        other_debt_payment_m=400 * new,
        original_dsti=np.where(by_unit(rows, 21) < 0.5, 0.2 + 0.2 * new, np.nan),
    )


def history(parts=700, months=30):
    rows = books.book(parts).history
    rows = rows[rows.month > rows.month.max() - pd.DateOffset(months=months)].reset_index(drop=True)
    rows = rows[[name for name in rows if name in TABLES["history"].columns and name not in ("loss", "resolved")]]
    every = with_contracts(rows, rows.month).assign(country="DE", currency="EUR")
    # Most balances must keep to the schedule that they were drawn on.
    odd, schedule = by_unit(rows, 30) < 0.25, ["next_reset", "reset_months"]
    every[schedule] = every[schedule].where(pd.Series(odd), rows[schedule], axis=0)
    for name in ("interest_only_until", "balloon", "deferred_balance", "payments_per_year", "savings_balance"):
        every[name] = every[name].where(odd)
    late = np.random.default_rng(0).random(len(rows)) < 0.05
    return every.assign(rounded=False, scheduled_principal=np.nan, months_delinquent=late * 1)


def series(start, quarters, stress=0.0):
    """Every series of the macro table in levels, with an extra one."""
    t = np.arange(quarters)
    wave, fall = np.sin(t / 3), stress * np.minimum(t + 1, 8) / 8
    rates = {"mortgage_rate": 0.04 + 0.01 * wave + 0.02 * fall, "short_rate": 0.02 + 0.005 * wave + 0.01 * fall}
    rates |= {name: rates["mortgage_rate"] + 0.003 * (i - 2) for i, name in enumerate(FIXATIONS) if i != 2}
    growth = 1.004 ** (t - (0 if stress else quarters - 1))
    levels = {name: 100 * growth * (1 - fall * x) for name, x in {"house_prices": 0.2, "wages": 0.03}.items()}
    levels |= {"stock_prices": 100 * growth * (1 - 0.2 * fall), "cpi": 100 * growth, "mortgage_debt": 100 * growth}
    others = {"unemployment": 0.05 + 0.003 * wave + 0.04 * fall, "delinquency": 0.02 + 0.005 * wave, "gdp": 1 + wave}
    return pd.DataFrame({"date": pd.date_range(start, periods=quarters, freq="QS"), **rates, **levels, **others})


def market(now):
    """The history up to a date, a scenario from then on, and a curve."""
    start = (pd.Period(now, "Q") + 1).start_time
    curve = pd.DataFrame({"tenor_months": [1, 60, 360], "zero_rate": [0.02, 0.025, 0.03]})
    return {"macro": series(start - pd.DateOffset(years=10), 40), "scenario": series(start, 12, 1), "curve": curve}


def as_growth(scenario):
    """By year, with growth in place of each level."""
    years = scenario[3::4].reset_index(drop=True)
    names = {"house_prices": "house_price_growth", "wages": "wage_growth", "stock_prices": "stock_price_growth"}
    for level, growth in (names | {"cpi": "inflation"}).items():
        years[growth] = years[level] / years.pop(level).shift(fill_value=100.0) - 1
    return years


def survey(households=900):
    paper = published("lending_caps")
    homes, people = german_survey(paper, 0.3, 1)
    homes = homes[pd.factorize(homes.household_id)[0] < households].query("implicate == implicate.min()")
    people = people.merge(homes[["household_id", "implicate"]])
    rng, owes = np.random.default_rng(3), homes.mortgage_balance > 0
    u, v = rng.random((12, len(homes))), rng.random((3, len(people)))
    filled = {
        "mortgage_rate": 0.02 + 0.02 * u[0],
        "variable_rate": u[1] < 0.4,
        "debt_rate": 0.03 + 0.02 * u[2],
        "bonds": 5000 * u[3],
        "stocks": 20_000 * u[4],
        "other_financial_assets": 8000 * u[5],
        "other_income_y": 3000 * u[6],
        "capital_income_y": 500 * u[7],
        "living_costs_y": 12_000 + 15_000 * u[8],
        "other_real_assets": 30_000 * u[9],
        "in_arrears": u[10] < 0.2,
        "children": (3 * u[11]).astype(int),
        "purchase_year": 2005 + (10 * u[0]).astype(int),
        "mortgage_year": 2008 + (8 * u[1]).astype(int),
        "purchase_price": 0.8 * homes.house_value,
        "original_mortgage": 1.3 * homes.mortgage_balance,
        "colour": u[2],
    }
    homes = homes.assign(**{name: x for name, x in filled.items() if name not in homes or not homes[name].any()})
    homes["mortgage_rate"] = homes.mortgage_rate.where(owes & (u[5] < 0.7))
    homes["debt_rate"] = homes.debt_rate.where(u[5] < 0.85)
    more = {"last_wage_y": 20_000 + 30_000 * v[0], "pension_y": 1000 * v[1], "domestic": v[2] < 0.8, "derived": False}
    return {"households": homes, "members": people.assign(**{n: x for n, x in more.items() if n not in people})}


def cycle():
    """A history with a bust, up to the survey's year. Arrears rise mildly, so the floor is fitted inside its bounds."""
    rows = synthetic_cycle(1).query("date < '2018'").eval("delinquency = 0.03 + 0.1 * delinquency")
    others = series(rows.date.min(), len(rows))
    return others.assign(
        **rows.assign(**100 * rows[["house_prices", "wages"]] / rows[["house_prices", "wages"]].iloc[-1])
    )


def regions():
    return pd.concat(synthetic_cycle(i, bust).assign(region=f"R{i}") for i, bust in enumerate([0.45, 0.1, 0.3]))


def pools():
    tables = synthetic_pools(1)
    rows = tables["pools"][pd.factorize(tables["pools"].pool_id)[0] < 8].drop(
        columns=["smm", "file_row"], errors="ignore"
    )
    return {"pools": rows.assign(months_fixed=60, penalty_free_share=0.1, colour=1), "macro": tables["macro"]}


QUICK = {"draws": 2, "cash_flows.activity_months": 12, "rate_shock.horizon_years": 10}


def a_tape():
    loans = tape()
    return {"loans": loans, **market(loans.as_of.max())}, QUICK, (40, 41, 53, 60)


def a_history():
    rows = history()
    return {"history": rows, "macro": market(rows.month.max())["macro"]}, QUICK, (20, 21, 30, 31, 60)


def a_survey():
    tables = survey() | {"macro": cycle(), "scenario": as_growth(market("2017-12")["scenario"])}
    return tables, QUICK, (10, 11, 14, 50, 51, 52)


def a_scenario_alone():
    given = market("2024-12")
    return {"macro": given["macro"], "scenario": given["scenario"]}, {"country": "NL"}, (14,)


def some_regions():
    """The survey's own columns have had their turn."""
    return survey(400) | {"regions": regions()}, QUICK, (10, 16)


def some_defaults():
    """A history's contracts have had their turn."""
    rows = defaults.every(defaults.history(500, shift=1.0), 3).query("month < '2015'")
    late = np.random.default_rng(0).random(len(rows)) < 0.02
    rows = rows.assign(months_delinquent=late * 1, guaranteed=by_unit(rows, 1) < 0.3, colour=1.0)
    rows = rows.assign(type=rows.type.mask(by_unit(rows, 2) < 0.3, "annuity"))
    series = defaults.macro().query("date < '2015'").assign(unemployment=0.05)
    return {"history": rows, "macro": series}, QUICK, (17, 18, 61)


def some_pools():
    return pools(), QUICK, (22,)


CASES = {
    case.__name__: case
    for case in (a_tape, a_history, a_survey, a_scenario_alone, some_regions, some_pools, some_defaults)
}


def changed(kind, table, name):
    """The table with other values in one column, which still pass its checks."""
    values, u = table[name], by_unit(table, 99)
    column = TABLES["macro" if kind == "scenario" else kind].columns.get(name)
    kind_of = column.kind if column else "number"
    late = np.linspace(0, 1, len(table))
    if kind in ("macro", "scenario", "regions"):
        new = values + 0.01 * late + 0.002 * u if kind_of == "rate" else values * (1 + 0.05 * late + 0.02 * u)
    elif name == "exit":
        new = values.mask((values == "prepaid") & (u < 0.3), None)
    elif name in ("written_down", "scheduled_principal"):
        new = pd.Series(np.random.default_rng(1).random(len(table)) * 500).where(u < 0.5, values)
    elif name == "months_delinquent":
        new = values + 3 * (np.random.default_rng(1).random(len(table)) < 0.1)
    elif name in ("payments_per_year", "reset_months"):
        new = values.mask(u < 0.5, 2)
    elif name == "interest_only_until":
        new = values.mask(u < 0.5, table.origination + pd.DateOffset(years=12))
    elif name == "maturity" and "loss" in table:
        new = values.mask(u < 0.5, values - pd.DateOffset(years=10))
    elif name == "borrower_id":
        new = values // 2
    elif kind_of == "flag":
        new = values.astype(bool) ^ (np.random.default_rng(1).random(len(table)) < 0.3)
    elif kind_of == "code":
        new = values.astype(object).mask(u < 0.4, values.astype(object).value_counts().index[1])
    elif kind_of == "date":
        new = values.mask(u < 0.5, values + pd.DateOffset(months=-30 if name == "origination" else 30))
    elif name.endswith("year"):
        new = values - (8 * u).astype(int)
    elif kind_of == "integer" or name in ("age", "children"):
        new = values + (12 * u).astype(int)
    else:
        new = values * (1 + 0.6 * u * (-1 if name in ("deferred_balance", "coupon_cap") else 1))
    return table.assign(**{name: new})


@contextmanager
def without_figures():
    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings(), redirect_stdout(StringIO()):
        for name in ("lines", "bars", "dots", "stack", "surface"):
            patch.setattr(plots, name, lambda *_, **__: MagicMock())
        for name in ("swings", "bars", "display", "notice"):
            patch.setattr(results, name, lambda *_, **__: None)
        for name in ("figure", "summary", "show", "workbook"):
            patch.setattr(results.Results, name, lambda *_, **__: None)
        yield


class Runs:
    """A workspace's notebooks in this process, on these tables."""

    def __init__(self, workspace, tables, settings, numbers):
        self.workspace, self.tables = workspace, tables
        self.flags = settings | {f"inputs.{kind}": [f"{kind}.parquet"] for kind in tables}
        for kind, table in tables.items():
            self.give(kind, table)
        features = Present(Workspace.at(workspace), self.flags).inputs.features()
        planned = chain.plan(workspace / "notebooks", [], features).notebooks
        self.notebooks = [notebook for notebook in planned if int(notebook.path.name[:2]) in numbers]

    def give(self, kind, table):
        table = table.reset_index(drop=True)
        table.attrs = {}
        table.to_parquet(self.workspace / f"{kind}.parquet")

    def run(self, notebook):
        """Its tables, by name."""
        names = {"flags": self.flags}
        for cell in read_notebook(notebook.path)[0][1:]:
            exec(cell, names)
        outputs = self.workspace / "outputs"
        written = json.loads((outputs / "sections" / f"{notebook.step}.json").read_text())["tables"]
        return {name: pd.read_csv(outputs / notebook.study / f"{name}.csv") for name in written}

    def account(self):
        self.results = {notebook.step: self.run(notebook) for notebook in self.notebooks}
        ml.write_report()
        return pd.read_csv(self.workspace / "outputs" / "inputs.csv")

    def moved_by(self, kind, *names):
        """The studies whose results move. Once one has, only its estimates are still needed."""
        self.give(kind, reduce(lambda table, name: changed(kind, table, name), names, self.tables[kind]))
        moved, studies = set(), [notebook.study for notebook in self.notebooks]
        for place, notebook in enumerate(self.notebooks):
            saves = re.search(r"step\.(save|keep)\(", "".join(read_notebook(notebook.path)[0]))
            if notebook.study not in moved or (saves and set(studies[place:]) - moved):
                moved |= {notebook.study} if differ(self.run(notebook), self.results[notebook.step]) else set()
        self.give(kind, self.tables[kind])
        return moved


def differ(first, second):
    try:
        assert list(first) == list(second)
        for name, table in first.items():
            pd.testing.assert_frame_equal(table, second[name], rtol=1e-9, atol=1e-12)
    except AssertionError:
        return True
    return False
