"""What goes by rating: the transition matrix, the spread of each grade, and the pd that a spread implies."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from creditfolio.book import DEFAULT_RECOVERY, Book
from creditfolio.errors import InputError, name_some
from creditfolio.holdings.side_tables.matrices import read_rating_spreads
from creditfolio.holdings.side_tables.transitions import read_transitions
from creditfolio.inputs.declared import flag
from creditfolio.inputs.default_model import DefaultModel, TableSource
from creditfolio.models import migration
from creditfolio.notes import Notes
from creditfolio.numerics.arrays import Array, Index, Mask
from creditfolio.problem.parts.grading import market
from creditfolio.problem.parts.grading.distress import distressed
from creditfolio.problem.parts.grading.pd_table import by_rating
from creditfolio.problem.parts.grading.term_structure import TermStructure, term_structure
from creditfolio.problem.parts.matching import mid_sentence, source_name
from creditfolio.ratings import NOTCH, PD_FLOOR, SCALE, SP_PD, SP_SOURCE, SP_TRANSITIONS
from creditfolio.units import basis_points, counted, percent


class Transitions(NamedTuple):
    matrix: Array  # over one year, [grade, grade then default]
    grades: list[str]
    source: str


@dataclass(frozen=True, eq=False)
class Grades:
    """A book's issuers on the scale of the model's transition matrix, which is S&P's where the model has none.

    A `fixed_market` is today's spread of each grade, in place of the model's table or an estimate.
    """

    book: Book
    model: DefaultModel
    annual_pd: Array
    notes: Notes
    fixed_market: Mapping[str, float] | None = None
    is_from_other_holdings: bool = False  # whether that market is itself an estimate

    @cached_property
    def transitions(self) -> Transitions:
        return _transitions("sp" if self.model.migration is None else self.model.migration, self.notes)

    @cached_property
    def term_structure(self) -> TermStructure:
        return term_structure(self.book, self.model, self.notes)

    @cached_property
    def issuer_spreads(self) -> Array:
        """[issuer]: its bonds' average spread, at the duration to which the tables by grade refer."""
        self.book.require("spread")
        return self.book.average(self.term_structure.at_index_duration(self.book.credit_spreads()))

    @cached_property
    def _is_ungraded(self) -> Mask:
        """[issuer]: nothing but its spread tells of its credit, so it cannot tell whether that spread is tight."""
        from_spread = (self.book.labels("pd_source") == "spread") & pd.isna(self.book.labels("rating"))
        return np.asarray(from_spread & bool(self._long_run), bool)

    @cached_property
    def rows(self) -> Index:
        """Each issuer's row of the matrix."""
        if not self._is_ungraded.any():
            return self._rows_by_credit
        notches = self._matrix_notches
        today = np.log(_filled(self._long_run, notches)) + market.interpolated(self._market_levels, notches)
        own = np.log(np.maximum(self.issuer_spreads, 1e-9))
        self.notes.warn(
            f"Having no rating, {name_some(self.book.names[self._is_ungraded])} take the grade nearest in spread."
        )
        return np.where(self._is_ungraded, np.abs(own[:, None] - today).argmin(1), self._rows_by_credit)

    @cached_property
    def _rows_by_credit(self) -> Index:
        """By each issuer's rating, else its pd."""
        matrix, grades, source = self.transitions
        names = self.book.names
        ratings = pd.Series(self.book.labels("rating"))
        grade = by_rating(ratings, {each: row for row, each in enumerate(grades)})
        unrated = ratings.isna().to_numpy()
        lost = np.isnan(grade) & ~unrated
        if lost.any():
            raise InputError(
                f"--migration: {source} has no row for {name_some(ratings[lost].unique())}, the rating of "
                f"{name_some(names[lost])}. Add the row, or use --migration sp."
            )
        if unrated.any():
            gaps = np.log(np.maximum(self.annual_pd[unrated, None], 1e-9) / np.maximum(matrix[:, -1], 1e-9))
            grade[unrated] = np.abs(gaps).argmin(1)
        by_pd = unrated & ~self._is_ungraded
        if by_pd.any():
            what = "take the long-run spread of" if self.model.migration is None else "migrate from"
            self.notes.warn(f"Having no rating, {name_some(names[by_pd])} {what} the grade nearest in pd.")
        return grade.astype(np.intp)

    def _table(self, name: str) -> dict[str, float]:
        """The model's `rating_spreads` or `market_spreads`, best grade first. Empty where it has none."""
        source = getattr(self.model, name)
        if source is None:
            return {}
        given = read_rating_spreads(source, flag(name))
        self.notes.assume(*given.attrs.get("notes", ()))
        if given.empty or (given <= 0).any():
            raise InputError(f"{flag(name)}: spreads move in proportion, so give each grade one above zero.")
        return {str(grade): float(spread) for grade, spread in given.items()}

    @cached_property
    def _long_run(self) -> dict[str, float]:
        return self._table("rating_spreads")

    @cached_property
    def _given_market(self) -> dict[str, float]:
        if self.fixed_market:
            return dict(self.fixed_market)
        given = self._table("market_spreads")
        if given and uses_market(self.model):
            market.doubt_given(given, self.book, self.issuer_spreads, self.notes)
        return given

    @property
    def market_is_estimated(self) -> bool:
        is_own_estimate = not self._given_market and not self.takes_no_view
        return uses_market(self.model) and (is_own_estimate or self.is_from_other_holdings)

    @cached_property
    def _matrix_notches(self) -> Index:
        return np.array([NOTCH[each] for each in self.transitions.grades])

    @cached_property
    def spreads(self) -> Array:
        """The spread of each of the matrix's grades, whose ratios price a change of grade."""
        grades = self.transitions.grades
        known = self._long_run or self._given_market
        origin = "as given" if self._long_run else "today's market's, as given"
        if not known:
            known, origin = self._held_medians()
        if (np.diff(list(known.values())) < -1e-12).any():
            self.notes.warn("The rating spreads fall somewhere as the grade worsens, so some downgrades are gains.")
        filled = _filled(known, self._matrix_notches)
        letters = {grade: each for grade, each in zip(grades, filled, strict=True) if grade[-1] not in "+-"}
        self.notes.assume(f"Spreads by grade are {origin}: {_listed(letters)}.")
        absent = [each for each in grades if each not in known]
        if absent:
            self.notes.assume(
                f"The spreads of {name_some(absent, 20)} are interpolated, or extended by "
                f"{percent(float(np.expm1(migration.SPREAD_STEP)), 0)} a notch (a judgement)."
            )
        return filled

    def _held_medians(self) -> tuple[dict[str, float], str]:
        """Spreads by grade, and how they were found. A held bond can reach any grade, so no candidate has a say."""
        spread = self.issuer_spreads
        counts = self.book.held & (spread > 0)
        if not counts.any():
            raise InputError(
                "No held spread is above zero, so the grades' spreads do not follow. Give --market-spreads."
            )
        origin = "the held issuers' medians"
        # Judged by the grade's loss, not the issuer's, so that stressing pd or recovery leaves these alone.
        grade_loss = self.transitions.matrix[self.rows, -1] * (1 - DEFAULT_RECOVERY)
        sound = counts & ~distressed(self.book, grade_loss, peers=self.book.held)
        if sound.any() and (sound != counts).any():
            counts = sound
            origin += " without the distressed issuers"
        notch = self._matrix_notches[self.rows[counts]]
        levels = market.median_levels(notch, np.log(spread[counts]) - migration.SPREAD_STEP * notch)
        notches, sizes = np.unique(notch, return_counts=True)
        medians = np.exp(market.interpolated(levels, notches) + migration.SPREAD_STEP * notches)
        return _by_grade(notches, migration.monotone(medians, sizes)), f"{origin}, made monotone (--market-spreads)"

    def _notches_at(self, rows: Index) -> Index:
        """Each issuer's grade for reversion: its rating where a table of spreads has that, else its matrix's grade."""
        listed = {grade: NOTCH[grade] for grade in (*self._long_run, *self._given_market)}
        own = pd.Series(self.book.labels("rating")).map(listed).to_numpy(float)
        return np.where(np.isnan(own), self._matrix_notches[rows], own).astype(np.intp)

    @cached_property
    def _notches(self) -> Index:
        return self._notches_at(self.rows)

    @property
    def takes_no_view(self) -> bool:
        """With no ratings and no table of today's spreads, the market is taken to be at its long-run level."""
        return not self._given_market and bool(self._is_ungraded[self.book.held].all())

    @cached_property
    def _market_levels(self) -> dict[int, float]:
        """log(market / long run), by notch."""
        given = self._given_market
        if given:
            notches = np.array([NOTCH[grade] for grade in given])
            ratios = list(given.values()) / _filled(self._long_run, notches)
            return dict(zip(notches.tolist(), np.log(ratios).tolist(), strict=True))
        if self.takes_no_view:
            return {NOTCH["BBB"]: 0.0}
        spread = self.issuer_spreads
        counts = (spread > 0) & ~self._is_ungraded
        held = self.book.held[counts]
        if not held.any():
            raise InputError(
                "No held spread is above zero, so today's market cannot be judged. Check the spreads, and any "
                "--risk-free or --curve behind them, or give --market-spreads."
            )
        notches = self._notches_at(self._rows_by_credit)
        notch = notches[counts]
        levels = market.levels_from_held(notch, np.log(spread[counts] / _filled(self._long_run, notch)), held)
        # A held issuer whose own spread cannot count still takes nothing from the candidates.
        of_held = {each: levels[each] for each in np.unique(notch[held]).tolist()}
        others = np.unique(notches[self.book.held & ~self._is_ungraded])
        return levels | dict(zip(others.tolist(), market.interpolated(of_held, others).tolist(), strict=True))

    @cached_property
    def market_spreads(self) -> dict[str, float] | None:
        """Today's spread of enough grades to give every issuer the same law again. None where the model has no use."""
        if not uses_market(self.model):
            return None
        if self._long_run:
            notches = np.unique([*self._market_levels, *self._notches])
            spreads = _filled(self._long_run, notches) * np.exp(market.interpolated(self._market_levels, notches))
        else:
            notches = self._matrix_notches
            spreads = self.spreads
        table = _by_grade(notches, spreads) | self._given_market
        return {grade: table[grade] for grade in SCALE if grade in table}

    def gaps_to_long_run(self) -> Array:
        """[issuer]: log(long run / market) of its grade."""
        origin = "as given"
        if self._given_market.keys() != (self.market_spreads or {}).keys():
            origin = f"given for {name_some(self._given_market, 20)}, and follows from that for the other grades"
        if not self._given_market:
            judges = np.sum(self.book.held & ~self._is_ungraded) * self.book.copies
            origin = f"estimated from the medians of the {counted(judges, 'issuer')} held"
            if not np.isin(self._notches, self._notches[self.book.held]).all():
                origin += ", and of the others in grades that are not held"
        self.notes.assume(f"Today's market is {origin} (--market-spreads): {_listed(self.market_spreads or {})}.")
        return -market.interpolated(self._market_levels, self._notches)

    def mean_gap(self) -> float:
        """log(long run / market) of the holdings' grades, averaged by value."""
        return -float(self.book.numbers["weight"] @ market.interpolated(self._market_levels, self._notches))

    def market_and_long_run(self) -> tuple[float, float]:
        """Today's and the long run's spread for the holdings' grades and durations, each averaged by value."""
        book = self.book
        weight = book.numbers["weight"][book.issuer_of] * book.bond_share
        long_run = self._for_bonds(_filled(self._long_run, self._notches))
        return float(weight @ self.todays_spreads), float(weight @ long_run)

    @cached_property
    def todays_spreads(self) -> Array:
        """[bond]: what its grade pays in today's market, at its duration."""
        if not self._long_run:
            return self._for_bonds(self.spreads[self.rows])
        level = market.interpolated(self._market_levels, self._notches)
        return self._for_bonds(_filled(self._long_run, self._notches) * np.exp(level))

    def _for_bonds(self, by_issuer: Array) -> Array:
        return self.term_structure.at_own_duration(by_issuer[self.book.issuer_of])

    def implied_pd(self) -> Array:
        """Each issuer's spread read off the grades: linear in log spread and log pd, and flat beyond the ends."""
        matrix, grades, source = self.transitions
        own_matrix = dict(zip(grades, matrix[:, -1], strict=True))
        pds = self.book.reading.grade_pds or (SP_PD if source == SP_SOURCE else own_matrix)
        spreads = np.array(list(self._long_run.values()))
        chances = by_rating(pd.Series(list(self._long_run)), pds)
        known = np.flatnonzero(~np.isnan(chances))
        if len(known) < 2:
            raise InputError(
                "--market-pd-weight needs two grades or more that have both a spread and a pd. Add them to "
                "--rating-spreads, and to the pd table if you gave one."
            )
        ascending = known[np.lexsort((chances[known], spreads[known]))]
        spreads = spreads[ascending]
        chances = np.where(chances[ascending] > 0, chances[ascending], PD_FLOOR)
        spread = np.log(np.maximum(self.issuer_spreads, spreads[0]))
        return np.exp(np.interp(spread, np.log(spreads), np.log(chances)))


def grades_of(book: Book, model: DefaultModel, notes: Notes, market: Mapping[str, float] | None = None) -> Grades:
    """Of the issuers, also where the book is by bond."""
    issuers = book.parent or book
    before = issuers.before_trades() if market is None and uses_market(model) else None
    if before is not None and before.numbers["weight"].any():
        earlier = grades_of(before, model, Notes())
        if earlier.market_is_estimated:
            notes.assume("Today's market is estimated from the holdings before the trades, and given to those after.")
            return Grades(
                issuers, model, issuers.known("pd"), notes, earlier.market_spreads, is_from_other_holdings=True
            )
    return Grades(issuers, model, issuers.known("pd"), notes, market)


def uses_market(model: DefaultModel) -> bool:
    """Whether today's spread of each grade matters: for reversion, or to price downgrades where nothing else does."""
    return bool(model.spread_reversion) or (model.migration is not None and model.rating_spreads is None)


def _filled(spreads: Mapping[str, float], notches: Index) -> Array:
    """A table by grade, best first, read at any notches."""
    known = np.array([NOTCH[grade] for grade in spreads])
    return migration.spreads_at(notches, known, np.array(list(spreads.values())))


def _by_grade(notches: Index, spreads: Array) -> dict[str, float]:
    return {SCALE[notch]: float(spread) for notch, spread in zip(notches, spreads, strict=True)}


def _listed(spreads: Mapping[str, float]) -> str:
    return ", ".join(f"{grade} {basis_points(spread)}" for grade, spread in spreads.items())


def _transitions(table: TableSource, notes: Notes) -> Transitions:
    if isinstance(table, str) and table.strip().lower() == "sp":
        return Transitions(np.array(list(SP_TRANSITIONS.values())), list(SP_TRANSITIONS), SP_SOURCE)
    if isinstance(table, str) and table.isalpha() and not os.path.exists(table):
        raise InputError(
            f"--migration: there is no file '{table}'. Give a transition matrix, or sp for the shipped one."
        )
    frame = read_transitions(table)
    notes.assume(*frame.attrs.get("notes", ()))
    source = mid_sentence(source_name(table, "transition matrix"))
    return Transitions(frame.to_numpy(float), list(frame.index), source)
