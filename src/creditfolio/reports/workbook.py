"""Tables as a formatted workbook. A cell holds the fraction that --json gives, whatever its format shows."""

import io
import math
import re
from collections.abc import Mapping
from functools import cache
from numbers import Real
from typing import Any

import pandas as pd
import xlsxwriter

from creditfolio.errors import InputError

MOST_ROWS = 1_048_575  # under the header
_MOST_CHARACTERS = 32_767
_WIDEST = 100  # characters; longer text wraps
_LINE_HEIGHT = 15

# The first pattern that matches the whole of a name, in snake case, gives its format.
_FORMATS = (
    (r"amount|face|market_value|issuers|firms", "#,##0"),
    (r"numerical_error", "0.0E+00"),
    (r".*pd_multiple|effective_issuers|skewness", "#,##0.00"),
    (r".*(probability|exceedance)", "0.0000%"),
    (r".*(premium|spread|cost|loss|shortfall|volatility|standard_error).*|pd|var|market|fair|gap", "0.000%"),
    (
        r".*(allocation|weight|correlation|recovery|certainty_equivalent|risk_free).*|level|change|order_\d+",
        "0.00%",
    ),
)


@cache
def _number_format(name: str) -> str:
    key = re.sub(r"\W+", "_", name.lower()).strip("_")
    return next((form for pattern, form in _FORMATS if re.fullmatch(pattern, key)), "General")


def workbook_bytes(tables: Mapping[str, pd.DataFrame]) -> bytes:
    """One sheet for each table, with a named index as its first column.

    A column's name decides its number format; in a table whose index is named 'figure', each row's name does.
    """
    out = io.BytesIO()
    with xlsxwriter.Workbook(out, {"in_memory": True}) as book:

        @cache
        def style(**properties: object) -> Any:
            return book.add_format({"valign": "top", **properties})

        for name, table in tables.items():
            if len(table) > MOST_ROWS:
                raise InputError(
                    f"--output: {name} has {len(table):,} rows, more than a sheet holds. Write a .csv file."
                )
            _fill(book.add_worksheet(name), table, style)
    return out.getvalue()


def _fill(sheet: Any, table: pd.DataFrame, style: Any) -> None:
    by_row = [_number_format(name) for name in table.index] if str(table.index.name).lower() == "figure" else None
    table = table.reset_index(drop=table.index.name is None)
    lines = [1] * len(table)
    for place, (name, column) in enumerate(table.items()):
        cells, title = [_cell(value) for value in column.tolist()], str(name)
        numbers = [cell for cell in cells if isinstance(cell, float)]
        forms = by_row or [_fitting(_number_format(title), numbers)] * len(cells)
        longest = max((len(cell) for cell in cells if isinstance(cell, str)), default=0)
        digits = len(f"{max(map(abs, numbers)):,.0f}") + 8 if numbers else 0
        width = min(max(longest, digits, min(len(title), 16), *map(len, title.split())) + 3, _WIDEST)
        side = "right" if numbers else "left"
        sheet.set_column(place, place, width)
        heading = style(bold=True, font_color="white", bg_color="#1F3A5F", text_wrap=True, align=side)
        _write_text(sheet, 0, place, title, heading)
        for row, (cell, form) in enumerate(zip(cells, forms, strict=True)):
            if isinstance(cell, float):
                sheet.write_number(row + 1, place, cell, style(num_format=form))
            elif cell:
                _write_text(sheet, row + 1, place, cell, style(text_wrap=True, align=side, quote_prefix=True))
                lines[row] = max(lines[row], math.ceil(len(cell) / width))
    for row, count in enumerate([2, *lines]):
        if count > 1:
            sheet.set_row(row, min(count * _LINE_HEIGHT, 409))
    sheet.freeze_panes(1, 0)
    sheet.repeat_rows(0)
    sheet.set_landscape()
    sheet.fit_to_pages(1, 0)
    sheet.set_footer("&L&A&RPage &P of &N")


def _cell(value: object) -> float | str:
    """A finite number, or text, which is empty where there is no value."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, Real):
        number = float(value)
        return number if math.isfinite(number) else "" if math.isnan(number) else str(number)
    return "" if value is None or value is pd.NA or value is pd.NaT else str(value)[:_MOST_CHARACTERS]


def _fitting(form: str, numbers: list[float]) -> str:
    """Amounts that are all small, such as millions or weights, need their decimals."""
    small = max(map(abs, numbers), default=0) < 1000 and not all(number.is_integer() for number in numbers)
    return "#,##0.0000" if form == "#,##0" and small else form


def _write_text(sheet: Any, row: int, column: int, text: str, style: Any) -> None:
    if text.startswith("<r>") and text.endswith("</r>"):  # XlsxWriter would store this unescaped, as its own markup
        sheet.write_rich_string(row, column, text[0], text[1], text[2:], style)
    else:
        sheet.write_string(row, column, text, style)
