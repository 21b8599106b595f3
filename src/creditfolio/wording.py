"""One text for every reader. A message is written with flags, and is then put in the terms of whoever reads it."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Literal

from creditfolio.notes import Doubt

Medium = Literal["terminal", "python", "app", "page"]

_medium: ContextVar[Medium] = ContextVar("medium", default="python")

_WORDS = "none|market|sp|best|higham|dmy|mdy|first-passage|exponential|bid-ask"
_VALUE = "|".join(
    (
        r"'[^'\n]+'",  # quoted
        r"[\w+-]+=[^\s)]*[^\s).,]",  # pairs
        rf"(?:{_WORDS})(?![\w-])",
        r"-?\d(?:[\d.]*\d)?(?:%|bp)?(?!\w)",  # a figure
        r"[A-Z]+[+-]?(?![\w:])",  # a rating, or a placeholder such as FILE
    )
)
_FLAG = re.compile(rf"(?<![\w-])--(?P<name>[a-z]+(?:-[a-z]+)*)(?: (?P<value>{_VALUE}))?")
_ASIDE = re.compile(r" \(--[a-z][^()]*\)|; --[a-z-]+(?=\))")
_PLACEHOLDER = re.compile(r"(?:\w+=)?[A-Z]{4,}")
_NUMBER_OR_QUOTED = re.compile(r"-?[\d.]+|'.*'|[A-Z]{4,}")

_KEYWORDS = {"level": "levels", "scenario": "scenarios", "limit": "limits", "scheduler": "client", "column": "columns"}
_OBJECTS = {"settings": "cf.read_settings", "json": "to_dict()"}
_LIMITS = (
    "max_weight", "total_allocation", "freeze", "exclude", "max_turnover", "min_weight", "max_issuers", "max_shortfall",
    "max_volatility", "max_tracking_error", "max_active_weight", "only", "max_trade", "trading_cost", "lot",
    "min_trade",
)  # fmt: skip
_LABELS = {
    "allocation": "today's allocation",
    "as_of": "date of the holdings",
    "assume_rating": "assumed rating",
    "curve": "yield curve",
    "issuer_map": "grouping of issuers",
    "limit": "further limits",
    "lot": "lot size",
    "market_pd_weight": "weight of spreads in default probabilities",
    "market_spreads": "today's spreads by rating",
    "max_allocation": "most to hold",
    "max_trade": "cap on a purchase",
    "max_turnover": "cap on turnover",
    "max_weight": "cap on an issuer",
    "pd": "default probability",
    "pd_from_spread": "default probability from the spread",
    "pd_table": "default probabilities by rating",
    "rating_mix": "mix of ratings",
    "rating_spreads": "long-run spreads by rating",
    "ratings": "ratings file",
    "recovery_sd": "deviation of recoveries",
    "risk_free": "risk-free rate",
    "spread_dof": "degrees of freedom of spread moves",
    "t_dof": "degrees of freedom of the t copula",
}


@contextmanager
def speaking(medium: Medium) -> Iterator[None]:
    """Within this, errors and results name their inputs as that medium does."""
    earlier = _medium.set(medium)
    try:
        yield
    finally:
        _medium.reset(earlier)


def label(name: str) -> str:
    """An input's name in plain words."""
    return _LABELS.get(name, name.replace("_", " "))


def control(name: str) -> str:
    """The title of its control in the app."""
    words = label(name)
    return words[0].upper() + words[1:]


def worded(text: str) -> str:
    """With each flag as a keyword in Python, a control in the app, and words on a page."""
    medium = _medium.get()
    if medium == "terminal" or "--" not in text:
        return text
    if isinstance(text, Doubt):
        return Doubt(worded(str(text)), text.size, worded(text.brief))
    if medium == "page":
        text = _ASIDE.sub("", text)
    return _FLAG.sub({"python": _as_keyword, "app": _as_control, "page": _as_words}[medium], text)


def _parts(flag: re.Match[str]) -> tuple[str, str | None]:
    return flag["name"].replace("-", "_"), flag["value"]


def _as_keyword(flag: re.Match[str]) -> str:
    name, value = _parts(flag)
    if name == "preset":
        return "`cf.DefaultModel.preset('market')`"
    if name in _LIMITS or name in _OBJECTS:
        made = _OBJECTS.get(name) or "cf." + name.title().replace("_", "")
        return f"`{made}` {value}" if value else f"`{made}`"
    keyword = _KEYWORDS.get(name, name)
    if value is None:
        return f"`{keyword}`"
    if name == "column":
        column, _, header = value.strip("'").partition("=")
        return f"`columns={{{column!r}: {header!r}}}`"
    return f"`{keyword}={value if _NUMBER_OR_QUOTED.fullmatch(value) else repr(value)}`"


def _as_control(flag: re.Match[str]) -> str:
    name, value = _parts(flag)
    if name == "preset":
        return "the market model"
    return f"“{control(name)}” {value}" if value and not _PLACEHOLDER.fullmatch(value) else f"“{control(name)}”"


def _as_words(flag: re.Match[str]) -> str:
    name, value = _parts(flag)
    words = "the market model" if name == "preset" else f"the setting “{label(name)}”"
    if value and name != "preset" and not _PLACEHOLDER.fullmatch(value):
        words += f" at {value}"
    opens_sentence = flag.start() == 0 or flag.string.endswith(". ", 0, flag.start())
    return words[0].upper() + words[1:] if opens_sentence else words
