"""Growth classes that leave the study, so that the end of their curve rests on no answers."""

from collections.abc import Iterator

import numpy as np

from ordmix._analyses.common.labels import cluster_index
from ordmix._arrays import Floats
from ordmix._fitting.inference.fit import Fit
from ordmix._messages import Message

# A class is seen at a wave if this many of its people answered, or this share of them.
_FEWEST_PEOPLE, _LEAST_SHARE = 5, 0.1


def last_waves(fit: Fit, posteriors: Floats) -> list[int]:
    """Return the last wave at which each class was seen. People count by their posteriors."""
    rows = fit.survey.rows("This")
    people = posteriors * rows.design.frequencies[:, None]
    answered = people.T @ (rows.patterns.codes[rows.places] >= 0)
    needed = np.minimum(_FEWEST_PEOPLE, _LEAST_SHARE * answered.max(axis=1, keepdims=True))
    return [int(np.flatnonzero(seen)[-1]) for seen in answered >= needed]


def dropout_notes(fit: Fit, lasts: list[int]) -> Iterator[Message]:
    if not (panel := fit.survey.codebook.panel):
        return
    for cluster, last in zip(cluster_index(fit), lasts, strict=True):
        if last < len(panel.labels) - 1:
            yield Message(
                "course_unseen",
                "Hardly anyone in cluster {cluster} answered after {wave} {label}. Its later "
                "course is only the curve continued, so do not report it.",
                cluster=cluster,
                wave=panel.wave,
                label=panel.labels[last],
            )
