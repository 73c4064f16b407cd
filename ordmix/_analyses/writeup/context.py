"""What a report knows beyond its fit."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from ordmix._analyses.membership.effects import Coefficients
from ordmix._analyses.writeup.sample import Sampling
from ordmix._data.intake.background import JudgedColumns
from ordmix._messages import LIBRARY, Surface
from ordmix._report.page import Section


class Context(NamedTuple):
    file: str = ""
    call: str = ""
    choice: Sequence[str] = ()  # lines on the columns that were taken unasked
    left_out: Mapping[Hashable, str] = {}  # with the reason
    absences: Any = None  # why each row is outside the fit
    background: pd.DataFrame | None = None  # other columns of the fitted rows
    outcomes: pd.DataFrame | None = None
    covariates: Coefficients | None = None
    labels: Mapping[str, pd.Series] = {}  # the group, or the person and the wave
    cautions: Sequence[str] = ()
    remarks: Sequence[str] = ()  # on how the answers were read
    surface: Surface = LIBRARY  # in whose words advice is given
    sampling: Sampling = Sampling()  # the chosen rows, and the columns of the design
    sections: Sequence[Section] = ()  # of further analyses, which were run already
    title: str = ""  # the user's own
    not_shown: Mapping[Hashable, str] = {}  # the columns that the background lacks, with the reason
    columns: JudgedColumns | None = None  # all of the user's, from which they may name a background
