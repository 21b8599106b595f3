"""Results to standard output; progress, warnings and errors to standard error."""

import json
import logging
import sys
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any

from creditfolio.numerics.threads import progress
from creditfolio.reports.document import Document, printable

if TYPE_CHECKING:
    from creditfolio.analysis.result import Result

_QUIET_SECONDS = 1.5  # work shorter than this shows no bar
_WIDEST = 110

flag_warnings: ContextVar[tuple[str, ...]] = ContextVar("flag_warnings", default=())
"""What the command line itself was warned of. The library never sees it, and the JSON is to have it too."""


def say(message: str) -> None:
    if sys.stderr:
        with suppress(OSError):  # there is nowhere left to complain to
            print(printable(message), file=sys.stderr)


def emit(result: "Result", as_json: bool, is_brief: bool = False) -> None:
    if as_json:
        emit_json(result.to_dict())
    else:
        from creditfolio.reports.summaries import document_of

        emit_document(document_of(result, is_brief))


def emit_json(answer: Mapping[str, Any]) -> None:
    clear_bar()
    whole = {**answer, "warnings": [*flag_warnings.get(), *answer["warnings"]]}
    print(json.dumps(whole, indent=2, allow_nan=False), flush=True)
    for warning in answer["warnings"]:
        say(f"Warning: {warning}")


def emit_document(document: Document) -> None:
    from rich.console import Console

    from creditfolio.reports.terminal import rendered_lines, warning_lines

    clear_bar()
    console = Console()
    console.width = min(console.width, _WIDEST) if console.is_terminal else 100
    lines = rendered_lines(document, console, with_warnings=False)
    print(*lines, sep="\n", flush=True)
    for line in warning_lines(document, console.width, len(lines) + len(flag_warnings.get())):
        say(line)


def clear_bar() -> None:
    progress.get()("", 0, 0)


class _Bar:
    """Appears once the work has lasted, whether or not it counts its steps. An empty label takes it down."""

    def __init__(self) -> None:
        self._lock, self._step = threading.Lock(), ("Working", 0, 0)
        self._shown: Any = None
        self._timer: threading.Timer | None = None
        self("Working", 0, 0)

    def __call__(self, label: str, done: int, total: int) -> None:
        with self._lock:
            self._step = (label, done, total) if done < total else ("Working", 0, 0)
            if not label:
                self._take_down()
            elif self._shown:
                self._update()
            elif not self._timer:
                self._timer = threading.Timer(_QUIET_SECONDS, self._show)
                self._timer.daemon = True
                self._timer.start()

    def _show(self) -> None:
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn

        columns = "{task.description}", BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
        with self._lock:
            if self._timer is threading.current_thread():
                self._shown = Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
                self._shown.add_task("")
                self._update()
                self._shown.start()

    def _update(self) -> None:
        task = self._shown.tasks[0]
        task.description, task.completed, total = self._step
        task.total = total or None  # without one, the bar pulses

    def _take_down(self) -> None:
        if self._timer:
            self._timer.cancel()
        if self._shown:
            self._shown.stop()
        self._timer = self._shown = None


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


@contextmanager
def progress_bar() -> Iterator[None]:
    """Pass on the library's notices, and show the work under way if standard error is a terminal."""
    log, notices = logging.getLogger("creditfolio"), _Notices()
    with ExitStack() as undo:
        undo.callback(log.setLevel, log.level)
        undo.callback(log.removeHandler, notices)
        log.setLevel(logging.INFO)
        log.addHandler(notices)
        if sys.stderr and sys.stderr.isatty():
            undo.callback(progress.reset, progress.set(_Bar()))
            undo.callback(clear_bar)
        yield
