"""What each kind of series looks like, in range and persistence. One that does not is something else by mistake.

The thresholds are judgements, set well clear of the US series since 1919.
"""

import re

import numpy as np
import pandas as pd

from creditfolio.errors import InputError
from creditfolio.holdings.log import Log
from creditfolio.numerics.arrays import Array
from creditfolio.units import percent

# FRED's codes for yields and for indices of total return, and the words for them.
_YIELD_HEADER = re.compile(
    r"(?-i:[DW]?BAA|[DW]AAA)$|baml\w+(?:ey|sytw)$|d?gs\d+$|(?!.*(?:spread|less|minus| - )).*\b(?:yield|yt[mw])\b",
    re.IGNORECASE,
)
_INDEX_HEADER = re.compile(r"baml\w+triv$|.*\btotal return\b", re.IGNORECASE)
_LEAST_SPREAD_MOVE = 0.08  # the deviation of a year's change in the log: 0.3 to 0.45 for spreads, 0.05 for prices
_QUIET_MOVE = 0.15  # no spread has doubled for good with yearly moves so small
_HIGHEST_DEFAULT_RATE = 0.2  # on average, above CCC; speculative grade averages 4%
_MOSTLY_RISING = 0.8  # of all years; spreads rise in fewer than half
_LEAST_FALLS = 0.02  # of all periods; equities fall in a quarter of years, and in more of months
_HIGHEST_BILL_RATE = 0.25  # a year; US bills peaked at 16%
_LEAST_OVERLAP = 0.4  # the correlation of twelve-month returns a month apart, which should be near 11/12
_CLEARLY = 0.3  # by which one correlation must pass another
_LEAST_ROWS = 24


def check_spreads(name: str, header: str, changes: pd.Series, logs: pd.Series) -> None:
    """A spread moves by tens of per cent a year, and goes nowhere. `changes` are those of `logs` over twelve months."""
    remedy = "Give a spread, such as an option-adjusted one, or one yield less another."
    if _YIELD_HEADER.match(header):
        raise InputError(f"{name}: '{header}' is a yield, and no spread. {remedy}")
    rise = logs.iloc[-1] - logs.iloc[0]
    keeps_rising = (changes > 0).mean() > _MOSTLY_RISING and rise > np.log(1.5)
    rises_quietly = changes.std() < _QUIET_MOVE and rise > np.log(2)
    if _INDEX_HEADER.match(header) or keeps_rising or rises_quietly:
        raise InputError(
            f"{name} is an index of prices or returns by its name or its steady rise, and no spread. {remedy}"
        )
    if changes.std() < _LEAST_SPREAD_MOVE:
        raise InputError(
            f"{name} moves by {percent(changes.std())} a year, as a price or a yield may, and far less than a spread "
            f"does. {remedy}"
        )


def check_returns(place: str, figures: Array) -> None:
    """Returns lie either side of zero. `figures` are as the file has them, in any unit."""
    known = figures[~np.isnan(figures)]
    if len(known) >= _LEAST_ROWS and np.mean(known <= 0) < _LEAST_FALLS:
        kind = "growth factors, each 1 plus a return" if 0.8 < np.median(known) < 1.25 else "the levels of an index"
        raise InputError(
            f"{place} hardly ever falls below zero, so it seems to hold {kind}. Give each period's return, like -0.02 "
            "or -2%."
        )


def check_bill_returns(place: str, returns: Array, per_year: float) -> None:
    """The risk-free return over each row's own period."""
    if np.nanmax(returns, initial=0) * per_year > _HIGHEST_BILL_RATE:
        raise InputError(
            f"{place} reaches {percent(np.nanmax(returns), 2)}, and looks like a rate a year. Give each period's own "
            "risk-free return."
        )


def check_default_rates(name: str, grade: str, mean_rate: float) -> None:
    if mean_rate > _HIGHEST_DEFAULT_RATE and not grade.startswith("C"):
        raise InputError(
            f"{name} averages {percent(mean_rate)} for {grade}, far above any default rate outside CCC. Check its "
            "unit, and that it holds no losses given default."
        )


def doubt_outcomes(name: str, monthly: pd.DataFrame, log: Log) -> None:
    """The next twelve months' `excess_return` overlaps its neighbours, and falls as `spread` then widens."""
    rows = monthly.reindex(pd.period_range(monthly.index[0], monthly.index[-1], freq="M"))
    returns, spread = rows["excess_return"], rows["spread"]
    with_past, with_next = _correlation(returns, spread.diff(12)), _correlation(returns, -spread.diff(-12))
    if _correlation(returns, returns.shift(1)) < _LEAST_OVERLAP:
        log.warn(
            f"The returns in {name} have little in common with those a month before, so they seem not to be over "
            "twelve months. Shorter ones make any forecast look safe: compound them."
        )
    elif -with_past > max(with_next, -with_next + _CLEARLY, _CLEARLY):
        log.warn(
            f"The returns in {name} follow the spread's change over the past twelve months more than over the next. "
            "Each row needs the next twelve months' return: move the column up by a year."
        )
    elif with_next > _CLEARLY:
        log.warn(f"The returns in {name} rise as its spread widens. Check their sign, and which column is the spread.")


def _correlation(first: pd.Series, second: pd.Series) -> float:
    """NaN where too few rows have both, or one is constant."""
    both = pd.concat([first, second], axis=1).dropna().to_numpy()
    if len(both) < _LEAST_ROWS or not np.ptp(both, axis=0).all():
        return np.nan
    return float(np.corrcoef(both.T)[0, 1])
