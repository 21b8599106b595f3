"""The columns that a limit can name, and the unit of their numbers and of a bound on them."""

from typing import Literal

import pandas as pd

from creditfolio.book import Book
from creditfolio.errors import InputError, suggest
from creditfolio.holdings.cells.rate_units import UNIT_NAMES, UNITS
from creditfolio.holdings.tables.columns import unit_of
from creditfolio.notes import Notes
from creditfolio.numerics.arrays import Array
from creditfolio.optimiser.limits import AverageLimit

_RATE_UNITS = ("%", "bp")
_LARGE_QUANTILE = 0.9  # a column's large values; its very largest may be one distressed bond's
_OUT_OF_SCALE = 10  # a bound this many times those is in another unit; units differ by 100
_SMALLER = 2  # a bound may be below them by this factor times that one,
_SMALLER_GAP = 10  # and a gap from the benchmark by this factor times that one


def folded(text: object) -> str:
    """Without regard to case, spacing or underscores."""
    return " ".join(str(text).replace("_", " ").casefold().split())


def _columns(book: Book) -> dict[str, pd.Series]:
    """The file's extra columns and the standard ones, and then each again under the file's own header for it."""
    known = dict(book.extras.items())
    for name, values in book.bonds.drop(columns=["place", "pd_source"], errors="ignore").items():
        if name != "identifier" or name not in known:  # the file's own identifiers come first
            known[name] = values
    if "duration" in known and "spread" in known:
        known["dts"] = pd.Series(book.dts(), name="dts")
    by_header = {
        header: known[name] for name, header in book.reading.columns.items() if name in known and header not in known
    }
    return {str(name): values for name, values in (known | by_header).items()}


def column(book: Book, name: str) -> pd.Series:
    """One value per bond, by the column's standard name or by the file's header. Of two that match, the later."""
    columns = _columns(book)
    for header, values in reversed(columns.items()):
        if folded(header) == folded(name):
            return values
    raise InputError(
        f"A limit names the column '{name}', which {book.reading.source} does not have. {suggest(name, columns)}"
    )


def numbers(book: Book, name: str, notes: Notes) -> Array:
    """[bond]: its figure, a fraction if the header states a unit; NaN where it has none."""
    values = column(book, name)
    if not pd.api.types.is_numeric_dtype(values):
        raise InputError(
            f"The column '{name}' does not hold numbers. To limit its groups write '{name}:VALUE<=10%' or "
            f"'{name}:*<=10%'."
        )
    unit = unit_of(str(values.name))
    if values.name in book.extras and unit in _RATE_UNITS:
        span = f"{values.min() * 100:.4g}% to {values.max() * 100:.4g}%"
        notes.assume(f"The numbers under '{values.name}' are read as {UNIT_NAMES[unit]}, from {span}.")
    return values.to_numpy(float)


def bound_in_unit(book: Book, limit: AverageLimit, side: Literal["min", "max"], notes: Notes) -> float | None:
    """An end of the limit, in the unit that `numbers` gives. One that is too far out of scale to bind is refused."""
    name = limit.column
    bound = limit.max if side == "max" else limit.min
    is_bare = side not in limit.with_unit
    values = column(book, name)
    size = float(values.abs().quantile(_LARGE_QUANTILE))
    if limit.relative and values.name == "dts":  # a gap may be as small as it likes
        return bound
    if not bound or not size or values.name in ("duration", "maturity"):  # years have no other unit
        return bound
    header = book.reading.columns.get(str(values.name), str(values.name))
    unit = unit_of(header)
    least = size / _OUT_OF_SCALE / (_SMALLER_GAP if limit.relative else _SMALLER)
    most = size * _OUT_OF_SCALE
    too_large = abs(bound) > most

    def in_scale(value: float) -> bool:
        return least <= abs(value) <= most

    if is_bare and unit in _RATE_UNITS:
        converted = bound / UNITS[unit]
        quotes_header = folded(name) == folded(header)
        takes_unit = in_scale(converted) and too_large  # the bare number cannot be meant
        if quotes_header:  # then the header's unit is presumed, unless only the bare number is in scale
            takes_unit = in_scale(converted) or not in_scale(bound)
        if takes_unit:
            notes.assume(f"The limit of {bound:g} on {name} is read in {UNIT_NAMES[unit]}, as the header says.")
            return converted
        if quotes_header:
            notes.warn(f"The limit of {bound:g} on {name} is read as {bound * 100:g}%. To be sure, write its unit.")

    span = f"{name} runs from {values.min():.4g} to {values.max():.4g} in {book.reading.source}"
    loosens_with_size = bound > 0 if side == "max" else bound < 0
    if is_bare and size <= 1 and too_large and loosens_with_size:  # such as coupon<=4, on a column of fractions
        meant = [f"{bound:g}{each}" for each in _RATE_UNITS if in_scale(bound / UNITS[each])]
        if meant:
            raise InputError(f"A limit of {bound:g} is out of scale: {span}. Write its unit, as {' or '.join(meant)}.")
    holds_plain_numbers = size > 1 and not unit and values.name in book.extras
    if not is_bare and holds_plain_numbers and abs(bound) * _OUT_OF_SCALE < size:  # such as score<=50%
        raise InputError(
            f"A limit of {bound * 100:g}% is out of scale: {span}, with no unit. Write the limit as a bare number in "
            "the column's unit, or put (%) or (bp) in the header."
        )
    return bound
