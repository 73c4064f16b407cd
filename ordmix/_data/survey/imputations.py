"""A list of imputed frames in place of one, and what is said of the pooled estimates."""

from typing import Any

import numpy as np
import pandas as pd

from ordmix._arrays import Floats
from ordmix._data.answers.frames import as_pandas
from ordmix._messages import Message
from ordmix.exceptions import DataError, DataWarning

_ROUNDING = 1e-24


def imputations_in(data: Any) -> list[Any]:
    """Return the frames of a list of imputed ones; or anything else as a list of that alone."""
    if not isinstance(data, list | tuple):
        return [data]
    frames = list(map(as_pandas, data))
    if len(frames) < 2 or not all(isinstance(x, pd.DataFrame | pd.Series) for x in frames):
        raise DataError("Give one DataFrame, or a list of two or more imputed ones.")
    return frames


def imputation_notes(between: Floats, n_imputations: int) -> list[Message]:
    """Return the note on pooling, or a doubt if no estimate differs ``between`` the imputations."""
    if np.abs(np.nan_to_num(between)).max() > _ROUNDING:
        text = "The estimates are pooled over {n} imputations, by Rubin's rules."
        return [Message("pooled", text, n=n_imputations)]
    text = (
        "The {n} imputed frames give the same estimates, so the errors allow for no gaps. If they "
        "should differ, check that each is a copy, and not the same frame again."
    )
    return [Message("imputations_alike", text, n=n_imputations, warning=DataWarning)]
