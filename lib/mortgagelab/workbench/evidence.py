"""A test against a rival, the standing that tests give a headline, and what it hangs on."""

from typing import Literal, NamedTuple

from pydantic import BaseModel

from mortgagelab.errors import counted, listing

SCORECARD = ["study", "test", "data", "measure", "ours", "paper", "rival", "rival_name", "wins"]


class Score(BaseModel):
    test: str
    measure: str
    ours: float | None
    paper: float | None
    rival: float | None
    rival_name: str
    higher_is_better: bool

    @property
    def wins(self) -> bool:
        """A tie, or a figure that could not be computed, is no win."""
        if self.ours is None or self.rival is None:
            return False
        return self.ours > self.rival if self.higher_is_better else self.ours < self.rival


class Headline(BaseModel):
    """A study's answer, with the figures that its sentence quotes. If the run `failed`, the text is the cause and remedy."""

    kind: Literal["headline"] = "headline"
    text: str
    figures: dict[str, float | None] = {}
    errors: dict[str, float | None] = {}  # Monte Carlo
    tests: list[str] = []  # those in the scorecard that bear on it
    rests_on: str = ""
    failed: bool = False


class Swing(BaseModel):
    """One assumption over its plausible range: both ends in words, and the headline's figure at each."""

    assumption: str
    low: str
    high: str
    at_low: float
    at_high: float


class HangsOn(BaseModel):
    measure: str  # as in a sentence: "the loss"
    format: str
    swings: list[Swing]  # the widest first

    @property
    def most(self) -> str:
        s = self.swings[0]
        low, high = (format(x, self.format).replace("-", "−") for x in (s.at_low, s.at_high))
        return f"{s.assumption}. From {s.low} to {s.high}, {self.measure} goes from {low} to {high}."


class Standing(NamedTuple):
    kind: Literal["ahead", "behind", "untested", "failed"]
    text: str
    rests_on: str = ""
    related: str = ""  # how the study did in tests that are not this headline's


def standing_of(headline: Headline, scores: list[Score], synthetic: bool) -> Standing | None:
    """None if the notebook did not say what its headline rests on."""
    if headline.failed:
        return Standing("failed", "This run gives no figure.")
    own = [score for score in scores if score.test in headline.tests]
    if not own:
        wins = sum(score.wins for score in scores)
        other = f"In other tests on this data, the study leads a simple rival on {wins} of {counted(len(scores), 'measure')}."
        untested = Standing("untested", "Untested here.", f"It rests on {headline.rests_on}.", other * bool(scores))
        return untested if headline.rests_on else None
    tested = "Tested on synthetic data, which shows only that the code works," if synthetic else "Tested on this data,"
    lost = [score for score in own if not score.wins]
    rivals = listing(dict.fromkeys(score.rival_name for score in lost or own))
    if not lost:
        return Standing("ahead", f"{tested} and ahead of its rival: {rivals}.")
    if all(score.ours is not None and score.ours == score.rival for score in lost):
        return Standing("behind", f"{tested} and level with its rival, but no better: {rivals}.")
    return Standing("behind", f"{tested} and behind its rival on {len(lost)} of {len(own)} measures: {rivals}.")
