"""The call that reproduces a result, as Python text for summaries and reports."""

import inspect
from collections.abc import Callable, Mapping
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

# A list under one of these names is data, and no list of columns or labels.
_DATA = (
    *("freq_weights", "weights", "psu", "strata", "subset", "where"),
    *("group", "person", "wave", "start_params"),
)
_NEVER_SHOWN = ("n_jobs", "progress")  # they change no result
_ALWAYS_SHOWN = ("n_clusters", "seed")


def _literal(value: Any) -> Any:
    """Return the value with Python's own types in place of NumPy's, pandas' and paths."""
    if isinstance(value, Mapping):
        return {_literal(key): _literal(each) for key, each in value.items()}
    if isinstance(value, PathLike):
        return str(value)
    if isinstance(value, np.generic | np.ndarray | pd.Index):
        return value.tolist()
    return [*map(_literal, value)] if isinstance(value, list) else value


def _shown(name: str, value: Any) -> str:
    """Return an option's text. Data stand as a variable, so that it holds nobody's values."""
    is_sequence = isinstance(value, list | tuple | range | pd.Index | np.ndarray)
    if is_sequence and getattr(value, "ndim", 1) == 1:
        is_data = name in _DATA
    else:
        is_data = not isinstance(value, str | int | float | Mapping | np.generic | PathLike | None)
    return name if is_data else repr(_literal(value))


def call_text(name: str, function: Callable[..., Any], first: str, given: Mapping[str, Any]) -> str:
    """Return ``name(first, option=value, ...)``, where ``first`` stands for the data.

    Most options are left out if they have the default of ``function``.
    """
    defaults = {key: x.default for key, x in inspect.signature(function).parameters.items()}
    arguments = [first] if first else []
    for key, value in given.items():
        if key in _NEVER_SHOWN:
            continue
        text = _shown(key, value)
        is_telling = key in _ALWAYS_SHOWN and text != "None"
        if is_telling or text != repr(defaults.get(key)):
            arguments.append(f"{key}={text}")
    return f"{name}({', '.join(arguments)})"
