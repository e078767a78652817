import numpy as np
import pandas as pd
from hypothesis import given, strategies as st
from scipy import special, stats

from mortgagelab.data.draws import Draws, unit_keys
from mortgagelab.kernels.special import normal_quantile


@given(st.floats(1e-200, 1 - 1e-12))
def test_the_normal_quantile_matches_scipy(p):
    np.testing.assert_allclose(normal_quantile(p), special.ndtri(p), rtol=2e-9, atol=1e-15)


def test_draws_are_uniform_and_independent_in_every_argument():
    units = unit_keys(pd.Series(np.arange(50_000)))
    base = Draws(1, "a", units).uniform("x")
    others = [
        Draws(2, "a", units).uniform("x"),
        Draws(1, "a", units).uniform("y"),
        Draws(1, "a", units).uniform("x", replication=1),
        Draws(1, "a", units).uniform("x", period=1),
        np.roll(base, 1),
    ]
    assert stats.kstest(base, "uniform").pvalue > 0.001
    assert np.abs(np.corrcoef([base, *others]) - np.eye(6)).max() < 4 / np.sqrt(len(base))


@given(st.lists(st.text(max_size=8), min_size=1, max_size=20, unique=True))
def test_a_units_key_depends_on_its_id_alone(ids):
    keys = unit_keys(pd.Series(ids))
    assert len(set(keys)) == len(ids)
    assert keys[-1] == unit_keys(pd.Series(ids).iloc[-1:])[0]
