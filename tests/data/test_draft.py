"""`check --draft-map` on a synthetic tape."""

import tomllib

import pandas as pd

import mortgagelab as ml
from support import cli


def test_a_draft_reads_the_tape_once_its_question_is_answered_and_overwrites_nothing(tmp_path):
    columns = {
        "Contract Nr": ["a", "b", "c"],
        "Cut-off": "2023-12-31",
        "START_YR": 2018,
        "START_MO": [3, 4, 5],
        "Term": 30,
    }
    columns |= {"Orig Amt": [3e5, 2e5, 1e5], 'UPB "now"\n# x': [2e5, 1e5, 9e4], "Coupon": [3.5, 4.1, 2.2]}
    tape, draft = tmp_path / "tape.csv", tmp_path / "draft.toml"
    pd.DataFrame(columns).to_csv(tape, index=False)
    assert cli("check", "loans", tape, "--draft-map", draft).returncode == 0
    text = draft.read_text()
    assert text.count("  # guess") == len(tomllib.loads(text)["loans"]["columns"]) == 7
    assert cli("check", "loans", tape, "--draft-map", draft).returncode == 2 and draft.read_text() == text
    draft.write_text(text.replace("# type =", "type ="))
    loan = ml.read_loans(tape, mapping=draft).iloc[1]
    assert (loan.maturity, loan.original_balance, loan.balance, loan.rate) == (pd.Timestamp("2048-04"), 2e5, 1e5, 0.041)
