"""From PD and LGD to a bank's capital ratio, in the two parts of the paper's Table 7."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from mortgagelab.errors import InputError, assume
from mortgagelab.studies.default_risk.settings import Rules

CORRELATION = 0.15  # residential mortgages, in the Basel framework
CONFIDENCE = 0.999


def irb_risk_weight(pd_: Any, lgd: Any) -> Any:
    """The Basel IRB risk weight of a residential mortgage, as a fraction of exposure, without floors.

    >>> round(float(irb_risk_weight(0.01, 0.45)), 4)
    0.564
    """
    stressed = (special.ndtri(pd_) + np.sqrt(CORRELATION) * special.ndtri(CONFIDENCE)) / np.sqrt(1 - CORRELATION)
    return 12.5 * lgd * (special.ndtr(stressed) - pd_)


def _mortgages_to_rwa(rules: Rules, calm_weight: float) -> float:
    """The IRB mortgages' risk-weighted assets cannot be more than the bank's."""
    bank = rules.settings
    share = bank.mortgages_to_rwa * bank.irb_share * calm_weight
    if share < 1:
        return bank.mortgages_to_rwa
    if not bank.is_set("mortgages_to_rwa"):
        assume(
            f"At a risk weight of {calm_weight:.0%}, mortgages_to_rwa is lowered so that IRB mortgages are half of the risk-weighted assets."
        )
        return bank.mortgages_to_rwa / share / 2
    raise InputError(
        f"mortgages_to_rwa = {bank.mortgages_to_rwa:g} is not possible in {rules.country}: at a risk weight of {calm_weight:.0%}, the IRB "
        f"mortgages alone would be {share:.0%} of the bank's risk-weighted assets. Set it below {bank.mortgages_to_rwa / share:.2f}, or lower irb_share."
    )


def capital_effect(paths: pd.DataFrame, rules: Rules) -> pd.DataFrame:
    """By year, the change in the capital ratio from the calm case: by loan losses, by risk weights, and both.

    `paths` holds one scenario and policy. Changes are fractions of risk-weighted assets.

    >>> paths = pd.DataFrame({"year": [1], "pd": [0.02], "lgd": [0.2]})
    >>> capital_effect(paths, rules).from_losses.round(4).item()
    -0.0026
    """
    bank, calm = rules.settings, paths.assign(pd=rules.pd_anchor, lgd=rules.lgd_anchor)
    if rules.rule == "double_trigger":  # Its calm case is simulated, and moves.
        calm = paths.assign(pd=paths["calm_pd"], lgd=bank.lgd_anchor or paths["calm_lgd"])
    calm_weight = irb_risk_weight(calm["pd"], calm["lgd"]).to_numpy()
    mortgages = _mortgages_to_rwa(rules, calm_weight.max())
    assume(
        f"The bank has a capital ratio of {bank.capital_ratio:.0%}, and mortgages of {mortgages:.0%} of its "
        f"risk-weighted assets, {bank.irb_share:.0%} of them under IRB. {bank.irb_pass_through:.0%} of a change in PD and LGD "
        "reaches its risk weights. Its exposure is constant, and it earns just enough to cover calm-time losses."
    )
    extra_loss = (paths["pd"] * paths["lgd"] - calm["pd"] * calm["lgd"]).cumsum().to_numpy()
    rated = calm[["pd", "lgd"]] + bank.irb_pass_through * (paths[["pd", "lgd"]] - calm[["pd", "lgd"]])
    weight = irb_risk_weight(rated["pd"], rated["lgd"]).to_numpy()
    rwa = 1 + mortgages * bank.irb_share * (weight - calm_weight)
    from_losses = -mortgages * extra_loss
    change = (bank.capital_ratio + from_losses) / rwa - bank.capital_ratio
    columns = {
        "risk_weight": weight,
        "from_losses": from_losses,
        "from_risk_weights": change - from_losses,
        "change": change,
    }
    return pd.DataFrame({"year": paths["year"].to_numpy(), **columns})
