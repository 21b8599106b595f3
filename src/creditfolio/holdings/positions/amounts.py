"""Which rows are positions and what each is worth; the rest are headings, totals and notes."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from creditfolio.errors import InputError, name_some
from creditfolio.holdings.cells.numbers import is_number
from creditfolio.holdings.formats.grid import to_text
from creditfolio.holdings.positions.rows import Rows
from creditfolio.holdings.positions.sorting import Heading, sort_rows
from creditfolio.holdings.tables.columns import NAMING, is_local, scale_of
from creditfolio.holdings.tables.quotes import factors, prices
from creditfolio.holdings.tables.typed_columns import Table
from creditfolio.numerics.arrays import Array

_FULL_NAMES = ("name", "issuer")
_BEST_NAMES = (*_FULL_NAMES, *(name for name in NAMING if name not in _FULL_NAMES))  # then tickers and codes


@dataclass(frozen=True)
class Positions:
    table: Table
    names: list[str]  # as written
    amounts: Array
    headings: list[Heading]
    basis: str  # the column that the amounts come from


def find_positions(table: Table) -> Positions:
    """The rows that are positions, and their amounts."""
    basis = _basis(table)
    names = _names(table)
    sorted_rows = sort_rows(Rows(table, names, basis))
    keep = sorted_rows.is_position
    if not keep.any():
        header = table.columns[basis].header
        raise InputError(f"{table.source} has no bond with a number under '{header}'. Give each bond its amount.")
    kept = table.only(keep)
    _check_widths(kept)
    names = [name for name, wanted in zip(names, keep.tolist(), strict=True) if wanted]
    return Positions(kept, names, _values(kept, basis), sorted_rows.headings, basis)


def _basis(table: Table) -> str:
    """The column of amounts. Values in each bond's own currency cannot be added up, so weights come before them."""
    are_local = "market_value" in table and is_local(table.columns["market_value"].header)
    order = ("weight", "market_value", "face") if are_local else ("market_value", "weight", "face")
    present = [name for name in order if name in table]
    if not present:
        raise InputError(
            f"{table.source} gives only a quantity, '{table.columns['quantity'].header}'. Add a column market_value, "
            f"or if that is the face value give --column 'face={table.columns['quantity'].header}'."
        )
    return next((name for name in present if not np.isnan(table.peek(name)).all()), present[0])


def _names(table: Table) -> list[str]:
    """The best name that each row has. 'NA' is a name."""
    columns = [texts for name in _BEST_NAMES if name in table for texts in _with_indented(table, name)]
    if not columns:
        return [table.place(row).capitalize() for row in range(len(table))]
    names = columns[0]
    for others in columns[1:]:
        names = [name if name.strip("-") else other for name, other in zip(names, others, strict=True)]
    return names


def _with_indented(table: Table, name: str) -> Iterator[list[str]]:
    """A column's text, then that of the headless columns to its right: names may be indented under a merged header."""
    yield table.text(name)
    for position in range(table.columns[name].position + 1, len(table.headers)):
        if table.headers[position] or name not in _FULL_NAMES:
            break
        yield ["" if is_number(cell) else to_text(cell) for cell in table.cells[position]]


def _check_widths(table: Table) -> None:
    """A separator too many or too few shifts the figures after it into the wrong columns."""
    if table.grid.separator is None:
        return
    width = len(table.headers)
    short_rows = []
    needed = max(column.position for column in table.columns.values()) + 1
    for row, position in enumerate(table.positions):
        cells = table.grid.rows[position]
        if len(cells) < needed:
            short_rows.append(row)
        elif len(cells) > width and any(cells[width:]):
            problem = f"has {len(cells)} cells under {width} headers"
            remedy = f"Put quotes around a cell that holds '{table.grid.separator}'."
            table.log.faults.append((position, f"{table.source} {table.place(row)} {problem}. {remedy}"))
    if short_rows:
        places = name_some(map(table.place, short_rows), 3)
        table.log.warn(
            f"There are fewer cells than headers in {places}. The last columns are taken as empty: check that no "
            "figure has moved left."
        )


def _values(table: Table, basis: str) -> Array:
    log = table.log
    column = table.columns[basis]
    values = table.peek(basis)
    scale = scale_of(column.header)
    if scale:
        log.assume(f"Amounts are in {scale}, as under '{column.header}'.")
    if basis == "weight":
        return _weights(table)
    if basis == "face" and "price" in table:
        log.assume(f"Market value is '{column.header}' times the price.")
        return np.where(values == 0, 0.0, values * factors(table) * prices(table) / 100)
    if basis == "face":
        log.warn(f"{table.source} has no market values or prices, so bonds are valued at '{column.header}'.")
        return values * factors(table)
    return values


def _weights(table: Table) -> Array:
    """Among weights like 20%, a bare one is read in the unit that brings the sum nearest to 100%."""
    found = table.parsed("weight")
    column = table.columns["weight"]
    as_percent = np.where(found.has_unit, found.values, found.values / 100)
    if column.unit == "%" or (column.unit is None and found.has_unit.all()):
        return as_percent
    if column.unit is None and found.has_unit.any() and not np.array_equal(as_percent, found.values, equal_nan=True):
        is_percent = abs(np.nansum(as_percent) - 1) < abs(np.nansum(found.values) - 1)
        table.log.warn(
            f"Weights with no % sign, among others with one, are read as {'percent' if is_percent else 'fractions'}."
        )
        return as_percent if is_percent else found.values
    return found.values
