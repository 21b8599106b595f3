"""Equity returns: their file, and the premium and volatility of twelve months."""

from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from creditfolio.errors import InputError
from creditfolio.history.estimates import Estimate, jackknife, require_years, rows_a_year, years_of
from creditfolio.history.likeness import check_bill_returns, check_returns
from creditfolio.history.series import read_dated
from creditfolio.holdings.log import Log
from creditfolio.numerics.arrays import Array

RISK_FREE = r"rf|riskfree(?:rate|return)?|rfree|tbill"
_USUAL_SIZE = 0.15  # of a year's return; that of a shorter period goes with the square root of its length
_NO_RATE = 0.002  # a year
_DAYS_A_YEAR = 365.25


@dataclass(frozen=True)
class EquityFit:
    name: str
    premium: Estimate
    volatility: Estimate
    shocks: pd.Series  # U of the twelve months after each month


def fit_equities(source: Any, until: date | None, log: Log) -> EquityFit:
    """The mean of every twelve months' return less the risk-free one, and the deviation of the log of their ratio."""
    name, growth = _read(source, until, log)
    per_year = rows_a_year(growth.index)
    step = round(12 / per_year)
    calendar = growth.reindex(pd.period_range(growth.index[0], growth.index[-1], freq="M")[::step])
    yearly = calendar.rolling(max(round(per_year), 1)).sum().dropna()
    require_years(name, (len(yearly) + per_year - 1) / per_year, until)
    excess = yearly["equity"] - yearly["risk_free"]
    if excess.std() < 1e-6:
        raise InputError(f"{name} has the same return every year. Check that it holds the returns of equities.")

    def figures(rows: Array) -> Array:
        return np.array([np.mean(np.exp(rows[:, 0]) - np.exp(rows[:, 1])), np.std(rows[:, 0] - rows[:, 1])])

    values, errors = jackknife(figures, yearly.to_numpy(), per_year)
    sample = f"{name}, {years_of(growth.index)}"
    shocks = ((excess - excess.mean()) / values[1]).set_axis(pd.PeriodIndex(yearly.index) - 12)
    return EquityFit(name, Estimate(values[0], errors[0], sample), Estimate(values[1], errors[1], sample), shocks)


def _is_in_fractions(written: Array, read: Array, per_year: float) -> bool:
    """Whether cash was read as percent, and then earns nothing, in figures too fine for a time of zero rates."""
    written, read = written[~np.isnan(written)], read[~np.isnan(read)]
    is_fine = np.abs(written - written.round(3)).max(initial=0) > 1e-9
    return bool(is_fine and read.max() < written.max() and read.min() > 0 and read.max() * per_year < _NO_RATE)


def _read(source: Any, until: date | None, log: Log) -> tuple[str, pd.DataFrame]:
    """The log growth of the equity and of cash, by month; by quarter or year where the rows are that far apart."""
    table = read_dated(source, "the equity returns", log, until)
    excess, total = table.find("mktrf|excess(?:return)?s?"), table.find("(?:total|equity|market)?returns?|mkt|market")
    cash, column = table.find(RISK_FREE), total if excess is None else excess
    if column is None or (excess is None and cash is None):
        raise table.lacks("each period's return as 'Mkt-RF' or 'excess_return', or as 'return' beside 'risk_free'")
    if table.dates.has_duplicates:
        raise InputError(f"{table.name} has {table.dates[table.dates.duplicated()][0]:%Y-%m-%d} twice. Keep one row.")
    require_years(table.name, table.dates.year.nunique(), until)
    days = float(np.median(np.diff(table.dates.sort_values()) / np.timedelta64(1, "D")))
    check_returns(f"{table.name}: '{table.headers[column]}'", table.numbers(column))
    columns = [column] if cash is None else [column, cash]
    rates = table.rates(columns, _USUAL_SIZE * np.sqrt(days / _DAYS_A_YEAR))
    risk_free = np.zeros(len(rates)) if cash is None else rates[:, 1]
    if cash is None:
        log.assume(f"{table.name} has no risk-free return, so excess returns are compounded by themselves.")
    else:
        if _is_in_fractions(table.numbers(cash), risk_free, _DAYS_A_YEAR / days):
            log.assume(f"{table.name} has '{table.headers[cash]}' in fractions, unlike the returns beside it.")
            risk_free = table.numbers(cash)
        check_bill_returns(f"{table.name}: '{table.headers[cash]}'", risk_free, _DAYS_A_YEAR / days)
    equity = rates[:, 0] + (0 if excess is None else risk_free)
    table.refuse(np.minimum(equity, risk_free) <= -0.99, column, "loses everything. Correct it, or leave it empty.")
    growth = pd.DataFrame({"equity": np.log1p(equity), "risk_free": np.log1p(risk_free)}, table.dates)
    growth = table.complete(growth)
    growth = growth.groupby(pd.DatetimeIndex(growth.index).to_period("M")).sum()
    require_years(table.name, growth.index.year.nunique(), until)  # type: ignore[attr-defined]
    return table.name, growth
