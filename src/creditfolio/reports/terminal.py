"""A Document on a terminal. Every string goes through Text, so that a user's brackets are never read as markup."""

import io
import textwrap
from collections.abc import Iterable

from rich import box
from rich.console import Console, Group, RenderableType
from rich.padding import Padding
from rich.table import Table as RichTable
from rich.text import Text

from creditfolio.analysis.result import Result
from creditfolio.notes import TRIFLING, briefly, size_of
from creditfolio.reports.document import Document, TextTable, printable
from creditfolio.reports.summaries import document_of
from creditfolio.units import counted, percent

_SCREEN = 50  # lines
_NEVER_LEFT_OUT = 0.2  # of the portfolio: a doubt so large is shown even on a full screen


def _text(text: str, style: str = "") -> Text:
    return Text(printable(text), style=style)


def _table(table: TextTable, is_brief: bool = False) -> RenderableType:
    """In brief, it takes a line for each row, with the title in its corner."""
    has_corner = is_brief and table.header and not table.header[0]
    header = [table.title, *table.header[1:]] if has_corner else table.header
    grid = RichTable(
        box=None if is_brief else box.SIMPLE_HEAD,
        show_edge=False,
        pad_edge=False,
        padding=(0, 2 if is_brief else 1, 0, 0),
        show_header=bool(table.header),
        header_style="bold" if is_brief else "",
    )
    for column, title in enumerate(header or [""] * len(table.rows[0])):
        if column < table.text_columns:
            grid.add_column(_text(title), overflow="fold")
        elif is_brief:
            grid.add_column(_text(title), justify="right", no_wrap=True)
        else:
            widest = max(len(word) for word in (*title.split(), *(row[column] for row in table.rows)))
            most = max(widest, 12 if len(table.rows[0]) < 7 else 8)
            grid.add_column(_text(title), justify="right", min_width=min(widest, 16), max_width=most, overflow="fold")
    for row in table.rows:
        grid.add_row(*map(_text, row))
    body = Group(grid, _text(table.note, "dim")) if table.note else grid
    if has_corner:
        return body
    return Group(_text(table.title, "bold"), Padding(body, (0, 0, 0, 2), expand=False))


def _bullets(title: str, lines: Iterable[str]) -> RenderableType:
    grid = RichTable.grid()
    grid.add_column(no_wrap=True)
    grid.add_column(overflow="fold")
    for line in lines:
        grid.add_row("  - ", _text(line))
    return Group(_text(title, "bold"), grid)


def rendered_lines(document: Document, console: Console, with_warnings: bool) -> list[str]:
    parts: list[RenderableType] = [_text(document.reading, "dim")] if document.reading else []
    parts += [_text(document.headline, "bold")]
    parts += [_text(guess, "bold") for guess in document.guesses]
    parts += [_text(" ".join(document.lead))] if document.lead else []
    parts += [_table(table, document.is_brief) for table in document.tables if table.rows]
    parts += [_bullets("Warnings", document.warnings)] if with_warnings and document.warnings else []
    if document.is_brief:
        defaults = f"By default: {', '.join(document.defaults)}. " if document.defaults else ""
        rest = f"--details adds the other tables, {counted(len(document.assumptions), 'assumption')} and the method."
        last = _text(defaults + rest, "dim")
    else:
        parts += [_table(document.inputs)] if document.inputs else []
        parts += [_bullets("Assumptions", document.assumptions)] if document.assumptions else []
        last = _text(f"Method. {document.method}", "dim")
    with console.capture() as captured:
        for part in parts:
            console.print(part)
            console.print()
        console.print(last)
    return [line.rstrip() for line in captured.get().splitlines()]


def warning_lines(document: Document, width: int, lines_used: int) -> list[str]:
    """In brief, those that are known to be small are left out once the screen is full."""
    room = _SCREEN - lines_used - 2  # a blank line before, and the count after
    lines: list[str] = []
    said: set[str] = set()
    left_out: list[float] = []
    for warning in document.warnings:
        text = briefly(warning) if document.is_brief else warning
        if text in said:
            continue
        wrapped = textwrap.wrap(
            printable(f"Warning: {text}"), width, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
        )
        is_full = left_out or len(lines) + len(wrapped) > room
        if document.is_brief and size_of(warning) < (_NEVER_LEFT_OUT if is_full else TRIFLING):
            left_out.append(size_of(warning))
        else:
            said.add(text)
            lines += wrapped
    if left_out:
        size = percent(max(*left_out, TRIFLING))
        lines.append(f"--details has {counted(len(left_out), 'more warning')}, on at most {size} of the portfolio.")
    return ["", *lines] if lines else []


def as_text(result: Result) -> str:
    console = Console(file=io.StringIO(), width=100, force_jupyter=False, color_system=None)
    return "\n".join(rendered_lines(document_of(result), console, with_warnings=True))
