"""How spreads move apart from the market: with an issuer's sector, and by themselves."""

from dataclasses import replace

import numpy as np

from creditfolio.book import Book
from creditfolio.errors import name_some
from creditfolio.inputs.declared import typed, used
from creditfolio.models.outcomes import NO_SECTOR, Outcomes
from creditfolio.models.spreads import widening
from creditfolio.notes import Notes
from creditfolio.numerics.arrays import Array, Index
from creditfolio.problem.parts.grading.grades import Grades
from creditfolio.problem.parts.matching import sectors_of
from creditfolio.units import basis_points, counted, percent

RISING_SPREADS = (0.02, 0.1)  # an issuer's own volatility rises with its spread between these; a judgement
QUOTED_SPREAD = 0.04  # at which it is the figure that was given


def with_own_moves(outcomes: Outcomes, grades: Grades) -> Outcomes:
    """The outcomes of issuers, with their own and their sectors' moves over the horizon."""
    model = grades.model
    longer = widening(model.horizon, used(model, "spread_reversion", grades.notes))
    own = _own_volatility(grades)
    of_sectors = used(model, "sector_spread_volatility", grades.notes)
    if not of_sectors:
        return replace(outcomes, own_volatility=own * longer)
    sector = _shared_sectors(grades.book, of_sectors, "sector_spread_volatility" in typed(model), grades.notes)
    own = np.where(sector == NO_SECTOR, np.hypot(own, of_sectors), own)
    return replace(outcomes, own_volatility=own * longer, sector=sector, sector_volatility=of_sectors * longer)


def volatility_multiples(spread: Array, elasticity: float) -> Array:
    """What an issuer's own volatility is multiplied by, at these spreads."""
    return np.asarray((np.clip(spread, *RISING_SPREADS) / QUOTED_SPREAD) ** elasticity)


def _own_volatility(grades: Grades) -> Array:
    """[issuer], a year."""
    volatility = used(grades.model, "issuer_spread_volatility", grades.notes)
    elasticity = used(grades.model, "issuer_spread_elasticity", grades.notes)
    if not (volatility and elasticity):
        return np.full(len(grades.annual_pd), volatility)
    tight, wide = RISING_SPREADS
    least, most = volatility * volatility_multiples(np.array(RISING_SPREADS), elasticity)
    grades.notes.assume(
        f"An issuer's own spread moves have a volatility of {percent(volatility, 0)} a year at a spread of "
        f"{basis_points(QUOTED_SPREAD)}. That is {percent(least, 0)} at {basis_points(tight)} or less, and "
        f"{percent(most, 0)} at {basis_points(wide)} or more."
    )
    return volatility * volatility_multiples(grades.issuer_spreads, elasticity)


def _shared_sectors(book: Book, volatility: float, was_typed: bool, notes: Notes) -> Index:
    """[issuer]: its sector, counted from 1. One that shares its sector with no other has NO_SECTOR."""
    sector, names = sectors_of(book)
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
    lacking = sector < 0
    if lacking.any():
        notes.assume(f"No sector is given for {name_some(book.names[lacking])}; each is a sector by itself.")
    is_shared = np.bincount(sector[~lacking]) > 1
    numbers = np.where(is_shared, np.cumsum(is_shared), NO_SECTOR)
    return np.where(lacking, NO_SECTOR, numbers[sector])
