"""The rules in words, for the report's list of assumptions."""

from mortgagelab.errors import assume
from mortgagelab.studies.default_risk.model import Model
from mortgagelab.studies.default_risk.settings import SHIPPED, Rules
from mortgagelab.studies.default_risk.trigger import DoubleTrigger

OURS = "our assumption"


def _origin(rules: Rules, name: str, otherwise: str) -> str:
    own = getattr(rules.settings, name) is not None or rules.settings.nations.set_by_user(rules.country, name)
    return "set by you" if own else otherwise


def _table(rules: Rules, name: str, number: int) -> str:
    paper = "Gross et al., 2022" if rules.in_paper else "the median country of Gross et al., 2022"
    from_eba = name.endswith("anchor") and not rules.in_paper and rules.country in SHIPPED["eba_pd"]
    return _origin(rules, name, "the EBA's risk dashboard, 2023Q4" if from_eba else f"{paper}, Table {number}")


def _paper(rules: Rules) -> list[str]:
    return [
        f"Under the paper's rule, PD in calm times is {rules.pd_anchor:.2%} a year ({_table(rules, 'pd_anchor', 4)}) and LGD is "
        f"{rules.lgd_anchor:.0%} ({_table(rules, 'lgd_anchor', 4)}). It gives the change from these anchors, and does not age the households.",
        f"Under the paper's rule, a household in negative equity defaults with a chance of {rules.strategic_default:.0%} "
        f"({_origin(rules, 'strategic_default', 'Gross et al., 2022, section IV')}).",
    ]


def _double_trigger(trigger: DoubleTrigger) -> list[str]:
    rules, s = trigger.rules, trigger.rules.settings
    own_level = trigger._national.hazard_level is not None
    level = (
        _origin(rules, "pd_anchor", "the country's level, calibrated once")
        if own_level
        else _table(rules, "pd_anchor", 4)
    )
    floor = (
        "fitted to your delinquency history"
        if trigger.uses_fitted_floor
        else _origin(rules, "equity_floor", "a calibration" if own_level else OURS)
    )
    return [
        f"Under the double trigger, PD in the survey's first calm year is {rules.pd_anchor:.2%} ({level}). A household with equity "
        f"defaults {trigger.floor:.2f} times as often as one without ({floor}; setting equity_floor).",
        f"A house differs from its survey value by {s.house_error:.0%}, and drifts from the index by {s.house_drift:.0%} a year "
        "(standard deviations; settings house_error and house_drift).",
        f"New loans replace {rules.renewal_share:.0%} of the debt a year ({_origin(rules, 'renewal_share', OURS)}), at a mean LTV of "
        f"{s.new_ltv:.0%} (setting new_ltv). Those who default are replaced by others of their kind.",
        f"The double trigger's LGD is over those who default, with a forced-sale discount of {s.forced_sale_discount:.0%} (setting "
        f"forced_sale_discount). It is {f'anchored at {s.lgd_anchor:.0%}' if s.lgd_anchor else 'not anchored (setting lgd_anchor)'}.",
    ]


def state_rules(model: Model | DoubleTrigger) -> None:
    rules, s = model.rules, model.rules.settings
    rates = ", ".join(f"{rate:.0%}" for rate in rules.replacement_rates)
    ceiling = f"up to {rules.benefit_ceiling_m:,.0f} a month ({_table(rules, 'benefit_ceiling_m', 3)})"
    cure = "fitted to the anchor" if s.cure_rate == "fit" else _table(rules, "cure_rate", 4)
    for text in (
        *(_double_trigger(model) if isinstance(model, DoubleTrigger) else _paper(rules)),
        f"Wages are taxed at {rules.tax_rate:.0%} ({_table(rules, 'tax_rate', 3)}). Benefits replace {rates} of the last "
        f"wage by year of the spell ({_table(rules, 'replacement_rates', 3)}), "
        f"{ceiling if rules.benefit_ceiling_m < float('inf') else 'with no ceiling'}.",
        f"An unemployment spell lasts {rules.spell_quarters:g} quarters on average ({_origin(rules, 'spell_quarters', OURS)}).",
        f"Deposits earn {s.deposit_pass_through:.0%} of the short rate (setting deposit_pass_through). Pensions, other "
        "income and rents do not move with the scenario.",
        f"LGD is in {s.lgd_mode} mode, with costs of {s.sale_cost:.0%}, a sale after {s.sale_quarters} quarters, and a "
        f"cure rate of {model.cure_rate:.0%} ({cure}). House prices stay flat after the scenario ends.",
    ):
        assume(text)
