"""One fit, in a process of its own so that it can be cancelled. As a script, this is that."""

import pickle
import subprocess
import time
import warnings
from pathlib import Path
from typing import Any

from ordmix._cli import job
from ordmix._cli.app.table import Table
from ordmix._cli.app.wording import PAGE, explain
from ordmix._cli.choices import Choices
from ordmix._cli.plan import duration
from ordmix._processes import python
from ordmix._progress import Listener, progress_to


class Run:
    """``folder`` is empty, and gets the outcome and its report."""

    def __init__(self, table: Table, choices: Choices, folder: Path) -> None:
        self.table, self.choices, self.folder, self.id = table, choices, folder, folder.name
        command = "analyze" if choices.outcome is None else "select"
        self.estimate = duration(command, len(table.frame), len(choices.items), True)
        self._started = time.monotonic()
        (folder / "doing").write_text("Starting")
        (folder / "found").touch()
        (folder / "job").write_bytes(pickle.dumps((choices, table.frame)))
        self._process = python(
            __name__, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )

    @property
    def done(self) -> bool:
        return self._process.poll() is not None

    @property
    def seconds(self) -> int:
        return round(time.monotonic() - self._started)

    def news(self, kind: str) -> str:
        """What it is "doing", or what it has "found" so far."""
        return (self.folder / kind).read_text("utf-8", "replace")

    def cancel(self) -> None:
        self._process.kill()
        self._process.wait()

    def outcome(self) -> Any:
        if self._process.returncode:
            raise ValueError("The analysis stopped, perhaps for lack of memory. Try fewer items.")
        outcome = pickle.loads((self.folder / "outcome").read_bytes())  # ours, in a private folder
        if isinstance(outcome, str):
            raise ValueError(outcome)
        return outcome


def _work() -> Any:
    choices, frame = pickle.loads(Path("job").read_bytes())
    doing, found = (
        lambda text, name=name: Path(name).write_text(text, "utf-8") for name in ("doing", "found")
    )
    try:
        doing("Fitting the models")
        with progress_to(Listener(doing, found)):
            outcome = job.fit(choices, frame, PAGE)
        doing("Writing the report")
        outcome.report(job.REPORT)
    except Exception as error:
        return explain(error)
    return outcome


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # the report has them
    Path("outcome").write_bytes(pickle.dumps(_work()))
