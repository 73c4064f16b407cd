"""What --output holds: each input row with its cluster, posteriors and scores."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

import ordmix
from ordmix._analyses.common.labels import dimension_title
from ordmix._data.files.variables import Variable


class Long(NamedTuple):
    """A wide file as it was fitted: each of its rows became one for every wave."""

    frame: pd.DataFrame
    wave: Hashable


def _added(
    results: "ordmix.OrdinalMixtureResults", data: pd.DataFrame | None, guess: bool
) -> tuple[pd.DataFrame, dict[str, str]]:
    """With what each column means."""
    added, fit = results.posterior(data), results._fit
    _, answers, places = results._fitted.patterns(data, "--output")
    meanings = {f"posterior_{g}": f"Probability of {fit.labels.noun} {g}" for g in added}
    clusters = added.idxmax(axis=1)
    clusters = (
        pd.Categorical(clusters, fit.labels.clusters)
        if fit.labels.clusters
        else clusters.astype("Int64").array
    )
    added = added.set_axis(list(meanings), axis=1)
    added.insert(0, "cluster", clusters)
    if fit.shape.growth:
        for name, column in results.scores(data).items():
            added[f"score_{name}"], meanings[f"score_{name}"] = column.array, f"The person's {name}"
    elif results._fitted.continuum or fit.shape.n_factors or fit.shape.pattern:
        means, errors = results.dimensions()._tables.scores(data)
        for name in means:
            added[f"score_{name}"], added[f"se_{name}"] = means[name].array, errors[name].array
            title = dimension_title(name).replace("Dimension", "dimension", 1)
            meanings[f"score_{name}"] = f"Score on {title}"
            meanings[f"se_{name}"] = f"Standard error of the score on {title}"
    n_answers = (answers.codes >= 0).sum(axis=1)[places]
    index, added = added.index, added.reset_index(drop=True)
    added = added if guess else added[n_answers > 0].reindex(added.index)
    if data is None and (absences := results._context.absences) is not None:
        unfitted = fit.survey.rows("--output").design.frequencies == 0
        absences = np.where(unfitted & (absences == ""), "set aside; see the notes", absences)
        added = added.assign(left_out=absences) if absences.any() else added
    meanings |= {
        "cluster": "Segment" if fit.shape.rule else f"Most probable {fit.labels.noun}",
        "n_answers": "Items answered",
    }
    return added.assign(n_answers=n_answers).set_axis(index), meanings | {
        "left_out": "Why the row was not fitted"
    }


def cluster_columns(
    frame: pd.DataFrame,
    results: "ordmix.OrdinalMixtureResults",
    data: pd.DataFrame | None = None,
    *,
    guess: bool = True,
    long: Long | None = None,
) -> list[Variable]:
    """For the fitted rows, or for new ``data``. Unless it may ``guess``, a row without answers
    gets no cluster."""
    fitted, panel = long.frame if long else frame, results._fitted.codebook.panel
    if data is None and not panel:
        results._fit.survey.same_rows(fitted, "--output")
    (added, meanings), prefix = _added(results, data, guess), ""
    if panel and {panel.person, panel.outcome} <= set(fitted):  # each row takes its person's
        added = added.reindex(fitted[panel.person][:: len(fitted) // len(frame)])
    elif long:
        waves = long.frame[long.wave].unique()
        parts = (added[t :: len(waves)].add_suffix(f"_{wave}") for t, wave in enumerate(waves))
        added = pd.concat([part.reset_index(drop=True) for part in parts], axis=1)
        meanings = {
            f"{x}_{wave}": f"{meanings[x]}, wave {wave}" for x in meanings for wave in waves
        }
    added = added.reset_index(drop=True)
    taken = {str(name).lower() for name in (*frame.columns, *frame.index.names)}
    while not taken.isdisjoint((prefix + added.columns).str.lower()):
        prefix += "ordmix_"
    return [
        Variable(column.rename(f"{prefix}{name}"), meanings[str(name)])._replace(
            measure="nominal" if str(name).startswith(("cluster", "left_out")) else "scale"
        )
        for name, column in added.items()
    ]
