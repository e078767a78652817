"""The part of the simulation that no policy changes: the labour market, the surveyed owners and the pool of renters."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mortgagelab.data.draws import Draws
from mortgagelab.data.files.published import Published
from mortgagelab.errors import InputError, assume
from mortgagelab.kernels.budgets import Economy, Owners, Terms
from mortgagelab.kernels.stream import GOLDEN, stream_key
from mortgagelab.portfolio.statistics import column, ratio
from mortgagelab.portfolio.survey import Survey
from mortgagelab.studies.default_risk.settings import Rules
from mortgagelab.studies.lending_caps import economy, labour, owners
from mortgagelab.studies.lending_caps.settings import LendingCapsSettings
from mortgagelab.studies.lending_caps.traits import heads_of, people_of

FEWEST_HOUSEHOLDS, LEAST_REDEMPTION, MEAN_NEW_LOAN, PRICE_SPREAD = 20, 0.01, 200_000, 90_000
# Settings that leave the surveyed owners' lives as they are.
_BUYERS_ONLY = {
    *("highest_loan_to_income", "highest_service_to_income", "random_buyers", "uniform_ages"),
    *("education_dummy", "cheapest_home", "price_spread", "lowest_price", "highest_price"),
}


@dataclass(frozen=True)
class Model:
    """One wave of a survey with its estimates, under a yearly scenario.

    `estimates` is what notebook 50 saves. `rules` gives the country's tax and the rate of loans that report none.
    Each household in each implicate is followed `draws` times.

    >>> Model(survey, step.load("buyers"), scenario, published, rules, options, seed=1).unemployment().year.tolist()
    [2018, 2019]
    """

    survey: Survey
    estimates: dict[str, Any]
    scenario: pd.DataFrame
    published: Published
    rules: Rules
    settings: LendingCapsSettings
    seed: int
    draws: int = 1

    def __post_init__(self) -> None:
        object.__setattr__(self, "settings", self.settings.under(self.settings.nations, self.survey.country))
        homes = self.survey.households.query("weight > 0")
        renters, mortgagors = homes["house_value"] == 0, (homes["house_value"] > 0) & (homes["mortgage_balance"] > 0)
        for kind, rows in {"renters": renters, "owners with a mortgage": mortgagors}.items():
            if (count := homes.loc[rows, "household_id"].nunique()) < FEWEST_HOUSEHOLDS:
                raise InputError(
                    f"Lending caps need at least {FEWEST_HOUSEHOLDS} {kind}, and the survey has {count}. Give a survey of all households."
                )

    def changed(self, **settings: Any) -> Model:
        """The same model and draws under other [lending_caps] settings."""
        changed = replace(self, settings=self.settings.changed(**settings))
        if set(settings) <= _BUYERS_ONLY:
            vars(changed).update({name: getattr(self, name) for name in ("_homes", "_labour", "_terms", "_stock")})
        return changed

    @property
    def _scale(self) -> float:
        return float(self.estimates["money_scale"])

    @property
    def owners_borrow(self) -> bool:
        """The setting; by default, unless the survey is the synthetic one."""
        chosen = self.settings.owners_borrow
        return not self.survey.households.attrs.get("synthetic") if chosen is None else chosen

    @property
    def _tax(self) -> float:
        return self.rules.tax_rate if self.settings.income_tax is None else self.settings.income_tax

    @cached_property
    def _economy(self) -> Economy:
        return economy.arrays_of(self.scenario, self.settings)

    @cached_property
    def _mean_new_loan(self) -> np.ndarray:
        base = self.settings.mean_new_loan or MEAN_NEW_LOAN * self._scale
        return np.asarray(base * np.cumprod(np.r_[1.0, 1 + self.scenario["new_loan_growth"].to_numpy()]))

    def _copies(self, units: np.ndarray, implicate: pd.Series) -> np.ndarray:
        """Each implicate and copy has draws of its own."""
        number = np.add.outer(np.arange(self.draws) * 1000, implicate.to_numpy(np.int64)).astype(np.uint64)
        return np.asarray(units + GOLDEN * number).ravel()

    @cached_property
    def _homes(self) -> pd.DataFrame:
        heads, usual_rate = heads_of(self.survey), self.rules.mortgage_rate
        if np.isnan(column(heads, "mortgage_rate", np.nan)[heads["mortgage_balance"] > 0]).any():
            assume(f"A mortgage with no rate pays {usual_rate:.1%} until it is refixed (setting mortgage_rate).")
        consumer, consumer_payment = column(heads, "other_debt"), 12 * column(heads, "other_debt_payment_m")
        pensions = self.survey.by_household(column(self.survey.members, "pension_y"))
        equivalent_adults = 0.5 + 0.5 * heads["adults"] + 0.3 * heads["children"]
        heads = heads.assign(
            row=np.arange(len(heads)),
            weight=heads["weight"] / self.draws,
            rate=column(heads, "mortgage_rate", usual_rate),
            consumer=consumer,
            consumer_payment=np.maximum(consumer_payment, consumer * self._economy.consumer_rate[0]),
            stock_share=ratio(column(heads, "stocks"), heads["liquid"].to_numpy()),
            other_assets=column(heads, "other_financial_assets") + column(heads, "other_real_assets"),
            other_income=np.maximum(column(heads, "other_income_y"), -pensions),
            pensions=pensions,
            capital_income=np.maximum(column(heads, "capital_income_y"), 0),
            least_consumption=12 * self.settings.least_consumption_m * self._scale * equivalent_adults,
        )
        units = self._copies(self.survey.household_units, heads["implicate"])
        return pd.concat([heads] * self.draws, ignore_index=True).assign(unit=units)

    @cached_property
    def _labour(self) -> labour.LabourMarket:
        members, owner = people_of(self.survey), column(self.survey.households, "house_value") > 0
        once = labour.people_from(members, self.survey.member_units, owner, self.estimates, self.published)
        people = labour.joined([once._replace(home=once.home + copy * len(owner)) for copy in range(self.draws)])
        people = people._replace(unit=self._copies(once.unit, members["implicate"]))
        weight = column(self._homes, "weight")
        return labour.simulate(people, weight, self.scenario, self.estimates, self.settings, self.seed)

    def _net(self, personal: np.ndarray, homes: pd.Index | slice = slice(None)) -> np.ndarray:
        """Eqs. 18 to 20, after tax. Pensions follow wages (Table 2)."""
        capital = self.scenario.get("capital_income_growth", self.scenario["wage_growth"])
        indices = np.c_[self._economy.cpi, self._economy.wages, np.cumprod(np.r_[1.0, 1 + capital.to_numpy()])]
        others = self._homes[["other_income", "pensions", "capital_income"]].to_numpy()[homes]
        return np.asarray((1 - self._tax) * np.maximum(personal + indices @ others.T, 0))

    @cached_property
    def _income(self) -> np.ndarray:
        return self._net(self._labour.income)

    @cached_property
    def _surveyed_owners(self) -> Owners:
        homes = self._homes[self._homes["house_value"] > 0]
        draws, mortgage = Draws(self.seed, "lending/owner", np.array(homes["unit"])), column(homes, "mortgage_balance")
        # A long period is the likelier one to be running when the survey comes.
        period = draws.choice("fixed period", {years: years * share for years, share in self.settings.fixed_periods})
        years_left = np.ceil(period * draws.uniform("years left"))
        same = ("rate", "consumer", "consumer_payment", "liquid", "stock_share", "least_consumption")
        return Owners(
            start=np.zeros(len(homes), np.int64),
            source=np.array(homes.index, np.int64),
            unit=draws.units,
            house=column(homes, "house_value"),
            mortgage=mortgage,
            payment=np.maximum(12 * column(homes, "mortgage_payment_m"), mortgage * column(homes, "rate")),
            fixed_years=np.where(column(homes, "variable_rate") > 0, 1.0, years_left),
            least_redemption=np.full(len(homes), LEAST_REDEMPTION),
            revolving=column(homes, "consumer") * self.owners_borrow,
            normal_income=self._net(self._labour.normal)[0, homes.index],
            **{name: column(homes, name) for name in same},
        )

    @cached_property
    def _terms(self) -> Terms:
        s, (periods, shares) = self.settings, np.array(self.settings.fixed_periods, float).T
        kappa_0, kappa_1 = map(float, self.estimates.get("kappa", (0.0, 1.0)))
        edges, key = np.cumsum(shares) / shares.sum(), stream_key(self.seed, "refix")
        terms = Terms(kappa_0, kappa_1, float(s.deposit_rate), float(s.ltv_premium), np.array(periods), edges, key)
        if "kappa" in self.estimates:
            return terms
        surveyed, expected = self._surveyed_owners, self._net(self._labour.expected)
        weight = column(self._homes, "weight")[surveyed.source]
        return owners.calibrate_kappa(surveyed, weight, self._income, expected, self._economy, terms)

    @cached_property
    def _stock(self) -> owners.Stock:
        surveyed = self._surveyed_owners
        homes = self._homes.take(surveyed.source)
        paths = owners.paths_of(surveyed, self._income, self._net(self._labour.expected), self._economy, self._terms)
        age = homes["age"].to_numpy(int)
        weight = owners.surviving(column(homes, "weight"), age, surveyed.start, len(self._income))
        weight = owners.with_exits(weight, age, paths.mortgage)
        other_assets = np.outer(self._economy.cpi, homes["other_assets"])
        return owners.Stock(surveyed, paths, weight, self._income[:, surveyed.source], other_assets)

    @property
    def kappa(self) -> tuple[float, float]:
        """κ0 and κ1 of eq. 21: those in `estimates`, or else calibrated to the survey."""
        return self._terms.kappa_0, self._terms.kappa_1

    @property
    def price_spread(self) -> float:
        """The standard deviation of buyers' prices about their equation, in the paper's euros."""
        given = self.settings.price_spread
        return float(self.estimates["price"].options.get("sigma", PRICE_SPREAD) if given is None else given)

    def unemployment(self) -> pd.DataFrame:
        """By year, the scenario's rate and the simulated one."""
        target, simulated = self.scenario["unemployment"], self._labour.unemployment[1:]
        return self.scenario[["year"]].assign(target=target, simulated=simulated)

    def _state_assumptions(self) -> None:
        s = self.settings
        for text in (
            f"DTI and DSTI count all debt, against income after a tax of {self._tax:.0%} (setting income_tax).",
            f"First-time buyers' mean loan is {self._mean_new_loan[0]:,.0f} in the survey's year, "
            f"at a mean LTV of {self._economy.mean_new_ltv[0]:.0%} (settings mean_new_loan and mean_new_ltv).",
            f"Fixed periods in years are {', '.join(f'{years} ({share:.0%})' for years, share in s.fixed_periods)}, "
            f"and redemption is {s.redemption_rates[0]:.1%} to "
            f"{s.redemption_rates[1]:.1%} a year. Buying costs {s.transaction_cost:.0%} of the price.",
            f"Wages get permanent shocks of {s.income_shock:.0%} a year. {s.long_term_share:.0%} of the unemployed are long-term, "
            f"and the chances of staying in each state are "
            f"{s.stay_short_term:g} and {s.stay_long_term:g}. Benefits and pensions are German (Table A.4).",
            f"Buyers' prices lie about their equation with a standard deviation of {self.price_spread * self._scale:,.0f} (setting price_spread).",
            f"Every loan, variable ones too, draws a new fixed period at a refix, and then repays at least {LEAST_REDEMPTION:.0%} a year. "
            f"All consumer credit costs the mortgage rate plus {s.consumer_spread:.0%}. A reported payment is raised to at least the interest.",
            "Renters' deposits grow with wages. No owner defaults, and no cap moves house prices.",
            "As many renters buy as ownership's rise with age implies. Owners who move, refinance or draw equity borrow the rest "
            "of the debt's growth, each at most once. Consumer credit is drawn again as it is repaid (setting owners_borrow)."
            if self.owners_borrow
            else "No owner moves or borrows more (setting owners_borrow).",
        ):
            assume(text)
