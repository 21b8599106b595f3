"""A file of trades, as a desk writes one or as `optimize` does."""

import json
import os
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from creditfolio.errors import InputError
from creditfolio.holdings.formats.grid import Grid, to_text
from creditfolio.holdings.formats.sources import open_source
from creditfolio.holdings.log import Log
from creditfolio.holdings.tables.columns import NAMING, RATINGS, Column, header_words, match_columns, scale_of, unit_of
from creditfolio.holdings.tables.typed_columns import Style, Table
from creditfolio.holdings.words import says
from creditfolio.numerics.arrays import Array

_OWN_SHEET = "Orders"
_OWN_COLUMNS = ("weight_before", "weight_after", "change")
_LATEST_HEADER = 20
_SIDES = ("buy", "sell")
_SIZES = ("face", "market_value", "change")
# Headers that mean something else in a holdings file, or nothing.
_HEADERS = {
    "side": ("side", "action", "buy/sell", "b/s", "direction", "trade", "transaction", "order", "trade type"),
    "market_value": ("amount", "money", "trade amount", "principal amount traded", "consideration"),
    "identifier": ("identifier", "id", "security id"),
    "change": ("change",),
    "weight_before": ("weight before",),
}
_SCALES = {"thousands": 1e3, "lakh": 1e5, "millions": 1e6, "crore": 1e7, "billions": 1e9}
_SUFFIXES = {"k": 1e3, "mm": 1e6, "mn": 1e6, "mio": 1e6}  # M alone is a thousand to some desks, and a million to others
_SUFFIXED = re.compile(rf"(-?\d+(?:\.\d+)?) ?({'|'.join(_SUFFIXES)})")
_FORM = "Give a column identifier or name, a column side, and a column face or amount."


@dataclass(frozen=True)
class TradeList:
    """Sizes are [trade], below zero for a sale, and NaN where the file gives none."""

    table: Table
    face: Array
    amount: Array
    share: Array  # of the holding
    is_own: bool  # whether `optimize` wrote it, so that its figures are in fractions and years


def read_trade_list(source: Any, style: Style, log: Log) -> TradeList:
    opened = open_source(_from_json(source), log, what="the trades")
    grids = [grid for grid in opened.grids if grid.name == _OWN_SHEET] or opened.grids
    tables = [table for grid in grids if (table := _table(opened.name, grid, style, log)) is not None]
    if len(tables) != 1:
        raise InputError(f"--trades: {opened.name} has {'several lists' if tables else 'no list'} of trades. {_FORM}")
    table = tables[0]
    is_own = all(header in table.headers for header in _OWN_COLUMNS)
    face, face_share = _sizes(table, "face")
    amount, amount_share = _sizes(table, "market_value")
    share = np.where(np.isnan(face_share), amount_share, face_share)
    log.raise_faults()
    sizes = [face, amount, share, *([table.numbers("change").values] if is_own else [])]
    table.fault(np.flatnonzero(np.isnan(sizes).all(0)), _first_size(table), "no size. Give one.")
    sign = _signs(table, np.nansum(sizes, axis=0))
    log.raise_faults()
    return TradeList(table, sign * np.abs(face), sign * np.abs(amount), sign * np.abs(share), is_own)


def _sizes(table: Table, name: str) -> tuple[Array, Array]:
    """A column's sizes, and the shares of the holding that some cells give instead: '50%', or 'all'."""
    if name not in table:
        return np.full(len(table), np.nan), np.full(len(table), np.nan)
    header = table.columns[name].header
    found = table.parsed(name)
    is_share = found.has_unit | (unit_of(header) == "%")
    shares = np.where(is_share, found.values / np.where(found.has_unit, 1, 100), np.nan)
    sizes = np.where(is_share, np.nan, found.values)
    if re.search(r"\bm\b", header_words(header)):
        raise InputError(f"--trades: '{header}' may be in thousands or in millions. Write (000s) or (MM).")
    if scale := scale_of(header):
        sizes *= _SCALES[scale]
        table.log.assume(f"The sizes under '{header}' in {table.source} are in {scale}.")
    for row in np.flatnonzero(found.bad).tolist():
        text = table.text(name)[row]
        if text.lower() == "all":
            shares[row] = 1.0
        elif match := _SUFFIXED.fullmatch(text.lower()):
            sizes[row] = float(match[1]) * _SUFFIXES[match[2]]
        else:
            table.fault([row], name, f"'{text[:30]}' is no size. Write it like 2000000, 2MM, 50% or all.")
    return sizes, shares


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
            return _with_side(Table(source, grid, headers, body, columns, log, style, ()))
    return None


def _with_side(table: Table) -> Table:
    """A column that mostly says buy or sell is the side, whatever its header. Single letters may be ratings."""
    if "side" in table:
        return table
    ratings = {table.columns[name].position for name in RATINGS if name in table}
    for position, cells in enumerate(table.cells):
        texts = [to_text(cell) for cell in cells]
        sides = [text for text in texts if len(text.split()) < 3 and any(says(text, "terms", each) for each in _SIDES)]
        is_named = any(column.position == position for name, column in table.columns.items() if name in NAMING)
        if len(sides) > len(texts) / 2 and position not in ratings and not is_named:
            others = {name: column for name, column in table.columns.items() if column.position != position}
            return replace(table, columns=others | {"side": Column(position, table.headers[position])})
    return table


def _signs(table: Table, size: Array) -> Array:
    """From the side where there is one, and else from the size."""
    signs = np.where(size < 0, -1.0, 1.0)
    if "side" not in table:
        tell = table.log.assume if (size < 0).any() else table.log.warn
        tell(f"{table.source} has no column side, so a size below zero is a sale, and any other a purchase.")
        return signs
    for row, text in enumerate(table.text("side")):
        buys, sells = (says(text, "terms", side) for side in _SIDES)
        if buys == sells:
            table.fault([row], "side", f"'{text[:30]}' is no side. Write buy or sell.")
        elif buys and size[row] < 0:
            table.fault([row], "side", "a purchase has a size below zero. Correct one of the two.")
        signs[row] = -1.0 if sells else 1.0
    return signs
