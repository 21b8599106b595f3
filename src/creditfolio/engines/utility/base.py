"""What the engines need to know of an investor, and of a utility.

Every utility here has a marginal that is a mixture of exponentials, U'(W) = integral of omega(t) exp(-t W) dt: it is
completely monotone (Bernstein's theorem; Brockett and Golden, Management Science 33, 1987). Its expectation therefore
follows from the moment generating function of the loss, which is a product over issuers given the factors.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Any, ClassVar, NamedTuple

from creditfolio.engines.transform import Averages
from creditfolio.engines.utility.mgf_table import MgfTable
from creditfolio.numerics.arrays import Array, Index


class Valuation(NamedTuple):
    """Of W = wealth - allocation d, where d = l - E[l] is the portfolio's loss about its mean. Each is [case]."""

    log_marginal: Array  # log E[U'(W)]
    risk_premium: Array  # E[d U'(W)] / E[U'(W)]: what one more unit of the portfolio must earn
    log_cost: Array  # log(U(wealth) - E[U(W)]), which `certain` turns into the sure W that is as good


class Utility(ABC):
    """One family of utilities. W is wealth above any floor.

    An instance values one fixed portfolio, whose table of the loss serves every allocation, premium and risk aversion.
    Arguments have one entry per case, and `condition` picks the Averages' condition for each.
    """

    has_ruin: ClassVar[bool] = True  # whether wealth must stay above zero

    def __init__(self, averages: Averages) -> None:
        self.averages = averages
        self.table = MgfTable(averages)

    @abstractmethod
    def at(self, allocation: Array, wealth: Array, aversion: Array, condition: Index) -> Valuation:
        """`wealth` is the mean of W."""

    @staticmethod
    @abstractmethod
    def log_marginal(wealth: Array, aversion: Array) -> Array:
        """log U'(wealth)."""

    @staticmethod
    @abstractmethod
    def certain(wealth: Array, log_cost: Array, aversion: Array) -> Array:
        """The sure wealth whose utility is U(wealth) - exp(log_cost)."""

    @staticmethod
    @abstractmethod
    def mixed(chances: Array, wealth: Array, aversion: Array) -> Array:
        """The sure wealth that is as good as a lottery over wealth, both [case, state]."""

    @staticmethod
    @abstractmethod
    def exponentials(aversion: float, least: float, most: float, error: float) -> tuple[Array, Array]:
        """Ascending t and log weights whose sum of weight exp(-t W) is U'(W), to this relative error on the range."""


_FIGURES = ("aversion", "growth", "max_allocation", "floor", "equity", "equity_growth")


@dataclass(frozen=True, eq=False)
class Preferences:
    """The investor over the period. Each figure is a number, or an array with one entry per case."""

    utility: type[Utility]
    aversion: Any
    growth: Any  # one plus the risk-free return
    max_allocation: Any = 1.0  # in bonds and equity together
    floor: Any = 0.0
    equity: Any = 0.0  # its share of wealth; 0 where it is to be chosen
    equity_growth: Any = 0.0  # its mean gross return
    chooses_equity: bool = False

    @property
    def cushion(self) -> Any:
        """What the bonds may lose before wealth reaches the floor, with the equity gone."""
        return self.growth * (1 - self.equity) - self.floor

    @property
    def bond_limit(self) -> Any:
        return self.max_allocation - self.equity

    def figures(self) -> tuple[Any, ...]:
        figures: tuple[Any, ...] = attrgetter(*_FIGURES)(self)
        return figures

    def with_figures(self, columns: Any) -> "Preferences":
        """With other figures, in the order of `figures`."""
        return replace(self, **dict(zip(_FIGURES, columns, strict=True)))

    def of(self, cases: Index) -> "Preferences":
        """Where every figure is an array, and `cases` ascend."""
        if len(cases) == len(self.aversion):
            return self
        return self.with_figures(figure[cases] for figure in self.figures())
