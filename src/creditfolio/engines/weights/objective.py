"""Expected utility as a function of every row's weight, with its gradient and a factored Hessian.

Wealth is W = growth - cost + sum of x_i (earned_i - L_i), plus what any equity gains. With U'(W) a sum of
omega_t exp(-t W), every expectation is a sum over (t, node) of products over issuers. Give each term its share of
E[U'(W)], the posterior [t, node], and let m_i [t, node] be the mean of L_i - earned_i under the tilt exp(t x_i L_i).
Then, divided by E[U'(W)] to put the gradient in units of spread,

    gradient_i = -sum of posterior m_i,        -Hessian_ij = sum of posterior t m_i m_j,

with the tilted mean square in place of m_i m_i on the diagonal. The tilt is Esscher's transform, and the utility that
of Wise and Bhansali (2002).
"""

import copy
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from creditfolio.engines.laws.base import PRODUCT_RUN
from creditfolio.engines.utility.base import Preferences
from creditfolio.engines.weights.derivatives import Derivatives, HessianFactor
from creditfolio.engines.weights.hessian import HessianSums, RunSums, Sketch
from creditfolio.engines.weights.issuer_blocks import issuer_correlations, with_issuer_blocks
from creditfolio.engines.weights.row_laws import BlockRows, RowLaws
from creditfolio.models.conditional import Conditional
from creditfolio.numerics.arrays import Array, log_sum_exp, safe_log
from creditfolio.numerics.threads import in_order, slices

_SKETCH_NODES = 1024  # so many sampled nodes give the Hessian to a few percent, which is all that Newton's method needs
_FAR_FROM_RUIN = 0.02  # wealth left at worst. Below it, a few nodes may hold all the curvature, so all are used.
_MANY_BONDS = 100  # among more, holdings are too small to change how an issuer's bonds correlate, so that is kept
_IDLE_ROWS = 2048  # at once, whose moments then stay in the processor's cache
_NO_WEIGHT = 1e-18  # a run of nodes with so little of the posterior is skipped
_MILD_TILT = 30  # exp() of minus so much, times a rare outcome's chance, still fits single precision
_EXACT_ERROR = 1e-9  # of the sum of exponentials
_RANGE_MARGIN = 1.08  # a coarser sum covers this much more than wealth's range, so that small steps can keep it


@dataclass(frozen=True, eq=False)
class Point:
    """The objective at some weights."""

    weights: Array
    least_wealth: float  # above the floor, with the equity gone
    certainty_equivalent: float
    marginal_value: float  # the certainty equivalent gained per unit of gradient times weight
    t: Array
    posterior: Array  # [t, node]
    equity_gradient: float = 0.0
    precision: Any = np.float64  # enough for the derivatives here


class _Exponentials(NamedTuple):
    """U'(W) as a sum of omega exp(-t W), for wealth from `least` to `most`."""

    least: float
    most: float
    t: Array
    log_omega: Array

    def suits(self, least: float, most: float) -> bool:
        """Whether it covers this range, and is not much wider."""
        slack = _RANGE_MARGIN**3
        return self.least <= least <= self.least * slack and self.most / slack <= most <= self.most


class Objective:
    """Over all the nodes of `given`. `earned` and `expected` are each row's spread and expected loss."""

    def __init__(self, given: Conditional, earned: Array, expected: Array, preferences: Preferences) -> None:
        self.preferences = preferences
        self.premium = earned - expected
        self._error = max(given.model.target_error / 10, _EXACT_ERROR) if given.is_costly else _EXACT_ERROR  # relative
        self._given = given
        self._offered = earned
        self._laws = RowLaws(given)
        self._runs = self._laws.runs
        self._means_by_view = self._laws.expected_losses()
        self._equity_chances = given.equity_chances() if given.model.equity else None  # [node, return]
        self._issuer_correlations: list[HessianFactor] = []  # copies of this objective share the list
        self._last_exponentials: _Exponentials | None = None
        self._centre(view=0)

    def _centre(self, view: int) -> None:
        """Measure returns from their means over this view's nodes, which takes the nodes' error out of the premiums."""
        given = self._given
        self._view = view
        self._nodes = slice(self._runs[0].start, self._runs[-1].stop)
        self._log_weight = given.log_weight[self._nodes] - log_sum_exp(given.log_weight[self._nodes])
        self._mean = self._means_by_view[view]
        self._earned = self.premium + self._mean
        self.worst_return: Array = np.zeros(len(self.premium))
        if self.preferences.utility.has_ruin:
            self.worst_return = np.minimum(self._earned, self._offered) - given.worst
        self._equity_returns = np.ones(1)  # over their mean
        if self._equity_chances is not None and given.model.equity:
            returns = given.model.equity.returns
            self._equity_returns = returns / (np.exp(self._log_weight) @ self._equity_chances[self._nodes] @ returns)

    def on(self, scramble: int) -> "Objective":
        """This objective over one scramble of the nodes."""
        part = copy.copy(self)
        part._runs = [nodes for nodes in self._runs if self._given.scramble_of(nodes) == scramble]
        part._centre(view=1 + scramble)
        return part

    def holding(self, equity: float) -> "Objective":
        """This objective beside another share of equity."""
        other = copy.copy(self)
        other.preferences = replace(self.preferences, equity=equity)
        return other

    def paid(self, earned: Array) -> "Objective":
        """This objective at other spreads."""
        other = copy.copy(self)
        other._offered = earned
        other.premium = self.premium + earned - self._offered
        other._centre(self._view)
        return other

    @property
    def cushion(self) -> float:
        """What the bonds may lose at worst. Where ruin does not matter, `worst_return` is zero and this is 1."""
        return float(self.preferences.cushion) if self.preferences.utility.has_ruin else 1.0

    def _within_view(self, nodes: slice) -> slice:
        return slice(nodes.start - self._nodes.start, nodes.stop - self._nodes.start)

    def _exponentials(self, least: float, most: float) -> _Exponentials:
        """On sampled nodes each term is costly, so the sum is only as fine as the answer needs."""
        if self._given.is_costly:
            if self._last_exponentials and self._last_exponentials.suits(least, most):
                return self._last_exponentials
            least /= _RANGE_MARGIN
            most *= _RANGE_MARGIN
        t, log_omega = self.preferences.utility.exponentials(self.preferences.aversion, least, most, self._error)
        found = self._last_exponentials = _Exponentials(least, most, t, log_omega)
        return found

    def at(self, weights: Array, cost: float = 0.0) -> Point | None:
        """After paying `cost`. None where the worst outcome would leave nothing."""
        preferences = self.preferences
        utility = preferences.utility
        aversion = np.array(preferences.aversion)
        sure = preferences.cushion - cost
        least_from_bonds = sure + float(weights @ (self._earned - self._given.worst))
        if utility.has_ruin and least_from_bonds <= 0:
            return None
        mean_equity = preferences.equity * preferences.equity_growth
        equity = mean_equity * self._equity_returns  # ascending
        least = least_from_bonds + equity[0]
        most = sure + float(weights @ (self._earned - self._given.best)) + equity[-1]
        mean = sure + float(weights @ self.premium) + mean_equity
        _, _, t, log_omega = self._exponentials(least, most)

        logs = self._log_terms(weights, t)  # of the node's weight times E[exp(-t (W - least))], as [t, node]
        tilted_return = np.ones(1)
        if self._equity_chances is not None:
            tilts = np.exp(-np.outer(t, equity - equity[0]))
            chances = self._equity_chances[self._nodes].T
            total = tilts @ chances
            logs = logs + np.log(total)
            tilted_return = (tilts * self._equity_returns) @ chances / total

        # The cost of risk, U(mean) - E[U(W)], is the sum of omega / t * exp(-t mean) * (exp(excess) - 1).
        excess = np.maximum(log_sum_exp(logs) + t * (mean - least), 0)  # log E[exp(-t (W - mean))]
        log_cost = log_sum_exp(log_omega - t * mean + excess + safe_log(-np.expm1(-excess)) - np.log(t))
        certain = utility.certain(np.array(mean), log_cost, aversion)

        logs += (log_omega - t * least)[:, None]
        log_marginal = log_sum_exp(logs.ravel())  # log E[U'(W)]
        posterior = np.exp(logs - log_marginal)
        largest_swing = self._given.model.concentration(weights * (self._given.worst - self._given.best))
        return Point(
            weights,
            least_wealth=least_from_bonds if utility.has_ruin else 1.0,
            certainty_equivalent=float(certain) + preferences.floor - 1,
            marginal_value=float(np.exp(np.minimum(log_marginal - utility.log_marginal(certain, aversion), 700))),
            t=t,
            posterior=posterior,
            equity_gradient=preferences.equity_growth * float((posterior * tilted_return).sum()) - preferences.growth,
            precision=np.float32 if t.max() * largest_swing < _MILD_TILT else np.float64,
        )

    def _log_terms(self, weights: Array, t: Array) -> Array:
        blocks = [self._given.tiles(rows[weights[rows] != 0]) for rows in self._given.blocks]

        def over(nodes: slice) -> Array:
            logs = np.tile(self._log_weight[self._within_view(nodes)], (len(t), 1))
            for block, held in enumerate(blocks):
                given_inner = self._given.inner_log_weight(block, nodes)[None]
                for rows in held:
                    given_inner = given_inner + self._laws.at(block, rows, nodes).log_mgf(t, weights[rows])
                logs += log_sum_exp(given_inner)
            return logs

        return np.concatenate(list(in_order(over, self._runs, "Expected utility")), axis=1)

    def gradient(self, point: Point) -> Array:
        """The gradient alone. Only for sampled nodes, which have one block and no inner nodes."""
        [(held, idle)] = self._laws.by_block(point.weights)

        def over(nodes: slice) -> Array:
            posterior = point.posterior[:, self._within_view(nodes)]
            gradient = np.zeros(len(self.premium))
            for rows in held:
                laws = self._laws.at(0, rows, nodes, point.precision)
                total, first = laws.tilted(point.t, point.weights[rows], self._earned[rows], 2)
                gradient[rows] = -((first / total)[..., 0] @ posterior[..., None]).sum((0, 2))
            if len(idle):
                means = self._laws.means(0, idle, nodes)[..., 0]
                chance = posterior.sum(0)
                gradient[idle] = self._earned[idle] * chance.sum() - means @ chance.astype(means.dtype)
            return gradient

        return sum(in_order(over, self._runs, "Marginal utility"), np.zeros(1))

    def derivatives(
        self, point: Point, directions: tuple[Array, ...] = (), friction: Array | float = 0.0
    ) -> Derivatives:
        """The Hessian's low-rank part is sketched from random probes, and is exact along `directions`.

        `friction` is the slope of the trading cost. It shapes the Hessian, but is left out of the gradient.
        """
        sketch = Sketch(self._given, self._mean, directions)
        earned = self._earned - friction
        blocks = self._laws.by_block(point.weights)
        runs = self._runs
        if self._given.is_costly and point.least_wealth > _FAR_FROM_RUIN:
            run_length = runs[0].stop - runs[0].start
            runs = runs[: max(_SKETCH_NODES // run_length, len(runs) // 8, 1)]
        share = len(runs) / len(self._runs)

        def over(nodes: slice) -> HessianSums:
            posterior = point.posterior[:, self._within_view(nodes)] / share
            run = RunSums(sketch, posterior, point.t)
            if posterior.sum() > _NO_WEIGHT:
                for block, rows in enumerate(blocks):
                    self._add_block(run, block, rows, nodes, point, earned)
            return run.finish()

        sums = sketch.no_sums()
        for part in in_order(over, runs, "Marginal utility"):
            sums.add(part)
        sums.gradient = sums.gradient + friction if share == 1 else self.gradient(point)
        found = sketch.derivatives(sums)
        if self._given.model.owner is None:
            return found
        return with_issuer_blocks(found, self._correlations_at(point))

    def _add_block(self, run: RunSums, block: int, rows: BlockRows, nodes: slice, point: Point, earned: Array) -> None:
        inner_logs = self._given.inner_log_weight(block, nodes)[None]
        for tile in rows.held:
            laws = self._laws.at(block, tile, nodes, point.precision)
            total, first, second = laws.tilted(point.t, point.weights[tile], earned[tile], 3)
            if inner_logs.shape[2] > 1:
                inner_logs = inner_logs + _log_product(total[:, laws.one_per_issuer])
            run.add(tile, first / total, second / total)
        for some in slices(len(rows.idle), _IDLE_ROWS):
            idle = rows.idle[some]
            mean, square = self._laws.moments(block, idle, nodes, 2)
            about = earned[idle, None, None]
            run.add(idle, (mean - about)[None], (square - about * (2 * mean - about))[None])
        run.close_block(np.exp(inner_logs - log_sum_exp(inner_logs)[..., None]))

    def _correlations_at(self, point: Point) -> list[HessianFactor]:
        """Among each issuer's bonds. One scramble is enough for them."""
        if self._issuer_correlations and len(self.premium) > _MANY_BONDS:
            return self._issuer_correlations
        first = self._given.scramble_of(self._runs[0])
        weight = point.t @ point.posterior
        runs = [
            (nodes, weight[self._within_view(nodes)]) for nodes in self._runs if self._given.scramble_of(nodes) == first
        ]
        self._issuer_correlations[:] = issuer_correlations(self._laws, runs, tilt=point.weights * weight.sum())
        return self._issuer_correlations


def _log_product(factors: Array) -> Array:
    """Over the rows of [t, row, node, inner node], a few at a time, so that no product underflows."""
    runs = slices(factors.shape[1], PRODUCT_RUN // 2)
    return sum((np.log(factors[:, rows].prod(1) + 1e-300) for rows in runs), np.zeros(1))
