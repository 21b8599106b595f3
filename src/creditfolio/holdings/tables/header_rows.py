"""The tables in a grid: each one's titles, header and rows."""

import re
from collections.abc import Callable, Mapping

from creditfolio.holdings.cells.asset_classes import FUND, MAY_BE_BONDS, PROPERTY, class_of_phrase
from creditfolio.holdings.cells.dates import is_date
from creditfolio.holdings.cells.identifiers import codes_in
from creditfolio.holdings.cells.numbers import is_number
from creditfolio.holdings.formats.grid import Cell, Grid, filled, to_text
from creditfolio.holdings.log import Log
from creditfolio.holdings.tables.columns import AMOUNTS, Choice, Column, is_unit_only, match_columns, meaning
from creditfolio.holdings.tables.typed_columns import Style, Table

Columns = Mapping[str, Column]
Accept = Callable[[Columns], bool]

FUND_TITLE = re.compile(r"\b(?:fund|portfolio|scheme|account|etf|fonds)\b", re.IGNORECASE)
LONGEST_TITLE = 120

_FIGURE = re.compile(r"[^A-Za-z\d]*\d[^A-Za-z]*")
_NEW_PAGE = re.compile(r"\b(?:page \d|continued)", re.IGNORECASE)
_FUND_LABEL = re.compile(r"(?:fund|scheme)(?: name)? ?:", re.IGNORECASE)
_TITLE_LINES = 12
_LATEST_HEADER = 1000


def as_line(row: list[Cell]) -> str:
    """A row as one line. A merged cell may repeat its text."""
    return " ".join(dict.fromkeys(to_text(cell) for cell in row if cell != ""))


def is_data(row: list[Cell]) -> bool:
    """Whether most of a row is numbers, dates and codes. A ticker in it may happen to be a header's word."""
    cells = [cell for cell in row if cell != ""]
    return sum(is_number(cell) or is_date(cell) or bool(codes_in(to_text(cell))) for cell in cells) > len(cells) / 2


def names_other_assets(title: str) -> bool:
    """Whether a title is that of a section such as 'Short-term reserves' or 'Equity'."""
    return class_of_phrase(title) not in (None, FUND, PROPERTY, *MAY_BE_BONDS)


def find_tables(
    source: str, grid: Grid, accept: Accept, choices: Mapping[str, Choice], style: Style, log: Log
) -> list[tuple[str, Table]]:
    """Each table in the grid whose columns are accepted, with its title. A header repeated on each page is skipped."""
    found: list[tuple[str, Table]] = []
    rows, start, amount = grid.rows, 0, 0
    first_title: list[int] = []  # becomes a heading if the table turns out to have sections
    for position, row in enumerate(rows):
        count = filled(row)
        if not found and position > _LATEST_HEADER:
            break
        if position < start or not count:
            continue
        # A frame has one header. Elsewhere, once figures have begun, a row with a figure is none.
        may_head = position == 0
        if grid.labels is None:
            may_head = count > 1 and not (found and _has_figure(row, amount)) and not is_data(row)
        if not may_head or not (header := _header_at(grid, position, accept, choices)):
            if found:
                found[-1][1].positions.append(position)
            continue
        headers, start = header[0], position + header[1]
        above = _take_titles(found[-1][1]) if found else range(max(position - 50, 0), position)
        titles = tuple(filter(None, (as_line(rows[each]) for each in above)))
        if found and headers == (last := found[-1][1]).headers:
            if titles and (names_other_assets(titles[-1]) or _is_section(titles[-1], last)):
                last.positions[:0], first_title = first_title, []
                last.positions += above
                continue
            if _continues(last, titles, position):
                last.pages.append(len(last.positions))
                continue
        labelled = next((at for at, title in enumerate(titles) if _FUND_LABEL.match(title)), 0)
        titles = titles[labelled:] + (() if found else titles[:labelled])  # Above it stand the last fund's notes.
        table = Table(source, grid, headers, [], match_columns(headers, choices), log, style, titles)
        amount = next((table.columns[name].position for name in AMOUNTS if name in table), 0)
        short = [title for title in titles if len(title) <= LONGEST_TITLE]
        found.append((next(filter(FUND_TITLE.search, short), short[0] if short else ""), table))
        first_title = [each for each in above if filled(rows[each])][-1:]
    for _, table in found if grid.merged else ():
        _fill_merged(table)
    return [(title, table) for title, table in found if table.positions]


def _fill_merged(table: Table) -> None:
    """A cell merged downwards belongs to each of its rows. An amount does not: it would be counted again."""
    rows, own = table.grid.rows, set(table.positions)
    amounts = {table.columns[name].position for name in AMOUNTS if name in table}
    for span, column in table.grid.merged:
        if span[0] in own and column not in amounts and column < len(rows[span[0]]):
            for position in own.intersection(range(span[1], min(span.stop, len(rows)))):
                rows[position] += [""] * (column + 1 - len(rows[position]))
                rows[position][column] = rows[span[0]][column]


def _is_section(title: str, table: Table) -> bool:
    """Whether a title such as 'Corporate bonds' follows a section of other assets in the same portfolio."""
    return class_of_phrase(title) in MAY_BE_BONDS and any(map(names_other_assets, table.titles[-1:]))


def _has_figure(row: list[Cell], likeliest: int) -> bool:
    for cell in row[likeliest:] + row[:likeliest]:
        if not isinstance(cell, str) or _FIGURE.fullmatch(cell):
            return True
    return any(map(is_number, row))


def _header_at(
    grid: Grid, position: int, accept: Accept, choices: Mapping[str, Choice]
) -> tuple[list[str], int] | None:
    """The header that starts in this row and the number of rows it takes: it may go on, or give units, in the next."""
    headers = [" ".join(to_text(cell).split()) for cell in grid.rows[position]]
    below = grid.rows[position + 1] if grid.labels is None and position + 1 < len(grid.rows) else []
    accepted = accept(match_columns(headers, choices))
    if any(below) and not any(map(is_number, below)):
        parts = [to_text(cell).strip("-") for cell in below[: len(headers)]]
        joined = [f"{top} {part}".strip() for top, part in zip(headers, parts + [""] * len(headers), strict=False)]
        if accepted and all(is_unit_only(part) for part in parts if part):
            return joined, 2
        found = match_columns(joined, choices)
        if not accepted and accept(found) and len(found) > len(match_columns(parts, choices)):
            return joined, 2
        # Under a merged heading such as 'Credit', the lower row has the names.
        pairs = zip(joined, parts, strict=False)
        lower = [both if meaning(both) or not meaning(part) else part for both, part in pairs]
        lower += joined[len(lower) :]
        rivals = (len(match_columns(each, choices)) for each in (headers, parts))
        if accept(found := match_columns(lower, choices)) and len(found) > max(rivals) and sum(map(bool, parts)) > 1:
            return lower, 2
    return (headers, 1) if accepted else None


def _take_titles(table: Table) -> list[int]:
    """Remove the rows at the table's end that belong to the next one, and return their positions."""
    amounts = [table.columns[name].position for name in AMOUNTS if name in table]
    titles: list[int] = []
    while table.positions and len(titles) < _TITLE_LINES:
        row = table.grid.rows[table.positions[-1]]
        if len(set(row) - {""}) > 2 or any(is_number(row[at]) for at in amounts if at < len(row)):
            break
        titles.insert(0, table.positions.pop())
    return titles


def _continues(table: Table, titles: tuple[str, ...], position: int) -> bool:
    """Whether a repeated header only starts a new page."""
    if titles:
        return all(title in table.titles or _NEW_PAGE.search(title) for title in titles)
    if not table.positions:
        return True
    return table.positions[-1] == position - 1 and "total" not in as_line(table.grid.rows[position - 1]).lower()
