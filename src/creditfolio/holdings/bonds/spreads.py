"""Each bond's spread: the file's own, or its yield over the risk-free yield, or the user's."""

from typing import Any

import numpy as np

from creditfolio.book import Curve, flat_rate_note
from creditfolio.holdings.log import Log
from creditfolio.holdings.side_tables.curves import read_curve
from creditfolio.holdings.tables.typed_columns import Table
from creditfolio.holdings.terms import bond_math
from creditfolio.holdings.terms.bond_terms import BondTerms, may_hold_margins
from creditfolio.numerics.arrays import Array, Mask
from creditfolio.units import basis_points, counted

_RESET_YEARS = 0.25  # Most floating coupons follow a rate of one to three months.
_OFF_PAR = 0.002  # a yield this far from the coupon tells a margin from a spread
_LEAST_FLOATERS = 3


def from_yields(
    wanted: Mask, terms: BondTerms, curve: Any, risk_free: float | None, log: Log
) -> tuple[Array, Curve | None]:
    """Spreads over the curve, else over the flat rate, for the `wanted` bonds; and what they were measured over."""
    has_yield = wanted & ~np.isnan(terms.yields)
    used = None
    if curve is not None and not has_yield.any() and terms.floats.any():
        used = read_curve(curve, terms.as_of, log)  # which tells floaters' margins from their spreads
    elif curve is not None and not has_yield.any():
        read_curve(curve, terms.as_of, Log())  # A bad curve is still an error, but notes on it would only confuse.
        log.warn(f"--curve is not used: the file gives {'no yields' if wanted.any() else 'every spread'}.")
    elif curve is not None:
        if (used := read_curve(curve, terms.as_of, log, float(np.median(terms.yields[has_yield])))) is None:
            log.remedy("spread", "The curve has a row for each day, and the holdings have no date: give --as-of.")
        else:
            log.assume("Spreads are yields less the risk-free yield of each bond's own maturity or call.")
    elif has_yield.any() and risk_free is not None:
        used = Curve((0.0,), (risk_free,))
        log.assume(flat_rate_note(risk_free))
    elif has_yield.any():
        log.remedy("spread", "To get spreads from its yields, give --curve or --risk-free.")
    if used is None:
        return np.full(len(wanted), np.nan), None
    years = _lives(has_yield, terms, log) if len(used.years) > 1 else 0.0
    spreads = np.where(has_yield, terms.comparable - used.at(years), np.nan)
    if (margins := has_yield & terms.floats & (terms.coupon < used.at(_RESET_YEARS) - _OFF_PAR)).any():
        log.warn(
            f"The coupon is below the risk-free rate for {counted(margins.sum(), 'floater')}. If it is the margin "
            "alone, their spreads are too low by that rate: give the whole coupon, or a column spread."
        )
    if (negative := int(np.sum(spreads < 0))) > has_yield.sum() / 4:
        log.warn(
            f"The yield is below the risk-free yield for {counted(negative, 'bond')}. Check that rate's date and "
            "currency."
        )
    return spreads, used


def _lives(has_yield: Mask, terms: BondTerms, log: Log) -> Array:
    """Where each bond stands on the curve: where its yield runs to, else at the maturity that its duration suggests."""
    estimated = has_yield & np.isnan(terms.life) & ~np.isnan(terms.duration) & ~terms.floats
    years = np.where(estimated, bond_math.par_years(terms.duration, terms.yields), terms.life)
    if (floats := has_yield & terms.floats).any():
        years[floats] = _RESET_YEARS
        log.assume(f"The curve's three-month point serves for {counted(floats.sum(), 'bond')} with a floating coupon.")
    if estimated.any():
        log.assume(
            f"On the curve, the maturity of {counted(estimated.sum(), 'bond')} is that of a par bond of the same "
            f"duration. {terms.gap}".strip()
        )
    if np.isnan(years[has_yield]).any():
        log.remedy(
            "spread", terms.gap or "A spread over --curve needs a maturity: add it, or give --risk-free instead."
        )
    return years


def with_market_margins(table: Table, stated: Array, terms: BondTerms, risk_free: Curve | None) -> Array:
    """The file's spreads, with floaters' margins in the contract replaced by what they pay at today's price.

    A margin is the coupon less the base rate, and a spread is the yield less that rate.
    """
    pull_to_par = terms.yields - terms.coupon
    off_par = terms.floats & (np.abs(pull_to_par) > _OFF_PAR) & ~np.isnan(stated)
    if not may_hold_margins(table) or not off_par.any():
        return stated
    header = table.columns["spread"].header
    floaters = terms.floats & ~np.isnan(stated + pull_to_par)
    base_if_margin = terms.coupon - stated
    base_if_spread = terms.yields - stated
    if risk_free is None and floaters.sum() < _LEAST_FLOATERS:
        base = float(np.median(terms.coupon[floaters])) / 2
        if not (base_if_spread > terms.coupon)[off_par].any():  # no base rate is above the whole coupon
            table.log.warn(
                f"'{header}' may be the margin in the contract, and not the spread, of "
                f"{counted(off_par.sum(), 'floater')} priced away from par. Give --risk-free or --curve to tell."
            )
            return stated
    elif risk_free is None:  # the bond nearest to par gives the same base rate either way
        base = base_if_margin[np.argmin(np.where(floaters, np.abs(pull_to_par), np.inf))]
    else:
        base = float(risk_free.at(_RESET_YEARS))
    if np.median((np.abs(base_if_margin - base) - np.abs(base_if_spread - base))[off_par]) >= 0:
        return stated
    table.log.assume(
        f"'{header}' is the margin in the contract for {counted(floaters.sum(), 'floater')}, as the coupons show. "
        "Their spread is that margin plus what the yield is above the coupon."
    )
    return np.where(floaters, stated + pull_to_par, stated)


def fill(values: Array, lacking: Mask, given: float | None, name: str, log: Log) -> Array:
    """Put the user's --spread or --premium where the file gives no spread."""
    if given is None:
        return values
    if not lacking.any():
        log.warn(f"--{name} is not used: it fills gaps, and the file gives every bond a spread or a yield.")
    else:
        which = "every bond" if lacking.all() else f"the {counted(lacking.sum(), 'bond')} with no spread"
        log.assume(f"The {name} is {basis_points(given)} for {which} (--{name}).")
    return np.where(lacking, given, values)
