"""The date of the holdings, and each bond's life, face value, price, yield and duration."""

import re
from collections import Counter
from dataclasses import dataclass
from datetime import date

import numpy as np

from creditfolio.errors import name_some
from creditfolio.holdings import bond_math
from creditfolio.holdings.dates import DAYS_A_YEAR, dates_in, is_date, parse_date
from creditfolio.holdings.grid import to_text
from creditfolio.holdings.numerals import Floats, Mask, is_blank, parse_number
from creditfolio.holdings.positions import prices
from creditfolio.holdings.table import Table
from creditfolio.units import counted

_AS_OF = re.compile(r"\bas (?:of|on|at)\b|\b(?:holdings|positions?|valuation|report\w*|portfolio) date|^date\b|stichtag|\bper\b|\bstand\b", re.IGNORECASE)
_OTHER_DATE = re.compile(r"incep|launch|print|generat|creat|export|download|\brun\b|matur", re.IGNORECASE)
_PLACEHOLDER_YEARS = (2049, 2099, 2999, 9999)
_PERPETUAL_YEARS = 100.0
_FREQUENCIES = {"annual": 1, "annually": 1, "a": 1, "semi": 2, "s": 2, "quarterly": 4, "q": 4, "monthly": 12, "m": 12}
_ANNUAL_COUPON_CURRENCIES = ("EUR", "CHF")


@dataclass(frozen=True)
class Terms:
    """NaN marks what is unknown."""

    as_of: date | None
    years: Floats
    face: Floats
    yields: Floats
    duration: Floats
    coupon: Floats
    price: Floats
    gap: str  # why maturities are unknown, and the remedy; '' if they are not


def stated_date(table: Table) -> date | None:
    """The date of the holdings, from a column or a title."""
    cells = [cell for cell in dict.fromkeys(table.raw("as_of")) if is_date(cell)]
    dated = [title for title in table.titles if dates_in(title) and not _OTHER_DATE.search(title) and len(title) < 200]
    for title in [title for title in dated if _AS_OF.search(title)] or dated[: len(dated) == 1]:
        cells.append(dates_in(title)[0])
    return parse_date(cells[0], table.date_order, 2069) if cells else None


def _maturities(table: Table) -> tuple[Floats, Floats, Mask]:
    """Each maturity as a day number or as a number of years, whichever the cell gives; and whether there is none."""
    cells = table.raw("maturity")
    read = {}
    for cell in set(cells):
        text = to_text(cell)
        day = parse_date(cell, table.date_order) if cell != "" else None
        figure = re.sub(r"(?i)\s*(?:y|yrs?|years?)$", "", text)
        number = (parse_number(figure) or parse_number(figure, ",") or (np.nan,))[0]
        if day is None and 1990 <= number <= 2200 and float(number).is_integer():
            day = date(int(number), 7, 1)
        is_placeholder = day is not None and (day.year > 2200 or (day.year in _PLACEHOLDER_YEARS and (day.month, day.day) == (12, 31)))
        endless = is_placeholder or text.lower().startswith("perp")
        read[cell] = (np.nan if day is None or endless else day.toordinal(), number if 0 <= number <= 150 else np.nan, endless)
    days, years, endless_rows = np.array([read[cell] for cell in cells], float).reshape(-1, 3).T
    return days, years, endless_rows > 0


def has_matured(table: Table, as_of: date | None) -> Mask:
    if as_of is None or "maturity" not in table:
        return np.zeros(len(table), bool)
    return _maturities(table)[0] <= as_of.toordinal()


def _frequencies(table: Table) -> Floats:
    usual = np.where(np.isin(table.text("currency"), _ANNUAL_COUPON_CURRENCIES), 1.0, 2.0) if "currency" in table else 2.0
    if "frequency" not in table:
        return np.zeros(len(table)) + usual
    texts = [text.lower() for text in table.text("frequency")]
    stated = np.array([float(text) if text in ("1", "2", "4", "12") else _FREQUENCIES.get("semi" if text.startswith("semi") else text, 0) for text in texts])
    return np.where(stated > 0, stated, usual)


def _face(table: Table, values: Floats, price: Floats) -> Floats:
    """The face values, provided that they are in the unit of the market values: a count of bonds is not."""
    for name in ("face", "quantity"):
        face = table.peek(name)
        usable = (face > 0) & (values > 0)
        if usable.any():
            quoted = np.where(np.isnan(price), 1.0, price)[usable]
            if 0.3 <= np.median(values[usable] / face[usable] / quoted) <= 1.7:
                return np.where(face >= 0, face, np.nan)
            if name == "face":
                table.log.warn(f"'{table.columns[name].header}' is not in the unit of the market values, and is not used.")
    return np.full(len(table), np.nan)


def _implied_date(days: Floats, life: Floats, price: Floats) -> date | None:
    """The day on which prices and yields agree, judged by bonds that are short enough and far enough from par."""
    telling = (life > 0.25) & (life < 15) & (np.abs(price - 1) > 0.015) & ~np.isnan(days)
    if telling.sum() < 5:
        return None
    low, centre, high = np.percentile(days[telling] - life[telling] * DAYS_A_YEAR, [30, 50, 70])
    return date.fromordinal(round(centre)) if high - low < 90 else None


def read_terms(table: Table, values: Floats, in_money: bool, as_of: date | None, yields: Floats, wanted: bool) -> Terms:
    """`yields` are the file's own. They are completed from prices, with a note if they are `wanted` for spreads."""
    log = table.log
    coupon, frequency, price = table.rates("coupon", needed=False), _frequencies(table), prices(table) / 100
    log.raise_faults()
    face = _face(table, values, price) if in_money else np.full(len(table), np.nan)
    days, years, endless = _maturities(table)
    if as_of is None and (as_of := _implied_date(days, bond_math.implied_years(price, coupon, yields, frequency), price)):
        log.assume(f"The file has no date. Its prices, yields and maturities fit about {as_of}, which is used (--as-of).")
    if as_of is not None:
        years = np.where(np.isnan(days), years, np.maximum(days - as_of.toordinal(), 1) / DAYS_A_YEAR)
    years = np.where(endless, _PERPETUAL_YEARS, np.where(years > 0, years, np.nan))
    if endless.any():
        log.warn(f"No true maturity for {counted(endless.sum(), 'bond')} (perpetual, or a date such as 31 December 2049): 100 years is used.")
    gap = _maturity_gap(table, days, years, as_of)

    quoted = ~np.isnan(price)
    with np.errstate(divide="ignore", invalid="ignore"):
        implied = np.where((face > 0) & (values > 0) & _in_main_currency(table), values / face, np.nan)
    price = np.where(quoted, price, implied)
    solve = np.isnan(yields) & ~np.isnan(price + coupon + years)
    if solve.any():
        yields = yields.copy()
        yields[solve] = bond_math.yield_to_maturity(price[solve], coupon[solve], years[solve], frequency[solve])
        if wanted:
            source = "price" if quoted[solve].all() else "a clean price of market value over face value"
            which = "Yields" if solve.sum() == np.sum(~np.isnan(yields)) else f"The yields of {counted(solve.sum(), 'bond')}"
            log.assume(f"{which} are to maturity, from coupon, maturity and {source}; calls are ignored.")
    return Terms(as_of, years, face, yields, _durations(table, yields, coupon, years, frequency), coupon, price * 100, gap)


def _in_main_currency(table: Table) -> Mask:
    """Value over face is a price only where both are in one currency."""
    currencies = table.labels("currency")
    main = Counter(filter(None, currencies)).most_common(1)
    return np.array([not main or currency in (None, main[0][0]) for currency in currencies], bool)


def _maturity_gap(table: Table, days: Floats, years: Floats, as_of: date | None) -> str:
    cells = table.raw("maturity")
    unread = [row for row in np.flatnonzero(np.isnan(days) & np.isnan(years)).tolist() if not is_blank(cells[row])]
    twofold = [cells[row] for row in unread if is_date(cells[row]) and not table.date_order]
    twofold += [cell for cell in table.raw("as_of")[:1] if as_of is None and is_date(cell)]
    if twofold:
        gap = f"Dates such as {twofold[0]} read two ways: give --date-order dmy or --date-order mdy."
        table.log.warn(f"{gap} Until then those maturities are unknown.")
        return gap
    if unread:
        listed = name_some((f"'{cells[row]}' in {table.place(row)}" for row in unread), 3)
        table.log.warn(f"A maturity that is not a date is left unknown: {listed}.")
    if as_of is None and not np.isnan(days).all():
        return "The file does not say its date, so the time to maturity is unknown: give --as-of."
    return ""


def _durations(table: Table, yields: Floats, coupon: Floats, years: Floats, frequency: Floats) -> Floats:
    duration = table.numbers("duration", needed=False).values.copy()
    if np.any(impossible := (duration < 0) | (duration > 150)):
        listed = name_some(map(table.place, np.flatnonzero(impossible).tolist()), 3)
        table.log.warn(f"A duration below 0 or above 150 years is not used: {listed}.")
        duration[impossible] = np.nan
    if "duration" in table and table.columns["duration"].header.lower() != "duration":
        table.log.assume(f"Duration is the file's '{table.columns['duration'].header}'.")
    solve = np.isnan(duration) & ~np.isnan(yields + coupon + years)
    if solve.any():
        duration[solve] = bond_math.modified_duration(yields[solve], coupon[solve], years[solve], frequency[solve])
        which = "Duration" if "duration" not in table else "A missing duration"
        table.log.assume(f"{which} is modified duration, from coupon, maturity and yield.")
    return duration
