"""The tables that go with a portfolio: matrices, loadings, transition rates, and figures by rating."""

import re
from collections import Counter
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from creditfolio.errors import InputError, name_some
from creditfolio.holdings.columns import Column, match_columns, unit_of
from creditfolio.holdings.grid import Cell, Grid, to_text
from creditfolio.holdings.log import Log
from creditfolio.holdings.numerals import Floats, decimal_evidence, is_blank, is_number, parse_numbers
from creditfolio.holdings.rating_text import DEFAULTED, UNRATED, parse_rating, squeeze
from creditfolio.holdings.sources import open_source
from creditfolio.holdings.table import Table
from creditfolio.ratings import NOTCH

_LETTER_GRADES = ("AAA", "AA", "A", "BBB", "BB", "B", "CCC")
_ROW_SUM_TOLERANCE = 0.005
_MOST_WITHDRAWN = 0.3
_LATER_HORIZON = re.compile(r"\b(?:[2-9]|\d\d|two|three|four|five|seven|ten)[- ]?(?:y|yrs?|years?)\b", re.IGNORECASE)


def open_grid(source: Any, what: str, log: Log) -> tuple[str, Grid]:
    """The name and the one sheet of a side table, less the columns on its left that hold no more than a title."""
    opened = open_source(source, log, what=what)
    grids = [grid for grid in opened.grids if any(cell != "" for row in grid.rows for cell in row)]
    if len(grids) != 1:
        problem = f"has the sheets {name_some(grid.name for grid in grids)}" if grids else "is empty"
        raise InputError(f"{opened.name} {problem}. Give {what} as a file with one table.")
    rows = grids[0].rows
    starts = [next(at for at, cell in enumerate(row) if cell != "") for row in rows if _filled(row) > 1]
    margin = min(starts, default=0)
    return opened.name, replace(grids[0], rows=[row[margin:] for row in rows]) if margin else grids[0]


def _filled(row: list[Cell]) -> int:
    return len(row) - row.count("")


def _is_figures(row: list[Cell]) -> bool:
    """Whether the cells after the label are mostly numbers."""
    cells = [cell for cell in row[1:12] if not is_blank(cell)] or [cell for cell in row[12:] if cell != ""][:5]
    return 2 * sum(map(is_number, cells)) >= len(cells) > 0


def _matrix(name: str, grid: Grid, positions: list[int], headers: list[str], log: Log, start: int = 1) -> Floats:
    """The cells from column `start` on as numbers, NaN where blank."""
    width = len(headers)
    rows = [grid.rows[position][start : start + width] for position in positions]
    mark, doubtful = decimal_evidence(chain.from_iterable(rows))
    mark = mark or ("," if doubtful and "," in doubtful else ".")  # No entry of such a table is in the thousands.
    values = np.full((len(rows), width), np.nan)
    for at, (position, row) in enumerate(zip(positions, rows, strict=True)):
        if any(cell != "" for cell in grid.rows[position][start + width :]):
            log.faults.append((position, f"{name} {grid.place(position)} has more cells than headers. Remove them."))
        found = parse_numbers(row, mark)
        values[at, : len(row)] = found.values
        for column in np.flatnonzero(found.bad)[:3]:
            problem = f"'{row[column]}' is not a number. Correct it."
            log.faults.append((position, f"{name} {grid.place(position)}, {headers[column]}: {problem}"))
    log.raise_faults()
    return values


def _headers(row: list[Cell]) -> list[str]:
    headers = [to_text(cell) for cell in row]
    while headers and not headers[-1]:
        headers.pop()
    return headers


def _refuse_repeats(name: str, labels: list[str], kind: str) -> None:
    if repeated := [label for label, count in Counter(labels).items() if count > 1]:
        raise InputError(f"{name} has more than one {kind} for {name_some(repeated)}. Keep one.")
    if "" in labels:
        raise InputError(f"{name}: {kind} {labels.index('') + 1} of the table has no label. Give it one.")


def read_labelled(source: Any, what: str) -> pd.DataFrame:
    """A table of numbers with labelled rows and columns. A blank triangle of a square table mirrors the other."""
    log = Log()
    if isinstance(source, pd.DataFrame) and all(dtype.kind in "fiu" for dtype in source.dtypes):
        name, values = what, source.to_numpy(float, copy=True, na_value=np.nan)
        labels, headers = ([str(label).strip() for label in axis] for axis in source.axes)
    else:
        name, grid = open_grid(source, what, log)
        positions = [position for position, row in enumerate(grid.rows) if _filled(row) > 1 or (row[:1] == [""] and _filled(row))]
        if grid.labels is None:  # Titles may have several cells, but fewer than the header.
            width = max((_filled(grid.rows[position]) for position in positions), default=0)
            while len(positions) > 2 and not _is_figures(grid.rows[positions[1]]) and _filled(grid.rows[positions[0]]) < width - 1:
                positions.pop(0)
        if len(positions) < 2:
            raise InputError(f"{name} holds no table. Give {what} with labels in the first row and the first column.")
        top, *positions = positions
        while len(positions) > 1 and not any(map(is_number, grid.rows[positions[-1]])) and _filled(grid.rows[positions[-1]]) < _filled(grid.rows[top]) - 1:
            positions.pop()
        headers, labels = _headers(grid.rows[top]), [to_text(grid.rows[position][0]) for position in positions]
        if sorted(headers) != sorted(labels):  # Otherwise the header has no corner cell, as R writes it.
            headers = headers[1:]
        values = _matrix(name, grid, positions, headers, log)
    _refuse_repeats(name, labels, "row")
    _refuse_repeats(name, headers, "column")
    if np.isnan(values).any() and sorted(labels) == sorted(headers):
        order = pd.Index(headers).get_indexer(pd.Index(labels))
        values, headers = np.where(np.isnan(values[:, order]), values[:, order].T, values[:, order]), labels
        log.assume(f"Blank cells of {name} mirror those across the diagonal.")
    for row in np.flatnonzero(~np.isfinite(values).all(axis=1)).tolist():
        lacking = name_some(headers[column] for column in np.flatnonzero(~np.isfinite(values[row])))
        log.faults.append((row, f"{name}, row {labels[row]}: no number for {lacking}. Fill it in, with 0 if none."))
    log.raise_faults()
    frame = pd.DataFrame(values, index=labels, columns=headers)
    frame.attrs["notes"] = log.notes
    return frame


def _state(cell: Cell) -> str | None:
    """A rating, 'D', 'NR' or None."""
    text = squeeze(to_text(cell))
    return "D" if text in DEFAULTED else "NR" if text in UNRATED else parse_rating(text)


def read_transitions(source: Any) -> pd.DataFrame:
    """One-year probabilities from each rating (best first) to each rating and to 'D'. Rows add up to 1."""
    log = Log()
    name, grid = open_grid(source, "the transition matrix", log)
    states, targets, values = _transition_block(name, grid, log)
    _refuse_repeats(name, states, "row")
    _refuse_repeats(name, targets, "column")
    frame = pd.DataFrame(np.nan_to_num(values), index=states, columns=targets)
    frame = frame.drop(index=["D", "NR"], errors="ignore")
    ratings = sorted(frame.index, key=NOTCH.__getitem__)
    if "D" not in targets:
        raise InputError(f"{name} has no column for default. Add one named D.")
    if unmatched := set(ratings) ^ (set(targets) - {"D", "NR"}):
        raise InputError(f"{name}: {name_some(sorted(unmatched))} must have both a row and a column. Add what lacks.")
    if frame.sum(axis=1).median() > 2:
        frame /= 100
        log.assume(f"The transition rates in {name} are read as percent.")
    least = 1 - (_ROW_SUM_TOLERANCE if "NR" in targets else _MOST_WITHDRAWN)
    for at, (rating, row) in enumerate(frame.iterrows()):
        if row.min() < 0:
            log.faults.append((at, f"{name}, row {rating}: a rate is negative. Give probabilities, not a generator."))
        elif not least <= row.sum() <= 1 + _ROW_SUM_TOLERANCE or row.drop("NR", errors="ignore").sum() == 0:
            problem = f"the rates add up to {row.sum():.2%}, not 100%. Each row holds the moves from one rating."
            log.faults.append((at, f"{name}, row {rating}: {problem}"))
    log.raise_faults()
    frame = frame.loc[ratings, [*ratings, "D"]]
    sums = frame.sum(axis=1)
    if sums.min() < 1 - _ROW_SUM_TOLERANCE:
        log.assume(
            f"Rows of {name} fall short of 100% by up to {1 - sums.min():.1%}, taken as withdrawn ratings: each row is "
            "rescaled to 100%."
        )
    frame = frame.div(sums, axis=0)
    frame.attrs["notes"] = log.notes
    return frame


def _transition_block(name: str, grid: Grid, log: Log) -> tuple[list[str], list[str], Floats]:
    """The states of the rows and of the columns, and the figures of the first matrix in the grid."""
    rows = grid.rows
    if [to_text(cell).lower() for cell in rows[0][:3]] == ["from states", "to states", "periods"]:
        if len(rows) < 9 or [to_text(cell) for cell in (*rows[1][:2], *rows[1][3:4])] != ["7", "9", "1"]:
            raise InputError(f"{name} does not name its ratings. Give a one-year matrix with labelled rows and columns.")
        log.assume(f"{name} holds several horizons with no labels: the first is read as one year, AAA to CCC, D, NR.")
        targets = [*_LETTER_GRADES, "D", "NR"]
        return list(_LETTER_GRADES), targets, _matrix(name, grid, list(range(2, 9)), targets, log, start=0)
    figures = [position for position, row in enumerate(rows) if _is_figures(row) and _state(row[0])]
    if not figures:
        raise InputError(f"{name} has no rows labelled with a rating. Put the ratings in the first column.")
    positions, states = [], []
    for position in range(figures[0], figures[-1] + 1):
        if _is_figures(rows[position]):
            state = _state(rows[position][0])
            if state is None:
                raise InputError(f"{name} {grid.place(position)}: '{rows[position][0]}' is not a rating. Correct it.")
            if states and state == states[0] and position > positions[-1] + 1:
                log.assume(f"{name} holds more than one matrix; the first is read, as one year.")
                break
            positions.append(position)
            states.append(state)
    above = rows[: figures[0]]
    if above and _filled(above[-1]) == 1 and _LATER_HORIZON.match("".join(map(to_text, above[-1]))):
        raise InputError(f"{name} is headed '{''.join(map(to_text, above[-1]))}'. Give a one-year matrix.")
    header = next((row for row in reversed(above) if sum(_state(cell) is not None for cell in row) > 1), None)
    if header is None:
        ratings = [state for state in states if state in NOTCH]
        targets = [*ratings, "D", "NR"][: max(len(_headers(rows[positions[0]])) - 1, len(ratings))]
        log.assume(f"{name} has no header: its columns are read as the rows' ratings, then default.")
    else:
        labels = _headers(header)[0 if _state(header[0]) else 1 :]
        targets = [_state(label) or label for label in labels]
        if strange := [label for label in labels if not _state(label) and label.lower() not in ("total", "sum")]:
            raise InputError(f"{name}: the header {name_some(strange)} is not a rating. Correct or remove it.")
    values = _matrix(name, grid, positions, targets, log)
    kept = [at for at, target in enumerate(targets) if _state(target)]
    return states, [targets[at] for at in kept], values[:, kept]


def figures_by_rating(source: Any, measure: str, what: str, log: Log) -> tuple[Table, Floats]:
    """A table with a 'rating' column, and its `measure` ('pd' or 'spread') as fractions."""
    name, grid = open_grid(source, what, log)
    filled = [position for position, row in enumerate(grid.rows) if _filled(row) > 1]
    if len(filled) == 2 and _filled(grid.rows[filled[0]]) > 2 and _state(grid.rows[filled[0]][1]):  # written across
        across = zip(*(grid.rows[position] for position in filled), strict=False)
        grid = replace(grid, rows=[list(pair) for pair in across], labels=None)
        filled = list(range(len(grid.rows)))
    first = next((position for position in filled if any(map(is_number, grid.rows[position]))), None)
    if first is None:
        raise InputError(f"{name} holds no figures. Give {what} as two columns, rating and {measure}.")
    top = next((position for position in reversed(range(first)) if any(grid.rows[position][1:])), None)
    headers = ["rating", measure] if top is None or _state(grid.rows[top][0]) else _headers(grid.rows[top])
    start = first if top is None else min(first, top + (not _state(grid.rows[top][0])))
    found = match_columns(headers, {})
    if measure not in found and len(headers) != 2:
        raise InputError(f"{name} has no column named {measure}. Give {what} as two columns, rating and {measure}.")
    figure = found.get(measure, Column(1, headers[1], unit_of(headers[1])))
    columns = {"rating": found.get("rating", Column(0 if figure.position else 1, "rating")), measure: figure}
    positions = [
        position
        for position, row in enumerate(grid.rows[start:], start)
        if any(map(is_number, row)) or any(map(_state, row[:2]))
    ]
    table = Table(name, grid, headers, positions, columns, log, flags=False)
    values = table.rates(measure)
    table.fault(np.flatnonzero(np.isnan(values) & ~table.numbers(measure).bad).tolist(), measure, "no number. Give one.")
    log.raise_faults()
    for note in table.unit_notes():
        log.assume(note)
    return table, values


def read_rating_spreads(source: Any) -> "pd.Series[float]":
    """The spread of each rating, as fractions, best rating first."""
    log = Log()
    table, spreads = figures_by_rating(source, "spread", "the rating spreads", log)
    states = [_state(cell) for cell in table.raw("rating")]
    table.fault([row for row, state in enumerate(states) if not state], "rating", "'{}' is not a rating. Correct it.")
    log.raise_faults()
    kept = [(state, spread) for state, spread in zip(states, spreads, strict=True) if state and state in NOTCH]
    _refuse_repeats(table.source, [state for state, _ in kept], "row")
    series = pd.Series(dict(sorted(kept, key=lambda pair: NOTCH[pair[0]])), name="spread", dtype=float)
    series.attrs["notes"] = log.notes
    return series
