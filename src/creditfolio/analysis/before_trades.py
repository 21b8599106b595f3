"""The same question, asked of the holdings before a list of trades was applied to them."""

from collections.abc import Callable

from creditfolio.analysis.result import Later, Result
from creditfolio.portfolio import Portfolio, book_of


def before_trades(portfolio: Portfolio, ask: Callable[[Portfolio], Result], *keys: str) -> Later | None:
    """These keys of that answer. None where there were no trades, or nothing was held before them."""
    before = book_of(portfolio).before_trades()
    if before is None or not before.numbers["weight"].any():
        return None

    def figures() -> dict[str, object]:
        result = ask(Portfolio(before))
        return {key: getattr(result, key) for key in keys}

    return Later(figures)
