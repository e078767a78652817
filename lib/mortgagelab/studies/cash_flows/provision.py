"""Expected credit loss under IFRS 9 and CECL, over weighted scenarios."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mortgagelab.data import lineage
from mortgagelab.errors import InputError, assume, caution, counted, listing, passed_over, suggest
from mortgagelab.estimators.uncertainty import drawn_fits
from mortgagelab.evaluation import sensitivity as shared
from mortgagelab.evaluation.disclosure import hidden
from mortgagelab.evaluation.segments import by_segment, loan_traits
from mortgagelab.kernels.credit import STATE
from mortgagelab.kernels.provision import WORKINGS
from mortgagelab.portfolio.statistics import column, per, ratio
from mortgagelab.studies.cash_flows.book import Book
from mortgagelab.studies.cash_flows.losses import Losses, losses_of
from mortgagelab.studies.cash_flows.valuation import ERROR_LOANS

WEIGHTED = "weighted"
REASONS = ["none", "risk has risen", "modified", "in arrears", "in default"]  # for a stage; the last that holds counts
AMOUNTS = ["balance", "ecl_12m", "ecl_lifetime", "ecl"]
PARAMETER_DRAWS = 20


def _weights(names: list[str], given: dict[str, float] | None) -> dict[str, float]:
    if WEIGHTED in names:
        raise InputError(f"A scenario cannot be called '{WEIGHTED}', which is the mean of them all. Rename it.")
    if given is None:
        if len(names) > 1:
            caution(f"The {len(names)} scenarios have equal weights. Give your own with scenario_weights.", True)
        else:
            caution(f"The provision rests on one scenario, '{names[0]}'. IFRS 9 asks for a range of them.", True)
        return dict.fromkeys(names, 1 / len(names))
    for name in given:
        if name not in names:
            raise InputError(f"scenario_weights names '{name}', which is not a scenario. {suggest(name, names)}")
    if lacking := [name for name in names if name not in given]:
        passed_over(
            f"The weights leave out {listing(map(repr, lacking))}, which therefore counts for nothing in the provision."
        )
    return {name: given.get(name, 0.0) for name in names}


@dataclass(frozen=True)
class Provision:
    """A book's expected credit loss. Amounts are money, and `weights` are the scenarios'.

    `ecl` is what IFRS 9 books: `ecl_12m` in stage 1, and else `ecl_lifetime`. CECL books `ecl_lifetime` for every loan.

    >>> provision = Provision.of(book, loans, step.scenarios())
    >>> provision.by_stage().scenario.unique().tolist()
    ['adverse', 'baseline', 'weighted']
    """

    weights: dict[str, float]
    _books: list[Book]  # under each scenario
    _losses: Losses

    @classmethod
    def of(cls, book: Book, loans: pd.DataFrame, scenarios: dict[str, pd.DataFrame]) -> Provision:
        """`loans` is the book's tape. Each scenario takes the place of the one that the book's market has."""
        settings = book.market.settings
        if not scenarios:
            raise InputError("A provision needs a scenario. Give one, as `Step.scenarios` does.")
        weights = _weights(list(scenarios), settings.scenario_weights)
        books = [replace(book, market=book.market._under(*scenario), _shares={}) for scenario in scenarios.items()]
        lineage.count(lineage.behind(loans, ["modified"]))
        has_houses = (~np.isnan(book._parts["ltv"])).any()
        if settings.cdr is None and has_houses:
            lineage.count(lineage.behind(loans, ["original_ltv"]))
            if lacking := int(np.isnan(column(loans, "original_ltv", np.nan)).sum()):
                assume(
                    f"With no original_ltv, {counted(lacking, 'part')} cannot reach stage 2 by a past fall of the house's value."
                )
        assume(
            "Stage 3 is in default. Stage 2 is a month or more behind, modified, or has a weighted lifetime PD of over "
            f"{settings.stage_2_multiple:g} times that expected at origination (setting stage_2_multiple)."
        )
        if (severity := book.behaviour.default._severity) and severity.counts["open"]:
            assume(
                "The provision is for the loans on the tape. One that has left as defaulted is not in it, though its workout may be open."
            )
        return cls(weights, books, losses_of(books, 12))

    def _mean(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(np.array(list(self.weights.values())) @ values)

    @cached_property
    def _reasons(self) -> np.ndarray:
        parts, own, multiple = (
            self._books[0]._parts,
            self._losses.by_loan,
            self._books[0].market.settings.stage_2_multiple,
        )
        has_risen = self._mean(own["pd_lifetime"]) > multiple * self._mean(own["first_pd"]) * (1 + 1e-9)
        return np.select([parts["failed"], parts["behind"] > 0, parts["modified"], has_risen], [4, 3, 2, 1], 0)

    @cached_property
    def _stages(self) -> np.ndarray:
        return np.array([1, 2, 2, 2, 3])[self._reasons]

    def _amounts(self, scenario: str) -> pd.DataFrame:
        """By loan."""
        book, names = self._books[0], {"ecl_near": "ecl_12m", "pd_near": "pd_12m", "first_pd": "pd_at_origination"}
        pick = self._mean if scenario == WEIGHTED else lambda values: values[list(self.weights).index(scenario)]
        table = pd.DataFrame({names.get(name, name): pick(values) for name, values in self._losses.by_loan.items()})
        ecl = np.where(self._stages == 1, table["ecl_12m"], table["ecl_lifetime"])
        return table.assign(stage=self._stages, balance=book._loans["balance"] + book._parts["deferred"], ecl=ecl)

    def by_stage(self) -> pd.DataFrame:
        """`scenario, stage, loans, balance, ecl_12m, ecl_lifetime, ecl`. A loan has one stage, from the weighted PD."""
        tables = {}
        for name in [*self.weights, WEIGHTED]:
            stages = self._amounts(name).query("balance > 0").groupby("stage")
            tables[name] = stages.size().to_frame("loans").join(stages[AMOUNTS].sum())
        return pd.concat(tables, names=["scenario"]).reset_index()

    def by_scenario(self) -> pd.DataFrame:
        """Each scenario's `weight` and totals, with `ecl` as `coverage` and `ecl_lifetime` as `lifetime_coverage` of the balance."""
        table = self.by_stage().groupby("scenario", sort=False)[AMOUNTS].sum()
        shares = {"coverage": table["ecl"], "lifetime_coverage": table["ecl_lifetime"]}
        table = table.assign(**{name: amount / table["balance"] for name, amount in shares.items()})
        return table.assign(weight=pd.Series(self.weights)).reset_index()

    def stages_to_show(self) -> pd.DataFrame:
        """The weighted rows of `by_stage` for a report: stages of under ten borrowers are pooled."""
        rows = self._amounts(WEIGHTED).assign(borrower=self._books[0]._keys).query("balance > 0")
        counts = rows.groupby("stage")["borrower"].nunique()
        pooled = [str(stage) for stage in counts.index[hidden(counts)]]
        stages = rows.groupby(rows["stage"].astype(str).replace(pooled, " and ".join(pooled)))
        table = stages.size().to_frame("loans").join(stages[AMOUNTS].sum()).reset_index()
        return table.assign(coverage=table["ecl"] / table["balance"])

    def by_loan(self) -> pd.DataFrame:
        """A row a scenario and loan, with its stage and the `reason` for it, its PDs, its ECLs, and its undiscounted `loss`."""
        columns = ["stage", "balance", "pd_12m", "pd_lifetime", "pd_at_origination", "loss", *AMOUNTS[1:]]
        order, tables = np.argsort(self._books[0]._ids.to_numpy(), kind="stable"), {}
        for name in [*self.weights, WEIGHTED]:
            table = self._amounts(name)[columns].set_axis(pd.Index(self._books[0]._ids))
            table.insert(1, "reason", pd.Categorical.from_codes(self._reasons, REASONS))
            tables[name] = table.take(order)
        return pd.concat(tables, names=["scenario"]).reset_index()

    def term_structure(self) -> pd.DataFrame:
        """Of the performing loans by balance, for each scenario and year: the `pd` of those still there, the `cumulative_pd`, and the `lgd`."""
        own, tables = self._losses.by_month, {}
        starts = np.arange(0, own["opening"].shape[1], 12)
        for name, opening, *flows in zip(self.weights, own["opening"], own["defaulted"], own["loss"], strict=True):
            defaulted, loss = (np.add.reduceat(monthly, starts) for monthly in flows)
            columns = {
                "year": starts // 12 + 1,
                "opening": opening[starts],
                "pd": ratio(defaulted, opening[starts]),
                "cumulative_pd": ratio(defaulted.cumsum(), opening[0]),
                "lgd": per(loss, defaulted),
            }
            tables[name] = pd.DataFrame(columns).query("opening > 0")
        return pd.concat(tables, names=["scenario"]).reset_index("scenario").reset_index(drop=True)

    def workings(self, loan_id: str) -> pd.DataFrame:
        """One loan by scenario and month: ecl = survival × pd × lgd × exposure × discount, and the state that its hazard reads."""
        book = self._books[0]
        if not len(row := np.flatnonzero((book._ids == str(loan_id)).to_numpy())):
            raise InputError(
                f"trace_loan: the tape has no loan '{loan_id}'. Give a loan_id, such as '{book._ids.min()}'."
            )
        found, model = (
            losses_of([own._take(row) for own in self._books], 12).workings,
            book.behaviour.default._equations,
        )
        state = [name for name in STATE if model and name in model.sources and name != "month"]
        rows = pd.MultiIndex.from_product([list(self.weights), range(1, book._months + 1)], names=["scenario", "month"])
        table = pd.DataFrame({name: found[name].ravel() for name in (*state, *WORKINGS)}, rows).query("survival > 0")
        return table.reset_index().assign(loan_id=str(loan_id))

    def segments(self, loans: pd.DataFrame, by: list[str]) -> pd.DataFrame:
        """The weighted amounts by segment of the parts, and their `coverage`: the ECL over the balance."""
        traits = loan_traits(loans)
        amounts = self._amounts(WEIGHTED)[AMOUNTS].take(pd.Index(self._books[0]._ids).get_indexer(traits["loan_id"]))

        def figures(among: np.ndarray) -> dict[str, float]:
            sums = amounts[among].sum()
            return {"parts": int(among.sum()), **sums, "coverage": sums["ecl"] / sums["balance"]}

        return by_segment(traits, by, figures)

    @property
    def coverage(self) -> float:
        """The weighted ECL of IFRS 9, as a share of the balance."""
        return float(self._amounts(WEIGHTED)["ecl"].sum() / self._books[0].balance)

    def _sample(self) -> Provision:
        books = [book.head(ERROR_LOANS) for book in self._books]
        return replace(self, _books=books)._changed()

    def _changed(self, ltv: float = 1.0, lgd: float = 1.0, speed: float = 1.0, **default: Any) -> Provision:
        parts, behaviour = self._books[0]._parts.copy(), self._books[0].behaviour
        parts["ltv"], parts["uncovered"] = ltv * parts["ltv"], lgd * parts["uncovered"]
        prepayment = replace(behaviour.prepayment, _speed=speed)
        behaviour = replace(behaviour, prepayment=prepayment, default=replace(behaviour.default, **default))
        books = [replace(book, behaviour=behaviour, _parts=parts) for book in self._books]
        losses = losses_of(books, 12)
        if speed == 1:  # What was expected at origination is not in doubt.
            losses.by_loan["first_pd"] = self._losses.by_loan["first_pd"][:, : len(parts)]
        return replace(self, _books=books, _losses=losses)

    def _staged_at(self, multiple: float) -> Provision:
        market = self._books[0].market
        market = replace(market, settings=market.settings.changed(stage_2_multiple=multiple))
        return replace(self, _books=[replace(self._books[0], market=market), *self._books[1:]])

    def sensitivity(self) -> dict[str, dict[str, float]]:
        """For `Step.hangs_on`: the `coverage` at both ends of each main assumption.

        Those that need a new projection are measured on about 2,000 parts, and scale the whole book's figure.
        """
        default, whole = self._books[0].behaviour.default, dict[str, dict[str, Provision]]()
        if len(self.weights) > 1:
            names = sorted(self.weights, key=lambda name: self._amounts(name)["ecl_lifetime"].sum())
            alone = {name: {other: float(other == name) for other in self.weights} for name in (names[0], names[-1])}
            whole["The scenarios' weights"] = {f"all on {name}": replace(self, weights=w) for name, w in alone.items()}
        whole["The rise in risk that moves a loan to stage 2"] = {f"{x:g} times": self._staged_at(x) for x in (5, 2)}
        growth = {f"{x:.0%} a year": {"_settings": default._settings.changed(long_run_growth=x)} for x in (0.04, 0.0)}
        years = {counted(x, "year"): {"_settings": default._settings.changed(reversion_years=x)} for x in (0, 6)}
        level = (2 / 3, 1.5, "a third lower", "half higher") if default._equations else (0.5, 2, "half", "double")
        cases: dict[str, dict[str, dict[str, Any]]] = {
            "The level of defaults": {level[2]: {"_scale": level[0]}, level[3]: {"_scale": level[1]}},
            "The loss on a default": {"a quarter lower": {"lgd": 0.75}, "a quarter higher": {"lgd": 1.25}},
            "The houses' values today": {"10% higher": {"ltv": 1 / 1.1}, "10% lower": {"ltv": 1 / 0.9}},
            "The speed of prepayment": {"double": {"speed": 2.0}, "half": {"speed": 0.5}},
            "The time that a scenario takes to fade": years,
            "The long-run growth of house prices": growth,
        }
        some = self._sample()
        scale = float(ratio(self.coverage, some.coverage))
        found = shared.sensitivity(lambda changes: scale * some._changed(**changes).coverage, cases)
        return shared.sensitivity(lambda case: case.coverage, whole) | found

    def standard_error(self, seed: int) -> float:
        """Of the `coverage`, from the default hazard's estimates. NaN without that hazard."""
        if not ((hazard := self._books[0].behaviour.default._hazard) and hazard.fit):
            return np.nan
        some, fits = self._sample(), drawn_fits(hazard.fit, PARAMETER_DRAWS, seed, "default hazard")
        drawn = [some._changed(_hazard=replace(hazard, fit=fit)).coverage for fit in fits]
        return float(np.std(drawn, ddof=1) * ratio(self.coverage, some.coverage))
