"""The sizes in which bonds trade: nothing, the whole holding, or whole lots from the minimum up."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from creditfolio.errors import InputError, name_some
from creditfolio.holdings.joining.face_values import face_per_value
from creditfolio.notes import Notes
from creditfolio.numerics.arrays import Array, Mask
from creditfolio.optimiser.limits import Lot, MinTrade
from creditfolio.optimiser.mandates.mandate import Mandate

EXACT = 1e-11
"""A trade this near to an allowed size, as a share of wealth, has that size."""


class Gaps(NamedTuple):
    """The weights that a trade can reach on either side of each bond's. Whole lots are left aside."""

    below: Array
    above: Array
    between: Mask  # where the bond's own weight lies strictly between the two


@dataclass(frozen=True, eq=False)
class TradeSizes:
    """Each array is [bond], in shares of wealth. A `lot` of zero is any amount."""

    name: str
    today: Array
    lot: Array
    least: Array  # a whole number of lots
    minimum_piece: Array  # less than this may not be left

    @cached_property
    def smallest_left(self) -> Array:
        """The least that a sale in whole lots may leave, short of nothing."""
        spare = self.today - self.minimum_piece
        in_lots = self.lot * np.floor(spare / np.maximum(self.lot, 1e-300) + 1e-7)
        return self.today - np.maximum(np.where(self.lot > 0, in_lots, spare), 0)

    def gaps(self, weights: Array) -> Gaps:
        """There are three: up to the least purchase, down to the least sale, and from the least left to nothing."""
        today, least, smallest = self.today, self.least, self.smallest_left
        after_least_sale = np.where(today - least >= smallest - EXACT, today - least, 0)
        cases = [weights >= today, weights >= after_least_sale]
        below = np.select(cases, [today, after_least_sale], 0)
        above = np.select(cases, [today + least, today], smallest)
        return Gaps(below, above, (weights > below + EXACT) & (weights < above - EXACT))

    def reachable(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """Bounds drawn in to the nearest weights that a trade can reach. A cap below the least purchase allows none."""
        capped = np.isfinite(upper)
        upper = np.where(capped, upper, 0)
        lot = self.lot
        in_lots = self.today + np.floor(self.lots_to(upper) + 1e-6) * lot
        highest = np.where(lot > 0, np.clip(in_lots, 0, upper), upper)
        below, _, between = self.gaps(highest)
        highest = np.where(between, below, highest)
        _, above, between = self.gaps(lower)
        return np.where(between, above, lower), np.where(capped, highest, np.inf)

    def lots_to(self, weights: Array) -> Array:
        """The trades that lead to these weights, in lots."""
        return np.divide(weights - self.today, self.lot, out=np.zeros(len(weights)), where=self.lot > 0)

    def nearest(self, weights: Array) -> Array:
        """Each trade rounded by itself, whatever the limits."""
        below, above, between = self.gaps(weights)
        nearer_side = np.where(weights - below < above - weights, below, above)
        weights = np.where(between, nearer_side, weights)
        in_lots = self.today + np.round(self.lots_to(weights)) * self.lot
        return np.where((weights > 0) & (self.lot > 0), in_lots, weights)


def trade_sizes(mandate: Mandate, wealth: float | None, notes: Notes) -> TradeSizes | None:
    """From the limits, and from the columns `lot` and `min_trade`. None where trades may have any size."""
    book = mandate.choices.book
    lot, lot_source = _face_values(mandate, Lot, "lot")
    least, least_source = _face_values(mandate, MinTrade, "min_trade")
    phrases = []
    if lot_source:
        phrases.append(f"lots of {lot_source}")
    if least_source:
        phrases.append(f"trades of at least {least_source}")
    if not phrases:
        return None
    name = " and ".join(phrases)

    per_value = face_per_value(book)
    unpriced = np.isnan(per_value)
    if wealth is None or unpriced.all():
        lacks = "the size of the fund. Give --wealth." if wealth is None else "prices. Add a face or price column."
        if any(isinstance(each, Lot | MinTrade) for each in mandate.given):
            raise InputError(f"Rounding to {name} needs {lacks}")
        notes.warn(f"The trades are not rounded to {name}, which needs {lacks}")
        return None
    if unpriced.any():
        listed = name_some(book.rows["issuer"][unpriced].unique())
        notes.warn(f"With no face value or price, trades in these are not rounded: {listed}.")
    notes.assume(f"The trades are rounded to {name}, in face value. A whole holding may be sold whatever its size.")

    least_lots = np.maximum(np.ceil(least / np.maximum(lot, 1e-300) - 1e-9), 1)
    return TradeSizes(
        name,
        today=mandate.choices.to_bonds(mandate.today),
        lot=np.nan_to_num(lot / per_value / wealth),
        least=np.nan_to_num(np.where(lot > 0, least_lots * lot, least) / per_value / wealth),
        minimum_piece=np.nan_to_num(least / per_value / wealth),
    )


def _face_values(mandate: Mandate, kind: type[Lot | MinTrade], header: str) -> tuple[Array, str]:
    """[bond], from the column or else the limit, and words for where they came from: none if they are all zero."""
    book = mandate.choices.book
    given = max((each.face for each in mandate.given if isinstance(each, kind)), default=0.0)
    faces = np.full(len(book.rows), given)
    column = book.extras.get(header)
    if column is not None and (column >= 0).any():
        return np.where(column >= 0, column, faces), f"the column {book.reading.columns.get(header, header)}"
    return faces, f"{given:,.10g}" if given else ""
