"""The move from today's holdings to the optimum, and what it costs."""

from collections.abc import Callable, Mapping
from functools import cached_property, partial

import numpy as np
import pandas as pd

from creditfolio.analysis.result import Later
from creditfolio.analysis.tracking import NO_BENCHMARK
from creditfolio.engines.weights.objective import Point
from creditfolio.errors import CreditfolioError
from creditfolio.numerics.arrays import Array
from creditfolio.optimiser.lots.trade_sizes import TradeSizes
from creditfolio.optimiser.mandates.mandate import Mandate
from creditfolio.optimiser.results.valuation import Valuer
from creditfolio.units import basis_points, percent

_HIGH_TURNOVER = 0.25  # of the fund, above which a gain at no trading cost is put in doubt
_TYPICAL_COST = 0.003  # of each amount bought or sold: a judgement, for corporate bonds in round lots


class Plan:
    """`before` and `after` are weights [bond]: today's, and the optimum's or the `rounded` ones."""

    def __init__(self, mandate: Mandate, valuer: Valuer, best: Array, rounded: Array | None) -> None:
        self._mandate = mandate
        self._tracking = mandate.measures.tracking
        choices = mandate.choices
        self._book = choices.book
        self.before = choices.to_bonds(mandate.today)
        self.after = choices.to_bonds(best) if rounded is None else rounded
        self.change = self.after - self.before
        self.turnover = float(np.abs(self.change).sum())
        self.cost = float(mandate.bond_costs @ np.abs(self.change))
        self.position = valuer.position(self.after)
        point = valuer.point(self.position, self.cost)
        if point is None:
            raise CreditfolioError("The rounded trades would leave nothing if every issuer defaulted. Borrow less.")
        self.point = point
        self.rounding_cost = None
        if rounded is not None:
            unrounded = valuer.point(valuer.position(choices.to_bonds(best)), mandate.program().cost(best)) or point
            self.rounding_cost = max(unrounded.certainty_equivalent - point.certainty_equivalent, 0)

    def doubts(self, today_point: Callable[[], Point | None]) -> list[str]:
        """A warning, where much is traded at no cost."""
        fund = float(self.before.sum())
        trades_much = fund > 0 and self.turnover > _HIGH_TURNOVER * fund
        if self._mandate.trading_cost or not trades_much:
            return []
        today = today_point()
        if today is None:
            return []
        gain = self.point.certainty_equivalent - today.certainty_equivalent
        left = gain - _TYPICAL_COST * self.turnover * self.point.marginal_value
        if gain <= 0:
            outcome = f"take {basis_points(gain - left)}, where the limits leave no gain to pay for it"
        elif left > 0:
            outcome = f"leave {basis_points(left)} of the gain of {basis_points(gain)}"
        else:
            outcome = f"use up all the gain of {basis_points(gain)}"
        return [
            f"Purchases and sales come to {percent(self.turnover / fund, 0)} of the fund, at no cost. A typical cost "
            f"of {_TYPICAL_COST * 1e4:g} bp on each (a judgement) would {outcome}. Give --trading-cost to weigh it."
        ]

    def rounding_entries(self, sizes: TradeSizes | None) -> list[dict[str, object]]:
        """For `binding_limits`."""
        return [{"limit": sizes.name, "cost": self.rounding_cost, "marginal_cost": None}] if sizes else []

    @cached_property
    def tracking_parts(self) -> Array:
        """By view, the contributions that add up to the tracking error of `after`."""
        assert self._tracking
        return self._tracking.parts(self.after)

    def tracked(self) -> Mapping[str, Later | None]:
        """The keys that a benchmark adds."""
        tracking = self._tracking
        if tracking is None:
            return NO_BENCHMARK

        def figure(key: str) -> object:
            return tracking.figures(self.after, self.tracking_parts)[key]

        return {key: Later(partial(figure, key)) for key in NO_BENCHMARK}

    def tracking_error(self, weights: Array) -> dict[str, float]:
        """Of `before` or `after`, where there is a benchmark."""
        if self._tracking is None:
            return {}
        parts = self.tracking_parts if weights is self.after else self._tracking.parts(weights)
        return {"tracking_error": float(parts[0].sum())}

    @cached_property
    def bonds(self) -> pd.Index:
        return self._book.by_bond().names.rename("bond")

    def bond_weights(self) -> pd.Series:
        return pd.Series(self.after, self.bonds, name="weight")
