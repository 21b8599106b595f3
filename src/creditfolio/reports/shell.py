"""Commands written for the user to paste into a shell."""

import re
import shlex
import sys
from collections.abc import Iterable, Mapping

_PLAIN_ON_WINDOWS = re.compile(r"[\w%+:./\\-]+")


def command_line(words: Iterable[str], platform: str = sys.platform) -> str:
    """The words, quoted for a POSIX shell, or on Windows for the Command Prompt."""
    if platform == "win32":
        return " ".join(map(_quoted_for_windows, words))
    return shlex.join(words)


def command_with(words: Iterable[str], flags: Mapping[str, str]) -> str:
    """What was typed, and the flags that it lacks."""
    added = [word for pair in flags.items() for word in pair]
    opening = "Fill in each ?, and run" if any("?" in word for word in added) else "Then run"
    return f"{opening}:\n  {command_line(['creditfolio', *words, *added])}"


def _quoted_for_windows(word: str) -> str:
    """Double quotes keep <, >, &, | and ^ from the shell, which `subprocess.list2cmdline` leaves bare.

    A quote within is doubled, since the shell would take \\" for the closing one. The program halves the backslashes
    that stand before a quote, so those are doubled too. No quoting keeps %NAME% from naming a variable that is set.
    """
    if _PLAIN_ON_WINDOWS.fullmatch(word):
        return word
    escaped = re.sub(r'(\\+)(?="|\Z)', r"\1\1", word).replace('"', '""')
    return f'"{escaped}"'
