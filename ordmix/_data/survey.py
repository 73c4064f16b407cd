"""The coded data of a model, with or without the respondents' rows."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ordmix._arrays import Ints
from ordmix._data.codebook import Codebook
from ordmix._data.columns import Column, as_frame
from ordmix._data.design import Design, Units
from ordmix._data.patterns import PairTables, Patterns
from ordmix._data.weights import aligned
from ordmix.exceptions import DataError, RowsNotSavedError


@dataclass(frozen=True)
class Rows:
    """The respondents: all that a saved model leaves out by default."""

    index: pd.Index
    patterns: Patterns
    places: Ints  # each row's pattern
    design: Design

    @cached_property
    def units(self) -> Units:
        return self.design.units(self.places, len(self.patterns.weights))


class Facts(NamedTuple):
    """What a summary says about the data."""

    n_missing: float  # answers, of respondents in the fit
    design: str  # empty for a simple random sample
    notes: tuple[str, ...]


@dataclass(frozen=True)
class Survey:
    codebook: Codebook
    tables: PairTables
    facts: Facts
    kept_rows: Rows | None

    def rows(self, purpose: str) -> Rows:
        if self.kept_rows is None:
            raise RowsNotSavedError(
                f"{purpose} needs the respondents' rows, and this model was saved without them. "
                "Pass the data where the call takes it, or save with include_data=True."
            )
        return self.kept_rows

    def same_rows(self, data: Any, purpose: str) -> pd.DataFrame:
        """Other columns of the fitted rows, in their order."""
        rows = self.rows(purpose)
        if not isinstance(data, pd.DataFrame):
            raise DataError(f"{purpose} needs a DataFrame; got {type(data).__name__}.")
        frame = aligned(as_frame(data), rows.index, "data")
        # A frame that was sorted and renumbered has the right index, but its answers give it away.
        for i, item in enumerate(self.codebook.items):
            if item.name in frame.columns:
                codes = item.encode(Column.of(frame[item.name]), lenient=True)
                fitted = rows.patterns.codes[rows.places, i]
                if ((codes != fitted) & (codes >= 0) & (fitted >= 0)).any():
                    raise DataError(
                        f"Item {item.name!r} has other answers in data than in the fit, so these "
                        "are not the fitted rows in their order. If it was only recoded, leave "
                        "it out of data."
                    )
        return frame

    def same_data(self, other: "Survey") -> bool:
        """The same answers under the same design, in whatever order the items come."""
        names, other_names = self.codebook.names, other.codebook.names
        if set(names) != set(other_names) or self.facts.design != other.facts.design:
            return False
        order = [other_names.index(name) for name in names]
        mine, theirs = self.tables.counts, other.tables.counts[order][:, order]
        return mine.shape == theirs.shape and np.allclose(mine, theirs, rtol=1e-9, atol=0)
