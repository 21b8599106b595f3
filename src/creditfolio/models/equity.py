"""The one risky asset held beside the bonds: lognormal, and jointly normal in logs with the credit factors.

Given the factors its normal score U is normal, by linear regression on them. It is integrated by the trapezoid rule
(see `nodes/rules.py`), on one grid for all the nodes.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from creditfolio.numerics.arrays import Array

_REACH = 6.5  # deviations of U that are covered. The weight beyond is 4e-11.
_LONGEST_STEP = 0.7  # in U, where the factors explain little of it
_STEP = 1.1  # in deviations of U given the factors. The trapezoid rule's error is 2 exp(-2 (pi / 1.1)^2), or 2e-7.
LEAST_NOISE = 0.04  # bounds the number of points; it holds a correlation with the factors to 99.92%
_LARGEST_EXPONENT = 200  # a density stops falling at exp(-200), so that no chance underflows to zero


class _Regression(NamedTuple):
    """U = on_market Z - on_spreads X + noise e, with e a standard normal of its own."""

    on_market: float
    on_spreads: float
    noise: float


@dataclass(frozen=True)
class Equity:
    """Its gross return is its mean times exp(volatility U - volatility^2 / 2), over the period.

    U is a standard normal, with these correlations to the market factor Z and to minus the spread shock X. Z and -X
    have the correlation `link`. U takes a fixed grid of values, and only their chances depend on the factors.
    """

    volatility: float
    market_correlation: float
    spread_correlation: float = 0.0
    link: float = 0.0

    @cached_property
    def _regression(self) -> _Regression:
        determinant = 1 - self.link**2  # of the correlation matrix of Z and -X
        on_spreads = 0.0
        if determinant:
            on_spreads = (self.spread_correlation - self.link * self.market_correlation) / determinant
        on_market = self.market_correlation - self.link * on_spreads
        explained = on_market * self.market_correlation + on_spreads * self.spread_correlation
        if explained <= 1 - LEAST_NOISE**2:
            return _Regression(on_market, on_spreads, math.sqrt(1 - explained))
        shrink = math.sqrt((1 - LEAST_NOISE**2) / explained)
        return _Regression(on_market * shrink, on_spreads * shrink, LEAST_NOISE)

    @property
    def noise(self) -> float:
        """The deviation of U given the factors."""
        return self._regression.noise

    @cached_property
    def _grid(self) -> Array:
        """[point]: the values of U."""
        step = min(_STEP * self.noise, _LONGEST_STEP)
        low = -_REACH - 1  # a bad year weighs more than a good one
        high = _REACH + self.volatility  # the mean return weighs U by exp(volatility U), which shifts it up so far
        return np.arange(low, high, step)

    @cached_property
    def returns(self) -> Array:
        """[point], ascending: the gross return over its mean."""
        return np.exp(self.volatility * self._grid - self.volatility**2 / 2)

    def drawn(self, market: Array, shock: Array, own: Array) -> Array:
        """The gross return over its mean, at these values of Z, X and its own normal."""
        on_market, on_spreads, noise = self._regression
        score = on_market * market - on_spreads * shock + noise * own
        return np.exp(self.volatility * score - self.volatility**2 / 2)

    def chances(self, market: Array, shock: Array) -> Array:
        """[node, point], adding up to 1 at each node."""
        on_market, on_spreads, noise = self._regression
        centre = np.clip(on_market * market - on_spreads * shock, self._grid[0], self._grid[-1])
        density = np.exp(-np.minimum(((self._grid - centre[:, None]) / noise) ** 2 / 2, _LARGEST_EXPONENT))
        return density / density.sum(1, keepdims=True)
