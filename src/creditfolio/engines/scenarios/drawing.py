"""The model's definition as a kernel: every holding's state and loss, in every scenario.

An issuer's latent variable is (loadings . Z + noise e) / S, and its thresholds give its state. Its own normals are a
hash of its key and the scenario's, so that any scenario can be drawn again by itself (counter-based random numbers:
Salmon, Moraes, Dror and Shaw, 2011). The inner loops run over scenarios, so that the compiler takes many at a time.
"""

from typing import NamedTuple

import numpy as np

from creditfolio.models.bonds.kernels import add_marked_losses, read_curve
from creditfolio.models.bonds.ladders import MarkedBonds
from creditfolio.numerics.arrays import Array, Bits, Floats, Index
from creditfolio.numerics.compiled import kernel, subroutine
from creditfolio.numerics.elementary import hashed_normal

SCORES = 8.0  # a table of recoveries covers normal scores this far from zero
AT_ONCE = 6  # factors or thresholds in one pass over the scenarios. Their arrays are padded to a multiple of it.
_SECOND_STREAM = 0x9E3779B9  # multiplies an issuer's key, for its second normal


class DrawnRows(NamedTuple):
    """By row, in single precision but for the exposure."""

    exposure: Array
    loadings: Floats  # [row, factor]
    noise: Floats
    grade_levels: Floats  # [row, surviving state]: the threshold below it
    log_ratio: Floats  # [row, surviving state]
    own_volatility: Floats
    sector: Index
    bonds: MarkedBonds
    curves: Floats  # those of `Ladders`, or none


class Defaults(NamedTuple):
    """What a default loses: see `Outcomes`."""

    levels: Floats  # [row, default state]: the threshold above it
    forgone: Array  # [row, default state]
    reinvested: Array  # [default state]
    lgd: Array  # [row]
    kind: Index  # [row]: its line of `severities`, or -1 where its recovery is fixed
    severities: Array  # [kind, normal score]: 1 - recovery, at even steps from -SCORES to SCORES
    score_noise: float  # the issuer's own part of that score


class Scenarios(NamedTuple):
    """By scenario."""

    keys: Bits
    factors: Floats  # [factor, scenario]
    inverse_scale: Floats  # 1 / S
    log_multiplier: Floats  # [sector, scenario]: of its spreads, from the market's shock and its own
    recovery_score: Floats  # the market's part


@subroutine
def _fill_normals(key: np.uint32, keys: Bits, times: np.float32, out: Floats) -> None:
    for scenario in range(len(out)):
        out[scenario] = times * hashed_normal(np.uint32(np.uint64(keys[scenario]) + np.uint64(key)))


@subroutine
def _add_factors(loadings: Floats, factors: Floats, latent: Floats) -> None:
    for first in range(0, len(factors), AT_ONCE):
        for scenario in range(len(latent)):
            total = latent[scenario]
            for step in range(AT_ONCE):
                factor = np.uintp(first + step)
                total += loadings[factor] * factors[factor, scenario]
            latent[scenario] = total


@subroutine
def _fill_ratios(levels: Floats, ratios: Floats, latent: Floats, out: Floats) -> None:
    """The log ratio of spreads in the grade that each latent variable reaches."""
    for first in range(0, len(levels), AT_ONCE):
        for scenario in range(len(out)):
            found = out[scenario]
            for step in range(AT_ONCE):
                state = np.uintp(first + step)
                ratio = ratios[state]
                found = ratio if latent[scenario] > levels[state] else found
            out[scenario] = found


@subroutine
def _fill_defaults(
    defaults: Defaults, row: int, latent: Floats, market_score: Floats, own_score: Floats, found: Bits, loss: Array
) -> None:
    """Fill `loss` in the scenarios in which this row defaults. They are listed in `found` first, with no branch."""
    levels, forgone, reinvested, lgd, kinds, severities, score_noise = defaults
    barrier = levels[row, -1]
    count = np.uintp(0)
    for scenario in range(len(latent)):
        found[count] = scenario
        count += np.uintp(latent[scenario] <= barrier)
    steps_per_score = (severities.shape[1] - 1) / (2 * SCORES)
    for scenario in found[:count]:
        severity = lgd[row]
        if kinds[row] >= 0:
            score = market_score[scenario] + score_noise * own_score[scenario]
            place = (min(max(score, -SCORES), 0.9999 * SCORES) + SCORES) * steps_per_score
            point = int(place)
            lower = severities[kinds[row], point]
            severity = lower + (severities[kinds[row], point + 1] - lower) * (place - point)
        state = 0
        while latent[scenario] > levels[row, state]:
            state += 1
        loss[scenario] = forgone[row, state] + reinvested[state] * severity


@kernel
def draw_losses(
    holdings: DrawnRows,
    defaults: Defaults,
    scenarios: Scenarios,
    rows: Index,
    keys: Bits,
    given: Floats,
    total: Array,
    each: Floats,
) -> None:
    """Add these rows' losses to total[scenario].

    `keys`, `given` and `each` have a line for each of `rows`, and the last two may be empty. `given` is a further part
    of the latent variables, and `each` is filled with the rows' own losses per unit.
    """
    count = len(total)
    latent = np.empty(count, np.float32)
    second = np.empty(count, np.float32)  # a defaulter has no use for its own spread noise, so this serves its recovery
    log_move = np.empty(count, np.float32)
    move = np.empty(count, np.float32)
    marked = np.empty(count, np.float32)
    loss = np.empty(count)
    listed = np.empty(count, np.uint32)
    for line in range(len(rows)):
        row = rows[line]
        own = holdings.own_volatility[row]
        _fill_normals(keys[line], scenarios.keys, holdings.noise[row], latent)
        _add_factors(holdings.loadings[row], scenarios.factors, latent)
        if len(given):
            for scenario in range(count):
                latent[scenario] += given[line, scenario]
        for scenario in range(count):
            latent[scenario] *= scenarios.inverse_scale[scenario]
            marked[scenario] = 0
            log_move[scenario] = 0
        if own or defaults.kind[row] >= 0:
            second_key = np.uint32(np.uint64(keys[line]) * np.uint64(_SECOND_STREAM))
            _fill_normals(second_key, scenarios.keys, np.float32(1), second)

        _fill_ratios(holdings.grade_levels[row], holdings.log_ratio[row], latent, log_move)
        if own:
            for scenario in range(count):
                log_move[scenario] += own * (second[scenario] - own / np.float32(2))
        shared = scenarios.log_multiplier[holdings.sector[row]]
        for scenario in range(count):
            log_move[scenario] += shared[scenario]
        if len(holdings.curves):
            read_curve(holdings.curves[row], log_move, listed, marked)
        else:
            add_marked_losses(holdings.bonds, row, log_move, move, marked)

        barrier = defaults.levels[row, -1]
        usual = defaults.forgone[row, 0] + defaults.reinvested[0] * defaults.lgd[row]
        for scenario in range(count):
            surviving = np.float64(marked[scenario])
            loss[scenario] = surviving if latent[scenario] > barrier else usual
        if defaults.kind[row] >= 0 or len(defaults.reinvested) > 1:
            _fill_defaults(defaults, row, latent, scenarios.recovery_score, second, listed, loss)

        exposure = holdings.exposure[row]
        for scenario in range(count):
            total[scenario] += exposure * loss[scenario]
        if len(each):
            for scenario in range(count):
                each[line, scenario] = loss[scenario]
