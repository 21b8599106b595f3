"""What can happen to each holding over the period, and what it then loses per unit invested."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from creditfolio.models.bonds.ladders import Ladders
from creditfolio.models.spreads import SpreadMoves
from creditfolio.numerics.arrays import Array, Index

NO_SECTOR = 0

_BY_ROW = ("probability", "lgd", "recovery_sd", "ratio", "forgone", "own_volatility", "sector")
_HUGE_MULTIPLIER = 1e100  # of a spread: every bond has then lost all that it can


class LossBounds(NamedTuple):
    """[row]: the least and the most that each row can lose."""

    best: Array
    worst: Array


@dataclass(frozen=True, eq=False)
class Outcomes:
    """States run up the latent variable: default, the earliest first, then the surviving grades from worst to best.

    A default loses  forgone + reinvested * (1 - recovery),  which is 1 - recovery where its date does not matter. A
    survivor's spreads are multiplied by

        ratio * M * exp(V G - V^2 / 2) * exp(own e - own^2 / 2),

    and `ladders` says what its bonds then lose. M is the multiplier of `spreads`, G a normal of its sector's and e one
    of its own. A row with NO_SECTOR has no G, and that variance is part of its own.
    """

    probability: Array  # [row, state]
    lgd: Array  # [row]: 1 - mean recovery
    recovery_sd: Array  # [row]
    ladders: Ladders
    ratio: Array  # [row, surviving state]: for the change of grade, and for its reversion to the long run
    forgone: Array  # [row, default state]
    reinvested: Array  # [default state]
    own_volatility: Array  # [row]
    sector: Index  # [row]: counted from 1
    sector_volatility: float = 0.0
    recovery_correlation: float = 0.0
    spreads: SpreadMoves = SpreadMoves()

    @classmethod
    def default_only(cls, pd: Array, lgd: Array) -> "Outcomes":
        return cls(
            probability=np.column_stack([pd, 1 - pd]),
            lgd=lgd,
            recovery_sd=np.zeros(len(pd)),
            ladders=Ladders.single(np.zeros(len(pd)), lgd),
            ratio=np.ones((len(pd), 1)),
            forgone=np.zeros((len(pd), 1)),
            reinvested=np.ones(1),
            own_volatility=np.zeros(len(pd)),
            sector=np.full(len(pd), NO_SECTOR),
        )

    def of(self, rows: Index | slice) -> "Outcomes":
        return replace(self, ladders=self.ladders.of(rows), **{name: getattr(self, name)[rows] for name in _BY_ROW})

    @property
    def defaults(self) -> int:
        """The number of default states."""
        return len(self.reinvested)

    @cached_property
    def pd(self) -> Array:
        return np.minimum(self.probability[:, : self.defaults].sum(1), 1)

    @property
    def migrates(self) -> bool:
        return self.ratio.shape[1] > 1

    @cached_property
    def sectors(self) -> int:
        """How many sectors have a normal G."""
        return int(self.sector.max())

    @cached_property
    def apart_volatility(self) -> Array:
        """[row]: of its log spread apart from the market, from its own moves and its sector's."""
        return np.hypot(self.own_volatility, np.where(self.sector == NO_SECTOR, 0, self.sector_volatility))

    @cached_property
    def has_random_spreads(self) -> bool:
        return bool(self.spreads.volatility or self.apart_volatility.any())

    @cached_property
    def fixed(self) -> bool:
        """Whether the state alone decides the loss."""
        return not (self.has_random_spreads or self.recovery_sd.any())

    @property
    def plain(self) -> bool:
        """Whether there are just two outcomes, each with a fixed loss. That of a survivor need not be zero."""
        return self.fixed and self.probability.shape[1] == 2

    @property
    def follows_market(self) -> bool:
        """Whether the losses themselves, and not only their probabilities, depend on the factors."""
        return self.spreads.volatility > 0 or self.recovery_correlation > 0

    @cached_property
    def cumulative(self) -> Array:
        """[row, boundary]: the probability of each state but the best, or of a worse one."""
        below = np.minimum(np.cumsum(self.probability[:, :-1], 1), 1)
        above = np.cumsum(self.probability[:, :0:-1], 1)[:, ::-1]
        return np.where(above > 0, below, 1.0)  # exactly 1 where no better state is possible, whatever the rounding

    def default_loss(self, rows: Index | slice, severity: Array) -> Array:
        """[row, default state, n] from 1 - recovery as [row, n]."""
        return self.forgone[rows, :, None] + self.reinvested[:, None] * severity[:, None]

    def survivor_loss(self, rows: Index | slice, multiplier: Array) -> Array:
        """[row, surviving state, n] from multipliers [row, n] or [n], in their precision."""
        ratio = self.ratio[rows].astype(multiplier.dtype)
        by_row = np.broadcast_to(multiplier, (len(ratio), multiplier.shape[-1]))
        return np.asarray(self.ladders.of(rows).marked_loss(ratio, by_row))

    @cached_property
    def bounds(self) -> LossBounds:
        # The last axis of each array here holds the best case and then the worst.
        if self.has_random_spreads:
            multipliers = np.array([0.0, _HUGE_MULTIPLIER])
        else:
            multipliers = np.full(2, math.exp(self.spreads.drift))
        severity = np.where(self.recovery_sd[:, None] > 0, [0.0, 1.0], self.lgd[:, None])
        every = slice(None)
        ends = np.concatenate([self.default_loss(every, severity), self.survivor_loss(every, multipliers)], axis=1)
        possible = self.probability > 0
        return LossBounds(
            best=np.where(possible, ends[..., 0], np.inf).min(1),
            worst=np.where(possible, ends[..., 1], -np.inf).max(1),
        )

    @cached_property
    def typical_losses(self) -> Array:
        """[row, state] at mean recovery, and with spreads moved by their drift alone."""
        every = slice(None)
        drifted = np.array([math.exp(self.spreads.drift)])
        return np.hstack([self.default_loss(every, self.lgd[:, None]), self.survivor_loss(every, drifted)])[..., 0]

    def without_spread_moves(self) -> "Outcomes":
        unmoved = Outcomes.default_only(self.pd, self.lgd)
        return replace(self, spreads=unmoved.spreads, own_volatility=unmoved.own_volatility, sector=unmoved.sector)

    def without_market_risk(self) -> "Outcomes":
        probability = np.column_stack([self.probability[:, : self.defaults], 1 - self.pd])
        unmoved = Outcomes.default_only(self.pd, self.lgd)
        return replace(
            self.without_spread_moves(), probability=probability, ladders=unmoved.ladders, ratio=unmoved.ratio
        )
