"""The bonds that make up each holding. They share their issuer's fate, but each is repriced by itself."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from creditfolio.models.spreads import LARGEST_LOG
from creditfolio.numerics.arrays import Array, Floats, Index, safe_log

# The moves in a log spread at which `curves` has the loss. Straight lines between them are good to 1e-5 of value.
CURVE_START = -5.0
CURVE_STEP = 1 / 128
CURVE_POINTS = 1664

_LONG_LADDER = 1.3  # bonds in a row on average, from which the curves are quicker
_FEW_CURVES = 200  # so few stay in the processor's cache, and are quicker for any ladder
_MOST_CURVES = 15_000  # rows, at 7 kB each
_BY_BOND = ("share", "dts", "dts_to_call", "cushion", "lgd", "beta")


class MarkedBonds(NamedTuple):
    """The fields of `Ladders`, in one precision."""

    starts: Index
    share: Floats
    dts: Floats
    dts_to_call: Floats
    cushion: Floats
    lgd: Floats
    beta: Floats


@dataclass(frozen=True, eq=False)
class Ladders:
    """Row i holds the bonds from starts[i] up to starts[i + 1], and at least one.

    Where its spread is multiplied by m, a bond loses  min(lgd, 1 - exp(-dts (m - 1))).  That is not linear in dts, so
    no average bond loses what a short and a long one do together. m is its issuer's multiplier to the power beta.

    A callable bond is worth the lesser of its values to maturity and to the call. The exponent is then

        min(cushion - dts (m - 1), -dts_to_call (m - 1)) - min(cushion, 0),

    which is the same as above for a bond with no call, whose two dts are equal.
    """

    starts: Index  # [row + 1]
    share: Array  # [bond]: of its row's value
    dts: Array  # [bond]: duration to maturity times spread
    dts_to_call: Array  # [bond]
    cushion: Array  # [bond]: the log of its value to maturity over that to the call, at today's spread
    lgd: Array  # [bond]: the most that a fall in price can cost
    beta: Array  # [bond]: the move in its log spread, for a move of 1 in its issuer's

    @classmethod
    def single(cls, dts: Array, lgd: Array) -> "Ladders":
        """One bond in each row, with no call."""
        ones = np.ones(len(dts))
        return cls(np.arange(len(dts) + 1), ones, dts, dts, np.zeros(len(dts)), lgd, beta=ones)

    def grouped(self, row: Index, share: Array) -> "Ladders":
        """These single bonds, each put in its `row`. Those with no share are left out."""
        held = np.flatnonzero(share > 0)
        order = held[np.argsort(row[held], kind="stable")]
        starts = np.append(0, np.cumsum(np.bincount(row[order])))
        return replace(self.of(order), starts=starts, share=share[order])

    @cached_property
    def has_calls(self) -> bool:
        return bool((self.dts != self.dts_to_call).any())

    @property
    def are_single(self) -> bool:
        return len(self.share) == len(self.starts) - 1

    @property
    def are_long(self) -> bool:
        rows = len(self.counts)
        if rows <= _FEW_CURVES:
            return not self.are_single
        return len(self.share) >= _LONG_LADDER * rows and rows <= _MOST_CURVES

    @cached_property
    def curves(self) -> Floats:
        """[row, point]: its loss at even steps in its issuer's log spread, in single precision."""
        from creditfolio.models.bonds.kernels import survivor_losses

        count = len(self.counts)
        moves = np.exp(CURVE_START + CURVE_STEP * np.arange(CURVE_POINTS, dtype=np.float32))
        unmoved = np.ones((count, 1), np.float32)
        losses = survivor_losses(self, np.arange(count), unmoved, np.tile(moves, (count, 1)), tabulated=False)
        return losses[:, 0].T.copy()

    @cached_property
    def counts(self) -> Index:
        """[row]: its number of bonds."""
        return np.diff(self.starts)

    @cached_property
    def mean_dts(self) -> Array:
        """[row]."""
        return np.add.reduceat(self.share * self.dts, self.starts[:-1])

    def of(self, rows: Index | slice) -> "Ladders":
        counts = self.counts[rows]
        starts = np.append(0, np.cumsum(counts))
        bonds = np.arange(starts[-1]) + np.repeat(self.starts[:-1][rows] - starts[:-1], counts)
        return replace(self, starts=starts, **{name: getattr(self, name)[bonds] for name in _BY_BOND})

    def merged(self, sizes: list[int], share: Array) -> "Ladders":
        """Runs of rows, of these sizes, as one row each. `share` [row] is each row's part of its run."""
        starts = self.starts[np.cumsum([0, *sizes])]
        return replace(self, starts=starts, share=self.share * np.repeat(share, self.counts))

    def bucketed(self, most: int) -> "Ladders":
        """With at most so many bonds in a row. Where there are more, those nearest in dts become their average."""
        row = np.repeat(np.arange(len(self.counts)), self.counts)
        rank = np.empty(len(row), np.intp)  # within its row
        rank[np.lexsort((self.dts, row))] = np.arange(len(row)) - self.starts[row]
        counts = np.minimum(self.counts, most)
        starts = np.append(0, np.cumsum(counts))
        bucket = starts[row] + rank * counts[row] // self.counts[row]
        share = np.bincount(bucket, self.share).astype(float)
        means: dict[str, Any] = {
            name: np.bincount(bucket, self.share * getattr(self, name)) / share for name in _BY_BOND
        }
        return replace(self, starts=starts, **means | {"share": share})

    def terms(self, dtype: Any) -> "MarkedBonds":
        """For the kernels."""
        return MarkedBonds(self.starts, *(np.ascontiguousarray(getattr(self, name), dtype) for name in _BY_BOND))

    def bond_multipliers(self, multiplier: Floats) -> Floats:
        """[bond, ...] from their issuers' multipliers [row, ...]."""
        if (self.beta == 1).all():
            return np.repeat(multiplier, self.counts, axis=0)
        logs = np.repeat(safe_log(multiplier), self.counts, axis=0)  # type: ignore[arg-type]
        logs *= self.beta.astype(logs.dtype).reshape(-1, *[1] * (logs.ndim - 1))
        return np.exp(np.minimum(logs, LARGEST_LOG, out=logs), out=logs)

    def marked_loss(self, ratio: Floats, multiplier: Floats) -> Floats:
        """[row, state, point], where spreads are multiplied by ratio [row, state] times multiplier [row, point]."""

        def by_bond(values: Array) -> Floats:
            return values.astype(multiplier.dtype)[:, None, None]

        narrowing = 1 - self.bond_multipliers(ratio)[:, :, None] * self.bond_multipliers(multiplier)[:, None]
        log_value = narrowing * by_bond(self.dts)
        if self.has_calls:
            log_value += by_bond(self.cushion)
            np.minimum(log_value, narrowing * by_bond(self.dts_to_call), out=log_value)
            log_value -= by_bond(np.minimum(self.cushion, 0))
        loss = np.minimum(-np.expm1(log_value, out=log_value), by_bond(self.lgd))
        if self.are_single:
            return loss
        return np.add.reduceat(loss * by_bond(self.share), self.starts[:-1], axis=0)
