"""How the histories go together: the correlations between their shocks, and how defaults follow spreads."""

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from creditfolio.history.default_rates import SCORES, WIDEST, DefaultHistory
from creditfolio.history.equities import EquityFit
from creditfolio.history.estimates import LEAST_YEARS, Estimate, jackknife, rows_a_year, years_of
from creditfolio.history.ladder import Ladder
from creditfolio.history.spread_moves import SpreadFit
from creditfolio.notes import Notes
from creditfolio.numerics.arrays import Array
from creditfolio.units import percent

_LEAST_LINK = 0.15
_MOST_WEIGHT = 3.0  # sought this far either way, so that a weight outside 0 to 1 shows as such


def equity_with_spreads(equity: EquityFit, spreads: SpreadFit, notes: Notes) -> dict[str, Estimate]:
    """The correlation of U with -X, over every twelve months that both cover."""
    both = pd.concat([equity.shocks, -spreads.shocks], axis=1).dropna().sort_index()
    names = f"{equity.name} and {spreads.series.name}"
    if not _enough(both.index.year.nunique(), names, notes):  # type: ignore[attr-defined]
        return {}
    per_year = rows_a_year(both.index)
    (value,), (error,) = jackknife(lambda rows: np.corrcoef(rows.T).ravel()[1:2], both.to_numpy(), per_year)
    sample = f"{names}, {years_of(both.index.union(both.index + 12))}"
    if value < _LEAST_LINK:
        notes.warn(
            f"In {names}, equities rise as spreads tighten with a correlation of only {value:.2f}, where 0.5 to 0.7 is "
            "usual. Check that both date a period by its end."
        )
    return {"equity_spread_correlation": Estimate(value, error, sample)}


def with_defaults(
    whole: DefaultHistory, spreads: SpreadFit | None, equity: EquityFit | None, ladder: Ladder, notes: Notes
) -> tuple[dict[str, Estimate], pd.Series | None]:
    """The market pd weight and the market factor's correlations with the spread and equity shocks; that factor by year.

    One likelihood gives all three. Each year's probit scores follow the log spread at its start, and the year's factor
    loads on that year's shocks.
    """
    known: dict[str, pd.Series] = {}
    names = [whole.name]
    if spreads:
        logs = spreads.series.logs
        known |= {"width": logs - logs.mean(), "spread_correlation": spreads.shocks}
        names.append(spreads.series.name)
    if equity:
        known["equity_correlation"] = -equity.shocks
        names.append(equity.name)
    years = pd.DataFrame({key: _at_start_of_year(series) for key, series in known.items()})
    years = years.reindex(whole.defaults.index).dropna()
    history, sample = whole.part(years.index), f"{', '.join(names[:-1])} and {names[-1]}"
    if not _enough(len(years) * (not history.defaults.empty), sample, notes):
        return {}, None
    width = years.pop("width").to_numpy() if spreads else np.zeros(len(years))
    shocks = ((years - years.mean()) / years.std(ddof=0)).to_numpy()
    among, grades = shocks.T @ shocks / len(shocks), len(history.rates)

    # The parameters: each grade's probit score, their one slope in the log spread, a loading on each shock, and the
    # width of what is left.
    def scores(parameters: Array) -> Array:
        return parameters[:grades] + parameters[grades] * (width - width.mean())[:, None]

    def total_variance(parameters: Array) -> float:
        return float(parameters[grades + 1 : -1] @ among @ parameters[grades + 1 : -1] + parameters[-1] ** 2)

    def law(parameters: Array) -> tuple[Array, float]:
        moved = shocks @ parameters[grades + 1 : -1]
        return scores(parameters) * np.sqrt(1 + total_variance(parameters)) + moved[:, None], parameters[-1]

    def figures(parameters: Array) -> Array:
        variance = total_variance(parameters)
        weight = _market_weight(history, ndtr(scores(parameters)), width, ladder) if spreads else 0.0
        correlations = among @ parameters[grades + 1 : -1] / np.sqrt(variance)
        return np.array([weight, *correlations, variance / (1 + variance)])

    start = np.concatenate([np.clip(ndtri(history.rates), *SCORES), np.zeros(1 + len(among)), [0.3]])
    bounds = [*[SCORES] * grades, *[(-WIDEST, WIDEST)] * (1 + len(among)), (1e-4, WIDEST)]
    best = history.counts().maximise(law, start, bounds)
    values, errors = best.measure(figures)
    factor = shocks @ best.parameters[grades + 1 : -1] + best.parameters[-1] * best.factor
    sample = f"{sample}, {years_of(years.index)}"
    found = {key: Estimate(values[at], errors[at], sample) for at, key in enumerate(years.columns, 1)}
    if spreads:
        found["market_pd_weight"] = Estimate(float(np.clip(values[0], 0, 1)), errors[0], sample)
        if not 0 <= values[0] <= 1:
            notes.warn(f"The market pd weight comes out at {values[0]:.2f}, and is put on its boundary.")
        notes.assume(
            f"Once the spread at a year's start is known, the asset correlation is {percent(values[-1])}. The fitted "
            "correlation is that before it is known, so beside the market pd weight it counts part of the cycle twice."
        )
    return found, pd.Series(-factor, years.index)


def _market_weight(history: DefaultHistory, pds: Array, width: Array, ladder: Ladder) -> float:
    """The weight at which the model's default rate, over all grades, has the elasticity that pds[year, grade] have."""
    obligors, usual = history.obligors.mean().to_numpy(), pds.mean(0)
    implied = np.column_stack(
        [ladder.log_implied(*each, width) for each in zip(history.rates.index, usual, strict=True)]
    )

    def elasticity(by_grade: Array) -> float:
        return float(np.polyfit(width, np.log(by_grade @ obligors), 1)[0])

    def excess(weight: float) -> float:
        return elasticity(usual * np.exp(weight * implied)) - elasticity(pds)

    if excess(-_MOST_WEIGHT) * excess(_MOST_WEIGHT) >= 0:
        return float(np.copysign(_MOST_WEIGHT, elasticity(pds)))
    return float(brentq(excess, -_MOST_WEIGHT, _MOST_WEIGHT, xtol=1e-12))


def _at_start_of_year(series: pd.Series) -> pd.Series:
    """December's figure, under the year that follows."""
    months = pd.PeriodIndex(series.index)
    return series.set_axis(months.year + 1)[months.month == 12]


def _enough(years: int, names: str, notes: Notes) -> bool:
    if years < LEAST_YEARS:
        notes.warn(
            f"{names} have {years} usable years in common. How they go together needs {LEAST_YEARS}, and is left out."
        )
    return years >= LEAST_YEARS
