"""What --output holds: each input row with its cluster, posteriors and scores."""

from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import ordmix
from ordmix._analyses.common.labels import dimension_title
from ordmix._arrays import Bools
from ordmix._data.files.variables import Variable


class Long(NamedTuple):
    """A wide file as it was fitted: each of its rows became one for every wave."""

    frame: pd.DataFrame
    wave: Hashable


Meanings = dict[str, str]  # each added column's label, for the files that keep one


def _scores(
    results: "ordmix.OrdinalMixtureResults", data: pd.DataFrame | None
) -> Iterator[tuple[str, pd.Series, str]]:
    """Yield the name, values and meaning of each score: of growth curves, or of dimensions."""
    fitted = results._fitted
    shape = fitted.fit.shape
    if shape.growth:
        for name, column in results.scores(data).items():
            yield f"score_{name}", column, f"The person's {name}"
    elif fitted.continuum or shape.has_scales or (shape.n_factors and not shape.parameter_table):
        means, errors = results.dimensions()._tables.scores(data)
        for name in means:
            title = dimension_title(name).replace("Dimension", "dimension", 1)
            yield f"score_{name}", means[name], f"Score on {title}"
            yield f"se_{name}", errors[name], f"Standard error of the score on {title}"


def _added(
    outcome: Any, data: pd.DataFrame | None, guess: bool, chosen: Bools | None
) -> tuple[pd.DataFrame, Meanings]:
    """Return each row's cluster, posteriors, scores and number of answers, with their meanings."""
    results = getattr(outcome, "best", outcome)
    fitted = results._fitted
    fit = fitted.fit
    noun = fit.labels.noun
    posterior = results.posterior(data)
    meanings = {f"posterior_{g}": f"Probability of {noun} {g}" for g in posterior}
    added = posterior.set_axis(list(meanings), axis=1).reset_index(drop=True)

    clusters = posterior.idxmax(axis=1)
    if fit.labels.clusters:
        added.insert(0, "cluster", pd.Categorical(clusters, fit.labels.clusters))
    else:
        added.insert(0, "cluster", clusters.astype("Int64").array)
    for name, column, meaning in _scores(getattr(outcome, "_stated", None) or results, data):
        added[name] = column.array
        meanings[name] = meaning

    _, answers, places = fitted.patterns(data, "--output")
    n_answers = fitted.codebook.n_answers(answers)[places]
    if not guess:
        added = added[n_answers > 0].reindex(added.index)
    if chosen is not None and not fitted.codebook.panel:
        added = added[chosen].reindex(added.index)
    absences = results._context.absences
    if data is None and absences is not None:
        is_unfitted = fit.survey.rows("--output").design.frequencies == 0
        absences = np.where(is_unfitted & (absences == ""), "set aside; see the notes", absences)
        if absences.any():
            added["left_out"] = absences
    added["n_answers"] = n_answers
    meanings |= {
        "cluster": "Segment" if fit.members_are_known else f"Most probable {noun}",
        "n_answers": "Items answered",
        "left_out": "Why the row was not fitted",
    }
    return added.set_axis(posterior.index), meanings


def _side_by_side(
    added: pd.DataFrame, meanings: Meanings, long: Long
) -> tuple[pd.DataFrame, Meanings]:
    """Return the added columns once for each wave, so that they fit the wide file's rows."""
    waves = long.frame[long.wave].unique()
    by_wave = [
        added[t :: len(waves)].add_suffix(f"_{wave}").reset_index(drop=True)
        for t, wave in enumerate(waves)
    ]
    meanings = {
        f"{name}_{wave}": f"{meaning}, wave {wave}"
        for name, meaning in meanings.items()
        for wave in waves
    }
    return pd.concat(by_wave, axis=1), meanings


def _unused_prefix(frame: pd.DataFrame, names: pd.Index) -> str:
    """Return what to put before ``names`` so that none is a column of the user's, in any case."""
    taken = {str(name).lower() for name in (*frame.columns, *frame.index.names)}
    prefix = ""
    while not taken.isdisjoint((prefix + names).str.lower()):
        prefix += "ordmix_"
    return prefix


def cluster_columns(
    frame: pd.DataFrame,
    outcome: Any,
    data: pd.DataFrame | None = None,
    *,
    guess: bool = True,
    long: Long | None = None,
    bch: bool = False,
    chosen: Bools | None = None,
) -> list[Variable]:
    """Return the columns to write beside ``frame``, the user's file, with a value for each row.

    They classify the fitted rows, or else ``data``, which is the file with its missing codes
    blanked. A row without answers gets the largest cluster if ``guess``, and otherwise none.
    ``bch`` adds the fitted rows' BCH weights. If only some rows were ``chosen``, the others get
    nothing. The ``outcome`` is a fit, a selection or an analysis, whose stated scales give any
    scores.
    """
    results = getattr(outcome, "best", outcome)
    fitted_rows = long.frame if long else frame
    fit = results._fit
    panel = fit.survey.codebook.panel
    if data is None and not panel:
        fit.survey.same_rows(fitted_rows, "--output")
    added, meanings = _added(outcome, data, guess, chosen)
    for cluster, weights in results.bch_weights().items() if bch else ():
        added[f"bch_{cluster}"] = weights.to_numpy()
        meanings[f"bch_{cluster}"] = f"BCH weight in {fit.labels.noun} {cluster}"
    if panel and {panel.person, panel.outcome} <= set(fitted_rows):
        # A growth model classifies people, so each row takes its person's values.
        n_rows_each = len(fitted_rows) // len(frame)
        added = added.reindex(fitted_rows[panel.person][::n_rows_each])
    elif long:
        added, meanings = _side_by_side(added, meanings, long)
    prefix = _unused_prefix(frame, added.columns)
    return [
        Variable(column.rename(f"{prefix}{name}"), meanings[str(name)])._replace(
            measure="nominal" if str(name).startswith(("cluster", "left_out")) else "scale"
        )
        for name, column in added.reset_index(drop=True).items()
    ]
