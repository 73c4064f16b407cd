"""A data file as the app read it, so that nothing later depends on what is then on the disk."""

import hashlib
from collections.abc import Mapping
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from ordmix._cli import job
from ordmix._cli.app.wording import collected_warnings
from ordmix._cli.choices import READING, Choices
from ordmix._data.answers.keys import as_label
from ordmix._data.answers.limits import MAX_CATEGORIES
from ordmix._data.files.variables import DataFile
from ordmix.exceptions import DataError

_LEAST_FILLED = 0.1  # the share of rows that a column of answers fills; a judgement


def _size_and_time(path: Path) -> tuple[int, int] | None:
    try:
        facts = path.stat()
    except OSError:
        return None
    return facts.st_size, facts.st_mtime_ns


def reading_of(choices: Choices) -> tuple[Any, ...]:
    return tuple(getattr(choices, name) for name in READING)


def _declared_missing(file: DataFile) -> dict[str, list[str]]:
    """Return the codes, with any labels, that the file declares as missing and that occur."""
    if not file.kind.startswith(("SPSS", "Stata", "R")):
        return {}
    declared = {}
    for variable in file.stored(False).variables:
        if variable.missing:
            codes = variable.values[variable.declared_missing()].dropna().unique()[:MAX_CATEGORIES]
            texts = (f"{as_label(code)} {variable.labels.get(code, '')}" for code in codes)
            declared[str(variable.values.name)] = [text.strip() for text in texts]
    return declared


def _holds_answers(column: pd.Series) -> bool:
    """Return whether it has numbers, or words that recur. Lines of prose have neither."""
    given = column.dropna()
    if len(given) < max(2, _LEAST_FILLED * len(column)):
        return False
    return given.dtype.kind in "biuf" or 2 * given.astype(str).nunique() <= len(given)


def _check_is_table(frame: pd.DataFrame, name: str) -> None:
    with_answers = (column for _, column in frame.items() if _holds_answers(column))
    first_two = list(islice(with_answers, 2))
    if len(first_two) < 2:
        raise DataError(
            f"{name} holds no table of answers: that has a row for each respondent, and two or "
            "more columns of numbers or of answers that recur. Nothing was changed."
        )


class Source(NamedTuple):
    path: Path
    reading: tuple[Any, ...]  # the values of the options in READING
    file: DataFile
    notes: list[str]
    declared_missing: Mapping[str, list[str]]  # by column
    size_and_time: tuple[int, int] | None  # when it was read
    digest: str  # of its bytes

    @classmethod
    def read(cls, path: Path, choices: Choices) -> "Source":
        """Read the file as the ``choices`` say, and refuse it unless it holds a table."""
        size_and_time = _size_and_time(path)
        with collected_warnings() as notes:
            file = job.read(choices, path)
        _check_is_table(file.frame, path.name)
        with path.open("rb") as content:
            digest = hashlib.file_digest(content, "sha256").hexdigest()
        declared = _declared_missing(file)
        return cls(path, reading_of(choices), file, notes, declared, size_and_time, digest)

    @property
    def changed(self) -> bool:
        return _size_and_time(self.path) != self.size_and_time
