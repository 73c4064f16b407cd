"""Who was analysed, in words: the people and their rows, the chosen rows, and the design."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ordmix._analyses.common.phrases import running_list
from ordmix._data.survey.options import DataOptions
from ordmix._messages import Message
from ordmix._options import listing, plural
from ordmix._report.render import count


class Sampling(NamedTuple):
    """What the user's options say of the sample. A part that does not apply is empty."""

    rows: str = ""  # such as "the rows where 'sex' is 'f'"
    design: str = ""  # such as "weights from 'w' and strata from 'region'"

    @classmethod
    def of(cls, options: DataOptions) -> "Sampling":
        """Return the words for these options, which name each column that has a name."""
        return cls(_chosen_rows(options.where), _design(options))

    def sentences(self) -> list[str]:
        """Return a sentence on the chosen rows and one on the design, as far as there are any."""
        on_rows = f"Only {self.rows} were analysed." if self.rows else ""
        on_design = f"The analysis uses {self.design}." if self.design else ""
        return [sentence for sentence in (on_rows, on_design) if sentence]


def _chosen_rows(where: Any) -> str:
    """Return the rows that a mask or a mapping of columns to values chooses."""
    if where is None:
        return ""
    if not isinstance(where, Mapping):
        return "the rows that a filter chose"
    conditions = []
    for name, values in where.items():
        wanted = [values] if isinstance(values, str) or not np.iterable(values) else list(values)
        plain = [value.item() if isinstance(value, np.generic) else value for value in wanted]
        verb = "is" if len(plain) == 1 else "is one of"
        conditions.append(f"{name!r} {verb} {listing(plain, len(plain))}")
    return f"the rows where {running_list(conditions)}" if conditions else ""


def _column_name(option: Any) -> Any:
    """Return the name of the column that an option gives, or None if it gives bare values."""
    if isinstance(option, pd.Series):
        return option.name
    return option if np.isscalar(option) else None


def _design(options: DataOptions) -> str:
    """Return the parts of the sampling design, each with its column."""
    nouns = {
        "freq_weights": "counts",
        "weights": "weights",
        "psu": "sampling units",
        "strata": "strata",
    }
    parts = []
    for role, option in options.design_columns.items():
        if option is None:
            continue
        name = _column_name(option)
        if name is not None:
            parts.append(f"{nouns[role]} from {name!r}")
        elif role != "psu" or options.person is None:  # a panel's units are simply its people
            parts.append(nouns[role])
    if options.replicate_weights is not None:
        parts.append("replicate weights")
    return running_list(parts) if parts else ""


def headcount(nobs: float, n_people: float | None = None, n_waves: int = 0) -> str:
    """Return the number of respondents; or of a panel, its people, waves and ``nobs`` rows."""
    if n_people is None:
        return plural(round(nobs), "respondent")
    return f"{count(n_people)} people in {n_waves} waves ({plural(round(nobs), 'row')})"


def counting_rows(note: str) -> str:
    """Return a note for a panel, where its fact ``respondents`` is really a number of rows."""
    if not isinstance(note, Message) or "respondents" not in note.facts:
        return note
    return note.with_facts(respondents=note.facts["respondents"].replace("respondent", "row"))
