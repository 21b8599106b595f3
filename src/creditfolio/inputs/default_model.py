"""How issuers default together, what is recovered, and which other credit risks count."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, Union

from creditfolio.errors import InputError
from creditfolio.inputs.declared import MOST_USED, Origin, built, declare, declared, given, settle
from creditfolio.inputs.settings_file import merged, preset_layer, typed_layer
from creditfolio.units import Rate

if TYPE_CHECKING:
    import pandas as pd

TableSource = Union["pd.DataFrame", str, os.PathLike[str]]
"""A labelled frame, or the path of a file that holds one."""
ByRating = Union[TableSource, Mapping[str, Rate], "pd.Series"]

REPAIRS = ("rebonato-jaeckel", "higham")

_DEPENDENCE, _DEFAULTS, _MARKET = "Dependence", "Default and recovery", "Downgrades and spread moves"
_FORM = "the correlation between issuers"
_EQUITY, _ACCURACY = "Equity beside the bonds", "Accuracy"


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class DefaultModel:
    """The credit model. Each keyword is the flag of the same name, and `creditfolio allocate --help-all` explains them.

    Whatever is not given is off, or takes the stated default that the result's `inputs` then shows. Tables are frames
    or file paths, and are matched to issuers by name, in any order. `origins` is filled in by settings files.
    """

    # fmt: off
    correlation: Rate | None = declare(
        "rate", "RATE", "Asset correlation of any two issuers, or basel (the file's, else basel).", _DEPENDENCE,
        low=-1, words=("basel",), rivals=_FORM)
    default_correlation: Rate | TableSource | None = declare(
        "rate or table", "RATE|FILE", "Default correlation, about a fifth of asset correlation.", _DEPENDENCE,
        low=-1, rivals=_FORM)
    sector_correlation: Rate | TableSource | None = declare(
        "rate or table", "RATE|FILE", "Asset correlation within a sector, or a sector table.", _DEPENDENCE,
        rivals=_FORM)
    loadings: TableSource | None = declare("table", "FILE", "Issuer-by-factor loadings.", _DEPENDENCE, rivals=_FORM)
    factor_correlation: TableSource | None = declare(
        "table", "FILE", "Correlations of those factors (independent).", _DEPENDENCE, serves=("loadings",))
    correlation_matrix: TableSource | None = declare(
        "table", "FILE", "Issuer-by-issuer asset correlations.", _DEPENDENCE, rivals=_FORM)
    repair: Literal["rebonato-jaeckel", "higham"] | bool | None = declare(
        "choice", "[METHOD]", "Mend an inconsistent matrix: rebonato-jaeckel (if bare) or higham.", _DEPENDENCE,
        words=REPAIRS, bare=REPAIRS[0])
    t_dof: float | None = declare(
        "number", "NU", "Student t copula with these degrees of freedom.", _DEPENDENCE,
        low=1, high=1e6, remedy="Leave it out for the Gaussian copula.")

    default_model: Literal["merton", "first-passage"] | None = declare(
        "choice", "NAME", "merton, or first-passage: default on first touching a barrier.", _DEFAULTS,
        words=("merton", "first-passage"), default="merton")
    carry_until_default: bool = declare("switch", None, "Coupons stop in the year of default.", _DEFAULTS)
    pd_table: ByRating | None = declare(
        "table", "FILE", "The pd of each rating, for bonds whose pd came from the shipped table.", None, inline=True)
    market_pd_weight: Rate | None = declare(
        "rate", "W", "How far each pd moves toward the one that its spread implies.", _DEFAULTS, needs="rating_spreads")
    recovery_of: Literal["value", "face"] | None = declare(
        "choice", "BASIS", "value, or face: what a recovery is a share of.", _DEFAULTS,
        words=("value", "face"), default="value")
    recovery_sd: Rate | None = declare(
        "rate", "RATE", "Standard deviation of a beta-distributed recovery.", _DEFAULTS, high=0.5)
    recovery_correlation: Rate | None = declare(
        "rate", "RATE", "How closely that recovery follows the market (0).", _DEFAULTS, part="recovery_sd")

    migration: TableSource | None = declare(
        "table", "FILE|sp", "Count downgrades: a transition matrix, or S&P's.", _MARKET, words=("sp",))
    rating_spreads: ByRating | None = declare(
        "table", "FILE", "The long-run spread of each grade (for downgrades alone, today's).", _MARKET,
        serves=("migration", "spread_reversion", "market_pd_weight"), inline=True)
    market_spreads: ByRating | None = declare(
        "table", "TABLE", "Today's spread of each grade: a file, or BBB=1.1%,B=3.2% (the holdings' medians).", _MARKET,
        inline=True)
    spread_volatility: Rate | None = declare(
        "rate", "RATE", "Count spread moves of this annual volatility.", _MARKET,
        high=2, default=0.35, part="spread_volatility")
    spread_correlation: Rate | None = declare(
        "rate", "RATE", "Their correlation with a falling market.", _MARKET,
        low=-1, default=0.7, part="spread_volatility")
    spread_drift: Rate | None = declare(
        "rate", "RATE", "Your own view of the year's change in the logarithm of spreads.", _MARKET, low=-2, high=2)
    spread_reversion: Rate | None = declare(
        "rate", "K", "The share of the gap to long-run spreads that closes in a year.", _MARKET, needs="rating_spreads")
    spread_dof: float | None = declare(
        "number", "NU", "Fat tails: spread moves are Student t with these degrees of freedom.", _MARKET,
        low=2, high=math.inf, above=True, part="spread_volatility")
    spread_skew: Rate | None = declare(
        "rate", "L", "With --spread-dof: above 0, spreads jump up and drift down.", _MARKET,
        low=-1, part="spread_volatility")
    issuer_spread_volatility: Rate | None = declare(
        "rate", "RATE", "Annual volatility of each issuer's own spread moves.", _MARKET, high=2)
    issuer_spread_elasticity: float | None = declare(
        "number", "E", "Makes that the figure at 400 bp, and has it rise as the spread to this power.", _MARKET,
        high=2, part="issuer_spread_volatility")
    sector_spread_volatility: Rate | None = declare(
        "rate", "RATE", "Annual volatility of each sector's spread moves, besides those.", _MARKET,
        part="issuer_spread_volatility")
    maturity_elasticity: float | None = declare(
        "number", "E", "Short investment-grade bonds pay less and move more, as duration to the power -E.", _MARKET)
    flat_curve_spread: Rate | None = declare(
        "rate", "RATE", "The spread at which short and long bonds pay the same.", _MARKET,
        low=0.001, high=0.5, default=0.0341, part="maturity_elasticity", usual="bp")
    constant_duration: bool = declare("switch", None, "The fund keeps its duration as time passes.", _MARKET)

    equity_premium: Rate | None = declare(
        "rate", "RATE", "Equity's expected annual return above the risk-free rate.", _EQUITY,
        low=-0.5, default=0.089, part="equity")
    equity_volatility: Rate | None = declare(
        "rate", "RATE", "Its annual volatility.", _EQUITY, above=True, default=0.2, part="equity")
    equity_correlation: Rate | None = declare(
        "rate", "RATE", "Its correlation with the market factor of defaults.", _EQUITY,
        low=-1, default=0.275, part="equity")
    equity_spread_correlation: Rate | None = declare(
        "rate", "RATE", "Its correlation with tightening spreads (that times --spread-correlation).", _EQUITY,
        low=-1, default=lambda use: use("equity_correlation") * use("spread_correlation"), part="equity")

    horizon: float = declare(
        "number", "YEARS", "The period, in years.", MOST_USED,
        unset=1.0, default=1.0, low=0.001, high=50, remedy="Give it in years, such as 0.5.")
    tolerance: Rate | None = declare(
        "rate", "X", "The relative error wanted; for sampled figures, two standard errors.", _ACCURACY,
        low=1e-8, high=0.1)
    seed: int = declare(
        "whole", "N", "Seeds whatever has to be sampled.", _ACCURACY, unset=0, default=0, high=math.inf)
    # fmt: on

    origins: Mapping[str, Origin] = field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        settle(self)
        if self.default_model == "first-passage" and self.t_dof is not None:
            raise InputError(
                "--t-dof has no meaning with --default-model first-passage: a t copula joins outcomes at one date, "
                "and first passage needs Brownian paths. Drop one."
            )

    def __repr__(self) -> str:
        """With what is given. The rest is off, or takes its stated default."""
        shown = {name: "<table>" if hasattr(value, "shape") else repr(value) for name, value in given(self).items()}
        return f"DefaultModel({', '.join(f'{name}={value}' for name, value in shown.items())})"

    @classmethod
    def preset(cls, name: str, **overrides: Any) -> "DefaultModel":
        """A model that comes with the package. 'market' is fitted to history, and is the recommended one.

        A keyword replaces its part of the preset, and None switches that part off.
        """
        known = declared(cls)
        return built(cls, merged([preset_layer(name, known), typed_layer(overrides, known)], known)[0])
