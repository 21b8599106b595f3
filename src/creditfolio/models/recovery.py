"""Beta-distributed recovery as a handful of outcomes.

An issuer's recovery is the beta quantile of its normal score c Z + sqrt(1 - c^2) e, where Z is the market factor and
c the recovery correlation. The mean and standard deviation are those of the recovery before default is known.

The outcomes are the points of a quadrature rule (see `nodes/rules.py`): Gauss-Jacobi in the loss itself or, where the
score matters, Gauss-Hermite in e.
"""

import math
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy.special import betainc, betaincinv, ndtr

from creditfolio.models.nodes.rules import beta_rule, normal_rule
from creditfolio.models.outcomes import Outcomes
from creditfolio.numerics.arrays import Array, Index, distinct_rows
from creditfolio.numerics.splines import EvenSplines

_LARGEST_SCORE = 8.0  # the normal tail beyond is lost in rounding
_EVEN_REACH = 5  # even scores cover so many deviations on each side; the weight beyond is 6e-7
_MOST_HERMITE_POINTS = 200  # NumPy's weights overflow at about twice as many
_GRID_STEP = 3  # in a recovery's score, over the root of the tolerance: straight lines then leave a tenth of that
_REMEMBERED = 8  # tables of quantiles
_MOST_KEPT = 2**23  # numbers, in the tables of losses that are kept for the kernel


def beta_shapes(lgd: Array, sd: Array) -> tuple[Array, Array]:
    """The beta parameters of the loss given default; those of a uniform law where it is not random."""
    random = sd > 0
    variance = np.where(random, sd, 1) ** 2
    size = np.where(random, lgd * (1 - lgd) / variance - 1, 2)  # a + b, by the method of moments
    mean = np.where(random, lgd, 0.5)
    return mean * size, (1 - mean) * size


class RecoveryRule:
    """About `count` weighted losses on default for each issuer.

    Gauss points suit smooth averages. A distribution function needs `even` points, which leave no wide gaps. Points
    `by_score` mean the same normal score for every row, as the bonds of one issuer need.
    """

    def __init__(self, outcomes: Outcomes, count: int, even: bool, by_score: bool = False) -> None:
        self._outcomes = outcomes
        first, self._law_of_row = distinct_rows(np.column_stack([outcomes.lgd, outcomes.recovery_sd]))
        a, b = beta_shapes(outcomes.lgd[first], outcomes.recovery_sd[first])
        self._by_score = by_score or outcomes.recovery_correlation > 0
        if self._by_score:
            self._own_scores, weights = _score_rule(count, even)
            self._weights = np.tile(weights, (len(a), 1))
            self._spline = _LossByScore(a, b, count)
        elif even:
            self._losses, self._weights = _even_bins(a, b, count)
        else:
            self._losses, self._weights = beta_rule(a, b, count)
        self.count = self._weights.shape[1]

    def outcomes(self, issuers: Index, market: Array) -> tuple[Array, Array]:
        """Weights [issuer, point] and losses [issuer, point, node or 1], given the market factor at each node."""
        laws = self._law_of_row[issuers]
        if self._by_score:
            correlation = self._outcomes.recovery_correlation
            scores = np.sqrt(1 - correlation**2) * self._own_scores[:, None]
            if correlation:
                scores = scores + correlation * market
            losses = self._spline.at(laws, scores)
        else:
            losses = self._losses[laws, :, None]
        random = self._outcomes.recovery_sd[issuers, None, None] > 0
        return self._weights[laws], np.where(random, losses, self._outcomes.lgd[issuers, None, None])


def _score_rule(count: int, even: bool) -> tuple[Array, Array]:
    """Points and weights for the issuer's own normal e. A Gauss rule in e needs twice the points of one in the loss."""
    if even:
        rule = normal_rule(2 * _EVEN_REACH / count, -_EVEN_REACH, _EVEN_REACH)
        points, weights = rule.points, rule.weights
    else:
        points, weights = np.polynomial.hermite_e.hermegauss(min(2 * count, _MOST_HERMITE_POINTS))
    return points, weights / weights.sum()


def _even_bins(a: Array, b: Array, count: int) -> tuple[Array, Array]:
    """[law, bin]: the mean of beta(a, b) within each of `count` equal bins from 0 to 1, and the bin's probability."""
    edges = np.linspace(0, 1, count + 1)
    below = betainc(a[:, None], b[:, None], edges)
    mean_below = (a / (a + b))[:, None] * betainc(a[:, None] + 1, b[:, None], edges)  # E[loss; loss < edge]
    weights = np.maximum(np.diff(below), 0)
    return np.clip(np.diff(mean_below) / np.maximum(weights, 1e-300), edges[:-1], edges[1:]), weights


class _LossByScore:
    """Each beta law's loss given default as a cubic spline in the recovery's normal score. Beta quantiles are slow."""

    def __init__(self, a: Array, b: Array, count: int) -> None:
        knots = 65 + 16 * min(max(count, 4), 60)  # more with the rule's points, so that refining tests the spline too
        self._splines = EvenSplines(-_LARGEST_SCORE, _LARGEST_SCORE, losses_by_score(a, b, _LARGEST_SCORE, knots))

    def at(self, laws: Index, scores: Array) -> Array:
        """[row, point, node] from each row's law and `scores` [point, node]. Only the laws asked for are evaluated."""
        distinct, like = np.unique(laws, return_inverse=True)
        values = self._splines.at(np.clip(scores, -_LARGEST_SCORE, _LARGEST_SCORE), distinct)
        return np.clip(np.moveaxis(values, -1, 0), 0, 1)[like]


def losses_by_score(a: Array, b: Array, reach: float, count: int) -> Array:
    """[score, law]: the loss given default at so many even scores of the recovery, out to `reach` on each side."""
    return _remembered_losses(a.tobytes(), b.tobytes(), reach, count)


@lru_cache(_REMEMBERED)
def _remembered_losses(a: bytes, b: bytes, reach: float, count: int) -> Array:
    """Under a recovery of face value every issuer has its own law, and every variation of a question asks for them."""
    return np.asarray(betaincinv(np.frombuffer(a), np.frombuffer(b), ndtr(-np.linspace(-reach, reach, count))[:, None]))


class DefaultLosses:
    """What rows lose on default at a set of nodes, whose market factors are `market`. A fixed recovery has no `rule`.

    The kernel takes the losses on an even grid of the market factor, and reads each node's off a straight line.
    """

    def __init__(self, outcomes: Outcomes, rule: RecoveryRule | None, market: Array, tolerance: float) -> None:
        self._outcomes = outcomes
        self._rule = rule
        self._market = market
        self._tolerance = tolerance
        self._kept: dict[tuple[bytes, Any], tuple[Array, Array]] = {}
        self.points = rule.count if rule else 1

    def at_nodes(self, rows: Index, nodes: slice) -> tuple[Array, Array]:
        """Losses [row, default state, point, node or 1], and the points' weights [row, point]."""
        return self._given_market(rows, self._market[nodes])

    def _given_market(self, rows: Index, market: Array) -> tuple[Array, Array]:
        outcomes = self._outcomes
        if self._rule:
            weights, severity = self._rule.outcomes(rows, market)
        else:
            weights = np.ones((len(rows), 1))
            severity = outcomes.lgd[rows, None, None]
        loss = outcomes.default_loss(rows, severity.reshape(len(rows), -1))
        return loss.reshape(len(rows), outcomes.defaults, *severity.shape[1:]), weights

    @cached_property
    def _grid(self) -> Array:
        low = self._market.min()
        high = self._market.max() + 1e-9  # so that every node has a point of the grid above it
        score_range = (high - low) * self._outcomes.recovery_correlation
        return np.linspace(low, high, math.ceil(score_range / _GRID_STEP / math.sqrt(self._tolerance)) + 1)

    @cached_property
    def grid_places(self) -> Array:
        """[node]: its place on the grid, as an index with a fractional part."""
        return np.interp(self._market, self._grid, np.arange(len(self._grid)))

    def on_grid(self, rows: Index, dtype: Any) -> tuple[Array, Array]:
        """Losses [point, grid, default state, row], and the points' weights [point, row]. The latest few are kept."""
        key = (rows.tobytes(), dtype)
        table = self._kept.get(key)
        if table is None:
            loss, weights = self._given_market(rows, self._grid)
            table = np.ascontiguousarray(loss.transpose(2, 3, 1, 0), dtype), np.ascontiguousarray(weights.T, dtype)
            kept = {} if len(self._kept) * loss.size > _MOST_KEPT else self._kept
            self._kept = kept | {key: table}  # a new dictionary, since other threads are reading the old one
        return table
