"""A command's help on one screen: its own flags, and those that most runs need."""

import shutil
import textwrap
from typing import Any

from creditfolio.inputs.declared import MOST_USED

_OFTEN_NEEDED = ("curve", "rating_mix", "max_weight", "limit", "total_allocation", "cash", "trading_cost")
_SELDOM_NEEDED = ("save_settings", "wealth", "help", "help_all")
_WIDEST = 100
_FLAG_WIDTH = 26


def short_help(usage: str, summary: str, parameters: list[Any]) -> str:
    width = min(shutil.get_terminal_size((_WIDEST, 0)).columns, _WIDEST)
    lines = [usage, "", summary, ""]
    for each in sorted(filter(_is_shown, parameters), key=lambda each: each.param_type_name != "argument"):
        name = each.metavar if each.param_type_name == "argument" else f"{each.opts[0]} {each.metavar or ''}"
        text = each.help.partition(" Repeatable.")[0]
        lines += textwrap.wrap(
            text,
            max(width, 2 * _FLAG_WIDTH),
            initial_indent=f"  {name}".ljust(_FLAG_WIDTH - 1) + " ",
            subsequent_indent=" " * _FLAG_WIDTH,
            break_on_hyphens=False,
        )
    return "\n".join([*lines, "", "Any rate can be typed as 2%, 200bp or 0.02. --help-all lists every flag."])


def _is_shown(parameter: Any) -> bool:
    if parameter.name in _SELDOM_NEEDED or getattr(parameter, "hidden", False):
        return False
    is_main = parameter.param_type_name == "argument" or parameter.rich_help_panel == MOST_USED
    return is_main or parameter.name in _OFTEN_NEEDED
