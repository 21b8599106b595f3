"""A sheet that was not read is always named. One that lists other securities may be the fund that was meant."""

from creditfolio.errors import InputError, name_some
from creditfolio.holdings.cells.identifiers import codes_in
from creditfolio.holdings.cells.issuer_names import has_legal_form
from creditfolio.holdings.cells.name_terms import terms_in
from creditfolio.holdings.cells.numbers import is_number
from creditfolio.holdings.formats.grid import Cell, Grid, filled
from creditfolio.holdings.tables.header_rows import names_other_assets
from creditfolio.holdings.tables.typed_columns import Table

_SAMPLE = 300
_FEWEST_ROWS = 3


def account_for_sheets(table: Table, unread: list[Grid], is_chosen: bool) -> None:
    """`unread` are the sheets with no header that is known. `is_chosen` says whether the user picked the table."""
    unread = [grid for grid in unread if any(map(filled, grid.rows))]
    if not unread:
        return
    own = {cell for row in table.grid.rows for cell in row}
    rivals = [] if is_chosen else [grid.name for grid in unread if _lists_other_securities(grid, own)]
    if rivals:
        raise InputError(
            f"{table.source} has holdings on the sheet '{table.grid.name}', and other securities under headers that "
            f"are not known on {name_some(map(repr, rivals))}. Sheets are never blended: choose one with --sheet."
        )
    listed = name_some((f"'{grid.name}'" for grid in unread), 12)
    table.log.assume(f"Not read, as no header there is known: the sheet{'s' if len(unread) > 1 else ''} {listed}.")


def _lists_other_securities(grid: Grid, own: set[Cell]) -> bool:
    if names_other_assets(grid.name):
        return False
    rows = [row for row in grid.rows[:_SAMPLE] if any(map(is_number, row))]
    securities = [[cell for cell in row if _names_a_security(cell)] for row in rows]
    others = [cells for cells in securities if cells and own.isdisjoint(cells)]
    return len(others) >= max(_FEWEST_ROWS, len(rows) / 2)


def _names_a_security(cell: Cell) -> bool:
    if not isinstance(cell, str) or is_number(cell) or len(cell) > 100:
        return False
    return bool(codes_in(cell)) or has_legal_form(cell) or all(terms_in(cell))
