"""A run under the paper's shock, beside the paper's figures."""

import numpy as np
import pandas as pd

from mortgagelab.data.files.published import Published
from mortgagelab.data.synthetic.tables_c import PRINTED
from mortgagelab.data.synthetic.tapes import RATE_BY_DEBT, RESET_WITHIN
from mortgagelab.studies.rate_shock.book import Book
from mortgagelab.studies.rate_shock.shocks import Shock, shocked_rates
from mortgagelab.studies.rate_shock.simulation import Results, simulate

SCENARIOS = {
    "S0": "no shock", "S1": "shock now", "S2": "shock later",
    "S3": "no shock, repaying", "S4": "shock now, repaying", "S5": "shock later, repaying",
}  # fmt: skip
CALIBRATED_TRAITS = {"age", "income_y", "rate", "original_ltv", "ltv"}  # of the whole book, and so nearly of the others
Row = tuple[str, float, float, str]


def _steps(book: Book, published: Published, summary: pd.DataFrame) -> list[Row]:
    """How the synthetic book and the readings were chosen, each beside the figure that it rests on."""
    loans, owners, table_1 = book._loans, book.borrowers, published["subsample"]
    years, rates = (
        np.minimum(book._parts["years_left"], book.settings.horizon_years),
        shocked_rates(published, book.settings),
    )
    delayed = {name: Shock(rates, after_years=int(name)) for name in PRINTED["lowest_mean_rate"].index}
    lowest = simulate(book, delayed, {}, 0).payments.groupby("scenario")["mean_rate"].min()
    with_repayments = summary.reindex(["S3"]).iloc[0]
    return [
        ("Interest-only parts roll over: years a loan, as Table 4 implies", 26.2, years.mean(), "inferred"),
        ("Balances follow from the original debt (section 4.2.2): its mean", table_1["original_debt"], owners["original_debt"].mean(), "printed"),
        *[
            (f"Debt that resets within {months // 12} years, for section 6's lowest rates", share, np.average(loans["fixed"] <= months, weights=loans["balance"]), "calibrated")
            for months, share in RESET_WITHIN.items()
        ],
        *[(f"Section 6: lowest mean rate with {n} years of cuts", PRINTED["lowest_mean_rate"][n], lowest[n], "calibrated") for n in delayed],
        ("Ten-year periods take Table 2's last row (section 6)", np.nan, np.nan, "inferred"),
        ("Debt is lognormal, and the house follows from the LTV: the mean house", table_1["house"], owners["house_value"].mean(), "calibrated"),
        ("Full interest-only borrowers are older (section 5.1.2): their mean age", np.nan, owners["age"][owners["io_share"] > 0.999].mean(), "inferred"),
        ("Each squared age is solved, within its rounding, to Table C.1's marginal effect", np.nan, np.nan, "calibrated"),
        ("A repayment goes to the first unmatured part: Table 4's parts repaid", published["parts_repaid"]["S3"], with_repayments["parts_repaid"], "inferred"),
        ("Large and interest-only loans are cheaper: the rate by debt", RATE_BY_DEBT, np.average(loans["coupon"], weights=loans["balance"]), "calibrated"),
        ("Income does not drop at pension age: Table 6's crossings with no shock", published["critical"]["S0"], summary["crosses_limit"]["S0"], "inferred"),
    ]  # fmt: skip


def beside_the_paper(book: Book, results: Results, published: Published, synthetic: bool) -> pd.DataFrame:
    """Rows for `Step.replicate`: Tables 4 to 7, and on the `synthetic` book the steps that rebuilt it.

    `standing` says whether a step is printed in the paper, inferred from it, or calibrated to it. A result has none.

    >>> runs = simulate(bank, {"S0": Shock(), "S1": Shock(0.06)}, {}, seed=1)
    >>> beside_the_paper(bank, runs, published, False).quantity[0]
    'Table 5, S1 (shock now): gross effect'
    """
    summary, rows = results.summary.set_index("scenario"), list[Row]()
    ours = summary.assign(critical=summary["crosses_limit"])
    for name in (name for name in ours if name in published.quantities):
        table, used = (
            published.source(name).rpartition(", ")[2],
            synthetic and name in ("parts_repaid", "repaid_per_borrower"),
        )
        for code, value in published[name].filter(summary.index).items():
            quantity = f"{table}, {code} ({SCENARIOS[code]}): {name.replace('_', ' ')}"
            rows.append((quantity, value, ours[name][code], "inferred" * used))
    traits = results.traits[results.traits["scenario"] == "S1"].set_index("trait")
    for group in ("critical", "others"):
        for trait, value in PRINTED[f"{group}_traits"].filter(traits.index).items():
            used = synthetic and group == "others" and trait in CALIBRATED_TRAITS
            rows.append(
                (f"Table 7, {group}: {trait.replace('_', ' ')}", value, traits[group][trait], "calibrated" * used)
            )
    rows.sort(key=lambda row: row[0][:7])
    by_type = results.by_type.pivot_table("mean_gross", "type", "scenario", observed=True)
    for kind, value in PRINTED["effect_by_type"].filter(by_type.index).items():
        effect, used = by_type["S1"][kind] / by_type["S0"][kind] - 1, synthetic and kind == "interest_only"
        rows.append((f"Section 5.2.2, shock now: {kind.replace('_', '-')} loans", value, effect, "calibrated" * used))
    rows += [(f"Step: {row[0]}", *row[1:]) for row in _steps(book, published, summary)] if synthetic else []
    table = pd.DataFrame(rows, columns=["quantity", "published", "ours", "standing"])
    return table.assign(calibrated_to=table["standing"] != "")
