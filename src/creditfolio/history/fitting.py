"""From the user's histories to the model's figures, each with its standard error and its sample."""

import math
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from creditfolio.analysis.result import Figures, Result
from creditfolio.errors import InputError
from creditfolio.history import links
from creditfolio.history.default_rates import fit_defaults, read_defaults
from creditfolio.history.equities import fit_equities
from creditfolio.history.estimates import BLOCK_YEARS, Estimate
from creditfolio.history.ladder import Ladder, market_ladder
from creditfolio.history.recoveries import fit_recoveries
from creditfolio.history.series import last_date
from creditfolio.history.spread_moves import LEAST_REVERSION, SpreadFit, fit_spreads, long_run_lift, read_spreads
from creditfolio.holdings.log import Log
from creditfolio.inputs.declared import OFF
from creditfolio.inputs.settings_file import settings_text
from creditfolio.ratings import NOTCH, grade_in
from creditfolio.units import percent, whole_number

LONG_HISTORY = 50  # years; a shorter one overstates a reversion of 0.2 by more than a third
_METHODS = {
    "correlation": "Defaults: maximum likelihood of the one-factor probit model.",
    "spread_volatility": "Spreads: least squares of the twelve-month change in the month-end log spread on its level, "
    "and maximum likelihood for the skew t of what is left.",
    "equity_premium": "Equity: moments of twelve-month returns.",
    "recovery": "Recovery: moments, every year counting alike.",
    "market_pd_weight": "Defaults against the other histories: one likelihood.",
}


class Fit(Result):
    """Each figure is the input of the same name, or None where no history speaks to it.

    `standard_errors` and `samples` have the same keys. `to_toml` gives the settings file.
    """

    pd: Figures[float] | None
    correlation: float | None
    spread_reversion: float | None
    spread_volatility: float | None
    spread_dof: float | None
    spread_skew: float | None
    long_run_spread: float | None  # of the longest series: where next year's expected spread equals this year's
    rating_spreads: Figures[float] | None  # the same, for each series that is of one rating
    spread_correlation: float | None
    market_pd_weight: float | None
    equity_premium: float | None
    equity_volatility: float | None
    equity_correlation: float | None
    equity_spread_correlation: float | None
    recovery: float | None
    recovery_sd: float | None
    recovery_correlation: float | None
    standard_errors: Figures[Any]
    samples: Figures[str]
    spread_series: tuple[Figures[Any], ...]  # each fitted by itself, longest first
    _settings: str

    def to_toml(self) -> str:
        """The text of a settings file, for --settings or `read_settings`."""
        return self._settings


@dataclass
class Fitted:
    """What a fit finds, as the inner code sees it."""

    ladder: Ladder
    log: Log = field(default_factory=Log)
    figures: dict[str, Estimate] = field(default_factory=dict)
    pd: dict[str, Estimate] = field(default_factory=dict)
    rating_spreads: dict[str, Estimate] = field(default_factory=dict)
    series: list[dict[str, Any]] = field(default_factory=list)


def fit(
    *,
    defaults: Any = None,
    obligors: int | None = None,
    spreads: Any = (),
    equities: Any = None,
    recoveries: Any = None,
    until: date | str | None = None,
) -> Fit:
    """Fit the model to history. Each history is a path or a frame, laid out as its publisher saves it.

    Args:
        defaults: Obligors and defaults by year and grade, long or wide; or default rates, with `obligors`.
        obligors: About how many obligors each grade had, where `defaults` has rates alone.
        spreads: One or a list of index spreads by date. The longest gives the reversion, volatility and tail.
        equities: Equity returns by month, such as Kenneth French's factors.
        recoveries: Mean recovery or loss given default by year, or one row for each default.
        until: Ignore everything after this date or year.
    """
    listed = [] if spreads is None else list(spreads) if isinstance(spreads, list | tuple) else [spreads]
    if defaults is None and not listed and equities is None and recoveries is None:
        raise InputError(
            "There is nothing to fit. Give --defaults, --spreads, --equities or --recoveries. For made-up files to "
            "try: creditfolio example --history history"
        )
    if obligors is not None and defaults is None:
        raise InputError("--obligors has no effect without --defaults. Add that, or drop it.")
    count = None if obligors is None else whole_number(obligors, "--obligors", 2, 10**7)
    found = fit_histories(market_ladder(), defaults, count, listed, equities, recoveries, last_date(until))
    tables = {"pd": found.pd, "rating_spreads": found.rating_spreads}
    tables = {name: table for name, table in tables.items() if table}

    def each(part: str) -> dict[str, Any]:
        by_grade = {name: {key: getattr(one, part) for key, one in table.items()} for name, table in tables.items()}
        return by_grade | {name: getattr(one, part) for name, one in found.figures.items()}

    methods = [text for name, text in _METHODS.items() if name in found.figures]
    return Fit(
        found.log,
        **(dict.fromkeys(name for name in Fit.__annotations__) | each("value")
           | {"standard_errors": each("error"), "samples": each("sample"), "spread_series": found.series,
              "_settings": _settings(found)}),
        method=" ".join([*methods, f"Standard errors allow for dependence within {BLOCK_YEARS} years."]),
    )  # fmt: skip


def fit_histories(
    ladder: Ladder, defaults: Any, obligors: int | None, spreads: list[Any], equities: Any, recoveries: Any,
    until: date | None,
) -> Fitted:  # fmt: skip
    found = Fitted(ladder)
    log, figures, factor = found.log, found.figures, None
    if until:
        log.assume(f"Nothing after {until} is used (--until).")
    history = None if defaults is None else read_defaults(defaults, obligors, until, log)
    if history:
        alone = fit_defaults(history, log)
        found.pd, figures["correlation"], factor = alone.pds, alone.correlation, alone.factor
    moves = _fit_spreads(found, spreads, until) if spreads else None
    equity = None if equities is None else fit_equities(equities, until, log)
    if equity:
        figures |= {"equity_premium": equity.premium, "equity_volatility": equity.volatility}
        figures |= links.equity_with_spreads(equity, moves, log) if moves else {}
    if history and (moves or equity):
        linked, surprises = links.with_defaults(history, moves, equity, found.ladder, log)
        figures |= linked
        factor = factor if surprises is None else surprises
    if recoveries is not None:
        figures |= fit_recoveries(recoveries, factor, until, log)
    return found


def _fit_spreads(found: Fitted, sources: list[Any], until: date | None) -> SpreadFit:
    log, figures = found.log, found.figures
    fits = [fit_spreads(series) for source in sources for series in read_spreads(source, until, log)]
    longest = max(fits, key=lambda each: each.series.years)
    name, years, reversion = longest.series.name, longest.series.years, longest.reversion.value
    if len(fits) > 1:
        log.assume(f"Reversion, volatility and the tail are those of the longest series, {name}.")
    if years < LONG_HISTORY:
        bias = (4 - 3 * np.clip(reversion, 0, 1)) / years  # Kendall's, for a first-order autoregression
        log.warn(
            f"A short sample overstates reversion: {years:.0f} years by about {bias:.2f} on average, and by more if a "
            "crisis and its recovery fall within them. Too much reversion makes wide spreads look safe. Add a longer "
            "series, such as Moody's Baa less Aaa yield from 1919."
        )
    figures["spread_reversion"] = replace(longest.reversion, value=float(np.clip(reversion, 0, 1)))
    figures["spread_volatility"] = longest.volatility
    if math.isfinite(longest.dof.value):
        figures["spread_dof"] = longest.dof
        figures["spread_skew"] = longest.skew
    else:
        log.assume(f"The moves of {name} have no fatter a tail than the normal law, so spread_dof is switched off.")
    if not LEAST_REVERSION <= reversion <= 1:
        log.warn(
            f"The reversion of {name} comes out at {reversion:.2f}"
            + (", and is put on its boundary of 1." if reversion > 1 else ", too slow to show a long-run level. "
               "The settings leave it out.")
        )  # fmt: skip
    reverts = reversion >= LEAST_REVERSION
    lift = long_run_lift(min(reversion, 1), longest.volatility.value) if reverts else 1.0
    for each in sorted(fits, key=lambda each: each.series.years):
        typical, grade = each.typical, each.series.grade
        level = Estimate(typical.value * lift, typical.error * lift, typical.sample)
        own = {"reversion": each.reversion.value, "volatility": each.volatility.value, "dof": each.dof.value}
        about = {"name": each.series.name, "rating": grade, "years": each.series.years}
        found.series.insert(0, about | own | {"typical_spread": typical.value})
        if reverts and grade:
            found.rating_spreads[grade] = level
        if reverts and each is longest:
            figures["long_run_spread"] = level
    if reverts:
        log.assume(
            f"A long-run spread is the level from which no change is expected. It lies {percent(lift - 1, 0)} above "
            "the typical spread (the geometric mean), since spreads rise further than they fall."
        )
    found.rating_spreads = dict(sorted(found.rating_spreads.items(), key=lambda item: NOTCH[item[0]]))
    found.ladder = found.ladder.through(lift, {grade: each.value for grade, each in found.rating_spreads.items()})
    if not found.ladder.spread.is_monotonic_increasing:
        raise InputError(
            "The long-run spreads fall somewhere as the rating worsens. Check each series' rating and unit, and give "
            "series that cover the same years."
        )
    return longest


def source_of(estimate: Estimate) -> dict[str, Any]:
    """Its entry under [sources]."""
    files, _, years = estimate.sample.rpartition(", ")
    error = {"standard_error": rounded(estimate.error, 2)} if math.isfinite(estimate.error) else {}
    return {"source": files, "years": years} | error


def rounded(value: float, digits: int = 4) -> float:
    return float(f"{value:.{digits}g}")


def _settings(found: Fitted) -> str:
    figures = {name: each for name, each in found.figures.items() if name != "long_run_spread"}
    if "long_run_spread" not in found.figures:
        figures.pop("spread_reversion", None)
    values: dict[str, Any] = {name: rounded(each.value) for name, each in figures.items()}
    sources = {name: source_of(each) for name, each in figures.items()}
    if "spread_volatility" in figures and "spread_dof" not in figures:  # or a preset's tails would stay in force
        values |= {"spread_dof": OFF, "spread_skew": OFF}

    def add_table(name: str, table: pd.Series, fitted: dict[str, Estimate], rest: str) -> None:
        values[name] = {grade: rounded(value) for grade, value in table.items()}
        sources[name] = {"source": rest}
        if fitted:
            files = dict.fromkeys(each.sample for each in fitted.values())
            served = {rating: fitted[grade] for rating in table.index if (grade := grade_in(rating, fitted))}
            errors = {rating: rounded(table[rating] * each.error / each.value, 2) for rating, each in served.items()}
            sources[name] = {"source": "; ".join(files), "standard_error": errors, "note": f"Other ratings: {rest}."}

    if pds := {grade: each for grade, each in found.pd.items() if grade in NOTCH and each.value > 0}:
        table = found.ladder.pds_through({grade: each.value for grade, each in pds.items()})
        add_table("pd_table", table, pds, "the market preset's, scaled with their letter grade")
    if "spread_reversion" in figures or "market_pd_weight" in figures:
        add_table("rating_spreads", found.ladder.spread, found.rating_spreads, "the market preset's, rescaled")
        found.log.assume(
            "The settings need a long-run spread for every rating. Where no series of that rating is given, they "
            "follow the market preset's, which are for US dollar indices."
        )
    return settings_text(
        values, sources, "Fitted by creditfolio fit. Use it after a preset: --preset market --settings FILE"
    )
