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


def by_person(frame: pd.DataFrame, people: pd.Series, used: Iterable[Hashable]) -> pd.DataFrame:
    """Return a row for each person, with the first value that each column has for them.

    ``people`` says whose each long row is. The ``used`` columns may have gaps, but are refused if
    they have two values for one person.
    """
    grouped = frame.reset_index(drop=True).groupby(people.reset_index(drop=True), observed=True)
    for name in used:
        if name not in frame:
            continue
        varies = grouped[[name]].nunique()[name] > 1
        if varies.any():
            raise DataError(
                f"A growth model has a row for each person, but {name!r} changes between the waves "
                f"of person {as_label(varies.idxmax())!r}. Use one value, such as the first wave's."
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
        labels = tuple(self.labels[k] for k in kept)
        return self._replace(labels=labels, times=tuple(self.times[k] for k in kept))

    def widened(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Return long rows as wide ones, ready to be classified. Any other frame stays as it is."""
        if not {self.outcome, self.person, self.wave} <= set(frame.columns):
            return frame
        frame = frame[frame[self.person].notna()]
        wide = by_person(frame, frame[self.person], ())
        answered = frame[frame[self.outcome].notna()]
        wave_of_row = self._wave_numbers(answered[self.wave])
        for wave, name in enumerate(self.names):
            in_wave = wave_of_row == wave
            answers = answered[self.outcome][in_wave].set_axis(answered[self.person][in_wave])
            if not answers.index.is_unique:
                raise DataError(f"A person has more than one row in wave {self.labels[wave]!r}.")
            wide[name] = answers.reindex(wide.index)
        return wide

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
