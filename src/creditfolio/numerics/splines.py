"""Cubic splines on even knots, with not-a-knot ends. Importing SciPy's would take longer than most questions."""

import numpy as np

from creditfolio.numerics.arrays import Array, Index


class EvenSplines:
    """Several curves through `values` [knot, curve], on at least four knots from `low` to `high`."""

    def __init__(self, low: float, high: float, values: Array) -> None:
        self._low = low
        self._step = (high - low) / (len(values) - 1)
        rises = np.diff(values, axis=0)
        slopes = _slopes(rises)  # per step
        cubic = slopes[:-1] + slopes[1:] - 2 * rises
        self._coefficients = np.array([cubic, rises - slopes[:-1] - cubic, slopes[:-1], values[:-1]])

    def at(self, x: Array, curves: Index) -> Array:
        """[..., curve]: these curves at each x, which lies within the knots."""
        place = (x - self._low) / self._step
        piece = np.minimum(place.astype(np.intp), self._coefficients.shape[1] - 1)
        part = (place - piece)[..., None]
        cubic, square, linear, constant = self._coefficients[:, :, curves][:, piece]
        return np.asarray(((cubic * part + square) * part + linear) * part + constant)


def _slopes(rises: Array) -> Array:
    """Solves the tridiagonal system with the rows (1, 2), (1, 4, 1), ..., (2, 1), by Thomas's algorithm."""
    first = (5 * rises[0] + rises[1]) / 2
    last = (5 * rises[-1] + rises[-2]) / 2
    slopes = np.vstack([first, 3 * (rises[:-1] + rises[1:]), last])
    count = len(slopes)
    above = np.empty(count)  # each row's entry right of the diagonal, once that is 1
    above[0] = 2
    for row in range(1, count):
        below, diagonal = (2, 1) if row == count - 1 else (1, 4)
        pivot = diagonal - below * above[row - 1]
        above[row] = 1 / pivot
        slopes[row] = (slopes[row] - below * slopes[row - 1]) / pivot
    for row in range(count - 2, -1, -1):
        slopes[row] -= above[row] * slopes[row + 1]
    return slopes
