"""All that is known of one column.

A *key* is the form by which answers are compared: a float for a number, or else text in lower case.
A *label* is the answer as the user wrote it. A column's *family* is what its name or question
shares with others, as "trust" in trust1, trust2. Its *siblings* are the nearby columns with the
same scale.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ordmix._arrays import Floats, Ints
from ordmix._data.answers.columns import Column
from ordmix._data.answers.keys import Key, Label, answer_key
from ordmix._data.answers.missing_codes import likely_missing_codes
from ordmix._data.answers.ordering import leading_code, word_order
from ordmix._data.answers.sliders import Ends
from ordmix._data.answers.vocabulary import without_code
from ordmix._data.columns.judgement import Reason, Sign
from ordmix._data.columns.policies import ANSWERS


@dataclass(eq=False)
class Evidence:
    """One column, as the steps of judging fill it in. Declared missing values are left out."""

    # What it shows by itself:
    source: Column
    labels: dict[Key, Label] = field(default_factory=dict)  # in the column's order
    counts: dict[Key, float] = field(default_factory=dict)
    strays: dict[Key, Sign] = field(default_factory=dict)  # no point of any scale
    unfit: Reason | None = None  # why it can be no ordinal item, in which case it has no answers
    kind: str = "nominal"  # if it is unfit
    ends: Ends = ()  # of a slider, whose answers are its rounded positions
    # What the user and its name say:
    levels: Sequence[Label] = ()
    missing: Sequence[Label] = ()
    question: str = ""
    family: str = ""
    hint: Reason | None = None  # what its name suggests
    platform: str = ""  # the survey tool that added it
    # What its scale settles:
    siblings: Sequence["Evidence"] = ()  # itself among them
    order: list[Key] = field(default_factory=list)  # whatever the user's levels say
    suspects: dict[Key, Sign] = field(default_factory=dict)  # with the strays
    unchosen: set[Key | None] = field(default_factory=set)  # points of its declared scale
    # How it stands to the others:
    run: Reason | None = None  # the verdict on its run of neighbouring questions
    terms: Sequence[Hashable] = ()  # the columns that it is a copy or a total of
    is_recode: bool = False  # of its one term, and not an exact copy

    @property
    def name(self) -> Hashable:
        return self.source.name

    def valued(self, numbers: Mapping[Any, float], rows: Ints) -> Floats:
        """Return these rows' answers as the numbers given for their keys; NaN for any other."""
        by_value = [numbers.get(answer_key(value), np.nan) for value in self.source.values]
        return np.array([*by_value, np.nan])[self.source.places[rows]]

    def add_strays(self, strays: Mapping[Key, Sign]) -> None:
        """Set more answers apart as no points of a scale, and forget what counted them."""
        self.strays |= strays
        for figure in ("keys", "n_answers", "numbers", "size"):
            vars(self).pop(figure, None)

    @cached_property
    def keys(self) -> list[Key]:
        """Its answers, without the strays."""
        return [key for key in self.labels if key not in self.strays]

    @property
    def points(self) -> list[Key]:
        """Its answers, without any that seem to be codes for no answer."""
        return [key for key in self.keys if key not in self.suspects]

    @cached_property
    def n_answers(self) -> float:
        return sum(self.counts[key] for key in self.keys)

    @cached_property
    def worded(self) -> bool:
        """Whether it has three or more answers, and they are those of a known rating scale."""
        return len(self.order) > 2 and bool(word_order(list(map(without_code, self.order))))

    @property
    def bare(self) -> bool:
        """Whether its answers are plain numbers, which might stand for anything."""
        return all(isinstance(key, float) for key in self.points)

    @cached_property
    def numbers(self) -> dict[Key, float]:
        """Each answer's number: itself, its file's code, or one in its text; if all have one."""
        file_codes = {answer_key(label): code for label, code in self.source.codes.items()}
        found = {key: leading_code(file_codes.get(key, key)) for key in self.keys}
        numbers = {key: number for key, number in found.items() if number is not None}
        return numbers if len(numbers) == len(found) else {}

    @cached_property
    def size(self) -> int:
        """The number of its answers, less those that are plainly codes, such as 99."""
        is_short = len(self.keys) <= ANSWERS.most_coded_answers
        codes = likely_missing_codes(list(self.numbers.values())) if is_short else []
        return len(self.keys) - len(codes)

    @property
    def listed(self) -> bool:
        """Whether its values come in the order that its file or its type declares."""
        return self.source.ordered or (self.coded and isinstance(self.source.values[0], str))

    @cached_property
    def coded(self) -> bool:
        """Whether its file has a code for each of its values."""
        return bool(self.source.codes) and set(self.source.values) <= set(self.source.codes)

    @property
    def is_comment(self) -> bool:
        """Whether it is a box for remarks: words that few people repeat."""
        mostly_distinct = len(self.keys) > ANSWERS.most_distinct_share * self.n_answers
        return mostly_distinct and not (self.listed or self.worded or self.numbers)
