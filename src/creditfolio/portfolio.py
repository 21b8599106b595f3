"""The public Portfolio, and the ways to make one."""

from __future__ import annotations

from collections.abc import Mapping
from datetime import date
from typing import Any

import pandas as pd

from creditfolio.book import Book, uniform_book
from creditfolio.errors import InputError
from creditfolio.units import Rate, counted


class Portfolio:
    """Bonds grouped by issuer. Make one with `read_portfolio`, `Portfolio.from_frame` or `Portfolio.uniform`."""

    def __init__(self, book: Book) -> None:
        self._book = book

    @classmethod
    def from_frame(cls, frame: Any, **options: Any) -> Portfolio:
        """Read a pandas or Polars frame as a holdings file is read. `options` are those of `read_portfolio`."""
        return read_portfolio(frame, **options)

    @classmethod
    def uniform(
        cls,
        firms: float,
        pd: Rate,
        *,
        recovery: Rate | None = None,
        premium: Rate | None = None,
        spread: Rate | None = None,
    ) -> Portfolio:
        """Equal holdings in `firms` like issuers; `math.inf` gives the large-portfolio limit.

        Give the annual `spread`, or the `premium` over expected loss: spread = pd (1 - recovery) + premium.
        """
        return cls(uniform_book(firms, pd, recovery, premium, spread))

    @property
    def issuers(self) -> pd.DataFrame:
        """One row per issuer: weight, market value, pd, recovery, spread and whatever else the input had."""
        return self._book.issuers

    @property
    def bonds(self) -> pd.DataFrame:
        """One row per bond that was kept, with the issuer it was given to."""
        return self._book.bonds

    @property
    def market_value(self) -> float | None:
        """The value of the bonds, or None where the input gave weights alone."""
        return self._book.market_value

    def __repr__(self) -> str:
        return f"<Portfolio of {counted(self._book.firms, 'issuer')} from {self._book.reading.source}>"


def book_of(portfolio: object) -> Book:
    """What a Portfolio wraps. Every question starts here."""
    if not isinstance(portfolio, Portfolio):
        raise InputError(
            f"Expected creditfolio.Portfolio, and got {type(portfolio).__name__}. Make one with read_portfolio or "
            "Portfolio.from_frame."
        )
    return portfolio._book


def read_portfolio(
    source: Any,
    *,
    pd: Rate | None = None,
    recovery: Rate | None = None,
    spread: Rate | None = None,
    premium: Rate | None = None,
    risk_free: Rate | None = None,
    curve: Any = None,
    as_of: date | str | None = None,
    sheet: str | int | None = None,
    columns: Mapping[str, str | None] | None = None,
    ratings: Any = None,
    assume_rating: str | None = None,
    pd_table: Any = None,
    pd_from_spread: Rate | None = None,
    skip_unrated: bool = False,
    issuer_map: Any = None,
    encoding: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    rating_mix: Any = None,
    duration: float | str | None = None,
    trades: Any = None,
) -> Portfolio:
    """Read holdings, group the bonds by issuer, and set aside what is not a corporate bond.

    Each keyword is the command's flag of the same name. A rate is 0.02, '2%' or '200bp'. A table is a path, a frame,
    a Series or a mapping. A missing pd or spread is no error here: an analysis that needs it says what to add.

    Args:
        source: A path, '-' for standard input, an open file, or a pandas or Polars frame. Files are CSV or other
            delimited text, xlsx, xls, ods, Parquet or SEC Form N-PORT XML.
        pd: The one-year default probability of bonds with no pd and no rating.
        recovery: The recovery of bonds with none. The default is by seniority, else 40%.
        spread: The annual spread of bonds with none.
        premium: Instead of `spread`, the premium over expected loss: spread = pd (1 - recovery) + premium.
        risk_free: A flat rate, to turn yields into spreads where there is no `curve`.
        curve: Risk-free yields by maturity: '1y=4.1%,5y=4.3%', a table, or the US Treasury's daily par yield file.
        as_of: The date of the holdings, where the file has none or a wrong one.
        sheet: Which of several sheets, funds or dates to read, by name or by number from 1.
        columns: Our name for a column -> its header, like {'pd': 'My PD'} (the flag is --column). The header may end
            in ':%', ':bp' or ':fraction' to give the unit; 'none' ignores the column.
        ratings: A table of ratings by ISIN, CUSIP or name, for bonds with none.
        assume_rating: The rating of bonds that still have none.
        pd_table: A table of one-year pds by rating, in place of S&P's. It may use national or internal grades.
        pd_from_spread: For bonds with no pd and no rating, the share of the spread to count as expected loss.
        skip_unrated: Set aside the bonds that are left with no pd.
        issuer_map: A table from name, ISIN or CUSIP to issuer, which overrides the grouping.
        encoding: The encoding of a text file that is neither Unicode nor Windows-1252.
        decimal: '.' or ',', where the numbers leave it open.
        date_order: 'dmy', 'mdy' or 'ymd', where the dates leave it open.
        rating_mix: The fund's published mix of ratings, like 'BB=52%,B=37%,CCC=11%' or a table. Bonds with no rating
            get ratings that add up to it, in the order of their issuers' spreads.
        duration: The spread duration, in years, of bonds with none and no maturity.
        trades: A table of trades to apply first: identifier or name, side, and face value or amount. The orders that
            `optimize` gives will do. Results then show the holdings before them too.

    Raises:
        InputError: The input is bad or ambiguous. The message lists the rows, or names the keyword that settles it.
    """
    from creditfolio.holdings.options import Fallbacks, Options, given_rate, given_rating, given_style, given_years
    from creditfolio.holdings.reader import read_book

    if spread is not None and premium is not None:
        raise InputError("Both --premium and --spread were given, and one follows from the other. Give one.")
    options = Options(
        style=given_style(decimal, date_order),
        fallbacks=Fallbacks(
            pd=given_rate(pd, "--pd"),
            spread_share=given_rate(pd_from_spread, "--pd-from-spread"),
            rating=given_rating(assume_rating),
            table=pd_table,
            mix=rating_mix,
        ),
        recovery=given_rate(recovery, "--recovery"),
        spread=given_rate(spread, "--spread", -1),
        premium=given_rate(premium, "--premium", -1),
        risk_free=given_rate(risk_free, "--risk-free", -0.5),
        curve=curve,
        duration=given_years(duration),
        ratings=ratings,
        issuer_map=issuer_map,
        skip_unrated=skip_unrated,
        as_of=as_of,
        sheet=sheet,
        columns=columns,
        encoding=encoding,
    )
    book = read_book(source, options)
    if trades is not None:
        from creditfolio.holdings.joining.what_if import after_trades

        book = after_trades(book, trades, options)
    return Portfolio(book)
