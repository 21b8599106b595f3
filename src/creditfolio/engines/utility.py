"""Exact expected utility for fixed weights: the best allocation, and the premium that makes an allocation best.

Wealth is W = w (1 - y d), where w = 1 + r + allocation * premium, y = allocation / w and d = l - E[l]. With a the risk
aversion and M the moment generating function of d, let

    I(j) = 1 / Gamma(a) * integral over t > 0 of t^(a - 1 + j) exp(-t) (M(t y) - 1) dt.

Then E[(1 - y d)^-a] = 1 + I(0) and E[(1 - y d)^(1 - a)] = 1 + (a - 1) I(-1) for every a > 0, and E[log(1 - y d)] is
-I(-1) at a = 1. The first-order condition reads premium = (I(0) - (a - 1) I(-1)) / (y (1 + I(0))).

The integrals are trapezoid sums on one fixed grid in log(t y), so M is tabulated once for every allocation, premium
and risk aversion. The unknown is the logit of y (worst - E[l]), the share of wealth lost if the worst happens.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import expit, gammaln

from creditfolio.arrays import Array, Index, safe_log
from creditfolio.engines.transform import SERIES_ORDER, LossTransform
from creditfolio.roots import find_roots

EDGE = 18.0
"""The largest logit. An optimum beyond it is within 2e-8 of the solvency limit, and is reported as on it."""


class Utility:
    """Every method takes equally long arrays, one entry per case. `view` picks the transform's view for each."""

    def __init__(self, transform: LossTransform) -> None:
        self._transform = transform
        mean, self._series = transform.moment_series(SERIES_ORDER)
        self._top = np.maximum(transform.worst - mean, 1e-300)
        self._tables: dict[float, tuple[int, Array, Array]] = {}

    def _table(self, step: float, first: int, last: int) -> tuple[Array, Array]:
        """log u and log(M(u) - 1) - u top [view, point] at the grid points first to last; point 0 has u = 1 / span."""
        start, log_u, values = self._tables.get(step, (0, np.empty(0), np.empty((len(self._top), 0))))
        offset = -math.log(self._transform.span)
        if first < start:
            more = step * np.arange(first - 40, start) + offset
            u = np.exp(more)
            excess = self._series[2:].T @ np.vander(u, SERIES_ORDER - 1, increasing=True).T
            logs = safe_log(np.maximum(excess, 0)) + 2 * more - self._top[:, None] * u
            start, log_u, values = first - 40, np.append(more, log_u), np.hstack([logs, values])
        if last >= start + len(log_u):
            more = step * np.arange(start + len(log_u), last + 1) + offset
            logs = self._transform.log_mgf(u := np.exp(more))
            logs += safe_log(-np.expm1(-np.maximum(logs + self._top[:, None] * u, 0)))
            log_u, values = np.append(log_u, more), np.hstack([values, logs])
        self._tables[step] = start, log_u, values
        return log_u[first - start : last + 1 - start], values[:, first - start : last + 1 - start]

    def _integrals(self, logit: Array, aversion: Array, view: Index) -> tuple[Array, Array, Array, Array]:
        """y, then I(0) and I(-1) over exp(shift), and that shift."""
        y, left = expit(logit) / self._top[view], expit(-logit)
        most, least = float(aversion.max()) + 2, float(aversion.min()) + 1
        step = 0.25 / 2 ** max(math.ceil(math.log2(math.sqrt(most) / 3)), 0)
        reach = y * self._transform.span
        lowest = math.log(reach.min() * least) - 26 / least - 7 / math.sqrt(least)
        highest = math.log((reach / left).max() * (most + 7 * math.sqrt(most) + 22))
        log_u, table = self._table(step, math.floor(lowest / step), math.ceil(highest / step))
        log_t = log_u - np.log(y)[:, None]
        t = np.exp(log_u) / y[:, None]
        logs = aversion[:, None] * log_t - t * left[:, None] + table[view]
        top = np.maximum(logs.max(1), -1e300)
        terms = np.exp(np.maximum(logs - top[:, None], -600))
        return y, terms.sum(1), (terms / t).sum(1), top + math.log(step) - gammaln(aversion)

    def _log_premium(self, logit: Array, aversion: Array, view: Index) -> Array:
        y, plain, lowered, shift = self._integrals(logit, aversion, view)
        slope = np.maximum(plain - (aversion - 1) * lowered, 1e-300)
        return np.log(slope / y) - np.logaddexp(np.log(plain), -np.maximum(shift, -1e3))

    def _logit(self, lost: Array) -> Array:
        lost = np.clip(lost, 1e-100, expit(EDGE))
        return np.log(lost / (1 - lost))

    def _solve(self, function: Callable[[Array], Array], guess: Array) -> Array:
        """The root in the logit, or EDGE. The bracket grows by stages, since each one lengthens the table."""
        high = np.minimum(guess, 1.0)
        at_high = function(high)
        low, at_low = high, at_high
        for jump in (2.0, 2 * EDGE + 230):
            if (short := at_high < 0).any():
                low, at_low = np.where(short, high, low), np.where(short, at_high, at_low)
                high = np.where(short, np.minimum(high + jump, EDGE), high)
                at_high = function(high)
        for jump in (1.0, 3.0, 10.0, 30.0):
            if (past := at_low > 0).any():
                high, at_high = np.where(past, low, high), np.where(past, at_low, at_high)
                low = np.where(past, low - jump, low)
                at_low = function(low)
        return find_roots(function, low, high, at_low, at_high, 1e-10)

    def allocation(self, premium: Array, aversion: Array, growth: Array, view: Index) -> Array:
        """The best allocation, where 0 < premium < worst - E[l]; infinite where only solvency stops it.

        `growth` is 1 + r.
        """
        top, target = self._top[view], np.log(premium)
        guess = self._logit(premium * top / (aversion * 2 * np.maximum(self._series[2, view], 1e-300)))
        logit = self._solve(lambda trial: self._log_premium(trial, aversion, view) - target, guess)
        y = expit(logit) / top
        return np.where(logit < EDGE, y * growth / np.maximum(1 - premium * y, 1e-300), np.inf)

    def premium(self, allocation: Array, aversion: Array, growth: Array, view: Index) -> Array:
        """The premium at which each allocation, above zero, is the best one."""
        top, leverage = self._top[view], allocation / growth

        def excess(trial: Array) -> Array:
            premium = np.exp(self._log_premium(trial, aversion, view))
            return np.log(expit(trial) / top * (premium + 1 / leverage))

        logit = self._solve(excess, self._logit(leverage * top))
        return np.where(logit < EDGE, np.exp(self._log_premium(logit, aversion, view)), top - 1 / leverage)

    def certainty_equivalent(
        self, allocation: Array, premium: Array, aversion: Array, growth: Array, view: Index
    ) -> Array:
        """The sure return that is worth as much as each solvent allocation."""
        wealth = growth + allocation * premium
        logit = self._logit(allocation * self._top[view] / wealth)
        if (tiny := allocation == 0).any():
            logit = np.where(tiny, 0.0 if tiny.all() else logit.max(), logit)
        _, _, lowered, shift = self._integrals(logit, aversion, view)
        log_cost = np.where(tiny, -np.inf, np.log(lowered) + shift)
        return wealth * np.exp(-risk_discount(log_cost, aversion)) - 1


def risk_discount(log_cost: Array, aversion: Array) -> Array:
    """log(1 + (a - 1) c) / (a - 1), or c at a = 1, from log c: the log of expected over certainty-equivalent wealth."""
    power = np.where(aversion == 1, 1.0, aversion - 1)
    log_term = np.log(np.abs(power)) + log_cost
    term = np.exp(np.minimum(log_term, 0))
    scaled = np.where(power > 0, np.logaddexp(0, log_term), np.log1p(-np.minimum(term, 1 - 1e-16)))
    return np.where(aversion == 1, np.exp(np.minimum(log_cost, 700)), scaled / power)
