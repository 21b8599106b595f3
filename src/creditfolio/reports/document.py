"""A result in words and tables, before any medium."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

from creditfolio.wording import worded

if TYPE_CHECKING:
    import pandas as pd

_CONTROL = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


@dataclass(frozen=True)
class TextTable:
    title: str
    header: Sequence[str]  # empty for a list of labelled figures
    rows: Sequence[Sequence[str]]
    note: str = ""
    text_columns: int = 1  # these come first, and are aligned left


class Section(NamedTuple):
    """One of several tables on a sheet."""

    title: str
    table: "pd.DataFrame"


@dataclass(frozen=True)
class Document:
    headline: str
    lead: Sequence[str]
    tables: Sequence[TextTable]
    method: str
    assumptions: Sequence[str]
    warnings: Sequence[str]
    inputs: TextTable | None = None  # shown with the assumptions
    reading: str = ""  # one line on what was read, which comes first
    guesses: Sequence[str] = ()  # the warnings that follow the headline, and are not among the others
    defaults: Sequence[str] = ()  # the inputs that nobody gave, for a document that is brief
    is_brief: bool = False  # it then has to fit on a screen, without the inputs, the assumptions and the method

    def worded(self) -> "Document":
        """With its flags in the terms of whoever reads it."""
        tables = [replace(table, title=worded(table.title), note=worded(table.note)) for table in self.tables]
        lines: dict[str, Any] = {name: [*map(worded, getattr(self, name))] for name in ("lead", "guesses")}
        return replace(self, tables=tables, **lines)


def printable(text: str) -> str:
    """Without the characters that would steer a terminal or turn the text around."""
    return _CONTROL.sub(" ", text)
