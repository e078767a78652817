"""From PD and LGD to a bank's capital ratio, in the two parts of the paper's Table 7."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from mortgagelab.errors import assume
from mortgagelab.studies.default_risk.paths import cumulative_loss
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


def capital_effect(paths: pd.DataFrame, rules: Rules) -> pd.DataFrame:
    """By year, the change in the capital ratio from the calm case: by loan losses, by risk weights, and both.

    `paths` holds one scenario and policy. Changes are fractions of risk-weighted assets.

    >>> paths = pd.DataFrame({"year": [1], "pd": [0.02], "lgd": [0.2]})
    >>> capital_effect(paths, rules).from_losses.round(4).item()
    -0.0026
    """
    bank = rules.settings
    assume(
        f"The bank has a capital ratio of {bank.capital_ratio:.0%}, and mortgages of {bank.mortgages_to_rwa:.0%} of its "
        f"risk-weighted assets, {bank.irb_share:.0%} of them under IRB. {bank.irb_pass_through:.0%} of a change in PD and LGD "
        "reaches its risk weights. Its exposure is constant, and it earns just enough to cover calm-time losses."
    )
    calm = paths.assign(pd=rules.pd_anchor, lgd=rules.lgd_anchor)
    extra_loss = np.array(
        [cumulative_loss(paths.iloc[:n]) - cumulative_loss(calm.iloc[:n]) for n in range(1, len(paths) + 1)]
    )
    rated = calm[["pd", "lgd"]] + bank.irb_pass_through * (paths[["pd", "lgd"]] - calm[["pd", "lgd"]])
    weight = irb_risk_weight(rated["pd"], rated["lgd"]).to_numpy()
    rwa = 1 + bank.mortgages_to_rwa * bank.irb_share * (weight - irb_risk_weight(rules.pd_anchor, rules.lgd_anchor))
    from_losses = -bank.mortgages_to_rwa * extra_loss
    change = (bank.capital_ratio + from_losses) / rwa - bank.capital_ratio
    columns = {
        "risk_weight": weight,
        "from_losses": from_losses,
        "from_risk_weights": change - from_losses,
        "change": change,
    }
    return pd.DataFrame({"year": paths["year"].to_numpy(), **columns})
