"""What every format is turned into: rows of cells. Also the limits on size."""

import math
import re
import string
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
from numbers import Real

from creditfolio.errors import InputError

MOST_ROWS = 1_000_000
MOST_BYTES = 200_000_000
MOST_CELLS = 100_000_000
SPARE_ROWS = 100  # for titles, the header and footers
SHEET_ROWS = 1_048_576  # a spreadsheet's last row, where a stray cell may stand
UNSAVED = "#FORMULA!"  # stands for a formula that was saved without its value

Cell = str | float
"""Trimmed text ('' where empty; a stored date is ISO text), or a number that the format stored as one."""

# Odd spaces, invisible marks, and full-width letters and figures. A full-width comma stays: it splits no cells.
_PLAIN_FORMS = (
    dict.fromkeys("\xa0\u202f\u2009\u3000", " ")
    | dict.fromkeys("\ufeff\u200b\u200e\u200f", "")
    | {chr(ord(plain) + 0xFEE0): plain for plain in string.ascii_letters + string.digits + "%+-."}
)
_ODD = re.compile(f"[{''.join(_PLAIN_FORMS)}]")


class Share(float):
    """A stored number that is known to be a fraction, such as a cell that a workbook shows as a percentage."""


@dataclass(frozen=True)
class Grid:
    """One sheet, text file or frame."""

    rows: list[list[Cell]]
    name: str = ""
    labels: Sequence[object] | None = None  # a frame's row labels; its header is row 0 and has none
    separator: str | None = None
    hides_percent: bool = False  # a stored 0.05 may be shown as 5%, and the format does not tell
    merged: Sequence[tuple[range, int]] = ()  # the rows and the column of each cell that is merged downwards
    hidden: Collection[int] = ()  # rows

    def place(self, position: int) -> str:
        """The row as its owner knows it."""
        return f"row {position + 1 if self.labels is None else self.labels[position - 1]}"


def tidy(text: str) -> str:
    """Text that looks the same made the same: accents composed, odd spaces and invisible marks removed."""
    if text.isascii():
        return text
    return unicodedata.normalize("NFC", _ODD.sub(lambda odd: _PLAIN_FORMS[odd[0]], text))


def folded(text: str) -> str:
    """Without regard to case or spacing."""
    return " ".join(text.casefold().split())


def to_cell(value: object) -> Cell:
    """A value from a workbook or a frame as a cell."""
    if isinstance(value, str):
        return tidy(value).strip()
    if isinstance(value, float):
        return "" if math.isnan(value) else float(value)
    if value is None:
        return ""
    if isinstance(value, date):
        return (value.date() if isinstance(value, datetime) else value).isoformat()
    if isinstance(value, Real | Decimal) and not isinstance(value, bool):
        return to_cell(float(value))
    return str(value).strip()


def to_text(cell: Cell) -> str:
    if isinstance(cell, str):
        return cell
    return f"{cell:.0f}" if cell.is_integer() else repr(cell)


def is_percent_format(code: str) -> bool:
    """Whether a spreadsheet's number format multiplies by 100. A quoted or escaped % is a mere suffix."""
    return "%" in re.sub(r'"[^"]*"|[\\_].', "", code)


def filled(row: Sequence[Cell]) -> int:
    """How many cells are not empty."""
    return len(row) - row.count("")


def check_size(source: str, rows: int = 0, width: int = 0, size: int = 0, most_cells: int = MOST_CELLS) -> None:
    """Refuse input past the limits, before the work is done."""
    if size > MOST_BYTES:
        raise InputError(
            f"{source} is larger than the limit of {MOST_BYTES // 10**6} MB unpacked. Save a smaller part."
        )
    if rows > MOST_ROWS + SPARE_ROWS:
        raise InputError(f"{source} has more than the limit of {MOST_ROWS:,} rows. Save a smaller part.")
    if rows * width > most_cells:
        raise InputError(f"{source} spans more than the limit of {most_cells:,} cells. Delete unused rows and columns.")
