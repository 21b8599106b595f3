"""The table of column names: which header means what."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

from creditfolio.errors import InputError, suggest
from creditfolio.holdings.cells.numbers import CURRENCIES
from creditfolio.holdings.cells.rate_units import UNITS
from creditfolio.holdings.formats.grid import folded
from creditfolio.holdings.words import read_words

HEADERS: dict[str, list[str]] = read_words("headers")  # our name -> its headers, best first
NAMING = ("issuer", "name", "ticker", "isin", "cusip", "identifier", "lei")
AMOUNTS = ("market_value", "weight", "face", "quantity")
CODES = ("isin", "cusip", "identifier")
RATINGS = ("rating", "sp_rating", "moodys_rating", "fitch_rating")

_LOCAL = 300  # A value in each bond's own currency yields to any other.
_LOOKUP = {
    header.replace(" ", ""): (name, rank + _LOCAL * (name == "market_value" and "local" in header))
    for name, headers in HEADERS.items()
    for rank, header in enumerate(headers)
}
_IN_ANY_ORDER = {
    frozenset(header.split()): _LOOKUP[header.replace(" ", "")]
    for name, headers in HEADERS.items()
    for header in headers
    if name not in ("as_of", "rating")
    and not header.startswith(("of ", "to "))  # 'Portfolio of' is no '% of portfolio'
}
_UNIT_WORDS = {
    "%": r"%|\b(?:pct|per ?cent(?:age)?|prozent)\b",
    "bp": r"\b(?:bps?|basis points?)\b",
    "fraction": r"\b(?:fraction|decimal)\b",
}
_SCALES = {
    "thousands": r"\b(?:000s?|thousands?|k|tsd)\b",
    "lakh": r"\b(?:lakhs?|lacs?)\b",
    "crore": r"\b(?:crores?|cr)\b",
    "millions": r"\b(?:millions?|mm|mn|mio|m)\b",
    "billions": r"\b(?:billions?|bn)\b",
}
_CURRENCY = re.compile(rf"\b(?:{CURRENCIES.lower()})\b")
_FILLER = re.compile(
    "|".join([*_UNIT_WORDS.values(), *_SCALES.values(), _CURRENCY.pattern])
    + r"|\b(?:in|rs|years|yrs|p a|annual|annuali[sz]ed|(?:1|one) ?(?:y|yr|year)|12 ?(?:m|months?))\b"
)
# A remark that changes the meaning: 'PD (5y)' is not the pd, and 'Price (dirty)' not the price.
_TELLING_REMARK = re.compile(
    r"\b(?:\d+ ?(?:y|yr|years?|m|months?)|cumulative|lifetime|local|dirty|days|months|bench\w*)\b"
)
# Words that leave the meaning as it is, but yield to a header without them.
_QUALIFIER = re.compile(
    r"\b(?:(?:base|fund|portfolio|reporting) (?:currency|ccy)|mid|bid|lt|long term|current|clean|dirty"
    r"|(?:in[ck]l?|including|ex[ck]?l?|excluding|with|without|plus|and) (?:accrued|stuckzinsen)(?: int| interest)?"
    r"|(?:issuer|issue|credit)(?=(?: credit)? rating))\b"
)
_WEAK = 100
_DOUBLED = ("issuer", "name", "market_value", "face", "quantity", "sector", "identifier", "coupon")
_ASIDE = re.compile(r"\([^)]*\)|\[[^\]]*\]")


@dataclass(frozen=True)
class Column:
    """A header, and what it says of its numbers."""

    position: int
    header: str
    unit: str | None = None  # a key of UNITS
    chosen: bool = False  # the user gave the unit
    rival: int | None = None  # the position of another column with an equal claim


def header_words(header: str) -> str:
    """'MarketValue_USD' as 'market value usd'."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", header[:200])
    plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", spaced.casefold()))
    return re.sub(r"[\s_.\-]+", " ", plain.replace("us$", " usd "))


def unit_of(header: str) -> str | None:
    words = header_words(header)
    return next((unit for unit, pattern in _UNIT_WORDS.items() if re.search(pattern, words)), None)


def scale_of(header: str) -> str | None:
    """'thousands' for 'Market value (000s)'."""
    words = header_words(header)
    return next((scale for scale, pattern in _SCALES.items() if re.search(pattern, words)), None)


def currency_of(header: str) -> str | None:
    match = _CURRENCY.search(header_words(header))
    return match[0].upper() if match else None


def is_local(header: str) -> bool:
    """Whether the amounts are in each bond's own currency."""
    return re.search(r"\b(?:local|loc|lcl)\b", header_words(header)) is not None


def is_unit_only(text: str) -> bool:
    """Whether a cell under a header merely gives its unit."""
    return not re.search(r"[^\W_]", _FILLER.sub("", header_words(text))) and bool(text.strip("-"))


@lru_cache(maxsize=4096)
def meaning(header: str) -> tuple[str, int] | None:
    """Our name for a header, and how good a claim it has (lower is better)."""
    words = header_words(header)
    bare = _FILLER.sub(" ", words)
    forms = [words, bare, _ASIDE.sub(lambda aside: aside[0] if _TELLING_REMARK.search(aside[0]) else " ", bare)]
    for form in [*forms, _QUALIFIER.sub(" ", forms[-1])]:
        if found := _LOOKUP.get(re.sub(r"[\W_]", "", form)):
            name, rank = found
            if name in ("market_value", "fund", "name") and unit_of(header) == "%":
                return "weight", _WEAK
            return name, rank if form in forms else _WEAK + rank
    spelled = " ".join(read_words("abbreviations").get(word, word) for word in re.findall(r"[^\W_]+", forms[-1]))
    if found := _rearranged(spelled.split()):
        is_weight = found[0] == "market_value" and unit_of(header) == "%"
        return "weight" if is_weight else found[0], 2 * _WEAK + found[1]
    return ("weight", _WEAK) if words.strip() == "%" else None


def _rearranged(words: list[str]) -> tuple[str, int] | None:
    """A known header's words in another order ('Value, market'), or two headers that agree ('Face / Notional')."""
    for at in range(1, len(words)):
        first, second = _LOOKUP.get("".join(words[:at])), _LOOKUP.get("".join(words[at:]))
        if first and second and first[0] == second[0] and first[0] in _DOUBLED:
            return min(first, second)
    return _IN_ANY_ORDER.get(frozenset(words))


@dataclass(frozen=True)
class Choice:
    """One --column: a header (None to leave the name without a column; '' for the usual one), and perhaps a unit."""

    header: str | None
    unit: str | None = None


def parse_choices(columns: Mapping[str, str | None] | None) -> dict[str, Choice]:
    choices = {}
    for given, text in (columns or {}).items():
        name = re.sub(r"[\s-]+", "_", str(given).strip().lower())
        if name not in HEADERS:
            raise InputError(f"--column: '{given}' is not a column that creditfolio reads. {suggest(name, HEADERS)}")
        header, colon, unit = str(text).strip().rpartition(":")
        unit = {"bps": "bp", "percent": "%"}.get(unit.strip().lower(), unit.strip().lower())
        if colon and unit in UNITS:
            choices[name] = Choice(header.strip(), unit)
        else:
            choices[name] = Choice(None if str(text).strip().lower() == "none" else str(text).strip())
    if "rating" in choices and choices["rating"].unit is None:  # One rating column, or none, in place of them all.
        choices = dict.fromkeys(RATINGS, Choice(None)) | choices
    return choices


def same_text(first: str, second: str) -> bool:
    return folded(first) == folded(second)


def match_columns(headers: Sequence[str], choices: Mapping[str, Choice]) -> dict[str, Column]:
    """The column that serves each of our names. The user's choices come first."""
    found: dict[str, Column] = {}
    for name, choice in choices.items():
        for position, header in enumerate(headers):
            if choice.header and same_text(header, choice.header) and (name not in found or header == choice.header):
                found[name] = Column(position, header, unit_of(header))
    taken = {column.position for column in found.values()}
    claims = sorted(
        (claim[1], position, claim[0])
        for position, header in enumerate(headers)
        if position not in taken and (claim := meaning(header))
    )
    best: dict[str, int] = {}
    for rank, position, name in claims:
        if name in choices and choices[name].header != "":
            continue
        if name not in found:
            found[name], best[name] = Column(position, headers[position], unit_of(headers[position])), rank
        elif rank == best[name]:
            found[name] = replace(found[name], rival=position)
    if "price" not in found and "price" not in choices and (side := found.get("bid") or found.get("ask")):
        found["price"] = side
    for name, choice in choices.items():
        if choice.unit and name in found:
            found[name] = replace(found[name], unit=choice.unit, chosen=True)
    return found
