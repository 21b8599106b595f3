"""What the bonds are worth: on which side, and in which currency."""

from collections import Counter

import numpy as np

from creditfolio.errors import InputError, name_some
from creditfolio.holdings.cells.numbers import is_blank, is_not_found, is_number
from creditfolio.holdings.cells.row_labels import side_of
from creditfolio.holdings.positions.amounts import Positions
from creditfolio.holdings.tables.columns import CODES, currency_of, is_local
from creditfolio.holdings.tables.typed_columns import Table
from creditfolio.holdings.words import says
from creditfolio.numerics.arrays import Array, Mask
from creditfolio.units import percent

_LARGEST = 1e30
_ROUNDING = 0.005  # weights this near to 100% are scaled with no note


def shorts(positions: Positions) -> Mask:
    """Short positions, by their sign, their side or their heading."""
    table = positions.table
    found = _under_short_heading(positions)
    if _is_from_provider(table):
        found |= (positions.amounts < 0) | (table.peek("face") < 0) | (table.peek("quantity") < 0)
    if "side" in table:
        found |= _short_by_side(table)
    if "quantity" in table:  # A column headed 'Position' is read as a quantity, but may say Long and Short.
        words = {cell for cell, side in _sides(table, "quantity").items() if side == "short" and not is_number(cell)}
        if words:
            found |= [cell in words for cell in table.raw("quantity")]
    if "is_short" in table:
        found |= [text.lower() in ("y", "yes", "true", "1", "x", "short") for text in table.text("is_short")]
    return found


def _sides(table: Table, name: str) -> dict[str, str | None]:
    """The side that each different text of a column stands for."""
    return {cell: side_of(cell) for cell in set(table.raw(name)) if isinstance(cell, str) and not is_blank(cell)}


def _short_by_side(table: Table) -> Mask:
    sides = _sides(table, "side")
    unknown = sorted(repr(cell) for cell, side in sides.items() if side is None)
    if unknown:
        table.log.warn(f"Under '{table.columns['side'].header}', {name_some(unknown, 3)} is read as long.")
    marks = {-1.0, *(cell for cell, side in sides.items() if side == "short")}  # A workbook holds -1 as a number.
    return np.array([cell in marks for cell in table.raw("side")], bool)


def _under_short_heading(positions: Positions) -> Mask:
    """A heading 'Short' counts only beside 'Long' and no 'Intermediate', which would make it a range of maturities."""
    found = np.zeros(len(positions.names), bool)
    texts = {heading.text.lower() for heading in positions.headings}
    are_sides = "long" in texts and not any(text.startswith(("medium", "intermediate", "mid")) for text in texts)
    for start, text in positions.headings:
        if says(text, "rows", "short_headings") or (are_sides and text.lower() == "short"):
            found[start:] = True
        elif side_of(text) == "long":
            found[start:] = False
    return found


def unvalued(positions: Positions) -> Mask:
    """The few positions whose amount a provider gives as N/A, and to which no other cell gives a value.

    An empty cell is not among them, and is reported as a fault, unless the row's face value or quantity is zero.
    """
    table = positions.table
    found = np.isnan(positions.amounts)
    is_empty = (table.peek("face") == 0) | (table.peek("quantity") == 0)
    for row in np.flatnonzero(found & ~is_empty).tolist():
        cell = table.raw(positions.basis)[row]
        found[row] = is_blank(cell) and cell != "" and not is_not_found(cell) and _is_from_provider(table)
    has_worth = (table.peek("weight") > 0) | ((table.peek("price") > 1) & ~is_empty)
    if np.mean(found) > 0.5:
        return np.zeros(len(table), bool)
    return found & ~has_worth


def _is_from_provider(table: Table) -> bool:
    """In a plain list, with no codes, classes or maturities, an odd amount is more likely a slip."""
    return any(name in table for name in (*CODES, "asset_class", "maturity", "side"))


def check_amounts(table: Table, basis: str, values: Array) -> None:
    """Log a fault for each bond whose amount is unusable."""
    found = table.numbers(basis)
    blank = np.isnan(found.values) & ~found.bad
    is_stray_rate = np.zeros(len(table), bool)
    if basis == "market_value" and not found.has_unit.all():
        is_stray_rate = found.has_unit
    for rows, name, problem in (
        (blank, basis, "no amount. Give one, or 0 for a bond that is not held."),
        (np.isnan(values) & ~np.isnan(found.values), "price", "no price, so the bond has no market value. Give one."),
        (values < 0, basis, "{} is negative, and short positions are not modelled. Correct or remove the row."),
        (values > _LARGEST, basis, "{} is too large to be an amount. Correct it."),
        (is_stray_rate, basis, "{} is a rate among amounts. Correct it."),
    ):
        table.fault(np.flatnonzero(rows).tolist(), name, problem)


def note_scaling(table: Table, weights: Array) -> None:
    """Weights count as shares of their sum. Percentages far above 100 are more likely those of several funds."""
    total = float(weights.sum())
    is_off = abs(total - 1) > _ROUNDING
    are_percentages = table.columns["weight"].unit == "%" or table.parsed("weight").has_unit.all()
    if is_off and are_percentages:
        tell = table.log.warn if total > 1.5 else table.log.assume
        tell(f"The bonds' weights add up to {percent(total)}, and are scaled to 100%.")
    elif is_off and total != 0:
        table.log.assume(f"The bonds' weights add up to {total:,.6g}, and are scaled to 100%.")


def reporting_currency(table: Table, basis: str, values: Array, from_yields: bool) -> str | None:
    """The currency of the amounts, where the file says it. Bonds in several currencies are reported."""
    totals: Counter[str] = Counter()
    if "currency" in table:
        for code, value in zip(table.labels("currency"), values.tolist(), strict=True):
            if code:
                totals[code.upper()] += value
    header = table.columns[basis].header
    stated = currency_of(header)
    if len(totals) < 2:
        return stated or next(iter(totals), None)
    listed = name_some(f"{code} {percent(value / (totals.total() or 1))}" for code, value in totals.most_common())
    if basis == "face" or (basis == "market_value" and is_local(header)):
        raise InputError(
            f"{table.source}: '{header}' adds up several currencies ({listed}). Add a column market_value in one."
        )
    told = f"The bonds are in several currencies ({listed}); currency risk is not counted."
    if not stated and basis != "weight":
        told += " Market values are taken to be in one."
    if from_yields:
        told += " Spreads are all measured over one risk-free curve."
    table.log.warn(told)
    return stated
