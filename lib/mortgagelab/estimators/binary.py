"""Logit and probit."""

from typing import Any

from scipy import special

from mortgagelab.estimators.design import Design, split_formula
from mortgagelab.estimators.fit import Fit
from mortgagelab.estimators.identification import check_rank, check_separation, count_events
from mortgagelab.estimators.likelihood import Likelihood
from mortgagelab.estimators.newton import search
from mortgagelab.estimators.results import announce, assemble
from mortgagelab.estimators.sample import Sample, Specification
from mortgagelab.kernels import families


def _binary(
    model: str, formula: str, data: Any, weights: str | None, cluster: str | None, robust: bool, counts: str | None
) -> Fit:
    response, terms = split_formula(formula)
    spec = Specification([response], {"main": Design(terms)}, weights, cluster)
    sample = Sample.of(spec.with_errors(robust, counts), data)
    events = count_events(sample)
    family, link = {"logit": (families.LOGIT, special.logit), "probit": (families.PROBIT, special.ndtri)}[model]
    likelihood = Likelihood.of(family, sample, events)
    check_rank(likelihood)
    start = link(events / sample.nobs) * sample.spec.intercepts
    maxima = search(likelihood, [start])
    check_separation(likelihood, maxima[0], "main")
    share = sample.mean_response()
    llnull = -sample.total_weight * float(special.entr(share) + special.entr(1 - share))
    return announce(assemble(model, likelihood, maxima, llnull=llnull))


def logit(
    formula: str,
    data: Any,
    weights: str | None = None,
    cluster: str | None = None,
    *,
    robust: bool = False,
    freq_weights: str | None = None,
) -> Fit:
    """Logistic regression of a 0/1 or True/False response. Coefficients are in log odds.

    `weights` and `cluster` name columns, and turn the errors into the sandwich and the cluster sandwich.
    `robust` asks for the sandwich (HC0) without them. `freq_weights` names a column of how often each row occurs.

    >>> import pandas as pd
    >>> data = pd.DataFrame({"y": [0, 0, 1, 0, 1, 0, 1, 1], "x": range(1, 9)})
    >>> logit("y ~ x", data).params.round(3).to_dict()
    {'Intercept': -2.673, 'x': 0.594}
    """
    return _binary("logit", formula, data, weights, cluster, robust, freq_weights)


def probit(
    formula: str,
    data: Any,
    weights: str | None = None,
    cluster: str | None = None,
    *,
    robust: bool = False,
    freq_weights: str | None = None,
) -> Fit:
    """Probit regression of a 0/1 or True/False response. Coefficients are in standard deviations.

    >>> import pandas as pd
    >>> data = pd.DataFrame({"y": [0, 0, 1, 0, 1, 0, 1, 1], "x": range(1, 9)})
    >>> probit("y ~ x", data).nobs
    8
    """
    return _binary("probit", formula, data, weights, cluster, robust, freq_weights)
