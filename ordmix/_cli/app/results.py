"""A finished analysis, with the data and the choices that made it, and the files that it gives."""

import shutil
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from ordmix._cli import job
from ordmix._cli.app.runs import Run
from ordmix._cli.app.table import Table
from ordmix._cli.app.wording import PAGE
from ordmix._cli.choices import FOLLOW_UPS, Choices
from ordmix._cli.namings import Profiles, profiles_of
from ordmix._cli.rows import cluster_columns
from ordmix._data.files.data_files import ENDINGS, text_file, write_data
from ordmix._data.intake.sheet import FIELDS, write_codebook

TYPING_TOOL, CODEBOOK, CODE = "typing-tool.xlsx", "codebook.csv", "analysis.py"


class Facts(NamedTuple):
    """All that the page says of an outcome, so that drawing it computes nothing."""

    noun: str
    shares: list[float]
    dimensions: list[str]  # as they are called unless they are named
    profiles: Mapping[str, Profiles]
    can_segment: bool
    code: str

    @classmethod
    def of(cls, outcome: Any, table: Table, choices: Choices) -> "Facts":
        profiles = {of: profiles_of(outcome, of) for of in ("clusters", "dimensions")}
        loadings = outcome.dimensions.loadings if profiles["dimensions"] else {}
        leading = [str(loadings[name].abs().idxmax()) for name in loadings]
        return cls(
            outcome.best._fit.labels.noun,
            outcome.best.shares.tolist(),
            [choices.columns[name].question or name for name in leading],
            profiles,
            choices.outcome is None and outcome._can_cut,
            job.python_code(choices, table.frame, outcome),
        )


class Result(NamedTuple):
    run: Run
    choices: Choices
    fitted: Any  # before any segments or names were chosen
    outcome: Any
    facts: Facts
    report: Path

    @classmethod
    def of(cls, run: Run, report: Path) -> "Result":
        outcome = run.outcome()
        shutil.move(run.folder / job.REPORT, report)
        return cls(
            run, run.choices, outcome, outcome, Facts.of(outcome, run.table, run.choices), report
        )

    @property
    def id(self) -> str:
        """It stays the same while the clusters do."""
        return f"{self.run.id} {self.choices.segments} {self.choices.segment_by}"

    def is_of(self, table: Table, choices: Choices) -> bool:
        return self.run.table.id == table.id and self.run.choices == choices.of_the_fit

    def following(self, choices: Choices, report: Path) -> "Result":
        """With the segments and the names of these choices."""
        wanted = self.choices.taking(choices, FOLLOW_UPS)
        if wanted.taking(self.choices, ["typing_items"]) == self.choices:
            return self._replace(choices=wanted)
        outcome = job.follow_up(wanted, self.fitted)
        outcome.report(report)
        facts = Facts.of(outcome, self.run.table, wanted)
        return self._replace(choices=wanted, outcome=outcome, facts=facts, report=report)

    def _write_rows(self, path: Path) -> None:
        file, long = self.run.table.source.file, job.long_of(self.choices, self.run.table.frame)
        fitted = job.merged(self.choices, long.frame if long else file.frame)
        long = long._replace(frame=fitted) if long else None
        added = cluster_columns(
            file.frame if long else fitted, self.outcome.best, guess=False, long=long
        )
        write_data(file, added, str(path))

    def _write_codebook(self, path: Path) -> None:
        table = self.choices.codebook().set_index("column").reindex(columns=FIELDS, fill_value="")
        table["missing_values"] = table["missing_values"].map(list)
        table.loc[table.index == self.choices.weights, "role"] = "weight"
        with text_file(str(path)) as file:
            write_codebook(table, file)

    def write(self, path: Path) -> list[str]:
        """The file of that name, and what is to be said of it."""
        if path.name == TYPING_TOOL:
            (form := self.outcome.best.short_form(self.choices.typing_items)).to_excel(path)
            return [PAGE(form._lead)]
        writers: dict[str, Callable[[Path], Any]] = {
            self.choices.file: lambda path: shutil.copy(self.run.table.source.path, path),
            job.REPORT: lambda path: shutil.copy(self.report, path),
            job.TABLES: self.outcome.to_excel,
            job.MODEL: self.outcome.best.save,
            job.CHOICES: self.choices.save,
            CODEBOOK: self._write_codebook,
            CODE: lambda path: path.write_text(self.facts.code, "utf-8"),
            **{f"clusters{ending}": self._write_rows for ending in ENDINGS},
        }
        writers[path.name](path)
        return []
