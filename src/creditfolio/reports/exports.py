"""The tables that --output writes for each result. The first is the one that a CSV file gets."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import pandas as pd

if TYPE_CHECKING:
    from creditfolio.analysis.optimization import Optimization
    from creditfolio.analysis.risk import Risk


def notes_table(method: str, assumptions: Sequence[str], warnings: Sequence[str]) -> pd.DataFrame:
    rows = [
        *(("warning", line) for line in warnings),
        *(("assumption", line) for line in assumptions),
        ("method", method),
    ]
    return pd.DataFrame(rows, columns=["kind", "note"])


def optimization_tables(result: "Optimization") -> dict[str, pd.DataFrame]:
    position = pd.DataFrame([dict(result.before), dict(result.after)], pd.Index(["today", "optimal"], name="position"))
    return {
        "Trades": result.trades,
        "Weights": result.weights.to_frame(),
        "Rich and cheap": result.spreads,
        "Before and after": position,
        "Binding limits": pd.DataFrame(map(dict, result.binding_limits), columns=["limit", "cost", "marginal_cost"]),
        "Notes": notes_table(result.method, result.assumptions, result.warnings),
    }


def risk_tables(result: "Risk") -> dict[str, pd.DataFrame]:
    law = result._distribution
    distribution = pd.DataFrame(
        {"loss": law.losses, "probability": law.probabilities, "exceedance": law.exceedance(law.losses)}
    )
    if result.market_value is not None:
        distribution.insert(1, "amount", law.losses * result.market_value)
    tables = {
        "Issuers": result.contributions,
        "Sectors": result.sector_contributions,
        "Ratings": result.rating_contributions,
        "Tail": pd.DataFrame(
            {"var": dict(result.var), "expected_shortfall": dict(result.expected_shortfall)}
        ).rename_axis("level"),
        "Distribution": distribution[distribution["probability"] > 1e-15],
        "Notes": notes_table(result.method, result.assumptions, result.warnings),
    }
    return {name: table for name, table in tables.items() if table is not None}


def sweep_tables(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    return {"Sweep": table, "Notes": notes_table(*(table.attrs[key] for key in ("method", "assumptions", "warnings")))}
