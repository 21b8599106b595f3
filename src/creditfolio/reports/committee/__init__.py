"""The report for an investment committee: a page, a workbook, and charts and tables for notebooks."""

import hashlib
import os
import textwrap
from collections.abc import Iterable, Sequence
from html import escape
from typing import TYPE_CHECKING, Any

import pandas as pd

from creditfolio.committee.findings import Findings, compute_all, examine
from creditfolio.inputs.declared import given
from creditfolio.inputs.default_model import DefaultModel
from creditfolio.inputs.investor import Investor
from creditfolio.optimiser.limits import Limit
from creditfolio.portfolio import Portfolio
from creditfolio.reports import files
from creditfolio.reports.committee.sheets import sheets
from creditfolio.reports.committee.tables import report_tables
from creditfolio.reports.committee.words import opening
from creditfolio.reports.document import printable
from creditfolio.units import Rate
from creditfolio.wording import speaking

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

SUFFIXES = (".html", ".xlsx")


class Report(Findings):
    """The decision, its stresses and break-evens, and the results of `allocate`, `risk` and `optimize` behind it."""

    _call: str
    _inputs: tuple[object, ...]

    def __init__(self, findings: Findings, call: str, inputs: Sequence[object]) -> None:
        vars(self)["_values"] = vars(findings)["_values"] | {"_call": call, "_inputs": tuple(inputs)}

    @property
    def charts(self) -> "dict[str, Figure]":
        """A new Plotly figure for each of the page's charts that applies to this portfolio."""
        from creditfolio.reports.committee.charts import charts_of

        return {name: chart.titled() for name, chart in charts_of(self).items() if chart.figure is not None}

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables behind the workbook and the charts, in plain fractions."""
        return report_tables(self, self._call)

    def save(self, path: str | os.PathLike[str], *, command: str | None = None) -> None:
        """Write the page (.html) or the workbook (.xlsx). `command` is quoted as the way to reproduce it."""
        target = files.checked_output(path, SUFFIXES, self._inputs)
        if target.is_file() and hashlib.sha256(target.read_bytes()).hexdigest() == self.input.checksum:
            files.checked_output(target, SUFFIXES, [target])  # the holdings are known by their bytes, not their path
        files.write_whole(target, self._content(target.suffix.lower(), command or self._call))

    def _content(self, suffix: str, command: str) -> bytes:
        from creditfolio.reports.committee.page import page_html
        from creditfolio.reports.workbook import workbook_bytes

        compute_all(self)
        with speaking("page"):
            if suffix == ".xlsx":
                return workbook_bytes(sheets(self, report_tables(self, command)))
            return page_html(self, command).encode(errors="replace")

    def __repr__(self) -> str:
        headline, findings = opening(self)
        lines = [headline, *(f"{topic}. {text}" for topic, text in findings.items())]
        lines += [f"Warning: {warning}" for warning in self.warnings]
        lines += ["See .charts, .tables and .assumptions, or .save('report.html')."]
        return "\n\n".join(textwrap.fill(printable(line), 100) for line in lines)

    def _repr_html_(self) -> str:
        return f"<pre>{escape(repr(self))}</pre>"


def report(
    portfolio: Portfolio,
    model: DefaultModel | None = None,
    investor: Investor | None = None,
    limits: Iterable[Limit | str] | Limit | str = (),
    *,
    allocation: Rate | None = None,
    buy_distressed: bool = False,
    benchmark: Portfolio | None = None,
    by_bond: bool = False,
    cash: float | str | None = None,
    scenarios: Any = (),
    wealth: float | None = None,
) -> Report:
    """How much to hold, how safe that answer is, what can be lost, and what to trade.

    Args:
        limits: As for `optimize`. They bind the proposed trades alone; the rest keeps today's mix of issuers.
        allocation: The share of wealth that the holdings are today; all of it unless given.
        buy_distressed: Let issuers be bought whose spread their default probability does not explain.
        benchmark: As for `optimize` and `risk`.
        by_bond: Let the trades choose among each issuer's bonds.
        cash: An inflow for the trades to invest, or below zero a redemption for them to pay.
        scenarios: As for `risk`.
        wealth: Total wealth, in the unit of the holdings' values, in place of `allocation`.

    Raises:
        InfeasibleError: The limits cannot all hold.
    """
    listed = [limits] if isinstance(limits, Limit | str) else list(limits)
    findings = examine(
        portfolio,
        model,
        investor,
        listed,
        allocation,
        benchmark,
        scenarios,
        wealth,
        buy_distressed=buy_distressed,
        by_bond=by_bond,
        cash=cash,
    )
    model = model or DefaultModel()
    arguments = [
        repr(portfolio),
        repr(model),
        f"Investor({', '.join(f'{name}={each!r}' for name, each in given(investor or Investor()).items())})",
        repr(listed),
        f"allocation={allocation!r}",
        f"buy_distressed={buy_distressed!r}",
    ]
    if benchmark is not None:
        arguments.append(f"benchmark={benchmark!r}")
    if wealth is not None:
        arguments.append(f"wealth={wealth!r}")
    if by_bond:
        arguments.append("by_bond=True")
    if cash is not None:
        arguments.append(f"cash={cash!r}")
    if not isinstance(scenarios, tuple) or scenarios:
        arguments.append(f"scenarios={scenarios!r}")
    call = f"creditfolio.report({', '.join(arguments)})"
    return Report(findings, call, [each for each in vars(model).values() if isinstance(each, str | os.PathLike)])
