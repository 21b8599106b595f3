"""A fund's mix of ratings, as its fact sheet gives it: 'BB Rated 52%, B Rated 37%, Below B 10%, Cash 1%'."""

import re
from typing import Any

import numpy as np

from creditfolio.errors import InputError, name_some
from creditfolio.holdings.cells.ratings import DEFAULTED, parse_rating, squeeze
from creditfolio.holdings.log import Log
from creditfolio.holdings.side_tables.mix_text import EXAMPLE, FLAG, WORDS, ratings_in, read_entries
from creditfolio.numerics.arrays import Array
from creditfolio.ratings import NOTCH, SCALE, letter_grade
from creditfolio.units import percent

_TAPER = (0.6, 0.3, 0.1)  # how CCC, or any open range, is split from its near end; a judgement from rated funds
_LOWEST_INVESTMENT_GRADE = NOTCH["BBB-"]
_NEAR_WHOLE, _FAR_FROM_WHOLE = 0.05, 0.4
_MUCH_LEFT_OUT = 0.1


def read_rating_mix(source: Any, log: Log) -> Array:
    """The share of each notch of SCALE. They add up to 1."""
    entries = read_entries(source, log)
    if not entries:
        raise InputError(f"{FLAG} has no rating with a figure beside it. {EXAMPLE}")
    are_percent = any(each.has_unit for each in entries) or sum(each.figure for each in entries) > 1 + _FAR_FROM_WHOLE
    shares = [each.figure / 100 if are_percent else each.figure for each in entries]
    notched = {letter_grade(rating) for each in entries for rating in ratings_in(each.label) if rating[-1] in "+-"}
    mix = np.zeros(len(SCALE))
    left_out: dict[str, float] = {}
    seen: dict[bytes, str] = {}
    for entry, share in zip(entries, shares, strict=True):
        split = _split_of(entry.label, notched, is_first=entry is entries[0])
        if split is None:
            left_out[entry.label] = left_out.get(entry.label, 0) + share
        elif share < 0:
            raise InputError(f"{FLAG}: the share of '{entry.label}' is below zero. Correct it.")
        elif seen.setdefault(split.tobytes(), entry.label) is not entry.label and not _is_default(entry.label):
            raise InputError(f"{FLAG} gives '{entry.label}' twice. Give one fund's mix, by one agency.")
        else:
            mix += share * split
    _account(sum(shares), float(mix.sum()), left_out, log)
    if any(_is_default(each.label) and each.figure for each in entries):
        log.assume(f"The share in default in {FLAG} counts as C, since the file does not say which bonds it is.")
    return np.asarray(mix / mix.sum())


def _is_default(label: str) -> bool:
    return squeeze(WORDS["filler"].sub("", label)) in DEFAULTED


def _split_of(label: str, notched: set[str], is_first: bool) -> Array | None:
    """How a row's share is split over the notches; None for a row that is no rating, such as cash.

    A letter is its three notches, unless the mix lists another notch of it. The first label may follow a title.
    """
    if _is_default(label):
        return _on(range(len(SCALE) - 1, len(SCALE)))
    ratings = ratings_in(label)
    rest = re.sub(r"[A-Za-z]+[123]?", lambda word: "" if parse_rating(word[0]) or word[0] == "D" else word[0], label)
    if WORDS["high_yield"].search(label) and not ratings:
        return _tapering(_LOWEST_INVESTMENT_GRADE + 1, +1)
    if WORDS["investment_grade"].search(label) and not ratings:
        return _tapering(_LOWEST_INVESTMENT_GRADE, -1)
    if WORDS["public_debt"].search(label) and "/" in label:  # as 'Government/AAA', which is no company's rating
        return None
    if not ratings and (WORDS["no_rating"].search(label) or WORDS["short_term"].search(label)):
        return None
    if not WORDS["inclusive"].search(label):  # A band that stands before its rating says no more.
        label, rest = (WORDS["investment_grade"].sub("", WORDS["high_yield"].sub("", text)) for text in (label, rest))
    for topic in ("filler", "below", "above", "inclusive"):
        rest = WORDS[topic].sub("", rest)
    if not ratings or (re.search(r"[^\W\d]", rest) and not is_first):
        raise InputError(f"{FLAG}: '{label[:60]}' is not a rating. {EXAMPLE}")
    notches = [notch for rating in ratings for notch in _notches_of(rating, notched, label)]
    best, worst = min(notches), max(notches)
    is_inclusive = bool(WORDS["inclusive"].search(label)) or any(sign in label for sign in "&=≤≥")
    if WORDS["below"].search(label) or "<" in label or "≤" in label:
        return _tapering(best if is_inclusive else worst + 1, +1)
    if WORDS["above"].search(label) or ">" in label or "≥" in label:
        return _tapering(worst if is_inclusive else best - 1, -1)
    return _tapering(best, +1) if best == NOTCH["CCC+"] < worst else _on(range(best, worst + 1))


def _notches_of(rating: str, notched: set[str], label: str) -> range:
    is_letter = rating[-1] not in "+-" and rating not in ("AAA", "CC", "C", *notched) and not re.search(r"\w2", label)
    return range(NOTCH[rating] - is_letter, NOTCH[rating] + is_letter + 1)


def _on(notches: range) -> Array:
    return np.isin(np.arange(len(SCALE)), notches) / len(notches)


def _tapering(start: int, step: int) -> Array:
    notches = np.clip(start + step * np.arange(len(_TAPER)), 0, len(SCALE) - 1)
    return np.bincount(notches, _TAPER, len(SCALE)).astype(float)


def _account(total: float, rated: float, left_out: dict[str, float], log: Log) -> None:
    if rated <= 0 or abs(total - 1) > _FAR_FROM_WHOLE:
        raise InputError(
            f"{FLAG} adds up to {percent(total)}, of which {percent(rated)} is ratings. Give the whole fund's mix."
        )
    if abs(total - 1) > _NEAR_WHOLE:
        log.warn(f"{FLAG} adds up to {percent(total)}, and is scaled to 100%. Check that no rating is missing.")
    elif abs(rated - 1) > 5e-4 and not any(left_out.values()):
        log.assume(f"{FLAG} adds up to {percent(total)}, and is scaled to 100%.")
    if any(left_out.values()):
        listed = name_some(f"'{label[-40:]}' {percent(share)}" for label, share in left_out.items() if share)
        tell = log.warn if total - rated > _MUCH_LEFT_OUT else log.assume
        tell(f"Left out of {FLAG}, whose ratings are then scaled to 100%: {listed}.")
