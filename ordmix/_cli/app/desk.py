"""All that the page shows, and what each of its controls does. It outlives a reload of the page."""

import shutil
import tempfile
from collections.abc import Callable, Hashable
from pathlib import Path, PureWindowsPath
from typing import Any, NamedTuple

import pandas as pd

import ordmix
from ordmix._cli.advice import USER_ERRORS
from ordmix._cli.app.choices import Choices, Scale
from ordmix._cli.app.runs import CODEBOOK, MODEL, REPORT, TABLES, Job, Run
from ordmix._cli.app.wording import PAGE, collected_warnings, explain
from ordmix._cli.columns import find_count
from ordmix._cli.demo import simulated_survey
from ordmix._cli.rows import Long, cluster_columns
from ordmix._data.answers.keys import answer_key
from ordmix._data.files.data_files import ENDINGS, text_file, write_data
from ordmix._data.files.read import read_file
from ordmix._data.files.variables import DataFile
from ordmix._data.intake.sheet import write_codebook

ROLES = ("weights", "freq_weights", "group", "person", "wave")
EXAMPLES: dict[str, Callable[[], pd.DataFrame]] = {
    "simulated-survey.csv": lambda: simulated_survey(0)[0],
    "biopsy.csv": lambda: ordmix.datasets.load_biopsy(),
}


class Result(NamedTuple):
    run: Run
    analysis: Any
    absences: Any
    report: Path
    names: tuple[str, ...] = ()


class Desk:
    """The page may fetch whatever lies under ``public``."""

    def __init__(self, folder: Path) -> None:
        self._folder, self.public = folder, folder / "public"
        self.public.mkdir()
        self.path: Path | None = None  # of the last file, read or not
        self._name, self.reading = "", dict[str, Any]()
        self.source: tuple[Path, str, dict[str, Any]] | None = None  # of the one that was read
        self.file: DataFile | None = None
        self.choices: Choices | None = None
        self.options: dict[str, Hashable] = {}
        self.n_clusters: int | None = None
        self.stems: list[str] = []  # of the questions, once a wide file is reshaped
        self.run: Run | None = None
        self.result: Result | None = None
        self.error, self.notes, self.file_notes = "", list[str](), list[str]()
        self.doubts: tuple[list[str], list[list[tuple[bool, str]]]] = [], []

    def attempt(self, action: Callable[..., Path | None], *arguments: Any) -> Path | None:
        """An error goes to the page, and leaves the choices as they were."""
        self.error, self.notes, outcome = "", [], None
        with collected_warnings() as said:
            try:
                outcome = action(*arguments)
            except USER_ERRORS as error:
                self.error = explain(error).replace(str(self.path), self._name)
                self.error = self.error.replace(str(self._folder), "")
            except Exception as error:
                self.error = explain(error)
        self.notes += said
        return outcome

    def _new(self, name: str, parent: Path | None = None) -> Path:
        return Path(tempfile.mkdtemp(dir=parent or self._folder)) / name

    # The file

    def open(self, path: Path, name: str, reading: dict[str, Any] | None = None) -> None:
        self.path, self._name, self.reading = path, name, reading or {}
        header: dict[str, Any] = {"header": self.reading.get("header", True) or False}
        with collected_warnings() as said:
            file = read_file(path, **self.reading | header)
            choices = Choices(file.frame)
        self.cancel()
        self.source, self.choices, self.result = (path, name, self.reading), choices, None
        self.file, self.file_notes, self.stems = file, said, []
        counts = find_count(file.frame, [])
        self.options, self.n_clusters = {} if counts is None else {"freq_weights": counts}, None
        self._check()

    def upload(self, stored: str, name: str) -> None:
        path = self._new(PureWindowsPath(name).name.strip(".") or "data")
        self.open(Path(shutil.move(stored, path)), path.name)

    def example(self, name: str) -> None:
        EXAMPLES[name]().to_csv(path := self._new(name), index=False)
        self.open(path, name)

    def reread(self, given: dict[str, str]) -> None:
        assert self.path
        reading: dict[str, Any] = {
            x: given[x] for x in ("sheet", "encoding", "decimal") if given[x]
        }
        self.open(
            self.path,
            self._name,
            reading | ({"header": int(given["header"])} if given["header"] else {}),
        )

    def reshape(self) -> None:
        """To a row for each person and wave."""
        assert self.file
        if not (wide := self.choices and self.choices.wide):
            return
        taken = self.file.frame.columns
        names = {x: f"ordmix_{x}" if x in taken else x for x in ("person", "wave")}
        long = ordmix.to_long(self.file.frame, wide.stems, **names)
        self.cancel()
        self.choices, self.stems, self.result = Choices(long), wide.stems, None
        self.options = {role: x for role, x in self.options.items() if x in long} | names
        self.notes = ["The data now have a row for each person and wave."]
        self._check()

    # The choices

    def _check(self) -> None:
        assert self.choices
        self.doubts = [], [[] for _ in self.choices.cards]
        if len(self.choices.ticked.difference(self.options.values())) > 1:
            general, by_card = self.choices.doubts(self.options)
            by_card = [[(stops, PAGE(text)) for stops, text in own] for own in by_card]
            self.doubts = list(map(PAGE, general)), by_card

    def _scale(self, card: int, scale: int) -> Scale:
        assert self.choices
        return self.choices.cards[card].scales[scale]

    def tick(self, card: int, item: int | None, on: bool) -> None:
        assert self.choices
        names = self.choices.cards[card].names
        self.choices.tick(names if item is None else [names[item]], on)
        self._check()

    def move(self, card: int, scale: int, answer: int, by: int) -> None:
        own = self._scale(card, scale)
        own.answers.insert(max(answer + by, 0), own.answers.pop(answer))
        self._check()

    def reverse(self, card: int, scale: int) -> None:
        own = self._scale(card, scale)
        own.answers = [*own.levels[::-1], *(x for x in own.answers if answer_key(x) in own.missing)]
        self._check()

    def confirm(self, card: int, scale: int) -> None:
        self._scale(card, scale).ordered = True
        self._check()

    def blank(self, card: int, scale: int, answer: int, on: bool) -> None:
        own = self._scale(card, scale)
        (own.missing.add if on else own.missing.discard)(answer_key(own.answers[answer]))
        self._check()

    def kind(self, card: int, scale: int, kind: str) -> None:
        self._scale(card, scale).kind = kind
        self._check()

    def role(self, role: str, place: str) -> None:
        assert self.choices
        self.options.pop(role, None)
        if place and role in ROLES:
            self.options[role] = self.choices.frame.columns[int(place)]
        self._check()

    def clusters(self, number: str) -> None:
        self.n_clusters = int(number) if number else None

    def load_codebook(self, stored: str, name: str) -> None:
        assert self.choices
        try:
            weight = self.choices.load(stored)
        except ValueError as error:
            raise ValueError(str(error).replace(stored, name)) from None
        self.options |= {} if weight is None else {"weights": weight}
        self.notes = [f"The choices are now those of {name}."]
        self._check()

    def save_codebook(self, path: Path | None = None) -> Path:
        assert self.choices
        path, table = (
            path or self._new(CODEBOOK, self.public),
            self.choices.table([*self.options.values()]),
        )
        if "weights" in self.options:
            table.loc[[self.options["weights"]], "role"] = "weight"
        with text_file(str(path)) as file:
            write_codebook(table, file)
        return path

    # The analysis

    def start(self) -> None:
        assert self.choices
        assert self.source
        if len(self.choices.ticked.difference(self.options.values())) < 2:
            raise ValueError("Tick at least 2 questions.")
        if ("person" in self.options) != ("wave" in self.options) or (
            self.stems and "wave" not in self.options
        ):
            raise ValueError("To follow people, choose both the person and the wave.")
        if stopping := [text for own in self.doubts[1] for stops, text in own if stops]:
            raise ValueError(stopping[0])
        self.cancel()
        (_, name, reading), folder = self.source, self.save_codebook(self._new(CODEBOOK)).parent
        job = Job(name, reading, dict(self.options), self.n_clusters, self.stems)
        self.run = Run(job, self.choices.frame, len(self.choices.ticked), folder)

    def cancel(self) -> None:
        if run := self.run:
            self.run, self.notes = None, ["The run was cancelled."]
            run.cancel()

    def finish(self) -> None:
        if (run := self.run) and run.done:
            self.run = None
            outcome, report = run.outcome(), self._new(REPORT, self.public)
            self.result = Result(run, *outcome, Path(shutil.copy(run.folder / REPORT, report)))

    def name(self, names: list[str]) -> None:
        assert self.result
        given = tuple(name.strip() or str(k) for k, name in enumerate(names, 1))
        analysis = self.result.analysis.named(given)
        analysis._context = analysis._context._replace(call=self.result.run.job.command(given))
        analysis.report(report := self._new(REPORT, self.public))
        self.result = self.result._replace(analysis=analysis, report=report, names=given)

    def download(self, name: str) -> Path:
        assert self.result
        assert self.source
        run, analysis, absences, report, names = self.result

        def write_rows(path: Path) -> None:
            assert self.file
            assert self.choices
            long = Long(self.choices.frame, run.job.options["wave"]) if self.stems else None
            added = cluster_columns(
                self.file.frame, analysis.best, None, absences, guess=False, long=long
            )
            write_data(self.file, added, str(path))

        writers: dict[str, Callable[[Path], Any]] = {
            REPORT: lambda path: shutil.copy(report, path),
            CODEBOOK: lambda path: shutil.copy(run.folder / CODEBOOK, path),
            TABLES: analysis.to_excel,
            MODEL: analysis.best.save,
            "analysis.py": lambda path: path.write_text(run.job.code(names), "utf-8"),
            "command.sh": lambda path: path.write_text(run.job.command(names) + "\n", "utf-8"),
            **{f"clusters{end}": write_rows for end in ENDINGS},
        }
        if name in EXAMPLES:
            return Path(shutil.copy(self.source[0], self._new(name, self.public)))
        writers[name](path := self._new(name, self.public))
        return path
