"""What can I lose, and to whom?"""

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, cast

import numpy as np
import pandas as pd

from creditfolio.analysis.before_trades import before_trades
from creditfolio.analysis.distribution import LEVELS, TAIL_LEVEL, LossDistribution, as_result, checked_level
from creditfolio.analysis.result import Asked, Details, Figures, Later, details_of
from creditfolio.analysis.spread_risk.bond_weights import BondWeights
from creditfolio.analysis.spread_risk.exposures import exposures
from creditfolio.analysis.spread_risk.moves import CRISES, scenario_of
from creditfolio.analysis.spread_risk.scenarios import scenario_losses
from creditfolio.analysis.tracking import Tracked, tracked
from creditfolio.book import Book
from creditfolio.engines.covariance import Covariance
from creditfolio.engines.distribution.law import Law
from creditfolio.inputs.default_model import DefaultModel
from creditfolio.inputs.investor import Investor
from creditfolio.models.conditional import Conditional, at_nodes
from creditfolio.models.loss_model import LossModel
from creditfolio.models.nodes.quadrature import NodeSpec
from creditfolio.numerics.arrays import Array
from creditfolio.portfolio import Portfolio, book_of
from creditfolio.problem.parts.outcomes import has_shock, marks_to_market
from creditfolio.problem.prepare import Problem, prepare
from creditfolio.problem.variations.benchmark import Joined, join
from creditfolio.problem.variations.guesses import guess_warnings
from creditfolio.problem.variations.scaled_spreads import risk_follows_spreads
from creditfolio.problem.variations.steps import steps_of
from creditfolio.ratings import NOTCH
from creditfolio.solving.accuracy import Settled, provenance, standard_error, standard_errors
from creditfolio.solving.fixed_weights import loss_moments, shape, variance_shares
from creditfolio.solving.tail import TailEstimate, distribute
from creditfolio.units import Rate, bounded_rate, percent

_MOST_LISTED = 10_000  # like firms that get a row each
_LARGEST = 10  # contributors
DEFAULT_ONLY = (
    "These are losses from default alone. They are not the fall in market value that a fund will see, which is mostly "
    "spreads widening and is far larger. --preset market counts it."
)
_COMPARED = ("expected_loss", "volatility", "var", "expected_shortfall", "tracking_error")


class Risk(Tracked):
    """Losses are shares of the portfolio over the horizon; `money` repeats them in the holdings' own unit.

    The columns of the contribution tables add up to the totals, the shortfall being that at the highest level.
    They are computed when first asked for. Those of the exposure tables add up too.
    """

    expected_loss: float
    volatility: float
    skewness: float | None
    var: Figures[float]
    expected_shortfall: Figures[float]
    exceedance: Figures[float]
    market_value: float | None
    money: Figures[Any] | None
    issuers: int | None
    effective_issuers: float | None  # equal, independent issuers that would give the same variance
    variance_shares: Figures[float | None]  # 'default', then what each further step of the model adds
    contributions: pd.DataFrame
    sector_contributions: pd.DataFrame | None
    rating_contributions: pd.DataFrame | None
    largest_contributors: pd.DataFrame  # to the shortfall at 99%, or at the highest level where that is not among them
    cs01: float | None  # money lost for one basis point of spread
    dts: float | None  # the mean of duration times spread
    rating_exposures: pd.DataFrame | None
    sector_exposures: pd.DataFrame | None
    maturity_exposures: pd.DataFrame | None
    scenarios: Figures[Figures[Any]]  # by name: loss, money, benchmark_loss, contributors, period and source
    before_trades: Figures[Any] | None  # the main figures without the list of trades, where one was applied
    contribution_error: float  # the largest estimated error of a shortfall contribution, as a share of the shortfall
    _headline_tables: Figures[pd.DataFrame | None]


def risk(
    portfolio: Portfolio,
    model: DefaultModel | None = None,
    *,
    levels: Iterable[Rate] | Rate = LEVELS,
    exceed: Iterable[Rate] | Rate = (),
    benchmark: Portfolio | None = None,
    risk_free: Rate | None = None,
    scenarios: Any = (),
) -> Risk:
    """VaR and expected shortfall at each of `levels`, P(loss > x) for each x in `exceed`, and who causes the risk.

    With a `benchmark`, also the tracking error against it, and the active weights. `risk_free` matters only to
    what a defaulter earns under `carry_until_default`, and to yields that have no spread yet.

    Each of `scenarios` is an instant move in spreads: '+200bp', 'x2', a table by grade or sector such as
    {'BB': '+300bp'}, or a past crisis such as '2008'. Where the model moves all spreads, the crises are added unasked.
    """
    checked = sorted({checked_level(level) for level in _several(levels)}) or list(LEVELS)
    thresholds = sorted({bounded_rate(loss, "exceed", -1) for loss in _several(exceed)})
    investor = None if risk_free is None else Investor(risk_free=risk_free)
    problem = prepare(book_of(portfolio), model, investor)
    weight, value, firms = problem.weight, problem.book.market_value, problem.book.firms
    joined = None if benchmark is None else join(problem.book, book_of(benchmark))
    spread_risk = _spread_risk(problem, joined, scenarios)
    found = distribute(problem, weight, checked, thresholds)
    # Sampled moments are held to the tail's tolerance, not to the finer one that an allocation needs.
    losses = replace(problem.losses, tolerance=found.tolerance) if problem.losses.sampled else problem.losses
    settled = loss_moments(losses, weight)
    shapes = [{name: float(each) for name, each in shape(moments).items()} for moments in settled.figures["moments"]]
    tails = [_tail(law, checked, thresholds) for law in found.laws]
    figures, errors = shapes[0] | tails[0] | {"expected_loss": problem.expected_loss}, None
    if sampled := max(len(shapes), len(tails)) > 1:
        errors = standard_errors(_views(shapes, tails)) | standard_errors(_views(tails, shapes))
    figures |= tracked(problem, joined, errors) | spread_risk
    parts = _Contributions(problem, settled, found, checked[-1])
    at_headline = parts if (level := headline_level(checked)) == parts.level else replace(parts, level=level)
    if not marks_to_market(problem.model):
        problem.notes.assume(DEFAULT_ONLY)
    rule = found.rule if found.rule.scrambles or not sampled else settled.given
    return Risk(
        problem.notes,
        **provenance(problem, found.engine, rule, max(found.error, settled.error), found.tolerance) | figures,
        warnings=Later(lambda: [*_guesses(book_of(portfolio), problem, investor), *problem.notes.warnings]),
        before_trades=before_trades(
            portfolio,
            partial(risk, model=model, levels=checked, benchmark=benchmark, risk_free=risk_free),
            *_COMPARED,
        ),
        market_value=value,
        money=None if value is None else _in_money(figures, value),
        issuers=int(firms) if math.isfinite(firms) else None,
        effective_issuers=Later(parts.effective_issuers),
        variance_shares=Later(parts.variance_shares),
        contributions=Later(lambda: _per_firm(parts.table, problem)),
        sector_contributions=Later(lambda: _grouped(parts.table, problem, "sector")),
        rating_contributions=Later(lambda: _grouped(parts.table, problem, "rating")),
        largest_contributors=Later(at_headline.largest),
        _headline_tables=Later(lambda: parts.tables_with(at_headline.shortfalls[0])),
        contribution_error=Later(parts.error),
        standard_errors=errors and errors | {"contributions": Later(parts.standard_errors)},
        details=Details(
            Asked(portfolio, problem.model, problem.investor),
            currency=problem.book.reading.currency,
            distribution=as_result(problem, found),
        ),
    )


def headline_level(levels: Collection[float]) -> float:
    return TAIL_LEVEL if TAIL_LEVEL in levels else max(levels)


def headline_tables(result: Risk) -> Figures[pd.DataFrame | None]:
    """The contributions by 'issuer', 'sector' and 'rating', with the shortfall at the headline's level."""
    return result._headline_tables


def _spread_risk(problem: Problem, joined: Joined | None, given: Any) -> dict[str, Any]:
    is_several = isinstance(given, Iterable) and not isinstance(given, str | Mapping | pd.Series)
    asked = [scenario_of(each) for each in (given if is_several else [given])]
    if asked:
        problem.book.require("duration")
    if has_shock(problem.model):
        asked += [crisis for crisis in CRISES if crisis not in asked]
    bond_weights = BondWeights.of(problem.book, joined.book if joined else None)
    losses = scenario_losses(bond_weights, asked, problem.model, problem.notes)
    return exposures(bond_weights, problem.notes) | {"scenarios": losses}


def _guesses(book: Book, problem: Problem, investor: Investor | None) -> list[str]:
    def losses(trial: Problem) -> str:
        volatility = float(shape(loss_moments(trial.losses, trial.weight)["moments"])["volatility"])
        return f"{percent(trial.expected_loss, 2)} and {percent(volatility, 2)}"

    opening = "Expected loss and volatility would be"
    return guess_warnings(book, problem.model, investor, losses, opening, risk_follows_spreads(book, problem.model))


def _tail(law: Law, levels: list[float], thresholds: list[float]) -> dict[str, Any]:
    return {
        "var": {level: law.var(level) for level in levels},
        "expected_shortfall": {level: law.shortfall(level) for level in levels},
        "exceedance": {loss: float(law.exceedance(loss)) for loss in thresholds},
    }


def _views(own: Any, other: Any) -> Any:
    """`own`, by view. Where it is exact and `other` is sampled, it is the same in every view."""
    return own if len(own) >= len(other) else [own[0]] * len(other)


def distribution_of(result: Risk) -> LossDistribution:
    return cast(LossDistribution, details_of(result).distribution)


def _several(values: Iterable[Rate] | Rate) -> Iterable[Rate]:
    return values if isinstance(values, Iterable) and not isinstance(values, str) else [values]


@dataclass(frozen=True, eq=False)
class _Contributions:
    """Euler contributions, computed when first asked for and scaled by the last digits that make them add up."""

    problem: Problem
    settled: Settled
    found: TailEstimate
    level: float

    @cached_property
    def _covariance(self) -> Covariance:
        losses = self.problem.losses
        given = self.settled.given if losses.copies == 1 else _one_firm(losses)
        return Covariance(given)

    def _shortfall(self, found: TailEstimate) -> Array:
        total = np.array([law.shortfall(self.level) for law in found.laws])
        return self._scaled(lambda: found.tail_losses(self.level), total)

    def _scaled(self, per_unit: Callable[[], Array], total: Array) -> Array:
        if len(self.problem.weight) == 1:
            return total[:, None]
        parts = per_unit() * self.problem.weight
        whole = parts.sum(1)
        return parts * (total / np.where(whole == 0, 1, whole))[:, None]

    @cached_property
    def _parts(self) -> dict[str, Array]:
        """[view, issuer]."""
        volatility = self._scaled(
            lambda: self._covariance.with_exposure(self.problem.weight),
            shape(self.settled.figures["moments"])["volatility"],
        )
        return {"volatility": volatility, "expected_shortfall": self.shortfalls}

    @cached_property
    def shortfalls(self) -> Array:
        """[view, issuer]."""
        return self._shortfall(self.found)

    def largest(self) -> pd.DataFrame:
        """Without the contributions to volatility, which take a pass of their own."""
        weight = self.problem.weight
        columns = {"weight": weight, "expected_loss": weight * self.problem.losses.expected_loss}
        table = pd.DataFrame(columns | {"expected_shortfall": self.shortfalls[0]}, self.problem.book.names)
        by_firm = _per_firm(table, self.problem)
        return by_firm.sort_values("expected_shortfall", ascending=False, kind="stable").head(_LARGEST)

    def tables_with(self, shortfalls: Array) -> dict[str, pd.DataFrame | None]:
        table = self.table.assign(expected_shortfall=shortfalls)
        issuers = _per_firm(table, self.problem).sort_values("expected_shortfall", ascending=False, kind="stable")
        return {"issuer": issuers} | {column: _grouped(table, self.problem, column) for column in ("sector", "rating")}

    @cached_property
    def table(self) -> pd.DataFrame:
        weight = self.problem.weight
        columns = {"weight": weight, "expected_loss": weight * self.problem.losses.expected_loss}
        return pd.DataFrame(columns | {name: each[0] for name, each in self._parts.items()}, self.problem.book.names)

    def standard_errors(self) -> pd.DataFrame:
        errors = {name: standard_error(each) if len(each) > 1 else 0.0 for name, each in self._parts.items()}
        return pd.DataFrame(errors, self.problem.book.names)

    def error(self) -> float:
        parts, errors = self._parts["expected_shortfall"], np.zeros(1)
        if len(parts) > 1:
            errors = 2 * standard_error(parts)
        elif self.found.coarser:
            errors = np.abs(parts - self._shortfall(self.found.coarser))
        return float(errors.max()) / (abs(float(parts[0].sum())) or 1.0)

    def effective_issuers(self) -> float | None:
        variance = float(self.settled["moments"][2])
        return float(self.problem.weight @ self._covariance.variances()) / variance if variance > 0 else None

    def variance_shares(self) -> dict[str, float | None]:
        def variance(step: Problem) -> float:
            return float(
                (self.settled if step is self.problem else loss_moments(step.losses, step.weight))["moments"][2]
            )

        return variance_shares({name: variance(step) for name, step in steps_of(self.problem).items()})


def _one_firm(losses: LossModel) -> Conditional:
    return at_nodes(replace(losses, copies=1), NodeSpec(2, concentration=0))


def _per_firm(table: pd.DataFrame, problem: Problem) -> pd.DataFrame:
    copies = problem.losses.copies
    if not 1 < copies <= _MOST_LISTED:
        return table
    return (table.iloc[[0] * int(copies)] / copies).set_axis(problem.book.listed().names)


def _grouped(table: pd.DataFrame, problem: Problem, column: str) -> pd.DataFrame | None:
    labels = pd.Series(problem.book.labels(column), table.index, name=column)
    if labels.isna().all():
        return None
    groups = table.groupby(labels.fillna(f"no {column}")).sum()
    if column == "rating":
        return groups.sort_index(key=lambda ratings: ratings.map(NOTCH))
    return groups.sort_values("expected_shortfall", ascending=False)


def _in_money(figures: dict[str, Any], value: float) -> dict[str, Any]:
    return {name: figures[name] * value for name in ("expected_loss", "volatility")} | {
        name: {level: loss * value for level, loss in figures[name].items()} for name in ("var", "expected_shortfall")
    }
