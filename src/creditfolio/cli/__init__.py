"""Flags in, one library call, a result out.

This module imports next to nothing, so that `run` is in charge of Ctrl-C before anything slow is loaded.
"""

from __future__ import annotations

import gc
import os
import signal
import sys

TYPE_CHECKING = False  # importing `typing` for this would take longer than all the rest
if TYPE_CHECKING:
    from collections.abc import Sequence

    import typer

_INTERRUPTED = 130


def build_app(only: str | None = None) -> typer.Typer:
    from creditfolio.cli.parser import typer_app

    return typer_app(only)


def main(words: Sequence[str] | None = None) -> None:
    """Exit with 0 when done, 2 for bad input, 3 for limits that cannot all hold, and 1 for anything else."""
    from creditfolio.cli.output import progress_bar, say
    from creditfolio.cli.parser import with_repair_method
    from creditfolio.errors import CreditfolioError, InfeasibleError, InputError, MissingInputError, written_message
    from creditfolio.reports.shell import command_with
    from creditfolio.wording import speaking

    words = with_repair_method(sys.argv[1:] if words is None else words)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")
    try:
        try:
            with speaking("terminal"), progress_bar():
                build_app(words[0] if words else None)(words, prog_name="creditfolio", obj=words)
        finally:
            sys.stdout.flush()
    except CreditfolioError as error:
        say(f"Error: {written_message(error)}")
        if isinstance(error, MissingInputError) and error.flags:
            say(f"\n{command_with(words, error.flags)}")
        sys.exit(2 if isinstance(error, InputError) else 3 if isinstance(error, InfeasibleError) else 1)
    except MemoryError:
        say("Error: there is not enough memory. Close other programs, or ask for a looser --tolerance.")
        sys.exit(1)
    except OSError as error:  # files that are named have their own messages, so this is mostly standard output
        if not isinstance(error, BrokenPipeError):
            say(f"Error: {error.filename or 'the answer cannot be written'}: {error.strerror or error}.")
        sys.exit(1)


def run() -> None:
    """`main` as a whole process."""
    interrupts = []

    def interrupt(*_: object) -> None:
        interrupts.append(True)
        raise KeyboardInterrupt

    def unraisable(lost: sys.UnraisableHookArgs) -> None:
        if interrupts:  # Ctrl-C fell in a callback that cannot pass it on
            signal.signal(signal.SIGINT, signal.SIG_DFL)
            signal.raise_signal(signal.SIGINT)
        sys.__unraisablehook__(lost)

    try:
        if signal.getsignal(signal.SIGINT) is not signal.SIG_IGN:
            signal.signal(signal.SIGINT, interrupt)
        sys.unraisablehook = unraisable
        gc.set_threshold(200_000)  # most objects are the libraries', and searching those for garbage is idle
        _claim_standard_output()
        main()
    except BaseException:
        if interrupts:  # a library that is being imported may turn it into an error of its own
            sys.exit(_INTERRUPTED)
        raise
    finally:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        _drop_unwritten()
        gc.freeze()


def _claim_standard_output() -> None:
    if sys.stdout is None:
        sys.exit("Error: standard output is closed, so the answer cannot be written.")
    if "--json" in sys.argv and sys.stderr:  # HiGHS prints a stray line from C now and then, which would spoil JSON
        sys.stdout = os.fdopen(os.dup(1), "w", encoding="utf-8")
        os.dup2(2, 1)


def _drop_unwritten() -> None:
    """Python would try again to write it as it exits, and print a traceback."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
