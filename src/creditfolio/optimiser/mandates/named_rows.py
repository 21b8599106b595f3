"""The rows that a name stands for: a bond by its identifier, or else an issuer."""

from collections.abc import Iterator, Sequence

import numpy as np

from creditfolio.book import Book
from creditfolio.holdings.joining.matching import BondFinder
from creditfolio.numerics.arrays import Mask
from creditfolio.optimiser.mandates.choices import Choices
from creditfolio.problem.parts.matching import issuer_rows


def splitting_issuers(book: Book, names: Sequence[str]) -> Iterator[str]:
    """Those that name some of an issuer's bonds, and not all."""
    finder = BondFinder(book)
    for name in names:
        bonds = [] if name in book.names else finder.bonds(name)
        if bonds and np.isin(book.issuer_of, book.issuer_of[bonds]).sum() > len(bonds):
            yield name


def named_rows(choices: Choices, names: Sequence[str]) -> Iterator[tuple[str, Mask]]:
    """Each name as it is to be shown, with its rows."""
    book = choices.book
    finder = BondFinder(book)
    for name in names:
        if name not in book.names and (bonds := finder.bonds(name)):
            yield name, np.isin(np.arange(len(choices.owner)), choices.row_of[bonds])
        else:
            (issuer,) = issuer_rows(book, [name])
            yield book.names[issuer], choices.owner == issuer
