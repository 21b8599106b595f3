"""`Ladders.marked_loss` as kernels. All arrays are in single precision, or all in double.

Whatever its bonds, a row's loss is a function of one number, the move in its issuer's log spread. Where rows hold many
bonds, that function is tabulated once as `Ladders.curves`, and then read off by straight lines.
"""

import numpy as np

from creditfolio.models.bonds.ladders import CURVE_POINTS, CURVE_START, CURVE_STEP, Ladders, MarkedBonds
from creditfolio.models.spreads import LARGEST_LOG
from creditfolio.numerics.arrays import Bits, Floats, Index
from creditfolio.numerics.compiled import helper, kernel, subroutine
from creditfolio.numerics.elementary import Real, exponential

_TOTAL_LOSS = -30.0  # a value of exp(-30) is none
_ROWS_AT_ONCE = 16  # a line of the processor's cache, in single precision


@helper
def marked_loss(dts: Real, dts_to_call: Real, cushion: Real, lgd: Real, multiplier: Real) -> Real:
    """What a surviving bond loses when its spread is multiplied."""
    real = type(dts)
    narrowing = real(1) - multiplier
    log_value = min(cushion + dts * narrowing, dts_to_call * narrowing) - min(cushion, real(0))
    return min(real(1) - exponential(max(log_value, real(_TOTAL_LOSS))), lgd)


@subroutine
def add_marked_losses(bonds: MarkedBonds, row: int, log_moves: Floats, moves: Floats, losses: Floats) -> None:
    """Add what this row loses at each move in its log spread. `moves` is room to work in."""
    real = losses.dtype.type
    largest = real(LARGEST_LOG)
    beta = real(0)
    for bond in range(bonds.starts[row], bonds.starts[row + 1]):
        if bonds.beta[bond] != beta:
            beta = bonds.beta[bond]
            for move in range(len(moves)):
                moves[move] = exponential(min(max(beta * log_moves[move], -largest), largest))
        share = bonds.share[bond]
        dts, dts_to_call = bonds.dts[bond], bonds.dts_to_call[bond]
        cushion, lgd = bonds.cushion[bond], bonds.lgd[bond]
        for move in range(len(moves)):
            losses[move] += share * marked_loss(dts, dts_to_call, cushion, lgd, moves[move])


@subroutine
def read_curve(curve: Floats, log_moves: Floats, points: Bits, losses: Floats) -> None:
    """Fill `losses` from one row's curve, which is flat beyond its ends. `points` is room to work in."""
    real = losses.dtype.type
    for move in range(len(losses)):
        place = (log_moves[move] - real(CURVE_START)) * real(1 / CURVE_STEP)
        place = min(max(place, real(0)), real(CURVE_POINTS - 1.001))
        point = np.int32(place)
        points[move] = point
        losses[move] = place - real(point)
    for move in range(len(losses)):  # apart, since looking up would keep the loop above from taking many at a time
        lower = curve[points[move]]
        losses[move] = lower + losses[move] * (curve[points[move] + np.uint32(1)] - lower)


def survivor_losses(ladders: Ladders, rows: Index, ratio: Floats, multipliers: Floats, tabulated: bool) -> Floats:
    """[place, state, row], where these rows' spreads are multiplied by ratio [row, state] and multipliers [row, place].

    They are read off the curves if they may be `tabulated`, and that is quicker. The rows must then be padded.
    """
    out = np.empty((multipliers.shape[1], ratio.shape[1], len(rows)), ratio.dtype)
    if tabulated and ladders.are_long:
        _curve_losses(ladders.curves, rows, np.log(ratio), np.log(multipliers), out)
        return out
    some = ladders.of(rows)
    bonds = some.terms(ratio.dtype)
    if some.are_single:
        _single_losses(bonds, some.bond_multipliers(ratio).T.copy(), some.bond_multipliers(multipliers).T.copy(), out)
    else:
        _ladder_losses(bonds, np.log(ratio), np.log(multipliers), out)
    return out


@kernel
def _single_losses(bonds: MarkedBonds, ratio: Floats, multipliers: Floats, out: Floats) -> None:
    """`ratio` is [state, row] and `multipliers` [place, row], each already to the power beta."""
    _, _, dts, dts_to_call, cushion, lgd, _ = bonds
    places, states, rows = out.shape
    for place in range(places):
        for state in range(states):
            for row in range(rows):
                move = ratio[state, row] * multipliers[place, row]
                out[place, state, row] = marked_loss(dts[row], dts_to_call[row], cushion[row], lgd[row], move)


@kernel
def _ladder_losses(bonds: MarkedBonds, log_ratio: Floats, log_multipliers: Floats, out: Floats) -> None:
    """Rows differ in their number of bonds, so here the inner loop runs over the moves of one row's spreads."""
    places, states, rows = out.shape
    log_moves = np.empty(states * places, out.dtype)
    moves = np.empty(states * places, out.dtype)
    losses = np.empty(states * places, out.dtype)
    for row in range(rows):
        for state in range(states):
            for place in range(places):
                move = np.uintp(state * places + place)
                log_moves[move] = log_ratio[row, state] + log_multipliers[row, place]
                losses[move] = 0
        add_marked_losses(bonds, row, log_moves, moves, losses)
        for state in range(states):
            for place in range(places):
                out[place, state, row] = losses[np.uintp(state * places + place)]


@kernel
def _curve_losses(curves: Floats, rows: Index, log_ratio: Floats, log_multipliers: Floats, out: Floats) -> None:
    """A few rows' losses are gathered, and then written together along `out`."""
    places, states, count = out.shape
    log_moves = np.empty(states * places, out.dtype)
    points = np.empty(states * places, np.uint32)
    losses = np.empty((_ROWS_AT_ONCE, states * places), out.dtype)
    for first in range(0, count, _ROWS_AT_ONCE):
        for line in range(_ROWS_AT_ONCE):
            row = first + line
            for place in range(places):
                for state in range(states):
                    log_moves[np.uintp(place * states + state)] = log_ratio[row, state] + log_multipliers[row, place]
            read_curve(curves[rows[row]], log_moves, points, losses[line])
        for place in range(places):
            for state in range(states):
                for line in range(_ROWS_AT_ONCE):
                    out[place, state, np.uintp(first + line)] = losses[line, np.uintp(place * states + state)]
