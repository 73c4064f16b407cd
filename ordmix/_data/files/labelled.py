"""SPSS, Stata and SAS files, with their labels, measures and declared missing values."""

import io
import re
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from ordmix._data.files.delimited import decode
from ordmix._data.files.variables import DataFile, Stored, Variable, labelled_frame
from ordmix._extras import require
from ordmix._messages import Advice, Message, warn
from ordmix.exceptions import DataError, DataWarning

READERS = {
    "SPSS": "read_sav",
    "SPSS portable": "read_por",
    "Stata": "read_dta",
    "SAS": "read_sas7bdat",
    "SAS transport": "read_xport",
}
_OLD_STATA = re.compile(rb"[f-s]|<stata_dta><header><release>117")  # they declare no encoding
_DURATION = re.compile(r"[DM]?TIME[\d.]*")


def _sas_labels(path: Path, formats: Mapping[str, str]) -> dict[str, Any]:
    """From the catalogue beside the file. A format's name may be followed by a width."""
    pyreadstat, catalogs = (
        require("pyreadstat", "sas", "Reading SAS files"),
        [*path.parent.glob("*.sas7bcat")],
    )
    own = [p for stem in (path.stem, "formats") for p in catalogs if p.stem.lower() == stem.lower()]
    try:
        known = pyreadstat.read_sas7bcat(str(own[0]))[1].value_labels if own else {}
    except Exception as error:  # its errors share no base
        warn(
            Message(
                "unreadable_labels",
                "The labels in {file} cannot be read, so codes are kept: {error}.",
                file=own[0].name,
                error=error,
            ),
            DataWarning,
        )
        return {}
    keys = {
        name: key if key in known else key.rstrip("0123456789.") for name, key in formats.items()
    }
    catalogued = {name: known[key] for name, key in keys.items() if key in known}
    if catalogs and formats and not catalogued:
        warn(
            Message(
                "no_labels",
                "No labels were found for its formats, so codes are kept. Its catalogue must be "
                "called {stem}.sas7bcat or formats.sas7bcat.",
                stem=path.stem,
            ),
            DataWarning,
        )
    return catalogued


def parse(content: bytes, kind: str, **options: Any) -> tuple[list[Variable], Any]:
    """The variables, and pyreadstat's account of the file. The options are its reader's."""
    library = require("pyreadstat", kind.split()[0].lower(), f"Reading {kind} files")
    reader, tagged = getattr(library, READERS[kind]), kind == "Stata" and "user_missing" in options
    long_texts = {}
    if kind == "Stata" and _OLD_STATA.match(content):  # it takes their long texts for UTF-8
        meta = reader(io.BytesIO(content), metadataonly=True, encoding="latin1")[1]
        if names := [name for name, width in meta.variable_storage_width.items() if not width]:
            long_texts = dict(pd.read_stata(io.BytesIO(content), columns=names).items())
            options["usecols"] = [name for name in meta.column_names if name not in names]
    # Its arrays hold leftover memory for the gaps that follow a .a in a column of whole numbers.
    columns, metadata = reader(
        io.BytesIO(content), **options, output_format="dict" if tagged else None
    )
    meta, variables = meta if long_texts else metadata, []
    for name in meta.column_names:
        values = long_texts[name] if name in long_texts else columns[name]
        missing = [(x["lo"], x["hi"]) for x in metadata.missing_ranges.get(name, [])]
        missing += [(tag, tag) for tag in metadata.missing_user_values.get(name, [])]
        variables.append(
            Variable(
                pd.Series(values, name=name, dtype=object if tagged and missing else None),
                meta.column_names_to_labels.get(name) or "",
                metadata.variable_value_labels.get(name, {}),
                missing,
                meta.variable_measure.get(name, "unknown"),
                meta.original_variable_types.get(name) or "",
                meta.variable_display_width.get(name, 0),
            )
        )
    return variables, meta


def _with_texts(variable: Variable, change: Any) -> Variable:
    def changed(value: Any) -> Any:
        return change(value) if isinstance(value, str) and not value.isascii() else value

    values = variable.values if variable.values.dtype.kind != "O" else variable.values.map(changed)
    return variable._replace(
        values=values.rename(changed(values.name)),
        question=changed(variable.question),
        labels={code: changed(text) for code, text in variable.labels.items()},
    )


class _Loader:
    """Reads one file again and again, with the options that were found to work."""

    def __init__(self, content: bytes, kind: str, encoding: str | None) -> None:
        self.content, self.kind, self.encoding = content, kind, encoding
        self.undeclared = kind == "Stata" and bool(_OLD_STATA.match(content))
        self.texts: dict[str, str] = {}  # from Latin-1 to what they mean
        self.options: dict[str, Any] = {"user_missing": True} if kind == "SPSS" else {}
        if (encoding or self.undeclared) and kind != "SPSS portable":
            self.options["encoding"] = "latin1" if self.undeclared else encoding

    def load(self, **more: Any) -> tuple[list[Variable], Any]:
        variables, meta = parse(self.content, self.kind, **self.options | more)
        if self.undeclared:
            seen: dict[str, str] = {}
            for variable in variables:
                _with_texts(variable, lambda text: seen.setdefault(text, text))
            if new := [text for text in seen if text not in self.texts]:
                joined = decode("\n\x1e".join(new).encode("latin1"), self.encoding)
                self.texts |= dict(zip(new, joined.split("\n\x1e"), strict=True))
            variables = [_with_texts(variable, self.texts.get) for variable in variables]
        return variables, meta

    def first_load(self) -> tuple[list[Variable], Any]:
        fallbacks: dict[str, dict[str, Any]] = {"": {}}
        remark: str = Message(
            "unreadable_dates",
            "Some of its dates cannot be read, so all its dates are kept as numbers.",
        )
        fallbacks[remark] = {"disable_datetime_conversion": True}
        if "encoding" not in self.options and self.kind != "SPSS portable":
            remark = Message(
                "guessed_encoding",
                "Its text is not in the encoding that it declares, and was read as latin1.",
                Advice("If that looks wrong, name its encoding with {encoding}."),
            )
            fallbacks[remark] = {"encoding": "latin1"}
        errors = []
        for remark, more in fallbacks.items():
            try:
                loaded = self.load(**more)
            except (DataError, ImportError):
                raise
            except Exception as error:  # its errors share no base
                errors.append(error)
                continue
            self.options |= more
            if remark:
                warn(remark, DataWarning)
            return loaded
        raise DataError(f"It is not a readable {self.kind} file: {errors[0]}.")

    def stored(self, read: list[Variable], own_format: bool) -> Stored:
        tagged = {"user_missing": True} if self.kind == "Stata" else {}
        if own_format:
            variables, meta = self.load(disable_datetime_conversion=True, **tagged)
            header = {"file_label": meta.file_label or ""}
            lost = ["its sets of multiple responses"] if meta.mr_sets else []
            if meta.notes and self.kind == "SPSS":
                header["note"] = meta.notes
            return Stored(variables, header, ["its notes"] if meta.notes and tagged else lost)
        variables = self.load(**tagged)[0] if tagged else list(read)
        timed = [k for k, x in enumerate(variables) if _DURATION.fullmatch(x.display_format)]
        numbers = self.load(disable_datetime_conversion=True)[0] if timed else []
        for k in timed:
            if not (seconds := numbers[k].values).dropna().between(0, 86399.9).all():
                variables[k] = variables[k]._replace(values=pd.to_timedelta(seconds, "s"))
        return Stored(variables)


def read_labelled(path: Path, kind: str, encoding: str | None) -> DataFile:
    """``kind`` is one of READERS."""
    loader = _Loader(path.read_bytes(), kind, encoding)
    variables, meta = loader.first_load()
    if kind == "SAS":
        labels = _sas_labels(path, meta.variable_to_label)
        variables = [x._replace(labels=labels.get(str(x.values.name), x.labels)) for x in variables]
    return DataFile(labelled_frame(variables), kind, partial(loader.stored, variables))
