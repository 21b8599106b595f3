"""The risk-free curve: typed, in two columns, or a row for each day as the US Treasury and FRED save it."""

import math
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from creditfolio.book import Curve
from creditfolio.errors import InputError, name_some
from creditfolio.holdings.cells.dates import DAYS_A_YEAR, date_order, is_date, parse_date
from creditfolio.holdings.cells.numbers import figure, is_blank, is_number
from creditfolio.holdings.cells.rate_units import MEASURES
from creditfolio.holdings.formats.grid import Cell, Grid, filled, to_text
from creditfolio.holdings.log import Log
from creditfolio.holdings.side_tables.side_file import headers_of, line_of, open_grid
from creditfolio.holdings.tables.columns import Column, unit_of
from creditfolio.holdings.tables.typed_columns import Style, Table
from creditfolio.holdings.words import read_words, whole_words
from creditfolio.units import bounded_rate, percent

_TENOR = re.compile(
    r"(\d{1,4}(?:[.,]\d{1,20})?)[ -]?(?:(d|w|m|y|j)(?:ays?|k|ks|eeks?|os?|ths?|onths?|rs?|ears?|ahre?)?)?", re.ASCII
)
_YEARS = {"d": 1 / DAYS_A_YEAR, "w": 7 / DAYS_A_YEAR, "m": 1 / 12, "y": 1.0, "j": 1.0}
_TENOR_HEADER = re.compile("matur|tenor|term|year|month|day|laufzeit")
_YIELD_HEADER = re.compile("yield|rate|rendite|zins")
_WORDS = read_words("side_tables")["curves"]
_SERIES = re.compile(rf"(?:{'|'.join(_WORDS['series'])})(?=\d)", re.IGNORECASE)
# Earlier years lack the last one or two. The Treasury's nominal curve has 'Yr', and starts at a month.
_TREASURY_REAL = [{f"{years} YR" for years in (5, 7, 10, 20, 30)[:count]} for count in (3, 4, 5)]
_STALE_DAYS = 10
_MOST_DAYS_LATER = 31
_LOWEST_SEEN = -0.015  # Swiss government yields, the lowest on record, stayed above this.
_ABOVE_BONDS = 0.01  # A curve this far above the bonds' own yields is not theirs, or not in fractions.
_NOMINAL = "A spread over real yields would count inflation as pay for credit risk. Give the nominal curve."


def parse_tenor(cell: Cell, bare: str = "y") -> float | None:
    """'6m', '1.5 Month' or '10 Yr' in years. A bare number is in the unit `bare`."""
    if "%" not in to_text(cell) and 0 <= figure(cell) < 1e5:
        return figure(cell) * _YEARS[bare]
    text = to_text(cell).strip().lower()
    match = _TENOR.fullmatch(text[series.end() :] if (series := _SERIES.match(text)) else text)
    return float(match[1].replace(",", ".")) * _YEARS[match[2] or bare] if match else None


def read_curve(source: Any, as_of: date | None, log: Log, bond_yield: float = math.inf) -> Curve | None:
    """None where the source has a curve for each day and the day is unknown. `bond_yield` is the holdings' median."""
    if isinstance(source, Curve):
        return source
    if isinstance(source, str) and "=" in source and not os.path.exists(source):
        return _typed(part.partition("=")[::2] for part in re.split(r"[,;]", source) if part.strip())
    if isinstance(source, Mapping | pd.Series):
        return _typed(source.items())
    name, grid = open_grid(source, "the curve", log)
    top = next((position for position, row in enumerate(grid.rows[:50]) if _is_tenors(row)), None)
    first = next((at for at, row in enumerate(grid.rows) if any(map(is_number, row[1:]))), 0) if top is None else top
    titles = [grid.name, *(line_of(row) for row in grid.rows[:first] if top is not None or filled(row) == 1)]
    _refuse_real(name, [line for line in titles if "nominal" not in line.lower()])
    found = _down(name, grid, log) if top is None else _across(name, grid, top, as_of, log)
    return found and _from_table(*found, any(unit_of(title) == "%" for title in titles), bond_yield)


def _is_tenors(row: list[Cell]) -> bool:
    """Whether a row is a header of maturities. A named series is one by itself."""
    tenors = [cell for cell in row if isinstance(cell, str) and not is_number(cell) and parse_tenor(cell) is not None]
    return len(tenors) > 1 or (any(map(_SERIES.match, tenors)) and not any(map(is_number, row)))


def _is_real(text: str) -> bool:
    return bool(whole_words(_WORDS["real"]).search(line_of([text])))


def _refuse_real(name: str, texts: Iterable[str]) -> None:
    if found := next(filter(_is_real, texts), None):
        raise InputError(f"{name} says '{found[:60]}', so it holds real (inflation-linked) yields. {_NOMINAL}")


def _typed(pairs: Iterable[tuple[object, object]]) -> Curve:
    points = []
    for key, rate in pairs:
        if (years := parse_tenor(tenor := str(key).strip())) is None:
            raise InputError(f"--curve: '{tenor}' is not a maturity. Write the curve like 6m=4%,1y=4.1%,5y=4.3%.")
        points.append((years, bounded_rate(rate, f"--curve {tenor}", -0.1, 0.5)))
        if points[-1][1] < _LOWEST_SEEN and "%" not in str(rate) and "bp" not in str(rate):
            raise InputError(f"--curve {tenor}: {rate} means {percent(points[-1][1])}. Write its unit, like {rate}%.")
    return _curve("--curve", points)


def _curve(name: str, points: list[tuple[float, float]]) -> Curve:
    points = sorted(set(points))
    if not points:
        raise InputError(f"{name} holds no yields. Give maturities and yields, like 1y=4.1%,5y=4.3%.")
    if len(dict(points)) < len(points):
        raise InputError(f"{name} gives one maturity two yields. Keep one.")
    return Curve(tuple(years for years, _ in points), tuple(rate for _, rate in points))


def _down(name: str, grid: Grid, log: Log) -> tuple[Table, list[float | None]]:
    """A column of maturities and one of yields: those so named, else the first and the second."""
    rows = [position for position, row in enumerate(grid.rows) if not all(map(is_blank, row[1:]))]
    start = next((at for at, position in enumerate(rows) if any(map(is_number, grid.rows[position]))), len(rows))
    headers = headers_of(grid.rows[rows[start - 1]]) if start else ["maturity", "yield"]
    lower = [header.lower() for header in headers]
    tenors = [
        at for at, header in enumerate(lower) if _TENOR_HEADER.search(header) and not _YIELD_HEADER.search(header)
    ]
    yields = [at for at, header in enumerate(lower) if _YIELD_HEADER.search(header)]
    if len(yields) != 1:  # Of several curves, the government's.
        riskless = [at for at, header in enumerate(lower) if whole_words(_WORDS["risk_free"]).search(line_of([header]))]
        yields = [at for at in riskless or yields if at not in tenors and not _is_real(lower[at])]
    if len(headers) == 2:
        tenor = int(tenors == [1] or yields == [0])
        tenors, yields = [tenor], [1 - tenor]
    _refuse_real(name, [headers[at] for at in yields] or headers)
    if not tenors or len(yields) != 1:
        raise InputError(f"{name} needs a column maturity and one column yield, or the US Treasury's or FRED's layout.")
    columns = {"maturity": Column(tenors[0], headers[tenors[0]]), "curve": Column(yields[0], headers[yields[0]])}
    table = Table(name, grid, headers, rows[start:], columns, log, flags=False)
    bare = "m" if "month" in lower[tenors[0]] else "d" if "day" in lower[tenors[0]] else "y"
    years = [parse_tenor(cell, bare) for cell in table.raw("maturity")]
    unread = [row for row, each in enumerate(years) if each is None]
    table.fault(unread, "maturity", "'{}' is not a maturity. Write it like 6m or 5y.")
    return table, years


def _from_table(table: Table, years: list[float | None], titled_percent: bool, bond_yield: float) -> Curve:
    """Bare yields are percent if any would be absurd as a fraction. Yields near zero may pass for either."""
    column, found = table.columns["curve"], table.parsed("curve")
    bare = found.values[~found.has_unit & ~np.isnan(found.values)]
    unit, sizes = unit_of(column.header), np.sort(np.abs(bare))
    if unit is None and len(bare):
        absurd = bare.min() < _LOWEST_SEEN or bare.max() > MEASURES["curve"].usual[1]
        if absurd or titled_percent:
            unit = table.inferred["curve"] = "%"
            if len(sizes) > 2 and 0 < 20 * sizes[-2] < sizes[-1]:
                problem = "{} is out of step with the other yields. Write each with its unit, like 4.1%."
                table.fault([int(np.nanargmax(np.abs(found.values)))], "curve", problem)
        elif (middle := float(np.median(bare))) > bond_yield + _ABOVE_BONDS:
            raise InputError(
                f"{table.source}: {middle:g} could mean {middle:g}% or {percent(middle)}, and the bonds typically "
                f"yield {percent(bond_yield, 2)}. Write each yield with its unit, like {middle:g}%."
            )
        else:
            table.inferred["curve"] = "fraction"
    table.columns["curve"] = replace(column, unit=unit or "fraction", chosen=True)
    rates = table.rates("curve")
    table.log.raise_faults()
    table.log.assume(*table.unit_notes())
    points = zip(years, rates.tolist(), strict=True)
    return _curve(table.source, [(each, rate) for each, rate in points if each is not None and not np.isnan(rate)])


def _across(name: str, grid: Grid, top: int, as_of: date | None, log: Log) -> tuple[Table, list[float | None]] | None:
    """Maturities in the header, and a row for each day."""
    header = grid.rows[top]
    tenors = {at: cell for at, cell in enumerate(header) if parse_tenor(cell) is not None}
    _refuse_real(name, map(to_text, header[:1]))
    written = set(map(to_text, tenors.values()))
    if {text.upper() for text in written} in _TREASURY_REAL:
        found = f"{name} has the columns of the US Treasury's real (TIPS) yield curve."
        if "5 Yr" not in written:
            raise InputError(f"{found} {_NOMINAL}")
        log.warn(f"{found} It is taken as a part of the nominal one, going by the spelling 'Yr': check that.")
    if others := [f"'{cell}'" for at, cell in enumerate(header) if at and at not in tenors and cell != ""]:
        log.assume(f"The curve leaves out what names no maturity in {name}: {name_some(others)}.")
    body = [row for row in grid.rows[top + 1 :] if any(is_number(row[at]) for at in tenors if at < len(row))]
    when = next((at for at, cell in enumerate(header) if "date" in to_text(cell).lower()), 0)
    dated = [
        (row[when], row)
        for row in body
        if parse_tenor(header[when]) is None and any(map(is_date, row[when : when + 1]))
    ]
    if not dated and len(body) != 1:
        raise InputError(f"{name} needs one row of yields under its maturities, or a date at the start of each row.")
    row = _row_of_day(name, dated, as_of, log) if dated else body[0]
    if row is None:
        return None
    _refuse_real(name, map(to_text, row))
    points = [(tenor, row[at]) for at, tenor in tenors.items() if at < len(row)]
    # Other days may show the unit where this day's yields are all near zero.
    rates = (figure(each[at]) for each in body if each is not row for at in tenors if at < len(each))
    in_percent = any(map(_SERIES.match, written)) or any(rate > MEASURES["curve"].usual[1] for rate in rates)
    headers = ["maturity", "yield (%)" if in_percent else "yield"]
    turned = Grid([[*headers], *map(list, points)], labels=[tenor for tenor, _ in points])
    style = Style("," if any("," in to_text(cell) for _, cell in points) else ".")
    positions = list(range(1, len(points) + 1))
    table = Table(name, turned, headers, positions, {"curve": Column(1, headers[1])}, log, style, flags=False)
    return table, [parse_tenor(tenor) for tenor, _ in points]


def _row_of_day(name: str, dated: list[tuple[Cell, list[Cell]]], as_of: date | None, log: Log) -> list[Cell] | None:
    order = date_order(cell for cell, _ in dated) or "mdy"  # the Treasury's
    days = {day: row for cell, row in dated if (day := parse_date(cell, order, 2069))}
    if not days:
        raise InputError(f"{name} has dates that cannot be read. Write them like 2025-03-31.")
    if as_of is None and len(days) != 1:
        return None
    wanted = as_of or min(days)
    day = max((each for each in days if each <= wanted), default=min(days))
    if (day - wanted).days > _MOST_DAYS_LATER and len(days) > 1:
        raise InputError(
            f"{name} starts on {day}, after the date of the holdings, {wanted}. Give a curve for that date, or --as-of."
        )
    if abs((day - wanted).days) > _STALE_DAYS:
        log.warn(
            f"The curve is that of {day} in {name}, but the holdings are of {wanted}: spreads are off by the move in "
            "rates. Add that day's row."
        )
    else:
        log.assume(f"The risk-free curve is that of {day} in {name}.")
    return days[day]
