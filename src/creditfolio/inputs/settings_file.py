"""The settings format: TOML with the flags' names. Each file, and the command line, is a layer of values."""

import os
import re
import textwrap
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

from creditfolio.errors import InputError, suggest, written_message
from creditfolio.inputs.declared import OFF, PRESET, TYPED, Input, Origin, are_rivals, flag

VERSION = 1
PRESETS = Path(__file__).with_name("presets")
MOST_BYTES = 2**22  # far more than any mandate needs
_EVIDENCE = ("source", "years", "standard_error", "note")
_ESCAPED = re.compile(r'=\s*"([^"\n]*(?<!\\)\\(?![\\"])[^"\n]*)"')
_TYPED_ONLY = ("output", "json", "settings", "save_settings")

Layer = dict[str, Origin]
"""A value of None switches off what a lower layer gave."""


def preset_layer(name: object, known: Mapping[str, Input]) -> Layer:
    presets = {path.stem: path for path in PRESETS.glob("*.toml")}
    if (path := presets.get(str(name).strip().lower())) is None:
        raise InputError(f"--preset: there is none called '{name}'. {suggest(str(name), presets)}")
    return {key: replace(origin, source=PRESET) for key, origin in file_layer(path, known).items()}


def typed_layer(values: Mapping[str, Any], known: Mapping[str, Input]) -> Layer:
    for name in values.keys() - known.keys():
        raise InputError(f"'{name}' is not a setting. {suggest(name, known)}")
    listed = {name: [value] for name, value in values.items() if known[name].repeated and isinstance(value, str)}
    return {name: Origin(None if _is_off(value) else value, TYPED) for name, value in {**values, **listed}.items()}


def file_layer(source: Any, known: Mapping[str, Input]) -> Layer:
    """A path's own paths are relative to it. An open file has no folder, so its paths are marked `unplaced`."""
    name, folder, table = _parsed(source)
    if str(version := table.pop("version", VERSION)).removesuffix(".0") != str(VERSION):
        raise InputError(
            f"{name} has version = {version!r}, and this release reads {VERSION}. Upgrade creditfolio, or correct it."
        )
    sources = _by_name(table.pop("sources", {}), known, f"{name}, [sources]")
    evidence = {key: _evidence(entry, f"{name}, [sources.{flag(key)[2:]}]") for key, entry in sources.items()}
    layer = {}
    for key, value in _by_name(table, known, name).items():
        each = known[key]
        try:
            value = _value(flag(key), each, value, known)
            each.checked(key, value)
        except InputError as error:
            raise InputError(f"{name}, {written_message(error).removeprefix('--')}") from None
        is_path = each.is_path(value)
        if is_path and not str(value).isprintable():  # as "data\new.csv" has a new line
            raise InputError(f"{name}, {flag(key)[2:]}: {_backslash_advice(repr(value)[1:-1])}")
        if is_path and folder:
            value = os.path.join(folder, os.path.expanduser(value))
        layer[key] = Origin(value, name, evidence.get(key, {}), unplaced=is_path and not folder)
    return layer


def name_of(source: Any) -> str:
    return os.path.basename(str(getattr(source, "name", "the settings") if hasattr(source, "read") else source))


def _parsed(source: Any) -> tuple[str, str | None, dict[str, Any]]:
    if hasattr(source, "read"):
        name, folder = name_of(source), None
        data = source.read(MOST_BYTES + 1)
    elif isinstance(source, str | os.PathLike):
        path = os.path.expanduser(source)
        name, folder = name_of(source), os.path.dirname(os.path.abspath(path))
        try:
            with open(path, "rb") as file:
                data = file.read(MOST_BYTES + 1)
        except OSError as error:
            raise InputError(f"{source} cannot be read: {str(error.strerror).lower()}. Check the path.") from None
    else:
        raise InputError(f"Expected the path of a settings file, and got {type(source).__name__}.")
    if len(data) > MOST_BYTES:
        raise InputError(f"{name} is too large for a settings file. Check the path.")
    text = ""
    try:
        text = data if isinstance(data, str) else _decoded(data)
        return name, folder, tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except (ValueError, RecursionError) as error:
        if isinstance(error, tomllib.TOMLDecodeError) and (path_match := _ESCAPED.search(text)):
            raise InputError(f"{name}: {_backslash_advice(path_match[1])}") from None
        raise InputError(
            f"{name} is not TOML: {error}. Write one setting to a line, with quotes around anything but a plain "
            "number, like max-weight = '2%'."
        ) from None


def _backslash_advice(path: str) -> str:
    return f"in double quotes, a backslash starts an escape. Put the path in single quotes, like '{path[:200]}'."


def _decoded(data: bytes) -> str:
    """As Windows saves text too."""
    if data[:2] in (b"\xff\xfe", b"\xfe\xff"):
        return data.decode("utf-16")
    try:
        return data.decode("utf-8-sig")
    except UnicodeError:
        return data.decode("cp1252")


def _by_name(table: Any, known: Iterable[str], place: str) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise InputError(f"{place} must be a table of keys. Put it under a heading in square brackets.")
    found = {}
    for key, value in table.items():
        if (name := key.removeprefix("--").replace("-", "_")) in _TYPED_ONLY:
            raise InputError(f"{place}: {key} is not a setting. Type {flag(name)} on the command line.")
        if name not in known:
            advice = suggest(key.replace("_", "-"), (flag(each)[2:] for each in known))
            if isinstance(value, dict) and advice.startswith("Choose"):
                advice = "Settings stand at the top of the file, under no heading."
            raise InputError(f"{place}: '{key}' is not a known key. {advice}")
        if name in found:
            raise InputError(f"{place}: {key} is given twice. Keep one.")
        found[name] = value
    return found


def _is_off(value: object) -> bool:
    value = value[0] if isinstance(value, list) and len(value) == 1 else value
    return isinstance(value, str) and value.strip().lower() == OFF


def _value(place: str, each: Input, value: Any, known: Mapping[str, Input]) -> Any:
    """A TOML value as the flag would have it."""
    if _is_off(value) or value is False or value == []:
        return None
    if each.repeated:
        if isinstance(value, dict):  # column = {pd = "Default probability"}, vary = {horizon = [1, 2]}
            return [f"{key}={','.join(map(str, _listed(place, one)))}" for key, one in value.items()]
        return [*map(str, _listed(place, value))]
    if isinstance(value, str) and each.is_table(value) and each.is_pairs(value):
        value = dict(point.strip().partition("=")[::2] for point in value.replace(";", ",").split(",") if point.strip())
    if isinstance(value, dict) and each.inline:
        if stray := [key for key, one in value.items() if not _is_scalar(one) or key.replace("-", "_") in known]:
            raise InputError(f"{place}: '{stray[0]}' does not belong in this table. Move it above the first heading.")
        return value
    if value is True and (each.kind == "switch" or each.bare):
        return each.bare or True
    if not _is_scalar(value) or (each.kind == "table" and not isinstance(value, str)):
        wanted = "true or false" if each.kind == "switch" else f"one value ({each.metavar})"
        raise InputError(f"{place}: this takes {wanted}. Correct it.")
    return value.isoformat() if isinstance(value, date) else value


def _is_scalar(value: object) -> bool:
    return isinstance(value, str | int | float | date) and not isinstance(value, bool) and "\0" not in str(value)


def _listed(place: str, value: Any) -> list[Any]:
    if not all(map(_is_scalar, values := value if isinstance(value, list) else [value])):
        raise InputError(f"{place}: this takes a value, or a list of values. Correct it.")
    return values


def _evidence(entry: Any, place: str) -> dict[str, Any]:
    found = _by_name({"source": entry} if isinstance(entry, str) else entry, _EVIDENCE, place)
    error = found.get("standard_error", 0)
    for each in error.values() if isinstance(error, dict) else [error]:
        if isinstance(each, bool) or not isinstance(each, int | float) or not 0 <= each < float("inf"):
            raise InputError(f"{place}: the standard error {each!r} is not a number of 0 or more. Write it like 0.02.")
    return found


def merged(layers: Iterable[Layer], known: Mapping[str, Input]) -> tuple[Layer, list[str]]:
    """What the layers add up to, lowest first, and a warning for each list that one replaces.

    A value takes the place of its rivals below, and an input that is switched off takes its parts with it.
    """
    found: Layer = {}
    warnings = []
    for layer in layers:
        for name, new in layer.items():
            is_off = new.value is None
            for other, old in list(found.items()):
                if are_rivals(known, (name, new.value), (other, old.value)) or (is_off and known[other].part == name):
                    del found[other]
            if known[name].repeated and not is_off and name in found:
                warnings += _replaced(name, found[name], new)
        found = {name: origin for name, origin in (found | layer).items() if origin.value is not None}
    for name, origin in found.items():
        if origin.unplaced:
            raise InputError(
                f"{origin.source}, {flag(name)[2:]}: '{origin.value}' is a path, and settings that come without a "
                "folder cannot name one. Take that line out, or give the table itself."
            )
    return found, warnings


def _replaced(name: str, old: Origin, new: Origin) -> list[str]:
    """Giving another figure for the same thing is plainly meant. Losing the rest of a mandate may not be."""
    kept = {_subject(each) for each in new.value}
    if not (lost := [each for each in old.value if _subject(each) not in kept]):
        return []
    winner = flag(name) if new.source == TYPED else f"{flag(name)[2:]} in {new.source}"
    return [f"{winner} replaces the whole list in {old.source}, so these no longer apply: {'; '.join(lost)}."]


def _subject(entry: object) -> str:
    return str(entry).casefold().removesuffix("bp").rstrip("0123456789.,:% ")


def settings_text(values: Mapping[str, Any], sources: Mapping[str, Any] | None = None, comment: str = "") -> str:
    """A settings file. `sources` gives a key's `source`, `years`, `standard_error` and `note`."""
    import tomli_w

    table = {"version": VERSION} | {flag(name)[2:]: _plain(value) for name, value in values.items()}
    if sources:
        table["sources"] = {
            flag(name)[2:]: {flag(key)[2:]: _plain(each) for key, each in entry.items() if each is not None}
            if isinstance(entry, Mapping)
            else entry
            for name, entry in sources.items()
        }
    lines = ("".join(c if c.isprintable() else " " for c in line) for line in comment.splitlines())
    wrapped = (part for line in lines for part in textwrap.wrap(line, 110, break_on_hyphens=False) or [""])
    return "".join(f"# {part}".rstrip() + "\n" for part in wrapped) + tomli_w.dumps(table)


def _plain(value: Any) -> Any:
    if hasattr(value, "items"):
        return {str(key): _plain(each) for key, each in value.items()}
    return OFF if value is None else value.tolist() if hasattr(value, "tolist") else value
