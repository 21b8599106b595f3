"""Each bond's face value and clean price: the quoted one, else market value over what is owed."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from creditfolio.holdings.tables.columns import currency_of
from creditfolio.holdings.tables.quotes import factors
from creditfolio.holdings.tables.typed_columns import Table
from creditfolio.holdings.terms import bond_math
from creditfolio.holdings.terms.coupons import Coupons
from creditfolio.holdings.words import says
from creditfolio.numerics.arrays import Array, Mask
from creditfolio.units import counted, percent

_ABOVE_ALL_PAYMENTS = 1.05  # leaves room for the negative yields that the euro has had
_USUAL_LEVEL = (0.75, 1.13)  # of a portfolio's median price; a common exchange rate takes it outside


@dataclass(frozen=True)
class Prices:
    """Prices are per unit of face value, and NaN marks what is unknown."""

    face: Array
    factor: Array  # the share of the face value that is still owed
    clean: Array
    implied: Mask  # whether it comes from the market value
    gap: str  # why some market values give no price, and the remedy; '' if they do


def read_prices(
    table: Table, quoted: Array, values: Array | None, coupons: Coupons, years: Array, used: Mask
) -> Prices:
    """`values` are the market values, if in money. The prices that are `used` for a yield are accounted for."""
    interest = np.nan_to_num(bond_math.accrued(coupons.rate, years, coupons.frequency))
    clean = quoted - interest if _is_dirty(table, "price", bool(used.any())) else quoted.copy()
    factor = factors(table)
    if values is None:
        return Prices(np.full(len(table), np.nan), factor, _positive(clean), np.zeros(len(table), bool), "")
    face = _face(table, values, quoted, factor)
    # Where the bonds are valued at their face, that is no price.
    implied = np.isnan(quoted) & (face > 0) & (table.peek("market_value") > 0) & _in_currency_of_values(table)
    per_unit = values / np.where(face > 0, face * factor, np.nan)
    is_used = bool(np.any(implied & used & ~np.isnan(coupons.rate + years)))
    if _is_dirty(table, "market_value", is_used) or (is_used and _quotes_show_dirty(table, per_unit, clean, interest)):
        per_unit -= interest
    elif is_used and "accrued" in table:
        header = table.columns["market_value"].header
        table.log.assume(
            f"'{header}' is taken to leave out '{table.columns['accrued'].header}'. If it includes it, head it "
            f"'{header} incl. accrued'."
        )
    clean[implied] = per_unit[implied]
    gap = ""
    if (false := _false_prices(implied, clean, coupons.rate, years)).any():
        clean[false], face[false] = np.nan, np.nan
    if np.any(false & used):
        gap = (
            f"Market value over face value is no price for {counted(false.sum(), 'bond')}, from "
            f"{table.place(int(np.argmax(false)))} on: some would be worth more than all their payments, "
            "as with face values in other currencies, or convertibles. Add a column price or yield."
        )
    if is_used:
        _check_level(table, clean[implied & used & ~false])
    return Prices(face, factor, _positive(clean), implied & ~false, gap)


def _positive(price: Array) -> Array:
    return np.where(price > 0, price, np.nan)


def _is_dirty(table: Table, name: str, tell: bool) -> bool:
    dirty = name in table and says(table.columns[name].header, "terms", "dirty")
    if dirty and tell:
        table.log.assume(f"'{table.columns[name].header}' includes accrued interest, which is taken off for the price.")
    return dirty


def is_accrued_interest(excess: Array, interest: Array) -> bool:
    """Whether the excess of values over clean prices, where it is known, is typically nearer the interest than zero."""
    telling = ~np.isnan(excess) & (interest > 0)
    return bool(telling.any() and np.median(np.abs(excess[telling] / interest[telling] - 1)) < 0.5)


def _quotes_show_dirty(table: Table, per_unit: Array, clean: Array, interest: Array) -> bool:
    """Whether the bonds that have a quote are valued with their accrued interest, as the others then are."""
    dirty = is_accrued_interest(per_unit - clean, interest)
    if dirty:
        table.log.assume("Market values include accrued interest, as those of the bonds with a price show.")
    return dirty


def _face(table: Table, values: Array, price: Array, factor: Array) -> Array:
    """The face values, provided that those of some currency are in the unit of the market values. A count is not."""
    currency = np.array(table.text("currency"))
    for name in ("face", "quantity"):
        face = table.peek(name)
        usable = (face > 1e-12) & (values > 0)
        if usable.any():
            ratio = values[usable] / (face * factor * np.nan_to_num(price, nan=1.0))[usable]
            groups = [ratio, *(ratio[currency[usable] == code] for code in set(currency[usable]))]
            if any(0.3 <= np.median(group) <= 1.7 for group in groups):
                return np.where(usable | (face >= 0) & (values == 0), face, np.nan)
            if name == "face":
                header = table.columns[name].header
                table.log.warn(f"'{header}' is not in the unit of the market values, and is not used.")
    return np.full(len(table), np.nan)


def _in_currency_of_values(table: Table) -> Mask:
    """Value over face is a price only where both are in one currency: the header's, else the commonest."""
    if "currency" not in table:
        return np.ones(len(table), bool)
    codes = [code and code.upper() for code in table.labels("currency")]
    stated = currency_of(table.columns["market_value"].header) if "market_value" in table else None
    main = stated or next((code for code, _ in Counter(filter(None, codes)).most_common(1)), None)
    return np.array([code in (None, main) for code in codes], bool)


def _false_prices(implied: Mask, price: Array, coupon: Array, years: Array) -> Mask:
    """The `implied` prices above all that the bond will pay. Where these are many, none of the others is safe."""
    impossible = implied & (price > _ABOVE_ALL_PAYMENTS * (1 + coupon * (years + 1)))
    return implied if impossible.sum() > max(1, implied.sum() / 10) else impossible


def _check_level(table: Table, implied: Array) -> None:
    if len(implied) > 1 and np.all(implied == 1):
        table.log.warn(
            "Every market value equals the face value, so each yield is the coupon. If these are not market prices, "
            "add a column price or yield."
        )
    elif len(implied) >= 5 and not _USUAL_LEVEL[0] < (usual := float(np.median(implied))) < _USUAL_LEVEL[1]:
        table.log.warn(
            f"Market value is typically {percent(usual, 0)} of face value. If the two are in different currencies, "
            "the yields are wrong: add a column price or yield."
        )
