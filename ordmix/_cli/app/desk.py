"""All that the page shows, and what its controls do. It outlives a reload, and all tabs share it.

An edit of the choices is done at once. Whatever takes time is done in turn by one other thread.
"""

import tempfile
import threading
from collections.abc import Callable
from pathlib import Path, PureWindowsPath
from queue import SimpleQueue
from typing import Any

import pandas as pd

import ordmix
from ordmix._cli import job
from ordmix._cli.app import opening
from ordmix._cli.app.cards import Card, lay_out
from ordmix._cli.app.checks import Check, Note, check
from ordmix._cli.app.edits import Action, edited
from ordmix._cli.app.opening import State
from ordmix._cli.app.results import Result
from ordmix._cli.app.runs import Run
from ordmix._cli.app.wording import collected_warnings, explain
from ordmix._cli.choices import FOLLOW_UPS, Choices, Naming, holds_choices, typed
from ordmix._cli.demo import simulated_survey
from ordmix._cli.namings import with_names
from ordmix._data.intake.sheet import is_codebook

EXAMPLES: dict[str, Callable[[], pd.DataFrame]] = {
    "simulated-survey.csv": lambda: simulated_survey(0)[0],
    "biopsy.csv": lambda: ordmix.datasets.load_biopsy(),
}
_MOST_TABLES = 3  # that can be gone back to


class Desk:
    """The page may fetch whatever lies under ``public``. Hold ``lock`` to read or to act."""

    def __init__(self, folder: Path) -> None:
        self._folder, self.public, self.lock = folder, folder / "public", threading.RLock()
        self.public.mkdir()
        self.history: dict[int, State] = {}
        self.step = 0
        self.cards: tuple[Card, ...] = ()
        self.check, self._checked = Check(), tuple[Any, ...]()
        self.unread: Path | None = None  # the last file, if it could not be read
        self._early: Path | None = None  # choices that came before their data
        self.run: Run | None = None
        self.result: Result | None = None
        self._tried: Choices | None = None  # the last follow-ups that the result was asked for
        self.notices: list[Note] = []
        self.downloads: dict[str, list[Path]] = {}  # by tab
        self.tasks: list[str] = []  # what is being done, and what waits
        self._queue = SimpleQueue[Callable[[], None]]()
        threading.Thread(target=self._work, daemon=True).start()

    @property
    def state(self) -> State | None:
        return self.history.get(self.step)

    @property
    def out_of_date(self) -> bool:
        if not (self.result and self.state):
            return False
        refused = self._tried not in (None, self.result.choices)
        return refused or not self.result.is_of(*self.state)

    def new_path(self, name: str, *, public: bool = False) -> Path:
        folder = tempfile.mkdtemp(dir=self.public if public else self._folder)
        return Path(folder) / (PureWindowsPath(name).name.strip(".") or "data")

    def _say(self, *texts: str, stops: bool = False) -> None:
        for text in texts:
            for folder in self._folder.glob("tmp*"):  # an upload's folder is none of the user's
                text = text.replace(str(folder / "_")[:-1], "")
            self.notices = list(dict.fromkeys([*self.notices, Note(text, stops)]))

    # The other thread

    def later(self, title: str, task: Callable[..., None], *arguments: Any) -> None:
        """An error goes to the page, and leaves the choices as they were."""

        def attempt() -> None:
            with collected_warnings() as said:
                try:
                    task(*arguments)
                except Exception as error:
                    self._say(explain(error), stops=True)
            self._say(*(said if title.startswith("Writing") else ()))
            self.tasks.pop(0)

        with self.lock:
            self.tasks.append(title)
            self._queue.put(attempt)

    def _work(self) -> None:
        while True:
            self._queue.get()()

    def _catch_up(self) -> None:
        with self.lock:
            state, cards, result = self.state, self.cards, self.result
        if state and result:
            self._follow(result, state.choices)
        if state and (asked := (state.table, state.choices.of_the_fit, cards)) != self._checked:
            found = check(*asked)
            with self.lock:
                if self.state and self.state.table is state.table:
                    self.check, self._checked = found, asked

    def _follow(self, result: Result, choices: Choices) -> None:
        wanted = result.choices.taking(choices, FOLLOW_UPS)
        try:
            if wanted != self._tried or result is not self.result:
                result = result.following(wanted, self.new_path(job.REPORT, public=True))
        finally:
            with self.lock:
                self.result, self._tried = result, wanted

    # The choices

    def _go(self, step: int) -> None:
        before, after, self.step = self.state, self.history[step], step
        if not before or before.table is not after.table:
            self.check, self._checked, self.cards = Check(), (), lay_out(*after)
        same = not before or before.choices.taking(after.choices, FOLLOW_UPS) == before.choices
        self.later("Updating the report" if self.result and not same else "", self._catch_up)

    def _commit(self, state: State) -> None:
        with self.lock:
            if state != self.state:
                steps = [x for x in self.history.items() if x[0] <= self.step] + [
                    (self.step + 1, state)
                ]
                tables = list(dict.fromkeys(x.table for _, x in reversed(steps)))[:_MOST_TABLES]
                self.history = {step: x for step, x in steps if x.table in tables}
                self._go(self.step + 1)

    def lay_out(self) -> None:
        if self.state:
            self.cards = lay_out(*self.state)
            self.later("", self._catch_up)

    def open(self, path: Path, reading: dict[str, Any] | None = None) -> None:
        """A data file, or saved choices, or a codebook."""
        if holds_choices(path) or is_codebook(path):
            return self.load(path)
        self.unread = path
        self._commit(opening.opened(path, reading or {}, self.state))
        self.unread, early, self._early = None, self._early, None
        return self.load(early) if early else None

    def load(self, path: Path) -> None:
        if not self.state:
            self._early = path
            return self._say(f"Now drop the data file that {path.name} was made for.")
        self._commit(opening.loaded(path, self.state))
        self.lay_out()
        return self._say(f"The choices are now those of {path.name}.")

    def _example(self, name: str) -> None:
        EXAMPLES[name]().to_csv(path := self.new_path(name), index=False)
        self.open(path)

    def _reshape(self, stems: str) -> None:
        assert self.state
        self._commit(opening.reshaped(stems, self.state))

    # The analysis

    def _start(self, state: State) -> None:
        table, choices = state.table, state.choices.of_the_fit
        if self.run and (self.run.table.id, self.run.choices) == (table.id, choices):
            return None
        if self.result and self.result.is_of(*state):
            return self._say("The report is already that of these choices.")
        checked = self._checked[:2] == (table, choices)
        if obstacle := (self.check if checked else check(table, choices, lay_out(*state))).obstacle:
            raise ValueError(obstacle)
        run = Run(table, choices, self.new_path("run").parent)
        with self.lock:
            self.close()
            self.run = run
        return None

    def _finish(self, run: Run) -> None:
        assert self.state
        self._follow(Result.of(run, self.new_path(job.REPORT, public=True)), self.state.choices)

    def look_at_the_run(self) -> None:
        if (run := self.run) and run.done:
            self.run = None
            self.later("Opening the report", self._finish, run)

    def close(self) -> None:
        if run := self.run:
            self.run = None
            run.cancel()

    def _download(self, tab: str, name: str, run: Run) -> None:
        assert self.result
        if self.result.run is not run:
            raise ValueError("A new report has come since. Ask for the file again.")
        self._say(*self.result.write(path := self.new_path(name, public=True)))
        with self.lock:
            self.downloads.setdefault(tab, []).append(path)

    # What the page asks for

    def act(self, tab: str, message: dict[str, Any]) -> bool:
        """Whether it was accepted."""
        self.notices = []
        try:
            self._act(tab, Action(**message))
        except Exception as error:
            self._say(explain(error), stops=True)
            return False
        return True

    def _act(self, tab: str, action: Action) -> None:
        state, do = self.state, action.do
        if do == "example":
            self.later("Reading the file", self._example, action.name)
        elif do == "cancel":
            if self.run and self.run.id == action.name:
                self.close()
                self._say("The run was cancelled.")
        elif do == "go":
            if action.value in self.history:
                self._go(action.value)
        elif do in ("download", "names", "restore"):
            self._act_on_result(tab, action)
        elif action.file != (state and state.table.id):
            raise ValueError("That was meant for other data than are open now, so it was not done.")
        elif do == "reread" and (path := self.unread or (state and state.table.source.path)):
            self.later("Reading the file", self.open, path, action.value)
        elif state:
            self._act_on_choices(tab, action, state)

    def _act_on_choices(self, tab: str, action: Action, state: State) -> None:
        if action.do == "start":
            self.later("Starting", self._start, state)
        elif action.do == "reshape":
            self.later("Reshaping", self._reshape, action.value)
        elif action.do == "save":
            state.choices.save(path := self.new_path(job.CHOICES, public=True))
            self.downloads.setdefault(tab, []).append(path)
        else:
            self._commit(state._replace(choices=edited(*state, action)))

    def _act_on_result(self, tab: str, action: Action) -> None:
        result, state = self.result, self.state
        # A file is of the latest segments that were asked for, and names are of those on the page.
        meant = result and (result.id if action.do == "names" else result.run.id)
        if not (result and state and meant and str(action.result).startswith(meant)):
            raise ValueError("That was meant for an earlier report, so it was not done.")
        if action.do == "download":
            self.later(f"Writing {action.name}", self._download, tab, action.name, result.run)
        elif action.do == "restore":
            self._commit(State(result.run.table, result.choices.taking(state.choices, ["names"])))
        else:
            profiles = result.facts.profiles[action.name]
            names = [name.strip() for name in action.value]
            naming = typed(
                {"of": action.name, "names": names, "profiles": profiles}, Naming, "names"
            )
            self._commit(state._replace(choices=with_names(state.choices, naming)))
