"""How far do I stray from my benchmark?

The tracking error is the standard deviation of sum over bonds of (x - b) L, with b the benchmark's weights. It is
always reckoned bond by bond, since a short and a long bond of one issuer do not offset each other when spreads move.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from creditfolio.analysis.result import Computed, Figures, json_keys
from creditfolio.book import Book
from creditfolio.engines.covariance import Covariance
from creditfolio.models.loss_model import LossModel
from creditfolio.notes import Notes, prefixed
from creditfolio.numerics.arrays import Array
from creditfolio.problem.prepare import Problem, prepare
from creditfolio.problem.variations.benchmark import Joined, benchmark_weights
from creditfolio.solving.accuracy import standard_error
from creditfolio.solving.fixed_weights import loss_moments
from creditfolio.solving.tail import TOLERANCE
from creditfolio.units import percent

_WORK_SHARE = 0.05  # of a question's work, for choosing a covariance's nodes; unless a finer tolerance is asked for
_SECTORS_WORK_SHARE = 0.25  # where sectors' spreads move, and so few rows make the nodes cheap
_FEW_ROWS = 100
_MOSTLY = 0.9  # a portfolio with this share in one sector is itself a bet on it
_NONE = 1e-9  # a smaller tracking error is rounding


class Tracked(Computed):
    """What a benchmark adds to a result. Without one, all are None.

    The two tables have the `weight`, the `benchmark`'s, the `active` weight and the part of the `tracking_error`.
    """

    tracking_error: float | None
    active_weights: pd.Series | None
    tracking_contributions: pd.DataFrame | None
    sector_tracking_contributions: pd.DataFrame | None
    benchmark: Figures[Any] | None  # source, issuers, shared_issuers, portfolio_matched, benchmark_matched, near_misses


NO_BENCHMARK = dict.fromkeys(key for key in json_keys(Tracked) if key not in json_keys(Computed))


@dataclass(frozen=True, eq=False)
class Tracking:
    joined: Joined
    problem: Problem  # by bond
    benchmark: Array  # [bond], scaled

    @classmethod
    def of(cls, joined: Joined, scale: float, like: Problem) -> "Tracking":
        """Under the model of `like`, which serves as it is if it has these bonds as its rows."""
        weights = benchmark_weights(joined.book)
        assert weights is not None
        problem = like if like.book.parent else prepare(joined.book.by_bond(), like.model, like.investor)
        return cls(joined, problem, scale * weights)

    @cached_property
    def covariance(self) -> Covariance:
        """On the benchmark's own nodes, so that every portfolio is measured on the same."""
        return covariance_for(self.problem.losses, self.benchmark / self.benchmark.sum())

    def parts(self, held: Array) -> Array:
        """[view, bond]: Euler contributions, which add up to the tracking error of the weights `held` [bond]."""
        active = held - self.benchmark
        parts = self.covariance.with_exposure(active) * active
        error = np.sqrt(np.maximum(parts.sum(1, keepdims=True), 0))
        return np.divide(parts, error, out=np.zeros_like(parts), where=error > _NONE)

    def figures(self, held: Array, parts: Array) -> dict[str, Any]:
        """The keys of `Tracked`."""
        book = self.joined.book
        columns = {"weight": held, "benchmark": self.benchmark, "active": held - self.benchmark}
        table = pd.DataFrame({name: book.total(each) for name, each in columns.items()}, book.names)
        table["tracking_error"] = book.total(parts[0])
        return {
            "tracking_error": float(parts[0].sum()),
            "active_weights": table["active"],
            "tracking_contributions": table,
            "sector_tracking_contributions": _by_sector(table, book),
            "benchmark": self.joined.match,
        }

    def own_up(self, notes: Notes) -> None:
        """Add to the notes of the portfolio alone what the benchmark brought."""
        reading, joint = self.joined.book.reading, self.problem.notes
        notes.assume(*reading.assumptions)
        notes.warn(*reading.warnings)
        for add, known, lines in (
            (notes.assume, notes.assumptions, joint.assumptions),
            (notes.warn, notes.warnings, joint.warnings),
        ):
            add(*[prefixed("For the tracking error: ", line) for line in lines if line not in known])


def covariance_for(losses: LossModel, weights: Array) -> Covariance:
    """On the nodes that settle the volatility of these weights or, where sectors' spreads move, of a bet on one."""
    losses = replace(losses, equity=None)
    sector = losses.outcomes.sector
    if (losses.tolerance or TOLERANCE) >= TOLERANCE:
        needs_more = losses.outcomes.sectors and len(sector) <= _FEW_ROWS
        losses = losses.cheaper(_SECTORS_WORK_SHARE if needs_more else _WORK_SHARE, TOLERANCE)
    if losses.outcomes.sectors:  # such a bet is far harder to sample than a whole portfolio
        largest = 1 + np.bincount(sector, weights)[1:].argmax()
        in_sector = np.where(sector == largest, weights, 0)
        if 0 < in_sector.sum() < _MOSTLY * weights.sum():
            weights = in_sector / in_sector.sum() - weights / weights.sum()
    return Covariance(loss_moments(losses, weights).given)


def tracked(problem: Problem, joined: Joined | None, errors: dict[str, Any] | None) -> dict[str, Any]:
    """The keys of `Tracked` for the portfolio as it is, and the market of both. Notes and `errors` are added to."""
    if joined is None:
        return NO_BENCHMARK
    tracking = Tracking.of(joined, 1.0, problem)
    book = tracking.joined.book
    held = book.numbers["weight"][book.issuer_of] * book.bond_share
    parts = tracking.parts(held)
    tracking.own_up(problem.notes)
    if errors:
        errors["tracking_error"] = tracking_standard_error(parts)
    elif len(parts) > 1:
        error = percent(tracking_standard_error(parts), 3)
        problem.notes.assume(f"The tracking error is sampled, with a standard error of {error}.")
    return tracking.figures(held, parts) | {"market_spreads": tracking.problem.market_spreads}


def tracking_standard_error(parts: Array) -> float:
    return float(standard_error(parts.sum(1))) if len(parts) > 1 else 0.0


def _by_sector(table: pd.DataFrame, book: Book) -> pd.DataFrame | None:
    sectors = pd.Series(book.labels("sector"), table.index, name="sector")
    if sectors.isna().all():
        return None
    return table.groupby(sectors.fillna("no sector")).sum().sort_values("tracking_error", ascending=False)
