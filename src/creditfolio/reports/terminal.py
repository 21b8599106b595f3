"""A Document on a terminal. Every string goes through Text, so that a user's brackets are never read as markup."""

import io
from collections.abc import Iterable

from rich import box
from rich.console import Console, Group, RenderableType
from rich.padding import Padding
from rich.table import Table as RichTable
from rich.text import Text

from creditfolio.analysis.result import Result
from creditfolio.reports.document import Document, TextTable, printable
from creditfolio.reports.summaries import document_of


def _text(text: str, style: str = "") -> Text:
    return Text(printable(text), style=style)


def _table(table: TextTable) -> RenderableType:
    grid = RichTable(
        box=box.SIMPLE_HEAD,
        show_edge=False,
        pad_edge=False,
        padding=(0, 1, 0, 0),
        show_header=bool(table.header),
        header_style="",
    )
    for column, title in enumerate(table.header or [""] * len(table.rows[0])):
        if column < table.text_columns:
            grid.add_column(_text(title), overflow="fold")
        else:
            widest = max(len(word) for word in (*title.split(), *(row[column] for row in table.rows)))
            most = max(widest, 12 if len(table.rows[0]) < 7 else 8)
            grid.add_column(_text(title), justify="right", min_width=min(widest, 16), max_width=most, overflow="fold")
    for row in table.rows:
        grid.add_row(*map(_text, row))
    body = Group(grid, _text(table.note, "dim")) if table.note else grid
    return Group(_text(table.title, "bold"), Padding(body, (0, 0, 0, 2), expand=False))


def _bullets(title: str, lines: Iterable[str]) -> RenderableType:
    grid = RichTable.grid()
    grid.add_column(no_wrap=True)
    grid.add_column(overflow="fold")
    for line in lines:
        grid.add_row("  - ", _text(line))
    return Group(_text(title, "bold"), grid)


def show(document: Document, console: Console, with_warnings: bool) -> None:
    parts: list[RenderableType] = [_text(document.reading, "dim")] if document.reading else []
    parts += [_text(document.headline, "bold")]
    parts += [_text(guess, "bold") for guess in document.guesses]
    parts += [_text(" ".join(document.lead))] if document.lead else []
    parts += [_table(table) for table in document.tables if table.rows]
    parts += [_bullets("Warnings", document.warnings)] if with_warnings and document.warnings else []
    parts += [_table(document.inputs)] if document.inputs else []
    parts += [_bullets("Assumptions", document.assumptions)] if document.assumptions else []
    with console.capture() as captured:
        for part in parts:
            console.print(part)
            console.print()
        console.print(_text(f"Method. {document.method}", "dim"))
    print(*(line.rstrip() for line in captured.get().splitlines()), sep="\n", file=console.file, flush=True)


def as_text(result: Result) -> str:
    out = io.StringIO()
    show(document_of(result), Console(file=out, width=100, force_jupyter=False, color_system=None), with_warnings=True)
    return out.getvalue().rstrip()
