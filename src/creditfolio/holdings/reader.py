"""`read_portfolio`: from a holdings file or frame to a Portfolio."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from itertools import compress
from typing import Any, TypeVar

import numpy as np
from pandas import DataFrame

from creditfolio.errors import InputError, name_some
from creditfolio.holdings import amounts, issuers, spreads
from creditfolio.holdings.columns import parse_choices
from creditfolio.holdings.credit import Assessment, Fallbacks, read_verdicts
from creditfolio.holdings.dates import ORDERS, given_date
from creditfolio.holdings.extras import other_columns
from creditfolio.holdings.identifiers import security_codes
from creditfolio.holdings.kinds import set_aside
from creditfolio.holdings.layout import find_holdings
from creditfolio.holdings.log import Log
from creditfolio.holdings.lookups import mapped_issuers
from creditfolio.holdings.numerals import Floats, Mask
from creditfolio.holdings.positions import Positions, find_positions
from creditfolio.holdings.rating_text import Verdict, parse_rating
from creditfolio.holdings.recoveries import complete_recoveries, stated_recoveries
from creditfolio.holdings.skipped import IN_DEFAULT, MATURED, SHORT, UNRATED, Skipped
from creditfolio.holdings.sources import Source, open_source
from creditfolio.holdings.table import Style, Table
from creditfolio.holdings.terms import has_matured, read_terms, stated_date
from creditfolio.portfolio import Portfolio, Reading
from creditfolio.units import Rate, bounded_rate, counted

Item = TypeVar("Item")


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
    style, log = _style(decimal, date_order), Log()
    options = _Options(
        Fallbacks(_rate(pd, "--pd"), _rate(pd_from_spread, "--pd-from-spread"), _rating(assume_rating), pd_table),
        recovery=_rate(recovery, "--recovery"),
        spread=_rate(spread, "--spread", -1),
        premium=_rate(premium, "--premium", -1),
        risk_free=_rate(risk_free, "--risk-free", -0.5),
        curve=curve,
        ratings=ratings,
        issuer_map=issuer_map,
        skip_unrated=skip_unrated,
    )
    choices = parse_choices(columns)
    opened = open_source(source, log, encoding)
    table = find_holdings(opened, choices, sheet, style, log)
    day = stated_date(table) if as_of is None else given_date(as_of, style.date_order)
    positions = find_positions(table)
    return _portfolio(opened, positions, _corporate_bonds(positions, day, options), day, options)


@dataclass(frozen=True)
class _Options:
    fallbacks: Fallbacks
    recovery: float | None
    spread: float | None
    premium: float | None
    risk_free: float | None
    curve: Any
    ratings: Any
    issuer_map: Any
    skip_unrated: bool


@dataclass(frozen=True)
class _Bonds:
    table: Table
    names: list[str]
    values: Floats
    codes: list[tuple[str, ...]]
    verdicts: list[Verdict]
    skipped: Skipped


def _rate(value: Rate | None, flag: str, low: float = 0.0) -> float | None:
    return None if value is None else bounded_rate(value, flag, low)


def _rating(text: str | None) -> str | None:
    rating = None if text is None else parse_rating(str(text))
    if text is not None and rating is None:
        raise InputError(f"--assume-rating: {text!r} is not a rating from AAA to C. Write it like BBB- or Baa3.")
    return rating


def _style(decimal: str | None, date_order: str | None) -> Style:
    mark = None if decimal is None else {"point": ".", "dot": ".", "comma": ","}.get(decimal, decimal)
    if mark not in (None, ".", ","):
        raise InputError(f"--decimal: {decimal!r} is not a decimal mark. Give '.' or ','.")
    order = None if date_order is None else str(date_order).lower()
    if order not in (None, *ORDERS):
        raise InputError(f"--date-order: {date_order!r} is not an order. Give dmy, mdy or ymd.")
    return Style(mark, order)


def _only(items: Sequence[Item], keep: Mask) -> list[Item]:
    return list(compress(items, keep.tolist()))


def _corporate_bonds(positions: Positions, as_of: date | None, options: _Options) -> _Bonds:
    """The positions that are long, corporate and still paying."""
    codes = security_codes(positions.table)
    skipped = Skipped(positions, set_aside(positions, codes) if codes else [])
    skipped.require_some()
    skipped.add(amounts.shorts(positions.table, positions.amounts)[skipped.kept], SHORT)
    kept = skipped.kept
    table = positions.table.only(kept)
    verdicts = read_verdicts(table, _only(codes, kept), options.ratings)
    defaulted = np.array([verdict.defaulted for verdict in verdicts], bool)
    matured = has_matured(table, as_of) & ~defaulted
    has_credit_data = "pd" in table or any(verdict.rating or verdict.national for verdict in verdicts)
    if defaulted.any() and not (has_credit_data or defaulted.all() or any(each is not None for each in vars(options.fallbacks).values())):
        # Nothing can be analysed yet, so the count stays that of the filing.
        table.log.warn(f"In default, and set aside once the other bonds have ratings: {counted(defaulted.sum(), 'bond')}.")
        defaulted[:] = False
    skipped.add(defaulted, IN_DEFAULT)
    skipped.add(matured[~defaulted], MATURED)
    live, kept = ~(defaulted | matured), skipped.kept
    return _Bonds(table.only(live), _only(positions.names, kept), positions.amounts[kept], _only(codes, kept), _only(verdicts, live), skipped)


def _issuers(bonds: _Bonds, issuer_map: Any) -> tuple[list[str], list[str], dict[str, str]]:
    """Each bond's issuer as written and as grouped, and the key of each name."""
    table = bonds.table
    written = [own if own.strip("-") and own != "N/A" else name for own, name in zip(table.text("issuer"), bonds.names, strict=True)]
    nameless = [row for row, name in enumerate(written) if not name.strip("-")]
    table.fault(nameless, "issuer", "no name. Give one, or delete the row if it is a total.")
    mapped = [None] * len(table) if issuer_map is None else mapped_issuers(issuer_map, table, bonds.codes)
    return written, *issuers.group(written, table.text("lei"), bonds.codes, mapped)


def _portfolio(source: Source, positions: Positions, bonds: _Bonds, as_of: date | None, options: _Options) -> Portfolio:
    table, log, basis = bonds.table, bonds.table.log, positions.basis
    in_money = basis != "weight" and not table.numbers(basis).has_unit.all()
    amounts.check_amounts(table, basis, bonds.values)
    written, grouped, keys = _issuers(bonds, options.issuer_map)
    own = {name: table.rates(name) for name in ("pd", "spread", "premium", "correlation", "recovery_sd", "max_weight")}
    recovery, spread, premium = stated_recoveries(table), own["spread"], own["premium"]
    unpriced = np.isnan(spread) & np.isnan(premium)
    yields = table.rates("yield", needed=bool(unpriced.any()))
    terms = read_terms(table, bonds.values, in_money, as_of, yields, bool(unpriced.any()))

    recovery = complete_recoveries(table, recovery, options.recovery)
    over_curve, curve = spreads.from_yields(unpriced, terms, options.curve, options.risk_free, log)
    spread = np.where(unpriced, over_curve, spread)
    unpriced &= np.isnan(spread)
    spread = spreads.fill(spread, unpriced, options.spread, "spread", log)
    premium = spreads.fill(premium, unpriced, options.premium, "premium", log)
    credit = Assessment(table, bonds.verdicts, options.fallbacks)
    credit.assess(own["pd"], grouped, spread, recovery)
    if np.any(np.isnan(credit.pd) & np.isnan(spread) & ~np.isnan(premium)):
        log.remedies["spread"] = f"A premium gives a spread only with a pd. {log.remedies.get('pd', '')}"
    spread = np.where(np.isnan(spread), credit.pd * (1 - recovery) + premium, spread)

    frame = DataFrame(
        {
            "issuer": grouped,
            "name": bonds.names,
            "place": [table.place(row) for row in range(len(table))],
            "market_value": bonds.values,
            "face": terms.face,
            "pd": credit.pd,
            "pd_source": credit.source,
            "rating": credit.ratings,
            "recovery": recovery,
            "recovery_sd": own["recovery_sd"],
            "spread": spread,
            "yield": terms.yields,
            "correlation": own["correlation"],
            "duration": terms.duration,
            "maturity": terms.years,
            "sector": _sectors(table),
        }
    )
    extras = other_columns(table, {"coupon": terms.coupon, "price": terms.price, "max_weight": own["max_weight"]})
    amounts.compare_with_weights(table, basis, bonds.values)
    amounts.note_repeats(table, bonds.codes)
    currency = amounts.reporting_currency(table, basis, bonds.values, curve is not None)
    if options.skip_unrated and (unrated := np.isnan(credit.pd)).any():
        if unrated.all():
            raise InputError(f"--skip-unrated would leave no bond of {source.name}. {log.remedies['pd']}")
        bonds.skipped.add(unrated, UNRATED)
        frame, extras = frame[~unrated], extras[~unrated]
        written, grouped = _only(written, ~unrated), _only(grouped, ~unrated)
    _note_borrowed_spreads(frame, log)
    skipped, alike = bonds.skipped.report(), issuers.near_duplicates(grouped, keys)
    if alike:
        log.assume(
            f"Names that are alike, such as {alike[0][0]} and {alike[0][1]}, count as separate issuers "
            f"({counted(len(alike), 'pair')}). If they default together, join them with --issuer-map."
        )
    reading = Reading(
        source.name,
        source.checksum,
        in_money,
        currency if in_money else None,
        terms.as_of.isoformat() if terms.as_of else None,
        curve,
        {name: column.header for name, column in table.columns.items()},
        skipped,
        issuers.merged_names(grouped, written),
        alike,
        {name: advice for name, advice in log.remedies.items() if frame[name].isna().any()},
        (*table.unit_notes(), *log.assumptions),
        tuple(log.warnings),
    )
    return Portfolio(frame, reading, extras)


def _sectors(table: Table) -> list[str | None]:
    """Sectors as first spelled: 'ENERGY' and 'Energy' are one."""
    labels, first = table.labels("sector"), dict[str, str]()
    spelled = {text: first.setdefault(" ".join(text.casefold().split()), text) for text in dict.fromkeys(labels) if text}
    return [spelled[text] if text else None for text in labels]


def _note_borrowed_spreads(bonds: DataFrame, log: Log) -> None:
    """An issuer's spread is the average over its bonds that have one, so a bond with none takes that."""
    lacking = bonds["spread"].isna() & bonds["yield"].isna()
    if lacking.any() and not lacking.all():
        borrowing = bonds["issuer"][lacking & bonds["issuer"].isin(bonds["issuer"][~lacking])]
        if len(borrowing):
            names = name_some(borrowing.unique(), 3)
            log.assume(f"The issuer's average spread serves for {counted(len(borrowing), 'bond')} with none: {names}.")
