"""The command line as Typer sees it."""

import os
from collections.abc import Sequence
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from creditfolio import __version__
from creditfolio.cli.commands import COMMANDS
from creditfolio.cli.options import own, with_groups
from creditfolio.cli.short_help import short_help


class _Untyped:
    """Keeps Python's types, such as `--help <bool>` and `FILE <str>`, out of the help."""

    def get_params(self, ctx: Any) -> Any:
        parameters = super().get_params(ctx)  # type: ignore[misc]
        for each in parameters:
            if each.param_type_name == "argument" or "--help" in each.opts:
                each.display_type_rich = lambda ctx: None
        return parameters


class _Command(_Untyped, TyperCommand):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        """A command with sections of flags shows them all only if --help-all was typed."""
        parameters = self.get_params(ctx)
        has_sections = len({getattr(each, "rich_help_panel", None) for each in parameters} - {None}) > 1
        if has_sections and "--help-all" not in (ctx.obj or ()):
            usage = f"Usage: {ctx.command_path} {' '.join(self.collect_usage_pieces(ctx))}"
            formatter.write(short_help(usage, self.help or "", parameters))
        else:
            super().format_help(ctx, formatter)


class _Group(_Untyped, TyperGroup):
    pass


def _root(version: Annotated[bool, own(None, "Print the version.", "--version")] = False) -> None:
    """Exact allocation, risk and issuer selection for corporate bond portfolios with correlated defaults.

    Any rate can be typed as 2%, 200bp or 0.02. Start with: creditfolio example
    """
    if version:
        print(f"creditfolio {__version__}")
        raise typer.Exit


def typer_app(only: str | None = None) -> typer.Typer:
    """The whole command line, or just the command named: building the others takes time that shows."""
    app = typer.Typer(
        cls=_Group,
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["--help", "--help-all"]},
    )
    app.callback(invoke_without_command=True)(_root)
    for command in [each for each in COMMANDS if each.__name__ == only] or COMMANDS:
        app.command(cls=_Command)(with_groups(command))
    return app


def with_repair_method(words: Sequence[str]) -> list[str]:
    """Typer has no option whose value may be left out, so a bare --repair is given its default here."""
    following = [*words[1:], "-"]
    return [
        "--repair=rebonato-jaeckel" if word == "--repair" and (after.startswith("-") or os.path.exists(after)) else word
        for word, after in zip(words, following, strict=False)
    ]
