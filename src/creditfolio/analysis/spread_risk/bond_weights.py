"""The bonds of a portfolio and of any benchmark, on one list."""

from dataclasses import dataclass

import numpy as np

from creditfolio.book import Book
from creditfolio.numerics.arrays import Array
from creditfolio.problem.variations.benchmark import benchmark_weights


@dataclass(frozen=True, eq=False)
class BondWeights:
    book: Book
    held: Array  # [bond]: shares of the portfolio
    benchmark: Array | None
    market_value: float | None

    @classmethod
    def of(cls, own: Book, joined: Book | None) -> "BondWeights":
        book = joined or own
        held = book.numbers["weight"][book.issuer_of] * book.bond_share
        return cls(book, held, benchmark_weights(book), own.market_value)


def weighted(weights: Array, values: Array) -> Array:
    """[bond]. A bond with no weight needs no value; for any other, an unknown one stays NaN."""
    return np.where(weights > 0, weights * values, 0.0)
