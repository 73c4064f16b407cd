"""A file as it was read: the frame to analyse, and each column as the file holds it.

An SPSS, Stata or SAS *variable* holds *codes*, such as 1 to 5, and may have a *label* for each,
such as "Agree". It may also have a question, a *measure* (nominal, ordinal or scale), and codes
that are declared missing. In the frame to analyse, a labelled variable is a categorical of its
labels, and ``frame.attrs`` keeps the rest by column, under the names in ANNOTATIONS.
"""

from collections import Counter
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ordmix._data.answers.keys import Annotations, answer_key, as_label
from ordmix._data.answers.missing_codes import likely_missing_codes
from ordmix._data.answers.ordering import is_amount, text_order
from ordmix._data.answers.vocabulary import is_non_answer
from ordmix._data.files.policies import READING
from ordmix.exceptions import DataError

ANNOTATIONS = ("questions", "codes", "measures")
EXACT_INTEGERS = 2**53  # a float holds every whole number up to this
_NUMBER_TYPES = ("integer", "floating", "mixed-integer-float", "empty")  # as infer_dtype says


class Variable(NamedTuple):
    """A column with what its file declares."""

    values: pd.Series  # the codes, if it has labels
    question: str = ""
    labels: Mapping[Any, str] = {}  # by code
    missing: Sequence[tuple[Any, ...]] = ()  # declared (low, high) ranges; Stata's .a is ("a", "a")
    measure: str = "unknown"
    display_format: str = ""
    display_width: int = 0

    def declared_missing(self) -> pd.Series:
        """Return whether each value is declared missing."""
        is_missing = self.values.isin([low for low, high in self.missing if low == high])
        if self.values.dtype.kind in "iuf":
            for low, high in self.missing:
                if low != high:
                    is_missing |= self.values.between(low, high)
        return is_missing

    def without_missing(self) -> "Variable":
        """Return the variable with gaps for its missing codes, and without their labels."""
        if not self.missing:
            return self
        labelled_codes = self._replace(values=pd.Series(list(self.labels)))
        flagged = zip(self.labels.items(), labelled_codes.declared_missing(), strict=True)
        labels = {code: label for (code, label), is_missing in flagged if not is_missing}
        values = self.values.mask(self.declared_missing())
        return self._replace(values=values, labels=labels, missing=())


class Stored(NamedTuple):
    """A file's columns, ready to be written again."""

    variables: Sequence[Variable]
    header: Mapping[str, Any] = {}  # what only the file's own format has, by its writer's names
    lost: Sequence[str] = ()  # in words, what cannot be written again even in that format


class DataFile(NamedTuple):
    """A file that was read.

    ``stored(True)`` gives its columns as its own format holds them, such as the cells' text, or
    dates as the program's numbers. ``stored(False)`` gives them for writing in any other format.
    """

    frame: pd.DataFrame
    kind: str  # its format
    stored: Callable[[bool], Stored]
    sheets: Sequence[str] = ()  # all the tables of its file, where that can hold several

    @classmethod
    def of(cls, frame: pd.DataFrame) -> "DataFile":
        """Return a frame that came from no file as if it had."""
        return cls(frame, "", lambda _: Stored(variables_of(frame)))


def as_text(value: Any) -> str:
    """Return a cell as text, for a format that lacks its type. An array reads as a list."""
    return str(value.tolist() if isinstance(value, np.ndarray) else value)


def variables_of(frame: pd.DataFrame) -> list[Variable]:
    """Return a frame's columns as variables: the reverse of `labelled_frame`.

    A categorical goes back to its file's codes, if they cover all its categories. An index that is
    more than the rows' numbers becomes the first variable.
    """
    questions, codes, measures = (frame.attrs.get(part, {}) for part in ANNOTATIONS)
    index_is_plain = not any(frame.index.names) and frame.index.equals(pd.RangeIndex(len(frame)))
    variables = []
    for name, values in frame.reset_index(drop=index_is_plain, allow_duplicates=True).items():
        code_of_label = codes.get(name, {})
        if isinstance(values.dtype, pd.CategoricalDtype) and code_of_label:
            if set(values.cat.categories) <= set(code_of_label):
                values = values.map(code_of_label).astype(float)
            else:
                code_of_label = {}
        # A code that stood for itself had no label.
        labels = {code: text for text, code in code_of_label.items() if text != str(as_label(code))}
        question = str(questions.get(name, ""))
        variables.append(Variable(values, question, labels, measure=measures.get(name, "unknown")))
    return variables


def _is_quantity(values: set[float], labels: dict[float, str]) -> bool:
    """Return whether a labelled variable is a count or a measurement, and not a set of categories.

    An age may have just the labels 99 "Refused" and 90 "90 or more". So it is a quantity if many of
    its distinct ``values`` lack a label, or fractional ones do, or all do. With a few unlabelled
    values it may be a scale with labelled ends. Such a scale needs two labels that are neither
    missing codes nor non-answers, and they must not all be amounts.
    """
    unlabelled = values - set(labels)
    if len(unlabelled) > READING.most_unlabelled or unlabelled == values:
        return True
    if any(value % 1 for value in unlabelled):
        return True
    if len(unlabelled) < 2:
        return False
    missing_codes = []
    if len(labels) < READING.many_labels:
        missing_codes = likely_missing_codes(list(values | set(labels)))
    keys = [answer_key(text) for code, text in labels.items() if code not in missing_codes]
    scale_points = [key for key in keys if not is_non_answer(key)]
    return len(scale_points) < 2 or all(map(is_amount, scale_points))


def _category_texts(codes: list[Any], labels: dict[Any, str]) -> list[str]:
    """Return a distinct text for each code: its label, or itself, or both if the label repeats."""
    texts = [" ".join(str(labels.get(code, "")).split()) or str(as_label(code)) for code in codes]
    repeats = Counter(texts)
    return [
        f"{as_label(code)}: {text}" if repeats[text] > 1 else text
        for code, text in zip(codes, texts, strict=True)
    ]


def _categorical(
    column: pd.Series, codes: list[Any], labels: dict[Any, str], *, ordered: bool
) -> pd.Categorical:
    indices = pd.Index(codes).get_indexer(column)
    return pd.Categorical.from_codes(indices, _category_texts(codes, labels), ordered)


def _labelled_numbers(
    column: pd.Series, labels: dict[float, str], measure: str
) -> tuple[Any, dict[str, float]]:
    """Return numeric codes as categories, or a quantity as it is; and the code of each label."""
    values = set(column.dropna().unique().tolist())
    if _is_quantity(values, labels):
        return column, {label: float(code) for code, label in labels.items()}
    codes = sorted(values | set(labels))
    answers = _categorical(column, codes, labels, ordered=measure != "nominal")
    return answers, dict(zip(answers.categories.tolist(), map(float, codes), strict=True))


def _labelled_texts(column: pd.Series, labels: dict[str, str]) -> Any:
    """Return text codes as their labels, which are ordered only if the codes are, as A1 to A5."""
    codes = sorted(set(column.dropna().unique().tolist()) | set(labels))
    code_of_key = {answer_key(code) or "": code for code in codes}
    order = text_order(list(code_of_key)) if len(code_of_key) == len(codes) else []
    if not order:
        return column.replace(labels)
    return _categorical(column, [code_of_key[key] for key in order], labels, ordered=True)


def as_answers(variable: Variable) -> tuple[Any, dict[str, float]]:
    """Return a variable's values as they are analysed, and the numeric code of each label.

    Declared missing values and empty texts become gaps, and codes become their labels.
    """
    variable = variable.without_missing()
    column = variable.values
    if column.dtype == object and pd.api.types.infer_dtype(column) in _NUMBER_TYPES:
        column = column.astype(float)  # one gap makes pyreadstat return integers as objects
    if column.dtype.kind in "iuf":
        # Stata's .a to .z have labels under their letters.
        labels = {code: x for code, x in variable.labels.items() if not isinstance(code, str)}
        if labels:
            return _labelled_numbers(column, labels, variable.measure)
    elif pd.api.types.infer_dtype(column) == "string":
        column = column.mask(column == "")
        labels = {code: x for code, x in variable.labels.items() if isinstance(code, str)}
        if labels:
            return _labelled_texts(column, labels), {}
    return column, {}


def labelled_frame(variables: Sequence[Variable]) -> pd.DataFrame:
    """Return the frame to analyse, with the variables' questions, codes and measures as attrs."""
    named = {variable.values.name: variable for variable in variables}
    if len(named) < len(variables):
        raise DataError("Two of its columns have the same name.")
    answers = {name: as_answers(variable) for name, variable in named.items()}
    frame = pd.DataFrame({name: values for name, (values, _) in answers.items()})
    annotations: dict[str, dict[Hashable, Any]] = {
        "questions": {name: x.question for name, x in named.items() if x.question},
        "codes": {name: codes for name, (_, codes) in answers.items() if codes},
        "measures": {name: x.measure for name, x in named.items() if x.measure != "unknown"},
    }
    frame.attrs = {part: Annotations(values) for part, values in annotations.items() if values}
    return frame
