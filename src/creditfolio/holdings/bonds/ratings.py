"""Each bond's rating: from the file's own columns, else from the user's table."""

import re
from dataclasses import replace
from typing import Any

from creditfolio.errors import name_some
from creditfolio.holdings.cells.ratings import Verdict, judge
from creditfolio.holdings.side_tables.lookups import read_ratings, row_names
from creditfolio.holdings.tables.columns import RATINGS
from creditfolio.holdings.tables.typed_columns import Table
from creditfolio.ratings import NOTCH
from creditfolio.units import counted

_BARE_DESIGNATION = re.compile(r"([1-6])(?:\.0| ?([A-G])\b)? ?(?:FE|FM|PL|YE|GI|[SZ])?\*?")


def read_verdicts(table: Table, called: list[str], codes: list[tuple[str, ...]], ratings: Any) -> list[Verdict]:
    """What the file's rating columns say of each bond, and where they say nothing, the user's `ratings` table."""
    columns = [_rating_cells(table, name) for name in RATINGS if name in table]
    cells = list(zip(*columns, strict=True)) if columns else [()] * len(table)
    judged = {each: judge(each) for each in set(cells)}
    verdicts = [judged[each] for each in cells]
    for row, own in enumerate(codes):
        # Indian fund sheets often leave out the agency, and a domestic bond's AAA is not the global AAA.
        if own and own[0].startswith("INE") and verdicts[row].rating and "rating" in table:
            verdicts[row] = Verdict(national=verdicts[row].rating)
    if ratings is not None:
        _join_ratings(verdicts, table, called, codes, ratings)
    for row, flag in enumerate(table.text("in_default") if "in_default" in table else ()):
        if flag.lower() in ("y", "yes", "true", "1"):
            verdicts[row] = Verdict(defaulted=True)
    return verdicts


def _rating_cells(table: Table, name: str) -> list[str]:
    """Only under an NAIC header is a bare 2, or 2B, a designation."""
    cells = table.text(name)
    header = table.columns[name].header
    if "naic" not in header.lower() and "svo" not in header.lower():
        return cells
    table.log.assume(f"The NAIC designations under '{header}' are read as ratings: 1.F is A, 2.B and a bare 2 are BBB.")
    spelled = {cell: cell for cell in set(cells)}
    for cell in spelled:
        if bare := _BARE_DESIGNATION.fullmatch(cell.upper()):
            spelled[cell] = f"{bare[1]}.{bare[2]}" if bare[2] else f"{bare[1]}FE"
    return [spelled[cell] for cell in cells]


def _join_ratings(
    verdicts: list[Verdict], table: Table, called: list[str], codes: list[tuple[str, ...]], ratings: Any
) -> None:
    lookup, log = read_ratings(ratings, table.log), table.log
    joined, overruled, missed = 0, 0, []
    for row, names in enumerate(row_names(table)):
        found = lookup.find(names, codes[row])
        lowest = max(found, key=lambda each: (each.defaulted, NOTCH.get(each.rating or "", -1)), default=None)
        if verdicts[row].rating or verdicts[row].defaulted:
            overruled += lowest is not None and lowest.rating != verdicts[row].rating
        elif lowest and (lowest.rating or lowest.defaulted or lowest.national):
            verdicts[row] = replace(lowest, split=lowest.split or len(found) > 1)
            joined += 1
        else:
            missed.append(called[row])
    if joined:
        log.assume(f"The ratings of {counted(joined, 'bond')} come from {lookup.source}.")
    if missed:
        log.warn(
            f"No rating in {lookup.source} for {counted(len(missed), 'bond')}: {name_some(dict.fromkeys(missed))}."
        )
    if overruled:
        log.warn(
            f"The file's own rating is kept for {counted(overruled, 'bond')} with another in {lookup.source}. To "
            "replace the file's ratings add --column rating=none."
        )
