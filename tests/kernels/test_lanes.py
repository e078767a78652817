import math

import pytest
from hypothesis import given, strategies as st

from mortgagelab.kernels import lanes


@given(st.floats(-700, 700) | st.floats(-1e-3, 1e-3))
def test_exp_is_the_librarys(x):
    assert (lanes.exp(x), lanes.expm1(x)) == pytest.approx((math.exp(x), math.expm1(x)), rel=1e-15, abs=0)


@given(st.floats(1e-300, 1e300) | st.floats(0.5, 2))
def test_log_is_the_librarys(x):
    assert lanes.log(x) == pytest.approx(math.log(x), rel=1e-15, abs=0)


def test_a_gap_stays_a_gap_and_the_tails_stay_finite():
    assert math.isnan(lanes.exp(math.nan))
    assert 0 < lanes.exp(-math.inf) < 1e-300 and 1e300 < lanes.exp(math.inf) < math.inf
