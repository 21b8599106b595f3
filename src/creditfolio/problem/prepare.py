"""A portfolio, a model and an investor, checked once and turned into arrays over the horizon."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from creditfolio.book import Book, flat_rate_note
from creditfolio.errors import InputError
from creditfolio.inputs.declared import PRESET, note_given
from creditfolio.inputs.default_model import DefaultModel
from creditfolio.inputs.investor import Investor
from creditfolio.models.loss_model import FEW_ROWS, WORK, LossModel
from creditfolio.notes import Notes
from creditfolio.numerics.arrays import Array
from creditfolio.numerics.threads import only_answer, unlocked_property
from creditfolio.problem.parts.dependence import build_factors, tells_issuers_apart
from creditfolio.problem.parts.grading.grades import Grades, grades_of
from creditfolio.problem.parts.grading.pd_table import with_pd_table
from creditfolio.problem.parts.grading.term_structure import is_investment_grade
from creditfolio.problem.parts.investor_terms import InvestorTerms, build_equity, build_terms
from creditfolio.problem.parts.outcomes import build_outcomes, marks_to_market, paid_spreads, reads_spreads
from creditfolio.problem.parts.unused import note_unused

_SHORT_FUND = 2.5  # years of duration; a judgement


@dataclass(frozen=True, eq=False)
class Problem:
    """The losses of a book under a model. `notes` gathers what the result will have to own up to."""

    book: Book
    model: DefaultModel
    investor: Investor
    losses: LossModel
    annual_pd: Array
    grades: Grades
    notes: Notes

    @property
    def market_spreads(self) -> dict[str, float] | None:
        return self.grades.market_spreads

    @property
    def weight(self) -> Array:
        weight = self.book.numbers["weight"]
        if not weight.any():
            raise InputError(f"Every holding in {self.book.reading.source} is zero. Only optimize can use that.")
        return weight

    @unlocked_property
    def expected_loss(self) -> float:
        return float(self.weight @ self.losses.expected_loss)

    def with_losses(self, **changes: Any) -> "Problem":
        return replace(self, losses=replace(self.losses, **changes))

    def cheaper(self, share: float, tolerance: float) -> "Problem":
        """For a figure that only accompanies the answer: see `LossModel.cheaper`."""
        return replace(self, losses=self.losses.cheaper(share, tolerance))


def prepare(
    book: Book,
    model: DefaultModel | None,
    investor: Investor | None = None,
    market: Mapping[str, float] | None = None,
    *,
    needs_spreads: bool = False,
) -> Problem:
    """A book `by_bond` gives a row for each bond. Without an investor, only the losses are of interest.

    A `market` is today's spread of each grade, in place of the model's table or an estimate from the book. A
    question that `needs_spreads` says so here, so that one error can name all that the book lacks.
    """
    has_investor = investor is not None
    model = model or DefaultModel()
    investor = investor or Investor()
    for value, kind in ((model, DefaultModel), (investor, Investor)):
        if not isinstance(value, kind):
            raise InputError(f"Expected creditfolio.{kind.__name__}, and got {type(value).__name__}.")
    issuers = with_pd_table(book.parent or book, model)
    if tells_issuers_apart(model):
        issuers = issuers.listed()
    if has_investor or reads_spreads(model):
        issuers = _with_spreads(issuers, None if investor.risk_free is None else float(investor.risk_free))
    needed = {"pd": True, "spread": needs_spreads or reads_spreads(model), "duration": marks_to_market(model)}
    issuers.require(*(figure for figure, is_needed in needed.items() if is_needed))
    book = issuers.by_bond() if book.parent else issuers
    notes = Notes(list(book.reading.assumptions), list(book.reading.warnings))
    note_given(model, notes)
    _doubt_preset(issuers, model, notes)
    note_unused(book, model, investor, notes)
    grades = grades_of(book, model, notes, market)
    outcomes, annual = build_outcomes(book, grades, investor)
    first = np.arange(len(annual))  # [issuer]: its first row
    if book.owner is not None:
        _, first = np.unique(book.owner, return_index=True)
    factors = build_factors(issuers, model, outcomes.pd[first], annual[first], notes)
    if model.horizon != 1:
        notes.assume(
            f"Rates are given a year and compounded over {model.horizon:g} years. Losses, premiums and returns in the "
            "result are for that whole period unless marked annual. Correlations are taken as given for it."
        )
    losses = LossModel(
        factors if book.owner is None else factors.of(book.owner),
        outcomes,
        book.copies,
        model.seed,
        None if model.tolerance is None else float(model.tolerance),
        work=WORK if factors.closed_form else _work_on_paths(model, len(first)),
        equity=None if investor.equity is None else build_equity(model, outcomes.spreads, notes),
        owner=book.owner if len(first) < len(annual) else None,
    )
    if only_answer.get():
        losses = losses.sparing_kernels()
    return Problem(book, model, investor, losses, annual, grades, notes)


def _work_on_paths(model: DefaultModel, issuers: int) -> float:
    """Such work gains little from a second core. A small book gets less again, unless a tolerance was asked for."""
    return WORK / (4 if issuers <= FEW_ROWS and not model.tolerance else 2)


def _doubt_preset(book: Book, model: DefaultModel, notes: Notes) -> None:
    if not any(origin.source == PRESET for origin in model.origins.values()):
        return
    fitted = "The preset is fitted to US dollar indices"
    currency = book.reading.currency
    if currency not in (None, "USD"):
        notes.warn(
            f"{fitted}, and these holdings are in {currency}. Their long-run spreads may differ, so reversion and the "
            "market's pds may mislead: give --rating-spreads of your own, or --spread-reversion 0."
        )
    elif currency is None:
        notes.assume(f"{fitted}, and these holdings are taken to be in dollars.")
    else:
        notes.assume(f"{fitted}.")
    weight = book.numbers["weight"]
    duration = float(np.nansum(weight * book.numbers["duration"]))
    is_on_curve = model.maturity_elasticity and weight @ is_investment_grade(book) > 0.5
    if model.spread_reversion and 0 < duration < _SHORT_FUND and not is_on_curve:
        notes.warn(
            f"{fitted} of four to seven years, and this fund's duration is {duration:.1f}. Its curve is taken as flat, "
            "but short bonds often pay less, so reversion may mislead: compare with --spread-reversion 0."
        )


def _with_spreads(book: Book, rate: float | None) -> Book:
    """Turn the yields that have no spread yet into spreads over the investor's rate."""
    if rate is None or np.isnan(book.numbers["comparable_yield"]).all() or book.reading.curve is not None:
        return book
    spread, yields = (book.rows[name].to_numpy(float) for name in ("spread", "comparable_yield"))
    lacking = np.isnan(spread) & ~np.isnan(yields)
    if not lacking.any():
        return book
    return book.changed(flat_rate_note(rate), spread=np.where(lacking, yields - rate, spread))


def terms_of(problem: Problem, investor: Investor | None) -> InvestorTerms:
    return build_terms(problem.book, problem.model, investor or Investor(), problem.notes)


def earned_spreads(problem: Problem, terms: InvestorTerms) -> Array:
    """Each issuer's pay for credit risk over the period."""
    book = problem.book
    book.require("spread")
    return book.average(terms.earned(paid_spreads(book, problem.grades)))


def offered_premium(problem: Problem, earned: Array) -> float:
    """The portfolio's spread less its expected loss; exactly zero where they differ by rounding alone."""
    spread = float(problem.weight @ earned)
    premium = spread - problem.expected_loss
    return premium if abs(premium) > 1e-14 * abs(spread) else 0.0
