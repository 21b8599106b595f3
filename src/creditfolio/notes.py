"""What a result has to own up to."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

GUESS = "This rests on a guess: "
"""Opens a warning that is shown before all else."""

TRIFLING = 0.001
"""The share of the portfolio below which a doubt is kept for the details."""

_NOT_USED = " is not used: "


class Doubt(str):
    """A warning that knows how much it touches, and has a short form for where there is little room."""

    size: float  # as a share of the portfolio
    brief: str

    def __new__(cls, text: str, size: float = 1.0, brief: str = "") -> "Doubt":
        doubt = super().__new__(cls, text)
        doubt.size = size
        doubt.brief = str(brief or text)
        return doubt


def prefixed(prefix: str, warning: str) -> str:
    if isinstance(warning, Doubt):
        return Doubt(prefix + warning, warning.size, prefix + warning.brief)
    return prefix + warning


def size_of(warning: str) -> float:
    """A warning of unknown size may touch everything."""
    return warning.size if isinstance(warning, Doubt) else math.inf


def briefly(warning: str) -> str:
    return warning.brief if isinstance(warning, Doubt) else warning


def weighty(warnings: Iterable[str]) -> list[str]:
    """In their short forms, and without those that touch next to nothing."""
    return list(dict.fromkeys(briefly(each) for each in warnings if size_of(each) >= TRIFLING))


def largest_first(warnings: Iterable[str]) -> list[str]:
    return sorted(warnings, key=size_of, reverse=True)


@dataclass
class Notes:
    """Assumptions and warnings gathered on the way to a result, each once, in order.

    `inputs` has the `value` and `source` of each input that was used.
    """

    assumptions: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    inputs: dict[str, dict[str, Any]] = field(default_factory=dict)

    def assume(self, *sentences: str) -> None:
        self.assumptions.extend(sentence for sentence in sentences if sentence not in self.assumptions)

    def warn(self, *sentences: str) -> None:
        self.warnings.extend(sentence for sentence in sentences if sentence not in self.warnings)

    def warn_unused(self, flag: str, reason: str) -> None:
        self.warn(f"{flag}{_NOT_USED}{reason}.")

    def copy(self) -> "Notes":
        return Notes(list(self.assumptions), list(self.warnings), dict(self.inputs))


def joint_warnings(parts: Sequence[Sequence[str]]) -> list[str]:
    """The warnings of a run that has several parts. An option is unused only if no part uses it."""
    every = dict.fromkeys(warning for part in parts for warning in part)
    return [warning for warning in every if _NOT_USED not in warning or all(warning in part for part in parts)]
