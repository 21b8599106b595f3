"""Each bond's rating and default probability. A bond with neither gets one only with the user's knowledge."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from creditfolio.errors import InputError, name_some
from creditfolio.holdings.log import Log
from creditfolio.holdings.lookups import RATING_COLUMNS, read_ratings, row_names
from creditfolio.holdings.numerals import Floats, Mask
from creditfolio.holdings.rating_text import Verdict, judge, parse_rating, squeeze
from creditfolio.holdings.side_tables import figures_by_rating
from creditfolio.holdings.table import Table
from creditfolio.ratings import NOTCH, PD_FLOOR, SP_PD, SP_SOURCE, grade_in
from creditfolio.units import counted, percent

_LEAST_COMPARED = 5


@dataclass(frozen=True)
class Fallbacks:
    """The user's ways to a pd for bonds that have none."""

    pd: float | None
    spread_share: float | None
    rating: str | None
    table: Any


def read_verdicts(table: Table, codes: list[tuple[str, ...]], ratings: Any) -> list[Verdict]:
    """What the file's rating columns say of each bond, and where they say nothing, the user's `ratings` table."""
    columns = [table.text(name) for name in RATING_COLUMNS if name in table]
    cells = list(zip(*columns, strict=True)) if columns else [()] * len(table)
    judged = {each: judge(each) for each in set(cells)}
    verdicts = [judged[each] for each in cells]
    for row, own in enumerate(codes):
        # Indian fund sheets often leave out the agency, and a domestic bond's AAA is not the global AAA.
        if own and own[0].startswith("INE") and verdicts[row].rating and "rating" in table:
            verdicts[row] = Verdict(national=verdicts[row].rating)
    if ratings is not None:
        _join_ratings(verdicts, table, codes, ratings)
    if unknown := [row for row, verdict in enumerate(verdicts) if verdict.unknown and cells[row]]:
        listed = name_some(dict.fromkeys(f"'{' '.join(cells[row]).strip()}'" for row in unknown), 4)
        table.log.warn(f"Rating text that is not on S&P's, Moody's or Fitch's scale, first in {table.place(unknown[0])}: {listed}.")
    for row, flag in enumerate(table.text("in_default") if "in_default" in table else ()):
        if flag.lower() in ("y", "yes", "true", "1"):
            verdicts[row] = Verdict(defaulted=True)
    return verdicts


def _join_ratings(verdicts: list[Verdict], table: Table, codes: list[tuple[str, ...]], ratings: Any) -> None:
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
            missed.append((*names, *codes[row], table.place(row))[min(len(names) - 1, "identifier" in table) if names else 0])
    if joined:
        log.assume(f"The ratings of {counted(joined, 'bond')} come from {lookup.source}.")
    if missed:
        log.warn(f"No rating in {lookup.source} for {counted(len(missed), 'bond')}: {name_some(dict.fromkeys(missed))}.")
    if overruled:
        log.warn(
            f"The file's own rating is kept for {counted(overruled, 'bond')} with another in {lookup.source}. To "
            "replace the file's ratings add --column rating=none."
        )


def _pd_table(source: Any, log: Log) -> tuple[str, dict[str, float]]:
    table, values = figures_by_rating(source, "pd", "the pd table", log)
    by_grade: dict[str, float] = {}
    for row, text in enumerate(table.text("rating")):
        if by_grade.setdefault(parse_rating(text) or squeeze(text), values[row]) != values[row]:
            raise InputError(f"{table.source} {table.place(row)}: {text} has two pds. Keep one.")
    for text, value in zip(table.text("rating"), values, strict=True):
        if national := judge([text]).national:
            by_grade.setdefault(f"national {national}", value)
    return table.source, by_grade


class Assessment:
    """Fills `pd` and `source` step by step, from the best evidence to the weakest."""

    def __init__(self, table: Table, verdicts: list[Verdict], fallbacks: Fallbacks) -> None:
        self._table, self._log, self._verdicts, self._fallbacks = table, table.log, verdicts, fallbacks
        self.ratings = [verdict.rating for verdict in verdicts]
        self.pd = np.full(len(table), np.nan)
        self.source = np.full(len(table), None, dtype=object)
        self._grades, self._grade_source, self._grade_note = SP_PD, "sp", SP_SOURCE
        if fallbacks.table is not None:
            self._grade_note, self._grades = _pd_table(fallbacks.table, table.log)
            self._grade_source = "table"

    def assess(self, own: Floats, issuers: list[str], spread: Floats, recovery: Floats) -> None:
        if any(verdict.split for verdict in self._verdicts):
            self._log.assume("Of split ratings, the middle of three or the lower of two is used.")
        if doubt := self._doubt(own):
            self._log.warn(doubt)
            self._log.remedy("pd", doubt)
            self._table.inferred.pop("pd", None)
            return
        self._fill(own, "own")
        self._note_disagreement(own, issuers)
        self._from_ratings()
        self._from_siblings(issuers)
        self._from_fallbacks(spread, recovery)
        self._explain_gaps()

    def _fill(self, values: Floats | float, source: str) -> Mask:
        filled = np.isnan(self.pd) & ~np.isnan(values) & ~np.array([each.defaulted for each in self._verdicts], bool)
        self.pd, self.source[filled] = np.where(filled, values, self.pd), source
        return filled

    def _which(self, filled: Mask, lacking: str) -> str:
        return "every bond" if filled.all() else f"the {counted(filled.sum(), 'bond')} with {lacking}"

    def _doubt(self, own: Floats) -> str | None:
        """Why the file's pd column cannot be taken for a one-year pd, if its ratings say so."""
        column = self._table.columns.get("pd")
        if column is None or column.chosen:
            return None
        usual = np.array([SP_PD.get(rating or "", np.nan) for rating in self.ratings])
        compared = (own > 0) & ~np.isnan(usual)
        ratio = float(np.median(own[compared] / usual[compared])) if compared.sum() >= _LEAST_COMPARED else 1.0
        unit = self._table.inferred.get("pd")
        is_bare = not column.unit and not self._table.numbers("pd").has_unit.any()
        found = f"Column '{column.header}' is typically {ratio:,.2g} times" if ratio < 10 else f"Column '{column.header}' is typically {ratio:,.0f} times"
        if is_bare and ratio > (5 if unit else 40):
            return (
                f"{found} the one-year default rate of the bonds' ratings if read as {'percent' if unit == '%' else unit or 'a fraction'}, "
                "and states no unit or horizon, so it is not used. Give --column pd=none to take pds from the ratings, "
                f"or --column 'pd={column.header}:%' (or :bp, :fraction) if it is a one-year pd."
            )
        if not 0.05 < ratio < 10:
            self._log.warn(f"{found} the one-year default rate of the bonds' ratings. Check its unit and horizon.")
        elif is_bare and not unit and np.sum(own > 0) > 2 and 0.25 < np.median(own[own > 0]) < 1:
            self._log.warn(
                f"Column '{column.header}' is read as fractions, so the typical pd is {percent(np.median(own[own > 0]), 0)}. "
                f"If it is in percent, give --column 'pd={column.header}:%'."
            )
        return None

    def _note_disagreement(self, own: Floats, issuers: list[str]) -> None:
        if np.isnan(own).all() or len(set(issuers)) == len(issuers):
            return
        spans = pd.Series(own).groupby(np.array(issuers, object), sort=False).agg(["min", "max"])
        if len(differing := spans.index[spans["max"] > spans["min"]]):
            self._log.warn(f"Bonds of one issuer default together, so their differing pds are averaged: {name_some(differing, 4)}.")

    def _grade_pd(self, rating: str | None) -> float:
        grade = grade_in(rating, self._grades) if rating else None
        return self._grades[grade] if grade else np.nan

    def _from_ratings(self) -> None:
        by_rating = {rating: self._grade_pd(rating) for rating in set(self.ratings)}
        values = np.array([by_rating[rating] for rating in self.ratings])
        if self._grade_source == "table":  # The user's table may be by national or internal grades.
            texts = self._table.text("rating")
            for row in np.flatnonzero(np.isnan(values)).tolist():
                national = self._verdicts[row].national
                keys = (squeeze(texts[row]), f"national {national}")
                values[row] = next((self._grades[key] for key in keys if key in self._grades), self._grade_pd(national))
        if self._fill(values, self._grade_source).any():
            self._note_grades()
        elif self._grade_source == "table" and self._fallbacks.rating is None and not np.isnan(self.pd).any():
            self._log.warn("--pd-table is not used: the file gives every pd. To replace them add --column pd=none.")

    def _note_grades(self) -> None:
        self._log.assume(f"Default probabilities follow from ratings, by {self._grade_note}.")

    def _from_siblings(self, issuers: list[str]) -> None:
        """An issuer defaults as one, so an unrated bond has the pd of its issuer's rated bonds."""
        lacking = np.isnan(self.pd)
        if lacking.all() or not lacking.any():
            return
        highest = {issuers[row]: row for row in np.argsort(self.pd, kind="stable").tolist() if not lacking[row]}
        rows = [row for row in np.flatnonzero(lacking).tolist() if issuers[row] in highest and not self.ratings[row]]
        for row in rows:
            sibling = highest[issuers[row]]
            self.pd[row], self.source[row], self.ratings[row] = self.pd[sibling], self.source[sibling], self.ratings[sibling]
        if rows:
            names = name_some(dict.fromkeys(issuers[row] for row in rows), 3)
            self._log.assume(f"The issuer's highest pd serves for {counted(len(rows), 'bond')} with no pd or rating: {names}.")

    def _from_fallbacks(self, spread: Floats, recovery: Floats) -> None:
        log, given = self._log, self._fallbacks
        unused = "is not used: it fills gaps, and every bond already has"
        if given.spread_share is not None:
            if not np.isnan(self.pd).any():
                log.warn(f"--pd-from-spread {unused} a pd. To replace them add --column pd=none --column rating=none.")
            implied = np.clip(given.spread_share * spread / np.maximum(1 - recovery, 1e-12), PD_FLOOR, 1.0)
            if (filled := self._fill(implied, "spread")).any():
                log.warn(
                    f"For {self._which(filled, 'no rating')}, expected loss is set to {percent(given.spread_share, 0)} "
                    "of the spread (--pd-from-spread). The premium is then assumed, not measured."
                )
        if given.pd is not None:
            if (filled := self._fill(given.pd, "own")).any():
                log.assume(f"The pd is {percent(given.pd, 2)} for {self._which(filled, 'no pd or rating')} (--pd).")
            else:
                log.warn(f"--pd {unused} a pd. To replace them add --column pd=none --column rating=none.")
        if given.rating is not None:
            unrated = np.array([rating is None for rating in self.ratings], bool)
            if unrated.any():
                log.assume(f"A rating of {given.rating} is assumed for {self._which(unrated, 'no global rating')} (--assume-rating).")
            else:
                log.warn(f"--assume-rating {unused} a rating.")
            self.ratings = [rating or given.rating for rating in self.ratings]
            if self._fill(np.where(unrated, self._grade_pd(given.rating), np.nan), self._grade_source).any():
                self._note_grades()

    def _explain_gaps(self) -> None:
        lacking, log = np.flatnonzero(np.isnan(self.pd)).tolist(), self._log
        if uncovered := sorted({rating for row in lacking if (rating := self.ratings[row])}, key=NOTCH.__getitem__):
            log.remedy("pd", f"Add {name_some(uncovered)} to {self._grade_note} (--pd-table).")
        if national := [row for row in lacking if self._verdicts[row].national]:
            example = self._table.text("rating")[national[0]] or self._verdicts[national[0]].national
            advice = (
                f"Ratings such as '{example}' are on a national scale, whose AAA is not the global AAA, so they give no "
                "pd. Give --pd-table with a pd for each grade, or global ratings with --ratings."
            )
            log.warn(advice)
            log.remedy("pd", advice)
        if self._fallbacks.spread_share is not None and lacking:
            log.remedy("pd", f"--pd-from-spread needs a spread. {log.remedies.get('spread', '')}")
        elif any(not (self.ratings[row] or self._verdicts[row].national) for row in lacking):
            skip = "" if len(lacking) == len(self.pd) else ", or leave them out with --skip-unrated"
            log.remedy("pd", f"Unrated bonds get no pd unasked. Give --ratings FILE, --assume-rating, --pd or --pd-from-spread{skip}.")
