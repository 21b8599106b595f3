"""Where the holdings are: which sheet, which header row, which fund."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from creditfolio.errors import InputError, list_lines, name_some, suggest
from creditfolio.holdings.columns import AMOUNTS, NAMING, Choice, Column, is_unit_only, match_columns, same_text
from creditfolio.holdings.dates import dates_in
from creditfolio.holdings.grid import Cell, Grid, to_text
from creditfolio.holdings.log import Log
from creditfolio.holdings.numerals import is_blank, is_number
from creditfolio.holdings.sources import Source
from creditfolio.holdings.table import Style, Table
from creditfolio.units import counted

Columns = Mapping[str, Column]

_FIGURE = re.compile(r"[^A-Za-z]*\d[^A-Za-z]*")
_FUND_TITLE = re.compile(r"\b(?:fund|portfolio|scheme|account|etf|fonds)\b", re.IGNORECASE)
_NOT_A_FUND = re.compile(
    r"\b(?:units|mutual fund|money market|classification|total|notes?|continued|this|exchange.traded)\b", re.IGNORECASE
)
_LONGEST_TITLE = 120
_TITLE_LINES = 12


@dataclass(frozen=True)
class _Fund:
    labels: tuple[str, ...]  # its sheet, its title, its value in the fund column: whichever tell it from the others
    table: Table

    @property
    def label(self) -> str:
        return " / ".join(filter(None, self.labels)) or f"the table from {self.table.place(0)}"


def _holds_positions(columns: Columns) -> bool:
    described = any(name in columns for name in (*NAMING, "pd", "rating", "spread", "premium", "recovery", "lgd"))
    return described and any(name in columns for name in AMOUNTS)


def find_holdings(source: Source, choices: Mapping[str, Choice], sheet: object, style: Style, log: Log) -> Table:
    """The one table of holdings in the source. Of several funds the user must choose one."""
    funds = [
        _Fund((grid.name, *labels), part)
        for grid in source.grids
        for title, table in find_tables(source.name, grid, _holds_positions, choices, style, log)
        for labels, part in _split_funds(table, title)
    ]
    if not funds:
        raise _no_holdings(source, choices, style, log)
    table = _choose(source.name, funds, sheet, log).table
    for name, choice in choices.items():
        if choice.header is not None and name not in table:
            raise _no_such_column(source.name, choice.header or name, table.headers)
    for name, column in table.columns.items():
        if column.rival is not None and table.cells[column.rival] != table.raw(name):
            other = table.headers[column.rival]
            remedy = "Rename one." if other == column.header else f"Choose with --column '{name}={column.header}'."
            if name in ("market_value", "weight", "pd", "rating", "spread", "premium", "yield", "recovery", "lgd"):
                raise InputError(f"{source.name} has two columns for {name}: '{column.header}' and '{other}'. {remedy}")
    return _with_names(table)


def _no_such_column(source: str, header: str, headers: list[str]) -> InputError:
    return InputError(f"--column: {source} has no column '{header}'. {suggest(header, filter(None, headers))}")


def _with_names(table: Table) -> Table:
    """Without a known naming column, the first one serves if it holds text and has no other use."""
    if "issuer" in table or "name" in table:
        return table
    is_free = all(column.position for column in table.columns.values())
    if is_free and not table.headers[0] and not all(map(is_number, table.cells[0])):
        return replace(table, columns=table.columns | {"issuer": Column(0, "(first column)")})
    if any(name in table for name in NAMING):
        return table
    if is_free and not all(map(is_number, table.cells[0])):
        table.log.warn(f"Column '{table.headers[0]}' is taken to name the issuer; --column issuer=HEADER names another.")
        return replace(table, columns=table.columns | {"issuer": Column(0, table.headers[0])})
    table.log.warn("No column names the issuer, so each row counts as a separate one (--column issuer=HEADER).")
    return table


def _line(row: list[Cell]) -> str:
    """A row as one line. A merged cell may repeat its text."""
    return " ".join(dict.fromkeys(to_text(cell) for cell in row if cell != ""))


def _has_figure(row: list[Cell]) -> bool:
    for cell in row:
        if not isinstance(cell, str) or _FIGURE.fullmatch(cell):
            return True
    return False


def _header_at(grid: Grid, position: int, accept: Callable[[Columns], bool], choices: Mapping[str, Choice]) -> tuple[list[str], int] | None:
    """The header that starts in this row and the number of rows it takes: it may go on, or give units, in the next."""
    headers = [" ".join(to_text(cell).split()) for cell in grid.rows[position]]
    below = grid.rows[position + 1] if grid.labels is None and position + 1 < len(grid.rows) else []
    accepted = accept(match_columns(headers, choices))
    if any(below) and not any(map(is_number, below)):
        parts = [to_text(cell) for cell in below[: len(headers)]]
        joined = [f"{top} {part}".strip() for top, part in zip(headers, parts + [""] * len(headers), strict=False)]
        if accepted and all(is_unit_only(part) for part in parts if part):
            return joined, 2
        if not accepted and accept(found := match_columns(joined, choices)):
            if len(found) > len(match_columns(parts, choices)):
                return joined, 2
    return (headers, 1) if accepted else None


def find_tables(
    source: str, grid: Grid, accept: Callable[[Columns], bool], choices: Mapping[str, Choice], style: Style, log: Log
) -> list[tuple[str, Table]]:
    """Each table in the grid whose columns are accepted, with its title. A header repeated on each page is skipped."""
    found: list[tuple[str, Table]] = []
    rows, start = grid.rows, 0
    for position, row in enumerate(rows):
        if position < start or (len(row) == row.count("") and (grid.labels is None or position)):
            continue
        # In a frame, and once figures have begun, a row with a figure is no header.
        may_head = position == 0 if grid.labels is not None else len(row) - row.count("") > 1 and not (found and _has_figure(row))
        if not may_head or not (header := _header_at(grid, position, accept, choices)):
            if found:
                found[-1][1].positions.append(position)
            continue
        headers, start = header[0], position + header[1]
        above = _take_titles(found[-1][1]) if found else rows[max(position - 50, 0) : position]
        titles = tuple(filter(None, map(_line, above)))
        if found and headers == found[-1][1].headers and _continues(found[-1][1], titles, position):
            continue
        table = Table(source, grid, headers, [], match_columns(headers, choices), log, style, titles)
        short = [title for title in titles if len(title) <= _LONGEST_TITLE]
        found.append((next((title for title in short if _FUND_TITLE.search(title)), short[0] if short else ""), table))
    return [(title, table) for title, table in found if table.positions]


def _take_titles(table: Table) -> list[list[Cell]]:
    """Remove the rows at the table's end that belong to the next one, and return them."""
    amounts = [table.columns[name].position for name in AMOUNTS if name in table]
    titles: list[list[Cell]] = []
    while table.positions and len(titles) < _TITLE_LINES:
        row = table.grid.rows[table.positions[-1]]
        if len(set(row) - {""}) > 2 or any(is_number(row[at]) for at in amounts if at < len(row)):
            break
        titles.insert(0, row)
        table.positions.pop()
    return titles


def _continues(table: Table, titles: tuple[str, ...], position: int) -> bool:
    """Whether a repeated header only starts a new page."""
    if titles:
        return all(title in table.titles or re.search(r"\b(?:page \d|continued)", title.lower()) for title in titles)
    if not table.positions:
        return True
    return table.positions[-1] == position - 1 and "total" not in _line(table.grid.rows[position - 1]).lower()


def _split_funds(table: Table, title: str) -> Iterator[tuple[tuple[str, ...], Table]]:
    """One table for each fund under this header, and for each date."""
    for heading, part in _by_heading(table, title):
        for fund, of_fund in _by_value(part, "fund", lambda text: not is_blank(text) and not re.search(r"(?i)\btotal\b", text)):
            for day, of_day in _by_value(of_fund, "as_of", lambda text: bool(dates_in(text)) or text.isdecimal()):
                yield (heading, fund, day), of_day


def _by_heading(table: Table, title: str) -> list[tuple[str, Table]]:
    """Split at lines that name a fund, where holdings follow more than one of them."""
    amounts = [table.columns[name].position for name in AMOUNTS if name in table]
    parts: list[tuple[str, list[int]]] = [(title, [])]
    for position in table.positions:
        row = table.grid.rows[position]
        if len(row) > amounts[0] and _FIGURE.fullmatch(to_text(row[amounts[0]])) or len(set(row) - {""}) > 2:
            parts[-1][1].append(position)
        elif len(line := _line(row)) <= _LONGEST_TITLE and _FUND_TITLE.search(line) and not _NOT_A_FUND.search(line):
            parts.append((line, []))
        else:
            parts[-1][1].append(position)
    held = [
        (heading, positions)
        for heading, positions in parts
        if any(is_number(cell) for position in positions for cell in table.grid.rows[position][amounts[0] : amounts[0] + 1])
    ]
    if len({heading for heading, _ in held}) < 2:
        return [(title, table)]
    return [(heading, replace(table, positions=positions, titles=(heading, *table.titles))) for heading, positions in held]


def _by_value(table: Table, name: str, counts: Callable[[str], bool]) -> list[tuple[str, Table]]:
    """Split by a column's values. A row with none goes with the row above."""
    if name not in table:
        return [("", table)]
    texts = table.text(name)
    has_amount = np.any([[*map(is_number, table.raw(each))] for each in AMOUNTS if each in table][:1], axis=0)
    values = [text for text in dict.fromkeys(np.array(texts, object)[has_amount].tolist()) if counts(text)]
    spelled = {text.casefold(): text for text in reversed(values)}
    if len(spelled) < 2:
        return [(values[0] if values and name == "fund" else "", table)]
    parts: dict[str, list[int]] = {}
    current = values[0]
    for position, text in zip(table.positions, texts, strict=True):
        current = spelled.get(text.casefold(), current)
        parts.setdefault(current, []).append(position)
    return [(value, replace(table, positions=positions, whole=table)) for value, positions in parts.items()]


def _choose(source: str, funds: list[_Fund], sheet: object, log: Log) -> _Fund:
    chosen = funds
    if sheet is not None:
        wanted = str(sheet).strip()
        chosen = [fund for fund in funds if any(same_text(wanted, label) for label in (fund.label, *fund.labels))]
        if not chosen and wanted.isdecimal() and 1 <= int(wanted) <= len(funds):
            chosen = [funds[int(wanted) - 1]]
        chosen = chosen or [fund for fund in funds if wanted.casefold() in fund.label.casefold()]
    if len(chosen) == 1:
        if len(funds) > 1:
            log.assume(f"Of the {len(funds):,} tables in {source}, only '{chosen[0].label}' is read.")
        return chosen[0]
    listing = list_lines([f"  {number}: {fund.label}" for number, fund in enumerate(funds, 1)])
    if not chosen:
        raise InputError(f"--sheet: {source} has no holdings under '{sheet}'. Give a name or number from:\n{listing}")
    blend = "".join(
        f" If column '{funds[0].table.columns[name].header}' does not tell them apart, give --column {name}=none."
        for name in ("fund", "as_of")
        if name in funds[0].table and len({fund.labels[2 if name == "fund" else 3] for fund in funds}) > 1
    )
    raise InputError(
        f"{source} holds {len(funds):,} portfolios, which are never blended:\n{listing}\n"
        f"Choose one by name or number with --sheet.{blend}"
    )


def _no_holdings(source: Source, choices: Mapping[str, Choice], style: Style, log: Log) -> InputError:
    """Say what the likeliest table lacks."""
    for least in (2, 1):
        for grid in source.grids:
            enough: Callable[[Columns], bool] = lambda columns, least=least: len(columns) >= least  # type: ignore[misc]
            for _, table in find_tables(source.name, grid, enough, choices, style, log)[:1]:
                return _lacking(table, choices)
    first = next((row for grid in source.grids for row in grid.rows if any(row)), [])
    if _holds_positions(match_columns([*map(to_text, first)], choices)):
        return InputError(f"{source.name} has a header but no holdings. Add a row for each bond.")
    return InputError(
        f"{source.name} has no header row that creditfolio knows; it starts with {_line(first)[:80]!r}. It needs the "
        "columns issuer and market_value (or weight); --column issuer=HEADER and the like name yours."
    )


def _lacking(table: Table, choices: Mapping[str, Choice]) -> InputError:
    for name, choice in choices.items():
        if choice.header and name not in table:
            return _no_such_column(table.source, choice.header, table.headers)
    needs = {
        "amounts (market_value, weight or face)": AMOUNTS,
        "issuer": NAMING,
        "pd or rating": ("pd", "rating", "sp_rating", "moodys_rating", "fitch_rating"),
        "spread, yield or price": ("spread", "premium", "yield", "price"),
    }
    missing = [need for need, names in needs.items() if not any(name in table for name in names)]
    name = "issuer" if any(amount in table for amount in AMOUNTS) else "market_value"
    return InputError(
        f"{table.source} has {counted(len(table), 'row')} but no {', no '.join(missing)}. Its columns are "
        f"{name_some(filter(None, table.headers), 12)}. Add a column {name}, or name one with --column {name}=HEADER."
    )
