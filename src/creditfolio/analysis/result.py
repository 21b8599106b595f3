"""What every result has in common: it cannot be changed, carries its JSON keys as attributes, and prints well."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple, NoReturn, TypeVar

import numpy as np
import pandas as pd

from creditfolio.notes import Notes, largest_first
from creditfolio.wording import speaking, worded

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

    from creditfolio.inputs.default_model import DefaultModel
    from creditfolio.inputs.investor import Investor
    from creditfolio.portfolio import Portfolio

Value = TypeVar("Value")


class Figures(Mapping[Any, Value]):
    """A read-only mapping. A number among its keys also answers to its JSON spelling: [0.99] or ['0.99']."""

    def __init__(self, items: Mapping[Any, Value]) -> None:
        self._items = {key: _frozen(value) for key, value in items.items()}

    def __getitem__(self, key: Any) -> Value:
        if isinstance(key, str) and key not in self._items:
            with suppress(ValueError):
                key = float(key)
        return _handed_out(_computed(self._items, key))

    def __iter__(self) -> Iterator[Any]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __repr__(self) -> str:
        return repr(dict(self))

    def __getstate__(self) -> dict[str, object]:
        return {"_items": dict(self)}


class Later:
    """A costly part of a result, computed when it is first asked for."""

    def __init__(self, compute: Callable[[], object]) -> None:
        self.compute = compute


class Asked(NamedTuple):
    """What a result answers."""

    portfolio: "Portfolio"
    model: "DefaultModel"
    investor: "Investor"


@dataclass(frozen=True)
class Details:
    """What the reports need of a result beyond its public keys."""

    asked: Asked | None = None
    currency: str | None = None
    in_money: bool = True  # False where the amounts are weights
    is_flat: bool = False  # whether every pair of issuers has the same correlation
    printed: tuple[str, ...] = ()  # the paper's figures, digit for digit
    distribution: "Result | None" = None
    spread_levels: tuple[float, float] | None = None  # today's and the long run's, where spreads revert
    market_is_typical: bool = False  # below the long run's mean, but no further than it usually is
    market_is_estimated: bool = False
    chooses_equity: bool = False
    risk_follows_spreads: bool = False


class Result:
    """A subclass lists its keys as annotations, in the order of its JSON."""

    method: str
    assumptions: tuple[str, ...]
    warnings: tuple[str, ...]
    _details: Details

    def __init__(self, notes: Notes, details: Details | Later | None = None, **values: object) -> None:
        noted = {"assumptions": notes.assumptions, "warnings": notes.warnings, "inputs": notes.inputs}
        values = noted | values | {"_details": details or Details()}
        vars(self)["_values"] = {key: _frozen(value) for key, value in values.items()}

    if not TYPE_CHECKING:  # type checkers go by the annotations

        def __getattr__(self, name: str) -> Any:
            values = vars(self).get("_values", {})
            if name not in values:
                raise AttributeError(f"{type(self).__name__} has no '{name}'")
            return _handed_out(_for_reader(name, _computed(values, name)))

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError("A result cannot be changed.")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError("A result cannot be changed.")

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *json_keys(type(self))]

    def __getstate__(self) -> dict[str, object]:
        with speaking("terminal"):
            return {"_values": {key: getattr(self, key) for key in vars(self)["_values"]}}

    def to_dict(self) -> dict[str, Any]:
        """The object that --json prints: plain fractions, and None for what has no value."""
        return {key: plain(getattr(self, key)) for key in json_keys(type(self))}

    def plot(self, name: str | None = None) -> "Figure":
        """The result's main chart as a Plotly figure, or the one of this name, as in the report."""
        figure: Figure = _reports("committee.plots").plot(self, name)
        return figure

    def __repr__(self) -> str:
        return _reports("terminal").as_text(self)

    def _repr_html_(self) -> str:
        return _reports("notebook").as_html(self)


def _reports(medium: str) -> ModuleType:
    """The one hook that reaches up a layer: a result prints itself through `reports`, loaded only then."""
    return import_module(f"creditfolio.reports.{medium}")


def details_of(result: Result) -> Details:
    return result._details


class Computed(Result):
    """A result of the engines.

    `numerical_error` is the estimated relative error; for what is sampled, two standard errors. Then `standard_errors`
    follows the keys of the result and `seed` reproduces it; otherwise both are None. `inputs` has the `value` of each
    input used, and its `source`: typed, a settings file's name, preset or default. `market_spreads` is today's spread
    of each grade, where the model uses that; given back to the model, it gives every bond the same law.
    `reading` sums up what was read from the holdings, and is None for a uniform portfolio.
    """

    horizon: float
    numerical_error: float | None
    standard_errors: Figures[Any] | None
    seed: int | None
    inputs: Figures[Figures[Any]]
    market_spreads: Figures[float] | None
    reading: Figures[Any] | None


def json_keys(kind: type) -> tuple[str, ...]:
    names = (name for base in kind.__mro__ for name in getattr(base, "__annotations__", {}))
    return tuple(dict.fromkeys(name for name in names if not name.startswith("_")))


def _frozen(value: Any) -> Any:
    if isinstance(value, dict):
        return Figures(value)
    if isinstance(value, list):
        return tuple(map(_frozen, value))
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _computed(values: dict[Any, Any], key: Any) -> Any:
    if isinstance(value := values[key], Later):
        with speaking("terminal"):  # what is kept has flags, which any reader's terms can replace
            values[key] = _frozen(value.compute())
    return values[key]


def _for_reader(name: str, value: Any) -> Any:
    if name == "warnings":
        return tuple(map(worded, largest_first(value)))
    if name == "assumptions":
        return tuple(map(worded, value))
    if name == "undefined":
        return Figures({key: worded(reason) for key, reason in value.items()})
    return value


def _handed_out(value: Any) -> Any:
    return value.copy() if isinstance(value, pd.DataFrame | pd.Series | np.ndarray) else value


def plain(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        rows = [
            dict(zip(value.columns, row, strict=True)) for row in zip(*(_cells(value[c]) for c in value), strict=True)
        ]
        return rows if value.index.name is None else dict(zip(map(str, value.index.tolist()), rows, strict=True))
    if isinstance(value, pd.Series):
        return dict(zip(map(str, value.index.tolist()), _cells(value), strict=True))
    if isinstance(value, Mapping):
        return {f"{key:.15g}" if isinstance(key, float) else str(key): plain(each) for key, each in value.items()}
    if isinstance(value, np.ndarray):
        return value.tolist()
    if isinstance(value, tuple | list):
        return [plain(each) for each in value]
    return _frozen(value)


def _cells(column: pd.Series) -> list[Any]:
    return column.astype(object).where(column.notna() & ~column.isin([math.inf, -math.inf]), None).tolist()
