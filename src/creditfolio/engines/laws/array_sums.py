"""The sums of `kernels.py` in whole arrays, and the layout that the two share.

These are several times slower, but need nothing compiled or loaded, which for one answer on a small book takes longer.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from creditfolio.engines.laws.base import LEAST_EXPONENT
from creditfolio.numerics.arrays import Array, Floats


class Latent(NamedTuple):
    """The latent variable. Levels and loadings are divided by each row's own noise."""

    levels: Floats  # [boundary, row]
    loadings: Floats  # [factor, row]
    factors: Floats  # [node, factor]
    scale: Floats  # [node]
    grid_place: Floats  # [node]: where its market factor lies on the grid of the losses on default
    sector: NDArray[np.uintp]  # [row]
    sector_shares: Floats  # [node, point, sector]


class Points(NamedTuple):
    """The outcomes within each default state, or within each surviving one."""

    raised: Floats  # [point, cell, state, row]: L in `Integrand`, as a rule the row's own loss
    tilted: Floats  # [point, cell, state, row]: P in `Integrand`, the row's loss or else its issuer's total
    weight: Floats  # [point, row]


class Integrand(NamedTuple):
    """The functions  (size L - about)^n exp(t (exposure P - worst)),  for each of a run of powers n and each t."""

    t: Floats
    first_power: int  # 0 or 1
    powers: int  # how many
    size: Floats  # [row], as are the others
    about: Floats
    exposure: Floats
    worst: Floats


def expect(latent: Latent, on_default: Points, surviving: Points, integrand: Integrand, out: Floats) -> None:
    """Fill out[power then t, node, row]. The survivors' cells divide the nodes evenly."""
    _, nodes, rows = out.shape
    _, grid, defaults, _ = on_default.raised.shape
    cells = surviving.raised.shape[1]
    chances = _chances(latent)
    shares = latent.sector_shares[:, :, latent.sector]  # [node, point, row]
    by_point = shares[:, :, None] * chances[:, None, defaults:]
    by_cell = by_point.reshape(cells, nodes // cells, -1, rows)
    out[:] = np.einsum("cnsr,fcsr->fcnr", by_cell, _tabulated(surviving, integrand)).reshape(out.shape)

    on_grid = _tabulated(on_default, integrand)
    lower = latent.grid_place.astype(np.intp)
    upper = np.minimum(lower + 1, grid - 1)
    part = (latent.grid_place - lower).astype(out.dtype)[:, None, None]
    for place, share in ((lower, 1 - part), (upper, part)):
        out += np.einsum("nsr,fnsr->fnr", share * chances[:, :defaults], on_grid[:, place])


def _chances(latent: Latent) -> Floats:
    """[node, state, row]."""
    systematic = latent.factors @ latent.loadings
    below = ndtr(latent.levels * latent.scale[:, None, None] - systematic[:, None])
    real = below.dtype.type
    return np.asarray(np.maximum(np.diff(below, axis=1, prepend=real(0), append=real(1)), 0))


def _tabulated(points: Points, integrand: Integrand) -> Floats:
    """[power then t, cell, state, row]: the functions' means over each state's points."""
    base = points.raised * integrand.size - integrand.about
    below = np.minimum(points.tilted * integrand.exposure - integrand.worst, 0) if integrand.t.any() else base
    table = np.empty((integrand.powers, len(integrand.t), *base.shape[1:]), base.dtype)
    for tilt, rate in enumerate(integrand.t):
        value = np.exp(np.maximum(rate * below, LEAST_EXPONENT)) if rate else np.ones_like(base)
        value *= points.weight[:, None, None]
        for power in range(integrand.powers):
            if power or integrand.first_power:
                value *= base
            value.sum(0, out=table[power, tilt])
    return table.reshape(-1, *base.shape[1:])


def summed_cumulants(moments: Floats, counted: Floats, out: Array) -> None:
    """From five moments [power, node, row] to their cumulants, summed over the `counted` rows: out[power, node]."""
    m1, m2, m3, m4, m5 = moments
    k2 = m2 - m1 * m1
    k3 = m3 - m1 * m2 - 2 * k2 * m1
    k4 = m4 - m1 * m3 - 3 * (k2 * m2 + k3 * m1)
    k5 = m5 - m1 * m4 - 4 * (k2 * m3 + k4 * m1) - 6 * k3 * m2
    out[:] = [cumulant @ counted for cumulant in (m1, k2, k3, k4, k5)]


def summed_logs(factors: Floats, counted: Floats, out: Array) -> None:
    """out[t, node] = the sum over the `counted` rows of log factors[t, node, row]."""
    out[:] = np.log(factors + 1e-300) @ counted
