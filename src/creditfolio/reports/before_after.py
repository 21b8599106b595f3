"""Holdings before and after some trades, side by side."""

from collections.abc import Callable, Mapping
from typing import Any

from creditfolio.analysis.result import Result
from creditfolio.reports.document import TextTable
from creditfolio.units import basis_points, percent

_LEAST_SHOWN = 5e-4  # of a rating's share
_IN_BRIEF = (
    "allocation", "premium", "required_premium", "offered_premium", "volatility", "expected_shortfall",
    "tracking_error", "dts",
)  # fmt: skip


def _rate(share: float) -> str:
    return percent(share, 2)


_ROWS: tuple[tuple[str, str, Callable[[float], str]], ...] = (
    ("Market value", "market_value", "{:,.0f}".format),
    ("In bonds", "allocation", percent),
    ("Issuers held", "issuers", "{:,.0f}".format),
    ("Certainty equivalent", "certainty_equivalent", _rate),
    ("Premium", "premium", _rate),
    ("Required premium", "required_premium", _rate),
    ("Offered premium", "offered_premium", _rate),
    ("Expected loss", "expected_loss", _rate),
    ("Volatility", "volatility", _rate),
    ("Value at risk", "var", _rate),
    ("Expected shortfall", "expected_shortfall", _rate),
    ("Tracking error", "tracking_error", _rate),
    ("Yield", "yield", _rate),
    ("Spread", "spread", basis_points),
    ("Duration", "duration", "{:.2f}".format),
    ("Duration times spread", "dts", _rate),
)


def compared(before: Mapping[str, Any], after: Mapping[str, Any], **labels: str) -> list[tuple[str, str, str]]:
    """A row for each figure that either side has. `labels` rename some by their keys, or qualify the ratings."""
    rows = []
    for name, key, form in _ROWS:
        name = labels.get(key, name)
        sides = {name: (before.get(key), after.get(key))}
        if isinstance(after.get(key), Mapping):  # by level of confidence
            sides = {f"{name} at {level * 100:g}%": (before[key][level], after[key][level]) for level in after[key]}
        for label, (first, second) in sides.items():
            if first is not None or second is not None:
                rows.append((label, "-" if first is None else form(first), "-" if second is None else form(second)))
    for letter in after["ratings"] or before["ratings"]:
        first, second = (side["ratings"].get(letter, 0.0) for side in (before, after))
        if max(first, second) >= _LEAST_SHOWN:
            rows.append((f"Rated {letter}{labels.get('ratings', '')}", percent(first), percent(second)))
    return rows


def in_brief(side: Mapping[str, Any]) -> dict[str, Any]:
    """The few figures for which there is room on one screen."""
    return {key: side[key] for key in _IN_BRIEF if key in side} | {"ratings": {}}


def trades_table(result: Result, estimated: str, is_brief: bool) -> list[TextTable]:
    """Where a list of trades was applied to the holdings."""
    trades = (getattr(result, "reading", None) or {}).get("trades")
    if trades is None:
        return []
    own = getattr(result, "before_trades", None) or {}
    before = {**trades["before"], **own}
    after = {**trades["after"], **{key: getattr(result, key) for key in own}}
    if is_brief:
        before, after = in_brief(before), in_brief(after)
    rows = compared(before, after, allocation="Best share of wealth", ratings=estimated)
    return [TextTable("Before and after your trades", ("", "Before", "After"), rows)]
