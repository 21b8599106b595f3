"""Why a position is not a corporate bond, judged on its class, its section, its codes, its terms and its name."""

import re
from collections import Counter, defaultdict
from functools import lru_cache

import numpy as np

from creditfolio.errors import InputError, name_some
from creditfolio.holdings.columns import AGENCY_RATINGS
from creditfolio.holdings.identifiers import issuer_code
from creditfolio.holdings.names import has_legal_form
from creditfolio.holdings.numerals import CURRENCIES, Mask, is_blank
from creditfolio.holdings.positions import Positions
from creditfolio.holdings.rating_text import judge
from creditfolio.holdings.table import Table

CASH, GOVERNMENT, MUNICIPAL, SECURITISED = "cash", "government", "municipal", "securitised"
EQUITY, DERIVATIVE, FUND, OTHER = "equity", "derivative", "fund units", "not a corporate bond"
_CORPORATE, _DEBT = "corporate", "debt"

# The words of asset classes and section headings; the first that fits decides.
_CLASSES = {
    CASH: r"cash|money market|repos?|repurchase|treps|deposits?|commercial papers?|cp|cd|currency(?! (?:for|fut|sw|op))"
    r"|net current assets|receivables?|payables?|short.term (?:reserves|investments?)|margin|geldmarkt|barmittel",
    DERIVATIVE: r"derivatives?|swaps?|cds|cdx|irs|trs|futures?|forwards?|fwd|fx|options?|swaptions?",
    OTHER: r"other assets|other issuer type|commodit(?:y|ies)",
    SECURITISED: r"securiti[sz]ed|[cr]?mbs|abs|cmo|clo|cdo|tba|(?:asset|mortgage).backed|pass.through|covered"
    r"|collateralized|ptc|pfandbriefe?",
    FUND: r"etfs?|funds?|investment compan(?:y|ies)",
    _CORPORATE: r"corp|corporates?|credit|debentures?|ncds?|high yield|investment grade|convertibles?|loans?|psu",
    MUNICIPAL: r"munis?|municipals?|local authorit(?:y|ies)|provincial",
    GOVERNMENT: r"governments?|govt|treasury|treasuries|sovereigns?|agency|agencies|supranationals?|gilts?|t.?bills?"
    r"|g.?secs?|sdl|state development|staatsanleihen?",
    EQUITY: r"(?<!private )equit(?:y|ies)|stocks?|shares|warrants?|rights|adr|aktien?",
    _DEBT: r"bonds?|fixed income|notes?|debt|frn|mtn|senior|subordinated|anleihen?|renten|obligations?",
}
_CLASS_PATTERNS = {kind: re.compile(rf"\b(?:{words})\b") for kind, words in _CLASSES.items()}
_COUNTRY_DEBT = re.compile(r"state development loans?|government (?:of \w+ )?loans?")
# A sector or a heading decides only if it has no other words than those above and these.
_FILLER_WORDS = re.compile(
    r"\b(?:and|or|of|other|others|net|u\.?s|us|usa|foreign|non|related|guaranteed?|sponsored|central|state|instruments?"
    r"|securit(?:y|ies)|equivalents?|units?|mutual|alternative|investments?|common|preferred|commercial|residential"
    r"|tri.party|certificates?|agreements?|contracts?|exchange.traded|zero coupon|deep discount|fixed rate|hybrid arm"
    r"|bills|listed|unlisted|india|assets|[a-z])\b|[\W\d]"
)
_WHOLE_NAMES = {
    CASH: rf"(?:(?:{CURRENCIES.lower()}|net|us dollar|euro)\W+)?(?:cash|kasse|liquidity)"
    rf"(?:\W+(?:and|{CURRENCIES.lower()}|cash|equivalents?|receivables|payables|collateral|balance|others?|account|at bank|offset|margin))*\W*"
    rf"|(?:u\.?s\.?|canadian|australian) dollars?|euro(?: currency)?|pound sterling|british pounds?|japanese yen|swiss francs?"
    rf"|{CURRENCIES.lower()}|net (?:current|other) assets.*|other assets (?:and|less|&) liabilities.*|net receivables.*|treps\b.*",
}
_MONTH = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_PHRASES = {
    CASH: r"money market|government (?:& |and )?agency portfolio|liquidity fund|liq(?:uid)? reserves|blk csh fnd"
    r"|cash (?:fund|collateral)|gov(?:ernmen)?t? (?:mm|money)\b|repurchase agreement",
    DERIVATIVE: r"cd[sx](?: [a-z\d]|\.)|itraxx|(?:credit default|interest rate|total return) swap|fx (?:forward|fwd)"
    rf"|(?:note|bond|bund|gilt|bobl|yr|ultra) (?:\(cbt\)|fut(?:ure)?s? *(?:$|\d|(?:{_MONTH})))",
    SECURITISED: r"(?:19|20)\d\d-(?!\d\d-\d\d|20\d\d)[a-z\d]{1,6} +[a-z][a-z\d-]{0,4}$|(?:fnr|fhr|gnr) \d|[a-z]{3,6}\d\d-[a-z\d]+ a-?\d"
    r"|(?:mae|mac|fnma|fhlmc|gnma)\b.*\b(?:pool|cmo|remics?)\b|(?:owner|receivables|mortgage) trust\b",
    GOVERNMENT: r"(?:u\.? ?s\.?|united states|uk) (?:treas|t-?bill|govt)|^treasury (?:note|bond|bill|gilt|n/b|\(cpi)"
    r"|government (?:international )?bonds?\b|international bonds?$|(?:republic|kingdom|government|sultanate|emirate) of\b"
    r"|united mexican states|united kingdom gilt|bundes(?:republik|obligation|schatz)|buoni poliennali|french republic"
    r"|fannie ?mae|freddie mac|ginnie mae|farmer mac|fnma\b|fhlmc\b|gnma\b|fhlb\b|federal (?:home l|nat\w+ m|farm credit)"
    r"|tenn\w* valley auth|(?:tva|rfco)\b.*strip|european (?:investment bank|union|stability)|int\w+ b\w*k (?:for )?recon"
    r"|(?:inter.american|asian|african) dev\w* b|int(?:ernationa)?l finance corporation",
    MUNICIPAL: r"(?:province|provincia|state|city|county|commonwealth) (?:of|de)\b|prov (?:canada|cda)\b|city & cnty"
    r"|school dist|(?<=-)(?:txbl|taxable|babs)\b",
}
_WHOLE_NAME = re.compile("|".join(_WHOLE_NAMES.values()))
_KINDS = list(_PHRASES)
_PHRASE = re.compile(r"\b(?:" + "|".join(f"(?P<k{at}>{words})" for at, words in enumerate(_PHRASES.values())) + ")")
_BANK = re.compile(r"\bban(?:k|co|que)\b.* (?:of|de) ")
_STATE_CODE = re.compile(r"912[78]\w{4}|IN[0-4]\w{9}")  # the US Treasury's CUSIPs; India's and its states' ISINs


@lru_cache(maxsize=1024)
def _class_of(text: str) -> str | None:
    text = text.lower().replace("_", " ")
    if _COUNTRY_DEBT.search(text):
        return GOVERNMENT
    return next((kind for kind, pattern in _CLASS_PATTERNS.items() if pattern.search(text)), None)


@lru_cache(maxsize=1024)
def _class_of_phrase(text: str) -> str | None:
    """The class of a sector or heading that names one and nothing else: 'Cash and/or Derivatives', not 'Cash America'."""
    rest = text[:200].lower()
    for pattern in (_COUNTRY_DEBT, *_CLASS_PATTERNS.values(), _FILLER_WORDS):
        rest = pattern.sub(" ", rest)
    return None if rest.strip() else _class_of(text)


def _by_section(positions: Positions) -> list[str | None]:
    """The class that each row's heading gives it. Sub-headings, such as countries, stay within their heading."""
    kinds: list[str | None] = [None] * len(positions.names)
    headings = [(start, text) for start, text in positions.headings if start < len(kinds)]
    if len(headings) == 1 and headings[0][0]:  # More likely a position whose amount was left blank.
        return kinds
    current, since, nested = None, -1, False
    for (start, text), (end, _) in zip(headings, [*headings[1:], (len(kinds), "")], strict=False):
        if kind := _class_of_phrase(text):
            current, since, nested = current if kind == _DEBT and start == since else kind, start, False
        elif start == since:
            nested = True
        elif not nested or _class_of(text) in (_CORPORATE, _DEBT):
            current = None
        kinds[start:end] = [current] * (end - start)
    return kinds


def _by_name(name: str, has_terms: bool) -> str | None:
    """Only a whole name or a telling phrase counts, and a company's legal form outweighs a place in its name."""
    lower = name[:200].lower()
    if _WHOLE_NAME.fullmatch(lower):
        return None if has_terms else CASH
    match = _PHRASE.search(lower)
    if not match or not match.lastgroup:
        return None
    kind = _KINDS[int(match.lastgroup[1:])]
    is_company = has_legal_form(name) or _BANK.search(lower)
    return None if is_company and (kind in (CASH, DERIVATIVE) or re.search(r" (?:of|de)$", match[0])) else kind


def _has(table: Table, *names: str) -> Mask:
    found = np.zeros(len(table), bool)
    for name in names:
        if name in table:
            found |= [not is_blank(cell) for cell in table.raw(name)]
    return found


def _is_assessed(table: Table) -> Mask:
    """Whether each row has a rating or a sign of credit risk."""
    found = np.zeros(len(table), bool)
    for name in ("pd", "spread", "premium"):
        found |= np.nan_to_num(table.peek(name)) != 0
    for name in ("rating", *AGENCY_RATINGS):
        if name in table:
            verdicts = {text: judge([text]) for text in set(table.text(name))}
            found |= [bool((each := verdicts[text]).rating or each.national or each.defaulted) for text in table.text(name)]
    return found


def set_aside(positions: Positions, codes: list[tuple[str, ...]]) -> list[str | None]:
    """For each position the reason to leave it out, or None for a corporate bond."""
    table = positions.table
    _refuse_shares(table)
    assessed, dated = _is_assessed(table), _has(table, "maturity")
    classes, sectors, ratings = table.text("asset_class"), table.text("sector"), table.text("rating")
    has_terms = ((np.nan_to_num(table.peek("pd")) > 0) | (np.nan_to_num(table.peek("spread")) != 0) | (assessed & dated)).tolist()
    kinds: list[str | None] = []
    for row, section in enumerate(_by_section(positions)):
        kind = _class_of(classes[row]) if classes[row] else None
        if kind == OTHER:
            kind = classes[row].lower()
        if kind in (None, _DEBT) and section not in (None, _DEBT):
            kind = section
        if kind in (None, _DEBT) and sectors[row]:
            kind = _class_of_phrase(sectors[row]) if _class_of(sectors[row]) != FUND else None
        if kind in (None, _DEBT):
            if ratings[row].upper() in ("SOV", "SOVEREIGN", "GOVT", "TSY", "AGY") or any(map(_STATE_CODE.fullmatch, codes[row])):
                kind = GOVERNMENT
            else:
                kind = _by_name(positions.names[row], has_terms[row])
        kinds.append(kind)
    _follow_peers(kinds, [next(filter(None, map(issuer_code, each)), None) if each else None for each in codes], 1)
    _follow_peers(kinds, [sector if re.fullmatch(r"[A-Z]\d|\d[A-Z]", sector) else None for sector in sectors], 2)
    for row in np.flatnonzero(_lacks_terms(positions, assessed, dated)).tolist():
        kinds[row] = kinds[row] or OTHER
    unknown = [text for text in dict.fromkeys(classes) if not is_blank(text) and _class_of(text) is None]
    if unknown and any(map(_class_of, set(classes))):
        table.log.warn(f"Rows of the unknown asset class {name_some(map(repr, unknown), 4)} are read as corporate bonds.")
    return [None if kind == _CORPORATE else kind for kind in kinds]


def _follow_peers(kinds: list[str | None], groups: list[str | None], least: int) -> None:
    """Rows that nothing marks follow their issuer code, or their coded sector, where most of it is not corporate."""
    votes: defaultdict[str, Counter[str | None]] = defaultdict(Counter)
    for group, kind in zip(groups, kinds, strict=True):
        if group:
            votes[group][kind] += 1
    verdicts = {}
    for group, count in votes.items():
        public = {kind: count[kind] for kind in (GOVERNMENT, MUNICIPAL, SECURITISED)}
        if sum(public.values()) >= max(least, count.total() / 2):
            verdicts[group] = max(public, key=public.__getitem__)
    for row, group in enumerate(groups):
        if kinds[row] is None and group in verdicts:
            kinds[row] = verdicts[group]


def _lacks_terms(positions: Positions, assessed: Mask, dated: Mask) -> Mask:
    """Among bonds that state their terms, a row with none is a share; one with an expiry and a tiny price, a warrant."""
    table = positions.table
    paying = _has(table, "coupon", "yield")
    if min(np.mean(paying), np.mean(dated)) < 0.6:
        return np.zeros(len(table), bool)
    return ~assessed & ~paying & (~dated | (positions.amounts < 0.3 * table.peek("face")))


def _refuse_shares(table: Table) -> None:
    telling = ("coupon", "maturity", "yield", "spread", "premium", "pd", "rating", *AGENCY_RATINGS, "face", "duration")
    if "quantity" in table and "share" in table.columns["quantity"].header.lower():
        if "asset_class" not in table and not any(name in table for name in telling):
            raise InputError(
                f"{table.source} holds no bonds: it lists '{table.columns['quantity'].header}', with no coupon, "
                "maturity, yield or rating. Give the holdings of a bond portfolio."
            )
