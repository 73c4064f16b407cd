"""A file as it was read: the frame to analyse, and each column as the file holds it."""

from collections import Counter
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from ordmix._data.answers.keys import Annotations, answer_key, as_label
from ordmix._data.answers.missing_codes import likely_missing_codes
from ordmix._data.answers.ordering import is_amount, text_order
from ordmix._data.answers.vocabulary import is_non_answer
from ordmix.exceptions import DataError

# With more unlabelled values than this, a variable is a measure with a few special codes.
_MOST_UNLABELLED = 12


class Variable(NamedTuple):
    """A column with what its file declares."""

    values: pd.Series  # the codes, if it has labels
    question: str = ""
    labels: Mapping[Any, str] = {}
    missing: Sequence[tuple[Any, ...]] = ()  # declared ranges; Stata's .a is ("a", "a")
    measure: str = "unknown"
    display_format: str = ""
    display_width: int = 0

    def declared_missing(self) -> pd.Series:
        """Whether each value is."""
        declared = self.values.isin([low for low, high in self.missing if low == high])
        for low, high in self.missing if self.values.dtype.kind in "iuf" else ():
            if low != high:
                declared |= self.values.between(low, high)
        return declared

    def without_missing(self) -> "Variable":
        """With gaps for the declared missing values, and without their labels."""
        if not self.missing:
            return self
        codes = self._replace(values=pd.Series(list(self.labels))).declared_missing()
        labels = dict(x for x, gone in zip(self.labels.items(), codes, strict=True) if not gone)
        values = self.values.mask(self.declared_missing())
        return self._replace(values=values, labels=labels, missing=())


class Stored(NamedTuple):
    """The columns, to be written again."""

    variables: Sequence[Variable]
    header: Mapping[str, Any] = {}  # what only the file's own format has, by its writer's names
    lost: Sequence[str] = ()  # what not even that can be given


class DataFile(NamedTuple):
    frame: pd.DataFrame
    kind: str
    # With True, as its own format holds it: the cells' text, or dates as the program's numbers.
    stored: Callable[[bool], Stored]
    sheets: Sequence[str] = ()  # all the tables of its file, where that can hold several

    @classmethod
    def of(cls, frame: pd.DataFrame) -> "DataFile":
        return cls(frame, "", lambda _: Stored(variables_of(frame)))


def variables_of(frame: pd.DataFrame) -> list[Variable]:
    """The reverse of `labelled_frame`. An index that says something comes first."""
    questions, codes, measures = (
        frame.attrs.get(x, {}) for x in ("questions", "codes", "measures")
    )
    numbered = not any(frame.index.names) and frame.index.equals(pd.RangeIndex(len(frame)))
    variables = []
    for name, values in frame.reset_index(drop=numbered, allow_duplicates=True).items():
        own = codes.get(name, {})
        if isinstance(values.dtype, pd.CategoricalDtype) and own:
            known = set(values.cat.categories) <= set(own)
            values, own = (values.map(own).astype(float), own) if known else (values, {})
        labels = {code: text for text, code in own.items() if text != str(as_label(code))}
        measure = measures.get(name, "unknown")
        variables.append(Variable(values, str(questions.get(name, "")), labels, (), measure))
    return variables


def _is_number(given: set[float], labels: dict[float, str]) -> bool:
    """Whether it is a count or a measure, whose labels only annotate a few of its values."""
    bare = given - set(labels)
    if len(bare) > _MOST_UNLABELLED or any(value % 1 for value in bare) or not given & set(labels):
        return True
    special = set(likely_missing_codes(list(given | set(labels)))) if len(labels) < 30 else set()
    keys = [answer_key(text) for code, text in labels.items() if code not in special]
    points = [key for key in keys if not is_non_answer(key) or len(bare) < 2]
    return len(bare) > 1 and (len(points) < 2 or all(map(is_amount, points)))


def _texts(codes: list[float], labels: dict[float, str]) -> list[str]:
    """A code without a label stands for itself, and a repeated label gets its code."""
    texts = [" ".join(str(labels.get(code, "")).split()) or str(as_label(code)) for code in codes]
    repeats = Counter(texts)
    return [
        f"{as_label(code)}: {text}" if repeats[text] > 1 else text
        for code, text in zip(codes, texts, strict=True)
    ]


def as_answers(variable: Variable) -> tuple[Any, dict[str, float]]:
    """Its values as they are analysed, and the code of each label."""
    column, _, labels, *_ = variable.without_missing()
    kinds = ("integer", "floating", "mixed-integer-float", "empty")
    if column.dtype == object and pd.api.types.infer_dtype(column) in kinds:
        column = column.astype(float)  # one gap makes pyreadstat return integers as objects
    numeric, text = column.dtype.kind in "iuf", pd.api.types.infer_dtype(column) == "string"
    # Stata's .a to .z have labels under their letters.
    labels = {code: x for code, x in labels.items() if isinstance(code, str) != numeric}
    if text:
        column = column.mask(column == "")
    if not labels or not (numeric or text):
        return column, {}
    given = set(column.dropna().unique().tolist())
    if numeric and _is_number(given, labels):
        return column, {label: float(code) for code, label in labels.items()}
    codes = sorted(given | set(labels))
    if text:  # only such codes as A1 to A5 have an order
        keys = {answer_key(code) or "": code for code in codes}
        if len(keys) < len(codes) or not (order := text_order(list(keys))):
            return column.replace(labels), {}
        codes = [keys[key] for key in order]
    texts, ordered = _texts(codes, labels), text or variable.measure != "nominal"
    values = pd.Categorical.from_codes(pd.Index(codes).get_indexer(column), texts, ordered)
    return values, {} if text else dict(zip(texts, map(float, codes), strict=True))


def labelled_frame(variables: Sequence[Variable]) -> pd.DataFrame:
    named = {variable.values.name: variable for variable in variables}
    if len(named) < len(variables):
        raise DataError("Two of its columns have the same name.")
    answers = {name: as_answers(variable) for name, variable in named.items()}
    frame = pd.DataFrame({name: values for name, (values, _) in answers.items()})
    notes: dict[str, dict[Hashable, Any]] = {
        "questions": {name: v.question for name, v in named.items() if v.question},
        "codes": {name: codes for name, (_, codes) in answers.items() if codes},
        "measures": {name: v.measure for name, v in named.items() if v.measure != "unknown"},
    }
    frame.attrs = {part: Annotations(values) for part, values in notes.items() if values}
    return frame
