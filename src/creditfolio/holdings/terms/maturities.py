"""The date of the holdings, and how long each bond has to run."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
from numpy.typing import NDArray

from creditfolio.errors import name_some
from creditfolio.holdings.cells.dates import DAYS_A_YEAR, dates_in, is_date, parse_date
from creditfolio.holdings.cells.numbers import figure, is_blank
from creditfolio.holdings.formats.grid import Cell, to_text
from creditfolio.holdings.tables.typed_columns import Table
from creditfolio.holdings.words import says
from creditfolio.notes import Doubt
from creditfolio.numerics.arrays import Array, Mask
from creditfolio.units import counted

_AS_OF = re.compile(
    r"\bas (?:of|on|at)\b|\b(?:holdings|positions?|valuation|report\w*|portfolio) date|^date\b|stichtag"
    r"|\b(?:per|stand)\b",
    re.IGNORECASE,
)
_OTHER_DATE = re.compile(r"incep|launch|print|generat|creat|export|download|\brun\b|matur|auflage", re.IGNORECASE)
_YEARS_SUFFIX = re.compile(r"\s*(?:y|yrs?|years?)$")
_PLACEHOLDER_YEARS = (2049, 2079, 2099)
_PERPETUAL_YEARS = 100.0
_AGREEING_DAYS = 45


def stated_date(table: Table) -> date | None:
    """The date of the holdings, from a column or a title."""
    cells = [cell for cell in dict.fromkeys(table.raw("as_of")) if is_date(cell)]
    dated = [title for title in table.titles if dates_in(title) and not _OTHER_DATE.search(title) and len(title) < 200]
    for title in [title for title in dated if _AS_OF.search(title)] or dated[: len(dated) == 1]:
        cells.append(dates_in(title)[0])
    return parse_date(cells[0], table.date_order, 2069) if cells else None


@dataclass(frozen=True)
class Maturities:
    """Each maturity as a day number or as a number of years, whichever its cell gives; NaN for the other."""

    days: Array
    years: Array
    endless: Mask

    @classmethod
    def read(cls, table: Table, name: str = "maturity") -> "Maturities":
        cells = table.raw(name)
        found = {cell: _maturity(cell, table) for cell in set(cells)}
        days, years, endless = np.array([found[cell] for cell in cells], float).reshape(-1, 3).T
        return cls(days, years, endless > 0)

    def only(self, keep: Mask) -> "Maturities":
        return Maturities(self.days[keep], self.years[keep], self.endless[keep])

    def with_perpetuals(self, *labels: Sequence[str]) -> "Maturities":
        """A bond with no maturity has none where one of its labels calls it perpetual."""
        endless = self.endless.copy()
        for row in np.flatnonzero(np.isnan(self.days) & ~(self.years > 0) & ~endless).tolist():
            endless[row] = any(says(texts[row], "terms", "perpetual") for texts in labels)
        return replace(self, endless=endless)

    def passed(self, as_of: date | None) -> Mask:
        return self.days <= (as_of.toordinal() if as_of else 0)

    def years_from(self, as_of: date | None) -> Array:
        """By 30E/360; NaN where that is unknown. A date that has passed counts as tomorrow."""
        years = np.where(self.endless, _PERPETUAL_YEARS, np.where(self.years > 0, self.years, np.nan))
        if as_of is None:
            return years
        today = as_of.toordinal()
        left = _days_360(np.nan_to_num(self.days, nan=today)) - _days_360(np.array([today], float))
        return np.where(np.isnan(self.days), years, np.maximum(left, 1) / 360)


def as_dates(days: Array) -> NDArray[np.datetime64]:
    """From the day numbers that `date.toordinal` gives."""
    return np.datetime64("0000-12-31") + days.astype("timedelta64[D]")


def _days_360(days: Array) -> Array:
    """Day numbers counted in months of 30 days, so that coupon dates are whole periods apart."""
    dates = as_dates(days)
    months = dates.astype("datetime64[M]")
    return np.asarray(30 * months.astype(float) + np.minimum((dates - months).astype(float), 29))


def _maturity(cell: Cell, table: Table) -> tuple[float, float, bool]:
    day = parse_date(cell, table.date_order) if cell != "" else None
    if day is not None:
        endless = day.year > 2200 or (day.year in _PLACEHOLDER_YEARS and (day.month, day.day) == (12, 31))
        return np.nan if endless else day.toordinal(), np.nan, endless
    text = to_text(cell)[:60].lower()
    number = figure(_YEARS_SUFFIX.sub("", text))
    if 1990 <= number <= 2200 and number.is_integer():
        table.log.assume("A maturity given as a year alone is taken as 1 July.")
        return date(int(number), 7, 1).toordinal(), np.nan, False
    return np.nan, number if 0 <= number <= 150 else np.nan, says(text, "terms", "perpetual")


def implied_date(days: Array, life: Array, price: Array) -> date | None:
    """The first day on which many prices and yields agree, given the `life` that each pair implies.

    Only bonds that are short enough and far enough from par tell. Those priced to a call point to later days, and
    may be the majority: banks' bonds are callable a year before maturity.
    """
    telling = (life > 0.25) & (life < 15) & (np.abs(price - 1) > 0.015) & ~np.isnan(days)
    starts = np.sort(days[telling] - life[telling] * DAYS_A_YEAR)
    if len(starts) < 8:
        return None
    agreeing = np.searchsorted(starts, starts + _AGREEING_DAYS) - np.arange(len(starts))
    if agreeing.max() < max(4, len(starts) / 3):
        return None
    first = int(np.argmax(agreeing >= max(3, agreeing.max() / 5)))
    first += int(np.argmax(agreeing[first : first + agreeing[first]]))
    return date.fromordinal(round(np.median(starts[first : first + agreeing[first]])))


def explain(table: Table, maturities: Maturities, as_of: date | None) -> str:
    """Warn of the maturities that could not be read. Returns what the user can do about that, or ''."""
    cells, log = table.raw("maturity"), table.log
    if maturities.endless.any():
        doubt = (
            f"No true maturity for {counted(maturities.endless.sum(), 'bond')} (perpetual, or a date such as 31 "
            f"December 2049): {_PERPETUAL_YEARS:g} years is used, and a missing yield is the coupon over the price."
        )
        log.warn(Doubt(doubt, float(maturities.endless.mean())))
    unknown = np.isnan(maturities.days) & np.isnan(maturities.years) & ~maturities.endless
    unread = (
        [row for row in np.flatnonzero(unknown).tolist() if not is_blank(cells[row])] if "maturity" in table else []
    )
    twofold = [] if table.date_order else [cells[row] for row in unread[:100] if is_date(cells[row])]
    if as_of is None and not np.isnan(maturities.days).all():
        twofold += [cell for cell in table.raw("as_of")[:1] if is_date(cell)]
    if twofold:
        gap = f"Dates such as {twofold[0]} read two ways: give --date-order dmy or --date-order mdy."
        log.warn(f"{gap} Until then those maturities are unknown.")
        return gap
    if unread:
        listed = name_some((f"'{to_text(cells[row])[:40]}' in {table.place(row)}" for row in unread), 3)
        log.warn(f"A maturity that is not a date is left unknown: {listed}.")
    if as_of is None and not np.isnan(maturities.days).all():
        return "The file does not say its date, so the time to maturity is unknown: give --as-of."
    return ""
