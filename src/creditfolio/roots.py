"""Bracketed roots of many increasing functions at once.

This stands in for scipy.optimize, whose import alone would take longer than a whole allocation.
"""

from collections.abc import Callable

import numpy as np

from creditfolio.arrays import Array
from creditfolio.errors import CreditfolioError


def find_roots(
    function: Callable[[Array], Array], low: Array, high: Array, at_low: Array, at_high: Array, tolerance: float
) -> Array:
    """Solve function(x) = 0 elementwise to `tolerance` in x, by Anderson and Bjorck's form of false position.

    `at_low` and `at_high` are the function's values at the ends. Where they do not bracket a root, the nearer end is
    returned. A step that makes no headway is followed by a bisection.
    """
    stuck = (at_low >= 0) | (at_high <= 0)
    end = np.where(at_low >= 0, low, high)
    far, near = np.where(stuck, end, low), np.where(stuck, end, high)
    at_far, at_near = np.where(stuck, -1.0, at_low), np.where(stuck, 1.0, at_high)
    bisect = np.zeros(len(low), dtype=bool)
    for _ in range(300):
        span = far - near
        done = (np.abs(span) <= 2 * tolerance) | (at_near == 0)
        if done.all():
            return near
        step = span * np.where(bisect, 0.5, at_near / (at_near - at_far))
        trial = np.where(done, near, near + np.copysign(np.maximum(np.abs(step), tolerance), span))
        value = np.where(done, at_near, function(trial))
        crossed = np.sign(value) != np.sign(at_near)
        shrink = 1 - value / np.where(at_near == 0, 1.0, at_near)
        bisect = ~crossed & (shrink < 0.3)
        at_far = np.where(crossed, at_near, np.where(bisect, at_far, at_far * shrink))
        far, near, at_near = np.where(crossed, near, far), trial, value
    raise CreditfolioError("A root search did not converge, so there is no answer to give.")
