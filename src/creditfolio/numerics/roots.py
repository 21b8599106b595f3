"""Roots of many increasing functions at once, by Chandrupatla's method (Advances in Engineering Software 28, 1997).

Each step interpolates through the last three points where that is safe, and otherwise bisects. This stands in for
scipy.optimize, whose import alone would take longer than a whole allocation.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from creditfolio.errors import CreditfolioError
from creditfolio.numerics.arrays import Array, Index

Rising = Callable[[Array, Index], Array]
"""From x and the numbers of the cases that it is for, to the values of those cases' functions."""

_MOST_STEPS = 300
_ZERO = 1e-18  # a root is found at least this closely, however small it is


def _chandrupatla(
    function: Rising, low: Array, high: Array, at_low: Array, at_high: Array, absolute: float, relative: float
) -> Array:
    """Where the ends do not bracket a root, the nearer one is returned."""
    found = np.where(at_low >= 0, low, high)
    cases = np.flatnonzero((at_low < 0) & (at_high > 0))
    # The root lies between the latest trial and the far end, and the next trial is a `share` of the way there.
    far, at_far = low[cases], at_low[cases]
    latest, at_latest = high[cases], at_high[cases]
    share = at_latest / (at_latest - at_far)
    for step in range(_MOST_STEPS):
        span = far - latest
        found[cases] = trial = latest + share * span
        # The search ends where the trial would repeat a point. The first, which lies on the chord, is not so trusted.
        move = np.minimum(share, 1 - share) if step else 0.5
        is_open = move * np.abs(span) > absolute + relative * np.abs(trial)
        if not is_open.any():
            return found
        if not is_open.all():
            cases, trial = cases[is_open], trial[is_open]
            far, at_far, latest, at_latest = far[is_open], at_far[is_open], latest[is_open], at_latest[is_open]
        value = function(trial, cases)
        crossed = (value > 0) != (at_latest > 0)
        dropped, at_dropped = np.where(crossed, far, latest), np.where(crossed, at_far, at_latest)
        far, at_far = np.where(crossed, latest, far), np.where(crossed, at_latest, at_far)
        latest, at_latest = trial, value
        share = _next_share((latest - far) / (dropped - far), at_latest, at_far, at_dropped)
    raise CreditfolioError("A root search did not converge, so there is no answer to give.")


def _next_share(position: Array, at_latest: Array, at_far: Array, at_dropped: Array) -> Array:
    """By the inverse parabola through the last three points where that is monotone, and otherwise a half.

    `position` is the latest point's, from 0 at the far end to 1 at the point that was dropped.
    """
    with np.errstate(all="ignore"):
        height = (at_latest - at_far) / (at_dropped - at_far)
        is_monotone = (height**2 < position) & ((1 - height) ** 2 < 1 - position)
        weight_of_far = at_latest / (at_far - at_latest) * at_dropped / (at_far - at_dropped)
        weight_of_dropped = at_latest / (at_dropped - at_latest) * at_far / (at_dropped - at_far)
        share = np.where(is_monotone, weight_of_far + (1 - 1 / position) * weight_of_dropped, 0.5)
    return np.where(at_latest == 0, 0, share)


def find_roots(
    function: Callable[[Array], Array], low: Array, high: Array, at_low: Array, at_high: Array, tolerance: float
) -> Array:
    """Solve function(x) = 0 elementwise to `tolerance` in x, given its values at the ends."""
    every = np.array(high, float)

    def some(x: Array, cases: Index) -> Array:
        every[cases] = x
        return function(every)[cases]

    return _chandrupatla(some, low, high, at_low, at_high, tolerance, 0.0)


def roots_in_stages(function: Rising, stages: Sequence[Array], precision: float) -> Array:
    """Roots between the first of the ascending stages and the last, to a relative `precision`.

    A stage is tried only where there is no root below the one before, for functions that cost more further on.
    """
    low = np.array(stages[0], float)
    at_low = function(low, np.arange(len(low)))
    high, at_high = low.copy(), at_low.copy()
    for stage in stages[1:]:
        cases = np.flatnonzero((at_high < 0) & (stage > high))
        if len(cases):
            low[cases], at_low[cases] = high[cases], at_high[cases]
            high[cases] = stage[cases]
            at_high[cases] = function(high[cases], cases)
    return _chandrupatla(function, low, high, at_low, at_high, _ZERO, precision)


def find_root(function: Callable[[float], float], one: float, other: float, tolerance: float) -> float:
    """Where a function of one variable is zero, between two points at which its signs differ."""
    low, high = sorted((one, other))
    at_low, at_high = function(low), function(high)
    sign = 1 if at_low < at_high else -1

    def rising(x: Array) -> Array:
        return np.array([sign * function(float(x[0]))])

    ends = np.array([[low], [high], [sign * at_low], [sign * at_high]])
    return float(find_roots(rising, ends[0], ends[1], ends[2], ends[3], tolerance)[0])


def peak_between(slope: Callable[[float], float], start: float, step: float, most: float, tolerance: float) -> float:
    """Where a concave function of one costly variable peaks from 0 to `most`, searching outward from `start`."""
    slope = cache(slope)
    near = min(start, most)
    while True:
        far = min(max(near + math.copysign(step, slope(near)), 0.0), most)
        if far == near:
            return near
        if (slope(far) > 0) != (slope(near) > 0):
            return find_root(slope, near, far, tolerance)
        near = far
        step *= 3
