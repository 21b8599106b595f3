"""Inputs that stand in for what a file does not say. They can decide the answer, so it is given either side of them."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from creditfolio.book import ASSUMED, Book
from creditfolio.errors import CreditfolioError
from creditfolio.inputs.default_model import DefaultModel
from creditfolio.inputs.investor import Investor
from creditfolio.notes import GUESS
from creditfolio.problem.prepare import Problem, prepare
from creditfolio.problem.variations.what_if import over_flat_rate
from creditfolio.ratings import NOTCH, PD_FLOOR, SCALE, SP_PD, grade_in
from creditfolio.units import percent

_MUCH = 0.25  # of the value
_RATE_STEP = 0.005
_WORK_SHARE, _TOLERANCE = 1 / 8, 0.02  # these answers only accompany the real one


class _Guess(NamedTuple):
    told: str
    remedy: str
    either_side: dict[str, tuple[Book, Investor | None]]


def guess_warnings(
    book: Book,
    model: DefaultModel | None = None,
    investor: Investor | None = None,
    answer: Callable[[Problem], str] | None = None,
    opening: str = "",
    uses_spreads: bool = True,
) -> list[str]:
    """A warning for each guess that covers much of the value. `opening` leads in to what `answer` gives."""
    warnings = []
    for guess in filter(None, (_assumed_rating(book, investor), _flat_rate(book, investor) if uses_spreads else None)):
        answers = _either_side(guess, model, answer) if answer else []
        tried = f" {opening} {', and '.join(answers)}." if answers else ""
        warnings.append(f"{GUESS}{guess.told}.{tried} {guess.remedy}")
    return warnings


def _either_side(guess: _Guess, model: DefaultModel | None, answer: Callable[[Problem], str]) -> list[str]:
    answers = []
    for label, (book, investor) in guess.either_side.items():
        try:
            trial = prepare(book, model, investor).cheaper(_WORK_SHARE, _TOLERANCE)
            answers.append(f"{answer(trial)} at {label}")
        except CreditfolioError:  # The user's tables may lack the next grade.
            continue
    return answers


def _assumed_rating(book: Book, investor: Investor | None) -> _Guess | None:
    if not book.reading.summary.get("estimated_ratings"):
        return None
    rows = book.rows
    is_assumed = (rows["rating_source"] == ASSUMED).to_numpy(bool)
    if book.share_of_value(is_assumed) < _MUCH:
        return None
    rating = rows["rating"][is_assumed].iloc[0]
    pds = book.reading.grade_pds or SP_PD
    takes_pd = is_assumed & rows["pd_source"].isin(("sp", "table")).to_numpy()
    either_side: dict[str, tuple[Book, Investor | None]] = {}
    for notch in (NOTCH[rating] - 1, NOTCH[rating] + 1):
        if 0 <= notch < len(SCALE) and (grade := grade_in(SCALE[notch], pds)):
            ratings = np.where(is_assumed, SCALE[notch], rows["rating"].to_numpy(object))
            either_side[SCALE[notch]] = (
                book.changed(rating=ratings, pd=np.where(takes_pd, pds[grade], rows["pd"])),
                investor,
            )
    return _Guess(
        f"--assume-rating {rating} covers {percent(book.share_of_value(is_assumed), 0)} of the value",
        "Even a fund's true average rating can flatter it: give the mix on its fact sheet with --rating-mix.",
        either_side,
    )


def _flat_rate(book: Book, investor: Investor | None) -> _Guess | None:
    curve = book.reading.curve
    given = None if investor is None else investor.risk_free
    if (curve is None and given is None) or book.share_of_value(is_derived := over_flat_rate(book)) < _MUCH:
        return None
    rate = curve.yields[0] if curve else float(given or 0)
    rows = book.rows
    spreads = np.where(is_derived, rows["comparable_yield"] - rate, rows["spread"])
    either_side: dict[str, tuple[Book, Investor | None]] = {}
    for step in (-_RATE_STEP, _RATE_STEP):
        moved = np.where(is_derived, spreads - step, spreads)
        follows = is_derived & (rows["pd_source"] == "spread").to_numpy(bool) & (spreads > 0)
        pds = np.where(follows, np.clip(rows["pd"] * moved / np.where(follows, spreads, 1), PD_FLOOR, 1), rows["pd"])
        holder = None if investor is None else replace(investor, risk_free=rate + step)
        either_side[percent(rate + step, 2)] = book.changed(spread=moved, pd=pds), holder
    return _Guess(
        f"spreads are yields less one rate, {percent(rate, 2)}, whatever the maturity",
        "Give the risk-free yield of each maturity with --curve.",
        either_side,
    )
