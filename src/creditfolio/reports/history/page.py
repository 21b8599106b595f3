"""The back-test as a page: outcomes inside the forecast bands, and the allocation through time."""

from dataclasses import replace
from typing import Any

import pandas as pd
from plotly import graph_objects as go

from creditfolio.history.backtesting import Backtest
from creditfolio.reports.committee.figures import AGAINST, GREY, INK, MAIN, POINTS, SHARE, Chart, figure, line
from creditfolio.reports.committee.frame import rendered
from creditfolio.reports.history.words import backtest_document
from creditfolio.reports.phrases import inputs_table
from creditfolio.wording import control, speaking

_DATES = {"type": "date", "title": "Start of the twelve months"}


def backtest_html(result: Backtest) -> str:
    with speaking("page"):
        document = backtest_document(result)
        tables = [replace(table, note="") if "--json" in table.note else table for table in document.tables]
        document = replace(document, tables=tables).worded()
    shown = [*document.tables, inputs_table(result.inputs, control)]
    return rendered("history", "Back-test", backtest_charts(result), {}, document=document, tables=shown)


def backtest_charts(result: Backtest) -> dict[str, Chart]:
    return {"outcomes": _outcomes(result.by_date), "allocation": _allocation(result)}


def _band(table: pd.DataFrame, level: str, name: str, opacity: float) -> list[go.Scatter]:
    look: dict[str, Any] = {"x": list(table.index), "mode": "lines", "line_width": 0, "hoverinfo": "skip"}
    fill = {"fill": "tonexty", "fillcolor": f"rgba(31, 95, 168, {opacity})"}
    return [
        go.Scatter(y=list(table[f"upper_{level}"]), showlegend=False, legendgroup=name, **look),
        go.Scatter(y=list(table[f"lower_{level}"]), name=name, legendgroup=name, **look, **fill),
    ]


def _outcomes(table: pd.DataFrame) -> Chart:
    past = table["excess_return"] < table["lower_99"]
    traces = [*_band(table, "99", "1% to 99%", 0.13), *_band(table, "95", "5% to 95%", 0.2)]
    traces.append(line("Forecast mean", table.index, table["forecast_mean"], MAIN))
    for name, rows, marker in (
        ("Outcome", table[~past], {"color": INK, "size": 5}),
        ("Past the 99% VaR", table[past], {"color": AGAINST, "size": 9, "symbol": "diamond"}),
    ):
        traces.append(
            go.Scatter(x=list(rows.index), y=list(rows["excess_return"]), name=name, mode="markers", marker=marker)
        )
    return Chart(
        "Outcomes inside the forecast bands",
        "If the forecasts are right, one outcome in twenty falls below the dark band, and one in a hundred below the "
        "light one. Starts under a year apart share months, so they fall together.",
        figure(traces, _DATES, SHARE | {"title": "Return above the risk-free rate"}, height=400),
    )


def _allocation(result: Backtest) -> Chart:
    table: Any = result.by_date
    traces = [
        line("The model's advice", table.index, table["allocation"], MAIN),
        line("Best fixed share", table.index, [result.best_fixed_allocation] * len(table), AGAINST, "dash"),
        line("Spread (right)", table.index, table["spread"] * 1e4, GREY, "dot", yaxis="y2"),
    ]
    right = POINTS | {"overlaying": "y", "side": "right", "showgrid": False, "rangemode": "tozero", "automargin": True}
    share = SHARE | {"title": "Share of wealth in the bonds", "rangemode": "tozero"}
    return Chart(
        "The allocation through time",
        "Each allocation knows that date's spread and risk-free rate. The best fixed share knows every outcome.",
        figure(traces, _DATES, share, yaxis2=right | {"fixedrange": True, "tickmode": "auto"}),
    )
