"""A result's `plot`: the charts of the report that belong to it."""

from collections.abc import Callable, Mapping
from typing import Any

from plotly.graph_objects import Figure

from creditfolio.analysis.allocation import Allocation
from creditfolio.analysis.distribution import LossDistribution
from creditfolio.analysis.premium import Premium
from creditfolio.analysis.result import Result, details_of
from creditfolio.analysis.risk import Risk, distribution_of
from creditfolio.committee.curves import binned
from creditfolio.committee.findings import Findings, examine
from creditfolio.errors import InputError, suggest
from creditfolio.reports.committee.charts import ALLOCATION_CHARTS, charts_of
from creditfolio.reports.committee.figures import Chart
from creditfolio.reports.committee.risk_charts import contribution_charts, distribution_charts, optimization_charts
from creditfolio.reports.history.page import backtest_charts
from creditfolio.wording import speaking

_Drawers = Mapping[str, Callable[[], Chart]]


def plot(result: Result, name: str | None) -> Figure:
    kind = type(result).__name__
    if kind not in _CHARTS:
        raise InputError(f"This result, {kind}, has no chart. Print it, or use its tables.")
    with speaking("page"):
        drawers = _CHARTS[kind](result)
        name = name or next(iter(drawers))
        chart = drawers[name]() if name in drawers else None
    if chart is None:
        raise InputError(f"plot: there is no chart '{name}' of this result. {suggest(name, drawers)}")
    if chart.figure is None:
        raise InputError(f"{chart.title}. {chart.caption}")
    return chart.titled()


def _of_findings(findings: Findings, names: tuple[str, ...] = ()) -> _Drawers:
    charts = charts_of(findings)
    return {name: (lambda name=name: charts[name]) for name in names or charts}  # type: ignore[misc]


def _of_decision(result: Allocation | Premium) -> _Drawers:
    asked = details_of(result).asked
    assert asked
    if isinstance(result, Allocation):
        return _of_findings(examine(*asked), ALLOCATION_CHARTS)
    return _of_findings(examine(*asked, allocation=result.allocation), ("required_premium", *ALLOCATION_CHARTS))


def _drawn(charts: Mapping[str, Chart]) -> _Drawers:
    return {name: (lambda chart=chart: chart) for name, chart in charts.items()}  # type: ignore[misc]


def _of_distribution(law: LossDistribution) -> _Drawers:
    return _drawn(distribution_charts(law, binned(law)))


def _of_risk(result: Risk) -> _Drawers:
    return {**_of_distribution(distribution_of(result)), **_drawn(contribution_charts(result))}


_CHARTS: dict[str, Callable[[Any], _Drawers]] = {
    "Allocation": _of_decision,
    "Premium": _of_decision,
    "Risk": _of_risk,
    "LossDistribution": _of_distribution,
    "Optimization": lambda result: _drawn(optimization_charts(result)),
    "Backtest": lambda result: _drawn(backtest_charts(result)),
    "Report": _of_findings,
}
