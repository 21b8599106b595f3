"""Each bond's spread: the file's own, or its yield over the risk-free yield, or the user's."""

from typing import Any

import numpy as np

from creditfolio.holdings.curves import read_curve
from creditfolio.holdings.log import Log
from creditfolio.holdings.numerals import Floats, Mask
from creditfolio.holdings.terms import Terms
from creditfolio.portfolio import Curve, flat_rate_note
from creditfolio.units import basis_points, counted


def from_yields(
    wanted: Mask, terms: Terms, curve: Any, risk_free: float | None, log: Log
) -> tuple[Floats, Curve | None]:
    """Spreads over the curve, else over the flat rate, for the `wanted` bonds; and what they were measured over."""
    spreads = np.full(len(wanted), np.nan)
    has_yield = wanted & ~np.isnan(terms.yields)
    if curve is not None:
        # What is said of a curve that goes unused would only confuse.
        used = read_curve(curve, terms.as_of, log if has_yield.any() else Log())
        if used is None:
            log.remedy("spread", "The curve has a row for each day, and the holdings have no date: give --as-of.")
        elif not has_yield.any():
            log.warn(f"--curve is not used: the file gives {'no yields' if wanted.any() else 'every spread'}.")
            used = None
        else:
            years = terms.years if len(used.years) > 1 else np.zeros(len(wanted))
            spreads[has_yield] = (terms.yields - used.at(years))[has_yield]
            log.assume("Spreads are yields less the risk-free yield of each bond's own maturity.")
            if np.isnan(years[has_yield]).any():
                log.remedy("spread", terms.gap or "A spread over --curve needs a maturity: add it, or give --risk-free instead.")
    elif risk_free is not None and has_yield.any():
        used = Curve((0.0,), (risk_free,))
        spreads[has_yield] = terms.yields[has_yield] - risk_free
        log.assume(flat_rate_note(risk_free))
    else:
        used = None
        if has_yield.any():
            log.remedy("spread", "To get spreads from its yields, give --curve or --risk-free.")
    if np.any(wanted & ~has_yield):
        can_solve = terms.gap and np.any(wanted & ~np.isnan(terms.price + terms.coupon))
        log.remedy("spread", terms.gap if can_solve else "Add a column spread or yield (or coupon, maturity and price), or give --spread or --premium.")
    known = spreads[~np.isnan(spreads)]
    if len(known) and np.mean(known < 0) > 0.25:
        log.warn(f"The yield is below the risk-free yield for {counted(np.sum(known < 0), 'bond')}. Check that rate's date and currency.")
    return spreads, used


def fill(values: Floats, lacking: Mask, given: float | None, name: str, log: Log) -> Floats:
    """Put the user's --spread or --premium where the file gives no spread."""
    if given is None:
        return values
    if not lacking.any():
        log.warn(f"--{name} is not used: it fills gaps, and the file gives every bond a spread or a yield.")
    else:
        which = "every bond" if lacking.all() else f"the {counted(lacking.sum(), 'bond')} with no spread"
        log.assume(f"The {name} is {basis_points(given)} for {which} (--{name}).")
    return np.where(lacking, given, values)
