"""The file's descriptive columns, which limits may name."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from creditfolio.errors import InputError
from creditfolio.holdings.cells.numbers import is_blank, is_number
from creditfolio.holdings.cells.rate_units import UNITS
from creditfolio.holdings.formats.grid import to_text
from creditfolio.holdings.tables.columns import unit_of
from creditfolio.holdings.tables.typed_columns import Table
from creditfolio.numerics.arrays import Array

_NAMED_TEXT = ("country", "currency", "seniority", "isin", "cusip", "identifier", "lei", "ticker", "asset_class")
_AS_WRITTEN = (
    "coupon_type",
    "accrued",
    "factor",
    "call_price",
    "call_type",
    "yield_to_call",
    "bid",
    "ask",
    "side",
    "is_short",
)


def sectors(table: Table) -> list[str | None]:
    """Sectors as first spelled: 'ENERGY' and 'Energy.' are 'Energy'."""
    labels, first = table.labels("sector"), dict[str, str]()
    texts = filter(None, dict.fromkeys(labels))
    spelled = {text: first.setdefault(" ".join(text.casefold().rstrip(".").split()), text) for text in texts}
    return [spelled[text] if text else None for text in labels]


def other_columns(table: Table, numbers: Mapping[str, Array]) -> pd.DataFrame:
    """Well-known columns under our names, then each column that has no meaning to us under its own header."""
    columns: dict[str, object] = {name: table.labels(name) for name in _NAMED_TEXT if name in table}
    columns |= {name: values for name, values in numbers.items() if not np.isnan(values).all()}
    used = {column.position for name, column in table.columns.items() if name not in _AS_WRITTEN}
    for position, header in enumerate(table.headers):
        if header and position not in used and header not in columns:
            columns[header] = _column(table, position)
    return pd.DataFrame(columns, index=pd.RangeIndex(len(table)))


def _column(table: Table, position: int) -> Array | list[str | None]:
    """Numbers if all are, as fractions where the header states a unit; else text."""
    cells = table.cells[position]
    if all(is_number(cell) or is_blank(cell) for cell in cells[:20]):
        try:
            found = table.parse(position)
        except InputError:  # Its decimal mark is in doubt, and nothing needs it yet.
            pass
        else:
            if not found.bad.any() and not np.isnan(found.values).all():
                return found.values / np.where(found.has_unit, 1, UNITS[unit_of(table.headers[position]) or "fraction"])
    texts = {cell: None if is_blank(cell) and cell != "NA" else to_text(cell) for cell in set(cells)}
    return [texts[cell] for cell in cells]
