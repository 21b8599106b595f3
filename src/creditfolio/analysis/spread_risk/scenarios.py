"""What the bonds lose if spreads move at once. Each is repriced as in `Ladders`, with all of today's duration."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from creditfolio.analysis.spread_risk.bond_weights import BondWeights, weighted
from creditfolio.analysis.spread_risk.moves import CRISIS_SOURCE, SpreadMove, SpreadScenario
from creditfolio.book import Book
from creditfolio.errors import InputError, name_some, suggest
from creditfolio.holdings.cells.ratings import parse_rating
from creditfolio.inputs.default_model import DefaultModel
from creditfolio.notes import Doubt, Notes
from creditfolio.numerics.arrays import Array
from creditfolio.problem.parts.recoveries import recovery_multiples
from creditfolio.problem.parts.survivors import marked_bonds
from creditfolio.ratings import NOTCH, SCALE, SP_PD, grade_in
from creditfolio.units import percent

_LARGEST = 5  # contributors
_AMBIGUOUS_SHIFT = 0.05  # one so large, written in percent, may be meant as a share of the spread


def scenario_losses(
    bond_weights: BondWeights, scenarios: Sequence[SpreadScenario], model: DefaultModel, notes: Notes
) -> dict[str, dict[str, Any]]:
    if not scenarios:
        return {}
    book = bond_weights.book
    lgd = 1 - book.of_bonds("recovery") * recovery_multiples(book, model, Notes())
    notes.assume(
        "A scenario moves spreads at once, and none below zero. Each bond is repriced with its full duration and any "
        "call, and loses no more than on default. Defaults and downgrades come on top."
    )
    if any(each.period for each in scenarios):
        notes.assume(f"Past crises are each grade's widening in {CRISIS_SOURCE}, the same at every maturity.")
    found = {}
    for scenario in scenarios:
        change = _spread_changes(bond_weights, scenario, notes)
        bonds = marked_bonds(book, book.of_bonds("duration"), change, lgd)
        doubled = np.full((len(change), 1), 2.0)  # twice a spread of `change` is wider by just that
        found[scenario.name] = _figures(bond_weights, scenario, bonds.marked_loss(doubled / 2, doubled).ravel())
    return found


def _figures(bond_weights: BondWeights, scenario: SpreadScenario, by_bond: Any) -> dict[str, Any]:
    book = bond_weights.book
    by_issuer = pd.Series(book.total(weighted(bond_weights.held, by_bond)), book.names)
    loss = float(by_issuer.sum())
    largest = by_issuer[by_issuer != 0].sort_values(key=np.abs, ascending=False, kind="stable").head(_LARGEST)
    return {
        "loss": loss,
        "money": None if bond_weights.market_value is None else loss * bond_weights.market_value,
        "benchmark_loss": None if bond_weights.benchmark is None else weighted(bond_weights.benchmark, by_bond).sum(),
        "contributors": largest,
        "period": scenario.period,
        "source": CRISIS_SOURCE if scenario.period else None,
    }


def _spread_changes(bond_weights: BondWeights, scenario: SpreadScenario, notes: Notes) -> Array:
    """[bond]."""
    book = bond_weights.book
    moves = [scenario.moves] * len(book.names) if isinstance(scenario.moves, SpreadMove) else None
    shift, multiple, in_percent = np.array(moves or _by_issuer(book, scenario, notes))[book.issuer_of].T
    largest = max(shift * in_percent, key=abs)
    if abs(largest) >= _AMBIGUOUS_SHIFT:
        notes.warn(
            f"In the scenario {scenario.name}, {largest * 100:+g}% is read as {largest * 1e4:+,.0f} bp. For a move in "
            f"proportion, write x{1 + largest:g}."
        )
    spread = np.maximum(book.credit_spreads(), 0)
    if np.isnan(spread[(multiple != 1) & (bond_weights.held > 0)]).any():
        book.require("spread")
    change = shift + np.where(multiple == 1, 0, spread * (multiple - 1))
    return np.asarray(np.where(change < -spread, -spread, change))


def _by_issuer(book: Book, scenario: SpreadScenario, notes: Notes) -> list[SpreadMove]:
    assert isinstance(scenario.moves, Mapping)
    by_grade = {parse_rating(key) or "": move for key, move in scenario.moves.items()}
    if by_grade.keys() <= NOTCH.keys():
        found = [by_grade.get(grade_in(rating, by_grade) or "") for rating in _ratings(book, notes)]
        if unmoved := sum(weight for weight, move in zip(book.numbers["weight"], found, strict=True) if move is None):
            doubt = (
                f"The scenario {scenario.name} lacks the grades of {percent(unmoved)} of the portfolio, whose spreads "
                "stay as they are. Add them if they should move."
            )
            notes.warn(Doubt(doubt, unmoved))
    else:
        sectors = [str(sector or "").strip() for sector in book.labels("sector")]
        _check_sectors(scenario, {sector for sector in sectors if sector}, book.reading.source)
        by_sector = {key.casefold(): move for key, move in scenario.moves.items()}
        found = [by_sector.get(sector.casefold()) for sector in sectors]
    return [move or SpreadMove() for move in found]


def _check_sectors(scenario: SpreadScenario, sectors: set[str], source: str) -> None:
    assert isinstance(scenario.moves, Mapping)
    known = {sector.casefold() for sector in sectors}
    for key in scenario.moves:
        if not sectors:
            raise InputError(f"--scenario: {source} has no sectors, so a table must be all grades. Or add a column.")
        if key.casefold() not in known:
            fault = f"'{key}' is no sector of {source}, and a table is all grades or all sectors"
            raise InputError(f"--scenario: {fault}. {suggest(key, sectors)}")


def _ratings(book: Book, notes: Notes) -> list[str]:
    """[issuer]: its own, else that which is nearest in pd."""
    ratings = book.labels("rating")
    unrated = pd.isna(ratings)
    if unrated.any():
        log_pds = np.log([SP_PD[rating] for rating in SCALE])
        gaps = np.log(np.maximum(book.numbers["pd"][unrated, None], 1e-9)) - log_pds
        ratings[unrated] = np.array(SCALE)[np.abs(gaps).argmin(1)]
        notes.assume(f"In a scenario by grade, {name_some(book.names[unrated])} take the grade nearest in pd.")
    return list(ratings)
