"""The report as one HTML file that needs nothing else, and may fetch nothing."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from creditfolio.analysis.distribution import TAIL_LEVEL
from creditfolio.analysis.result import details_of
from creditfolio.committee.findings import Findings
from creditfolio.notes import weighty
from creditfolio.reports.committee import words
from creditfolio.reports.committee.charts import charts_of, correlation_lines
from creditfolio.reports.committee.frame import rendered
from creditfolio.reports.committee.tables import source_of
from creditfolio.reports.document import Document, TextTable
from creditfolio.reports.phrases import inputs_table, loss_share, money, or_none, period, rate, share_of_wealth
from creditfolio.reports.writers.decision_text import allocation_document
from creditfolio.reports.writers.risk_text import risk_document
from creditfolio.reports.writers.spread_risk_text import scenario_table
from creditfolio.reports.writers.trade_text import optimization_document
from creditfolio.units import basis_points, percent
from creditfolio.wording import control, worded


def page_html(findings: Findings, command: str) -> str:
    charts, (headline, topics) = charts_of(findings), words.opening(findings)
    decision = _for_page(allocation_document(findings.decision))
    return rendered(
        "committee",
        f"Credit allocation: {findings.input.source}",
        charts,
        {"controls": _controls(findings)},
        findings=findings,
        headline=headline,
        topics=topics,
        holdings=words.holdings_line(findings),
        tiles=_tiles(findings),
        decision=decision,
        doubts=weighty(warning for warning in findings.warnings if worded(warning) not in decision.guesses),
        risk=_for_page(risk_document(findings.risk), but=scenario_table(findings.risk)),
        trades=findings.optimization and _for_page(optimization_document(findings.optimization)),
        scenarios=scenario_table(findings.risk),
        stresses=words.stress_table(findings),
        break_evens=list(dict.fromkeys(map(worded, words.break_evens(findings).values()))),
        own_correlation=words.own_correlation(findings),
        inputs=inputs_table(findings.inputs or findings.decision.inputs, control),
        skipped=_skipped(findings),
        source=source_of(findings, command),
    )


def _for_page(document: Document, but: TextTable | None = None) -> Document:
    """Without empty tables, and pointing to the workbook where a terminal points to its flags."""
    kept = [table for table in document.tables if table.rows and table != but]
    tables = [replace(table, note="The workbook lists all.") if "--json" in table.note else table for table in kept]
    return replace(document, tables=tables).worded()


def _tiles(findings: Findings) -> list[tuple[str, str, str]]:
    today, losses, held = findings.today, findings.risk, percent(findings.today["allocation"])
    shortfall, value = losses.expected_shortfall[TAIL_LEVEL], losses.market_value
    in_money = (
        f"of the portfolio: {money(shortfall * value)} {details_of(losses).currency or ''}"
        if value
        else "of the portfolio"
    )
    return [
        ("Hold", share_of_wealth(findings.decision, "allocation"), f"of wealth; {held} today"),
        ("Premium offered", basis_points(today["offered_premium"]), f"{period(findings)}, after expected loss"),
        ("Premium required", basis_points(today["required_premium"]), f"to hold today's {held}"),
        ("Mean loss in the worst 1%", loss_share(shortfall), in_money),
    ]


def _skipped(findings: Findings) -> TextTable:
    rows = [
        (row["place"], row["name"] or "", row["reason"], or_none(row["market_value"], money, ""))
        for row in findings.input.skipped
    ]
    return TextTable(
        "Rows of the input that were set aside", ("Place", "Name", "Reason", "Value"), rows, text_columns=3
    )


def _controls(findings: Findings) -> dict[str, Any]:
    """Every state of the two sliders, already in words, so that the page itself computes nothing."""
    grid = findings.what_if
    aversions = grid["risk_aversion"].unique().tolist()
    stops = grid[grid["risk_aversion"] == aversions[0]]
    own = "yours" if details_of(findings).is_flat else "your average"
    return {
        "aversions": [f"{each:g}{' (yours)' * (each == findings.decision.risk_aversion)}" for each in aversions],
        "correlations": [
            f"{percent(each)} ({own if is_own else 'all pairs'})"
            for each, is_own in zip(stops["correlation"], stops["own_model"], strict=True)
        ],
        "start": {
            "aversion": aversions.index(findings.decision.risk_aversion),
            "correlation": stops["own_model"].tolist().index(True),
        },
        "answers": [
            [_answer(findings, row) for row in grid[grid["risk_aversion"] == each].to_dict("records")]
            for each in aversions
        ],
        "positions": stops["correlation"].tolist(),
        "lines": [
            {name: [list(trace.y) for trace in traces] for name, traces in correlation_lines(findings, each).items()}
            for each in aversions
        ],
    }


def _answer(findings: Findings, row: Mapping[Any, Any]) -> dict[str, str]:
    error = row.get("standard_error", 0)
    return {
        "allocation": percent(row["allocation"], 0) + (f" ± {percent(error, 0)}" if 2 * error > 0.01 else ""),
        "worth": rate(row["certainty_equivalent"]),
        "required": basis_points(row["required_premium"]),
        "verdict": ("Justified" if row["justified"] else "Not justified") if findings.today["allocation"] else "None",
    }
