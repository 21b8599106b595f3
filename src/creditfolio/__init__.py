"""Exact allocation, risk and issuer selection for corporate bond portfolios with correlated defaults.

Names are imported when first used, so that the command starts without loading a numerical library.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.1.0"

if TYPE_CHECKING:
    from creditfolio.analysis.allocation import Allocation as Allocation
    from creditfolio.analysis.allocation import allocate as allocate
    from creditfolio.analysis.defaults import JointDefault as JointDefault
    from creditfolio.analysis.defaults import asset_correlation as asset_correlation
    from creditfolio.analysis.defaults import default_correlation as default_correlation
    from creditfolio.analysis.defaults import default_correlation_bounds as default_correlation_bounds
    from creditfolio.analysis.defaults import distance_to_default as distance_to_default
    from creditfolio.analysis.defaults import joint_default_probability as joint_default_probability
    from creditfolio.analysis.distribution import LossDistribution as LossDistribution
    from creditfolio.analysis.distribution import loss_distribution as loss_distribution
    from creditfolio.analysis.inspection import Inspection as Inspection
    from creditfolio.analysis.inspection import inspect as inspect
    from creditfolio.analysis.limits import AverageLimit as AverageLimit
    from creditfolio.analysis.limits import Exclude as Exclude
    from creditfolio.analysis.limits import Freeze as Freeze
    from creditfolio.analysis.limits import GroupLimit as GroupLimit
    from creditfolio.analysis.limits import MaxIssuers as MaxIssuers
    from creditfolio.analysis.limits import MaxTurnover as MaxTurnover
    from creditfolio.analysis.limits import MaxWeight as MaxWeight
    from creditfolio.analysis.limits import MinWeight as MinWeight
    from creditfolio.analysis.limits import TotalAllocation as TotalAllocation
    from creditfolio.analysis.limits import TradingCost as TradingCost
    from creditfolio.analysis.optimization import Optimization as Optimization
    from creditfolio.analysis.optimization import optimize as optimize
    from creditfolio.analysis.paper import PaperTables as PaperTables
    from creditfolio.analysis.paper import paper_tables as paper_tables
    from creditfolio.analysis.premium import Premium as Premium
    from creditfolio.analysis.premium import required_premium as required_premium
    from creditfolio.analysis.risk import Risk as Risk
    from creditfolio.analysis.risk import risk as risk
    from creditfolio.analysis.simulation import simulate as simulate
    from creditfolio.analysis.sweep import sweep as sweep
    from creditfolio.default_model import DefaultModel as DefaultModel
    from creditfolio.errors import CreditfolioError as CreditfolioError
    from creditfolio.errors import InfeasibleError as InfeasibleError
    from creditfolio.errors import InputError as InputError
    from creditfolio.holdings.reader import read_portfolio as read_portfolio
    from creditfolio.investor import Investor as Investor
    from creditfolio.portfolio import Portfolio as Portfolio
    from creditfolio.reports.committee import Report as Report
    from creditfolio.reports.committee import report as report

_HOMES = {
    "analysis.allocation": ("Allocation", "allocate"),
    "analysis.defaults": (
        "JointDefault",
        "asset_correlation",
        "default_correlation",
        "default_correlation_bounds",
        "distance_to_default",
        "joint_default_probability",
    ),
    "analysis.distribution": ("LossDistribution", "loss_distribution"),
    "analysis.inspection": ("Inspection", "inspect"),
    "analysis.limits": (
        "AverageLimit",
        "Exclude",
        "Freeze",
        "GroupLimit",
        "MaxIssuers",
        "MaxTurnover",
        "MaxWeight",
        "MinWeight",
        "TotalAllocation",
        "TradingCost",
    ),
    "analysis.optimization": ("Optimization", "optimize"),
    "analysis.paper": ("PaperTables", "paper_tables"),
    "analysis.premium": ("Premium", "required_premium"),
    "analysis.risk": ("Risk", "risk"),
    "analysis.simulation": ("simulate",),
    "analysis.sweep": ("sweep",),
    "default_model": ("DefaultModel",),
    "errors": ("CreditfolioError", "InfeasibleError", "InputError"),
    "holdings.reader": ("read_portfolio",),
    "investor": ("Investor",),
    "portfolio": ("Portfolio",),
    "reports.committee": ("Report", "report"),
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}

if not TYPE_CHECKING:
    __all__ = sorted(_HOME_OF)

    def __getattr__(name: str) -> object:
        if name not in _HOME_OF:
            raise AttributeError(f"module 'creditfolio' has no attribute '{name}'")
        return getattr(import_module(f"creditfolio.{_HOME_OF[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
