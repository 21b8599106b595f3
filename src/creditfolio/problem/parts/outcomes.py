"""From a book and a model to each holding's outcomes: default, recovery, downgrades and spread moves."""

from dataclasses import replace

import numpy as np

from creditfolio.book import Book
from creditfolio.errors import InputError, name_some
from creditfolio.inputs.declared import PRESET, used
from creditfolio.inputs.default_model import DefaultModel
from creditfolio.inputs.investor import Investor
from creditfolio.models import migration
from creditfolio.models.outcomes import Outcomes
from creditfolio.models.spreads import SpreadMoves, geometric_sum, has_variance
from creditfolio.notes import Notes
from creditfolio.numerics.arrays import Array, Index
from creditfolio.problem.parts.coupons import default_dates, with_default_dates
from creditfolio.problem.parts.grading.grades import Grades
from creditfolio.problem.parts.own_moves import with_own_moves
from creditfolio.problem.parts.recoveries import recovery_multiples
from creditfolio.problem.parts.survivors import build_ladders, spreads_with_repayment
from creditfolio.ratings import SP_SOURCE
from creditfolio.units import counted, percent

_WIDEST_RECOVERY = 0.8  # of the largest standard deviation that a mean allows, at which recovery is all or nothing
_NORMAL_DOF = 1e6  # with so many degrees of freedom Student's law is normal, to six digits


def marks_to_market(model: DefaultModel) -> bool:
    moves = model.spread_drift, model.spread_reversion, model.issuer_spread_volatility, model.sector_spread_volatility
    return model.migration is not None or has_shock(model) or any(moves)


def has_shock(model: DefaultModel) -> bool:
    """Whether all spreads move together, at random."""
    asked = model.spread_volatility, model.spread_correlation, model.spread_dof
    return model.spread_volatility != 0 and any(each is not None for each in asked)


def reads_curve(model: DefaultModel) -> bool:
    """Whether a term structure would have something to act on."""
    return marks_to_market(model) or bool(model.market_pd_weight)


def reads_spreads(model: DefaultModel) -> bool:
    """Whether the losses depend on today's spreads."""
    return reads_curve(model) or len(default_dates(model)) > 1


def paid_spreads(book: Book, grades: Grades) -> Array:
    """[bond]: the annual spread that it pays over the whole period."""
    return spreads_with_repayment(book, grades) if marks_to_market(grades.model) else book.of_bonds("spread")


def build_outcomes(book: Book, grades: Grades, investor: Investor) -> tuple[Outcomes, Array]:
    """The outcomes over the horizon, and each row's one-year pd. A bond's chances are those of its issuer."""
    model = grades.model
    notes = grades.notes
    annual = np.minimum(_annual_pd(grades) * book.reading.pd_multiple, 1)
    states_by_date = [_states(grades, annual, date) for date in default_dates(model)]
    by_issuer = _issuer_outcomes(grades, states_by_date[-1])
    _note_horizon(book, model, notes)

    rows: Index | slice = slice(None) if book.owner is None else book.owner
    multiples = recovery_multiples(book, model, notes)
    recovery = book.of_bonds("recovery") * multiples
    outcomes = replace(by_issuer.of(rows), lgd=1 - book.average(recovery))
    if marks_to_market(model):
        outcomes = replace(outcomes, ladders=build_ladders(book, 1 - recovery, grades), spreads=_moves(model, notes))
        outcomes = with_own_moves(outcomes, book, grades)
    if len(states_by_date) > 1:
        cumulative_pd = np.column_stack([states[rows, 0] for states in states_by_date])
        spreads = paid_spreads(book, grades)
        outcomes = with_default_dates(outcomes, cumulative_pd, spreads, book, model, investor, notes)
    return _with_recovery(outcomes, book, book.average(multiples), model, notes), annual[rows]


def _issuer_outcomes(grades: Grades, probability: Array) -> Outcomes:
    """Each issuer's states, with what each does to its spreads. The losses are left for its bonds to fill in."""
    outcomes = Outcomes.default_only(probability[:, 0], lgd=np.zeros(len(probability)))
    ratio = outcomes.ratio
    if grades.model.migration is not None:
        ratio = grades.spreads[::-1] / grades.spreads[grades.rows, None]
    if grades.model.spread_reversion:
        ratio = ratio * _reversion(grades)[:, None]
    return replace(outcomes, probability=probability, ratio=ratio)


def _note_horizon(book: Book, model: DefaultModel, notes: Notes) -> None:
    years = model.horizon
    if years != 1 and model.migration is None:
        notes.assume(f"Default rates are constant hazards: pd over the period is 1 - (1 - pd)^{years:g}.")
    elif years != 1:
        notes.assume(
            f"Default and migration over {years:g} years come from that matrix, applied year by year and by its "
            "generator for part of a year."
        )
    early = int((book.rows["maturity"].to_numpy(float) < years).sum())
    if early and not marks_to_market(model):
        notes.assume(
            f"What matures before the horizon ({counted(early, 'bond')}) is lent again to the same issuer at the "
            "same spread."
        )


def _annual_pd(grades: Grades) -> Array:
    """[issuer]: the one-year pd, after the user's transition matrix and the market have had their say."""
    notes = grades.notes
    annual = grades.annual_pd
    if grades.model.migration is not None:
        matrix, _, source = grades.transitions
        rows = grades.rows
        notes.assume(
            f"Ratings migrate as in {source}; an issuer keeps its own pd, and the rest of its row is rescaled."
        )
        shipped = grades.book.labels("pd_source") == "sp"
        if source != SP_SOURCE and shipped.any():
            annual = np.where(shipped, matrix[rows, -1], annual)
            notes.assume(f"Ratings take their pd from {source}, in place of the shipped table.")
    share = used(grades.model, "market_pd_weight", notes)
    if not share:
        return annual
    blended = annual ** (1 - share) * grades.implied_pd() ** share
    weight = grades.book.numbers["weight"]
    notes.assume(
        f"Each pd moves {percent(share, 0)} of the way, in logarithms, to the one that its spread implies. That "
        f"takes the holdings' average from {percent(float(weight @ annual), 2)} to "
        f"{percent(float(weight @ blended), 2)}."
    )
    return blended


def _states(grades: Grades, annual: Array, years: float) -> Array:
    """[issuer, state] after so many years: default, then the surviving grades from worst to best."""
    if grades.model.migration is not None:
        matrix, _, _ = grades.transitions
        return migration.transition_rows(matrix, grades.rows, annual, years)[:, ::-1].copy()
    pd = annual
    if years != 1:
        may_survive = annual < 1
        log_survival = years * np.log1p(-np.where(may_survive, annual, 0))
        pd = np.where(may_survive, -np.expm1(log_survival), 1.0)
    return np.column_stack([pd, 1 - pd])


def _with_recovery(outcomes: Outcomes, book: Book, multiple: Array, model: DefaultModel, notes: Notes) -> Outcomes:
    """`multiple` [row] turns a deviation that is a share of face value into one of market value."""
    sd = multiple * np.nan_to_num(book.numbers["recovery_sd"], nan=float(model.recovery_sd or 0))
    correlation = float(model.recovery_correlation or 0)
    if not sd.any():
        if correlation:
            raise InputError("--recovery-correlation needs a random recovery. Add --recovery-sd.")
        return outcomes
    most = np.sqrt(outcomes.lgd * (1 - outcomes.lgd))
    origin = model.origins.get("recovery_sd")
    from_preset = np.isnan(book.numbers["recovery_sd"]) & (origin is not None and origin.source == PRESET)
    narrowed = (from_preset | (multiple != 1)) & (sd > _WIDEST_RECOVERY * most)
    if narrowed.any():
        sd = np.where(narrowed, _WIDEST_RECOVERY * most, sd)
        notes.assume(
            f"The recovery of {name_some(book.names[narrowed])} is too near 0 or 100% for its "
            "standard deviation, so that is narrowed."
        )
        if not sd.any():
            return outcomes
    over = (sd > 0) & (sd >= most)
    if over.any():
        raise InputError(
            f"recovery sd: {percent(sd[over].min())} is too wide for the mean recovery of "
            f"{name_some(book.names[over])}. A recovery between 0 and 100% with mean R has a standard deviation "
            f"below sqrt(R (1 - R)), here {percent(most[over].min())}. Lower --recovery-sd, or give a recovery_sd "
            "column."
        )
    width = percent(sd.max()) if np.ptp(sd) == 0 else f"up to {percent(sd.max())}"
    dependence = "independently of all else"
    if correlation:
        dependence = (
            f"and has a correlation of {percent(correlation, 0)} with the market, so that defaults recover less than "
            "the mean"
        )
    notes.assume(f"Recovery is beta-distributed with a standard deviation of {width}, {dependence}.")
    return replace(outcomes, recovery_sd=sd, recovery_correlation=correlation)


def _reversion(grades: Grades) -> Array:
    """[issuer]: what its spreads are multiplied by as the market of its grade returns to the long run."""
    reversion = used(grades.model, "spread_reversion", grades.notes)
    if grades.takes_no_view:
        grades.notes.warn(
            "With no ratings nobody knows whether spreads are tight, so no view is taken on their return to normal. "
            "Give the fund's --rating-mix to take one."
        )
        return np.ones(len(grades.annual_pd))
    drift = reversion * grades.gaps_to_long_run()
    grades.notes.assume(
        f"Each grade's spreads close {percent(reversion, 0)} a year of the gap, in logarithms, between today's market "
        "and the long run."
    )
    return np.exp(drift * geometric_sum(1 - reversion, grades.model.horizon))


def _moves(model: DefaultModel, notes: Notes) -> SpreadMoves:
    drift = used(model, "spread_drift", notes)
    reversion = used(model, "spread_reversion", notes)
    moves = SpreadMoves(drift=drift)
    if has_shock(model):
        volatility = used(model, "spread_volatility", notes)
        correlation = used(model, "spread_correlation", notes)
        dof = model.spread_dof if model.spread_dof and model.spread_dof < _NORMAL_DOF else None
        moves = SpreadMoves(volatility, correlation, drift, dof, _skew(model, dof, notes))
        volatility_origin = " (a judgement; --spread-volatility)" if model.spread_volatility is None else ""
        correlation_origin = " (a judgement; --spread-correlation)" if model.spread_correlation is None else ""
        notes.assume(
            f"All spreads move together, with a volatility of {percent(volatility, 0)} a year{volatility_origin} and a "
            f"correlation of {percent(correlation, 0)} with a falling market{correlation_origin}."
        )
    return moves.over(model.horizon, reversion)


def _skew(model: DefaultModel, dof: float | None, notes: Notes) -> float:
    skew = float(model.spread_skew or 0)
    if not skew or dof is None:
        return 0.0
    if not has_variance(dof, skew):
        raise InputError(
            f"--spread-skew {skew:g} with --spread-dof {dof:g} leaves spread moves no finite variance. Keep the skew "
            f"within {1 - 2 / dof:.2f} of zero, or raise the degrees of freedom."
        )
    notes.assume(f"Spread moves follow Jones and Faddy's skew t, with a skew of {skew:g}.")
    return skew
