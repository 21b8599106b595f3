"""Exposures and scenarios, in words."""

import pandas as pd

from creditfolio.analysis.result import details_of
from creditfolio.analysis.risk import Risk
from creditfolio.analysis.spread_risk.moves import CRISIS_SOURCE
from creditfolio.reports.document import TextTable
from creditfolio.reports.phrases import estimated, loss_share, money, or_none, rate, with_others
from creditfolio.units import percent

_LONGEST_NAME = 24
_BESIDE_BENCHMARK = 15  # so that a row still takes one line


def exposure_sentence(result: Risk) -> str:
    parts = []
    if result.cs01 is not None:
        cost = f"{money(result.cs01)} {details_of(result).currency or ''}".strip()
        parts.append(f"A basis point of spread costs {cost} (CS01).")
    if result.dts is not None:
        parts.append(f"Duration times spread (DTS) is {percent(result.dts)}.")
    return " ".join(parts)


def scenario_table(result: Risk) -> TextTable:
    has_crises = any(each["period"] for each in result.scenarios.values())
    header = ["", "When", "Most from", "Loss", details_of(result).currency or "Money", "Benchmark"]
    rows = []
    for name, each in result.scenarios.items():
        largest = next(iter(each["contributors"].index), "")
        figures = or_none(each["money"], money, ""), or_none(each["benchmark_loss"], loss_share, "")
        named = _shortened(str(largest), _LONGEST_NAME if each["benchmark_loss"] is None else _BESIDE_BENCHMARK)
        rows.append([name, each["period"] or "", named, loss_share(each["loss"]), *figures])
    filled = [column for column in range(len(header)) if any(row[column] for row in rows)]
    source = f" Crises: the widening of each grade in {CRISIS_SOURCE}." if has_crises else ""
    return TextTable(
        "If spreads moved at once",
        [header[column] for column in filled],
        [[row[column] for column in filled] for row in rows],
        f"Defaults come on top.{source}",
        text_columns=sum(column < header.index("Loss") for column in filled),
    )


def _shortened(name: str, most: int) -> str:
    return name if len(name) <= most else f"{name[: most - 3].rstrip()}..."


def exposure_tables(result: Risk) -> list[TextTable]:
    tables = {
        f"rating{estimated(result.reading)}": result.rating_exposures,
        "sector": result.sector_exposures,
        "maturity": result.maturity_exposures,
    }
    return [_exposures(name, table) for name, table in tables.items() if table is not None and len(table.columns) > 1]


def _exposures(grouping: str, table: pd.DataFrame) -> TextTable:
    titles = {"weight": "Weight", "benchmark_weight": "Benchmark weight", "cs01": "CS01", "active_cs01": "Active CS01"}
    titles |= {"dts": "DTS", "active_dts": "Active DTS"}
    shown = table[[column for column in titles if column in table]]
    if grouping == "sector":
        shown = with_others(shown)
    rows = [
        (
            str(name),
            *(money(round(value, 6)) if "cs01" in str(key) else rate(round(value, 9)) for key, value in row.items()),
        )
        for name, row in shown.iterrows()
    ]
    note = "Active is the portfolio's less the benchmark's." if "active_weight" in table else ""
    return TextTable(
        f"Exposure to spreads by {grouping}", ("", *(titles[column] for column in shown.columns)), rows, note
    )
