"""A header and its rows, read as text, numbers, rates or dates. Bad cells are logged, so all can be reported at once."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from itertools import chain

import numpy as np

from creditfolio.errors import InputError
from creditfolio.holdings import dates
from creditfolio.holdings.columns import UNITS, Column
from creditfolio.holdings.grid import Cell, Grid, check_size, to_text
from creditfolio.holdings.log import Log
from creditfolio.holdings.numerals import Floats, Mask, Numbers, decimal_evidence, is_blank, parse_numbers
from creditfolio.holdings.rates import MEASURES, UNIT_NAMES, doubts_stated_unit, middle, plausible_units

_NUMERIC = ("market_value", "weight", "face", "quantity", "price", "duration", *MEASURES)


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

    def __len__(self) -> int:
        return len(self.positions)

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def only(self, keep: Mask) -> Table:
        """The chosen rows. The way of writing numbers and dates is still judged on all."""
        if keep.all():
            return self
        return replace(self, positions=np.array(self.positions)[keep].tolist(), whole=self.whole or self)

    @cached_property
    def cells(self) -> list[Sequence[Cell]]:
        """The cells of each column."""
        width = len(self.headers)
        check_size(self.source, len(self), width)
        rows = [self.grid.rows[position] for position in self.positions]
        rows = [row if len(row) == width else [*row[:width], *[""] * (width - len(row))] for row in rows]
        return [*zip(*rows, strict=True)] if rows else [()] * width

    def raw(self, name: str) -> Sequence[Cell]:
        return self.cells[self.columns[name].position] if name in self else [""] * len(self)

    def text(self, name: str) -> list[str]:
        return [cell if isinstance(cell, str) else to_text(cell) for cell in self.raw(name)]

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
            told = problem.replace("{}", to_text(cells[row])[:60])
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
                        f"{self.source} {self.place(cells.index(doubtful))}, {self.headers[position]}: {doubtful} could "
                        f"have a decimal mark or a thousands mark. {remedy}"
                    )
        return parse_numbers(cells, mark or ".")

    def peek(self, name: str) -> Floats:
        """A column's numbers as written, NaN where there is none, with no complaint."""
        return self._parsed(name).values

    def _parsed(self, name: str) -> Numbers:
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
        found = self._parsed(name)
        bad = np.flatnonzero(found.bad).tolist()
        if needed:
            self.fault(bad, name, "'{}' is not a number. Correct it.")
        elif bad:
            more = f" and {len(bad) - 1:,} more" if len(bad) > 1 else ""
            first = f"'{self.raw(name)[bad[0]]}' in {self.place(bad[0])}{more}"
            self.log.warn(f"Column '{self.columns[name].header}' has text in place of a number, not used: {first}.")
        return found

    def rates(self, name: str, needed: bool = True) -> Floats:
        """A column as fractions, checked against what such a rate can be."""
        found, measure = self.numbers(name, needed), MEASURES[name]
        bare = ~found.has_unit & ~np.isnan(found.values)
        values = found.values.copy()
        if bare.any():
            values[bare] /= UNITS[self._unit(name, values[bare], np.flatnonzero(bare))]
        for beyond, side, bound in ((values < measure.low, "below", measure.low), (values > measure.high, "above", measure.high)):
            for row in np.flatnonzero(beyond).tolist():
                problem = f"{values[row] * 100:g}% is {side} {bound * 100:g}%. Check the value, or its unit."
                if bare[row] and side == "above" and values[row] <= 100 * bound and not self.columns[name].unit:
                    problem += f" If {{}} means {{}}%, {self.unit_advice(name, ['%'])}."
                self.fault([row], name, problem)
        return values

    def unit_advice(self, name: str, units: Sequence[str]) -> str:
        header = self.columns[name].header
        if not self.flags:
            return "write the unit with each number, like 2% or 200bp"
        return "give " + " or ".join(f"--column '{name}={header}:{unit}'" for unit in units)

    def _unit(self, name: str, values: Floats, rows: Sequence[int] | np.typing.NDArray[np.intp]) -> str:
        column, measure = self.columns[name], MEASURES[name]
        if column.unit and (column.chosen or not doubts_stated_unit(values, measure, column.unit)):
            return column.unit
        own_name = column.header.lower().replace(" ", "_") in (name, "value")
        units = [column.unit, "fraction"] if column.unit else plausible_units(values, measure, own_name)
        if len(units) > 1:
            row = int(rows[int(np.argmax(np.abs(values) == middle(values)))])
            readings = " or ".join(f"{self.peek(name)[row] / UNITS[unit] * 100:g}%" for unit in units)
            self.fault([row], name, f"{{}} could mean {readings}. To settle the unit, {self.unit_advice(name, units)}.")
            return max(units, key=UNITS.__getitem__)
        if units[0] != "fraction":
            self.inferred[name] = units[0]
        return units[0]

    def unit_notes(self) -> list[str]:
        """A sentence for each unit that was inferred."""
        notes = []
        for unit, spelled in UNIT_NAMES.items():
            if headers := [f"'{self.columns[name].header}'" for name, each in self.inferred.items() if each == unit]:
                settle = " (--column sets a unit)" if self.flags else ""
                notes.append(f"The numbers under {' and '.join(headers)} in {self.source} are read as {spelled}{settle}.")
        return notes

    @cached_property
    def date_order(self) -> str | None:
        """The order of day and month in the whole file: some date in it usually has a day above 12."""
        if self.whole:
            return self.whole.date_order
        if self.style.date_order:
            return self.style.date_order
        dated = {self.columns[name].position for name in ("maturity", "as_of") if name in self}
        dated |= {position for position, header in enumerate(self.headers) if "date" in header.lower()}
        in_titles = chain.from_iterable(map(dates.dates_in, self.titles))
        return dates.date_order(chain(in_titles, *(self.cells[position] for position in dated)))

    def dates(self, name: str, latest_year: int = 2099) -> list[date | None]:
        cells = self.raw(name)
        found = {cell: dates.parse_date(cell, self.date_order, latest_year) for cell in set(cells)}
        return [found[cell] for cell in cells]
