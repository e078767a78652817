"""What caps do on a tape of new loans: how much they bind, where they overlap, and whom they hit."""

import numpy as np
import pandas as pd

from mortgagelab.errors import InputError
from mortgagelab.evaluation.disclosure import can_show
from mortgagelab.studies.lending_caps.policy import Policy
from mortgagelab.studies.lending_caps.tape import RATIOS, STEPS, NewLoans, outcome_of

QUANTILES = {"p25": 0.25, "p50": 0.5, "p75": 0.75, "p90": 0.9}
FIFTHS = ["lowest fifth", "second fifth", "third fifth", "fourth fifth", "highest fifth"]


def _quantiles(counts: dict[str, np.ndarray], when: str) -> dict[str, float]:
    found = {}
    for name, step in RATIOS.items():
        below = np.cumsum(counts[name][:STEPS])
        for label, share in QUANTILES.items():
            found[f"{name}_{label}_{when}"] = (
                step * np.searchsorted(below, share * below[-1] - 1e-9) if below[-1] > 1e-9 else np.nan
            )
    return found


def tape_caps(loans: NewLoans, policies: dict[str, Policy]) -> pd.DataFrame:
    """A row a policy: the shares `loans_bound`, `volume_bound` and `volume_lost`, and each ratio's quantiles before and after.

    A loan is bound when it is above a cap, even if it is then exempt. `loans_lacking` counts those that cannot be judged for want
    of a ratio, and the shares are of the others.

    >>> tape_caps(NewLoans.of(tape, options), {"loose": Policy(ltv=3)}).volume_lost.tolist()
    [0.0]
    """
    before, rows = _quantiles(loans._counts, "before"), []
    for name, policy in policies.items():
        row, after = outcome_of(loans, policy)
        rules = {f"bound_by_{rule}": row.pop(f"bound_by_{rule}", 0.0) for rule in (*RATIOS, "amortisation")}
        rows.append({"policy": name} | row | rules | before | _quantiles(after, "after"))
    return pd.DataFrame(rows)


def cap_overlap(loans: NewLoans, policy: Policy) -> pd.DataFrame:
    """A row for each set of the policy's rules: the shares of loans and volume that just those bind.

    >>> cap_overlap(NewLoans.of(tape, options), Policy(ltv=0.9, dti=4)).rules.tolist()
    ['LTV', 'DTI', 'LTV and DTI']
    """
    (bound, lacking), loan = loans._judged(policy), loans._columns["loan"]
    names = [name for name in bound if name != "any"]
    code = sum((bound[name] * 2**i for i, name in enumerate(names)), np.zeros(len(loan), int))[~lacking]
    shares = {
        name: np.bincount(code, x, 2 ** len(names)) / max(x.sum(), 1e-300)
        for name, x in (("loans_bound", np.ones(len(code))), ("volume_bound", loan[~lacking]))
    }
    words = [name.upper() if name in RATIOS else name for name in names]
    rules = [" and ".join(word for i, word in enumerate(words) if code >> i & 1) for code in range(2 ** len(names))]
    return pd.DataFrame({"rules": rules, **shares})[1:].reset_index(drop=True)


def groups_of(borrowers: pd.DataFrame) -> dict[str, pd.Series]:
    return {
        "income": pd.cut(borrowers["income"].rank(pct=True), np.linspace(0, 1, 6), labels=FIFTHS),
        "buyer": borrowers["first_time_buyer"].map({1.0: "first-time", 0.0: "other"}),
    }


def who_is_bound(loans: NewLoans, policies: dict[str, Policy]) -> pd.DataFrame:
    """The share of loans that each policy binds, by income and by first-time status. A group of under ten loans is left out.

    >>> who_is_bound(NewLoans.of(tape, options), policies).group[0]
    'lowest fifth'
    """
    groups, parts = groups_of(loans.borrowers), []
    for name, policy in policies.items():
        bound, lacking = loans._judged(policy)
        for by, group in groups.items():
            found = (
                pd.Series(bound["any"])[~lacking]
                .groupby(group.rename("group"), observed=True)
                .agg(loans="size", loans_bound="mean")
            )
            parts.append(
                found[can_show(found["loans"])].reset_index().astype({"group": "str"}).assign(policy=name, by=by)
            )
    return pd.concat(parts, ignore_index=True)[["policy", "by", "group", "loans", "loans_bound"]]


def caps_that_bind(loans: NewLoans, shares: list[float]) -> pd.DataFrame:
    """For each ratio and share, the tightest `cap` that binds at most that share of the loans which have the ratio.

    Loans bunch at round figures, so `loans_bound` can be less than the share.

    >>> caps_that_bind(NewLoans.of(tape, options), [0.1]).ratio.tolist()
    ['ltv', 'dti', 'dsti']
    """
    if not all(0 < share < 1 for share in shares):
        raise InputError("The shares of loans must lie between 0 and 1, as 0.1 for a tenth.")
    rows = []
    for name in RATIOS:
        known = loans.borrowers.dropna(subset=name)
        for share in shares if len(known) else ():
            cap = np.quantile(known[name], 1 - share, method="inverted_cdf")
            above = known[name] > cap
            rows.append(
                (
                    name,
                    share,
                    cap,
                    above.mean(),
                    np.average(above, weights=known["loan"]),
                    len(loans.borrowers) - len(known),
                )
            )
    return pd.DataFrame(rows, columns=["ratio", "share", "cap", "loans_bound", "volume_bound", "loans_lacking"])
