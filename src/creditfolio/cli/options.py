"""From declared inputs to Typer's options, and from what was typed back to the groups that a command takes."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import is_dataclass
from typing import Annotated, Any

import typer

from creditfolio.cli.output import flag_warnings, say
from creditfolio.errors import InputError, name_some
from creditfolio.inputs.declared import MOST_USED, TYPED, Input, Origin, declared, flag
from creditfolio.inputs.settings_file import Layer
from creditfolio.reports import files
from creditfolio.reports.shell import command_line
from creditfolio.settings.flags import UNIFORM, Holdings, Question, Text, Texts
from creditfolio.settings.run import KEYS, added_up, group_of, saved_text


def own(metavar: str | None, text: str, *names: str, section: str | None = MOST_USED) -> Any:
    """An option of one command, which is no setting."""
    return typer.Option(*names, metavar=metavar or " ", help=text, rich_help_panel=section, show_default=False)


def _option(name: str, each: Input, text: str = "") -> Any:
    text = text or each.help
    if isinstance(each.default, float | int):
        text = f"{text.removesuffix('.')} ({each.shown(each.default)})."
    return own(each.metavar, text + " Repeatable." * each.repeated, flag(name), section=each.section)


def setting(name: str, text: str = "") -> Any:
    """The option for one field of `Question`, in other words if `text` is given."""
    return _option(name, declared(Question)[name], text)


File = Annotated[
    Text,
    typer.Argument(
        metavar="FILE", help="Holdings: CSV, Excel, Parquet or N-PORT; - for standard input.", show_default=False
    ),
]
Json = Annotated[bool, own(None, "Print one JSON object, in plain fractions.", "--json")]
Detailed = Annotated[bool, own(None, "Print every table, input, assumption and warning.", "--details")]
Output = Annotated[Text, own("FILE", "Also write the tables to a .csv or .xlsx file.")]

_PRESET = "market: the recommended model, fitted to history. Any flag overrides its part."
_SETTINGS = "Read flags from a TOML file. Repeatable. A value of none, or --no-SWITCH, turns one off."
_SHARED = {
    "preset": Annotated[Text, own("NAME", _PRESET)],
    "settings": Annotated[Texts, own("FILE", _SETTINGS)],
    "save_settings": Annotated[Text, own("FILE", "Write every setting of this run, to repeat it.")],
}


def _optional(name: str, annotation: Any) -> inspect.Parameter:
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)


def _parameters(name: str, each: Input, hidden: bool) -> list[inspect.Parameter]:
    if hidden:
        return [_optional(name, Annotated[Text, typer.Option(flag(name), hidden=True)])]
    if each.kind != "switch":
        return [_optional(name, Annotated[Texts if each.repeated or each.inline else Text, _option(name, each)])]
    off = Annotated[bool | None, typer.Option(flag(f"no_{name}"), hidden=True)]
    return [_optional(name, Annotated[bool | None, _option(name, each)]), _optional(f"no_{name}", off)]


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer each group's inputs in place of the group, and hand the command its groups back.

    A group is a dataclass of declared inputs: `Holdings`, `DefaultModel`, `Investor` or `Limits`. A command that takes
    one also takes a preset and settings files, which fill in its groups and its parameters named in `Question`.
    A group taken as `idle` has no effect, and is accepted so that one line of flags serves several commands.
    """
    asked = inspect.signature(command).parameters
    groups: dict[str, Any] = {name: each.annotation for name, each in asked.items() if is_dataclass(each.annotation)}
    questions = [name for name in asked if name in declared(Question) and groups]
    parameters = [_optional(*each) for each in _SHARED.items() if groups]
    for name, parameter in asked.items():
        if name in groups:
            shown = (item for item in declared(groups[name]).items() if item[1].section)
            parameters += [each for item in shown for each in _parameters(*item, hidden=name == "idle")]
        elif name in questions:
            parameters.append(_optional(name, parameter.annotation))
        else:
            parameters.append(parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY))
    keys = {"preset", *questions, *(name for group in groups.values() for name in declared(group))} & KEYS.keys()
    idle = [name for name, each in declared(groups["idle"]).items() if each.section] if "idle" in groups else []

    @functools.wraps(command)
    def flattened(**values: Any) -> None:
        tables = {name: values[name] for name in sorted(keys) if KEYS[name].inline and values.get(name)}
        values |= {name: given[-1] for name, given in tables.items()}
        typed = {name: values[name] for name in keys if values.get(name) is not None}
        typed |= {name: False for name in keys if values.get(f"no_{name}")}
        layer, warnings = added_up(values.get("settings") or (), typed)
        holdings = values.get("file") or values.get("holdings_files")
        layer = _for_portfolio(layer, is_file=bool(holdings))
        layer = _varied(layer) | layer if "vary" in questions else layer
        read = [value for name, value in values.items() if name not in ("output", "save_settings")]
        read += [origin.value for origin in layer.values()]
        if output := values.get("output"):
            files.refuse_overwriting(output, read)
        if saved := values.get("save_settings"):
            saved = files.checked_output(saved, [".toml"], read, "--save-settings")
            named = [holdings] if isinstance(holdings, str) else holdings or []
            text = saved_text(layer, saved.parent, command_line([command.__name__, *named]))
        values |= {name: group_of(layer, group) for name, group in groups.items()}
        values |= {name: _answer(layer, asked[name]) for name in questions}
        for name, given in tables.items():
            if len(set(given)) > 1:
                warnings.append(f"{flag(name)} is given twice, and only the last counts. Put all of it in one table.")
        if unused := name_some(flag(name) for name in idle if name in typed):
            warnings.append(f"{command.__name__} is about the bonds alone, and makes no use of {unused}.")
        for warning in warnings:
            say(f"Warning: {warning}")
        unwarned = flag_warnings.set(tuple(warnings))
        try:
            command(**{name: values[name] for name in asked})
        finally:
            flag_warnings.reset(unwarned)
        if saved:
            files.write_whole(saved, text.encode(errors="replace"))
            say(f"Wrote {saved}.")

    flattened.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    flattened.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return flattened


def _for_portfolio(layer: Layer, is_file: bool) -> Layer:
    """Without the settings that only the other kind of portfolio can use. Typed, they stay, and are an error."""
    idle = {"firms"} if is_file else declared(Holdings).keys() - {*UNIFORM, "risk_free"}
    return {name: origin for name, origin in layer.items() if name not in idle or origin.source == TYPED}


def _varied(layer: Layer) -> Layer:
    """An input that is only varied still gives a purpose to the tables that serve it."""
    texts = layer["vary"].value if "vary" in layer else ()
    varied = {text.partition("=")[0].strip(" -").replace("-", "_") for text in texts}
    served = {name for key in layer for name in KEYS[key].serves if KEYS[name].is_numeric}
    return dict.fromkeys(varied & served, Origin(0.0, TYPED))


def _answer(layer: Layer, parameter: inspect.Parameter) -> Any:
    if parameter.name in layer:
        return layer[parameter.name].value
    if parameter.default is parameter.empty:
        raise InputError(f"{flag(parameter.name)} is missing. Give it, here or in a settings file.")
    return parameter.default
