"""Results to standard output; progress, warnings and errors to standard error."""

import json
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Any

from creditfolio.reports.document import Document, printable
from creditfolio.work import progress

if TYPE_CHECKING:
    from creditfolio.analysis.result import Result

_QUIET_SECONDS = 1.0  # work shorter than this shows no bar
_WIDEST = 110


def say(message: str) -> None:
    print(printable(message), file=sys.stderr)


def emit(result: "Result", as_json: bool) -> None:
    if as_json:
        emit_json(result.to_dict())
    else:
        from creditfolio.reports.summaries import document_of

        emit_document(document_of(result))


def emit_json(answer: Mapping[str, Any]) -> None:
    _clear_bar()
    print(json.dumps(answer, indent=2, allow_nan=False), flush=True)
    for warning in answer["warnings"]:
        say(f"Warning: {warning}")


def emit_document(document: Document) -> None:
    from rich.console import Console

    from creditfolio.reports.terminal import show

    _clear_bar()
    console = Console()
    console.width = min(console.width, _WIDEST) if console.is_terminal else 100
    show(document, console, with_warnings=False)
    for warning in document.warnings:
        say(f"\nWarning: {warning}")


def _clear_bar() -> None:
    progress.get()("", 0, 0)


@contextmanager
def progress_bar() -> Iterator[None]:
    """Show the work under way, if standard error is a terminal. An empty label takes the bar down."""
    started, shown = time.monotonic(), ExitStack()
    bar: Any = None

    def report(label: str, done: int, total: int) -> None:
        nonlocal bar
        if not label:
            shown.close()
            bar = None
        elif total > 1 and time.monotonic() - started > _QUIET_SECONDS:
            if bar is None:
                from rich.console import Console
                from rich.progress import Progress

                bar = shown.enter_context(Progress(console=Console(stderr=True), transient=True, redirect_stdout=False))
                bar.add_task(label)
            (bar.reset if done == 1 else bar.update)(bar.task_ids[0], description=label, completed=done, total=total)

    token = progress.set(report) if sys.stderr.isatty() else None
    try:
        with shown:
            yield
    finally:
        if token:
            progress.reset(token)
