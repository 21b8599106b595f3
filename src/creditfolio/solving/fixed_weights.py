"""Today's weights and one number to choose: the figures behind allocate, premium, sweeps and the report."""

import copy
import math
from collections.abc import Callable, Collection, Mapping
from contextlib import nullcontext
from dataclasses import replace

import numpy as np

from creditfolio.engines.transform import Averages, LossTransform
from creditfolio.engines.utility.base import Preferences, Utility
from creditfolio.engines.utility.first_order import FirstOrderConditions
from creditfolio.engines.utility.power import ruin_depth
from creditfolio.models.conditional import Conditional
from creditfolio.models.loss_model import LossModel
from creditfolio.models.nodes.quadrature import NodeSpec
from creditfolio.numerics.arrays import Array, Index, Mask, distinct_rows
from creditfolio.numerics.threads import one_blas_thread
from creditfolio.problem.prepare import Problem, earned_spreads, offered_premium, terms_of
from creditfolio.solving.accuracy import Settled, settle

ENGINE = "expected utility from the loss's moment generating function"
_PASSES = 2  # the moments, and about as much again for the largest holdings' far tail
_TYPICAL_LEVERAGE = 4  # the most that a utility with no solvency limit is expected to hold, for choosing nodes

Figure = Array | float


class FixedWeights:
    """Arguments and preferences are numbers, or arrays by case or [view, case]. Results are [view, case]."""

    def __init__(
        self, problem: Problem, transform: LossTransform, utility: type[Utility], optima: dict[bytes, Array]
    ) -> None:
        self.transform = transform
        self._views = 1 + transform.given.scrambles
        self._is_risky = transform.span > 0
        self._worst = transform.worst - problem.expected_loss if self._is_risky else 0.0  # above the mean loss
        self._has_equity = problem.losses.equity is not None
        averages = transform.averages
        returns = np.ones(1)
        if problem.losses.equity:
            averages = Averages(transform, transform.given.equity_chances())
            returns = problem.losses.equity.returns
        self._conditions = FirstOrderConditions(utility(averages), returns, self._worst, optima)

    def without_scrambles(self) -> "FixedWeights":
        """The same with the first view alone, for the many points of a chart."""
        once = copy.copy(self)
        once._views = 1
        return once

    def solvency_limit(self, premium: Figure, preferences: Preferences) -> Array:
        """The allocation at which the worst outcome leaves nothing above the floor; infinite where none does."""
        net_loss = self._worst - np.asarray(premium)
        binds = (net_loss > 0) & preferences.utility.has_ruin
        return np.where(binds, preferences.cushion / np.where(binds, net_loss, 1), np.inf)

    def allocation(self, premium: Figure, preferences: Preferences) -> Array:
        """The best allocation that solvency and the investor's limit allow."""
        limit = np.minimum(self.solvency_limit(premium, preferences), preferences.bond_limit)
        never_loses = (np.asarray(premium) >= self._worst) & (np.asarray(premium) > 0)
        is_endless = never_loses & np.isinf(limit)
        return self._solve(self._conditions.allocation, preferences, premium, limit, known=is_endless, answer=np.inf)

    def free_allocation(self, premium: Figure, preferences: Preferences) -> Array:
        """The best allocation that solvency alone allows."""
        return self.allocation(premium, replace(preferences, max_allocation=np.inf))

    def equity(self, allocation: Figure, premium: Figure, preferences: Preferences) -> Array:
        is_given = not preferences.chooses_equity
        return self._solve(
            self._conditions.equity, preferences, allocation, premium, known=is_given, answer=preferences.equity
        )

    def required_premium(self, allocation: Figure, preferences: Preferences) -> Array:
        return self._solve(self._conditions.premium, preferences, allocation, known=self._is_sure(allocation))

    def certain_wealth(self, allocation: Figure, premium: Figure, preferences: Preferences) -> Array:
        """One plus the certainty equivalent, for allocations up to the solvency limit.

        A relative error means something in this, where in a return near zero it does not.
        """
        is_sure = self._is_sure(allocation)
        sure = preferences.growth + np.asarray(allocation) * premium
        return self._solve(
            self._conditions.certain_wealth, preferences, allocation, premium, known=is_sure, answer=sure
        )

    def _is_sure(self, allocation: Figure) -> Mask:
        """Where wealth carries no risk at all."""
        holds_risk = (np.asarray(allocation) > 0) & self._is_risky
        return np.asarray(~(holds_risk | self._has_equity))

    def _solve(
        self,
        method: Callable[..., Array],
        preferences: Preferences,
        *arguments: Figure,
        known: Mask | bool,
        answer: Figure = 0.0,
    ) -> Array:
        """method(*arguments, preferences, view), once for each distinct case. Those `known` take `answer` instead."""
        inputs = *arguments, *preferences.figures(), np.arange(self._views)[:, None]
        shape = np.broadcast(known, answer, *inputs).shape
        found = np.full(shape, answer, float)
        is_open = ~np.broadcast_to(known, shape)
        if not is_open.any():
            return found
        table = np.empty((len(inputs), *shape))
        for line, values in zip(table, inputs, strict=True):
            line[:] = values
        cases = table[:, is_open]  # [input, case]
        like: Index | slice = slice(None)
        if cases.shape[1] > self._views:
            first, like = distinct_rows(cases.T)
            cases = cases[:, first]
        own = cases[: len(arguments)]
        figures = cases[len(arguments) : -1]
        view = cases[-1].astype(np.intp)
        with one_blas_thread if len(view) > 1 else nullcontext():
            found[is_open] = method(*own, preferences.with_figures(figures), view)[like]
        return found


def ruin_tilt(problem: Problem, preferences: Preferences, weights: Array | None = None) -> float:
    """The log of how much more the worst outcome weighs than a typical one: in these weights, or at any allocation."""
    losses = problem.losses
    aversion = float(np.max(preferences.aversion))
    held = _TYPICAL_LEVERAGE * problem.weight if weights is None else weights
    _, row_worst = losses.bounds
    worst = float(held @ (row_worst - losses.expected_loss))
    if not preferences.utility.has_ruin:
        return aversion * worst
    left = 0.0 if weights is None else 1 - worst / float(np.min(preferences.cushion))
    return aversion * min(-math.log(max(left, 1e-300)), ruin_depth(losses))


def settle_fixed(
    problem: Problem,
    preferences: Preferences,
    compute: Callable[[FixedWeights], Mapping[str, Array]],
    most: float | None = None,
    judged: Collection[str] | None = None,
) -> Settled:
    """Settle the figures that `compute` gives. Allocations up to `most` need fewer nodes in the tail than any would."""
    weight = problem.weight
    losses = problem.losses
    spec = NodeSpec(
        tilt=ruin_tilt(problem, preferences, None if most is None else most * weight),
        concentration=losses.concentration(weight),
        passes=_PASSES if losses.sampled else 1,
    )

    optima: dict[bytes, Array] = {}

    def at_nodes(given: Conditional) -> Mapping[str, Array]:
        return compute(FixedWeights(problem, LossTransform(given, weight), preferences.utility, optima))

    return settle(losses, spec, at_nodes, judged=judged)


def plain_allocation(problem: Problem) -> float:
    """The best allocation alone, for a variation that only accompanies the answer."""
    terms = terms_of(problem, problem.investor)
    premium = offered_premium(problem, earned_spreads(problem, terms))

    def compute(fixed: FixedWeights) -> dict[str, Array]:
        return {"allocation": fixed.allocation(premium, terms.preferences)}

    return float(settle_fixed(problem, terms.preferences, compute)["allocation"][0])


def loss_moments(losses: LossModel, exposure: Array) -> Settled:
    """Central moments to the third, as the figure 'moments' [view, power]."""
    return settle(
        losses, NodeSpec(concentration=0), lambda given: {"moments": LossTransform(given, exposure).moments(3)}
    )


def shape(moments: Array) -> dict[str, Array]:
    """Volatility and skewness from central moments [..., power]. Skewness is NaN where there is no risk."""
    volatility = np.sqrt(np.maximum(moments[..., 2], 0))
    return {"volatility": volatility, "skewness": moments[..., 3] / np.where(volatility > 0, volatility, np.nan) ** 3}


def variance_shares(variances: Mapping[str, float]) -> dict[str, float | None]:
    """What each stage adds to the variance of the one before, as a share of the last."""
    values = list(variances.values())
    total = values[-1]
    steps = zip(variances, np.diff([0.0, *values]), strict=True)
    return {name: step / total if total > 0 else None for name, step in steps}
