"""A fit and a back-test, in words."""

from collections.abc import Callable
from dataclasses import replace

from creditfolio.analysis.distribution import TAIL_LEVEL
from creditfolio.analysis.result import json_keys
from creditfolio.history.backtesting import Backtest
from creditfolio.history.fitting import Fit
from creditfolio.history.scores import CONFIDENCE
from creditfolio.reports.document import Document, TextTable
from creditfolio.reports.phrases import inputs_table, or_none, reading_line, written
from creditfolio.units import basis_points, counted, percent

_STRATEGIES = {"model": "The model's advice", "full": "Always 100%", "half": "Always 50%"}
_WORST_SHOWN = 5


_FORMS: dict[str, Callable[[float], str]] = {  # of the figures that are no plain percentage
    "long_run_spread": basis_points,
    "rating_spreads": basis_points,
    "pd": lambda share: percent(share, 3),
    "spread_dof": "{:.1f}".format,
    "spread_skew": "{:.2f}".format,
}


def fit_document(result: Fit) -> Document:
    samples: dict[str, list[tuple[str, str, str]]] = {}
    for name in (name for name in json_keys(Fit) if name in result.samples):
        value, error, sample = getattr(result, name), result.standard_errors[name], result.samples[name]
        label, form = name.replace("_", "-"), _FORMS.get(name, percent)
        figures = [(label, value, error, sample)] if isinstance(sample, str) else []
        figures = figures or [(f"{label} {grade}", value[grade], error[grade], sample[grade]) for grade in value]
        for text, figure, wide, source in figures:
            samples.setdefault(source, []).append((text, form(figure), or_none(wide, form, "-")))
    tables = [TextTable(f"From {source}", ("", "Fitted", "Standard error"), rows) for source, rows in samples.items()]
    series = [
        (
            each["name"],
            f"{each['years']:.0f}",
            percent(each["reversion"]),
            percent(each["volatility"]),
            or_none(each["dof"], "{:.1f}".format, "normal"),
            basis_points(each["typical_spread"]),
        )
        for each in result.spread_series
    ]
    header = ("", "Years", "Reversion", "Volatility", "Tail dof", "Typical spread")
    tables.append(TextTable("Each spread series by itself", header, series))
    headline = f"History gives {counted(sum(map(len, samples.values())), 'figure')} of the model."
    return written(result, headline, [], tables)


def _level(level: float) -> str:
    return f"{level * 100:.9g}%"


def _chance(probability: float) -> str:
    return percent(probability) if probability >= 0.001 else "under 0.1%"


def _interval(result: Backtest, key: str) -> str:
    if result.gain_intervals is None:
        return "-"
    return " to ".join(f"{result.gain_intervals[key][end] * 1e4:,.0f}" for end in ("low", "high"))


def _verdict(result: Backtest) -> list[str]:
    lines = []
    if result.coverage_p_values[TAIL_LEVEL] < 1 - CONFIDENCE:
        lines.append(f"That is more breaches than chance explains: the {_level(TAIL_LEVEL)} VaR is too low.")
    if result.error_sd is not None:
        lines.append(f"Outcomes varied {result.error_sd:.2f} times as much as forecast.")
    if result.gain_intervals is not None:
        lead = result.gain_intervals["model_less_best_fixed"]
        clear = lead["low"] > 0 or lead["high"] < 0
        lines.append(
            f"The difference from the best fixed share is {'beyond' if clear else 'within'} what chance gives."
        )
    return lines


def backtest_document(result: Backtest) -> Document:
    table, gain = result.by_date, result.certainty_gain
    headline = (
        f"Of {counted(result.periods, 'start')} from {table.index[0][:4]} to {table.index[-1][:4]}, "
        f"{result.breaches[TAIL_LEVEL]} went past the {_level(TAIL_LEVEL)} VaR. The advice was worth "
        f"{basis_points(gain['model'])} a year over cash, and the best fixed share {basis_points(gain['best_fixed'])}."
    )
    coverage = [
        (_level(level), str(count), percent(count / result.periods), _chance(result.coverage_p_values[level]))
        for level, count in result.breaches.items()
    ]
    names = _STRATEGIES | {"best_fixed": f"Always {percent(result.best_fixed_allocation, 0)}, the best in hindsight"}
    gains = [(name, f"{gain[key] * 1e4:,.0f}", _interval(result, key)) for key, name in names.items()]
    lead = f"{(gain['model'] - gain['best_fixed']) * 1e4:,.0f}"
    gains.append(("The advice less that", lead, _interval(result, "model_less_best_fixed")))
    worst = table.dropna(subset="error").nsmallest(_WORST_SHOWN, "error")
    returns = ("allocation", "forecast_mean", "lower_99", "excess_return")
    dates = [
        (str(day), basis_points(row["spread"]), *(percent(row[key]) for key in returns), f"{row['error']:.1f}")
        for day, row in worst.iterrows()
    ]
    tables = [
        TextTable(
            "Starts whose loss went past the VaR",
            ("Level", "Starts", "Share", "Chance of as many"),
            coverage,
            "The chance assumes that the forecasts are right, and allows for starts that overlap.",
        ),
        TextTable(
            "Certainty equivalent over cash, in bp a year",
            ("", "Gain", f"{_level(CONFIDENCE)} interval"),
            gains,
            f"At a risk aversion of {result.risk_aversion:g}. The advice was {percent(result.mean_allocation, 0)} of "
            "wealth on average.",
        ),
        TextTable(
            "The worst surprises, as returns above the risk-free rate",
            ("Start", "Spread", "Hold", "Forecast", "At the 99% VaR", "Outcome", "Standard deviations"),
            dates,
            "--json and --output list every date.",
        ),
    ]
    document = written(result, headline, _verdict(result), tables)
    return replace(document, inputs=inputs_table(result.inputs), reading=reading_line(result.reading))
