"""Expected credit loss, and the back-test of defaults and losses."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings as hypothesis_settings, strategies as st
from scipy import integrate, special, stats

import books
import mortgagelab as ml
from defaults import FORMULA, RULES, TERMS, book, every, fitted, history, macro, scenario
from mortgagelab import cash_flows
from mortgagelab.data.tables.common.contracts import tapes_of
from mortgagelab.errors import HeadlineWarning
from mortgagelab.studies.cash_flows import Provision, losses
from mortgagelab.workbench.settings import Settings, load_settings, parse_assignments
from support import one_thread, published
from tapes import NOW, loan, random_books

pytestmark = pytest.mark.filterwarnings("ignore::mortgagelab.ModelWarning")
CALM, CRASH = scenario([0.02, 0.02, 0.02], "2024-01-01"), scenario([-0.15, -0.1, -0.04], "2024-01-01")
BOTH = {"calm": CALM, "crash": CRASH}


@cache
def models():
    return fitted(history(), macro())


def provide(loans, scenarios=BOTH, *arguments, **settings):
    return Provision.of(book(loans, *arguments, **settings), loans, scenarios)


def loans_of(*rows):
    return pd.concat([row.assign(loan_id=str(i)) for i, row in enumerate(rows)], ignore_index=True)


def test_the_worked_example():
    one = loan(60, type="interest_only", rate=0.0, balance=100_000.0)
    table = provide(one, {"calm": CALM}, cdr=0.01, lgd=0.25, cpr=0).by_stage()
    assert list(table) == ["scenario", "stage", "loans", "balance", "ecl_12m", "ecl_lifetime", "ecl"]
    assert table.scenario.tolist() == ["calm", "weighted"]
    assert table.iloc[1, 1:].tolist() == pytest.approx([1, 1, 100_000, 250, 1225.25, 250], abs=0.005)


def test_a_loans_provision_is_that_of_a_literal_calculation():
    """From the row of the tape and the stored estimates, as docs/credit-losses.md tells it."""
    (hazard, severity), months = models(), 70
    b, sale = hazard.fit.params, severity.forced_sale
    one = loan(months, rate=0.06, house_value=210_000.0, credit_score=640)
    growth = np.repeat(np.log1p([-0.15, -0.1, -0.04]), 12) / 12
    fading = np.log(1.02) / 12 * np.minimum(np.arange(1, 100) / 36, 1)
    price = np.r_[0, np.cumsum([*growth, *fading])]
    balance, survival, found = 200_000.0, 1.0, []
    payment = balance * 0.005 / (1 - 1.005**-months)
    for t in range(months):
        ltv = balance / (210_000 * np.exp(price[t]))
        index = b["Intercept"] + b["log_ltv"] * np.log(ltv) + b["credit_score"] * 640
        chance = hazard.level * special.expit(index + b["house_growth"] * (price[t] - price[max(t - 12, 0)]))
        cover = (1 - sale["discount"]) * 210_000 * np.exp(price[t + 24]) / (balance * (1.05 + 0.06 / 4))
        kink = np.clip(-np.log(cover) / sale["spread"], -8, 8)
        short = integrate.quad(lambda z, c=cover: (1 - c * np.exp(sale["spread"] * z)) * stats.norm.pdf(z), -8, kink)[0]
        lgd = (1 - sale["cure_rate"]) * (1 - (1 - short) / 1.005**24)
        found.append((balance, chance, survival, lgd, survival * chance * lgd * balance / 1.005 ** (t + 1)))
        balance, survival = 1.005 * balance - payment, survival * (1 - chance) * 0.9 ** (1 / 12)
    provision, columns = provide(one, {"crash": CRASH}, models()), ["exposure", "pd", "survival", "lgd", "ecl"]
    np.testing.assert_allclose(provision.workings("a")[columns], found, rtol=2e-6)
    total, monthly = provision.by_stage().iloc[-1], np.array(found)[:, -1]
    assert [total.ecl_12m, total.ecl_lifetime] == pytest.approx([monthly[:12].sum(), monthly.sum()], rel=2e-6)
    assert provision.term_structure().cumulative_pd.iloc[-1] == pytest.approx(
        np.prod(found, 1, where=np.ones(5) == [1, 1, 1, 0, 0]).sum() / 2e5
    )


@hypothesis_settings(max_examples=20)
@given(random_books(), st.booleans(), st.lists(st.integers(0, 4), min_size=4, max_size=4), st.floats(0, 1))
def test_the_loss_is_the_cash_flows_and_the_allowance_is_the_weighted_sum_of_its_loans(loans, own, behind, weight):
    loans = loans.assign(months_delinquent=behind[: len(loans)], credit_score=650, deferred_balance=0.1 * loans.balance)
    source, weights = models() if own else (None, None), {"calm": weight, "crash": 1 - weight}
    provision = provide(loans, BOTH, source, scenario_weights=weights, curtailment_rate=0.02)
    by_loan, totals = provision.by_loan(), provision.by_scenario().set_index("scenario")
    flows = cash_flows.project(book(loans, source, under=("crash", CRASH), curtailment_rate=0.02), {})
    assert by_loan.query("scenario == 'crash'").loss.sum() == pytest.approx(flows.summary.expected_loss[0], rel=1e-9)
    assert totals.ecl["weighted"] == pytest.approx(weight * totals.ecl["calm"] + (1 - weight) * totals.ecl["crash"])
    alone = [
        provide(loans[i : i + 1], BOTH, source, scenario_weights=weights, curtailment_rate=0.02)
        for i in range(len(loans))
    ]
    assert totals.ecl["weighted"] == pytest.approx(sum(one.by_scenario().ecl.iloc[-1] for one in alone))
    assert (by_loan.ecl_12m <= by_loan.ecl_lifetime * (1 + 1e-12)).all() and totals.balance["calm"] == pytest.approx(
        loans.balance.sum()
    )


@hypothesis_settings(max_examples=20)
@given(
    random_books(),
    st.booleans(),
    *[st.lists(st.floats(*ends), min_size=3, max_size=3) for ends in ((-0.15, 0.1), (0, 0.1))],
)
@example(loan(type="interest_only", house_value=220_000.0), True, [0, 0, 0], [0, 0.1, 0.001])
def test_a_worse_scenario_never_lowers_it(loans, own, growth, worse):
    """Prices are lower in every year, though they may rebound."""
    paths = {"a": np.array(growth), "b": np.array(growth) - np.diff(worse, prepend=0)}
    scenarios = {
        name: scenario(np.expm1(path), "2024-01-01", unemployment=0.12 - path.cumsum() / 5)
        for name, path in paths.items()
    }
    series = pd.DataFrame({"date": [NOW], "unemployment": 0.04})
    table = provide(
        loans.assign(credit_score=650), scenarios, models() if own else (None, None), None, series
    ).by_scenario()
    for name in ("ecl_12m", "ecl_lifetime", "ecl"):
        assert table[name][1] >= table[name][0] * (1 - 1e-9)


def test_the_stages():
    plain = loan(
        original_ltv=0.6,
        house_value=200_000 / 0.6,
        credit_score=700,
        months_delinquent=0,
        modified=False,
        defaulted=False,
    )
    changes = [
        {},
        {"house_value": 150_000.0},
        {"modified": True},
        {"months_delinquent": 1},
        {"months_delinquent": 3},
        {"defaulted": True},
    ]
    loans = loans_of(*(plain.assign(**change) for change in changes))
    rows = provide(loans, {"calm": CALM}, models()).by_loan().query("scenario == 'weighted'").set_index("loan_id")
    assert rows.stage.tolist() == [1, 2, 2, 2, 3, 3]
    assert rows.reason.tolist() == ["none", "risk has risen", "modified", "in arrears", "in default", "in default"]
    assert rows.ecl.tolist() == [rows.ecl_12m["0"], *rows.ecl_lifetime[1:]] and rows.ecl["4"] == rows.loss["4"] > 0
    assert rows.pd_at_origination["1"] == pytest.approx(rows.pd_lifetime["0"] / models()[0].level, rel=0.05)
    assert provide(loans[:2], {"calm": CALM}, models(), stage_2_multiple=30).by_stage().stage.tolist() == [1, 1]
    assert provide(loans, BOTH, models()).stages_to_show().stage.tolist() == ["1 and 2 and 3"]


def test_a_score_that_has_fallen_since_the_first_on_record_moves_the_stage():
    rows = history().query("month < '2012'")
    fallen = rows.credit_score.mask((rows.loan_id.str[-1] == "0") & (rows.month > "2011-10"), 400)
    rows = rows.assign(credit_score=fallen)
    loans = tapes_of(rows, [0]).query("origination < '2011'")
    loans = loans[loans.loan_id.isin(history().loan_id[history().credit_score > 620])]
    found = provide(loans, {"calm": scenario([0.02] * 2, "2012")}, models(), rows, macro(), cpr=0.8).by_loan()
    assert ((found.stage == 2) == (found.loan_id.str[-1] == "0")).all()


@pytest.mark.parametrize(
    ("behind", "multiples", "times"), [(1, None, 10), (2, None, 30), (2.5, (2, 5), 5), (0.5, None, 1)]
)
def test_arrears_on_a_tape_raise_the_first_years_pd_by_the_stated_multiple(behind, multiples, times):
    loans = loans_of(loan(months_delinquent=0), loan(months_delinquent=behind))
    provision = provide(loans, BOTH, **({"arrears_multiples": multiples} if multiples else {}))
    clean, late = (provision.workings(name).query("scenario == 'calm'").pd.to_numpy() for name in "01")
    assert (late / clean)[[0, 11, 12]] == pytest.approx([times, times, 1])


def test_the_synthetic_books_next_year_is_forecast_with_its_arrears():
    rows, series = books.book().history, books.book().macro
    own = fitted(rows, series, "defaulted ~ log_ltv", {"log_ltv": "log(clip(ltv, 0.1, 3))"})
    one = books.tape()[:1]
    loans = loans_of(*(one.assign(months_delinquent=behind, borrower_id=str(behind)) for behind in range(3)))
    found = provide(loans, {"calm": CALM}, own, None, series).by_loan().pd_12m[:3].tolist()
    assert 0.0005 < found[0] < 0.02 and found[1:] == pytest.approx([0.49, 0.7], abs=0.06)


def test_a_borrowers_parts_share_one_ltv_all_along():
    own = {"borrower_id": "x", "house_value": 4e5, "credit_score": 700}
    loans = loans_of(loan(type="interest_only", balance=3e5, **own), loan(108, type="linear", balance=1e5, **own))
    provision = provide(loans, {"flat": scenario([0] * 9, "2024")}, models())
    for name in "01":
        np.testing.assert_allclose(provision.workings(name).ltv[:108], 1 - np.arange(108) / 108 / 4)


def test_what_a_tape_lacks_comes_from_its_history_and_a_long_default_cures_less():
    rows, series, whole = books.book(6000).history, books.book(6000).macro, books.tape(6000)
    own = fitted(rows, series, "defaulted ~ log_ltv", {"log_ltv": "log(clip(ltv, 0.1, 3))"})
    bare = whole.drop(columns=["months_delinquent", "house_value", "original_ltv"])
    first, second = (provide(loans, BOTH, own, rows, series).by_stage() for loans in (whole, bare))
    pd.testing.assert_frame_equal(first, second)
    with pytest.warns(HeadlineWarning, match="no loan counts as late"):
        unknown = provide(bare[:1], BOTH, own, None, series)
    assert unknown.by_scenario().ecl_12m[1] > unknown.by_scenario().ecl_12m[0] > 0
    slow = own[0], replace(own[1], cures=[0.6, 0.5, 0.2])
    loans = loans_of(*(loan(months_delinquent=behind, house_value=2e5) for behind in (3, 4, 20)))
    ecl = provide(loans, {"calm": CALM}, slow, None, series).by_loan().ecl[:3]
    assert (ecl / ecl[0]).tolist() == pytest.approx([1, 1.25, 2]) and own[1].cures[0] > own[1].cures[-1]


def test_with_few_defaults_the_level_is_the_books_own_and_a_scenario_moves_it():
    rows, series = history(shift=-3.2, bust=False, loans=9000), macro(bust=False)
    own, loans = (
        fitted(rows.drop(columns=["loss", "resolved", "original_ltv"])),
        tapes_of(rows, [0])[:50].drop(columns="original_ltv"),
    )
    scenarios = {"flat": scenario([0, 0]), "crash": scenario([-0.2, -0.1])}
    with pytest.warns(HeadlineWarning) as caught:
        by_year = provide(loans, scenarios, own, None, series, cpr=0).term_structure().query("year == 1")
    assert (
        own[0].fit is None
        and by_year.pd.iloc[0] == pytest.approx(own[0].rate)
        and by_year.pd.iloc[1] > 1.5 * own[0].rate
    )
    assert all(any(text in str(w.message) for w in caught) for text in ("the book's own level", "LGD is the country's"))


def test_defaults_far_from_the_anchor_in_use_and_a_scenario_beyond_the_data_are_said_beside_the_headline():
    with pytest.warns(HeadlineWarning, match="50.0% of the tape's balance is in default"):
        book(loans_of(*(loan(months_delinquent=4 * (i % 2)) for i in range(20))))
    with pytest.warns(HeadlineWarning, match="defaulted at 0.00% a year, far from the 0.60%"):
        book(loan(), fitted(history(shift=-30)))
    with pytest.warns(
        HeadlineWarning, match="house prices change by -30% in a year, and the worst in the history is -14%"
    ):
        provide(loan(credit_score=700, house_value=3e5), {"ruin": scenario([-0.3, 0], "2024")}, models())


def test_a_rate_shock_reaches_the_own_hazard_only_through_the_payment():
    terms = TERMS | {"burden": "payment / first_payment"}
    rows = history().assign(rate=lambda rows: np.where(rows.month > "2014", 0.07, 0.05))
    own = fitted(rows, macro(), FORMULA + " + burden + rate_gap", terms, {"burden": (1, 1e-4), "rate_gap": (0.3, 1e-4)})

    def first_year(**contract):
        flows = cash_flows.project(
            book(loan(type="interest_only", credit_score=700, house_value=3e5, **contract), own),
            {"up": cash_flows.Shock(0.02)},
        ).flows
        base, up = (rows.defaulted.iloc[11] / rows.opening.iloc[11] for _, rows in flows.groupby("scenario"))
        return up / base

    assert first_year() == pytest.approx(1) and first_year(reset=1, reset_months=1) == pytest.approx(
        np.exp(0.5), rel=0.03
    )


def test_the_countrys_pd_fades_over_the_stated_time():
    def by_year(**settings):
        return provide(loan(type="interest_only"), {"crash": CRASH}, cpr=0, **settings).term_structure().pd.to_numpy()

    at_once, slowly = by_year(), by_year(reversion_years=2)
    assert at_once[3] == pytest.approx(0.006) and at_once[2] > 0.0061
    assert slowly[3:6] - 0.006 == pytest.approx((at_once[2] - 0.006) * np.array([0.75, 0.25, 0]))


def test_nothing_depends_on_order_threads_or_partitions_and_segments_add_up(monkeypatch):
    loans, scenarios = tapes_of(history(), [0]), {"crash": scenario([-0.1, -0.1])}
    first = provide(loans, scenarios, models(), history(), macro())
    monkeypatch.setattr(losses, "PARTITION", 300)
    with one_thread():
        second = provide(loans[::-1], scenarios, models(), history(), macro())
    pd.testing.assert_frame_equal(second.by_loan(), first.by_loan(), check_exact=True)
    assert first.segments(loans, ["vintage"]).ecl.sum() == pytest.approx(first.by_scenario().ecl.iloc[-1])
    ends = first.sensitivity()
    assert list(ends["The loss on a default"].values()) == pytest.approx(first.coverage * np.array([0.75, 1.25]))
    assert all(
        low <= first.coverage * (1 + 1e-9) and first.coverage <= high * (1 + 1e-9)
        for low, high in map(dict.values, ends.values())
    )
    assert 0 < first.standard_error(1) < first.coverage


@pytest.mark.parametrize("text", ["calm=0.75,crash=0.25", "{calm = 0.75, crash = 0.25}", "calm:0.75, crash:0.25"])
def test_weights_on_the_command_line(text):
    settings = load_settings(
        None, parse_assignments([f"scenario_weights={text}", "arrears_multiples=2,4", "trace_loan=007"])
    ).cash_flows
    assert (settings.scenario_weights, settings.arrears_multiples, settings.trace_loan) == (
        {"calm": 0.75, "crash": 0.25},
        (2, 4),
        "007",
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("calm=0.7,crash=0.2", "add up to 0.9"),
        ("calm=0.7,crahs=0.3", "Did you mean 'crash'"),
        ("0.5,0.5", "name each scenario"),
        ("calm=70,crash=30", "fractions"),
    ],
)
def test_bad_weights_are_refused(text, message):
    with pytest.raises(ml.InputError, match=message):
        weights = load_settings(None, parse_assignments([f"scenario_weights={text}"])).cash_flows.scenario_weights
        provide(loan(), scenario_weights=weights)


def backtest(rows, series):
    panel = ml.prepayment.loan_months(rows, series, Settings().prepayment)
    speeds = {"improved": vars(ml.prepayment.fit_improved("prepaid ~ log_age", panel))}
    stored = vars(fitted(rows, series)[0])
    return cash_flows.backtest_losses(
        rows, series, stored, speeds, RULES, lambda name: published(name.replace("-", "_")), Settings()
    )


@pytest.mark.parametrize("interval", [1, 3])
def test_nothing_after_an_origin_reaches_its_forecast(interval):
    rows, origin = every(history(2000), interval), pd.Timestamp("2014-01")
    later, some = rows.month >= origin, rows.loan_id.str[-1] < "5"
    other = rows.assign(
        loss=rows.loss.mask(rows.resolved >= origin, 3 * rows.loss),
        resolved=rows.resolved.mask(rows.resolved >= origin, rows.resolved + pd.DateOffset(months=5)),
        exit=rows.exit.mask(later & some & (rows.exit == "prepaid"), "defaulted"),
        credit_score=rows.credit_score.mask(later, 500),
    )
    other = other[~(later & (rows.loan_id.str[-1] == "9"))].reset_index(drop=True)
    first, second = backtest(rows, macro()), backtest(other, macro())
    is_same = np.isclose(first.predicted, second.predicted, rtol=1e-12, atol=0)
    forecasts = first.measure != "auc"
    assert ((first.origin <= origin) == is_same)[forecasts].all() and 0 < (first.origin <= origin).mean() < 1
    assert (first.actual != second.actual)[forecasts & (first.origin == origin)].all()


def test_the_backtest_counts_what_happened_and_the_planted_model_beats_its_benchmark():
    rows = history()
    table = backtest(rows, macro())
    found = table.set_index(["origin", "model", "measure"]).sort_index().loc[pd.Timestamp("2013-01")]
    alive = rows[(rows.month == "2012-12-01") & (rows.balance > 0)]
    failed = rows[rows.loan_id.isin(alive.loan_id) & (rows.exit == "defaulted") & (rows.month < "2015")]
    actual = np.array([failed.original_balance.sum(), failed.loss.sum()]) / alive.balance.sum()
    assert found.actual["ours"][["defaults", "losses"]].tolist() == pytest.approx(actual)
    year = rows[rows.month.dt.year == 2012]
    d, p = (np.average(year.exit == name, weights=year.original_balance) for name in ("defaulted", "prepaid"))
    assert found.predicted["benchmark", "defaults"] == pytest.approx(d / (d + p) * (1 - (1 - d - p) ** 24))
    scores = cash_flows.loss_scores(table)
    assert scores.ours["auc"] > scores.benchmark["auc"] + 0.03
    assert (scores.ours < 0.75 * scores.benchmark)[["defaults", "losses"]].all()
