"""What each column of a survey file is."""

from os import PathLike
from typing import Any

import pandas as pd

from ordmix._data.files.read import read
from ordmix._data.intake.intake import Intake
from ordmix._data.intake.sheet import as_table


def inspect(data: Any, **options: Any) -> pd.DataFrame:
    """Say what ordmix takes each column of a frame or a file for, and why.

    Parameters
    ----------
    data : DataFrame or path
    **options
        For a path, those of `read`.

    Returns
    -------
    DataFrame
        A row for each column. ``role`` is "item", "background", "weight" or "other". ``kind``,
        ``battery``, ``levels`` (from low to high), ``missing_values``, ``question`` and ``reason``
        follow.

    Examples
    --------
    >>> import ordmix
    >>> ordmix.inspect(ordmix.datasets.load_biopsy())["role"].value_counts().to_dict()
    {'item': 9, 'background': 1}
    """
    if options and not isinstance(data, str | PathLike):
        raise TypeError("inspect takes options only for reading a file.")
    frame = read(data, **options) if isinstance(data, str | PathLike) else data
    return as_table(Intake(frame).judgement.entries)
