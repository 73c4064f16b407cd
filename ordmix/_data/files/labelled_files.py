"""A frame as an SPSS or Stata file, with its questions and its answers' labels."""

import re
from collections.abc import Hashable, Iterator, Sequence
from pathlib import Path
from string import ascii_lowercase
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ordmix._data.answers.keys import as_label
from ordmix._data.answers.vocabulary import unaccented
from ordmix._data.files.labelled import parse
from ordmix._data.files.variables import Stored, Variable
from ordmix._extras import require

Loss = tuple[str, Hashable]  # what a format cannot hold, with {} for the column; and that column

_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal", "empty")
_TAGS = [(letter, letter) for letter in ascii_lowercase]


class Dialect(NamedTuple):
    program: str
    writer: str
    legal: str  # a whole name
    longest_name: int  # all in bytes, where Stata counts characters
    longest_question: int
    longest_label: int
    reserved: str


SPSS = Dialect(
    "SPSS",
    "write_sav",
    r"([^\W\d_]|@)([\w.@#$]*[\w@#$])?",
    64,
    255,
    120,
    "all and by eq ge gt le lt ne not or to with",
)
STATA = Dialect(
    "Stata",
    "write_dta",
    r"(?!str(\d+|L)$)[^\W\d]\w*",
    32,
    80,
    32_000,
    "_all _b byte _coef _cons double float if in int long _n _pi _pred _rc _se _skip using with",
)


def _cut(text: str, most: int) -> str:
    """In the middle, since questions differ most at their ends."""
    if len(raw := text.encode()) <= most:
        return text
    half = (most - 3) // 2
    return f"{raw[:half].decode(errors='ignore')}...{raw[-half:].decode(errors='ignore')}"


def legal_names(names: Sequence[Hashable], dialect: Dialect, n_kept: int) -> list[str]:
    """The first ``n_kept`` come from the program itself."""

    def is_free(name: str) -> bool:
        size = len(name if dialect is STATA else name.encode())
        fits = re.fullmatch(dialect.legal, name) and size <= dialect.longest_name
        return bool(fits) and name.lower() not in taken

    taken, legal = set(dialect.reserved.split()), dict[int, str]()
    for k, name in enumerate(map(str, names)):  # legal ones first, so that they never change
        if k < n_kept or is_free(name):
            legal[k] = name
            taken.add(name.lower())
    for k in sorted(set(range(len(names))) - set(legal)):
        stem = re.sub(r"[^a-z\d]+", "_", unaccented(str(names[k]))).strip("_")
        stem = _cut(stem if stem[:1].isalpha() else f"v{stem}", dialect.longest_name - 6)
        stem = re.sub(r"[._]+", "_", stem)
        legal[k] = next(filter(is_free, (stem, *(f"{stem}_{k + 1}{'x' * n}" for n in range(9)))))
        taken.add(legal[k].lower())
    return [legal[k] for k in range(len(names))]


def _typed(variable: Variable, dialect: Dialect) -> Variable:
    """With values of a type that the program has: numbers, dates, times or text."""
    values, labels = variable.values, variable.labels
    if isinstance(values.dtype, pd.CategoricalDtype):
        if values.cat.categories.dtype.kind not in "iuf":
            labels = dict(enumerate(map(str, values.cat.categories), 1))
            measure = "ordinal" if values.cat.ordered else "nominal"
            if variable.measure == "unknown":
                variable = variable._replace(measure=measure)
            values = (values.cat.codes + 1).where(values.notna()).rename(values.name)
        values = values.astype(float)
    kind, shown = pd.api.types.infer_dtype(values), ""
    if kind == "boolean":
        values, labels = values.astype(float), {0: "False", 1: "True"}
    elif kind in _NUMBERS and all(float(x) == x for x in _long_numbers(values, kind)):
        values = pd.Series(values.to_numpy(float, na_value=np.nan), name=values.name)
        shown = f"F12.{3 if (values % 1).any() else 0}" if dialect is SPSS else ""
    elif kind in ("datetime64", "datetime"):
        values = pd.to_datetime(values).dt.tz_localize(None)
    elif kind in ("timedelta64", "timedelta") and dialect is SPSS:
        values, shown = pd.to_timedelta(values).dt.total_seconds(), "TIME12.2"
    elif kind not in ("date", "time"):
        values = values.astype(object).map(as_text, na_action="ignore").fillna("").astype(object)
    return variable._replace(values=values, labels=labels, display_format=shown, display_width=0)


def _long_numbers(values: pd.Series, kind: str) -> list[Any]:
    """Those that a float may not hold: identifiers, as a rule."""
    given = values.dropna()
    return [] if kind == "floating" else given[given.map(abs) > 2**53].tolist()


def as_text(value: Any) -> str:
    return str(value.tolist() if isinstance(value, np.ndarray) else value)


def _with_tags(variable: Variable) -> Variable:
    """Declared missing codes as Stata's .a to .z, whose labels name the codes."""
    values, missing = variable.values, variable.declared_missing()
    rest = variable.without_missing()
    codes = sorted({*values[missing], *(set(variable.labels) - set(rest.labels))})
    if len(codes) > len(ascii_lowercase) or values.dtype.kind != "f":
        return rest._replace(values=rest.values.fillna("" if values.dtype == object else np.nan))
    tags = dict(zip(codes, ascii_lowercase, strict=False))
    labels = {tags[x]: f"{variable.labels.get(x, 'Missing')} ({as_label(x)})" for x in codes}
    return variable._replace(
        values=values.astype(object).mask(missing, values.map(tags)),
        labels={**rest.labels, **labels},
        missing=[(tag, tag) for tag in tags.values()],
    )


def _converted(given: Variable, dialect: Dialect) -> tuple[Variable, list[str]]:
    """A variable from elsewhere as the program can hold it, and what that costs."""
    lost, tagged = [], given.values.dtype == object and any(x in _TAGS for x in given.missing)
    tagged = tagged and given.display_format.startswith("%")
    variable = _typed(given.without_missing() if tagged else given, dialect)
    labels = {x: text for x, text in variable.labels.items() if not tagged or (x, x) not in _TAGS}
    variable, texts = variable._replace(labels=labels), variable.values.dtype.kind == "O"
    if pd.api.types.infer_dtype(variable.values) == "string":
        if pd.api.types.infer_dtype(given.values) not in ("string", "empty"):
            lost.append("the type of {} (written as text)")
    elif getattr(given.values.dtype, "tz", None):
        lost.append("the time zone of {}")
    labels = {x: text for x, text in labels.items() if isinstance(x, str) == texts}
    variable = variable._replace(labels=labels)
    if dialect is STATA:
        whole = {int(x): text for x, text in labels.items() if not texts and x % 1 == 0}
        if len(whole) < len(labels):
            lost.append("the labels of {}, whose codes are not whole numbers")
        variable = variable._replace(labels=whole)
        variable = _with_tags(variable) if variable.missing else variable
    if given.missing and variable.missing != given.missing:
        fate = ".a, .b and so on" if variable.missing else "gaps"
        lost.append(f"the missing codes of {{}} (written as {fate})")
    labels = {x: _cut(text, dialect.longest_label) for x, text in variable.labels.items()}
    question = _cut(variable.question, dialect.longest_question)
    if (labels, question) != (variable.labels, variable.question):
        lost.append("the full labels of {} (shortened)")
    return variable._replace(labels=labels, question=question), lost


def _options(variables: dict[str, Variable], dialect: Dialect) -> dict[str, Any]:
    def each(part: str, change: Any = lambda x: x) -> dict[str, Any]:
        by_name = {name: getattr(variable, part) for name, variable in variables.items()}
        return {name: change(x) for name, x in by_name.items() if x and x != "unknown"}

    options = {
        "column_labels": each("question"),
        "variable_value_labels": each("labels", dict),
        "variable_format": each("display_format"),
    }
    if dialect is STATA:
        return options | {"missing_user_values": each("missing", lambda x: [tag for tag, _ in x])}
    return options | {
        "missing_ranges": each(
            "missing", lambda x: [a if a == b else {"lo": a, "hi": b} for a, b in x]
        ),
        "variable_measure": each("measure"),
        "variable_display_width": each("display_width"),
    }


def _differences(written: dict[str, Variable], path: Path, dialect: Dialect) -> Iterator[Loss]:
    """pyreadstat does not say when a write fails, so the draft is read back."""
    content, damaged = path.read_bytes(), OSError("it was cut short, so the disk may be full")
    try:
        read_back, _ = parse(
            content, dialect.program, user_missing=True, disable_datetime_conversion=True
        )
    except Exception:  # its errors share no base
        raise damaged from None
    if len(read_back) != len(written) or (
        dialect is STATA and not content.endswith(b"</stata_dta>")
    ):
        raise damaged
    for (name, given), back in zip(written.items(), read_back, strict=True):
        if len(back.values) != len(given.values):
            raise damaged
        kind = pd.api.types.infer_dtype(given.values)
        if kind.startswith(("date", "time")):
            same = given.values.isna().to_numpy() == back.values.isna().to_numpy()
        else:
            ours, theirs = given.values.to_numpy(), back.values.to_numpy()
            same = (ours == theirs) | (pd.isna(ours) & pd.isna(theirs))
        if kind == "string" and not same.all():
            yield "the spaces that end some texts of {}", name
            same = given.values.str.rstrip().to_numpy() == back.values.str.rstrip().to_numpy()
        if not same.all():
            raise OSError(f"column {name!r} does not read back as it was written")
        if given.labels != back.labels or given.question.strip() != back.question.strip():
            yield "some labels of {}", name
        if given.display_format not in ("", back.display_format):
            yield "the display format of {}", name


def write_labelled(stored: Stored, n_own: int, path: Path, dialect: Dialect) -> list[Loss]:
    """The first ``n_own`` variables come from the same program, and are written as they are."""
    library = require("pyreadstat", dialect.program.lower(), f"Writing {dialect.program} files")
    names = legal_names([x.values.name for x in stored.variables], dialect, n_own)
    variables, losses = {}, list[Loss]()
    for k, (name, variable) in enumerate(zip(names, stored.variables, strict=True)):
        if name != (given := str(variable.values.name)):
            losses.append(("the names that are now labels of {}", name))
            variable = variable._replace(question=variable.question or given)
        variables[name], lost = (variable, []) if k < n_own else _converted(variable, dialect)
        losses += [(what, name) for what in lost]
    frame = pd.DataFrame({name: x.values.reset_index(drop=True) for name, x in variables.items()})
    for name, variable in variables.items():  # a text is as wide as its longest value
        if dialect is SPSS and (width := re.fullmatch(r"A(\d+)", variable.display_format)):
            frame.loc[0, name] += " " * (int(width[1]) - len(frame.loc[0, name].encode()))
    getattr(library, dialect.writer)(frame, path, **_options(variables, dialect), **stored.header)
    return [*losses, *_differences(variables, path, dialect)]
