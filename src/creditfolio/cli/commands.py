"""The commands. Each imports the library when it runs, so that --help loads nothing numerical."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Annotated

import typer

import creditfolio as cf
from creditfolio.cli import inputs
from creditfolio.cli.app import app
from creditfolio.cli.history import backtest, example_history, fit
from creditfolio.cli.options import Detailed, File, Json, Output, own, setting
from creditfolio.cli.output import emit, emit_document, emit_json, say
from creditfolio.cli.report import report
from creditfolio.errors import InputError, MissingInputError
from creditfolio.inputs.default_model import DefaultModel
from creditfolio.inputs.investor import Investor
from creditfolio.numerics.threads import only_answer
from creditfolio.reports import files
from creditfolio.reports.shell import command_line
from creditfolio.settings.flags import Holdings, Text, Texts, pairs
from creditfolio.settings.limits import Limits


def allocate(
    *,
    file: File = None,
    holdings: Holdings,
    investor: Investor,
    model: DefaultModel,
    max_order: Annotated[int, setting("max_order")] = 5,
    details: Detailed = False,
    json: Json = False,
) -> None:
    """How much of my wealth belongs in this portfolio?"""
    earlier = only_answer.set(not (details or json))
    try:
        result = cf.allocate(inputs.portfolio(file, holdings), model, investor, max_order=max_order)
        emit(result, json, is_brief=not details)
    finally:
        only_answer.reset(earlier)


def premium(
    *,
    file: File = None,
    allocation: Annotated[str, setting("allocation", "The share of wealth to be justified.")],
    holdings: Holdings,
    investor: Investor,
    model: DefaultModel,
    max_order: Annotated[int, setting("max_order")] = 5,
    details: Detailed = False,
    json: Json = False,
) -> None:
    """What premium makes an allocation optimal, and am I paid it?"""
    portfolio = inputs.portfolio(file, holdings)
    result = cf.required_premium(portfolio, model, investor, allocation=allocation, max_order=max_order)
    emit(result, json, is_brief=not details)


def risk(
    *,
    file: File = None,
    level: Annotated[Texts, setting("level")] = None,
    exceed: Annotated[Texts, setting("exceed")] = None,
    scenario: Annotated[Texts, setting("scenario")] = None,
    benchmark: Annotated[Text, setting("benchmark")] = None,
    holdings: Holdings,
    model: DefaultModel,
    idle: Investor,
    output: Output = None,
    details: Detailed = False,
    json: Json = False,
) -> None:
    """What can I lose, and to whom?"""
    from creditfolio.reports.exports import risk_tables

    path = output and files.checked_output(output, files.TABLE_SUFFIXES)
    portfolio, index = inputs.portfolio(file, holdings), inputs.benchmark(benchmark, holdings)
    rate = holdings.risk_free if model.carry_until_default else None
    result = cf.risk(
        portfolio,
        model,
        levels=level or (),
        exceed=exceed or (),
        benchmark=index,
        risk_free=rate,
        scenarios=scenario or (),
    )
    if path:
        files.write_tables(path, risk_tables(result))
    emit(result, json, is_brief=not details)


def optimize(
    *,
    file: File = None,
    allocation: Annotated[Text, setting("allocation")] = None,
    wealth: Annotated[float | None, setting("wealth")] = None,
    benchmark: Annotated[Text, setting("benchmark")] = None,
    limits: Limits,
    holdings: Holdings,
    investor: Investor,
    model: DefaultModel,
    output: Output = None,
    details: Detailed = False,
    json: Json = False,
) -> None:
    """Which issuers should I hold, and how much of each?"""
    from creditfolio.reports.exports import optimization_tables

    path = output and files.checked_output(output, files.TABLE_SUFFIXES)
    portfolio, index = inputs.portfolio(file, holdings), inputs.benchmark(benchmark, holdings)
    result = cf.optimize(
        portfolio,
        model,
        investor,
        limits.listed(),
        allocation=allocation,
        wealth=wealth,
        benchmark=index,
        **limits.keywords(),
    )
    if path:
        files.write_tables(path, optimization_tables(result))
    emit(result, json, is_brief=not details)


def inspect(*, file: File = None, holdings: Holdings, json: Json = False) -> None:
    """How was my file read?"""
    emit(cf.inspect(inputs.portfolio(file, holdings)), json)


def sweep(
    *,
    holdings_files: Annotated[
        Texts, typer.Argument(metavar="FILE...", help="One or more holdings files.", show_default=False)
    ] = None,
    vary: Annotated[Texts, setting("vary")] = None,
    scheduler: Annotated[Text, own("ADDRESS", "Run on this Dask scheduler in place of the local cores.")] = None,
    holdings: Holdings,
    investor: Investor,
    model: DefaultModel,
    output: Output = None,
    json: Json = False,
) -> None:
    """The allocation over a grid of inputs, and over many portfolios."""
    from creditfolio.analysis.result import plain
    from creditfolio.analysis.sweep import grid_of, run_sweep
    from creditfolio.reports.exports import sweep_tables
    from creditfolio.reports.summaries import sweep_document

    path = output and files.checked_output(output, files.TABLE_SUFFIXES)
    grid = grid_of(pairs(vary or (), "--vary", "risk-aversion=2,5,10"))
    loaders: list[tuple[str, Callable[[], cf.Portfolio]]]
    loaders = [(file, partial(inputs.portfolio, file, holdings)) for file in holdings_files or ()]
    if not loaders:  # a varied input need not be given twice
        firms, pd = ("1" if name in grid else getattr(holdings, name) for name in ("firms", "pd"))
        uniform = inputs.portfolio(None, replace(holdings, firms=firms, pd=pd))
        loaders = [("uniform", lambda: uniform)]
    table = run_sweep(loaders, model, investor, grid, scheduler)
    if holdings_files and len(loaders) == 1 and table["error"].notna().all():
        _ask_for_what_is_missing(loaders[0][1], model, investor)
    if path:
        files.write_tables(path, sweep_tables(table))
    if json:
        emit_json(plain({"rows": table, **table.attrs}))
    else:
        emit_document(sweep_document(table))
    if failed := int(table["error"].notna().sum()):
        first = table["error"].dropna().iloc[0]
        raise InputError(f"{failed:,} of {len(table):,} points failed; any others stand. The first: {first}")


def _ask_for_what_is_missing(load: Callable[[], "cf.Portfolio"], model: DefaultModel, investor: Investor) -> None:
    """Where a file lacks figures, one error with the command to paste says more than a table of failures."""
    from creditfolio.portfolio import book_of
    from creditfolio.problem.prepare import prepare

    try:
        prepare(book_of(load()), model, investor, needs_spreads=True)
    except MissingInputError:
        raise
    except InputError:  # any other fault is left to the table
        return


def paper(*, json: Json = False) -> None:
    """Wise and Bhansali's tables, recomputed beside the printed ones."""
    emit(cf.paper_tables(), json)


def example(
    *,
    file: Annotated[
        Text, typer.Argument(metavar="FILE", help="Where to write it (holdings.csv); - for standard output.")
    ] = None,
    output: Annotated[Text, own("FILE", "The same as FILE.")] = None,
    unrated: Annotated[
        bool, own(None, "Write it as a provider would: with yields, and no ratings.", "--unrated")
    ] = False,
    history: Annotated[Text, own("FOLDER", "Write made-up history there instead, for fit and backtest.")] = None,
    json: Json = False,
) -> None:
    """Write a made-up high-yield portfolio to start from."""
    from creditfolio.holdings.example import example_csv, unrated_example_csv

    if history is not None:
        if output or file or unrated:
            raise InputError("example writes a portfolio or, with --history, a history. Run it once for each.")
        example_history(history, json)
        return
    text = unrated_example_csv() if unrated else example_csv()
    content, target = text.encode(), output or file or "holdings.csv"
    if target == "-":
        print(text, end="")
        return
    path = files.checked_output(target, [".csv"])
    if path.is_file() and path.read_bytes() != content:
        raise InputError(f"{target} already exists, and is left as it is. Give another name: creditfolio example FILE.")
    files.write_whole(path, content)
    if json:
        emit_json({"output": target, "method": "Made up.", "assumptions": ["No issuer in it is real."], "warnings": []})
    else:
        tried = command_line(["creditfolio", "allocate", target, "--preset", "market"])
        say(f"Wrote {target}, a made-up portfolio. Try: {tried}")


COMMANDS = (allocate, premium, risk, optimize, inspect, report, app, sweep, fit, backtest, paper, example)
