"""What a user asks of one report: its title, and the columns that describe the clusters."""

from typing import Any

import pandas as pd

from ordmix._analyses.outcomes.coding import coded
from ordmix._analyses.writeup.context import Context
from ordmix._data.answers.frames import as_pandas
from ordmix._data.answers.keys import Annotations
from ordmix._fitting.inference.fit import Fit
from ordmix._options import listing
from ordmix.exceptions import DataError


def _background(fit: Fit, context: Context, asked: Any) -> pd.DataFrame:
    """Return the columns in the fitted rows. Refuse any that no table by cluster could show."""
    survey = fit.survey
    panel = survey.codebook.panel
    asked = as_pandas(asked)
    if isinstance(asked, pd.Series | pd.DataFrame):
        frame = asked.to_frame() if isinstance(asked, pd.Series) else asked
        names = [name for name in frame if not (panel and name == panel.person)]
    elif context.columns:
        names = context.columns.named(asked)
        frame = context.columns.as_background(names, [panel.person] if panel else [])
    else:
        raise DataError(
            "This result knows no columns beyond its items, so give background as a frame, such as "
            'data[["age", "sex"]].'
        )
    if items := [name for name in names if name in survey.codebook.names]:
        raise DataError(f"{listing(items)} is an item of the fit, so it is no background.")
    background = survey.same_rows(frame, "background", names)[names]
    background.attrs = {"questions": Annotations(frame.attrs.get("questions", {}))}
    in_fit = survey.rows("background").design.frequencies > 0
    for _, column in background.items():
        coded(column.infer_objects(), in_fit, "The background column")
    return background


def as_asked(fit: Fit, context: Context, title: str | None, background: Any) -> Context:
    """Return the context with this title, and with this background in place of any other."""
    if title is not None:
        context = context._replace(title=" ".join(str(title).split()))
    if background is None:
        return context
    if fit.shape.n_clusters == 1:
        raise ValueError("The background describes clusters, and this fit has only one.")
    return context._replace(background=_background(fit, context, background), not_shown={})
