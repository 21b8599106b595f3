"""The report's workbook: its tables gathered on eight sheets, with headings in words."""

from collections.abc import Mapping

import pandas as pd

from creditfolio.committee.findings import Findings
from creditfolio.reports.committee.words import holdings_line
from creditfolio.reports.document import Section
from creditfolio.reports.phrases import estimated, within
from creditfolio.wording import control

_CONTENTS = {
    "Stresses": "Past crises, stresses and break-evens, and the answer at other risk aversions and correlations.",
    "Risk": "The tail of the loss, and exposures and contributions by rating, sector and maturity.",
    "Issuers": "Each issuer's part in the loss, whether it is cheap, and its best weight.",
    "Holdings": "Every bond, as it was read.",
    "Trades": "The portfolio before and after the proposed trades, the limits that bind, and the cash.",
    "Orders": "The bonds to buy and sell. Sales are below zero, and weights are shares of wealth.",
    "Notes": "Every warning, assumption and input, the rows set aside, and the command that repeats this report.",
}
_WORDS = {"pd": "PD", "var": "VaR", "cs01": "CS01", "dts": "DTS"}
_ORDER_COLUMNS = (
    "action", "name", "identifier", "currency", "coupon", "maturity_date", "price", "face", "amount", "accrued",
    "cost_amount", "total", "weight_before", "weight_after",
)  # fmt: skip


def sheets(findings: Findings, tables: Mapping[str, pd.DataFrame]) -> dict[str, pd.DataFrame | list[Section]]:
    """`tables` are those of `report_tables`. A plain table fills its sheet, so that it can be sorted."""

    def sections(*titled: tuple[str, pd.DataFrame | None]) -> list[Section]:
        return [Section(title, _in_words(table)) for title, table in titled if table is not None and len(table)]

    ratings = f"rating{estimated(findings.reading)}"
    parts: dict[str, pd.DataFrame | list[Section]] = {
        "Stresses": sections(
            ("If spreads moved at once. Defaults come on top.", tables.get("Scenarios")),
            ("If defaults, correlation and loss given default rose, with spreads unchanged", _stresses(findings)),
            ("Where today's allocation stops being justified", tables["Break-evens"]),
            ("The share of wealth to hold, by asset correlation and risk aversion", _what_if(findings)),
        ),
        "Risk": sections(
            (f"The loss {within(findings)}, as a share of the portfolio", tables["Tail"]),
            ("The loss of the whole wealth at 99%, after all income", tables.get("Whole wealth")),
            (f"Contributions by {ratings}", findings.risk.rating_contributions),
            ("Contributions by sector", tables.get("Sectors")),
            ("Tracking error by sector", tables.get("Active sectors")),
            (f"Exposure to spreads by {ratings}", findings.risk.rating_exposures),
            ("Exposure to spreads by sector", findings.risk.sector_exposures),
            ("Exposure to spreads by maturity", findings.risk.maturity_exposures),
        ),
        "Issuers": _in_words(_issuers(findings, tables["Issuers"])),
        "Holdings": _in_words(_without_idle_names(tables["Holdings"])),
    }
    if findings.optimization:
        parts["Trades"] = sections(
            ("Before and after, as shares of wealth", tables["Before and after"].T.rename_axis("figure")),
            ("Limits that bind: the gain from dropping each, and from loosening it a point", tables["Binding limits"]),
            ("Cash", tables.get("Cash")),
        )
        parts["Orders"] = _in_words(_orders(tables["Orders"]))
    parts["Notes"] = sections(
        ("Warnings, assumptions and method", tables["Notes"]),
        ("Inputs", _inputs(tables.get("Inputs"))),
        ("Rows of the input that were set aside", tables["Skipped rows"]),
        ("Source", tables["Source"]),
    )
    contents = pd.DataFrame([(name, _CONTENTS[name]) for name in parts], columns=["sheet", "contents"])
    summary = sections(
        (f"Credit allocation: {findings.input.source}; {holdings_line(findings)}", _findings(tables["Decision"])),
        ("The main figures", tables["Summary"].dropna()),
        ("The other sheets. Every rate and share is stored as a fraction: 0.01 is 1%, or 100 bp.", contents),
    )
    return {"Summary": summary, **parts}


def _findings(decision: pd.DataFrame) -> pd.DataFrame:
    return decision[decision["topic"] != "Portfolio"]


def _stresses(findings: Findings) -> pd.DataFrame:
    return findings.stresses.drop(columns=["correlation_rise", "recovery_cut"]).T.rename_axis("figure")


def _what_if(findings: Findings) -> pd.DataFrame:
    grid = findings.what_if
    rows = [f"{each:.0%}" for each in grid["correlation"]]
    grid["correlation"] = pd.Series(rows).mask(grid["own_model"], "Your model")
    table = grid.pivot_table("allocation", "correlation", "risk_aversion", sort=False)
    return table.rename(columns=lambda aversion: f"allocation at {aversion:g}")


def _issuers(findings: Findings, contributions: pd.DataFrame) -> pd.DataFrame:
    columns = [contributions]
    if (tracking := findings.risk.tracking_contributions) is not None:
        columns.append(tracking[["benchmark", "tracking_error"]])
    if (best := findings.optimization) is not None:
        if best.spreads.index.name == "issuer":
            columns.append(best.spreads[["market", "fair", "gap"]].add_suffix("_spread"))
        columns.append(best.weights.to_frame("best_weight_in_wealth"))
    return pd.concat(columns, axis=1).rename_axis("issuer")


def _orders(orders: pd.DataFrame) -> pd.DataFrame:
    """A bond that is not held keeps all its figures, so that the sheet can be applied as a list of trades."""
    if (orders["weight_before"] == 0).any():
        return orders
    return _without_idle_names(orders[[column for column in _ORDER_COLUMNS if column in orders]])


def _without_idle_names(bonds: pd.DataFrame) -> pd.DataFrame:
    """Beside an identifier, names that give no coupon or date only repeat the issuer's."""
    if {"name", "identifier"} <= {*bonds.columns} and bonds["identifier"].notna().all():
        tells_terms = bonds["name"].astype(str).str.contains(r"\d[./%]").mean() > 0.5
        return bonds if tells_terms else bonds.drop(columns="name")
    return bonds


def _inputs(table: pd.DataFrame | None) -> pd.DataFrame | None:
    return None if table is None else table.assign(input=[control(name.replace("-", "_")) for name in table["input"]])


def _heading(name: object) -> str:
    text = " ".join(_WORDS.get(word, word) for word in str(name).split("_"))
    return text[0].upper() + text[1:]


def _in_words(table: pd.DataFrame) -> pd.DataFrame:
    table = table.rename(columns=_heading, index=_heading if table.index.name == "figure" else None)
    return table.rename_axis(_heading(table.index.name)) if table.index.name else table
