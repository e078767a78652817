"""The synthetic tables that each study runs on when the user brings no records."""

from collections.abc import Callable

import pandas as pd

from mortgagelab.data.files.published import Published
from mortgagelab.data.synthetic.book import synthetic_book
from mortgagelab.data.synthetic.cycle import synthetic_cycle
from mortgagelab.data.synthetic.german_survey import german_survey
from mortgagelab.data.synthetic.survey import synthetic_survey
from mortgagelab.data.synthetic.tapes import synthetic_tapes
from mortgagelab.data.tables.common.contracts import latest_tape, tapes_of
from mortgagelab.studies.default_risk.settings import default_variable_share
from mortgagelab.workbench.inputs import short_hash
from mortgagelab.workbench.settings import Settings

DEFAULT_COUNTRY = "NL"
HANDFUL = ["DE", "IE", "NL", "PL", "US"]

Papers = Callable[[str], Published]


def labelled(tables: dict[str, pd.DataFrame], description: str, *recipe: object) -> dict[str, pd.DataFrame]:
    """The hash is of the recipe, not of the digits, so that it is the same on every machine."""
    for table in tables.values():
        table.attrs |= {
            "synthetic": True,
            "format": "synthetic",
            "files": [],
            "notes": [description],
            "hash": short_hash(*recipe),
        }
    return tables


def _surveys(settings: Settings, papers: Papers) -> dict[str, pd.DataFrame]:
    published, asked = papers("default-risk"), settings.default_risk.countries
    listed = list(published["households"].index) if asked == "all" else asked or HANDFUL
    rows = [published.row(country) for country in sorted({*listed, settings.country or DEFAULT_COUNTRY})]
    surveys = [synthetic_survey(row, default_variable_share(str(row.name)), settings.seed) for row in rows]
    households, members = (pd.concat(tables, ignore_index=True) for tables in zip(*surveys, strict=True))
    description = (
        "Synthetic survey, calibrated to Tables 2 and A5 of Gross et al. (2022). Incomes and assets have one shape in "
        "all countries, so comparisons between countries only illustrate."
    )
    return labelled(
        {"households": households, "members": members},
        description,
        "survey",
        settings.seed,
        [r.to_dict() for r in rows],
    )


def _survey_with_cycle(settings: Settings, papers: Papers) -> dict[str, pd.DataFrame]:
    description = "Synthetic history. Its delinquency is made up, so the back-test only shows the method."
    return _surveys(settings, papers) | labelled(
        {"macro": synthetic_cycle(settings.seed)}, description, "cycle", settings.seed
    )


def _book(settings: Settings, papers: Papers) -> dict[str, pd.DataFrame]:
    paper = papers("prepayment")
    book = synthetic_book(paper, settings.seed)
    description = (
        "Synthetic Dutch book and mortgage rates. Prepayment is drawn from Table 5 of Charlier and van Bussel (2001), "
        "without burnout or year effects; curtailment from hidden borrower types."
    )
    tables = {"history": book.history, "macro": book.macro, "planted": book.planted}
    tables["loans"] = latest_tape(tapes_of(book.history, months_back=[0]))
    return labelled(tables, description, "book", settings.seed, paper.quantities)


def _tapes(settings: Settings, papers: Papers) -> dict[str, pd.DataFrame]:
    paper = papers("rate-shock")
    tapes = synthetic_tapes(paper, settings.seed)
    description = (
        "Synthetic Dutch tapes, calibrated to Table 1 of Mastrogiacomo (2018), with repayments drawn from its Tables C.1 and C.2. "
        "Terms, loan ages, reset dates, guarantees, ages and incomes are our assumptions."
    )
    tables = {"tapes": tapes, "loans": tapes[tapes["as_of"] == tapes["as_of"].max()].reset_index(drop=True)}
    return labelled(tables, description, "tapes", settings.seed, paper.quantities)


def _german_survey(settings: Settings, papers: Papers) -> dict[str, pd.DataFrame]:
    paper, tax = papers("lending-caps"), papers("default-risk")["tax_rate"]["DE"]
    description = (
        "Synthetic German survey. Ownership, prices and wages are drawn from the equations of Barasińska, Ludwig and Vogel (2021), and "
        "mortgagors' LTV, DTI and DSTI are calibrated to its Tables 6 and 7. Renters' savings, which decide whom a cap binds, are our assumption."
    )
    tables = dict(zip(("households", "members"), german_survey(paper, tax, settings.seed), strict=True))
    return labelled(tables, description, "germany", settings.seed, paper.quantities, tax)


_LATEST: dict[str, dict[str, pd.DataFrame]] = {}


def generated(
    generator: Callable[[Settings, Papers], dict[str, pd.DataFrame]], settings: Settings, papers: Papers, edited: object
) -> dict[str, pd.DataFrame]:
    """A study's notebooks often share a kernel, so the latest tables are kept."""
    if (key := short_hash(generator.__name__, settings.model_dump(), edited)) not in _LATEST:
        _LATEST.clear()
        _LATEST[key] = generator(settings, papers)
    return {kind: table.copy(deep=False) for kind, table in _LATEST[key].items()}


# By study, or by notebook where that needs more.
GENERATORS: dict[str, Callable[[Settings, Papers], dict[str, pd.DataFrame]]] = {
    "data": _surveys,
    "default-risk": _surveys,
    "prepayment": _book,
    "curtailment": _book,
    "rate-shock": _tapes,
    "lending-caps": _german_survey,
    "cash-flows": _book,
    "15_backtest": _survey_with_cycle,
}
