"""The report command."""

import shlex
from typing import Annotated

import typer

import creditfolio as cf
from creditfolio.cli import inputs
from creditfolio.cli.options import File, Holdings, Json, Limits, Model, Preferences, Today, own
from creditfolio.cli.output import emit_document, emit_json, say
from creditfolio.reports import files


def report(
    *,
    context: typer.Context,
    file: File = None,
    output: Annotated[str, own("FILE", "The page (.html) or workbook (.xlsx) to write (report.html).")] = "report.html",
    allocation: Today = None,
    limits: Limits,
    holdings: Holdings,
    preferences: Preferences,
    model: Model,
    json: Json = False,
) -> None:
    """All of it on one page, for the investment committee."""
    from creditfolio.reports.committee import SUFFIXES
    from creditfolio.reports.committee.words import report_document

    path = files.checked_output(output, SUFFIXES, inputs.paths([file], holdings, model))
    question = inputs.portfolio(file, holdings), inputs.model(model), inputs.investor(preferences, holdings)
    result = cf.report(*question, inputs.limits(limits), allocation=allocation, buy_distressed=limits.buy_distressed)
    result.save(path, command=shlex.join(["creditfolio", *context.obj]))
    if json:
        emit_json(result.to_dict())
    else:
        emit_document(report_document(result))
    say(f"\nWrote {path}.")
