"""A run's settings: a preset, files and flags added up, as the library's objects or as a file that repeats it."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from creditfolio import __version__
from creditfolio.errors import InputError
from creditfolio.inputs.declared import (
    DEFAULT,
    MOST_USED,
    OFF,
    PRESET,
    TYPED,
    Input,
    Origin,
    built,
    declared,
    flag,
    given,
)
from creditfolio.inputs.default_model import DefaultModel
from creditfolio.inputs.investor import DEFAULT_RISK_FREE, Investor
from creditfolio.inputs.settings_file import (
    Layer,
    file_layer,
    merged,
    name_of,
    preset_layer,
    settings_text,
    typed_layer,
)
from creditfolio.optimiser.limits import Limit
from creditfolio.settings.benchmark import read_benchmark
from creditfolio.settings.flags import Holdings, Question, reading_of
from creditfolio.settings.limits import Limits

Group = TypeVar("Group")

GROUPS = (Investor, DefaultModel, Holdings, Question, Limits)
KEYS = {"preset": Input("text", "NAME", "", MOST_USED)} | {
    name: each for group in GROUPS for name, each in declared(group).items() if each.section
}


class Settings:
    """What the library's functions take. Each part is checked when it is asked for.

    Attributes:
        warnings: What a later file or keyword replaced that may have been meant to stay.
    """

    def __init__(self, layer: Layer, warnings: Iterable[str] = ()) -> None:
        self._layer, self.warnings = layer, tuple(warnings)

    @property
    def model(self) -> DefaultModel:
        return group_of(self._layer, DefaultModel)

    @property
    def investor(self) -> Investor:
        return group_of(self._layer, Investor)

    @property
    def limits(self) -> list[Limit]:
        return group_of(self._layer, Limits).listed()

    @property
    def reading(self) -> dict[str, Any]:
        """The keywords of `read_portfolio`, or with `firms` those of `Portfolio.uniform`."""
        return reading_of(group_of(self._layer, Holdings))

    @property
    def options(self) -> dict[str, Any]:
        """The other keys, under their flags' names: `allocation`, `level`, `benchmark` (read) and so on."""
        options = given(group_of(self._layer, Question)) | group_of(self._layer, Limits).keywords()
        if "benchmark" in options:
            options["benchmark"] = read_benchmark(options["benchmark"], group_of(self._layer, Holdings))
        return options

    @property
    def values(self) -> dict[str, Any]:
        """Every key that is set, as it was written."""
        return {name: origin.value for name, origin in self._layer.items()}

    def to_toml(self, folder: str | os.PathLike[str] = ".") -> str:
        """A settings file that repeats the run, defaults included, to be kept in `folder`."""
        return saved_text(self._layer, Path(folder))

    def __repr__(self) -> str:
        return f"Settings({', '.join(f'{name}={value!r}' for name, value in self.values.items())})"


def read_settings(*sources: Any, **flags: Any) -> Settings:
    """Read settings files. Later files win, keywords win over files, and all of them over a `preset`.

    Args:
        sources: Paths, or open files. An open file has no folder, so it cannot name another file.
        flags: Any setting, under its flag's name. None switches it off.
    """
    return Settings(*added_up(sources, flags))


def added_up(sources: Iterable[Any], flags: Mapping[str, Any]) -> tuple[Layer, list[str]]:
    layers = []
    empty = []
    for source in sources:
        layers.append(file_layer(source, KEYS))
        if not layers[-1]:
            empty.append(f"{name_of(source)} has no settings in it, so it changes nothing. Check the file.")
    layers.append(typed_layer(flags, KEYS))
    for layer in layers:  # the default rate, saved, is still no ground for turning a file's yields into spreads
        if (rate := layer.get("risk_free")) and (rate.value, rate.evidence) == (DEFAULT_RISK_FREE, {"source": DEFAULT}):
            del layer["risk_free"]
    presets = [layer.pop("preset").value for layer in layers if "preset" in layer]
    beneath = [preset_layer(name, KEYS) for name in presets[-1:] if name is not None]
    layer, warnings = merged([*beneath, *layers], KEYS)
    return layer, [*empty, *warnings]


def group_of(layer: Layer, group: type[Group]) -> Group:
    """A pd table that was fitted replaces the shipped pds, in the model. The user's own goes to the reader."""
    if table := layer.get("pd_table"):
        is_fitted = table.source == PRESET or bool(table.evidence)
        if is_fitted if group is Holdings else table.source == TYPED:
            layer = {name: origin for name, origin in layer.items() if origin is not table}
    return built(group, layer)


def saved_text(layer: Layer, folder: Path, command: str = "allocate FILE") -> str:
    parts = {KEYS[name].part for name in layer} | set(layer)
    values: dict[str, Any] = {"preset": OFF}  # its figures are among the rest
    for name, each in KEYS.items():
        if name in layer and layer[name].value is not False:
            values[name] = _stored(name, layer[name], folder)
        elif each.default is not None and not callable(each.default) and (each.part is None or each.part in parts):
            values[name] = each.default
    sources = {name: each.evidence for name, each in layer.items() if each.evidence}
    if not layer.keys() & {"risk_free", "curve"}:
        values["risk_free"], sources["risk_free"] = DEFAULT_RISK_FREE, {"source": DEFAULT}
    unset = ", ".join(flag(name)[2:] for name in KEYS if name not in values)
    comment = (
        f"Written by creditfolio {__version__}. To repeat the run: creditfolio {command} --settings THIS_FILE\n\n"
        f"Off, or left to the holdings file: {unset}.\n\n"
    )
    return settings_text(values, sources, comment)


def _stored(name: str, origin: Origin, folder: Path) -> Any:
    """Tables by rating go into the file itself. Any other is named by its path from the file's folder."""
    each, value = KEYS[name], origin.value
    if not each.is_table(value):
        return each.checked(name, value)
    if isinstance(value, Mapping):
        return value
    if name in ("pd_table", "rating_spreads", "market_spreads"):
        return _by_rating(name, value)
    if hasattr(value, "read"):
        return os.path.basename(getattr(value, "name", name))
    if not isinstance(value, str | os.PathLike) or value == "-":
        raise InputError(f"{flag(name)} is not a file, so settings cannot name it. Save it, and give its path.")
    if not each.is_path(value):
        return value
    path = os.path.expanduser(value)
    path = os.path.join(os.path.realpath(os.path.dirname(path)), os.path.basename(path))
    try:
        relative = Path(os.path.relpath(path, os.path.realpath(folder))).as_posix()
    except ValueError:  # on another drive
        return path
    return relative if each.is_path(relative) and relative[0] != "~" else f"./{relative}"


def _by_rating(name: str, source: Any) -> dict[str, float]:
    from creditfolio.holdings.log import Log
    from creditfolio.holdings.side_tables.matrices import figures_by_rating

    if hasattr(source, "seek"):
        source.seek(0)
    table, figures = figures_by_rating(source, "pd" if name == "pd_table" else "spread", flag(name), Log())
    return dict(zip(table.text("rating"), map(float, figures), strict=True))
