"""The moments of a portfolio's loss l and its moment generating function, at a cost linear in the issuers.

Given a node, issuers are independent, so their cumulant generating functions add:

    log E[exp(u l) | node] = sum over issuers of log E[exp(u exposure L) | node].

Each term comes from its series of cumulants while u times the issuer's range of loss is small, and outcome by outcome
beyond. This is the transform behind saddlepoint methods in credit (Martin, Thompson and Browne, Risk, June 2001), here
integrated and not approximated. `LossTransform` holds it at every node, and `Averages` takes the means over nodes.
"""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from creditfolio.engines.cumulants import moments_from, multiplied_moments, shifted, times
from creditfolio.engines.laws.base import ConditionalLaws
from creditfolio.engines.laws.choice import COMPILED_ORDER, laws_at
from creditfolio.engines.laws.listed import ListedLaws
from creditfolio.models.conditional import TILE_ROWS, Conditional
from creditfolio.numerics.arrays import LOG_ZERO, Array, Index, log_sum_exp, safe_log
from creditfolio.numerics.threads import in_order, slices

SERIES_ORDER = 12
KEPT_SIZE = 2e7  # probabilities kept between passes
_SERIES_LIMIT = 0.5  # in u times an issuer's range of loss. The series converges up to pi, so this leaves 1e-9.
_STABLE_ORDER = 6  # higher moments lose digits on the way through cumulants
_BOUND_LIMIT = 40  # in u times that range. Bennett's bound has long stopped falling there.
_TILE_SIZE = 2**17  # probabilities at once
_MOST_TABLE = 2**23  # values of the generating function, u times node, at once
_TINY = 1e-300


def _series_limit(given: Conditional) -> float:
    """Up to this y = u times an issuer's range of loss, its series of cumulants may stand for its outcomes."""
    if not given.compiled:
        return _SERIES_LIMIT
    # The first term that the kernels leave out, y^6 / 720, is then a quarter of the target error times y^2 / 2.
    return min((90 * given.model.target_error) ** 0.25, 1.0)


class _Tile:
    """Some issuers of one block at some nodes. Losses are shares of the portfolio, less the worst, so never above 0.

    `span` is the largest range of loss of any of them.
    """

    def __init__(self, given: Conditional, block: int, rows: Index, nodes: slice, exposure: Array, span: float) -> None:
        self._given = given
        self._where = block, rows, nodes
        self._exposure = exposure[rows]
        self._span = span
        # A table of outcomes is kept if the whole model's fit in memory. Cumulants are small, so they are kept unless
        # the tile has hardly more rows than they have orders.
        self._keeps_laws = given.work <= KEPT_SIZE and not given.compiled
        self._keeps_cumulants = self._keeps_laws or given.compiled or len(rows) > 4 * SERIES_ORDER
        self._laws: ConditionalLaws | None = None
        self._cumulants: Array | None = None

    def laws(self, dtype: Any = np.float64) -> ConditionalLaws:
        laws = self._laws or laws_at(self._given, *self._where, dtype)
        if self._keeps_laws:
            self._laws = laws
        return laws

    def moments(self, order: int) -> tuple[Array, Array]:
        """The mean and the central moment series, without going through cumulants."""
        probability, loss = ListedLaws.at(self._given, *self._where).by_issuer(self._exposure)
        return multiplied_moments(probability, loss / self._given.copies, order, self._given.copies)

    def cumulants(self, order: int, laws: ConditionalLaws | None = None) -> Array:
        """Up to `order` at most: the kernels give fewer."""
        if self._cumulants is not None and (len(self._cumulants) > order or self._given.compiled):
            return self._cumulants[: order + 1]
        cumulants = (laws or self.laws(np.float32)).cumulants(self._exposure, order)
        # Split among n like firms, a holding's m-th cumulant falls by n^(m - 1).
        cumulants[2:] *= (1 / self._given.copies) ** np.arange(1, len(cumulants) - 1)[:, None, None]
        if self._keeps_cumulants:
            self._cumulants = cumulants
        return cumulants[: order + 1]

    def log_mgf(self, u: Array, only_bound: bool) -> Array:
        """[u, node, inner] for ascending u: by the series while that holds, then by the outcomes or an upper bound."""
        small, large = np.split(u, [np.searchsorted(u * self._span, _series_limit(self._given))])
        laws = self.laws() if len(large) and not only_bound else None
        parts = []
        if len(small):
            cumulants = self.cumulants(SERIES_ORDER, laws)
            powers = np.vander(small, len(cumulants), increasing=True)
            parts.append((powers @ cumulants.reshape(len(cumulants), -1)).reshape(len(small), *cumulants.shape[1:]))
        if laws:
            _, rows, nodes = self._where
            self._given.tilted.append(len(rows) * (nodes.stop - nodes.start) * len(large))
            parts.append(laws.log_mgf(large / self._given.copies, self._exposure) * self._given.copies)
        elif len(large):
            parts.append(self._bennett_bound(large))
        return np.concatenate(parts)

    def _bennett_bound(self, u: Array) -> Array:
        """An upper bound from the mean and the variance alone (Bennett, 1962)."""
        _, mean, half_variance = self.cumulants(2)
        y = np.minimum(u[:, None, None] * self._span, _BOUND_LIMIT)
        bound = y / self._span * mean + 2 * np.abs(half_variance) * (np.expm1(y) - y) / self._span**2
        return np.minimum.accumulate(np.minimum(bound, 0))  # the true value never rises, nor passes 0


class _Run(NamedTuple):
    """One task's nodes, and each block's tiles at them."""

    nodes: slice
    tiles: dict[int, list[_Tile]]


class LossTransform:
    """The loss l = sum of exposure_i times row i's loss, seen through its moments and E[exp(u l)] at each node.

    Attributes:
        worst, span: The most that l can be, and its range.
        series_reach: Up to this u, the series of l's own moments gives E[exp(u l)].
        cheap_reach: Up to this u, every tile's series holds, so that none need go through its outcomes again.
    """

    def __init__(self, given: Conditional, exposure: Array) -> None:
        self.given = given
        self._exposure = exposure
        row_span = np.abs(exposure) * (given.worst - given.best)
        owner = given.model.owner
        self._issuer_span = (row_span if owner is None else np.bincount(owner, row_span)[owner]) / given.copies
        self.worst = float(exposure @ given.worst)
        self.span = float(row_span.sum())

        self.cheap_reach = _series_limit(given) / max(self._issuer_span.max(), _TINY)
        self.series_reach = 1 / max(self.span, _TINY)
        if given.compiled:  # the kernels keep five cumulants, so one large issuer narrows the series' range
            self.series_reach = min(self.series_reach, self.cheap_reach)

        # Like-sized issuers share a tile, so that one large holding does not take the series from the small ones.
        self._rows = [given.tiles(members[row_span[members] > 0], row_span) for members in given.blocks]
        self._widest = min(max(len(members) for members in given.blocks), TILE_ROWS)
        self._runs = self._tiled(given.node_slices(self._widest, _TILE_SIZE, by_view=False))
        self._known_moments: dict[int, tuple[Array, Array]] = {}

    def _tiled(self, runs: list[slice]) -> list[_Run]:
        def tile(block: int, rows: Index, nodes: slice) -> _Tile:
            return _Tile(self.given, block, rows, nodes, self._exposure, float(self._issuer_span[rows].max()))

        blocks = [(block, tiles) for block, tiles in enumerate(self._rows) if tiles]
        return [
            _Run(nodes, {block: [tile(block, rows, nodes) for rows in tiles] for block, tiles in blocks})
            for nodes in runs
        ]

    @cached_property
    def averages(self) -> "Averages":
        return Averages(self)

    def moments(self, order: int) -> Array:
        """Central moments [view, power] from power 0 up to `order`."""
        stable = order > (COMPILED_ORDER if self.given.compiled else _STABLE_ORDER)
        _, series = self.averages.moment_series(order, stable)
        moments = series.T * [float(math.factorial(power)) for power in range(order + 1)]
        moments[:, 1] = 0
        return moments

    def node_moments(self, order: int, stable: bool = False) -> tuple[Array, Array]:
        """E[l - worst] at each node, and the moments about it over m!, [power, node].

        `stable` multiplies the issuers' moments, which is slower than adding their cumulants but loses no digits.
        """
        if not stable:
            for known_order, (mean, series) in self._known_moments.items():
                if known_order >= order:
                    return mean, series[: order + 1]
        runs = self._tiled(self.given.node_slices(self._widest, _TILE_SIZE, compiled=False)) if stable else self._runs
        means, series_by_run = zip(
            *in_order(lambda run: self._run_moments(run, order, stable), runs, "Moments"), strict=True
        )
        self._known_moments[order] = np.concatenate(means), np.concatenate(series_by_run, axis=-1)
        return self._known_moments[order]

    def _run_moments(self, run: _Run, order: int, stable: bool) -> tuple[Array, Array]:
        """Given a node the blocks are independent, so their means add and their moment series multiply."""
        count = len(self.given.log_weight[run.nodes])
        mean = np.zeros(count)
        total = None
        for block, tiles in run.tiles.items():
            inner_mean, series = _by_multiplying(tiles, order) if stable else _by_cumulants(tiles, order)
            weight = np.exp(self.given.inner_log_weight(block, run.nodes))
            block_mean = (inner_mean * weight).sum(1)
            if weight.shape[1] > 1:
                series = shifted(series, inner_mean - block_mean[:, None])
            series = (series * weight).sum(2)
            mean += block_mean
            total = series if total is None else times(total, series)
        if total is None:  # nothing is at risk
            total = np.eye(order + 1, 1) * np.ones(count)
        return mean, total

    def node_log_mgf(self, u: Array, only_bound: bool) -> Array:
        """log E[exp(u (l - worst)) | node] as [u, node] for ascending u, or a cheap upper bound on it."""

        def part(run: _Run) -> Array:
            logs = np.zeros((len(u), run.nodes.stop - run.nodes.start))
            for block, tiles in run.tiles.items():
                inner = self.given.inner_log_weight(block, run.nodes)
                total = sum(tile.log_mgf(u, only_bound) for tile in tiles) + inner
                logs += log_sum_exp(total) if inner.shape[1] > 1 else total[..., 0]
            return logs

        return np.concatenate(list(in_order(part, self._runs, "Expected utility")), axis=1)


def _by_multiplying(tiles: list[_Tile], order: int) -> tuple[Array, Array]:
    """The tiles' total: its mean [node, inner] and its central moment series [power, node, inner]."""
    mean, series = tiles[0].moments(order)
    for tile in tiles[1:]:
        tile_mean, tile_series = tile.moments(order)
        mean = mean + tile_mean
        series = times(series, tile_series)
    return mean, series


def _by_cumulants(tiles: list[_Tile], order: int) -> tuple[Array, Array]:
    """What `_by_multiplying` gives, by adding the tiles' cumulants."""
    known = np.sum([tile.cumulants(order) for tile in tiles], axis=0)
    central = np.zeros((order + 1, *known.shape[1:]))
    central[2 : len(known)] = known[2:]
    return known[1], moments_from(central)


class Averages:
    """A transform's means over the nodes, under each of some conditions.

    The conditions are the views (all the nodes first and, where they are sampled, each scramble by itself) times the
    states of something else, whose `chances` are [node, state]. Results run over them in that order.
    """

    def __init__(self, transform: LossTransform, chances: Array | None = None) -> None:
        self.transform = transform
        self._log_weight = transform.given.log_weight
        self._scrambles = max(transform.given.scrambles, 1)
        if chances is None:
            chances = np.ones((len(self._log_weight), 1))
        states = chances.shape[1]
        self._chances = chances.reshape(self._scrambles, -1, states)
        self._total_weight = self._sums(np.exp(self._log_weight)[None])[0]  # [condition]
        by_view = self._total_weight.reshape(-1, states)
        self.mass = by_view / by_view.sum(1, keepdims=True)  # [view, state]: each state's chance

    def _sums(self, values: Array) -> Array:
        """From [n, node] to [n, condition]."""
        sums = values.reshape(len(values), self._scrambles, -1).swapaxes(0, 1) @ self._chances
        views = np.concatenate([sums.sum(0)[None], sums]) if self.transform.given.scrambles else sums
        return views.swapaxes(0, 1).reshape(len(values), -1)

    def moment_series(self, order: int, stable: bool = False) -> tuple[Array, Array]:
        """E[l] [condition], and the moments about it over m!, [power, condition]."""
        node_mean, node_series = self.transform.node_moments(order, stable)
        weight = np.exp(self._log_weight)
        centre = float(node_mean @ weight)
        series = self._sums(shifted(node_series, node_mean - centre) * weight) / self._total_weight
        if series.shape[1] == 1:  # the one condition's mean is the centre itself
            return np.array([centre + self.transform.worst]), series
        off_centre = series[1]
        return centre + off_centre + self.transform.worst, shifted(series, -off_centre)

    def log_mgf(self, u: Array, only_bound: bool = False) -> Array:
        """log E[exp(u (l - worst))] as [condition, u] for ascending u, or a cheap upper bound on it."""
        batches = []
        for some in slices(len(u), _MOST_TABLE // len(self._log_weight)):
            logs = self.transform.node_log_mgf(u[some], only_bound) + self._log_weight
            peak = np.maximum(logs.max(1, keepdims=True), LOG_ZERO)
            batches.append(safe_log(self._sums(np.exp(logs - peak)) / self._total_weight) + peak)
        return np.concatenate(batches).T
