"""Today's market: the level of spreads in each grade, estimated from the issuers of a file or checked against them.

A level is the logarithm of spread over some curve by grade, such as the long-run spreads. Grades are notches.
"""

from collections.abc import Mapping
from itertools import combinations

import numpy as np

from creditfolio.book import Book
from creditfolio.errors import name_some
from creditfolio.notes import Notes
from creditfolio.numerics.arrays import Array, Index, Mask
from creditfolio.ratings import NOTCH
from creditfolio.units import basis_points

MANY_ISSUERS = 10  # among fewer there is no telling which one is odd
LEAST_PEERS = 3  # the fewest whose median one odd issuer cannot set
_FAR_APART = 3  # a judgement: a fund's typical spread is within this factor of the market's for its grade
_LETTER = 3  # notches


def median_levels(grade: Index, level: Array) -> dict[int, float]:
    """The median of the issuers' levels in each grade that they have. Each issuer counts once, whatever its size.

    Among many issuers, a grade with too few is made up to LEAST_PEERS with the level that the fuller grades give it.
    """
    members = {int(each): level[grade == each] for each in np.unique(grade)}
    medians = {each: float(np.median(levels)) for each, levels in members.items()}
    if len(level) < MANY_ISSUERS:
        return medians
    full = {each: medians[each] for each, levels in members.items() if len(levels) >= LEAST_PEERS}
    for each in members.keys() - full.keys():
        typical = interpolated(full, np.array([each]))[0] if full else np.median(level)
        made_up = np.full(LEAST_PEERS - len(members[each]), typical)
        medians[each] = float(np.median(np.append(members[each], made_up)))
    return medians


def levels_from_held(grade: Index, level: Array, held: Mask) -> dict[int, float]:
    """A grade that is held takes its level from the held issuers alone, and any other from all of them."""
    return dict(sorted((median_levels(grade, level) | median_levels(grade[held], level[held])).items()))


def interpolated(levels: dict[int, float], grades: Index) -> Array:
    """Linear between the grades that have a level, and flat beyond them."""
    known = sorted(levels)
    return np.interp(grades, known, [levels[each] for each in known])


def doubt_given(given: Mapping[str, float], book: Book, spread: Array, notes: Notes) -> None:
    """Warn of what looks like a slip in a table of today's spreads, best grade first. `spread` is [issuer]."""
    for better, worse in combinations(given, 2):
        if NOTCH[worse] - NOTCH[better] >= _LETTER and given[worse] < given[better]:
            notes.warn(
                f"--market-spreads gives {better} {basis_points(given[better])}, more than the "
                f"{basis_points(given[worse])} of {worse}. Check that they are the right way round."
            )
            break
    rating = book.labels("rating")
    notch = np.array([NOTCH.get(each, np.nan) for each in rating])
    counts = book.held & (spread > 0)
    far = []
    for grade, market_spread in given.items():
        peers = spread[counts & (np.abs(notch - NOTCH[grade]) <= 1)]
        if len(peers) < min(LEAST_PEERS, max(counts.sum(), 1)):
            continue
        typical = float(np.median(peers))
        if not 1 / _FAR_APART < market_spread / typical < _FAR_APART:
            far.append(f"{grade} {basis_points(market_spread)} against {basis_points(typical)}")
    if far:
        notes.warn(
            f"--market-spreads is far from the median of the held issuers in or next to that grade: {name_some(far)}. "
            "The answer turns on it, so check the figures, their unit and their date."
        )
