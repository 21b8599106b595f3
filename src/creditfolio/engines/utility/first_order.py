"""The best allocation under any utility, with or without equity beside the bonds, from the first-order condition

    premium = E[d U'(W)] / E[U'(W)],    d = l - E[l],

which is that of Wise and Bhansali (2002) with no truncation. Given the equity's return, wealth is a sure amount less
the bonds' loss, which a Utility can value. So each figure is a mixture over those returns, [case, return], and each
answer the root of a monotone function. Without equity there is one return.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from creditfolio.engines.utility.base import Preferences, Utility, Valuation
from creditfolio.numerics.arrays import Array, Index, log_sum_exp, safe_log
from creditfolio.numerics.roots import roots_in_stages

_LEAST = 1e-9  # stands in for an allocation of nothing, and for the wealth left at ruin
_PRECISION = 1e-4  # relative, of a root, as a share of the target error
_SHARES = (0.5, 1.0, 2.0, 8.0, 64.0, 1024.0, 16384.0)  # a root is sought below each before the next is tried
_TOWARD_RUIN = (0.7, 0.95, 1.0)  # and below each of these parts of the solvency limit, near which the table is long


class _Gains(NamedTuple):
    """What a little more of each asset earns once its risk is paid for, [case]."""

    bonds: Array
    equity: Array


class FirstOrderConditions:
    """Arguments have one entry per case, and `view` picks the nodes for each.

    `returns` are the equity's, divided by their mean, one for each state of the utility's Averages. `worst` is the
    largest d. `optima` keeps the allocations found, so that the same question at finer nodes starts from its answer.
    """

    def __init__(self, utility: Utility, returns: Array, worst: float, optima: dict[bytes, Array]) -> None:
        self._utility = utility
        self._worst = worst
        self._optima = optima
        self._chances = utility.averages.mass  # [view, return]
        # Both are measured from their means over these nodes, which takes the nodes' error out of the premiums.
        mean_loss = utility.table.mean.reshape(self._chances.shape)
        self._extra_loss = mean_loss - (self._chances * mean_loss).sum(1, keepdims=True)
        self._returns = returns / (self._chances @ returns)[:, None]
        self._target_error = utility.averages.transform.given.model.target_error
        self._precision = _PRECISION * self._target_error

    def allocation(self, premium: Array, limit: Array, preferences: Preferences, view: Index) -> Array:
        """The best allocation up to `limit`; infinite where there is no limit and more is always better."""

        def loss_from_more(allocation: Array, cases: Index) -> Array:
            return -self._net_gain(allocation, premium[cases], preferences.of(cases), view[cases])

        stages = [np.minimum(share, limit * _TOWARD_RUIN[0]) for share in (0, *_SHARES)]
        stages += [np.where(np.isinf(limit), _SHARES[-1], limit * part) for part in _TOWARD_RUIN]
        question = np.array([premium, limit, preferences.aversion]).tobytes()
        if (earlier := self._optima.get(question)) is not None:
            stages[1:1] = [np.minimum(earlier * (1 + side * self._target_error), stages[-1]) for side in (-1, 1)]
        found = self._optima[question] = roots_in_stages(loss_from_more, stages, self._precision)
        return np.where(found < stages[-1], found, limit)

    def premium(self, allocation: Array, preferences: Preferences, view: Index) -> Array:
        """The least premium at which each allocation is the best one."""
        allocation = np.maximum(allocation, _LEAST)

        def loss_from_more(minus_premium: Array, cases: Index) -> Array:
            return -self._net_gain(allocation[cases], -minus_premium, preferences.of(cases), view[cases])

        # The search runs down from a premium that is enough against any loss, and any return that equity would give.
        # A root search runs upward, so its unknown is minus the premium.
        ample = self._worst + preferences.equity_growth
        parts = _TOWARD_RUIN if self._utility.has_ruin else (np.inf,)
        near_ruin = [np.maximum(self._worst - part * preferences.cushion / allocation, -ample) for part in parts]
        premiums = [ample, np.maximum(near_ruin[0], 0), *near_ruin]
        return -roots_in_stages(loss_from_more, [-each for each in premiums], self._precision)

    def equity(self, allocation: Array, premium: Array, preferences: Preferences, view: Index) -> Array:
        """The share in equity: as it stands, or the best one beside this allocation."""
        if not preferences.chooses_equity:
            return preferences.equity

        def loss_from_more(share: Array, cases: Index) -> Array:
            holding = replace(preferences.of(cases), equity=share)
            return -self._gains(allocation[cases], premium[cases], holding, view[cases]).equity

        most, _ = self._most_equity(allocation, premium, preferences)
        return roots_in_stages(loss_from_more, [np.minimum(most, share) for share in (0, *_SHARES)], self._precision)

    def certain_wealth(self, allocation: Array, premium: Array, preferences: Preferences, view: Index) -> Array:
        """The sure wealth, floor included, that is worth as much as each solvent allocation."""
        preferences = replace(preferences, equity=self.equity(allocation, premium, preferences, view))
        wealth = self._wealth(allocation, premium, preferences, self._equity_excess(preferences, view), view)
        log_cost = self._valued(allocation, wealth, preferences.aversion, view).log_cost
        by_return = self._utility.certain(wealth, log_cost, preferences.aversion[:, None])
        return self._utility.mixed(self._chances[view], by_return, preferences.aversion) + preferences.floor

    def _equity_excess(self, preferences: Preferences, view: Index) -> Array:
        """[case, return]: the equity's return above the risk-free one."""
        return preferences.equity_growth[:, None] * self._returns[view] - preferences.growth[:, None]

    def _wealth(self, allocation: Array, premium: Array, preferences: Preferences, excess: Array, view: Index) -> Array:
        """[case, return]: the mean wealth above the floor, given the equity's `excess` return."""
        sure = preferences.growth - preferences.floor + allocation * premium
        wealth = sure[:, None] + preferences.equity[:, None] * excess - allocation[:, None] * self._extra_loss[view]
        return np.maximum(wealth, _LEAST) if self._utility.has_ruin else wealth

    def _valued(self, allocation: Array, wealth: Array, aversion: Array, view: Index) -> Valuation:
        """Given each return of the equity, [case, return]."""
        utility = self._utility
        if not (utility.averages.transform.span and allocation.any()):
            nothing = np.zeros_like(wealth)
            return Valuation(utility.log_marginal(wealth, aversion[:, None]), nothing, safe_log(nothing))
        returns = wealth.shape[1]
        conditions = view[:, None] * returns + np.arange(returns)
        held = np.maximum(allocation, _LEAST).repeat(returns)
        found = utility.at(held, wealth.ravel(), aversion.repeat(returns), conditions.ravel())
        return Valuation(*(each.reshape(wealth.shape) for each in found))

    def _gains(self, allocation: Array, premium: Array, preferences: Preferences, view: Index) -> _Gains:
        excess = self._equity_excess(preferences, view)
        wealth = self._wealth(allocation, premium, preferences, excess, view)
        valued = self._valued(allocation, wealth, preferences.aversion, view)
        weight = self._chances[view]  # each return's share of E[U'(W)]
        if weight.shape[1] > 1:
            logs = valued.log_marginal + safe_log(weight)
            weight = np.exp(logs - log_sum_exp(logs)[:, None])
        bonds = premium - (weight * (self._extra_loss[view] + valued.risk_premium)).sum(1)
        return _Gains(bonds, (weight * excess).sum(1))

    def _most_equity(self, allocation: Array, premium: Array, preferences: Preferences) -> tuple[Array, Array]:
        """The most equity beside this allocation, and how much of it one more unit of bonds would displace."""
        by_limit = preferences.max_allocation - allocation
        worst_per_unit = (self._worst - premium) / preferences.growth
        by_solvency = np.inf
        if self._utility.has_ruin:
            by_solvency = preferences.cushion / preferences.growth - allocation * worst_per_unit
        return np.maximum(np.minimum(by_limit, by_solvency), 0), np.where(by_limit <= by_solvency, 1.0, worst_per_unit)

    def _net_gain(self, allocation: Array, premium: Array, preferences: Preferences, view: Index) -> Array:
        """What more of the bonds earns, less what the equity that must make way for it would have."""
        if not preferences.chooses_equity:
            return self._gains(allocation, premium, preferences, view).bonds
        equity = self.equity(allocation, premium, preferences, view)
        gains = self._gains(allocation, premium, replace(preferences, equity=equity), view)
        most, displaced = self._most_equity(allocation, premium, preferences)
        return gains.bonds - np.where(equity >= most, np.maximum(gains.equity, 0) * displaced, 0)
