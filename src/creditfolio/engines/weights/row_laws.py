"""The rows' laws given the factors, for an objective that reads them again at every Newton step.

What does not depend on the weights is kept, as far as memory allows.
"""

from typing import Any, NamedTuple

import numpy as np

from creditfolio.engines.laws.base import ConditionalLaws
from creditfolio.engines.laws.choice import laws_at
from creditfolio.engines.laws.listed import ListedLaws
from creditfolio.engines.transform import KEPT_SIZE
from creditfolio.models.conditional import Conditional
from creditfolio.numerics.arrays import Array, Index
from creditfolio.numerics.threads import in_order

_RUN_SIZE = 2**18  # probabilities at once
_RUN_ROWS = 2048  # more rows than these shorten a run only by a sixteenth of their number
_MOST_KEPT_MEANS = 5e7  # rows times nodes, at 4 bytes each


class BlockRows(NamedTuple):
    """One block's rows, by whether any of their issuer's bonds is held."""

    held: list[Index]  # in tiles
    idle: Index  # these need no tilt, which makes them far cheaper


class RowLaws:
    def __init__(self, given: Conditional) -> None:
        self.given = given
        self._count = len(given.worst)
        widest = max(map(len, given.blocks))
        self.runs = given.node_slices(max(min(widest, _RUN_ROWS), widest // 16), _RUN_SIZE)
        self._block_rows = [np.concatenate(given.tiles(members)) for members in given.blocks]
        self._place_in_block = np.empty(self._count, np.intp)
        for rows in self._block_rows:
            self._place_in_block[rows] = np.arange(len(rows))
        self._keeps_laws = given.work <= KEPT_SIZE and not given.compiled
        self._keeps_means = given.is_costly and self._count * len(given.log_weight) <= _MOST_KEPT_MEANS
        # Both are by block and first node.
        self._laws: dict[tuple[int, int], ListedLaws] = {}
        self._means: dict[tuple[int, int], Array] = {}

    def at(self, block: int, rows: Index, nodes: slice, dtype: Any = np.float64) -> ConditionalLaws:
        if not self._keeps_laws:
            return laws_at(self.given, block, rows, nodes, dtype)
        key = block, nodes.start
        if key not in self._laws:
            self._laws[key] = ListedLaws.at(self.given, block, self._block_rows[block], nodes)
        whole = self._laws[key]
        place = self._place_in_block[rows]
        starts = self.given.issuer_starts(rows)
        return ListedLaws(whole.worst[place], starts, whole.probability[place], whole.loss[place])

    def moments(self, block: int, rows: Index, nodes: slice, order: int) -> Array:
        """E[L] up to E[L^order], as [power, row, node, inner node]."""
        tiles = [self.at(block, tile, nodes, np.float32).moments(order) for tile in self.given.tiles(rows)]
        return np.concatenate(tiles, axis=1)

    def means(self, block: int, rows: Index, nodes: slice) -> Array:
        """E[L] as [row, node, inner node]."""
        if not self._keeps_means:
            return self.moments(block, rows, nodes, 1)[0]
        key = block, nodes.start
        if key not in self._means:
            self._means[key] = np.ascontiguousarray(self.moments(block, self._block_rows[block], nodes, 1)[0])
        return self._means[key][self._place_in_block[rows]]

    def expected_losses(self) -> Array:
        """As the nodes have them, [view, row]."""

        def over(nodes: slice) -> Array:
            sums = np.empty(self._count)
            for block, rows in enumerate(self._block_rows):
                weight = np.exp(self.given.log_weight[nodes, None] + self.given.inner_log_weight(block, nodes))
                sums[rows] = self.means(block, rows, nodes).reshape(len(rows), -1) @ weight.ravel()
            return sums

        return self.given.by_view(self.runs, in_order(over, self.runs, "Expected losses"))

    def by_block(self, weights: Array) -> list[BlockRows]:
        held = weights != 0
        owner = self.given.model.owner
        if owner is not None:
            held = np.bincount(owner, held)[owner] > 0
        return [BlockRows(self.given.tiles(rows[held[rows]]), rows[~held[rows]]) for rows in self._block_rows]
