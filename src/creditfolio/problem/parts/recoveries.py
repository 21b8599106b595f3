"""Each bond's recovery as a share of its market value, which is what a loss is measured in."""

import numpy as np

from creditfolio.book import Book
from creditfolio.errors import name_some
from creditfolio.inputs.default_model import DefaultModel
from creditfolio.notes import Doubt, Notes
from creditfolio.numerics.arrays import Array
from creditfolio.units import counted

_HIGHEST_PRICE = 3.0  # of face value
_MOST_OF_PRICE = 0.9  # a judgement: a price so near to the usual recovery says that this bond's will be lower


def recovery_multiples(book: Book, model: DefaultModel, notes: Notes) -> Array:
    """[bond]: what turns its stated recovery, and that recovery's deviation, into shares of its value."""
    if model.recovery_of != "face":
        return np.ones(len(book.rows))
    price = np.full(len(book.rows), np.nan)
    if "price" in book.extras:
        price = book.extras["price"].to_numpy(float) / 100
    if (absurd := price > _HIGHEST_PRICE).any():
        notes.warn(
            f"The price of {counted(absurd.sum(), 'bond')} cannot be per 100 of face, and is not used for recovery."
        )
        price = np.where(absurd, np.nan, price)
    unpriced = np.isnan(price)
    if unpriced.all():
        notes.assume("No bond has a price, so recovery is a share of market value, and not of face value.")
        return np.ones(len(book.rows))
    but = f", but of market value for the {counted(unpriced.sum(), 'bond')} with no price" if unpriced.any() else ""
    notes.assume(f"Recovery is a share of face value{but}.")
    recovery = book.of_bonds("recovery")
    most = np.maximum(recovery, _MOST_OF_PRICE)
    capped = recovery > most * price
    if capped.any():
        issuers = (book.parent or book).rows["issuer"][capped].unique()
        doubt = (
            f"Priced near or below their recovery, and so taken to recover {_MOST_OF_PRICE:.0%} of today's price: "
            "{}. Give them a recovery of their own."
        )
        size = book.share_of_value(capped)
        notes.warn(Doubt(doubt.format(name_some(issuers)), size, doubt.format(name_some(issuers, 1))))
    return np.where(capped, most / np.where(capped, recovery, 1), 1 / np.nan_to_num(price, nan=1.0))
