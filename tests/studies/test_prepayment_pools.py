import numpy as np
import pandas as pd
import pytest
from scipy import special

import mortgagelab as ml
from mortgagelab import prepayment
from mortgagelab.data.synthetic.pools import synthetic_pools
from mortgagelab.studies.prepayment.settings import PrepaymentSettings

SETTINGS = PrepaymentSettings()
FORMULAS = {"paper": "prepaid ~ incentive_share + C(year)", "improved": "prepaid ~ refinance + lock_in + december"}
POOLS, MACRO = synthetic_pools(1).values()


def rolled(pools):
    return prepayment.rolling_pools(FORMULAS, prepayment.pool_months(pools, MACRO, SETTINGS), MACRO, SETTINGS)


@pytest.fixture(scope="module")
def rolling():
    return rolled(POOLS)


def test_shares_give_the_fit_of_the_loans_behind_them():
    random = np.random.default_rng(1)
    cells = pd.DataFrame({"age": random.integers(1, 60, 300), "x": random.normal(size=300), "loans": 40})
    hazard = special.expit(cells.age / 5 - 3) * np.exp(-np.exp(0.7 - 0.3 * cells.x))
    cells["prepaid"] = random.binomial(40, hazard) / 40
    loans = cells.loc[cells.index.repeat(40)]
    loans = loans.assign(prepaid=np.tile(np.arange(40), 300) < (40 * loans.prepaid).round())
    pooled, single = (
        ml.prepayment_hazard("prepaid ~ x", cells, weights="loans"),
        ml.prepayment_hazard("prepaid ~ x", loans),
    )
    assert pooled.params.to_numpy() == pytest.approx(single.params.to_numpy(), rel=1e-6)
    assert pooled.llf == pytest.approx(single.llf)
    with pytest.raises(ml.InputError, match="or a share between them"):
        ml.prepayment_hazard("prepaid ~ x", cells.assign(prepaid=100 * cells.prepaid))


def test_every_pool_alive_at_an_origin_gets_a_forecast_which_beats_its_own_last_year(rolling):
    alive = POOLS[POOLS.month == "2021-12-01"]
    assert rolling.query("year == 2022 and model == 'improved'").pool_id.tolist() == alive.pool_id.tolist()
    errors = prepayment.rolling_errors(rolling)
    assert errors["improved"] < 0.6 * errors["own_last_year"]


def test_actual_and_the_rival_are_a_pools_compounded_year(rolling):
    row = rolling.query("year == 2022 and model == 'own_last_year' and pool_id == 'P01'").iloc[0]
    own = POOLS[POOLS.pool_id == "P01"]
    assert [row.predicted, row.actual] == pytest.approx(
        [1 - (1 - own.smm[own.month.dt.year == y]).prod() for y in (2021, 2022)]
    )


def test_nothing_after_an_origin_but_market_rates_changes_a_prediction(rolling):
    later = POOLS.month >= "2023-01-01"
    changed = POOLS.assign(
        **{name: POOLS[name].mask(later, POOLS[name] / 2) for name in ["smm", "balance", "rate", "months_left"]}
    )
    other = rolled(changed[~(later & (POOLS.pool_id == "P03"))])
    pd.testing.assert_frame_equal(other.drop(columns="actual"), rolling.drop(columns="actual"))
    assert other.query("year == 2023 and pool_id == 'P03'").actual.isna().all()


def test_a_pools_level_is_the_geometric_mean_of_its_own_and_the_books():
    panel = prepayment.pool_months(POOLS, MACRO, SETTINGS)
    models, year = prepayment.fit_pools(FORMULAS, panel), panel[panel.year == 2023]
    fitted, own = models.improved.fitted(year), (year.pool_id == "P02").to_numpy()
    book = (year.opening @ year.prepaid) / (year.opening @ fitted)
    assert models.levels["P02"] == pytest.approx(np.sqrt(book * year.prepaid[own].sum() / fitted[own].sum()))
    assert models.improved.fit.cov_type.endswith("clusters by month")
    paths = {"down": np.full(12, -0.02), "flat": np.zeros(12), "up": np.full(12, 0.02)}
    ahead = prepayment.forecast_pools(models, panel, MACRO, paths, SETTINGS).query("model == 'improved'")
    down, flat, up = ahead.groupby("path").year_cpr.first()
    assert down > flat > up


def written(tmp_path, **cells):
    table = POOLS.head(20).drop(columns="smm").astype({"month": str})
    for name, value in cells.items():
        table.loc[3, name] = value
    table.to_csv(tmp_path / "pools.csv", index=False)
    return tmp_path / "pools.csv"


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"cpr": 1.4}, r"row 5, column cpr: the value is outside 0 to 1\. Give it as a fraction"),
        ({"cpr": 14}, r"row 5, column cpr: the value is outside 0 to 1"),
        ({"cpr": -0.01}, r"row 5, column cpr: the value is outside 0 to 1"),
        ({"cpr": np.nan}, r"row 5, column cpr: the value is missing"),
        ({"month": "2017-04-28"}, r"rows 4.* 5, column month: the pool has this month more than once\. Keep one"),
    ],
)
def test_a_bad_row_is_named(tmp_path, cells, message):
    with pytest.raises(ml.InputError, match=message):
        ml.read_pools(written(tmp_path, **cells))


@pytest.mark.parametrize(
    ("macro", "row"), [(None, 2), (MACRO.head(6), 8), (MACRO.drop(index=4), 5), (MACRO.tail(70), 2)]
)
def test_a_month_without_a_market_rate_is_named(tmp_path, macro, row):
    with pytest.raises(
        ml.InputError, match=rf"pools.csv, row {row}, column month: pool P00 has no market rate.*Give --macro"
    ):
        prepayment.pool_months(ml.read_pools(written(tmp_path)), macro, SETTINGS)


def test_a_file_in_percent_is_read(tmp_path):
    POOLS.head(20).drop(columns="smm").eval("cpr = 100 * cpr").to_csv(tmp_path / "pools.csv", index=False)
    assert ml.read_pools(tmp_path / "pools.csv").smm.to_numpy() == pytest.approx(POOLS.smm[:20].to_numpy())


def test_a_redeemed_pool_and_a_short_last_year_do_not_enter_the_test():
    pools = POOLS[POOLS.month <= "2022-03-01"].copy()
    last = pools.index[(pools.pool_id == "P01") & (pools.month == "2021-06-01")][0]
    pools = pools[(pools.pool_id != "P01") | (pools.index <= last)]
    pools.loc[last, ["balance", "smm", "cpr"]] = 0.0, 1.0, 1.0
    with pytest.warns(ml.AssumptionWarning, match="1 row in which a whole pool is redeemed.*P01"):
        table = rolled(pools)
    assert (table.year.max(), table.actual.max() < 0.5) == (2021, True)
