"""SPSS and Stata files, with their value labels and declared missing values."""

from collections import Counter
from pathlib import Path
from typing import Any

import pandas as pd

from ordmix._data.answers import as_label
from ordmix._files.extras import require
from ordmix._options import listing, warn
from ordmix.exceptions import DataError, DataWarning

# With more unlabelled values than this, a variable is a measure with a few special codes.
_MOST_UNLABELLED = 12


def _labelled(column: pd.Series, labels: dict[Any, str]) -> pd.Series:
    """An ordered categorical in code order. A code without a label stands for itself."""
    given = set(column.dropna().unique())
    if len(given - set(labels)) > _MOST_UNLABELLED or not given & set(labels):
        if special := {as_label(code): labels[code] for code in sorted(given & set(labels))}:
            warn(
                f"Column {column.name!r} was kept as numbers, among them "
                f"{listing(special.items(), 4)}.",
                DataWarning,
            )
        return column
    codes = sorted(given | set(labels))
    texts = [str(labels.get(code, "")).strip() or str(as_label(code)) for code in codes]
    repeats = Counter(texts)
    texts = [
        f"{as_label(code)}: {text}" if repeats[text] > 1 else text
        for code, text in zip(codes, texts, strict=True)
    ]
    return pd.Series(
        pd.Categorical(column, codes, ordered=True).rename_categories(texts), column.index
    )


def read_labelled(path: Path, kind: str, encoding: str | None) -> pd.DataFrame:
    """``kind`` is "SPSS" or "Stata"."""
    pyreadstat = require("pyreadstat", kind.lower(), kind)
    try:
        if kind == "SPSS":
            frame, meta = pyreadstat.read_sav(str(path), user_missing=True, encoding=encoding)
        else:
            frame, meta = pyreadstat.read_dta(str(path), encoding=encoding)
    except Exception as error:  # its errors share no base, and older versions export only some
        raise DataError(f"It is not a readable {kind} file: {error}.") from None
    for name in frame.columns:
        column, numeric = frame[name], frame[name].dtype.kind in "iuf"
        # Stata's .a to .z have labels under their letters.
        labels = {
            code: text
            for code, text in meta.variable_value_labels.get(name, {}).items()
            if isinstance(code, str) != numeric
        }
        if not numeric:
            column = column.mask(column == "")
        for gap in meta.missing_ranges.get(name, []):
            column = column.mask(
                column.between(gap["lo"], gap["hi"]) if numeric else column == gap["lo"]
            )
            labels = {
                code: text for code, text in labels.items() if not gap["lo"] <= code <= gap["hi"]
            }
        if labels and not numeric:  # text codes have no order of their own
            frame[name] = column.replace(labels)
        else:
            frame[name] = _labelled(column, labels) if labels else column
    if questions := {name: text for name, text in meta.column_names_to_labels.items() if text}:
        frame.attrs["questions"] = questions
    return frame
