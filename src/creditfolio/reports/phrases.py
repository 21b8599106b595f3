"""Figures and phrases that several results share."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import pandas as pd

from creditfolio.analysis.result import Computed, Result, details_of
from creditfolio.inputs.declared import DEFAULT, declared
from creditfolio.inputs.default_model import DefaultModel
from creditfolio.inputs.investor import Investor
from creditfolio.notes import GUESS
from creditfolio.problem.doubts import ONLY_DEFAULT
from creditfolio.problem.parts.outcomes import marks_to_market
from creditfolio.reports.before_after import trades_table
from creditfolio.reports.document import Document, TextTable
from creditfolio.units import counted, percent
from creditfolio.wording import label

RISKS = {
    "default": "Default risk alone",
    "downgrades": "With downgrades",
    "spread_moves": "With spread moves",
    "constant_duration": "With constant duration",
    "fat_tails": "With fat tails",
    "skewed_tails": "With spreads that jump up",
    "issuer_spreads": "With issuers' own moves",
    "wide_issuers": "With wide issuers moving more",
    "market_pds": "With the market's pds",
    "maturities": "With a curve by maturity",
    "sector_spreads": "With sectors' moves",
    "spread_drift": "With your view of spreads",
    "equity": "With equity",
    "spread_reversion": "With spread reversion",
}
SHOWN = 10  # rows of a long table

_DEFAULTS_ALONE = (
    f"{ONLY_DEFAULT}. A fund that is marked to market loses far more from spreads widening: --preset market counts "
    "that."
)
_OWN_MODEL = "This model is your own, and is not tested against history. Compare it with --preset market."
_DECIMALS = re.compile(r"\.(\d+)")


def written(
    result: Result, headline: str, lead: Sequence[str], tables: Sequence[TextTable], is_brief: bool = False
) -> Document:
    inputs = result.inputs if isinstance(result, Computed) else {}
    guesses = [warning for warning in result.warnings if warning.startswith(GUESS)]
    first = [*filter(None, [_caveat(result)]), *guesses]
    kinds = declared(Investor) | declared(DefaultModel)
    return Document(
        headline,
        [line for line in lead if line],
        [*trades_table(result, estimated(getattr(result, "reading", None)), is_brief), *tables],
        result.method,
        result.assumptions,
        [warning for warning in result.warnings if warning not in first],
        inputs_table(inputs),
        reading_line(result.reading) if isinstance(result, Computed) else "",
        first,
        [
            f"{label(name)} {kinds[name].shown(each['value'])}"
            for name, each in inputs.items()
            if each["source"] == DEFAULT
        ],
        is_brief,
    )


def _caveat(result: Result) -> str:
    """What the answer is worth, where the model is not one that was fitted to history."""
    asked = details_of(result).asked
    if asked is None:
        return ""
    if not marks_to_market(asked.model):
        warned = (warning for warning in result.warnings if warning.startswith(ONLY_DEFAULT))
        return next(warned, _DEFAULTS_ALONE)
    is_fitted = any(origin.evidence for origin in asked.model.origins.values())
    return "" if is_fitted else _OWN_MODEL


def reading_line(reading: Mapping[str, Any] | None) -> str:
    """What was read, so that a misread file is seen at once."""
    if not reading:
        return ""
    value = reading["market_value"]
    facts = (
        counted(reading["bonds"], "bond"),
        counted(reading["issuers"], "issuer"),
        "as weights" if value is None else f"{_rounded(value)} {reading['currency'] or ''}".strip(),
        reading["as_of"] or "undated",
    )
    return f"{'After your trades:' if 'trades' in reading else 'Read'} {', '.join(facts)}; {reading_doubts(reading)}."


def reading_doubts(reading: Mapping[str, Any]) -> str:
    parts = [f"largest {str(reading['largest_issuer'])[:40]}, {percent(reading['largest_share'])}"]
    parts += [f"{percent(reading['set_aside']) if reading['set_aside'] else 'nothing'} set aside"]
    if reading["estimated_ratings"]:
        parts += [f"{percent(reading['estimated_ratings'], 0)} of ratings estimated"]
    return "; ".join(parts)


def estimated(reading: Mapping[str, Any] | None) -> str:
    """What follows the word 'rating' in a title."""
    share = reading["estimated_ratings"] if reading else 0
    return f" ({'' if share > 0.9995 else 'partly '}estimated)" if share else ""


def _rounded(amount: float) -> str:
    for size, suffix in ((1e9, "bn"), (1e6, "m")):
        if amount >= size:
            return f"{amount / size:,.1f}{suffix}"
    return money(amount)


def inputs_table(
    inputs: Mapping[str, Mapping[str, Any]], named: Callable[[str], str] | None = None
) -> TextTable | None:
    """What was used, and where it came from. Each input has its flag's name, unless it is `named` otherwise."""
    kinds = declared(Investor) | declared(DefaultModel)
    rows = [
        (
            named(name) if named else name.replace("_", "-"),
            kinds[name].shown(inputs[name]["value"]),
            inputs[name]["source"],
        )
        for name in kinds
        if name in inputs
    ]
    return TextTable("Inputs", (), rows, text_columns=3) if rows else None


def period(result: Computed) -> str:
    return "a year" if result.horizon == 1 else f"over {result.horizon:g} years"


def within(result: Computed) -> str:
    return "in one year" if result.horizon == 1 else period(result)


def or_none(value: float | None, form: Callable[[float], str], absent: str = "none") -> str:
    return absent if value is None or math.isnan(value) else form(value)


def with_error(result: Computed, value: float, form: Callable[[float], str], *keys: Any) -> str:
    """The figure, and its standard error where two of those would change its last digit."""
    error = _standard_error(result, *keys)
    text = form(value)
    decimals = _DECIMALS.search(text)
    unit = 1e-2 if text.endswith("%") else 1e-4 if text.endswith("bp") else 1
    last_digit = unit / 10 ** len(decimals[1]) if decimals else unit
    return f"{text} ± {form(error)}" if 2 * error > last_digit else text


def _standard_error(result: Computed, *keys: Any) -> float:
    error: Any = result.standard_errors
    for key in keys:
        error = error and error.get(key)
    return error or 0.0


def share_of_wealth(result: Computed, key: str) -> str:
    """An answer, to a whole percent unless it is exact under a model that states no uncertainty."""
    is_exact = result.seed is None and getattr(result, "allocation_range", None) is None
    return with_error(result, getattr(result, key), partial(percent, digits=1 if is_exact else 0), key)


def loss_share(share: float) -> str:
    """With two or three digits."""
    return percent(share, 1 if abs(share) >= 0.00995 else 2)


def with_others(table: pd.DataFrame) -> pd.DataFrame:
    """The first rows of a long table, and the total of the rest."""
    if len(table) <= SHOWN + 1:
        return table
    others = table.iloc[SHOWN:].sum().to_frame(f"{len(table) - SHOWN:,} others").T
    return pd.concat([table.head(SHOWN), others])


def rate(share: float) -> str:
    return percent(share, 2)


def money(amount: float) -> str:
    return f"{amount + 0.0:,.0f}" if abs(amount) >= 1000 or amount == 0 else f"{amount:,.4g}"


def order_name(order: int) -> str:
    return "Utility to " + {2: "variance only", 3: "skewness", 4: "kurtosis"}.get(order, f"moment {order}")


def more(total: int, shown: int, where: str) -> str:
    return f"{total - shown:,} more are in {where}." if total > shown else ""
