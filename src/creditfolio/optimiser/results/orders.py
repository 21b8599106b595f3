"""The trades as a desk would send them: a ticket for each bond, and the cash that they move."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from creditfolio.engines.weights.program import SLACK
from creditfolio.errors import name_some
from creditfolio.holdings.joining.face_values import face_per_value
from creditfolio.notes import Doubt, Notes
from creditfolio.numerics.arrays import Array
from creditfolio.optimiser import limits
from creditfolio.optimiser.mandates.mandate import Mandate
from creditfolio.optimiser.results.trades import Plan
from creditfolio.problem.parts.grading.grades import Grades
from creditfolio.units import counted, percent

_LEAST_TRADE = 1e-7  # of wealth; a smaller change is the optimiser's rounding
_WHOLE_FACE = 1e-9  # relative: a face value this near a whole number is that number
_FAR_ABOVE = 2  # times the holding; a judgement
_LARGE_ISSUER = 0.05  # of wealth, as in the diversification rules for US and European funds


class Orders:
    def __init__(self, mandate: Mandate, plan: Plan, equity: float, grades: Grades) -> None:
        self._mandate = mandate
        self._plan = plan
        self._equity = equity
        self._book = mandate.choices.book
        self._wealth = mandate.account.wealth
        self._is_traded = np.abs(plan.change) > _LEAST_TRADE
        self._grades = grades
        self._note_interest(grades.notes)
        if equity and mandate.account.flow:
            grades.notes.assume(f"Equity takes its {percent(equity)} of the flow, and the cash shows the rest.")

    def _note_interest(self, notes: Notes) -> None:
        if self._wealth is None or not self._is_traded.any():
            return
        rows = self._book.rows
        unknown = rows["accrued"].isna().to_numpy() & self._is_traded
        if (self._is_traded & ~unknown).any():
            inside = (rows["accrued"] > rows["accrued_apart"])[self._plan.before > 0].any()
            notes.assume(
                "Accrued interest runs to the date of the holdings, and "
                f"{'is part of their market values' if inside else 'is paid on top of their market values'}."
            )
        if unknown.any():
            notes.assume(f"With no coupon and maturity, {counted(unknown.sum(), 'order')} carry no accrued interest.")

    @cached_property
    def _amounts(self) -> dict[str, Array]:
        """[bond]: money and face value, negative for a sale, as far as they are known."""
        if self._wealth is None:
            return {}
        change = self._plan.change
        amount = change * self._wealth
        per_value = face_per_value(self._book)
        if np.isnan(per_value).all():
            return {"amount": amount}
        face = np.where(change == 0, 0, amount * per_value)  # no trade has no face value, even with no price
        is_whole = np.abs(face - face.round()) < _WHOLE_FACE * np.abs(face)
        return {"amount": amount, "face": np.where(is_whole, face.round(), face)}

    @cached_property
    def _settlement(self) -> dict[str, Array]:
        """[bond], in money. The total is what leaves the account: principal, interest and cost."""
        amount = self._amounts["amount"]
        rows = self._book.rows
        cost = self._mandate.bond_costs * np.abs(amount)
        return {
            "accrued": amount * rows["accrued"].to_numpy(float),
            "cost_amount": cost,
            "total": amount * (1 + np.nan_to_num(rows["accrued_apart"].to_numpy(float))) + cost,
        }

    def cash(self) -> dict[str, float] | None:
        """Cash is the wealth outside bonds and equity. Equity keeps its share, and so takes that much of a flow."""
        if self._wealth is None:
            return None
        total, costs = self._settlement["total"], self._settlement["cost_amount"]
        accrued = np.nan_to_num(self._settlement["accrued"])
        principal = total - costs - accrued
        flow = self._mandate.account.flow * (1 - self._equity)
        before = self._wealth * (1 - self._equity - float(self._plan.before.sum())) - flow
        figures = {
            "before": before,
            "flow": flow,
            "sales": -principal[principal < 0].sum(),
            "purchases": principal[principal > 0].sum(),
            "accrued": accrued.sum(),
            "costs": costs.sum(),
            "after": before + flow - total.sum(),
        }
        noise = 2 * SLACK * self._wealth
        return {name: float(value) if abs(value) > noise else 0.0 for name, value in figures.items()}

    @property
    def _shares(self) -> dict[str, Array]:
        plan = self._plan
        return {"weight_before": plan.before, "weight_after": plan.after, "change": plan.change}

    def by_issuer(self) -> pd.DataFrame:
        book = self._book
        labels = {name: book.labels(name) for name in ("rating", "rating_source", "sector")}
        figures = {name: book.total(each) for name, each in (self._shares | self._amounts).items()}
        action = np.where(figures["change"] > 0, "buy", "sell")
        return _traded(pd.DataFrame({"action": action, **labels, **figures}, book.names))

    def by_bond(self) -> pd.DataFrame:
        rows = self._book.rows
        extras = self._book.extras
        codes = rows["identifier"].fillna(extras["identifier"]) if "identifier" in extras else rows["identifier"]
        columns: dict[str, Any] = {"identifier": codes, "side": np.where(self._plan.change > 0, "buy", "sell")}
        columns |= {name: self._amounts[name] for name in ("face", "amount") if name in self._amounts}
        columns |= {"issuer": rows["issuer"], "name": rows["name"].where(rows["name"] != rows["issuer"])}
        terms = ("coupon", "maturity_date", "call_date", "call_price", "currency", "price")
        columns |= {name: extras[name] for name in terms if name in extras}
        if self._wealth is not None:
            columns |= self._settlement
            if not self._mandate.trading_cost:
                del columns["cost_amount"]
        figures = ("maturity", "duration", "yield", "spread", "rating", "rating_source", "sector", "recovery")
        columns |= {name: rows[name] for name in (*figures, "recovery_sd", "correlation")}
        columns["pd"] = rows["pd"].where(rows["pd_source"].isin(("own", "spread")))  # any other follows from the rating
        if self._grades.market_is_estimated:  # with this, the orders alone give a new bond the same law again
            columns["grade_spread"] = self._grades.todays_spreads
        return _traded(pd.DataFrame(columns | self._shares).set_axis(self._plan.bonds))

    def doubts(self) -> list[str]:
        return [*self._doubt_sizes(), *self._doubt_issuers(), *self._doubt_faces()]

    def _doubt_sizes(self) -> list[str]:
        """A bond that is not held is measured against the fund's largest holding."""
        before, change = self._plan.before, self._plan.change
        if not before.any() or any(isinstance(limit, limits.MaxTrade) for limit in self._mandate.given):
            return []
        far = np.flatnonzero(change > np.where(before > 0, _FAR_ABOVE * before, before.max()))
        if not len(far):
            return []
        names = self._book.rows["issuer"]
        listed = [
            f"{names[bond]} ({f'{change[bond] / before[bond]:,.0f} times' if before[bond] else 'not held'})"
            for bond in far[np.argsort(-change[far])].tolist()
        ]
        doubt = (
            f"The market may not have so much: {counted(len(far), 'purchase')} far above the holding, such as "
            "{}. Cap them with --max-trade."
        )
        size = float(change[far].sum())
        return [Doubt(doubt.format(name_some(listed, 3)), size, doubt.format(name_some(listed, 1)))]

    def _doubt_issuers(self) -> list[str]:
        book = self._book
        weights = book.total(self._plan.after)
        large = weights > _LARGE_ISSUER + _LEAST_TRADE
        if not large.any():
            return []
        rules = [rule for rule in self._mandate.rules if rule.caps_issuers]
        choices = self._mandate.choices
        is_capped = choices.members @ np.isinf(self._mandate.program(rules).upper).astype(float) == 0
        issuers = np.flatnonzero(large & ~is_capped)
        listed = [f"{book.names[each]} ({percent(weights[each])})" for each in issuers[np.argsort(-weights[issuers])]]
        if not listed:
            return []
        doubt = f"Above {_LARGE_ISSUER:.0%} of wealth, with no cap of their own (--max-weight): {{}}."
        size = float(weights[issuers].sum())
        return [Doubt(doubt.format(name_some(listed, 3)), size, doubt.format(name_some(listed, 1)))]

    def _doubt_faces(self) -> list[str]:
        if "face" not in self._amounts or not (unknown := np.isnan(self._amounts["face"]) & self._is_traded).any():
            return []
        names = name_some(self._book.rows["issuer"][unknown].unique())
        return [f"These orders have no face value, for want of a price or of a held bond in their currency: {names}."]


def _traded(table: pd.DataFrame) -> pd.DataFrame:
    """The rows that change, the largest change first, and the columns that say something."""
    traded = table[table["change"].abs() > _LEAST_TRADE]
    kept = []
    for column in table:
        judged = traded if column == "name" else table  # bonds' names are shown only if a traded bond has one
        if judged[column].notna().any():
            kept.append(column)
    return traded[kept].sort_values("change", key=np.abs, ascending=False, kind="stable")
