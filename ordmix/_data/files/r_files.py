"""R's .rds and .RData files, with their factors' order and haven's labels."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ordmix._data.files.variables import DataFile, Stored, Variable, labelled_frame
from ordmix._extras import require
from ordmix._messages import Advice, Message, warn
from ordmix._options import listing, suggestion
from ordmix.exceptions import DataError, DataWarning


def _pairs(node: Any, convert: Any) -> dict[str, Any]:
    """The unconverted entries of a pairlist, as attributes and saved workspaces are."""
    pairs = {}
    while node is not None and node.tag is not None:
        pairs[str(convert(node.tag))], node = node.value
    return pairs


def _plain(node: Any, convert: Any) -> tuple[Any, dict[str, Any]]:
    """A vector and its attributes."""
    attributes, node.attributes, node.info.object = _pairs(node.attributes, convert), None, False
    values = convert(node)
    if np.ma.isMaskedArray(values):
        values = np.ma.filled(values.astype(float), np.nan)
    if isinstance(values, np.ndarray) and values.dtype.kind == "f":
        values = np.where(np.isnan(values), np.nan, values)  # R's NA is a NaN that spoils fmin
    return values, attributes


def _variable(name: str, node: Any, convert: Any) -> Variable:
    values, attributes = _plain(node, convert)

    def attribute(key: str) -> list[Any]:
        return np.ravel(_plain(attributes[key], convert)[0]).tolist() if key in attributes else []

    classes, question, labels = attribute("class"), "".join(map(str, attribute("label")[:1])), {}
    if "factor" in classes:
        levels = list(map(str, attribute("levels")))
        # R sorts the levels unless it is told their order.
        chosen = levels not in (sorted(levels), sorted(levels, key=str.casefold))
        places = np.nan_to_num(values).astype(int) - 1
        factor = pd.Categorical.from_codes(places, levels, chosen or "ordered" in classes)
        return Variable(pd.Series(factor, name=name), question)
    if "labels" in attributes:
        codes, names = _plain(attributes["labels"], convert)
        labels = dict(zip(codes.tolist(), np.ravel(convert(names["names"])).tolist(), strict=True))
    series = pd.Series(list(values) if np.ndim(values) != 1 else values, name=name)
    if unit := {"Date": "D", "POSIXct": "s"}.get(classes[0] if classes else ""):
        series = pd.to_datetime(series, unit=unit, errors="coerce")
    gaps = [(code, code) for code in attribute("na_values")]
    gaps += [tuple(bounds)] if (bounds := attribute("na_range")) else []
    return Variable(series, question, {k: text for k, text in labels.items() if k == k}, gaps)


def _tables(path: Path, encoding: str | None) -> tuple[dict[str, Any], Any]:
    rdata = require("rdata", "r", "Reading R files")
    single = not path.read_bytes()[:2].startswith(b"RD")
    parsed = rdata.parser.parse_file(path, extension=".rds" if single else ".rda")
    converter = rdata.conversion.SimpleConverter({}, default_encoding=encoding or "utf-8")
    objects = {"": parsed.object} if single else _pairs(parsed.object, converter.convert)
    tables = {}
    for name, node in objects.items():
        attributes = _pairs(node.attributes, converter.convert)
        if "class" in attributes and "data.frame" in converter.convert(attributes["class"]):
            names = map(str, converter.convert(attributes["names"]))
            tables[name] = list(zip(names, node.value, strict=True)), attributes["row.names"]
    return tables, converter.convert


def read_r(path: Path, table: str | int | None, encoding: str | None) -> DataFile:
    """The data frame of this name, or else the widest."""
    try:
        with warnings.catch_warnings(action="ignore"):  # on classes that it has no converter for
            tables, convert = _tables(path, encoding)
            widest = max(tables, key=lambda name: len(tables[name][0]), default="")
            name = widest if table is None else str(table)
            columns, row_names = tables.get(name, ((), None))
            variables = [_variable(key, node, convert) for key, node in columns]
            index = pd.Index(_plain(row_names, convert)[0] if variables else ())
    except (ValueError, LookupError, NotImplementedError, AssertionError, EOFError) as error:
        raise DataError(f"It is an R data file that cannot be read: {error!r}.") from None
    if not variables:
        advice = f" called {table!r}. {suggestion(table, tables)}" if tables else "."
        raise DataError(f"It is an R data file with no data frame{advice}")
    if table is None and len(tables) > 1:
        others = listing(other for other in tables if other != name)
        warn(
            Message(
                "chosen_sheet",
                "The data frame {name!r} was read, and not {others}.",
                Advice("Choose with {sheet}."),
                name=name,
                others=others,
            ),
            DataWarning,
        )
    frame = labelled_frame(variables)
    # R stores the rows 1 to n as the pair NA, -n.
    if not index.hasnans and list(map(str, index)) != list(map(str, range(1, len(frame) + 1))):
        frame.index = index
        variables.insert(0, Variable(pd.Series(index, name="rownames")))
    return DataFile(frame, "R", lambda _: Stored(variables), list(tables))
