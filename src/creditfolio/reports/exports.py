"""The tables that --output writes for each result. The first is the one that a CSV file gets."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from creditfolio.reports.phrases import estimated

if TYPE_CHECKING:
    from creditfolio.analysis.risk import Risk
    from creditfolio.optimiser.optimize import Optimization

_MOST_LOSSES = 2_000


def notes_table(method: str, assumptions: Sequence[str], warnings: Sequence[str]) -> pd.DataFrame:
    rows = [
        *(("warning", line) for line in warnings),
        *(("assumption", line) for line in assumptions),
        ("method", method),
    ]
    return pd.DataFrame(rows, columns=["kind", "note"])


def _tracking_tables(result: "Risk | Optimization", *names: str) -> dict[str, pd.DataFrame]:
    tables = zip(names, (result.tracking_contributions, result.sector_tracking_contributions), strict=True)
    return {
        name: table.sort_values("tracking_error", ascending=False, kind="stable")
        for name, table in tables
        if table is not None
    }


def optimization_tables(result: "Optimization") -> dict[str, pd.DataFrame]:
    sides = [
        {key: value for key, value in side.items() if key != "ratings"}
        | {f"rated {letter}": share for letter, share in side["ratings"].items()}
        for side in (result.before, result.after)
    ]
    position = pd.DataFrame(sides, pd.Index(["today", "optimal"], name="position"))
    cash = {} if result.cash is None else {"Cash": pd.Series(dict(result.cash)).rename_axis("cash").to_frame("amount")}
    orders = result.bond_trades.rename(columns={"side": "action"}).set_index("issuer")
    return {
        "Orders": orders,
        **cash,
        "Trades": result.trades,
        "Weights": result.weights.sort_values(ascending=False, kind="stable").to_frame(),
        **_tracking_tables(result, "Active weights after", "Active sectors after"),
        "Rich and cheap": result.spreads,
        "Before and after": position,
        "Binding limits": pd.DataFrame(map(dict, result.binding_limits), columns=["limit", "cost", "marginal_cost"]),
        "Notes": notes_table(result.method, result.assumptions, result.warnings),
    }


def risk_tables(result: "Risk") -> dict[str, pd.DataFrame]:
    from creditfolio.analysis.risk import distribution_of

    law, assumptions = distribution_of(result), list(result.assumptions)
    losses = law.losses[law.probabilities > 1e-15]
    if len(losses) > _MOST_LOSSES:
        losses = np.linspace(losses[0], losses[-1], _MOST_LOSSES)
        assumptions.append("The distribution is shown in even steps, each with the probability since the step before.")
    beyond = law.exceedance(losses)
    distribution = pd.DataFrame({"loss": losses, "probability": -np.diff(beyond, prepend=1), "exceedance": beyond})
    if result.market_value is not None:
        distribution.insert(1, "amount", losses * result.market_value)
    tables = {
        "Issuers": result.contributions,
        "Sectors": result.sector_contributions,
        f"Ratings{estimated(result.reading)}": result.rating_contributions,
        **_tracking_tables(result, "Active weights", "Active sectors"),
        "Tail": pd.DataFrame(
            {"var": dict(result.var), "expected_shortfall": dict(result.expected_shortfall)}
        ).rename_axis("level"),
        "Scenarios": _scenarios(result),
        "Exposure by rating": result.rating_exposures,
        "Exposure by sector": result.sector_exposures,
        "Exposure by maturity": result.maturity_exposures,
        "Distribution": distribution,
        "Notes": notes_table(result.method, assumptions, result.warnings),
    }
    return {name: table for name, table in tables.items() if table is not None}


def _scenarios(result: "Risk") -> pd.DataFrame | None:
    rows = {
        name: {"loss": each["loss"], "amount": each["money"], "benchmark_loss": each["benchmark_loss"]}
        | {"period": each["period"], "source": each["source"]}
        for name, each in result.scenarios.items()
    }
    return (
        pd.DataFrame.from_dict(rows, orient="index").dropna(axis=1, how="all").rename_axis("scenario") if rows else None
    )


def sweep_tables(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    return {"Sweep": table, "Notes": notes_table(*(table.attrs[key] for key in ("method", "assumptions", "warnings")))}
