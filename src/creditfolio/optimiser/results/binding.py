"""Which limits hold the optimum back, and what each costs.

A limit's cost is the certainty equivalent gained by solving again without it. Its marginal cost comes from the solve's
shadow prices (Lagrange multipliers), times how far its rows and bounds move as it is loosened.
"""

from dataclasses import replace

import numpy as np

from creditfolio.engines.weights.newton import TOLERANCE
from creditfolio.engines.weights.program import SLACK, Program
from creditfolio.engines.weights.risk_budget import Budget
from creditfolio.numerics.arrays import Array
from creditfolio.optimiser.mandates.mandate import SOLVENCY, Mandate
from creditfolio.optimiser.mandates.rules import LimitRule
from creditfolio.optimiser.solution.solver import Optimizer

_LEAST_PRICE = 1e-8  # a smaller one is what an interior-point method leaves on a limit that does not bind
_NUDGE = 1e-7  # by which a rule is loosened to see how its rows and bounds move; they are linear in its value
_AT_BUDGET = 0.99  # a budget that is used less than this has a price only from planes that have since been left
_NO_ROOM = 10 * TOLERANCE  # a row with less room than this is at its ceiling
_ONE_PERCENT = 0.01  # marginal costs are per point of wealth, or per 1% of a bound that is no share of wealth
_SHARED_ROW = -2  # among the prices, where equity is chosen: the limit on bonds and equity, just before solvency


class LimitCosts:
    def __init__(self, optimizer: Optimizer, mandate: Mandate) -> None:
        self._optimizer = optimizer
        self._mandate = mandate
        self._program = mandate.program()
        self._solution = optimizer.solution
        self._relaxed = optimizer.relaxed
        self._held = optimizer.held

    def heuristic_cost(self) -> float | None:
        """The certainty equivalent lost to a minimum weight and a number of issuers; None if there is neither."""
        if not self._program.has_counts:
            return None
        if self._held is None:
            return 0.0
        return max(self._optimizer.gain_from(self._program, self._relaxed), 0.0)

    def binding_limits(self) -> list[dict[str, object]]:
        """Each limit that holds the optimum back, with the certainty equivalent that loosening or dropping it gains."""
        found = []
        for rule, prices in self._prices().items():
            if rule.constraint.counts:
                if not self._mandate.program([rule]).meets_counts(self._relaxed.weights):
                    found.append(_entry(rule, cost=self.heuristic_cost(), marginal=None))
                continue
            marginal = self._marginal(rule, prices)
            if marginal is not None:
                can_loosen = rule.value is not None
                found.append(_entry(rule, cost=self._without(rule), marginal=marginal if can_loosen else None))
        found += self._shared_with_equity()
        if self._solution.solvency_binds:
            found.append({"limit": SOLVENCY, "cost": None, "marginal_cost": None})
        return found

    def _shared_with_equity(self) -> list[dict[str, object]]:
        """Any entry for the limit on bonds and equity together, which is the optimiser's and not the mandate's."""
        optimizer = self._optimizer
        prices = self._solution.prices
        if not optimizer.objective.preferences.chooses_equity or prices[_SHARED_ROW] <= _LEAST_PRICE:
            return []
        name = f"bonds and equity <= {optimizer.shared_limit * 100:.4g}%"
        marginal_cost = _ONE_PERCENT * prices[_SHARED_ROW] * self._solution.point.marginal_value
        return [{"limit": name, "cost": None, "marginal_cost": marginal_cost}]

    def _prices(self) -> dict[LimitRule, Array]:
        """Those of each rule's rows. Where a floor meets its ceiling, only the difference of the two means anything."""
        rules = self._mandate.rules
        prices = self._mandate.prices_by_rule(self._solution.prices)
        floors = [rule for rule in rules if not rule.at_most and rule.constraint.row]
        for floor in floors:
            ceiling_name = replace(floor, at_most=True).name
            for rule in rules:
                if rule.name == ceiling_name:
                    common = np.minimum(prices[floor], prices[rule])
                    prices[floor] = prices[floor] - common
                    prices[rule] = prices[rule] - common
        return prices

    def _marginal(self, rule: LimitRule, prices: Array) -> float | None:
        """The gain per unit by which the rule is loosened; None where it does not bind."""
        if rule.constraint.budget:
            return self._budget_marginal(rule.constraint.budget)
        weights = self._solution.weights
        alone = self._mandate.program([rule])
        prices = np.where((prices > _LEAST_PRICE) & (alone.room(weights) < _NO_ROOM), prices, 0)
        upper_prices, lower_prices = self._bound_prices(alone)
        if not prices.any() and upper_prices.sum() + lower_prices.sum() <= _LEAST_PRICE:
            return None
        if rule.value is None:
            return 0.0
        nudge = _NUDGE if rule.at_most else -_NUDGE
        looser = self._mandate.program([replace(rule, value=rule.value + nudge)])
        capped = upper_prices > 0  # the other rows' upper bounds may be infinite
        gained = lower_prices @ (alone.lower - looser.lower)
        gained += upper_prices[capped] @ (looser.upper[capped] - alone.upper[capped])
        if len(looser.ceilings) == len(prices):
            gained += prices @ (looser.room(weights) - alone.room(weights))
        return float(gained) / _NUDGE * self._solution.point.marginal_value

    def _budget_marginal(self, budget: Budget) -> float | None:
        """A risk budget's price is the sum of its cutting planes' prices."""
        solution = self._solution
        price = sum(plane.price for plane in solution.planes if plane.measure is budget.measure)
        binds = price > _LEAST_PRICE and budget.share_used(solution.weights) > _AT_BUDGET
        return price * solution.point.marginal_value if binds else None

    def _bound_prices(self, alone: Program) -> tuple[Array, Array]:
        """[row]: the gain from rising past the upper bounds of `alone`, and from falling past its lower ones."""
        solution = self._solution
        program = self._program
        weights = solution.weights
        # A move away from today's weight pays the trading cost and the price of turnover. A move back saves them.
        friction = program.friction(solution.prices)
        gain_up = solution.reduced - np.where(weights >= program.today, friction, -friction)
        gain_down = -solution.reduced - np.where(weights <= program.today, friction, -friction)
        at_upper = weights >= alone.upper - SLACK
        if self._held is not None:  # an issuer that was not chosen would not be bought under a looser bound either
            at_upper &= program.members.T @ self._held > 0
        at_lower = (weights <= alone.lower + SLACK) & (weights > 0)
        return np.where(at_upper, np.maximum(gain_up, 0), 0.0), np.where(at_lower, np.maximum(gain_down, 0), 0.0)

    def _without(self, rule: LimitRule) -> float | None:
        """The certainty equivalent gained by dropping the rule, among the same issuers if those were chosen.

        Dropping a ceiling on the total goes no further than 100%: there is no telling how much may be borrowed.
        """
        rules = [each for each in self._mandate.rules if each is not rule]
        if rule is self._mandate.cap:
            if self._mandate.most >= 1:
                return None
            rules.append(replace(rule, value=1.0))
        program = self._mandate.program(rules)
        chosen = program if self._held is None else program.on_support(self._held)
        return max(self._optimizer.gain_under(chosen), 0.0)


def _entry(rule: LimitRule, cost: float | None, marginal: float | None) -> dict[str, object]:
    step = _ONE_PERCENT if rule.is_share else _ONE_PERCENT * abs(rule.value or 1)
    return {"limit": rule.name, "cost": cost, "marginal_cost": None if marginal is None else marginal * step}
