"""A finished analysis, with the data and the choices that made it, and the files that it gives.

Its *follow-ups* are the choices that need no new fit: segments, names, and the report's options.
"""

import shutil
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from ordmix._cli import job
from ordmix._cli.app.runs import Run
from ordmix._cli.app.table import OpenTable
from ordmix._cli.app.wording import PAGE
from ordmix._cli.choices import FOLLOW_UPS, Choices
from ordmix._cli.choices_file import save_choices
from ordmix._cli.job_code import python_code
from ordmix._cli.namings import Profiles, profiles_of
from ordmix._cli.rows import cluster_columns
from ordmix._data.files.data_files import ENDINGS, text_file, write_data
from ordmix._data.intake.sheet import FIELDS, write_codebook

_TYPING_TOOL = "typing-tool.xlsx"


class Facts(NamedTuple):
    """All that the page says of an outcome, so that drawing it computes nothing."""

    noun: str  # "segment" or "cluster"
    shares: list[float]
    dimensions: list[str]  # the leading question of each
    profiles: Mapping[str, Profiles]  # of the "clusters" and the "dimensions", for their names
    code: str

    @classmethod
    def of(cls, outcome: Any, table: OpenTable, choices: Choices) -> "Facts":
        profiles = {of: profiles_of(outcome, of) for of in ("clusters", "dimensions")}
        loadings = outcome.dimensions.loadings if profiles["dimensions"] else {}
        leading = [str(loadings[name].abs().idxmax()) for name in loadings]
        return cls(
            noun=job.noun_of(outcome),
            shares=outcome.best.shares.tolist(),
            dimensions=[choices.columns[name].question or name for name in leading],
            profiles=profiles,
            code=python_code(choices, table.frame, outcome),
        )

    @property
    def are_segments(self) -> bool:
        return self.noun == "segment"


class Result(NamedTuple):
    run: Run
    choices: Choices  # those of the run, with the follow-ups that have been carried out
    fitted: Any  # the outcome before any follow-up
    outcome: Any
    facts: Facts
    report: Path

    @classmethod
    def of(cls, run: Run, report: Path) -> "Result":
        outcome = run.outcome()
        shutil.move(run.folder / job.REPORT, report)
        facts = Facts.of(outcome, run.table, run.choices)
        return cls(run, run.choices, outcome, outcome, facts, report)

    @property
    def id(self) -> str:
        """It stays the same while the clusters do."""
        return f"{self.run.id} {self.choices.segments} {self.choices.segment_by}"

    def is_of(self, table: OpenTable, choices: Choices) -> bool:
        """Return whether a run of these would give this fit."""
        return self.run.table.id == table.id and self.run.choices == choices.of_the_fit

    def following(self, choices: Choices, new_report: Callable[[], Path]) -> "Result":
        """Return the result with the follow-ups of these choices."""
        wanted = self.choices.taking(choices, FOLLOW_UPS)
        if wanted.taking(self.choices, ["typing_items"]) == self.choices:  # no report shows that
            return self._replace(choices=wanted)
        outcome = job.follow_up(wanted, self.fitted)
        report = new_report()
        outcome.report(report, **job.report_options(wanted, outcome))
        facts = Facts.of(outcome, self.run.table, wanted)
        return self._replace(choices=wanted, outcome=outcome, facts=facts, report=report)

    def _write_rows(self, path: Path) -> None:
        file = self.run.table.source.file
        fitted_rows = job.merged(self.choices, self.run.table.frame)
        added = cluster_columns(
            file.frame if self.choices.wide else fitted_rows,
            self.outcome,
            guess=False,
            long=job.long_of(self.choices, fitted_rows),
            chosen=job.chosen_rows(self.choices, self.run.table.frame),
        )
        write_data(file, added, str(path))

    def _write_codebook(self, path: Path) -> None:
        table = self.choices.codebook().set_index("column").reindex(columns=FIELDS, fill_value="")
        table["missing_values"] = table["missing_values"].map(list)
        table.loc[table.index == self.choices.weights, "role"] = "weight"
        with text_file(str(path)) as file:
            write_codebook(table, file)

    def write(self, path: Path) -> list[str]:
        """Write the file of that name, and return what is to be said of it."""
        if path.name == _TYPING_TOOL:
            form = self.outcome.best.short_form(self.choices.typing_items)
            form.to_excel(path)
            return [PAGE(form._lead)]
        asked = job.report_options(self.choices, self.outcome)
        writers: dict[str, Callable[[Path], Any]] = {
            self.choices.file: partial(shutil.copy, self.run.table.source.path),
            job.REPORT: partial(shutil.copy, self.report),
            "report.docx": partial(self.outcome.report, **asked),
            job.TABLES: partial(self.outcome.to_excel, **asked),
            job.MODEL: self.outcome.best.save,
            job.CHOICES: partial(save_choices, self.choices),
            "codebook.csv": self._write_codebook,
            "analysis.py": lambda path: path.write_text(self.facts.code, "utf-8"),
            **{f"clusters{ending}": self._write_rows for ending in ENDINGS},
        }
        writers[path.name](path)
        return []
