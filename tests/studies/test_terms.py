"""A term is defined once, and whatever can be fitted can be projected."""

import ast
from functools import cache

import nbformat
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st

import books
import mortgagelab as ml
from mortgagelab import cash_flows, curtailment, prepayment, rate_shock
from mortgagelab.data.tables.common.contracts import tapes_of
from mortgagelab.portfolio.equations import Equations
from mortgagelab.portfolio.terms import Terms
from mortgagelab.studies.prepayment.terms import OF_LOANS, OF_POOLS
from mortgagelab.workbench import store
from mortgagelab.workbench.settings import Settings
from support import ROOT, published

pytestmark = pytest.mark.filterwarnings("ignore::mortgagelab.ModelWarning")
SETTINGS, RNG = Settings(), np.random.default_rng(3)
ROWS = pd.DataFrame({"x": RNG.normal(size=900), "z": RNG.uniform(0.5, 9, 900), "n": RNG.integers(1, 5, 900)})
ROWS = ROWS.assign(g=RNG.choice(["a", "b", "c:d"], 900), flag=RNG.random(900) < 0.4, y=RNG.random(900) < 0.4)
FACTORS = [
    "x", "np.log(z)", "I(x**2)", "I(z**0.3)", "C(n)", "g", "flag", "I(x > 0.2)", "I(g == 'a')", "np.sqrt(z)", "center(z)",
    "scale(x)", "poly(z, 3)", "bs(z, df=5)", "np.minimum(x, 0)", "np.where(flag, x, z)", "np.clip(z, 2, 6)", "I(z // 2)",
    "np.exp(-z)", "np.abs(x)", "C(z > 4)", "np.log1p(n)", "I((x > 0) & (z < 5))",
]  # fmt: skip


@given(st.lists(st.lists(st.sampled_from(FACTORS), min_size=1, max_size=2, unique=True), min_size=1, max_size=3))
def test_the_evaluator_predicts_what_the_formulas_library_does(terms):
    fit = ml.fit_supported(lambda formula: ml.logit(formula, ROWS), "y ~ " + " + ".join(map(":".join, terms)), ROWS)
    np.testing.assert_allclose(Equations.of(fit).predict(ROWS), fit.predict(ROWS), rtol=1e-7, atol=1e-12)


@pytest.mark.parametrize(
    "text", ["log(z) * x - 2 / z", "maximum(x, 0) ** 1.5", "where(x > 0, z % 2, floor(z))", "log1p(abs(x)) + (n != 2)"]
)
def test_a_term_is_what_numpy_makes_of_it(text):
    rows = ROWS.assign(x=ROWS.x.mask(ROWS.n == 3))
    expected = eval(text, vars(np) | {name: rows[name].to_numpy() for name in rows})
    np.testing.assert_allclose(Terms({"term": text}).added_to(rows).term, expected, rtol=1e-12, atol=1e-14)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"mine": "__import__('os').getcwd()"}, "cannot|not allowed|no "),
        ({"mine": "balanse / 2"}, "reads balanse, which is no column and no term.*balance"),
        ({"mine": "other + 1", "other": "mine"}, "defined by itself"),
        ({"mine": "rate", "rate": "2"}, "rate is both a term and a column"),
        ({"mine": "savings_balance / balance"}, "reads savings_balance, which this model's rows do not hold"),
        ({"mine": len}, "needs a plain name and a text"),
    ],
)
def test_a_bad_term_is_refused_with_its_remedy(terms, message):
    with pytest.raises(ml.InputError, match=message):
        prepayment.fit_hazards("prepaid ~ mine", sample()[2], terms=terms)


@pytest.mark.parametrize(("number", "shipped"), [(20, OF_LOANS), (22, OF_POOLS)])
def test_the_notebooks_terms_are_those_that_older_fits_get(number, shipped):
    cells = nbformat.read(next((ROOT / "notebooks").glob(f"{number}_*")), as_version=4).cells
    lines = [line for cell in cells if cell.cell_type == "code" for line in ast.parse(cell.source).body]
    (terms,) = (ast.literal_eval(line.value) for line in lines if ast.unparse(line).startswith("terms = "))
    assert terms and all(text.replace(" ", "") == shipped[name].replace(" ", "") for name, text in terms.items())


@cache
def sample():
    book = books.book(3000)
    return book.history, book.macro, prepayment.loan_months(book.history, book.macro, SETTINGS.prepayment)


def stored(estimates, folder):
    store.save(folder / "model.json", estimates, {"synthetic": True, "input_hash": ""})
    return store.load(folder / "model.json")[0]


def smms(saved, history, macro, loans=25):
    """Each of some loans' SMM in the cash flows, and by the forecast's rows, over a year before any reset."""
    tape = tapes_of(history, [0])
    tape = tape[(tape.next_reset > tape.as_of + pd.DateOffset(months=14)) & (tape.type == "annuity")][:loans]
    book = books.cash_flow_book(tape, history, macro, hazards=saved, cdr=0, curtailment_rate=0)
    flows = cash_flows.flows_by_loan(book).query("month <= 12")
    return tape, 1 - (1 - flows.cpr.to_numpy()) ** (1 / 12)


@pytest.mark.parametrize("model", ["paper", "improved"])
@pytest.mark.parametrize(
    ("right", "terms"),
    [
        ("np.log(balance) + rate_gap", {}),
        ("to_reset + I(next_reset > '2010')", {"to_reset": "log(next_reset - month + 1)"}),
        ("seasoned_gap + winter", {"seasoned_gap": "maximum(rate_gap, 0) * sqrt(age)", "winter": "month_of_year < 3"}),
        ("bs(age, df=4) + np.log1p(incentive):flat + burden", {"burden": "balance * rate / original_balance"}),
    ],
)
def test_an_analysts_term_reaches_the_forecast_and_the_cash_flows(model, right, terms, tmp_path):
    history, macro, panel = sample()
    macro = macro.assign(
        **{name: macro[name].mask(macro.index > len(macro) - 8, 0.03) for name in macro.filter(like="rate")}
    )
    if model == "paper":
        saved = {"hazards": prepayment.fit_hazards(f"prepaid ~ {right}", panel, fewest=10**6, terms=terms)}
    else:
        saved = {"leading": model, "improved": vars(prepayment.fit_improved(f"prepaid ~ {right}", panel, terms))}
    saved = stored(saved, tmp_path)
    restored = saved.get("hazards") or prepayment.Improved(**saved["improved"])
    assert set(terms) <= set((restored["other"] if model == "paper" else restored.fit).variables)
    tape, monthly = smms(saved, history, macro, loans=1)
    own = history[history.loan_id.isin(tape.loan_id)]
    ahead = prepayment.forecast(restored, own, macro, {"flat": np.zeros(12)}, SETTINGS.prepayment, seed=1)
    np.testing.assert_allclose(monthly, 1 - (1 - ahead.cpr) ** (1 / 12), rtol=2e-4)


@pytest.mark.parametrize("name", ["ltv", "borrower_age", "share_left", "refinance", "log_age"])
def test_renaming_an_own_column_changes_no_result(name):
    history, macro, _ = sample()

    def under(own):
        renamed = history.drop(columns="birth_year").assign(**{own: 100 * history.original_ltv})
        panel = prepayment.loan_months(renamed, macro, SETTINGS.prepayment)
        return smms({"hazards": prepayment.fit_hazards(f"prepaid ~ {own}", panel, fewest=10**6)}, renamed, macro)[1]

    np.testing.assert_allclose(under(name), under("mine"), rtol=1e-9)


@pytest.mark.parametrize(("study", "name"), [("prepayment", "age"), ("prepayment", "year"), ("curtailment", "base")])
def test_an_own_column_with_a_name_of_ours_is_named(study, name):
    history, macro, _ = sample()
    with pytest.warns(ml.ModelWarning, match=f"{name}.? means what the study works out"):
        getattr(ml, study).loan_months(history[:500].assign(**{name: 1.0}), macro, getattr(SETTINGS, study))


def test_a_term_with_no_value_in_a_later_month_is_refused():
    history, macro, panel = sample()
    hazards = prepayment.fit_hazards(f"prepaid ~ np.log({panel.age.max() + 1} - age)", panel, fewest=10**6)
    with pytest.raises(ml.InputError, match="no value in some later month"):
        smms({"hazards": hazards}, history, macro)


def test_a_curtailment_term_moves_in_the_forecast_as_the_librarys_own_does(tmp_path):
    history, macro, _ = sample()
    panel = curtailment.loan_months(history, macro, SETTINGS.curtailment)
    origin = curtailment.next_month(history, macro, SETTINGS.curtailment)

    def cash(right, terms):
        specification = {"event": f"curtailed ~ {right}", "rate": f"curtailment_rate ~ {right}", "terms": terms}
        saved = {"improved": stored(vars(curtailment.fit_model(specification | {"full_band": True}, panel)), tmp_path)}
        model, tape = curtailment.Model(**saved["improved"]), tapes_of(history, [0])
        market = cash_flows.Market.of(tape, None, macro, None, published("cash_flows"), SETTINGS)
        shares = cash_flows.Curtailment.of(saved, tape, history, macro, SETTINGS).shares(market, cash_flows.Shock(), 24)
        return [
            *curtailment.forecast(model, origin, 1, months=4).expected,
            *shares[0],
            *curtailment.standardised(model.event, panel).se,
        ]

    terms = {"paid_off": "exp(clip(1 - balance / original_balance, -1, 1))", "year_end": "month_of_year == 12"}
    np.testing.assert_allclose(cash("paid_off + year_end", terms), cash("amortised + december", {}), rtol=1e-3)


def test_a_repayment_term_moves_in_the_rate_shock_as_the_states_own_does(tmp_path):
    tapes = books.tapes(4000)
    years, loans = rate_shock.borrower_years(tapes, SETTINGS.rate_shock), tapes.query("as_of == as_of.max()")
    book = rate_shock.Book.of(loans, published("rate_shock"), SETTINGS.rate_shock).head(300)

    def repaid(right, terms=None):
        groups = stored(rate_shock.fit_groups(f"repayment ~ {right}", f"repayment ~ {right}", years, terms), tmp_path)
        return rate_shock.simulate(book, {"S": rate_shock.Shock(0.06, repayments=True)}, groups, 1, 8).payments.repaid

    terms = {"cover": "debt / house_value", "decades": "exp(log(age)) / 10"}
    np.testing.assert_allclose(repaid("cover + decades", terms), repaid("ltv + age"), rtol=1e-5)
    with pytest.raises(ml.InputError, match="no value in some later year"):
        repaid(f"np.log({years.age.max() + 1} - age)")
