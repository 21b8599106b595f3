"""The largest purchase of each bond, from the MaxTrade limits."""

from collections.abc import Iterable

import numpy as np

from creditfolio.errors import InputError, name_some
from creditfolio.holdings.joining.face_values import face_per_value
from creditfolio.notes import Notes
from creditfolio.numerics.arrays import Array
from creditfolio.optimiser.limits import Limit, MaxTrade
from creditfolio.optimiser.mandates import columns
from creditfolio.optimiser.mandates.account import Account
from creditfolio.optimiser.mandates.choices import Choices
from creditfolio.optimiser.mandates.rules import Constraint, LimitRule
from creditfolio.units import counted

_DOUBTFUL_FACE = 100  # a face value up to this is more likely a percentage without its sign
_LOOSEST_SHARE = 1e4


def purchase_caps(
    choices: Choices, account: Account, today: Array, given: Iterable[Limit], notes: Notes
) -> list[LimitRule]:
    """`today` is [row]. A bond that is not held escapes a cap by share only where one by face value covers it."""
    limits = [each for each in given if isinstance(each, MaxTrade)]
    held = choices.to_bonds(today)

    def at_most(purchases: Array) -> Constraint:
        """From [bond]. An issuer's bonds are bought in proportion, so the tightest of them decides."""
        share = np.ones(len(held)) if choices.by_bond else choices.book.bond_share
        room = np.full(len(today), np.inf)
        np.minimum.at(room, choices.row_of[share > 0], purchases[share > 0] / share[share > 0])
        return Constraint(upper=today + room)

    def fixed_rule(subject: str, purchases: Array) -> LimitRule:
        return LimitRule(subject, lambda _: at_most(purchases))

    amounts = dict(_amounts(choices, account, held, each, notes) for each in limits if each.share is None)
    rules = [fixed_rule(subject, purchases) for subject, purchases in amounts.items()]
    is_free = (held == 0) & np.any([np.isfinite(each) for each in amounts.values()], axis=0)
    for limit in limits:
        if limit.share is not None:
            rules.append(
                LimitRule(
                    "purchase, of the holding,",
                    lambda value: at_most(np.where(is_free, np.inf, value * held)),
                    limit.share,
                    loosest=_LOOSEST_SHARE,
                )
            )
            if barred := int(np.sum((held == 0) & ~is_free)):
                notes.warn(
                    f"A share of the holding leaves no room to buy the {counted(barred, 'bond')} not held. To allow "
                    "it, add a face value: --max-trade 1000000."
                )
    return rules


def _amounts(choices: Choices, account: Account, held: Array, limit: MaxTrade, notes: Notes) -> tuple[str, Array]:
    """The rule's name, and each bond's largest purchase as a share of wealth."""
    book = choices.book
    if limit.face is None:
        subject = f"purchase <= column {limit.column}"
        faces = columns.numbers(book, str(limit.column), notes)
        if (faces < 0).any():
            raise InputError(
                f"--max-trade: {limit.column} is below zero for {name_some(book.rows['issuer'][faces < 0])}."
            )
        if np.isnan(faces).any():
            notes.warn(
                f"With nothing under {limit.column}, {counted(np.isnan(faces).sum(), 'bond')} have no cap from it."
            )
        if 0 < np.nanmax(faces) <= 1:
            notes.assume(f"The caps under {limit.column} are read as shares of each holding.")
            return subject, np.where(np.isnan(faces), np.inf, faces * held)
    else:
        subject = f"purchase <= {limit.face:,.10g}"
        faces = np.full(len(held), limit.face)
        if 0 < limit.face <= _DOUBTFUL_FACE:
            notes.warn(
                f"--max-trade {limit.face:g} is a face value. For {limit.face:g} percent, write {limit.face:g}%."
            )
    if account.wealth is None:
        raise InputError("--max-trade in face value needs the size of the fund. Give --wealth, or a share such as 25%.")
    per_value = face_per_value(book)
    if (unpriced := np.isnan(per_value)).any():
        notes.assume(f"For --max-trade, {counted(unpriced.sum(), 'bond')} with no price count as priced at par.")
    return subject, np.where(np.isnan(faces), np.inf, faces / np.nan_to_num(per_value, nan=1.0) / account.wealth)
