"""Figures and phrases that several results share."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from creditfolio.analysis.result import Computed, Result
from creditfolio.inputs.declared import declared
from creditfolio.inputs.default_model import DefaultModel
from creditfolio.inputs.investor import Investor
from creditfolio.notes import GUESS
from creditfolio.reports.before_after import trades_table
from creditfolio.reports.document import Document, TextTable
from creditfolio.units import counted, percent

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

_SOLVER_NOISE = 1e-7  # the relative error of a figure that a limit holds still


def written(result: Result, headline: str, lead: Sequence[str], tables: Sequence[TextTable]) -> Document:
    return Document(
        headline,
        [line for line in lead if line],
        [*trades_table(result, estimated(getattr(result, "reading", None))), *tables],
        result.method,
        result.assumptions,
        [warning for warning in result.warnings if not warning.startswith(GUESS)],
        inputs_table(result.inputs) if isinstance(result, Computed) else None,
        reading_line(result.reading) if isinstance(result, Computed) else "",
        [warning for warning in result.warnings if warning.startswith(GUESS)],
    )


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


def inputs_table(inputs: Mapping[str, Mapping[str, Any]]) -> TextTable | None:
    """What was used, and where it came from."""
    kinds = declared(Investor) | declared(DefaultModel)
    rows = [
        (name.replace("_", "-"), kinds[name].shown(inputs[name]["value"]), inputs[name]["source"])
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
    """The figure, and its standard error where it was sampled."""
    error: Any = result.standard_errors
    for key in keys:
        error = error and error.get(key)
    return form(value) + (f" ± {form(error)}" if error and error > _SOLVER_NOISE * abs(value) else "")


def rate(share: float) -> str:
    return percent(share, 2)


def money(amount: float) -> str:
    return f"{amount + 0.0:,.0f}" if abs(amount) >= 1000 or amount == 0 else f"{amount:,.4g}"


def order_name(order: int) -> str:
    return "Utility to " + {2: "variance only", 3: "skewness", 4: "kurtosis"}.get(order, f"moment {order}")


def more(total: int, shown: int, where: str) -> str:
    return f"{total - shown:,} more are in {where}." if total > shown else ""
