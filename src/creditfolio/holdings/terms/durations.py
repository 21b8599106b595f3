"""Each bond's spread duration: the file's where it can be one, else that of its payments."""

import numpy as np

from creditfolio.errors import name_some
from creditfolio.holdings.log import Log
from creditfolio.holdings.tables.typed_columns import Table
from creditfolio.holdings.terms.describer import Describer
from creditfolio.holdings.words import says
from creditfolio.numerics.arrays import Array, Mask
from creditfolio.units import counted

LONGEST_RESET = 1.0  # years; a floating coupon's rate duration is no longer than the time to its next reset
_USUAL_RESET = 0.5
_LOWEST_RATE_DURATION = -1.5  # that of a floater far below par is negative
_SLACK = 0.25  # years, for rounding and for a date of the holdings that was inferred
_CHECK = "duration against maturity"


def read_durations(
    table: Table, of_payments: Array, years: Array, kind: np.ndarray, may_be_short: Mask, describe: Describer
) -> tuple[Array, Mask]:
    """The durations, and which bonds float, by their words or by a duration too short for a fixed coupon.

    `of_payments` is the modified duration of each bond's payments as if they were fixed, which is a floater's spread
    duration too. A bond priced for a call or for default `may_be_short` without floating.
    """
    log, stated, floats = table.log, table.numbers("duration", needed=False).values, kind == "floating"
    if "duration" not in table:
        return stated.copy(), floats
    header = table.columns["duration"].header
    if header.lower() != "duration":
        log.assume(f"Duration is the file's '{header}'.")
    short = np.where(floats, stated < LONGEST_RESET, (stated < _USUAL_RESET) & ~may_be_short)
    short &= (stated > _LOWEST_RATE_DURATION) & (not says(header, "terms", "spread_duration"))
    replaced = short & (of_payments > np.maximum(stated, 0) + np.where(floats, _SLACK, LONGEST_RESET))
    duration = np.where(replaced, of_payments, stated)
    compared = counted(np.sum(~np.isnan(stated + years)), "bond")
    if replaced.any():
        size, names = describe(replaced)
        log.check(_CHECK, "corrected", f"A rate duration was replaced for {size}.")
        log.assume(
            f"'{header}' is near zero for {size} with longer to run, as is the rate duration of a floating coupon: "
            f"{names}. Their spread duration is worked out to maturity. A column 'spread duration' is used as it is."
        )
    elif not np.isnan(stated + years).all():
        log.check(_CHECK, "passed", f"They agree for {compared}.")
    if (unknown := short & floats & np.isnan(of_payments)).any():
        size, names = describe(unknown)
        log.warn(
            f"'{header}' is likely to be the rate duration of {size} with a floating coupon, and to understate the "
            f"risk of spread moves: {names}. Add their maturity, or a column 'spread duration'."
        )
    if np.any(impossible := (duration < 0) | (duration > 150)):
        listed = name_some(map(table.place, np.flatnonzero(impossible).tolist()), 3)
        log.warn(f"A duration below 0 or above 150 years is not used: {listed}.")
        duration[impossible] = np.nan
    if (long := duration > 1.05 * years + _SLACK).any():
        listed = name_some(map(table.place, np.flatnonzero(long).tolist()), 3)
        log.check(_CHECK, "failed", f"It is longer than the time to maturity for {long.sum():,} of {compared}.")
        log.warn(f"'{header}' is longer than the time to maturity in {listed}. It is used: check both, and the date.")
    return duration, floats | (replaced & (kind != "fixed") & (stated != 0))


def fill_durations(duration: Array, given: float | None, log: Log) -> Array:
    """Put the user's --duration where the file gives no way to one."""
    lacking = np.isnan(duration)
    if given is None:
        log.remedies.setdefault("duration", "Downgrades and spread moves need it: add a column, or give --duration.")
        return duration
    if lacking.any():
        which = "every bond" if lacking.all() else f"the {counted(lacking.sum(), 'bond')} with none"
        log.assume(f"The duration is {given:g} years for {which} (--duration).")
    else:
        log.warn("--duration is not used: it fills gaps, and the file gives every bond a duration or a maturity.")
    return np.where(lacking, given, duration)
