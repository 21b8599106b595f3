"""What a benchmark adds to a result, in words."""

from creditfolio.analysis.tracking import Tracked
from creditfolio.reports.document import TextTable
from creditfolio.reports.phrases import rate, with_error, with_others
from creditfolio.units import percent


def matched(result: Tracked) -> str:
    if (match := result.benchmark) is None:
        return ""
    error = with_error(result, result.tracking_error or 0, rate, "tracking_error")
    return (
        f"The tracking error against {match['source']} is {error}. "
        f"Issuers that both hold today are {percent(match['portfolio_matched'])} of the portfolio and "
        f"{percent(match['benchmark_matched'])} of the benchmark."
    )


def tracking_tables(result: Tracked) -> list[TextTable]:
    tables = []
    for title, table in (("issuer", result.tracking_contributions), ("sector", result.sector_tracking_contributions)):
        if table is not None and len(table) > 1:
            table = table.sort_values("tracking_error", key=abs, ascending=False, kind="stable")
            shown = with_others(table).round(9)
            rows = [(str(name), *map(rate, row)) for name, row in zip(shown.index, shown.to_numpy(), strict=True)]
            header = ("", "Weight", "Benchmark", "Active", "Tracking error")
            tables.append(TextTable(f"Contributions to tracking error by {title}", header, rows))
    return tables
