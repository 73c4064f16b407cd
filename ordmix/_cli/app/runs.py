"""One analysis, in a process of its own so that it can be cancelled. As a script, this is that."""

import pickle
import shlex
import subprocess
import time
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from ordmix._cli.app.wording import explain
from ordmix._cli.arguments import parse
from ordmix._cli.commands import fit
from ordmix._cli.plan import duration
from ordmix._options import join_list
from ordmix._processes import python
from ordmix._progress import Listener, progress_to

CODEBOOK, REPORT, TABLES, MODEL = "codebook.csv", "report.html", "tables.xlsx", "model.json"


class Job(NamedTuple):
    """The options have the library's names, which but for the counts are the flags' too."""

    file: str  # as the user knows it
    reading: Mapping[str, Any]
    options: Mapping[str, Any]
    n_clusters: int | None
    stems: Sequence[str] = ()  # if the file is wide

    def words(self) -> list[str]:
        file = self.file
        given = {**self.reading, **self.options, "clusters": self.n_clusters}
        given["wide"] = join_list(self.stems) or None
        given["count"] = given.pop("freq_weights", None)
        words = ["analyze", f"./{file}" if file.startswith("-") else file, "--codebook", CODEBOOK]
        for flag, value in given.items():
            if value is not None:
                words += (
                    [f"--{flag}={value}"] if str(value)[:1] == "-" else [f"--{flag}", str(value)]
                )
        return words

    def command(self, names: Sequence[str]) -> str:
        words = [*self.words(), *([f"--names={join_list(names)}"] if names else ())]
        words += ["--report", REPORT, "--tables", TABLES, "--output", "clusters.csv"]
        return shlex.join(["ordmix", *words, "--save", MODEL])

    def code(self, names: Sequence[str]) -> str:
        def listed(options: Mapping[str, Any]) -> str:
            return "".join(f", {name}={x!r}" for name, x in options.items() if x is not None)

        reading = {name: x or False for name, x in self.reading.items()}
        options = {"n_clusters": self.n_clusters, "codebook": CODEBOOK, **self.options}
        options["wide"] = list(self.stems) or None
        lines = [
            "import ordmix\n",
            f"data = ordmix.read({self.file!r}{listed(reading)})",
            f"found = ordmix.analyze(data{listed(options)})",
            *([f"found = found.named({list(names)!r})"] if names else ()),
            f"found.report({REPORT!r})",
            f"found.to_excel({TABLES!r})",
            f"found.best.save({MODEL!r})",
            "clusters = found.best.predict()",
        ]
        return "\n".join(lines) + "\n"


class Run:
    """``folder`` holds the codebook, and gets the results."""

    def __init__(self, job: Job, frame: pd.DataFrame, n_items: int, folder: Path) -> None:
        self._wait = duration("analyze", len(frame), n_items, True)
        (folder / "ticks").touch()
        self.job, self.folder, self._started = job, folder, time.monotonic()
        (folder / "job").write_bytes(pickle.dumps((job, frame)))  # the file may have changed
        with (folder / "log").open("wb") as log:
            self._process = python(__name__, cwd=folder, stdout=subprocess.DEVNULL, stderr=log)

    @property
    def done(self) -> bool:
        return self._process.poll() is not None

    def progress(self) -> str:
        n_fitted = len((self.folder / "ticks").read_bytes())
        stage = f"{n_fitted} models fitted." if n_fitted else "Starting."
        if (self.folder / "fitted").exists():
            stage = "Writing the report."
        return f"{stage} {time.monotonic() - self._started:.0f} seconds so far. {self._wait}"

    def cancel(self) -> None:
        self._process.kill()
        self._process.wait()

    def outcome(self) -> tuple[Any, Any]:
        """The analysis, and why each row was left out."""
        if self._process.returncode:
            raise ValueError("The analysis stopped, perhaps for lack of memory. Try fewer items.")
        outcome = pickle.loads((self.folder / "outcome").read_bytes())  # ours, in a private folder
        if isinstance(outcome, str):
            raise ValueError(outcome)
        return outcome[0], outcome[1]


def _work() -> Any:
    job, frame = pickle.loads(Path("job").read_bytes())
    options = parse(job.words())
    options.call = job.command(())
    try:
        with open("ticks", "ab", 0) as ticks, progress_to(Listener(lambda _: ticks.write(b"."))):
            analysis, intake = fit(options, frame, progress=True)
        Path("fitted").touch()
        analysis.report(REPORT)
    except Exception as error:
        return explain(error)
    return analysis, intake.absences


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # the report has them
    Path("outcome").write_bytes(pickle.dumps(_work()))
