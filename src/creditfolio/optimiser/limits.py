"""Mandate limits for `optimize`. With x_i the share of wealth in issuer i, each docstring gives its formula."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from creditfolio.errors import InputError
from creditfolio.units import Rate, bounded_rate, parse_rate, plain_number, whole_number

_MOST = 20  # times wealth; no share in a limit may be larger
MOST_COST = 0.25  # of an amount traded; more is a slip of unit


class Limit:
    """Base of all limits."""


def _set_fields(limit: Limit, **values: object) -> None:
    """Limits are frozen, so their constructors store the values that they have checked through this."""
    vars(limit).update(values)


def _require_bound(name: str, low: float | None, high: float | None) -> None:
    if low is None and high is None:
        raise InputError(f"{name}: it has no bound. Give min, max or both.")


@dataclass(frozen=True, init=False)
class MaxWeight(Limit):
    """x_i <= weight for every issuer, or for those of a `rating` ('B', 'BB+ and below').

    With `column`, each issuer's own cap is read from there instead; an empty cell sets none.
    """

    weight: float | None
    rating: str | None
    column: str | None

    def __init__(self, weight: Rate | None = None, *, rating: str | None = None, column: str | None = None) -> None:
        if (weight is None) == (column is None):
            raise InputError("max weight: give a weight or a column, and not both.")
        cap = None if weight is None else bounded_rate(weight, "max weight", 0, _MOST)
        _set_fields(self, weight=cap, rating=rating, column=column)


@dataclass(frozen=True, init=False)
class GroupLimit(Limit):
    """min <= sum of x_i over a group <= max. The group is the bonds whose `column` has this `value`.

    `value` may be several values; '*' for each group by itself; or, for ratings, a range such as 'BB+ and below',
    'BBB- and above' or 'BB+..B-'. If `relative`, the sum is less the benchmark's, or today's where there is
    none, so `min` is mostly below zero.
    """

    column: str
    value: str | tuple[str, ...]
    min: float | None
    max: float | None
    relative: bool

    def __init__(
        self,
        column: str,
        value: str | Iterable[str],
        *,
        min: Rate | None = None,
        max: Rate | None = None,
        relative: bool = False,
    ) -> None:
        values = tuple(map(str, value)) if isinstance(value, Iterable) and not isinstance(value, str) else str(value)
        name = f"limit on {column}:{value}"
        least = -_MOST if relative else 0
        low = None if min is None else bounded_rate(min, name, least, _MOST)
        high = None if max is None else bounded_rate(max, name, least, _MOST)
        _require_bound(name, low, high)
        _set_fields(self, column=column, value=values, min=low, max=high, relative=relative)


@dataclass(frozen=True, init=False)
class AverageLimit(Limit):
    """min <= sum of x_i value_i / sum of x_i <= max, for a column of numbers such as duration.

    If `relative`, the average is less the benchmark's, or today's where there is none.
    A bare number is in the unit that the column's header states.
    """

    column: str
    min: float | None
    max: float | None
    relative: bool
    with_unit: tuple[str, ...] = field(repr=False)  # those of "min" and "max" that were written with % or bp

    def __init__(
        self, column: str, *, min: Rate | None = None, max: Rate | None = None, relative: bool = False
    ) -> None:
        name = f"limit on {column}"
        low = None if min is None else parse_rate(min, name)
        high = None if max is None else parse_rate(max, name)
        _require_bound(name, low, high)
        written = {"min": str(min), "max": str(max)}
        with_unit = tuple(side for side, text in written.items() if text.strip().lower().endswith(("%", "bp", "bps")))
        _set_fields(self, column=column, min=low, max=high, relative=relative, with_unit=with_unit)


@dataclass(frozen=True, init=False)
class _Share(Limit):
    share: float

    def __init__(self, share: Rate) -> None:
        name = re.sub(r"(?<=.)([A-Z])", r" \1", type(self).__name__).lower()  # MaxTurnover is "max turnover"
        _set_fields(self, share=bounded_rate(share, name, 0, _MOST))


class TotalAllocation(_Share):
    """sum of x_i = share. For a largest total, use the investor's `max_allocation`.

    Where that is all that may be spent, costs and accrued interest come out of it, and no cash is left.
    """


class MaxTurnover(_Share):
    """sum of |x_i - today_i| <= share: purchases plus sales, as a share of wealth."""


class MaxActiveWeight(_Share):
    """|x_i - b_i| <= share for every issuer, with b the benchmark's weights."""


class MaxTrackingError(_Share):
    """The standard deviation of sum of (x_i - b_i) L_i is at most `share`. L_i is the loss per unit held."""


class MaxVolatility(_Share):
    """The standard deviation of the loss, sum of x_i L_i, is at most `share` of wealth."""


@dataclass(frozen=True, init=False)
class MaxShortfall(Limit):
    """The expected shortfall of sum of x_i L_i at `level`, as `risk` defines it, is at most `share` of wealth."""

    share: float
    level: float

    def __init__(self, share: Rate, *, level: Rate = 0.99) -> None:
        _set_fields(self, share=bounded_rate(share, "max shortfall", 0, _MOST))
        _set_fields(self, level=bounded_rate(level, "max shortfall's level"))
        if not 0.5 <= self.level < 1:
            raise InputError(f"max shortfall: the level {level} is not from 50% to below 100%. Write it like 0.99=8%.")


@dataclass(frozen=True, init=False)
class TradingCost(Limit):
    """Wealth falls by the sum of cost_i |x_i - today_i|.

    The cost is `share` for every bond, or each bond's own from `column`, or half the gap between its `bid_ask` prices.
    """

    share: float | None
    column: str | None
    bid_ask: bool

    def __init__(self, share: Rate | None = None, *, column: str | None = None, bid_ask: bool = False) -> None:
        if sum([share is not None, column is not None, bid_ask]) != 1:
            raise InputError("trading cost: give one of a share, a column and bid_ask.")
        cost = None if share is None else bounded_rate(share, "trading cost", 0, MOST_COST, "bp")
        _set_fields(self, share=cost, column=column, bid_ask=bid_ask)


@dataclass(frozen=True, init=False)
class _Face(Limit):
    face: float

    def __init__(self, face: float | str) -> None:
        name = "lot" if isinstance(self, Lot) else "min trade"
        _set_fields(self, face=plain_number(face, name, "Give a face value, such as 100000."))
        if self.face < 0:
            raise InputError(f"{name}: {self.face:g} is below zero. Give a face value, such as 100000.")


class Lot(_Face):
    """Each bond's trade is a multiple of this face value, or the whole holding. A column `lot` comes first."""


class MinTrade(_Face):
    """Each bond's trade is the whole holding, or at least this face value and leaves as much. A column comes first."""


@dataclass(frozen=True, init=False)
class MaxTrade(Limit):
    """Each bond's purchase is at most a `share` of its holding, or a `face` value, or its own from `column`.

    A share leaves no room to buy a bond that is not held, unless a face value is given too.
    """

    share: float | None
    face: float | None
    column: str | None

    def __init__(
        self, share: Rate | None = None, *, face: float | str | None = None, column: str | None = None
    ) -> None:
        if sum(each is not None for each in (share, face, column)) != 1:
            raise InputError("max trade: give one of a share, a face value and a column.")
        most = None if face is None else plain_number(face, "max trade", "Give a face value, such as 2000000.")
        if most is not None and most < 0:
            raise InputError(f"max trade: {most:g} is below zero. Give a face value, such as 2000000.")
        part = None if share is None else bounded_rate(share, "max trade", 0, 1000)
        _set_fields(self, share=part, face=most, column=column)


@dataclass(frozen=True)
class Only(Limit):
    """x_i >= today_i for every bond if `side` is 'buys', and x_i <= today_i if it is 'sells'."""

    side: str

    def __post_init__(self) -> None:
        side = str(self.side).strip().lower().removesuffix("s") + "s"
        if side not in ("buys", "sells"):
            raise InputError(f"only: {self.side!r} is no side. Give buys or sells.")
        _set_fields(self, side=side)


class MinWeight(_Share):
    """x_i = 0 or x_i >= share. Among many issuers it is met by a heuristic."""


@dataclass(frozen=True)
class MaxIssuers(Limit):
    """At most `count` of the x_i are above zero. Among many issuers it is met by a heuristic."""

    count: int

    def __post_init__(self) -> None:
        _set_fields(self, count=whole_number(self.count, "max issuers", 1))


@dataclass(frozen=True, init=False)
class _Issuers(Limit):
    issuers: tuple[str, ...]

    def __init__(self, *issuers: str | Iterable[str]) -> None:
        names: list[str] = []
        for each in issuers:
            names.extend([each] if isinstance(each, str) else each)
        _set_fields(self, issuers=tuple(map(str, names)))


class Freeze(_Issuers):
    """x_i = today_i for these issuers, or for bonds given by their identifiers."""


class Exclude(_Issuers):
    """x_i = 0 for these issuers, or for bonds given by their identifiers."""
