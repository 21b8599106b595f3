"""One Newton step within the linear limits: a sparse quadratic program (QP).

With H = diag(diagonal) + G' G, the step d minimises

    (diagonal @ d^2 + f @ f) / 2 - gradient @ d + the trading cost,        where f = G @ d.

The unknowns are d, the sales and f, so the matrices grow only linearly with the number of rows. PIQP solves it by an
interior-point method (Schwan, Jiang, Kuhn and Jones, 2023).
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from creditfolio.engines.weights.derivatives import Derivatives
from creditfolio.engines.weights.linear import feasible_weights
from creditfolio.engines.weights.program import Program
from creditfolio.errors import CreditfolioError
from creditfolio.numerics.arrays import Array

_GAIN_SCALE = 100  # brings spreads near 1
_MOST_STEP_SCALE = 1000  # steps are multiplied by the number of rows, which brings weights near 1, but by no more
_TOLERANCE = 1e-10  # on the scaled QP's residuals and gap: well inside SLACK, and the least it reaches reliably
_MOST_ITERATIONS = 100  # a solvable QP takes 10 to 30; the rest is spent on proving that there is no solution
_SNAP = 1e-7  # the most, summed over all rows, by which weights are moved onto a bound or onto today's
_FEW_ROWS = 300  # a working set is quicker than the whole QP only with more
_ENTERING = 60  # rows that join the working set at a time, at the least


class StalledError(CreditfolioError):
    """The QP was not solved, although its limits can hold. This is never evidence of a conflict."""


class Step(NamedTuple):
    weights: Array  # where it leads
    prices: Array  # [limit]: the gain from one more unit of each ceiling


def newton_step(program: Program, weights: Array, model: Derivatives) -> Step | None:
    """The feasible weights that are best under the quadratic model at `weights`; None if the limits cannot hold.

    Raises:
        StalledError: They can, but the solver found no such weights.
    """
    step, status = _search(program, weights, model)
    if step is not None or status == "infeasible":
        return step
    # Limits that only just conflict also use up the solver's iterations. A linear program tells the two apart.
    if feasible_weights(replace(program, min_weight=0.0, max_issuers=np.inf)) is None:
        return None
    raise StalledError(
        f"The quadratic solver stalled ({status}), so there is no optimum to give. No conflict among the limits was "
        "found, but they may leave very little room. Loosen the tightest a little."
    )


def try_step(program: Program, weights: Array, model: Derivatives) -> Step | None:
    """As `newton_step`, for a caller that concludes nothing from None, which here may also be a stall."""
    step, _ = _search(program, weights, model)
    return step


def _search(program: Program, weights: Array, model: Derivatives) -> tuple[Step | None, str]:
    """The step, and the solver's status."""
    if (program.lower > program.upper).any():
        return None, "infeasible"
    factors = model.factor_matrix()
    if len(weights) > _FEW_ROWS:
        step = _on_working_set(program, weights, model, factors)
        if step is not None:
            return step, "solved"
    return _solve(program, weights, model.gradient, model.diagonal, factors)


def _on_working_set(program: Program, weights: Array, model: Derivatives, factors: sparse.csr_array) -> Step | None:
    """Many rows make the QP slow, and most rows of a wide choice stay at zero.

    So it is solved over some rows, which take in those that would gain by rising until there are none. None if the set
    grows to half of all rows, or cannot meet the limits.
    """
    working = (weights > 0) | (program.lower > 0)
    can_rise = program.upper > 0
    gain = model.gradient / np.sqrt(model.curvature + 1e-12)
    while True:
        outside = np.flatnonzero(~working & can_rise & (gain > 0))
        entering = max(_ENTERING, int(working.sum()) // 2)
        working[outside[np.argsort(-gain[outside])[:entering]]] = True
        rows = np.flatnonzero(working)
        if not 0 < len(rows) <= len(weights) / 2:
            return None
        part = program.among(working)
        step, _ = _solve(part, weights[rows], model.gradient[rows], model.diagonal[rows], factors[:, rows])
        if step is None:
            return None
        target = np.zeros(len(weights))
        target[rows] = step.weights
        # A row outside that is held today has been sold, so raising it saves the cost of trading.
        cost = program.friction(step.prices)
        friction = np.where(program.today > 0, -cost, cost)
        gain = model.gradient - factors.T @ (factors @ (target - weights)) - program.rows.T @ step.prices - friction
        if not (gain[~working & can_rise] > _TOLERANCE).any():
            return Step(target, step.prices)


def _solve(
    program: Program, weights: Array, gradient: Array, diagonal: Array, factors: sparse.csr_array
) -> tuple[Step | None, str]:
    """Any result within the limits is a step, whatever the status: `newton.py` checks optimality for itself."""
    import piqp

    count = len(weights)
    sales = len(program.sold)
    rank = factors.shape[0]
    size = count + sales + rank
    scale = float(min(count, _MOST_STEP_SCALE))
    rows, ceilings = program.with_sales
    room = ceilings - rows @ np.append(weights, np.zeros(sales))
    squares = np.concatenate([diagonal, np.zeros(sales), np.ones(rank)]) * _GAIN_SCALE / scale
    costs = np.concatenate([program.trading_cost - gradient, 2 * program.trading_cost[program.sold], np.zeros(rank)])

    solver = piqp.SparseSolver()
    solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = _TOLERANCE
    solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = _TOLERANCE / 10
    solver.settings.max_iter = _MOST_ITERATIONS
    solver.setup(
        P=sparse.csc_matrix((squares, np.arange(size), np.arange(size + 1))),
        c=costs * _GAIN_SCALE,
        A=_factor_equations(factors, size),
        b=np.zeros(rank),
        G=sparse.csr_matrix((rows.data, rows.indices, rows.indptr), shape=(rows.shape[0], size)).tocsc(),
        h_l=np.full(len(room), -np.inf),
        h_u=room * scale,
        x_l=np.concatenate([(program.lower - weights) * scale, np.zeros(sales), np.full(rank, -np.inf)]),
        x_u=np.concatenate([(program.upper - weights) * scale, np.full(sales + rank, np.inf)]),
    )
    code = solver.solve()
    status = "infeasible" if code == piqp.PIQP_PRIMAL_INFEASIBLE else code.name
    found = _snapped(program, np.clip(weights + solver.result.x[:count] / scale, program.lower, program.upper))
    if not (np.isfinite(found).all() and program.allows(found)):
        return None, status
    return Step(found, np.maximum(solver.result.z_u[: len(program.ceilings)], 0) / _GAIN_SCALE), status


def _factor_equations(factors: sparse.csr_array, size: int) -> Any:
    """G @ d - f = 0, where f is the last of `size` unknowns. Each row of G gets a -1 at its end."""
    rank = factors.shape[0]
    row_ends = factors.indptr[1:]
    entries = np.insert(factors.data, row_ends, -1)
    columns = np.insert(factors.indices, row_ends, np.arange(size - rank, size))
    return sparse.csr_matrix((entries, columns, factors.indptr + np.arange(rank + 1)), shape=(rank, size)).tocsc()


def _snapped(program: Program, weights: Array) -> Array:
    """An interior-point method stops just short of a bound, or of not trading."""
    for resting in (program.today, program.upper, program.lower):
        in_bounds = (resting >= program.lower) & (resting <= program.upper)
        near = in_bounds & (np.abs(weights - resting) < _SNAP / len(weights))
        if (near & (weights != resting)).any():
            moved = np.where(near, resting, weights)
            if program.allows(moved):
                weights = moved
    return weights
