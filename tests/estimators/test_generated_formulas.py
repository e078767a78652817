"""Over generated formulas, a fit, its predictions, its effects and its saved copy agree with statsmodels."""

import json
import re
from typing import NamedTuple

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings, strategies as st
from scipy import special, stats
from statsmodels.othermod.betareg import BetaModel

import mortgagelab as ml

pytestmark = pytest.mark.filterwarnings("ignore::mortgagelab.ModelWarning")

# By the column that they read. {x} stands for its name.
FACTORS = {
    "x": [
        "{x}",
        "I({x} ** 2)",
        "np.exp({x} / 2)",
        "center({x})",
        "standardize({x})",
        "I(center({x}) * center({x}))",
        "np.maximum({x}, 0)",
        "np.where({x} > 0, {x}, {x} / 4)",
        "bs({x}, df=4)",
        "bs({x}, knots=[0.5, -0.5], degree=1)",
        "cr({x}, df=3, constraints='center')",
        "cr({x}, knots=[0], constraints='center')",
    ],
    "z": [
        "{z}",
        "np.log({z})",
        "np.sqrt({z})",
        "I({z} / (2 + {x} ** 2))",
        "center(np.log({z}))",
        "np.clip({z}, 20000, 60000)",
        "bs(np.log({z}), df=3, degree=2)",
        "cr({z}, df=2, constraints='center')",
    ],
    "score": [
        "C({score} // 50)",
        "C(np.floor({score} / 50), Sum)",
        "C(({score} - 600) // 50, Treatment(1))",
        "I({score} // 50)",
        "I({score} >= 650)",
        "C({score} < 700)",
    ],
    "g": [
        "{g}",
        "C({g})",
        "C({g}, Treatment('b (1, 2]'))",
        "C({g}, Treatment(reference=-1))",
        "C({g}, Sum)",
        "C({g}, Sum(omit='a'))",
        "C({g}, Helmert)",
        "C({g}, Diff)",
        "C({g}, Poly)",
        "C({g}, levels=['c:d', 'a', 'b (1, 2]'])",
        "I({g} == 'c:d')",
    ],
    "k": ["C({k})", "C({k}, Treatment(2))", "C({k}, Helmert())"],
    "flag": ["{flag}", "C({flag})", "I(~{flag})"],
    "dummy": ["{dummy}", "I(1 - {dummy})", "I({dummy} > 0)"],
}
BASES = {"Treatment('b (1, 2]')": "b (1, 2]", "reference=-1": "c:d", "levels=": "c:d", "Treatment(2)": 2}
ODD_NAMES = ["Note Rate", "Note Rate 2", "LTV (%)", "a~b|c", "2020", "class", "self", "scale", "a.b", "it's", "m²", "e"]


def table(rows, seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {
            "x": rng.uniform(-2, 2, rows),
            "z": rng.uniform(5e3, 9e4, rows),
            "score": rng.integers(600, 750, rows),
            "g": rng.choice(["a", "b (1, 2]", "c:d"], rows),
            "k": rng.integers(1, 4, rows),
            "flag": rng.random(rows) < 0.5,
            "dummy": rng.integers(0, 2, rows),
        }
    )
    index = 0.3 * data.x + 0.3 * data.flag - 0.3 * (data.g == "a") + (data.score - 675) / 200
    return data.assign(y=(rng.random(rows) < special.expit(index)).astype(int))


DATA = table(1500, 1)
NEW = table(60, 2).query("abs(x) < 1.9 and 6e3 < z < 8.9e4")  # statsmodels' B-splines end where the data does.


class Case(NamedTuple):
    model: str
    terms: str
    names: dict[str, str]
    quote: str

    def formula(self, quote):
        spelt = {name: quote.format(self.names[name]) if name in self.names else name for name in FACTORS}
        return "y ~ " + self.terms.format(**spelt)


@st.composite
def cases(draw):
    """Each column has one factor, which may stand in several terms."""
    columns = draw(st.lists(st.sampled_from(list(FACTORS)), min_size=1, max_size=4, unique=True))
    factors = st.sampled_from([draw(st.sampled_from(FACTORS[name])) for name in columns])
    term = st.builds(str.join, st.sampled_from([":", " * "]), st.lists(factors, min_size=1, max_size=2, unique=True))
    terms = " + ".join(draw(st.lists(term, min_size=1, max_size=3))) + draw(st.sampled_from(["", "", " - 1"]))
    odd = draw(st.lists(st.sampled_from(ODD_NAMES), max_size=len(columns), unique=True))
    quote = draw(st.sampled_from(["`{}`", 'Q("{}")']))
    return Case(draw(st.sampled_from(["logit", "probit"])), terms, dict(zip(columns, odd, strict=False)), quote)


def expected_moves(case, rows):
    """(high, low, distance) for each effect, by column."""
    moves = {}
    for name in dict.fromkeys(re.findall(r"{(\w+)}", case.terms)):
        if name in ("x", "z"):
            h = 1e-6 * DATA[name].std()
            moves[name] = [(rows[name] + h, rows[name] - h, 2 * h)]
        elif name in ("flag", "dummy"):
            moves[name] = [(True, False, 1) if name == "flag" else (1, 0, 1)]
        elif name == "score":
            starts = [600, 650] if ">=" in case.terms else [600, 700] if "< 700" in case.terms else [600, 650, 700]
            base = 650 if "Treatment(1)" in case.terms else 600
            moves[name] = [(start, base, 1) for start in starts if start != base]
        else:
            levels = sorted(set(DATA[name]))
            base = next((base for text, base in BASES.items() if text in case.terms and base in levels), levels[0])
            moves[name] = [(level, base, 1) for level in levels if level != base]
    return moves


def expected_effects(case, theirs, design, rows):
    """From statsmodels' estimates and patsy's design, by column."""
    law = stats.logistic if case.model == "logit" else stats.norm

    def mean_and_gradient(name, value):
        moved = rows.assign(**{name: value}).rename(columns=case.names)
        x = np.asarray(patsy.build_design_matrices([design], moved)[0])
        index = x @ theirs.params.to_numpy()
        return np.r_[law.cdf(index).mean(), law.pdf(index) @ x / len(x)]

    found = {}
    for name, moves in expected_moves(case, rows).items():
        changes = [(mean_and_gradient(name, high) - mean_and_gradient(name, low)) / far for high, low, far in moves]
        found[name] = [(c[0], np.sqrt(c[1:] @ theirs.cov_params().to_numpy() @ c[1:])) for c in changes]
    return found


def check(case):
    data, new = DATA.rename(columns=case.names), NEW.rename(columns=case.names)
    fit = getattr(ml, case.model)(case.formula(case.quote), data)
    # patsy would take a column named "scale" for its function, so it reads plain names.
    case, names = case._replace(names={}), case.names
    theirs = getattr(smf, case.model)(case.formula(""), DATA).fit(disp=0, tol=1e-10, maxiter=100)
    design = patsy.dmatrix(case.formula("").partition("~")[2], DATA).design_info
    assert len(fit.params) == len(theirs.params)
    assert fit.llf == pytest.approx(theirs.llf, abs=1e-6)
    effects = expected_effects(case, theirs, design, NEW)
    for own in (fit, ml.Fit.from_dict(json.loads(json.dumps(fit.to_dict())))):
        np.testing.assert_allclose(own.predict(new), theirs.predict(NEW), atol=1e-6)
        np.testing.assert_allclose(own.predict(new[:1]), theirs.predict(NEW[:1]), atol=1e-6)
        found = own.marginal_effects(new)
        assert len(found) == sum(map(len, effects.values()))
        for name, expected in effects.items():
            label = names.get(name, name)
            rows = found[[row == label or row.startswith(f"{label}[") for row in found.index]]
            floor = 1e-6 / DATA[name].std() if name in ("x", "z") else 1e-6
            np.testing.assert_allclose(rows[["effect", "se"]], expected, rtol=1e-4, atol=floor)


@given(cases())
def test_a_fit_its_predictions_and_its_effects_are_those_of_statsmodels(case):
    check(case)


@pytest.mark.parametrize("factor", [factor for factors in FACTORS.values() for factor in factors])
def test_each_factor_has_the_coefficients_of_statsmodels(factor):
    formula = Case("logit", factor, {}, "").formula("")
    fit, theirs = ml.logit(formula, DATA), smf.logit(formula, DATA).fit(disp=0, tol=1e-10)
    np.testing.assert_allclose(fit.params, theirs.params, rtol=1e-5)
    np.testing.assert_allclose(fit.bse, theirs.bse, rtol=1e-5)


@settings(max_examples=8)
@given(case=cases())
def test_a_file_read_in_pieces_gives_the_same_fit(case, tmp_path_factory):
    path, data = tmp_path_factory.mktemp("pieces") / "rows.parquet", DATA.sort_values(["g", "score"])
    data.rename(columns=case.names).to_parquet(path, row_group_size=400)
    fit, theirs = ml.logit(case.formula(case.quote), path), smf.logit(case._replace(names={}).formula(""), data)
    expected = theirs.fit(disp=0, maxiter=100).predict(NEW)
    np.testing.assert_allclose(fit.predict(NEW.rename(columns=case.names)), expected, atol=1e-6)


@pytest.mark.parametrize("precision", ["z", "C(g, Sum) + I(flag | (k > 2))", "cr(x, df=2, constraints='center')"])
def test_terms_after_a_bar_are_the_precisions(precision):
    rows = DATA.assign(share=np.random.default_rng(0).beta(2 + DATA.k, 4), z=DATA.z / 1e5)
    theirs = BetaModel.from_formula("share ~ x + I(flag | (k > 1))", rows, exog_precision_formula=precision)
    fit = ml.beta_regression(f"Q('a|~b') ~ x + I(flag | (k > 1)) | {precision}", rows.rename(columns={"share": "a|~b"}))
    assert fit.llf == pytest.approx(theirs.fit(disp=0, maxiter=500).llf, abs=1e-4)
    with pytest.raises(ml.InputError, match="not both"):
        ml.beta_regression("share ~ x | z", rows, precision="k")


@pytest.mark.parametrize(
    ("formula", "remedy"),
    [
        ("y ~ Note Rate", "backticks"),
        ("y ~ loan-to-value", "`loan-to-value`"),
        ("y ~ log(a.b)", "backticks"),
        ("y ~ log(class)", "backticks"),
        ("y ~ 'Note Rate'", "backticks"),
        ("y ~ center(`Note Rate`) + center(Note_Rate)", "Rename one"),
        ("y ~ x | z", "`precision`"),
        ("y ~ x > 0", r"inside I\("),
        ("y - x ~ z", r"inside I\("),
        ("g ~ z", r"I\(status == 'late'\)"),
        ("y ~ .", "Name each one"),
        ("y ~ cr(x, df=4)", "constraints='center'"),
        ("y ~ bs(k, df=6)", "lower the spline's df"),
        ("y ~ bs(x, knots=[5])", "Put the knots between"),
        ("y ~ bs(x, df=4, lower_bound=0)", "extrapolation='clip'"),
        ("y ~ cc(x, df=4)", "sin"),
        ("y ~ np.power(x, 2)", r"I\(x \*\* 2\)"),
        ("y ~ I(flag and x > 0)", "Write &"),
        ("y ~ g.isin(['a'])", "Compare with each"),
        ("y ~ C(g, 'a')", "Treatment"),
        ("y ~ C(g, Treatment('A'))", "Choose from: 'a'"),
        ("y ~ C(floor(log(x)))", "undefined in"),
        ("y ~ np.maximum(x, 0, z)", "2 arguments"),
    ],
)
def test_a_refusal_says_what_to_write(formula, remedy):
    data = DATA.assign(**dict.fromkeys(["Note Rate", "Note_Rate", "loan-to-value", "a.b", "class"], DATA.z))
    with pytest.raises(ml.InputError, match=remedy):
        ml.logit(formula, data)


@pytest.mark.parametrize("terms", ["x^2", "x + x**2", "g + log(z) ** 2"])
def test_a_power_that_does_nothing_is_named(terms):
    with pytest.warns(ml.ModelWarning, match=r"write I\(x \*\* 2\)"):
        ml.logit(f"y ~ {terms}", DATA)


@pytest.mark.parametrize("term", ["I(n ** 4)", "I(n * n * n * n)", "square(square(n))"])
def test_whole_numbers_do_not_overflow(term):
    data = DATA.assign(n=DATA.z.astype(int))
    assert ml.logit(f"y ~ {term}", data).llf == pytest.approx(smf.logit("y ~ I((n / 1e5) ** 4)", data).fit(disp=0).llf)


def test_a_level_may_start_with_underscores():
    data = DATA.assign(g=DATA.g.replace({"a": "A", "c:d": "__other"}))
    np.testing.assert_allclose(ml.logit("y ~ g", data).predict(data), data.groupby("g").y.transform("mean"))


def test_terms_keep_their_backticks_when_one_is_left_out():
    data = DATA.rename(columns={"x": "Note Rate"}).assign(one=1)
    fit = ml.fit_supported(lambda formula: ml.logit(formula, data), "y ~ Q('Note Rate') + {z / 2} + one", data)
    assert fit.formula == "y ~ `Note Rate` + {z / 2}"
