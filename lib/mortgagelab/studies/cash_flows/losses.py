"""A book's expected losses by loan and by month, in one scenario or several."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from mortgagelab.data.partitions.blocks import map_blocks
from mortgagelab.kernels import provision as kernels
from mortgagelab.kernels.credit import STATE, Credit
from mortgagelab.kernels.loan_hazard import FITTED
from mortgagelab.kernels.loan_path import Scenarios
from mortgagelab.portfolio.scenarios import is_baseline
from mortgagelab.studies.cash_flows.behaviour import Prepayment
from mortgagelab.studies.cash_flows.book import BLOCK, PARTITION, Block, Book, Run, check_finite
from mortgagelab.studies.cash_flows.credit import credit_at_origination, credit_of, terms_at_origination, terms_of
from mortgagelab.studies.cash_flows.default import Default
from mortgagelab.studies.cash_flows.hazard import hazard_of
from mortgagelab.studies.cash_flows.shocks import Shock


class Losses(NamedTuple):
    """Each figure by the kernel's name for it."""

    by_loan: dict[str, np.ndarray]  # (scenario, loan)
    by_month: dict[str, np.ndarray]  # (scenario, month)
    workings: dict[str, np.ndarray]  # likewise, for a book of one loan


def _of_block(
    block: Block,
    prepayment: Prepayment,
    default: Default,
    cases: list[tuple[Credit, Scenarios]],
    expected: kernels.AtOrigination,
    central: int,
    horizon: int,
    months: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    loans, parts, size = np.array(block.loans), np.array(block.parts), min(BLOCK, -(-len(block.loans) // 8))
    hazard = hazard_of(prepayment, block.static, bool((parts["model"] == FITTED).any()), 0.0)
    terms, blocks = terms_of(default, block.credit_static), -(-len(loans) // size)
    first_terms = terms_at_origination(default, block.credit_static, terms)
    expected = expected._replace(credit=expected.credit._replace(terms=first_terms))
    by_loan = np.zeros((len(cases), len(loans), len(kernels.BY_LOAN)))
    by_month = np.zeros((len(cases), blocks, len(kernels.BY_MONTH), months))
    workings = np.zeros((len(cases), blocks, len(kernels.WORKINGS) + len(STATE), months))
    for case, (credit, scenarios) in enumerate(cases):
        credit, out = credit._replace(terms=terms), kernels.Losses(by_loan[case], by_month[case], workings[case])
        own = expected if case == central else expected._replace(default=np.zeros(0))
        kernels.provide(loans, parts, hazard, credit, own, scenarios, horizon, size, out)
    by_loan[..., kernels.FIRST_PD] = by_loan[central, :, kernels.FIRST_PD]
    check_finite(by_month)
    return by_loan, by_month.sum(axis=1), workings[:, 0].copy()


def losses_of(books: Sequence[Book], horizon: int, for_life: bool = True) -> Losses:
    """`books` are one book under each scenario. A figure that is "near" covers the `horizon`, in months."""
    book, default = books[0], books[0].behaviour.default
    cases = [(credit_of(default, own.market, book._months), own._scenarios([Run(Shock(), "whole")])) for own in books]
    with warnings.catch_warnings(action="ignore"):  # There is no scenario to speak of.
        credit = credit_at_origination(default, book.market, book._months)
        chance = default._book_paths(replace(book.market, _drivers=None), Shock(), book._months)[0]
    names = [own.market._scenario for own in books]  # The PD at origination takes a baseline's prepayment.
    run = partial(
        _of_block,
        prepayment=replace(book.behaviour.prepayment, _highest=None),
        default=replace(default, _on_record=None),
        cases=cases,
        expected=kernels.AtOrigination(credit, chance if for_life and default._settings.cdr is None else np.zeros(0)),
        central=min(range(len(books)), key=lambda case: (not is_baseline(names[case]), names[case])),
        horizon=horizon,
        months=book._months if for_life else min(horizon, book._months),
    )
    found = map_blocks(run, book._blocks(PARTITION), -(-len(book) // PARTITION), "Providing for loans", threads=True)
    by_loan, by_month, workings = zip(*found, strict=True)
    return Losses(
        dict(zip(kernels.BY_LOAN, np.concatenate(by_loan, axis=1).transpose(2, 0, 1), strict=True)),
        dict(zip(kernels.BY_MONTH, np.sum(by_month, axis=0).transpose(1, 0, 2), strict=True)),
        dict(zip((*kernels.WORKINGS, *STATE), workings[0].transpose(1, 0, 2), strict=True)),
    )
