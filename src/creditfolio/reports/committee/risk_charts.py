"""The charts of the loss distribution, of who causes it, and of the proposed trades."""

import math

import pandas as pd
from plotly import graph_objects as go

from creditfolio.analysis.distribution import TAIL_LEVEL, LossDistribution
from creditfolio.analysis.risk import Risk, distribution_of, headline_level, headline_tables
from creditfolio.committee.findings import ALL_ALIKE, Findings, sketched_losses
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
from creditfolio.reports.phrases import estimated, loss_share, rate, within
from creditfolio.reports.writers.trade_text import spread_label
from creditfolio.units import basis_points, counted

_MOST_BARS = 12
_BARS_A_SIDE = 8
_RAREST = 1e-5  # the least chance on the tail chart
_WHOLE, _TAIL = "The distribution of the loss", "The chance of a large loss"
_CHEAP, _TRADES = "Cheap and rich issuers", "The largest proposed trades"


def loss_charts(findings: Findings) -> dict[str, Chart]:
    bins, alone = findings.loss_bins, findings.uncorrelated
    if bins is None or alone is None:
        reason = findings.undefined["loss_bins"]
        return {"loss_distribution": not_drawn(_WHOLE, reason), "loss_tail": not_drawn(_TAIL, reason)}
    moves = findings.decision.inputs.get("spread_volatility")
    shared = " Spreads still move together." if moves and moves["value"] else ""
    compared = (
        f" With uncorrelated issuers the VaR would be {loss_share(alone['var'])} and the shortfall "
        f"{loss_share(alone['expected_shortfall'])}.{shared}"
    )
    return distribution_charts(distribution_of(findings.risk), bins, compared)


def sketched_loss_chart(findings: Findings) -> Chart:
    """It quotes no figure, since those of `risk` are more exact."""
    if not findings.decision.volatility:
        return not_drawn(_WHOLE, "the portfolio has no risk.")
    law, bins = sketched_losses(findings)
    return distribution_charts(law, bins, has_figures=False)["loss_distribution"]


def distribution_charts(
    law: LossDistribution, bins: pd.DataFrame, remark: str = "", has_figures: bool = True
) -> dict[str, Chart]:
    across = SHARE | {"title": f"Portfolio loss {within(law)}"}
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
        if column in bins
    ]
    curves = [
        line(name, bins["loss_to"], bins[column].clip(lower=_RAREST / 100), *look)
        for name, column, look in (
            ("Uncorrelated", "uncorrelated_exceedance", (AGAINST, "dash")),
            ("Your model", "exceedance", (MAIN, "solid")),
        )
        if column in bins
    ]
    chances = {"title": "Chance of at least that loss", "type": "log", "range": [math.log10(_RAREST), 0.05], "dtick": 1}
    # The two lines are named in the legend, where no label can cross the other's line.
    marks = ("99% VaR", law.var(TAIL_LEVEL), "dot"), ("Shortfall", law.expected_shortfall(TAIL_LEVEL), "dash")
    shapes = [
        {"type": "line", "x0": loss, "x1": loss, "y0": 0, "y1": 1, "yref": "paper"}
        | {"line": {"color": INK, "dash": dash, "width": 1}, "showlegend": True}
        | {"name": f"{name} {loss_share(loss)}" if has_figures else name}
        for name, loss, dash in marks
    ]
    chances |= {"tickformat": ".3~%", "hoverformat": ".3%"}
    return {
        "loss_distribution": Chart(
            _WHOLE,
            "VaR is the loss not exceeded in 99% of cases, and the shortfall the mean loss in the other 1%. Losses "
            "are counted before the spread is earned.",
            figure(histogram, across, SHARE | {"title": "Chance"}, barmode="overlay", shapes=shapes, showlegend=True),
        ),
        "loss_tail": Chart(
            _TAIL,
            f"The same distribution on a logarithmic scale.{remark}",
            figure(curves, across, chances, shapes=shapes, showlegend=True),
        ),
    }


def contribution_charts(losses: Risk) -> dict[str, Chart]:
    names = {"issuer": "contributors", "sector": "sectors", "rating": "ratings"}
    return {names[noun]: _contributions(losses, noun, table) for noun, table in headline_tables(losses).items()}


def trade_charts(findings: Findings) -> dict[str, Chart]:
    if (result := findings.optimization) is None:
        reason = findings.undefined["optimization"]
        return {"rich_cheap": not_drawn(_CHEAP, reason), "trades": not_drawn(_TRADES, reason)}
    return optimization_charts(result)


def optimization_charts(result: Optimization) -> dict[str, Chart]:
    return {"trades": _trades(_TRADES, result), "rich_cheap": _rich_and_cheap(_CHEAP, result)}


def _contributions(losses: Risk, noun: str, table: pd.DataFrame | None) -> Chart:
    title = f"Contributions to the shortfall by {noun}{estimated(losses.reading) if noun == 'rating' else ''}"
    if table is None:
        return not_drawn(title, f"the input gives no {noun}s.")
    if losses.reading is None and losses.issuers != 1:
        return not_drawn(title, ALL_ALIKE)
    if len(table) == 1 or not table["expected_shortfall"].any():
        return not_drawn(title, f"there is only one {noun}." if len(table) == 1 else "nothing can be lost.")
    shown = table if noun == "rating" else table.head(_MOST_BARS)
    parts = shown["expected_shortfall"]
    texts = [f"{rate(part)}; weight {rate(weight)}" for part, weight in zip(parts, shown["weight"], strict=True)]
    level = headline_level(losses.var)
    caption = (
        f"What each {noun} loses on average in the worst {100 - 100 * level:.6g}% of cases. All of them add up to "
        f"{loss_share(losses.expected_shortfall[level])}."
    )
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
