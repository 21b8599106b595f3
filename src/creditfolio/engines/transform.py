"""The moments of a portfolio's loss, and its moment generating function, at a cost linear in the issuers."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import TypeVar

import numpy as np

from creditfolio.arrays import Array, Index, log_sum_exp, safe_log
from creditfolio.engines.cumulants import moments_from, multiplied_moments, shifted, summed_cumulants, times
from creditfolio.models.conditional import TILE_ISSUERS, Conditional, tiles_of
from creditfolio.work import in_order, slices

SERIES_ORDER = 12
_SERIES_REACH = 0.5  # in u times an issuer's range of loss. The series converges up to pi, so this leaves 1e-9.
_STABLE_ORDER = 6  # higher moments lose digits on the way through cumulants
_TILE_SIZE = 2**17
_PRODUCT_RUN = 32  # factors multiplied before a logarithm is taken: few enough that nothing of weight underflows
KEPT_SIZE = 2e7  # probabilities kept between passes

Part = TypeVar("Part")


def tilt(probability: Array, factors: Array) -> Array:
    """Sum factors [issuer, row, outcome, node or 1] against the probabilities: [issuer, row, node, inner]."""
    issuers, outcomes, nodes, inner = probability.shape
    if factors.shape[3] == 1:
        return (factors[..., 0] @ probability.reshape(issuers, outcomes, -1)).reshape(issuers, -1, nodes, inner)
    if inner == 1:
        return np.einsum("irko,iko->iro", factors, probability[..., 0])[..., None]
    return (factors.transpose(0, 3, 1, 2) @ probability.transpose(0, 2, 1, 3)).transpose(0, 2, 1, 3)


def exponentials(u: Array, loss: Array) -> Array:
    """exp(u * loss) as [issuer, u, outcome, node or 1], kept clear of the slow subnormal numbers."""
    exponent = np.maximum(u[:, None, None] * loss[:, None], -690)
    return np.exp(exponent, out=exponent)


def summed_log_mgf(u: Array, probability: Array, loss: Array) -> Array:
    """log E[exp(u * total loss)] as [u, node, inner], for ascending u and losses that are never above 0."""
    # Past this, every outcome but the worst has died out and the value no longer moves.
    moving = min(int(np.searchsorted(u * -loss[loss < 0].max(initial=-1.0), 100)) + 1, len(u))
    logs = np.zeros((len(u), *probability.shape[2:]))
    per_issuer = moving * max(probability[0, 0].size, loss[0].size)
    for rows in slices(len(loss), min(_PRODUCT_RUN, max(2**19 // per_issuer, 4))):
        logs[:moving] += safe_log(tilt(probability[rows], exponentials(u[:moving], loss[rows])).prod(0))
    logs[moving:] = logs[moving - 1]
    return logs


class _Tile:
    """Some issuers of one block at some nodes. Losses are shares of the portfolio, less the worst, so never above 0."""

    def __init__(
        self, given: Conditional, block: int, issuers: Index, nodes: slice, exposure: Array, keep: bool
    ) -> None:
        self._given, self._where, self._keep = given, (block, issuers, nodes), keep
        self._exposure = exposure[issuers]
        self._span = float((self._exposure * (given.worst - given.best)[issuers]).max()) / given.copies
        self._outcomes: tuple[Array, Array] | None = None
        self._cumulants: Array | None = None

    def outcomes(self) -> tuple[Array, Array]:
        if self._outcomes:
            return self._outcomes
        probability, loss = self._given.outcomes(*self._where)
        loss = (loss - self._given.worst[self._where[1], None, None]) * self._exposure[:, None, None]
        self._outcomes = (probability, loss) if self._keep else None
        return probability, loss

    def cumulants(self, order: int, outcomes: tuple[Array, Array] | None = None) -> Array:
        if self._cumulants is not None and len(self._cumulants) > order:
            return self._cumulants[: order + 1]
        cumulants = summed_cumulants(*(outcomes or self.outcomes()), order)
        cumulants[2:] *= (1 / self._given.copies) ** np.arange(1, order)[:, None, None]
        self._cumulants = cumulants if self._keep or len(self._exposure) > 4 * SERIES_ORDER else None
        return cumulants

    def log_mgf(self, u: Array, series: bool) -> Array:
        """[u, node, inner] for ascending u: by the cumulant series while that holds, then outcome by outcome."""
        small = int(np.searchsorted(u * self._span, _SERIES_REACH)) if series or not self._span else 0
        outcomes = self.outcomes() if small < len(u) else None
        parts = []
        if small:
            cumulants = self.cumulants(SERIES_ORDER, outcomes)
            powers = np.vander(u[:small], SERIES_ORDER + 1, increasing=True)
            parts.append((powers @ cumulants.reshape(len(cumulants), -1)).reshape(small, *cumulants.shape[1:]))
        if outcomes:
            parts.append(summed_log_mgf(u[small:] / self._given.copies, *outcomes) * self._given.copies)
        return np.concatenate(parts)


class LossTransform:
    """The loss l = sum of exposure_i times issuer i's loss, seen through its moments and E[exp(u l)].

    Results have a leading axis of views: all the nodes first and, where they are sampled, each scramble by itself.
    """

    def __init__(self, given: Conditional, exposure: Array) -> None:
        self.given = given
        span = exposure * (given.worst - given.best)
        self.worst, self.span = float(exposure @ given.worst), float(span.sum())
        # Like-sized issuers share a tile, so that one large holding does not take the series from the small ones.
        ordered = [members[np.argsort(span[members], kind="stable")] for members in given.blocks]
        risky = {block: members[span[members] > 0] for block, members in enumerate(ordered) if span[members].any()}
        widest = min(max(map(len, risky.values()), default=1), TILE_ISSUERS)
        self._runs = [
            (
                nodes,
                {
                    block: [
                        _Tile(given, block, issuers, nodes, exposure, given.work <= KEPT_SIZE)
                        for issuers in tiles_of(members)
                    ]
                    for block, members in risky.items()
                },
            )
            for nodes in given.node_slices(widest, _TILE_SIZE)
        ]
        self._moments: dict[int, tuple[Array, Array]] = {}

    @cached_property
    def views(self) -> list[tuple[slice, float]]:
        """The nodes of each view, and the log of what their weights add up to."""
        count, scrambles = len(self.given.log_weight), self.given.scrambles
        parts = slices(count, count // scrambles) if scrambles else []
        return [(slice(None), 0.0), *((part, -math.log(scrambles)) for part in parts)]

    def _over_runs(self, function: Callable[[slice, dict[int, list[_Tile]]], Part], label: str) -> list[Part]:
        return list(in_order(lambda run: function(*run), self._runs, label))

    def moment_series(self, order: int, stable: bool = False) -> tuple[Array, Array]:
        """E[l] [view], and the moments about it over m! [power, view]."""
        if not stable and (known := [each for each in self._moments if each >= order]):
            mean, series = self._moments[known[0]]
            return mean, series[: order + 1]
        parts = self._over_runs(lambda nodes, blocks: self._node_moments(nodes, blocks, order, stable), "Moments")
        node_mean, node_series = (np.concatenate(each, axis=-1) for each in zip(*parts, strict=True))
        means, by_view = [], []
        for nodes, total in self.views:
            weight = np.exp(self.given.log_weight[nodes] - total)
            means.append(node_mean[nodes] @ weight)
            by_view.append(shifted(node_series[:, nodes], node_mean[nodes] - means[-1]) @ weight)
        self._moments[order] = np.array(means) + self.worst, np.array(by_view).T
        return self._moments[order]

    def moments(self, order: int) -> Array:
        """Central moments [view, power] from power 0 up to `order`."""
        series = self.moment_series(order, stable=order > _STABLE_ORDER)[1]
        moments = series.T * [float(math.factorial(power)) for power in range(order + 1)]
        moments[:, 1] = 0
        return moments

    def _node_moments(
        self, nodes: slice, blocks: dict[int, list[_Tile]], order: int, stable: bool
    ) -> tuple[Array, Array]:
        mean = np.zeros(len(self.given.log_weight[nodes]))
        total = None
        for block, tiles in blocks.items():
            if stable:
                copies = self.given.copies
                outcomes = (tile.outcomes() for tile in tiles)
                pieces = (multiplied_moments(chance, loss / copies, order, copies) for chance, loss in outcomes)
                inner_mean, series = next(pieces)
                for more_mean, more in pieces:
                    inner_mean, series = inner_mean + more_mean, times(series, more)
            else:
                cumulants = np.sum([tile.cumulants(order) for tile in tiles], axis=0)
                inner_mean, cumulants[1] = cumulants[1].copy(), 0
                series = moments_from(cumulants)
            weight = np.exp(self.given.inner_log_weight(block, nodes))
            block_mean = (inner_mean * weight).sum(1)
            if weight.shape[1] > 1:
                series = shifted(series, inner_mean - block_mean[:, None])
            series = (series * weight).sum(2)
            mean, total = mean + block_mean, series if total is None else times(total, series)
        return mean, np.eye(order + 1, 1) * np.ones_like(mean) if total is None else total

    def node_log_mgf(self, u: Array, series: bool = True) -> Array:
        """log(weight * E[exp(u (l - worst)) | node]) as [u, node], for ascending u."""

        def part(nodes: slice, blocks: dict[int, list[_Tile]]) -> Array:
            logs = np.tile(self.given.log_weight[nodes], (len(u), 1))
            for block, tiles in blocks.items():
                inner = self.given.inner_log_weight(block, nodes)
                total = sum(tile.log_mgf(u, series) for tile in tiles) + inner
                logs += log_sum_exp(total) if inner.shape[1] > 1 else total[..., 0]
            return logs

        return np.concatenate(self._over_runs(part, "Expected utility"), axis=1)

    def log_mgf(self, u: Array) -> Array:
        """log E[exp(u (l - worst))] as [view, u], for ascending u."""
        batches = []
        for some in slices(len(u), 2**24 // len(self.given.log_weight)):
            logs = self.node_log_mgf(u[some])
            batches.append([log_sum_exp(logs[:, nodes]) - total for nodes, total in self.views])
        return np.concatenate(batches, axis=1)
