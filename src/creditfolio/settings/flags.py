"""The flags that read a portfolio and that frame a question. Values stay as written until the library checks them."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from creditfolio.errors import InputError
from creditfolio.inputs.declared import MOST_USED, declare, given

Text = str | None
Texts = list[str] | None

UNIFORM = ("firms", "pd", "recovery", "spread", "premium")

_BONDS, _READING = "Portfolio", "Reading the file"


@dataclass(frozen=True)
class Holdings:
    """The keywords of `read_portfolio`, or of `Portfolio.uniform`."""

    # fmt: off
    risk_free: Text = declare(
        "text", "RATE", "Annual risk-free rate (3.5%). Yields need it, or --curve.", MOST_USED)
    firms: Text = declare("text", "N", "In place of a file: this many like issuers, or inf.", _BONDS)
    pd: Text = declare("text", "RATE", "One-year default probability, where the file has none.", _BONDS)
    recovery: Text = declare("text", "RATE", "Recovery on default, where the file has none (40%).", _BONDS)
    spread: Text = declare("text", "RATE", "Annual spread, where the file has none.", _BONDS, rivals="pay")
    premium: Text = declare("text", "RATE", "Spread less expected loss, in place of --spread.", _BONDS, rivals="pay")
    duration: Text = declare("text", "YEARS", "Spread duration, where the file has none and no maturity.", _BONDS)
    curve: Text = declare("table", "CURVE", "Risk-free yields: a file, or 1y=4.1%,5y=4.3%.", _BONDS, inline=True)
    ratings: Text = declare("table", "FILE", "Ratings to join by ISIN, CUSIP or name.", _BONDS, inline=True)
    rating_mix: Text = declare(
        "table", "MIX", "The fund's mix of ratings, for bonds with none: a file, or BB=52%,B=37%,CCC=11%.", _BONDS,
        inline=True, pasted=True)
    assume_rating: Text = declare("text", "RATING", "The rating of bonds that have none.", _BONDS)
    pd_table: Text = declare("table", "FILE", "Your own pd for each rating.", _BONDS, inline=True)
    pd_from_spread: Text = declare("text", "SHARE", "Take this share of the spread as expected loss.", _BONDS)
    skip_unrated: bool = declare("switch", None, "Set aside the bonds left with no pd.", _BONDS)
    trades: Text = declare("table", "FILE", "Trades to apply first, such as the orders from optimize.", _BONDS)
    sheet: Text = declare("text", "NAME", "The sheet or fund to read.", _READING)
    column: Texts = declare(
        "text", "NAME=HEADER", "Which header holds a column, and in what unit: spread=OAS:bp.", _READING, repeated=True)
    issuer_map: Text = declare("table", "FILE", "Your own grouping of bonds into issuers.", _READING, inline=True)
    as_of: Text = declare("text", "DATE", "The date of the holdings.", _READING)
    encoding: Text = declare("text", "NAME", "The text encoding, such as cp1252.", _READING)
    decimal: Text = declare("text", "MARK", "The decimal mark, where 1,234 is ambiguous.", _READING)
    date_order: Text = declare("text", "ORDER", "dmy, mdy or ymd, where 01/02/2030 is ambiguous.", _READING)
    # fmt: on


@dataclass(frozen=True)
class Question:
    """Flags that only some commands take. A command names the ones that it wants, with `cli.options.setting`."""

    # fmt: off
    allocation: Text = declare(
        "text", "RATE", "The share of wealth that the holdings are today (100%).", MOST_USED, rivals="size")
    wealth: Text = declare("text", "MONEY", "Total wealth, in place of --allocation.", MOST_USED, rivals="size")
    benchmark: Text = declare("table", "FILE", "An index or other holdings file to be measured against.", MOST_USED)
    level: Texts = declare(
        "text", "RATE", "Confidence level of VaR and shortfall (95%, 99%, 99.9%).", MOST_USED, repeated=True)
    exceed: Texts = declare("text", "RATE", "Give the chance of losing more than this share.", MOST_USED, repeated=True)
    scenario: Texts = declare(
        "text", "MOVE", "Move spreads at once: +200bp, x2, BB=+300bp,B=+500bp, Energy=x3, a file, or 2008.", MOST_USED,
        repeated=True)
    vary: Texts = declare(
        "text", "NAME=VALUES", "correlation=0.1:0.5:9, risk-aversion=2,5,10 or pd-multiple=1,2.", MOST_USED,
        repeated=True)
    history: Text = declare(
        "table", "FILE", "By date: an index's spread, risk_free and the next twelve months' excess_return.", MOST_USED)
    every: Text = declare("text", "N", "Months between the starts of a back-test (3).", MOST_USED)
    max_order: Text = declare("text", "M", "The highest moment of the paper's approximations.", "Accuracy", default=5)
    # fmt: on


def reading_of(holdings: Holdings) -> dict[str, Any]:
    keywords = given(holdings)
    if holdings.firms is not None:
        return {name: value for name, value in keywords.items() if name in UNIFORM}
    if "column" in keywords:
        keywords["columns"] = pairs(keywords.pop("column"), "--column", "pd='Default probability'")
    return keywords


def pairs(texts: Iterable[str], place: str, example: str) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in texts:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name and equals and value):
            raise InputError(f"{place} {text!r} cannot be read. Write it like {place} {example}.")
        if name in found:
            raise InputError(f"{place} {name} is given twice. Keep one.")
        found[name] = value
    return found
