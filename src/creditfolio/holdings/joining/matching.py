"""Which of a benchmark's bonds and issuers are the portfolio's own."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from creditfolio.book import Book
from creditfolio.holdings.cells.identifiers import codes_in
from creditfolio.holdings.formats.grid import folded
from creditfolio.holdings.issuers.grouping import Grouping
from creditfolio.numerics.arrays import Index

CODE_COLUMNS = ("isin", "cusip", "identifier")


class BenchmarkMatch(NamedTuple):
    """Where the benchmark's issuers and bonds are in the portfolio; -1 for those that are not."""

    issuer: Index  # [benchmark issuer]: the portfolio's issuer
    owner: Index  # [benchmark bond]: the portfolio's issuer
    bond: Index  # [benchmark bond]: the portfolio's row
    near_misses: list[tuple[str, str]]  # names in the portfolio and in the benchmark that are alike, but stay apart


class _Mention(NamedTuple):
    """One way in which a file names an issuer: on a bond's row, or by a spelling that was merged into it."""

    in_portfolio: bool
    issuer: int
    name: str
    lei: str
    codes: tuple[str, ...]


def match_benchmark(own: Book, index: Book) -> BenchmarkMatch:
    """Bonds are matched by their codes, then issuers, and then the other bonds of shared issuers by their terms."""
    by_code = _same_security(own, index)
    issuer, near_misses = _same_issuers(own, index, by_code)
    owner = issuer[index.issuer_of]
    bond = np.where(by_code >= 0, by_code, _same_terms(own, index, owner))
    return BenchmarkMatch(issuer, owner, bond, near_misses)


def _codes(book: Book) -> list[tuple[str, ...]]:
    """[bond]: its distinct ISINs and CUSIPs."""
    columns = [book.rows["identifier"], *(book.extras[name] for name in CODE_COLUMNS if name in book.extras)]
    return [
        tuple(dict.fromkeys(code for cell in cells if isinstance(cell, str) for code in codes_in(cell)))
        for cells in zip(*columns, strict=True)
    ]


def _same_security(own: Book, index: Book) -> Index:
    """For each of the benchmark's bonds, the portfolio's first row with its ISIN or CUSIP, or -1."""
    row_of: dict[str, int] = {}
    for row, codes in enumerate(_codes(own)):
        for code in codes:
            row_of.setdefault(code, row)
    return np.array([next((row_of[code] for code in codes if code in row_of), -1) for codes in _codes(index)], np.intp)


def _same_terms(own: Book, index: Book, owner: Index) -> Index:
    """For each of the benchmark's bonds, the portfolio's first row with its issuer, name and term, or -1.

    Two bonds that both have an identifier are not matched in this way: their codes have decided.
    """
    row_of: dict[tuple[int, str, float], int] = {}
    for row, key in enumerate(_term_keys(own, own.issuer_of)):
        row_of.setdefault(key, row)
    bond = np.array([row_of.get(key, -1) for key in _term_keys(index, owner)], np.intp)
    both_have_codes = index.rows["identifier"].notna() & own.rows["identifier"].notna().to_numpy()[bond]
    return np.where(both_have_codes, -1, bond)


def _term_keys(book: Book, issuers: Index) -> list[tuple[int, str, float]]:
    """[bond]: its issuer, its name where that is more than the issuer's, and its maturity or else its duration."""
    rows = book.rows
    terms = rows["maturity"].fillna(rows["duration"]).fillna(-1).round(2)
    names = rows["name"].fillna(rows["issuer"])
    names = names.where(names != rows["issuer"], "").str.casefold()
    return list(zip(issuers.tolist(), names, terms, strict=True))


def _mentions(book: Book, in_portfolio: bool) -> list[_Mention]:
    leis = book.extras["lei"].fillna("").astype(str) if "lei" in book.extras else [""] * len(book.rows)
    bonds = zip(book.issuer_of.tolist(), book.rows["issuer"], leis, _codes(book), strict=True)
    mentions = [_Mention(in_portfolio, issuer, name, lei, codes) for issuer, name, lei, codes in bonds]
    for issuer, name in enumerate(book.names):
        mentions += [_Mention(in_portfolio, issuer, spelling, "", ()) for spelling in book.reading.merged.get(name, ())]
    return mentions


def _same_issuers(own: Book, index: Book, bond: Index) -> tuple[Index, list[tuple[str, str]]]:
    """For each of the benchmark's issuers, the portfolio's or -1; and the pairs that are alike but stay apart.

    Both sides are grouped as one file would be. A shared `bond`, or the very same name, overrules that.
    """
    mentions = _mentions(own, in_portfolio=True) + _mentions(index, in_portfolio=False)
    _, _, names, leis, codes = zip(*mentions, strict=True)
    declared = all("issuer" in book.reading.columns for book in (own, index))
    grouping = Grouping(names, leis, codes, [None] * len(names), declared)

    ours: dict[str, int] = {}  # from a group to its first issuer in the portfolio
    theirs: dict[str, int] = {}  # from a group that the portfolio lacks to its first issuer in the benchmark
    found = np.full(len(index.names), -1, np.intp)
    for mention, group in zip(mentions, grouping.issuers, strict=True):
        if mention.in_portfolio:
            ours.setdefault(group, mention.issuer)
        elif group in ours:
            found[mention.issuer] = ours[group]
        else:
            theirs.setdefault(group, mention.issuer)
    same_name = own.names.get_indexer(index.names)
    found = np.where(same_name >= 0, same_name, found)
    shared = bond >= 0
    found[index.issuer_of[shared]] = own.issuer_of[bond[shared]]

    unmatched = {group: issuer for group, issuer in theirs.items() if found[issuer] < 0}
    near_misses = []
    for first, second in grouping.near_duplicates([*ours, *unmatched]):
        our_group, their_group = (first, second) if first in ours else (second, first)
        if our_group in ours and their_group in unmatched:
            near_misses.append((own.names[ours[our_group]], index.names[unmatched[their_group]]))
    return found, near_misses


class BondFinder:
    """Finds a book's bonds by an ISIN or CUSIP, by the file's own identifier, or by their names."""

    def __init__(self, book: Book) -> None:
        self._book = book

    def bonds(self, text: str) -> list[int]:
        keys = [*codes_in(text), folded(text)]
        return next((self._rows[key] for key in keys if key in self._rows), [])

    @cached_property
    def _rows(self) -> dict[str, list[int]]:
        book = self._book
        names = book.rows["name"].where(book.rows["name"] != book.rows["issuer"])
        texts = zip(names, *(book.extras[name] for name in CODE_COLUMNS if name in book.extras), strict=True)
        rows: dict[str, list[int]] = {}
        for row, (codes, own_texts) in enumerate(zip(_codes(book), texts, strict=True)):
            for key in {*codes, *(folded(text) for text in own_texts if isinstance(text, str))}:
                rows.setdefault(key, []).append(row)
        return rows
