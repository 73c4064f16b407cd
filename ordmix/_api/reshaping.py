"""From a wide panel to a long one."""

from collections.abc import Hashable, Sequence
from typing import Any

import pandas as pd

from ordmix._data.answers.frames import as_frame
from ordmix._data.intake.intake import Intake
from ordmix._data.intake.wide import find_wide, lengthened, named_wide
from ordmix._messages import Advice, Message
from ordmix.exceptions import DataError


def to_long(
    data: Any,
    stems: str | Sequence[str] | None = None,
    *,
    person: Hashable = "person",
    wave: Hashable = "wave",
) -> pd.DataFrame:
    """Reshape a panel from a column for each item and wave to a row for each person and wave.

    Parameters
    ----------
    data : DataFrame
        With names such as ``mood_w1``, ``t2_mood``, ``mood2024``, ``mood_post`` or ``mood_3``.
    stems : str or list of str, optional
        The names without their waves. By default they are recognised.
    person : column name
        The column that identifies people. If there is none, it is made, and numbers the rows.
    wave : column name
        Of the new column of waves.

    Returns
    -------
    DataFrame
        All other columns are repeated for each wave.

    Examples
    --------
    >>> import pandas as pd, ordmix
    >>> wide = pd.DataFrame({"mood_w1": [1, 2], "mood_w2": [3, 4]})
    >>> ordmix.to_long(wide).to_dict("list")
    {'person': [1, 1, 2, 2], 'wave': [1, 2, 1, 2], 'mood': [1, 3, 2, 4]}
    """
    frame = as_frame(data)
    if stems:
        return lengthened(
            frame, named_wide(frame, [stems] if isinstance(stems, str) else stems), person, wave
        )
    if wide := find_wide(frame, Intake(frame, {}).judgement.entries, list(frame.columns)):
        return lengthened(frame, wide, person, wave)
    text = "No columns are evidently the same question in several waves."
    raise DataError(
        Message(
            "not_wide",
            text,
            Advice("Give their names without the wave, as {stems}.", stems=["mood"]),
        )
    )
