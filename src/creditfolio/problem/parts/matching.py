"""The user's side tables, loaded and matched to issuers, sectors or factors by name."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from creditfolio.book import Book
from creditfolio.errors import SCREENFUL, InputError, name_some, suggest
from creditfolio.holdings.cells.issuer_names import name_key
from creditfolio.holdings.side_tables.matrices import read_labelled
from creditfolio.inputs.default_model import TableSource
from creditfolio.models.matrices import check_entries
from creditfolio.notes import Notes
from creditfolio.numerics.arrays import Array, Index


def source_name(table: object, what: str) -> str:
    return Path(table).name if isinstance(table, str | os.PathLike) else f"The {what}"


def mid_sentence(source: str) -> str:
    return source.replace("The ", "the ", 1)


def load(table: TableSource, what: str, notes: Notes) -> tuple[pd.DataFrame, str]:
    """The table as floats, and its name for messages."""
    frame = read_labelled(table, what)
    notes.assume(*frame.attrs.get("notes", ()))
    return frame, source_name(table, what)


def positions(
    wanted: Sequence[str], labels: pd.Index, source: str, noun: str, aliases: Mapping[str, Sequence[str]] | None = None
) -> Index:
    """Where each wanted name is among `labels`: as written, else ignoring case, punctuation and legal form."""
    found = labels.get_indexer(pd.Index(wanted))
    if (found < 0).any():
        by_key: dict[str, list[int]] = {}
        for position, label in enumerate(labels):
            by_key.setdefault(name_key(label), []).append(position)
        for row in np.flatnonzero(found < 0).tolist():
            spellings = (wanted[row], *(aliases or {}).get(wanted[row], ()))
            matches = next((by_key[key] for key in map(name_key, spellings) if key in by_key), [-1])
            if len(matches) > 1:
                raise InputError(f"{source}: {name_some(labels[matches])} could each be {wanted[row]}. Keep one.")
            found[row] = matches[0]
    missing = [name for name, position in zip(wanted, found, strict=True) if position < 0]
    if missing:
        message = (
            f"{source} has no entry for the {_plural(noun, len(missing))} {name_some(missing, SCREENFUL)}. Check the "
            "spelling, or add what is missing."
        )
        if len(labels) > (found >= 0).sum():
            hint = suggest(missing[0], labels.delete(found[found >= 0]))
            if hint.startswith("Did"):  # a near name helps, where a list of all the others would not
                message += f" {hint}"
        raise InputError(message)
    return found


def _plural(noun: str, count: int) -> str:
    return f"{noun}s" if count > 1 else noun


def issuer_rows(book: Book, wanted: Sequence[str]) -> Index:
    """The portfolio's row for each name, which may be any spelling that was merged into an issuer."""
    issuer_of = {name: issuer for issuer, names in book.reading.merged.items() for name in names}
    wanted = [issuer_of.get(name, name) for name in wanted]
    return positions(wanted, book.names, book.reading.source, "issuer")


def square(
    table: TableSource,
    what: str,
    wanted: Sequence[str],
    noun: str,
    notes: Notes,
    aliases: Mapping[str, Sequence[str]] | None = None,
) -> tuple[Array, str]:
    """A checked correlation table with its rows and columns in the order of `wanted`, and its name."""
    frame, source = load(table, what, notes)
    rows = positions(wanted, frame.index, source, noun, aliases)
    columns = positions(wanted, frame.columns, source, noun, aliases)
    unused = len(frame) - len(set(rows))
    if unused > 0:
        notes.assume(f"{source} also lists {unused:,} {_plural(noun, unused)} that the portfolio does not have.")
    matrix = frame.to_numpy(float)[np.ix_(rows, columns)]
    return check_entries(matrix, wanted, source, unit_diagonal=noun != "sector"), source


def sectors_of(book: Book, but: Sequence[str] = ()) -> tuple[Index, list[str]]:
    """Each issuer's position among the sectors, or -1 for none; and the sectors' names, as first spelled.

    The labels in `but`, in lower case, count as none.
    """
    labels = pd.Series(book.labels("sector"), dtype="string").str.strip()
    folded = labels.str.casefold()
    sector, _ = pd.factorize(folded.mask(folded.isin(but)))
    known = sector >= 0
    return sector, labels[known].groupby(sector[known]).first().tolist()
