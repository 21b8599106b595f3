"""An input's one declaration, from which its check, flag, settings key, sweep variable and line in a result follow."""

import math
import os
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields
from itertools import combinations
from numbers import Number
from typing import Any, Literal, TypeVar

from creditfolio.errors import InputError, name_some, suggest, written_message
from creditfolio.notes import Notes
from creditfolio.units import basis_points, bounded_rate, parse_rate, plain_number, whole_number

MOST_USED = "Options"  # the section that --help shows first
TYPED, DEFAULT, PRESET = "typed", "default", "preset"
OFF = "none"

Group = TypeVar("Group")

_POINTS = re.compile(r"[\w .+\-%,;=]*=[\d .+\-%]*(?:bps?)?", re.ASCII)
PASTED = re.compile(r"(?!.*\.[A-Za-z]{2,7}\Z).*?(?:[\s:=|,]\s*[\d?]|\d ?%)", re.DOTALL)
"""Words and figures as they were copied, like 'BB Rated 52% B Rated 48%', as against the name of a file."""

Kind = Literal["rate", "number", "whole", "switch", "choice", "table", "rate or table", "text"]


@dataclass(frozen=True)
class Input:
    """What is known of an input before it has a value.

    Args:
        kind: How a value is checked. A 'table' may be a path, which a settings file gives relative to itself.
            'text' is left for whatever uses it to check.
        section: The heading under which --help shows it; None where another declaration supplies the flag.
        low, high: The range, with both ends unless `above` is set, which leaves out `low`.
        words: What may be written in place of a figure; for a choice, the choices.
        default: The stated figure that `used` falls back on, or a function that gets it from other inputs.
        needs: It cannot work without this other input.
        serves: It has no effect without one of these.
        part: The input that it belongs to. Switching that off drops a file's value, and its default counts only
            once something of the same part is given.
        rivals: Inputs with the same label are other ways to say one thing, so a later one replaces an earlier.
        inline: A settings file may hold the table itself.
        bare: The choice that True stands for.
        repeated: The flag may be given several times, and its setting is a list.
        usual: The unit in which people write it.
        make: For a limit, what builds it from the flag's value.
    """

    kind: Kind
    metavar: str | None
    help: str
    section: str | None
    low: float = 0.0
    high: float = 1.0
    above: bool = False
    words: tuple[str, ...] = ()
    default: float | str | Callable[[Callable[[str], float]], float] | None = None
    needs: str | None = None
    serves: tuple[str, ...] = ()
    part: str | None = None
    rivals: str | None = None
    inline: bool = False
    pasted: bool = False  # a table that may also be any text that is PASTED
    bare: str | None = None
    repeated: bool = False
    usual: str = "%"
    remedy: str = ""
    make: Callable[[Any], Any] | None = None

    @property
    def is_numeric(self) -> bool:
        return self.kind in ("rate", "number", "rate or table")

    def is_table(self, value: object) -> bool:
        """Whether this value is a table or a table's path, and not a figure or a word."""
        if self.kind not in ("table", "rate or table") or value is None or self._word(value):
            return False
        return self.kind == "table" or not is_figure(value)

    def is_pairs(self, value: Any) -> bool:
        """A curve may be written out in place, like 1y=4.1%,5y=4.3%."""
        return bool(isinstance(value, str) and self.inline and _POINTS.fullmatch(value))

    def is_path(self, value: Any) -> bool:
        is_pasted = isinstance(value, str) and self.pasted and PASTED.match(value)
        return self.is_table(value) and isinstance(value, str | os.PathLike) and not (self.is_pairs(value) or is_pasted)

    def shown(self, value: object) -> str:
        if isinstance(value, bool):
            return "yes" if value else "no"
        if isinstance(value, float | int):
            if self.kind in ("number", "whole", "text"):
                return f"{value:.4g}" if isinstance(value, float) else str(value)
            return basis_points(value) if self.usual == "bp" else f"{value * 100:.4g}%"
        return os.path.basename(value) if isinstance(value, str | os.PathLike) else "a table"

    def checked(self, name: str, value: Any) -> Any:
        """The value as the library uses it."""
        place = flag(name)
        if value is None or self.kind == "text":
            return value
        if self.bare and isinstance(value, bool):
            return self.bare if value else None
        if word := self._word(value):
            return word
        if self.is_table(value):
            return value.copy() if hasattr(value, "copy") else value
        if self.kind == "choice":
            raise InputError(f"{place}: '{value}' is not a choice. {suggest(str(value), self.words)}")
        if self.kind == "switch":
            if value not in (True, False):
                raise InputError(f"{place}: {value!r} is neither true nor false. Give one of those.")
            return bool(value)
        if self.kind == "whole":
            return whole_number(value, place, int(self.low), self.high)
        return self._figure(place, value)

    def _word(self, value: object) -> str | None:
        word = value.strip().lower() if isinstance(value, str) else None
        return word if word in self.words else None

    def _figure(self, place: str, value: object) -> float:
        allowed = f"The range is {self._range()}{''.join(f', or {word}' for word in self.words)}."
        advice = f"{allowed} {self.remedy}".strip()
        if self.kind == "number":
            number = plain_number(value, place, advice)
        else:
            try:
                number = bounded_rate(value, place, self.low, self.high, self.usual)
            except InputError as error:
                raise InputError(f"{written_message(error)} {advice}") from None
        if not self.low <= number <= self.high or (self.above and number == self.low):
            raise InputError(f"{place}: {self.shown(number)} is out of range. {advice}")
        return number

    def _range(self) -> str:
        low, high = (f"{end:,.10g}" if self.kind == "number" else f"{end * 100:g}%" for end in (self.low, self.high))
        if math.isinf(self.high):
            return f"anything above {low}" if self.above else f"{low} or more"
        return f"above {low}, up to {high}" if self.above else f"from {low} to {high}"


def declare(kind: Kind, metavar: str | None, help: str, section: str | None, *, unset: Any = None, **more: Any) -> Any:
    """A dataclass field for an `Input`. `unset` is the attribute's value where none is given."""
    unset = False if kind == "switch" else unset
    return field(default=unset, metadata={"input": Input(kind, metavar, help, section, **more)})


def declared(group: Any) -> dict[str, Input]:
    return {each.name: each.metadata["input"] for each in fields(group) if "input" in each.metadata}


def numeric_inputs(group: type) -> tuple[str, ...]:
    """What a sweep can vary."""
    return tuple(name for name, each in declared(group).items() if each.is_numeric)


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def is_figure(value: object) -> bool:
    if not isinstance(value, str):
        return isinstance(value, Number)
    try:
        parse_rate(value, "")
    except InputError:
        return value.strip().lower() in ("nan", "inf")
    return True


@dataclass(frozen=True)
class Origin:
    """Where a value came from. It describes an input only for as long as the input has that value.

    `source` is 'typed', 'preset' or a settings file's name. `evidence` is the file's entry under [sources]: any of
    `source`, `years`, `standard_error` and `note`. `unplaced` marks a path from a file that has no folder.
    """

    value: Any
    source: str
    evidence: Mapping[str, Any] = field(default_factory=dict)
    unplaced: bool = False


def built(group: type[Group], layer: Mapping[str, Origin]) -> Group:
    """A group from those of the values that it declares."""
    origins = {name: origin for name, origin in layer.items() if name in declared(group)}
    keeps_origins = any(each.name == "origins" for each in fields(group))  # type: ignore[arg-type]
    values = {name: origin.value for name, origin in origins.items()}
    return group(**values, **({"origins": origins} if keeps_origins else {}))


def are_rivals(known: Mapping[str, Input], *given: tuple[str, Any]) -> bool:
    """Whether two inputs, as (name, value), cannot stand together. Figures for the market and for sectors can."""
    values, labels = dict(given), {known[name].rivals for name, _ in given}
    if len(values) < 2 or len(labels) > 1 or None in labels or any(value is None for value in values.values()):
        return False
    return not ("correlation" in values and is_figure(values.get("sector_correlation")))


def settle(inputs: Any) -> None:
    """Check a new model or investor in place: each value, then what each needs of the others."""
    values, kinds = vars(inputs), declared(type(inputs))
    for name, each in kinds.items():
        unset = getattr(type(inputs), name)
        values[name] = unset if values[name] is None else each.checked(name, values[name])
    origins = {
        name: origin
        for name, origin in inputs.origins.items()
        if name in kinds and _same(kinds[name].checked(name, origin.value), values[name])
    }
    rivals = [name for name, each in kinds.items() if each.rivals and values[name] is not None]
    filed = {name for name, origin in origins.items() if origin.source != TYPED}
    for pair in combinations(rivals, 2):
        if are_rivals(kinds, *((name, values[name]) for name in pair)):
            if len(replaced := filed.intersection(pair)) != 1:
                what = kinds[pair[0]].rivals
                raise InputError(f"{name_some(map(flag, pair))} each set {what}. Keep one.")
            values |= dict.fromkeys(replaced)
    for name, each in kinds.items():
        if values[name] is None:
            continue
        if name in filed and each.part not in (None, name) and values.get(each.part) == 0:
            values[name] = None  # zero switches an input off as none does, with the parts that a file gave it
            continue
        if each.needs and values[name] != 0 and values[each.needs] is None:
            raise InputError(f"{flag(name)} needs {flag(each.needs)}. Add that, or leave both out.")
        if each.serves and all(values[other] is None for other in each.serves):
            if name not in filed:
                raise InputError(f"{flag(name)} has no effect without {_any_of(each.serves)}. Add that, or drop it.")
            values[name] = None  # a file's, whose purpose has been switched off
    values["origins"] = {name: origin for name, origin in origins.items() if values[name] is not None}


def _any_of(names: Iterable[str]) -> str:
    return name_some(map(flag, names)).replace(" and ", " or ")


def _same(one: Any, other: Any) -> bool:
    if hasattr(one, "equals") or hasattr(other, "equals"):
        return type(one) is type(other) and bool(one.equals(other))
    return type(one) is type(other) and bool(one == other)


def given(inputs: Any) -> dict[str, Any]:
    """The inputs of a group that are not left unset."""
    return {name: getattr(inputs, name) for name in declared(inputs) if _is_given(inputs, name)}


def typed(inputs: Any) -> list[str]:
    """The names of those given that came from neither a preset nor a settings file."""
    return [name for name in given(inputs) if name not in inputs.origins or inputs.origins[name].source == TYPED]


def _is_given(inputs: Any, name: str) -> bool:
    return not _same(getattr(inputs, name), getattr(type(inputs), name))


def used(inputs: Any, name: str, notes: Notes) -> float:
    """A figure of a model or an investor, as given or else its stated default, recorded for the result.

    One that has neither is off: that is 0, and is not recorded.
    """
    value, default = getattr(inputs, name), declared(type(inputs))[name].default
    if value is None:
        value = default(lambda other: used(inputs, other, notes)) if callable(default) else default
    if value is None:
        return 0.0
    _note(inputs, name, value, notes)
    return float(value)


def note_given(inputs: Any, notes: Notes) -> None:
    """Record every input that a model or an investor was given."""
    for name, value in given(inputs).items():
        _note(inputs, name, value, notes)


def _note(inputs: Any, name: str, value: Any, notes: Notes) -> None:
    origin = inputs.origins.get(name)
    source = origin.source if origin else TYPED if _is_given(inputs, name) else DEFAULT
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    notes.inputs[name] = {"value": value if isinstance(value, str | float | int) else "a table", "source": source}


def standard_errors(inputs: Any) -> dict[str, Any]:
    """The standard error of each input that still has the value that was fitted. A table's is by grade."""
    return {
        name: origin.evidence["standard_error"]
        for name, origin in inputs.origins.items()
        if "standard_error" in origin.evidence
    }
