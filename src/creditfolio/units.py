"""Rates as people type them and read them."""

import math
import re
from contextlib import suppress
from decimal import Decimal

from creditfolio.errors import InputError

Rate = float | str
"""A fraction, or text such as '2%', '200bp' or '0.02'."""

_TYPED = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d{1,3})?)\s*(%|bps?)?", re.ASCII)


def parse_rate(value: object, name: str) -> float:
    """Read 2%, 200bp or 0.02 as the finite fraction 0.02. `name` is the place that an error names."""
    number = math.nan
    if isinstance(value, str):
        if match := _TYPED.fullmatch(value.strip().lower().replace("\N{MINUS SIGN}", "-")):
            number = float(Decimal(match[1]).scaleb({None: 0, "%": -2}.get(match[2], -4)))
    elif not isinstance(value, bool) and hasattr(value, "__float__") and not hasattr(value, "__len__"):
        number = float(value)
    if not math.isfinite(number):
        raise InputError(f"{name}: {value!r} is not a finite number. Write it like 2%, 200bp or 0.02.")
    return number


def _has_unit(value: object) -> bool:
    return isinstance(value, str) and value.strip().lower().endswith(("%", "bp", "bps"))


def plain_number(value: object, name: str, remedy: str) -> float:
    """A finite number that is not a rate, and so takes no unit."""
    with suppress(InputError):
        if not _has_unit(value):
            return parse_rate(value, name)
    raise InputError(f"{name}: {value!r} is not a plain, finite number. {remedy}")


def bounded_rate(value: object, name: str, low: float = 0.0, high: float = 1.0, usual: str = "%") -> float:
    """`parse_rate`, refusing what lies outside [low, high]. `usual` is the unit that was most likely left off."""
    number = parse_rate(value, name)
    if low <= number <= high:
        return number
    side = f"below {low * 100:g}%" if number < low else f"above {high * 100:g}%"
    word, scale = ("percent", 100) if usual == "%" else ("basis points", 10_000)
    hint = f" For {number:g} {word}, write {number:g}{usual}." * (
        not _has_unit(value) and low <= number / scale <= high
    )
    raise InputError(f"{name}: {number * 100:g}% is {side}. Check the value, or its unit.{hint}")


def whole_number(value: object, name: str, low: int, high: float = math.inf) -> int:
    """An integer in [low, high]."""
    try:
        number = float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        number = math.nan
    if isinstance(value, bool) or not (number.is_integer() and low <= number <= high):
        span = f"of {low:,} or more" if math.isinf(high) else f"from {low:,} to {high:,}"
        raise InputError(f"{name}: {value!r} is not a whole number {span}. Give one that is.")
    return value if isinstance(value, int) else int(number)


def _two_digits(small: float) -> str:
    return f"{small:.2g}" if abs(small) >= 0.001 else "<0.001" if small > 0 else ">-0.001"


def percent(share: float, digits: int = 1) -> str:
    """0.123 as '12.3%', with more digits where fewer would show a small share as zero."""
    if 0 < abs(share) * 100 < 10.0**-digits:
        return f"{_two_digits(share * 100)}%"
    return f"{share + 0.0:,.{digits}%}"


def basis_points(rate: float) -> str:
    """0.0123 as '123 bp', with a decimal below 100 bp."""
    points = rate * 1e4 + 0.0
    if 0 < abs(points) < 1:
        return f"{_two_digits(points)} bp"
    return f"{points:,.{0 if abs(points) >= 99.95 or points == 0 else 1}f} bp"


def counted(count: float, noun: str) -> str:
    """'1 issuer', '1,200 issuers', 'infinitely many issuers'."""
    if math.isinf(count):
        return f"infinitely many {noun}s"
    return f"{count:,.0f} {noun}{'' if count == 1 else 's'}"
