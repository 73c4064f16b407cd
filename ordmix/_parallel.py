"""Spreading work over cores or a cluster, and stopping it on Ctrl-C.

`run_tasks` is for large tasks, such as the starts of a search or the resamples of a bootstrap.
`run_calls` is for the parts of one likelihood evaluation. Work inside a task is not spread again,
since the cores are already busy. For the same reason BLAS, NumPy's library of linear algebra, is
held to one thread. ``n_jobs`` is as in joblib: -1 is all the cores, and None is the default.
"""

import os
import sys
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from itertools import takewhile
from typing import Any, NamedTuple, TypeVar

import joblib
from joblib.parallel import get_active_backend
from threadpoolctl import ThreadpoolController

from ordmix._options import check_whole
from ordmix._progress import progress_bar

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")

_WORTH_THREADS_SECONDS = 0.02  # less work than this, outside the GIL, gains nothing from threads

_worker = threading.local()  # its ``signal`` is set while this thread runs a task


class Workers(NamedTuple):
    """How work is run. Nothing here changes a result."""

    n_jobs: int | None = None
    progress: bool | None = None

    @classmethod
    def checked(cls, n_jobs: int | None, progress: bool | None) -> "Workers":
        if n_jobs is not None and check_whole("n_jobs", n_jobs, -sys.maxsize) == 0:
            raise ValueError("n_jobs must not be 0. Use 1 for one worker, or -1 for one a core.")
        return cls(n_jobs, progress)


SERIAL = Workers(1, False)


class _StopSignal(threading.Event):
    """Tells the threads to stop. Another process gets a fresh one, since joblib itself ends it."""

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return _StopSignal, ()


class _OneBlasThread:
    """Holds BLAS to one thread while any of our work runs, in whichever threads it runs."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holders = 0
        self._limits: Any = None

    def __enter__(self) -> None:
        with self._lock:
            if not self._holders:
                self._limits = _thread_pools().limit(limits=1, user_api="blas")
            self._holders += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._holders -= 1
            if not self._holders:
                self._limits.restore_original_limits()


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


one_blas_thread = _OneBlasThread()


def stop_if_interrupted() -> None:
    """Raise if this task is to stop. Long loops call it, as Ctrl-C reaches only the main thread."""
    signal = getattr(_worker, "signal", None)
    if signal is not None and signal.is_set():
        raise KeyboardInterrupt


def _run_task(function: Callable[[_Task], _Result], task: _Task, signal: _StopSignal) -> _Result:
    """Run one task, with this thread marked as a worker that ``signal`` can stop."""
    _worker.signal = signal
    try:
        stop_if_interrupted()
        with one_blas_thread:
            return function(task)
    finally:
        _worker.signal = None


def _inside_worker() -> bool:
    return getattr(_worker, "signal", None) is not None


def run_tasks(
    function: Callable[[_Task], _Result],
    tasks: Iterable[_Task],
    n_tasks: int,
    workers: Workers,
    label: str,
    seconds_each: float = 1.0,
) -> list[_Result]:
    """Return ``function`` of every task, in order, under a progress bar with this ``label``.

    By default they run on threads, one a core, unless ``seconds_each`` makes the work too short to
    gain from them. A backend chosen with ``joblib.parallel_config`` is always used. Tasks inside
    tasks run in turn. An error or Ctrl-C stops them all, and the first error is raised.
    """
    backend, _ = get_active_backend(prefer="threads")
    in_processes = not getattr(backend, "uses_threads", False)
    n_jobs = workers.n_jobs or _configured_jobs()
    if n_jobs is None:
        worthwhile = n_tasks > 1 and seconds_each * n_tasks > _WORTH_THREADS_SECONDS
        n_jobs = -1 if in_processes or worthwhile else 1
    shown = False if _inside_worker() else workers.progress
    signal = _StopSignal()
    results: dict[int, _Result] = {}
    errors: list[BaseException] = []

    def keep(place: int, result: _Result) -> None:
        results[place] = result
        progress.step()

    def run_on_thread(place: int, task: _Task) -> None:
        try:
            keep(place, _run_task(function, task, signal))
        except BaseException as error:
            errors.append(error)
            signal.set()

    with one_blas_thread, progress_bar(n_tasks, label, shown) as progress:
        try:
            if n_jobs == 1 or _inside_worker():
                for place, task in enumerate(tasks):
                    keep(place, function(task))
            elif in_processes:
                # Results that come one by one keep the bar moving.
                streaming = {"return_as": "generator"} if backend.supports_return_generator else {}
                calls = (joblib.delayed(_run_task)(function, task, signal) for task in tasks)
                for place, result in enumerate(joblib.Parallel(n_jobs, **streaming)(calls)):
                    keep(place, result)
            else:
                until_error = takewhile(lambda _: not errors, enumerate(tasks))
                calls = (partial(run_on_thread, place, task) for place, task in until_error)
                run_calls(calls, n_tasks, n_jobs)
        finally:
            signal.set()  # whatever still runs is to stop
    if errors:
        raise errors[0]
    return [results[place] for place in range(len(results))]


def run_calls(calls: Iterable[Callable[[], None]], n_calls: int, n_jobs: int | None) -> None:
    """Make all the calls, sharing them between this thread and a pool of waiting ones.

    Each thread takes the next call until none is left. The pool is our own, because a likelihood
    evaluation is over before joblib would look for it, or a fresh thread would reach a core.
    """
    waiting = iter(calls)
    lock = threading.Lock()

    def work() -> None:
        while True:
            stop_if_interrupted()
            with lock:
                call = next(waiting, None)
            if call is None:
                return
            call()

    n_others = 0 if _inside_worker() else min(n_calls, _n_threads(n_jobs)) - 1
    futures = [_pool(os.getpid()).submit(work) for _ in range(n_others)]
    try:
        work()
    finally:
        waiting = iter(())  # after an error, the other threads take no more calls
        for future in futures:
            if not future.cancel():  # it has started, so wait for it and raise any error of its own
                future.result()


def _configured_jobs() -> int | None:
    """Return the n_jobs that ``joblib.parallel_config`` asks for, or None if it is silent."""
    # get_active_backend answers 1 both for n_jobs=1 and for no choice at all.
    n_jobs = getattr(joblib.parallel._backend, "config", {}).get("n_jobs")
    return n_jobs if isinstance(n_jobs, int) else None


def _n_threads(n_jobs: int | None) -> int:
    n_jobs = n_jobs or _configured_jobs() or -1
    return n_jobs if n_jobs > 0 else _cores() + 1 + n_jobs


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Return the waiting threads. Each process has its own, since threads do not survive a fork."""
    return ThreadPoolExecutor(_cores(), "ordmix")


@cache
def _cores() -> int:
    return int(joblib.cpu_count())
