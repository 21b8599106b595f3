"""Yield and duration of fixed-coupon bonds.

Prices are clean and per unit of face value; coupons and yields are annual fractions, compounded `frequency` times a
year; `years` runs to the day on which `redemption` is repaid, and the coupons fall at even periods before it. All
arguments are arrays of one length, and NaN gives NaN.
"""

import numpy as np

from creditfolio.numerics.arrays import Array
from creditfolio.numerics.roots import find_roots

_LOWEST_YIELD, _HIGHEST_YIELD = -0.9, 1000.0
_TOLERANCE = 1e-13  # in one period's log growth: near the limit of double precision


def _schedule(years: Array, frequency: Array) -> tuple[Array, Array]:
    """The number of coupons to come, and the part of a period until the first."""
    periods = years * frequency
    count = np.maximum(np.ceil(periods - 1e-9), 1.0)
    return count, periods - count + 1


def accrued(coupon: Array, years: Array, frequency: Array) -> Array:
    """The interest earned since the last coupon."""
    return coupon / frequency * (1 - _schedule(years, frequency)[1])


def _log_value(growth: Array, payment: Array, count: Array, first: Array, redemption: Array | float = 1.0) -> Array:
    """The log of the present value, `growth` being the log of one period's growth."""
    with np.errstate(all="ignore"):
        annuity = np.where(growth == 0, count, np.expm1(-count * growth) / np.expm1(-growth))
        last = np.log(redemption) - (count - 1) * growth
        return np.logaddexp(np.log(payment * annuity), last) - first * growth


def _growth(rate: Array | float, frequency: Array) -> Array:
    return np.log1p(np.maximum(rate, _LOWEST_YIELD) / frequency)


def yield_to_maturity(
    price: Array, coupon: Array, years: Array, frequency: Array, redemption: Array | float = 1.0
) -> Array:
    """The yield at which the payments are worth the price plus accrued interest, within -90% and 100,000%."""
    every = np.broadcast_arrays(price, coupon, years, frequency, redemption)
    known = np.isfinite(np.sum(every, axis=0))
    price, coupon, years, frequency, repaid = (each[known] for each in every)
    count, first = _schedule(years, frequency)
    payment, target = coupon / frequency, np.log(price + accrued(coupon, years, frequency))

    def shortfall(growth: Array) -> Array:
        return target - _log_value(growth, payment, count, first, repaid)

    low, high = _growth(_LOWEST_YIELD, frequency), _growth(_HIGHEST_YIELD, frequency)
    yields = np.full(len(known), np.nan)
    yields[known] = frequency * np.expm1(find_roots(shortfall, low, high, shortfall(low), shortfall(high), _TOLERANCE))
    return yields


def clean_price(rate: Array, coupon: Array, years: Array, frequency: Array, redemption: Array | float = 1.0) -> Array:
    """The price at which a bond has this yield."""
    value = _log_value(_growth(rate, frequency), coupon / frequency, *_schedule(years, frequency), redemption)
    return np.exp(value) - accrued(coupon, years, frequency)


def modified_duration(
    rate: Array, coupon: Array, years: Array, frequency: Array, redemption: Array | float = 1.0
) -> Array:
    """-d log(value) / d yield, in years."""
    count, first = _schedule(years, frequency)
    growth, step = _growth(rate, frequency), 1e-6
    down, up = (_log_value(growth + shift, coupon / frequency, count, first, redemption) for shift in (-step, step))
    return (down - up) / (2 * step) / frequency * np.exp(-growth)


def compounded(rate: Array, frequency: Array, times: float) -> Array:
    """The same yield, compounded `times` a year."""
    return np.where(frequency == times, rate, times * np.expm1(_growth(rate, frequency) * frequency / times))


def par_years(duration: Array, rate: Array) -> Array:
    """The life of a bond at par with this modified duration and yield, from D = (1 - (1 + y/2)^(-2 T)) / y."""
    rate = np.clip(rate, 1e-9, 1.0)
    return -np.log1p(-np.minimum(duration * rate, 0.99)) / (2 * np.log1p(rate / 2))


def implied_years(price: Array, coupon: Array, rate: Array, frequency: Array) -> Array:
    """The life at which price and yield agree, from price = c/y + (1 - c/y) (1 + y/f)^(-f T). NaN if none."""
    with np.errstate(all="ignore"):
        years = -np.log((price * rate - coupon) / (rate - coupon)) / (frequency * np.log1p(rate / frequency))
    return np.where(np.isfinite(years), years, np.nan)
