"""What a bond that does not default is worth at the horizon, and what it pays until then."""

from dataclasses import replace

import numpy as np

from creditfolio.book import Book
from creditfolio.errors import name_some
from creditfolio.models.bonds.ladders import Ladders
from creditfolio.notes import Doubt
from creditfolio.numerics.arrays import Array
from creditfolio.problem.parts.grading.grades import Grades
from creditfolio.units import counted


def build_ladders(book: Book, lgd: Array, grades: Grades) -> Ladders:
    """Each row's bonds, with their durations at the horizon. `lgd` is [bond]."""
    model = grades.model
    notes = grades.notes
    spread = book.credit_spreads()
    negative = spread < 0
    if negative.any():
        names = book.names[np.unique(book.issuer_of[negative])]
        doubt = f"A spread below zero cannot move in proportion, and stays put: {name_some(names)}."
        notes.warn(Doubt(doubt, book.share_of_value(negative)))
    spread = np.maximum(spread, 0)
    duration = book.of_bonds("duration")
    kept = "today's duration"
    if not model.constant_duration:
        duration = duration - model.horizon
        kept = "the duration then left"
    notes.assume(f"Each bond is marked to market at the horizon with {kept}; interest rates are hedged.")
    bonds = replace(marked_bonds(book, duration, spread, lgd), beta=grades.term_structure.beta)
    if callable_bonds := int(np.sum(bonds.dts > bonds.dts_to_call)):
        notes.assume(
            f"A callable bond is worth the lesser of its values to the call and to maturity, so "
            f"{counted(callable_bonds, 'bond')} can extend as spreads widen, and gain less as they narrow."
        )
    return bonds.grouped(book.issuer_of, book.bond_share)


def marked_bonds(book: Book, duration: Array, spread: Array, lgd: Array) -> Ladders:
    """A row for each bond, at this duration to worst and this spread. `lgd` is what it loses on default.

    A recovery of face value makes that small at a low price, but does not stop the price from falling further.
    """
    most = np.maximum(lgd, 1 - book.of_bonds("recovery"))
    to_maturity = np.maximum(duration + book.of_bonds("extension"), 0)
    to_call = np.maximum(duration - book.of_bonds("shortening"), 0)
    cushion = book.of_bonds("call_crossing") * (to_maturity - to_call)
    return replace(Ladders.single(to_maturity * spread, most), dts_to_call=to_call * spread, cushion=cushion)


def spreads_with_repayment(book: Book, grades: Grades) -> Array:
    """[bond]: its spread over the period. What it pays above its grade ends when it is repaid."""
    spread = book.of_bonds("spread")
    years = grades.model.horizon
    maturity = book.rows["maturity"].to_numpy(float)
    life = np.where(np.isnan(maturity), book.of_bonds("duration"), maturity)
    early = life < years
    if not early.any():
        return spread
    above_grade = np.maximum(spread - grades.todays_spreads, 0)
    by_duration = " With no maturity, a bond's life is its duration." if np.isnan(maturity[early]).any() else ""
    grades.notes.assume(
        f"What is repaid before the horizon ({counted(early.sum(), 'bond')}) is lent again to the same issuer, at no "
        f"more than its grade pays today.{by_duration}"
    )
    return spread - above_grade * np.maximum(1 - life / years, 0)
