"""Growth classes that leave the study, so that the end of their curve rests on no answers."""

from collections.abc import Iterator

import numpy as np

from ordmix._analyses.common.labels import cluster_index
from ordmix._analyses.growth.policies import GROWTH_WARNINGS
from ordmix._arrays import Floats
from ordmix._fitting.inference.fit import Fit
from ordmix._messages import Message


def last_waves(fit: Fit, posteriors: Floats) -> list[int]:
    """Return the last wave at which each class was seen, counting waves from 0.

    A growth model's items are its waves. People count towards a class by their ``posteriors``.
    """
    rows = fit.survey.rows("This")
    people = posteriors * rows.design.frequencies[:, None]
    n_waves = len(fit.survey.codebook.responses)
    n_answers = people.T @ (rows.patterns.codes[rows.places, :n_waves] >= 0)  # (classes, waves)
    most_answers = n_answers.max(axis=1, keepdims=True)
    needed = np.minimum(GROWTH_WARNINGS.fewest_people, GROWTH_WARNINGS.least_share * most_answers)
    return [int(np.flatnonzero(is_seen)[-1]) for is_seen in n_answers >= needed]


def dropout_notes(fit: Fit, lasts: list[int]) -> Iterator[Message]:
    """Yield a note for each class that was last seen, by `last_waves`, before the study ended."""
    panel = fit.survey.codebook.panel
    if not panel:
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
