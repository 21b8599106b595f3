"""Sends each trade that is too small to one side of its gap: to nothing, or to the least size.

The clearest cases go first, many at a time, while the others make up for them under the optimum's own quadratic model.
Where that fails, the largest trade is tried on either side. The search is depth first, and its work is limited.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from creditfolio.engines.weights.cutting_planes import CuttingPlane, best_within
from creditfolio.engines.weights.derivatives import Derivatives
from creditfolio.engines.weights.program import Program
from creditfolio.engines.weights.quadratic import StalledError
from creditfolio.numerics.arrays import Array, Mask
from creditfolio.optimiser.lots.trade_sizes import EXACT, Gaps, TradeSizes

_MOST_SOLVES = 150  # of the quadratic model; about 15 are needed where no choice has to be taken back
_CLEAR = 0.3  # a trade this far from the middle of its gap, as a share of the gap, is always a clear case


class GapSearch:
    def __init__(self, sizes: TradeSizes, centre: Array, model: Derivatives) -> None:
        self._sizes = sizes
        self._centre = centre
        self._model = model
        self._solves_left = _MOST_SOLVES
        self.planes: list[CuttingPlane] = []

    def candidates(self, program: Program, weights: Array | None = None) -> Iterator[Array]:
        """Weights within `program` of which none lies in a gap, the most promising first. `weights` is its optimum."""
        if weights is None:
            weights = self._optimum(program)
        if weights is None:
            return
        gaps = self._sizes.gaps(weights)
        if not gaps.between.any():
            yield weights
            return
        today = self._sizes.today
        place = (weights - gaps.below) / np.maximum(gaps.above - gaps.below, EXACT)
        goes_up = ((place > 0.5) & (gaps.above <= program.upper + EXACT)) | (gaps.below < program.lower - EXACT)
        trade = np.where(gaps.between, np.abs(weights - today), 0)

        clearness = np.abs(place - 0.5)
        batch = gaps.between & ~_largest_of_several(program, trade)
        batch &= clearness >= min(np.median(clearness[batch]), _CLEAR)
        narrowed = _sent(program, gaps, up=batch & goes_up, down=batch & ~goes_up)
        # What is not traded stays so. Otherwise each round would open new small trades.
        destination = np.where(goes_up, gaps.above, gaps.below)
        stays = (np.abs(weights - today) <= EXACT) | (batch & (destination == today))
        stays &= (today >= program.lower) & (today <= program.upper)
        lower = np.where(stays, today, narrowed.lower)
        upper = np.where(stays, today, narrowed.upper)
        settled = replace(program, lower=lower, upper=upper)
        if (found := self._optimum(settled)) is not None:
            yield from self.candidates(settled, found)
        else:  # The trades that are left cannot make up for the batch, so others may start.
            yield from self.candidates(narrowed)

        largest = np.arange(len(trade)) == np.argmax(trade)
        for side in (~goes_up, goes_up):
            yield from self.candidates(_sent(program, gaps, up=largest & side, down=largest & ~side))

    def _optimum(self, program: Program) -> Array | None:
        if self._solves_left == 0:
            return None
        self._solves_left -= 1
        with suppress(StalledError):  # this search proves nothing, so it may pass over a branch
            weights, planes = best_within(program, self._centre, self._model, self.planes)
            if weights is not None:
                self.planes = planes
                return weights
        return None


def _largest_of_several(program: Program, trade: Array) -> Mask:
    """Each issuer's largest small trade, where it has several. That one waits, since it may take over the others."""
    members = program.members
    issuer_of = members.T @ np.arange(members.shape[0])
    order = np.lexsort((trade, issuer_of))
    last_of_issuer = np.append(np.diff(issuer_of[order]) > 0, True)
    largest = np.zeros(len(trade), bool)
    largest[order[last_of_issuer]] = True
    small_trades = members @ (trade > 0).astype(float)
    return np.asarray(largest & (members.T @ small_trades > 1))


def _sent(program: Program, gaps: Gaps, up: Mask, down: Mask) -> Program:
    """With bounds that keep some bonds above their gaps, and some below."""
    upper = np.minimum(program.upper, np.where(down, gaps.below, np.inf))
    lower = np.maximum(program.lower, np.where(up, np.minimum(gaps.above, program.upper + 2 * EXACT), 0))
    lower = np.where(up & (np.abs(lower - upper) <= EXACT), upper, lower)  # rounding must not cross the bounds
    return replace(program, lower=lower, upper=upper)
