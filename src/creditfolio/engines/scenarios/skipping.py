"""Compiled simulation whose cost follows the defaults, not the issuers: geometric skipping with thinning.

Given the factors, issuer i defaults with probability p_i = Phi(slopes[i] . draws). In a group of like issuers, with p
an upper bound on their p_i, each is a candidate with probability p. The number skipped before the next candidate is

    floor(E / -log(1 - p)),    with E a standard exponential,

and a candidate defaults with probability p_i / p. Miller and Hagberg draw a graph's edges in the same way (Efficient
Generation of Networks with Given Expected Degrees, 2011).
"""

import math
from typing import NamedTuple

import numpy as np

from creditfolio.numerics.arrays import Array, Index, Mask
from creditfolio.numerics.compiled import helper, kernel

_ROOT_HALF = math.sqrt(0.5)
_NEVER = 1e-30  # a group with a smaller probability of default is passed over
_MOST_SKIPPED = 1e15  # past the end of any group, and still within an integer's range


class IssuerGroups(NamedTuple):
    """Issuers in the order of their groups, and the groups in the order of their blocks."""

    slopes: Array  # [issuer, factor]
    loss: Array  # [issuer]: what a default adds
    edges: Index  # group g has the issuers edges[g] <= i < edges[g + 1]
    starts_block: Mask  # [group]: whether a block's own factor is drawn before it
    least_slope: Array  # [group, factor]
    most_slope: Array


@helper
def _normal_cdf(x: float) -> float:
    return 0.5 * math.erfc(-x * _ROOT_HALF)


@kernel
def skip_to_defaults(generator: np.random.Generator, draws: Array, groups: IssuerGroups, out: Array) -> None:
    """Add each scenario's loss to `out`. `draws` is [scenario, factor], and its last is drawn here for each block."""
    slopes, loss, edges, starts_block, least_slope, most_slope = groups
    factors = draws.shape[1]
    for scenario in range(len(draws)):
        total = 0.0
        for group in range(len(starts_block)):
            if starts_block[group]:
                draws[scenario, factors - 1] = generator.standard_normal()
            least_score = most_score = 0.0  # bounds on slopes[i] . draws within the group
            for factor in range(factors):
                one_end = least_slope[group, factor] * draws[scenario, factor]
                other_end = most_slope[group, factor] * draws[scenario, factor]
                least_score += min(one_end, other_end)
                most_score += max(one_end, other_end)
            most_pd = _normal_cdf(most_score)
            if most_pd < _NEVER:
                continue
            least_pd = -1.0  # not computed until a candidate needs it, since most groups have none
            gap_scale = -1 / math.log1p(-most_pd) if most_pd < 1 else 0.0
            all_alike = least_score == most_score
            issuer, end = edges[group], edges[group + 1]
            while True:
                issuer += int(min(generator.standard_exponential() * gap_scale, _MOST_SKIPPED))
                if issuer >= end:
                    break
                if all_alike:
                    total += loss[np.uint64(issuer)]
                else:
                    if least_pd < 0:
                        least_pd = _normal_cdf(least_score)
                    uniform = generator.random() * most_pd
                    score = 0.0
                    for factor in range(factors):
                        score += slopes[issuer, factor] * draws[scenario, factor]
                    if uniform < least_pd or uniform < _normal_cdf(score):  # the first test mostly spares the second
                        total += loss[issuer]
                issuer += 1
        out[scenario] += total
