"""The errors creditfolio raises on purpose, and helpers that word them."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches

from creditfolio.wording import worded

SCREENFUL = 20


class CreditfolioError(Exception):
    """Base of every deliberate error. Raised itself when a calculation cannot reach a trustworthy answer."""

    def __str__(self) -> str:
        return worded(super().__str__())


class InputError(CreditfolioError, ValueError):
    """Bad input. The message names the place, the cause and the remedy."""


class MissingInputError(InputError):
    """The holdings lack figures. `flags` would supply them all, once each ? in their values is filled in."""

    def __init__(self, message: str, flags: dict[str, str] | None = None) -> None:
        super().__init__(message)
        self.flags = flags or {}


class InfeasibleError(CreditfolioError):
    """Limits that cannot all hold.

    `conflict` is a smallest set of limits that contradict each other. `attainable` maps each of them to the
    nearest value at which it agrees with the others in that set.
    """

    def __init__(self, message: str, conflict: Sequence[str] = (), attainable: dict[str, float] | None = None) -> None:
        super().__init__(message)
        self.conflict = tuple(conflict)
        self.attainable = dict(attainable or {})


def written_message(error: Exception) -> str:
    """As it was written, with flags, for quoting within another message."""
    return Exception.__str__(error) if isinstance(error, CreditfolioError) else str(error)


def name_some(names: Iterable[object], most: int = 6) -> str:
    """Join names for a message: 'A, B and C', or 'A, B and 7 more'."""
    listed = [str(name) for name in names]
    if len(listed) > most:
        return f"{', '.join(listed[:most])} and {len(listed) - most:,} more"
    return " and ".join(filter(None, [", ".join(listed[:-1]), *listed[-1:]]))


def list_lines(lines: Sequence[str], total: int | None = None) -> str:
    """One fault to a line, cut at a screenful. `total` counts the faults when `lines` holds only the first ones."""
    hidden = (len(lines) if total is None else total) - min(len(lines), SCREENFUL)
    return "\n".join([*lines[:SCREENFUL], *([f"... and {hidden:,} more."] if hidden > 0 else [])])


def suggest(name: str, known: Iterable[object]) -> str:
    """A sentence that offers the nearest known name, or lists the known ones."""
    by_folded = {str(each).casefold(): str(each) for each in known}
    begun = [each for each in by_folded if name and each.startswith(name.casefold())]
    if near := get_close_matches(name.casefold(), by_folded, n=1, cutoff=0.6) or begun:
        return f"Did you mean '{by_folded[near[0]]}'?"
    return f"Choose from {name_some(sorted(by_folded.values()), 12)}."
