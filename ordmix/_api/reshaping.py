"""From a wide panel to a long one."""

from collections.abc import Hashable, Sequence
from typing import Any

import pandas as pd

from ordmix._data.answers.frames import as_frame
from ordmix._data.intake.intake import Intake
from ordmix._data.intake.wide import (
    Wide,
    find_wide,
    long_form,
    named_wide,
    numbered_stems,
    other_waves,
    timed_wide,
)
from ordmix._messages import Advice, Message, warn
from ordmix._options import listing
from ordmix.exceptions import DataError, DataWarning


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
        With names such as ``mood_w1``, ``t2_mood``, ``mood2024``, ``mood_post`` or ``mood_3mo``.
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
        wide = named_wide(frame, [stems] if isinstance(stems, str) else stems)
    else:
        wide = _recognised(frame)
    if others := other_waves(list(frame.columns), wide):
        doubt = Message(
            "waves_left_out",
            "{columns} marks the time in another way than {taken}, so it is not taken as a wave. "
            "To keep every wave, rename them all in one unit of time, as {stem}_0 and {stem}_12.",
            columns=listing(others),
            taken=listing(list(wide.columns.values())[:2]),
            stem=wide.stems[0],
        )
        warn(doubt, DataWarning)
    return long_form(frame, wide, person, wave)


def _recognised(frame: pd.DataFrame) -> Wide:
    """Return the columns that are evidently waves, or else ask the user for their stems."""
    names = list(frame.columns)
    entries = Intake(frame).judgement.entries
    if wide := find_wide(frame, entries, names) or timed_wide(names):
        return wide
    examples = numbered_stems(names)[:3] or ["mood"]
    raise DataError(
        Message(
            "not_wide",
            "No columns are evidently the same question in several waves.",
            Advice("Give their names without the wave, as {stems}.", stems=examples),
        )
    )
