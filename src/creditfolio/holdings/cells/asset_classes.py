"""What an asset class, a heading or a name says of a position. The words are in words/asset_classes.toml."""

import re
from functools import cache, lru_cache

from creditfolio.holdings.cells.issuer_names import has_legal_form, without_terms
from creditfolio.holdings.cells.name_terms import terms_in
from creditfolio.holdings.cells.numbers import CURRENCIES
from creditfolio.holdings.words import any_of, plain, read_words

CASH, GOVERNMENT, MUNICIPAL, SECURITISED = "cash", "government", "municipal", "securitised"
EQUITY, DERIVATIVE, FUND, OTHER = "equity", "derivative", "fund units", "not a corporate bond"
CORPORATE = "corporate"
# These leave it open whether a row is a corporate bond.
DEBT, CREDIT, STATE_RELATED, PROPERTY = "debt", "credit", "state-related", "property"
MAY_BE_BONDS = (CORPORATE, DEBT, CREDIT, STATE_RELATED)
OTHER_DEBT = (GOVERNMENT, MUNICIPAL, SECURITISED)

_WORDS = read_words("asset_classes")
_CODES = CURRENCIES.lower()
_CURRENCY_NAME = re.compile(f"{_CODES}|euro")
_NAMED = list(_WORDS["names"])
_STATE_TICKERS = frozenset(_WORDS["state_tickers"])
_BANK = re.compile(r"\bban(?:k|co|que)\b.* (?:of|de) ")


@cache
def _pattern(*path: str) -> re.Pattern[str]:
    """One list of words. Compiled when first needed, since most files need few."""
    entries = _WORDS[path[0]] if len(path) == 1 else _WORDS[path[0]][path[1]]
    return re.compile(rf"\b(?:{any_of(entries)})\b")


@cache
def _name_patterns() -> tuple[re.Pattern[str], re.Pattern[str]]:
    """Whole names of cash, and the phrases of `_NAMED`. One search of each name keeps large files quick."""
    cash = any_of([*_WORDS["cash"], *_WORDS["currencies"]])
    word = rf"(?:{cash}|{any_of(_WORDS['beside_cash'])}|{_CODES}|\d+)\b\W*"
    whole = rf"\W*(?:(?:{word}){{0,4}}(?:{cash})\b\W*(?:{word}){{0,6}}|currency ?(?:{_CODES})\W*"
    whole += rf"|(?:{any_of(_WORDS['cash_openings'])})\b.*)"
    phrases = "|".join(f"(?:{any_of(_WORDS['names'][kind])})\\b(?P<k{at}>)" for at, kind in enumerate(_NAMED))
    return re.compile(whole), re.compile(rf"\b(?=\w)(?:{phrases})")


@lru_cache(maxsize=1024)
def class_of(text: str) -> str | None:
    """The class that a cell of an asset class column names."""
    text = plain(_WORDS["filing_codes"].get(text, text))
    kind = next((kind for kind in _WORDS["classes"] if text and _pattern("classes", kind).search(text)), None)
    return DEBT if kind == PROPERTY and _pattern("classes", DEBT).search(text) else kind


@lru_cache(maxsize=1024)
def class_of_phrase(text: str) -> str | None:
    """The class of a sector or heading that names one and no more: 'Cash and/or Derivatives', not 'Cash America'."""
    if text in _WORDS["filing_codes"] or (kind := class_of(text)) is None:
        return None
    rest = re.sub(r"\bas (?:of|at|on)\b.*", "", plain(text))
    for pattern in (*(_pattern("classes", each) for each in _WORDS["classes"]), _pattern("filler")):
        rest = pattern.sub(" ", rest)
    return None if re.search(r"[^\W\d]", rest) else kind


def is_public_body(name: str) -> bool:
    """For an issuer that is known to be an agency or owned by a state."""
    return not has_legal_form(name) and _pattern("public_bodies").search(plain(name)) is not None


def class_of_name(name: str, has_pd: bool = False) -> str | None:
    """Only a whole name or a telling phrase counts, and a company's legal form outweighs a place in its name.

    A country with a pd of its own is a borrower like any other.
    """
    lower = plain(name)
    _, phrases = _name_patterns()
    match = phrases.search(lower)
    if not match or not match.lastgroup:
        return None if has_pd else _public_borrower(name, lower)
    kind = _NAMED[int(match.lastgroup[1:])]
    is_company = (has_legal_form(name) or _BANK.search(lower)) and not lower.startswith("cdx")
    if is_company and (kind in (CASH, DERIVATIVE) or match[0].endswith((" of", " de", "government", "sovereign"))):
        return None
    return None if kind == CASH and has_pd and not re.search("fund|portfolio|class", lower) else kind


def _public_borrower(name: str, lower: str) -> str | None:
    """A state's ticker, or a place with only a government's words: 'Romania', 'UK (Govt of)', 'Quebec Prov'."""
    may_be_ticker = lower.partition(" ")[0] in _STATE_TICKERS or lower[:1].isdigit()
    if may_be_ticker and plain(_ticker(name)) in _STATE_TICKERS:
        return GOVERNMENT
    if not _places().search(lower):
        return None
    bare = plain(without_terms(name))
    rest = _places().sub(" ", bare)
    if rest == bare or re.search(r"[^\W\d]", _pattern("of_government").sub("", rest)):
        return None
    if not re.search(r"[^\W\d]", rest) and not _pattern("countries").search(bare):  # A company may be called Victoria.
        return None
    return MUNICIPAL if _pattern("regions").search(bare) else GOVERNMENT


@cache
def _places() -> re.Pattern[str]:
    longest_first = sorted([*_WORDS["countries"], *_WORDS["nationalities"], *_WORDS["regions"]], key=len, reverse=True)
    return re.compile(rf"\b(?=[a-z])(?:{any_of(longest_first)})\b")


def _ticker(name: str) -> str:
    """The one word of a name such as 'KSA 4 1/2 04/17/31'; '' for any other name."""
    words = [word for word in name.split() if word.isalpha() and word.upper() not in ("REGS", "EMTN", "MTN", "GOVT")]
    return words[0] if len(words) == 1 and terms_in(name).maturity else ""


def may_be_state_ticker(name: str) -> bool:
    return len(name.partition(" ")[0]) <= 3 and plain(_ticker(name)) in _WORDS["shared_tickers"]


def is_cash_name(name: str) -> bool:
    """Whether the whole name is that of cash: 'USD CASH', but not 'Cash America'."""
    cash, _ = _name_patterns()
    return cash.fullmatch(plain(name)) is not None


def hint_of_name(name: str) -> str | None:
    """What a name suggests, though an issuer of bonds may be called so too: 'EUR', 'Elm Income Fund'."""
    lower = plain(name)
    if _CURRENCY_NAME.fullmatch(lower):
        return CASH
    for kind in _WORDS["hints"]:
        if _pattern("hints", kind).search(lower):
            return kind
    return None


def has_bond_words(name: str) -> bool:
    return _bond_words().search(plain(name)) is not None


@cache
def _bond_words() -> re.Pattern[str]:
    return re.compile(rf"(?<=[ (])(?:{any_of(read_words('issuers')['terms'])})\b")
