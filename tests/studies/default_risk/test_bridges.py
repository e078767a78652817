import numpy as np
import pandas as pd
import pytest
from scipy import special

import households
import mortgagelab as ml
from households import PAPER, shock
from mortgagelab import default_risk
from mortgagelab.data.synthetic.cycle import synthetic_cycle
from mortgagelab.portfolio.scenarios import Drivers
from mortgagelab.studies.default_risk.bridge import TERMS


def published(country, drivers, **settings):
    return default_risk.Bridge.published(PAPER, households.rules(country, **settings)).paths({"s": drivers})


def test_us_check_value():
    drivers = Drivers.flat(0.04, 0.02, 4)
    drivers.unemployment[1:] = 0.10
    assert published("US", drivers).pd.item() == pytest.approx(0.0244, abs=5e-5)


@pytest.mark.parametrize("country", PAPER["households"].index.drop("GR"))
def test_calm_times_give_the_anchors(country):
    np.testing.assert_allclose(
        published(country, shock()).iloc[0][["pd", "lgd"]].astype(float),
        PAPER.row(country)[["pd_anchor", "lgd_anchor"]],
    )


def test_house_prices_count_until_the_sale_for_lgd_and_only_with_strategic_default_for_pd():
    drivers = shock()
    drivers.house_prices[:] = -0.025 * np.arange(13)
    paths = published("NL", drivers)
    fall = np.array([-0.2, -0.3, -0.3])
    np.testing.assert_allclose(paths.lgd, special.expit(special.logit(0.1) - 2.71 * fall + 0.48 * fall**2))
    np.testing.assert_allclose(paths.pd, 0.007)
    np.testing.assert_allclose(
        published("NL", drivers, strategic_default=0.5).pd, special.expit(special.logit(0.007) + 0.865)
    )


def test_drivers_are_held_to_the_grid_with_a_warning():
    with pytest.warns(ml.ModelWarning, match="unemployment reaches 30.0%"):
        beyond = published("US", shock(unemployment=0.30))
    np.testing.assert_allclose(beyond.pd, published("US", shock(unemployment=0.15)).pd)


def planted_grids(country, coefficients):
    class Planted(default_risk.Grids):
        def simulate(self, outcome, points, relief=None, strategic=None):
            truth = default_risk.Bridge(coefficients, self.model.rules)
            return truth.predict(
                outcome, points.reindex(columns=list(self.calm)).fillna(self.calm), pd.DataFrame([self.calm])
            )

    return Planted(households.model(country, strategic_default=0.5))


def test_fitting_recovers_planted_equations_by_country_and_pooled():
    planted = PAPER.row("IE").reindex(TERMS, fill_value=0.3)
    grids = [planted_grids(country, planted) for country in ("NL", "DE", "US")]
    np.testing.assert_allclose(grids[0].bridge().coefficients, planted, atol=1e-6)
    np.testing.assert_allclose(default_risk.pooled_bridge(grids).set_index("term").estimate[TERMS], planted, atol=1e-5)


def test_the_bridge_is_near_the_simulation_between_grid_points():
    grids = default_risk.Grids(households.model("US"))
    errors = grids.errors(grids.bridge())
    assert errors.query("shock == 'one driver' and outcome == 'lgd'").error.abs().max() < 0.1
    assert errors.query("shock == 'one driver' and outcome == 'pd'").error.abs().median() < 0.25
    assert errors.query("shock == 'joint, severe'").error.abs().median() > 0


@pytest.fixture(scope="module")
def tested():
    waves, macro = {1996: households.model("US", draws=2), 2005: households.model("NL", draws=2)}, synthetic_cycle(1)
    return waves, macro, default_risk.backtest(waves, macro, 2011, 2019)


def test_later_delinquency_never_reaches_a_prediction(tested):
    waves, macro, result = tested
    changed = macro.assign(delinquency=macro.delinquency.where(macro.date.dt.year <= 2011, 0.5))
    again = default_risk.backtest(waves, changed, 2011, 2019).table
    pd.testing.assert_frame_equal(again.drop(columns="actual"), result.table.drop(columns="actual"))


def test_the_backtest_recovers_its_two_settings_from_its_own_prediction(tested):
    waves, macro, result = tested
    again = default_risk.backtest(waves, macro.assign(delinquency=result.table.predicted), 2011, 2019).scores.iloc[0]
    settings = ["strategic_default", "carry_quarters"]
    assert again[settings].tolist() == result.scores.iloc[0][settings].tolist()
    assert again.rmse < 1e-12


def test_calm_history_keeps_delinquency_at_its_start(tested):
    waves, macro, _ = tested
    calm = macro.assign(
        unemployment=0.05 + 1e-13 * np.arange(len(macro)), short_rate=0.02, house_prices=100.0, wages=100.0
    )
    np.testing.assert_allclose(
        default_risk.backtest(waves, calm, 2011, 2019).table.predicted, macro.delinquency[0], rtol=1e-6
    )
