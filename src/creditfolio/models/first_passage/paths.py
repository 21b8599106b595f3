"""Black and Cox's (1976) default on first passage, in place of Merton's at the horizon.

Each issuer's latent variable is a Brownian motion over a period of length 1, correlated as the factors say, and it
defaults on first touching the barrier b. Then pd = 2 Phi(b). A survivor's grade follows from where it ends.

The common factors' paths are known at a few dozen dates. Given those, issuers are independent, and each one's density
is carried from date to date on a grid. Between two dates the barrier is touched with the Brownian bridge's exact
probability, so each pd is kept whatever the number of steps. Only the correlation of touches within one step is lost.
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from creditfolio.models.factors import Factors, Nodes
from creditfolio.models.nodes.rules import QuadratureRule
from creditfolio.models.outcomes import Outcomes
from creditfolio.numerics.arrays import Array, Bits, Floats, Index
from creditfolio.numerics.roots import find_roots

MOST_CORRELATION = 0.95  # the grid's spacing follows an issuer's own noise, and is too fine to afford beyond this
# Against Zhou's formula, 16 steps understate the volatility by 0.2% at correlations up to 0.45. That serves a tolerance
# of 1%. Higher correlations and finer tolerances take more steps, by powers that keep the share of the tolerance.
_STEPS = 16
_STEPS_CORRELATION = 0.45
_STEPS_TOLERANCE = 0.01
_CORRELATION_POWER = 2.2
_TOLERANCE_POWER = 0.75
_MOST_STEPS = 128
_STEP_COST = 70  # operations, for a grid whose points grow with the root of the steps; measured
_FARTHEST = 30.0  # stands in for an infinite level
_LEVEL_PRECISION = 1e-10
_LEAST_HEIGHT = 1e-5  # a survivor ends so far above the barrier at least, which single precision can still tell


@dataclass(frozen=True, eq=False)
class PathFactors(Factors):
    """Factors with a path each. Default state j is a first touch after step ends[j - 1] and by step ends[j].

    The engines read a state off a latent variable and its levels, so the default states are given levels too: the last
    has the barrier b, the one before it b - 1, and so on.
    """

    ends: tuple[int, ...] = (_STEPS,)

    closed_form = False
    least_error = 4e-3
    most_correlation = MOST_CORRELATION

    @classmethod
    def of_factors(cls, factors: Factors, dates: Array, tolerance: float | None) -> "PathFactors":
        """`dates` are where the default states end, in years. Each moves to the nearest step."""
        highest_correlation = float(1 - factors.noise.min() ** 2)
        for_correlation = max(highest_correlation / _STEPS_CORRELATION, 1) ** _CORRELATION_POWER
        for_tolerance = (_STEPS_TOLERANCE / (tolerance or cls.least_error)) ** _TOLERANCE_POWER
        steps = math.ceil(_STEPS * for_correlation * for_tolerance)
        ends = _ends(dates, min(max(steps, _STEPS), _MOST_STEPS))
        return cls(factors.common, factors.market, factors.block, factors.specific, dof=None, ends=tuple(ends.tolist()))

    @property
    def path_cost(self) -> float:
        return _STEP_COST * self.ends[-1] ** 1.5 / float(self.noise.min())

    @property
    def path_dimensions(self) -> int:
        return (self.ends[-1] - 1) * self.common.shape[1]

    def thresholds(self, outcomes: Outcomes) -> Array:
        barrier = ndtri(outcomes.pd / 2)[:, None]
        wanted = outcomes.cumulative[:, outcomes.defaults :]  # [issuer, boundary between grades]
        low = np.broadcast_to(np.maximum(barrier, -_FARTHEST), wanted.shape).ravel()
        high = np.full(wanted.size, _FARTHEST)

        def excess(level: Array) -> Array:  # by reflection, the chance of defaulting or of ending below the level
            return ndtr(level) + ndtr(2 * low - level) - wanted.ravel()

        grade_levels = find_roots(excess, low, high, excess(low), excess(high), _LEVEL_PRECISION).reshape(wanted.shape)
        default_levels = barrier - np.arange(outcomes.defaults)[::-1]
        return np.hstack([default_levels, np.where(wanted < 1, grade_levels, np.inf)])

    def _moves(self, nodes: Nodes) -> Array:
        """[step, node, factor]: how far each common factor moves, as its share of the whole move plus a bridge."""
        steps = self.ends[-1]
        normals = nodes.path.reshape(len(nodes.common), steps - 1, -1)
        return nodes.common / steps + np.tensordot(_bridge(steps), normals, (1, 1))

    def below(self, issuers: Index, levels: Array, nodes: Nodes, inner: Array) -> Array:
        from creditfolio.models.first_passage.grid import carry_densities

        moves = np.einsum("snf,if->ins", self._moves(nodes), self.common[issuers], optimize=True)
        out = np.zeros((*levels.shape, len(nodes.common)))
        carry_densities(np.ascontiguousarray(moves), self.noise[issuers], np.array(levels), np.array(self.ends), out)
        return out[..., None]

    def below_given(self, levels: Array, loading: Array, points: Array, scales: QuadratureRule, dtype: Any) -> Array:
        """A path that is at x > b at time t has touched the barrier with the probability exp(2 b (x - b) / t).

        Given the one normal, x is normal too. The chance wanted is that of x below the level, plus the integral of that
        probability over x above it.
        """
        defaults = len(self.ends)
        levels = np.clip(levels, -_FARTHEST, _FARTHEST)[..., None]
        barrier = levels[:, defaults - 1, None]
        level = np.maximum(levels, barrier)  # every default state is judged at the barrier, at its own time
        time = np.ones((levels.shape[1], 1))
        time[:defaults, 0] = self._times
        covariance = loading[:, None, None] * time  # of x with the normal
        mean = covariance * points
        variance = np.maximum(time - covariance**2, 1e-100)
        rate = 2 * barrier / time
        log_touched = rate * (mean - barrier + rate * variance / 2)
        log_touched += log_ndtr((mean + rate * variance - level) / np.sqrt(variance))
        return ndtr((level - mean) / np.sqrt(variance)) + np.exp(np.minimum(log_touched, 0))

    @cached_property
    def _times(self) -> Array:
        """[default state]: when it ends, as a share of the period."""
        return np.array(self.ends) / self.ends[-1]

    def latent(self, issuers: Index, levels: Array, nodes: Nodes, keys: Bits, counters: Bits) -> Floats:
        """Paths drawn step by step. A survivor gets its end, and a defaulter a value within its state's levels."""
        steps = self.ends[-1]
        defaults = len(self.ends)
        barrier = np.maximum(levels[issuers, defaults - 1, None], -_FARTHEST)
        height = np.tile(-barrier, len(counters))  # [issuer, node]: above the barrier
        # [issuer, node]: 0 until it defaults, and then its default state, counted back from the last as 1.
        default_rank = np.zeros((len(issuers), len(counters)))
        for step, move in enumerate(self._moves(nodes), 1):
            own, chance = _uniforms(keys, counters, step)
            after = height + self.common[issuers] @ move.T + self.noise[issuers, None] * ndtri(own) / math.sqrt(steps)
            # The bridge between the two heights touches with the probability exp(-2 height after / dt).
            touches = 2 * steps * height * after <= -np.log(chance)
            default_rank[touches & (default_rank == 0)] = defaults - np.searchsorted(self.ends, step)
            height = after
        above_barrier = np.where(default_rank > 0, 0.5 - default_rank, np.maximum(height, _LEAST_HEIGHT))
        return (barrier + above_barrier).astype(np.float32)


def _uniforms(keys: Bits, counters: Bits, step: int) -> tuple[Array, Array]:
    """Two uniforms [key, counter] for this step: the halves of an output of SplitMix64, whose constants these are."""
    seeds = (keys.astype(np.uint64)[:, None] << 32) | counters.astype(np.uint64)
    bits = seeds + np.uint64(step * 0x9E3779B97F4A7C15 % 2**64)
    bits = (bits ^ (bits >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> 27)) * np.uint64(0x94D049BB133111EB)
    bits = bits ^ (bits >> 31)
    return ((bits >> 32) + 0.5) / 2**32, ((bits & 0xFFFFFFFF) + 0.5) / 2**32


def _ends(dates: Array, least: int) -> Array:
    """The step at which each date falls. There are `least` steps, or the few more that make the dates fall on them."""
    years = float(dates[-1])
    steps = least
    if len(dates) > 1:
        periods = round(years) if years.is_integer() else math.ceil(4 * years)  # whole years, or else quarters
        steps = periods * math.ceil(least / periods)
    return np.maximum(np.rint(dates / years * steps), 1).astype(np.intp)


@cache
def _bridge(steps: int) -> Array:
    """[step, mode]: a Brownian bridge's moves from independent normals: its sine series, the widest mode first."""
    modes = np.arange(1, steps)
    shapes = np.sin(np.pi * np.outer(np.arange(steps + 1), modes) / steps) / np.sin(np.pi * modes / steps / 2)
    return np.diff(shapes, axis=0) / steps / math.sqrt(2)
