"""The report's tables, for notebooks and the workbook."""

import pandas as pd

from creditfolio import __version__
from creditfolio.analysis.distribution import TAIL_LEVEL
from creditfolio.analysis.result import details_of
from creditfolio.committee.findings import Findings
from creditfolio.notes import weighty
from creditfolio.reports.committee.words import break_evens, holdings_line, opening
from creditfolio.reports.exports import notes_table, optimization_tables, risk_tables
from creditfolio.reports.phrases import inputs_table
from creditfolio.reports.writers.tracking_text import matched

_HOLDINGS = (
    "issuer",
    "name",
    "identifier",
    "rating",
    "sector",
    "market_value",
    "maturity",
    "duration",
    "yield",
    "spread",
)


def source_of(findings: Findings, command: str) -> dict[str, str]:
    return {
        "Input": findings.input.source,
        "Holdings": holdings_line(findings),
        "SHA-256 of the input": findings.input.checksum or "none: the input is not a file",
        "Command": command,
        "Made by": f"creditfolio {__version__}",
    }


def report_tables(findings: Findings, command: str) -> dict[str, pd.DataFrame]:
    headline, topics = opening(findings)
    decision = [("Decision", headline), ("Portfolio", f"{findings.input.source}: {holdings_line(findings)}.")]
    decision += [("Benchmark", line) for line in [matched(findings.risk)] if line]
    decision += [*topics.items(), *(("Warning", line) for line in weighty(findings.warnings))]
    used = inputs_table(findings.inputs or findings.decision.inputs)
    break_even = pd.DataFrame(
        {"value": {name: each["value"] for name, each in findings.break_even.items()}, "meaning": break_evens(findings)}
    )
    losses = risk_tables(findings.risk)
    losses["Issuers"] = losses["Issuers"].sort_values("expected_shortfall", ascending=False, kind="stable")
    tables = {
        "Decision": pd.DataFrame(decision, columns=["topic", "finding"]),
        "Summary": _summary(findings),
        "Stresses": findings.stresses,
        "Break-evens": break_even.rename_axis("figure"),
        "Allocation curve": findings.curve,
        "What if": findings.what_if,
        "Number of issuers": findings.issuer_counts,
        "Loss distribution": findings.loss_bins,
        "Whole wealth": _whole_wealth(findings),
        **{name: table for name, table in losses.items() if name != "Distribution"},
        "Holdings": _holdings(findings),
        **(optimization_tables(findings.optimization) if findings.optimization else {}),
        "Skipped rows": pd.DataFrame(
            map(dict, findings.input.skipped), columns=["place", "name", "reason", "market_value"]
        ),
        "Inputs": pd.DataFrame(used.rows, columns=["input", "value", "source"]) if used else None,
        "Notes": notes_table(findings.method, findings.assumptions, findings.warnings),
        "Source": pd.DataFrame(source_of(findings, command).items(), columns=["item", "value"]),
    }
    return {name: table for name, table in tables.items() if table is not None}


def _whole_wealth(findings: Findings) -> pd.DataFrame | None:
    if findings.wealth_loss is None:
        return None
    rows = {position: dict(figures) for position, figures in findings.wealth_loss.items()}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("position")


def _holdings(findings: Findings) -> pd.DataFrame:
    asked = details_of(findings).asked
    assert asked
    bonds = asked.portfolio.bonds
    table = bonds[[column for column in _HOLDINGS if column in bonds]]
    if "name" in table and table["name"].equals(table["issuer"]):
        table = table.drop(columns="name")
    table = table.assign(weight=table["market_value"] / table["market_value"].sum())
    return table.sort_values("weight", ascending=False, kind="stable").reset_index(drop=True)


def _summary(findings: Findings) -> pd.DataFrame:
    decision, today, losses = findings.decision, findings.today, findings.risk
    figures = {
        "allocation_to_hold": decision.allocation,
        "allocation_before_your_limit": decision.unconstrained_allocation,
        "allocation_today": today["allocation"],
        "certainty_equivalent": decision.certainty_equivalent,
        "certainty_equivalent_today": today["certainty_equivalent"],
        "spread": decision.spread,
        "expected_loss": decision.expected_loss,
        "liquidity_premium": decision.liquidity_premium,
        "premium_offered": decision.premium,
        "premium_required_today": today["required_premium"],
        "volatility": losses.volatility,
        **({} if losses.tracking_error is None else {"tracking_error": losses.tracking_error}),
        "expected_shortfall_at_99%": losses.expected_shortfall[TAIL_LEVEL],
        "cs01": losses.cs01,
        "dts": losses.dts,
        "skewness": losses.skewness,
        "average_asset_correlation": findings.average_correlation,
        "issuers": losses.issuers,
        "effective_issuers": losses.effective_issuers,
        "market_value": losses.market_value,
        "risk_aversion": decision.risk_aversion,
        "annual_risk_free_rate": decision.risk_free,
        "horizon_in_years": findings.horizon,
    }
    if findings.standard_errors:
        figures["standard_error_of_allocation"] = findings.standard_errors["allocation"]
    return pd.Series(figures, dtype=float, name="value").rename_axis("figure").to_frame()
