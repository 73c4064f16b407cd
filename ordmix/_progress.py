"""Telling the user what is being done, and what is known so far."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple


class Listener(NamedTuple):
    """It takes the place of a bar, for whatever it has a function for."""

    doing: Callable[[str], Any] | None = None
    found: Callable[[str], Any] | None = None


_LISTENER: ContextVar[Listener | None] = ContextVar("listener", default=None)


@contextmanager
def progress_to(listener: Listener) -> Iterator[None]:
    token = _LISTENER.set(listener)
    try:
        yield
    finally:
        _LISTENER.reset(token)


class Progress:
    def __init__(self, bar: Any = None) -> None:
        self._bar, self._listener = bar, _LISTENER.get() or Listener()

    def __reduce__(self) -> tuple[Any, ...]:
        return Progress, ()

    def step(self) -> None:
        if self._bar is not None:
            self._bar.update()

    def doing(self, text: str) -> None:
        if self._listener.doing:
            self._listener.doing(text)
        elif self._bar is not None:
            self._bar.set_description(text, refresh=False)

    def found(self, describe: Callable[[], str]) -> None:
        """``describe`` is called only if somebody is there to read it."""
        if self._listener.found:
            if self._bar is not None:
                self._bar.clear()
            self._listener.found(describe())
        elif self._bar is not None and self._bar.format_dict["elapsed"] >= self._bar.delay:
            self._bar.write(describe(), sys.stderr)


@contextmanager
def progress_bar(total: int | None, label: str, shown: bool | None) -> Iterator[Progress]:
    """``shown=None``: only on long work that somebody watches."""
    watched = "ipykernel" in sys.modules or getattr(sys.stderr, "isatty", bool)()
    if not (watched if shown is None else shown):
        yield Progress()
        return
    from tqdm import tqdm  # imported late: it costs more than a small fit

    unit = "it" if total else " models"
    with tqdm(None, label, total, bool(shown), unit=unit, delay=0 if shown else 1) as bar:
        yield Progress(bar)
