"""`read_portfolio`: from a holdings file or frame to a Portfolio."""

from collections.abc import Mapping
from datetime import date
from typing import Any

from creditfolio.errors import InputError
from creditfolio.holdings.assembly import assemble
from creditfolio.holdings.columns import parse_choices
from creditfolio.holdings.credit import Fallbacks
from creditfolio.holdings.dates import given_date
from creditfolio.holdings.layout import find_holdings
from creditfolio.holdings.log import Log
from creditfolio.holdings.maturities import stated_date
from creditfolio.holdings.options import Options, given_rate, given_rating, given_style
from creditfolio.holdings.positions import find_positions
from creditfolio.holdings.sources import open_source
from creditfolio.portfolio import Portfolio
from creditfolio.units import Rate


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

    Raises:
        InputError: The input is bad or ambiguous. The message lists the rows, or names the keyword that settles it.
    """
    if spread is not None and premium is not None:
        raise InputError("Both --premium and --spread were given, and one follows from the other. Give one.")
    style, log = given_style(decimal, date_order), Log()
    options = Options(
        Fallbacks(
            given_rate(pd, "--pd"),
            given_rate(pd_from_spread, "--pd-from-spread"),
            given_rating(assume_rating),
            pd_table,
        ),
        recovery=given_rate(recovery, "--recovery"),
        spread=given_rate(spread, "--spread", -1),
        premium=given_rate(premium, "--premium", -1),
        risk_free=given_rate(risk_free, "--risk-free", -0.5),
        curve=curve,
        ratings=ratings,
        issuer_map=issuer_map,
        skip_unrated=skip_unrated,
    )
    choices = parse_choices(columns)
    opened = open_source(source, log, encoding)
    table = find_holdings(opened, choices, sheet, style, log)
    day = stated_date(table) if as_of is None else given_date(as_of, style.date_order)
    return assemble(opened, find_positions(table), day, options)
