"""Today's holdings as shares of wealth, and that wealth in money."""

from dataclasses import dataclass

from creditfolio.book import Book
from creditfolio.errors import InputError
from creditfolio.notes import Notes
from creditfolio.numerics.arrays import Array
from creditfolio.units import Rate, bounded_rate, parse_rate, plain_number

_MOST_LEVERAGE = 20


@dataclass(frozen=True, eq=False)
class Account:
    """Wealth is what it is once the `flow` has come in or gone out, and shares are of that."""

    today: Array  # [issuer]
    wealth: float | None  # None where the holdings are weights
    flow: float  # in money
    equity: float  # the share that is given, and not for the bonds

    @property
    def growth(self) -> float:
        """Of wealth, by the flow. Today's weights times this are what they were before it."""
        return self.wealth / (self.wealth - self.flow) if self.wealth and self.wealth != self.flow else 1.0

    @property
    def allocation(self) -> float:
        """Before the flow."""
        return float(self.today.sum()) * self.growth


def account_of(
    book: Book, allocation: Rate | None, wealth: float | None, cash: float | str | None, equity: float, notes: Notes
) -> Account:
    today, wealth = _before_flow(book, allocation, wealth, equity, notes)
    if cash is None:
        return Account(today, wealth, 0.0, equity)
    flow = plain_number(cash, "cash", "Give an amount of money, such as 25000000, or --cash=-25000000 to pay out.")
    if wealth is None and today.any():
        raise InputError("--cash is in money, and the holdings are weights. Give the size of the fund with --wealth.")
    wealth = wealth or 0.0
    if (wealth + flow) * _MOST_LEVERAGE <= wealth:
        raise InputError(
            f"--cash: paying out {-flow:,.0f} leaves little or nothing of a wealth of {wealth:,.0f}. Give it in the "
            "unit of the holdings' values."
        )
    notes.assume(
        f"With the flow of cash, wealth goes from {wealth:,.0f} to {wealth + flow:,.0f}. Limits and trades are shares "
        "of the latter, and the gain is over today's mix of bonds scaled to it at no cost."
    )
    return Account(today * wealth / (wealth + flow), wealth + flow, flow, equity)


def _before_flow(
    book: Book, allocation: Rate | None, wealth: float | None, equity: float, notes: Notes
) -> tuple[Array, float | None]:
    if allocation is not None and wealth is not None:
        raise InputError("--allocation and --wealth each say how large today's holdings are. Give one.")
    weight = book.numbers["weight"]
    value = book.market_value
    if wealth is not None:
        wealth = parse_rate(wealth, "wealth")
        if wealth <= 0:
            raise InputError(f"wealth: {wealth:g} is not above zero. Give it in the unit of the holdings' values.")
        if value is not None and value > _MOST_LEVERAGE * wealth:
            raise InputError(f"wealth: {wealth:,.0f} is far below the holdings' {value:,.0f}. Give it in their unit.")
        if value is not None:
            return weight * value / wealth, wealth
    if allocation is None and weight.any():
        outside = " outside equity" if equity else ""
        notes.assume(f"Today the bonds are all of your wealth{outside} (--allocation, --wealth).")
    share = 1.0 - equity if allocation is None else bounded_rate(allocation, "allocation", 0, _MOST_LEVERAGE)
    if wealth is None and value and share:
        wealth = value / share
    return weight * share, wealth
