"""Tensor-product quadrature over a few factors, fitted to the issuers and to what the integrand asks.

    E f(S, Z, Y) = sum over i, j, k of  a_i b_j c_k f(S_i, Z_j, Y_k),

with one rule each for the t copula's scale S, the common factors Z and the spread shock's own normal Y. These are the
outer nodes. Given one of them the sectors are independent, so each sector's factor has an inner rule of its own, and
the cost adds over sectors. The rules are in `rules.py`, with their references, and their steps in `spacing.py`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from creditfolio.models.factors import Factors, Nodes
from creditfolio.models.nodes import spacing
from creditfolio.models.nodes.axis import JOINT_DEFAULTS, LEAST_SLOPE, Axis
from creditfolio.models.nodes.rules import QuadratureRule, normal_rule
from creditfolio.models.outcomes import Outcomes
from creditfolio.numerics.arrays import Array, Mask, log_sum_exp

_DEPTH = 20  # weights below exp(-20), or 2e-9, are dropped where outcomes are good
# A node's weight is a density times a step, so nodes are kept this much deeper than the density alone would say.
_BAD_MARGIN = 5
_GOOD_MARGIN = 3
_SECTORS_IN_A_DISASTER = 4  # a bad outcome is shared among so many sectors, so that each needs only a part of the tilt

_MOST_COMMON_FACTORS = 3
# Typical sizes of the rules, for estimates of the work.
_AXIS_POINTS = 18
_SCALE_POINTS = 30
_SHOCK_POINTS = 15
_MOST_AXIS_POINTS = 300  # a single sharp factor is given panels, not more steps

InnerRule = Callable[[slice], QuadratureRule]
"""From some outer nodes to the rule for a block's own factor at each: [node or 1, inner node]."""


@dataclass(frozen=True)
class NodeSpec:
    """What an integrand asks of the nodes."""

    resolution: float = 1.0  # refines every rule at once; two resolutions give an error estimate
    tilt: float = 0.0  # the log of the most by which it weighs a bad outcome above a typical one
    granularity: float = 0.0  # for a distribution function: the effective number of issuers, which sharpens it
    concentration: float = 0.25  # the largest share in one issuer
    samples: int = 2**12  # where the factors are sampled
    passes: int = 1  # how costly it is, in passes over the outcomes

    @property
    def depth(self) -> float:
        """Weights below exp(-depth) are dropped where outcomes are good. It grows so that refining tests it too."""
        return _DEPTH * self.resolution**0.7


@dataclass(frozen=True, eq=False)
class ProductRule:
    nodes: Nodes
    inner: list[InnerRule]  # by block
    trapezoid: bool  # the nodes are one trapezoid rule, so that every second node makes another


def _single_point() -> QuadratureRule:
    """The rule for a variable on which nothing depends."""
    return QuadratureRule(np.zeros((1, 1)), np.zeros((1, 1)))


def no_inner(nodes: slice) -> QuadratureRule:
    """The inner rule of a block that has no factor of its own."""
    return _single_point()


def product_size(factors: Factors, outcomes: Outcomes) -> float:
    """About how many nodes, outer times inner, the first product rule has. Infinite where there can be none."""
    if factors.common.shape[1] > _MOST_COMMON_FACTORS or not factors.closed_form or outcomes.sectors:
        return math.inf
    loadings = np.abs(np.column_stack([factors.common, factors.specific]))
    slopes = (loadings / np.maximum(factors.noise, LEAST_SLOPE)[:, None]).max(0)  # the common axes, then a sector's
    needed = slopes > 0
    if outcomes.follows_market:
        needed[:-1] |= factors.market != 0
    sizes = np.where(needed, _AXIS_POINTS * np.sqrt(1 + JOINT_DEFAULTS * slopes**2), 1)
    if factors.common.shape[1] == 1:
        sizes = np.minimum(sizes, _MOST_AXIS_POINTS)
    scale_points = _SCALE_POINTS if factors.dof else 1
    shock_points = _SHOCK_POINTS if outcomes.spreads.volatility else 1
    return float(sizes.prod()) * (scale_points * shock_points)


class _OuterGrid:
    """The outer nodes as they are built up, one variable at a time, without the corners that carry no weight."""

    def __init__(self, scales: QuadratureRule, depth: float, tilt: float) -> None:
        self._depth = depth
        self._tilt = tilt
        self.scale = scales.points  # [node]
        self.log_weight = scales.log_weights  # [node]
        self.normals = np.zeros((len(self.scale), 0))  # [node, variable]
        # [node]: minus its log density, counting only the variables that lie on their good side. A high S is good.
        self._good_depth = np.where(self.scale > 1, self.log_weight.max() - self.log_weight, 0.0)

    def multiply(self, rule: QuadratureRule, is_good: Mask) -> None:
        """Add a normal variable. `rule` is [node or 1, point], and `is_good` marks the points on its good side."""
        log_weight = self.log_weight[:, None] + rule.log_weights
        good_depth = self._good_depth[:, None] + np.where(is_good, rule.points**2 / 2, 0.0)
        likely_enough = log_weight > -self._depth - self._tilt - _BAD_MARGIN
        node, point = np.nonzero(likely_enough & (good_depth < self._depth + _GOOD_MARGIN))
        values = np.broadcast_to(rule.points, log_weight.shape)[node, point]
        self.scale = self.scale[node]
        self.log_weight = log_weight[node, point]
        self.normals = np.column_stack([self.normals[node], values])
        self._good_depth = good_depth[node, point]


def product_rule(factors: Factors, outcomes: Outcomes, levels: Array, spec: NodeSpec, with_equity: bool) -> ProductRule:
    """The outer nodes, and each block's inner rule. `levels` are the thresholds, [issuer, boundary]."""
    spreads = outcomes.spreads
    follows_market = outcomes.follows_market or with_equity
    only_common = factors.dof is None and not factors.specific.any() and not spreads.volatility
    tilt = spacing.full_tilt(factors, outcomes, levels, spec.tilt, follows_market)
    longest_move = spacing.longest_move(factors, levels, spec.granularity, only_common)
    longest_step = spacing.LONGEST_STEP
    if follows_market:
        longest_step = spacing.market_step(spreads.volatility, spec.granularity)

    scale_step = spacing.longest_scale_step(factors, spec.granularity)
    scales = spacing.copula_scales(factors, levels, spec.resolution, spec.depth + tilt, scale_step)
    grid = _OuterGrid(scales, spec.depth, tilt)

    residual = np.hypot(factors.specific, factors.noise)
    axes = []
    for loading, on_market in zip(factors.common.T, factors.market, strict=True):
        rule = _single_point()
        if loading.any() or (follows_market and on_market):
            axis = Axis(
                loading,
                residual,
                levels,
                longest_step=longest_step,
                longest_move=longest_move,
                resolution=spec.resolution,
                depth=spec.depth,
                tilt=tilt,
            )
            axes.append(axis)
            earlier_loadings = factors.common[axis.sharp_issuers, : grid.normals.shape[1]]
            rule = axis.rule(grid.scale, shift=grid.normals @ earlier_loadings.T)
        high_is_good = loading.min() >= 0 and on_market * spreads.correlation >= 0
        grid.multiply(rule, is_good=(rule.points > 0) & high_is_good)

    common = grid.normals
    own_shock = np.zeros(len(common))
    if spreads.volatility and abs(spreads.correlation) < 1:
        step = spacing.shock_step(longest_step) / spec.resolution
        points, log_weights = normal_rule(step, -math.sqrt(2 * spec.depth), math.sqrt(2 * (spec.depth + tilt)))
        grid.multiply(QuadratureRule(points[None], log_weights[None]), is_good=points[None] < 0)
        common = np.ascontiguousarray(grid.normals[:, :-1])
        own_shock = grid.normals[:, -1]

    nodes = Nodes(
        log_weight=grid.log_weight - log_sum_exp(grid.log_weight),
        common=common,
        scale=grid.scale,
        shock=spreads.shock(common @ factors.market, own_shock),
        path=common[:, :0],
        sectors=common[:, :0],
    )
    trapezoid = only_common and len(axes) == 1 and not axes[0].has_panels
    return ProductRule(nodes, _inner_rules(factors, levels, nodes, spec, tilt), trapezoid)


def _inner_rules(factors: Factors, levels: Array, outer: Nodes, spec: NodeSpec, tilt: float) -> list[InnerRule]:
    """For each block, the rule for its own factor."""
    variance = spacing.idiosyncratic_variance(factors, spec.granularity)
    rules: list[InnerRule] = []
    for issuers in factors.blocks:
        block = factors.of(issuers)
        if not block.specific.any():
            rules.append(no_inner)
            continue
        longest_move = None
        if spec.granularity:  # a block has only its share of the issuers, so its loss is that much noisier
            longest_move = spacing.DISTRIBUTION_STEP * np.sqrt(variance[issuers] * len(levels) / len(issuers))
        axis = Axis(
            block.specific,
            block.noise,
            levels[issuers],
            longest_step=spacing.LONGEST_STEP,
            longest_move=longest_move,
            resolution=spec.resolution,
            depth=spec.depth,
            tilt=tilt / min(len(factors.blocks), _SECTORS_IN_A_DISASTER),
        )
        rules.append(_SectorRule(axis, block.common[axis.sharp_issuers], outer))
    return rules


@dataclass(frozen=True, eq=False)
class _SectorRule:
    """The `InnerRule` of a block with a factor of its own. Any panels follow the outer node."""

    axis: Axis
    sharp_loadings: Array  # [transition, common factor]
    outer: Nodes

    def __call__(self, nodes: slice) -> QuadratureRule:
        return self.axis.rule(self.outer.scale[nodes], self.outer.common[nodes] @ self.sharp_loadings.T)
