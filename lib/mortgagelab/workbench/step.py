"""A notebook's handle on its workspace. It hands the work to its supply of tables, its estimates and its results."""

import warnings
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import Any

import pandas as pd
lazy from matplotlib.figure import Figure

from mortgagelab.data import lineage
from mortgagelab.data.files.published import Published
from mortgagelab.data.files.strict import read_toml
from mortgagelab.data.partitions.blocks import runtime, use_scheduler
from mortgagelab.data.partitions.table import Table
from mortgagelab.errors import AssumptionWarning, InputError, assume, caution, suggest
from mortgagelab.plots import labels
from mortgagelab.portfolio.market import MarketToday
from mortgagelab.portfolio.survey import Survey
from mortgagelab.studies.lending_caps.policy import Policy
from mortgagelab.workbench import notices, reads
from mortgagelab.workbench.estimates import Estimates
from mortgagelab.workbench.evidence import Headline, Score
from mortgagelab.workbench.parameters import flags_of
from mortgagelab.workbench.results import Results
from mortgagelab.workbench.sections import Remark, Section
from mortgagelab.workbench.settings import load_settings
from mortgagelab.workbench.shelf import Shelf
from mortgagelab.workbench.studies import STUDIES, study_of
from mortgagelab.workbench.supply import Supply
from mortgagelab.workbench.transaction import recover
from mortgagelab.workbench.workspace import Workspace, checked_name


class Step:
    """One notebook in the chain. `name` is its file's name, whose number says which study it belongs to.

    `flags` override params/settings.toml, as {"draws": 50}. From here on, every AssumptionWarning and
    ModelWarning is shown once and goes into the report.

    >>> step = Step("70_countries", "Which countries does the survey cover?")
    >>> step.finding(f"It covers {', '.join(step.survey().countries)}.")
    >>> step.finish()
    Synthetic data.
    It covers DE, IE, NL, PL, US.
    """

    def __init__(self, name: str, question: str, flags: dict[str, Any] | None = None) -> None:
        workspace = Workspace.of_notebook()
        recover(workspace)
        notices.new_block()
        lineage.start()
        section = Section(notebook=checked_name(name), study=study_of(name), question=question)
        with reads.unwatched():
            flags = flags_of(workspace, flags or {})
            self.settings = load_settings(workspace.params / "settings.toml", flags)
            self._supply, scheduler = Supply(workspace, self.settings, section), self.settings.scheduler
        if not workspace.staging:
            reads.start(workspace, name, flags)
        reads.name_step(name, self._supply.inputs)
        for study in STUDIES.values() if scheduler else ():
            reads.note_section(study.settings)
        self._estimates = Estimates(workspace.estimated, section.data, section.behind_estimates)
        self._shelf = Shelf(self._supply)
        self._results = Results(workspace, section)
        self._results.collect_warnings()
        use_scheduler(scheduler)
        runtime.scratch, runtime.progress = workspace.scratch, self._results.show_progress
        labels.use_study(section.study)

    @property
    def synthetic(self) -> bool:
        """Whether the tables read so far include synthetic records."""
        return self._supply.synthetic

    @property
    def country(self) -> str | None:
        """The `country` setting, or NL when the records are synthetic. The synthetic survey of lending caps is German."""
        return self._supply.country

    def given(self, kind: str) -> bool:
        """Whether the user brought this input: "households", "macro", "scenario" and so on."""
        return self._supply.has(kind)

    def table(self, kind: str) -> Any:
        """The user's table, or the study's synthetic one if no records were given. None for an absent macro history.

        "loans" is the latest tape, and "tapes" has every date that was given. A large history comes as Partitions.
        """
        return self._supply.table(kind)

    def planted(self) -> pd.DataFrame | None:
        """What the generator knows of each row of the synthetic history, and no model may use. None for real data."""
        return self._supply.generated.get("planted") if self.synthetic else None

    def survey(self) -> Survey:
        """The households with their members, in every country and wave given."""
        return Survey.of(self.table("households"), self.table("members"), self.settings.country)

    def market(self) -> MarketToday:
        """The market on the tape's date, as every study reads it. Its `rates` are those on new loans, as 4 × 1 by fixed period."""
        curve = self.table("curve") if self.given("curve") else None
        return MarketToday.of(self.table("loans"), self.table("macro"), curve, self.settings.rate_shock)

    def scenarios(self) -> dict[str, pd.DataFrame]:
        """Macro scenarios by name: those given, or else those in params/scenarios/macro/."""
        return self._supply.scenarios()

    def scenario(self) -> tuple[str, pd.DataFrame]:
        """One of `scenarios`, with its name: the setting scenario_name, or else a baseline, or else the first."""
        return self._supply.scenario()

    def policies(self) -> dict[str, Policy]:
        """The lending policies in params/scenarios/policies/, by the name of their file."""
        paths = sorted((self._supply.workspace.params / "scenarios" / "policies").glob("*.toml"))
        return {"baseline": Policy()} | {path.stem: Policy.checked(read_toml(path), path) for path in paths}

    def headline_policy(self) -> str | None:
        """Of `policies`, the name of the one to quote: the setting, or else ltv90_refused, or else the first cap."""
        names, chosen = list(self.policies())[1:], self.settings.lending_caps.headline_policy
        if chosen is not None and chosen not in names:
            raise InputError(
                f"headline_policy = '{chosen}' is no cap in params/scenarios/policies/. {suggest(chosen, names)}"
            )
        return chosen or min(names, key=lambda name: name != "ltv90_refused", default=None)

    def published(self, study: str) -> Published:
        """A paper's tables, from params/published/."""
        return self._supply.published(study)

    def save(self, name: str, estimates: Any) -> None:
        """Write a Fit, or a dict of fits, small tables and numbers, to params/estimated/<name>.json."""
        self._estimates.save(name, estimates)

    def load(self, name: str, optional: bool = False) -> Any:
        """What `save` wrote. Estimates from other data than this notebook's are used with a warning.

        With `optional`, they are another study's, and the result is None if there are none, or if they come
        from other data than the present inputs.
        """
        return self._estimates.load(name, optional)

    def keep(self, name: str, table: Table) -> Any:
        """Keep a DataFrame or Partitions in .mortgagelab/ for later notebooks, in place of any of that name. Returns it.

        >>> step = Step("70_owners", "Who owns a home?")
        >>> homes = step.keep("homes", pd.DataFrame({"owner": [True, False]}))
        """
        self._shelf.put(name, table)
        return table

    def kept(self, name: str, build: Callable[[], Table]) -> Any:
        """What `keep` kept. If there is none from the data and settings that were read for it, `build()` is kept instead.

        The assumptions and cautions from building it stay with the notebook that built it.

        >>> step = Step("71_tenants", "Who rents?")
        >>> step.kept("tenants", lambda: pd.DataFrame({"rent": [900]})).rent.tolist()
        [900]
        """
        table = self._shelf.get(name)
        return self.keep(name, build()) if table is None else table

    def write(self, name: str, table: pd.DataFrame) -> None:
        """Write outputs/<study>/<name>.csv, with a column `data` that says synthetic, own or published."""
        self._results.write(name, table)

    def workbook(self, name: str, sheets: dict[str, pd.DataFrame]) -> None:
        """Write outputs/<study>/<name>.xlsx, with a sheet a table, and one with the assumptions so far."""
        self._results.workbook(name, sheets)

    def figure(self, name: str, figure: Figure, caption: str) -> None:
        """Show a figure, save it as PNG, and put it in the report with a caption that says how to read it."""
        self._results.figure(name, figure, caption)

    def show(self, table: pd.DataFrame, columns: labels.Headings, title: str, caption: str = "") -> None:
        """Show a small table of aggregates and put it in the report.

        `columns` names those to show. For headings of your own, give {column: (heading, format)}.
        """
        self._results.show(table, columns, title, caption)

    def finding(self, text: str, headline: bool = False) -> None:
        """A sentence for the report. A study's first `headline` goes on the report's first screen."""
        self._results.state(Headline(text=text) if headline else Remark(kind="finding", text=text))

    def headline(
        self,
        text: str,
        figures: dict[str, float],
        *,
        rests_on: str = "",
        tests: Sequence[str] = (),
        errors: dict[str, float] | None = None,
    ) -> None:
        """The study's answer, for the report's first screen, with the figures that it quotes by name.

        Its standing comes from those of the `tests` that any of the study's notebooks scored. With none, it is
        untested, and `rests_on` names the assumptions behind it. `errors` holds the figures' Monte Carlo errors, where they have one.
        """
        given = {"text": text, "figures": figures, "rests_on": rests_on, "tests": list(tests), "errors": errors or {}}
        self._results.state(Headline.model_validate(given))

    def summary(self, question: str, answer: str, figure: Figure | None = None) -> None:
        """The headline for outputs/summary.html, in words that a board can read. The figure has one panel, and is drawn small."""
        self._results.summary(question, answer, figure)

    def hangs_on(
        self, measure: str, value: float, ends: dict[str, dict[str, float]], format: str = ".1%", name: str = "hangs_on"
    ) -> None:
        """How a headline's `value` moves with each main assumption: a table, a chart, and the widest for the summary.

        `measure` names the figure as in a sentence, and `ends` holds it at both ends of each plausible range.

        >>> step = Step("70_losses", "What is lost?")
        >>> step.hangs_on("the loss", 0.02, {"The discount on a forced sale": {"10%": 0.01, "30%": 0.03}})
        <IPython.core.display.Image object>
        """
        self._results.hangs_on(name, measure, format, value, ends)

    def segments(self, table: pd.DataFrame, column: str, title: str, name: str = "segments") -> None:
        """Write a study's table of segments, and chart this column of it."""
        self._results.segments(name, table, column, title)

    def no_headline(self, cause: str) -> None:
        """For a run that gives no figure to rely on: the cause and the remedy take the headline's place."""
        self._results.state(Headline(text=cause, failed=True))

    def score(
        self, test: str, measure: str, *, ours: float, rival: float, rival_name: str, paper: float | None = None,
        higher_is_better: bool = False,
    ) -> None:  # fmt: skip
        """A row of outputs/scorecard.csv: the leading model beside the paper's and the simple rival, out of sample."""
        figures = {"ours": ours, "paper": paper, "rival": rival}
        self._results.score(
            Score(test=test, measure=measure, rival_name=rival_name, higher_is_better=higher_is_better, **figures)
        )

    def assume(self, text: str) -> None:
        """A sentence for the report's list of assumptions."""
        assume(text)

    def caution(self, text: str, beside_headline: bool = False) -> None:
        """A sentence for the report's box of things to read with care, and if need be for its first screen too."""
        caution(text, beside_headline)

    def aside(self, cautions: bool = False) -> AbstractContextManager[None]:
        """For `with`: a side calculation, whose assumptions are not the study's and stay out of the report. With `cautions`, so do those."""
        return warnings.catch_warnings(action="ignore", category=Warning if cautions else AssumptionWarning)

    def replicate(self, table: pd.DataFrame) -> None:
        """Rows for replication.csv: quantity, published, ours, and whether ours was calibrated_to it.

        A column `standing` may say how, as the verdict: "printed", "inferred" or "calibrated".
        """
        self._results.replicate(table)

    def finish(self) -> None:
        """Hand this notebook's section to the report, and print its findings."""
        self._results.finish(self.settings.seed)
        if not self._supply.workspace.staging:  # A refresh writes it after the last cell.
            reads.write()
