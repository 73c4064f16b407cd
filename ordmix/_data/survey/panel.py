"""One outcome at several waves, as a growth model takes it.

The user's data are *long*, with a row for each person and wave. The model's are *wide*, with a row
for each person, and an item (a column) for each wave.
"""

from collections.abc import Hashable, Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from ordmix._arrays import Ints
from ordmix._data.answers.keys import Label, as_label
from ordmix._options import listing
from ordmix.exceptions import DataError


def by_person(
    frame: pd.DataFrame,
    people: pd.Series,
    used: Iterable[Hashable],
    remedy: str = "Use one value, such as the first wave's",
) -> pd.DataFrame:
    """Return a row for each person, with the first value that each column has for them.

    ``people`` says whose each long row is. The ``used`` columns may have gaps, but are refused if
    they have two values for one person, with this ``remedy``.
    """
    grouped = frame.reset_index(drop=True).groupby(people.reset_index(drop=True), observed=True)
    for name in used:
        if name not in frame:
            continue
        varies = grouped[[name]].nunique()[name] > 1
        if varies.any():
            raise DataError(
                f"A growth model has a row for each person, but {name!r} changes between the waves "
                f"of person {as_label(varies.idxmax())!r}. {remedy}."
            )
    first_values = grouped.first().rename_axis(people.name)
    first_values.attrs = frame.attrs
    return first_values


class Panel(NamedTuple):
    """The names of the user's three long columns, and the wave that each item is."""

    outcome: Hashable
    person: Hashable
    wave: Hashable
    labels: tuple[Label, ...]  # of the waves, in order
    times: tuple[float, ...]  # since the first wave

    @property
    def names(self) -> list[Hashable]:
        """The names of the wide columns."""
        return [f"{self.outcome}_{label}" for label in self.labels]

    def of_waves(self, kept: list[int]) -> "Panel":
        kept = [k for k in kept if k < len(self.labels)]  # any later items are predictors
        labels = tuple(self.labels[k] for k in kept)
        return self._replace(labels=labels, times=tuple(self.times[k] for k in kept))

    def is_long(self, frame: pd.DataFrame) -> bool:
        return {self.outcome, self.person, self.wave} <= set(frame.columns)

    def widened(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Return long rows as wide ones, ready to be classified. Any other frame stays as it is."""
        if not self.is_long(frame):
            return frame
        frame = frame[frame[self.person].notna()]
        wide = by_person(frame, frame[self.person], ())
        spread = self.spread(frame[self.outcome], frame, wide.index)
        wide[list(spread)] = spread
        return wide

    def spread(self, values: pd.Series, long: pd.DataFrame, people: pd.Index) -> pd.DataFrame:
        """Return one value for each ``long`` row as a column for each wave, and a row a person.

        Only the rows with a person and an outcome count.
        """
        counts = (long[self.person].notna() & long[self.outcome].notna()).to_numpy()
        wave_of_row = self._wave_numbers(long[self.wave][counts])
        values = values[counts].set_axis(long[self.person][counts])
        columns = {}
        for wave, label in enumerate(self.labels):
            in_wave = values[wave_of_row == wave]
            if not in_wave.index.is_unique:
                raise DataError(f"A person has more than one row in wave {label!r}.")
            columns[f"{values.name}_{label}"] = in_wave.reindex(people)
        return pd.DataFrame(columns, people)

    def _wave_numbers(self, waves: pd.Series) -> Ints:
        """Return each row's wave as its index in ``labels``. An unknown wave is refused."""
        value_of_row, distinct = pd.factorize(waves, use_na_sentinel=False)
        labels = list(map(as_label, distinct))
        unknown = [label for label in labels if label not in self.labels]
        if unknown:
            raise DataError(
                f"The model has no wave {listing(unknown)}; it has {listing(self.labels)}."
            )
        return np.array([self.labels.index(label) for label in labels], int)[value_of_row]
