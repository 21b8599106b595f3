"""From trades that are all large enough to the nearest ones in whole lots that meet the limits.

Each trade keeps its side. Where rounding each by itself breaks a limit, a small integer program finds the counts.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import sparse

from creditfolio.engines.weights.cutting_planes import CuttingPlane, CuttingPlanes, best_within
from creditfolio.engines.weights.program import SLACK, UNBOUNDED, Program
from creditfolio.engines.weights.quadratic import StalledError
from creditfolio.engines.weights.risk_budget import confirmed
from creditfolio.numerics.arrays import Array
from creditfolio.optimiser.lots.trade_sizes import EXACT, TradeSizes

_MOST_TIGHTENINGS = 6  # of the budgets' planes, where the rounded weights come out above a budget
_MOST_LOTS_AWAY = 50  # from the nearest two, that the integer program may go to meet a limit
# The integer program stops early, since any rounding that meets the limits is nearly as good as the best.
_MOST_NODES = 300
_GAP = 0.05


def on_lots(sizes: TradeSizes, program: Program, weights: Array, earlier: list[CuttingPlane]) -> Array | None:
    """None if no such weights were found."""
    weights = np.where(weights > EXACT, weights, 0)
    weights = np.where(np.abs(weights - sizes.today) <= EXACT, sizes.today, weights)
    if not sizes.lot.any():
        return _within_budgets(sizes, program, weights, earlier)
    planes = CuttingPlanes(program, earlier)
    planes.visit(weights)
    margin = 0.0
    for _ in range(_MOST_TIGHTENINGS):
        found = _whole_counts(sizes, CuttingPlanes(program, planes.kept, margin).added_to(program), weights)
        if found is None:
            return None
        if planes.visit(found) and confirmed(program.budgets, found):
            return found
        excess = max(budget.share_used(found) for budget in program.budgets) - 1
        margin = 2 * margin + excess
        planes = CuttingPlanes(program, planes.kept)  # `confirmed` may have corrected a measure
    return None


def _within_budgets(sizes: TradeSizes, program: Program, weights: Array, earlier: list[CuttingPlane]) -> Array | None:
    """With a minimum trade but no lots, only the trades' sizes are left to move."""
    for _ in range(_MOST_TIGHTENINGS):
        planes = CuttingPlanes(program, earlier)
        if planes.visit(weights) and confirmed(program.budgets, weights):
            return weights if program.allows(weights) else None
        earlier = planes.kept
        weights = _resized(sizes, program, weights, earlier)
    return None


def _resized(sizes: TradeSizes, program: Program, weights: Array, planes: list[CuttingPlane]) -> Array:
    """The nearest weights within the budgets, each trade keeping its minimum; the same ones if there are none."""
    today = sizes.today
    hessian = program.budgets[0].measure.hessian
    assert hessian
    buys = weights > today
    sells_part = (weights < today) & (weights > 0) & (today > sizes.least)
    lower = np.select([buys, sells_part], [today + sizes.least, sizes.smallest_left], weights)
    lower = np.where(buys | sells_part, np.maximum(lower, program.lower), lower)
    upper = np.select([buys, sells_part], [program.upper, np.minimum(today - sizes.least, program.upper)], weights)
    found = None
    with suppress(StalledError):
        found, _ = best_within(replace(program, lower=lower, upper=upper), weights, hessian.without_gradient(), planes)
    return weights if found is None else found


def _whole_counts(sizes: TradeSizes, program: Program, weights: Array) -> Array | None:
    """Within the linear limits, the weights in whole lots that are about the nearest in money."""
    from scipy.optimize import Bounds, LinearConstraint, milp

    today = sizes.today
    side = np.sign(weights - today)
    free = np.flatnonzero((sizes.lot > 0) & (side != 0) & (weights > 0))
    lower = np.maximum(program.lower, np.where(side > 0, today + sizes.least, sizes.smallest_left))
    upper = np.minimum(program.upper, np.where(side < 0, today - sizes.least, UNBOUNDED))
    fewest = np.ceil(sizes.lots_to(lower)[free] - 1e-6)
    most = np.floor(sizes.lots_to(upper)[free] + 1e-6)
    if (fewest > most).any():
        return None
    wanted = np.clip(sizes.lots_to(weights)[free], fewest, most)
    lot = sizes.lot[free]

    def weights_at(counts: Array) -> Array:
        found = weights.copy()
        found[free] = today[free] + counts * lot
        return np.where(found > EXACT, found, 0)

    nearest = weights_at(np.round(wanted))
    if program.allows(nearest):
        return nearest
    if not len(free):
        return None

    # Each count is the one below what is wanted, plus a flag for the one above, plus further lots up, less those down.
    below = np.floor(wanted)
    unit = float(np.median(lot))
    per_trade = program.trade_rows[:, free] @ sparse.diags_array(side[free])
    per_lot = (program.rows[:, free] + per_trade) @ sparse.diags_array(lot / unit)
    room = (program.room(weights_at(below)) + SLACK / 10) / unit
    highest = np.concatenate([np.minimum(most - below, 1), np.maximum(most - below - 1, 0), below - fewest])
    distance_added = np.concatenate([1 - 2 * (wanted - below), np.full(2 * len(free), 2.0)])  # further lots count twice
    found = milp(
        distance_added * np.tile(lot / unit, 3),
        constraints=LinearConstraint(sparse.hstack([per_lot, per_lot, -per_lot]), ub=room),
        integrality=np.ones(3 * len(free), int),
        bounds=Bounds(0, np.minimum(highest, _MOST_LOTS_AWAY)),
        options={"node_limit": _MOST_NODES, "mip_rel_gap": _GAP},
    )
    if found.x is None:
        return None
    flag, further_up, down = np.round(found.x).reshape(3, -1)
    result = weights_at(below + flag + further_up - down)
    return result if program.allows(result) else None
