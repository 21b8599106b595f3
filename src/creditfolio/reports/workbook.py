"""Tables as a formatted workbook. A cell holds the fraction that --json gives, whatever its format shows."""

import io
import math
import re
import textwrap
from collections.abc import Mapping, Sequence
from functools import cache
from itertools import zip_longest
from numbers import Real
from typing import Any, NamedTuple

import pandas as pd
import xlsxwriter

from creditfolio.errors import InputError
from creditfolio.reports.document import Section

MOST_ROWS = 1_048_575  # under the header
_MOST_CHARACTERS = 32_767
_WIDEST = 100  # characters; longer text wraps
_PAGE = 125  # characters across a landscape page in print that is easy to read
_SHRUNK_PAGE = 215  # and in the smallest print that can be read; a wider table takes more pages
_UPRIGHT_PAGE = 160  # across a portrait page in that print, which holds twice the rows
_NARROWEST = 36  # characters, to which a text column may be narrowed to save a page
_PADDING = 3  # characters beside a cell's own: its indent, and room for wide letters
_LINE_HEIGHT = 15  # points
_TITLE_ROOM = 4

# The first pattern that matches the whole of a name, in snake case, gives its format.
_FORMATS = (
    (r"(cost_)?amount|face|market_value|issuers(_held)?|firms|.*cs01|accrued|total", "#,##0"),
    (r"numerical_error", "0.0E+00"),
    (r".*pd_multiple|effective_issuers|skewness|price|maturity|duration", "#,##0.00"),
    (r".*(probability|exceedance)", "0.0000%"),
    (
        r".*(premium|spread|cost|loss|shortfall|volatility|standard_error).*|pd|var|market|fair|gap|coupon|tracking_error|yield|.*dts",
        "0.000%",
    ),
    (
        r".*(allocation|weight|correlation|recovery|certainty_equivalent|risk_free).*|level|change|benchmark|active|equity|order_\d+|rated_.*",
        "0.00%",
    ),
)


@cache
def _number_format(name: str) -> str:
    key = re.sub(r"\W+", "_", name.lower()).strip("_")
    return next((form for pattern, form in _FORMATS if re.fullmatch(pattern, key)), "General")


def workbook_bytes(tables: Mapping[str, pd.DataFrame | Sequence[Section]]) -> bytes:
    """One sheet for each table, or for each list of sections. A named index is a table's first column.

    A column's name decides its number format; in a table whose index is named 'figure', each row's name does.
    """
    out = io.BytesIO()
    with xlsxwriter.Workbook(out, {"in_memory": True}) as book:

        @cache
        def style(**properties: object) -> Any:
            return book.add_format({"valign": "top", **properties})

        for name, table in tables.items():
            sections = [Section("", table)] if isinstance(table, pd.DataFrame) else table
            if (rows := sum(len(each.table) for each in sections)) > MOST_ROWS:
                raise InputError(f"--output: {name} has {rows:,} rows, more than a sheet holds. Write a .csv file.")
            _fill(book.add_worksheet(name), sections, style)
    return out.getvalue()


class _SheetColumn(NamedTuple):
    title: str
    cells: list[float | str]
    forms: list[str]
    side: str

    @property
    def longest(self) -> int:
        return max(map(_length, self.cells, self.forms), default=0)


def _columns(table: pd.DataFrame) -> list[_SheetColumn]:
    by_row = [_number_format(name) for name in table.index] if str(table.index.name).lower() == "figure" else None
    columns = []
    for name, column in table.reset_index(drop=table.index.name is None).items():
        cells = [_cell(value) for value in column.tolist()]
        numbers = [cell for cell in cells if isinstance(cell, float)]
        if by_row:
            forms = [
                _fitting(form, [cell] if isinstance(cell, float) else [])
                for form, cell in zip(by_row, cells, strict=True)
            ]
        else:
            forms = [_fitting(_number_format(str(name)), numbers)] * len(cells)
        columns.append(_SheetColumn(str(name), cells, forms, "right" if numbers else "left"))
    return columns


def _fill(sheet: Any, sections: Sequence[Section], style: Any) -> None:
    """Where tables share a sheet, a last column of text runs on to the sheet's right edge."""
    tables = [_columns(each.table) for each in sections]
    is_shared = bool(sections[0].title)
    runs_on = [is_shared and columns[-1].side == "left" for columns in tables]
    sized = [columns[:-1] if runs else columns for columns, runs in zip(tables, runs_on, strict=True)]
    stacks = [[column for column in stack if column] for stack in zip_longest(*sized)]
    longest = [max(column.longest for column in stack) for stack in stacks]
    widths = _widths(longest, [" ".join(column.title for column in stack) for stack in stacks])
    if is_shared:
        widths.append(max(_PAGE - sum(widths) - _PADDING * (len(widths) + 1), 0))
    for place, width in enumerate(widths):
        sheet.set_column(place, place, width + _PADDING)

    top = 0
    for section, columns, runs in zip(sections, tables, runs_on, strict=True):
        if is_shared:
            lines = _write_across(sheet, top, 0, widths, section.title, style(bold=True, text_wrap=True))
            sheet.set_row(top, lines * _LINE_HEIGHT + _TITLE_ROOM)
            top += 1
        _write_table(sheet, top, columns, widths, runs, style)
        top += len(section.table) + 2
    sheet.set_margins(0.4, 0.4, 0.5, 0.6)
    across = sum(widths) + _PADDING * len(widths)
    if across > _UPRIGHT_PAGE:
        sheet.set_landscape()
    sheet.set_footer("&L&A&RPage &P of &N")
    sheet.fit_to_pages(math.ceil(across / _SHRUNK_PAGE), 0)
    if not is_shared:
        sheet.freeze_panes(1, 0)
        sheet.repeat_rows(0)
        sheet.repeat_columns(0)


def _write_table(
    sheet: Any, top: int, columns: list[_SheetColumn], widths: list[int], runs_on: bool, style: Any
) -> None:
    lines = [1] * (len(columns[0].cells) + 1)
    for place, (title, cells, forms, side) in enumerate(columns):
        aligned = {"align": side, "indent": int(side == "left")}  # or a number would touch the text to its right
        heading = style(bold=True, font_color="white", bg_color="#1F3A5F", text_wrap=True, **aligned)
        text = style(text_wrap=True, quote_prefix=True, **aligned)
        spanned = widths if runs_on and place == len(columns) - 1 else widths[: place + 1]
        for row, (cell, form) in enumerate(zip([title, *cells], ["", *forms], strict=True)):
            if isinstance(cell, float):
                sheet.write_number(top + row, place, cell, style(num_format=form, **aligned))
            elif cell or not row:
                needed = _write_across(sheet, top + row, place, spanned, cell, text if row else heading)
                lines[row] = max(lines[row], needed)
    for row, count in enumerate(lines):
        if count > 1:
            sheet.set_row(top + row, min(count * _LINE_HEIGHT, 409))


def _write_across(sheet: Any, row: int, first: int, widths: list[int], text: str, style: Any) -> int:
    """From the column `first` to the last of these widths. Returns the lines that the text takes."""
    if len(widths) > first + 1:
        sheet.merge_range(row, first, row, len(widths) - 1, "", style)
    _write_text(sheet, row, first, text, style)
    width = sum(widths[first:]) + _PADDING * (len(widths) - first) - 2
    return len(textwrap.wrap(text, width)) if len(text) > width else 1


def _length(cell: float | str, form: str) -> int:
    """The characters that a cell shows."""
    if isinstance(cell, str):
        return len(cell)
    if form == "General" or "E" in form:
        return len(f"{cell:.6g}")
    decimals = form.partition(".")[2].count("0")
    return len(f"{cell:,.{decimals}%}" if "%" in form else f"{cell:,.{decimals}f}")


def _widths(longest: list[int], titles: list[str]) -> list[int]:
    """Each column as wide as its cells, and the words of its title. The widest then give way until a page holds all."""
    least = [max(map(len, title.split()), default=1) for title in titles]
    for most in range(_WIDEST, _NARROWEST - 1, -2):
        widths = [max(min(cells, most), words) for cells, words in zip(longest, least, strict=True)]
        if sum(widths) + _PADDING * len(widths) <= _PAGE:
            break
    return widths


def _cell(value: object) -> float | str:
    """A finite number, or text, which is empty where there is no value."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, Real):
        number = float(value)
        return number if math.isfinite(number) else "" if math.isnan(number) else str(number)
    return "" if value is None or value is pd.NA or value is pd.NaT else str(value)[:_MOST_CHARACTERS]


def _fitting(form: str, numbers: list[float]) -> str:
    """Amounts that are all small, such as millions or weights, need their decimals; no number needs fifteen."""
    small = max(map(abs, numbers), default=0) < 1000 and not all(number.is_integer() for number in numbers)
    if form == "General" and any(len(f"{number:.10g}") > 6 for number in numbers):
        form = "#,##0"
    return "#,##0.0000" if form == "#,##0" and small else form


def _write_text(sheet: Any, row: int, column: int, text: str, style: Any) -> None:
    if text.startswith("<r>") and text.endswith("</r>"):  # XlsxWriter would store this unescaped, as its own markup
        sheet.write_rich_string(row, column, text[0], text[1], text[2:], style)
    else:
        sheet.write_string(row, column, text, style)
