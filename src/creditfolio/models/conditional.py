"""Factor nodes and outcomes: all that an engine sees of a model.

Given an outer node, blocks of issuers are independent. Given also one of its block's inner nodes, each issuer is
independent of the others and has a few outcomes, each with a probability and a loss per unit invested.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from creditfolio.arrays import Array, Index, distinct_rows
from creditfolio.models.factors import Factors
from creditfolio.models.nodes import Demand, Nodes, product_nodes, product_size, sampled_nodes
from creditfolio.models.outcomes import Outcomes
from creditfolio.models.recovery import RecoveryRule
from creditfolio.work import in_order, slices

_MOST_PRODUCT_WORK = 2e8  # nodes times outcomes, beyond which several common factors are sampled
_SAMPLED_WORK = 6e7
TILE_ISSUERS = 256


@dataclass(frozen=True, eq=False)
class LossModel:
    """The joint law of the issuers' losses. With `copies`, its one row stands for that many like issuers."""

    factors: Factors
    outcomes: Outcomes
    copies: float = 1
    seed: int = 0

    @cached_property
    def levels(self) -> Array:
        """[issuer, boundary]: the thresholds of the latent variable between the states."""
        return self.factors.thresholds(self.outcomes.cumulative)

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        """The least and the most that each row can lose."""
        outcomes, factors = self.outcomes, self.factors
        if math.isfinite(self.copies):
            return outcomes.bounds
        # Among infinitely many issuers all that is not systematic averages out.
        pd, severest = outcomes.pd, outcomes.bounds[1] if outcomes.recovery_correlation else outcomes.lgd
        if 0 < pd[0] < 1 and (factors.common.any() or (factors.dof and pd[0] != 0.5)):
            return 0 * pd, severest * (1.0 if factors.common.any() or pd[0] > 0.5 else 0.5)
        return 0 * pd if outcomes.recovery_correlation else pd * severest, pd * severest

    @cached_property
    def fixed_losses(self) -> Array:
        """[issuer, state, 1] within the bounds, where neither recovery nor spreads are random."""
        return np.clip(self.outcomes.typical_losses.T, *self.outcomes.bounds).T[..., None].copy()

    @cached_property
    def sampled(self) -> bool:
        """Whether the factors are too many for a product rule. One factor, with or without sectors, never is."""
        if self.factors.common.shape[1] == 1:
            return False
        further = (30 if self.factors.dof else 1) * (15 if self.outcomes.volatility else 1)
        nodes = product_size(self.factors) * further
        return nodes > 1e6 or nodes * self.outcomes.probability.size > _MOST_PRODUCT_WORK

    @cached_property
    def sampled_factors(self) -> Factors:
        return self.factors.without_blocks().principal(np.sqrt(self.outcomes.pd) * self.outcomes.lgd)

    @cached_property
    def likes(self) -> Index | None:
        """A number shared by issuers with the same conditional probabilities; None where few share them."""
        if 2 * len(np.unique(self.levels[:, 0])) > len(self.levels) or self.factors.common.shape[1] > 32:
            return None
        factors = self.factors
        return distinct_rows(np.column_stack([self.levels, factors.common, factors.specific, factors.block]))[1]

    @cached_property
    def expected_loss(self) -> Array:
        """Each issuer's expected loss. It depends on the market factor alone, so it is never sampled."""
        if not self.outcomes.follows_market:
            return (self.outcomes.probability * self.outcomes.typical_losses).sum(1)
        alone = replace(self, factors=self.factors.market_only())
        spare = 5e7 / alone.given(Demand()).work
        given = alone.given(Demand(resolution=min(max(spare ** (1 / 3), 1), 3)))

        def part(nodes: slice) -> Array:
            return given.means_over(nodes, given.log_weight[nodes], given.outcomes)

        runs = given.node_slices(min(len(self.levels), TILE_ISSUERS), 2**19)
        return given.by_view(runs, in_order(part, runs, "Expected losses"))[0]

    def given(self, demand: Demand) -> "Conditional":
        if self.sampled:
            factors = self.sampled_factors
            afforded = 2 ** max(int(math.log2(_SAMPLED_WORK / demand.passes / self.outcomes.probability.size)), 12)
            nodes = sampled_nodes(factors, min(demand.samples, afforded), self.seed)
        else:
            factors = self.factors
            nodes = product_nodes(factors, self.outcomes, self.levels, demand)
        return Conditional(self, factors, nodes, demand)


class Conditional:
    """A LossModel at its nodes."""

    def __init__(self, model: LossModel, factors: Factors, nodes: Nodes, demand: Demand) -> None:
        self._model, self._factors, self._nodes = model, factors, nodes
        self.log_weight = nodes.log_weight
        self.scrambles, self.trapezoid = nodes.scrambles, nodes.trapezoid
        self.blocks = factors.blocks
        self.factor_count = factors.common.shape[1]
        self.copies = int(model.copies) if math.isfinite(model.copies) else 1
        self.best, self.worst = model.bounds
        self._market = nodes.common @ factors.market
        self._shock = model.outcomes.shock(self._market, nodes.other) if model.outcomes.volatility else None
        self._recovery = None
        if model.outcomes.recovery_sd.any():
            even = 0 < demand.granularity < 100
            count = 6 + 500 * demand.concentration**1.5 if even else 3 + 12 * math.sqrt(demand.concentration)
            self._recovery = RecoveryRule(model.outcomes, math.ceil(count * demand.resolution**1.5), even)
        self.outcome_count = model.outcomes.probability.shape[1] + (self._recovery.count - 1 if self._recovery else 0)
        self.inner_count = [inner(slice(0, 1))[0].shape[1] for inner in nodes.inner]

    @property
    def states(self) -> int:
        """The most nodes, outer times inner, that any issuer is seen at."""
        return len(self.log_weight) * max(self.inner_count)

    @property
    def work(self) -> float:
        """The number of conditional probabilities in all."""
        per_node = sum(len(issuers) * count for issuers, count in zip(self.blocks, self.inner_count, strict=True))
        return float(per_node * len(self.log_weight) * self.outcome_count)

    def inner_log_weight(self, block: int, nodes: slice) -> Array:
        """[node or 1, inner node]."""
        return self._nodes.inner[block](nodes)[1]

    def outcomes(self, block: int, issuers: Index, nodes: slice) -> tuple[Array, Array]:
        """Probabilities [issuer, outcome, node, inner node] and losses [issuer, outcome, node or 1]."""
        likes, outcomes = self._model.likes, self._model.outcomes
        if likes is None:
            probability = self._state_probabilities(block, issuers, nodes)
        else:
            _, first, like = np.unique(likes[issuers], return_index=True, return_inverse=True)
            probability = self._state_probabilities(block, issuers[first], nodes)[like]
        if self._shock is None and not self._recovery and math.isfinite(self._model.copies):
            return probability, self._model.fixed_losses[issuers]
        surviving = outcomes.survivor_loss(issuers, np.ones(1) if self._shock is None else self._shock[nodes])
        on_default = outcomes.lgd[issuers, None, None]
        if self._recovery:
            weights, on_default = self._recovery.outcomes(issuers, self._market[nodes])
            probability = np.concatenate([probability[:, :1] * weights[..., None, None], probability[:, 1:]], axis=1)
        loss = np.empty((len(issuers), self.outcome_count, max(on_default.shape[2], surviving.shape[2])))
        loss[:, : on_default.shape[1]], loss[:, on_default.shape[1] :] = on_default, surviving
        if math.isinf(self._model.copies):  # one outcome: the conditional mean
            loss = (probability[..., 0] * loss).sum(1, keepdims=True)
            probability = np.ones((*loss.shape, 1))
        # Only outcomes that cannot happen lie outside the bounds, and the engines' exponentials rely on them.
        return probability, np.clip(loss, self.best[issuers, None, None], self.worst[issuers, None, None], out=loss)

    def _state_probabilities(self, block: int, issuers: Index, nodes: slice) -> Array:
        factors, levels = self._factors, self._model.levels[issuers]
        inner = self._nodes.inner[block](nodes)[0]
        slope = 1 / np.maximum(factors.noise[issuers], 1e-100)[:, None, None]
        systematic = np.dot(factors.common[issuers], self._nodes.common[nodes].T)
        outer = (levels[..., None] * self._nodes.scale[nodes] - systematic[:, None]) * slope
        below = outer[..., None] - (factors.specific[issuers, None, None] * slope * inner)[:, None]
        ndtr(below, out=below)
        probability = np.empty((len(issuers), levels.shape[1] + 1, *below.shape[2:]))
        probability[:, 0] = below[:, 0]
        np.subtract(1, below[:, -1], out=probability[:, -1])
        if levels.shape[1] > 1:
            np.maximum(below[:, 1:] - below[:, :-1], 0, out=probability[:, 1:-1])
        return probability

    def node_slices(self, rows: int, size: int) -> list[slice]:
        """Runs of outer nodes, none across two scrambles, at which `rows` issuers have about `size` probabilities."""
        run = max(size // (rows * self.outcome_count * max(self.inner_count)), 1)
        if self.scrambles:
            run = min(1 << run.bit_length() - 1, len(self.log_weight) // self.scrambles)
        return slices(len(self.log_weight), run)

    def by_view(self, runs: list[slice], parts: Iterable[Array]) -> Array:
        """Add up the runs' weighted sums into views: all the nodes first, then each scramble by itself."""
        scrambles = max(self.scrambles, 1)
        sums: list[Array | float] = [0.0] * scrambles
        for nodes, part in zip(runs, parts, strict=True):
            sums[self.scramble_of(nodes)] += part
        views = np.array(sums)
        return np.concatenate([views.sum(0)[None], views * scrambles]) if self.scrambles else views

    def scramble_of(self, nodes: slice) -> int:
        return nodes.start * self.scrambles // len(self.log_weight)

    def means_over(
        self, nodes: slice, log_weight: Array, outcomes: Callable[[int, Index, slice], tuple[Array, Array]]
    ) -> Array:
        """Each issuer's loss summed over some nodes with these weights. `outcomes` may be a cache of this class's."""
        means = np.zeros(len(self.worst))
        for block, members in enumerate(self.blocks):
            weight = np.exp(log_weight[:, None] + self.inner_log_weight(block, nodes))
            for issuers in tiles_of(members):
                probability, loss = outcomes(block, issuers, nodes)
                means[issuers] = (np.einsum("ikoj,oj->iko", probability, weight) * loss).sum((1, 2))
        return means


def tiles_of(issuers: Index) -> list[Index]:
    """Runs of issuers small enough for their probabilities to stay in the processor's cache."""
    return [issuers[rows] for rows in slices(len(issuers), TILE_ISSUERS)]
