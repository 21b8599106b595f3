"""Long work: split over threads, reported as it goes, and stopped cleanly on Ctrl-C."""

import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ContextDecorator, ExitStack, nullcontext
from contextvars import ContextVar
from functools import cached_property
from threading import Event, Lock
from typing import Any, Generic, TypeVar, cast

from creditfolio.units import whole_number

Task = TypeVar("Task")
Done = TypeVar("Done")

progress: ContextVar[Callable[[str, int, int], None]] = ContextVar("progress", default=lambda label, done, total: None)
"""Called with a label, the steps done and the steps in all."""

only_answer: ContextVar[bool] = ContextVar("only_answer", default=False)
"""Set where the process ends after one short answer, so that what is slow to load would never be used again."""

_AHEAD = 4  # tasks for each thread
_on_a_worker: ContextVar[bool] = ContextVar("on_a_worker", default=False)


class _OneBlasThread(ContextDecorator):
    """Holds BLAS to one thread while any thread is inside.

    The engines' products are too small to gain from more, and on a busy machine they then take several times as long.
    """

    def __init__(self) -> None:
        self._lock = Lock()
        self._inside = 0
        self._limits = ExitStack()

    @cached_property
    def _libraries(self) -> Any:
        from threadpoolctl import ThreadpoolController

        return ThreadpoolController()

    def __enter__(self) -> None:
        with self._lock:
            if not self._inside:
                self._limits.enter_context(self._libraries.limit(limits=1, user_api="blas"))
            self._inside += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                self._limits.close()


one_blas_thread = _OneBlasThread()


class unlocked_property(Generic[Done]):
    """A cached property that threads may compute side by side. Python 3.11's has one lock for all instances."""

    def __init__(self, compute: Callable[[Any], Done]) -> None:
        self._compute = compute

    def __get__(self, instance: Any, owner: type | None = None) -> Done:
        if instance is None:
            return cast(Done, self)
        found = vars(instance)[self._compute.__name__] = self._compute(instance)
        return found


def thread_count() -> int:
    """CREDITFOLIO_THREADS, else the cores that this process may use."""
    if setting := os.environ.get("CREDITFOLIO_THREADS"):
        return whole_number(setting, "CREDITFOLIO_THREADS", 1)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_order(function: Callable[[Task], Done], tasks: Sequence[Task], label: str) -> Iterator[Done]:
    """Map over threads and yield in the order of `tasks`, so that no sum depends on the thread count.

    Only a few tasks run ahead of the reader, which bounds memory and the wait after Ctrl-C.
    """
    threads = min(thread_count(), len(tasks))
    report = progress.get()
    alone = threads <= 1 or _on_a_worker.get()
    done = 0

    def still_working() -> None:
        report(label, done, len(tasks))

    with one_blas_thread if len(tasks) > 1 else nullcontext():
        for result in map(function, tasks) if alone else _threaded(function, tasks, threads, still_working):
            done += 1
            still_working()
            yield result


class _Unwanted(BaseException):
    """Ends a task at its next step, once nobody waits for it."""


def _threaded(
    function: Callable[[Task], Done], tasks: Sequence[Task], threads: int, still_working: Callable[[], None]
) -> Iterator[Done]:
    stopped = Event()

    def at_each_step(*_: object) -> None:
        if stopped.is_set():
            raise _Unwanted
        still_working()

    def start_worker() -> None:
        _on_a_worker.set(True)
        progress.set(at_each_step)

    pool = ThreadPoolExecutor(threads, initializer=start_worker)
    running: deque[Future[Done]] = deque()
    try:
        for task in tasks:
            running.append(pool.submit(function, task))
            if len(running) > _AHEAD * threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        stopped.set()
        pool.shutdown(cancel_futures=True)


def slices(count: int, size: int) -> list[slice]:
    """Cut range(count) into the fewest even pieces of at most `size`."""
    pieces = -(-count // max(size, 1))
    return [slice(count * piece // pieces, count * (piece + 1) // pieces) for piece in range(pieces)]
