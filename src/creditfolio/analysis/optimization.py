"""Which issuers should I hold, and how much of each?"""

import math
from collections.abc import Iterable
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from creditfolio.analysis.accuracy import provenance, settle
from creditfolio.analysis.allocation import MARKET_RISK_LEFT_OUT
from creditfolio.analysis.distribution import distribute
from creditfolio.analysis.fixed_weights import FixedWeights, shape
from creditfolio.analysis.limits import Limit
from creditfolio.analysis.mandate import Mandate
from creditfolio.analysis.market import marks_to_market
from creditfolio.analysis.optimizer import Optimizer
from creditfolio.analysis.problem import (
    CANNOT_LOSE,
    DISTRESSED,
    Problem,
    Terms,
    earned_spreads,
    prepare,
    suspects,
    terms_of,
)
from creditfolio.analysis.result import Computed, Figures, Later
from creditfolio.analysis.risk import loss_moments
from creditfolio.arrays import Array, Mask
from creditfolio.default_model import DefaultModel
from creditfolio.engines.newton import LEAST_WEALTH
from creditfolio.engines.objective import Objective
from creditfolio.engines.transform import LossTransform
from creditfolio.engines.utility import EDGE
from creditfolio.errors import InputError, name_some
from creditfolio.investor import Investor
from creditfolio.models.conditional import Conditional
from creditfolio.models.nodes import Demand
from creditfolio.portfolio import Portfolio
from creditfolio.units import Rate, bounded_rate, parse_rate

SHORTFALL_LEVEL = 0.99
_LEAST_TRADE = 1e-7


class Optimization(Computed):
    """Weights, losses and returns are shares of wealth over the horizon; spreads are annual.

    What goes beyond the weights is computed when first asked for. In `binding_limits`, `cost` is the certainty
    equivalent gained by dropping the limit, and `marginal_cost` that gained per percentage point by which it is
    loosened (for an average, per 1% of its bound). `numerical_error` is in units of weight.
    """

    allocation: float
    certainty_equivalent: float
    weights: pd.Series
    trades: pd.DataFrame
    turnover: float
    wealth: float | None  # in the holdings' own unit
    before: Figures[float | None]
    after: Figures[float | None]
    binding_limits: tuple[Figures[Any], ...]
    heuristic_cost: float | None  # certainty equivalent lost against the optimum without the two counting limits
    spreads: pd.DataFrame  # market, fair (at which today's holding would be optimal) and their gap
    distressed: tuple[str, ...]
    optimality_residual: float
    risk_aversion: float
    risk_free: float  # annual
    _currency: str | None


def optimize(
    portfolio: Portfolio,
    model: DefaultModel | None = None,
    investor: Investor | None = None,
    limits: Iterable[Limit | str] | Limit | str = (),
    *,
    allocation: Rate | None = None,
    wealth: float | None = None,
    buy_distressed: bool = False,
) -> Optimization:
    """The long-only weights that maximise expected utility within `limits`; the rest earns the risk-free rate.

    Args:
        limits: Limit objects, or text such as 'sector:Energy<=10%'.
        allocation: The share of wealth that the holdings are today; all of it, unless this or `wealth` is given.
        wealth: Total wealth, in the unit of the holdings' values.
        buy_distressed: Let issuers be bought whose spread their default probability does not explain.

    Raises:
        InfeasibleError: The limits cannot all hold.
    """
    problem = prepare(
        portfolio._listed() if isinstance(portfolio, Portfolio) else portfolio, model, investor or Investor()
    )
    terms, names, notes = terms_of(problem, investor), problem.portfolio._names, problem.notes
    earned = earned_spreads(problem, terms)
    today, money = _today(problem, allocation, wealth)
    given = [limits] if isinstance(limits, Limit | str) else limits
    mandate = Mandate(problem.portfolio, given, today, terms.max_allocation, notes)
    suspect = _distressed(problem, earned, mandate, buy_distressed)
    optimizer = Optimizer(problem, terms, earned, mandate)
    solution = optimizer.solution
    weights, worth = solution.weights, solution.point.certainty_equivalent
    if weights.sum() > mandate.most - 1e-6 > 0 and not marks_to_market(problem.model):
        notes.warn(MARKET_RISK_LEFT_OUT)
    if solution.point.least_wealth < 1e-3:
        notes.warn("If every issuer defaulted almost nothing would be left: only solvency stops more borrowing.")
    if not mandate.trading_cost:
        notes.assume("Trading is free (--trading-cost).")
    engine = "Newton's method on expected utility, with the limits and optimality conditions checked"

    @cache
    def side(after: bool) -> dict[str, Any]:
        point = solution.point if after else optimizer.objective.at(today)
        return _position(problem, weights if after else today, earned) | {
            "certainty_equivalent": point and point.certainty_equivalent
        }

    return Optimization(
        notes,
        **provenance(problem, engine, optimizer.given, optimizer.error),
        allocation=min(float(weights.sum()), mandate.most),
        certainty_equivalent=worth,
        weights=pd.Series(weights, names, name="weight"),
        trades=Later(lambda: _trades(problem.portfolio, today, weights, money)),
        turnover=float(np.abs(weights - today).sum()),
        wealth=money,
        before=Later(partial(side, False)),
        after=Later(partial(side, True)),
        binding_limits=Later(optimizer.binding_limits),
        heuristic_cost=Later(optimizer.heuristic_cost),
        spreads=Later(lambda: _fair_spreads(problem, terms, today, suspect)),
        distressed=list(names[suspect]),
        optimality_residual=solution.residual,
        risk_aversion=terms.aversion,
        risk_free=terms.rate,
        standard_errors=Later(lambda: _errors(optimizer, names)) if problem.losses.sampled else None,
        _currency=problem.portfolio._reading.currency,
    )


def _today(problem: Problem, allocation: Rate | None, wealth: float | None) -> tuple[Array, float | None]:
    """Today's holdings as shares of wealth, and wealth in money where that is known."""
    if allocation is not None and wealth is not None:
        raise InputError("--allocation and --wealth each say how large today's holdings are. Give one.")
    weight, value = problem.portfolio._numbers["weight"], problem.portfolio.market_value
    if wealth is not None:
        if (wealth := parse_rate(wealth, "wealth")) <= 0:
            raise InputError(f"wealth: {wealth:g} is not above zero. Give it in the unit of the holdings' values.")
        if value is not None and value > 20 * wealth:
            raise InputError(f"wealth: {wealth:,.0f} is far below the holdings' {value:,.0f}. Give it in their unit.")
        if value is not None:
            return weight * value / wealth, wealth
    if allocation is None and weight.any():
        problem.notes.assume("Today the bonds are all of your wealth (--allocation, --wealth).")
    share = 1.0 if allocation is None else bounded_rate(allocation, "allocation", 0, 20)
    return weight * share, wealth or (value / share if value and share else None)


def _distressed(problem: Problem, earned: Array, mandate: Mandate, buy: bool) -> Mask:
    cannot_lose, others = suspects(problem, earned)
    names, suspect = problem.portfolio._names, cannot_lose | others
    if suspect.any():
        fate = "may be bought, as you asked" if buy else "are kept or sold, but not bought (--buy-distressed)"
        problem.notes.warn(f"{DISTRESSED}: {name_some(names[suspect], 20)}. They {fate}.")
        if not buy:
            mandate.forbid_buying(suspect)
    if cannot_lose.any():
        problem.notes.warn(
            f"{CANNOT_LOSE}: {name_some(names[cannot_lose], 20)}. Any weight in them flatters the result (--exclude)."
        )
    return suspect


def _position(problem: Problem, weights: Array, earned: Array) -> dict[str, Any]:
    loss = float(weights @ problem.losses.expected_loss)
    figures = {"allocation": float(weights.sum()), "issuers": int((weights > 0).sum()), "expected_loss": loss}
    figures |= {"premium": float(weights @ earned) - loss, "volatility": 0.0, "expected_shortfall": 0.0}
    if weights.any():
        found = distribute(problem, weights, [SHORTFALL_LEVEL], brisk=True)
        figures["volatility"] = float(shape(loss_moments(problem.losses, weights)["moments"])["volatility"])
        figures["expected_shortfall"] = found.laws[0].shortfall(SHORTFALL_LEVEL)
        figures["numerical_error"] = found.error
    return figures


def _trades(portfolio: Portfolio, today: Array, weights: Array, wealth: float | None) -> pd.DataFrame:
    change = weights - today
    table = pd.DataFrame(
        {
            "action": np.where(change > 0, "buy", "sell"),
            "rating": portfolio._labels("rating"),
            "sector": portfolio._labels("sector"),
        }
        | {"weight_before": today, "weight_after": weights, "change": change},
        portfolio._names,
    ).dropna(axis=1, how="all")
    if wealth is not None:
        table["amount"] = change * wealth
        if not np.isnan(per_unit := _face_per_unit(portfolio)).all():
            table["face"] = change * wealth * per_unit
    table = table[np.abs(change) > _LEAST_TRADE]
    return table.sort_values("change", key=np.abs, ascending=False, kind="stable")


def _face_per_unit(portfolio: Portfolio) -> Array:
    """Face value per unit of market value, with each issuer's bonds traded in proportion."""
    face, value = (portfolio._bonds[name].to_numpy(float) for name in ("face", "market_value"))
    ratio = face / np.where(value > 0, value, np.nan)
    if "price" in portfolio._extras and pd.api.types.is_numeric_dtype(price := portfolio._extras["price"]):
        ratio = np.where(np.isnan(ratio), 100 / price.where(price > 0).to_numpy(float), ratio)
    return portfolio._total(np.where(portfolio._bond_share > 0, portfolio._bond_share * ratio, 0))


def _fair_spreads(problem: Problem, terms: Terms, today: Array, suspect: Mask) -> pd.DataFrame:
    """The spreads at which, all paid at once, today's holdings would be the optimum: E[L_i W^-a] / E[W^-a]."""
    losses, held = problem.losses, float(today.sum())
    fair = expected = losses.expected_loss

    def compute(given: Conditional) -> dict[str, Array]:
        fixed = FixedWeights(problem, LossTransform(given, problem.weight))
        earned = expected + fixed.required_premium(held, terms.aversion, terms.growth)[0]
        objective = Objective(given, earned, expected, terms.growth, terms.aversion)
        point = objective.at(today, min(terms.growth + float(today @ objective.worst_return) - LEAST_WEALTH, 0))
        assert point
        return {"fair": (earned - objective.slopes(point).gradient)[None]}

    if held:
        worst = float(today @ (losses.bounds[1] - expected))
        tilt = terms.aversion * min(-math.log(max(1 - worst / terms.growth, 1e-300)), EDGE)
        fair = settle(losses, Demand(tilt=tilt, concentration=float(today.max())), compute, floor=0.01)["fair"]
    market, fair = problem.portfolio._numbers["spread"], terms.market_spread(fair)
    table = {"weight": today, "market": market, "fair": fair, "gap": market - fair, "distressed": suspect}
    return pd.DataFrame(table, problem.portfolio._names).sort_values("gap", ascending=False, kind="stable")


def _errors(optimizer: Optimizer, names: pd.Index) -> dict[str, object]:
    weights, allocation, worth = optimizer.sampling_errors()
    return {"allocation": allocation, "certainty_equivalent": worth, "weights": pd.Series(weights, names)}
