"""The user's options that describe the data, as opposed to the model or the search."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from os import PathLike
from typing import Any, Self

import pandas as pd
from numpy.typing import ArrayLike

from ordmix._data.answers.keys import Label

ByRow = Hashable | ArrayLike  # a column's name, or a value for each row
Columns = Hashable | Iterable[Hashable]  # names, ranges such as "q1:q9", or patterns such as "q*"
ByItem = Label | Iterable[Any] | Mapping[Hashable, Any]  # one list for all, or a dict of lists


@dataclass(frozen=True, kw_only=True, eq=False)
class DataOptions:
    """The options as they were given. The library, the shell and the app all make this record.

    `ordmix.analyze` documents each. They are checked where they meet a frame, in `_data/intake`.
    """

    # Which rows and columns are used, and for what
    items: Columns | None = None
    exclude: Columns | None = None
    where: ByRow | Mapping[Hashable, Any] | None = None
    covariates: Columns | None = None  # or a formula
    outcomes: Columns | None = None
    group: ByRow | None = None
    person: ByRow | None = None
    wave: ByRow | None = None
    codebook: str | PathLike[str] | pd.DataFrame | None = None
    factors: str | Mapping[Any, Any] | tuple[Any, ...] | None = None
    predictors: Columns | None = None  # of a growth curve; or a formula
    time_varying: Columns | None = None  # likewise, of each wave
    dependent: Iterable[Sequence[Hashable]] | None = None  # pairs of items

    # How the answers are read
    levels: ByItem | None = None
    nominal: Columns | bool | None = None
    continuous: Columns | bool | None = None
    missing: str = "available"
    missing_values: ByItem | None = None

    # The sampling design
    freq_weights: ByRow | None = None
    weights: ByRow | None = None
    psu: ByRow | None = None
    strata: ByRow | None = None
    replicate_weights: Columns | ArrayLike | None = None
    replicate_method: str | None = None
    replicate_scale: ArrayLike | None = None

    # These are no keywords of the library.
    scales: Sequence[list[Label]] = ()  # from the shell: levels for any item that they fit
    codes_seen_elsewhere: Sequence[Label] = ()  # missing values that a formula's covariates hold
    kept_for_later: Sequence[Hashable] = ()  # from the shell: columns that a later step uses

    @classmethod
    def among(cls, options: Mapping[str, Any]) -> Self:
        """Return the data's options among keywords that may also describe a model or a search."""
        return cls(**{x.name: options[x.name] for x in fields(cls) if x.name in options})

    @property
    def given(self) -> list[str]:
        """The names of the options that are not at their defaults."""
        named = [x.name for x in fields(self) if x.default is None]
        given = [name for name in named if getattr(self, name) is not None]
        return given if self.missing == "available" else [*given, "missing"]

    @property
    def design_columns(self) -> dict[str, ByRow | None]:
        return {
            "freq_weights": self.freq_weights,
            "weights": self.weights,
            "psu": self.psu,
            "strata": self.strata,
        }

    @property
    def labels(self) -> dict[str, ByRow]:
        """The group, the person and the wave, as far as they were given."""
        labels = {"group": self.group, "person": self.person, "wave": self.wave}
        return {role: column for role, column in labels.items() if column is not None}
