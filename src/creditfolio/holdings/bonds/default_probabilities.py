"""Each bond's default probability. A bond with no pd and no rating gets one only with the user's knowledge."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from creditfolio.book import ASSUMED, ESTIMATED
from creditfolio.errors import InputError, name_some
from creditfolio.holdings.bonds.estimated_ratings import Market, estimate_ratings
from creditfolio.holdings.cells.rate_units import UNIT_NAMES
from creditfolio.holdings.cells.ratings import Verdict, grades_in, judge, squeeze
from creditfolio.holdings.log import Log
from creditfolio.holdings.options import Fallbacks
from creditfolio.holdings.side_tables.matrices import figures_by_rating
from creditfolio.holdings.side_tables.rating_mix import read_rating_mix
from creditfolio.holdings.tables.columns import RATINGS
from creditfolio.holdings.tables.typed_columns import Table
from creditfolio.notes import GUESS
from creditfolio.numerics.arrays import Array, Mask
from creditfolio.ratings import NOTCH, PD_FLOOR, SP_PD, SP_SOURCE, grade_in
from creditfolio.units import counted, percent

_LEAST_COMPARED = 5
_TIMES_USUAL = 10
_MUCH = 0.25  # of the bonds
_BETTER = "The mix of ratings on the fund's fact sheet says more: give it with --rating-mix."


def read_pd_table(source: Any, log: Log) -> tuple[str, dict[str, float]]:
    table, values = figures_by_rating(source, "pd", "the pd table", log)
    by_grade: dict[str, float] = {}
    for row, text in enumerate(table.text("rating")):
        for grade in grades_in(text) or [squeeze(text)]:
            if by_grade.setdefault(grade, values[row]) != values[row]:
                raise InputError(f"{table.source} {table.place(row)}: {text} has two pds. Keep one.")
    for text, value in zip(table.text("rating"), values, strict=True):
        if national := judge([text]).national:
            by_grade.setdefault(f"national {national}", value)
    usual = [by_grade[grade] / SP_PD[grade] for grade in by_grade if grade in SP_PD and by_grade[grade]]
    if usual and np.median(usual) > _TIMES_USUAL and not table.parsed("pd").has_unit.any() and not table.inferred:
        highest = max(by_grade, key=lambda grade: by_grade[grade] / SP_PD.get(grade, np.inf))
        log.warn(
            f"The pd-table is read as fractions, so {highest} has a pd of {percent(by_grade[highest])}, against a "
            f"usual {percent(SP_PD[highest], 2)}. If it is in percent, write each figure like '{by_grade[highest]:g}%'."
        )
    return table.source, by_grade


class Assessment:
    """Fills `pd` and `source` step by step, from the best evidence to the weakest."""

    def __init__(self, table: Table, verdicts: list[Verdict], fallbacks: Fallbacks) -> None:
        self._table, self._log, self._verdicts, self._fallbacks = table, table.log, verdicts, fallbacks
        self.ratings = [verdict.rating for verdict in verdicts]
        self._alive = ~np.array([verdict.defaulted for verdict in verdicts], bool)
        self.pd = np.full(len(table), np.nan)
        self.source = np.full(len(table), None, dtype=object)
        self.rating_source = np.full(len(table), None, dtype=object)
        self._grades, self._grade_source, self._grade_note = SP_PD, "sp", SP_SOURCE
        if fallbacks.table is not None:
            self._grade_note, self._grades = read_pd_table(fallbacks.table, table.log)
            self._grade_source = "table"

    @property
    def own_grades(self) -> dict[str, float] | None:
        """The user's pd table; None where the shipped one is used."""
        return dict(self._grades) if self._grade_source == "table" else None

    def assess(self, own: Array, market: Market, spread: Array, recovery: Array) -> None:
        issuers = list(market.issuers)
        if any(verdict.split for verdict in self._verdicts):
            self._log.assume("Of split ratings, the middle of three or the lower of two is used.")
        self._note_unknown_ratings()
        if doubt := _doubt_of_pds(self._table, own, self.ratings, spread, recovery):
            self._log.warn(doubt)
            self._log.remedy("pd", doubt)
            self._table.inferred.pop("pd", None)
            return
        self._fill(own, "own")
        self._note_disagreement(own, issuers)
        self._from_ratings()
        self._from_siblings(issuers)
        if self._fallbacks.mix is not None:
            self._from_mix(market)
        self._from_fallbacks(spread, recovery)
        self._explain_gaps()

    def _fill(self, values: Array | float, source: str) -> Mask:
        filled = np.isnan(self.pd) & ~np.isnan(values) & self._alive
        self.pd, self.source[filled] = np.where(filled, values, self.pd), source
        return filled

    def _which(self, filled: Mask, lacking: str) -> str:
        return "every bond" if filled.all() else f"the {counted(filled.sum(), 'bond')} with {lacking}"

    def _note_disagreement(self, own: Array, issuers: list[str]) -> None:
        if np.isnan(own).all() or len(set(issuers)) == len(issuers):
            return
        first: dict[str, float] = {}
        known = ((issuer, pd) for issuer, pd in zip(issuers, own.tolist(), strict=True) if pd >= 0)
        if differing := dict.fromkeys(issuer for issuer, pd in known if first.setdefault(issuer, pd) != pd):
            self._log.warn(
                f"Bonds of one issuer default together, so their differing pds are averaged: {name_some(differing, 4)}."
            )

    def _note_unknown_ratings(self) -> None:
        """A grade that the user's pd table has is known."""
        columns = [self._table.text(name) for name in RATINGS if name in self._table]
        rows = [row for row, verdict in enumerate(self._verdicts) if verdict.unknown and columns]
        texts = {row: " ".join(column[row] for column in columns).strip()[:40] for row in rows}
        if unknown := {row: f"'{text}'" for row, text in texts.items() if text and squeeze(text) not in self._grades}:
            self._log.warn(
                f"Rating text that is not on S&P's, Moody's or Fitch's scale, first in "
                f"{self._table.place(min(unknown))}: {name_some(dict.fromkeys(unknown.values()), 4)}. Correct it, or "
                "give such grades a pd with --pd-table."
            )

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
            self.pd[row], self.source[row] = self.pd[sibling], self.source[sibling]
            self.ratings[row] = self.ratings[sibling]
        if rows:
            names = name_some(dict.fromkeys(issuers[row] for row in rows), 3)
            self._log.assume(
                f"The issuer's highest pd serves for {counted(len(rows), 'bond')} with no pd or rating: {names}."
            )

    def _from_mix(self, market: Market) -> None:
        unrated = np.array([rating is None for rating in self.ratings], bool) & self._alive
        mix = read_rating_mix(self._fallbacks.mix, self._log if unrated.any() else Log())
        if not unrated.any():
            self._log.warn(
                f"--rating-mix is not used for {self._table.source}: every bond has a rating. To replace them add "
                "--column rating=none."
            )
        elif estimated := estimate_ratings(mix, market, unrated, self._log):
            self._give_ratings(unrated, estimated, ESTIMATED)
        else:
            self._log.warn("--rating-mix is not used: it needs spreads or yields, to put the issuers in order.")

    def _give_ratings(self, unrated: Mask, ratings: list[str], source: str) -> None:
        for row, rating in zip(np.flatnonzero(unrated).tolist(), ratings, strict=True):
            self.ratings[row] = rating
        self.rating_source[unrated] = source
        by_rating = {rating: self._grade_pd(rating) for rating in set(ratings)}
        pds = np.full(len(unrated), np.nan)
        pds[unrated] = [by_rating[rating] for rating in ratings]
        if self._fill(pds, self._grade_source).any():
            self._note_grades()

    def _from_fallbacks(self, spread: Array, recovery: Array) -> None:
        log, given = self._log, self._fallbacks
        unused = "is not used: it fills gaps, and every bond already has"
        if given.spread_share is not None:
            if not np.isnan(self.pd).any():
                log.warn(f"--pd-from-spread {unused} a pd. To replace them add --column pd=none --column rating=none.")
            implied = np.clip(given.spread_share * spread / np.maximum(1 - recovery, 1e-12), PD_FLOOR, 1.0)
            if (filled := self._fill(implied, "spread")).any():
                log.warn(
                    f"For {self._which(filled, 'no rating')}, expected loss is set to {percent(given.spread_share, 0)} "
                    f"of the spread (--pd-from-spread). The premium is then assumed, not measured. {_BETTER}"
                )
        if given.pd is not None:
            if (filled := self._fill(given.pd, "own")).any():
                told = f"The pd is {percent(given.pd, 2)} for {self._which(filled, 'no pd or rating')} (--pd)."
                log.assume(told)
                if filled.mean() > _MUCH:
                    log.warn(f"{GUESS}one pd serves for {self._which(filled, 'none')}. {_BETTER}")
            else:
                log.warn(f"--pd {unused} a pd. To replace them add --column pd=none --column rating=none.")
        if given.rating is not None:
            unrated = np.array([rating is None for rating in self.ratings], bool)
            if unrated.any():
                which = self._which(unrated, "no global rating")
                log.assume(f"A rating of {given.rating} is assumed for {which} (--assume-rating).")
            else:
                log.warn(f"--assume-rating {unused} a rating.")
            self._give_ratings(unrated, [given.rating] * int(unrated.sum()), ASSUMED)

    def _explain_gaps(self) -> None:
        lacking, log = np.flatnonzero(np.isnan(self.pd)).tolist(), self._log
        if uncovered := sorted({rating for row in lacking if (rating := self.ratings[row])}, key=NOTCH.__getitem__):
            log.remedy("pd", f"Add {name_some(uncovered)} to {self._grade_note} (--pd-table).")
        if national := [row for row in lacking if self._verdicts[row].national]:
            example = self._table.text("rating")[national[0]] or self._verdicts[national[0]].national
            advice = (
                f"Ratings such as '{example}' are on a national scale, whose AAA is not the global AAA, so they give "
                "no pd. Give --pd-table with a pd for each grade, or global ratings with --ratings."
            )
            log.warn(advice)
            log.remedy("pd", advice)
        if self._fallbacks.spread_share is not None and lacking:
            log.remedy("pd", f"--pd-from-spread needs a spread. {log.remedies.get('spread', '')}")
        elif any(not (self.ratings[row] or self._verdicts[row].national) for row in lacking):
            skip = "" if len(lacking) == len(self.pd) else ", or leave them out with --skip-unrated"
            log.remedy(
                "pd",
                "Unrated bonds need a pd. Give the mix of ratings on the fund's fact sheet with --rating-mix, "
                "or each bond's with --ratings FILE. Failing those, guess with --assume-rating, --pd or "
                f"--pd-from-spread{skip}.",
            )
            self._offer_header()

    def _offer_header(self) -> None:
        used = {column.position for column in self._table.columns.values()}
        for position, header in enumerate(self._table.headers):
            if position not in used and (match := re.search(r"(?<![a-z])(?:rating|pd)(?![a-z])", header.lower())):
                self._log.remedy("pd", f"If '{header}' is the {match[0]} to use, give --column '{match[0]}={header}'.")
                return


def _doubt_of_pds(
    table: Table, pds: Array, ratings: Sequence[str | None], spread: Array, recovery: Array
) -> str | None:
    """Why the file's pds cannot be one-year probabilities, and what to do; None if it can. Lesser doubts warn."""
    column = table.columns.get("pd")
    if column is None or column.chosen or not np.any(pds > 0):
        return None
    unit, typical = table.inferred.get("pd"), float(np.median(pds[pds > 0]))
    is_bare = not column.unit and not table.parsed("pd").has_unit.any()
    name, setting = f"Column '{column.header}'", f"--column 'pd={column.header}:%'"
    usual = np.array([SP_PD.get(rating or "", np.nan) for rating in ratings])
    compared = (pds > 0) & ~np.isnan(usual)
    ratios = pds[compared] / usual[compared] if compared.sum() >= _LEAST_COMPARED else np.ones(1)
    low, ratio, high = np.percentile(ratios, [15, 50, 85])
    times = f"{ratio:.2g}" if ratio < 10 else f"{ratio:,.0f}"
    found = f"{name} is typically {times} times the one-year default rate of the bonds' ratings"
    follows_in_percent = low > 30 and high < 300 and len(set(usual[compared])) > 1
    is_plain = column.header == "pd" and not table.inferred  # our own name, in a file of fractions
    if is_bare and (ratio > 5 if unit else follows_in_percent and not is_plain):
        return (
            f"{found} if read as {UNIT_NAMES[unit or 'fraction']}, and states no unit or horizon, so it is not used. "
            f"Give --column pd=none to take pds from the ratings, or {setting} (or :bp, :fraction) if it is a "
            "one-year pd."
        )
    if is_bare and not unit and typical > 0.05 and _spreads_contradict(table, pds * (1 - recovery), spread):
        return (
            f"{name} as fractions means a typical pd of {percent(typical, 0)}, and a loss far above the spreads, which "
            f"are not written as fractions. To settle the unit, give {setting} or --column "
            f"'pd={column.header}:fraction'."
        )
    if not 0.05 < ratio < 10:
        table.log.warn(f"{found}. Check its unit and horizon: {setting} reads it as percent.")
    elif is_bare and not unit and np.sum(pds > 0) > 2 and (0.05 if table.inferred else 0.25) < typical < 1:
        table.log.warn(
            f"{name} is read as fractions, so the typical pd is {percent(typical, 0)}. If it is in percent, give "
            f"{setting}."
        )
    return None


def _spreads_contradict(table: Table, loss: Array, spread: Array) -> bool:
    """In a file whose other rates are bare percentages or basis points, the pds may well be too."""
    compared = (loss > 0) & (spread > 0)
    if not compared.any() or table.inferred.keys().isdisjoint(("spread", "yield", "coupon")):
        return False
    return bool(np.median(loss[compared] - 5 * spread[compared]) > 0)
