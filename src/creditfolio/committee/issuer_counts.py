"""The answer against the number of issuers: the portfolio, with its issuers merged into fewer or split into more.

At the portfolio's own number nothing is merged or split, so that the curve passes through the headline.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from creditfolio.book import Book, Reading
from creditfolio.committee.case import Case, independent, issuers_held
from creditfolio.models.outcomes import Outcomes
from creditfolio.numerics.arrays import Array, Index
from creditfolio.numerics.threads import in_order
from creditfolio.problem.prepare import Problem, offered_premium

ISSUER_COUNTS = (1, 2, 3, 5, 10, 20, 50, 100, 200, 500, 1000)
_FIGURES = ("allocation", "required_premium")
_MOST_BONDS = 16  # of a merged issuer, whose cost grows with them


def issuer_count_table(case: Case, own: Mapping[str, float]) -> pd.DataFrame:
    """Each row pays today's spreads, correlated as the portfolio is and not at all. `own` has today's figures.

    Under first passage the largest numbers may be left out, as they would take longer than all the rest.
    """
    held = issuers_held(case.problem)
    own_count = int(held) if math.isfinite(held) else 100_000
    problems = {count: _with_count(case.problem, count) for count in sorted({*ISSUER_COUNTS, own_count})}
    counts = [count for count, each in problems.items() if count <= held or case.cheaper(each).losses.affords_sampling]

    # Without correlation, defaults no longer come when recoveries are low, so the same spreads pay a higher premium.
    uncorrelated_premium = offered_premium(independent(case.problem), case.earned)

    def judged(problem: Problem, premium: float) -> dict[str, float]:
        settled = case.judge(case.cheaper(problem), premium)
        return {name: float(settled[name][0]) for name in _FIGURES}

    def row(count: int) -> dict[str, float]:
        varied = problems[count]
        correlated = {name: own[name] for name in _FIGURES} if count == held else judged(varied, own["offered_premium"])
        uncorrelated = judged(independent(varied), uncorrelated_premium)
        return correlated | {f"uncorrelated_{name}": value for name, value in uncorrelated.items()}

    return pd.DataFrame(list(in_order(row, counts, "Numbers of issuers")), pd.Index(counts, name="issuers"))


def _with_count(problem: Problem, count: int) -> Problem:
    weight, outcomes = problem.weight, problem.losses.outcomes
    held = np.flatnonzero(weight)
    if len(held) == 1:
        return _made_of(problem, held, np.ones(1), outcomes.of(held), copies=count)
    if count < len(held):
        return _merged(problem, np.array_split(held[np.argsort(outcomes.pd[held], kind="stable")], count))
    largest_first = held[np.argsort(-weight[held], kind="stable")]
    rows = np.resize(largest_first, count)
    return _made_of(problem, rows, weight[rows] / np.bincount(rows)[rows], outcomes.of(rows))


def _merged(problem: Problem, groups: list[Index]) -> Problem:
    """Each group becomes one issuer with all its bonds, and its average pd and loss on default.

    That issuer migrates, and moves with the others, as does the member whose pd is nearest to the average.
    """
    weight, outcomes = problem.weight, problem.losses.outcomes
    members = np.concatenate(groups)
    group_of = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
    size = np.array([weight[group].sum() for group in groups])
    share = weight[members] / size[group_of]
    pd_ = np.minimum(np.bincount(group_of, share * outcomes.pd[members]), 1)
    share_of_defaults = share * (outcomes.pd[members] + 1e-300)
    share_of_defaults /= np.bincount(group_of, share_of_defaults)[group_of]

    def on_default(values: Array) -> Array:
        return np.bincount(group_of, share_of_defaults * values[members]).astype(float)

    nearest = np.array(
        [group[np.abs(outcomes.pd[group] - mean).argmin()] for group, mean in zip(groups, pd_, strict=True)]
    )
    like = outcomes.of(nearest)
    dates, grades = np.split(like.probability + 1e-300, [like.defaults], axis=1)
    merged = replace(
        like,
        probability=np.hstack([_adding_up_to(dates, pd_), _adding_up_to(grades, 1 - pd_)]),
        lgd=on_default(outcomes.lgd),
        recovery_sd=on_default(outcomes.recovery_sd),
        forgone=np.column_stack([on_default(date) for date in outcomes.forgone.T]),
        ladders=outcomes.ladders.of(members).merged([len(group) for group in groups], share).bucketed(_MOST_BONDS),
    )
    return _made_of(problem, nearest, size, merged)


def _adding_up_to(chances: Array, total: Array) -> Array:
    return chances / chances.sum(1, keepdims=True) * total[:, None]


def _made_of(problem: Problem, rows: Index, weight: Array, outcomes: Outcomes, copies: int = 1) -> Problem:
    """A portfolio of distinct issuers that have the loadings of these rows."""
    book = Book(pd.DataFrame({"issuer": np.arange(len(rows)), "market_value": weight}), Reading("the variation"))
    varied = problem.with_losses(factors=problem.losses.factors.of(rows), outcomes=outcomes, copies=copies)
    return replace(varied, book=book)
