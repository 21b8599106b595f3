"""The charts of the loss distribution, of who causes it, and of the proposed trades."""

import math

import pandas as pd
from plotly import graph_objects as go

from creditfolio.analysis.distribution import TAIL_LEVEL
from creditfolio.committee.findings import ALL_ALIKE, Findings
from creditfolio.optimiser.optimize import Optimization
from creditfolio.reports.committee.figures import (
    AGAINST,
    GOOD,
    INK,
    MAIN,
    PER_POINT,
    POINTS,
    SHARE,
    Chart,
    bars,
    figure,
    line,
    not_drawn,
)
from creditfolio.reports.phrases import estimated, rate, within
from creditfolio.reports.trade_text import spread_label
from creditfolio.units import basis_points, counted

_MOST_BARS = 12
_BARS_A_SIDE = 8
_RAREST = 1e-5  # the least chance on the tail chart


def loss_charts(findings: Findings) -> dict[str, Chart]:
    whole, tail = "The distribution of the loss", "The chance of a large loss"
    bins, alone = findings.loss_bins, findings.uncorrelated
    if bins is None or alone is None:
        reason = findings.undefined["loss_bins"]
        return {"loss_distribution": not_drawn(whole, reason), "loss_tail": not_drawn(tail, reason)}
    across = SHARE | {"title": f"Portfolio loss {within(findings)}"}
    ranges = [f"{rate(low)} to {rate(high)}" for low, high in zip(bins["loss_from"], bins["loss_to"], strict=True)]
    histogram = [
        go.Bar(
            name=name,
            x=bins["loss_from"].tolist(),
            y=bins[column].tolist(),
            offset=0,
            width=(bins["loss_to"] - bins["loss_from"]).tolist(),
            marker_color=colour,
            opacity=opacity,
            hovertext=ranges,
            hoverinfo="text+y+name",
        )
        for name, column, colour, opacity in (
            ("Uncorrelated", "uncorrelated_probability", AGAINST, 0.45),
            ("Your model", "probability", MAIN, 0.75),
        )
    ]
    curves = [
        line(name, bins["loss_to"], bins[column].clip(lower=_RAREST / 100), *look)
        for name, column, look in (
            ("Uncorrelated", "uncorrelated_exceedance", (AGAINST, "dash")),
            ("Your model", "exceedance", (MAIN, "solid")),
        )
    ]
    chances = {"title": "Chance of at least that loss", "type": "log", "range": [math.log10(_RAREST), 0.05], "dtick": 1}
    var, shortfall = findings.risk.var[TAIL_LEVEL], findings.risk.expected_shortfall[TAIL_LEVEL]
    drawn = [
        figure(histogram, across, SHARE | {"title": "Chance"}, barmode="overlay"),
        figure(curves, across, chances | {"tickformat": ".3~%", "hoverformat": ".3%"}),
    ]
    for each in drawn:
        for name, loss, dash, height in (("99% VaR", var, "dot", 1), ("Shortfall", shortfall, "dash", 0.92)):
            each.add_vline(loss, line={"color": INK, "dash": dash, "width": 1})
            side = "right" if loss > bins["loss_from"].quantile(0.7) else "left"
            text = {"text": f"{name} {rate(loss)}", "showarrow": False, "bgcolor": "rgba(255,255,255,0.85)"}
            each.add_annotation(x=loss, y=height, yref="paper", xanchor=side, yanchor="top", **text)
    moves = findings.decision.inputs.get("spread_volatility")
    shared = " Spreads still move together." if moves and moves["value"] else ""
    return {
        "loss_distribution": Chart(
            whole,
            "VaR is the loss not exceeded in 99% of cases, and the shortfall the mean loss in the other 1%. Losses "
            "are counted before the spread is earned.",
            drawn[0],
        ),
        "loss_tail": Chart(
            tail,
            f"The same distribution on a logarithmic scale. With uncorrelated issuers the VaR would be "
            f"{rate(alone['var'])} and the shortfall {rate(alone['expected_shortfall'])}.{shared}",
            drawn[1],
        ),
    }


def contribution_charts(findings: Findings) -> dict[str, Chart]:
    losses = findings.risk
    issuers = losses.contributions.sort_values("expected_shortfall", ascending=False, kind="stable")
    return {
        "contributors": _contributions(findings, "issuer", issuers),
        "sectors": _contributions(findings, "sector", losses.sector_contributions),
        "ratings": _contributions(findings, "rating", losses.rating_contributions),
    }


def trade_charts(findings: Findings) -> dict[str, Chart]:
    cheap, trades = "Cheap and rich issuers", "The largest proposed trades"
    if (result := findings.optimization) is None:
        reason = findings.undefined["optimization"]
        return {"rich_cheap": not_drawn(cheap, reason), "trades": not_drawn(trades, reason)}
    return {"rich_cheap": _rich_and_cheap(cheap, result), "trades": _trades(trades, result)}


def _contributions(findings: Findings, noun: str, table: pd.DataFrame | None) -> Chart:
    title = f"Contributions to the shortfall by {noun}{estimated(findings.reading) if noun == 'rating' else ''}"
    if table is None:
        return not_drawn(title, f"the input gives no {noun}s.")
    if findings.input.issuers == 1 and findings.risk.issuers != 1:
        return not_drawn(title, ALL_ALIKE)
    if len(table) == 1 or not table["expected_shortfall"].any():
        return not_drawn(title, f"there is only one {noun}." if len(table) == 1 else "nothing can be lost.")
    shown = table if noun == "rating" else table.head(_MOST_BARS)
    parts = shown["expected_shortfall"]
    texts = [f"{rate(part)}; weight {rate(weight)}" for part, weight in zip(parts, shown["weight"], strict=True)]
    total = rate(findings.risk.expected_shortfall[TAIL_LEVEL])
    caption = f"What each {noun} loses on average in the worst 1% of cases. All of them add up to {total}."
    caption += f" The largest {len(shown)} of {len(table):,} are shown." * (len(shown) < len(table))
    return Chart(title, caption, bars(parts, texts, SHARE | {"title": "Share of the portfolio"}, (MAIN, GOOD)))


def _both_ends(table: pd.DataFrame, column: str) -> pd.DataFrame:
    table = table.sort_values(column, ascending=False, kind="stable")
    return pd.concat([table[table[column] > 0].head(_BARS_A_SIDE), table[table[column] < 0].tail(_BARS_A_SIDE)])


def _rich_and_cheap(title: str, result: Optimization) -> Chart:
    shown = _both_ends(result.spreads[~result.spreads["distressed"]], "gap")
    shown.index = pd.Index([spread_label(*each) for each in shown.iterrows()])
    if shown.empty:
        return not_drawn(title, "every issuer is distressed, or pays exactly what today's holding needs.")
    texts = [
        f"pays {basis_points(market)}, needs {basis_points(fair)}"
        for market, fair in zip(shown["market"], shown["fair"], strict=True)
    ]
    caption = (
        "The market spread less the spread at which today's holding would be the best one: cheap to the right, rich to "
        "the left. A wide spread may also mean that the market expects more defaults than are assumed here."
    )
    caption += f" Left out as distressed: {counted(len(result.distressed), 'issuer')}." * bool(result.distressed)
    axis = POINTS | {"title": "Spread to spare, bp a year", "ticksuffix": ""}
    return Chart(title, caption, bars(shown["gap"] * PER_POINT, texts, axis, (GOOD, AGAINST)))


def _trades(title: str, result: Optimization) -> Chart:
    if (shown := _both_ends(result.trades, "change")).empty:
        return not_drawn(title, "today's holdings are already the best that the limits allow.")
    texts = [
        f"from {rate(before)} to {rate(after)}"
        for before, after in zip(shown["weight_before"], shown["weight_after"], strict=True)
    ]
    caption = (
        f"Purchases to the right, sales to the left: {len(shown)} of {counted(len(result.trades), 'issuer')} traded."
    )
    return Chart(title, caption, bars(shown["change"], texts, SHARE | {"title": "Share of wealth"}, (GOOD, AGAINST)))
