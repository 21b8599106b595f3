"""Each bond's price, yield and duration, from whichever of its terms the file gives."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from creditfolio.holdings.cells.rate_units import UNITS
from creditfolio.holdings.tables.quotes import prices as quoted_prices
from creditfolio.holdings.tables.typed_columns import Table
from creditfolio.holdings.terms import bond_math, yield_checks
from creditfolio.holdings.terms.calls import Calls, to_worst
from creditfolio.holdings.terms.coupons import Coupons, read_coupons
from creditfolio.holdings.terms.describer import Describer
from creditfolio.holdings.terms.durations import LONGEST_RESET, fill_durations, read_durations
from creditfolio.holdings.terms.extension import Extension, Priced, read_extension
from creditfolio.holdings.terms.maturities import Maturities, explain, implied_date
from creditfolio.holdings.terms.prices import Prices, read_prices
from creditfolio.holdings.terms.settlement import Settlement, read_settlement
from creditfolio.holdings.terms.yield_checks import DISTRESSED_PRICE, HIGHEST_YIELD
from creditfolio.holdings.words import says
from creditfolio.numerics.arrays import Array, Mask
from creditfolio.units import counted

_USUAL_YIELD = 0.05
_TO_A_CALL = 0.0025  # A stated yield this far below that to maturity is taken to run to a call.


@dataclass(frozen=True)
class Held:
    """What is known of the bonds before their terms are read."""

    names: Sequence[str]
    issuers: Sequence[str]
    ratings: Sequence[str | None]
    values: Array
    in_money: bool
    maturities: Maturities


@dataclass(frozen=True)
class BondTerms:
    """Rates are fractions, prices are clean and per unit of face value, and NaN marks what is unknown."""

    as_of: date | None
    years: Array  # to maturity
    life: Array  # to the day that the yield runs to: maturity or a call
    floats: Mask
    face: Array
    price: Array
    coupon: Array
    yields: Array  # to worst, compounded as each bond pays
    comparable: Array  # the same, compounded as the risk-free yield is
    unknown_call: Mask
    duration: Array
    extension: Extension
    calls: Calls
    settlement: Settlement
    gap: str  # why maturities or prices are unknown, and the remedy; '' if they are not


def read_terms(table: Table, held: Held, as_of: date | None, wanted: Mask, given_duration: float | None) -> BondTerms:
    """Yields are `wanted` for the bonds whose spread has to come from them."""
    log, stated = table.log, table.rates("yield", needed=bool(wanted.any()))
    is_priced = (wanted | may_hold_margins(table)) & ("maturity" in table)
    coupons = read_coupons(table, held.names, is_priced | (table.peek("duration") < LONGEST_RESET))
    log.raise_faults()
    coupon, frequency, quoted = coupons.rate, coupons.frequency, quoted_prices(table) / 100
    maturities = held.maturities
    if "coupon" in table:
        maturities = maturities.with_perpetuals(held.names, *map(table.text, ("coupon_type", "asset_class")))
    if as_of is None:
        as_of = implied_date(maturities.days, bond_math.implied_years(quoted, coupon, stated, frequency), quoted)
        if as_of:
            log.assume(f"The file has no date. Its prices and yields fit about {as_of}, which is used (--as-of).")
    years, gap = maturities.years_from(as_of), explain(table, maturities, as_of)
    values = held.values if held.in_money else None
    prices = read_prices(table, quoted, values, coupons, years, wanted & np.isnan(stated))
    price = prices.clean
    stated = yield_checks.check_stated(table, stated, prices, coupons, years, wanted, _describer(held, stated))

    # A perpetual that is taken to be sold at today's price yields its coupon over that price.
    repaid = np.where(maturities.endless & (coupon > 0), np.nan_to_num(price, nan=1.0), 1.0)
    solved = bond_math.yield_to_maturity(np.where(np.isnan(stated), price, np.nan), coupon, years, frequency, repaid)
    derived = ~np.isnan(solved)
    yields = np.where(derived, solved, stated)
    describe = _describer(held, yields)
    calls = Calls.read(table, as_of, price, coupons, years)
    if np.any(derived & wanted):
        _note_derived(table, derived, prices, coupons, calls, describe)

    below = yield_checks.shortfall(stated, price, coupons, years)[0]
    to_a_call = (price > 1) & (below > _TO_A_CALL)
    to_maturity = derived | _stated_to_maturity(table, stated, to_a_call, calls)
    worst = to_worst(table, yields, to_maturity, wanted, calls, price, held.ratings, describe)
    yields = np.minimum(_to_stated_call(table, worst.yields), HIGHEST_YIELD)
    yield_checks.warn_of_yields(table, yields, wanted, derived & (coupon == 0) & (years > 2), describe)

    # A stated yield runs to the call if it is nearer to that yield than to the yield to maturity.
    called = worst.called | (~to_maturity & (np.abs(calls.yields - stated) < np.abs(below)))
    life, repaid = np.where(called, calls.years, years), np.where(called, calls.price, repaid)
    # Where its coupon or its yield is unknown, a bond is taken at par.
    rate = np.where(np.isnan(yields), np.nan_to_num(coupon, nan=_USUAL_YIELD), yields)
    paid = np.where(np.isnan(coupon), np.maximum(rate, 0), coupon)
    of_payments = bond_math.modified_duration(rate, paid, life, frequency, repaid)
    may_be_short = to_a_call | (price < DISTRESSED_PRICE)
    duration, floats = read_durations(table, of_payments, years, coupons.kind, may_be_short, describe)
    if (solve := np.isnan(duration) & ~np.isnan(yields + coupon + life)).any():
        duration[solve] = of_payments[solve]
        which = "Duration" if "duration" not in table else "A missing duration"
        log.assume(f"{which} is modified duration{' to worst' * bool(called.any())}, from coupon, maturity and yield.")
    if (at_par := np.isnan(duration) & ~np.isnan(of_payments)).any():
        duration[at_par] = of_payments[at_par]
        log.assume(
            f"For want of a coupon or a yield, the duration of {counted(at_par.sum(), 'bond')} is that of a bond at "
            f"par with the same maturity; with neither, at {_USUAL_YIELD:.0%}."
        )
    if gap and np.isnan(duration).any():
        log.remedies["duration"] = gap
    duration = fill_durations(duration, given_duration, log)

    priced = Priced(price, yields, years, duration, prices.factor < 1)
    return BondTerms(
        as_of=as_of,
        years=years,
        life=life,
        floats=floats,
        face=prices.face,
        price=price,
        coupon=coupon,
        yields=yields,
        comparable=_on_one_basis(table, yields, coupons, derived | coupons.stated, wanted),
        unknown_call=worst.unknown_call,
        duration=duration,
        extension=read_extension(priced, coupons, _with_implied(calls, table, priced, coupons), log, describe),
        calls=calls,
        settlement=read_settlement(table, prices, values, bond_math.accrued(coupon, years, frequency)),
        gap=prices.gap or gap,
    )


def _with_implied(calls: Calls, table: Table, bonds: Priced, coupons: Coupons) -> Calls:
    """A duration that was too short to keep may be that to a call at par, unless the coupon is known to float."""
    stated = table.peek("duration")
    implied = (stated > 0) & (stated < bonds.duration) & (bonds.price > 0) & (coupons.kind != "floating")
    implied &= np.isnan(calls.years)
    return replace(
        calls,
        years=np.where(implied, stated, calls.years),
        price=np.where(implied, np.fmax(bonds.price, 1), calls.price),
    )


def may_hold_margins(table: Table) -> bool:
    """Whether the column of spreads has a header that loans' files give to the margin in the contract."""
    return "spread" in table and not says(table.columns["spread"].header, "terms", "market_spread")


def _describer(held: Held, yields: Array) -> Describer:
    return Describer(held.issuers, held.values, np.minimum(yields, HIGHEST_YIELD))


def _note_derived(
    table: Table, derived: Mask, prices: Prices, coupons: Coupons, calls: Calls, describe: Describer
) -> None:
    which = "Yields" if derived.all() else f"The yields of {counted(derived.sum(), 'bond')}"
    source = "a clean price of market value over face value" if prices.implied[derived].any() else "price"
    how = "worst" if calls.listed else "maturity"
    ending = "" if calls.listed else "; the file gives no call dates"
    table.log.assume(f"{which} are to {how}, from coupon, maturity and {source}{ending}.")
    if (moving := derived & np.isin(coupons.kind, ("floating", "changing"))).any():
        table.log.assume(f"A coupon that floats or will change is held at today's rate, for {describe(moving)[0]}.")


def _yield_header(table: Table) -> str:
    return table.columns["yield"].header if "yield" in table else ""


def _stated_to_maturity(table: Table, stated: Array, to_a_call: Mask, calls: Calls) -> Mask:
    """The stated yields that leave calls out: by their header, or as a bond's price and call date show."""
    header = _yield_header(table)
    if says(header, "terms", "to_worst"):
        return np.zeros(len(table), bool)
    if says(header, "terms", "to_maturity"):
        return ~np.isnan(stated)
    return ~to_a_call & (calls.yields < stated - _TO_A_CALL)


def _to_stated_call(table: Table, yields: Array) -> Array:
    """The lower of each yield and the file's yield to call, which is in the unit of its other rates."""
    if "yield_to_call" not in table or says(_yield_header(table), "terms", "to_worst"):
        return yields
    found, column = table.numbers("yield_to_call", needed=False), table.columns["yield_to_call"]
    like = "yield" if "yield" in table else "coupon"
    unit = column.unit or table.columns.get(like, column).unit or table.inferred.get(like, "fraction")
    to_call = np.where(found.has_unit, found.values, found.values / UNITS[unit])
    if (lower := (to_call < yields) & (to_call != 0)).any():
        table.log.assume(f"'{column.header}' is the worst yield of {counted(lower.sum(), 'bond')}, and is used.")
    return np.where(lower, np.maximum(to_call, -HIGHEST_YIELD), yields)


def _on_one_basis(table: Table, yields: Array, coupons: Coupons, own_basis: Mask, wanted: Mask) -> Array:
    """A provider's yields are taken to share one basis, unless the file gives each bond's frequency."""
    restated = own_basis & (coupons.frequency != coupons.market_frequency) & (yields < HIGHEST_YIELD)
    if np.any(restated & wanted):
        basis = "yearly" if coupons.market_frequency == 1 else "half-yearly"
        table.log.assume(
            f"The risk-free yield is taken as compounded {basis}, and the yield of "
            f"{counted(np.sum(restated & wanted), 'bond')} with other coupon periods is restated so for its spread."
        )
    return np.where(restated, bond_math.compounded(yields, coupons.frequency, coupons.market_frequency), yields)
