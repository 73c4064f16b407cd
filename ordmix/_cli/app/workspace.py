"""All that the page shows, and what its controls do. It outlives a reload, and all tabs share it.

The *state* is the open table with its choices. An edit makes the next state at once, and whatever
takes time is left to the worker. The *result* is the last analysis. It follows the state's segments
and names only while it is that state's own fit; otherwise it is *out of date*, and stays as it is.
"""

import os
import tempfile
import threading
from collections.abc import Callable
from functools import partial
from pathlib import Path, PureWindowsPath
from typing import Any, NamedTuple

import pandas as pd

import ordmix
from ordmix._cli import job
from ordmix._cli.app import carrying, opening
from ordmix._cli.app.cards import Card, lay_out
from ordmix._cli.app.checks import Check, Note, check
from ordmix._cli.app.edits import Action, edited
from ordmix._cli.app.history import History
from ordmix._cli.app.results import Result
from ordmix._cli.app.runs import Run
from ordmix._cli.app.table import State
from ordmix._cli.app.wording import collected_warnings, explain
from ordmix._cli.app.worker import Worker
from ordmix._cli.choices import FOLLOW_UPS, Choices, Naming, typed
from ordmix._cli.choices_file import holds_choices, read_choices, save_choices
from ordmix._cli.demo import simulated_survey
from ordmix._cli.namings import with_names
from ordmix._data.answers.limits import MOST_SEGMENTS
from ordmix._data.intake.selectors import split_list
from ordmix._data.intake.sheet import is_codebook

EXAMPLES: dict[str, Callable[[], pd.DataFrame]] = {
    "simulated-survey.csv": lambda: simulated_survey(0)[0],
    "biopsy.csv": lambda: ordmix.datasets.load_biopsy(),
}


class RefusedNames(NamedTuple):
    """Names that stay in their boxes, with the reason why they are not in use."""

    result_id: str
    of: str
    names: list[str]
    reason: str


class Workspace:
    """The page may fetch whatever lies under ``public``. Hold ``lock`` to read or to act."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self.public = folder / "public"
        self.public.mkdir()
        self.lock = threading.RLock()
        self.worker = Worker(self._refuse)
        self.history = History()
        self.cards: tuple[Card, ...] = ()
        self.check = Check()
        self._checked: tuple[Any, ...] = ()  # the table, choices and cards of that check
        self.unread: Path | None = None  # a file that was just refused, and may be read otherwise
        self._early_choices: Path | None = None  # that came before their data
        self.run: Run | None = None
        self.result: Result | None = None
        self.refused_names: RefusedNames | None = None
        self.notices: list[Note] = []
        self.downloads: dict[str, list[Path]] = {}  # by tab

    @property
    def state(self) -> State | None:
        return self.history.present

    @property
    def out_of_date(self) -> bool:
        return bool(self.result and self.state and not self.result.is_of(*self.state))

    def new_path(self, name: str, *, public: bool = False) -> Path:
        folder = tempfile.mkdtemp(dir=self.public if public else self._folder)
        return Path(folder) / (PureWindowsPath(name).name.strip(".") or "data")

    def _say(self, *texts: str, stops: bool = False) -> None:
        for text in texts:
            for folder in self._folder.glob("tmp*"):  # an upload's folder is none of the user's
                text = text.replace(f"{folder}{os.sep}", "")
            self.notices = list(dict.fromkeys([*self.notices, Note(text, stops)]))

    def _refuse(self, error: Exception) -> None:
        self._say(explain(error), stops=True)

    # From one state to the next

    def _change(self, step: Callable[[], None]) -> None:
        """Take a step in the history, and have the checks and the report catch up with it."""
        with self.lock:
            before = self.state
            step()
            after = self.state
            if after is None or after == before:
                return
            if not before or before.table is not after.table:
                self.check = Check()
                self.cards = lay_out(*after)
            result = self.result
            is_followed = result and result.is_of(*after) and result.choices != after.choices
            self.worker.add("Updating the report" if is_followed else "", self._catch_up)

    def _commit(self, state: State) -> None:
        self._change(partial(self.history.add, state))

    def _commit_carried(self, carried: carrying.Carried) -> None:
        self._commit(carried.state)
        self._say(*carried.notices)

    def _catch_up(self) -> None:
        """Bring the report and the checks up to the present state. This is for the worker."""
        with self.lock:
            state = self.state
            cards = self.cards
        if not state:
            return
        if self.result:
            self._follow(self.result, state)
        asked = (state.table, state.choices.of_the_fit, cards)
        if asked != self._checked:
            found = check(*asked)
            with self.lock:
                if self.state and self.state.table is state.table:
                    self.check = found
                    self._checked = asked

    def _follow(self, result: Result, state: State) -> None:
        """Show this result, with the state's follow-ups if it is that state's own fit.

        A follow-up that cannot be had is taken back, so that the controls show what the report has.
        """
        choices = state.choices
        try:
            if result.is_of(*state) and choices.segments and not result.facts.are_segments:
                choices = choices._replace(n_clusters=choices.segments, segments=None)
                self._say(
                    "These are distinct types, so another number of them takes a new analysis."
                )
            elif result.is_of(*state):
                result = result.following(choices, partial(self.new_path, job.REPORT, public=True))
        except Exception as error:
            self._refuse(error)
            choices = choices.taking(result.choices, FOLLOW_UPS)
        with self.lock:
            self.result = result
            if self.state == state:
                self._change(partial(self.history.amend, state._replace(choices=choices)))

    def lay_out(self) -> None:
        if self.state:
            self.cards = lay_out(*self.state)
            self.worker.add("", self._catch_up)

    # Files. These are for the worker.

    def open(self, path: Path, reading: dict[str, Any] | None = None) -> None:
        """Open a data file, or saved choices, or a codebook. If that fails, nothing changes."""
        if holds_choices(path) or is_codebook(path):
            self.load(path)
            return
        self.unread = path
        early = self._early_choices
        if early and holds_choices(early) and not reading:
            self._early_choices = None
            self._load_with(early, path)
            return
        self._commit_carried(opening.opened(path, reading or {}, self.state))
        self.unread = self._early_choices = None
        if early:
            self.load(early)

    def _load_with(self, choices: Path, data: Path) -> None:
        """Read a file as the choices say, which may be the only way in which it can be read."""
        self._commit_carried(opening.with_saved_choices(choices, data))
        self.unread = None
        self._say(f"The choices are now those of {choices.name}.")

    def load(self, path: Path) -> None:
        """Take the choices or the codebook in this file."""
        is_for_unread = holds_choices(path) and self.unread
        if self.unread and is_for_unread and (not self.state or self._is_named_in(path)):
            self.notices = []  # they said that the file could not be read
            self._load_with(path, self.unread)
        elif self.state:
            self._commit_carried(opening.loaded(path, self.state))
            self.lay_out()
            self._say(f"The choices are now those of {path.name}.")
        else:
            if holds_choices(path):
                read_choices(path)  # so that damaged ones are refused now
            self._early_choices = path
            self._say(f"Now drop the data file that {path.name} was made for.")

    def _is_named_in(self, choices: Path) -> bool:
        return bool(self.unread and read_choices(choices).file == self.unread.name)

    def _open_example(self, name: str) -> None:
        path = self.new_path(name)
        EXAMPLES[name]().to_csv(path, index=False)
        self.open(path)

    def _reshape(self, stems: str) -> None:
        assert self.state
        self._commit_carried(carrying.reshaped(self.state, split_list(stems)))

    # The analysis

    def _start(self, state: State) -> None:
        """Start a run of this state, unless it is running or was run. This is for the worker."""
        table = state.table
        choices = state.choices.of_the_fit
        if self.run and (self.run.table.id, self.run.choices) == (table.id, choices):
            return
        if self.result and self.result.is_of(*state):
            self._say("The report is already that of these choices.")
            return
        is_checked = self._checked[:2] == (table, choices)
        found = self.check if is_checked else check(table, choices, lay_out(*state))
        if found.obstacle:
            raise ValueError(found.obstacle)
        run = Run(state, self.new_path("run").parent)
        with self.lock:
            self.close()
            self.run = run

    def _finish(self, run: Run) -> None:
        """Show the run's result, with the follow-ups of its own state if that is no longer open."""
        result = Result.of(run, self.new_path(job.REPORT, public=True))
        is_open = self.state and result.is_of(*self.state)
        self._follow(result, self.state if self.state and is_open else run.started_from)

    def look_at_the_run(self) -> None:
        run = self.run
        if run and run.done:
            self.run = None
            self.worker.add("Opening the report", partial(self._finish, run))

    def close(self) -> None:
        """Stop any run."""
        run = self.run
        self.run = None
        if run:
            run.cancel()

    def _download(self, tab: str, name: str, run: Run) -> None:
        assert self.result
        if self.result.run is not run:
            raise ValueError("A new report has come since. Ask for the file again.")
        path = self.new_path(name, public=True)
        with collected_warnings() as warned:
            remarks = self.result.write(path)
        self._say(*remarks, *warned)
        with self.lock:
            self.downloads.setdefault(tab, []).append(path)

    # What the page asks for

    def act(self, tab: str, message: dict[str, Any]) -> bool:
        """Carry out one action, and return whether it was accepted."""
        self.notices = []
        try:
            self._act(tab, Action(**message))
        except Exception as error:
            self._refuse(error)
            return False
        return True

    def _act(self, tab: str, action: Action) -> None:
        state = self.state
        unread = self.unread
        self.unread = None  # any other action lets a refused file go
        match action.do:
            case "example":
                self.worker.add("Reading the file", partial(self._open_example, action.name))
            case "cancel":
                if self.run and self.run.id == action.name:
                    self.close()
                    self._say("The run was cancelled.")
            case "undo" | "redo":
                self._change(partial(self.history.move, -1 if action.do == "undo" else 1))
            case "download" | "names" | "restore":
                self._act_on_result(tab, action)
            case _ if action.file != (state and state.table.id):
                raise ValueError("That was meant for other data than are open, so it was not done.")
            case "reread":
                if path := unread or (state and state.table.source.path):
                    self.worker.add("Reading the file", partial(self.open, path, action.value))
            case _ if state and action.do != "dismiss":
                self._act_on_choices(tab, action, state)

    def _with_number(self, state: State, number: int | None) -> Choices:
        """Return the choices with this many clusters. Segments are cut again, with no new fit."""
        result = self.result
        choices = state.choices
        has_segments = result and result.facts.are_segments and result.is_of(*state)
        if has_segments and number not in (None, choices.n_clusters) and number <= MOST_SEGMENTS:
            return choices.setting(segments=number)
        return choices.setting(n_clusters=number, segments=None)

    def _act_on_choices(self, tab: str, action: Action, state: State) -> None:
        match action.do:
            case "start":
                self.worker.add("Starting", partial(self._start, state))
            case "reshape":
                self.worker.add("Reshaping", partial(self._reshape, action.value))
            case "save":
                path = self.new_path(job.CHOICES, public=True)
                save_choices(state.choices, path)
                self.downloads.setdefault(tab, []).append(path)
            case "number":
                self._commit(state._replace(choices=self._with_number(state, action.value)))
            case _:
                self._commit(state._replace(choices=edited(*state, action)))

    def _act_on_result(self, tab: str, action: Action) -> None:
        result = self.result
        state = self.state
        # A file is of the latest segments that were asked for, and names are of those on the page.
        meant = result and (result.id if action.do == "names" else result.run.id)
        if not (result and state and meant and str(action.result).startswith(meant)):
            raise ValueError("That was meant for an earlier report, so it was not done.")
        if action.do == "download":
            writing = partial(self._download, tab, action.name, result.run)
            self.worker.add(f"Writing {action.name}", writing)
        elif action.do == "restore":
            self._commit(State(result.run.table, result.choices))
        elif self.out_of_date:
            raise ValueError("The report is out of date. To name it, go back to its choices.")
        else:
            self._name(result, state, action.name, [name.strip() for name in action.value])

    def _name(self, result: Result, state: State, of: str, names: list[str]) -> None:
        """Give the "clusters" or the "dimensions" these names, if they are all different."""
        shown = job.filled_names(names, result.facts.noun if of == "clusters" else "dimension")
        repeated = [name for name in shown if shown.count(name) > 1]
        self.refused_names = None
        if repeated:
            reason = f"Two are called {repeated[0]!r}, so these names are not in use. Change one."
            self.refused_names = RefusedNames(result.id, of, names, reason)
            return
        given = {"of": of, "names": names, "profiles": result.facts.profiles[of]}
        naming = typed(given, Naming, "names")
        self._commit(state._replace(choices=with_names(state.choices, naming)))
