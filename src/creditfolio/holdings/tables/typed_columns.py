"""A header and its rows, read as text, numbers or rates. Bad cells are logged, so all can be reported at once."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain
from typing import cast

import numpy as np

from creditfolio.errors import InputError
from creditfolio.holdings.cells import dates
from creditfolio.holdings.cells.numbers import Numbers, decimal_evidence, is_blank, parse_numbers
from creditfolio.holdings.cells.rate_units import (
    MEASURES,
    UNIT_NAMES,
    UNITS,
    WIDEST_FRACTION,
    doubts_stated_unit,
    middle,
    out_of_step,
    plausible_units,
)
from creditfolio.holdings.formats.grid import UNSAVED, Cell, Grid, check_size, to_text
from creditfolio.holdings.log import Log
from creditfolio.holdings.tables.columns import CODES, Column
from creditfolio.numerics.arrays import Array, Index, Mask

_NUMERIC = ("market_value", "weight", "face", "quantity", "price", "duration", *MEASURES)
_NO_VALUE = "a formula with no saved value. Open the workbook in a spreadsheet, and save it again."


@dataclass(frozen=True)
class Style:
    """How the user says that numbers and dates are written; None leaves it to the evidence."""

    decimal: str | None = None
    date_order: str | None = None


@dataclass
class Table:
    source: str
    grid: Grid
    headers: list[str]
    positions: list[int]  # of the rows in the grid
    columns: dict[str, Column]
    log: Log
    style: Style = Style()
    titles: tuple[str, ...] = ()  # the lines above the header
    flags: bool = True  # whether --column and --decimal reach this table
    inferred: dict[str, str] = field(default_factory=dict)  # our name -> the unit that was inferred for it
    whole: Table | None = None  # the table that this is a part of
    pages: list[int] = field(default_factory=list)  # the rows before each repeat of the header, counted
    added: tuple[Mapping[int, Cell], ...] = ()  # the last columns, which the grid lacks, by the rows' positions

    def __len__(self) -> int:
        return len(self.positions)

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def only(self, keep: Mask) -> Table:
        """The chosen rows. The way of writing numbers and dates is still judged on all."""
        if keep.all():
            return self
        part = replace(self, positions=np.array(self.positions, int)[keep].tolist(), whole=self.whole or self)
        for name, found in self._numbers.items():
            part._numbers[name] = Numbers(found.values[keep], found.has_unit[keep], found.bad[keep])
        return part

    @cached_property
    def cells(self) -> list[Sequence[Cell]]:
        """The cells of each column."""
        width = len(self.headers) - len(self.added)
        check_size(self.source, len(self), width)
        rows = [self.grid.rows[position] for position in self.positions]
        rows = [row if len(row) == width else [*row[:width], *[""] * (width - len(row))] for row in rows]
        added = [[column[position] for position in self.positions] for column in self.added]
        return [*([row[position] for row in rows] for position in range(width)), *added]

    def with_column(self, name: str, header: str, cells: Sequence[Cell]) -> Table:
        """With a further column, which was worked out from the others."""
        columns = self.columns | {name: Column(len(self.headers), header)}
        added = (*self.added, dict(zip(self.positions, cells, strict=True)))
        return replace(self, headers=[*self.headers, header], columns=columns, added=added, whole=self.whole or self)

    def raw(self, name: str) -> Sequence[Cell]:
        return self.cells[self.columns[name].position] if name in self else [""] * len(self)

    def text(self, name: str) -> list[str]:
        if name not in self:
            return [""] * len(self)
        if self.grid.separator:  # Delimited text has no other kind of cell.
            return list(cast("Sequence[str]", self.raw(name)))
        return [cell if isinstance(cell, str) else to_text(cell) for cell in self.raw(name)]

    def unread(self) -> dict[int, str]:
        """The headers that have no meaning to us, by position."""
        used = {column.position for column in self.columns.values()}
        return {at: header for at, header in enumerate(self.headers) if header and at not in used}

    def code_columns(self) -> list[list[str]]:
        return [self.text(name) for name in CODES if name in self]

    def has_value(self, *names: str) -> Mask:
        """Whether each row has something in any of these columns."""
        found = np.zeros(len(self), bool)
        for name in names:
            if name in self and not found.all():
                blank = {cell for cell in set(self.raw(name)) if is_blank(cell)}
                found |= [cell not in blank for cell in self.raw(name)]
        return found

    def labels(self, name: str) -> list[str | None]:
        """Text, with None for the marks that mean 'no value'. 'NA' is a label: it may be Namibia."""
        texts = self.text(name)
        blank = {text for text in set(texts) if is_blank(text) and text != "NA"}
        return [None if text in blank else text for text in texts]

    def place(self, row: int) -> str:
        return self.grid.place(self.positions[row])

    def fault(self, rows: Iterable[int], name: str, problem: str) -> None:
        """Log a problem with these rows. '{}' in it stands for the cell."""
        cells = self.raw(name)
        for row in rows:
            told = _NO_VALUE if cells[row] == UNSAVED else problem.replace("{}", to_text(cells[row])[:60])
            self.log.faults.append((self.positions[row], f"{self.source} {self.place(row)}, {name}: {told}"))

    @cached_property
    def _file_decimal(self) -> str | None:
        if self.whole:
            return self.whole._file_decimal
        return decimal_evidence(chain.from_iterable(self.raw(name) for name in _NUMERIC if name in self))[0]

    def parse(self, position: int) -> Numbers:
        """A column's numbers. Its own cells settle the decimal mark, else the other columns, else the separator."""
        cells = self.cells[position]
        mark = self.style.decimal
        if mark is None:
            mark, doubtful = decimal_evidence(cells)
            if doubtful:
                mark = self._file_decimal
                # Text split by tabs, and text in workbooks, is mostly English; semicolons are mostly not.
                if mark is None and self.grid.separator != "," and ("," in doubtful or self.grid.separator == ";"):
                    remedy = "Give --decimal . or --decimal ," if self.flags else "Write it with no thousands mark."
                    raise InputError(
                        f"{self.source} {self.place(cells.index(doubtful))}, {self.headers[position]}: {doubtful} "
                        f"could have a decimal mark or a thousands mark. {remedy}"
                    )
        return parse_numbers(cells, mark or ".")

    def peek(self, name: str) -> Array:
        """A column's numbers as written, NaN where there is none, with no complaint."""
        return self.parsed(name).values

    def parsed(self, name: str) -> Numbers:
        if name not in self._numbers:
            none = np.zeros(len(self), bool)
            absent = Numbers(np.full(len(self), np.nan), none, none)
            self._numbers[name] = self.parse(self.columns[name].position) if name in self else absent
        return self._numbers[name]

    @cached_property
    def _numbers(self) -> dict[str, Numbers]:
        return {}

    def numbers(self, name: str, needed: bool = True) -> Numbers:
        """A column's numbers. Text is a fault in a `needed` column; elsewhere it is left out, with a warning."""
        found = self.parsed(name)
        bad = np.flatnonzero(found.bad).tolist()
        if needed:
            self.fault(bad, name, "'{}' is not a number. Correct it.")
        elif bad:
            more = f" and {len(bad) - 1:,} more" if len(bad) > 1 else ""
            first = f"'{self.raw(name)[bad[0]]}' in {self.place(bad[0])}{more}"
            self.log.warn(f"Column '{self.columns[name].header}' has text in place of a number, not used: {first}.")
        return found

    def rates(self, name: str, needed: bool = True) -> Array:
        """A column as fractions, checked against what such a rate can be."""
        found, measure = self.numbers(name, needed), MEASURES[name]
        bare = ~found.has_unit & ~np.isnan(found.values)
        values = found.values.copy()
        if bare.any():
            unit = self._unit(name, values[bare], np.flatnonzero(bare))
            self._check_mixture(name, found, unit)
            values[bare] /= UNITS[unit]
        for row in np.flatnonzero((values < measure.low) | (values > measure.high)).tolist():
            side, bound = ("below", measure.low) if values[row] < measure.low else ("above", measure.high)
            problem = f"{values[row] * 100:g}% is {side} {bound * 100:g}%. Check the value, or its unit."
            if bare[row] and bound < values[row] <= 100 * bound and not self.columns[name].unit:
                problem += f" If {{}} means {{}}%, {self._unit_advice(name, ['%'])}."
            self.fault([row], name, problem)
        return values

    def _unit_advice(self, name: str, units: Sequence[str]) -> str:
        header = self.columns[name].header
        if not self.flags:
            return "write the unit with each number, like 2% or 200bp"
        return "give " + " or ".join(f"--column '{name}={header}:{unit}'" for unit in units)

    def _unit(self, name: str, values: Array, rows: Index) -> str:
        """The unit of the bare `values`, which stand in these `rows`."""
        column, measure = self.columns[name], MEASURES[name]
        if column.unit:
            may_show_percent = self.grid.hides_percent and isinstance(self.raw(name)[rows[0]], float)
            doubted = doubts_stated_unit(values, measure, column.unit)
            doubted |= may_show_percent and column.unit == "%" and float(values.max()) <= 1 and middle(values) <= 0.1
            if column.chosen or not doubted or not values.any():
                return column.unit
            units = [column.unit, "fraction"]
        else:
            own_name = column.header.lower().replace(" ", "_") in (name, "value")
            pds = self.peek("pd")[self.peek("pd") >= 0]
            expected = 1.5 * middle(pds) + 0.1 if len(pds) and pds.max() <= 1 else 0.0
            is_plain = column.header == name and np.abs(values).max() <= 1
            units = plausible_units(values, measure, own_name, max(expected, WIDEST_FRACTION * is_plain))
            if units == ["fraction"] and not measure.is_share and middle(values) > max(measure.usual[1], expected):
                self.log.warn(
                    f"Column '{column.header}' is read as fractions, so the typical {name} is {middle(values):.0%}. "
                    f"If it is in percent, {self._unit_advice(name, ['%'])}."
                )
        if len(units) > 1:
            row = int(rows[int(np.argmax(np.abs(values) == middle(values)))])
            readings = " or ".join(f"{self.peek(name)[row] / UNITS[unit] * 100:g}%" for unit in units)
            self.fault(
                [row], name, f"{{}} could mean {readings}. To settle the unit, {self._unit_advice(name, units)}."
            )
            return max(units, key=UNITS.__getitem__)
        if units[0] != "fraction":
            self.inferred[name] = units[0]
        return units[0]

    def _check_mixture(self, name: str, found: Numbers, unit: str) -> None:
        """Log the cells that seem to be in another unit than the rest of their column."""
        column, values = self.columns[name], found.values
        if column.unit:
            return
        if unit == "fraction":
            odd = out_of_step(values, values[found.has_unit]) & (values <= MEASURES[name].high)
        else:  # A recovery of 0.4 among recoveries of 40. Small pds and spreads are no such sign.
            odd = (values > 0) & (values < 1) & (name in ("recovery", "lgd", "correlation"))
        problem = "{} has no unit, and is out of step with the rest of its column. Write it with one, like 2% or 200bp."
        self.fault(np.flatnonzero(odd & ~found.has_unit).tolist(), name, problem)

    def unit_notes(self) -> list[str]:
        """A sentence for each unit that was inferred."""
        notes = []
        for unit, spelled in UNIT_NAMES.items():
            if headers := [f"'{self.columns[name].header}'" for name, each in self.inferred.items() if each == unit]:
                settle = " (--column sets a unit)" if self.flags else ""
                notes.append(
                    f"The numbers under {' and '.join(headers)} in {self.source} are read as {spelled}{settle}."
                )
        return notes

    @cached_property
    def date_order(self) -> str | None:
        """The order of day and month in the whole file: some date in it usually has a day above 12."""
        if self.whole:
            return self.whole.date_order
        if self.style.date_order:
            return self.style.date_order
        dated = {
            self.columns[name].position for name in ("maturity", "call_date", "par_call_date", "as_of") if name in self
        }
        dated |= {position for position, header in enumerate(self.headers) if "date" in header.lower()}
        in_titles = chain.from_iterable(map(dates.dates_in, self.titles))
        return dates.date_order(chain(in_titles, *(self.cells[position] for position in dated)))
