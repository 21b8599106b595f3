"""The optimiser's result, in words."""

import math
import re

import pandas as pd

from creditfolio.analysis.result import details_of
from creditfolio.optimiser.optimize import Optimization
from creditfolio.reports.before_after import compared, in_brief
from creditfolio.reports.document import Document, TextTable
from creditfolio.reports.phrases import (
    SHOWN,
    estimated,
    money,
    more,
    or_none,
    period,
    rate,
    share_of_wealth,
    written,
)
from creditfolio.reports.writers.tracking_text import matched, tracking_tables
from creditfolio.units import basis_points, counted, percent

_TERMS = re.compile(r"\d(?!\d*A\b)")  # a coupon or a date in a name, but not 144A
_LARGEST = 4  # trades of each side, in brief
_SHOWN_AS_MORE = 1.0005  # than 100%
_CASH = (
    ("Before", "before", 1),
    ("Flow", "flow", 1),
    ("Sales", "sales", 1),
    ("Purchases", "purchases", -1),
    ("Accrued interest", "accrued", -1),
    ("Costs", "costs", -1),
    ("After", "after", 1),
)


def optimization_headline(result: Optimization) -> str:
    before, after = result.before["certainty_equivalent"], result.certainty_equivalent
    share = share_of_wealth(result, "allocation")
    held = (
        f"Hold {share} of your wealth in {counted((result.weights > 0).sum(), 'issuer')}"
        if result.allocation
        else "Hold no bonds"
    )
    held += f", and {share_of_wealth(result, 'equity')} in equity" * bool(result.equity)
    if before is None:
        return f"{held}: today's holdings could leave you with nothing."
    change = f"{basis_points(abs(after - before))} {'more' if after >= before else 'less'}"
    return f"{held}. That is worth a sure {rate(after)} {period(result)}, {change} than today's holdings."


def optimization_document(result: Optimization, is_brief: bool = False) -> Document:
    trades, before, after = result.bond_trades, result.before, result.after
    buys = int((trades["side"] == "buy").sum())
    cost = f" Trading costs {basis_points(result.trading_cost)}, which that allows for." * bool(result.trading_cost)
    lead = [
        f"It takes {counted(buys, 'purchase')} and {counted(len(trades) - buys, 'sale')}, together "
        f"{percent(result.turnover)} of wealth.{cost}",
        _above_all(result),
        _gain(result),
        matched(result),
    ]
    if result.heuristic_cost is not None:
        lead.append(
            f"Limiting how many issuers are held, or how small, costs {basis_points(result.heuristic_cost)} against "
            "the optimum without that. No other choice of issuers could gain more."
        )
    if result.rounding_cost is not None:
        lead.append(f"Rounding the trades costs {basis_points(result.rounding_cost)}.")
    if is_brief:
        return _in_brief(result, lead)
    if not result.binding_limits:
        lead.append("No limit binds.")
    borrows = any(limit["cost"] is None and limit["marginal_cost"] for limit in result.binding_limits)
    position = compared(
        before, after, expected_shortfall="Expected shortfall at 99%", ratings=estimated(result.reading)
    )
    binding = [
        (limit["limit"], *(or_none(limit[key], basis_points, "-") for key in ("cost", "marginal_cost")))
        for limit in result.binding_limits
    ]
    spreads = result.spreads[~result.spreads["distressed"]]
    tables = [
        TextTable(
            f"Before and after, as shares of wealth {period(result)}",
            ("", "Today", "Optimal"),
            position,
            "From the yield down, the figures are averages over the bonds.",
        ),
        *_cash(result),
        TextTable(
            "Limits that bind, and what they cost",
            ("", "Gain if dropped", "Gain per point"),
            binding,
            "In certainty equivalent. A point is 1% of wealth, or 1% of an average's bound."
            + " Borrowing more is priced at the margin only." * borrows,
        ),
        *(_trades(result, side, trades[trades["side"] == side]) for side in ("buy", "sell")),
        _spreads("Cheap: the market pays more than today's holding needs", spreads[spreads["gap"] > 0].head(5)),
        _spreads("Rich: the market pays less than today's holding needs", spreads[spreads["gap"] < 0].tail(5)[::-1]),
        *tracking_tables(result),
    ]
    return written(result, optimization_headline(result), lead, tables)


def _in_brief(result: Optimization, lead: list[str]) -> Document:
    labels = {"expected_shortfall": "Expected shortfall at 99%", "dts": "The bonds' duration times spread"}
    position = compared(in_brief(result.before), in_brief(result.after), **labels)
    orders = result.bond_trades
    largest = pd.concat([orders[orders["side"] == side].head(_LARGEST) for side in ("buy", "sell")])
    amounts = {"face": "Face value"} if "face" in orders else {"total": "Total"} if "total" in orders else {}
    rows = [
        (
            f"{row['side'].title()} {_bond(row)}",
            *(or_none(abs(row[column]), money, "-") for column in amounts),
            rate(row["weight_before"]),
            rate(row["weight_after"]),
        )
        for _, row in largest.iterrows()
    ]
    note = more(len(orders), len(rows), "--output")
    tables = [
        TextTable("As shares of wealth", ("", "Today", "Optimal"), position),
        TextTable("Largest trades", ("", *amounts.values(), "Today", "Optimal"), rows, note),
    ]
    if result.cash is not None and result.cash["flow"]:
        lead.append(f"Of a flow of {money(result.cash['flow'])}, cash is left at {money(result.cash['after'])}.")
    return written(result, optimization_headline(result), lead, tables, is_brief=True)


def _above_all(result: Optimization) -> str:
    if result.allocation + result.equity < _SHOWN_AS_MORE or result.cash is None or result.cash["after"] < -1:
        return ""
    return "Nothing is borrowed: the sales bring in accrued interest, which is not counted in wealth."


def _gain(result: Optimization) -> str:
    selection, timing, ratio = (result.gain[key] for key in ("selection", "timing", "dts_ratio"))
    if ratio is None:
        return ""
    exposure = f"duration times spread goes to {percent(ratio, 0)} of today's"
    if selection is None or timing is None:
        return f"Under these limits {exposure}, and cannot be kept, so the gain is partly a bet on the market."
    if not timing:
        return "Today's duration times spread is kept, so none of the gain is a bet on the market."
    bet = "widen" if ratio < 1 else "do not widen"
    chosen = f"{'gains' if selection >= 0 else 'loses'} {basis_points(abs(selection))}"
    return (
        f"With today's duration times spread kept, the choice of bonds {chosen}. Timing adds "
        f"{basis_points(timing)}: {exposure}, which pays if spreads {bet}."
    )


def _cash(result: Optimization) -> list[TextTable]:
    if (cash := result.cash) is None:
        return []
    rows = [(name, money(sign * cash[key])) for name, key, sign in _CASH if cash[key] or key in ("before", "after")]
    return [TextTable(" in ".join(filter(None, ("Cash", details_of(result).currency))), (), rows)]


def _trades(result: Optimization, side: str, trades: pd.DataFrame) -> TextTable:
    amounts = {"face": "Face value", "total": f"Total {details_of(result).currency or ''}".strip()}
    amounts = {column: title for column, title in amounts.items() if column in trades}
    codes = ["identifier"] * ("identifier" in trades)
    prices = ["price"] * ("price" in trades)
    rows = [
        (
            _bond(row),
            *("" if pd.isna(row[code]) else str(row[code]) for code in codes),
            *(or_none(row[price], "{:.2f}".format, "-") for price in prices),
            *(or_none(abs(row[column]), money, "-") for column in amounts),
            rate(row["weight_before"]),
            rate(row["weight_after"]),
        )
        for _, row in trades.head(SHOWN).iterrows()
    ]
    header = ("", *("Identifier" for _ in codes), *("Price" for _ in prices), *amounts.values(), "Today", "Optimal")
    return TextTable(side.title(), header, rows, more(len(trades), SHOWN, "--output and --json"), 1 + len(codes))


def _bond(trade: pd.Series) -> str:
    """Its own name; or its issuer's, with the coupon and the maturity, or else the duration."""
    if pd.notna(name := trade.get("name")) and _TERMS.search(str(name)):
        return str(name)
    coupon, years, duration = (trade.get(key, math.nan) for key in ("coupon", "maturity", "duration"))
    term = or_none(years, "{:.1f}y".format, or_none(duration, "(duration {:.1f})".format, ""))
    if pd.notna(trade.get("maturity_date")):
        term = str(trade["maturity_date"])
    terms = or_none(coupon, lambda share: f"{share * 100:.4g}%", ""), term
    return " ".join(filter(None, (str(trade["issuer"] if pd.isna(name) else name), *terms)))


def spread_label(name: object, row: pd.Series) -> str:
    """A row of `spreads`, which by bond has an identifier for its name."""
    issuer = str(row.get("issuer", ""))
    return str(name) if issuer in str(name) else f"{issuer} {name}"


def _spreads(title: str, spreads: pd.DataFrame) -> TextTable:
    rows = [
        (spread_label(name, row), *(basis_points(row[key]) for key in ("market", "fair", "gap")))
        for name, row in spreads.iterrows()
    ]
    return TextTable(title, ("", "Market spread", "Needed", "Gap"), rows)
