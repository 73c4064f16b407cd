"""One fit, in a process of its own so that it can be cancelled. As a script, this is that process.

The two talk through files in a private folder: the "job", the "outcome", and the news of what it is
"doing" and has "found".
"""

import pickle
import subprocess
import time
import warnings
from functools import partial
from pathlib import Path
from typing import Any

from ordmix._cli import job
from ordmix._cli.app.table import State
from ordmix._cli.app.wording import PAGE, explain
from ordmix._cli.plan import duration
from ordmix._processes import python
from ordmix._progress import Listener, progress_to


class Run:
    def __init__(self, state: State, folder: Path) -> None:
        """Start the fit. ``folder`` is empty, and gets the outcome and its report."""
        self.started_from = state
        self.table = state.table
        self.choices = state.choices.of_the_fit
        self.folder = folder
        self.id = folder.name
        command = "select" if self.choices.is_growth else "analyze"
        self.estimate = duration(command, len(self.table.frame), len(self.choices.items), True)
        self._start_time = time.monotonic()
        (folder / "doing").write_text("Starting")
        (folder / "found").touch()
        (folder / "job").write_bytes(pickle.dumps((self.choices, self.table.frame)))
        self._process = python(
            __name__, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )

    @property
    def done(self) -> bool:
        return self._process.poll() is not None

    @property
    def seconds(self) -> int:
        return round(time.monotonic() - self._start_time)

    def news(self, kind: str) -> str:
        """Return what it is "doing", or what it has "found" so far."""
        return (self.folder / kind).read_text("utf-8", "replace")

    def cancel(self) -> None:
        self._process.kill()
        self._process.wait()

    def outcome(self) -> Any:
        """Return the analysis or the selection, or raise the error that it met."""
        if self._process.returncode:
            raise ValueError("The analysis stopped, perhaps for lack of memory. Try fewer items.")
        outcome = pickle.loads((self.folder / "outcome").read_bytes())  # ours, in a private folder
        if isinstance(outcome, str):
            raise ValueError(outcome)
        return outcome


def _tell(kind: str, text: str) -> None:
    Path(kind).write_text(text, "utf-8")


def _work() -> Any:
    """Return the outcome, whose report is then written; or the text of an error."""
    choices, frame = pickle.loads(Path("job").read_bytes())
    try:
        _tell("doing", "Fitting the models")
        with progress_to(Listener(partial(_tell, "doing"), partial(_tell, "found"))):
            outcome = job.fit(choices, frame, PAGE)
        _tell("doing", "Writing the report")
        outcome.report(job.REPORT)
    except Exception as error:
        return explain(error)
    return outcome


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # the report has them
    Path("outcome").write_bytes(pickle.dumps(_work()))
