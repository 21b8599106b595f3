"""Every option, declared once, in groups that commands share. Values stay text until the library checks them."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass
from typing import Annotated, Any

import typer


def _option(panel: str) -> Callable[..., Any]:
    def declare(metavar: str | None, text: str, *names: str) -> Any:
        return typer.Option(*names, metavar=metavar or " ", help=text, rich_help_panel=panel, show_default=False)

    return declare


_bonds, _reading, _model = _option("Portfolio"), _option("Reading the file"), _option("Dependence and recovery")
_market, _investor, _limits = (
    _option("Downgrades and spread moves"),
    _option("Investor"),
    _option("Limits, as shares of wealth"),
)
own = _option("Options")

Text = str | None
Texts = list[str] | None
Switch = bool | None

File = Annotated[
    Text,
    typer.Argument(
        metavar="FILE", help="Holdings: CSV, Excel, Parquet or N-PORT; - for standard input.", show_default=False
    ),
]
Json = Annotated[bool, own(None, "Print one JSON object, in plain fractions.", "--json")]
MaxOrder = Annotated[int, own("M", "The highest moment of the paper's approximations (5).")]
Output = Annotated[Text, own("FILE", "Also write the tables to a .csv or .xlsx file.")]
Today = Annotated[Text, own("RATE", "The share of wealth that the holdings are today (100%).")]


@dataclass
class Holdings:
    firms: Annotated[Text, _bonds("N", "In place of a file: this many like issuers, or inf.")] = None
    pd: Annotated[Text, _bonds("RATE", "One-year default probability, where the file has none.")] = None
    recovery: Annotated[Text, _bonds("RATE", "Recovery on default, where the file has none (40%).")] = None
    spread: Annotated[Text, _bonds("RATE", "Annual spread, where the file has none.")] = None
    premium: Annotated[Text, _bonds("RATE", "Spread less expected loss, in place of --spread.")] = None
    risk_free: Annotated[Text, _bonds("RATE", "Annual risk-free rate (3.5%). Yields need it, or --curve.")] = None
    curve: Annotated[Text, _bonds("CURVE", "Risk-free yields: a file, or 1y=4.1%,5y=4.3%.")] = None
    ratings: Annotated[Text, _bonds("FILE", "Ratings to join by ISIN, CUSIP or name.")] = None
    assume_rating: Annotated[Text, _bonds("RATING", "The rating of bonds that have none.")] = None
    pd_table: Annotated[Text, _bonds("FILE", "Your own pd for each rating.")] = None
    pd_from_spread: Annotated[Text, _bonds("SHARE", "Take this share of the spread as expected loss.")] = None
    skip_unrated: Annotated[Switch, _bonds(None, "Set aside the bonds left with no pd.", "--skip-unrated")] = None
    sheet: Annotated[Text, _reading("NAME", "The sheet or fund to read.")] = None
    column: Annotated[Texts, _reading("NAME=HEADER", "Which header holds a column. Repeatable.")] = None
    issuer_map: Annotated[Text, _reading("FILE", "Your own grouping of bonds into issuers.")] = None
    as_of: Annotated[Text, _reading("DATE", "The date of the holdings.")] = None
    encoding: Annotated[Text, _reading("NAME", "The text encoding, such as cp1252.")] = None
    decimal: Annotated[Text, _reading("MARK", "The decimal mark, where 1,234 is ambiguous.")] = None
    date_order: Annotated[Text, _reading("ORDER", "dmy or mdy, where 01/02/2030 is ambiguous.")] = None


@dataclass
class Model:
    correlation: Annotated[
        Text, _model("RATE", "Asset correlation of any two issuers, or basel (the file's, else basel).")
    ] = None
    default_correlation: Annotated[
        Text, _model("RATE|FILE", "Default correlation, about a fifth of asset correlation.")
    ] = None
    sector_correlation: Annotated[
        Text, _model("RATE|FILE", "Asset correlation within a sector, or a sector table.")
    ] = None
    loadings: Annotated[Text, _model("FILE", "Issuer-by-factor loadings.")] = None
    factor_correlation: Annotated[Text, _model("FILE", "Correlations of those factors (independent).")] = None
    correlation_matrix: Annotated[Text, _model("FILE", "Issuer-by-issuer asset correlations.")] = None
    repair: Annotated[
        Text, _model("[METHOD]", "Mend an inconsistent matrix: rebonato-jaeckel (if bare) or higham.")
    ] = None
    t_dof: Annotated[Text, _model("NU", "Student t copula with these degrees of freedom.")] = None
    recovery_sd: Annotated[Text, _model("RATE", "Standard deviation of a beta-distributed recovery.")] = None
    recovery_correlation: Annotated[Text, _model("RATE", "How closely that recovery follows the market (0).")] = None
    seed: Annotated[Text, _model("N", "Seeds whatever has to be sampled (0).")] = None
    migration: Annotated[Text, _market("FILE|sp", "Count downgrades: a transition matrix, or S&P's.")] = None
    rating_spreads: Annotated[Text, _market("FILE", "The spread of each grade (the portfolio's own).")] = None
    spread_volatility: Annotated[
        Text, _market("RATE", "Count spread moves of this annual volatility, such as 35%.")
    ] = None
    spread_correlation: Annotated[Text, _market("RATE", "Their correlation with a falling market (70%).")] = None
    horizon: Annotated[Text, _market("YEARS", "The period (1).")] = None


@dataclass
class Preferences:
    risk_aversion: Annotated[
        Text, _investor("A", "Relative risk aversion (5). 1 is log utility; the paper's gamma is 1 - A.")
    ] = None
    max_allocation: Annotated[Text, _investor("RATE", "The most in bonds (100%). More than that borrows.")] = None
    liquidity_premium: Annotated[
        Text, _investor("RATE", "The part of the spread that is not pay for default risk.")
    ] = None


@dataclass
class Limits:
    max_weight: Annotated[
        Texts, _limits("RATE", "Per issuer: 2%, 'CCC+ and below=0.5%' or column:NAME. Repeatable.")
    ] = None
    limit: Annotated[
        Texts,
        _limits(
            "TEXT", "'sector:Energy<=10%', 'country:*<=25%', 'rating:BB+ and below<=30%', '3<=duration<=5'. Repeatable."
        ),
    ] = None
    total_allocation: Annotated[Text, _limits("RATE", "Hold exactly this much in bonds.")] = None
    freeze: Annotated[Texts, _limits("ISSUER", "Keep today's holding. Repeatable.")] = None
    exclude: Annotated[Texts, _limits("ISSUER", "Hold none. Repeatable.")] = None
    max_turnover: Annotated[Text, _limits("RATE", "The most that purchases and sales may add up to.")] = None
    trading_cost: Annotated[Text, _limits("RATE", "The cost of each unit bought or sold.")] = None
    min_weight: Annotated[Text, _limits("RATE", "Hold nothing of an issuer, or at least this.")] = None
    max_issuers: Annotated[Text, _limits("N", "Hold at most this many issuers.")] = None
    buy_distressed: Annotated[bool, _limits(None, "Allow buying distressed issuers.", "--buy-distressed")] = False


def given(group: Any) -> dict[str, Any]:
    """The options of a group that were typed."""
    return {name: value for name, value in vars(group).items() if value is not None}


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer each group's fields in place of the group, and hand the command its groups back."""
    parameters, groups = [], {}
    for name, parameter in inspect.signature(command).parameters.items():
        if isinstance(group := parameter.annotation, type) and is_dataclass(group):
            groups[name] = group
            parameters += [
                inspect.Parameter(
                    field.name, inspect.Parameter.KEYWORD_ONLY, default=field.default, annotation=field.type
                )
                for field in fields(group)
            ]
        else:
            parameters.append(parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY))

    @functools.wraps(command)
    def flattened(**values: Any) -> None:
        built = {
            name: group(**{field.name: values.pop(field.name) for field in fields(group)})
            for name, group in groups.items()
        }
        command(**values, **built)

    flattened.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    flattened.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return flattened
