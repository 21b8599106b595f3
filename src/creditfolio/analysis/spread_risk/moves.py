"""A scenario as people write it: one move for all spreads, a table by grade or by sector, or a past crisis."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from creditfolio.errors import InputError, name_some
from creditfolio.holdings.formats.grid import filled, to_text
from creditfolio.holdings.log import Log
from creditfolio.holdings.side_tables.side_file import open_grid
from creditfolio.units import parse_rate

_LARGEST_SHIFT = 1.0
_LARGEST_BARE = 0.2  # a larger number with no unit is more likely in percent or basis points than a fraction
_LARGEST_MULTIPLE = 100
_MULTIPLE = re.compile(r"[x*×]\s*([\d.]+)|([\d.]+)\s*[x×]", re.IGNORECASE)
_PAIR = re.compile(r"([^=]+)=([^=,;]+)(?:[,;]|\Z)")
_HEADER_UNIT = re.compile(r"%|(?<![a-z])bps?\b", re.IGNORECASE)
_EXAMPLES = "+200bp, x2, BB=+300bp,B=+500bp or Energy=x3"


class SpreadMove(NamedTuple):
    """A spread s becomes  s * multiple + shift."""

    shift: float = 0.0
    multiple: float = 1.0
    in_percent: bool = False  # whether the shift was written so, which could be meant as a rise in proportion


@dataclass(frozen=True)
class SpreadScenario:
    name: str
    moves: SpreadMove | Mapping[str, SpreadMove]  # for all bonds, or by grade or sector
    period: str | None = None  # of a past crisis


CRISIS_SOURCE = "ICE BofA's US dollar indices"


def _crisis(name: str, period: str, *points: int) -> SpreadScenario:
    grades = ("AAA", "AA", "A", "BBB", "BB", "B", "CCC")
    return SpreadScenario(
        name, {grade: SpreadMove(each / 1e4) for grade, each in zip(grades, points, strict=True)}, period
    )


# The widening of option-adjusted spreads, in basis points. For 2002, 2011 and 2016 the dates are month-ends, which miss
# the peaks within a month.
CRISES = (
    _crisis("2002", "30 Apr to 31 Oct 2002", 28, 15, 45, 82, 294, 432, 639),
    _crisis("2008", "31 Dec 2007 to 15 Dec 2008", 263, 327, 442, 557, 1000, 1403, 3518),
    _crisis("2011", "30 Apr to 30 Sep 2011", 33, 91, 108, 124, 287, 371, 657),
    _crisis("2016", "28 Feb 2015 to 29 Feb 2016", 25, 40, 56, 102, 182, 295, 1120),
    _crisis("March 2020", "19 Feb to 23 Mar 2020", 161, 217, 254, 357, 633, 837, 978),
)


def scenario_of(given: Any) -> SpreadScenario:
    """From text, a rate, a mapping, a Series, or the path of a file with two columns."""
    if isinstance(given, Mapping | pd.Series):
        pairs = [(str(key), each) for key, each in given.items()]
        return _table(",".join(f"{key}={each}" for key, each in pairs), pairs)
    text = (os.fspath(given) if isinstance(given, os.PathLike) else str(given)).strip()
    for crisis in CRISES:
        if re.sub(r"[\s_-]", " ", text).casefold() in (crisis.name.casefold(), crisis.name[-4:]):
            return crisis
    if os.path.isfile(text) or re.search(r"\.[A-Za-z]{3,7}\Z", text):
        return _table(os.path.basename(text), _read_pairs(text))
    if "=" not in text:
        return SpreadScenario(text, _move(text, "--scenario"))
    if _PAIR.sub("", text).strip():
        raise InputError(f"--scenario: '{text}' cannot be read. Write it like {_EXAMPLES}.")
    return _table(text, _PAIR.findall(text))


def _table(name: str, pairs: list[tuple[str, Any]]) -> SpreadScenario:
    keys = [key.strip() for key, _ in pairs]
    if not keys or len({key.casefold() for key in keys}) < len(keys):
        raise InputError(f"--scenario: '{name}' must name each grade or sector once. Write it like {_EXAMPLES}.")
    moves = {key: _move(str(each), f"--scenario {name}, {key}") for key, (_, each) in zip(keys, pairs, strict=True)}
    return SpreadScenario(name, moves)


def _read_pairs(path: str) -> list[tuple[str, str]]:
    """A header, if there is one, may give the unit of bare numbers."""
    name, grid = open_grid(path, "--scenario", Log())
    rows = [[to_text(cell) for cell in row if cell != ""] for row in grid.rows if filled(row)]
    if any(len(row) != 2 for row in rows):
        raise InputError(f"{name} is not two full columns. Give each grade or sector, and its move, such as +200bp.")
    pairs = [(key, move.replace(",", ".") if re.fullmatch(r"[^,]*,\d\d?\D*", move) else move) for key, move in rows]
    _, header = pairs[0]
    if any(map(str.isdigit, header)):
        return pairs
    unit = _HEADER_UNIT.search(header)
    return [(key, move + unit[0] if unit and re.fullmatch(r"[+-]?[\d.]+", move) else move) for key, move in pairs[1:]]


def _move(text: str, place: str) -> SpreadMove:
    text = text.strip()
    crises = name_some(crisis.name for crisis in CRISES)
    multiple = _MULTIPLE.fullmatch(text)
    try:
        number = parse_rate(multiple[1] or multiple[2] if multiple else text, place)
    except InputError:
        raise InputError(f"{place}: '{text}' is no move. Write it like {_EXAMPLES}. The crises are {crises}.") from None
    if multiple and number <= _LARGEST_MULTIPLE:
        return SpreadMove(multiple=number)
    if not multiple and abs(number) <= (_LARGEST_BARE if text[-1].isdigit() else _LARGEST_SHIFT):
        return SpreadMove(shift=number, in_percent=text.endswith("%"))
    if not multiple and text[-1].isdigit():
        raise InputError(f"{place}: '{text}' has no unit. Give one, as in +200bp, +2% or x2. The crises are {crises}.")
    raise InputError(f"{place}: '{text}' is too large a move. Check it and its unit, as in +200bp, +2% or x2.")
