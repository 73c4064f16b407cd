"""One outcome at several waves: its long rows, and the people whom a model takes as its rows."""

from collections.abc import Hashable, Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from ordmix._data.answers.keys import Label, as_label
from ordmix._options import listing
from ordmix.exceptions import DataError


def by_person(frame: pd.DataFrame, people: pd.Series, used: Iterable[Hashable]) -> pd.DataFrame:
    """A row for each person. The ``used`` columns may have gaps, but only one value each."""
    grouped = frame.reset_index(drop=True).groupby(people.reset_index(drop=True), observed=True)
    for name in used:
        if name in frame and (varies := grouped[[name]].nunique()[name] > 1).any():
            raise DataError(
                f"A growth model has a row for each person, but {name!r} changes between the waves "
                f"of person {as_label(varies.idxmax())!r}. Use one value, such as the first wave's."
            )
    firsts = grouped.first().rename_axis(people.name)
    firsts.attrs = frame.attrs
    return firsts


class Panel(NamedTuple):
    """The names of the user's columns, and the wave that each item is."""

    outcome: Hashable
    person: Hashable
    wave: Hashable
    labels: tuple[Label, ...]
    times: tuple[float, ...]  # since the first wave

    @property
    def names(self) -> list[Hashable]:
        return [f"{self.outcome}_{label}" for label in self.labels]

    def of_waves(self, kept: list[int]) -> "Panel":
        labels = tuple(self.labels[k] for k in kept)
        return self._replace(labels=labels, times=tuple(self.times[k] for k in kept))

    def widened(self, frame: pd.DataFrame) -> pd.DataFrame:
        """New long rows, with a column for each wave. Any other frame stays as it is."""
        if not {self.outcome, self.person, self.wave} <= set(frame.columns):
            return frame
        frame = frame[frame[self.person].notna()]
        wide, given = by_person(frame, frame[self.person], ()), frame[frame[self.outcome].notna()]
        places, distinct = pd.factorize(given[self.wave], use_na_sentinel=False)
        if unknown := [x for x in map(as_label, distinct) if x not in self.labels]:
            raise DataError(
                f"The model has no wave {listing(unknown)}; it has {listing(self.labels)}."
            )
        waves = np.array([self.labels.index(as_label(x)) for x in distinct], int)[places]
        for t, name in enumerate(self.names):
            answers = given[self.outcome][waves == t].set_axis(given[self.person][waves == t])
            if not answers.index.is_unique:
                raise DataError(f"A person has more than one row in wave {self.labels[t]!r}.")
            wide[name] = answers.reindex(wide.index)
        return wide
