"""Rows and columns that can only mislead the search, found before it: counted, and set aside."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from ordmix._arrays import Bools
from ordmix._data.survey.lines import follows
from ordmix._data.survey.repeats import repeats
from ordmix._data.survey.survey import Survey
from ordmix._fitting.inference.sincerity import one_way
from ordmix._messages import Advice, Message
from ordmix._model.parameters.mixture import Mixture
from ordmix._model.parameters.response_style import batteries_of
from ordmix._options import listing, plural

_UNRELATED = 0.01
_NOTABLE_LINES, _CROWD, _LONG_BATTERY = 0.05, 0.2, 5


class Artefact(NamedTuple):
    """A dull explanation of clusters, with what it touches and what to do."""

    text: str
    rows: Bools | None = None  # to set aside
    items: tuple[int, ...] = ()

    def removed_from(self, survey: Survey) -> Survey:
        return survey.without(self.items, self.rows, self.text)


def _repeated_rows(survey: Survey) -> Artefact | None:
    rows, nobs = survey.rows("analyze()"), survey.tables.nobs
    count = float(rows.design.frequencies @ (repeated := repeats(rows).crowds))
    if not 0 < count <= 0.6 * nobs:
        return None
    return Artefact(
        Message(
            "repeated_crowd",
            "{rows} ({share:.0%}) are repeats of {sets} of answers that hardly anyone else comes "
            "near. They were left out of the fit, but are still classified. Check for pasted or "
            "duplicated rows.",
            rows=plural(round(count), "row"),
            share=count / nobs,
            sets=plural(len(set(rows.places[repeated])), "set"),
        ),
        repeated,
    )


def _derived_item(survey: Survey) -> Artefact | None:
    names = survey.codebook.names
    for name, terms in survey.rows("analyze()").derived.items():
        if name in names and len(names) > 2:
            return Artefact(
                Message(
                    "derived_item",
                    "Column {column!r} is {relation} of {terms}, so it was left out of the fit "
                    "for all respondents.",
                    Advice("Leave it out of {items}."),
                    column=name,
                    relation="a total or mean" if terms[1:] else "a copy",
                    terms=listing(terms, 4),
                ),
                items=(names.index(name),),
            )
    return None


def _unrelated_items(survey: Survey) -> Artefact | None:
    """Clusters would pay for each category of a nominal one, and follow a measurement's shape."""
    counts, items = survey.tables.counts, survey.codebook.items
    down, across = counts.sum(axis=3, keepdims=True), counts.sum(axis=2, keepdims=True)
    expected = down * across / np.maximum(down.sum(axis=2, keepdims=True), 1e-300)
    pearson = ((counts - expected) ** 2 / np.maximum(expected, 1e-300)).sum(axis=(2, 3))
    df = np.maximum(((down > 0).sum(axis=(2, 3)) - 1) * ((across > 0).sum(axis=(2, 3)) - 1), 1)
    pvalues = chdtrc(df, pearson * survey.rows("analyze()").design.effective_share())
    np.fill_diagonal(pvalues, 1.0)
    related = pvalues.min(axis=1) * (len(items) - 1) < _UNRELATED
    kinds = [item.kind for item in items]
    # Among their own kind they are the noise that the model is there to find.
    unrelated = [i for i, kind in enumerate(kinds) if not related[i] and kind != "ordinal"]
    unrelated = [
        i for i in unrelated if 2 * kinds.count(kinds[i]) < len(kinds) or _is_skewed(survey, i)
    ]
    if not unrelated or related.sum() < 2:
        return None
    return Artefact(
        Message(
            "unrelated_item",
            "Column {columns} is unrelated to every other item, so it was left out of the fit for "
            "all respondents: it could only make clusters of its own, or hide others.",
            Advice("To compare the clusters on it, name it in {outcomes}."),
            columns=listing(items[i].name for i in unrelated),
        ),
        items=tuple(unrelated),
    )


def _is_skewed(survey: Survey, i: int) -> bool:
    patterns = survey.rows("analyze()").patterns.observed()
    if survey.codebook.items[i].kind != "continuous":
        return False
    values = patterns.values[:, i - patterns.n_ordinal]
    return bool(abs(np.nanmean((values - np.nanmean(values)) ** 3)) > np.nanstd(values) ** 3)


def screened(survey: Survey) -> tuple[Survey, list[Artefact]]:
    set_aside = []
    for find in (_repeated_rows, _derived_item, _unrelated_items):
        while artefact := find(survey):
            set_aside.append(artefact)
            survey = artefact.removed_from(survey)
    return survey, set_aside


def straight_liners(survey: Survey, mixture: Mixture) -> list[Artefact]:
    """The batteries in which many were seen to give one answer throughout, most not by chance.

    They are set aside, and classified by their answers as given, where an item or two would else
    decide their clusters, or where they are a crowd and no item runs in reverse.
    """
    rows, names, liners = survey.rows("analyze()"), survey.codebook.names, []
    style = mixture.style
    for members in batteries_of(style.lines).T > 0:
        lines = style.lines[members]
        items = np.flatnonzero(lines[0] >= 0)
        straight = np.any([follows(rows.patterns.codes, line) for line in lines], axis=0)[
            rows.places
        ]
        count = rows.design.frequencies @ straight
        share = count / survey.tables.nobs
        if (
            len(items) >= _LONG_BATTERY
            and _NOTABLE_LINES <= share < 2 * style.straight[members].sum()
        ):
            others, crowd = len(names) - len(items), share >= _CROWD and one_way(mixture, items)
            aside = others <= 2 and (others > 0 or crowd)
            fate = (
                "They were left out of the fit, but are still classified. Check these rows."
                if aside
                else "Those answers do not shape the clusters, or say who belongs where. Consider "
                "leaving these rows out."
            )
            text = Message(
                "straight_liners",
                "{respondents} ({share:.0%}) gave one answer to all {n_items} questions from "
                "{first!r} to {last!r}. {fate}",
                respondents=plural(round(count), "respondent"),
                share=share,
                n_items=len(items),
                first=names[items[0]],
                last=names[items[-1]],
                fate=fate,
            )
            liners.append(Artefact(text, straight if aside else None))
    return liners
