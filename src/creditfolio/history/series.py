"""Any file of figures by date, freed of its titles, footers and units."""

import calendar
import io
import math
import os
import re
import zipfile
import zlib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from creditfolio.errors import InputError, name_some
from creditfolio.holdings.cells.dates import date_order, parse_date
from creditfolio.holdings.cells.numbers import decimal_evidence, is_number, parse_numbers
from creditfolio.holdings.formats.grid import Cell, Grid, check_size, filled, to_text
from creditfolio.holdings.formats.sources import open_source
from creditfolio.holdings.log import Log
from creditfolio.numerics.arrays import Array, Mask
from creditfolio.units import counted

_YEAR = re.compile(r"(1[89]\d\d|20\d\d)(?:[.,]0+)?\*?")
_MONTH = re.compile(r"(1[89]\d\d|20\d\d)(?:[-/]|-?M)?(0[1-9]|1[0-2])(?:[.,]0+)?")
_NAMED_MONTH = re.compile(r"([^\W\d_]{3,9})\.?[-/ ]'?(\d\d|\d{4})")
_MISSING = ("-99.99", "-999", "-999.0")  # as Kenneth French marks a gap
_ISO = re.compile(r"(?:1[89]|20)\d\d-\d\d-\d\d")
_DATE_HEADER = re.compile(r"(?:observation_?)?date|time|year|month|period|cohort|yyyymm")
_SUMMARY = re.compile(
    r"\b(?:average|avg|mean|median|total|sum|min|minimum|max|maximum|st(?:an)?d(?:ard)?|st\.? ?dev)\b"
)
_STATED_UNITS = {
    "%": re.compile(r"%|(?<![a-z])(?:pct|per ?cent)(?![a-z])"),
    "bp": re.compile(r"(?<![a-z])(?:bps?|basis points?)(?![a-z])"),
    "fraction": re.compile(r"(?<![a-z])fractions?(?![a-z])"),
}
_UNITS = {"fraction": (1.0, "fractions"), "%": (100.0, "percent"), "bp": (1e4, "basis points")}
_UNITS_JUDGED = "Units are judged by size, unless a header ends in (%), (bp) or (fraction)."
_SURELY_FRACTIONS = 3  # times what is typical; larger figures that are read as fractions get a note too
_PERIODS = {1: "month", 3: "quarter", 12: "year"}
_SAMPLE_ROWS = 200


@dataclass(frozen=True)
class DatedTable:
    """The rows of a file that have a date. A year or a month stands for its last day."""

    name: str
    dates: pd.DatetimeIndex
    places: list[str]
    headers: list[str]  # as written; the date's is left out
    cells: list[list[Cell]]  # [column][row]
    mark: str  # the decimal mark
    log: Log

    @property
    def keys(self) -> list[str]:
        """The headers in lower case, as letters and digits alone and without their unit."""
        return [re.sub(r"[^a-z0-9]", "", without_unit(header).lower()) for header in self.headers]

    def find(self, pattern: str) -> int | None:
        """The column whose key matches."""
        found = [at for at, key in enumerate(self.keys) if re.fullmatch(pattern, key)]
        if len(found) > 1:
            rivals = name_some(f"'{self.headers[at]}'" for at in found)
            raise InputError(f"{self.name}: {rivals} seem to hold the same thing. Keep one.")
        return found[0] if found else None

    def figure_columns(self) -> list[int]:
        """Columns that hold numbers, less an unnamed one that only counts the rows."""
        numeric = [at for at, cells in enumerate(self.cells) if any(map(is_number, cells))]
        return [at for at in numeric if self.headers[at] or not (np.diff(self.numbers(at)) == 1).all()]

    def numbers(self, column: int) -> Array:
        """NaN where blank."""
        return self._parsed(column)[0]

    def _parsed(self, column: int) -> tuple[Array, Mask]:
        found = parse_numbers(self.cells[column], self.mark)
        self.refuse(found.bad, column, "is not a number. Correct it, or leave the cell empty.")
        return found.values, found.has_unit

    def rates(self, columns: Sequence[int], typical: float, units: Sequence[str] = ("fraction", "%")) -> Array:
        """[row, column] as fractions. Bare numbers share the unit that brings their mean size nearest `typical`."""
        values, named = (np.column_stack(part) for part in zip(*map(self._parsed, columns), strict=True))
        for at, column in enumerate(columns):
            if unit := _stated_unit(self.headers[column]):
                values[~named[:, at], at] /= _UNITS[unit][0]
                named[:, at] = True
        if (bare := ~named & ~np.isnan(values)).any() and (size := float(np.abs(values[bare]).mean())):
            unit = min(units, key=lambda each: abs(math.log(size / _UNITS[each][0] / typical)))
            values[bare] /= _UNITS[unit][0]
            if unit != "fraction" or size > _SURELY_FRACTIONS * typical:
                headers = name_some(f"'{self.headers[column]}'" for column in columns)
                self.log.assume(_UNITS_JUDGED, f"{self.name} has {headers} in {_UNITS[unit][1]}.")
        return values

    def refuse(self, wrong: Mask, column: int, problem: str) -> None:
        """One error for all the cells of a column that are `wrong`."""
        for row in np.flatnonzero(wrong).tolist():
            cell = to_text(self.cells[column][row])
            self.log.faults.append((row, f"{self.name} {self.places[row]}, {self.headers[column]}: '{cell}' {problem}"))
        self.log.raise_faults()

    def complete(self, rows: pd.DataFrame, columns: list[str] | None = None) -> pd.DataFrame:
        """The rows that have all of these columns. The rest are counted in a note."""
        kept = rows.dropna(subset=columns)
        if len(kept) < len(rows):
            self.log.assume(f"{self.name} lacks a figure in {counted(len(rows) - len(kept), 'place')}, left out.")
        return kept

    def lacks(self, what: str) -> InputError:
        headers = name_some((f"'{header}'" for header in self.headers if header), 12) or "none but the date"
        return InputError(f"{self.name} needs {what}. Its columns are {headers}.")

    def by_month(self, values: Array) -> pd.Series:
        """Each month's last figure."""
        series = pd.Series(values, self.dates).dropna().sort_index(kind="stable")
        if (clash := series.groupby(level=0).nunique() > 1).any():
            raise InputError(f"{self.name} has two different figures for {clash.idxmax():%Y-%m-%d}. Keep one.")
        return series.groupby(pd.DatetimeIndex(series.index).to_period("M")).last()


def without_unit(header: str) -> str:
    for unit in _STATED_UNITS.values():
        header = re.sub(rf"[\s_:(\[]*(?:in )?(?:{unit.pattern})[)\]]?", "", header, flags=re.IGNORECASE)
    return header.strip()


def _stated_unit(header: str) -> str | None:
    return next((unit for unit, pattern in _STATED_UNITS.items() if pattern.search(header.lower())), None)


def period_end(cell: Cell, order: str | None = None) -> date | None:
    """The date in a cell, or the last day of a year (1981) or month (192607, 1926-07)."""
    text = to_text(cell)
    if year := _YEAR.fullmatch(text):
        return date(int(year[1]), 12, 31)
    if month := _MONTH.fullmatch(text):
        return date(int(month[1]), int(month[2]), calendar.monthrange(int(month[1]), int(month[2]))[1])
    named = _NAMED_MONTH.fullmatch(text)
    day = parse_date(f"1 {named[1]} {named[2]}", "dmy", date.today().year) if named else None
    if day:
        return day.replace(day=calendar.monthrange(day.year, day.month)[1])
    with suppress(ValueError):  # also before 1900, where no bond's date is sought
        if _ISO.fullmatch(text):
            return date.fromisoformat(text)
    return parse_date(cell, order, date.today().year) if text else None


def last_date(until: object) -> date | None:
    if until is None:
        return None
    if (found := period_end(str(until).strip())) is None:
        raise InputError(f"--until: {until!r} is not a date that reads one way only. Write it like 1996-12-31.")
    return found


def read_dated(source: Any, what: str, log: Log, until: date | None = None, of_periods: bool = True) -> DatedTable:
    """The first table by date in a file or frame; of a workbook, on its longest sheet.

    Where the figures are `of_periods`, each is dated by the day on which its period ends.
    """
    opened = open_source(_unzipped(source), log, what=what)
    grid = max(opened.grids, key=lambda each: len(each.rows), default=Grid([]))
    if len(opened.grids) > 1:
        log.assume(f"Of the sheets in {opened.name}, the longest is read: {grid.name}.")
    grid, place = _dates_down(grid)
    column, first = _date_column(grid, opened.name)
    width = max(map(len, grid.rows))
    rows = [row + [""] * (width - len(row)) for row in grid.rows]
    top, headers = _header(rows[:first], column, opened.name)
    order = _order([row[column] for row in rows[first:]])
    kept: dict[int, date] = {}
    for at in range(top + 1, len(rows)):
        cell, others = rows[at][column], rows[at][:column] + rows[at][column + 1 :]
        if rows[at] == rows[top]:
            log.assume(f"{opened.name} has a second table from {place(at)}, which is not read.")
            break
        if day := period_end(cell, order):
            kept[at] = day
        elif _SUMMARY.search(to_text(cell).lower()):
            log.assume(f"{opened.name} {place(at)}, '{cell}', is a summary, and is not read.")
        elif any(map(is_number, others)):
            problem = f"'{to_text(cell)}' is not a date that reads one way only. Write it like 2025-03-31."
            log.faults.append((at, f"{opened.name} {place(at)}: {problem}"))
    log.raise_faults()
    if of_periods:
        kept = _at_period_ends(kept, opened.name, log)
    kept = {at: day for at, day in kept.items() if until is None or day <= until}
    if not kept:
        raise InputError(f"{opened.name} has nothing up to {until}. Give a later --until, or an older history.")
    figures = _beside_dates([rows[row] for row in kept], headers, column, opened.name, log)
    cells = [["" if to_text(rows[row][at]) in _MISSING else rows[row][at] for row in kept] for at in figures]
    mark, doubtful = decimal_evidence(cell for each in cells for cell in each)
    mark = mark or ("," if doubtful and "," in doubtful and grid.separator == ";" else ".")
    headers = [headers[at] for at in figures]
    return DatedTable(
        opened.name, pd.DatetimeIndex(list(kept.values())), [*map(place, kept)], headers, cells, mark, log
    )


def _unzipped(source: Any) -> Any:
    """The one file in a zip archive, which is how Kenneth French's come. Any other source is left as it is."""
    if not isinstance(source, str | os.PathLike) or Path(source).suffix.lower() != ".zip":
        return source
    try:
        with zipfile.ZipFile(Path(source).expanduser()) as archive:
            (member,) = (each for each in archive.infolist() if not each.is_dir())
            check_size(member.filename, size=member.file_size)
            file = io.BytesIO(archive.read(member))
    except InputError:
        raise
    except (OSError, ValueError, RuntimeError, zipfile.BadZipFile, zlib.error):
        raise InputError(f"{source} cannot be read as a zip archive of one file. Unpack it, and give that.") from None
    file.name = member.filename
    return file


def _at_period_ends(days: dict[int, date], name: str, log: Log) -> dict[int, date]:
    """FRED dates a month, a quarter or a year by its first day, and so do tables of cohorts."""
    months = np.unique([12 * day.year + day.month for day in days.values()])
    if len(months) < 3 or any(day.day != 1 for day in days.values()):
        return days
    length = int(np.diff(months).min())
    if length not in _PERIODS:
        return days
    log.assume(
        f"{name} dates each {_PERIODS[length]} by its first day, so each figure counts as of that {_PERIODS[length]}'s "
        "end. If it is the opening figure, date it a day earlier."
    )
    return {at: (day + pd.offsets.MonthEnd(length)).date() for at, day in days.items()}


def _beside_dates(rows: list[list[Cell]], headers: list[str], column: int, name: str, log: Log) -> list[int]:
    """The columns that these dates serve. Where the header comes again over other dates, a second series begins."""
    for at in range(column + 1, len(headers)):
        is_date_header = headers[at] == headers[column] != "" or _DATE_HEADER.fullmatch(headers[at].lower())
        has_other_dates = is_date_header and _is_dated(rows[0][at]) and any(row[at] != row[column] for row in rows)
        others = [f"'{each}'" for each in headers[at + 1 :] if each]
        if has_other_dates and others and any(headers[column + 1 : at]):
            log.warn(f"In {name}, {name_some(others)} has dates of its own, and is not read. Give it its own file.")
            return [each for each in range(at) if each != column]
    return [at for at in range(len(headers)) if at != column]


def _header(above: list[list[Cell]], column: int, name: str) -> tuple[int, list[str]]:
    """The last row of words above the figures, and its headers with the units from a row beneath them."""
    units = [""] * len(above[0]) if above else []
    for at in reversed(range(len(above))):
        texts = [to_text(cell) for cell in above[at]]
        others = texts[:column] + texts[column + 1 :]
        if any(char.isalpha() for text in others for char in without_unit(text)) and not _is_dated(texts[column]):
            return at, [f"{text} {unit}".strip() for text, unit in zip(texts, units, strict=True)]
        units = [
            text if _stated_unit(text) and not without_unit(text) else unit
            for text, unit in zip(texts, units, strict=True)
        ]
        if _DATE_HEADER.fullmatch(texts[column].lower()):
            return at, texts
    raise InputError(f"{name} has no header above its first date. Add a row that names the columns.")


def _is_dated(cell: Cell) -> bool:
    return any(period_end(cell, order) for order in ("dmy", "mdy"))


def _dates_down(grid: Grid) -> tuple[Grid, Any]:
    """A table with its years along the top is turned. Also how to name one of the resulting rows."""
    top = next((at for at, row in enumerate(grid.rows) if filled(row) > 3), None)
    if top is not None:
        years = [int(year[1]) for cell in grid.rows[top] if (year := _YEAR.fullmatch(to_text(cell)))]
        if len(years) >= filled(grid.rows[top]) - 1 and set(np.diff(years)) in ({1}, {-1}):
            turned = [list(row) for row in zip_longest(*filter(filled, grid.rows[top:]), fillvalue="")]
            turned[0][0] = "year"
            return Grid(turned, separator=grid.separator), lambda at: f"column {at + 1}"
    return grid, grid.place


def _date_column(grid: Grid, name: str) -> tuple[int, int]:
    """The column of dates, and the first row that has one."""
    found: dict[int, list[int]] = {}
    for at, row in enumerate(grid.rows[:_SAMPLE_ROWS]):
        for column, cell in enumerate(row if filled(row) > 1 and any(map(is_number, row)) else ()):
            if _is_dated(cell):
                found.setdefault(column, []).append(at)

    def is_named(column: int) -> bool:
        above = (row[column] for row in grid.rows[: found[column][0]] if column < len(row))
        return any(_DATE_HEADER.fullmatch(to_text(cell).lower()) for cell in above)

    def is_plain(column: int) -> bool:
        """An amount of money reads as Excel's number for a day, so such a date needs its header."""
        cells = [to_text(grid.rows[at][column]) for at in found[column]]
        return all(not is_number(cell) or _YEAR.fullmatch(cell) or _MONTH.match(cell) for cell in cells)

    if not (columns := [column for column in found if is_named(column) or is_plain(column)]):
        raise InputError(f"{name} has no column of dates beside figures. Write them like 2025-03-31 or 2025.")
    column = max(columns, key=lambda each: (is_named(each), len(found[each]), -each))
    return column, found[column][0]


def _order(cells: list[Cell]) -> str | None:
    """Where every date reads both ways, as firsts of the month do, the reading that spreads them over more months."""
    if order := date_order(cells):
        return order
    sample = cells[:_SAMPLE_ROWS]
    dmy, mdy = (len({day.month for cell in sample if (day := period_end(cell, each))}) for each in ("dmy", "mdy"))
    return None if dmy == mdy else "dmy" if dmy > mdy else "mdy"
