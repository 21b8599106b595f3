"""Some weights that meet the linear and the counting limits, from HiGHS.

The counts make it a mixed-integer program, with a flag z of 0 or 1 for each issuer:

    min_weight z <= the issuer's weight <= its most z,        sum of z <= max_issuers.

It may also seek a high sum of gain x - curvature x^2 / 2. Each x^2 / 2 is then an unknown that lies above some tangents
t x - t^2 z / 2. These are perspective cuts (Frangioni and Gentile, Mathematical Programming 106, 2006), which for a
fractional z are tighter than the square itself.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from creditfolio.engines.weights.program import SLACK, UNBOUNDED, Program
from creditfolio.errors import CreditfolioError
from creditfolio.numerics.arrays import Array

_SCALE = 1e3  # HiGHS's tolerance is absolute, 1e-7 to 1e-6; weights are multiplied to make it finer than SLACK
_MOST_NODES = 2000  # bounds a search by its work, so that the answer repeats
_MOST_SECONDS = 30  # and by time, where even those nodes are slow
_GAP = 0.01  # the best sum is only a start for a local search
_TANGENTS = (1.0, 0.6, 0.35, 0.15)  # where the tangents touch, as shares of the row's best size
_WASTED = 100 * SLACK  # of wealth, in costs paid on no trade
_INFEASIBLE = 2  # SciPy's status


class SeparableGain(NamedTuple):
    """The sum of gain x - curvature x^2 / 2, in which each row's gain depends on its own weight alone."""

    gain: Array
    curvature: Array


class _Unknowns:
    """Each kind of unknown as the sparse matrix that picks it out of them all."""

    weight: Any
    sale: Any
    flag: Any
    number_held: Any
    square: Any  # x^2 / 2

    def __init__(self, program: Program, has_squares: bool) -> None:
        count = len(program.today)
        flags = program.members.shape[0] if program.has_counts else 0
        sizes = [count, len(program.sold), flags, min(flags, 1), count if has_squares else 0]
        starts = np.cumsum([0, *sizes])
        self.size = int(starts[-1])
        self.weight, self.sale, self.flag, self.number_held, self.square = (
            sparse.eye_array(size, self.size, k=start, format="csr") for size, start in zip(sizes, starts, strict=False)
        )


def feasible_weights(program: Program, prefer: SeparableGain | None = None) -> Array | None:
    """None if there are none. The risk budgets are left aside, and only a program with counts may `prefer`."""
    from scipy.optimize import Bounds, LinearConstraint, milp

    if (program.lower > program.upper + SLACK).any():
        return None
    unknowns = _Unknowns(program, has_squares=prefer is not None)
    is_flag = unknowns.flag.sum(0) > 0
    is_number_held = unknowns.number_held.sum(0) > 0
    upper = np.maximum(program.upper, program.lower)
    highest = np.full(unknowns.size, np.inf)
    highest[: len(upper)] = upper * _SCALE
    highest[is_flag] = 1
    highest[is_number_held] = min(program.max_issuers, is_flag.sum())

    rows, ceilings = program.with_sales
    limits = [LinearConstraint(rows @ sparse.eye_array(rows.shape[1], unknowns.size), ub=ceilings * _SCALE)]
    costs = np.zeros(unknowns.size)
    could_waste = bool((program.trade_rows.data < 0).any())  # see `Program`
    if could_waste:
        costs = unknowns.sale.sum(0)
    if program.has_counts:
        limits_the_total = (program.rows >= 1).sum(1) == len(upper)
        most = np.minimum(program.members @ upper, program.ceilings[limits_the_total].min(initial=UNBOUNDED))
        limits += _counting_limits(program, unknowns, most)
        if prefer:
            limits += _tangents(program, unknowns, prefer, most)
            costs = prefer.curvature @ unknowns.square - prefer.gain @ unknowns.weight
            if could_waste:
                costs += 2 * program.trading_cost[program.sold] @ unknowns.sale
    found = milp(
        costs,
        constraints=limits,
        integrality=np.where(is_flag | is_number_held, 1, 0),
        bounds=Bounds(program.lower * _SCALE @ unknowns.weight, highest),
        options={"node_limit": _MOST_NODES, "time_limit": _MOST_SECONDS, "mip_rel_gap": _GAP},
    )
    if found.x is not None:
        weights = found.x[: len(upper)] / _SCALE
        if could_waste and prefer is None and program.room(weights).min() < -_WASTED:
            return None
        return np.where(weights > SLACK, weights, 0)
    if found.status == _INFEASIBLE:
        return None
    raise CreditfolioError(
        "It could not be settled within the work allowed whether the limits can all hold. Loosen some."
    )


def _counting_limits(program: Program, unknowns: _Unknowns, most: Array) -> list[Any]:
    """`most` is each issuer's largest possible weight."""
    from scipy.optimize import LinearConstraint

    issuer_weight = program.members @ unknowns.weight
    total = unknowns.weight.sum(0)
    number_held = unknowns.number_held.sum(0)
    return [
        LinearConstraint(issuer_weight - sparse.diags_array(most * _SCALE) @ unknowns.flag, ub=0),
        LinearConstraint(issuer_weight - program.min_weight * _SCALE * unknowns.flag, lb=0),
        # One branch on the number held settles what thousands of branches on the flags would not.
        LinearConstraint(unknowns.flag.sum(0) - number_held, 0, 0),
        LinearConstraint(total - most.max() * _SCALE * number_held, ub=0),
        LinearConstraint(total - program.min_weight * _SCALE * number_held, lb=0),
    ]


def _tangents(program: Program, unknowns: _Unknowns, prefer: SeparableGain, most: Array) -> list[Any]:
    from scipy.optimize import LinearConstraint

    best_size = np.maximum(np.abs(prefer.gain) / prefer.curvature, program.min_weight)
    best_size = np.minimum(best_size, program.members.T @ most)
    limits = []
    for share in _TANGENTS:
        at = share * best_size
        offset = sparse.diags_array(at**2 * _SCALE / 2) @ program.members.T @ unknowns.flag
        limits.append(LinearConstraint(sparse.diags_array(at) @ unknowns.weight - offset - unknowns.square, ub=0))
    return limits
