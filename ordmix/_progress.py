"""Telling the user what is being done, and what is known so far.

Long work reports to a `Progress`. That draws a bar with tqdm, and passes texts to any `Listener`
that the command line or the app has installed.
"""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple


class Listener(NamedTuple):
    """Functions that receive the texts of a `Progress`, in place of its bar."""

    doing: Callable[[str], Any] | None = None  # the name of the step that begins
    found: Callable[[str], Any] | None = None  # a result that is known before the end


_LISTENER: ContextVar[Listener | None] = ContextVar("listener", default=None)
# When the work began of which the coming bars are parts, if they are.
_BEGUN: ContextVar[float | None] = ContextVar("begun", default=None)
_PATIENCE_SECONDS = 1.0  # shorter work shows no bar


@contextmanager
def one_wait() -> Iterator[None]:
    """Count all the work inside as one wait, so that many short parts still show their bars."""
    token = _BEGUN.set(_BEGUN.get() or time.monotonic())
    try:
        yield
    finally:
        _BEGUN.reset(token)


@contextmanager
def progress_to(listener: Listener) -> Iterator[None]:
    """Send the progress of all work inside this context to ``listener``."""
    token = _LISTENER.set(listener)
    try:
        yield
    finally:
        _LISTENER.reset(token)


class Progress:
    """What long work reports to. Without a bar or a listener, it does nothing."""

    def __init__(self, bar: Any = None) -> None:
        self._bar = bar
        self._listener = _LISTENER.get() or Listener()

    def __reduce__(self) -> tuple[Any, ...]:
        """Leave the bar behind when this is pickled for another process."""
        return Progress, ()

    def step(self) -> None:
        if self._bar is not None:
            self._bar.update()

    def doing(self, text: str) -> None:
        """Name the step that begins."""
        if self._listener.doing:
            self._listener.doing(text)
        elif self._bar is not None:
            self._bar.set_description(text, refresh=False)

    def found(self, describe: Callable[[], str]) -> None:
        """Show an early result. ``describe`` is called only if somebody is there to read it."""
        if self._listener.found:
            if self._bar is not None:
                self._bar.clear()
            self._listener.found(describe())
        elif self._bar is not None and self._bar.format_dict["elapsed"] >= self._bar.delay:
            self._bar.write(describe(), sys.stderr)


@contextmanager
def progress_bar(total: int | None, label: str, shown: bool | None) -> Iterator[Progress]:
    """Yield a `Progress` over ``total`` steps, with a bar if it is ``shown``.

    With ``shown=None`` there is a bar only in a terminal or a notebook. It appears after a second,
    and is erased at the end. Without a total, the steps are counted as models.
    """
    watched = "ipykernel" in sys.modules or (hasattr(sys.stderr, "isatty") and sys.stderr.isatty())
    if not (watched if shown is None else shown):
        yield Progress()
        return
    from tqdm import tqdm  # imported late: it costs more than a small fit

    unit = "it" if total else " models"
    now = time.monotonic()
    waited = now - (_BEGUN.get() or now)
    delay = 0.0 if shown else max(_PATIENCE_SECONDS - waited, 0.0)
    with tqdm(desc=label, total=total, leave=bool(shown), unit=unit, delay=delay) as bar:
        yield Progress(bar)
