"""What a fact sheet says of some holdings: yield, spread, duration and the mix of ratings."""

from typing import Any

import numpy as np

from creditfolio.book import Book
from creditfolio.numerics.arrays import Array
from creditfolio.ratings import NOTCH


def characteristics(book: Book, weights: Array) -> dict[str, Any]:
    """Averages over the bonds, by these weights [bond]. Each is None where no bond that is held has the figure."""
    per_bond = {name: book.of_bonds(name) for name in ("yield", "spread", "duration")} | {"dts": book.dts()}
    figures: dict[str, Any] = {}
    for name, values in per_bond.items():
        known = ~np.isnan(values) & (weights > 0)
        figures[name] = float(np.average(values[known], weights=weights[known])) if known.any() else None
    letters = book.rows["rating"].astype(object).map(lambda rating: rating.rstrip("+-"), na_action="ignore")
    mix = {}
    if weights.any():
        for letter in sorted(letters.dropna().unique(), key=NOTCH.__getitem__):
            mix[letter] = float(weights[letters == letter].sum() / weights.sum())
    return figures | {"ratings": mix}
