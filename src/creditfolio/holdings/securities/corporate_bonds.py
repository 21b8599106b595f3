"""Why a position is not a corporate bond. What settles that comes first: a label, a code, a name. Then the signs."""

import re
from collections import Counter, defaultdict
from functools import cache

import numpy as np

from creditfolio.errors import name_some
from creditfolio.holdings.cells.asset_classes import (
    CASH,
    CORPORATE,
    CREDIT,
    EQUITY,
    FUND,
    GOVERNMENT,
    MAY_BE_BONDS,
    MUNICIPAL,
    OTHER_DEBT,
    SECURITISED,
    STATE_RELATED,
    class_of_name,
    is_public_body,
    may_be_state_ticker,
)
from creditfolio.holdings.cells.identifiers import issuer_code
from creditfolio.holdings.cells.issuer_names import has_legal_form, without_terms
from creditfolio.holdings.positions.amounts import Positions
from creditfolio.holdings.securities.labels import read_labels
from creditfolio.holdings.securities.signs import Securities, weigh
from creditfolio.numerics.arrays import Mask
from creditfolio.units import counted, percent

# The US Treasury and farm and home loan banks have their own CUSIPs. An Indian ISIN tells the issuer and the security.
_CODES = {
    GOVERNMENT: r"912[78]\w{4}|313[03]\w{4}|IN[0-4]\w{9}",
    FUND: r"INF\w{9}|INE\w{4}2[35]\w{3}",
    EQUITY: r"INE\w{4}01\w{3}",
    SECURITISED: r"INE\w{4}15\w{3}",
    CASH: r"INE\w{4}(?:14|[1D]6)\w{3}",
}
_CODE = re.compile("|".join(f"({pattern})" for pattern in _CODES.values()))
_KIND_OF_GROUP = dict(enumerate(_CODES, start=1))  # by the number of the group of _CODE that matches
_RULED_OUT_BY_LABEL: dict[str | None, tuple[str, ...]] = {CORPORATE: OTHER_DEBT, CREDIT: (SECURITISED,)}
_STATE_RATINGS = ("SOV", "SOVEREIGN", "GOVT", "TSY", "AGY")
_TOP_RATINGS = ("AAA", "AA+", "AA1")  # of no company that shares a state's ticker
_CODED_SECTOR = re.compile(r"[A-Z]\d|\d[A-Z]")
_UNVOUCHED = 0.2  # the share of the value that may go without a company's legal form, and with no warning


def set_aside(positions: Positions, codes: list[tuple[str, ...]]) -> list[str | None]:
    """For each position the reason to leave it out, or None for a corporate bond."""
    labels, is_by_heading = read_labels(positions)
    kinds = _stated_kinds(positions, labels, is_by_heading, codes)
    if set(OTHER_DEBT) & set(kinds):
        kinds = _with_public_peers(positions, kinds, codes)
    securities = Securities(positions, kinds, codes)
    weighing = weigh(securities)
    # The last heading runs on over the fund's cash.
    is_cash = is_by_heading & securities.is_named_as_cash & ~securities.has_pd_or_spread
    reasons: list[str | None] = []
    for kind, by_signs, cash in zip(kinds, weighing.kinds, is_cash.tolist(), strict=True):
        if cash:
            reasons.append(CASH)
        elif kind is None or kind in MAY_BE_BONDS:
            reasons.append(by_signs)
        else:
            reasons.append(kind)
    is_kept = np.array([reason is None for reason in reasons], bool)
    _note_state_owned(positions, kinds, is_kept)
    is_named = "issuer" in positions.table or "name" in positions.table
    if is_named and not securities.is_listed_as_an_issuer.any():
        _warn_of_trust(positions, kinds, is_kept, weighing.is_on_trust)
    return reasons


def _stated_kinds(
    positions: Positions, labels: list[str | None], is_by_heading: Mask, codes: list[tuple[str, ...]]
) -> list[str | None]:
    """Each row's label, or where that leaves it open, what its rating, its code or its name plainly says."""
    table = positions.table
    issuers = table.text("issuer")
    ratings = table.text("rating")
    has_pd = (table.peek("pd") > 0).tolist()
    by_name = cache(class_of_name)
    kinds = list(labels)
    for row, (name, label) in enumerate(zip(positions.names, labels, strict=True)):
        by_code = _kind_by_code(codes[row])
        if by_code and is_by_heading[row]:
            kinds[row] = by_code
        elif label is None or label in MAY_BE_BONDS:
            own = GOVERNMENT if ratings[row].upper() in _STATE_RATINGS else by_code
            if ratings[row].upper() in _TOP_RATINGS and may_be_state_ticker(name):
                own = GOVERNMENT
            own = own or by_name(name, has_pd[row]) or by_name(issuers[row], has_pd[row])
            if label == STATE_RELATED and not own and is_public_body(issuers[row] or name):
                own = GOVERNMENT
            if own and own not in _RULED_OUT_BY_LABEL.get(label, ()):
                kinds[row] = own
    return kinds


def _kind_by_code(codes: tuple[str, ...]) -> str | None:
    for code in codes:
        match = _CODE.fullmatch(code)
        if match and match.lastindex:
            return _KIND_OF_GROUP[match.lastindex]
    return None


def _with_public_peers(positions: Positions, kinds: list[str | None], codes: list[tuple[str, ...]]) -> list[str | None]:
    """In a file that holds public debt, rows that are open follow their peers, and T is the Treasury, not AT&T."""
    issuer_codes = [next(filter(None, map(issuer_code, each)), None) for each in codes]
    kinds = _follow_peers(kinds, issuer_codes, least_peers=1)
    coded_sectors = [text if _CODED_SECTOR.fullmatch(text) else None for text in positions.table.text("sector")]
    kinds = _follow_peers(kinds, coded_sectors, least_peers=2)
    has_more = positions.table.has_value("issuer", "sector")
    guessed = [
        row
        for row, name in enumerate(positions.names)
        if _is_open(kinds[row]) and not (codes[row] or has_more[row]) and may_be_state_ticker(name)
    ]
    if guessed:
        listed = name_some((positions.names[row] for row in guessed), 3)
        positions.table.log.warn(
            f"Set aside as government, by a ticker that a company may have too: {listed}. A column of ISINs or of "
            "sectors settles it."
        )
    for row in guessed:
        kinds[row] = GOVERNMENT
    return kinds


def _is_open(kind: str | None) -> bool:
    """Whether nothing has said whose debt a row is."""
    return kind is None or (kind in MAY_BE_BONDS and kind not in (CORPORATE, CREDIT))


def _follow_peers(kinds: list[str | None], groups: list[str | None], least_peers: int) -> list[str | None]:
    """Where at least half of a group is public or securitised debt, its rows of no known kind are so too."""
    counts: defaultdict[str, Counter[str | None]] = defaultdict(Counter)
    for group, kind in zip(groups, kinds, strict=True):
        if group:
            counts[group][kind] += 1
    kind_of_group: dict[str | None, str] = {}
    for group, count in counts.items():
        public = {kind: count[kind] for kind in OTHER_DEBT}
        if sum(public.values()) >= max(least_peers, count.total() / 2):
            kind_of_group[group] = max(public, key=lambda kind: public[kind])
    return [
        kind_of_group.get(group, kind) if _is_open(kind) else kind for group, kind in zip(groups, kinds, strict=True)
    ]


def _largest(positions: Positions, rows: Mask, most: int) -> str:
    """The issuers of these rows, largest first."""
    values: Counter[str] = Counter()
    issuers = positions.table.text("issuer")
    amounts = np.nan_to_num(positions.amounts).tolist()
    for row in np.flatnonzero(rows).tolist():
        values[issuers[row] or without_terms(positions.names[row])] += amounts[row]
    return name_some((name for name, _ in values.most_common()), most)


def _note_state_owned(positions: Positions, kinds: list[str | None], is_kept: Mask) -> None:
    log = positions.table.log
    is_owned = is_kept & np.array([kind == STATE_RELATED for kind in kinds], bool)
    if is_owned.any():
        log.assume(
            f"Agencies that are not named like public bodies count as state-owned companies, which can default: "
            f"{counted(is_owned.sum(), 'bond')} ({_largest(positions, is_owned, 3)})."
        )
    public = dict.fromkeys(name for name, kind in zip(positions.names, kinds, strict=True) if kind == GOVERNMENT)
    firms = [without_terms(name) for name in public if has_legal_form(name) and not class_of_name(name)]
    if firms:
        log.assume(
            f"Set aside as government, though named like companies: {name_some(dict.fromkeys(firms), 3)}. To count "
            "one, give it the asset class Corporate."
        )


def _warn_of_trust(positions: Positions, kinds: list[str | None], is_kept: Mask, is_on_trust: Mask) -> None:
    """Warn where the file gives no way to tell shares, or public debt, from companies' bonds."""
    table = positions.table
    value = np.where(is_kept, np.abs(np.nan_to_num(positions.amounts)), 0)
    if not value.any():
        return
    remedy = "If any is not, add a column asset_class."
    if value[is_on_trust].sum() > 0:
        rows = is_kept & is_on_trust
        table.log.warn(
            f"Nothing in the file tells bonds from shares or public debt. Counted as corporate bonds on trust: "
            f"{counted(rows.sum(), 'row')}, the largest being {_largest(positions, rows, 5)}. {remedy}"
        )
        return
    # A sector, or a pd that the user gave, vouches for a company. A legal form does unless public debt is about.
    rows = is_kept & np.array([_is_open(kind) and kind != STATE_RELATED for kind in kinds], bool)
    rows &= ~table.has_value("sector", "pd")
    if rows.any() and not {GOVERNMENT, MUNICIPAL} & set(kinds):
        names = [f"{issuer} {name}" for issuer, name in zip(table.text("issuer"), positions.names, strict=True)]
        is_company = {name: has_legal_form(name) for name in set(names)}
        rows &= [not is_company[name] for name in names]
    share = value[rows].sum() / value.sum()
    if share > _UNVOUCHED:
        table.log.warn(
            f"Only their names tell public debt from companies' bonds here. Counted as corporate: {percent(share, 0)} "
            f"of the bonds' value, the largest being {_largest(positions, rows, 5)}. {remedy}"
        )
