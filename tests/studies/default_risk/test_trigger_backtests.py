"""The double trigger's back-tests: on synthetic histories, and on the real US files."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import households
import mortgagelab as ml
from mortgagelab import default_risk
from mortgagelab.data.synthetic.cycle import synthetic_cycle
from mortgagelab.studies.default_risk.trigger_backtest import carried
from mortgagelab.studies.default_risk.trouble import shipped_trouble
from support import DATA

FORMULA = "in_arrears ~ liquid_cover + asset_cover + margin + unemployed"
WAVES = {1996: households.model("MT"), 2005: households.model("MT")}
MACRO = synthetic_cycle(1)
REGIONS = pd.concat(synthetic_cycle(i, bust).assign(region=f"R{i}") for i, bust in enumerate([0.1, 0.3, 0.5]))


def nation(macro):
    return default_risk.backtest_trigger(WAVES, shipped_trouble(), macro, 2009, 2019, draws=1)


def regions(table):
    return default_risk.backtest_regions(WAVES, shipped_trouble(), table, None, 2009, 2019, draws=1)


def test_the_stock_is_carried_by_hand():
    stock = carried(np.array([[9, 9, 0.01, 0.02]]), np.array([1]), np.array([0.04]), carry_quarters=4)
    second = 0.04 * 0.75 + 0.01 * 0.96
    np.testing.assert_allclose(stock[0], [0.04, 0.04, second, second * 0.75 + 0.02 * (1 - second)])


@pytest.mark.parametrize(("test", "table"), [(nation, MACRO), (regions, REGIONS)])
def test_later_delinquency_reaches_no_prediction(test, table):
    changed = table.assign(delinquency=table.delinquency * np.where(table.date >= "2010", 2, 1))
    before, after = test(table).table, test(changed).table
    assert not before.actual.equals(after.actual)
    pd.testing.assert_frame_equal(before.drop(columns="actual"), after.drop(columns="actual"))


def test_the_nation_recovers_its_settings_and_the_rival_its_regression():
    first = nation(MACRO)
    again = nation(MACRO.assign(delinquency=first.table.double_trigger.to_numpy())).scores
    settings = ["level", "floor", "carry_quarters"]
    np.testing.assert_allclose(
        again.loc[0, settings].astype(float), first.scores.loc[0, settings].astype(float), atol=1e-3
    )
    line = 0.01 + 0.2 * MACRO.unemployment + 0.1 * (1 - MACRO.house_prices / MACRO.house_prices.cummax())
    np.testing.assert_allclose(nation(MACRO.assign(delinquency=line)).table.rival, line)


def test_a_region_starts_from_its_own_figure_and_scales_with_it():
    low = REGIONS.query("region == 'R1'").assign(region="low", delinquency=lambda t: t.delinquency / 10)
    table = regions(pd.concat([REGIONS, low])).table.set_index("region")
    first = table.groupby("region").first()
    assert first.predicted.equals(first.actual) and first.rival.equals(first.actual)
    np.testing.assert_allclose(table.predicted["low"] * 10, table.predicted["R1"], rtol=0.1)


def test_gaps_are_filled_or_the_region_is_named():
    table = REGIONS.reset_index(drop=True)
    table.loc[(table.region == "R0") & (table.date.dt.year == 2003), "unemployment"] = np.nan
    table = table[~((table.region == "R1") & table.date.dt.year.between(2003, 2004))]
    with (
        pytest.warns(ml.ModelWarning, match="R1 is left out.*gap of 8 quarters"),
        pytest.warns(ml.AssumptionWarning, match="R0 lacks .* in 4 quarters"),
    ):
        found = regions(table).table
    assert set(found.region) == {"R0", "R2"} and found.predicted.notna().all()


@pytest.mark.parametrize(("test", "table"), [(nation, MACRO), (regions, REGIONS)])
def test_a_history_too_short_to_fit_is_refused(test, table):
    with pytest.raises(ml.InputError, match=r"too late to fit up to 2009\. Raise backtest_fit_until"):
        test(table[table.date >= "2009-10"])


def macro_files(*patterns):
    return [path for pattern in patterns for path in sorted((DATA / "macro").glob(pattern))]


@cache
def scf():
    files = sorted((DATA / "scf").glob("*.zip"))
    survey = ml.Survey.of(ml.read_households(*files), ml.read_members(*files))
    latest = survey.select("US")
    model = default_risk.Model(
        latest, default_risk.fit_employment(households.FORMULA, latest), households.rules("US"), 1, 5
    )
    waves = default_risk.wave_models(model, survey)
    return waves, default_risk.earlier_trouble(FORMULA, waves, 2009)


@cache
def fred():
    return ml.read_macro(*macro_files("DRSF*", "UNRATE*", "USSTHPI*", "CES06*", "TB3MS*", "MORTGAGE30*"))


@pytest.mark.shared
def test_the_us_nation():
    scores = default_risk.backtest_trigger(*scf(), fred(), 2009, 2019).scores.set_index(["model", "period"])
    assert scores.r2["double_trigger", "all"] > 0.8 and scores.rmse["double_trigger", "held out"] < 0.02


@pytest.mark.shared
@pytest.mark.parametrize("since", ["1989", "2007-10"], ids=["six years", "two years"])
def test_the_us_states_beat_the_regression(since):
    states = ml.read_regions(DATA / "regions" / "us_states.csv")
    found = default_risk.backtest_regions(*scf(), states[states.date >= since], fred(), 2009, 2019, draws=1)
    scores = found.scores.set_index(["model", "period"])
    assert found.table.region.nunique() == 51
    assert scores.r2["predicted", "all"] > scores.r2["rival", "all"]
    assert scores.rmse["predicted", "held out"] < scores.rmse["rival", "held out"]


@pytest.mark.shared
def test_earlier_waves_find_who_is_behind_in_2019():
    row = default_risk.ranking_test(scf()[0], FORMULA).iloc[0]
    assert (row.year, row.fitted_on) == (2019, "earlier waves") and row.double_trigger > 0.75 > row.dsti


@pytest.mark.shared
def test_what_is_shipped_is_what_the_scf_gives():
    waves, early = scf()
    everyone = default_risk.fit_trouble(FORMULA, pd.concat(map(default_risk.mortgagors, waves.values())))
    assert ((everyone.params - shipped_trouble().params).abs() < 0.5 * everyone.bse).all()
    np.testing.assert_allclose(early.params, shipped_trouble("trouble_prior").params, atol=1e-3)
    assert default_risk.DoubleTrigger(waves[2019], everyone, 1).calm_pd == pytest.approx(0.006, rel=0.01)
