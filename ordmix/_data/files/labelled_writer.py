"""Writing an SPSS or Stata file, with its questions and its answers' labels.

A `Variable` is a column of codes, with its question, its labels by code, its codes that are
declared missing, and its display format. One that comes from the same program is written as it is.
Any other is converted to what the program can hold, and each thing that it loses is reported.

SPSS declares ordinary codes, such as 99, to be missing. Stata instead has the *tags* .a to .z,
which pyreadstat takes as their letters.
"""

import re
from collections.abc import Hashable, Iterator, Sequence
from pathlib import Path
from string import ascii_lowercase
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ordmix._data.answers.keys import as_label
from ordmix._data.answers.vocabulary import unaccented
from ordmix._data.files.labelled_reader import parse
from ordmix._data.files.variables import EXACT_INTEGERS, Stored, Variable, as_text
from ordmix._extras import require

Loss = tuple[str, Hashable]  # what a format cannot hold, with {} for the column; and that column

_NUMBER_TYPES = ("integer", "floating", "mixed-integer-float", "decimal", "empty")  # infer_dtype's
_TAGS = [(letter, letter) for letter in ascii_lowercase]  # as ranges of missing values
_MOST_VARIABLES_IN_118 = 32_767
_SUFFIX_ROOM = 6  # characters of a name that are kept free, to make it distinct


class Dialect(NamedTuple):
    """What one program allows. Lengths are in bytes, except that Stata counts a name's letters."""

    program: str
    writer: str  # pyreadstat's function
    legal: str  # the pattern of a whole name
    longest_name: int
    longest_question: int
    longest_label: int
    reserved: str  # the words that cannot be names


SPSS = Dialect(
    program="SPSS",
    writer="write_sav",
    legal=r"([^\W\d_]|@)([\w.@#$]*[\w@#$])?",
    longest_name=64,
    longest_question=255,
    longest_label=120,
    reserved="all and by eq ge gt le lt ne not or to with",
)
STATA = Dialect(
    program="Stata",
    writer="write_dta",
    legal=r"(?!str(\d+|L)$)[^\W\d]\w*",
    longest_name=32,
    longest_question=80,
    longest_label=32_000,
    reserved=(
        "_all _b byte _coef _cons double float if in int long _n _pi _pred _rc _se _skip using with"
    ),
)


def _shortened(text: str, most_bytes: int) -> str:
    """Return the text, cut in its middle if it is too long: questions differ most at their ends."""
    raw = text.encode()
    if len(raw) <= most_bytes:
        return text
    half = (most_bytes - len("...")) // 2
    return f"{raw[:half].decode(errors='ignore')}...{raw[-half:].decode(errors='ignore')}"


def _ascii_name(name: str, dialect: Dialect) -> str:
    """Return a name in lower-case ASCII letters, digits and underscores, opening with a letter."""
    stem = re.sub(r"[^a-z\d]+", "_", unaccented(name)).strip("_")
    if not stem[:1].isalpha():
        stem = f"v{stem}"
    return re.sub(r"[._]+", "_", _shortened(stem, dialect.longest_name - _SUFFIX_ROOM))


def legal_names(names: Sequence[Hashable], dialect: Dialect, n_kept: int) -> list[str]:
    """Return a name for each column that the program allows, and that is distinct in any case.

    The first ``n_kept`` come from the program itself, and stay unless they are too long in UTF-8,
    as a name from a code page may be. So does any other that is legal and free. The rest are
    simplified, and get their column's number if they would still clash.
    """
    taken = set(dialect.reserved.split())

    def fits(name: str) -> bool:
        return (len(name) if dialect is STATA else len(name.encode())) <= dialect.longest_name

    def is_free(name: str) -> bool:
        return bool(re.fullmatch(dialect.legal, name)) and fits(name) and name.lower() not in taken

    legal: dict[int, str] = {}
    for k, name in enumerate(map(str, names)):  # legal ones first, so that they never change
        if (k < n_kept and fits(name)) or is_free(name):
            legal[k] = name
            taken.add(name.lower())
    for k, name in enumerate(map(str, names)):
        if k not in legal:
            stem = _ascii_name(name, dialect)
            numbered = (f"{stem}_{k + 1}{'x' * n}" for n in range(9))
            legal[k] = next(filter(is_free, (stem, *numbered)))
            taken.add(legal[k].lower())
    return [legal[k] for k in range(len(names))]


def _categories_as_codes(variable: Variable) -> Variable:
    """Return a categorical as floats: its own numbers, or codes from 1 with its texts as labels."""
    values = variable.values
    if values.cat.categories.dtype.kind in "iuf":
        return variable._replace(values=values.astype(float))
    measure = variable.measure
    if measure == "unknown":
        measure = "ordinal" if values.cat.ordered else "nominal"
    codes = (values.cat.codes + 1).where(values.notna()).rename(values.name)
    labels = dict(enumerate(map(str, values.cat.categories), 1))
    return variable._replace(values=codes.astype(float), labels=labels, measure=measure)


def _are_exact_as_floats(values: pd.Series, inferred_type: str) -> bool:
    """Return whether these are numbers that a float holds, as a long identifier may not be."""
    if inferred_type not in _NUMBER_TYPES:
        return False
    if inferred_type == "floating":
        return True
    given = values.dropna()
    long_numbers = given[given.map(abs) > EXACT_INTEGERS].tolist()
    return all(float(number) == number for number in long_numbers)


def _with_program_type(variable: Variable, dialect: Dialect) -> Variable:
    """Return the variable with values of a type that the program has, and a format to suit.

    The types are floats, dates and times without a time zone, and text. Only SPSS has durations.
    Whatever is none of these becomes text.
    """
    if isinstance(variable.values.dtype, pd.CategoricalDtype):
        variable = _categories_as_codes(variable)
    values = variable.values
    labels = variable.labels
    display_format = ""
    inferred_type = pd.api.types.infer_dtype(values)
    if inferred_type == "boolean":
        values = values.astype(float)
        labels = {0: "False", 1: "True"}
    elif _are_exact_as_floats(values, inferred_type):
        values = pd.Series(values.to_numpy(float, na_value=np.nan), name=values.name)
        if dialect is SPSS:
            display_format = "F12.3" if (values % 1).any() else "F12.0"
    elif inferred_type in ("datetime64", "datetime"):
        values = pd.to_datetime(values).dt.tz_localize(None)
    elif inferred_type in ("timedelta64", "timedelta") and dialect is SPSS:
        values = pd.to_timedelta(values).dt.total_seconds()
        display_format = "TIME12.2"
    elif inferred_type not in ("date", "time"):
        values = values.astype(object).map(as_text, na_action="ignore").fillna("").astype(object)
    return variable._replace(
        values=values, labels=labels, display_format=display_format, display_width=0
    )


def _without_tags(variable: Variable) -> Variable:
    """Return a Stata variable with gaps for its tags, and any other variable as it is."""
    has_tags = (
        variable.values.dtype == object
        and any(bounds in _TAGS for bounds in variable.missing)
        and variable.display_format.startswith("%")  # as only Stata's do
    )
    if not has_tags:
        return variable
    variable = variable.without_missing()
    # A tag may have a label although no row holds it.
    labels = {code: text for code, text in variable.labels.items() if (code, code) not in _TAGS}
    return variable._replace(labels=labels)


def _with_tags(variable: Variable) -> Variable:
    """Return the variable with a tag for each declared missing code, whose label names the code.

    With more than 26 such codes, or with values that are not numbers, they become gaps instead.
    """
    values = variable.values
    is_missing = variable.declared_missing()
    valid = variable.without_missing()
    labelled_missing_codes = set(variable.labels) - set(valid.labels)
    codes = sorted({*values[is_missing], *labelled_missing_codes})
    if len(codes) > len(ascii_lowercase) or values.dtype.kind != "f":
        gap = "" if values.dtype == object else np.nan
        return valid._replace(values=valid.values.fillna(gap))
    tags = dict(zip(codes, ascii_lowercase, strict=False))
    tag_labels = {
        tag: f"{variable.labels.get(code, 'Missing')} ({as_label(code)})"
        for code, tag in tags.items()
    }
    return variable._replace(
        values=values.astype(object).mask(is_missing, values.map(tags)),
        labels={**valid.labels, **tag_labels},
        missing=[(tag, tag) for tag in tags.values()],
    )


def _lost_by_type(before: pd.Series, after: pd.Series) -> list[str]:
    """Return what the values lost by taking one of the program's types."""
    if pd.api.types.infer_dtype(after) == "string":
        was_text = pd.api.types.infer_dtype(before) in ("string", "empty")
        return [] if was_text else ["the type of {} (written as text)"]
    return ["the time zone of {}"] if getattr(before.dtype, "tz", None) else []


def _converted(given: Variable, dialect: Dialect) -> tuple[Variable, list[str]]:
    """Return a variable from elsewhere as the program can hold it, and what that loses, in words.

    Its type is converted first, then its labels and missing codes, and last the length of its
    texts. Each loss has {} in place of the column's name.
    """
    variable = _with_program_type(_without_tags(given), dialect)
    lost = _lost_by_type(given.values, variable.values)

    # Labels are for text codes in a column of text, and for numeric codes in any other.
    is_text = variable.values.dtype.kind == "O"
    labels = {code: x for code, x in variable.labels.items() if isinstance(code, str) == is_text}
    variable = variable._replace(labels=labels)
    if dialect is STATA:
        whole = {int(code): x for code, x in labels.items() if not is_text and code % 1 == 0}
        if len(whole) < len(labels):
            lost.append("the labels of {}, whose codes are not whole numbers")
        variable = variable._replace(labels=whole)
        if variable.missing:
            variable = _with_tags(variable)
    if given.missing and variable.missing != given.missing:
        written_as = ".a, .b and so on" if variable.missing else "gaps"
        lost.append(f"the missing codes of {{}} (written as {written_as})")

    labels = {code: _shortened(x, dialect.longest_label) for code, x in variable.labels.items()}
    question = _shortened(variable.question, dialect.longest_question)
    if labels != variable.labels or question != variable.question:
        lost.append("the full labels of {} (shortened)")
    return variable._replace(labels=labels, question=question), lost


def _writer_options(variables: dict[str, Variable], dialect: Dialect) -> dict[str, Any]:
    """Return what the variables declare, as the keyword arguments of pyreadstat's writer."""

    def declared(field: str) -> dict[str, Any]:
        by_name = {name: getattr(variable, field) for name, variable in variables.items()}
        return {name: value for name, value in by_name.items() if value and value != "unknown"}

    options = {
        "column_labels": declared("question"),
        "variable_value_labels": {name: dict(x) for name, x in declared("labels").items()},
        "variable_format": declared("display_format"),
    }
    missing = declared("missing")
    if dialect is STATA:
        tags = {name: [tag for tag, _ in ranges] for name, ranges in missing.items()}
        # Stata 14's format, 118, opens in every edition. Only Stata/MP opens 119.
        version = 14 if len(variables) <= _MOST_VARIABLES_IN_118 else 15
        return options | {"missing_user_values": tags, "version": version}
    return options | {
        "missing_ranges": {
            name: [low if low == high else {"lo": low, "hi": high} for low, high in ranges]
            for name, ranges in missing.items()
        },
        "variable_measure": declared("measure"),
        "variable_display_width": declared("display_width"),
    }


def _cut_short() -> OSError:
    return OSError("it was cut short, so the disk may be full")


def _read_back(path: Path, dialect: Dialect, n_variables: int) -> list[Variable]:
    """Return the variables of a file that was just written, or an error if it is incomplete."""
    content = path.read_bytes()
    try:
        variables, _ = parse(
            content, dialect.program, user_missing=True, disable_datetime_conversion=True
        )
    except Exception:  # its errors share no base
        raise _cut_short() from None
    lacks_its_end = dialect is STATA and not content.endswith(b"</stata_dta>")
    if len(variables) != n_variables or lacks_its_end:
        raise _cut_short()
    return variables


def _differences(name: str, written: Variable, read: Variable) -> Iterator[Loss]:
    """Yield what a variable has lost when it is read back. Changed values are an error.

    Only the spaces that end a text may be lost from the values. Dates are read back as numbers, so
    only their gaps are compared.
    """
    if len(read.values) != len(written.values):
        raise _cut_short()
    inferred_type = pd.api.types.infer_dtype(written.values)
    if inferred_type.startswith(("date", "time")):
        same = written.values.isna().to_numpy() == read.values.isna().to_numpy()
    else:
        before = written.values.to_numpy()
        after = read.values.to_numpy()
        same = (before == after) | (pd.isna(before) & pd.isna(after))
    if inferred_type == "string" and not same.all():
        yield "the spaces that end some texts of {}", name
        same = written.values.str.rstrip().to_numpy() == read.values.str.rstrip().to_numpy()
    if not same.all():
        raise OSError(f"column {name!r} does not read back as it was written")
    if written.labels != read.labels or written.question.strip() != read.question.strip():
        yield "some labels of {}", name
    if written.display_format not in ("", read.display_format):
        yield "the display format of {}", name


def _frame_to_write(variables: dict[str, Variable], dialect: Dialect) -> pd.DataFrame:
    """Return the variables' values, with SPSS's columns of text at their declared widths.

    pyreadstat makes such a column as wide as its longest value, so the first value is padded.
    """
    frame = pd.DataFrame({name: x.values.reset_index(drop=True) for name, x in variables.items()})
    if dialect is SPSS:
        for name, variable in variables.items():
            if text_format := re.fullmatch(r"A(\d+)", variable.display_format):
                width = int(text_format.group(1))
                frame.loc[0, name] += " " * (width - len(frame.loc[0, name].encode()))
    return frame


def write_labelled(stored: Stored, n_own: int, path: Path, dialect: Dialect) -> list[Loss]:
    """Write the variables to ``path``, check the file, and return what it could not keep.

    The first ``n_own`` variables come from the same program, and are written as they are. A column
    that has to be renamed keeps its name as its question, unless it has one.
    """
    library = require("pyreadstat", dialect.program.lower(), f"Writing {dialect.program} files")
    names = legal_names([variable.values.name for variable in stored.variables], dialect, n_own)
    variables = {}
    losses: list[Loss] = []
    for k, (name, variable) in enumerate(zip(names, stored.variables, strict=True)):
        given_name = str(variable.values.name)
        if name != given_name:
            losses.append(("the names that are now labels of {}", name))
            variable = variable._replace(question=variable.question or given_name)
        if k >= n_own:
            variable, lost = _converted(variable, dialect)
            losses += [(what, name) for what in lost]
        variables[name] = variable

    write = getattr(library, dialect.writer)
    frame = _frame_to_write(variables, dialect)
    write(frame, path, **_writer_options(variables, dialect), **stored.header)
    # pyreadstat does not say when a write fails, so the file is read back.
    read_back = _read_back(path, dialect, len(variables))
    for (name, written), read in zip(variables.items(), read_back, strict=True):
        losses += _differences(name, written, read)
    return losses
