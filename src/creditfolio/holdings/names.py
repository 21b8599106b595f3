"""Issuer names, reduced to what identifies the issuer."""

import re
import unicodedata

_LEGAL_FORMS = frozenset(
    "inc incorporated corp corporation co company cos companies ltd limited llc lllp llp lp plc ulc dac gmbh ag se sa "
    "sab saa cv nv bv spa srl sarl sas ab asa as oy oyj pty pte pvt kk jsc ojsc pjsc tbk bhd na".split()
)
_BOND_WORDS = frozenset(
    "mtn emtn gmtn 144a regs frn fxd flt sr unsecured secured unsec subordinated notes perp ncd the".split()
)
_TRAILING = _LEGAL_FORMS | _BOND_WORDS | {"and"}
# In 'Issuer AB' and 'Firm SA' the last word is a label, not a legal form.
_PLACEHOLDERS = frozenset("issuer name firm company obligor bond borrower counterparty credit entity".split())
_SPELLINGS = {
    "hldgs": "holdings", "hldg": "holdings", "holding": "holdings", "intl": "international", "grp": "group",
    "fin": "finance", "finl": "financial", "svcs": "services", "natl": "national", "fdg": "funding", "bk": "bank",
}  # fmt: skip

_HAS_TERMS = re.compile(r"[%/(^*#£†~]|\d[-.]\d|\s(?:due|reg s|fxd?-)", re.IGNORECASE)
_COUPON = r"\d{1,2}(?:[.,]\d+| \d/\d{1,2}| ?[¼½¾⅛⅜⅝⅞])?"
_DAY = r"(?:\d{1,2}/\d{1,2}/\d{2,4}|\d\d/\d{2,4}|\d{4}-\d\d-\d\d|\d\d?[-. ]?[a-z]{3}[-. ]?\d{2,4}|\d\d\.\d\d\.\d{2,4})"
_TERMS = re.compile(
    rf"[\s,]+(?:{_COUPON} ?%|(?:(?:{_COUPON}|float|var|frn) +)?(?:due )?{_DAY}(?!\w)|\d\d?\.\d+ (?:20\d\d|perp)\b"
    r"|due 20\d\d|reg s\b|fxd?-).*"
    r"|\s*\((?:(?:fxd?|frn|144a|reg ?s|tier|at1|the|perp)\b[^)]*\)?| *(?:mtn)?$)"
    r"|[\s^*£†~#]+$",
    re.IGNORECASE,
)
_LEADING_COUPON = re.compile(rf"^{_COUPON} ?% +(?=\w)")
_AFTER_SLASH = re.compile(rf"\b({'|'.join(sorted(_LEGAL_FORMS))})\.?(?: ?/ ?(?=\w\w)| via ).*")
_DROPPED = re.compile(r"['\N{RIGHT SINGLE QUOTATION MARK}]|(?<!\d)\.(?=\w(?!\w))|(?<=\b\w)/(?=s$)")
_WORD = re.compile(r"[^\W_]+(?:[+-](?=$))?")
_LONGEST = 300


def without_terms(name: str) -> str:
    """'Acme Corp 5.25% 2031^' as 'Acme Corp': the name less the bond's coupon, maturity and footnote marks."""
    if len(name) > _LONGEST or not _HAS_TERMS.search(name):
        return name
    return _TERMS.sub("", _LEADING_COUPON.sub("", name)).strip() or name


def name_key(name: str) -> str:
    """The form in which two spellings of one issuer agree.

    Case, accents, punctuation, legal forms, co-issuers and bond terms are dropped. Numbers and every other word are
    kept, so 'Issuer 1', 'Issuer 10' and 'Issuer A' stay apart.
    """
    text = name.strip().casefold()
    if text.isascii() and text.replace(" ", "").isalnum() and " via " not in text and not _HAS_TERMS.search(text):
        words = text.split()
    else:
        text = without_terms(" ".join(text.split()))
        if not text.isascii():
            text = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text))
        text = _AFTER_SLASH.sub(r"\1", _DROPPED.sub("", text)).replace("&", " and ").replace(" + ", " and ")
        words = _WORD.findall(text) if text.isascii() else re.sub(r"[!-/:-@\[-`{-~]", " ", text).split()
    if len(words) > 1 and words[0] == "the":
        del words[0]
    while len(words) > 1 and words[-1] in _TRAILING and not (len(words) == 2 and words[0] in _PLACEHOLDERS):
        words.pop()
    if not _SPELLINGS.keys().isdisjoint(words):
        words = [_SPELLINGS.get(word, word) for word in words]
    return " ".join(words) or text


def has_legal_form(name: str) -> bool:
    """Whether the name carries Inc, plc, S.A. or the like after its first word."""
    return not _LEGAL_FORMS.isdisjoint(_WORD.findall(_DROPPED.sub("", name.casefold()))[1:])
