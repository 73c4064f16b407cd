"""The call that reproduces a result, as text."""

import inspect
from collections.abc import Callable, Mapping
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

_BY_ROW = ("freq_weights", "weights", "psu", "strata", "subset", "where", "group", "person", "wave")
_UNSEEN = ("n_jobs", "progress")  # they change no result
_ALWAYS = ("n_clusters", "seed")


def _literal(value: Any) -> Any:
    """With NumPy's and pandas' small values as Python's own."""
    if isinstance(value, Mapping):
        return {_literal(key): _literal(each) for key, each in value.items()}
    if isinstance(value, PathLike):
        return str(value)
    if isinstance(value, np.generic | np.ndarray | pd.Index):
        return value.tolist()
    return [*map(_literal, value)] if isinstance(value, list) else value


def _shown(name: str, value: Any) -> str:
    """Data stand as a variable with the option's name, so that the text holds nobody's values."""
    listed = isinstance(value, list | tuple | range | pd.Index | np.ndarray)
    if listed and getattr(value, "ndim", 1) == 1:
        plain = name not in (*_BY_ROW, "start_params")
    else:
        plain = isinstance(value, str | int | float | Mapping | np.generic | PathLike | None)
    return repr(_literal(value)) if plain else name


def call_text(name: str, function: Callable[..., Any], first: str, given: Mapping[str, Any]) -> str:
    """``first`` stands for the data. Most options are left out if they have their default."""
    defaults = {key: x.default for key, x in inspect.signature(function).parameters.items()}
    shown = {key: _shown(key, value) for key, value in given.items() if key not in _UNSEEN}
    options = [
        f"{key}={text}"
        for key, text in shown.items()
        if text != repr(defaults.get(key)) or (key in _ALWAYS and text != "None")
    ]
    return f"{name}({', '.join(filter(None, [first, *options]))})"
