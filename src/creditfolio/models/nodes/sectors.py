"""Sectors' spread shocks at sampled nodes.

A survivor's losses are tabulated once for many nodes, so a sector's normal G cannot take a new value at each. It takes
one of a few Gauss-Hermite points, each as often as its weight says. A row then has its outcomes at every point, and a
node says which of them count.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from creditfolio.models.nodes.rules import gauss_hermite
from creditfolio.numerics.arrays import Array

_FEWEST_POINTS = 2
_MOST_POINTS = 9


@dataclass(frozen=True, eq=False)
class SectorRule:
    points: Array
    weights: Array

    @classmethod
    def of(cls, volatility: float, error: float) -> "SectorRule":
        """With the fewest points that give the variance of exp(volatility G) to this relative error."""
        count = _FEWEST_POINTS
        while count < _MOST_POINTS and _missed_share(count, volatility) > error:
            count += 1
        return cls(*gauss_hermite(count))

    def snapped(self, normals: Array) -> Array:
        """Each standard normal moved to the point whose share of the probability it falls in."""
        edges = ndtri(np.cumsum(self.weights)[:-1])
        return self.points[np.searchsorted(edges, normals)]

    def shares(self, normals: Array) -> Array:
        """[node, point, sector] from [node, sector]: how much each point counts.

        These are Lagrange's polynomials, so at a point they are 1 for it and 0 for the others. Between points they
        interpolate, which will do for a mean, but some are negative there.
        """
        nodes, sectors = normals.shape
        shares = np.ones((nodes, len(self.points), sectors))
        for place, point in enumerate(self.points):
            for other in np.delete(self.points, place):
                shares[:, place] *= (normals - other) / (point - other)
        return shares


def _missed_share(count: int, volatility: float) -> float:
    """The leading error of so many points in E[exp(2 volatility G)], as a share of the variance."""
    return math.factorial(count) / math.factorial(2 * count) * (2 * volatility) ** (2 * count) / volatility**2
