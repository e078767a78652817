"""A column counts as read when its values leave a table, however that table was made."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import mortgagelab as ml
from mortgagelab.data import lineage
from mortgagelab.data.partitions.table import derive, of_parquet, totals, with_origins

ROWS = pd.DataFrame({"key": [1, 1, 2, 2, 3, 3], "a": [0, 1, 0, 1, 1, 0], "b": [1.0, 2, 4, 3, 6, 5], "c": 7.0})
ORIGINS = {name: frozenset({("loans", name)}) for name in ROWS}
OTHER = pd.DataFrame({"key": [1, 2, 3], "z": 1})


def over(table):
    limit = 2  # noqa: F841 - the query reads it
    return table.query("b > @limit")


@pytest.mark.parametrize(
    ("work", "read"),
    [
        (lambda t: t.a.sum(), "a"),
        (lambda t: t[["a", "b"]].head(3).copy().dropna(), ""),
        (lambda t: (t.dtypes, t.isna().any(), t.select_dtypes("number")), ""),
        (lambda t: t[["a", "b"]].to_numpy(), "a b"),
        (lambda t: np.asarray(t[["c"]]), "c"),
        (lambda t: t[["a", "b"]].mean(), "a b"),
        (lambda t: t[["a", "b"]].iloc[0], "a b"),
        (lambda t: t.loc[t.a > 0, "b"], "a b"),
        (over, "b"),
        (lambda t: t[["a", "b"]].sum(axis=1), "a b"),
        (lambda t: (t.at[0, "a"], t.iloc[:, 2]), "a b"),
        (lambda t: (t.isna().mean(), t.count()), ""),
        (lambda t: t.eval("d = a + b").d, "a b"),
        (lambda t: t.groupby("key")[["a", "b"]].sum().a, "a key"),
        (lambda t: OTHER.merge(t).b, "b key"),
        (lambda t: pd.concat([OTHER, t]).c, "c"),
        (lambda t: t.rename(columns={"a": "b", "b": "a"}).a, "b"),
        (lambda t: t.assign(a=0).a, ""),
        (lambda t: pd.concat([t.drop(columns="a"), ROWS[["a"]]], axis=1).a, ""),
        (lambda t: ROWS.a, ""),
        (lambda t: ml.logit("a ~ b", t), "a b"),
        (lambda t: smf.ols("a ~ b", t).fit(), "a b"),
    ],
)
def test_what_counts_as_read(work, read):
    with lineage.deferred() as found:
        work(lineage.tagged(ROWS.copy(), ORIGINS))
    assert sorted(name for _, name in found) == read.split()


def test_partitions_keep_the_origins_on_disk(tmp_path):
    ROWS.to_parquet(tmp_path / "rows.parquet", row_group_size=2)
    table = with_origins(of_parquet(tmp_path / "rows.parquet", rows=2), ORIGINS)
    lineage.start()
    made = derive(table, lambda piece: piece.assign(c=piece.b), "")
    assert totals(made, "key", "a", "c").c.tolist() == [3, 7, 11]
    assert {name for _, name in lineage.so_far()} == {"key", "b"}
    totals(made, "a")
    assert ("loans", "a") in lineage.so_far()
