"""The survey's people, if in a file of their own."""

import pandas as pd

from mortgagelab.data.files.columns import Column
from mortgagelab.data.files.problems import FILE, ROW, Findings
from mortgagelab.data.tables.common.checks import household_key
from mortgagelab.data.tables.common.plausibility import INCOME_TO_PAYMENTS, OF_MEMBERS, check_ratio, check_ratios
from mortgagelab.data.tables.common.schema import AMOUNT, FLAG, ID, STATUSES, WAVE
from mortgagelab.data.tables.common.table import Reading, Table


def _numbered(members: pd.DataFrame) -> pd.DataFrame:
    """Members without ids are numbered by their own values, so that row order changes no draw."""
    if "member_id" in members:
        return members
    home = [name for name in [*WAVE, "household_id"] if name in members]
    values = [name for name in members if name not in (*home, FILE, ROW, "age")]
    ordered = members.reset_index(drop=True).sort_values([*home, "age", *values], ascending=False)
    number = ordered.groupby(home, dropna=False, observed=True).cumcount().sort_index() + 1
    return members.assign(member_id=number.astype("str").array)


def _check_incomes(members: pd.DataFrame, households: pd.DataFrame, key: list[str], findings: Findings) -> None:
    """Against the mortgage payments of the households that they earn for."""
    earned = members.filter(["income_y", "pension_y"]).sum(axis=1).rename("earned")
    homes = households.filter([*key, "mortgage_payment_m", "other_income_y"])
    homes = homes.join(earned.groupby([members[name] for name in key], observed=True).sum(), on=key)
    # Other income lifts the doubt only where it is the main one. Else it would hide wages in thousands.
    if "other_income_y" in homes and (homes["other_income_y"] > 15 * homes["mortgage_payment_m"]).mean() > 0.9:
        return
    check_ratio(INCOME_TO_PAYMENTS, homes["earned"], homes["mortgage_payment_m"], members[FILE].iloc[0], findings)


def _check(members: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    members, households, findings = _numbered(members), reading.parent, reading.findings
    check_ratios(members, OF_MEMBERS, findings)
    if households is not None:
        key = household_key(households, members)
        housed = pd.MultiIndex.from_frame(members[key]).isin(pd.MultiIndex.from_frame(households[key]))
        homeless = ~housed & ~findings.flagged(members)
        remedy = "Give both files of one survey, with ids spelt alike."
        findings.flag(members, homeless, "household_id", "the member has no household", remedy)
        _check_incomes(members, households, key, findings)
    return members


TABLE = Table(
    {
        "household_id": ID,
        "member_id": Column("id"),
        **WAVE,
        "age": Column("number", required=True, low=0, high=125),
        "status": Column("code", required=True, codes=STATUSES),
        "income_y": Column("money", required=True),
        "last_wage_y": AMOUNT,
        "years_worked": Column("number", low=0, high=125),
        "pension_y": Column("money"),
        **dict.fromkeys(["male", "married", "domestic", "derived"], FLAG),
        "education": Column("code", codes={"basic": [], "vocational": [], "tertiary": ["university"]}),
    },
    key=(*WAVE, "household_id", "member_id"),
    records=True,
    check=_check,
    parent="households",
)
