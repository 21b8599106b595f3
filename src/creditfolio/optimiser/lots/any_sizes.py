"""The last resort where the gap search finds nothing: allowed trades near the optimum, from a mixed-integer program.

Each bond is bought (b), sold in part (s), sold whole, or left, with a flag for each of the first three:

    least * flag <= b or s <= most * flag,        x = today + b - s - today * the last flag.
"""

import numpy as np
from scipy import sparse

from creditfolio.engines.weights.program import SLACK, Program
from creditfolio.numerics.arrays import Array
from creditfolio.optimiser.lots.trade_sizes import TradeSizes

_SCALE = 1e4  # HiGHS's tolerance is absolute, and this makes it finer than SLACK
_MOST_NODES = 500
_MOST_SECONDS = 20
_GAP = 0.1


def nearest_allowed(sizes: TradeSizes, program: Program, centre: Array) -> Array | None:
    """Within the linear limits, and with whole lots left aside. None if none were found."""
    from scipy.optimize import Bounds, LinearConstraint, milp

    today = sizes.today * _SCALE
    count = len(today)
    bought, sold, buys, sells, sells_all, distance = (
        sparse.eye_array(count, 6 * count, k=part * count) for part in range(6)
    )

    sales = sold + sparse.diags_array(today) @ sells_all
    change = bought - sales
    least = sizes.least * _SCALE
    most_bought = np.maximum(np.minimum(program.upper, 2 * max(centre.sum(), 1)) * _SCALE - today, 0)
    most_sold = today - sizes.smallest_left * _SCALE
    wanted = centre * _SCALE - today
    room = (program.room(sizes.today) + SLACK / 10) * _SCALE
    limits = [
        LinearConstraint(program.rows @ change + program.trade_rows @ (bought + sales), ub=room),
        LinearConstraint(change, program.lower * _SCALE - today, program.upper * _SCALE - today),
        LinearConstraint(bought - sparse.diags_array(least) @ buys, lb=0),
        LinearConstraint(bought - sparse.diags_array(most_bought) @ buys, ub=0),
        LinearConstraint(sold - sparse.diags_array(least) @ sells, lb=0),
        LinearConstraint(sold - sparse.diags_array(most_sold) @ sells, ub=0),
        LinearConstraint(buys + sells + sells_all, ub=1),
        LinearConstraint(distance - change, lb=-wanted),
        LinearConstraint(distance + change, lb=wanted),
    ]
    is_flag = (buys + sells + sells_all).sum(0) > 0
    found = milp(
        distance.sum(0),
        constraints=limits,
        integrality=is_flag.astype(int),
        bounds=Bounds(0, np.where(is_flag, 1, np.inf)),
        options={"node_limit": _MOST_NODES, "time_limit": _MOST_SECONDS, "mip_rel_gap": _GAP},
    )
    if found.x is None:
        return None
    unknowns = np.where(is_flag, found.x.round(), found.x)
    trades = (bought @ unknowns) * (buys @ unknowns) - (sold @ unknowns) * (sells @ unknowns)
    return np.asarray(np.where(sells_all @ unknowns, 0, sizes.today + trades / _SCALE))
