"""Each holding's expected loss, which is never sampled: the premium, a small difference of large figures, has no noise.

    E L = sum over states of the integral of  P(state | u) loss(state, u) phi(u) du.

A defaulter's loss depends on one normal u, the market factor, and a survivor's on another, the spread shock. So however
many factors there are, each state takes one integral in one variable, by the trapezoid rule of `nodes/rules.py`.
"""

import math
from typing import Any

import numpy as np

from creditfolio.models.factors import Factors
from creditfolio.models.nodes.rules import gauss_hermite, normal_rule
from creditfolio.models.nodes.spacing import copula_scales
from creditfolio.models.outcomes import Outcomes
from creditfolio.models.recovery import RecoveryRule
from creditfolio.models.spreads import lognormal
from creditfolio.numerics.arrays import Array, Floats, Index, distinct_rows
from creditfolio.numerics.threads import in_order, slices

_MOST_REACH = 7.0  # deviations; the weight beyond is 1e-12
_REACH_MARGIN = 1.5  # deviations past where the density falls to the error allowed, since losses are largest there
_DEPTH_MARGIN = 5  # a like margin for the t copula's S, in log weight
_FINE_ERROR = 1e-5  # a larger error allows the rule for S to have _COARSE_RESOLUTION
_COARSE_RESOLUTION = 0.6
_KINK_ERROR = 2e-3  # relative, at a step of 1, from the cap on a survivor's loss. It falls with the step squared.
_CALL_KINK_ERROR = 2e-2  # likewise from a call, whose kink lies near today's spread
_SHORTEST_STEP = 0.02
_LONGEST_STEP = 0.5
_LEAST_SINGLE = 1e-37  # about the least that single precision can divide by
_TILE_SIZE = 2**17  # bonds times states times points at once


def expected_losses(factors: Factors, outcomes: Outcomes, levels: Array, error: float, dtype: Any) -> Array:
    """[row], to a relative error of about `error`. A `dtype` of np.float32 allows single precision, and a kernel."""
    if not (outcomes.has_random_spreads or outcomes.recovery_correlation):
        return (outcomes.typical_losses * outcomes.probability).sum(1)
    expected = np.empty(len(levels))
    is_wide = outcomes.apart_volatility > outcomes.spreads.volatility  # these need many more points than the others
    for members in (np.flatnonzero(is_wide), np.flatnonzero(~is_wide)):
        if not len(members):
            continue
        apart = float(outcomes.apart_volatility[members].max())
        integrals = _LossIntegrals(factors, outcomes, levels, apart, error, dtype)
        # Like issuers share a tile, and with it their probabilities.
        order = members[np.lexsort((integrals.loading[members], levels[members, 0]))]
        row_size = math.ceil(outcomes.ladders.counts.mean() * outcomes.probability.shape[1] * integrals.points)
        tiles = [order[rows] for rows in slices(len(order), _TILE_SIZE // row_size)]
        expected[order] = np.concatenate(list(in_order(integrals.expected_loss, tiles, "Expected losses")))
    return expected


def _apart_rule(apart: float, common: float, step: float, reach: float) -> tuple[Array, Array]:
    """Points and weights for the normal that moves spreads `apart` from the market by so much, or by less.

    A larger common shock smooths the kink at the cap, and a few Gauss points will do. Otherwise the steps must be short
    enough for the shock to blur them, or to resolve the kink by themselves.
    """
    if apart <= common:
        return gauss_hermite(math.ceil(2 + 4 * apart + 0.2 / step) if apart else 1)
    blurred = min(1.5 * common / apart, _LONGEST_STEP)
    points, log_weights = normal_rule(max(step, blurred), -reach, reach)
    return points, np.exp(log_weights)


class _LossIntegrals:
    """The rules for rows whose volatility apart from the market is at most `apart`, and their integrals."""

    def __init__(
        self, factors: Factors, outcomes: Outcomes, levels: Array, apart: float, error: float, dtype: Any
    ) -> None:
        self._factors = factors
        self._outcomes = outcomes
        self._levels = levels
        self._dtype = dtype
        self._typical = outcomes.typical_losses * outcomes.probability  # [row, state]: exact where nothing else matters
        self.loading = factors.common @ factors.market

        width = math.sqrt(max(1 - float((self.loading**2).max()), 0))  # of the sharpest transition between states
        spreads = outcomes.spreads
        is_blurred = apart and spreads.volatility  # each normal then smooths the other's kinks
        kink_error = _CALL_KINK_ERROR if outcomes.ladders.has_calls and not is_blurred else _KINK_ERROR
        step = min(math.sqrt(error / kink_error), width)
        step = min(max(step, _SHORTEST_STEP), _LONGEST_STEP)
        reach = min(math.sqrt(-2 * math.log(error)) + _REACH_MARGIN, _MOST_REACH)
        self.rule = normal_rule(step, -reach, reach)
        resolution = 1.0 if error < _FINE_ERROR else _COARSE_RESOLUTION
        self._scales = copula_scales(factors, levels, resolution, -math.log(error) + _DEPTH_MARGIN)

        self._apart_points, self._apart_weights = _apart_rule(apart, spreads.volatility, step, reach)
        self._common = spreads.common_multiplier(self.rule.points if spreads.volatility else np.zeros(1))
        # A tile's size is counted in these.
        self.points = max(len(self.rule.points), len(self._apart_points) * len(self._common) // 8)
        self._recovery = None
        if outcomes.recovery_correlation:
            self._recovery = RecoveryRule(outcomes, math.ceil(2 + 1 / math.sqrt(step)), even=False)

    def expected_loss(self, rows: Index) -> Array:
        return self._from_default(rows) + self._from_survival(rows)

    def _from_default(self, rows: Index) -> Array:
        states = slice(self._outcomes.defaults)
        if self._recovery is None:
            return self._typical[rows, states].sum(1)
        weights, severity = self._recovery.outcomes(rows, self.rule.points)
        loss = self._outcomes.default_loss(rows, np.einsum("ip,ipn->in", weights, severity))
        return (self._joint_chances(rows, states, market_correlation=1.0) * loss).sum((1, 2))

    def _from_survival(self, rows: Index) -> Array:
        outcomes = self._outcomes
        states = slice(outcomes.defaults, None)
        if not outcomes.has_random_spreads:
            return self._typical[rows, states].sum(1)
        apart = lognormal(outcomes.apart_volatility[rows, None], self._apart_points)
        multipliers = apart[:, :, None] * self._common
        loss = self._survivor_loss(rows, multipliers.reshape(len(rows), -1))
        loss = loss.reshape(*loss.shape[:2], *multipliers.shape[1:])
        loss = np.matmul(self._apart_weights.astype(self._dtype), loss)  # [row, state, point or 1]
        if outcomes.spreads.volatility:
            chance = self._joint_chances(rows, states, market_correlation=-outcomes.spreads.correlation)
        else:
            chance = outcomes.probability[rows, states, None]
        return np.einsum("isn,isn->is", np.broadcast_to(chance, loss.shape), loss).sum(1, dtype=float)

    def _survivor_loss(self, rows: Index, multipliers: Array) -> Floats:
        """[row, state, multiplier]."""
        if self._dtype == np.float64:
            return self._outcomes.survivor_loss(rows, multipliers)
        from creditfolio.models.bonds.kernels import survivor_losses

        ratio, multipliers32 = (each.astype(np.float32) for each in (self._outcomes.ratio[rows], multipliers))
        return survivor_losses(self._outcomes.ladders, rows, ratio, multipliers32, tabulated=False).T.copy()

    def _joint_chances(self, rows: Index, states: slice, market_correlation: float) -> Array:
        """[row, state, point]: the chance of each state and point, for a normal so correlated with the market."""
        dtype = self._dtype
        levels = self._levels[rows, : states.stop]
        first, like = distinct_rows(np.column_stack([levels, self.loading[rows]]))
        loading = market_correlation * self.loading[rows[first]]
        below = self._factors.below_given(levels[first], loading, self.rule.points, self._scales, dtype)
        given_point = np.maximum(np.diff(below, axis=1, prepend=dtype(0), append=dtype(1))[:, states], 0)
        joint = given_point * np.exp(self.rule.log_weights, dtype=dtype)
        joint /= np.maximum(joint.sum(2, keepdims=True), _LEAST_SINGLE)  # each state keeps its exact probability
        return joint[like] * self._outcomes.probability[rows, states, None].astype(dtype)
