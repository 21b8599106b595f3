"""The benchmark, as the settings have it read."""

from __future__ import annotations

from typing import Any

import creditfolio as cf
from creditfolio.errors import InputError, written_message
from creditfolio.settings.flags import Holdings, reading_of


def read_benchmark(file: Any, holdings: Holdings) -> cf.Portfolio | None:
    """Read with the portfolio's flags. Those on that file's layout serve only if this one cannot do without them."""
    if file is None:
        return None
    from creditfolio.portfolio import book_of
    from creditfolio.problem.variations.benchmark import benchmark_header

    own_flags = ("firms", "sheet", "columns", "trades")
    options = {name: value for name, value in reading_of(holdings).items() if name not in own_flags}
    index = _read(file, options)
    if header := benchmark_header(book_of(index).reading):
        if hasattr(file, "seek"):
            file.seek(0)
        amounts = dict.fromkeys(("market_value", "face", "quantity"), "none")
        book = book_of(_read(file, options | {"columns": amounts | {"weight": header}}))
        return cf.Portfolio(book.changed(f"Its weights are those under '{header}'."))
    return index


def _read(file: Any, options: dict[str, Any]) -> cf.Portfolio:
    options = dict(options)
    layout = {name: options.pop(name) for name in ("encoding", "decimal", "date_order") if name in options}
    try:
        return cf.read_portfolio(file, **options)
    except InputError as error:
        if layout:
            return cf.read_portfolio(file, **options, **layout)
        if "--sheet" in written_message(error) or "--column" in written_message(error):
            remedy = "--sheet and --column reach the portfolio alone, so mend the benchmark's file itself."
            raise InputError(f"--benchmark: {written_message(error)}\n{remedy}") from None
        raise InputError(f"--benchmark: {written_message(error)}") from None
