"""One thread that does in turn whatever takes time, so that the page is answered at once."""

import threading
from collections.abc import Callable
from queue import SimpleQueue


class Worker:
    def __init__(self, on_error: Callable[[Exception], None]) -> None:
        self.titles: list[str] = []  # of the task in hand and those that wait; "" for a quiet one
        self._on_error = on_error
        self._tasks = SimpleQueue[Callable[[], object]]()
        self._adding = threading.Lock()
        threading.Thread(target=self._work, daemon=True).start()

    def add(self, title: str, task: Callable[[], object]) -> None:
        with self._adding:
            self.titles.append(title)
            self._tasks.put(task)

    def _work(self) -> None:
        while True:
            task = self._tasks.get()
            try:
                task()
            except Exception as error:  # the page is all that the user sees
                self._on_error(error)
            self.titles.pop(0)
