"""The coupon and the maturity that a bond's name states: 'Acme 5 1/4 03/15/31', '4.75% due July 26, 2031'."""

import re
import unicodedata
from typing import NamedTuple

from creditfolio.holdings.cells.dates import is_date
from creditfolio.holdings.words import says

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?"
_DAY = re.compile(
    rf"(?<![\d/.,])(?:\d\d?([-/.])\d\d?\1(?:\d\d){{1,2}}|20\d\d-?\d\d-?\d\d|\d\d?[-/ ]?{_MONTH}[-/ ]?(?:\d\d){{1,2}}"
    rf"(?![ ,]+\d\d(?:\d\d)?\b(?![.,]\d| ?%))|\b{_MONTH} ?\d\d?,? (?:\d\d){{1,2}})(?![\d/%])"
)
# These are a maturity only where they follow a coupon.
_MONTH_OR_YEAR = re.compile(rf"(?<![\w/.,-])(?:(0[1-9]|1[0-2])/(?:20)?(\d\d)|(?:{_MONTH}[- ])?20[2-9]\d)(?![\w/%-])")
_NUMBER = r"(?<![\d/.,+-])(?:(\d\d?(?:[.,]\d+)?)(?: (\d\d?)/(2|4|8|16|32)(?![\d/]))? ?([¼-¾⅐-⅞])?|([¼-¾⅐-⅞]))"
_PERCENT = re.compile(rf"{_NUMBER} ?%")
_BEFORE_MATURITY = re.compile(rf"(?<= )v?{_NUMBER}[ ,]+(?:due )?$")
# A floater's margin and its floor are not what it pays.
_NO_COUPON = re.compile(
    r"(?:\+|\bplus|\bfloor:?|\b(?:spread|margin):?) ?\d+(?:[.,]\d+)? ?(?:%|bps?\b)?(?![\d/.-])|\d+(?:[.,]\d+)? ?% floor"
    r"|\b(?:float|flt|frn) \d\.\d+(?![\d%]| %)"
)
# The years of issue and of maturity, as European reports write them: '23/28', '2019(29)', '2021-2031'.
_SPAN_OF_YEARS = re.compile(r"(?<![\d/,-])(?:20\d\d|1[3-9]|2\d) ?[/(-](?:\d\d/)?(?:20)?([2-9]\d)(?![\d/%-])")
_OPENING = re.compile(rf"(?=\d\d?[.,]\d+ ){_NUMBER}")
_MAY_HAVE_TERMS = re.compile(r"\d.*[%/.,¼-¾⅐-⅞ -].*\d|\d ?%")
_OTHER_WORDS = re.compile(r"[^\W\d_]{2,}")
_HIGHEST_COUPON = 30


class StatedTerms(NamedTuple):
    """As cells of a coupon and a maturity column would have them; '' where the name does not say."""

    coupon: str = ""
    maturity: str = ""


def terms_in(name: str) -> StatedTerms:
    text = name[:300].lower()
    if not _MAY_HAVE_TERMS.search(text):
        return StatedTerms()
    text = _NO_COUPON.sub(" ", text)
    coupon = _PERCENT.search(text) or _OPENING.match(text)
    days = [day for day in _DAY.finditer(text) if is_date(day[0])]
    days = [day for day in days if "call" not in text[max(day.start() - 14, 0) : day.start()]] or days
    if days:
        return StatedTerms(_percent(coupon or _BEFORE_MATURITY.search(text[: days[-1].start()])), days[-1][0])
    if coupon and (span := _SPAN_OF_YEARS.search(text, coupon.end())):
        return StatedTerms(_percent(coupon), f"20{span[1]}")
    for vague in reversed(list(_MONTH_OR_YEAR.finditer(text))):
        before = coupon if coupon and coupon.end() <= vague.start() else _BEFORE_MATURITY.search(text[: vague.start()])
        if before:
            return StatedTerms(_percent(before), f"20{vague[2]}-{vague[1]}-15" if vague[1] else vague[0])
    return StatedTerms(_percent(coupon))


def _percent(coupon: re.Match[str] | None) -> str:
    if coupon is None:
        return ""
    whole, numerator, denominator, glyph, lone_glyph = coupon.groups()
    rate = float((whole or "0").replace(",", ".")) + unicodedata.numeric(glyph or lone_glyph or "0")
    if numerator:
        rate += int(numerator) / int(denominator)
    return f"{rate:g}%" if rate <= _HIGHEST_COUPON else ""


def is_only_terms(text: str) -> bool:
    """Whether a cell describes a bond and names nobody, as 'Callable 5.059% due December 15, 2041' does."""
    if not any(terms_in(text)) or re.match(r"[A-Z] \d", text):  # A ticker may be one letter.
        return False
    words = _OTHER_WORDS.findall(_DAY.sub(" ", text[:300].lower()))
    return all(says(word, "terms", "describing") for word in words)
