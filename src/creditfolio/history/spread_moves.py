"""Index spreads: their files, and the autoregression of their logarithm."""

import math
from dataclasses import dataclass
from datetime import date
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd

from creditfolio.errors import InputError, name_some
from creditfolio.history.estimates import Estimate, jackknife, require_years, rows_a_year, years_of
from creditfolio.history.likeness import check_spreads
from creditfolio.history.series import DatedTable, read_dated, without_unit
from creditfolio.holdings.cells.ratings import parse_rating
from creditfolio.holdings.log import Log
from creditfolio.models.skew_t import fit_skew_t, normal_scores
from creditfolio.numerics.arrays import Array

LEAST_REVERSION = 0.1
"""Slower than this, spreads take decades to come back, and a history does not show where to."""

FRED_GRADES = {
    "BAMLC0A1CAAA": "AAA", "BAMLC0A2CAA": "AA", "BAMLC0A3CA": "A", "BAMLC0A4CBBB": "BBB", "BAMLH0A1HYBB": "BB",
    "BAMLH0A2HYB": "B", "BAMLH0A3HYC": "CCC",
}  # fmt: skip
_USUAL_SPREAD = 0.025  # with it, a mean from 25 bp to 2,500 bp is read in its own unit
_OFTEN_NEGATIVE = 0.15  # of its rows, as a column of changes is
_MOST_JUMP = 30  # a cell this far from those around it is in another unit
_THINNEST = 100.0  # degrees of freedom; beyond them a history cannot tell the tail from normal


@dataclass(frozen=True)
class SpreadSeries:
    name: str
    grade: str | None
    logs: pd.Series  # of the month-end spread, by month

    @property
    def pairs(self) -> pd.DataFrame:
        """By starting month: the log spread, and its change over the next twelve months."""
        later = self.logs.set_axis(pd.PeriodIndex(self.logs.index) - 12)
        return pd.DataFrame({"level": self.logs, "change": later - self.logs}).dropna()

    @property
    def years(self) -> float:
        """How many years its twelve-month changes cover."""
        pairs = self.pairs
        return 1 + (len(pairs) - 1) / rows_a_year(pairs.index) if len(pairs) > 1 else len(self.logs) / 12

    @property
    def sample(self) -> str:
        return f"{self.name}, {years_of(self.logs.index)}"


def spread_column(table: DatedTable, column: int) -> Array:
    spreads = table.rates([column], _USUAL_SPREAD, ("fraction", "%", "bp"))[:, 0]
    table.refuse(spreads <= 0, column, "is not above zero, as a spread that moves in proportion must be. Correct it.")
    beside = pd.Series(spreads).rolling(7, center=True, min_periods=1).median().to_numpy()
    slip = np.abs(np.log(spreads / beside)) > math.log(_MOST_JUMP)
    table.refuse(
        slip, column, f"is over {_MOST_JUMP} times, or under 1/{_MOST_JUMP} of, its neighbours. Check its unit."
    )
    return spreads


def read_spreads(source: Any, until: date | None, log: Log) -> list[SpreadSeries]:
    """The column named `spread`, else every column of figures."""
    table = read_dated(source, "the spreads", log, until)
    named = table.find("spread|oas")
    columns = table.figure_columns() if named is None else [named]
    changes = [column for column in columns if np.mean(table.numbers(column) < 0) > _OFTEN_NEGATIVE]
    if changes and len(changes) < len(columns):
        listed = name_some(f"'{table.headers[column]}'" for column in changes)
        log.assume(f"In {table.name}, {listed} is often below zero, and so is no spread and is not read.")
        columns = [column for column in columns if column not in changes]
    if not columns:
        raise table.lacks("a column of spreads")
    found = []
    for column in columns:
        header = without_unit(table.headers[column])
        grade = FRED_GRADES.get(header.upper()) or parse_rating(header)
        if len(columns) == 1:
            name, grade = table.name, grade or FRED_GRADES.get(PurePath(table.name).stem.upper())
        else:
            name = f"{table.name} ({header})"
        series = SpreadSeries(name, grade, table.by_month(np.log(spread_column(table, column))))
        require_years(name, series.years, until)
        if series.pairs["change"].std() < 1e-6 or series.pairs["level"].std() < 1e-6:
            raise InputError(f"{name} does not move, or moves alike every year. Check that it holds spreads.")
        check_spreads(name, header, series.pairs["change"], series.logs)
        found.append(series)
    return found


@dataclass(frozen=True)
class SpreadFit:
    series: SpreadSeries
    reversion: Estimate
    volatility: Estimate
    dof: Estimate  # infinite where the tail is no fatter than normal
    skew: Estimate
    typical: Estimate  # the geometric mean, with the relative error of the long-run level
    shocks: pd.Series  # the normal X of the twelve months after each month


def fit_spreads(series: SpreadSeries) -> SpreadFit:
    """Least squares of the twelve-month change on the level, and the most likely skew t for what is left."""
    pairs = series.pairs

    def figures(rows: Array) -> Array:
        reversion, residuals = _regression(rows)
        level, change = rows.mean(0)
        long_run = level + (change + residuals.var() / 2) / max(reversion, LEAST_REVERSION)
        return np.array([reversion, residuals.std(), *fit_skew_t(residuals / residuals.std()), long_run])

    values, errors = jackknife(figures, pairs.to_numpy(), rows_a_year(pairs.index))
    reversion, volatility, inverse, skew = (Estimate(values[at], errors[at], series.sample) for at in range(4))
    mean = math.exp(series.logs.mean())
    shocks = _regression(pairs.to_numpy())[1] / volatility.value
    dof = Estimate(math.inf, math.nan, series.sample)
    is_normal = inverse.value <= (1 - abs(skew.value)) / _THINNEST  # even in the fatter tail
    if not is_normal:
        dof = Estimate(1 / inverse.value, inverse.error / inverse.value**2, series.sample)
        shocks = normal_scores(shocks, dof.value, skew.value)
    typical = Estimate(mean, mean * errors[4], series.sample)
    return SpreadFit(series, reversion, volatility, dof, skew, typical, pd.Series(shocks, pairs.index))


def _regression(rows: Array) -> tuple[float, Array]:
    level, change = (rows - rows.mean(0)).T
    reversion = -float(level @ change) / max(float(level @ level), 1e-300)
    return reversion, change + reversion * level


def long_run_lift(reversion: float, volatility: float) -> float:
    """The long-run level S over the geometric mean spread.

    The model moves the log spread by reversion log(S / s) - volatility^2 / 2 on average. Over a history that is zero.
    """
    return math.exp(volatility**2 / (2 * reversion))
