"""A file of trades, as a desk writes one or as `optimize` does."""

import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from creditfolio.errors import InputError
from creditfolio.holdings.formats.grid import Grid, to_text
from creditfolio.holdings.formats.sources import open_source
from creditfolio.holdings.log import Log
from creditfolio.holdings.tables.columns import NAMING, Column, header_words, match_columns
from creditfolio.holdings.tables.typed_columns import Style, Table
from creditfolio.holdings.words import says
from creditfolio.numerics.arrays import Array

_OWN_SHEET = "Orders"
_OWN_COLUMNS = ("weight_before", "weight_after", "change")
_LATEST_HEADER = 20
_SIZES = ("face", "market_value", "change")
# Headers that mean something else in a holdings file, or nothing.
_HEADERS = {
    "side": ("side", "action", "buy/sell", "b/s", "direction", "trade", "transaction", "order", "trade type"),
    "market_value": ("amount", "money", "trade amount", "principal amount traded", "consideration"),
    "identifier": ("identifier", "id", "security id"),
    "change": ("change",),
    "weight_before": ("weight before",),
}
_FORM = "Give a column identifier or name, a column side, and a column face or amount."


@dataclass(frozen=True)
class TradeList:
    """Sizes are [trade], below zero for a sale, and NaN where the file gives none."""

    table: Table
    face: Array
    amount: Array
    is_own: bool  # whether `optimize` wrote it, so that its figures are in fractions and years


def read_trade_list(source: Any, style: Style, log: Log) -> TradeList:
    opened = open_source(_from_json(source), log, what="the trades")
    grids = [grid for grid in opened.grids if grid.name == _OWN_SHEET] or opened.grids
    tables = [table for grid in grids if (table := _table(opened.name, grid, style, log)) is not None]
    if len(tables) != 1:
        raise InputError(f"--trades: {opened.name} has {'several lists' if tables else 'no list'} of trades. {_FORM}")
    table = tables[0]
    is_own = all(header in table.headers for header in _OWN_COLUMNS)
    sizes = {name: table.numbers(name).values for name in _SIZES}
    if not is_own:
        sizes["change"] = np.full(len(table), np.nan)
    table.fault(np.flatnonzero(np.isnan([*sizes.values()]).all(0)), _first_size(table), "no size. Give one.")
    sign = _signs(table, np.nansum([*sizes.values()], axis=0))
    log.raise_faults()
    return TradeList(table, sign * np.abs(sizes["face"]), sign * np.abs(sizes["market_value"]), is_own)


def _first_size(table: Table) -> str:
    return next(name for name in _SIZES if name in table)


def _from_json(source: Any) -> Any:
    """The orders in what `optimize --json` printed. Any other source is left as it is."""
    if not isinstance(source, str | os.PathLike) or Path(source).suffix.lower() != ".json":
        return source
    try:
        orders = json.loads(Path(source).expanduser().read_bytes())["bond_trades"]
        return pd.DataFrame(list(orders.values()), columns=None if orders else ["issuer", *_OWN_COLUMNS])
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        raise InputError(f"--trades: {source} cannot be read as what optimize --json prints. Check it.") from None


def _table(source: str, grid: Grid, style: Style, log: Log) -> Table | None:
    for top, row in enumerate(grid.rows[:_LATEST_HEADER]):
        headers = [to_text(cell) for cell in row]
        if "weight_after" in headers:  # The index of `bond_trades` only repeats the other columns.
            headers = ["" if header == "bond" else header for header in headers]
        columns = match_columns(headers, {})
        if "face" not in columns and "quantity" in columns:
            columns["face"] = columns.pop("quantity")
        for name, spellings in _HEADERS.items():
            for position, header in enumerate(headers):
                if header_words(header).strip() in spellings:
                    columns = {key: each for key, each in columns.items() if each.position != position}
                    columns[name] = Column(position, header)
                    break
        if any(name in columns for name in NAMING) and any(name in columns for name in _SIZES):
            body = [at for at in range(top + 1, len(grid.rows)) if any(cell != "" for cell in grid.rows[at])]
            return Table(source, grid, headers, body, columns, log, style, ())
    return None


def _signs(table: Table, size: Array) -> Array:
    """From the side where there is one, and else from the size."""
    signs = np.where(size < 0, -1.0, 1.0)
    if "side" not in table:
        table.log.assume(
            f"{table.source} has no column side, so a size below zero is a sale, and any other a purchase."
        )
        return signs
    for row, text in enumerate(table.text("side")):
        buys, sells = (says(text, "terms", side) for side in ("buy", "sell"))
        if buys == sells:
            table.fault([row], "side", f"'{text[:30]}' is no side. Write buy or sell.")
        elif buys and size[row] < 0:
            table.fault([row], "side", "a purchase has a size below zero. Correct one of the two.")
        signs[row] = -1.0 if sells else 1.0
    return signs
