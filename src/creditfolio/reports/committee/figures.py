"""The look of every chart, and the pieces that charts are made of."""

from collections.abc import Iterable
from dataclasses import dataclass
from html import escape
from typing import Any

import pandas as pd
from plotly import graph_objects as go

from creditfolio.reports.document import printable

INK, MAIN, AGAINST, GREY, GOOD, LINES = "#1d2733", "#1f5fa8", "#c2571a", "#8a94a0", "#1b7f6b", "#e6e9ed"
SHARE = {"tickformat": ",.3~%", "hoverformat": ",.2%"}
POINTS = {"ticksuffix": " bp", "tickformat": ",~r", "hoverformat": ",.1f"}
PER_POINT = 1e4  # basis points in one
_LONGEST_LABEL = 24


@dataclass(frozen=True)
class Chart:
    """Where a chart does not apply there is no figure, and the caption says why."""

    title: str
    caption: str
    figure: go.Figure | None = None

    def titled(self) -> go.Figure:
        """For use away from the page, which sets the title in its own type."""
        return go.Figure(self.figure).update_layout(title={"text": self.title, "x": 0}, margin={"t": 50})


def not_drawn(title: str, reason: str) -> Chart:
    return Chart(title, f"Not drawn: {reason}")


def figure(traces: Iterable[Any], x: dict[str, Any], y: dict[str, Any], **layout: Any) -> go.Figure:
    axis = {"gridcolor": LINES, "zerolinecolor": GREY, "automargin": True, "fixedrange": True, "title_standoff": 8}
    axis |= {"ticks": "outside", "ticklen": 4, "tickcolor": LINES}
    look = {
        "template": "none",
        "height": 330,
        "font": {"family": "system-ui, 'Segoe UI', Helvetica, Arial, sans-serif", "size": 12, "color": INK},
        "margin": {"l": 10, "r": 18, "t": 10, "b": 10},
        "legend": {"orientation": "h", "x": 0, "y": 0, "xref": "container", "yref": "container", "yanchor": "bottom"}
        | {"font": {"size": 11}},
        "hoverlabel": {"namelength": -1},
    }
    return go.Figure(list(traces), look | {"xaxis": axis | x, "yaxis": axis | y} | layout)


def line(
    name: str, x: Iterable[float], y: Iterable[float], colour: str, dash: str = "solid", **more: Any
) -> go.Scatter:
    style = {"color": colour, "dash": dash, "width": 2.5 if dash == "solid" else 1.5}
    return go.Scatter(x=list(x), y=list(y), name=name, line=style, **({"mode": "lines"} | more))


def point(name: str, x: float, y: float, colour: str, symbol: str) -> go.Scatter:
    size, edge = (15, 2) if "open" in symbol else (10, 0)
    marker = {"color": colour, "symbol": symbol, "size": size, "line": {"width": edge}}
    return go.Scatter(x=[x], y=[y], name=name, mode="markers", marker=marker, cliponaxis=False)


def as_label(text: str) -> str:
    """Plotly reads tags in its labels and, in a notebook, a formula between dollar signs."""
    return escape(printable(text).replace("\n", " "), quote=False).replace("$", "&#36;")


def bars(values: pd.Series, texts: Iterable[str], axis: dict[str, Any], colours: tuple[str, str]) -> go.Figure:
    """One labelled bar for each value, the first on top. `colours` are those of values above zero and below."""
    names, places = [str(name) for name in values.index], list(range(len(values)))
    short = [name if len(name) <= _LONGEST_LABEL else f"{name[: _LONGEST_LABEL - 1].rstrip()}…" for name in names]
    trace = go.Bar(
        x=values.tolist(),
        y=places,  # not the names, which may look like numbers or coincide when shortened
        orientation="h",
        marker_color=[colours[value < 0] for value in values],
        hovertext=[f"{as_label(name)}<br>{text}" for name, text in zip(names, texts, strict=True)],
        hoverinfo="text",
    )
    labels = {"tickvals": places, "ticktext": [*map(as_label, short)], "range": [len(places) - 0.4, -0.6]}
    labels |= {"showgrid": False, "zeroline": False, "tickcolor": "white"}
    return figure([trace], axis | {"tickangle": 0}, labels, height=70 + 21 * max(len(places), 3), showlegend=False)
