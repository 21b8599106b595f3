"""Each form of asset correlation as `Factors` for a book's issuers: checked, and noted in the result."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from creditfolio.book import Book
from creditfolio.errors import SCREENFUL, InputError, list_lines, name_some
from creditfolio.inputs.default_model import TableSource
from creditfolio.models import loadings as forms
from creditfolio.models import matrices
from creditfolio.models.factors import Factors, one_factor
from creditfolio.notes import Notes
from creditfolio.numerics.arrays import Array, Index
from creditfolio.problem.parts import matching
from creditfolio.problem.parts.matching import mid_sentence
from creditfolio.units import counted, percent

MOST_MATRIX_ISSUERS = 5_000


@dataclass(frozen=True, eq=False)
class FactorBuilder:
    """One `from_` method for each form. A `correlation` is the user's: a figure, "basel", or None for the book's."""

    book: Book
    notes: Notes
    repair: str | None  # the method for an inconsistent matrix; None refuses it
    follows_market: bool  # whether spreads or recoveries do, so that the result has to say which factor that is

    def from_correlation(self, correlation: float | str | None, annual_pd: Array) -> Factors:
        by_issuer = self._market_correlations(correlation, annual_pd)
        first = by_issuer[0]
        if first >= 0:
            return one_factor(by_issuer)
        # Only one figure for all can be negative, and no common factor gives that.
        return self.from_matrix(self.uniform_matrix(first), f"A correlation of {first:g} throughout")

    def from_market_and_sectors(self, correlation: float | str | None, within: float, annual_pd: Array) -> Factors:
        sector, names = self._sectors()
        across = self._market_correlations(correlation, annual_pd)
        if across[0] < 0:
            raise InputError(
                "--correlation is negative, which a market factor cannot give. Use a sector table instead."
            )
        above = (across > within + 1e-12) & (sector >= 0)
        if above.any():
            raise InputError(
                f"--sector-correlation {percent(within)} is below the correlation with all other issuers, up to "
                f"{percent(across[above].max())}, of {name_some(self.book.names[above])}. Raise it, or give a lower "
                "--correlation."
            )
        caveat = "" if np.ptp(across) == 0 else ", or a little less for two issuers of unlike market correlation"
        self.notes.assume(
            f"Within each of {counted(len(names), 'sector')} asset correlation is {percent(within)}{caveat}."
        )
        lacking = sector < 0
        if lacking.any():
            self.notes.warn(
                f"No sector is given for {name_some(self.book.names[lacking])}; each is a sector by itself."
            )
            sector = np.where(lacking, len(names) + np.cumsum(lacking), sector)
        return forms.with_sectors(one_factor(across), sector, np.full(len(across), within))

    def from_sector_table(self, table: TableSource) -> Factors:
        sector, names = self._sectors()
        if (sector < 0).any():
            lacking = name_some(self.book.names[sector < 0])
            raise InputError(f"No sector is given for {lacking}. A sector table needs it.")
        matrix, source = matching.square(table, "sector table", names, "sector", self.notes)
        matrix = self._consistent(matrix, names, source)
        self.notes.assume(f"Asset correlations within and between sectors come from {mid_sentence(source)}.")
        within = np.diag(matrix)
        if within.min() == 1:
            self.notes.warn(f"{source} has 1 on its diagonal, so the issuers of a sector move as one. Is that meant?")
        common = forms.from_common(matrices.split(matrix)[sector], self.book.held)
        return forms.with_sectors(common, sector, within[sector])

    def from_loadings(self, table: TableSource, factor_correlation: TableSource | None) -> Factors:
        book = self.book
        frame, source = matching.load(table, "loadings table", self.notes)
        rows = matching.positions(list(book.names), frame.index, source, "issuer", book.reading.merged)
        loadings = frame.to_numpy(float)[rows]
        names = list(frame.columns)
        root = self._factor_root(factor_correlation, names)
        variance = ((loadings @ root) ** 2).sum(1)
        over = np.flatnonzero(~(variance <= 1 + 1e-9))  # written so that NaN is refused too
        if len(over):
            lines = [f"  {book.names[row]}: {variance[row]:.4g}" for row in over[:SCREENFUL]]
            raise InputError(
                f"{source} gives these issuers a systematic variance above 1:\n{list_lines(lines, len(over))}\n"
                "Scale their loadings down. A loading is the square root of a correlation."
            )
        market = next((column for column, name in enumerate(names) if name.casefold() == "market"), 0)
        kind = "independent factor" if factor_correlation is None else "correlated factor"
        self.notes.assume(f"Issuers load on {counted(len(names), kind)} as in {mid_sentence(source)}.")
        if self.follows_market:
            self.notes.assume(f"The market factor, which spreads and recoveries follow, is '{names[market]}'.")
        return forms.from_loadings(loadings, root, market)

    def from_issuer_table(self, table: TableSource) -> Factors:
        matrix, source = self.issuer_matrix(table, "correlation matrix")
        self.notes.assume(f"Asset correlations come from {mid_sentence(source)}.")
        return self.from_matrix(matrix, source)

    def from_matrix(self, matrix: Array, source: str) -> Factors:
        """`matrix` is [issuer, issuer], and `source` names it in messages."""
        matrix = self._consistent(matrix, list(self.book.names), source)
        if self.follows_market:
            self.notes.assume(
                "The market factor, which spreads and recoveries follow, is the held issuers' average return."
            )
        return forms.from_common(matrices.split(matrix), self.book.held)

    def issuer_matrix(self, table: TableSource, what: str) -> tuple[Array, str]:
        """The user's table as [issuer, issuer], and its name for messages."""
        self._check_matrix_size()
        return matching.square(table, what, list(self.book.names), "issuer", self.notes, self.book.reading.merged)

    def uniform_matrix(self, correlation: float) -> Array:
        """[issuer, issuer], with one figure for every pair."""
        self._check_matrix_size()
        issuers = len(self.book.names)
        matrix = np.full((issuers, issuers), correlation)
        np.fill_diagonal(matrix, 1.0)
        return matrix

    def _check_matrix_size(self) -> None:
        if self.book.firms > MOST_MATRIX_ISSUERS:
            raise InputError(
                f"This dependence needs a full matrix, which is limited to {MOST_MATRIX_ISSUERS:,} issuers. Use "
                "--correlation, --sector-correlation or --loadings."
            )

    def _consistent(self, matrix: Array, names: Sequence[str], source: str) -> Array:
        return matrices.consistent(matrix, names, source, self.repair, self.notes)

    def _factor_root(self, factor_correlation: TableSource | None, names: list[str]) -> Array:
        """A square root of the factors' correlation matrix. For independent factors it is the identity."""
        identity = np.eye(len(names))
        if factor_correlation is None:
            return identity
        matrix, source = matching.square(factor_correlation, "factor correlation", names, "factor", self.notes)
        matrix = self._consistent(matrix, names, source)
        return identity if (matrix == identity).all() else matrices.square_root(matrix)

    def _market_correlations(self, correlation: float | str | None, annual_pd: Array) -> Array:
        """[issuer]: its asset correlation with a like issuer, through the market factor."""
        if isinstance(correlation, float):
            self.notes.assume(f"Asset correlation between issuers is {percent(correlation)}.")
            return np.full(len(annual_pd), correlation)
        own = self.book.numbers["correlation"]
        by_basel = np.isnan(own) | (correlation == "basel")
        basel = forms.basel_correlation(annual_pd)
        if not by_basel.all():
            self.notes.assume("Asset correlations are the portfolio's own; a pair of issuers gets the geometric mean.")
        if by_basel.any():
            low = percent(basel[by_basel].min())
            high = percent(basel[by_basel].max())
            span = low if low == high else f"{low} to {high}"
            whose = "" if by_basel.all() else f" for {name_some(self.book.names[by_basel])}"
            self.notes.assume(
                f"Asset correlation{whose} follows the Basel corporate formula in pd, here {span} (--correlation)."
            )
        return np.where(by_basel, basel, own)

    def _sectors(self) -> tuple[Index, list[str]]:
        sector, names = matching.sectors_of(self.book)
        if not names:
            raise InputError(
                f"--sector-correlation needs each issuer's sector, and {self.book.reading.source} gives none. Add a "
                "sector column, or name one with --column sector=HEADER."
            )
        return sector, names
