"""Reading R's .rds and .RData files, with their factors' order and haven's labels.

The rdata library parses a file into a tree of *nodes*, one for each R object, and ``convert`` turns
a node into Python's values. Its own conversion of a data frame would drop the attributes in which
R keeps labels, so the columns are converted one by one. An error's "It" is the file.
"""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ordmix._data.files.variables import DataFile, Stored, Variable, labelled_frame
from ordmix._extras import require
from ordmix._messages import Advice, Message, warn
from ordmix._options import listing, suggestion
from ordmix.exceptions import DataError, DataWarning

_Convert = Callable[[Any], Any]

_TIME_UNITS = {"Date": "D", "POSIXct": "s"}  # since 1970, by R's class


class _RFrame(NamedTuple):
    """One of R's data frames, not yet converted."""

    columns: list[tuple[str, Any]]  # each one's name and node
    row_names: Any  # a node


def _pairlist(node: Any, convert: _Convert) -> dict[str, Any]:
    """Return the nodes of a linked list by name. R keeps attributes and workspaces in those."""
    entries = {}
    while node is not None and node.tag is not None:
        entry, rest = node.value
        entries[str(convert(node.tag))] = entry
        node = rest
    return entries


def _vector(node: Any, convert: _Convert) -> tuple[Any, dict[str, Any]]:
    """Return a vector's bare values, with NaN for NA among numbers, and its attributes' nodes.

    The attributes are taken off the node, so that rdata does not act on them.
    """
    attributes = _pairlist(node.attributes, convert)
    node.attributes = None
    node.info.object = False
    values = convert(node)
    if np.ma.isMaskedArray(values):
        values = np.ma.filled(values.astype(float), np.nan)
    if isinstance(values, np.ndarray) and values.dtype.kind == "f":
        values = np.where(np.isnan(values), np.nan, values)  # R's NA is a NaN that spoils fmin
    return values, attributes


def _factor(codes: Any, levels: list[str], *, declared_ordered: bool) -> pd.Categorical:
    """Return a factor, whose ``codes`` count from 1, as a categorical."""
    # R sorts the levels unless it is told their order, so any other order was the user's choice.
    is_sorted = levels in (sorted(levels), sorted(levels, key=str.casefold))
    indices = np.nan_to_num(codes).astype(int) - 1
    return pd.Categorical.from_codes(indices, levels, declared_ordered or not is_sorted)


def _value_labels(node: Any, convert: _Convert) -> dict[Any, str]:
    """Return haven's labels, which are the names of a vector of codes. Those of NA are dropped."""
    codes, attributes = _vector(node, convert)
    texts = np.ravel(convert(attributes["names"])).tolist()
    pairs = zip(codes.tolist(), texts, strict=True)
    return {code: text for code, text in pairs if code == code}  # NaN is unequal to itself


def _variable(name: str, node: Any, convert: _Convert) -> Variable:
    """Return one column of a data frame, with what its attributes declare.

    R's own give a factor's levels, or the class of a date. The haven package adds a question
    ("label"), value labels ("labels") and SPSS's missing codes ("na_values" and "na_range").
    """
    values, attributes = _vector(node, convert)

    def attribute(key: str) -> list[Any]:
        if key not in attributes:
            return []
        entries, _ = _vector(attributes[key], convert)
        return np.ravel(entries).tolist()

    classes = attribute("class")
    question = str(next(iter(attribute("label")), ""))
    if "factor" in classes:
        levels = list(map(str, attribute("levels")))
        factor = _factor(values, levels, declared_ordered="ordered" in classes)
        return Variable(pd.Series(factor, name=name), question)

    labels = _value_labels(attributes["labels"], convert) if "labels" in attributes else {}
    series = pd.Series(values if np.ndim(values) == 1 else list(values), name=name)
    if classes and classes[0] in _TIME_UNITS:
        series = pd.to_datetime(series, unit=_TIME_UNITS[classes[0]], errors="coerce")
    missing: list[tuple[Any, ...]] = [(code, code) for code in attribute("na_values")]
    missing_range = attribute("na_range")
    if missing_range:
        missing.append(tuple(missing_range))
    return Variable(series, question, labels, missing)


def _data_frames(path: Path, encoding: str | None) -> tuple[dict[str, _RFrame], _Convert]:
    """Return a file's data frames by name, and the function that converts their nodes.

    An .RData file is a workspace of named objects. An .rds file has one, which is called "" here.
    """
    rdata = require("rdata", "r", "Reading R files")
    is_workspace = path.read_bytes().startswith(b"RD")
    parsed = rdata.parser.parse_file(path, extension=".rda" if is_workspace else ".rds")
    convert = rdata.conversion.SimpleConverter({}, default_encoding=encoding or "utf-8").convert
    objects = _pairlist(parsed.object, convert) if is_workspace else {"": parsed.object}
    frames = {}
    for name, node in objects.items():
        attributes = _pairlist(node.attributes, convert)
        if "class" in attributes and "data.frame" in convert(attributes["class"]):
            column_names = map(str, convert(attributes["names"]))
            columns = list(zip(column_names, node.value, strict=True))
            frames[name] = _RFrame(columns, attributes["row.names"])
    return frames, convert


def _warn_of_other_frames(chosen: str, names: list[str]) -> None:
    message = Message(
        "chosen_sheet",
        "The data frame {name!r} was read, and not {others}.",
        Advice("Choose with {sheet}."),
        name=chosen,
        others=listing(name for name in names if name != chosen),
    )
    warn(message, DataWarning)


def _only_number_the_rows(row_names: pd.Index, n_rows: int) -> bool:
    """Return whether the row names are 1 to n, which R also stores as the pair NA, -n."""
    return row_names.hasnans or list(map(str, row_names)) == list(map(str, range(1, n_rows + 1)))


def read_r(path: Path, table: str | int | None, encoding: str | None) -> DataFile:
    """Read the data frame called ``table``, or else the one with the most columns.

    Row names become the index, and are written out again as a first column.
    """
    variables = []
    try:
        with warnings.catch_warnings(action="ignore"):  # on classes that it has no converter for
            frames, convert = _data_frames(path, encoding)
            widest = max(frames, key=lambda name: len(frames[name].columns), default="")
            chosen = widest if table is None else str(table)
            if chosen in frames:
                variables = [_variable(*column, convert) for column in frames[chosen].columns]
                row_names, _ = _vector(frames[chosen].row_names, convert)
                index = pd.Index(row_names)
    except (ValueError, LookupError, NotImplementedError, AssertionError, EOFError) as error:
        raise DataError(f"It is an R data file that cannot be read: {error!r}.") from None
    if not variables:
        ending = f" called {table!r}. {suggestion(table, frames)}" if frames else "."
        raise DataError(f"It is an R data file with no data frame{ending}")
    if table is None and len(frames) > 1:
        _warn_of_other_frames(chosen, list(frames))
    frame = labelled_frame(variables)
    if not _only_number_the_rows(index, len(frame)):
        frame.index = index
        variables.insert(0, Variable(pd.Series(index, name="rownames")))
    return DataFile(frame, "R", lambda _: Stored(variables), list(frames))
