"""The report's charts, by name. Those of the allocation are here; those of losses and issuers are beside them."""

from collections.abc import Callable, Iterator, Mapping

import pandas as pd
from plotly import graph_objects as go

from creditfolio.analysis.result import details_of
from creditfolio.committee.findings import NOTHING_HELD, Findings
from creditfolio.reports.committee.figures import (
    AGAINST,
    GOOD,
    GREY,
    INK,
    MAIN,
    PER_POINT,
    POINTS,
    SHARE,
    Chart,
    figure,
    line,
    not_drawn,
    point,
)
from creditfolio.reports.committee.risk_charts import contribution_charts, loss_charts, trade_charts
from creditfolio.reports.committee.words import own_correlation
from creditfolio.reports.phrases import period
from creditfolio.reports.writers.decision_text import bond_room
from creditfolio.units import percent

ALLOCATION_CHARTS = (
    "certainty_equivalent", "required_premium", "allocation_by_correlation", "premium_by_correlation",
    "allocation_by_issuers", "premium_by_issuers",
)  # fmt: skip

_WEALTH = SHARE | {"title": "Share of wealth in the bonds"}
_PREMIUM = POINTS | {"title": "Premium"}
_LOG_TICKS = [digit * 10.0**power for power in range(-4, 5) for digit in (1, 3)]
_LOG_PREMIUM = _PREMIUM | {"type": "log", "tickvals": _LOG_TICKS, "ticktext": [f"{tick:,g} bp" for tick in _LOG_TICKS]}
_ORDERS = {2: (AGAINST, "dash"), 3: (GOOD, "dashdot"), 4: ("#8256a8", "dot"), 5: (GREY, "longdash")}


class _Charts(Mapping[str, Chart]):
    """Each chart is drawn, and its findings computed, when it or one of its group is first asked for."""

    def __init__(self, findings: Findings) -> None:
        self._findings, self._drawn = findings, dict[str, Chart]()

    def __getitem__(self, name: str) -> Chart:
        if name not in self._drawn:
            self._drawn |= _DRAWN_BY[name](self._findings)
        return self._drawn[name]

    def __iter__(self) -> Iterator[str]:
        return iter(_DRAWN_BY)

    def __len__(self) -> int:
        return len(_DRAWN_BY)


def charts_of(findings: Findings) -> Mapping[str, Chart]:
    return _Charts(findings)


def _certainty_equivalent(findings: Findings) -> Chart:
    curve, decision, today = findings.curve, findings.decision, findings.today
    shares, exact = curve["allocation"], curve["certainty_equivalent"]
    traces = [line("Full model" if decision.seed is not None else "Exact", shares, exact, MAIN)]
    orders = {order: look for order, look in _ORDERS.items() if curve[f"order_{order}"].notna().any()}
    traces += [line(f"Order {order}", shares, curve[f"order_{order}"], *look) for order, look in orders.items()]
    traces.append(point("Best", decision.allocation, decision.certainty_equivalent, INK, "circle"))
    shown = [exact.iloc[0], exact.max()]
    if today["certainty_equivalent"] is not None:
        traces.append(point("Today", today["allocation"], today["certainty_equivalent"], INK, "diamond-open"))
        shown.append(today["certainty_equivalent"])
    room = (max(shown) - min(shown)) or max(shown[0] - exact.min(), 1e-4)
    worth = SHARE | {
        "title": f"Sure return {period(findings)}",
        "range": [min(shown) - room / 6, max(shown) + room / 4],
    }
    drawn = figure(traces, _WEALTH, worth)
    caption = "The certainty equivalent is the sure return that you would swap each allocation for."
    if orders:
        caption += " The broken lines count the loss only up to its variance (order 2), skewness (3) and so on."
    if (room := bond_room(decision)) < shares.iloc[-1]:
        drawn.add_vrect(room, shares.iloc[-1], fillcolor=GREY, opacity=0.12, line_width=0)
        caption += f" The shaded part is past your limit, which leaves {percent(room, 0)} for these bonds."
    if exact.isna().any():
        caption += " The exact line ends where the default of every issuer would leave nothing."
    return Chart("What each allocation is worth", caption, drawn)


def _required_premium(findings: Findings) -> Chart:
    curve, today = findings.curve, findings.today
    shares, required, offered = (curve[name] for name in ("allocation", "required_premium", "offered_premium"))
    traces = [
        line("Required", shares, required * PER_POINT, MAIN),
        line("Offered", shares, offered * PER_POINT, GOOD, "dash"),
        point("Today", today["allocation"], today["required_premium"] * PER_POINT, INK, "diamond-open"),
    ]
    top = max(1.6 * today["offered_premium"], 1.25 * today["required_premium"]) or required.max() or 1e-3
    span = [min(1.25 * today["offered_premium"], -top / 30) * PER_POINT, top * PER_POINT]
    caption = (
        "The premium is what the spread pays beyond the expected loss. An allocation is justified while the premium "
        "offered is at least the premium that it requires. Both are at today's spreads, so the gap is not how far "
        "spreads could move: the break-even says that."
    )
    return Chart("The premium each allocation requires", caption, figure(traces, _WEALTH, _PREMIUM | {"range": span}))


def _held_axis(findings: Findings, *columns: pd.Series) -> dict[str, object]:
    top = max(min(findings.decision.max_allocation, 1), *(column.max() for column in columns)) or 1
    return SHARE | {"title": "Share of wealth to hold", "range": [-top / 30, top * 1.07]}


def correlation_lines(findings: Findings, aversion: float) -> dict[str, list[go.Scatter]]:
    """The traces of the two correlation charts at one risk aversion."""
    rows = findings.what_if[findings.what_if["risk_aversion"] == aversion]
    flat, own = rows[~rows["own_model"] | details_of(findings).is_flat], rows[rows["own_model"]].iloc[0]
    x, at = flat["correlation"], own["correlation"]
    return {
        "allocation_by_correlation": [
            line("One correlation for all", x, flat["allocation"], MAIN, mode="lines+markers"),
            point("Your model", at, own["allocation"], INK, "diamond-open"),
        ],
        "premium_by_correlation": [
            line("Required", x, flat["required_premium"] * PER_POINT, MAIN, mode="lines+markers"),
            line("Offered", x, flat["offered_premium"] * PER_POINT, GOOD, "dash"),
            point("Your model", at, own["required_premium"] * PER_POINT, INK, "diamond-open"),
        ],
    }


def _by_correlation(findings: Findings) -> dict[str, Chart]:
    held, paid = "Allocation against correlation", "Premium required against correlation"
    if reason := findings.undefined.get("average_correlation"):
        return {"allocation_by_correlation": not_drawn(held, reason), "premium_by_correlation": not_drawn(paid, reason)}
    traces, across = (
        correlation_lines(findings, findings.decision.risk_aversion),
        SHARE | {"title": "Asset correlation"},
    )
    return {
        "allocation_by_correlation": Chart(
            held,
            f"The line gives every pair of issuers the same correlation; {own_correlation(findings)}. The amount never "
            f"passes your limit of {percent(findings.decision.max_allocation, 0)}.",
            figure(traces["allocation_by_correlation"], across, _held_axis(findings, findings.what_if["allocation"])),
        ),
        "premium_by_correlation": Chart(
            paid,
            f"What today's {percent(findings.today['allocation'])} of wealth requires. Where the lines cross is the "
            "break-even.",
            figure(traces["premium_by_correlation"], across, _PREMIUM | {"rangemode": "tozero"}),
        )
        if findings.today["allocation"]
        else not_drawn(paid, NOTHING_HELD),
    }


def _by_issuer_count(findings: Findings) -> dict[str, Chart]:
    held, paid = "Allocation against the number of issuers", "Premium required against the number of issuers"
    if (table := findings.issuer_counts) is None:
        reason = findings.undefined["issuer_counts"]
        return {"allocation_by_issuers": not_drawn(held, reason), "premium_by_issuers": not_drawn(paid, reason)}
    counts, offered = table.index, findings.decision.premium
    across = {"title": "Number of issuers", "type": "log", "dtick": 1, "tickformat": ",d"}

    def lines(column: str, scale: float) -> list[go.Scatter]:
        return [
            line("Correlated", counts, table[column] * scale, MAIN, mode="lines+markers"),
            line("Uncorrelated", counts, table[f"uncorrelated_{column}"] * scale, AGAINST, "dash"),
        ]

    premiums = lines("required_premium", PER_POINT)
    premiums += [line("Offered", counts, [offered * PER_POINT] * len(counts), GOOD, "dash")] if offered > 0 else []
    return {
        "allocation_by_issuers": Chart(
            held,
            "Your own portfolio and its spreads, with like issuers merged to make fewer and each split to make more. "
            f"The amount never passes your limit of {percent(findings.decision.max_allocation, 0)}.",
            figure(lines("allocation", 1), across, _held_axis(findings, table["uncorrelated_allocation"])),
        ),
        "premium_by_issuers": Chart(
            paid,
            f"What today's {percent(findings.today['allocation'])} of wealth would require in those portfolios. Both "
            "scales are logarithmic.",
            figure(premiums, across, _LOG_PREMIUM),
        )
        if findings.today["allocation"]
        else not_drawn(paid, NOTHING_HELD),
    }


_DRAWN_BY: dict[str, Callable[[Findings], dict[str, Chart]]] = {
    "certainty_equivalent": lambda findings: {"certainty_equivalent": _certainty_equivalent(findings)},
    "required_premium": lambda findings: {"required_premium": _required_premium(findings)},
    **dict.fromkeys(("allocation_by_correlation", "premium_by_correlation"), _by_correlation),
    **dict.fromkeys(("allocation_by_issuers", "premium_by_issuers"), _by_issuer_count),
    **dict.fromkeys(("loss_distribution", "loss_tail"), loss_charts),
    **dict.fromkeys(("contributors", "sectors", "ratings"), lambda findings: contribution_charts(findings.risk)),
    **dict.fromkeys(("rich_cheap", "trades"), trade_charts),
}
