"""A benchmark joins the portfolio's book: matched by issuer and by bond, with its other bonds held at zero.

The joined book has one more column, `benchmark`, with each bond's share of the benchmark.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from creditfolio.book import ESTIMATED, Book, Reading
from creditfolio.errors import InputError, MissingInputError, name_some
from creditfolio.holdings.joining.added_bonds import sector_names, with_bonds
from creditfolio.holdings.joining.matching import BenchmarkMatch, match_benchmark
from creditfolio.holdings.tables.columns import meaning
from creditfolio.holdings.words import says, spaced
from creditfolio.notes import Doubt, size_of
from creditfolio.numerics.arrays import Array, Index
from creditfolio.units import counted, percent


@dataclass(frozen=True, eq=False)
class Joined:
    book: Book
    match: dict[str, Any]  # the `benchmark` key of a result


def benchmark_weights(book: Book) -> Array | None:
    """[bond]: shares of the benchmark, if one was joined."""
    return book.rows["benchmark"].to_numpy(float) if "benchmark" in book.rows else None


def benchmark_header(reading: Reading) -> str | None:
    """An unread column that holds a benchmark's weights, in a file that has a portfolio's too."""
    for header in reading.unread:
        words = spaced(header).split()
        others = [word for word in words if not says(word, "terms", "benchmark")]
        if len(others) < len(words) and (meaning(" ".join(others)) or ("",))[0] in ("weight", "market_value"):
            return header
    return None


def join(own: Book, index: Book) -> Joined:
    """The portfolio's rows come first, and then those of the benchmark `index` that it lacks."""
    own = own.listed()
    index = index.listed()
    if not index.numbers["weight"].any():
        raise InputError(f"--benchmark: every holding in {index.reading.source} is zero. Give its weights or values.")
    match = match_benchmark(own, index)
    share = index.numbers["weight"][index.issuer_of] * index.bond_share  # [benchmark bond]
    same_bond = match.bond >= 0
    # A row that tells nothing of a particular bond stands for its issuer, in the portfolio's mix.
    no_terms = index.rows[["identifier", "duration", "maturity"]].isna().all(axis=1).to_numpy()
    whole_issuer = (match.owner >= 0) & ~same_bond & no_terms
    new = ~same_bond & ~whole_issuer

    issuer_share = np.bincount(match.owner[whole_issuer], share[whole_issuer], len(own.names))
    own_share = issuer_share[own.issuer_of] * own.bond_share
    own_share += np.bincount(match.bond[same_bond], share[same_bond], len(own.rows))
    rows, extras = with_bonds(own, index, match, new)
    rows["benchmark"] = np.append(own_share, share[new])

    summary = _summary(own, index, match)
    book = Book(rows, _reading(own, index, match.issuer, summary), extras)
    _check_new_pds(book, len(own.names), index.reading.source, match.near_misses)
    return Joined(book, summary)


def _summary(own: Book, index: Book, match: BenchmarkMatch) -> dict[str, Any]:
    shared = match.issuer >= 0
    our_shared = np.unique(match.issuer[shared])
    return {
        "source": index.reading.source,
        "issuers": len(index.names),
        "shared_issuers": len(our_shared),
        "portfolio_matched": float(own.numbers["weight"][our_shared].sum()),
        "benchmark_matched": float(index.numbers["weight"][shared].sum()),
        "near_misses": match.near_misses,
    }


def _check_new_pds(book: Book, own_issuers: int, source: str, near_misses: list[tuple[str, str]]) -> None:
    unknown = np.isnan(book.numbers["pd"]) & (np.arange(len(book.names)) >= own_issuers)
    if not unknown.any():
        return
    hint = ""
    if near_misses:
        ours, theirs = near_misses[0]
        hint = f" If {theirs} is {ours}, join them with --issuer-map."
    lacking = [name for name in ("pd", "spread") if np.isnan(book.numbers[name]).any()]
    raise MissingInputError(
        f"--benchmark: {source} gives no pd or rating for {name_some(book.names[unknown])}, which "
        f"the portfolio does not have. Add one there, or pass --ratings, --rating-mix, --assume-rating or "
        f"--pd.{hint} {book.reading.remedies.get('spread', '') if 'spread' in lacking else ''}".strip(),
        book.reading.flags_for(lacking),
    )


def _reading(own: Book, index: Book, issuer: Index, summary: dict[str, Any]) -> Reading:
    ours = own.reading
    theirs = index.reading
    assumptions = [
        f"The benchmark is the corporate bonds of {theirs.source}, scaled to today's allocation. It has "
        f"{counted(summary['shared_issuers'], 'issuer')} in common with the portfolio: "
        f"{percent(summary['benchmark_matched'])} of it and {percent(summary['portfolio_matched'])} of the portfolio. "
        "Each has the portfolio's pd and sector, and defaults once.",
        *(
            f"Benchmark: {line}"
            for line in theirs.assumptions
            if line not in ours.assumptions and _matters(line, issuer)
        ),
    ]
    if renamed := sector_names(own, index, issuer):
        pairs = name_some((f"{old} as {new}" for old, new in renamed.items()), 20)
        assumptions.append(f"As their common issuers show, the benchmark's sectors count as the portfolio's: {pairs}.")
    warnings = _index_doubts([line for line in theirs.warnings if line not in ours.warnings])
    if (index.rows["rating_source"] == ESTIMATED).any():
        warnings.append(
            f"The ratings of {theirs.source} are estimated from --rating-mix too. If its own mix is another, give "
            "it real ratings with --ratings."
        )
    if header := benchmark_header(theirs):
        warnings.append(
            f"The benchmark's column '{header}' was not read. If it has the benchmark's weights, read the file with "
            f"columns={{'weight': '{header}'}}."
        )
    if summary["near_misses"]:
        warnings.append(_near_misses(own, summary["near_misses"]))
    if not summary["shared_issuers"]:
        warnings.append(f"No issuer of {theirs.source} is in the portfolio. If some are, join them with --issuer-map.")
    for what, one, other in (("date", ours.as_of, theirs.as_of), ("currency", ours.currency, theirs.currency)):
        if one and other and one != other:
            warnings.append(f"The portfolio's {what} is {one}, and the benchmark's is {other}.")
    merged = dict(ours.merged)
    for name, at in zip(index.names, issuer.tolist(), strict=True):
        known = name if at < 0 else own.names[at]
        spellings = (name, *theirs.merged.get(name, ()))
        if spellings != (known,):
            merged[known] = tuple(dict.fromkeys([*merged.get(known, ()), *spellings]))
    return replace(
        ours,
        source=f"{ours.source} with {theirs.source}",
        columns={**theirs.columns, **ours.columns},
        merged=merged,
        remedies={**theirs.remedies, **ours.remedies},
        flags={
            name: {**theirs.flags.get(name, {}), **ours.flags.get(name, {})} for name in {*theirs.flags, *ours.flags}
        },
        assumptions=(*ours.assumptions, *assumptions),
        warnings=(*ours.warnings, *warnings),
    )


def _index_doubts(warnings: list[str]) -> list[str]:
    """Where there is little room, one line stands for them all."""
    brief = f"Reading the benchmark gave {counted(len(warnings), 'warning')}, listed with the details (--details)."
    return [Doubt(f"Benchmark: {line}", min(size_of(line), 1), brief) for line in warnings]


def _near_misses(own: Book, near_misses: list[tuple[str, str]]) -> Doubt:
    pairs = [f"{one} / {other}" for one, other in near_misses]
    size = own.numbers["weight"][own.names.isin([one for one, _ in near_misses])].sum()
    doubt = (
        "These are alike but count as different issuers, in the portfolio and in the benchmark: {}. If they default "
        "together, join them with --issuer-map."
    )
    return Doubt(doubt.format(name_some(pairs)), float(size), doubt.format(name_some(pairs, 1)))


def _matters(assumption: str, issuer: Index) -> bool:
    """A default recovery is not used where the portfolio has every issuer."""
    return bool((issuer < 0).any()) or "--recovery" not in assumption
