"""The holdings after a list of trades. The column `value_before` keeps what each bond was worth before them."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from creditfolio.book import Book
from creditfolio.errors import InputError, list_lines, written_message
from creditfolio.holdings.assembly import summary_of
from creditfolio.holdings.joining.added_bonds import with_bonds
from creditfolio.holdings.joining.characteristics import characteristics
from creditfolio.holdings.joining.face_values import face_per_value
from creditfolio.holdings.joining.matching import match_benchmark
from creditfolio.holdings.joining.trade_list import TradeList, read_trade_list
from creditfolio.holdings.joining.trade_matching import TradeMatcher
from creditfolio.holdings.log import Log
from creditfolio.holdings.options import Options
from creditfolio.holdings.reader import read_book
from creditfolio.holdings.tables.columns import CODES, RATINGS
from creditfolio.holdings.tables.typed_columns import Table
from creditfolio.numerics.arrays import Array
from creditfolio.units import counted

_ROUNDING = 1e-6  # of a holding: a sale this near to all of it is all of it
_DISAGREEING = 0.1  # relative, between a trade's amount and the value of its face; accrued interest explains less
_OF_THE_TRADE = ("side", "face", "market_value", "change", "weight_before", "weight", "accrued")
_RATES = ("coupon", "yield", "spread", "recovery", "recovery_sd", "correlation", "pd")


def after_trades(book: Book, source: Any, options: Options) -> Book:
    log = Log()
    trades = read_trade_list(source, options.style, log)
    bonds = TradeMatcher(book, trades).bonds()
    if new := [trade for trade, found in enumerate(bonds) if not found]:
        for number, trade in enumerate(new):
            bonds[trade] = [len(book.rows) + number]
        book = _with_new_bonds(book, trades, new, options)
    before = book.rows["market_value"].to_numpy(float)
    per_value = face_per_value(book)
    change = np.zeros(len(before))
    if not book.reading.in_money:
        trades = _in_weights(book, trades, bonds)
    for trade, rows in enumerate(bonds):
        mix = before[rows] / before[rows].sum() if before[rows].any() else np.full(len(rows), 1 / len(rows))
        if np.isnan(trades.share[trade]):
            change[rows] += mix * _amount(trades, trade, float(mix @ per_value[rows]))
        else:
            change[rows] += before[rows] * trades.share[trade]
    log.raise_faults()
    after = np.where(np.abs(before + change) <= _ROUNDING * before, 0, before + change)
    _refuse_short_sales(book, before, after, trades.table.source)

    traded = book.changed(
        f"The holdings are those after the {counted(len(bonds), 'trade')} in {trades.table.source}, at today's prices "
        "and before costs.",
        market_value=after,
        face=np.where(after == before, book.rows["face"], after * per_value),
        face_per_value=per_value,
        value_before=before,
    )
    sides = {"before": (book, before), "after": (traded, after)}
    account = {
        "purchases": float(change[change > 0].sum()),
        "sales": float(np.abs(change[change < 0]).sum()),
        **{name: _described(*side) for name, side in sides.items()},
    }
    traded.reading = replace(
        traded.reading,
        assumptions=(*traded.reading.assumptions, *log.assumptions),
        warnings=(*traded.reading.warnings, *log.warnings),
        summary=summary_of(traded, book.reading.summary["set_aside"]) | _held(traded) | {"trades": account},
    )
    return traded


def _held(book: Book) -> dict[str, int]:
    """What was sold out keeps its row, but is not counted."""
    bonds = np.count_nonzero(book.rows["market_value"])
    return {"bonds": int(bonds), "issuers": int(np.count_nonzero(book.numbers["weight"]))}


def _described(book: Book, values: Array) -> dict[str, Any]:
    held = int(np.count_nonzero(book.numbers["weight"]))
    return {"market_value": book.market_value, "issuers": held, **characteristics(book, values)}


def _with_new_bonds(book: Book, trades: TradeList, new: list[int], options: Options) -> Book:
    """The rows of the trades describe the bonds that the holdings lack, and are read as holdings are."""
    table = trades.table
    is_described = table.has_value("pd", "spread", "yield", *RATINGS) & np.isnan(trades.share)
    is_sale = (trades.face < 0) | (trades.amount < 0)
    if unknown := [trade for trade in new if is_sale[trade] or not is_described[trade]]:
        lines = [f"  {table.place(trade)}: {_label(table, trade)}" for trade in unknown]
        raise InputError(
            f"--trades: these in {table.source} are not among the bonds of {book.reading.source}:\n"
            f"{list_lines(lines)}\nCheck the spelling. To buy a new bond, add its issuer, rating, spread, duration "
            "and price to its row."
        )
    dropped = {table.columns[name].position for name in _OF_THE_TRADE if name in table}
    kept = {header: at for at, header in enumerate(table.headers) if header and at not in dropped}
    choices = {}
    if trades.is_own:
        kept = {header: at for header, at in kept.items() if header not in ("weight_after", "total", "cost_amount")}
        if "maturity_date" in kept:
            kept["maturity"] = kept.pop("maturity_date")
        choices = {name: f"{name}:fraction" for name in _RATES if name in kept}
    frame = pd.DataFrame({header: [table.cells[at][trade] for trade in new] for header, at in kept.items()})
    reading = replace(
        options,
        fallbacks=replace(options.fallbacks, mix=None),
        curve=None,
        sheet=None,
        columns=choices,
        as_of=book.reading.as_of,
    )
    try:
        added = read_book(frame.assign(market_value=1.0, asset_class="corporate bond"), reading)
    except InputError as error:
        raise InputError(f"--trades: among the new bonds of {table.source}, {written_message(error)}") from None
    if added.reading.skipped:
        first = added.reading.skipped[0]
        raise InputError(f"--trades: {first['name']} in {table.source} cannot be bought: {first['reason']}. Remove it.")
    added = added.changed(
        face_per_value=trades.face[new] / trades.amount[new] if trades.is_own else np.nan,
        rating_source=frame["rating_source"].mask(frame["rating_source"] == "") if "rating_source" in frame else None,
    )
    if trades.is_own and "grade_spread" in frame:
        added = added.changed(grade_spread=pd.to_numeric(frame["grade_spread"], errors="coerce"))
    rows, extras = with_bonds(book, added, match_benchmark(book, added), np.ones(len(new), bool))
    return Book(rows, book.reading, extras).changed(f"{table.source} adds {counted(len(new), 'bond')} not held before.")


def _label(table: Table, trade: int) -> str:
    return next(filter(None, (table.text(name)[trade] for name in (*CODES, "name", "issuer"))), "")[:60]


def _amount(trades: TradeList, trade: int, per_value: float) -> float:
    """In the unit of the holdings' values. A face value comes first, since that is what an order is for."""
    table = trades.table
    face, amount = trades.face[trade], trades.amount[trade]
    if np.isnan(face / per_value):
        if np.isnan(amount):
            table.fault([trade], "face", "the bond has no face value or price to value it by. Give an amount.")
        return float(amount)
    if abs(amount - face / per_value) > _DISAGREEING * abs(amount):
        table.log.warn(
            f"In {table.source} {table.place(trade)}, face value and amount disagree. The face value is used."
        )
    return float(face / per_value)


def _in_weights(book: Book, trades: TradeList, bonds: list[list[int]]) -> TradeList:
    """For holdings in weights, the changes that `optimize` gave as shares of wealth."""
    if not np.isnan(trades.share).any():
        return trades
    if not trades.is_own:
        raise InputError(f"--trades: {book.reading.source} gives weights, so give each trade as a share, like 50%.")
    values = book.rows["market_value"].to_numpy(float)
    shares = trades.table.peek("weight_before")
    wealth = sum(values[rows].sum() for rows in bonds) / shares.sum() if shares.any() else values.sum() or 1.0
    return replace(trades, face=np.full(len(bonds), np.nan), amount=trades.table.peek("change") * wealth)


def _refuse_short_sales(book: Book, before: Array, after: Array, source: str) -> None:
    if len(short := np.flatnonzero(after < 0)):
        names = book.by_bond().names
        lines = [f"  {names[row]}: sells {before[row] - after[row]:,.0f} of {before[row]:,.0f}" for row in short]
        raise InputError(f"--trades: {source} sells more than is held, by value:\n{list_lines(lines)}\nCorrect it.")
    if not after.any():
        raise InputError(f"--trades: {source} sells everything, which leaves nothing to examine.")
