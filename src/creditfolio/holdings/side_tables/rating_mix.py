"""A fund's mix of ratings, as its fact sheet gives it: 'BB Rated 52%, B Rated 37%, Below B 10%, Cash 1%'."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from creditfolio.errors import InputError, name_some
from creditfolio.holdings.cells.dates import dates_in
from creditfolio.holdings.cells.numbers import is_blank, is_number
from creditfolio.holdings.cells.ratings import DEFAULTED, parse_rating, squeeze
from creditfolio.holdings.formats.grid import Share, filled, to_text
from creditfolio.holdings.log import Log
from creditfolio.holdings.side_tables.side_file import open_grid
from creditfolio.holdings.words import read_words, whole_words
from creditfolio.inputs.declared import PASTED
from creditfolio.numerics.arrays import Array
from creditfolio.ratings import NOTCH, SCALE, letter_grade
from creditfolio.units import percent

_FLAG = "--rating-mix"
_EXAMPLE = "Write it like 'BB=52%,B=37%,CCC=11%', or name a file."
_WORDS = {topic: whole_words(entries) for topic, entries in read_words("side_tables")["mix"].items()}
_FIGURE = re.compile(r"(?<![\w.+-])(-?(?:\d+(?:[.,]\d+)?|\.\d+)(?:[eE]-\d+)?)(?![\w.]*[^\W\d]) ?(%?)")
_TAPER = (0.6, 0.3, 0.1)  # how CCC, or any open range, is split from its near end; a judgement from rated funds
_LOWEST_INVESTMENT_GRADE = NOTCH["BBB-"]
_NEAR_WHOLE, _FAR_FROM_WHOLE = 0.05, 0.4
_MUCH_LEFT_OUT = 0.1


class _Entry(NamedTuple):
    label: str
    figure: float
    has_unit: bool


def read_rating_mix(source: Any, log: Log) -> Array:
    """The share of each notch of SCALE. They add up to 1."""
    entries = [each for each in _entries(_text_of(source), log) if not _WORDS["total"].search(each.label)]
    if not entries:
        raise InputError(f"{_FLAG} has no rating with a figure beside it. {_EXAMPLE}")
    are_percent = any(each.has_unit for each in entries) or sum(each.figure for each in entries) > 1 + _FAR_FROM_WHOLE
    shares = [each.figure / 100 if are_percent else each.figure for each in entries]
    notched = {letter_grade(rating) for each in entries for rating in _ratings_in(each.label) if rating[-1] in "+-"}
    mix = np.zeros(len(SCALE))
    left_out: dict[str, float] = {}
    seen: dict[bytes, str] = {}
    for entry, share in zip(entries, shares, strict=True):
        split = _split_of(entry.label, notched, is_first=entry is entries[0])
        if split is None:
            left_out[entry.label] = left_out.get(entry.label, 0) + share
        elif share < 0:
            raise InputError(f"{_FLAG}: the share of '{entry.label}' is below zero. Correct it.")
        elif seen.setdefault(split.tobytes(), entry.label) is not entry.label and not _is_default(entry.label):
            raise InputError(f"{_FLAG} gives '{entry.label}' twice. Give one fund's mix, by one agency.")
        else:
            mix += share * split
    _account(sum(shares), float(mix.sum()), left_out, log)
    if any(_is_default(each.label) and each.figure for each in entries):
        log.assume(f"The share in default in {_FLAG} counts as C, since the file does not say which bonds it is.")
    return np.asarray(mix / mix.sum())


def _text_of(source: Any) -> str:
    """Whatever was given, as labels and figures in turn."""
    if isinstance(source, Mapping | pd.Series):
        return "\n".join(f"{label} = {share}" for label, share in source.items())
    if isinstance(source, str) and PASTED.match(source):
        return source
    _, grid = open_grid(source, "the rating mix", Log())
    rows: list[Any] = [row for row in grid.rows if filled(row)]
    wide = [row for row in rows if filled(row) > 2]
    if len(wide) == 2 and not any(map(is_number, wide[0])) and sum(map(is_number, wide[1])) > 2:  # written across
        rows = [pair for pair in zip(*wide, strict=False) if is_number(pair[1])]
    if grid.separator == "," and all(re.fullmatch(r"\d+ ?%?", to_text(row[-1])) and " " in row[0] for row in rows):
        return "\n".join(",".join(row) for row in rows)  # Its commas are decimal marks.
    cells = ([f"{cell * 100:g}%" if isinstance(cell, Share) else to_text(cell) for cell in row] for row in rows)
    return "\n".join(" | ".join(row) for row in cells)


def _entries(text: str, log: Log) -> list[_Entry]:
    for day in dates_in(text):
        text = text.replace(day, " ")
    if "?" in text:
        raise InputError(f"{_FLAG} still has a ?. Put the fund's share in its place, or leave that rating out.")
    text = re.sub(
        r"(?<=[A-Za-z]{2}) ?(?=[123](?: *[=:|]| +\d))", "", text.replace("\N{MINUS SIGN}", "-")
    )  # 'Baa 1 = 5%'
    *parts, rest = _FIGURE.split(text)
    labels = [_label(each) for each in [*parts[::3], rest]]
    if not labels[0] and labels[-1]:  # '52% BB, 37% B'
        del labels[0]
    elif _ratings_in(labels[-1]):
        raise InputError(f"{_FLAG}: '{labels[-1]}' has no figure. {_EXAMPLE}")
    found = [
        _Entry(label, float(figure.replace(",", ".")), bool(unit))
        for label, figure, unit in zip(labels, parts[1::3], parts[2::3], strict=False)
    ]
    if not all(each.label for each in found):
        log.assume(f"Where a rating in {_FLAG} has several figures, the first is taken as the fund's.")
    return [each for each in found if each.label]


def _label(text: str) -> str:
    """The last line before a figure: those above it are titles, or ratings with a dash for a figure."""
    lines = [line.strip(" \t=:|,;()\"'") for line in text.splitlines()]
    return next((line[:200] for line in reversed(lines) if not is_blank(line)), "")


def _ratings_in(label: str) -> list[str]:
    words = re.findall(r"[A-Za-z]+[123]?(?:[+-](?![A-Za-z]))?", label.replace("\N{EN DASH}", "-"))
    return [] if _WORDS["short_term"].search(label) else [rating for rating in map(parse_rating, words) if rating]


def _is_default(label: str) -> bool:
    return squeeze(_WORDS["filler"].sub("", label)) in DEFAULTED


def _split_of(label: str, notched: set[str], is_first: bool) -> Array | None:
    """How a row's share is split over the notches; None for a row that is no rating, such as cash.

    A letter is its three notches, unless the mix lists another notch of it. The first label may follow a title.
    """
    if _is_default(label):
        return _on(range(len(SCALE) - 1, len(SCALE)))
    label = re.sub(r"\bn/a\b", "NR", label, flags=re.IGNORECASE)
    ratings = _ratings_in(label)
    rest = re.sub(r"[A-Za-z]+[123]?", lambda word: "" if parse_rating(word[0]) or word[0] == "D" else word[0], label)
    if _WORDS["high_yield"].search(label) and not ratings:
        return _tapering(_LOWEST_INVESTMENT_GRADE + 1, +1)
    if _WORDS["investment_grade"].search(label) and not ratings:
        return _tapering(_LOWEST_INVESTMENT_GRADE, -1)
    if not ratings and (_WORDS["no_rating"].search(label) or _WORDS["short_term"].search(label)):
        return None
    for topic in ("filler", "below", "above", "inclusive"):
        rest = _WORDS[topic].sub("", rest)
    if not ratings or (re.search(r"[^\W\d]", rest) and not is_first):
        raise InputError(f"{_FLAG}: '{label[:60]}' is not a rating. {_EXAMPLE}")
    notches = [notch for rating in ratings for notch in _notches_of(rating, notched, label)]
    best, worst = min(notches), max(notches)
    is_inclusive = bool(_WORDS["inclusive"].search(label)) or any(sign in label for sign in "&=≤≥")
    if _WORDS["below"].search(label) or "<" in label or "≤" in label:
        return _tapering(best if is_inclusive else worst + 1, +1)
    if _WORDS["above"].search(label) or ">" in label or "≥" in label:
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
            f"{_FLAG} adds up to {percent(total)}, of which {percent(rated)} is ratings. Give the whole fund's mix."
        )
    if abs(total - 1) > _NEAR_WHOLE:
        log.warn(f"{_FLAG} adds up to {percent(total)}, and is scaled to 100%. Check that no rating is missing.")
    elif abs(rated - 1) > 5e-4 and not any(left_out.values()):
        log.assume(f"{_FLAG} adds up to {percent(total)}, and is scaled to 100%.")
    if any(left_out.values()):
        listed = name_some(f"'{label[-40:]}' {percent(share)}" for label, share in left_out.items() if share)
        tell = log.warn if total - rated > _MUCH_LEFT_OUT else log.assume
        tell(f"Left out of {_FLAG}, whose ratings are then scaled to 100%: {listed}.")
