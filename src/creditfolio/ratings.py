"""The global rating scale, and the default and transition rates that ship with creditfolio.

The rates are S&P Global's one-year averages for corporates, 1981-2016, as published in the data sets of Open Risk's
transitionMatrix library.
"""

from collections.abc import Container

SCALE = (
    "AAA", "AA+", "AA", "AA-", "A+", "A", "A-", "BBB+", "BBB", "BBB-",
    "BB+", "BB", "BB-", "B+", "B", "B-", "CCC+", "CCC", "CCC-", "CC", "C",
)  # fmt: skip
"""Ratings of issuers that have not defaulted, best first, in S&P's spelling."""

NOTCH = {rating: position for position, rating in enumerate(SCALE)}

SP_SOURCE = "S&P Global's 1981-2016 one-year averages, withdrawn ratings left out"

PD_FLOOR = 0.0001
"""No AAA or AA+ issuer defaulted within a year in the sample, which does not make them riskless."""

# Basis points from each grade to each grade in the same order, then to default. CCC stands for CCC+ and all below.
# A row falls short of 10,000 by the ratings that were withdrawn.
_SP_BASIS_POINTS = {
    "AAA": (8705, 578, 256, 69, 16, 24, 13, 0, 5, 0, 3, 5, 0, 0, 3, 0, 5, 0),
    "AA+": (242, 7753, 1154, 378, 76, 40, 20, 5, 10, 5, 0, 0, 0, 0, 0, 0, 0, 0),
    "AA": (44, 129, 8025, 871, 283, 121, 39, 40, 13, 8, 5, 3, 2, 2, 0, 2, 5, 2),
    "AA-": (4, 12, 397, 7801, 1007, 234, 61, 28, 16, 7, 3, 0, 0, 3, 9, 0, 0, 3),
    "A+": (0, 6, 48, 458, 7751, 910, 229, 66, 35, 9, 6, 10, 1, 7, 3, 0, 0, 5),
    "A": (4, 5, 24, 46, 526, 7804, 704, 257, 93, 29, 12, 11, 8, 10, 2, 0, 2, 6),
    "A-": (4, 1, 7, 17, 48, 672, 7684, 762, 222, 62, 15, 15, 13, 12, 3, 1, 3, 7),
    "BBB+": (0, 1, 6, 7, 23, 86, 726, 7440, 841, 180, 41, 34, 15, 18, 12, 3, 7, 12),
    "BBB": (1, 1, 5, 3, 11, 34, 112, 768, 7501, 641, 141, 66, 30, 25, 13, 4, 6, 17),
    "BBB-": (1, 1, 2, 5, 6, 16, 31, 126, 911, 7163, 585, 218, 92, 41, 25, 17, 23, 26),
    "BB+": (5, 0, 0, 3, 2, 10, 8, 46, 184, 1151, 6356, 780, 295, 104, 65, 26, 43, 36),
    "BB": (0, 0, 4, 1, 0, 7, 5, 19, 56, 226, 967, 6474, 813, 234, 107, 35, 60, 58),
    "BB-": (0, 0, 0, 1, 1, 1, 5, 11, 25, 39, 187, 934, 6309, 864, 319, 83, 75, 105),
    "B+": (0, 1, 0, 3, 0, 3, 7, 5, 6, 12, 31, 151, 807, 6314, 891, 255, 176, 215),
    "B": (0, 0, 1, 1, 0, 4, 5, 2, 7, 4, 14, 26, 128, 794, 6136, 855, 417, 389),
    "B-": (0, 0, 0, 0, 2, 4, 0, 8, 6, 12, 10, 18, 47, 232, 1016, 5336, 1177, 749),
    "CCC": (0, 0, 0, 0, 3, 0, 10, 6, 6, 6, 3, 16, 44, 108, 273, 911, 4397, 2678),
}


def _without_withdrawn(row: tuple[int, ...]) -> tuple[float, ...]:
    default = max(row[-1] / sum(row), PD_FLOOR)
    return (*(points / sum(row[:-1]) * (1 - default) for points in row[:-1]), default)


SP_TRANSITIONS = {grade: _without_withdrawn(row) for grade, row in _SP_BASIS_POINTS.items()}
"""One-year probabilities from each grade to each grade, then to default. Rows add up to 1."""

SP_PD = {rating: SP_TRANSITIONS.get(rating, SP_TRANSITIONS["CCC"])[-1] for rating in SCALE}
"""One-year default probability of every rating in SCALE."""


def letter_grade(rating: str) -> str:
    """BB+ is BB. CC and C join CCC, as they do in published tables."""
    letters = rating.rstrip("+-")
    return "CCC" if letters in ("CC", "C") else letters


def grade_in(rating: str, grades: Container[str]) -> str | None:
    """The entry of a table by grade that serves this rating: its own, else its letter grade's, else None."""
    return next((grade for grade in (rating, rating.rstrip("+-"), letter_grade(rating)) if grade in grades), None)
