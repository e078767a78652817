"""The one result of every estimator."""

import json
from dataclasses import asdict, dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from mortgagelab.data.frames import as_pandas
from mortgagelab.errors import InputError, suggest
from mortgagelab.estimators.design import Design, require_columns, variables_of
from mortgagelab.estimators.margins import average_effects, effects_table
from mortgagelab.estimators.means import MEANS, Predictor
from mortgagelab.estimators.rubin import Estimates
from mortgagelab.estimators.wald import RatioTest, Restrictions, WaldTest, wald

FORMAT = 1


class Summary(str):
    """Plain text, also in a notebook: level names come from users' files."""

    def __repr__(self) -> str:
        return str(self)


@dataclass(repr=False, eq=False)
class Fit:
    """Estimates with their covariance, and all that is needed to predict from them.

    `params`, `bse` and `pvalues` are Series by term, or by (equation, term) where there are several
    equations. Coefficients are per unit of the data's own columns. `notes` holds every warning.

    >>> import mortgagelab as ml
    >>> fit = ml.logit("y ~ x", pd.DataFrame({"y": [0, 0, 1, 0, 1, 0, 1, 1], "x": range(1, 9)}))
    >>> round(float(fit.params["x"]), 3), round(float(fit.bse["x"]), 3)
    (0.594, 0.432)
    >>> round(fit.aic, 2), round(fit.wald_test("x = 0").pvalue, 2)
    (12.45, 0.17)
    """

    model: str
    response: str
    params: pd.Series
    llf: float
    nobs: int
    converged: bool
    cov_type: str
    _covariance: np.ndarray
    _designs: dict[str, Design]
    options: dict[str, Any] = field(default_factory=dict)
    dropped: int = 0
    notes: list[str] = field(default_factory=list)
    df: pd.Series | None = None  # Rubin's degrees of freedom, after pooling
    _data: tuple[pd.DataFrame, ...] = ()  # for marginal effects; never saved
    _implicates: Estimates | None = None  # after pooling

    @property
    def bse(self) -> pd.Series:
        return pd.Series(np.sqrt(np.diag(self._covariance)), index=self.params.index)

    @property
    def tvalues(self) -> pd.Series:
        return self.params / self.bse

    @property
    def _df(self) -> np.ndarray:
        return np.full(len(self.params), np.inf) if self.df is None else self.df.to_numpy()

    @property
    def pvalues(self) -> pd.Series:
        return 2 * special.stdtr(self._df, -self.tvalues.abs())

    @property
    def aic(self) -> float:
        """−2·llf + 2k, for k free parameters. NaN without a likelihood, or with weights, whose scale would decide it."""
        return self._criterion(2.0)

    @property
    def bic(self) -> float:
        """−2·llf + k·log(nobs). NaN where `aic` is."""
        return self._criterion(np.log(max(self.nobs, 1)))

    @property
    def _free(self) -> int:
        return len(self.params) - (self.model == "heckman")  # Its lambda is rho × sigma.

    @property
    def _surveyed(self) -> bool:
        return self.options.get("weights") is not None and not self.options.get("frequencies")

    def _criterion(self, penalty: float) -> float:
        return np.nan if self._surveyed else float(-2 * self.llf + penalty * self._free)

    @property
    def llnull(self) -> float:
        """The log-likelihood of a logit or probit with a constant alone. NaN for other models."""
        return float(self.options.get("llnull", np.nan))

    @property
    def prsquared(self) -> float:
        """McFadden's pseudo R², 1 − llf ÷ llnull."""
        return 1 - self.llf / self.llnull

    def lr_test(self, restricted: Fit) -> RatioTest:
        """The likelihood-ratio test against a fit of the same rows with fewer terms: `statistic`, `pvalue` and `df`."""
        if not isinstance(restricted, Fit):
            raise InputError("lr_test takes the fit with fewer terms.")
        if any(fit._surveyed or fit.cov_type != "observed information" for fit in (self, restricted)):
            raise InputError(
                "The ratio is not χ² with survey weights, robust errors, two steps or pooling. Use wald_test."
            )
        alike = [
            (f.model, f.response, f.nobs, f.options.get("llnull"), f.options.get("link")) for f in (self, restricted)
        ]
        if alike[0] != alike[1]:
            raise InputError("The fits differ in their model, response or rows. Drop the rows with gaps, and fit both.")
        nested = all(set(d.terms) <= set(self._designs[name].terms) for name, d in restricted._designs.items())
        statistic, df = 2 * (self.llf - restricted.llf), self._free - restricted._free
        if df <= 0 or statistic < -1e-6 or not nested:
            raise InputError(
                "The fit passed in is not nested in this one, term for term. Call larger.lr_test(smaller)."
            )
        return RatioTest(statistic, float(special.chdtrc(df, max(statistic, 0))), df)

    def wald_test(self, r_matrix: Restrictions) -> WaldTest:
        """Test linear restrictions jointly: "x = 0, z = 2 * w", a list of such texts, a matrix R, or (R, q) for Rβ = q.

        With several equations a term is named as in "outcome.educ". The result has `statistic` (χ²), `pvalue`, `df`
        and `df_denom`. After pooling, the p-value is from F, with the least of the tested terms' degrees of freedom.
        """
        return wald(r_matrix, self.params.set_axis(self._labels), self._covariance, self._df)

    @property
    def _labels(self) -> list[str]:
        return [".".join(term) if isinstance(term, tuple) else term for term in self.params.index]

    def cov_params(self) -> pd.DataFrame:
        return pd.DataFrame(self._covariance, index=self.params.index, columns=self.params.index)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """The lower (column 0) and upper (column 1) ends of the 1 − alpha intervals."""
        if not 0 < alpha < 1:
            raise InputError("`alpha` lies between 0 and 1: 0.05 gives a 95% interval.")
        reach = special.stdtrit(self._df, 1 - alpha / 2) * self.bse
        return pd.DataFrame({0: self.params - reach, 1: self.params + reach})

    def table(self) -> pd.DataFrame:
        """A row a term: estimate, standard error, p-value and 95% interval."""
        interval = self.conf_int()
        columns = {"estimate": self.params, "se": self.bse, "pvalue": self.pvalues}
        return pd.DataFrame(columns | {"lower": interval[0], "upper": interval[1]}).reset_index()

    @property
    def _equations(self) -> dict[str, dict[str, float]]:
        if self.params.index.nlevels == 1:
            return {name: self.params.to_dict() for name in self._designs}
        equations: dict[str, dict[str, float]] = {}
        for (name, term), value in self.params.items():
            equations.setdefault(name, {})[term] = value
        return equations

    def _predictor(self, which: str | None = None) -> Predictor:
        means, equations = MEANS[self.model], self._equations
        if which is not None and which not in means:
            raise InputError(f"A {self.model} fit cannot predict '{which}'. {suggest(which, [*means, 'index'])}")
        mean = means[which or next(iter(means))]
        coefficients = {name: np.array(list(terms.values())) for name, terms in equations.items()}
        return Predictor(mean, self._designs, coefficients, equations.get("error", {}), self.options.get("link"))

    @property
    def formula(self) -> str:
        """The response and the terms of the equation that predicts it."""
        designs = self._designs
        main = next((designs[name] for name in ("factor", "outcome") if name in designs), next(iter(designs.values())))
        return f"{self.response} ~ {main.formula}"

    @property
    def variables(self) -> list[str]:
        """The columns that a prediction reads."""
        return variables_of(self._designs.values())

    def predict(self, data: pd.DataFrame, which: str | None = None) -> Any:
        """The expected response of each row as a Series; NaN where a term is missing.

        `which` picks another of the model's predictions. "index" gives x'β: a Series, or a DataFrame
        by equation where there are several.
        """
        data = as_pandas(data)
        if which == "index":
            indices = pd.DataFrame(self._predictor().indices(data), index=data.index)
            return indices.iloc[:, 0].rename(None) if len(self._designs) == 1 else indices
        predictor = self._predictor(which)
        predictor = replace(predictor, designs=predictor.needed)
        return pd.Series(predictor.mean(predictor.indices(data)), index=data.index)

    def marginal_effects(self, data: pd.DataFrame | None = None, which: str | None = None) -> pd.DataFrame:
        """Average effects on the prediction by variable, through squares and interactions.

        A number gets a derivative; a 0/1 column or a level gets the change from its base. The average is
        over `data`, or over the estimation sample with its weights. Errors are by the delta method.
        A pooled fit combines the effects of each implicate's estimates by Rubin's rules.
        """
        if data is None and not self._data:
            raise InputError("This fit keeps no rows. Pass some: fit.marginal_effects(data).")
        rows = pd.concat(self._data, ignore_index=True) if data is None else as_pandas(data)
        if which == "index":
            raise InputError(
                'Effects are on a prediction, so leave out which="index". Those on the index are `params`.'
            )
        estimates = Estimates(self.params.to_numpy()[None], self._covariance[None])
        if self.df is not None and self._implicates is not None:
            estimates = self._implicates
        fits = [replace(self, params=pd.Series(values, self.params.index)) for values in estimates.values]
        predictors = [fit._predictor(which) for fit in fits]
        require_columns(rows, variables_of(predictors[0].needed.values()))
        effects = average_effects(predictors, rows, self.options.get("weights"))
        return effects_table(effects, estimates.covariances, self._df)

    def summary(self) -> Summary:
        from statsmodels.iolib.table import SimpleTable

        table = self.table().set_index(self.params.index.names)
        stubs = [" / ".join(term) if isinstance(term, tuple) else term for term in table.index]
        cells = [[f"{e:.5g}", f"{s:.4g}", f"{p:.4f}", f"{lo:.4g}", f"{hi:.4g}"] for e, s, p, lo, hi in table.to_numpy()]
        body = SimpleTable(cells, ["estimate", "std err", "p-value", "[0.025", "0.975]"], stubs)
        head = f"{self.model} of {self.response}: {self.nobs:,} rows, log-likelihood {self.llf:,.3f}"
        measures = {"AIC {:,.1f}": self.aic, "BIC {:,.1f}": self.bic, "pseudo R² {:.4f}": self.prsquared}
        head = ", ".join([head, *(form.format(value) for form, value in measures.items() if np.isfinite(value))])
        return Summary("\n".join([head, f"Errors: {self.cov_type}", body.as_text(), *self.notes]))

    def __repr__(self) -> str:
        return f"<Fit: {self.model} of {self.response}, {len(self.params)} parameters, {self.nobs:,} rows>"

    def to_dict(self) -> dict[str, Any]:
        designs = {name: asdict(design) for name, design in self._designs.items()}
        quantities = {name: found for name, design in designs.items() if (found := design.pop("quantities"))}
        stored = {
            "model": self.model,
            "response": self.response,
            "nobs": self.nobs,
            "dropped": self.dropped,
            "llf": None if np.isnan(self.llf) else self.llf,
            "converged": self.converged,
            "cov_type": self.cov_type,
            "options": self.options,
            "notes": self.notes,
            "params": self._equations,
            "df": None if self.df is None else [None if np.isinf(df) else df for df in self.df],
            "covariance": self._covariance.tolist(),
            "designs": designs,
        }
        # These keys are optional, so that the format stays the same.
        if quantities:
            stored["quantities"] = quantities
        if self._implicates is not None:
            stored["implicates"] = {key: values.tolist() for key, values in self._implicates._asdict().items()}
        return stored

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Fit:
        try:
            params = as_params(stored["params"])
            df = stored["df"] and pd.Series(stored["df"], index=params.index, dtype=float).fillna(np.inf)
            fit = cls(
                **{key: stored[key] for key in ("model", "response", "nobs", "dropped", "converged", "cov_type")},
                params=params,
                llf=np.nan if stored["llf"] is None else float(stored["llf"]),
                _covariance=np.array(stored["covariance"], float).reshape(len(params), len(params)),
                _designs={name: Design(**design) for name, design in stored["designs"].items()},
                options=dict(stored["options"]),
                notes=list(stored["notes"]),
                df=df,
            )
            for name, quantities in stored.get("quantities", {}).items():
                fit._designs[name].quantities = list(quantities)
            if each := stored.get("implicates"):
                values = np.array(each["values"], float).reshape(-1, len(params))
                covariances = np.array(each["covariances"], float).reshape(*values.shape, len(params))
                fit._implicates = Estimates(values, covariances)
            whole = all(list(fit._equations[name]) == design.names for name, design in fit._designs.items())
            if not whole or fit.model not in MEANS or not np.isfinite(params).all():
                raise ValueError("its model, terms and estimates do not agree")
            fit.variables  # noqa: B018 - refuses a formula that holds code
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
            raise InputError(f"The stored fit is damaged: {cause}. Estimate it again.") from None
        return fit

    def save(self, path: str | PathLike[str]) -> None:
        """Write JSON with every digit and no data row."""
        Path(path).write_text(json.dumps({"format": FORMAT, "fit": self.to_dict()}, indent=1), encoding="utf-8")

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Fit:
        """Read a file written by `save`, or a file in params/estimated/ that holds one fit."""
        stored = read_stored(Path(path))
        try:
            if "fit" not in stored:
                raise InputError("It holds no single fit. In a notebook, open it with Step.load.")
            return cls.from_dict(stored["fit"])
        except InputError as error:
            raise InputError(f"{path}: {error}") from None


def read_stored(path: Path) -> dict[str, Any]:
    """A JSON parameter file, refused by name if it is damaged or from a newer release."""
    try:
        stored = json.loads(path.read_text(encoding="utf-8-sig"))
        version = stored["format"]
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    except ValueError, KeyError, TypeError, RecursionError:
        raise InputError(f"{path} is damaged. Restore it, or run `mortgagelab refresh` to write it again.") from None
    if version != FORMAT:
        raise InputError(f"{path} has format {version}, but this release reads {FORMAT}. Upgrade mortgagelab.")
    return stored


def as_params(equations: dict[str, dict[str, float]]) -> pd.Series:
    """By term, or by (equation, term) where there are several equations."""
    values = {(name, term): float(value) for name, terms in equations.items() for term, value in terms.items()}
    params = pd.Series(values).rename_axis(["equation", "term"])
    return params.droplevel("equation") if params.index.levshape[0] == 1 else params
