"""Ratings as S&P, Moody's and Fitch spell them, alone or several to a cell."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

from creditfolio.holdings.cells.numbers import is_blank
from creditfolio.ratings import NOTCH, SCALE

_MOODYS = "Aaa Aa1 Aa2 Aa3 A1 A2 A3 Baa1 Baa2 Baa3 Ba1 Ba2 Ba3 B1 B2 B3 Caa1 Caa2 Caa3 Ca C".upper().split()
_SPELLINGS = (
    {rating: rating for rating in SCALE}
    | dict(zip(_MOODYS, SCALE, strict=True))
    | {"BAA": "BBB", "BA": "BB", "CAA": "CCC", "CCC/C": "CCC", "CCC-C": "CCC", "CAA-C": "CCC", "CAA/C": "CCC"}
    | {"CA-C": "CC"}
    # Index providers write BBB1, BBB2 and BBB3 for the notches.
    | {f"{grade}{n}": grade + sign for grade in ("BBB", "BB", "CCC") for n, sign in (("1", "+"), ("2", ""), ("3", "-"))}
)
# An insurer's NAIC designation: 1.A to 5.C are the notches from AAA to CCC-, and a bare 1 to 6 the letters.
_NAIC = re.compile(r"([1-6])(?:\.([A-G])(?:FE|FM|PL|YE|GI|IF|[SZF])?|(?:FE|FM|PL))\*?")
_NAIC_FIRST_NOTCH = {"1": "AAA", "2": "BBB+", "3": "BB+", "4": "B+", "5": "CCC+", "6": "CC"}
_NAIC_LETTERS = {"1": "A", "2": "BBB", "3": "BB", "4": "B", "5": "CCC", "6": "CC"}
DEFAULTED = frozenset({"D", "SD", "RD", "DD", "DDD", "DEF", "DEFAULT", "DEFAULTED"})
UNRATED = frozenset({"NR", "N.R.", "WR", "WD", "NAN", "NOTRATED", "UNRATED", "NONRATED", "WITHDRAWN", "UR", "CASH"})

_REMARKS = re.compile(
    r"\((?:P|EXP|SF|HYB|U|PRELIM|LOW|HIGH)\)|/?\*[+-]?|\(?\b(?:STABLE|NEG(?:ATIVE)?|POS(?:ITIVE)?|DEVELOPING|(?:CREDIT)?WATCH"
    r"|OUTLOOK|CW|RW[NPE])\b\)?|\(?(?:S&P|MOODY'?S|FITCH)\)?:?"
)
_SHORT_TERM = re.compile(r"A-[123]\+?|P-?[123]|F-?[123]\+?|NP")
_GRADE = r"(?:AAA|AA|A|BBB|BB|B|CCC|CC|C|D)[+-]?"
_NATIONAL = re.compile(
    rf"^\W*(?:CRISIL|ICRA|CARE|IND(?:-RA)?|BWR|ACUITE|IVR|RAM|MARC|TRIS|PEFINDO)\W*({_GRADE}(?!\w)|A[1-4]\+?)"
    rf"|^(?:BR|MX|ZA|TW|RU|ID|IL|RA|KZ|CN|TR|NG|UA)({_GRADE})$"
    rf"|^(\w{{1,4}}[+-]?) ?(?:\((?!EXP|HYB|POS|NEG|LOW|STA|RWN|RWP)[A-Z]{{3}}\)|\((?:SO|CE|RU)\)|\.[A-Z]{{2}})$"
)
_DASHES = str.maketrans("\N{MINUS SIGN}\N{EN DASH}\N{EM DASH}\N{HYPHEN}", "----")


@dataclass(frozen=True)
class Verdict:
    """What a bond's rating cells say."""

    rating: str | None = None  # on the global scale
    defaulted: bool = False
    split: bool = False
    national: str | None = None  # the grade of a national-scale rating, such as 'AAA' for 'CRISIL AAA'
    unknown: bool = False  # some text is no rating that we know

    @property
    def is_rating(self) -> bool:
        """Whether somebody has judged the credit, on whatever scale."""
        return bool(self.rating or self.national or self.defaulted)


def squeeze(text: str) -> str:
    """Upper case, plain dashes, no spaces."""
    return "".join(text.upper().translate(_DASHES).split())


@lru_cache(maxsize=1024)
def parse_rating(text: str) -> str | None:
    """One agency's rating in S&P's spelling ('Ba1' is 'BB+'). None for default, no rating and anything else."""
    text = squeeze(_without_remarks(text))
    if naic := _NAIC.fullmatch(text):
        designation, modifier = naic.groups()
        if modifier is None:
            return _NAIC_LETTERS[designation]
        is_valid = designation == "1" or (modifier <= "C" and designation != "6")
        return SCALE[NOTCH[_NAIC_FIRST_NOTCH[designation]] + ord(modifier) - ord("A")] if is_valid else None
    return _SPELLINGS.get(text) or _SPELLINGS.get(re.sub(r"(?<=.)(?:U|PI|E|SF)$", "", text))


def grades_in(text: str) -> list[str]:
    """The ratings that a row of a table by grade stands for: 'BBB', or 'BBB-/Baa3', or 'AAA/AA'."""
    if rating := parse_rating(text):
        return [rating]
    parts = [parse_rating(part) for part in text.split("/")]
    return [*dict.fromkeys(filter(None, parts))] if all(parts) else []


def _without_remarks(text: str) -> str:
    text = text[:200].upper().translate(_DASHES).replace("(LOW)", "-").replace("(HIGH)", "+")
    return _REMARKS.sub("", text).strip(" /,;")


def judge(cells: Iterable[str]) -> Verdict:
    """Combine all ratings of a bond: the middle of three, the lower of two, and default if any agency says so."""
    ratings: list[str] = []
    defaulted, unknown, national = False, False, None
    for cell in cells:
        match = _NATIONAL.search(cell[:200].upper().translate(_DASHES))
        if match and not parse_rating(cell):
            national = match[1] or match[2] or match[3]
            defaulted |= national == "D"
            continue
        text = re.sub(r"#?N/A(?: N/A| FIELD.*)?|N/R", "NR", _without_remarks(cell))
        whole = parse_rating(text) or squeeze(text) in UNRATED
        for part in [text] if whole else re.split(r"[/|,;]|\s+(?![+-]|\d)", text):
            if rating := parse_rating(part):
                ratings.append(rating)
            elif (word := squeeze(part)).removesuffix("U") in DEFAULTED:
                defaulted = True
            elif not (is_blank(word) or word in UNRATED or (ratings and _SHORT_TERM.fullmatch(word))):
                unknown = True
    ratings.sort(key=NOTCH.__getitem__)
    chosen = ratings[len(ratings) // 2] if ratings and not defaulted else None
    return Verdict(chosen, defaulted, len(set(ratings)) > 1, national, unknown)
