"""Limits read from the text of a flag or a setting."""

import re
from collections.abc import Iterable

from creditfolio.errors import InputError
from creditfolio.optimiser.limits import AverageLimit, GroupLimit, Limit, MaxShortfall, MaxTrade, MaxWeight, TradingCost
from creditfolio.units import parse_rate

_COMPARISON = re.compile(r"(<=|>=|==|=|<|>|≤|≥)")
_SIDES = {"<": "max", "≤": "max", ">": "min", "≥": "min", "=": "both"}  # by a comparison's first character
_WITHIN = re.compile(
    r"(?P<subject>.+?)\s+within\s+(?P<gap>\S+?(?:\s?(?:%|bps?))?)(?:\s+of\s+(?:the\s+)?benchmark)?", re.IGNORECASE
)
_FROM_BENCHMARK = re.compile(r"benchmark\s*(?:(?P<sign>[+-])\s*(?P<gap>.+))?", re.IGNORECASE)
_COLUMN = "column:"


def listed(limits: Iterable[Limit | str] | Limit | str) -> list[Limit]:
    """One limit or several, each an object or a text, as a list of objects."""
    given = [limits] if isinstance(limits, Limit | str) else limits
    return [parse_limit(each) if isinstance(each, str) else each for each in given]


def parse_limit(text: str) -> Limit:
    """Read 'sector:Energy<=10%', '3<=duration<=5', 'sector:* within 3%' or 'duration<=benchmark+0.5'."""
    subject, bounds = _subject_and_bounds(text)
    gaps = {}
    for side, bound in bounds.items():
        if match := _FROM_BENCHMARK.fullmatch(bound):
            gaps[side] = match["sign"] + match["gap"] if match["sign"] else "0"
    relative = bool(gaps)
    if relative:
        if len(gaps) < len(bounds):  # one bound is measured from the benchmark, and the other is not
            raise _unreadable(text)
        bounds = gaps
    column, colon, value = (piece.strip() for piece in subject.partition(":"))
    if column and value:
        return GroupLimit(column, value, min=bounds.get("min"), max=bounds.get("max"), relative=relative)
    if column and not colon and column.casefold() != "rating":  # ratings have no average
        return AverageLimit(column, min=bounds.get("min"), max=bounds.get("max"), relative=relative)
    raise _unreadable(text)


def _subject_and_bounds(text: str) -> tuple[str, dict[str, str]]:
    """What is limited, and the text of its 'min', its 'max' or both."""
    parts = [part.strip() for part in _COMPARISON.split(text)]
    operands = parts[::2]
    sides = [_SIDES[comparison[0]] for comparison in parts[1::2]]
    if sides == ["max", "max"]:
        low, subject, high = operands
        return subject, {"min": low, "max": high}
    if sides == ["both"]:
        subject, bound = operands
        return subject, {"min": bound, "max": bound}
    if len(sides) == 1:
        subject, bound = operands
        return subject, {sides[0]: bound}
    within = _WITHIN.fullmatch(text.strip())
    if within and not sides:
        return within["subject"], {"min": f"benchmark-{within['gap']}", "max": f"benchmark+{within['gap']}"}
    raise _unreadable(text)


def _unreadable(text: str) -> InputError:
    return InputError(
        f"--limit {text!r} cannot be read. Write it like 'sector:Energy<=10%', 'rating:BB+ and below<=30%', "
        "'3<=duration<=5', 'sector:* within 3%' or 'duration<=benchmark+0.5', in quotes."
    )


def parse_max_shortfall(text: str) -> MaxShortfall:
    """Read '0.99=8%', or '8%' for the default level."""
    level, _, share = str(text).rpartition("=")
    return MaxShortfall(share, level=level) if level else MaxShortfall(share)


def parse_trading_cost(text: str) -> TradingCost:
    """Read '25bp', 'column:cost' or 'bid-ask'."""
    if str(text).lower().startswith(_COLUMN):
        return TradingCost(column=text[len(_COLUMN) :].strip())
    if re.fullmatch(r"bid.?ask", str(text).strip().lower()):
        return TradingCost(bid_ask=True)
    return TradingCost(text)


def parse_max_trade(text: str) -> MaxTrade:
    """Read '25%', '2000000' or 'column:NAME'."""
    text = str(text).strip()
    if text.lower().startswith(_COLUMN):
        return MaxTrade(column=text[len(_COLUMN) :].strip())
    is_share = text.endswith("%") or parse_rate(text, "max trade") <= 1
    return MaxTrade(text) if is_share else MaxTrade(face=text)


def parse_max_weight(text: str) -> MaxWeight:
    """Read '2%', 'CCC+ and below=0.5%' or 'column:cap'."""
    if text.lower().startswith(_COLUMN):
        return MaxWeight(column=text[len(_COLUMN) :].strip())
    rating, _, weight = text.rpartition("=")
    rating = rating.rstrip(" <").removeprefix("rating:")  # the form of --limit, 'rating:B<=1%', is read too
    return MaxWeight(weight, rating=rating or None)
