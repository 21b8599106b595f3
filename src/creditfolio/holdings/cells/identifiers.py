"""ISINs, CUSIPs and LEIs: which cells hold one, and what part of it names the issuer."""

import re
from collections.abc import Sequence

_ISIN = re.compile(r"[A-Z]{2}[A-Z0-9]{9}\d")
_CUSIP = re.compile(r"[A-Z0-9]\d\d[A-Z0-9]{5}\d?")
_LEI = re.compile(r"[A-Z0-9]{18}\d\d")
_ANY_CODE = re.compile(r"(?=.*[1-9])[A-Z0-9.+]{6,12}")


def security_codes(columns: Sequence[list[str]], rows: int) -> list[tuple[str, ...]]:
    """Each row's ISIN and CUSIP in upper case, as far as it has them. A CUSIP comes without its check digit."""
    if not columns:
        return [()] * rows
    if len(columns) == 1:
        return [*map(codes_in, columns[0])]
    return [tuple(dict.fromkeys(code for cell in row for code in codes_in(cell))) for row in zip(*columns, strict=True)]


def identifiers(columns: Sequence[list[str]], rows: int) -> list[str | None]:
    """Each row's ISIN, else its CUSIP, as a trade would quote it."""
    found: list[str | None] = [None] * rows
    for form in (_ISIN, _CUSIP):
        for texts in columns:
            for row, known in enumerate(found):
                if not known and form.fullmatch(text := _bare(texts[row])) and text.strip(text[0]):
                    found[row] = text
    return found


def _bare(text: str) -> str:
    """Without Excel's apostrophe, or the dashes of a CUSIP such as 43432K-AB-9."""
    text = text.upper().removeprefix("'")
    return text.replace(text[6], "") if len(text) == 11 and text[6] == text[9] in "- " else text


def codes_in(text: str) -> tuple[str, ...]:
    text = _bare(text)
    if _ISIN.fullmatch(text):
        return (text, text[2:10]) if text[:2] in ("US", "CA") else (text,)
    return (text[:8],) if _CUSIP.fullmatch(text) and len(set(text[:8])) > 1 else ()


def looks_like_code(text: str) -> bool:
    """Any security code, be it a provider's own or one that Excel has turned into 3.45E+71."""
    return bool(_ANY_CODE.fullmatch(_bare(text)))


def issuer_code(code: str) -> str | None:
    """The part of a code that its issuer's other bonds share.

    A bond's CUSIP has a letter in its issue number. One without is a share's, a placeholder or a counter.
    """
    if len(code) == 8 and not code[6:].isdecimal() and len(set(code[:6])) > 1:
        return code[:6]
    return code[:7] if len(code) == 12 and code.startswith("INE") else None


def is_bond_code(code: str) -> bool:
    """Of what `codes_in` gives. An ISIN that starts with XS is a Eurobond's."""
    return code.startswith("XS") if len(code) == 12 and not code.startswith("INE") else issuer_code(code) is not None


def is_share_code(text: str) -> bool:
    """A CUSIP, alone or in an ISIN, with no letter in its issue number. The check digit tells it from a counter."""
    text = _bare(text)
    cusip = text[2:11] if len(text) == 12 and text[:2] in ("US", "CA") else text
    if len(cusip) != 9 or not _CUSIP.fullmatch(cusip) or not cusip[6:].isdecimal() or not cusip.strip("0"):
        return False
    weighted = [int(character, 36) * (1 + place % 2) for place, character in enumerate(cusip[:8])]
    return (sum(each // 10 + each % 10 for each in weighted) + int(cusip[8])) % 10 == 0


def is_isin(text: str) -> bool:
    return bool(_ISIN.fullmatch(text))


def is_lei(text: str) -> bool:
    return bool(_LEI.fullmatch(text)) and len(set(text)) > 2
