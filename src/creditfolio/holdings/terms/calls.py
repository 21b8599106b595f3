"""The yield to worst: the lower of those to maturity, to the next call and to the par call."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from creditfolio.errors import name_some
from creditfolio.holdings.cells.dates import DAYS_A_YEAR
from creditfolio.holdings.tables.quotes import quotes
from creditfolio.holdings.tables.typed_columns import Table
from creditfolio.holdings.terms import bond_math
from creditfolio.holdings.terms.coupons import Coupons
from creditfolio.holdings.terms.describer import Describer
from creditfolio.holdings.terms.maturities import Maturities
from creditfolio.holdings.words import says
from creditfolio.notes import Doubt
from creditfolio.numerics.arrays import Array, Mask
from creditfolio.ratings import NOTCH
from creditfolio.units import counted

_NOTICE_YEARS = 30 / DAYS_A_YEAR  # the usual notice, for a bond that can be called already
_FIRST_DAY = date(1971, 1, 1).toordinal()  # An earlier date is how a system writes an empty one.
_CALL_PRICES = (0.3, 2.0)  # Outside these, the figure is a premium or an amount.
_ABOVE_PAR = 1.005
# Judgements. The safest tenth of a file's bonds yields at most this much over the risk-free rate,
_SAFEST_SPREAD = 0.015
# and a bond that the market doubts trades below par, so one that yields this much more above par is held by its call.
_ABOVE_PEERS = 0.03
_LEAST_PEERS, _LEAST_IN_FILE = 3, 10
_AT_PAR = "par, since the file gives no call price (a higher one would yield more)"
_NOT_BOUGHT = "No more of them is bought until the file has their call price, yield to worst or OAS."


@dataclass(frozen=True)
class Calls:
    """Each bond's call: the next one or that at par, whichever yields less. NaN where it has none before maturity."""

    years: Array
    days: Array  # its date as a day number, where the file gives one
    price: Array  # per unit of face value; par where the file gives none
    priced: Mask  # whether the file gives that price
    yields: Array
    listed: bool  # whether the file gives call dates at all

    @classmethod
    def read(cls, table: Table, as_of: date | None, price: Array, coupons: Coupons, life: Array) -> "Calls":
        years, days = _dates(table, "call_date", as_of, life, price)
        years[_make_whole(table, ~np.isnan(years))] = np.nan
        if table.has_value("call_price").any() and not table.has_value("call_date").any():
            table.log.warn(f"'{table.columns['call_price'].header}' is not used: add a column call_date.")
        given = quotes(table, "call_price") / 100
        given[(given < _CALL_PRICES[0]) | (given > _CALL_PRICES[1])] = np.nan
        _name_unread(table, "call_price", np.isnan(given) & ~np.isnan(years))
        repaid = np.nan_to_num(given, nan=1.0)
        yields = bond_math.yield_to_maturity(price, coupons.rate, years, coupons.frequency, repaid)

        par_years, par_days = _dates(table, "par_call_date", as_of, life, price)
        par_yields = bond_math.yield_to_maturity(price, coupons.rate, par_years, coupons.frequency)
        # An earlier call with no price of its own is above par, or the par call would not be listed apart.
        at_par = ~np.isnan(par_years) & (np.isnan(years) | np.isnan(given) | (par_yields < yields))
        years = np.where(at_par, par_years, years)
        return cls(
            years,
            np.where(np.isnan(years), np.nan, np.where(at_par, par_days, days)),
            np.where(at_par, 1.0, repaid),
            at_par | ~np.isnan(given),
            np.where(at_par, par_yields, yields),
            bool(table.has_value("call_date", "par_call_date").any()),
        )


def _dates(table: Table, name: str, as_of: date | None, life: Array, price: Array) -> tuple[Array, Array]:
    """A column of call dates, as years from now and as day numbers."""
    if not table.has_value(name).any():
        return np.full(len(table), np.nan), np.full(len(table), np.nan)
    dates = Maturities.read(table, name)
    years = np.where(dates.passed(as_of), _NOTICE_YEARS, dates.years_from(as_of))
    _name_unread(table, name, np.isnan(years) & ~np.isnan(life + price))
    years[(years >= life) | (dates.days < _FIRST_DAY)] = np.nan
    return years, dates.days


def _make_whole(table: Table, dated: Mask) -> Mask:
    """The calls that pay at least the market price, and so never lower a yield."""
    found = np.zeros(len(table), bool)
    for name in ("call_type", "call_price"):
        texts = table.text(name)
        under_own_header = name in table and says(table.columns[name].header, "terms", "make_whole")
        topic = "yes" if under_own_header else "make_whole"
        marks = {text for text in set(texts) if says(text, "terms", topic)}
        found |= np.array([text in marks for text in texts], bool)
    if (found := found & dated).any():
        table.log.assume(
            f"A make-whole call pays at least the market price, and is left out for {counted(found.sum(), 'bond')}."
        )
    return found


def _name_unread(table: Table, name: str, unknown: Mask) -> None:
    """Warn of the cells that gave no figure, unless they only say that there is no call."""
    if len(rows := np.flatnonzero(unknown & table.has_value(name))):
        texts = table.text(name)
        none = {text for text in set(texts) if says(text, "terms", "none")}
        if cells := [f"'{texts[row][:30]}' in {table.place(row)}" for row in rows.tolist() if texts[row] not in none]:
            table.log.warn(f"Not a {name.replace('_', ' ')}, and not used: {name_some(cells, 3)}.")


@dataclass(frozen=True)
class Worst:
    yields: Array
    called: Mask  # whether the yield runs to the call
    unknown_call: Mask  # whether it may be too high, by a call price that the file does not give


def to_worst(
    table: Table,
    yields: Array,
    chosen: Mask,
    used: Mask,
    calls: Calls,
    price: Array,
    ratings: Sequence[str | None],
    describe: Describer,
) -> Worst:
    """Lower the `chosen` yields, which run to maturity, for the bonds' calls, and doubt those `used` for spreads.

    With no call price the call is at par, the lowest that it can be, unless nobody would then pay today's price.
    """
    log, lower = table.log, chosen & (calls.yields < yields)
    unknown = lower & ~calls.priced & (calls.yields < _least_credible(yields[~lower & ~np.isnan(yields)]))
    called, unknown = lower & ~unknown, unknown & used
    worst = np.where(called, calls.yields, yields)
    if (priced := called & calls.priced).any():
        size, names = describe(priced)
        log.assume(f"The worst yield of {size} is that to a call, at the file's call price: {names}.")
    if (at_par := called & ~calls.priced).any():
        size, names = describe(at_par)
        log.assume(f"The worst yield of {size} is that to a call, at {_AT_PAR}: {names}.")
    if (at_par := at_par & used).any():
        doubt = f"With no call price, {describe(at_par)[0]} count as called at par, which may understate their spreads."
        log.warn(Doubt(doubt, describe.share(at_par)))
    if unknown.any():
        worst[unknown] = np.fmin(yields, _typical_of_grade(np.where(unknown, np.nan, worst), ratings))[unknown]
        size, names = describe(unknown)
        whole = (
            f"The file gives no call price for {size} priced too high for a call at par: {names}. Their yield is to "
            f"maturity, but no more than is typical of their letter grade. {_NOT_BOUGHT}"
        )
        brief = f"With no call price, the yield of {size} is an estimate, and no more of them is proposed."
        log.warn(Doubt(whole, describe.share(unknown), brief))
    above_par = chosen & used & (price > _ABOVE_PAR)
    if not calls.listed and above_par.any() and np.sum(~np.isnan(yields)) >= 5:
        typical = np.nan_to_num(_typical_of_grade(yields, ratings), nan=np.nanmedian(yields))
        if (unknown := above_par & (yields > typical + _ABOVE_PEERS)).any():
            size, names = describe(unknown)
            doubt = (
                f"The yield to maturity is likely to overstate the spread of {size} priced above par yet yielding far "
                f"more than the rest, as before a call: {names}. {_NOT_BOUGHT}"
            )
            log.warn(Doubt(doubt, describe.share(unknown)))
    return Worst(worst, called, unknown)


def _least_credible(others: Array) -> float:
    """About the risk-free yield, judged from the file's other yields; zero where they are too few to tell."""
    if len(others) < _LEAST_IN_FILE:
        return 0.0
    safest = float(np.quantile(others, 0.1))
    return safest - _SAFEST_SPREAD if safest < 0 else max(safest - _SAFEST_SPREAD, 0.0)


def _typical_of_grade(yields: Array, ratings: Sequence[str | None]) -> Array:
    """The median of the known yields in each bond's letter grade; NaN where there are too few."""
    letters = {rating: NOTCH[rating.rstrip("+-")] if rating else -1 for rating in set(ratings)}
    grades = np.fromiter(map(letters.__getitem__, ratings), int, len(ratings))
    typical = np.full(len(yields), np.nan)
    for grade in set(letters.values()) - {-1}:
        if np.sum(peers := (grades == grade) & ~np.isnan(yields)) >= _LEAST_PEERS:
            typical[grades == grade] = np.median(yields[peers])
    return typical
