"""Stated yields against prices, and bonds whose yield is not what a holder can expect to earn."""

import numpy as np

from creditfolio.holdings.tables.typed_columns import Table
from creditfolio.holdings.terms import bond_math
from creditfolio.holdings.terms.coupons import Coupons
from creditfolio.holdings.terms.describer import Describer
from creditfolio.holdings.terms.prices import Prices
from creditfolio.notes import Doubt
from creditfolio.numerics.arrays import Array, Mask
from creditfolio.units import counted

HIGHEST_YIELD = 1.0
DISTRESSED_PRICE = 0.6  # Below this, providers cap yields or leave them out.

_NEAR_ZERO = 0.001
_LOW_RATES = 0.02
_YIELD_SLACK, _PRICE_SLACK = 0.01, 0.005  # for coupons that step or reset, and for rounded or stale prices
_SAME_YIELD = 0.0002
_CHECK = "yield against price and coupon"


def shortfall(stated: Array, price: Array, coupons: Coupons, years: Array) -> tuple[Array, Array]:
    """About how far each stated yield is below the yield to maturity at this price; and the duration that says so."""
    if np.isnan(stated + price).all():
        return stated + price, stated + price
    terms = coupons.rate, years, coupons.frequency
    duration, interest = bond_math.modified_duration(stated, *terms), bond_math.accrued(*terms)
    with np.errstate(all="ignore"):
        return np.log((bond_math.clean_price(stated, *terms) + interest) / (price + interest)) / duration, duration


def check_stated(
    table: Table, stated: Array, prices: Prices, coupons: Coupons, years: Array, used: Mask, describe: Describer
) -> Array:
    """The stated yields, less those that are only the coupon over the price. Others that do not fit are named."""
    below, duration = shortfall(stated, prices.clean, coupons, years)
    compared = used & ~np.isnan(below) & (prices.clean > DISTRESSED_PRICE) & (years > 0.25) & (years < 50)
    compared &= np.isin(coupons.kind, ("", "fixed"))
    if not compared.any():
        return stated
    log, header, count = table.log, table.columns["yield"].header, counted(compared.sum(), "bond")
    telling = compared & (np.abs(below) > 10 * _SAME_YIELD)
    running = np.fmin(np.abs(stated - coupons.rate / prices.clean), np.abs(stated - coupons.rate)) < _SAME_YIELD
    if telling.sum() > 1 and running[compared].all():
        log.check(_CHECK, "corrected", f"'{header}' is the current yield or the coupon for {count}.")
        log.warn(
            f"'{header}' is only the coupon, or the coupon over the price, and leaves out the pull to par. It is not "
            "used: yields are worked out from prices."
        )
        return np.full(len(stated), np.nan)
    slack = _YIELD_SLACK + (_PRICE_SLACK + prices.implied * coupons.rate / coupons.frequency) / np.fmax(duration, 0.1)
    # A call lowers the yield of a bond above par, but to no less than the loss of its whole premium in a month.
    callable_ = (prices.clean > 1) & (below > 0) & (stated > coupons.rate - 12 * (prices.clean - 1) - slack)
    if (odd := compared & (np.abs(below) > slack) & ~callable_).any():
        size, names = describe(odd)
        log.check(_CHECK, "failed", f"They differ by over a point for {odd.sum():,} of {count}.")
        doubt = (
            f"'{header}' is over a point from the yield that price, coupon and maturity give for {size}: {names}. It "
            "is used, and is right where a coupon will reset or a bond is repaid early. If not, correct it."
        )
        log.warn(Doubt(doubt, describe.share(odd)))
    else:
        log.check(_CHECK, "passed", f"They agree to a point, or differ as a call would make them, for {count}.")
    return stated


def warn_of_yields(table: Table, yields: Array, used: Mask, no_coupon: Mask, describe: Describer) -> None:
    """Of the yields that are `used`, name those priced for default, and those of nothing unlike the rest."""
    if (capped := used & (yields >= HIGHEST_YIELD)).any():
        size, names = describe(capped)
        doubt = (
            f"The yield is cut to {HIGHEST_YIELD:.0%} for {size} priced for default, where a yield to maturity "
            f"means nothing: {names}. Give them a pd of their own, or remove them."
        )
        table.log.warn(Doubt(doubt, describe.share(capped)))
    idle = used & (yields < _NEAR_ZERO)
    if idle.any() and np.nanmedian(yields) <= _LOW_RATES:
        idle &= no_coupon | (yields < -_LOW_RATES)
    if idle.any():
        size, names = describe(idle)
        doubt = (
            f"The yield is about zero or less for {size}, unlike the rest: {names}. It is used, but may stand for a "
            "missing yield or coupon, or a call. Correct it, or give them a spread."
        )
        table.log.warn(Doubt(doubt, describe.share(idle)))
