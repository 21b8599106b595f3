"""Bonds become issuers. Too many issuers understates risk, so any shared mark of identity joins two bonds."""

import re
from collections.abc import Iterable, Sequence
from itertools import pairwise
from os.path import commonprefix

from creditfolio.holdings.identifiers import is_lei, issuer_code
from creditfolio.holdings.names import name_key, without_terms

# Words that tell the members of a group of companies apart.
_FAMILY_WORDS = frozenset(
    "finance financial financing capital funding credit holdings group international global overseas us usa america "
    "north na uk europe netherlands luxembourg delaware operating partners services trust bank co corp company "
    "issuer escrow investments enterprises treasury and i ii iii iv vi".split()
)
_GENERIC_STEMS = frozenset("first general national united american new china southern western of".split())
_LABEL = re.compile(r"\d|\b\w{1,2}[+-]?$")


def group(
    names: Sequence[str], leis: Sequence[str], codes: Sequence[tuple[str, ...]], mapped: Sequence[str | None]
) -> tuple[list[str], dict[str, str]]:
    """Each bond's issuer, named as it is first spelled, and the key of each name. `mapped` overrides all else."""
    keys = {name: name_key(name) for name in dict.fromkeys([*names, *filter(None, mapped)])}
    parent: dict[str, str] = {}

    def root(mark: str) -> str:
        while (above := parent.get(mark, mark)) != mark:
            parent[mark] = parent.get(above, above)
            mark = parent[mark]
        return mark

    for name, lei, own_codes, target in zip(names, leis, codes, mapped, strict=True):
        if (lei or own_codes) and target is None:
            marks = [*filter(None, map(issuer_code, own_codes)), *[lei] * is_lei(lei)]
            for mark in marks:
                parent[root(f"#{mark}#")] = root(keys[name])
    shown = {root(keys[target]): target for target in reversed(mapped) if target}
    issuers = []
    for name, target in zip(names, mapped, strict=True):
        if target is None and (found := root(keys[name])) not in shown:
            shown[found] = without_terms(name)
        issuers.append(target or shown[found])
    return issuers, keys


def merged_names(issuers: Iterable[str], names: Iterable[str]) -> dict[str, tuple[str, ...]]:
    """The spellings that each issuer gathered, where there is more than its own."""
    pairs = dict.fromkeys(zip(issuers, names, strict=True))
    gathered: dict[str, list[str]] = {issuer: [] for issuer, name in pairs if name != issuer}
    for issuer, name in pairs:
        if issuer in gathered:
            gathered[issuer].append(name)
    return {
        issuer: tuple(spellings)
        for issuer, spellings in gathered.items()
        if len(spellings) > 1 or without_terms(spellings[0]) != issuer
    }


def _stem(key: str) -> str:
    first, *rest = key.split() or [""]
    while rest and rest[-1] in _FAMILY_WORDS:
        rest.pop()
    return key if not rest and first in _GENERIC_STEMS else " ".join([first, *rest])


def _alike(first: str, second: str) -> bool:
    """Whether `second`, which sorts after `first`, extends it or differs from it by a slip."""
    if len(first) < 6 or first[:6] != second[:6] or _LABEL.search(first) or _LABEL.search(second):
        return False
    if second.startswith(first):
        return " " in first or len(second) - len(first) < 3
    same = len(commonprefix([first, second]))
    tails = (first[same:], second[same:])
    return same + len(tails[0]) > 10 and (tails[0][1:] in (tails[1], tails[1][1:]) or tails[0] == tails[1][1:])


def near_duplicates(issuers: Iterable[str], keys: dict[str, str]) -> tuple[tuple[str, str], ...]:
    """Pairs of issuers that may be one, such as a company and its finance arm. Sorting keeps the search linear."""
    pairs: list[tuple[str, str]] = []
    first_of: dict[str, str] = {}
    stems = []
    for issuer in dict.fromkeys(issuers):
        key = keys.get(issuer) or name_key(issuer)
        if key[-1:].isdigit():  # Numbered names are different on purpose.
            continue
        stem = _stem(key)
        if (first := first_of.setdefault(stem.replace(" ", ""), issuer)) != issuer:
            pairs.append((first, issuer))
        else:
            stems.append((stem, issuer))
    pairs += [(one[1], other[1]) for one, other in pairwise(sorted(stems)) if _alike(one[0], other[0])]
    return tuple(pairs)
