"""How spreads move apart from the market: with an issuer's sector, and by themselves."""

from dataclasses import replace

import numpy as np

from creditfolio.book import Book
from creditfolio.errors import name_some
from creditfolio.inputs.declared import typed, used
from creditfolio.models.nodes.rules import normal_rule
from creditfolio.models.outcomes import NO_SECTOR, Outcomes
from creditfolio.models.spreads import lognormal, widening
from creditfolio.notes import Notes
from creditfolio.numerics.arrays import Array, Index
from creditfolio.problem.parts.grading.grades import Grades
from creditfolio.problem.parts.matching import sectors_of
from creditfolio.units import basis_points, counted, percent

RISING_SPREADS = (0.02, 0.1)  # an issuer's own volatility rises with its spread between these; a judgement
QUOTED_SPREAD = 0.04  # at which it is the figure that was given


_NO_SECTORS = ("other", "others", "unclassified", "unknown", "miscellaneous", "corporate", "corporates", "credit")
_NORMAL = normal_rule(0.4, -5, 5)
_SECANT_STEPS = 5
_FIRST_STEP = 0.05  # in the log of a spread; no later one is over ten times as long


def with_own_moves(outcomes: Outcomes, book: Book, grades: Grades) -> Outcomes:
    """Outcomes that have their bonds and the common shock, with issuers' and sectors' moves over the horizon."""
    model = grades.model
    notes = grades.notes
    longer = widening(model.horizon, used(model, "spread_reversion", notes))
    rows: Index | slice = slice(None) if book.owner is None else book.owner
    sector = outcomes.sector
    of_sectors = used(model, "sector_spread_volatility", notes)
    if of_sectors:
        sector = _shared_sectors(grades.book, of_sectors, "sector_spread_volatility" in typed(model), notes)[rows]

    def with_own(own: Array | float) -> Outcomes:
        own = np.where(sector == NO_SECTOR, np.hypot(own, of_sectors), own)
        return replace(outcomes, own_volatility=own * longer, sector=sector, sector_volatility=of_sectors * longer)

    volatility = used(model, "issuer_spread_volatility", notes)
    elasticity = used(model, "issuer_spread_elasticity", notes)
    if not (volatility and elasticity):
        return with_own(volatility)
    _note_width(volatility, elasticity, notes)
    by_width = with_own(volatility * volatility_multiples(grades.issuer_spreads, elasticity)[rows])
    drift = _neutral_drift(by_width, with_own(volatility), book)
    return replace(by_width, ratio=by_width.ratio * np.exp(drift)[:, None])


def volatility_multiples(spread: Array, elasticity: float) -> Array:
    """What an issuer's own volatility is multiplied by, at these spreads."""
    return np.asarray((np.clip(spread, *RISING_SPREADS) / QUOTED_SPREAD) ** elasticity)


def _neutral_drift(outcomes: Outcomes, like: Outcomes, book: Book) -> Array:
    """[row]: the change in its issuer's log spread at which its bonds expect the price that they do in `like`.

    A price is convex in the spread, so more volatility about the same mean would be a gain out of nothing, and the
    widest issuers would gain most. The market's shock counts as normal here, and grades as unchanged.
    """

    def expected_loss(moving: Outcomes, drift: Array) -> Array:
        volatility = np.hypot(moving.apart_volatility, moving.spreads.volatility)
        losses = moving.ladders.marked_loss(np.exp(drift)[:, None], lognormal(volatility[:, None], _NORMAL.points))
        by_row = np.asarray(losses[:, 0] @ np.exp(_NORMAL.log_weights), float)
        if book.parent is None:
            return by_row
        return book.parent.total(by_row * book.parent.bond_share)[book.owner]

    earlier = np.zeros(len(outcomes.pd))
    wanted = expected_loss(like, earlier)
    earlier_gap = expected_loss(outcomes, earlier) - wanted
    drift = -_FIRST_STEP * np.sign(earlier_gap)
    for _ in range(_SECANT_STEPS):
        gap = expected_loss(outcomes, drift) - wanted
        rise = gap - earlier_gap
        step = np.divide(gap * (earlier - drift), rise, out=np.zeros(len(gap)), where=np.abs(rise) > 1e-13)
        earlier = drift
        earlier_gap = gap
        drift = drift + np.clip(step, -10 * _FIRST_STEP, 10 * _FIRST_STEP)
    return np.asarray(drift)


def _note_width(volatility: float, elasticity: float, notes: Notes) -> None:
    tight, wide = RISING_SPREADS
    least, most = volatility * volatility_multiples(np.array(RISING_SPREADS), elasticity)
    notes.assume(
        f"An issuer's own spread moves have a volatility of {percent(volatility, 0)} a year at a spread of "
        f"{basis_points(QUOTED_SPREAD)}. That is {percent(least, 0)} at {basis_points(tight)} or less, and "
        f"{percent(most, 0)} at {basis_points(wide)} or more. The difference adds risk, and no expected gain."
    )


def _shared_sectors(book: Book, volatility: float, was_typed: bool, notes: Notes) -> Index:
    """[issuer]: its sector, counted from 1. One that shares its sector with no other has NO_SECTOR."""
    sector, names = sectors_of(book, but=_NO_SECTORS)
    if not names:
        say = notes.warn if was_typed else notes.assume
        say(
            "No issuer has a sector, so each is a sector by itself, and a bet on one sector looks safer than it is. "
            "Add a sector column, or name one with --column sector=HEADER."
        )
        return np.full(len(sector), NO_SECTOR)
    notes.assume(
        f"The spreads of a sector move together, with a volatility of {percent(volatility, 0)} a year apart from the "
        f"market. The file has {counted(len(names), 'sector')}: {name_some(names)}."
    )
    if was_typed:
        notes.assume("Prices are convex in spreads, so sectors' moves also raise the expected price a little.")
    lacking = sector < 0
    if lacking.any():
        notes.assume(f"No sector is given for {name_some(book.names[lacking])}; each is a sector by itself.")
    is_shared = np.bincount(sector[~lacking]) > 1
    numbers = np.where(is_shared, np.cumsum(is_shared), NO_SECTOR)
    return np.where(lacking, NO_SECTOR, numbers[sector])
