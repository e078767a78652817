"""Each simulation's kernel on one thread and on all, beside a NumPy version on the same arrays."""

from measure import best_of  # isort: skip

from concurrent.futures import ThreadPoolExecutor
from copy import deepcopy
from dataclasses import replace
from unittest import mock

import numpy as np
import vectorised

import books
import households
from mortgagelab.data.synthetic.survey import synthetic_survey
from mortgagelab.kernels import (
    budgets,
    cash_flows as cash_flow_kernels,
    illiquidity,
    rate_shock as rate_shock_kernels,
)
from mortgagelab.portfolio.scenarios import Drivers
from mortgagelab.portfolio.survey import Survey
from mortgagelab.studies import cash_flows, default_risk, rate_shock
from mortgagelab.studies.default_risk.policy import Case
from mortgagelab.workbench.settings import Settings
from support import one_thread, published


def compare(title, module, name, study, numpy_version, totals):
    """The study's last call of the kernel gives the arguments."""
    kernel = getattr(module, name)
    with mock.patch.object(module, name, wraps=kernel) as spy:
        study()
    arguments = spy.call_args.args
    ours = totals(arguments[-1])
    both = best_of(lambda: kernel(*arguments), 5)[0]
    with one_thread():
        one = best_of(lambda: kernel(*arguments), 3)[0]

    def alone(_):
        with one_thread():
            kernel(*arguments[:-1], deepcopy(arguments[-1]))

    with ThreadPoolExecutor(2) as threads:  # What the machine gains from a second core, with nothing shared.
        pair = best_of(lambda: list(threads.map(alone, range(2))), 3)[0]
    seconds, theirs = best_of(lambda: numpy_version(*arguments), 2)
    print(
        f"{title}: {both:.3f} s; {one / both:.2f}× one thread (limit {2 * one / pair:.2f}); "
        f"{seconds / both:.1f}× NumPy ({seconds:.2f} s), whose totals are within {np.abs(theirs / ours - 1).max():.1e}",
        flush=True,
    )


settings, risk = Settings(), published("default_risk")
survey = Survey.of(*synthetic_survey(risk.row("US"), 0.1, 1))
model = default_risk.Model(survey, None, default_risk.country_rules("US", risk, settings.default_risk), 1, 50)
slump = replace(
    Drivers.flat(0.05, 0.02, 12), unemployment=np.linspace(0.05, 0.11, 13), house_prices=np.linspace(0, -0.3, 13)
)
cases = [Case(slump.calm()), Case(slump.scaled(0.5)), Case(slump)]
compare(
    "Default risk",
    illiquidity,
    "simulate_defaults",
    lambda: model.defaults(cases),
    vectorised.default_risk,
    lambda t: t.defaulted.sum(axis=(0, 1, 3)),
)

paper = published("rate_shock")
book = rate_shock.Book.of(
    books.tapes(5000).query("as_of == as_of.max()"), paper, settings.rate_shock.changed(at_maturity="repay")
)
rates, groups = rate_shock.shocked_rates(paper, settings.rate_shock), rate_shock.published_groups(paper, book)
shocks = {
    f"{i}{repays}": rate_shock.Shock(*given, repayments=repays)
    for i, given in enumerate([(), (rates,), (rates, 5)])
    for repays in (False, True)
}
compare(
    "Rate shock",
    rate_shock_kernels,
    "simulate_payments",
    lambda: rate_shock.simulate(book, shocks, groups, 1),
    vectorised.rate_shock,
    lambda t: t.by_year[:, :, 0].sum(axis=(0, 2)),
)

synthetic = books.book(12_000)
loans = books.cash_flow_book(
    books.tape(12_000).assign(after_curtailment="recast", house_value=np.nan, original_ltv=np.nan),
    synthetic.history,
    synthetic.macro,
)
shifts = {
    name: replace(shock, multiplier=None)
    for name, shock in cash_flows.supervisory_shocks(published("cash_flows"), "EUR").items()
}
compare(
    "Cash flows",
    cash_flow_kernels,
    "project",
    lambda: cash_flows.project(loans, shifts),
    vectorised.cash_flows,
    lambda out: out[..., 1, :].sum(axis=(0, 2, 3, 4)),
)

compare(
    "Owners' budgets",
    budgets,
    "live",
    lambda: replace(households.german_model(), draws=20)._stock,
    vectorised.budgets,
    lambda out: out[1].sum(axis=1),
)
