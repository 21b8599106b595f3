"""Columns that are known by their cells: those with an unknown header, and names that turn out to be none."""

import re
from collections.abc import Callable, Collection
from dataclasses import replace

import numpy as np

from creditfolio.holdings.cells.asset_classes import MAY_BE_BONDS, class_of, class_of_phrase
from creditfolio.holdings.cells.identifiers import is_isin
from creditfolio.holdings.cells.issuer_names import has_legal_form
from creditfolio.holdings.cells.name_terms import is_only_terms, terms_in
from creditfolio.holdings.cells.numbers import figure, is_blank
from creditfolio.holdings.cells.ratings import UNRATED, judge, squeeze
from creditfolio.holdings.formats.grid import to_text
from creditfolio.holdings.tables.columns import CODES, NAMING, RATINGS, Column, meaning
from creditfolio.holdings.tables.typed_columns import Table
from creditfolio.holdings.words import says

_SAMPLE = 300  # cells by which a column is judged, evenly spaced
_MOST = 0.6
_MAY_BE_OWNER = re.compile("customer|entity|company|firm|counterparty|organi", re.IGNORECASE)
_PRICES = (0.4, 1.4)  # the range of most bonds' value over their face value


def sample_of(table: Table, position: int) -> list[str]:
    cells = table.cells[position]
    return [to_text(cell) for cell in cells[:: max(len(cells) // _SAMPLE, 1)] if not is_blank(cell)]


def _mostly(test: Callable[[str], object], cells: Collection[str], share: float = _MOST) -> bool:
    passing = {cell for cell in set(cells) if test(cell)}
    return bool(cells) and sum(cell in passing for cell in cells) >= share * len(cells)


def _repeats(cells: list[str]) -> bool:
    return len(set(cells)) <= 0.6 * len(cells)


def _holds_isins(table: Table, position: int) -> bool:
    return _mostly(is_isin, sample_of(table, position), 0.5)


def _holds_sides(table: Table, position: int) -> bool:
    if len(set(sample_of(table, position))) > 4 or says(table.headers[position], "rows", "ranges"):
        return False
    return {to_text(cell).lower() for cell in set(table.cells[position]) if not is_blank(cell)} == {"long", "short"}


def _holds_classes(table: Table, position: int) -> bool:
    cells = sample_of(table, position)
    if len(set(cells)) > 40 or not _mostly(lambda cell: class_of(cell) and not has_legal_form(cell), cells):
        return False
    return any(class_of_phrase(cell) in MAY_BE_BONDS for cell in set(cells))


def _holds_sectors(table: Table, position: int) -> bool:
    cells = sample_of(table, position)
    return _repeats(cells) and _mostly(lambda cell: not has_legal_form(cell) and says(cell, "rows", "sectors"), cells)


def _holds_ratings(table: Table, position: int) -> bool:
    """Single letters may be share classes, and A1 a tranche."""
    cells = [cell for cell in sample_of(table, position) if squeeze(cell) not in UNRATED]
    verdicts = {cell: judge([cell]) for cell in set(cells)}
    is_plain = any(len(cell) > 2 or cell.upper() in ("AA", "BB", "B+", "B-", "A+", "A-") for cell in verdicts)
    return is_plain and _mostly(lambda cell: verdicts[cell].rating and not verdicts[cell].unknown, cells, 0.8)


def _holds_terms(table: Table, position: int) -> bool:
    return _mostly(lambda cell: all(terms_in(cell)), sample_of(table, position))


def _holds_companies(table: Table, position: int) -> bool:
    """Most have a legal form, and they are too many to be the book's brokers or custodians."""
    cells = sample_of(table, position)
    names = set(cells)
    return len(names) > max(min(len(table), _SAMPLE) / 4, 1) and _mostly(has_legal_form, names, 0.5)


def lists_securities(table: Table) -> bool:
    return any(holds(table, position) for position in table.unread() for holds in (_holds_isins, _holds_companies))


def _holds_face_values(table: Table, position: int) -> bool:
    """They are mostly round, and near the market values."""
    if "market_value" not in table or says(table.headers[position], "rows", "not_face"):
        return False
    step = max(len(table) // _SAMPLE, 1)
    face = np.array([figure(cell) for cell in table.cells[position][::step]])
    value = np.array([figure(cell) for cell in table.raw("market_value")[::step]])
    both = (face > 0) & (value > 0)
    if both.sum() < max(3, len(face) / 2):
        return False
    price = value[both] / face[both]
    is_near = (price > _PRICES[0]) & (price < _PRICES[1]) & (price != 1)
    return bool(np.mean(is_near) >= _MOST and np.mean(face[both] % 100 == 0) >= _MOST)


# Our name, the columns that make it needless, the test, and what the user is told that the cells are.
_KNOWN_BY_CELLS: tuple[tuple[str, tuple[str, ...], Callable[[Table, int], bool], str], ...] = (
    ("isin", CODES, _holds_isins, ""),
    ("side", (), _holds_sides, ""),
    ("asset_class", (), _holds_classes, "asset classes"),
    ("issuer_type", (), _holds_classes, "kinds of issuer"),
    ("sector", (), _holds_sectors, "sectors"),
    ("rating", (*RATINGS, "pd"), _holds_ratings, "ratings"),
    ("face", ("quantity",), _holds_face_values, "face values"),
)
_DECISIVE = ("rating", "issuer")  # a guess at these is a warning


def with_columns_by_cells(table: Table, chosen: Collection[str]) -> Table:
    """What the user has `chosen` with --column stays."""
    for name in ("issuer", "name"):
        if name in table and name not in chosen:
            table = _without_false_names(table, name)
    for name, needless_with, holds, what in _KNOWN_BY_CELLS:
        if name not in chosen and not any(each in table for each in (name, *needless_with)):
            table = _with_first(table, name, holds, what)
    if "issuer" not in table and "issuer" not in chosen:
        table = _with_issuers(table)
    has_terms = "terms" in table or "maturity" in table or ("name" in table and _holds(table, "name", _holds_terms))
    if not has_terms and "terms" not in chosen:
        table = _with_first(table, "terms", _holds_terms, "")
    if not any(name in table for name in NAMING):
        table.log.warn("No column names the issuer, so each row counts as a separate one (--column issuer=HEADER).")
    return table


def _holds(table: Table, name: str, holds: Callable[[Table, int], bool]) -> bool:
    return holds(table, table.columns[name].position)


def _with_first(table: Table, name: str, holds: Callable[[Table, int], bool], what: str) -> Table:
    """The first unread column that passes the test, unless its header is that of something else."""
    for position, header in table.unread().items():
        if not says(header, "rows", "of_another") and holds(table, position):
            return _read_as(table, name, position, what)
    return table


def _read_as(table: Table, name: str, position: int, what: str) -> Table:
    header = table.headers[position]
    if what:
        tell = table.log.warn if name in _DECISIVE else table.log.assume
        tell(f"Column '{header}' is taken to hold {what}, by its cells; --column {name}=HEADER names another, or none.")
    return replace(table, columns=table.columns | {name: Column(position, header)})


def _without_false_names(table: Table, name: str) -> Table:
    """Bond terms, sectors, classes and amounts name no issuer. Nor does the one owner of bonds of many names."""
    column = table.columns[name]
    cells = sample_of(table, column.position)
    if column.header == name or "id" in column.header.lower().replace("_", " ").split():
        return table
    instead = None
    if _mostly(is_only_terms, cells):
        what, instead = "bond terms", "terms"
    elif _repeats(cells) and _holds_classes(table, column.position):
        what, instead = "asset classes", "asset_class"
    elif _repeats(cells) and _mostly(_is_only_sector, cells, 0.8):
        what, instead = "sectors", "sector"
    elif name == "name" and _mostly(lambda cell: figure(cell) > 0, cells) and _are_amounts(cells):
        what = "numbers"
    elif name == "issuer" and _is_owner(table, cells):
        what = "a single value"
    else:
        return table
    table.log.assume(f"Column '{column.header}' has {what}, and is not taken for the issuer (--column).")
    columns = {each: found for each, found in table.columns.items() if each != name}
    if instead and instead not in columns:
        columns[instead] = column
    for position, header in table.unread().items():  # A header that had a lesser claim has its turn.
        if (meaning(header) or ("",))[0] == name:
            columns.setdefault(name, Column(position, header))
    return replace(table, columns=columns)


def _is_only_sector(cell: str) -> bool:
    words = re.findall(r"[^\W\d_]{3,}", cell)
    return bool(words) and all(word.lower() == "and" or says(word, "rows", "sectors") for word in words)


def _are_amounts(cells: list[str]) -> bool:
    """As against numbers that label the rows."""
    return _mostly(lambda cell: figure(cell) % 100 == 0 or figure(cell) % 1 > 0, cells, 0.5)


def _is_owner(table: Table, cells: list[str]) -> bool:
    if "name" not in table or not _MAY_BE_OWNER.match(table.columns["issuer"].header) or len(set(cells)) > 1:
        return False
    return len({name.partition(" ")[0] for name in table.text("name")}) >= 3


def _with_issuers(table: Table) -> Table:
    """A list of companies serves, unless the names are one already. Failing both, a first column may."""
    if "name" in table and _holds(table, "name", _holds_companies):
        return table
    is_free = "name" not in table and all(column.position for column in table.columns.values())
    labels = sample_of(table, 0)
    is_free = is_free and not _mostly(lambda cell: not np.isnan(figure(cell)), labels, 1)
    if is_free and not table.headers[0]:
        return replace(table, columns=table.columns | {"issuer": Column(0, "(first column)")})
    table = _with_first(table, "issuer", _holds_companies, "the issuers")
    if is_free and not any(name in table for name in NAMING) and _may_name_issuers(table):
        return _read_as(table, "issuer", 0, "the issuers")
    return table


def _may_name_issuers(table: Table) -> bool:
    """Whether the first column is text that mostly differs from row to row, or that goes with the credit quality."""
    labels = table.cells[0]
    if _mostly(is_only_terms, sample_of(table, 0)) or _mostly(_is_only_sector, sample_of(table, 0), 0.8):
        return False
    credit = table.raw(next((name for name in ("pd", *RATINGS) if name in table), "pd"))
    distinct = len(set(labels))
    is_consistent = len(set(zip(labels, credit, strict=True))) <= 1.1 * distinct
    is_varied = distinct > len(table) / 2 and (is_consistent or distinct > 0.8 * len(table))
    return is_varied or (is_consistent and distinct > 2 and len(set(credit)) > 1)
