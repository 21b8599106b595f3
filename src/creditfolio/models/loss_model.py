"""The joint law of the holdings' losses, and the choice of a method to integrate it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from creditfolio.models.equity import Equity
from creditfolio.models.expected_loss import expected_losses
from creditfolio.models.factors import Factors
from creditfolio.models.nodes.quadrature import product_size
from creditfolio.models.nodes.rules import gauss_hermite
from creditfolio.models.nodes.sectors import SectorRule
from creditfolio.models.outcomes import LossBounds, Outcomes
from creditfolio.numerics.arrays import Array, Index, distinct_rows
from creditfolio.numerics.threads import unlocked_property

# Work is counted in operations, so that results repeat. One takes about a nanosecond on one core.
WORK = 1.6e10  # for one question: about ten seconds on two cores
_QUICK = 2e8  # so little that the exact rule is taken, whatever the tolerance
# Where losses follow the market, each node of a product rule has its own exponentials, in many passes. Such a rule gets
# this share of the work, and less again for a figure that only accompanies the answer.
_MOVING_SHARE = 1 / 20
_ROUNDS = 4  # two rounds of a product rule, over the estimate of the first one's size
# One outcome at one node, through every pass; measured.
_PLAIN_OUTCOME = 15  # default or survival, with fixed losses
_FIXED_OUTCOME = 30  # the loss is the same at every node
_MOVING_OUTCOME = 150  # the loss follows the market
_FURTHER_BOND = 20  # and each bond of a row after its first is repriced there
_COMPILED_STATE = 2.5  # one state at one node in the kernel, with its share of the tables of losses
_COMPILED_OVERHEAD = 4  # in states: the kernel's cost for a row, and again for its own noise and for a random recovery
_LOADINGS_PER_OPERATION = 10  # a matrix product is that much quicker than the rest
_NODE = 1500  # making a sampled node, and summing over it
_NODE_SECTOR = 100  # and so much more for each sector's spread shock
_TYPICAL_POINTS = 5  # of a random recovery, or of an issuer's own spread noise
_MOST_PRODUCT_NODES = 1e6
_TYPICAL_SAMPLES = 2**12
_TYPICAL_ERROR = 0.003  # what _TYPICAL_SAMPLES nodes reach
_FEWEST_SAMPLES = 2**10  # a product rule that costs less than so many sampled nodes is always taken
_CONVERGENCE = 0.7  # sampling errors fall about as this power of the number of nodes

FEW_ROWS = 64  # with up to twice as many bonds
_SMOOTH_ERROR = 1e-6  # the default tolerance where a product rule meets no kink
_EXPECTED_LOSS_MARGIN = 30  # it is this much more accurate than the rest, since the premium is a small difference
_MOST_COMPARED_FACTORS = 32  # with more, rows are not searched for their likes


@dataclass(frozen=True, eq=False)
class LossModel:
    """A row is an issuer or, with `owner`, a bond. With `copies`, the one row stands for that many like issuers."""

    factors: Factors
    outcomes: Outcomes
    copies: float = 1
    seed: int = 0
    tolerance: float | None = None  # the user's
    work: float = WORK
    equity: Equity | None = None
    owner: Index | None = None  # [row]: rows of one owner share their state, their recovery's score and their noise
    spares_kernels: bool = False  # see `sparing_kernels`

    @cached_property
    def levels(self) -> Array:
        """[row, boundary]: the thresholds of the latent variable between the states."""
        return self.factors.thresholds(self.outcomes)

    @cached_property
    def bounds(self) -> LossBounds:
        return self.outcomes.bounds if math.isfinite(self.copies) else self._large_pool_bounds()

    def _large_pool_bounds(self) -> LossBounds:
        """Among infinitely many like issuers, all that is not systematic averages out."""
        outcomes = self.outcomes
        pd = outcomes.pd
        nothing = np.zeros_like(pd)
        if outcomes.recovery_correlation:
            severest = outcomes.bounds.worst
        else:
            severest = outcomes.typical_losses[:, : outcomes.defaults].max(1)

        has_factor = self.factors.common.any()
        # A t copula's S moves every threshold but one at zero, which is where a pd of one half puts it.
        scale_matters = self.factors.dof and (pd[0] != 0.5 or outcomes.defaults > 1)
        if 0 < pd[0] < 1 and (has_factor or scale_matters):
            # S alone cannot take a threshold past zero, so it leaves a default rate below one half on that side.
            highest_default_rate = 1.0 if has_factor or pd[0] > 0.5 else 0.5
            return LossBounds(nothing, severest * highest_default_rate)
        if outcomes.recovery_correlation:
            return LossBounds(nothing, pd * severest)
        return LossBounds(self.expected_loss, self.expected_loss)

    @cached_property
    def fixed_losses(self) -> Array:
        """[row, state, 1] within the bounds, where the state alone decides the loss."""
        best, worst = self.outcomes.bounds
        return np.clip(self.outcomes.typical_losses, best[:, None], worst[:, None])[..., None].copy()

    @unlocked_property
    def expected_loss(self) -> Array:
        dtype = np.float32 if self.sampled and self.compiles and not self.spares_kernels else np.float64
        error = self.target_error / _EXPECTED_LOSS_MARGIN
        return expected_losses(self.factors, self.outcomes, self.levels, error, dtype)

    @cached_property
    def target_error(self) -> float:
        """The relative error wanted. The cap on a survivor's loss is a kink, which no rule resolves as quickly."""
        if self.tolerance:
            return self.tolerance
        if self.outcomes.has_random_spreads or self.sampled:
            return self.factors.least_error
        return _SMOOTH_ERROR

    @property
    def compiles(self) -> bool:
        """Whether sampled nodes go through the kernel. Two fixed outcomes would not repay loading it."""
        return self.factors.closed_form and not self.outcomes.plain and math.isfinite(self.copies)

    @property
    def tabulates(self) -> bool:
        """Whether kernels may read survivors' losses off `Ladders.curves`, whose error random moves dwarf."""
        return self.outcomes.has_random_spreads

    @cached_property
    def sector_rule(self) -> SectorRule:
        if not self.outcomes.sectors:
            return SectorRule(*gauss_hermite(1))
        return SectorRule.of(self.outcomes.sector_volatility, self.target_error)

    @property
    def _sector_points(self) -> int:
        return len(self.sector_rule.points)

    @cached_property
    def _outcome_cost(self) -> float:
        """The operations that all the rows take at one node, without the kernel."""
        outcomes = self.outcomes
        recovery_points = _TYPICAL_POINTS if outcomes.recovery_sd.any() else 1
        own_points = _TYPICAL_POINTS if outcomes.own_volatility.any() else 1
        surviving = outcomes.ratio.shape[1] * own_points * self._sector_points
        count = outcomes.defaults * recovery_points + surviving
        further_bonds = len(outcomes.ladders.share) - len(outcomes.pd) if outcomes.spreads.volatility else 0
        if outcomes.plain:
            each = _PLAIN_OUTCOME
        elif outcomes.follows_market:
            each = _MOVING_OUTCOME
        else:
            each = _FIXED_OUTCOME
        return len(outcomes.pd) * count * each + further_bonds * surviving * _FURTHER_BOND

    @cached_property
    def sample_cost(self) -> float:
        """The operations that one sampled node takes."""
        rows, factors = self.factors.common.shape
        loading_cost = factors / _LOADINGS_PER_OPERATION
        node = _NODE + _NODE_SECTOR * self.outcomes.sectors
        if not self.compiles:
            return node + self._outcome_cost + rows * (loading_cost + self.factors.path_cost)
        states = self.outcomes.probability.shape[1] + _COMPILED_OVERHEAD
        if self.outcomes.own_volatility.any():
            states += _COMPILED_OVERHEAD
        if self.outcomes.recovery_sd.any():
            states += _COMPILED_OVERHEAD
        states *= (1 + self._sector_points) / 2  # a sector's points share the chances, which are half of the cost
        return node + rows * (loading_cost + states * _COMPILED_STATE)

    @cached_property
    def sampled(self) -> bool:
        """Whether a product rule is out of reach, or costs more than sampling to the user's tolerance would."""
        nodes = product_size(self.factors, self.outcomes)
        if nodes > _MOST_PRODUCT_NODES and (math.isinf(nodes) or self.factors.common.shape[1] > 1):
            return True
        allowed = self.work
        if self.outcomes.follows_market:
            allowed *= _MOVING_SHARE * math.sqrt(self.work / WORK)
        if self.tolerance:
            samples = _TYPICAL_SAMPLES * (_TYPICAL_ERROR / self.tolerance) ** (1 / _CONVERGENCE)
            allowed = min(allowed, max(samples * self.sample_cost, _QUICK * self.work / WORK))
        least = _FEWEST_SAMPLES * self.sample_cost
        return nodes * _ROUNDS * self._outcome_cost > max(allowed, least)

    @cached_property
    def sampled_factors(self) -> Factors:
        """The factors as Sobol points want them: all common, and the most important first."""
        return self.factors.without_blocks().principal(np.sqrt(self.outcomes.pd) * self.outcomes.lgd)

    @cached_property
    def likes(self) -> Index | None:
        """A number shared by rows with the same conditional probabilities; None where few share them."""
        factors = self.factors
        mostly_distinct = 2 * len(np.unique(self.levels[:, 0])) > len(self.levels)
        if mostly_distinct or factors.common.shape[1] > _MOST_COMPARED_FACTORS:
            return None
        _, like = distinct_rows(np.column_stack([self.levels, factors.common, factors.specific, factors.block]))
        return like

    def most_points(self, fitting: int) -> int:
        """Of the nodes or scenarios that fit in memory. Only a tolerance that was asked for may take them all."""
        return fitting if self.tolerance else fitting // 2

    def concentration(self, exposure: Array) -> float:
        """The largest exposure to one issuer."""
        by_issuer = exposure if self.owner is None else np.bincount(self.owner, exposure)
        return float(np.abs(by_issuer).max()) / self.copies

    @property
    def affords_sampling(self) -> bool:
        """Whether the fewest nodes fit within the work. A kernel's always do."""
        return self.compiles or not self.sampled or _FEWEST_SAMPLES * self._outcome_cost <= self.work

    def sparing_kernels(self) -> "LossModel":
        """The same law for a question of few passes, which on a small book would not repay loading the kernels."""
        is_small = len(self.outcomes.pd) <= FEW_ROWS and len(self.outcomes.ladders.share) <= 2 * FEW_ROWS
        return replace(self, spares_kernels=is_small)

    def cheaper(self, share: float, tolerance: float) -> "LossModel":
        """The same law for a figure that only accompanies the answer, and may take this share of the work.

        It is exact where that is cheap, and otherwise held to no more than `tolerance`.
        """
        cheaper = replace(self, work=self.work * share)
        return replace(cheaper, tolerance=max(self.target_error, tolerance)) if cheaper.sampled else cheaper
