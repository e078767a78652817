"""Our estimators beside their peers: the same data, the same accuracy, and standard errors from each.

We start from a DataFrame and a formula, and the peers from arrays. Needs the extra `peers`, and gretlcli for Heckman.
"""

from measure import best_of, watched  # isort: skip

import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import statsmodels.api as sm
from glum import GeneralizedLinearRegressor
from scipy import special
from sklearn.linear_model import LogisticRegression
from statsmodels.othermod.betareg import BetaModel

import mortgagelab as ml

rng = np.random.default_rng(0)


def design(n, k, correlation=0.0):
    x = np.c_[np.ones(n), rng.normal(size=(n, k - 1))]
    x[:, 1:] = np.sqrt(1 - correlation) * x[:, 1:] + np.sqrt(correlation) * rng.normal(size=(n, 1))
    x[:, 2::3] = x[:, 2::3] > 0.5
    names = [f"x{i}" for i in range(1, k)]
    return (
        x,
        x[:, 1:] @ rng.uniform(-0.3, 0.3, k - 1),
        pd.DataFrame(dict(zip(names, x[:, 1:].T.copy(), strict=True))),
        " + ".join(names),
    )


def compare(title, ours, **peers):
    """Each returns estimates and errors, and may add its own measure of the time."""
    ours()  # compile
    print(title)
    for name, work in {"mortgagelab": ours, **peers}.items():
        held = psutil.Process().memory_info().rss / 1e9
        with watched() as peak:
            seconds, (params, errors, *own) = best_of(work, 5 if work is ours else 2)
        if work is ours:
            mine, estimates, bse = seconds, params, errors
        seconds, k = own[0] if own else seconds, min(len(params), len(estimates))
        gaps = np.abs((params[:k] - estimates[:k]) / bse[:k]).max(), np.abs(errors[:k] / bse[:k] - 1).max()
        print(
            f"  {name:<13}{seconds:6.2f} s {seconds / mine:5.1f}×  +{peak[0] - held:.2f} GB  estimates within {gaps[0]:.0e} errors, errors within {gaps[1]:.0e}",
            flush=True,
        )


def of_fit(fit):
    return np.asarray(fit.params), np.asarray(fit.bse)


def with_errors(model, x):
    """Neither peer gives the observed information's errors faster than this one product."""
    params = np.r_[model.intercept_, np.ravel(model.coef_)]
    p = special.expit(x @ params)
    scaled = x * np.sqrt(p * (1 - p))[:, None]
    return params, np.sqrt(np.diag(np.linalg.inv(scaled.T @ scaled)))


def limits(x):
    """No fit can take less than one pass over the data, and its errors take one X'WX."""
    ones = np.ones(x.shape[1])
    print(
        f"  limits: one pass {best_of(lambda: x @ ones, 5)[0]:.3f} s, one X'X by BLAS {best_of(lambda: x.T @ x, 5)[0]:.3f} s"
    )


def logit(correlation=0.0):
    x, index, data, terms = design(2_000_000, 30, correlation)
    data["y"] = y = 1.0 * (rng.random(len(x)) < special.expit(index - index.mean() - 4.9))
    if correlation:  # A sample from the head of these rows would mislead.
        order = np.lexsort((index, y))
        x, y, data = x[order], y[order], pd.DataFrame({name: data[name].to_numpy()[order] for name in data})
    bare, by_column = np.ascontiguousarray(x[:, 1:]), np.asfortranarray(x[:, 1:])
    compare(
        f"Logit, 2 million × 30, {y.mean():.1%} events"
        + f", columns correlated by {correlation}, rows sorted" * bool(correlation),
        lambda: of_fit(ml.logit(f"y ~ {terms}", data)),
        statsmodels=lambda: of_fit(sm.Logit(y, x, check_rank=False).fit(disp=0, tol=1e-8)),
        glum=lambda: with_errors(
            GeneralizedLinearRegressor(family="binomial", alpha=0, gradient_tol=1e-8).fit(by_column, y), x
        ),
        sklearn=lambda: with_errors(LogisticRegression(C=np.inf, solver="newton-cholesky", tol=1e-8).fit(bare, y), x),
    )
    limits(x)


def awkward_logit():
    logit(0.9)


def probit():
    x, index, data, terms = design(2_000_000, 12)
    data["y"] = y = 1.0 * (index + rng.normal(size=len(x)) > 0.5)
    compare(
        "Probit, 2 million × 12",
        lambda: of_fit(ml.probit(f"y ~ {terms}", data)),
        statsmodels=lambda: of_fit(sm.Probit(y, x, check_rank=False).fit(disp=0, tol=1e-8)),
    )
    limits(x)


def beta():
    x, index, data, terms = design(200_000, 18)
    mean = special.expit(index - 1)
    data["y"] = y = rng.beta(20 * mean, 20 * (1 - mean)).clip(1e-9, 1 - 1e-9)
    compare(
        "Beta regression, 200,000 × 18",
        lambda: of_fit(ml.beta_regression(f"y ~ {terms}", data)),
        statsmodels=lambda: of_fit(BetaModel(y, x).fit(disp=0, method="newton", tol=1e-8)),
    )


def heckman():
    _, index, data, terms = design(200_000, 12)
    u, v = rng.normal(size=(2, len(data)))
    data["works"] = 1.0 * (index + data.x1 + u > -0.3)
    data["y"] = np.where(data.works == 1, 1 + data.x2 - 0.3 * data.x4 + 0.5 * u + v, np.nan)
    outcome = terms.partition(" + ")[2]
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(Path(folder, "rows.csv"), index=False, na_rep="NA")
        script = f"""open rows.csv --quiet
        set stopwatch
        heckit y const {outcome.replace("+", "")} ; works const {terms.replace("+", "")} --quiet
        printf "RESULT %g\\n%20.12g%20.12g", $stopwatch, $coeff', $stderr'
        """
        Path(folder, "fit.inp").write_text(script)

        def gretl():
            printed = subprocess.run(
                ["gretlcli", "-b", "fit.inp"], cwd=folder, capture_output=True, text=True, check=True
            ).stdout
            seconds, params, errors = (
                np.array(line.split(), float) for line in re.split(r"\nRESULT ", printed)[1].splitlines()[:3]
            )
            return params[:11], errors[:11], seconds[0]

        def ours():
            fit = ml.heckman(f"y ~ {outcome}", f"works ~ {terms}", data, rho_starts=[0])
            return fit.params["outcome"].to_numpy(), fit.bse["outcome"].to_numpy()

        compare(
            "Heckman by maximum likelihood, 200,000 × 12, one start",
            ours,
            **({"gretl": gretl} if shutil.which("gretlcli") else {}),
        )


for work in (logit, awkward_logit, probit, beta, heckman):
    if work.__name__ in (sys.argv[1:] or [work.__name__]):
        work()
