"""Which words go with which result, and those for a sweep and the paper's tables."""

from collections.abc import Callable
from importlib import import_module
from typing import TYPE_CHECKING

import pandas as pd

from creditfolio.analysis.result import Result, details_of
from creditfolio.reports.document import Document, TextTable
from creditfolio.reports.phrases import SHOWN, more, or_none, rate, reading_line, written
from creditfolio.units import basis_points, counted, percent

if TYPE_CHECKING:
    from creditfolio.paper.recomputed import PaperTables

# By name, so that printing one result does not import the analyses behind the others.
_WRITERS = {
    "Allocation": ("writers.decision_text", "allocation_document"),
    "Premium": ("writers.decision_text", "premium_document"),
    "Risk": ("writers.risk_text", "risk_document"),
    "LossDistribution": ("writers.risk_text", "distribution_document"),
    "JointDefault": ("writers.risk_text", "joint_document"),
    "Optimization": ("writers.trade_text", "optimization_document"),
    "Inspection": ("writers.inspection_text", "inspection_document"),
    "Fit": ("history.words", "fit_document"),
    "Backtest": ("history.words", "backtest_document"),
    "PaperTables": ("summaries", "paper_document"),
}
_MOST_SWEEP_ROWS = 200


def document_of(result: Result, is_brief: bool = False) -> Document:
    """Only the answers to the four questions can be brief."""
    module, function = _WRITERS[type(result).__name__]
    write = getattr(import_module(f"creditfolio.reports.{module}"), function)
    document: Document = write(result, is_brief=True) if is_brief else write(result)
    return document.worded()


def paper_document(result: "PaperTables") -> Document:
    cells = result.cells.assign(text=details_of(result).printed)
    inputs = {"gamma": "gamma", "firms": "N", "pd": "pd", "correlation": "xi", "premium": "mu"}
    marks = {"agrees": "", "last digit": "~", "misprint": "*"}
    tables = []
    for name, table in cells.groupby("table", sort=False):
        quantities = list(dict.fromkeys(table["quantity"]))
        varied = [column for column in inputs if table[column].nunique() > 1]
        rows = []
        for start in range(0, len(table), len(quantities)):
            part = table.iloc[start : start + len(quantities)]
            label = " ".join(f"{inputs[column]}={part[column].iloc[0]:g}" for column in varied)
            rows.append(
                (label, *(marks[status] + text for status, text in zip(part["status"], part["text"], strict=True)))
            )
            rows.append(("  computed", *(f"{value:.3g}" for value in part["computed"])))
        fixed = ", ".join(
            f"{short}={table[column].iloc[0]:g}" for column, short in inputs.items() if table[column].nunique() == 1
        )
        header = [
            quantity.replace("_x", " x").replace("default_corr", "d_ij").replace("_bp", " bp").replace("alpha", "a")
            for quantity in quantities
        ]
        tables.append(TextTable(f"Table {name}: {fixed}", ("", *header), rows))
    wrong = cells[cells["status"] == "misprint"]
    listed = [
        (
            row["table"],
            " ".join(f"{short}={row[column]:g}" for column, short in inputs.items() if pd.notna(row[column])),
            row["quantity"],
            row["text"],
            f"{row['computed']:.4g}",
        )
        for _, row in wrong.iterrows()
    ]
    tables.append(TextTable("Misprints", ("Table", "Row", "Figure", "Printed", "Computed"), listed, text_columns=3))
    headline = (
        f"Of the {len(cells)} figures in Wise and Bhansali's Tables I to VI, {len(cells) - len(wrong)} are reproduced "
        f"and {len(wrong)} are misprints."
    )
    lead = (
        "Each printed row stands above the computed one. * marks a misprint, ~ a last digit that is off by one; a_m is "
        "alpha_m."
    )
    return written(result, headline, [lead], tables)


def sweep_document(table: pd.DataFrame) -> Document:
    failed = table[table["error"].notna()]
    inputs = list(table.columns[int(table["portfolio"].nunique() == 1) : list(table.columns).index("allocation")])
    figures: dict[str, tuple[str, Callable[[float], str]]] = {
        "allocation": ("Hold", percent),
        "standard_error": ("Standard error", percent),
        "unconstrained_allocation": (
            "Before limit",
            lambda share: percent(share) if share < float("inf") else "no bound",
        ),
        "certainty_equivalent": ("Worth a sure", rate),
        "offered_premium": ("Premium offered", basis_points),
        "required_premium": ("Required at limit", basis_points),
    }
    figures = {name: figure for name, figure in figures.items() if name in table}

    def labels(row: pd.Series) -> list[str]:
        return [row[name] if name == "portfolio" else f"{row[name]:g}" for name in inputs]

    rows = [
        (*labels(row), *(or_none(row[name], form, "-") for name, (_, form) in figures.items()))
        for _, row in table.head(_MOST_SWEEP_ROWS).iterrows()
    ]
    errors = [
        (" ".join(labels(row)), row["error"])
        for _, row in failed.drop_duplicates(["portfolio", "error"]).head(SHOWN).iterrows()
    ]
    headline = "No point could be computed."
    if len(done := table["allocation"].dropna()):
        headline = (
            f"The allocation runs from {percent(done.min())} to {percent(done.max())} over "
            f"{counted(len(done), 'point')}{f'; {len(failed):,} failed' * bool(len(failed))}."
        )
    header = (*(name.replace("_", " ") for name in inputs), *(title for title, _ in figures.values()))
    tables = [
        TextTable("Points", header, rows, more(len(table), _MOST_SWEEP_ROWS, "--output and --json"), len(inputs)),
        TextTable("Errors", (), errors, text_columns=2),
    ]
    method, assumptions, warnings = (table.attrs[key] for key in ("method", "assumptions", "warnings"))
    readings = table.attrs["reading"]
    lines = (f"{f'{name}: ' if len(readings) > 1 else ''}{reading_line(each)}" for name, each in readings.items())
    return Document(headline, [], tables, method, assumptions, warnings, reading="\n".join(lines))
