"""Given the common factors of some scenarios, draw what is left to each issuer and add up the losses.

This is the plain Monte Carlo of the model's definition in docs/method.md. The loops are in `drawing`.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from creditfolio.models.factors import Factors, Nodes
from creditfolio.models.loss_model import LossModel
from creditfolio.models.recovery import beta_shapes, losses_by_score
from creditfolio.numerics.arrays import Array, Bits, Floats, Index, distinct_rows
from creditfolio.numerics.threads import slices

if TYPE_CHECKING:
    from creditfolio.engines.scenarios.drawing import Defaults, DrawnRows

_RUN = 1024  # scenarios at once, whose working arrays then stay in the first level of cache
_FEW_FACTORS = 64  # with more, a matrix product outside the kernel is quicker
_TILE_SIZE = 2**19  # rows times scenarios of such a product
_RECOVERY_TABLE = 2**16  # points in all, shared among the kinds of recovery
_FEWEST_POINTS = 129  # for one kind. Straight lines between so many are good to 4e-4,
_MOST_POINTS = 2049  # and between so many to 2e-6.


@dataclass(frozen=True)
class Keys:
    """All the randomness that is the issuers' own. The same keys give the same losses, for any choice of scenarios."""

    issuers: Bits  # [row]
    scenarios: Bits

    @classmethod
    def drawn(cls, generator: np.random.Generator, losses: LossModel, scenarios: int) -> "Keys":
        by_row = generator.integers(2**32, size=len(losses.levels), dtype=np.uint32)
        by_scenario = generator.integers(2**32, size=scenarios, dtype=np.uint32)
        return cls(by_row if losses.owner is None else by_row[losses.owner], by_scenario)


def _single(values: Array | Floats) -> Floats:
    return np.ascontiguousarray(values, np.float32)


def _in_passes(values: Array, filler: float) -> Floats:
    """In single precision, with columns added until the kernel's passes take them evenly."""
    from creditfolio.engines.scenarios.drawing import AT_ONCE

    columns = values.shape[1]
    widened = np.full((len(values), columns + -columns % AT_ONCE), filler, np.float32)
    widened[:, :columns] = values
    return widened


@dataclass(frozen=True, eq=False)
class ScenarioLosses:
    losses: LossModel
    factors: Factors  # with no blocks, and in the coordinates of the scenarios
    exposure: Array

    @cached_property
    def _direct(self) -> bool:
        """Whether the kernel adds the factors itself. Otherwise their part of each latent variable is given to it."""
        return self.factors.closed_form and self.factors.common.shape[1] <= _FEW_FACTORS

    def _by_factor(self, values: Array) -> Floats:
        """[..., factor] as the kernel takes it."""
        return _in_passes(values if self._direct else values[:, :0], 0.0)

    @cached_property
    def _holdings(self) -> "DrawnRows":
        from creditfolio.engines.scenarios.drawing import DrawnRows

        outcomes = self.losses.outcomes
        levels = self.losses.levels
        has_noise = self.factors.closed_form  # otherwise the factors' `latent` has drawn it already
        has_curves = self.losses.tabulates and outcomes.ladders.are_long
        return DrawnRows(
            exposure=self.exposure.astype(float),
            loadings=self._by_factor(self.factors.common),
            noise=_single(self.factors.noise if has_noise else np.zeros(len(levels))),
            grade_levels=_in_passes(levels[:, outcomes.defaults - 1 :], np.inf),
            log_ratio=_in_passes(np.log(outcomes.ratio), 0.0),
            own_volatility=_single(outcomes.own_volatility),
            sector=np.ascontiguousarray(outcomes.sector),
            bonds=outcomes.ladders.terms(np.float32),
            curves=outcomes.ladders.curves if has_curves else np.empty((0, 0), np.float32),
        )

    @cached_property
    def _defaults(self) -> "Defaults":
        from creditfolio.engines.scenarios.drawing import SCORES, Defaults

        outcomes = self.losses.outcomes
        kind = np.full(len(outcomes.lgd), -1)
        severities = np.zeros((1, 2))
        random = np.flatnonzero(outcomes.recovery_sd)
        if len(random):
            first, kind[random] = distinct_rows(np.column_stack([outcomes.lgd, outcomes.recovery_sd])[random])
            a, b = beta_shapes(outcomes.lgd[random[first]], outcomes.recovery_sd[random[first]])
            points = min(max(_RECOVERY_TABLE // len(first), _FEWEST_POINTS), _MOST_POINTS)
            severities = losses_by_score(a, b, SCORES, points).T.copy()
        return Defaults(
            levels=_single(self.losses.levels[:, : outcomes.defaults]),
            forgone=np.ascontiguousarray(outcomes.forgone),
            reinvested=outcomes.reinvested,
            lgd=outcomes.lgd,
            kind=kind,
            severities=severities,
            score_noise=math.sqrt(1 - outcomes.recovery_correlation**2),
        )

    def totals(self, nodes: Nodes, keys: Keys, rows: Index | None = None) -> Array:
        """The loss in each scenario, of all the rows or of these."""
        return self._drawn(nodes, keys, np.arange(len(self.exposure)) if rows is None else rows, None)

    def by_row(self, nodes: Nodes, keys: Keys, rows: Index) -> Floats:
        """[row, scenario]: each of these rows' loss per unit."""
        each = np.empty((len(rows), len(keys.scenarios)), np.float32)
        self._drawn(nodes, keys, rows, each)
        return each

    def _drawn(self, nodes: Nodes, keys: Keys, rows: Index, each: Floats | None) -> Array:
        from creditfolio.engines.scenarios.drawing import Scenarios, draw_losses

        outcomes = self.losses.outcomes
        total = np.zeros(len(keys.scenarios))
        inverse_scale = _single(1 / np.maximum(nodes.scale, 1e-30))
        common = np.log(outcomes.spreads.common_multiplier(nodes.shock))
        of_sectors = outcomes.sector_volatility * (nodes.sectors.T - outcomes.sector_volatility / 2)
        log_multiplier = np.vstack([common, common + of_sectors])  # the first line is for rows with no sector
        recovery_score = _single(outcomes.recovery_correlation * nodes.common @ self.factors.market)
        nothing = np.empty((0, 0), np.float32)
        for start in range(0, len(total), _RUN):
            run = slice(start, start + _RUN)
            counters = keys.scenarios[run]
            factors = _single(self._by_factor(nodes.common[run]).T)
            moves = _single(log_multiplier[:, run])
            scenarios = Scenarios(counters, factors, inverse_scale[run], moves, recovery_score[run])
            for tile in slices(len(rows), len(rows) if self._direct else _TILE_SIZE // len(counters)):
                chosen = rows[tile]
                issuers = keys.issuers[chosen]
                given = nothing
                if not self._direct:
                    given = self.factors.latent(chosen, self.losses.levels, nodes[run], issuers, counters)
                own = nothing if each is None else np.empty((len(chosen), len(counters)), np.float32)
                draw_losses(self._holdings, self._defaults, scenarios, chosen, issuers, given, total[run], own)
                if each is not None:
                    each[tile, run] = own
        return total
