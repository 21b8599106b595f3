"""A mix of ratings as people copy it, down the page or across, taken apart into labels and the fund's figures."""

import re
from collections.abc import Mapping
from itertools import zip_longest
from typing import Any, NamedTuple

import pandas as pd

from creditfolio.errors import InputError
from creditfolio.holdings.cells.dates import dates_in
from creditfolio.holdings.cells.numbers import is_blank, is_number
from creditfolio.holdings.cells.ratings import parse_rating
from creditfolio.holdings.formats.grid import Cell, Share, filled, to_text
from creditfolio.holdings.log import Log
from creditfolio.holdings.side_tables.side_file import open_grid
from creditfolio.holdings.words import read_words, whole_words
from creditfolio.inputs.declared import PASTED

FLAG = "--rating-mix"
EXAMPLE = "Write it like 'BB=52%,B=37%,CCC=11%', or name a file."
WORDS = {topic: whole_words(entries) for topic, entries in read_words("side_tables")["mix"].items()}
_FIGURE = re.compile(r"(?<![\w.+-])(-?(?:\d+(?:[.,]\d+)?|\.\d+)(?:[eE]-\d+)?)(?![\w.]*[^\W\d]) ?(%?)")
_SEPARATORS = (r"\s*[|\t;]\s*", r"\s{2,}", r"\s*,\s*", r"\s+")


class Entry(NamedTuple):
    label: str
    figure: float
    has_unit: bool


def read_entries(source: Any, log: Log) -> list[Entry]:
    """Without the totals."""
    text = re.sub(r"\bn/a\b(?=\W*\d)", "NR", _text_of(source), flags=re.IGNORECASE)
    text = re.sub(r"</?[a-z]+>", "", text)  # what is left of a web page
    for day in dates_in(text):
        text = text.replace(day, " ")
    if "?" in text:
        raise InputError(f"{FLAG} still has a ?. Put the fund's share in its place, or leave that rating out.")
    text = _down_the_page(text.replace("\N{MINUS SIGN}", "-"))
    text = re.sub(r"(?<=[A-Za-z]{2}) ?(?=[123](?: *[=:|]| +\d))", "", text)  # 'Baa 1 = 5%'
    *parts, rest = _FIGURE.split(text)
    labels = [_label(each) for each in [*parts[::3], rest]]
    if not labels[0] and labels[-1]:  # '52% BB, 37% B'
        del labels[0]
    elif ratings_in(labels[-1]):
        raise InputError(f"{FLAG}: '{labels[-1]}' has no figure. {EXAMPLE}")
    rows: list[list[Entry]] = []
    for label, figure, unit in zip(labels, parts[1::3], parts[2::3], strict=False):
        if label:
            rows.append([])
        if rows:
            rows[-1].append(Entry(label or rows[-1][0].label, float(figure.replace(",", ".")), bool(unit)))
    rows = [row for row in rows if not WORDS["total"].search(row[0].label)]
    column = _funds_column(rows, parts[0], log) if rows else 0
    return [row[column] for row in rows if column < len(row)]


def _text_of(source: Any) -> str:
    """Whatever was given, as labels and figures in turn."""
    if isinstance(source, Mapping | pd.Series):
        return "\n".join(f"{label} = {share}" for label, share in source.items())
    if isinstance(source, str) and PASTED.match(source):
        return source
    _, grid = open_grid(source, "the rating mix", Log())
    rows: list[Any] = [row for row in grid.rows if filled(row)]
    if grid.separator == "," and all(re.fullmatch(r"\d+ ?%?", to_text(row[-1])) and " " in row[0] for row in rows):
        return "\n".join(",".join(row) for row in rows)  # Its commas are decimal marks.
    rows = _ratings_then_figures(rows)
    cells = ([f"{cell * 100:g}%" if isinstance(cell, Share) else to_text(cell) for cell in row] for row in rows)
    return "\n".join(" | ".join(row) for row in cells)


def _ratings_then_figures(rows: list[list[Cell]]) -> list[list[Cell]]:
    """Of a table down the page, the column of ratings and those of figures, without any other."""
    columns = [list(column) for column in zip_longest(*rows, fillvalue="")]
    rated = [sum(bool(ratings_in(to_text(cell))) for cell in column) for column in columns]
    if len(columns) < 3 or max(rated) < 2:
        return rows
    labels = columns[rated.index(max(rated))]
    figures = [column for column in columns if sum(map(is_number, column)) > max(rated) / 2]
    return [list(row) for row in zip(labels, *figures, strict=True)]


def _cells(line: str, least: int) -> list[str]:
    """By the first separator that gives so many."""
    splits = (re.split(separator, line.strip(" |\t;")) for separator in _SEPARATORS)
    return next((cells for cells in splits if len(cells) >= least), [])


def _down_the_page(text: str) -> str:
    """A line of ratings over lines of figures becomes a line for each rating, under the names of those lines."""
    lines = [line for line in text.splitlines() if line.strip()]
    for top, line in enumerate(lines[:-1]):
        count = len(_FIGURE.findall(lines[top + 1]))
        if count < 2 or _FIGURE.search(line) or sum(bool(ratings_in(cell)) for cell in _cells(line, count)) < 2:
            continue
        below = [each for each in lines[top + 1 :] if len(_FIGURE.findall(each)) == count]
        headers = _cells(line, count)
        figures = [[cell for cell in _cells(each, count) if is_number(cell) or is_blank(cell)] for each in below]
        if len({len(each) for each in figures}) > 1 or len(headers) - len(figures[0]) not in (0, 1):
            raise InputError(f"{FLAG}: the ratings in '{line[:60]}' do not line up with the figures below. {EXAMPLE}")
        names = [_FIGURE.split(each)[0].strip(" |\t;,:") or "Figure" for each in below]
        columns = zip(headers[-len(figures[0]) :], *figures, strict=True)
        return "\n".join(" | ".join(cells) for cells in [("Rating", *names), *columns])
    return text


def _funds_column(rows: list[list[Entry]], opening: str, log: Log) -> int:
    """Of several figures beside each rating, that which the header gives to the fund."""
    width = max(map(len, rows))
    if sum(len(row) == width for row in rows) <= len(rows) / 2 or width == 1:
        if width > 1:
            log.warn(f"Where a rating in {FLAG} has several figures, the first is taken as the fund's.")
        return 0
    above = [line for line in opening.splitlines()[:-1] if line.strip()]
    headers = _cells(above[-1], width)[-width:] if above else []
    possible = [at for at, header in enumerate(headers) if not WORDS["of_another"].search(header)]
    named = [at for at in possible if WORDS["of_fund"].search(headers[at])] or possible
    if len(named) != 1:
        log.warn(f"{FLAG} has {width} columns of figures, and the first is taken as the fund's. Give that one alone.")
        return named[0] if named else 0
    if any(len(row) < width for row in rows if ratings_in(row[0].label)):
        raise InputError(f"{FLAG}: some ratings lack a figure in one column. Give the fund's column alone.")
    log.assume(f"Of the columns in {FLAG}, '{headers[named[0]][:40]}' is taken as the fund's.")
    return named[0]


def _label(text: str) -> str:
    """The last line before a figure: those above it are titles, or ratings with a dash for a figure."""
    lines = [line.strip(" \t=:|,;\"'") for line in text.splitlines()]
    label = next((line[:200] for line in reversed(lines) if not is_blank(line.strip("()"))), "")
    return label if label.count("(") == label.count(")") else label.strip("() ,;")


def ratings_in(label: str) -> list[str]:
    words = re.findall(r"[A-Za-z]+[123]?(?:[+-](?![A-Za-z]))?", label.replace("\N{EN DASH}", "-"))
    return [] if WORDS["short_term"].search(label) else [rating for rating in map(parse_rating, words) if rating]
