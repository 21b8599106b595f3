"""How an investment-grade bond's spread depends on its duration.

A table by grade holds the spreads of indices, whose duration is about INDEX_DURATION. Where an issuer's spread at that
duration is S, its bond of duration D has the spread

    s = F (S / F)^beta,    beta = (INDEX_DURATION / D)^elasticity.

So the curve rises where S is below F and falls where it is above, and any move in log S is beta times as large in
log s. High yield's curve is taken as flat, with a beta of 1.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from creditfolio.book import Book
from creditfolio.inputs.declared import used
from creditfolio.inputs.default_model import DefaultModel
from creditfolio.notes import Notes
from creditfolio.numerics.arrays import Array, Mask
from creditfolio.ratings import NOTCH, SP_PD
from creditfolio.units import basis_points, counted

INDEX_DURATION = 6.5
DURATIONS = (2.0, 13.0)  # those of the shortest and the longest index; beyond them the curve is flat

_MOST_INVESTMENT_GRADE_PD = (SP_PD["BBB-"] * SP_PD["BB+"]) ** 0.5


@dataclass(frozen=True, eq=False)
class TermStructure:
    beta: Array  # [bond]
    flat_spread: float = 1.0

    def at_index_duration(self, spread: Array) -> Array:
        """[bond]: S, from the bonds' own spreads."""
        return self._along(spread, 1 / self.beta)

    def at_own_duration(self, spread: Array) -> Array:
        """[bond]: s, from spreads at the index's duration."""
        return self._along(spread, self.beta)

    def _along(self, spread: Array, power: Array) -> Array:
        moved = self.flat_spread * (np.abs(spread) / self.flat_spread) ** power
        return np.where((spread > 0) & (power != 1), moved, spread)


def betas(duration: Array, elasticity: float) -> Array:
    return np.asarray((INDEX_DURATION / np.clip(duration, *DURATIONS)) ** elasticity)


def term_structure(book: Book, model: DefaultModel, notes: Notes) -> TermStructure:
    elasticity = used(model, "maturity_elasticity", notes)
    if not elasticity:
        return TermStructure(np.ones(len(book.rows)))
    flat_spread = used(model, "flat_curve_spread", notes)
    duration = book.of_bonds("duration")
    is_high_yield = ~is_investment_grade(book)[book.issuer_of]
    lacks_duration = np.isnan(duration) & ~is_high_yield
    on_curve = ~(is_high_yield | lacks_duration)
    if on_curve.any():
        shortest, longest = betas(np.array(DURATIONS), elasticity)
        notes.assume(
            f"Investment-grade spreads ({counted(on_curve.sum(), 'bond')}) lie on a curve that rises with duration, "
            f"and flattens as they near {basis_points(flat_spread)}. In proportion they move {shortest:.2f} times as "
            f"much as an index at {DURATIONS[0]:g} years or less, and {longest:.2f} times at {DURATIONS[1]:g} or more. "
            f"Spreads by grade are those at a duration of {INDEX_DURATION:g}."
        )
    if lacks_duration.any():
        notes.assume(f"With no duration, {counted(lacks_duration.sum(), 'bond')} cannot be placed on a curve.")
    if is_high_yield.any():
        notes.assume("High yield's curve is taken as flat, and its short and long bonds as moving alike (a judgement).")
    return TermStructure(np.where(on_curve, betas(duration, elasticity), 1.0), flat_spread)


def is_investment_grade(book: Book) -> Mask:
    """[issuer]: by its rating, else by its pd."""
    notch = pd.Series(book.labels("rating")).map(NOTCH).to_numpy(float)
    return np.where(np.isnan(notch), book.known("pd") < _MOST_INVESTMENT_GRADE_PD, notch <= NOTCH["BBB-"])
