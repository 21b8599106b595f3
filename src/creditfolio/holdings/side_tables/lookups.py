"""Side tables that say something of single bonds or issuers: their ratings, or which issuer they belong to."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Generic, TypeVar

from creditfolio.errors import InputError, name_some
from creditfolio.holdings.cells.identifiers import codes_in, is_lei, issuer_code
from creditfolio.holdings.cells.issuer_names import name_key
from creditfolio.holdings.cells.ratings import Verdict, judge
from creditfolio.holdings.formats.grid import Cell, Grid, folded, to_text
from creditfolio.holdings.log import Log
from creditfolio.holdings.side_tables.side_file import open_grid
from creditfolio.holdings.tables.columns import NAMING, RATINGS, Column, match_columns, meaning
from creditfolio.holdings.tables.header_rows import find_tables
from creditfolio.holdings.tables.typed_columns import Style, Table

Value = TypeVar("Value")
_KEY_WORDS = {"", "id", "key", "from", "alias", "code", "old", "old name", "raw name", "original", "spelling"}
_TARGET_WORDS = {
    "value", "to", "parent", "group", "ultimate parent", "parent issuer", "new", "new name", "issuer group",
    "canonical",
}  # fmt: skip


class Lookup(Generic[Value]):
    """Finds a bond's entry by its code, else its exact name, else its normalised name."""

    def __init__(self, source: str) -> None:
        self.source = source
        self._entries: dict[tuple[str, str], dict[Value, None]] = {}
        self._texts: dict[tuple[str, str], set[str]] = {}
        self._used: set[str] = set()

    def add(self, text: str, value: Value) -> None:
        for key in self._keys([text], codes_in(text)) + [("prefix", text.upper())] * (len(text) == 6):
            self._entries.setdefault(key, {})[value] = None
            self._texts.setdefault(key, set()).add(text)

    @staticmethod
    def _keys(names: Sequence[str], codes: Sequence[str]) -> list[tuple[str, str]]:
        exact = [("name", folded(name)) for name in names]
        return [*(("code", code) for code in codes), *exact, *(("key", name_key(name)) for name in names)]

    def find(self, names: Sequence[str], codes: Sequence[str]) -> list[Value]:
        """The entries under the most exact key that has any."""
        prefixes = [("prefix", prefix) for prefix in map(issuer_code, codes) if prefix]
        for key in self._keys(names, codes) + prefixes:
            if key in self._entries:
                self._used |= self._texts.pop(key, set())
                return list(self._entries[key])
        return []

    def unused(self) -> list[str]:
        return sorted(set().union(*self._texts.values()) - self._used)


def row_names(table: Table) -> list[tuple[str, ...]]:
    """All that each row is called, the bond's own name before its issuer's."""
    columns = [table.labels(name) for name in ("identifier", "name", "issuer", "ticker") if name in table]
    columns += [[text if is_lei(text) else None for text in table.text("lei")]]
    return [tuple(filter(None, row)) for row in zip(*columns, strict=True)]


def _pairs(name: str, grid: Grid, what: str) -> list[tuple[str, str]]:
    """The two columns of a table whose header, if it has one, does not say which is which."""
    rows = [[*map(to_text, row)] for row in grid.rows if len(row) > 1 and row[1] != ""]
    if not rows or any(any(row[2:]) for row in rows):
        raise InputError(f"{name} lacks the columns of {what}.")
    first, second = map(_plain, rows[0][:2])
    has_header = grid.labels is not None or first in _KEY_WORDS or second in _TARGET_WORDS or match_columns(rows[0], {})
    return [(row[0], row[1]) for row in rows[bool(has_header) :] if row[0]]


def _plain(header: Cell) -> str:
    return to_text(header).lower().replace("_", " ")


def _map_entries(name: str, grid: Grid) -> list[tuple[str, str]]:
    """Each key of an issuer map with its issuer. Under a known header the columns may be many, in any order."""
    for top, row in enumerate(grid.rows[:20]):
        meanings = [(meaning(to_text(cell)) or ("",))[0] for cell in row]
        targets = [at for at, cell in enumerate(row) if _plain(cell) in _TARGET_WORDS]
        targets += [at for at, each in reversed([*enumerate(meanings)]) if each == "issuer"]
        keys = [at for at, cell in enumerate(row) if meanings[at] in NAMING or _plain(cell) in _KEY_WORDS - {""}]
        if targets and (keys := [at for at in keys if at != targets[0]]):
            rows = ([*map(to_text, row), *[""] * len(meanings)] for row in grid.rows[top + 1 :])
            pairs = ((row[at], row[targets[0]]) for row in rows for at in keys)
            return [pair for pair in pairs if all(text.strip("-") for text in pair)]
    return _pairs(name, grid, "an issuer map. It needs two: a name, ISIN or CUSIP, then the issuer")


def read_ratings(source: Any, log: Log) -> Lookup[Verdict]:
    """A table of ratings by ISIN, CUSIP or name."""
    name, grid = open_grid(source, "the ratings", log)
    lookup: Lookup[Verdict] = Lookup(name)
    tables = find_tables(name, grid, lambda columns: any(each in columns for each in RATINGS), {}, Style(), log)
    if not tables:
        for key, text in _pairs(name, grid, "a ratings table. It needs isin, cusip or issuer, and rating"):
            lookup.add(key, judge([text]))
        return lookup
    table = tables[0][1]
    if not any(each in table for each in NAMING):
        table = replace(table, columns=table.columns | {"name": Column(0, table.headers[0])})
    keys = zip(*(table.text(each) for each in NAMING if each in table), strict=True)
    cells = list(zip(*(table.text(each) for each in RATINGS if each in table), strict=True))
    verdicts = {each: judge(each) for each in set(cells)}
    for texts, each in zip(keys, cells, strict=True):
        for text in texts:
            if text.strip("-") and text.upper() != "N/A" and verdicts[each] != Verdict():
                lookup.add(text, verdicts[each])
    return lookup


def mapped_issuers(source: Any, table: Table, codes: list[tuple[str, ...]]) -> list[str | None]:
    """The issuer that the user's map gives each row, or None."""
    log = table.log
    name, grid = open_grid(source, "the issuer map", log)
    lookup: Lookup[str] = Lookup(name)
    for key, issuer in _map_entries(name, grid):
        lookup.add(key, issuer)
    issuers = []
    for names, own_codes in zip(row_names(table), codes, strict=True):
        targets = lookup.find(names, own_codes)
        if len(targets) > 1:
            raise InputError(f"{name} gives {(*names, *own_codes)[0]} to {name_some(targets)}. Keep one.")
        issuers.append(targets[0] if targets else None)
    if unused := lookup.unused():
        log.warn(f"No bond matches these entries of {name}: {name_some(unused)}.")
    return issuers
