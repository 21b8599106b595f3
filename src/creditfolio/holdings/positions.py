"""Which rows are positions and what each is worth; the rest are headings, totals and notes."""

import re
from dataclasses import dataclass

import numpy as np

from creditfolio.errors import InputError, name_some
from creditfolio.holdings.columns import AGENCY_RATINGS, NAMING, scale_of
from creditfolio.holdings.dates import is_date
from creditfolio.holdings.grid import to_text
from creditfolio.holdings.identifiers import looks_like_code
from creditfolio.holdings.names import has_legal_form
from creditfolio.holdings.numerals import Floats, Mask, is_blank, is_number, parse_price_in_32nds
from creditfolio.holdings.rating_text import judge
from creditfolio.holdings.table import Table
from creditfolio.units import counted

_CODES = ("isin", "cusip", "identifier")
_RATINGS = ("rating", *AGENCY_RATINGS)
_FIGURES = ("pd", "spread", "premium", "yield", "coupon", "price", "recovery", "lgd", "correlation", "duration")
_TOTAL_WORD = r"(?:(?:grand|sub|portfolio|fund)[ -]?)?(?:totals?|totale|sum|(?:zwischen|gesamt)?summe|gesamt|totaal)"
_PURE_TOTAL = re.compile(rf"\W*(?:{_TOTAL_WORD}(?: portfolio| fund| investments| holdings| général)?|(?:total )?net assets)\W*", re.IGNORECASE)
_TOTAL = re.compile(rf"^\W*{_TOTAL_WORD}\b|\b(?:sub ?)?totals?\W*$|^net assets\b", re.IGNORECASE)
_STATISTIC = re.compile(
    r"(?:(?:portfolio|weighted|wtd\.?) )*(?:average|avg\.?|mean|median)\W*$|(?:number|no\.?) of \w+|(?:row )?count\W*$"
    r"|(?:source|generated|printed|exported|created|as of|notes?|page \d)\b",
    re.IGNORECASE,
)
_NESTING = 200  # how many headings and subtotals back a total may reach


@dataclass(frozen=True)
class Positions:
    table: Table
    names: list[str]  # as written
    amounts: Floats
    headings: list[tuple[int, str]]  # each heading, after the number of positions above it
    basis: str  # the column that the amounts come from


def prices(table: Table) -> Floats:
    """Prices per 100 of face value, NaN where there is none."""
    values = table.peek("price").copy()
    for row in np.flatnonzero(np.isnan(values)).tolist() if "price" in table else ():
        values[row] = parse_price_in_32nds(to_text(table.raw("price")[row])) or np.nan
    values[values <= 0] = np.nan
    known = values[~np.isnan(values)]
    return values * 100 if len(known) and np.median(known) < 2.5 else values


def _basis(table: Table) -> str:
    is_local = "market_value" in table and "local" in table.columns["market_value"].header.lower()
    order = ("weight", "market_value", "face") if is_local else ("market_value", "weight", "face")
    present = [name for name in order if name in table]
    if not present:
        raise InputError(
            f"{table.source} gives only a quantity, '{table.columns['quantity'].header}'. Add a column market_value, "
            f"or if that is the face value give --column 'face={table.columns['quantity'].header}'."
        )
    return next((name for name in present if not np.isnan(table.peek(name)).all()), present[0])


def _names(table: Table) -> list[str]:
    """The best name that each row has. 'NA' is a name."""
    columns = [table.text(name) for name in ("name", "issuer", *NAMING[2:]) if name in table]
    if not columns:
        return [table.place(row).capitalize() for row in range(len(table))]
    names = columns[0]
    for others in columns[1:]:
        names = [name if name.strip("-") else other for name, other in zip(names, others, strict=True)]
    return names


def _filled(table: Table, names: tuple[str, ...]) -> Mask:
    filled = np.zeros(len(table), bool)
    for name in names:
        if name in table and not filled.all():
            filled |= ~np.isnan(table.peek(name)) if name in _FIGURES else [not is_blank(cell) for cell in table.raw(name)]
    return filled


def _identifies(table: Table, row: int) -> bool:
    """Whether the row has a real code or maturity, not just text that ran into those columns."""
    if any(looks_like_code(to_text(table.raw(name)[row])) for name in _CODES if name in table):
        return True
    return "maturity" in table and (is_date(cell := table.raw("maturity")[row]) or is_number(cell))


def _describes(table: Table, row: int) -> bool:
    if any(not np.isnan(table.peek(name)[row]) for name in _FIGURES if name in table):
        return True
    verdict = judge(to_text(table.raw(name)[row]) for name in _RATINGS if name in table)
    return bool(verdict.rating or verdict.national) and not verdict.unknown


class _Ledger:
    """Running sums of the positions so far, against which totals are tested."""

    def __init__(self, amounts: Floats) -> None:
        self.amounts = np.nan_to_num(amounts)
        self.counted = np.ones(len(amounts), bool)
        self._before = np.concatenate([[0.0], np.cumsum(self.amounts)])
        self._left_out, self._rows_left_out = 0.0, 0
        self._marks = [(0.0, 0)]
        steps = (10.0**-digits for digits in range(7))
        self._step = next((step for step in steps if np.allclose(self.amounts / step, np.round(self.amounts / step), 0, 1e-3)), 0.0)

    def so_far(self, row: int) -> tuple[float, int]:
        """The sum and the number of the positions above the row."""
        return self._before[row] - self._left_out, row - self._rows_left_out

    def agrees(self, row: int, amount: float, count: int) -> bool:
        """Whether the row's amount is the sum of `count` rounded ones."""
        stated = self.amounts[row]
        slack = min(0.005 * abs(stated), self._step * (count + 1) / 2) + 1e-9 * abs(stated)
        return count > 0 and abs(stated - amount) <= slack

    def closes_run(self, row: int, least: int = 1) -> bool:
        total, count = self.so_far(row)
        marks = [self._marks[0], *self._marks[-_NESTING:]]
        return any(count - rows >= least and self.agrees(row, total - start, count - rows) for start, rows in marks)

    def between(self, first: int, end: int) -> float:
        return self._before[end] - self._before[first]

    def leave_out(self, row: int) -> None:
        self._marks.append(self.so_far(row))
        self._left_out += self.amounts[row]
        self._rows_left_out += 1
        self.counted[row] = False


def find_positions(table: Table) -> Positions:
    """The rows that are positions. A total is told from an issuer named Total by its sum and by what it lacks."""
    basis, names = _basis(table), _names(table)
    amounts = table.peek(basis)
    identified = _filled(table, (*_CODES, "maturity"))
    described = _filled(table, (*_FIGURES, *_RATINGS))
    held = ~np.isnan(amounts)
    by_code = 2 * np.sum(identified & held) > np.sum(held)
    bare = ~identified if by_code else ~described & bool(np.any(described & held))
    # A label may stand in the first column, whatever that column is for.
    labels = [name or to_text(first) for name, first in zip(names, table.cells[0], strict=True)]
    worded = np.array([not name or "ot" in (low := name.lower()) or low.startswith(("su", "net ", "ges", "zw")) or bool(_STATISTIC.match(low)) for name in names], bool)
    if by_code:
        worded |= [bool(isinstance(cell, str) and _TOTAL.search(cell)) for cell in table.raw(next(name for name in (*_CODES, "maturity") if name in table))]
    ledger, headings, totals = _Ledger(amounts), [], []
    suspects = np.flatnonzero(~held | worded | bare).tolist()
    bare_rows = np.append(np.flatnonzero(bare | ~held), len(table))
    sectors = table.text("sector")
    for row in suspects:
        cells = [cell for cell in table.grid.rows[table.positions[row]] if cell != ""]
        label = labels[row] or next((cell for cell in cells if isinstance(cell, str) and not is_number(cell)), "")
        identifies, describes = _identifies(table, row), _describes(table, row)
        if not held[row]:
            is_summary = not identifies and (_PURE_TOTAL.fullmatch(label) or _STATISTIC.match(label) or not names[row])
            has_typo = not bare.any() and names[row] and len(cells) == 2 and len(table.headers) <= 3 and len(str(cells[1])) < 15
            if is_summary or not (identifies or describes or has_typo):
                ledger.leave_out(row)
                if len(set(cells)) == 1:
                    headings.append((ledger.so_far(row + 1)[1], to_text(cells[0])))
            continue
        if identifies:
            continue
        if _TOTAL.search(label) and not has_legal_form(label) or not names[row]:
            if not describes and (bare[row] or not names[row]):
                is_total = bool(_TOTAL.search(label)) or ledger.closes_run(row)
            else:
                is_last = not held[row + 1 :].any()
                is_total = ledger.closes_run(row, 2) and (is_last or label.lower() != "total" or by_code)
                is_total |= bool(_PURE_TOTAL.fullmatch(label)) and (label.lower() != "total" or by_code or (not describes and ledger.closes_run(row)))
                is_total |= row == 0 and len(table) > 3 and ledger.agrees(row, ledger.between(1, len(table)), len(table) - 1)
                if not is_total and _PURE_TOTAL.fullmatch(label):
                    table.log.warn(f"'{label}' in {table.place(row)} is not the sum of the rows above it, so it is read as an issuer. If it is a total, delete it.")
            if is_total:
                totals.append((row, ledger.closes_run(row)))
                ledger.leave_out(row)
            continue
        if not bare[row]:
            continue
        end = int(bare_rows[np.searchsorted(bare_rows, row, "right")])
        names_group = by_code or label in (sectors[row - 1], sectors[min(row + 1, len(table) - 1)])
        if _STATISTIC.match(label):
            ledger.leave_out(row)
        elif names_group and not has_legal_form(label) and _sums_a_group(ledger, row, end, identified):
            headings += [(ledger.so_far(row)[1], label)] * ledger.agrees(row, ledger.between(row + 1, end), end - row - 1)
            ledger.leave_out(row)
    keep = _without_footer(ledger, totals, identified if by_code else ~bare & held)
    _reconcile(table, ledger, keep, totals)
    _note_headings(table, [text for count, text in headings if 0 < count < keep.sum()])
    kept = table.only(keep)
    _check_widths(kept)
    return Positions(kept, [name for name, wanted in zip(names, keep, strict=True) if wanted], _values(kept, basis), headings, basis)


def _sums_a_group(ledger: _Ledger, row: int, end: int, identified: Mask) -> bool:
    """Whether a row such as 'Energy' carries the sum of the bonds below it or above it."""
    if ledger.agrees(row, ledger.between(row + 1, end), end - row - 1) or ledger.closes_run(row, 2):
        return True
    # The head of nested groups sums bonds that stand under further heads.
    below = slice(row + 1, row + 50_000)
    if end > row + 1 or not identified[below].any():
        return False
    sums = np.cumsum(np.where(identified[below], ledger.amounts[below], 0.0))
    nearest = int(np.argmin(np.abs(sums - ledger.amounts[row])))
    return ledger.agrees(row, sums[nearest], min(nearest, 10))


def _without_footer(ledger: _Ledger, totals: list[tuple[int, bool]], surely_held: Mask) -> Mask:
    """What follows the total of everything is notes, whatever figures they hold."""
    keep = ledger.counted.copy()
    last = int(np.flatnonzero(surely_held & keep).max(initial=0))
    sums, counts = np.cumsum(np.where(keep, ledger.amounts, 0.0)), np.cumsum(keep)
    closing = [row for row, _ in totals if row > last and ledger.agrees(row, sums[row], counts[row])]
    if closing:
        keep[closing[-1] :] = False
    return keep


def _reconcile(table: Table, ledger: _Ledger, keep: Mask, totals: list[tuple[int, bool]]) -> None:
    whole, count = float(ledger.amounts[keep].sum()), int(keep.sum())
    if grand := [row for row, _ in totals if ledger.agrees(row, whole, count)]:
        table.log.assume(f"The positions add up to the file's own total in {table.place(grand[-1])}.")
    elif unmatched := [row for row, closes in totals if not closes]:
        row = max(unmatched, key=lambda each: ledger.amounts[each])
        table.log.warn(
            f"The total in {table.place(row)} is {ledger.amounts[row]:,.10g}, but the positions add up to "
            f"{whole:,.10g}. Check that the file is complete."
        )
    elif totals:
        table.log.assume(f"{counted(len(totals), 'subtotal')} left out, in agreement with the rows above.")


def _note_headings(table: Table, headings: list[str]) -> None:
    if headings:
        listed = name_some((f"'{text[:40]}'" for text in dict.fromkeys(headings)), 3)
        table.log.assume(f"Rows with no amount are read as headings: {listed}.")


def _check_widths(table: Table) -> None:
    """A separator inside an unquoted cell shifts the figures after it into the wrong columns."""
    if table.grid.separator is None:
        return
    width = len(table.headers)
    for row, position in enumerate(table.positions):
        cells = table.grid.rows[position]
        if len(cells) > width and any(cells[width:]):
            problem = f"has {len(cells)} cells under {width} headers. Put quotes around a cell that holds '{table.grid.separator}'."
            table.log.faults.append((position, f"{table.source} {table.place(row)} {problem}"))


def _values(table: Table, basis: str) -> Floats:
    log, column = table.log, table.columns[basis]
    found = table.parse(column.position)
    values = found.values
    if scale := scale_of(column.header):
        log.assume(f"Amounts are in {scale}, as under '{column.header}'.")
    if basis == "weight":
        is_percent = column.unit == "%" or (not column.unit and np.nansum(values[~found.has_unit]) > 50 and found.has_unit.any())
        return np.where(found.has_unit, values, values / (100 if is_percent else 1))
    if basis == "face" and "price" in table:
        log.assume(f"Market value is '{column.header}' times the price, without accrued interest.")
        return values * prices(table) / 100
    if basis == "face":
        log.warn(f"{table.source} has no market values or prices, so bonds are valued at '{column.header}'.")
    return values
