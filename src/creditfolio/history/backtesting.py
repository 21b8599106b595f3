"""Would the model's forecasts have held, and would its advice have paid?"""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from creditfolio.analysis.distribution import LEVELS
from creditfolio.analysis.result import Figures, Result
from creditfolio.errors import InputError, name_some
from creditfolio.history import scores
from creditfolio.history.equities import RISK_FREE
from creditfolio.history.estimates import BLOCK_YEARS
from creditfolio.history.forecasts import BANDS, Forecast, for_many_dates, forecast
from creditfolio.history.likeness import check_returns, doubt_outcomes
from creditfolio.history.series import read_dated
from creditfolio.history.spread_moves import spread_column
from creditfolio.holdings.log import Log
from creditfolio.inputs.declared import DEFAULT, PRESET
from creditfolio.inputs.default_model import DefaultModel
from creditfolio.inputs.investor import Investor
from creditfolio.numerics.threads import in_order
from creditfolio.portfolio import Portfolio, book_of
from creditfolio.problem.prepare import prepare
from creditfolio.problem.variations.guesses import guess_warnings
from creditfolio.units import basis_points, counted, whole_number

EVERY = 3
_LEAST_STARTS = 3
_MOST_AMISS = 3.0  # the holdings' spread may be this many times outside the history's range before it is doubted


class Backtest(Result):
    """Returns are over twelve months and above the risk-free rate.

    `certainty_gain` is the certainty equivalent of 1 + allocation * excess_return / (1 + risk_free), less 1, for the
    model's advice, 100%, 50% and the best fixed share in hindsight.
    """

    periods: int
    every: int  # months between starts
    breaches: Figures[int]  # starts whose loss went past the VaR at each level
    coverage_p_values: Figures[float]  # the chance of at least that many, if the forecasts were right
    error_mean: float | None  # of (outcome - forecast mean) / forecast volatility
    error_sd: float | None
    certainty_gain: Figures[float]
    gain_intervals: Figures[Figures[float]] | None  # 95%, also for 'model_less_best_fixed'
    best_fixed_allocation: float
    mean_allocation: float
    by_date: pd.DataFrame
    reading: Figures[Any] | None
    risk_aversion: float
    inputs: Figures[Any]
    seed: int


def backtest(
    portfolio: Portfolio,
    model: DefaultModel | None = None,
    investor: Investor | None = None,
    *,
    history: Any,
    every: int = EVERY,
) -> Backtest:
    """Forecast and allocate at past dates, and compare with what followed.

    Args:
        history: A path or frame with `date`, an index's `spread`, `risk_free` and the next twelve months'
            `excess_return`. At each start the holdings' spreads are scaled so that their average is the index's.
        every: Months between starts, from the first date.
    """
    model, investor, log = model or DefaultModel(), investor or Investor(), Log()
    every = whole_number(every, "--every", 1, 120)
    today = prepare(book_of(portfolio), model, investor, needs_spreads=True)
    _refuse_what_history_lacks(model, investor)
    log.warn(*guess_warnings(book_of(portfolio), investor=investor))
    book, quick = today.book, for_many_dates(today)
    name, starts = _starts(history, every, log)
    own = float(today.weight @ book.known("spread"))
    if own <= 0:
        raise InputError(f"The average spread of {book.reading.source} is not above zero, so it cannot be scaled.")
    known = list(zip(starts["spread"], starts["risk_free"], strict=True))  # all that a forecast may see
    advice = list(in_order(lambda row: forecast(replace(today, model=quick), *row), known, "Back-testing"))
    table = starts.join(pd.DataFrame([each.figures for each in advice], starts.index))
    table["error"] = (table["excess_return"] - table["forecast_mean"]) / table["forecast_volatility"].replace(0, np.nan)
    _own_up(log, advice, model, name, own, starts["spread"])
    used = {key: each for key, each in advice[0].notes.inputs.items() if key != "risk_free"}
    if quick is not model:
        used["tolerance"] = {"value": quick.tolerance, "source": DEFAULT}
    months = pd.PeriodIndex(table.index).astype("int64").to_numpy()
    aversion, returns = advice[0].aversion, (table["excess_return"] / (1 + table["risk_free"])).to_numpy()
    fixed = scores.best_fixed_share(returns, aversion, float(investor.max_allocation))
    shares = {"model": table["allocation"].to_numpy(), "full": 1.0, "half": 0.5, "best_fixed": fixed}
    earned = {key: share * returns for key, share in shares.items()}
    breaches = {level: int((table["excess_return"] < table[key]).sum()) for key, level in BANDS.items()}
    breaches = {level: breaches[level] for level in LEVELS}
    if (intervals := scores.gain_intervals(earned, months, aversion, model.seed)) is None:
        log.warn(f"An interval for the gain needs {3 * BLOCK_YEARS} years of starts. Without one, do not rely on it.")
    return Backtest(
        log,
        periods=len(table),
        every=every,
        breaches=breaches,
        coverage_p_values=scores.coverage_p_values(months, breaches, model.seed),
        error_mean=table["error"].mean(),
        error_sd=table["error"].std(),
        certainty_gain={key: float(scores.certainty_gain(each, aversion)) for key, each in earned.items()},
        gain_intervals=intervals,
        best_fixed_allocation=fixed,
        mean_allocation=table["allocation"].mean(),
        by_date=table.set_index("date"),
        reading=dict(book_of(portfolio).reading.summary) or None,
        risk_aversion=aversion,
        inputs=used,
        seed=model.seed,
        method=f"An allocation and a loss distribution at each start. At the first: {advice[0].method} The coverage "
        f"test simulates overlapping years, and the intervals come from a bootstrap in blocks of {BLOCK_YEARS} years.",
    )


def _refuse_what_history_lacks(model: DefaultModel, investor: Investor) -> None:
    if model.horizon != 1:
        raise InputError("--horizon: the history's outcomes are over twelve months. Leave it out of a back-test.")
    if investor.equity:
        raise InputError("--equity: the history has no equity returns to judge it by. Leave it out of a back-test.")
    if investor.utility == "exponential" or investor.wealth_floor:
        raise InputError("A back-test scores by power utility of all wealth. Leave out --utility and --wealth-floor.")


def _starts(source: Any, every: int, log: Log) -> tuple[str, pd.DataFrame]:
    """The history's first month and each `every` after it."""
    table = read_dated(source, "the history", log, of_periods=False)
    spread, rate, outcome = map(table.find, ("spread|oas", RISK_FREE, "excess(?:return)?"))
    if spread is None or rate is None or outcome is None:
        raise table.lacks("date, spread, risk_free and the next twelve months' excess_return")
    check_returns(f"{table.name}: '{table.headers[outcome]}'", table.numbers(outcome))
    columns = {"spread": spread_column(table, spread)}
    for key, column, usual in (("risk_free", rate, 0.01), ("excess_return", outcome, 0.04)):
        columns[key] = values = table.rates([column], usual)[:, 0]
        table.refuse((values <= -1) | (values > 3), column, "is not a possible year's return. Check it, or its unit.")
    rows = pd.DataFrame(columns | {"date": table.dates.strftime("%Y-%m-%d")}, table.dates).sort_index(kind="stable")
    if rows.index.has_duplicates:
        raise InputError(f"{table.name} has {rows['date'][rows.index.duplicated()].iloc[0]} twice. Keep one row.")
    whole = table.complete(rows)
    monthly = whole.groupby(pd.DatetimeIndex(whole.index).to_period("M")).first()
    wanted = pd.period_range(monthly.index[0], monthly.index[-1], freq="M")[::every] if len(monthly) else monthly.index
    if len(absent := wanted[~wanted.isin(monthly.index)]):
        log.warn(f"{table.name} has nothing for {name_some(absent)}, so those starts are skipped.")
    if len(starts := monthly[monthly.index.isin(wanted)]) < _LEAST_STARTS:
        raise InputError(
            f"{table.name} is too short: it gives {counted(len(starts), 'start')}, and a back-test needs at least "
            f"{_LEAST_STARTS}. Give a longer history, or a smaller --every."
        )
    doubt_outcomes(table.name, monthly, log)
    return table.name, starts


def _own_up(log: Log, advice: list[Forecast], model: DefaultModel, name: str, own: float, spreads: pd.Series) -> None:
    """What every start has to say, and what the test as a whole cannot show."""
    log.assume(
        f"At each start the holdings' spreads, {basis_points(own)} on average, are scaled to that of {name}, whose "
        "risk-free rate is used. Ratings, durations and weights stay as they are. The outcomes are the index's, so "
        "the test is fair only for holdings that resemble it."
    )
    log.assume(
        *(line for line in advice[0].notes.assumptions if all(line in each.notes.assumptions for each in advice))
    )
    alike: dict[str, list[tuple[object, str]]] = {}  # warnings that differ only in their figures
    for month, each in zip(spreads.index, advice, strict=True):
        for line in each.notes.warnings:
            alike.setdefault(re.sub(r"[\d.,]+", "", line), []).append((month, line))
    for cases in alike.values():
        is_constant = len(cases) == len(advice) and len({line for _, line in cases}) == 1
        log.warn(f"At {counted(len(cases), 'start')}, first in {cases[0][0]}: " * (not is_constant) + cases[0][1])
    if not spreads.min() / _MOST_AMISS < own < spreads.max() * _MOST_AMISS:
        log.warn(
            f"The holdings' spread is far outside the range of {name}. Check that it is their index, and its unit."
        )
    if any(origin.source == PRESET for origin in model.origins.values()):
        log.warn(
            "The preset was fitted to US history up to the 2020s, so on those years this test is in sample, and "
            "flatters it. For figures that have not seen them, use creditfolio fit --until DATE."
        )
    else:
        log.assume(
            "The model's figures are the same at every start. If these years shaped them, the test is in sample."
        )
