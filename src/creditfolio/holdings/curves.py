"""The risk-free curve: typed, in two columns, or as the US Treasury's daily par yields."""

import os
import re
from collections.abc import Mapping
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from creditfolio.errors import InputError
from creditfolio.holdings.columns import UNITS, Column, unit_of
from creditfolio.holdings.dates import DAYS_A_YEAR, date_order, is_date, parse_date
from creditfolio.holdings.grid import Cell, Grid, to_text
from creditfolio.holdings.log import Log
from creditfolio.holdings.numerals import is_blank, is_number, parse_number
from creditfolio.holdings.side_tables import open_grid
from creditfolio.holdings.table import Style, Table
from creditfolio.portfolio import Curve
from creditfolio.units import bounded_rate

_TENOR = re.compile(r"(\d{1,4}(?:[.,]\d{1,20})?)[ -]?(?:(d|w|m|y|j)(?:ays?|k|ks|eeks?|os?|ths?|onths?|rs?|ears?|ahre?)?)?", re.ASCII)
_YEARS = {"d": 1 / DAYS_A_YEAR, "w": 7 / DAYS_A_YEAR, "m": 1 / 12, "y": 1.0, "j": 1.0}
_STALE_DAYS = 10
_MOST_DAYS_LATER = 31


def parse_tenor(cell: Cell, bare: str = "y") -> float | None:
    """'6m', '1.5 Month' or '10 Yr' in years. A bare number is in the unit `bare`."""
    match = _TENOR.fullmatch(to_text(cell).strip().lower())
    return float(match[1].replace(",", ".")) * _YEARS[match[2] or bare] if match else None


def read_curve(source: Any, as_of: date | None, log: Log) -> Curve | None:
    """None where the source has a curve for each day and the day is unknown."""
    if isinstance(source, Curve):
        return source
    if isinstance(source, str) and "=" in source and not os.path.exists(source):
        pairs = [part.partition("=") for part in re.split(r"[,;]", source) if part.strip()]
        return _curve("--curve", [(_typed_tenor(key), bounded_rate(rate, f"--curve {key.strip()}", -0.1, 0.5)) for key, _, rate in pairs])
    if isinstance(source, Mapping | pd.Series):
        return _curve("--curve", [(_typed_tenor(key), bounded_rate(rate, f"--curve {key}", -0.1, 0.5)) for key, rate in source.items()])
    name, grid = open_grid(source, "the curve", log)
    for position, row in enumerate(grid.rows[:50]):
        if sum(isinstance(cell, str) and not is_number(cell) and parse_tenor(cell) is not None for cell in row) > 1:
            return _across(name, grid, position, as_of, log)
    return _down(name, grid, log)


def _typed_tenor(key: object) -> float:
    years = parse_tenor(str(key))
    if years is None:
        raise InputError(f"--curve: '{key}' is not a maturity. Write the curve like 6m=4%,1y=4.1%,5y=4.3%.")
    return years


def _curve(name: str, points: list[tuple[float, float]]) -> Curve:
    points = sorted(set(points))
    if not points:
        raise InputError(f"{name} holds no yields. Give maturities and yields, like 1y=4.1%,5y=4.3%.")
    if len(dict(points)) < len(points):
        raise InputError(f"{name} gives one maturity two yields. Keep one.")
    return Curve(tuple(years for years, _ in points), tuple(rate for _, rate in points))


def _down(name: str, grid: Grid, log: Log) -> Curve:
    """Maturities in the first column, yields in the second."""
    rows = [position for position, row in enumerate(grid.rows) if len(row) > 1 and row[1] != ""]
    start = next((at for at, position in enumerate(rows) if is_number(grid.rows[position][1])), len(rows))
    headers = [*map(to_text, grid.rows[rows[start - 1]])] if start else ["maturity", "yield"]
    if any(headers[2:]):
        raise InputError(f"{name} has more than two columns. Give the curve as maturity and yield, or as the US Treasury does.")
    columns = {"maturity": Column(0, headers[0]), "curve": Column(1, headers[1], unit_of(headers[1]))}
    table = Table(name, grid, headers, rows[start:], columns, log, flags=False)
    bare = "m" if "month" in headers[0].lower() else "d" if "day" in headers[0].lower() else "y"
    years = [parse_tenor(cell, bare) for cell in table.raw("maturity")]
    table.fault([row for row, each in enumerate(years) if each is None], "maturity", "'{}' is not a maturity. Write it like 6m or 5y.")
    return _from_table(table, years)


def _from_table(table: Table, years: list[float | None]) -> Curve:
    rates = table.rates("curve")
    table.log.raise_faults()
    for note in table.unit_notes():
        table.log.assume(note)
    return _curve(table.source, [(each, float(rate)) for each, rate in zip(years, rates, strict=True) if each is not None and not np.isnan(rate)])


def _across(name: str, grid: Grid, top: int, as_of: date | None, log: Log) -> Curve | None:
    """Maturities in the header, and a row for each day."""
    header = grid.rows[top]
    body = [row for row in grid.rows[top + 1 :] if any(map(is_number, row[1:]))]
    is_daily = parse_tenor(header[0]) is None and bool(body) and all(is_date(row[0]) for row in body)
    if not is_daily and len(body) != 1:
        raise InputError(f"{name} needs one row of yields under its maturities, or a date at the start of each row.")
    row: list[Cell] | None = body[0]
    if is_daily:
        row = _row_of_day(name, body, as_of, log)
    if row is None:
        return None
    points = [(tenor, cell) for tenor, cell in zip(header, row, strict=False) if parse_tenor(tenor) is not None and not is_blank(cell)]
    # The Treasury writes percent, and its short rates have been low enough to pass for fractions.
    sizes = [abs((parse_number(to_text(cell)) or parse_number(to_text(cell), ",") or (0.0,))[0]) for _, cell in points]
    unit = "%" if is_daily and max(sizes, default=0) > 20 / UNITS["%"] else None
    turned = Grid([["maturity", "yield"], *map(list, points)], labels=[tenor for tenor, _ in points])
    columns = {"curve": Column(1, "yield", unit, chosen=True)}
    style = Style("," if any("," in to_text(cell) for _, cell in points) else ".")
    table = Table(name, turned, ["maturity", "yield"], list(range(1, len(points) + 1)), columns, log, style, flags=False)
    return _from_table(table, [parse_tenor(tenor) for tenor, _ in points])


def _row_of_day(name: str, body: list[list[Cell]], as_of: date | None, log: Log) -> list[Cell] | None:
    order = date_order(row[0] for row in body) or "mdy"  # the Treasury's
    days = {day: row for row in body if (day := parse_date(row[0], order, 2069))}
    if as_of is None and len(days) != 1:
        return None
    wanted = as_of or min(days)
    day = max((each for each in days if each <= wanted), default=min(days))
    if (day - wanted).days > _MOST_DAYS_LATER and len(days) > 1:
        raise InputError(f"{name} starts on {day}, after the date of the holdings, {wanted}. Give a curve for that date, or --as-of.")
    if abs((day - wanted).days) > _STALE_DAYS:
        log.warn(f"The curve is that of {day}, the nearest in {name}, but the holdings are of {wanted}: spreads are off by the move in rates.")
    else:
        log.assume(f"The risk-free curve is that of {day} in {name}.")
    return days[day]
