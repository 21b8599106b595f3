"""The report command."""

from typing import Annotated

import typer

import creditfolio as cf
from creditfolio.cli import inputs
from creditfolio.cli.options import Detailed, File, Json, own, setting
from creditfolio.cli.output import emit_document, emit_json, say
from creditfolio.inputs.default_model import DefaultModel
from creditfolio.inputs.investor import Investor
from creditfolio.reports import files
from creditfolio.reports.shell import command_line
from creditfolio.settings.flags import Holdings, Text, Texts
from creditfolio.settings.limits import Limits


def report(
    *,
    context: typer.Context,
    file: File = None,
    output: Annotated[str, own("FILE", "The page (.html) or workbook (.xlsx) to write (report.html).")] = "report.html",
    allocation: Annotated[Text, setting("allocation")] = None,
    wealth: Annotated[float | None, setting("wealth")] = None,
    benchmark: Annotated[Text, setting("benchmark")] = None,
    scenario: Annotated[Texts, setting("scenario")] = None,
    limits: Limits,
    holdings: Holdings,
    investor: Investor,
    model: DefaultModel,
    details: Detailed = False,
    json: Json = False,
) -> None:
    """All of it on one page, for the investment committee."""
    from creditfolio.reports.committee import SUFFIXES
    from creditfolio.reports.committee.words import report_document

    path = files.checked_output(output, SUFFIXES)
    portfolio, index = inputs.portfolio(file, holdings), inputs.benchmark(benchmark, holdings)
    result = cf.report(
        portfolio,
        model,
        investor,
        limits.listed(),
        allocation=allocation,
        wealth=wealth,
        benchmark=index,
        scenarios=scenario or (),
        **limits.keywords(),
    )
    result.save(path, command=command_line(["creditfolio", *context.obj]))
    if json:
        emit_json(result.to_dict())
    else:
        emit_document(report_document(result, is_brief=not details))
    say(f"\nWrote {path}.")
