"""The loops behind `CompiledLaws`: expectations of functions of each row's loss, at each node.

With the factors Z and the t copula's scale S at a node, the chance of ending below a boundary between two states is

    Phi(level * S - loadings . Z),

and a state's chance is the difference between its two boundaries (CreditMetrics: Gupton, Finger and Bhatia, 1997).
An expectation is the sum over states of that chance times the function's mean in the state. Those means are tabulated
once for each cell of nodes that share a spread shock, and on a grid of the market factor where recoveries follow it.
Where sectors' spreads move, each surviving state is there once for each point of `models/nodes/sectors.py`.

Every innermost loop runs over rows and is simple, so that the compiler takes many at a time. All arrays are in single
precision, or all in double.
"""

import math

import numpy as np

from creditfolio.engines.laws.array_sums import Integrand, Latent, Points
from creditfolio.engines.laws.base import LEAST_EXPONENT, PRODUCT_RUN
from creditfolio.numerics.arrays import Array, Floats, Index
from creditfolio.numerics.compiled import kernel, subroutine
from creditfolio.numerics.elementary import Real, exponential, normal_cdf

_STATES_AT_ONCE = 6  # in one pass over the rows, which then loads and stores each sum less often
_CACHE_LINE = 64  # bytes


@subroutine
def _tabulate(points: Points, cell: int, integrand: Integrand, table: Floats, work: Floats) -> None:
    """Fill table[state, power then t, row] with the functions' means over each state's points in this cell."""
    raised, tilted, weight = points
    t, first_power, powers, size, about, exposure, worst = integrand
    real = table.dtype.type
    base, value = work[0], work[1]
    rows = len(base)
    for state in range(raised.shape[2]):
        for function in range(table.shape[1]):
            for row in range(rows):
                table[state, function, row] = 0
        for point in range(len(raised)):
            for row in range(rows):
                base[row] = raised[point, cell, state, row] * size[row] - about[row]
            for tilt in range(len(t)):
                rate = t[tilt]
                if rate == 0:
                    for row in range(rows):
                        value[row] = weight[point, row]
                else:
                    for row in range(rows):
                        below = min(tilted[point, cell, state, row] * exposure[row] - worst[row], real(0))
                        value[row] = weight[point, row] * exponential(max(rate * below, real(LEAST_EXPONENT)))
                if first_power:
                    for row in range(rows):
                        value[row] *= base[row]
                for power in range(powers):
                    line = np.uintp(power * len(t) + tilt)
                    for row in range(rows):
                        table[state, line, row] += value[row]
                        value[row] *= base[row]


@subroutine
def _interpolate(on_grid: Floats, place: Real, table: Floats) -> None:
    """Fill the default states of table[state, function, row] from on_grid[grid, state, function, row]."""
    _, states, functions, rows = on_grid.shape
    lower = int(place)
    upper = min(lower + 1, len(on_grid) - 1)
    part = place - type(place)(lower)
    for state in range(states):
        for function in range(functions):
            for row in range(rows):
                start = on_grid[lower, state, function, row]
                table[state, function, row] = start + part * (on_grid[upper, state, function, row] - start)


@subroutine
def _fill_chances(latent: Latent, node: int, chances: Floats, work: Floats) -> None:
    """Fill chances[state, row] at this node."""
    levels, loadings, factors, scales, _, _, _ = latent
    real = chances.dtype.type
    systematic, below = work[0], work[1]
    boundaries, rows = levels.shape
    for row in range(rows):
        systematic[row] = 0
        below[row] = 0
    for factor in range(len(loadings)):
        value = factors[node, factor]
        for row in range(rows):
            systematic[row] += loadings[factor, row] * value
    scale = scales[node]
    for state in range(boundaries):
        for row in range(rows):
            cumulative = max(normal_cdf(levels[state, row] * scale - systematic[row]), below[row])
            chances[state, row] = cumulative - below[row]
            below[row] = cumulative
    for row in range(rows):
        chances[boundaries, row] = real(1) - below[row]


@subroutine
def _split_by_sector(latent: Latent, node: int, defaults: int, chances: Floats, work: Floats) -> None:
    """Share the surviving states' chances among the sector's points. The first point's states are overwritten last."""
    share = work[0]
    surviving = len(latent.levels) + 1 - defaults
    for point in range(latent.sector_shares.shape[1] - 1, -1, -1):
        for row in range(len(share)):
            share[row] = latent.sector_shares[node, point, latent.sector[row]]
        for state in range(defaults, defaults + surviving):
            whole = chances[state]
            part = chances[state + point * surviving]
            if point:
                for row in range(len(share)):
                    part[row] = whole[row] * share[row]
            else:
                for row in range(len(share)):
                    whole[row] *= share[row]


def _aligned_zeros(shape: tuple[int, ...], like: Floats) -> Floats:
    """They start on a line of the processor's cache, so that no vector of them lies across two."""
    size = math.prod(shape)
    room = np.zeros(size + _CACHE_LINE, like.dtype)
    start = -room.ctypes.data % _CACHE_LINE // like.itemsize
    return room[start : start + size].reshape(shape)


def expect(latent: Latent, on_default: Points, surviving: Points, integrand: Integrand, out: Floats) -> None:
    """Fill out[power then t, node, row]. The survivors' cells divide the nodes evenly."""
    functions, _, rows = out.shape
    _, grid, defaults, _ = on_default.raised.shape
    states = defaults + surviving.raised.shape[2]
    states += -states % _STATES_AT_ONCE  # those past the last have no chance
    chances = _aligned_zeros((states, rows), out)
    table = _aligned_zeros((states, functions, rows), out)
    on_grid = np.empty((grid, defaults, functions, rows), out.dtype)
    _expect(latent, on_default, surviving, integrand, chances, table, on_grid, _aligned_zeros((2, rows), out), out)


@kernel
def _expect(
    latent: Latent,
    on_default: Points,
    surviving: Points,
    integrand: Integrand,
    chances: Floats,
    table: Floats,
    on_grid: Floats,
    work: Floats,
    out: Floats,
) -> None:
    functions, nodes, rows = out.shape
    grid, defaults, _, _ = on_grid.shape
    nodes_per_cell = nodes // surviving.raised.shape[1]
    for place in range(grid):
        _tabulate(on_default, place, integrand, on_grid[place], work)
    for node in range(nodes):
        if node % nodes_per_cell == 0:
            _tabulate(surviving, node // nodes_per_cell, integrand, table[defaults:], work)
        if grid > 1 or node == 0:
            _interpolate(on_grid, latent.grid_place[node], table)
        _fill_chances(latent, node, chances, work)
        if latent.sector_shares.shape[1] > 1:
            _split_by_sector(latent, node, defaults, chances, work)
        for function in range(functions):
            for row in range(rows):
                out[function, node, row] = 0
        for first in range(0, len(chances), _STATES_AT_ONCE):
            for function in range(functions):
                for row in range(rows):
                    total = out[function, node, row]
                    for step in range(_STATES_AT_ONCE):
                        state = np.uintp(first + step)
                        total += chances[state, row] * table[state, function, row]
                    out[function, node, row] = total


@kernel
def issuer_totals(values: Floats, bounds: Index, out: Floats) -> None:
    """out[line, row] = the total of values[line] over the row's issuer. Issuer i has the rows from bounds[i] on."""
    for line in range(len(values)):
        for issuer in range(len(bounds) - 1):
            first = np.uintp(bounds[issuer])
            end = np.uintp(bounds[issuer + 1])
            total = 0.0
            for row in range(first, end):
                total += values[line, row]
            for row in range(first, end):
                out[line, row] = total


@kernel
def summed_cumulants(moments: Floats, counted: Floats, out: Array) -> None:
    """From five moments [power, node, row] to their cumulants, summed over the `counted` rows: out[power, node]."""
    real = moments.dtype.type
    for node in range(moments.shape[1]):
        sum1 = sum2 = sum3 = sum4 = sum5 = real(0)
        for row in range(len(counted)):
            m1 = moments[0, node, row]
            m2 = moments[1, node, row]
            m3 = moments[2, node, row]
            m4 = moments[3, node, row]
            m5 = moments[4, node, row]
            k2 = m2 - m1 * m1
            k3 = m3 - m1 * m2 - real(2) * k2 * m1
            k4 = m4 - m1 * m3 - real(3) * (k2 * m2 + k3 * m1)
            k5 = m5 - m1 * m4 - real(4) * (k2 * m3 + k4 * m1) - real(6) * k3 * m2
            sum1 += counted[row] * m1
            sum2 += counted[row] * k2
            sum3 += counted[row] * k3
            sum4 += counted[row] * k4
            sum5 += counted[row] * k5
        for power, total in enumerate((sum1, sum2, sum3, sum4, sum5)):
            out[power, node] = total


@kernel
def summed_logs(factors: Floats, counted: Floats, out: Array) -> None:
    """out[t, node] = the sum over the `counted` rows of log factors[t, node, row].

    The rows are padded to a multiple of PRODUCT_RUN.
    """
    for tilt in range(factors.shape[0]):
        for node in range(factors.shape[1]):
            total = 0.0
            for first in range(0, len(counted), PRODUCT_RUN):
                product = 1.0
                for step in range(PRODUCT_RUN):
                    row = np.uintp(first + step)
                    factor = factors[tilt, node, row]
                    product *= factor if counted[row] else 1.0
                total += np.log(product + 1e-300)
            out[tilt, node] = total
