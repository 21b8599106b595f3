"""Who is investing: the utility, the rest of the wealth, and the most that may be at risk."""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Literal

from creditfolio.errors import InputError
from creditfolio.inputs.declared import MOST_USED, Origin, declare, declared, given, settle
from creditfolio.units import Rate, plain_number

DEFAULT_RISK_AVERSION = 5.0
DEFAULT_RISK_FREE = 0.035

_INVESTOR = "Investor"


@dataclass(frozen=True, repr=False)
class Investor:
    """An investor with utility W^(1 - risk_aversion) / (1 - risk_aversion), or log W at risk aversion 1.

    Each keyword is the flag of the same name, and `creditfolio allocate --help-all` explains them. Unless given,
    `risk_free` is the curve or rate that the portfolio was read with, else 3.5%. `origins` is filled in by settings
    files.
    """

    # fmt: off
    risk_aversion: float | None = declare(
        "number", "A", "Relative risk aversion: 1 is log utility, and the paper's gamma is 1 - A.", MOST_USED,
        high=math.inf, above=True, default=DEFAULT_RISK_AVERSION)
    risk_free: Rate | None = declare(
        "rate", "RATE", "The annual risk-free return.", None, low=-0.5, default=DEFAULT_RISK_FREE)
    _: KW_ONLY
    equity: Rate | None = declare(
        "rate", "SHARE|best", "The share of wealth held in equity beside the bonds, or the best one.", MOST_USED,
        words=("best",))
    max_allocation: Rate = declare(
        "rate", "RATE", "The most in bonds and equity together. More than 100% borrows.", _INVESTOR,
        unset=1.0, default=1.0, high=math.inf)
    liquidity_premium: Rate = declare(
        "rate", "RATE", "The part of the spread that is not pay for default risk.", _INVESTOR, unset=0.0, usual="bp")
    utility: Literal["power", "exponential"] | None = declare(
        "choice", "NAME", "power, or exponential: -exp(-A W), with wealth starting at 1.", _INVESTOR,
        words=("power", "exponential"), default="power")
    wealth_floor: Rate | None = declare(
        "rate", "SHARE", "Wealth that must be kept, as a share of today's. Utility is of the rest.", _INVESTOR,
        high=math.inf)
    # fmt: on

    origins: Mapping[str, Origin] = field(default_factory=dict, repr=False, compare=False)

    def __post_init__(self) -> None:
        if self.risk_aversion is not None:
            _refuse_gamma(plain_number(self.risk_aversion, "--risk-aversion", "Give one such as 5."))
        settle(self)

    def __repr__(self) -> str:
        """With the values that apply, whether they were given or not."""
        values = {name: each.default or 0.0 for name, each in declared(self).items()} | given(self)
        call = f"Investor({', '.join(f'{name}={value!r}' for name, value in values.items())})"
        if self.risk_free is None:
            return f"{call}  # a rate or curve that the portfolio was read with comes before this risk_free"
        return call


def _refuse_gamma(aversion: float) -> None:
    if aversion <= 0:
        raise InputError(
            f"--risk-aversion: {aversion:g} is not above zero. Risk aversion is 1 - gamma, so the paper's gamma of "
            f"{aversion:g} is a risk aversion of {1 - aversion:g}."
        )
