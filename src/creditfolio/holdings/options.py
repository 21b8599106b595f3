"""The keywords of `read_portfolio`, checked."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from typing import Any

from creditfolio.errors import InputError
from creditfolio.holdings.cells.dates import ORDERS
from creditfolio.holdings.cells.numbers import figure
from creditfolio.holdings.cells.ratings import parse_rating
from creditfolio.holdings.tables.typed_columns import Style
from creditfolio.units import Rate, bounded_rate

_LONGEST_DURATION = 50


@dataclass(frozen=True)
class Fallbacks:
    """The user's ways to a pd for bonds that have none."""

    pd: float | None
    spread_share: float | None
    rating: str | None
    table: Any
    mix: Any


@dataclass(frozen=True)
class Options:
    style: Style
    fallbacks: Fallbacks
    recovery: float | None
    spread: float | None
    premium: float | None
    risk_free: float | None
    curve: Any
    duration: float | None
    ratings: Any
    issuer_map: Any
    skip_unrated: bool
    as_of: date | str | None
    sheet: str | int | None
    columns: Mapping[str, str | None] | None
    encoding: str | None


def given_rate(value: Rate | None, flag: str, low: float = 0.0) -> float | None:
    return None if value is None else bounded_rate(value, flag, low)


def given_rating(text: str | None) -> str | None:
    rating = None if text is None else parse_rating(str(text))
    if text is not None and rating is None:
        raise InputError(f"--assume-rating: {text!r} is not a rating from AAA to C. Write it like BBB- or Baa3.")
    return rating


def given_years(value: float | str | None) -> float | None:
    years = None if value is None else figure(str(value).strip().removesuffix("y"))
    if years is not None and not (0 <= years <= _LONGEST_DURATION and "%" not in str(value)):
        raise InputError(
            f"--duration: {value!r} is not a number of years up to {_LONGEST_DURATION}. Write it like 4.2."
        )
    return years


def given_style(decimal: str | None, date_order: str | None) -> Style:
    mark = None if decimal is None else {"point": ".", "dot": ".", "comma": ","}.get(decimal, decimal)
    if mark not in (None, ".", ","):
        raise InputError(f"--decimal: {decimal!r} is not a decimal mark. Give '.' or ','.")
    order = None if date_order is None else str(date_order).lower()
    if order not in (None, *ORDERS):
        raise InputError(f"--date-order: {date_order!r} is not an order. Give dmy, mdy or ymd.")
    return Style(mark, order)
