"""The recursive convolution of independent issuers on a lattice, compiled.

With f the distribution of the loss of the issuers so far, and q_i(k) the chance that issuer i loses k units,

    f_next(j) = sum over k of q_i(k) f(j - k)

(Andersen, Sidenius and Basu, All Your Hedges in One Basket, 2003). A loss between two points is split between them so
that its mean is kept. Only a window low <= j < high of f is held: its ends are dropped where they are negligible.

    probability  [issuer, outcome, node, inner node]
    steps        [issuer, outcome, node or 1]: each loss in lattice units above the issuer's least
    weight       [node, inner node]
    cutoff       [node, inner node]: the mass that is negligible there. At 1 or more the whole node is, and is skipped.

Indices in the hot loops are unsigned, which spares the test for negative ones and lets the compiler vectorise.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint64

from creditfolio.numerics.arrays import Array, Index
from creditfolio.numerics.compiled import helper, kernel

MOST_CUTOFF = 1e-9  # no larger mass is dropped from a window, however little its node weighs
_TINY = 1e-100  # less counts as zero, since its products become subnormal numbers, which are slow
_TOP_BIT = 62  # of a positive 64-bit integer


class Atoms(NamedTuple):
    """Room for one issuer's distribution: it loses offsets[k] units with the chance masses[k]."""

    offsets: Index
    masses: Array
    by_offset: Array  # scratch for joining atoms that fall on one point; all zero between uses


@helper
def padding(steps: Array) -> int:
    """The index of a loss of zero in a buffer. It exceeds every offset, so f(j - k) is never read before the start."""
    return int(steps.max()) + 2


@helper
def new_buffer(points: int, pad: int) -> Array:
    """Room for a distribution on so many points, and for reading past either end of it."""
    return np.empty(points + 3 * pad)


@helper
def new_atoms(outcomes: int, pad: int) -> Atoms:
    most = 2 * outcomes  # each may be split between two points
    return Atoms(np.empty(most, np.intp), np.empty(most), np.zeros(pad))


@helper
def fill_atoms(
    atoms: Atoms, probability: Array, steps: Array, issuer: int, node: int, inner: int, negligible: float
) -> int:
    """Put one issuer's distribution in `atoms`, without the negligible masses. Returns how many atoms it has."""
    offsets, masses, by_offset = atoms
    count = 0
    for outcome in range(probability.shape[1]):
        step = steps[issuer, outcome, min(node, steps.shape[2] - 1)]
        chance = probability[issuer, outcome, node, inner]
        lower = int(step)
        upper_mass = chance * (step - lower)
        for side in range(2):  # the point below the step, then the one above
            mass = chance - upper_mass if side == 0 else upper_mass
            if mass > negligible:
                offset = lower + side
                if by_offset[offset] == 0:
                    offsets[count] = offset
                    count += 1
                by_offset[offset] += mass
    for atom in range(count):
        masses[atom] = by_offset[offsets[atom]]
        by_offset[offsets[atom]] = 0
    return count


@helper
def _trimmed(values: Array, low: int, high: int, negligible: float) -> tuple[int, int]:
    """The window without its negligible ends. At least one point stays."""
    while high - low > 1 and values[uint64(high - 1)] < negligible:
        high -= 1
    while high - low > 1 and values[uint64(low)] < negligible:
        low += 1
    return low, high


@helper
def add_issuer(
    source: Array, target: Array, low: int, high: int, atoms: Atoms, count: int, negligible: float
) -> tuple[int, int]:
    """Convolve the window of `source` with `count` atoms into `target`. Returns the window of `target`."""
    offsets, masses, _ = atoms
    least = most = offsets[0]
    for atom in range(1, count):
        least = min(least, offsets[atom])
        most = max(most, offsets[atom])
    for j in range(most - least):  # the passes read this far outside the window, where earlier values are left
        source[uint64(low - 1 - j)] = 0
        source[uint64(high + j)] = 0
    low += least
    high += most
    start = uint64(low)
    length = uint64(high - low)
    # Three atoms share a pass over the window, which saves memory traffic. A missing one has no mass.
    for first in range(0, count, 3):
        second = min(first + 1, count - 1)
        third = min(first + 2, count - 1)
        from1 = uint64(low - offsets[first])
        from2 = uint64(low - offsets[second])
        from3 = uint64(low - offsets[third])
        mass1 = masses[first]
        mass2 = masses[second] if second > first else 0.0
        mass3 = masses[third] if third > second else 0.0
        if first > 0:  # the first pass overwrites `target`, and the others add to it
            for k in range(length):
                target[start + k] += mass1 * source[from1 + k] + mass2 * source[from2 + k] + mass3 * source[from3 + k]
        elif mass3 != 0:
            for k in range(length):
                target[start + k] = mass1 * source[from1 + k] + mass2 * source[from2 + k] + mass3 * source[from3 + k]
        else:
            for k in range(length):
                target[start + k] = mass1 * source[from1 + k] + mass2 * source[from2 + k]
    return _trimmed(target, low, high, negligible)


@kernel
def mix(probability: Array, steps: Array, weight: Array, cutoff: Array, out: Array) -> None:
    """Add to out[node % len(out)] the distribution of the total loss at each [node, inner], times its `weight`."""
    pad = padding(steps)
    atoms = new_atoms(probability.shape[1], pad)
    source = new_buffer(out.shape[1], pad)
    target = new_buffer(out.shape[1], pad)
    for node in range(weight.shape[0]):
        row = node % len(out)
        for inner in range(weight.shape[1]):
            if cutoff[node, inner] >= 1:
                continue
            negligible = min(cutoff[node, inner], MOST_CUTOFF)
            source[pad] = 1.0  # with no issuers yet, the loss is surely zero
            low, high = pad, pad + 1
            for issuer in range(len(probability)):
                count = fill_atoms(atoms, probability, steps, issuer, node, inner, negligible)
                low, high = add_issuer(source, target, low, high, atoms, count, negligible)
                source, target = target, source
            scale = weight[node, inner]
            for j in range(low, high):
                out[row, uint64(j - pad)] += scale * source[uint64(j)]


@kernel
def count_defaults(probability: Array, starts: Index, out: Array) -> None:
    """Fill the zeroed out[group, count, state] with the chance of each number of defaults in a group.

    Here `probability` is [issuer, (default, survival), state], and group g runs from starts[g] to starts[g + 1].
    """
    for group in range(len(out)):
        counts = out[group]
        counts[0] = 1
        for issuer in range(starts[group], starts[group + 1]):
            default = probability[issuer, 0]
            survival = probability[issuer, 1]
            for count in range(issuer - starts[group], -1, -1):  # downward, so that it can be done in place
                same = counts[count]
                one_more = counts[count + 1]
                for state in range(uint64(len(default))):
                    mass = same[state] if same[state] > _TINY else 0.0
                    one_more[state] += mass * default[state]
                    same[state] = mass * survival[state]


@helper
def _convolved(first: Array, second: Array, negligible: float) -> tuple[int, Array]:
    """How many points are trimmed from the start of the convolution of two windows, and the rest scaled to sum to 1."""
    whole = np.zeros(len(first) + len(second) - 1)
    for i in range(len(first)):
        start = uint64(i)
        mass = first[i]
        if mass != 0:
            for k in range(uint64(len(second))):
                whole[start + k] += mass * second[k]
    low, high = _trimmed(whole, 0, len(whole), negligible)
    return low, whole[low:high] / whole[low:high].sum()


@kernel
def mix_copies(probability: Array, steps: Array, copies: int, weight: Array, cutoff: Array, out: Array) -> None:
    """`mix` for `copies` of one issuer, by repeated squaring. There is one inner node."""
    pad = padding(steps)
    atoms = new_atoms(probability.shape[1], pad)
    for node in range(weight.shape[0]):
        if cutoff[node, 0] >= 1:
            continue
        single = np.zeros(pad)
        count = fill_atoms(atoms, probability, steps, 0, node, 0, _TINY)
        for atom in range(count):
            single[atoms.offsets[atom]] = atoms.masses[atom]
        low = 0
        window = np.ones(1)
        for bit in range(_TOP_BIT, -1, -1):
            copies_so_far = copies >> bit
            if copies_so_far == 0:
                continue
            # Each of the `bit` squarings still to come doubles the mass that is dropped here.
            negligible = min(cutoff[node, 0], MOST_CUTOFF) / 2.0**bit
            dropped, window = _convolved(window, window, negligible)
            low = 2 * low + dropped
            if copies_so_far % 2 == 1:
                dropped, window = _convolved(single, window, negligible)
                low += dropped
        for j in range(min(len(window), out.shape[1] - low)):
            out[node % len(out), low + j] += weight[node, 0] * window[j]
