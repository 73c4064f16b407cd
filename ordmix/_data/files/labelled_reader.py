"""Reading SPSS, Stata and SAS files, with their labels, measures and declared missing values.

They are read by pyreadstat, which returns the columns and the file's *metadata*. Each column
becomes a `Variable`: its codes, with all that the file declares about them. ``kind`` is a key of
READERS. Stata's *tagged* missing values are .a to .z, which pyreadstat gives as their letters.
Files from before Stata 14 do not declare their encoding. An error's "It" is the file.
"""

import io
import re
from collections.abc import Callable, Mapping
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
# The first byte is the release, from 102 to 115; or the header names release 117.
_OLD_STATA = re.compile(rb"[f-s]|<stata_dta><header><release>117")
_TIME_FORMAT = re.compile(r"[DM]?TIME[\d.]*")
_LAST_SECOND_OF_A_DAY = 86399.9
_SPSS_WEIGHT_INDEX = slice(76, 80)  # of the header: the weight's variable, or 0 for none
_TEXT_BREAK = "\n\x1e"  # between texts that are decoded together


def _sas_labels(path: Path, formats: Mapping[str, str]) -> dict[str, Any]:
    """Return each column's value labels, from the catalogue beside a SAS file; warn if that fails.

    ``formats`` name each column's set of labels. The catalogue has the file's own name, or is
    called formats.sas7bcat.
    """
    pyreadstat = require("pyreadstat", "sas", "Reading SAS files")
    catalogues = list(path.parent.glob("*.sas7bcat"))
    stems = (path.stem.lower(), "formats")
    own = next((file for stem in stems for file in catalogues if file.stem.lower() == stem), None)
    labels_of_format = {}
    if own is not None:
        try:
            _, metadata = pyreadstat.read_sas7bcat(str(own))
        except Exception as error:  # its errors share no base
            template = "The labels in {file} cannot be read, so codes are kept: {error}."
            warn(Message("unreadable_labels", template, file=own.name, error=error), DataWarning)
            return {}
        labels_of_format = metadata.value_labels

    labels = {}
    for column, name in formats.items():
        if name not in labels_of_format:
            name = name.rstrip("0123456789.")  # a width may follow it
        if name in labels_of_format:
            labels[column] = labels_of_format[name]
    if catalogues and formats and not labels:
        message = Message(
            "no_labels",
            "No labels were found for its formats, so codes are kept. Its catalogue must be "
            "called {stem}.sas7bcat or formats.sas7bcat.",
            stem=path.stem,
        )
        warn(message, DataWarning)
    return labels


def _declares_no_encoding(content: bytes, kind: str) -> bool:
    return kind == "Stata" and bool(_OLD_STATA.match(content))


def _long_texts(content: bytes, reader: Any) -> tuple[dict[str, pd.Series], Any]:
    """Return an old Stata file's columns of long text (strL), and the whole file's metadata.

    pyreadstat takes those texts for UTF-8, whatever it is told, so pandas reads them.
    """
    _, metadata = reader(io.BytesIO(content), metadataonly=True, encoding="latin1")
    names = [name for name, width in metadata.variable_storage_width.items() if not width]
    if not names:
        return {}, metadata
    return dict(pd.read_stata(io.BytesIO(content), columns=names).items()), metadata


def parse(content: bytes, kind: str, **options: Any) -> tuple[list[Variable], Any]:
    """Return a file's variables and its metadata. The options are those of pyreadstat's reader."""
    program = kind.split()[0].lower()
    reader = getattr(require("pyreadstat", program, f"Reading {kind} files"), READERS[kind])
    long_texts: dict[str, pd.Series] = {}
    if _declares_no_encoding(content, kind):
        long_texts, whole_file = _long_texts(content, reader)
    if long_texts:
        options["usecols"] = [name for name in whole_file.column_names if name not in long_texts]

    # Its arrays hold leftover memory for the gaps that follow a .a in a column of whole numbers.
    has_tags = kind == "Stata" and "user_missing" in options
    output_format = "dict" if has_tags else None
    columns, metadata = reader(io.BytesIO(content), **options, output_format=output_format)
    if not long_texts:
        whole_file = metadata

    variables = []
    for name in whole_file.column_names:
        values = long_texts[name] if name in long_texts else columns[name]
        missing = [(bounds["lo"], bounds["hi"]) for bounds in metadata.missing_ranges.get(name, [])]
        missing += [(tag, tag) for tag in metadata.missing_user_values.get(name, [])]
        variable = Variable(
            values=pd.Series(values, name=name, dtype=object if has_tags and missing else None),
            question=whole_file.column_names_to_labels.get(name) or "",
            labels=metadata.variable_value_labels.get(name, {}),
            missing=missing,
            measure=whole_file.variable_measure.get(name, "unknown"),
            display_format=whole_file.original_variable_types.get(name) or "",
            display_width=whole_file.variable_display_width.get(name, 0),
        )
        variables.append(variable)
    return variables, whole_file


def _map_non_ascii(variable: Variable, change: Callable[[str], Any]) -> Variable:
    """Apply ``change`` to each text beyond ASCII: in the values, name, question and labels."""

    def changed(value: Any) -> Any:
        return change(value) if isinstance(value, str) and not value.isascii() else value

    values = variable.values
    if values.dtype.kind == "O":
        values = values.map(changed)
    return variable._replace(
        values=values.rename(changed(values.name)),
        question=changed(variable.question),
        labels={code: changed(text) for code, text in variable.labels.items()},
    )


class _Loader:
    """Reads one file as often as is needed, with the options that were found to work.

    A file that declares no encoding is read as Latin-1, which keeps every byte. Its texts are then
    decoded by the user's ``encoding``, or by a guess, as a CSV file's are.
    """

    def __init__(self, content: bytes, kind: str, encoding: str | None) -> None:
        """Choose the first options. SPSS's missing codes are kept as values, to be declared."""
        self._content = content
        self._kind = kind
        self._encoding = encoding
        self._needs_decoding = _declares_no_encoding(content, kind)
        self._takes_encoding = kind != "SPSS portable"
        self._decoded: dict[str, str] = {}  # from Latin-1 to what each text means
        self._options: dict[str, Any] = {"user_missing": True} if kind == "SPSS" else {}
        if self._needs_decoding:
            self._options["encoding"] = "latin1"
        elif encoding and self._takes_encoding:
            self._options["encoding"] = encoding

    def _load(self, **more_options: Any) -> tuple[list[Variable], Any]:
        variables, metadata = parse(self._content, self._kind, **self._options | more_options)
        if self._needs_decoding:
            variables = self._with_decoded_texts(variables)
        return variables, metadata

    def _with_decoded_texts(self, variables: list[Variable]) -> list[Variable]:
        """Decode all the texts together, so that one guess holds for all, and is warned of once."""
        texts: dict[str, str] = {}
        for variable in variables:
            _map_non_ascii(variable, lambda text: texts.setdefault(text, text))  # only collects
        undecoded = [text for text in texts if text not in self._decoded]
        if undecoded:
            joined = decode(_TEXT_BREAK.join(undecoded).encode("latin1"), self._encoding)
            self._decoded |= dict(zip(undecoded, joined.split(_TEXT_BREAK), strict=True))
        return [_map_non_ascii(variable, self._decoded.get) for variable in variables]

    def _attempts(self) -> list[tuple[dict[str, Any], Message | None]]:
        """Return the further options to try in turn, each with the warning that it needs."""
        dates_as_numbers = Message(
            "unreadable_dates",
            "Some of its dates cannot be read, so all its dates are kept as numbers.",
        )
        as_latin1 = Message(
            "guessed_encoding",
            "Its text is not in the encoding that it declares, and was read as latin1.",
            Advice("If that looks wrong, name its encoding with {encoding}."),
        )
        attempts: list[tuple[dict[str, Any], Message | None]] = [({}, None)]
        attempts.append(({"disable_datetime_conversion": True}, dates_as_numbers))
        if "encoding" not in self._options and self._takes_encoding:
            attempts.append(({"encoding": "latin1"}, as_latin1))
        return attempts

    def first_load(self) -> tuple[list[Variable], Any]:
        """Return the variables and metadata by the first attempt that works, and keep its options.

        If none works, the plain attempt's error is reported.
        """
        errors = []
        for options, warning in self._attempts():
            try:
                loaded = self._load(**options)
            except (DataError, ImportError):
                raise
            except Exception as error:  # its errors share no base
                errors.append(error)
                continue
            self._options |= options
            if warning:
                warn(warning, DataWarning)
            return loaded
        raise DataError(f"It is not a readable {self._kind} file: {errors[0]}.")

    def stored(self, as_read: list[Variable], own_format: bool) -> Stored:
        """Return the columns to write again: in the file's own format, or in any other."""
        return self._for_own_format() if own_format else self._for_another_format(as_read)

    def _for_own_format(self) -> Stored:
        """Return the file with its dates as the program's numbers, and with its label and notes."""
        is_stata = self._kind == "Stata"
        with_tags = {"user_missing": True} if is_stata else {}
        variables, metadata = self._load(disable_datetime_conversion=True, **with_tags)
        header = {"file_label": metadata.file_label or ""}
        lost = ["its sets of multiple responses"] if metadata.mr_sets else []
        if metadata.notes and self._kind == "SPSS":
            header["note"] = metadata.notes
        if self._kind == "SPSS" and any(self._content[_SPSS_WEIGHT_INDEX]):
            lost.append("its WEIGHT BY setting (switch the weight on again in SPSS)")
        if metadata.notes and is_stata:
            lost = ["its notes"]
        return Stored(variables, header, lost)

    def _for_another_format(self, as_read: list[Variable]) -> Stored:
        """Return the variables with what the first reading lost: Stata's tags, and durations.

        pyreadstat reads any time as a time of day. A column with times outside one day holds
        durations, so it is made again from its seconds.
        """
        variables = list(as_read)
        if self._kind == "Stata":
            variables, _ = self._load(user_missing=True)
        times = [k for k, x in enumerate(variables) if _TIME_FORMAT.fullmatch(x.display_format)]
        if times:
            as_numbers, _ = self._load(disable_datetime_conversion=True)
            for k in times:
                seconds = as_numbers[k].values
                if not seconds.dropna().between(0, _LAST_SECOND_OF_A_DAY).all():
                    variables[k] = variables[k]._replace(values=pd.to_timedelta(seconds, "s"))
        return Stored(variables)


def read_labelled(path: Path, kind: str, encoding: str | None) -> DataFile:
    """Return the file as a frame to analyse, with the means to write its columns out again."""
    loader = _Loader(path.read_bytes(), kind, encoding)
    variables, metadata = loader.first_load()
    if kind == "SAS":
        labels = _sas_labels(path, metadata.variable_to_label)
        variables = [x._replace(labels=labels.get(str(x.values.name), x.labels)) for x in variables]
    return DataFile(labelled_frame(variables), kind, partial(loader.stored, variables))
