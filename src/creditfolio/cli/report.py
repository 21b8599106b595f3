"""The report command."""

from typing import Annotated

from creditfolio.cli.options import File, Holdings, Json, Limits, Model, Preferences, Today, own


def report(
    *,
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
    raise NotImplementedError
