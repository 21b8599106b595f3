"""How a callable bond's duration lengthens as its spread widens, and shortens as it narrows.

Its value is the lesser of those to the call and to maturity. Each falls with the spread at its own duration, so the
two durations and the widening at which the values cross say all that the model needs.
"""

from typing import NamedTuple

import numpy as np

from creditfolio.holdings.log import Log
from creditfolio.holdings.terms import bond_math
from creditfolio.holdings.terms.calls import Calls
from creditfolio.holdings.terms.coupons import Coupons
from creditfolio.holdings.terms.describer import Describer
from creditfolio.holdings.terms.yield_checks import HIGHEST_YIELD
from creditfolio.numerics.arrays import Array, Mask

# Judgements. With no call date, a duration counts as running to a call by degrees, so that risk has no jump.
_SHORT_DURATION = (0.5, 0.75)  # as a share of that to maturity: wholly below the first, and not at all above the second
_CALLABLE_PRICE = (0.85, 0.95)  # not at all below the first, and wholly above the second
_HIGH_YIELD = 0.1  # where nothing tells of a bond's coupon, so that its duration to maturity is not overstated
_NEAREST_CALL = 2.0  # years; the yield to a nearer call swings widely on a tick in price, and tells little of credit
_LEAST_PRICE = 1e-3
_NOTED_YEARS = 0.5  # of extension


class Extension(NamedTuple):
    """[bond]: all zero for one with no call."""

    shorter: Array  # years, from its duration down to that to the call
    longer: Array  # years, from its duration up to that to maturity
    crossing: Array  # the widening at which the call goes away; below zero where the bond is priced to maturity
    hidden_spread: Array  # what the yield to a near call leaves out of the spread


class Priced(NamedTuple):
    """What has been read of each bond. NaN marks what is unknown."""

    price: Array
    yields: Array  # to worst
    years: Array  # to maturity
    duration: Array
    amortises: Mask


def read_extension(bonds: Priced, coupons: Coupons, calls: Calls, log: Log, describe: Describer) -> Extension:
    frequency = coupons.frequency
    duration = bonds.duration
    rate = np.where(np.isnan(bonds.yields), np.nan_to_num(coupons.rate, nan=_HIGH_YIELD), bonds.yields)
    coupon = np.where(np.isnan(coupons.rate), np.maximum(rate, 0), coupons.rate)
    has_call = ~np.isnan(calls.years)

    may_be_called = has_call | (duration < bond_math.modified_duration(rate, coupon, bonds.years, frequency) - 1e-6)
    quoted = np.where(may_be_called, bonds.price, np.nan)
    to_maturity = np.fmax(bond_math.yield_to_maturity(quoted, coupons.rate, bonds.years, frequency), rate)
    full_duration = bond_math.modified_duration(to_maturity, coupon, bonds.years, frequency)
    degree = _degree_of_call(bonds, has_call, full_duration)
    longer = np.nan_to_num(degree * np.maximum(full_duration - duration, 0))
    to_call = bond_math.modified_duration(rate, coupon, calls.years, frequency, calls.price)
    shorter = np.nan_to_num(np.maximum(duration - to_call, 0))
    apart = shorter + longer

    # Each gap is the log of one value over the other, at today's yield.
    pickup = np.nan_to_num(degree * np.maximum(np.minimum(to_maturity, HIGHEST_YIELD) - rate, 0))
    counted_pickup = pickup * np.clip((duration - shorter) / _NEAREST_CALL, 0, 1)
    above_call = counted_pickup * (duration + longer)
    called = bond_math.clean_price(rate, coupon, calls.years, frequency, calls.price)
    kept = bond_math.clean_price(rate, coupon, bonds.years, frequency)
    below_call = np.log(np.maximum(called, _LEAST_PRICE) / np.maximum(kept, _LEAST_PRICE))
    gap = np.nan_to_num(above_call) - np.fmax(below_call, 0)
    _note(has_call, longer, log, describe)
    return Extension(
        shorter,
        longer,
        crossing=np.divide(gap, apart, out=np.zeros(len(gap)), where=apart > 0),
        hidden_spread=np.where(apart > 0, pickup - counted_pickup, 0.0),
    )


def _degree_of_call(bonds: Priced, has_call: Mask, full_duration: Array) -> Array:
    """From 0 to 1: how surely a call, and not distress, makes a bond's duration short or its yield low."""
    by_duration = np.interp(bonds.duration / np.maximum(full_duration, 1e-9), _SHORT_DURATION, (1, 0))
    by_duration = np.where(bonds.amortises, 0.0, np.nan_to_num(by_duration))
    by_price = np.interp(np.nan_to_num(bonds.price, nan=1.0), _CALLABLE_PRICE, (0, 1))
    return np.asarray(np.where(has_call, 1.0, by_duration) * by_price)


def _note(has_call: Mask, longer: Array, log: Log, describe: Describer) -> None:
    if (undated := ~has_call & (longer > _NOTED_YEARS)).any():
        size, names = describe(undated)
        log.assume(
            f"The duration is far shorter than the maturity for {size}, which are taken to be callable: {names}. If "
            "they are repaid in parts instead, give their average life as the maturity."
        )
