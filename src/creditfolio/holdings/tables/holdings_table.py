"""The one table of holdings in a source, or an error that says what the source lacks."""

from collections.abc import Mapping
from functools import partial

from creditfolio.errors import InputError, name_some, suggest
from creditfolio.holdings.formats.grid import Grid, to_text
from creditfolio.holdings.formats.sources import Source
from creditfolio.holdings.log import Log
from creditfolio.holdings.tables.by_cells import lists_securities, with_columns_by_cells
from creditfolio.holdings.tables.columns import (
    AMOUNTS,
    NAMING,
    RATINGS,
    Choice,
    match_columns,
    same_text,
)
from creditfolio.holdings.tables.funds import Fund, choose_fund, split_funds
from creditfolio.holdings.tables.header_rows import Accept, Columns, as_line, find_tables, is_data
from creditfolio.holdings.tables.other_sheets import account_for_sheets
from creditfolio.holdings.tables.typed_columns import Style, Table
from creditfolio.units import counted

_DECISIVE = ("market_value", "weight", "pd", "rating", "spread", "premium", "yield", "recovery", "lgd")


def _holds_positions(columns: Columns) -> bool:
    described = any(name in columns for name in (*NAMING, "pd", "rating", "spread", "premium", "recovery", "lgd"))
    return described and any(name in columns for name in AMOUNTS)


def _holds_amounts(columns: Columns) -> bool:
    return "market_value" in columns or "weight" in columns


def _funds(source: Source, accept: Accept, choices: Mapping[str, Choice], style: Style, log: Log) -> list[Fund]:
    return [
        fund
        for grid in source.grids
        for title, table in find_tables(source.name, grid, accept, choices, style, log)
        for fund in split_funds(table, title, choices)
    ]


def find_holdings(source: Source, choices: Mapping[str, Choice], sheet: object, style: Style, log: Log) -> Table:
    """Of several funds the user must choose one."""
    funds = _funds(source, _holds_positions, choices, style, log)
    if not funds:  # The bonds may be named under a header that is not known.
        funds = [fund for fund in _funds(source, _holds_amounts, choices, style, log) if lists_securities(fund.table)]
    asked = _sheet_asked_for(source, sheet, by_name_only=bool(funds))
    if not funds or (asked and not any(fund.table.grid is asked[0] or str(sheet) in fund.labels for fund in funds)):
        part = Source(f"Sheet '{asked[0].name}' of {source.name}", asked) if asked else source
        raise _no_holdings(part, choices, style, log)
    table = choose_fund(source.name, funds, sheet, log)
    for name, choice in choices.items():
        if choice.header is not None and name not in table:
            raise _no_such_column(source.name, choice.header or name, table.headers)
    for name, column in table.columns.items():
        if name in _DECISIVE and column.rival is not None and table.cells[column.rival] != table.raw(name):
            other = table.headers[column.rival]
            remedy = "Rename one." if other == column.header else f"Choose with --column '{name}={column.header}'."
            raise InputError(f"{source.name} has two columns for {name}: '{column.header}' and '{other}'. {remedy}")
    unread = [grid for grid in source.grids if not any(fund.table.grid is grid for fund in funds)]
    account_for_sheets(table, unread, is_chosen=sheet is not None)
    return with_columns_by_cells(table, choices)


def _sheet_asked_for(source: Source, sheet: object, by_name_only: bool) -> list[Grid]:
    """Where there are holdings, a number or a part of a name picks among those, not among the sheets."""
    wanted, named = str(sheet).strip(), [grid for grid in source.grids if grid.name and sheet is not None]
    exact = [grid for grid in named if same_text(grid.name, wanted)]
    if by_name_only:
        return [] if wanted.isdecimal() else exact
    numbered = [grid for number, grid in enumerate(named, 1) if str(number) == wanted]
    return (exact or numbered or [grid for grid in named if wanted.casefold() in grid.name.casefold()])[:1]


def _no_such_column(source: str, header: str, headers: list[str]) -> InputError:
    return InputError(f"--column: {source} has no column '{header}'. {suggest(header, filter(None, headers))}")


def _has_at_least(count: int, columns: Columns) -> bool:
    return len(columns) >= count


def _no_holdings(source: Source, choices: Mapping[str, Choice], style: Style, log: Log) -> InputError:
    """Say what the likeliest table lacks."""
    for least in (2, 1):
        for grid in source.grids:
            if tables := find_tables(source.name, grid, partial(_has_at_least, least), choices, style, log):
                return _lacking(tables[0][1], choices)
    first = next((row for grid in source.grids for row in grid.rows if any(row)), [])
    if _holds_positions(match_columns([*map(to_text, first)], choices)):
        return InputError(f"{source.name} has a header but no holdings. Add a row for each bond.")
    if is_data(first):
        return InputError(
            f"{source.name} has no header row: it starts with data, {as_line(first)[:80]!r}. Add a first row that "
            "names the columns, such as issuer, market_value, rating and yield."
        )
    return InputError(
        f"{source.name} has no header row that creditfolio knows; it starts with {as_line(first)[:80]!r}. It needs the "
        "columns issuer and market_value (or weight); --column issuer=HEADER and the like name yours."
    )


def _lacking(table: Table, choices: Mapping[str, Choice]) -> InputError:
    for name, choice in choices.items():
        if choice.header and name not in table:
            return _no_such_column(table.source, choice.header, table.headers)
    needs = {
        "amounts (market_value, weight or face)": AMOUNTS,
        "issuer": NAMING,
        "pd or rating": ("pd", *RATINGS),
        "spread, yield or price": ("spread", "premium", "yield", "price"),
    }
    missing = [need for need, names in needs.items() if not any(name in table for name in names)]
    name = "issuer" if any(amount in table for amount in AMOUNTS) else "market_value"
    return InputError(
        f"{table.source} has {counted(len(table), 'row')} but no {', no '.join(missing)}. Its columns are "
        f"{name_some(filter(None, table.headers), 12)}. Add a column {name}, or name one with --column {name}=HEADER."
    )
