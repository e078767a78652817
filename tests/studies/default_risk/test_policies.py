"""The paper's findings, the relief policies and bank capital."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import households
from households import one_household, shock
from mortgagelab import default_risk
from mortgagelab.studies.default_risk.policy import Case, Relief

ADVERSE = shock(unemployment=0.14, short_rate=0.05, house_prices=-0.25, wages=-0.03)


def test_pd_rises_with_unemployment_and_more_so_without_benefits():
    grids = default_risk.Grids(households.model("NL"))
    usual, bare = (grids.along("pd", "unemployment", relief).simulated for relief in (None, Relief(benefits=False)))
    assert usual.is_monotonic_increasing and bare.is_monotonic_increasing
    assert np.ptp(bare) > 1.5 * np.ptp(usual) > 0


def test_pd_rises_with_rates_only_through_variable_rate_loans():
    def effect(variable):
        model = households.model("NL")
        survey = replace(model.survey, households=model.survey.households.assign(variable_rate=variable, bonds=0.0))
        calm, shocked = replace(model, survey=survey).raw_pd([Case(shock()), Case(shock(short_rate=0.08))]).mean(axis=1)
        return shocked - calm

    assert effect(True) > 0.02
    assert -0.002 < effect(False) <= 0  # Deposits earn more.


def test_a_moratorium_lowers_pd_while_it_lasts():
    none, paused = households.model("US").raw_pd([Case(ADVERSE), Case(ADVERSE, Relief(moratorium_months=12))], period=1)
    assert (paused[:4] < none[:4]).all()
    assert paused[4] > none[4]


@pytest.mark.parametrize(("mode", "moves"), [("accounting", False), ("economic", True)])
def test_lgd_depends_on_rates_in_economic_mode_only(mode, moves):
    calm, shocked = households.model(lgd_mode=mode).raw_lgd([Case(shock()), Case(shock(short_rate=0.08))])[:, 0]
    assert shocked > calm + 0.05 if moves else shocked == calm


def test_a_guarantee_cuts_the_lenders_lgd_and_leaves_pd():
    paths = default_risk.compare_policies(
        households.model(), ADVERSE, {"none": Relief(), "some": Relief(guarantee_share=0.4)}
    )
    none, some = (rows for _, rows in paths.groupby("policy"))
    np.testing.assert_allclose(some[["pd", "lgd"]], none[["pd", "lgd"]] * [1, 0.6])


def test_relief_that_lowers_raw_defaults_does_not_raise_anchored_ones():
    policies = {
        "none": Relief(),
        "pause": Relief(moratorium_months=12, state_interest_share=1),
        "grant": Relief(grant=5000),
    }
    paths = default_risk.compare_policies(households.model("US", strategic_default=0), ADVERSE, policies)
    surviving = (1 - paths.pivot_table("pd", "year", "policy")).cumprod()
    assert (surviving[["pause", "grant"]].min(axis=1) > surviving["none"]).all()


def test_the_smallest_grant_covers_the_known_shortfall():
    # The household just breaks even before the shock.
    model = one_household({"deposit_pass_through": 0}, living_costs_y=38_000.0, variable_rate=True)
    i = 0.06 / 12
    shortfall = 36 * (180_000 * i / (1 - (1 + i) ** -240) - 1000)
    assert default_risk.smallest_grant(model, shock(short_rate=0.05), 0.01) == pytest.approx(
        shortfall * 1.005, rel=0.005
    )
    assert default_risk.smallest_grant(model, shock(), 0.01) == 0


def test_no_grant_stops_strategic_default():
    with pytest.warns(UserWarning, match="No cash grant holds PD"):
        assert np.isnan(
            default_risk.smallest_grant(one_household({"strategic_default": 1}), shock(house_prices=-0.3), 0.01)
        )


def test_the_breaking_multiple_is_where_the_limit_is_first_passed():
    model = households.model(draws=5)
    multiple = default_risk.breaking_multiple(model, ADVERSE, 0.02)
    paths = default_risk.simulate(
        model, {"at": ADVERSE.scaled(multiple), "under": ADVERSE.scaled(0.98 * multiple)}, uncertainty=False
    )
    at, under = paths.groupby("scenario").apply(default_risk.cumulative_loss)
    assert under <= 0.02 < at


def test_irb_check_value():
    assert default_risk.irb_risk_weight(0.01, 0.45) == pytest.approx(0.5640, abs=5e-5)


def test_capital_parts_add_up_to_the_balance_sheet():
    rules = households.rules(pd_anchor=0.01, lgd_anchor=0.2, mortgages_to_rwa=0.5, irb_share=1)
    effect = default_risk.capital_effect(pd.DataFrame({"year": [1], "pd": [0.01], "lgd": [0.45]}), rules).iloc[0]
    loss, more_rwa = 0.5 * 0.01 * 0.25, 0.5 * 0.5640 * (1 - 0.2 / 0.45)
    assert effect.from_losses == pytest.approx(-loss)
    assert effect.from_losses + effect.from_risk_weights == pytest.approx(
        (0.16 - loss) / (1 + more_rwa) - 0.16, rel=1e-4
    )
