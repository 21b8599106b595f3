"""A LossModel at its nodes: all that an engine sees of a model.

Given an outer node, blocks of rows are independent. Given also one of its block's inner nodes, each issuer is
independent of the others and has a few outcomes, each with a probability and a loss per unit invested.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from creditfolio.models.factors import Nodes
from creditfolio.models.loss_model import LossModel
from creditfolio.models.nodes.quadrature import InnerRule, NodeSpec, no_inner, product_rule
from creditfolio.models.nodes.rules import gauss_hermite
from creditfolio.models.nodes.sobol import SCRAMBLES, sampled_description, sampled_nodes
from creditfolio.models.outcomes import NO_SECTOR
from creditfolio.models.recovery import DefaultLosses, RecoveryRule
from creditfolio.models.spreads import lognormal
from creditfolio.models.tiles import bond_tiles, issuer_tiles, run_starts
from creditfolio.numerics.arrays import Array, Index
from creditfolio.numerics.threads import slices
from creditfolio.units import counted

TILE_ROWS = 256  # so many rows' probabilities stay in the processor's cache
_COMPILED_RUN = 2**17  # rows times nodes in one call of the kernel
_LOOSE_TOLERANCE = 0.01
_FEW_NODES = 2**12  # more than these repay loading the kernels, however small the book
_TILTS_PER_PASS = 3  # measured: they are in double precision
_MOST_KEPT = 2e7  # probabilities of states on paths
_FEW_ISSUERS = 100  # below this many effective issuers, one recovery shows in the distribution function


def at_nodes(model: LossModel, spec: NodeSpec) -> "Conditional":
    if not model.sampled:
        rule = product_rule(model.factors, model.outcomes, model.levels, spec, model.equity is not None)
        return Conditional(model, rule.nodes, spec, inner=rule.inner, trapezoid=rule.trapezoid)
    each = spec.samples // SCRAMBLES
    cells = 0
    if model.outcomes.spreads.volatility:
        cells = 2 ** math.ceil(math.log2(each) / 2)  # about the square root, as a power of two
    nodes = sampled_nodes(model.sampled_factors, model.outcomes, model.seed, each, cells)
    nodes = replace(nodes, sectors=model.sector_rule.snapped(nodes.sectors))
    return Conditional(model, nodes, spec, scrambles=SCRAMBLES, cell=each // cells if cells else 1)


class Conditional:
    """Sampled nodes have no `inner` rules. They come scramble by scramble, and each `cell` in a row shares a shock."""

    def __init__(
        self,
        model: LossModel,
        nodes: Nodes,
        spec: NodeSpec,
        *,
        inner: list[InnerRule] | None = None,
        trapezoid: bool = False,
        scrambles: int = 0,
        cell: int = 1,
    ) -> None:
        self.model = model
        self.nodes = nodes
        self.log_weight = nodes.log_weight
        self.scrambles = scrambles
        self.trapezoid = trapezoid
        self.cell = cell
        self.factors = model.factors if inner else model.sampled_factors
        self.compiled = not inner and model.compiles
        self.is_costly = self.compiled or not model.factors.closed_form  # so much that a pass is worth sparing
        self.spares_kernels = model.spares_kernels and len(self.log_weight) <= _FEW_NODES
        self.tilted: list[float] = []  # the rows times nodes times tilts of each pass over the outcomes so far
        self._kept: dict[tuple[bytes, int, int], Array] = {}
        self.blocks = self.factors.blocks
        self._inner = inner or [no_inner]
        self.inner_count = [rule(slice(0, 1)).points.shape[1] for rule in self._inner]
        self.copies = int(model.copies) if math.isfinite(model.copies) else 1
        self.best, self.worst = model.bounds
        self._market = nodes.common @ self.factors.market

        outcomes = model.outcomes
        spreads = outcomes.spreads
        self._common_multiplier = spreads.common_multiplier(nodes.shock[::cell] if spreads.volatility else np.zeros(1))
        self._own_points, self.own_weights = gauss_hermite(_own_points(model, spec))
        recovery = _recovery_rule(model, spec, self.compiled)
        self._on_default = DefaultLosses(outcomes, recovery, self._market, model.target_error)
        surviving_states = outcomes.ratio.shape[1] * len(model.sector_rule.points)
        self.outcome_count = outcomes.defaults * self._on_default.points + surviving_states * len(self.own_weights)

    @property
    def states(self) -> int:
        """The most nodes, outer times inner, that any row is seen at."""
        return len(self.log_weight) * max(self.inner_count)

    @property
    def work(self) -> float:
        """The number of conditional probabilities in all."""
        per_node = sum(len(rows) * count for rows, count in zip(self.blocks, self.inner_count, strict=True))
        return float(per_node * len(self.log_weight) * self.outcome_count)

    @property
    def tilted_passes(self) -> float:
        """The kernel's work on tilts so far, in passes for the moments. Near ruin a small book takes dozens."""
        if not self.compiled:  # the cost of a listed outcome allows for them already
            return 0.0
        return sum(self.tilted) / len(self.worst) / len(self.log_weight) / _TILTS_PER_PASS

    @property
    def description(self) -> str:
        factors = self.factors.common.shape[1]
        if self.scrambles:
            points = f"{len(self.log_weight):,} scrambled Sobol nodes"
            return sampled_description(points, factors, self.model.outcomes.sectors)
        parts = [counted(factors, "common factor")]
        if max(self.inner_count) > 1:
            parts.append(counted(len(self.blocks), "sector"))
        if self.factors.dof is not None:
            parts.append("the t copula's scale")
        if self.model.outcomes.spreads.volatility:
            parts.append("the spread shock")
        return f"quadrature over {', '.join(parts)} ({self.states:,} nodes)"

    def inner_log_weight(self, block: int, nodes: slice) -> Array:
        """[node or 1, inner node]."""
        return self._inner[block](nodes).log_weights

    def equity_chances(self, nodes: slice = slice(None)) -> Array:
        """[node, point]: the chance of each of the equity's returns."""
        assert self.model.equity
        return self.model.equity.chances(self._market[nodes], self.nodes.shock[nodes])

    @property
    def grid_places(self) -> Array:
        """[node]: its place on the grid of `default_losses_on_grid`."""
        return self._on_default.grid_places

    def default_losses_on_grid(self, rows: Index, dtype: Any) -> tuple[Array, Array]:
        """For the kernel: losses [point, grid of the market factor, default state, row], and weights [point, row]."""
        return self._on_default.on_grid(rows, dtype)

    def multipliers(self, rows: Index, nodes: slice) -> Array:
        """[row, point of its own noise, cell or 1]: what its spreads are multiplied by, but for its sector."""
        common = self._common_multiplier
        if len(common) > 1:
            common = common[nodes.start // self.cell : math.ceil(nodes.stop / self.cell)]
        own = lognormal(self.model.outcomes.own_volatility[rows, None], self._own_points)
        return own[:, :, None] * common

    def sector_multipliers(self, rows: Index) -> Array:
        """[row, point of its sector's shock]."""
        outcomes = self.model.outcomes
        of_sectors = lognormal(outcomes.sector_volatility, self.model.sector_rule.points)
        return np.where(outcomes.sector[rows, None] == NO_SECTOR, 1.0, of_sectors)

    def sector_shares(self, nodes: slice) -> Array:
        """[node, point, sector]: how much each point counts. Rows with NO_SECTOR, which is first, may take any."""
        rule = self.model.sector_rule
        normals = self.nodes.sectors[nodes]
        return rule.shares(np.column_stack([np.full(len(normals), rule.points[0]), normals]))

    def outcomes(self, block: int, rows: Index, nodes: slice) -> tuple[Array, Array]:
        """Probabilities [row, outcome, node, inner node] and losses [row, outcome, node or 1]."""
        model = self.model
        if model.likes is None:
            probability = self._state_probabilities(block, rows, nodes)
        else:
            _, first, like = np.unique(model.likes[rows], return_index=True, return_inverse=True)
            probability = self._state_probabilities(block, rows[first], nodes)[like]
        if model.outcomes.fixed and math.isfinite(model.copies):
            return probability, model.fixed_losses[rows]

        # Each default state splits by the recovery, and each surviving one by its sector's and its own spread moves.
        default_loss, recovery_weights = self._on_default.at_nodes(rows, nodes)
        multipliers = self.sector_multipliers(rows)[:, :, None, None] * self.multipliers(rows, nodes)[:, None]
        survivor_loss = model.outcomes.survivor_loss(rows, multipliers.reshape(len(rows), -1))
        defaulting = _split_states(probability[:, : model.outcomes.defaults], recovery_weights)
        surviving = self._split_by_sector(probability[:, model.outcomes.defaults :], rows, nodes)
        surviving = _split_states(surviving, self.own_weights[None])
        loss = np.concatenate([self._by_node(default_loss, defaulting), self._by_node(survivor_loss, surviving)], 1)
        if loss.shape[1] > probability.shape[1]:
            probability = np.concatenate([defaulting, surviving], 1)
        if math.isinf(model.copies):  # one outcome: the conditional mean
            loss = (probability[..., 0] * loss).sum(1, keepdims=True)
            probability = np.ones((*loss.shape, 1))
        # Only outcomes that cannot happen lie outside the bounds, and the engines' exponentials rely on them.
        return probability, np.clip(loss, self.best[rows, None, None], self.worst[rows, None, None], out=loss)

    def _split_by_sector(self, probability: Array, rows: Index, nodes: slice) -> Array:
        """[row, state and point of its sector's shock, node, inner node]."""
        outcomes = self.model.outcomes
        if not outcomes.sectors:
            return probability
        shares = self.sector_shares(nodes).T[outcomes.sector[rows]]  # [row, point, node]
        by_point = probability[:, :, None] * shares[:, None, :, :, None]
        return by_point.reshape(len(rows), -1, *probability.shape[2:])

    def _by_node(self, loss: Array, probability: Array) -> Array:
        """`loss` as [row, outcome, node or 1], to go with `probability`. A cell's loss is repeated for its nodes."""
        rows, outcomes, nodes, _ = probability.shape
        loss = loss.reshape(rows, outcomes, -1)
        if self.model.outcomes.follows_market and loss.shape[2] < nodes:
            return np.repeat(loss, nodes // loss.shape[2], 2)
        return loss

    def _state_probabilities(self, block: int, rows: Index, nodes: slice) -> Array:
        """[row, state, node, inner node]. On paths they are most of the work, so they are kept if they fit."""
        if self.factors.closed_form or self.model.outcomes.probability.size * len(self.log_weight) > _MOST_KEPT:
            return self._found_probabilities(block, rows, nodes)
        key = rows.tobytes(), nodes.start, nodes.stop
        if key not in self._kept:
            self._kept[key] = self._found_probabilities(block, rows, nodes)
        return self._kept[key]

    def _found_probabilities(self, block: int, rows: Index, nodes: slice) -> Array:
        inner = self._inner[block](nodes).points
        below = self.factors.below(rows, self.model.levels[rows], self.nodes[nodes], inner)
        probability = np.empty((len(rows), below.shape[1] + 1, *below.shape[2:]))
        probability[:, 0] = below[:, 0]
        np.subtract(1, below[:, -1], out=probability[:, -1])
        if below.shape[1] > 1:
            np.maximum(below[:, 1:] - below[:, :-1], 0, out=probability[:, 1:-1])
        return probability

    def issuer_starts(self, rows: Index) -> Index | None:
        """Where each issuer's bonds begin among these rows; None where each row is an issuer."""
        owner = self.model.owner
        return None if owner is None else run_starts(owner[rows])

    def tiles(self, rows: Index, size: Array | None = None) -> list[Index]:
        """Runs of rows that fit the processor's cache, by ascending `size` of issuer. No issuer's bonds are parted."""
        if not len(rows):
            return []
        if self.model.owner is None:
            return issuer_tiles(rows, TILE_ROWS, size, largest_apart=self.compiled and size is not None)
        return bond_tiles(rows, TILE_ROWS, size, self.model.owner)

    def node_slices(self, rows: int, size: int, compiled: bool = True, by_view: bool = True) -> list[slice]:
        """Runs of outer nodes at which `rows` rows have about `size` probabilities.

        No run cuts through a cell. For `by_view` sums, no run joins two scrambles.
        """
        count = len(self.log_weight)
        if self.compiled and compiled:
            run = _COMPILED_RUN // min(rows, TILE_ROWS)
        else:
            run = max(size // (rows * self.outcome_count * max(self.inner_count)), 1)
        if self.scrambles:  # cells and scrambles are powers of two long, so a run is rounded down to one too
            run = max(2 ** (run.bit_length() - 1), self.cell)
            fewest_runs = self.scrambles if by_view else 2
            run = min(run, count // fewest_runs)
        return slices(count, run)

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


def _split_states(probability: Array, weights: Array) -> Array:
    """[row, state and point, node, inner node]: each state split among points by `weights` [row or 1, point]."""
    if weights.shape[1] == 1:
        return probability
    by_point = probability[:, :, None] * weights[:, None, :, None, None]
    return by_point.reshape(len(probability), -1, *probability.shape[2:])


def _recovery_rule(model: LossModel, spec: NodeSpec, compiled: bool) -> RecoveryRule | None:
    """None where recovery is fixed. Both numbers of points are fitted by trial, and refining tests them.

    Three Gauss points give five moments, and a single issuer near ruin needs 15. A distribution function needs even
    points, close enough for the other issuers' losses to smooth over them: up to 500 where there are no others.
    """
    if not model.outcomes.recovery_sd.any():
        return None
    even = 0 < spec.granularity < _FEW_ISSUERS
    wanted = 6 + 500 * spec.concentration**1.5 if even else 3 + 12 * math.sqrt(spec.concentration)
    count = math.ceil(wanted * spec.resolution**1.5)
    if compiled and model.outcomes.recovery_correlation:
        count = count // 2 + 1  # a rule by score doubles its points, for an exactness that sampling cannot use
    return RecoveryRule(model.outcomes, count, even, by_score=model.owner is not None)


def _own_points(model: LossModel, spec: NodeSpec) -> int:
    """How many values an issuer's own spread noise takes.

    At a volatility of 25%, three leave 1e-4 of the spread's mean square, and two 5e-3.
    """
    volatility = float(model.outcomes.own_volatility.max())
    if not volatility:
        return 1
    for_large_holdings = 6 * math.sqrt(spec.concentration)
    if model.sampled and model.target_error >= _LOOSE_TOLERANCE:
        return max(round(1.3 + 3 * volatility + for_large_holdings), 2)
    return max(round((2 + 4 * volatility + for_large_holdings) * spec.resolution), 3)
