"""SPSS, Stata and SAS files, with their labels, measures and declared missing values."""

from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ordmix._data.answers import Annotations, answer_key, as_label
from ordmix._data.ordering import is_amount
from ordmix._data.sentinels import likely_missing_codes
from ordmix._data.vocabulary import is_non_answer
from ordmix._files.extras import require
from ordmix._options import warn
from ordmix.exceptions import DataError, DataWarning

READERS = {
    "SPSS": "read_sav",
    "SPSS portable": "read_por",
    "Stata": "read_dta",
    "SAS": "read_sas7bdat",
    "SAS transport": "read_xport",
}
# With more unlabelled values than this, a variable is a measure with a few special codes.
_MOST_UNLABELLED = 12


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


def _column(column: pd.Series, meta: Any) -> tuple[Any, dict[str, float]]:
    """Its values, and the code of each label."""
    name, kind = column.name, meta.readstat_variable_types.get(column.name)
    if (
        kind != "string"
        and column.dtype == object
        and pd.api.types.infer_dtype(column)
        in ("integer", "floating", "mixed-integer-float", "empty")
    ):
        column = column.astype(float)  # one gap makes pyreadstat return integers as objects
    numeric, gaps = column.dtype.kind in "iuf", meta.missing_ranges.get(name, [])
    # Stata's .a to .z have labels under their letters.
    labels = {
        code: text
        for code, text in meta.variable_value_labels.get(name, {}).items()
        if isinstance(code, str) != numeric
    }
    if kind == "string":
        column = column.mask(column == "")
    for gap in gaps if numeric or kind == "string" else []:
        column = column.mask(
            column.between(gap["lo"], gap["hi"]) if numeric else column == gap["lo"]
        )
        labels = {code: text for code, text in labels.items() if not gap["lo"] <= code <= gap["hi"]}
    if not labels or not numeric:  # text codes have no order of their own
        return column.replace(labels) if labels and kind == "string" else column, {}
    given = set(column.dropna().unique().tolist())
    if _is_number(given, labels):
        return column, {text: float(code) for code, text in labels.items()}
    codes = sorted(given | set(labels))
    texts, ordered = _texts(codes, labels), meta.variable_measure.get(name) != "nominal"
    places = np.where(column.isna(), -1, np.searchsorted(codes, column))
    return pd.Categorical.from_codes(places, texts, ordered), dict(
        zip(texts, map(float, codes), strict=True)
    )


def _load(path: Path, kind: str, encoding: str | None) -> tuple[pd.DataFrame, Any]:
    reader = getattr(require("pyreadstat", kind.split()[0].lower(), kind), READERS[kind])
    options: dict[str, Any] = {"encoding": encoding} if encoding and kind != "SPSS portable" else {}
    if kind == "SPSS":
        options["user_missing"] = True
    if (
        kind == "SAS"
        and (catalogs := sorted(path.parent.glob("*.sas7bcat"), key=lambda p: p.stem != path.stem))
        and catalogs[0].stem in (path.stem, "formats")
    ):
        import pyreadstat

        formats = pyreadstat.read_sas7bcat(str(catalogs[0]))[1].value_labels
    else:
        formats = {}
    fallbacks: list[tuple[dict[str, Any], str]] = [
        ({}, ""),
        (
            {"disable_datetime_conversion": True},
            "Some of its dates cannot be read, so all its dates are kept as numbers.",
        ),
    ]
    if not encoding and kind != "SPSS portable":
        fallbacks.append(
            (
                {"encoding": "latin1"},
                (
                    "Its text is not in the encoding that it declares, and was read as latin1. If "
                    "that looks wrong, name its encoding with encoding=."
                ),
            )
        )
    errors = []
    for more, remark in fallbacks:
        try:
            frame, meta = reader(str(path), **options, **more)
        except Exception as error:  # its errors share no base, and older versions export only some
            errors.append(error)
            continue
        if remark:
            warn(remark, DataWarning)
        meta.variable_value_labels |= {
            name: formats[key] for name, key in meta.variable_to_label.items() if key in formats
        }
        return frame, meta
    raise DataError(f"It is not a readable {kind} file: {errors[0]}.")


def read_labelled(path: Path, kind: str, encoding: str | None) -> pd.DataFrame:
    """``kind`` is one of READERS."""
    raw, meta = _load(path, kind, encoding)
    found = {name: _column(column, meta) for name, column in raw.items()}
    frame = pd.DataFrame({name: values for name, (values, _) in found.items()}, raw.index)
    notes = {
        "questions": {name: text for name, text in meta.column_names_to_labels.items() if text},
        "codes": {name: codes for name, (_, codes) in found.items() if codes},
        "measures": {
            name: kind for name, kind in meta.variable_measure.items() if kind != "unknown"
        },
    }
    frame.attrs = {part: Annotations(values) for part, values in notes.items() if values}
    return frame
