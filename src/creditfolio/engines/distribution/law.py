"""A loss distribution on finitely many points, and its tail figures.

    VaR = the least l with P(L > l) <= 1 - level,        shortfall = VaR + E[max(L - VaR, 0)] / (1 - level).

This is the expected shortfall that stays coherent when the VaR has a probability of its own (Acerbi and Tasche, On the
Coherence of Expected Shortfall, 2002).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from creditfolio.numerics.arrays import Array

_SAME = 2e-14  # losses this close differ by rounding alone
_ON_POINT = 1e-12  # a loss that is asked about, and is this little below a point, is taken to be that point
_ON_LEVEL = 1e-9  # relative: a tail probability this little above 1 - level is taken to equal it


@dataclass(frozen=True, eq=False)
class Law:
    """Ascending losses and their probabilities."""

    losses: Array
    probabilities: Array

    @classmethod
    def of(cls, losses: Array, weights: Array, in_sorted_runs: bool = False) -> "Law":
        """From weighted losses in any order. A stable sort is the quicker one where it has only to merge runs."""
        order = np.argsort(losses, kind="stable" if in_sorted_runs else None)
        ascending = losses[order]
        distinct = np.flatnonzero(np.diff(ascending, prepend=-np.inf))
        mass = np.add.reduceat(weights[order], distinct)
        return cls(ascending[distinct], mass / mass.sum())

    @cached_property
    def _at_least(self) -> Array:
        """P(L >= each loss), and then a zero. It is summed from the far end, where the small probabilities are."""
        from_far_end = np.cumsum(self.probabilities[::-1])[::-1]
        return np.minimum(np.append(from_far_end, 0.0), 1)

    def exceedance(self, loss: ArrayLike) -> Array:
        """P(L > loss)."""
        return self._at_least[np.searchsorted(self.losses, np.asarray(loss) + _ON_POINT, "right")]

    def _var_index(self, level: float) -> int:
        above = self._at_least[1:]  # it descends, so the search is of its negative
        return int(np.searchsorted(-above, -(1 - level) * (1 + _ON_LEVEL)))

    def var(self, level: float) -> float:
        return float(self.losses[self._var_index(level)])

    def tail_weights(self, level: float, losses: Array) -> Array:
        """Weights at `losses` under which the mean loss is the shortfall. The VaR's own atom counts in part.

        A loss outside this law's range, as a lattice's outermost points can be, counts as the nearest end.
        """
        index = self._var_index(level)
        atom_share = max(1 - level - self._at_least[index + 1], 0) / self.probabilities[index]
        excess = losses - self.losses[index]
        weights = np.full_like(excess, atom_share)
        if index > 0:
            weights[excess < -_SAME] = 0.0
        if index < len(self.losses) - 1:
            weights[excess > _SAME] = 1.0
        return weights / (1 - level)

    def shortfall(self, level: float) -> float:
        index = self._var_index(level)
        var = self.losses[index]
        mean_excess = ((self.losses[index:] - var) * self.probabilities[index:]).sum()
        return float(min(var + mean_excess / (1 - level), self.losses[-1]))
