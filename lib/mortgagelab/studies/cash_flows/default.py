"""Where PD and LGD come from: a setting, the lender's own history, or the country's equations."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mortgagelab.data import lineage
from mortgagelab.data.files.published import Published
from mortgagelab.data.partitions.table import Table
from mortgagelab.errors import caution, passed_over
from mortgagelab.kernels.credit import Equity, equity_terms
from mortgagelab.kernels.speeds import smm
from mortgagelab.portfolio.equations import Equations
from mortgagelab.studies.cash_flows.market import Market
from mortgagelab.studies.cash_flows.settings import CashFlowsSettings
from mortgagelab.studies.cash_flows.shocks import Shock
from mortgagelab.studies.default_risk.bridge import Bridge
from mortgagelab.studies.default_risk.own_loans.hazard import DefaultHazard
from mortgagelab.studies.default_risk.own_loans.panel import on_record
from mortgagelab.studies.default_risk.own_loans.severity import Severity
from mortgagelab.studies.default_risk.settings import Rules

REFERENCE_SPREAD = 0.25  # of log LTV around reference_ltv, in the 2019 SCF
REVERSION_YEARS = 3
FAR, FEWEST_TO_TELL = 3, 10  # A default rate so many times from the anchor is far from it, on so many defaults.


def _own_anchor(hazard: DefaultHazard, rules: Rules, reference_ltv: float) -> float:
    """The PD at the reference LTV that gives the book's own rate at the LTVs that it had."""
    if not (ltvs := hazard.data["ltvs"]):
        return hazard.rate
    sigma, floor = float(rules._house_spread(0.5)), rules.equity_floor
    own = np.mean([equity_terms(np.log(max(ltv, 1e-6)), 0.0, sigma, floor)[0] for ltv in ltvs])
    usual = equity_terms(np.log(reference_ltv), 0.0, np.hypot(sigma, REFERENCE_SPREAD), floor)[0]
    return float(np.clip(hazard.rate * usual / max(own, 1e-12), 1e-9, 0.99))


def _compare_with_anchor(hazard: DefaultHazard, anchor: float) -> None:
    expected = anchor * hazard.data["loan_years"]
    low, high = sorted([expected, hazard.defaults])
    if high >= FEWEST_TO_TELL and high > FAR * low:
        caution(
            f"The history's loans defaulted at {hazard.rate:.2%} a year, far from the {anchor:.2%} that is in use. "
            "Set pd_anchor or cdr to a rate that fits this book.",
            True,
        )


@dataclass(frozen=True)
class Default:
    """The source of PD and LGD: the settings cdr and lgd; else the lender's own models; else `saved` bridge equations; else the
    published ones; else the anchors.

    >>> Default.of(None, step.published("default-risk"), rules, settings).source
    'a constant default rate of 0.50% (setting cdr); a constant LGD of 20.00% (setting lgd)'
    """

    source: str
    _bridge: Bridge | None
    _rules: Rules
    _settings: CashFlowsSettings
    _hazard: DefaultHazard | None = None  # if it gives the slopes, or the level
    _severity: Severity | None = None
    _on_record: pd.DataFrame | None = None
    _scale: float = 1.0  # a multiple of every monthly chance

    @classmethod
    def of(
        cls,
        saved: dict[str, Any] | None,
        published: Published,
        rules: Rules,
        settings: Any,
        hazard: dict[str, Any] | None = None,
        severity: dict[str, Any] | None = None,
        history: Table | None = None,
    ) -> Default:
        """`hazard` and `severity` are stored by the default-risk study. The history dates each house's value."""
        s, own = settings.cash_flows, (saved or {}).get("coefficients", {}).get(rules.country)
        if own and (anchors := (saved or {}).get("double_trigger", {}).get(rules.country)):
            rules = replace(rules, rule="double_trigger", **anchors)
        bridge, model = None, "the anchors (settings pd_anchor and lgd_anchor), in every scenario"
        if own or rules.in_paper:
            bridge = Bridge(pd.Series(own), rules) if own else Bridge.published(published, rules)
            origin = "fitted by the default-risk study" if own else "in Gross et al. (2022, Table 5)"
            model = f"the bridge equations for {rules.country} {origin}, and their anchors after the scenario ends"
        found = cls("", bridge if s.cdr is None or s.lgd is None else None, rules, s)
        if hazard and s.cdr is None:
            found = found._with_hazard(DefaultHazard(**hazard))
        if severity and s.lgd is None and s.cdr != 0:
            found = found._with_severity(Severity(**severity))
        if history is not None and found._indexes_houses:
            found = replace(found, _on_record=on_record(history))
        if len(rules.country) != 2:
            caution(
                "The tape names no country, so contract rules are Dutch, a PD or LGD that is not set is the median of 22 countries, "
                "and a currency that is not given is the euro. Set country, as in --set country=NL.",
                True,
            )
        return replace(found, source=found._in_words(model))

    def _anchored(self, **anchors: Any) -> Default:
        rules = replace(self._rules, **anchors)
        return replace(self, _rules=rules, _bridge=self._bridge and replace(self._bridge, rules=rules))

    def _with_hazard(self, hazard: DefaultHazard) -> Default:
        if hazard.fit is None and self._rules.settings.pd_anchor is not None:
            _compare_with_anchor(hazard, self._rules.pd_anchor)
            return self
        for text in hazard.fallbacks:
            caution(text, True)
        if hazard.fit:
            if self._rules.settings.pd_anchor is not None:
                passed_over(
                    "The history's own hazard gives PD, and not the setting pd_anchor. To overrule it, set cdr."
                )
            return replace(self, _hazard=hazard)
        if not hazard.defaults:
            _compare_with_anchor(hazard, self._rules.pd_anchor)
            return self
        anchor = _own_anchor(hazard, self._rules, self._settings.reference_ltv)
        return replace(self._anchored(pd_anchor=anchor), _hazard=hazard)

    def _with_severity(self, severity: Severity) -> Default:
        is_set = self._rules.settings.lgd_anchor is not None
        for text in () if is_set and not severity.forced_sale else severity.fallbacks:
            caution(text, True)
        if severity.forced_sale:
            if is_set:
                passed_over(
                    "The history's own losses give LGD, and not the setting lgd_anchor. To overrule them, set lgd."
                )
            return replace(self, _severity=severity)
        if severity.mean is None or is_set:
            return self
        return replace(self._anchored(lgd_anchor=float(np.clip(severity.mean, 1e-6, 1 - 1e-6))), _severity=severity)

    def _in_words(self, national: str) -> str:
        s = self._settings
        constants = (("cdr", "default rate", s.cdr), ("lgd", "LGD", s.lgd))
        parts = [f"a constant {label} of {x:.2%} (setting {name})" for name, label, x in constants if x is not None]
        if self._hazard:
            parts.append(
                "the hazard fitted on the history" if self._equations else "the history's own level of defaults"
            )
        if self._severity:
            parts.append("the forced sale fitted to its losses" if self._forced_sale else "the mean of its losses")
        if self._is_national("pd") or self._is_national("lgd"):
            parts.append(f"otherwise {national}" if parts else national)
        return "; ".join(parts)

    @property
    def _equations(self) -> Equations | None:
        return Equations.of(self._hazard.fit) if self._hazard and self._hazard.fit else None

    @property
    def _forced_sale(self) -> dict[str, float]:
        return self._severity.forced_sale if self._severity else {}

    @property
    def _indexes_houses(self) -> bool:
        """As the lender's own models were fitted."""
        return bool(self._hazard or self._forced_sale)

    def _is_national(self, outcome: str) -> bool:
        """Whether the country's equations move it in a scenario."""
        s = self._settings
        if outcome == "lgd":
            return s.lgd is None and s.cdr != 0 and not self._forced_sale
        return s.cdr is None and not (self._hazard and self._hazard._follows_the_economy)

    @property
    def _follows_equity(self) -> bool:
        """Whether the country's PD or LGD is moved to each loan's LTV."""
        return self._is_national("lgd") or (self._settings.cdr is None and not self._equations)

    @property
    def _reversion_months(self) -> int:
        years = self._settings.reversion_years
        return round(12 * (REVERSION_YEARS * self._indexes_houses if years is None else years))

    def _lasting(self, ended: int, years: int) -> np.ndarray:
        """By year, the share of a scenario's last departure from calm times that is still there."""
        since = 12 * (np.arange(years) - ended) + 6
        return np.asarray(np.clip(1 - since / max(self._reversion_months, 1), 0, 1))

    def paths(self, market: Market, shock: Shock, months: int) -> tuple[np.ndarray, np.ndarray]:
        """By month: the chance of default, and the LGD, of the country's usual loan. The lender's own models go by loan."""
        s, yearly = self._settings, np.tile([[self._rules.pd_anchor], [self._rules.lgd_anchor]], -(-months // 12) + 100)
        matters = self._is_national("pd") or self._is_national("lgd")
        if self._bridge and matters and (drivers := market._drivers):
            shift = market._forward_shift(np.arange(drivers.quarters) / 4, 0.25, shock) * s.shocks_move_default
            scenario = {market._scenario: drivers._with(short_rate=drivers._paths["short_rate"] + np.r_[0, shift])}
            shocked = shock != Shock()
            with warnings.catch_warnings(action="ignore" if shocked else None):  # One sentence stands for every shock.
                found = self._bridge.paths(scenario)
            if shocked and "short_rate" in self._bridge.clipped(scenario):
                caution(
                    "Under some shocks the short rate leaves the range of the bridge equations, so PD and LGD stop moving at its edge."
                )
            lasting = self._lasting(len(found), yearly.shape[1])
            for row, outcome in enumerate(("pd", "lgd")):
                if self._is_national(outcome):
                    yearly[row] += lasting * (found[outcome].iloc[-1] - yearly[row])
                    yearly[row, : len(found)] = found[outcome]
        elif self._bridge and matters and (market._scenario or not self._indexes_houses):
            passed_over(
                "The scenario has no unemployment, short rate, prices or wages, so PD and LGD stay at their anchors, also under the shocks."
            )
        chance, loss = np.repeat(yearly, 12, axis=1)[:, :months]
        chance = chance if s.cdr is None else np.full(months, s.cdr)
        loss = loss if s.lgd is None else np.full(months, s.lgd)
        return smm(chance), loss

    def _book_paths(self, market: Market, shock: Shock, months: int) -> tuple[np.ndarray, np.ndarray]:
        """What the kernel multiplies a loan's own risk by, and adds its own LGD to."""
        chance, loss = self.paths(market, shock, months)
        chance = chance / smm(self._rules.pd_anchor) if self._equations else chance
        return self._scale * chance, loss * (not self._forced_sale)

    def _equity(self, market: Market, months: int) -> Equity:
        """Once the scenario has ended, prices stay where they are, and the anchors stand for calm times again."""
        s, risk, floor = self._settings, self._rules.settings, self._rules.equity_floor
        with lineage.only_if(self._follows_equity):
            year, prices = np.arange(-(-months // 12)), market._drivers.house_prices if market._drivers else np.zeros(1)
        now, later = (prices.take(4 * year + quarters, mode="clip") for quarters in (2, risk.sale_quarters))
        forced, sigma = (
            np.log((1 - risk.forced_sale_discount) / (1 + risk.sale_cost)),
            self._rules._house_spread(year + 0.5),
        )
        ended, ltv = (len(prices) - 1) // 4, np.log(s.reference_ltv)
        # Without equations, nothing but a loan's own equity carries the scenario.
        running = np.where(year < ended, 1.0, self._lasting(ended, len(year))) * bool(
            self._bridge or not self._indexes_houses
        )
        given = zip(ltv - now * running, later * running + forced - ltv, np.hypot(sigma, REFERENCE_SPREAD), strict=True)
        usual = np.array([equity_terms(*terms, floor) for terms in given]).T.copy()
        uncured = (1.0 - self._rules.cure_rate) * (s.lgd is None and not self._forced_sale)
        moves_default = s.cdr is None and not self._equations
        return Equity(now, later + forced, sigma, usual[0], usual[1], float(floor), uncured, moves_default)

    def _check_arrears(self, failed: int, share: float) -> None:
        """Against a national anchor. A defaulted loan stays on the tape until its house is sold."""
        expected = self._rules.pd_anchor * max(self._rules.settings.sale_quarters / 4, 1)
        if self._settings.cdr is None and not self._hazard and failed >= FEWEST_TO_TELL and share > FAR * expected:
            caution(
                f"{share:.1%} of the tape's balance is in default, far above what the PD of {self._rules.pd_anchor:.2%} a year "
                "that is in use would give. Give the book's --history, or set pd_anchor.",
                True,
            )
