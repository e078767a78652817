"""Every estimator gives the same fit from a DataFrame, a Parquet file and a Dask DataFrame."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import mortgagelab as ml
from mortgagelab.data.partitions import table as partitions
from mortgagelab.estimators import sample

OPTIONS = {"weights": "w", "cluster": "loan"}
FITS = {
    "logit": lambda data: ml.logit("y ~ center(x) + C(region) + poly(age, 2) + center(x):C(late)", data, **OPTIONS),
    "probit": lambda data: ml.probit("y ~ x + region", data),
    "beta": lambda data: ml.beta_regression("share ~ x + region", data, precision="x", **OPTIONS),
    "hazard": lambda data: ml.prepayment_hazard("y ~ x", data),
    "hurdle": lambda data: ml.hurdle("amount ~ x + region", data, **OPTIONS),
    "heckman": lambda data: ml.heckman("wage ~ x + region", "y ~ x + age", data, rho_starts=[0], **OPTIONS),
    "two-step": lambda data: ml.heckman("wage ~ x + region", "y ~ x + age", data, "two-step", **OPTIONS),
}


@pytest.fixture(scope="module")
def rows():
    """Sorted so that no piece has every level, with clusters that span pieces and a first piece that is all gaps."""
    rng, n = np.random.default_rng(0), 9000
    x, age = rng.normal(size=n), rng.integers(1, 90, n)
    y = rng.random(n) < np.exp(-np.exp(-x)) / (1 + np.exp(2 - age / 8))
    columns = {
        "x": np.where(np.arange(n) < 1100, np.nan, x),
        "age": age,
        "y": y,
        "share": rng.beta(2, 5, n),
        "w": rng.uniform(0, 2, n),
    }
    columns |= {
        "region": np.repeat(["west", "east", "north"], n // 3),
        "late": np.arange(n) // 6000,
        "loan": (np.arange(n) % 700).astype(str),
    }
    return pd.DataFrame(columns | {"amount": y * rng.lognormal(x), "wage": np.where(y, x + rng.normal(size=n), np.nan)})


@pytest.mark.filterwarnings("ignore::mortgagelab.errors.ModelWarning")
@pytest.mark.parametrize("name", FITS)
def test_the_fit_does_not_depend_on_where_the_rows_are(rows, name, tmp_path, monkeypatch):
    monkeypatch.setattr(sample, "HELD_ROWS", 0 if name in ("logit", "two-step") else 10**6)
    monkeypatch.setattr(partitions.of_parquet, "__defaults__", (2000,))
    rows.to_parquet(tmp_path / "rows.parquet", row_group_size=1000)
    whole = FITS[name](rows)
    for data in (tmp_path / "rows.parquet", dd.from_pandas(rows, npartitions=9)):
        fit = FITS[name](data)
        assert (fit.nobs, fit.dropped) == (whole.nobs, 1100)
        pd.testing.assert_series_equal(fit.params, whole.params, rtol=1e-6)
        pd.testing.assert_series_equal(fit.bse, whole.bse, rtol=1e-5)
        pd.testing.assert_series_equal(fit.predict(rows), whole.predict(rows), rtol=1e-6)


def test_a_path_that_is_no_parquet_file_or_lacks_a_column_is_named(rows, tmp_path):
    rows.to_csv(tmp_path / "rows.csv")
    with pytest.raises(ml.InputError, match=r"rows\.csv is not a Parquet file"):
        ml.logit("y ~ x", tmp_path / "rows.csv")
    rows.to_parquet(tmp_path / "rows.parquet")
    with pytest.raises(ml.InputError, match="no column 'agee'"):
        ml.logit("y ~ agee", tmp_path / "rows.parquet")
