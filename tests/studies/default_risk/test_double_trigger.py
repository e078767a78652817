"""The double trigger against a slow and literal version, quadrature, planted coefficients and identities."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from scipy import integrate, special, stats

import households
import mortgagelab as ml
from households import shock
from mortgagelab import default_risk
from mortgagelab.estimators.given import given_fit
from mortgagelab.kernels import double_trigger as kernels
from mortgagelab.kernels.stream import stream_key, uniform
from mortgagelab.portfolio.scenarios import Drivers
from mortgagelab.portfolio.statistics import auc
from mortgagelab.studies.default_risk.policy import Case
from mortgagelab.studies.default_risk.trouble import shipped_trouble

FORMULA = "in_arrears ~ liquid_cover + asset_cover + margin + unemployed"
BETA = {"Intercept": -2.0, "liquid_cover": -0.5, "asset_cover": -0.2, "margin": -0.7, "unemployed": 0.9}
TROUBLE = given_fit("logit", "in_arrears", {"main": BETA}, "a test")
BUST = shock(unemployment=0.11, house_prices=-0.3, wages=-0.03)


def trigger(country="NL", draws=2, **settings):
    return default_risk.DoubleTrigger(households.model(country, **settings), shipped_trouble(), draws)


def path(model, drivers=BUST, **relief):
    return default_risk.simulate(model, {"s": drivers}, default_risk.Relief(**relief), uncertainty=False)


@given(st.floats(-12, 12), st.floats(0.01, 1))
def test_the_chance_of_negative_equity_is_the_normal_distribution(z, sigma):
    assert kernels.chance_of_negative_equity(z * sigma, sigma) == pytest.approx(special.ndtr(z), abs=1e-10)


def literal_lgd(owed, house, sale, sigma, floor, rate=0.03):
    claim = (1.05 + rate / 4) * owed

    def weight(error):
        return stats.norm.pdf(error, 0, sigma) * (1 if house * np.exp(error) < owed else floor)

    def loss(error):
        return weight(error) * (1 - (1 + rate / 12) ** -24 * min(0.8 * sale * np.exp(error), claim) / claim)

    kinks = [np.log(owed / house), np.log(claim / 0.8 / sale)]
    top, bottom = (integrate.quad(f, -9 * sigma, 9 * sigma, points=kinks, limit=200)[0] for f in (loss, weight))
    return 0.95 * top / bottom


def literal(home, drivers, lead, renews, level, floor, grant, moratorium):
    """One retired owner with a fixed rate, quarter by quarter. `renews(q, chance of negative equity)` decides renewal."""
    prices, stocks, wages = (np.exp(x) for x in (drivers.house_prices, drivers.stock_prices, drivers.wages))
    debt, house, cash, made, spread = home["mortgage_balance"], home["house_value"], home["deposits"], 0, 0.0
    incomes, pds, lgds = [12_500.0] * 4, [], []

    def equity(q):
        value, sigma = house * prices[q] / prices[made], np.sqrt(0.01 + 0.01 * (q - made) / 4 + spread)
        return value, sigma, stats.norm.cdf(np.log(debt / value) / sigma)

    for q in range(1, drivers.quarters + 1):
        scale, since = wages[made], q - lead
        if since > 0 and since % 4 == 1:
            value, sigma, _ = equity(q - 1)
            lgds.append(
                literal_lgd(debt, value, value * prices[min(q + 7, drivers.quarters)] / prices[q - 1], sigma, floor)
            )
            pds.append(0.0)
        cash += grant * (since == 1)
        cash += 12_500 * scale * (1 - 0.45) + max(cash, 0) * drivers.short_rate[q] / 2 / 4
        due = [not 0 <= 3 * (since - 1) + month < moratorium for month in range(3)]
        for pays in due:
            debt, cash = debt * (1 + 0.03 / 12) - 1000 * scale * pays, cash - 1000 * scale * pays
        incomes = [*incomes[1:], 12_500 * scale]
        liquid = cash + home["stocks"] * scale * stocks[q] / stocks[made]
        terms = {
            "Intercept": 1,
            "liquid_cover": np.log(0.1 + liquid / (1000 * scale)),
            "asset_cover": np.log(0.1 + (liquid + home["other_financial_assets"] * scale) / (1000 * scale)),
            "margin": 1 - (3000 + 0.3 * 12_500 * (1 - 0.28)) * scale / np.mean(incomes),
        }
        negative = equity(q)[2]
        if since > 0:
            odds = np.exp(sum(BETA[name] * value for name, value in terms.items()))
            pds[-1] += np.mean(due) * level * odds * (floor + (1 - floor) * negative)
        if since % 4 == 0 and renews(q, negative):
            spread, made = np.log(1 + (0.15 / 0.76) ** 2), q
            debt, cash = home["mortgage_balance"] * wages[q], home["deposits"] * wages[q]
            house = debt / (0.76 * np.exp(-spread / 2))
    return pds, lgds


@pytest.mark.parametrize(
    ("lead", "renewal", "grant", "moratorium", "seed"),
    [(0, 0.0, 0, 0, 1), (0, 0.0, 5000, 7, 1), (6, 0.0, 5000, 4, 1), *((6, 0.8, 0, 0, seed) for seed in range(1, 13))],
)
def test_one_household_follows_the_literal_equations(lead, renewal, grant, moratorium, seed):
    home = {
        "mortgage_balance": 180e3,
        "house_value": 200e3,
        "deposits": 500.0,
        "stocks": 3e3,
        "other_financial_assets": 9e3,
    }
    paper = replace(households.one_household({"renewal_share": renewal, "equity_floor": 0.1}, **home), seed=seed)
    model = default_risk.DoubleTrigger(paper, TROUBLE, draws=1)
    ramp = np.linspace(0, 1, 13)
    drivers = Drivers(np.full(13, 0.06), 0.02 + 0.01 * ramp, -0.3 * ramp, 0.05 * ramp, -0.5 * ramp)
    if lead:
        drivers = replace(
            drivers, past=Drivers(np.full(7, 0.06), np.full(7, 0.02), 0.2 * ramp[:7], 0.1 * ramp[:7], ramp[:7])
        )
    unit, key = paper.survey.household_units[0], stream_key(seed, "renewal")

    def renews(q, negative):
        return renewal * negative <= uniform(key, unit, 2**20, q) < renewal

    whole = drivers if not lead else Drivers(*(
        np.r_[before, after[1:] + (before[-1] if i > 1 else 0)]
        for i, (before, after) in enumerate(zip(drivers.past.paths.values(), drivers.paths.values(), strict=True))
    ))  # fmt: skip
    pds, lgds = literal(home, whole, lead, renews, model.level, 0.1, grant, moratorium)
    ours = path(model, drivers, grant=grant, moratorium_months=moratorium)
    np.testing.assert_allclose(ours.pd, pds, rtol=1e-7)
    np.testing.assert_allclose(ours.lgd, lgds, rtol=1e-6)


def test_losing_a_job_multiplies_the_odds():
    """With no other term and no equity effect, PD is linear in the share of single workers who are out of work."""
    homes = pd.DataFrame({"household_id": np.arange(4000).astype(str), "weight": 1.0, "house_value": 2e5})
    homes = homes.assign(mortgage_balance=1e5, mortgage_payment_m=400.0, deposits=0.0)
    status = np.where(np.arange(4000) < 240, "unemployed", "employed")
    people = homes[["household_id"]].assign(member_id="1", age=40, status=status, income_y=4e4)
    paper = default_risk.Model(ml.Survey.of(homes, people), None, households.rules(equity_floor=1.0), 1, 1)
    only = given_fit("logit", "in_arrears", {"main": {"Intercept": -3.0, "unemployed": np.log(5)}}, "a test")
    found = path(default_risk.DoubleTrigger(paper, only, draws=20), shock(unemployment=0.2))
    assert found.pd[0] == pytest.approx(0.007 * (1 + 4 * 0.2) / (1 + 4 * 0.06), rel=0.02)


@pytest.mark.parametrize("settings", [{}, {"equity_floor": 0.0}, {"pd_anchor": 0.03}])
def test_the_first_calm_year_gives_the_anchor(settings):
    model = trigger(**settings)
    calm = Drivers.flat(default_risk.unemployment_rate(model.survey), 0.02, 4)
    assert path(model, calm).pd.item() == pytest.approx(settings.get("pd_anchor", 0.007), rel=1e-3)


def test_under_one_level_a_safer_wave_has_a_lower_pd_whatever_the_floor():
    model = trigger("US")
    survey = model.survey
    richer = ml.Survey(survey.households.assign(house_value=survey.households.house_value * 1.3), survey.members)
    assert replace(model, model=replace(model.model, survey=richer)).calm_pd < 0.8 * model.calm_pd
    assert trigger("US", equity_floor=0.15).calm_pd == model.calm_pd


def test_the_currency_changes_no_rate():
    model = trigger()
    forints = replace(model.model.changed(benefit_ceiling_m=2800 * 400), survey=model.survey.rescaled(400))
    pd.testing.assert_frame_equal(path(replace(model, model=forints)), path(model), rtol=1e-7)


def test_relief_lowers_pd_while_it_lasts_and_lgd_is_anchored_only_on_request():
    model = trigger("US")
    plain = path(model)
    assert path(model, moratorium_months=6).pd[0] < 0.6 * plain.pd[0]
    assert (path(model, grant=20_000).pd < plain.pd).all() and (path(model, benefits=False).pd > plain.pd).all()
    assert plain.lgd.equals(plain.raw_lgd)
    np.testing.assert_allclose(path(trigger("US", lgd_anchor=0.1)).lgd, 0.1 + plain.lgd - plain.calm_lgd)


@pytest.mark.parametrize("model", [trigger(), households.model(draws=2)], ids=["double trigger", "paper"])
def test_the_households_average_to_the_book(model):
    rows = default_risk.by_household(model, {"s": shock(house_prices=-0.2, unemployment=0.05)})
    mean = rows.eval("pd * exposure").groupby(rows.year).sum() / rows.groupby("year").exposure.sum()
    np.testing.assert_allclose(mean, path(model, shock(house_prices=-0.2, unemployment=0.05)).pd, rtol=1e-9)
    assert not rows.duplicated(["household_id", "implicate", "year"]).any()


@pytest.mark.parametrize(
    ("country", "settings", "fitted", "leads", "floor"),
    [
        ("US", {}, None, True, 0.02),
        ("US", {}, 0.1, True, 0.02),
        ("US", {"default_rule": "paper"}, None, False, 0.02),
        ("NL", {}, None, False, 0.3),
        ("NL", {}, 0.0, True, 0.0),
        ("NL", {"equity_floor": 0.5}, 0.1, True, 0.5),
        ("NL", {"default_rule": "double_trigger"}, None, True, 0.3),
    ],
)
def test_which_rule_leads(country, settings, fitted, leads, floor):
    model = replace(trigger(country, **settings), fitted_floor=fitted)
    assert (model.leads, model.floor, model.leading is model) == (leads, floor, leads)


def test_the_bridges_follow_the_double_trigger():
    model = trigger("US")
    bridge = default_risk.Grids(model).bridge()
    ramp = np.minimum(np.arange(13) / 4, 1)
    flat = Drivers.flat(default_risk.unemployment_rate(model.survey), 0.02, 12)
    found = bridge.paths({"s": replace(flat, house_prices=-0.2 * ramp)}).pd
    assert found[0] == pytest.approx(path(model, replace(flat, house_prices=-0.2 * ramp)).pd[0], rel=0.1)
    assert found[2] == found[0] > 1.5 * model.calm_pd  # Prices stay low, and so does equity.


def planted(count, seed=1):
    random = np.random.default_rng(seed)
    table = pd.DataFrame(random.normal(size=(count, 3)), columns=["liquid_cover", "asset_cover", "margin"])
    table = table.assign(unemployed=1.0 * (random.random(count) < 0.2), Intercept=1.0)
    table["in_arrears"] = random.random(count) < special.expit(table[list(BETA)] @ pd.Series(BETA))
    return table.assign(household_id=np.arange(count).astype(str), survey_year=2020, implicate=1, weight=3.0)


def test_the_trouble_logit_finds_what_was_planted_and_a_thin_survey_keeps_the_priors_sign():
    fit = default_risk.fit_trouble(FORMULA, planted(60_000))
    assert ((fit.params - pd.Series(BETA)).abs() < 3.5 * fit.bse).all()
    thin = planted(600)
    thin["unemployed"] = 1.0 * np.isin(thin.index, [*thin.index[~thin.in_arrears][:25], thin.in_arrears.idxmax()])
    assert (
        ml.logit(FORMULA, thin).params["unemployed"] < 0 < default_risk.fit_trouble(FORMULA, thin).params["unemployed"]
    )


def test_a_survey_without_enough_arrears_gets_the_shipped_estimates_and_is_told():
    with pytest.warns(ml.AssumptionWarning, match="no column in_arrears"):
        assert default_risk.fit_trouble(FORMULA, planted(99).drop(columns="in_arrears")).nobs == 0
    with pytest.warns(ml.ModelWarning, match="a fit needs 30"):
        assert default_risk.fit_trouble(FORMULA, planted(99)).params["liquid_cover"] == pytest.approx(-0.43, abs=0.01)
    with pytest.raises(ml.InputError, match="must stand alone"):
        default_risk.fit_trouble("in_arrears ~ margin:unemployed", planted(99))


@given(st.lists(st.tuples(st.integers(0, 4), st.booleans(), st.integers(1, 3)), min_size=1, max_size=12))
def test_the_auc_counts_pairs(rows):
    rows = [(2, True, 1), (2, False, 1), *rows]
    pairs = [(np.sign(a - b) / 2 + 0.5, u * v) for a, x, u in rows for b, y, v in rows if x and not y]
    assert auc(*zip(*rows, strict=True)) == pytest.approx(
        np.average([p for p, _ in pairs], weights=[w for _, w in pairs])
    )


def test_ageing_needs_the_history_and_names_the_gap_without_it():
    dates = pd.date_range("2017-01-01", "2021-10-01", freq="QS")
    history = pd.DataFrame({"date": dates, "unemployment": 0.05, "house_prices": 100 * 1.02 ** np.arange(20)})
    scenario = pd.DataFrame({"date": pd.date_range("2022-01-01", periods=4, freq="QS"), "unemployment": 0.09})
    drivers = default_risk.scenario_drivers({"s": scenario}, history)
    past = default_risk.aged(drivers, history, 2017)["s"].past
    assert past.quarters == 16 and past.house_prices[-1] == pytest.approx(16 * np.log(1.02))
    with pytest.warns(
        ml.ModelWarning, match="is 4 years older than the scenario 's'.*lacks unemployment, house_prices"
    ):
        assert default_risk.aged(drivers, history[10:], 2017)["s"].past is None


def test_a_country_that_the_paper_lacks_gets_the_ebas_anchors():
    assert (households.rules("ES").pd_anchor, households.rules("ES").lgd_anchor) == (0.01285, 0.26385)
    assert households.rules("NL").pd_anchor == 0.007 and households.rules("ES", pd_anchor=0.02).pd_anchor == 0.02
    assert np.isfinite(trigger().raw_lgd([Case(BUST)])).all()


def test_renewal_keeps_a_rise_in_variable_rates():
    model = default_risk.DoubleTrigger(
        households.one_household({"renewal_share": 0.9}, variable_rate=True), TROUBLE, 20
    )
    found = path(model, shock(quarters=24, short_rate=0.08))
    assert found.pd.iloc[-1] > 1.3 * found.calm_pd.iloc[-1]
