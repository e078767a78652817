"""A family's analytic derivatives against its log-likelihood written out in 50-digit arithmetic."""

import mpmath
import numpy as np

from mortgagelab.kernels import likelihood


def assert_derivatives(family, y, indices, ll, rtol=1e-7):
    k = len(indices)
    rows = likelihood.Rows(np.ones((k, 1)), np.array(y, float)[:, None].copy(), np.ones(1))
    value, gradient, hessian = likelihood.sums(
        rows, likelihood.Point(family, np.arange(k + 1), np.zeros(k), np.ones(k), np.array(indices, float))
    )
    with mpmath.workdps(50):

        def exact(*which):
            return float(
                mpmath.diff(
                    lambda *x: ll(mpmath, *x), [mpmath.mpf(x) for x in indices], [which.count(i) for i in range(k)]
                )
            )

        np.testing.assert_allclose(value, exact(), rtol=rtol, atol=1e-9)
        np.testing.assert_allclose(gradient, [exact(i) for i in range(k)], rtol=rtol, atol=1e-8)
        np.testing.assert_allclose(hessian, [[exact(i, j) for j in range(k)] for i in range(k)], rtol=rtol, atol=1e-8)
