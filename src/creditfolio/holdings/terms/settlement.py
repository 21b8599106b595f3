"""What a unit of each bond's face value costs, and the interest that is paid with it."""

from typing import NamedTuple

import numpy as np

from creditfolio.holdings.tables.typed_columns import Table
from creditfolio.holdings.terms.prices import Prices, is_accrued_interest
from creditfolio.holdings.words import says
from creditfolio.numerics.arrays import Array

_USUAL_INTEREST = 0.012  # of the face value: a quarter of a year's coupon
_MOST_MISFIT = np.log(5)  # of the file's accrued interest from what is expected, for its unit to be believed


class Settlement(NamedTuple):
    """[bond]: NaN where unknown."""

    unit_value: Array  # what a unit of face value counts for among the market values, in the bond's own currency
    accrued: Array  # the interest, for each unit of market value
    accrued_apart: Array  # the part of that which the market value leaves out, and a buyer pays on top


def read_settlement(table: Table, prices: Prices, values: Array | None, computed: Array) -> Settlement:
    """`computed` is the interest on a unit of face value, from coupon and maturity. `values` are those in money."""
    price = np.nan_to_num(prices.clean, nan=1.0)
    interest = _interest(table, price, values, computed)
    if values is not None and _values_include(table, prices, values, interest):
        known_interest = np.nan_to_num(interest)
        return Settlement(
            unit_value=(prices.clean + known_interest) * prices.factor,
            accrued=interest / (price + known_interest),
            accrued_apart=np.where(np.isnan(interest), np.nan, 0.0),
        )
    return Settlement(prices.clean * prices.factor, interest / price, interest / price)


def _interest(table: Table, price: Array, values: Array | None, computed: Array) -> Array:
    """On a unit of face value: the file's own, which is in money or per 100, where it has one that can be believed."""
    stated = table.peek("accrued")
    readings = [stated / 100]
    if values is not None:
        readings.append(stated * price / np.where(values > 0, values, np.nan))
    expected = np.where(computed > 0, computed, _USUAL_INTEREST)

    def misfit(reading: Array) -> float:
        known = reading > 0
        return float(abs(np.median(np.log(reading[known] / expected[known])))) if known.any() else np.inf

    best = min(readings, key=misfit)
    return np.where(best >= 0, best, computed) if misfit(best) < _MOST_MISFIT else computed


def _values_include(table: Table, prices: Prices, values: Array, interest: Array) -> bool:
    """By their header, or by being nearer to the full price than to the clean one."""
    if "market_value" in table and says(table.columns["market_value"].header, "terms", "dirty"):
        return True
    excess = values / np.where(prices.face > 0, prices.face * prices.factor, np.nan) - prices.clean
    return is_accrued_interest(np.where(prices.implied, np.nan, excess), interest)
