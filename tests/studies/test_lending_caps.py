import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st

import mortgagelab as ml
from households import german_model
from mortgagelab.kernels.budgets import Economy, Owners, Terms
from mortgagelab.portfolio.scenarios import Drivers
from mortgagelab.studies.lending_caps import Policy, calibrate, credit_risk, frontier, indicators, shut_out, validate
from mortgagelab.studies.lending_caps.caps import purchases_under
from mortgagelab.studies.lending_caps.estimates import published_purchases
from mortgagelab.studies.lending_caps.indicators import sale_discount, stock_ratios
from mortgagelab.studies.lending_caps.labour import transition_matrix
from mortgagelab.studies.lending_caps.owners import paths_of
from mortgagelab.studies.lending_caps.validation import quartiles
from support import DATA, one_thread, published

PAPER = published("lending_caps")
MIX = {"refused": 0.1, "cheaper_home": 0.3, "save_first": 0.3, "top_up": 0.3}


@cache
def baseline():
    return calibrate(german_model())


def test_check_values():
    fits = published_purchases(PAPER)
    home = pd.DataFrame(
        [{"age": 38, "two_adults": 1, "one_child": 0, "tertiary": 0, "experience": 12, "own_funds": 60}]
    )
    assert fits["ownership"].predict(home)[0] == pytest.approx(0.2851, abs=5e-5)
    assert fits["price"].predict(home)[0] == pytest.approx(222_285.5)
    matrix = transition_matrix((960, 25, 15), (38, 20), 0.3, 0.6)
    assert (matrix[0, 0], matrix[1, 2]) == pytest.approx((0.968229, 0.44), abs=5e-7)
    assert sale_discount(np.array([-0.2, -0.1, 0, 0.1, 0.2])).tolist() == [0.5, 0.5, 0.75, 1, 1]


@given(*[st.floats(0, 150)] * 4)
def test_transitions_are_chances_and_hit_total_unemployment(short, long, short_target, long_target):
    matrix = transition_matrix((900, short, long), (short_target, long_target), 0.2, 0.6)
    assert (matrix >= -1e-12).all() and matrix.sum(axis=1) == pytest.approx(1)
    assert ([900, short, long] @ matrix)[1:].sum() == pytest.approx(short_target + long_target, abs=1e-9)


def test_the_survey_meets_tables_6_and_7_and_unemployment_follows_the_scenario():
    model = german_model()
    ratios = stock_ratios(model._stock, model._economy)
    np.testing.assert_allclose(
        quartiles(model, [model._stock], 0),
        [*PAPER["ltv_quartiles"], *PAPER["dti_quartiles"], *PAPER["dsti_quartiles"]],
        rtol=0.04,
    )
    assert np.average(ratios.dsti[0] >= 0.4, weights=ratios.weight[0]) == pytest.approx(0.142, abs=0.015)
    jobs = model.unemployment()
    np.testing.assert_allclose(jobs.simulated, jobs.target, atol=0.005)


def test_a_household_cuts_back_in_the_order_of_table_4():
    """No interest, 10,000 due, a minimum consumption of 12,000, assets of 5,000, and a target of 8,000."""
    income, n = np.array([[40_000.0, 20_000, 14_000, 3000]] * 2), 4
    same = {
        "house": 2e5,
        "mortgage": 1e5,
        "payment": 1e4,
        "fixed_years": 9.0,
        "liquid": 5000.0,
        "least_consumption": 12_000.0,
    }
    owners = Owners(**{name: np.full(n, same.get(name, 0.0)) for name in Owners._fields})
    owners = owners._replace(start=np.zeros(n, np.int64), source=np.arange(n), unit=np.arange(n, dtype=np.uint64))
    terms = Terms(8000.0, 0.0, 0.0, 0.0, np.ones(1), np.ones(1), np.uint64(1))
    year = {
        name: path[1].tolist()
        for name, path in paths_of(owners, income, income, Economy(*np.ones((4, 2)), *np.zeros((3, 2))), terms)
        ._asdict()
        .items()
    }
    assert year["consumption"] == [27_000, 12_000, 12_000, 8000]
    assert year["liquid"] == [8000, 3000, 0, 0]
    assert year["mortgage"] == [90_000, 90_000, 93_000, 100_000]


def test_the_baseline_meets_its_three_targets():
    table = indicators(baseline(), {"baseline": Policy()})
    np.testing.assert_allclose(table.debt_growth, PAPER["debt_growth"], atol=1e-4, rtol=0)
    np.testing.assert_allclose(table.mean_new_loan, 200_000 * (1 + PAPER["new_loan_growth"]).cumprod(), rtol=1e-4)
    np.testing.assert_allclose(table.mean_new_ltv, 0.8, atol=1e-4)


def test_a_target_out_of_reach_is_named():
    model = german_model()
    with pytest.warns(ml.ModelWarning, match="cannot be reached .* in 2018, 2019"):
        calibrate(replace(model, scenario=model.scenario[:2].assign(mean_new_ltv=0.05)))


def test_a_cap_that_binds_no_one_changes_no_digit():
    table = indicators(
        baseline(),
        {
            "none": Policy(),
            "loose": Policy(
                ltv=1.01, dti=1e4, dsti=10, amortisation=0.001, start_year=2020, exempt_share=0.2, responses=MIX
            ),
        },
    )
    np.testing.assert_array_equal(*(rows.drop(columns="policy") for _, rows in table.groupby("policy")))


@given(st.floats(0.6, 1), st.floats(2, 8), st.floats(0.15, 0.6), st.floats(0, 0.08), st.sampled_from([0, 0.1, 0.3]))
def test_no_loan_breaks_a_cap_beyond_the_exempt_share(ltv, dti, dsti, amortisation, exempt):
    policy = Policy(
        ltv=ltv, dti=dti, dsti=dsti, amortisation=amortisation, start_year=2020, exempt_share=exempt, responses=MIX
    )
    made, buyers = purchases_under(baseline(), policy), baseline()._buyers
    stock, at = buyers.stock(made), (made.year, np.arange(len(made.year)))
    start = {name: path[at] for name, path in stock.paths._asdict().items()}
    breaks = (start["mortgage"] > ltv * start["house"] + 1e-6) | (
        start["mortgage"] + start["consumer"] > dti * stock.income[at] + 1e-6
    )
    breaks |= (start["payment"] + start["consumer_payment"] > dsti * stock.income[at] + 1e-6) | (
        start["payment"] < start["mortgage"] * (start["rate"] + amortisation) - 1e-6
    )
    lent = made.weight * made.loan
    assert (np.bincount(made.year, lent * breaks)[3:] <= exempt * np.bincount(made.year, lent)[3:] + 1e-3).all()
    assert (
        np.bincount(made.buyer, made.weight, len(buyers.planned.weight)) <= buyers.planned.weight * (1 + 1e-12)
    ).all()
    assert (made.liquid - 0.1 * made.price - (made.price - made.loan - made.top_up) > -1e-6).all()


def test_budgets_and_the_debt_add_up():
    policy = Policy(ltv=0.85, start_year=2020, exempt_share=0.1, responses=MIX)
    stocks, fall = [baseline().model._stock, baseline()._buyers.stock(purchases_under(baseline(), policy))], 0.0
    for stock in stocks:
        p, going = stock.paths._asdict(), np.arange(1, 9)[:, None] > stock.owners.start
        saved = stock.income[1:] + p["returns"][1:] - p["consumption"][1:] - p["paid"][1:]
        np.testing.assert_allclose((np.diff(p["liquid"], axis=0) - saved)[going], 0, atol=1e-6)
        np.testing.assert_allclose(
            (np.diff(p["mortgage"] + p["consumer"], axis=0) - p["interest"][1:] + p["paid"][1:])[going], 0, atol=1e-6
        )
        assert min(p[name].min() for name in ("liquid", "mortgage", "consumer", "consumption")) > -1e-6
        fall += (stock.weight[:-1] * (p["mortgage"][:-1] - p["mortgage"][1:] * (stock.weight[1:] > 0))).sum(axis=1)
    table = indicators(baseline(), {"x": policy})
    np.testing.assert_allclose(np.diff([stocks[0].debt[0], *table.debt]), table.new_lending - fall, rtol=1e-9)


def test_the_responses_rank_as_they_should():
    policies = {name: Policy(ltv=0.9, start_year=2020, responses={name: 1}) for name in MIX} | {
        "exempt": Policy(ltv=0.9, start_year=2020, exempt_share=0.1)
    }
    lost, table = (
        frontier(baseline(), policies).set_index("policy").lending_lost,
        indicators(baseline(), policies).query("year >= 2020"),
    )
    assert 0 < lost["top_up"] < lost["cheaper_home"] < lost["refused"] > max(lost["save_first"], lost["exempt"])
    np.testing.assert_allclose(table.query("policy == 'exempt'").eval("exempt_lending / new_lending"), 0.1)
    assert table.query("policy == 'cheaper_home'").max_new_ltv.to_numpy() == pytest.approx(0.9)
    excluded = shut_out(baseline(), policies).groupby("policy").shut_out.max()
    assert excluded["top_up"] == 0 < excluded["refused"]


def test_an_ltv_cap_lowers_lgd_and_calm_times_give_the_anchors():
    policies, model = {"none": Policy(), "ltv": Policy(ltv=0.7)}, baseline().model
    calm = Drivers.flat(0.04, 0.02, 8)
    risk = credit_risk(baseline(), policies, None, calm, draws=2).set_index("policy")
    assert risk.loc["none", ["pd", "lgd"]].tolist() == pytest.approx([model.rules.pd_anchor, model.rules.lgd_anchor])
    assert risk.lgd["ltv"] < risk.lgd["none"]


def test_row_order_and_threads_change_nothing():
    model = german_model()
    shuffled = ml.Survey.of(model.survey.households[::-1], model.survey.members.drop(columns=["home", "weight"])[::-1])
    with one_thread():
        again = calibrate(replace(model, survey=shuffled), baseline().parameters)
    pd.testing.assert_frame_equal(
        indicators(again, {"x": Policy(dti=5)}), indicators(baseline(), {"x": Policy(dti=5)}), check_exact=True
    )


def test_a_policy_file_is_checked(workspace):
    (workspace / "params" / "scenarios" / "policies" / "mine.toml").write_text(
        "ltv = 0.8\nresponses = { refused = 0.5 }"
    )
    with pytest.raises(ml.InputError, match=r"mine.toml: responses: the shares add up to 0.5"):
        ml.Step("52_caps", "?").policies()


@pytest.mark.shared
@pytest.mark.filterwarnings("ignore::mortgagelab.errors.ModelWarning")
def test_the_validation_reads_only_debt_growth_from_the_later_wave():
    files = [DATA / "scf" / f"scfp{year}s.zip" for year in (2004, 2007)]
    waves = ml.Survey.of(ml.read_households(*files), ml.read_members(*files))
    macro = ml.read_macro(
        *(DATA / "macro" / f"{name}.csv" for name in ("UNRATE", "CPIAUCSL", "USSTHPI", "CES0600000008", "MORTGAGE30US"))
    )
    model = replace(german_model(), survey=waves.select("US"))
    homes = waves.households
    changed = replace(
        waves, households=homes.assign(house_value=homes.house_value * np.where(homes.survey_year == 2007, 2, 1))
    )
    first, second = validate(model, waves, macro), validate(model, changed, macro)
    pd.testing.assert_frame_equal(first[["simulated", "no_change"]], second[["simulated", "no_change"]])
    np.testing.assert_allclose(first.actual[:3], 2 * second.actual[:3])


def test_a_scenario_continues_from_the_history():
    def yearly(first, levels, rates):
        dates = pd.date_range(first, periods=len(levels), freq="YS")
        return pd.DataFrame({"date": dates, "cpi": levels, "wages": levels, "mortgage_rate": rates})

    history, settings = yearly("2018", [100.0, 100.0], 0.07), german_model().settings
    levels, changes = (
        yearly("2020", [110, 121, 145.2], 0.05),
        yearly("2030", [100, 110, 121, 145.2], [0.03, 0.04, 0.05, 0.05]),
    )
    changes.attrs["relative"] = True
    for scenario, rates in ((levels, [0.05] * 3), (changes, [0.08, 0.09, 0.09])):
        with warnings.catch_warnings(action="ignore"):
            table = ml.lending_caps.yearly_scenario(PAPER, settings, 2019, ("mine", scenario), history)
        np.testing.assert_allclose(
            table[["inflation", "wage_growth", "mortgage_rate"]].T, [[0.1, 0.1, 0.2]] * 2 + [rates]
        )


def test_a_policy_that_starts_too_late_says_so():
    with pytest.warns(ml.ModelWarning, match="after the scenario's last year"):
        purchases_under(baseline(), Policy(ltv=0.8, start_year=2040))
